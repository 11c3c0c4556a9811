/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* The other controllers, and the heartbeats between them. */

#include <config.h>

#include "cluster-private.h"
#include "util.h"
#include "uuid.h"

void
cluster_settings_init(struct cluster_settings *settings)
{
    *settings = (struct cluster_settings) {
        .weights = LAZYCTRL_DEFAULT_WEIGHTS,
        .threshold = LAZYCTRL_DEFAULT_SPREAD / 100.0,
        .max_requests = LAZYCTRL_DEFAULT_MAX_REQUESTS,
        .pool_high = LAZYCTRL_DEFAULT_POOL_HIGH / 100.0,
        .pool_low = LAZYCTRL_DEFAULT_POOL_LOW / 100.0,
        .pool_min = LAZYCTRL_DEFAULT_POOL_MIN,
        .pool_max = LAZYCTRL_MAX_CONTROLLERS,
    };
}

static struct peer *
add_peer(struct cluster *c, const struct cluster_member *member)
{
    for (size_t i = 0; i < LAZYCTRL_MAX_CONTROLLERS; i++) {
        if (!c->peers[i]) {
            struct peer *peer = c->peers[i] = xzalloc(sizeof *peer);

            peer->index = i;
            peer->member = *member;
            peer->name = lazyctrl_addr_with_port(&member->address,
                                                 member->port);
            peer->down_at = c->now;
            return peer;
        }
    }
    return NULL;
}

static void
free_peer(struct cluster *c, struct peer *peer)
{
    c->peers[peer->index] = NULL;
    lazyctrl_tenants_destroy(&peer->pulls.set);
    free(peer->name);
    free(peer);
}

/* Makes 'core', which must be new, part of a cluster.  The owner then calls
 * cluster_run() in place of core_run(), and opens no session itself. */
struct cluster *
cluster_create(struct core *core, const struct cluster_settings *settings,
               const struct cluster_member *self,
               const struct cluster_callbacks *callbacks, void *aux,
               long long int now)
{
    struct cluster *c = xzalloc(sizeof *c);

    c->core = core;
    c->settings = *settings;
    c->callbacks = callbacks;
    c->aux = aux;
    c->now = c->vacant_at = c->sampled_at = c->next_beat = now;
    c->settle_until = now + LAZYCTRL_CLUSTER_SETTLE_MS;
    c->self = add_peer(c, self);
    c->self->live = true;
    hmap_init(&c->seats);
    ovs_list_init(&c->lines);
    ofpbuf_init(&c->outbox, 0);
    ofpbuf_init(&c->batch, 0);
    callbacks->get_usage(&c->usage, aux);

    c->core_callbacks = *core->callbacks;
    seats_set_callbacks(&c->core_callbacks);
    core->callbacks = &c->core_callbacks;
    core->cluster_ops = &seats_core_ops;
    core->cluster = c;
    core->passive = true;
    return c;
}

/* Every line must have been closed.  The core is then good only for
 * destroying. */
void
cluster_destroy(struct cluster *c)
{
    static const struct core_callbacks silent = { NULL, NULL, NULL };
    struct seat *seat;
    struct peer *peer;

    if (!c) {
        return;
    }
    c->core->callbacks = &silent;
    HMAP_FOR_EACH_SAFE (seat, node, &c->seats) {
        seats_destroy(seat);
    }
    PEER_FOR_EACH (peer, c) {
        free_peer(c, peer);
    }
    c->core->cluster = NULL;
    hmap_destroy(&c->seats);
    ofpbuf_uninit(&c->outbox);
    ofpbuf_uninit(&c->batch);
    lazyctrl_tenants_destroy(&c->unrefreshed);
    free(c);
}

const struct cluster_settings *
cluster_get_settings(const struct cluster *c)
{
    return &c->settings;
}

/* Returns NULL for an 'index' that is not in use. */
struct peer *
cluster_get_peer(const struct cluster *c, size_t index)
{
    return c->peers[index];
}

struct peer *
cluster_find_peer(const struct cluster *c, const struct uuid *instance)
{
    struct peer *peer;

    PEER_FOR_EACH (peer, c) {
        if (uuid_equals(&peer->member.instance, instance)) {
            return peer;
        }
    }
    return NULL;
}

/* Returns true if we hear every controller that the database lists. */
bool
cluster_is_whole(const struct cluster *c)
{
    const struct peer *peer;

    PEER_FOR_EACH (peer, c) {
        if (!peer->live) {
            return false;
        }
    }
    return true;
}

/* Returns false while a controller that we do not hear may only be waiting for
 * us to link up, because we have been away ourselves. */
bool
cluster_is_settled(const struct cluster *c)
{
    return c->now >= c->settle_until || cluster_is_whole(c);
}

/* Messages. */

static void dispatch(struct cluster *, struct peer *, const struct mesh_msg *);

/* Sends 'msg' to 'peer', if that is nonnull and linked.  A message to
 * ourselves is acted on at once. */
void
cluster_send(struct cluster *c, struct peer *peer, const struct mesh_msg *msg)
{
    if (peer == c->self) {
        dispatch(c, peer, msg);
    } else if (peer && peer->link) {
        uint64_t stub[1024 / 8];
        struct ofpbuf b = OFPBUF_STUB_INITIALIZER(stub);

        if (mesh_encode(msg, &b)) {
            c->callbacks->send_peer(peer->link, b.data, b.size);
        }
        ofpbuf_uninit(&b);
    }
}

/* Sends 'msg' to all the others. */
void
cluster_broadcast(struct cluster *c, const struct mesh_msg *msg)
{
    uint64_t stub[1024 / 8];
    struct ofpbuf b = OFPBUF_STUB_INITIALIZER(stub);
    const struct peer *peer;

    if (mesh_encode(msg, &b)) {
        PEER_FOR_EACH (peer, c) {
            if (peer->link) {
                c->callbacks->send_peer(peer->link, b.data, b.size);
            }
        }
    }
    ofpbuf_uninit(&b);
}

static bool
is_ready(const struct cluster *c)
{
    const struct peer *peer;

    PEER_FOR_EACH (peer, c) {
        if (peer->link && !peer->caught_up) {
            return false;
        }
    }
    return c->mirrored_term != 0;
}

/* Brings our own 'report' up to date. */
void
cluster_update_report(struct cluster *c)
{
    const struct core_stats *stats = &c->core->stats;
    uint64_t *report = c->self->report;
    const struct peer *peer;

    c->ready = c->ready || is_ready(c);
    report[REPORT_FLAGS] = ((c->own_term ? PEER_COORDINATES : 0)
                            | (c->coordinator ? PEER_FOLLOWS : 0)
                            | (c->has_db ? PEER_HAS_DB : 0)
                            | (c->ready ? PEER_READY : 0)
                            | (c->mirrored_term == c->term ? PEER_CURRENT : 0)
                            | (c->draining ? PEER_DRAINING : 0));
    report[REPORT_TERM] = c->term;
    report[REPORT_GENERATION] = c->record.generation;
    report[REPORT_ALIASES] = c->aliases;
    report[REPORT_ALIAS_HASH] = alias_hash(&c->settings);
    report[REPORT_HEARD] = 0;
    PEER_FOR_EACH (peer, c) {
        report[REPORT_HEARD] += peer->live;
    }
    report[REPORT_LOOKUPS] = stats->lookups;
    report[REPORT_FLOODS] = stats->floods;
    report[REPORT_REFRESHES] = stats->refreshes;
    report[REPORT_DROPPED_FLOODS] = stats->dropped_floods;
    report[REPORT_MESSAGES] = stats->messages;
    report[REPORT_BAD_MESSAGES] = stats->bad_messages;
}

static struct mesh_msg
make_beat(const struct cluster *c)
{
    return (struct mesh_msg) {
        .type = MESH_BEAT,
        .values = c->self->report,
        .n_values = N_REPORTS,
    };
}

/* Sends a heartbeat if it is 'due', or if the others should not wait for it.
 */
static void
beat(struct cluster *c, bool due)
{
    uint64_t old[REPORT_ALIAS_HASH];

    memcpy(old, c->self->report, sizeof old);
    cluster_update_report(c);
    c->unassigned |= old[REPORT_FLAGS] != c->self->report[REPORT_FLAGS];
    if (due || memcmp(old, c->self->report, sizeof old)) {
        struct mesh_msg msg = make_beat(c);

        cluster_broadcast(c, &msg);
    }
}

static void
receive_beat(struct cluster *c, struct peer *peer, const struct mesh_msg *msg)
{
    if (!peer->live) {
        core_log(c->core, VLL_INFO, "controller %s is up", peer->name);
    }
    c->unassigned |= (!peer->live || (peer->report[REPORT_FLAGS]
                                      != mesh_value(msg, REPORT_FLAGS)));
    peer->live = true;
    for (size_t i = 0; i < N_REPORTS; i++) {
        peer->report[i] = MIN(mesh_value(msg, i),
                              i == REPORT_ALIASES ? UINT64_MAX
                              : LAZYCTRL_MAX_GENERATION);
    }
    election_review(c);
}

static void
dispatch(struct cluster *c, struct peer *peer, const struct mesh_msg *msg)
{
    switch (msg->type) {
    case MESH_BEAT:
        receive_beat(c, peer, msg);
        break;

    case MESH_SEAT:
    case MESH_UP:
    case MESH_DOWN:
    case MESH_HANG_UP:
    case MESH_INTRODUCE:
    case MESH_TAKE:
    case MESH_PREPARE:
    case MESH_READY:
    case MESH_HANDOVER:
    case MESH_HOLD:
        seats_receive(c, peer, msg);
        break;

    case MESH_EDGE:
    case MESH_REMOVE:
    case MESH_FABRIC:
        mirror_receive(c, peer, msg);
        break;

    case MESH_ADVERT:
    case MESH_DIGEST:
    case MESH_PULL:
    case MESH_PULLED:
        rosters_receive(c, peer, msg);
        break;

    case MESH_DRAIN:
        if (!mesh_value(msg, 0) || !c->draining) {
            c->draining = msg->flags & MESH_F_YES;
            c->undrain_at = (mesh_value(msg, 0)
                             ? c->now + (uint32_t) mesh_value(msg, 0) : 0);
        }
        break;

    case MESH_COMMAND:
    case MESH_REPLY:
        c->callbacks->command(peer, msg, c->aux);
        break;

    case MESH_HELLO:
    default:
        break;
    }
}

void
cluster_receive_peer(struct cluster *c, struct peer *peer,
                     const struct ofp_header *oh, long long int now)
{
    uint64_t values[MESH_MAX_VALUES];
    struct mesh_msg msg;

    c->core->now = c->now = now;
    peer->n_unheard = 0;
    if (mesh_decode(oh, &msg, values)) {
        dispatch(c, peer, &msg);
    } else {
        c->core->stats.bad_messages++;
        core_log(c->core, VLL_WARN, "controller %s: bad message", peer->name);
    }
}

/* Links. */

/* Notes that 'peer' has a new 'link', or if that is null none. */
void
cluster_link_peer(struct cluster *c, struct peer *peer, void *link,
                  long long int now)
{
    c->core->now = c->now = now;
    if (peer->link) {
        if (peer->live) {
            core_log(c->core, (peer_is(peer, PEER_DRAINING) ? VLL_INFO
                               : VLL_WARN),
                     "controller %s is down", peer->name);
            peer->down_at = now;
        }
        peer->link = NULL;
        peer->live = peer->pull_ends = false;
        lazyctrl_tenants_destroy(&peer->pulls.set);
        seats_forget_peer(c, peer);
        election_review(c);
    }

    if (link) {
        peer->link = link;
        peer->n_links++;
        peer->n_unheard = 0;
        peer->needs_fabric = true;
        peer->next_digest = now;

        /* The heartbeat that makes us live must find our switches known. */
        seats_greet(c, peer);
        beat(c, true);
    }
}

static void
drop_peer(struct cluster *c, struct peer *peer)
{
    if (peer->link) {
        c->callbacks->drop_peer(peer->link);
        cluster_link_peer(c, peer, NULL, c->now);
    }
}

/* Tells 'c' which controllers the database lists. */
void
cluster_set_members(struct cluster *c, const struct cluster_member *members,
                    size_t n, long long int now)
{
    bool changed = false;
    struct peer *peer;

    c->core->now = c->now = now;
    PEER_FOR_EACH (peer, c) {
        bool listed = peer == c->self;

        for (size_t i = 0; i < n; i++) {
            listed |= uuid_equals(&members[i].instance,
                                  &peer->member.instance);
        }
        if (!listed) {
            drop_peer(c, peer);
            free_peer(c, peer);
            changed = true;
        }
    }
    for (size_t i = 0; i < n; i++) {
        changed |= (!cluster_find_peer(c, &members[i].instance)
                    && add_peer(c, &members[i]));
    }
    if (changed) {
        lines_announce(c);
    }
}

/* Two controllers that do not hear each other cannot both have switches.  Of
 * those that lack a link which we have, only the best connected keeps them. */
static void
review_links(struct cluster *c)
{
    uint64_t all = c->self->report[REPORT_HEARD];
    struct peer *peer, *best = NULL;

    PEER_FOR_EACH (peer, c) {
        bool partial = (c->own_term && peer->live
                        && peer->report[REPORT_HEARD] < all);

        peer->partial_at = (!partial ? 0 : peer->partial_at ? peer->partial_at
                            : c->now);
        if (partial && (!best || (peer->report[REPORT_HEARD]
                                  > best->report[REPORT_HEARD]))) {
            best = peer;
        }
    }
    PEER_FOR_EACH (peer, c) {
        bool shunned = (peer->partial_at && peer != best
                        && c->now >= (peer->partial_at
                                      + LAZYCTRL_CLUSTER_SETTLE_MS));

        if (shunned && !peer->shunned) {
            core_log(c->core, VLL_WARN, "controller %s cannot reach all of "
                     "the others, and is to have no switches", peer->name);
            c->unassigned = true;
        }
        peer->shunned = shunned;
    }
}

/* Counting our own heartbeats, and not the time, keeps a pause in this process
 * from being blamed on the others. */
static void
tick(struct cluster *c)
{
    struct peer *peer;

    PEER_FOR_EACH (peer, c) {
        if (peer->link && ++peer->n_unheard > LAZYCTRL_CLUSTER_MISSES) {
            drop_peer(c, peer);
        } else if (!peer->live && c->own_term && c->has_db
                   && c->now >= peer->down_at + LAZYCTRL_CLUSTER_FORGET_MS) {
            peer->down_at = c->now;
            c->callbacks->forget(&peer->member, c->aux);
        }
    }
    if (c->undrain_at && c->now >= c->undrain_at) {
        c->undrain_at = 0;
        c->draining = false;
    }
    review_links(c);
    lines_tick(c);
    load_sample(c);
    balance_run(c);
}

/* Call this after each batch of other calls, and again at the time that it
 * returns. */
long long int
cluster_run(struct cluster *c, long long int now)
{
    bool due = now >= c->next_beat;

    c->core->now = c->now = now;
    if (now > c->next_beat + (LAZYCTRL_CLUSTER_BEAT_MS
                              * LAZYCTRL_CLUSTER_MISSES / 2)) {
        c->settle_until = now + LAZYCTRL_CLUSTER_SETTLE_MS;
    }
    if (due) {
        c->next_beat = now + LAZYCTRL_CLUSTER_BEAT_MS;
        tick(c);
    }
    alias_run(c);
    beat(c, due);

    long long int election = election_run(c);
    long long int mirror = mirror_run(c);
    assign_run(c);

    /* What the core sends may depend on what it has just decided. */
    long long int core = core_run(c->core, now);
    mirror_publish(c);
    seats_flush(c);
    long long int rosters = rosters_run(c);

    return (c->unassigned && cluster_decides(c) ? now
            : MIN(MIN(MIN(election, mirror), MIN(core, rosters)),
                  c->next_beat));
}

/* Draining. */

void
cluster_drain(struct cluster *c, struct peer *peer, bool drain)
{
    cluster_send(c, peer, &(struct mesh_msg) {
        .type = MESH_DRAIN,
        .flags = drain ? MESH_F_YES : 0,
    });
}

/* Returns true if a controller other than 'peer' can take switches. */
bool
cluster_has_relief(const struct cluster *c, const struct peer *peer)
{
    const struct peer *other;

    PEER_FOR_EACH (other, c) {
        if (other != peer && peer_is_eligible(other)) {
            return true;
        }
    }
    return false;
}

/* Returns true if 'peer' could stop now, and no switch would miss it. */
bool
cluster_is_drained(const struct cluster *c, const struct peer *peer)
{
    const struct seat *seat;

    if (!peer_is(peer, PEER_DRAINING) || peer_is(peer, PEER_COORDINATES)
        || peer->n_switches || peer->report[REPORT_ALIASES]) {
        return false;
    }
    HMAP_FOR_EACH (seat, node, &c->seats) {
        if (seat->views[peer->index].state == VIEW_RISING
            || (!seat->master && !seats_is_vacant(seat))) {
            return false;
        }
    }
    return true;
}
