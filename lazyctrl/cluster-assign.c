/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* The coordinator's orders: a master for each switch that has none, and the
 * migrations that have been asked for.
 *
 * It works from what each controller reports of each switch, not from events,
 * so it needs no memory of a predecessor's orders or of how one has failed. */

#include <config.h>

#include "cluster-private.h"
#include "util.h"

/* Returns true if 'seat' has an order that is yet to succeed or fail. */
static bool
follow_order(struct seat *seat)
{
    const struct order *order = &seat->order;
    struct cluster *c = seat->cluster;

    if (!order->generation) {
        return false;
    } else if (order->target && c->now < order->deadline) {
        const struct view *target = &seat->views[order->target->index];
        const struct view *source = (order->source
                                     ? &seat->views[order->source->index]
                                     : NULL);
        bool done = (target->state == VIEW_MASTER
                     && target->generation >= order->generation);

        /* The source's last word is behind all that it has passed on. */
        if (done ? source && source->state == VIEW_MASTER
            : target->state && target->concluded < order->generation) {
            c->next_assign = MIN(c->next_assign, order->deadline);
            return true;
        } else if (!done) {
            seat->retry_at = c->now + LAZYCTRL_CLUSTER_BEAT_MS;
        }
    }
    seats_release(seat);
    return false;
}

static void
give_order(struct seat *seat)
{
    struct cluster *c = seat->cluster;
    uint64_t values[3] = { c->fresh };
    struct order *order = &seat->order;

    order->generation = c->fresh;
    order->source = (seat->master && !seat->master->shunned ? seat->master
                     : NULL);
    order->target = seat->wish;
    order->deadline = c->now + 2 * LAZYCTRL_MIGRATION_MS;
    c->next_assign = MIN(c->next_assign, order->deadline);
    if (order->source) {
        mesh_put_uuid(&values[1], &order->source->member.instance);
    }
    cluster_send(c, order->target, &(struct mesh_msg) {
        .type = order->source ? MESH_PREPARE : MESH_TAKE,
        .flags = seat->wish_held ? MESH_F_YES : 0,
        .id = seat->id,
        .values = values,
        .n_values = ARRAY_SIZE(values),
    });
    seat->wish = NULL;
    seat->wish_held = false;
}

static bool
is_unused(const struct seat *seat)
{
    for (size_t i = 0; i < LAZYCTRL_MAX_CONTROLLERS; i++) {
        if (seat->views[i].state) {
            return false;
        }
    }
    return !seat->n_lines && !seat->session->edge && !seat->order.generation;
}

static void
collect_garbage(struct cluster *c)
{
    struct seat *seat;

    HMAP_FOR_EACH_SAFE (seat, node, &c->seats) {
        if (is_unused(seat)) {
            seats_destroy(seat);
        }
    }
}

/* Does what can be done for 'seat' now.  Returns true if the rest takes a new
 * generation. */
static bool
tend(struct seat *seat, size_t *budget)
{
    struct cluster *c = seat->cluster;
    bool vacant = seats_is_vacant(seat);

    /* A master that we do not hear may be working, if it is we who are cut
     * off.  A commit shows that it is not. */
    bool stale = vacant && (seat->session->edge || seat->session->refusal);
    if (stale && (seat->released || c->fresh)) {
        switches_disconnect(c->core, seat->session, c->now);
        stale = false;
    }

    if (seat->wish && (seat->wish == seat->master
                       || seat->views[seat->wish->index].state
                          != VIEW_STANDBY)) {
        seat->wish = NULL;
    }
    if (!seat->wish || (!vacant && !seat->master)) {
        return stale;
    } else if (c->now < seat->retry_at) {
        c->next_assign = MIN(c->next_assign, seat->retry_at);
        return false;
    } else if (!vacant && !*budget) {
        return false;
    }

    *budget -= !vacant;
    if (c->fresh) {
        give_order(seat);
    }
    return !c->fresh;
}

void
assign_run(struct cluster *c)
{
    size_t budget = LAZYCTRL_MAX_MIGRATIONS;
    bool wanted = false;
    struct seat *seat;

    if (!cluster_decides(c) && c->now >= c->next_assign) {
        c->next_assign = c->now + LAZYCTRL_SWEEP_MS;
        collect_garbage(c);
    }
    if (!cluster_decides(c) || (!c->unassigned && c->now < c->next_assign)) {
        return;
    }
    c->unassigned = false;
    c->next_assign = c->now + LAZYCTRL_SWEEP_MS;

    HMAP_FOR_EACH (seat, node, &c->seats) {
        budget -= follow_order(seat) && seat->order.source && budget;
    }
    if (!cluster_is_settled(c)) {
        c->next_assign = c->now;
        c->fresh = 0;
        return;
    }

    balance_place(c);
    HMAP_FOR_EACH (seat, node, &c->seats) {
        wanted |= !seat->order.generation && tend(seat, &budget);
    }
    c->fresh = 0;
    collect_garbage(c);

    struct cluster_record record = c->record;
    if (alias_fill_record(c, &record) || wanted) {
        election_commit(c, &record);
        if (!c->commit_at) {
            c->next_assign = c->now;
        }
    }
}

/* Call this when we cease to coordinate. */
void
assign_stop(struct cluster *c)
{
    struct seat *seat;

    HMAP_FOR_EACH (seat, node, &c->seats) {
        seat->wish = NULL;
        seats_release(seat);
    }
    memset(c->alias_wishes, 0, sizeof c->alias_wishes);
    c->shrinking = NULL;
    c->grow = false;
}

/* Returns NULL if cluster_migrate() may be called, or else why not, which the
 * caller must free. */
char *
cluster_check_migration(const struct cluster *c, const struct edge *edge,
                        const struct peer *peer)
{
    const struct seat *seat = seats_of_edge(edge);
    const char *name = edge->name.s;

    if (!seat || !seat->master) {
        return xasprintf("switch %s is not connected", name);
    } else if (edge->session->relay) {
        return xasprintf("switch %s has no control link of its own", name);
    } else if (!peer) {
        return NULL;
    } else if (!peer_is_eligible(peer)) {
        return xasprintf("controller %s is %s", peer->name,
                         !peer->live ? "down"
                         : peer_is(peer, PEER_DRAINING) ? "being drained"
                         : peer->shunned ? "cut off from another"
                         : "still catching up");
    } else if (seat->views[seat->master->index].alias != NO_ALIAS) {
        return (alias_is_possible(c, peer) ? NULL
                : xasprintf("controller %s has other aliases", peer->name));
    }
    return (seat->views[peer->index].state ? NULL
            : xasprintf("switch %s is not connected to controller %s", name,
                        peer->name));
}

/* Has 'edge' move to 'peer' and stay there, or if that is null leaves the
 * choice to the coordinator again. */
void
cluster_migrate(struct cluster *c, const struct edge *edge, struct peer *peer)
{
    struct seat *seat = seats_of_edge(edge);
    int alias = seat->views[seat->master->index].alias;

    if (alias != NO_ALIAS) {
        c->alias_wishes[alias] = peer;
        c->alias_holds[alias] = peer;
    } else if (!peer || (peer == seat->master && !seat->order.generation)) {
        seat->wish = NULL;
        cluster_send(c, seat->master, &(struct mesh_msg) {
            .type = MESH_HOLD,
            .flags = peer ? MESH_F_YES : 0,
            .id = seat->id,
        });
    } else {
        seat->wish = peer;
        seat->wish_held = true;
    }
    c->unassigned = true;
}
