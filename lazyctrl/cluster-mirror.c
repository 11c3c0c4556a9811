/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* The coordinator's decisions, copied to the other controllers: the switches,
 * their groups and roles, and the operator's settings.
 *
 * A change sends the whole of each group that it touches.  The others apply a
 * batch at once, and then tell their own switches, as the coordinator does. */

#include <config.h>

#include "cluster-private.h"
#include "util.h"
#include "uuid.h"

/* Values of MESH_EDGE, whose 'id' is its seat if it is connected, 'address' is
 * its relay if it has one, text is its certificate and 'inner' a REGISTER. */
enum {
    EDGE_GROUP,
    EDGE_EPOCH,
    EDGE_ROLE,
    EDGE_PIN,
    EDGE_DEAD,
    EDGE_REGROUPING,
    EDGE_GREET,                 /* Its REGISTER is to be answered. */
    EDGE_FINGERPRINT,
    N_EDGE_VALUES = EDGE_FINGERPRINT + sizeof(struct lazyctrl_fingerprint) / 8
};

/* Values of MESH_FABRIC, whose 'inner' is an EXCLUDE. */
enum {
    FABRIC_EPOCH,
    FABRIC_SET_SIZE,
    FABRIC_OVERRIDDEN_SIZE,
    FABRIC_REGROUPING,
    N_FABRIC_VALUES
};

/* After a change of coordinator, a group reports afresh this often. */
#define REFRESH_MS 10

/* Sending. */

/* Appends 'msg', with 'inner' in it, to 'out'. */
static void
put_with_inner(struct mesh_msg *msg, const struct lazyctrl_msg *inner,
               struct ofpbuf *out)
{
    uint64_t stub[256 / 8];
    struct ofpbuf b = OFPBUF_STUB_INITIALIZER(stub);

    lazyctrl_msg_encode(inner, OFP13_VERSION, &b);
    msg->inner = b.data;
    mesh_encode(msg, out);
    ofpbuf_uninit(&b);
}

static void
put_edge(const struct edge *edge, struct ofpbuf *out)
{
    const struct core_session *session = edge->session;
    uint64_t values[N_EDGE_VALUES] = {
        [EDGE_GROUP] = edge->group->number,
        [EDGE_EPOCH] = edge->group->epoch,
        [EDGE_ROLE] = edge->role,
        [EDGE_PIN] = edge->pin,
        [EDGE_DEAD] = edge->spoke.dead,
        [EDGE_REGROUPING] = edge->group->regrouping,
        [EDGE_GREET] = edge->unpublished_greeting,
    };
    struct mesh_msg msg = {
        .type = MESH_EDGE,
        .values = values,
        .n_values = N_EDGE_VALUES,
        .text = edge->certificate,
        .text_len = edge->certificate ? strlen(edge->certificate) : 0,
    };

    mesh_put_bytes(&values[EDGE_FINGERPRINT], &edge->fingerprint,
                   sizeof edge->fingerprint);
    if (session && session->relay) {
        msg.address = session->relay->edge->identity.address;
    } else if (session) {
        msg.id = seats_of_edge(edge)->id;
    }
    put_with_inner(&msg, &(struct lazyctrl_msg) {
        .type = LAZYCTRL_REGISTER,
        .flags = session && session->failover ? LAZYCTRL_F_FAILOVER : 0,
        .identity = edge->identity,
    }, out);
}

/* Appends the groups that have changed, or 'all' of them, to 'out'. */
static void
put_batch(struct core *core, bool all, struct ofpbuf *out)
{
    uint64_t values[N_FABRIC_VALUES] = {
        [FABRIC_EPOCH] = core->groups.epoch,
        [FABRIC_SET_SIZE] = core->groups.set_size,
        [FABRIC_OVERRIDDEN_SIZE] = core->groups.overridden_size,
        [FABRIC_REGROUPING] = core->regroup.sequence,
    };
    const struct group *group;

    HMAP_FOR_EACH (group, node, &core->groups.all) {
        for (size_t i = 0; (all || group->unpublished) && i < group->n_members;
             i++) {
            put_edge(group->members[i], out);
        }
    }
    put_with_inner(&(struct mesh_msg) {
        .type = MESH_FABRIC,
        .flags = all ? MESH_F_ALL : 0,
        .values = values,
        .n_values = N_FABRIC_VALUES,
    }, &(struct lazyctrl_msg) {
        .type = LAZYCTRL_EXCLUDE,
        .keys = core->traffic.excluded,
        .n_keys = core->traffic.n_excluded,
    }, out);
}

void
mirror_removed(struct cluster *c, const struct in6_addr *address)
{
    if (cluster_decides(c)) {
        mesh_encode(&(struct mesh_msg) {
            .type = MESH_REMOVE,
            .address = *address,
        }, &c->batch);
        c->core->groups.unpublished = true;
    }
}

/* Sends the others what they lack.  Call it after core_run(). */
void
mirror_publish(struct cluster *c)
{
    struct core *core = c->core;
    struct group *group;
    struct peer *peer;

    if (!cluster_decides(c)) {
        return;
    } else if (core->groups.unpublished) {
        put_batch(core, false, &c->batch);
    }

    PEER_FOR_EACH (peer, c) {
        if (peer->link && peer->needs_fabric) {
            struct ofpbuf all;

            ofpbuf_init(&all, 0);
            put_batch(core, true, &all);
            c->callbacks->send_peer(peer->link, all.data, all.size);
            ofpbuf_uninit(&all);
            peer->needs_fabric = false;
        } else if (peer->link && c->batch.size) {
            c->callbacks->send_peer(peer->link, c->batch.data, c->batch.size);
        }
    }

    if (core->groups.unpublished) {
        HMAP_FOR_EACH (group, node, &core->groups.all) {
            for (size_t i = 0; group->unpublished && i < group->n_members;
                 i++) {
                group->members[i]->unpublished_greeting = false;
            }
            group->unpublished = false;
        }
        core->groups.unpublished = false;
        ofpbuf_reinit(&c->batch, 0);
    }
}

/* Receiving.  Each step goes through the whole batch before the next. */

typedef void step_func(struct cluster *, const struct mesh_msg *,
                       const struct lazyctrl_msg *registration, struct edge *);

/* Takes the switch from wherever it is not to be. */
static void
step_leave(struct cluster *c, const struct mesh_msg *msg,
           const struct lazyctrl_msg *registration OVS_UNUSED,
           struct edge *edge)
{
    if (edge && edge->group
        && edge->group->number != (uint32_t) mesh_value(msg, EDGE_GROUP)) {
        groups_leave(c->core, edge);
    }
}

static void
step_enter(struct cluster *c, const struct mesh_msg *msg,
           const struct lazyctrl_msg *registration, struct edge *edge)
{
    edge = switches_mirror(c->core, &registration->identity);
    if (edge) {
        groups_mirror_member(c->core, edge, mesh_value(msg, EDGE_GROUP));
        free(edge->certificate);
        edge->certificate = mesh_get_text(msg);
        mesh_get_bytes(msg, EDGE_FINGERPRINT, &edge->fingerprint,
                       sizeof edge->fingerprint);
        edge->pin = mesh_value(msg, EDGE_PIN);
        edge->group->regrouping = mesh_value(msg, EDGE_REGROUPING);
        wheel_mirror(c->core, edge, mesh_value(msg, EDGE_DEAD));
    }
}

static void
step_link(struct cluster *c, const struct mesh_msg *msg,
          const struct lazyctrl_msg *registration, struct edge *edge)
{
    if (edge && !ipv6_addr_is_set(&msg->address)) {
        struct seat *seat = (uuid_is_zero(&msg->id) ? NULL
                             : seats_get(c, &msg->id,
                                         &edge->identity.address));

        switches_mirror_link(c->core, edge, seat ? seat->session : NULL, NULL,
                             registration->flags & LAZYCTRL_F_FAILOVER);
    }
    if (edge && mesh_value(msg, EDGE_ROLE) == LAZYCTRL_ROLE_DESIGNATED) {
        groups_mirror_role(c->core, edge, LAZYCTRL_ROLE_DESIGNATED,
                           MIN(mesh_value(msg, EDGE_EPOCH), INT64_MAX / 2));
    }
}

static void
step_finish(struct cluster *c, const struct mesh_msg *msg,
            const struct lazyctrl_msg *registration OVS_UNUSED,
            struct edge *edge)
{
    if (!edge) {
        return;
    } else if (ipv6_addr_is_set(&msg->address)) {
        switches_mirror_link(c->core, edge, NULL,
                             switches_find(&c->core->switches, &msg->address),
                             true);
    }
    groups_mirror_role(c->core, edge,
                       MIN(mesh_value(msg, EDGE_ROLE), LAZYCTRL_ROLE_BACKUP),
                       edge->group->epoch);
    if (mesh_value(msg, EDGE_GREET)) {
        groups_connected(c->core, edge);
    }
}

/* A null 'step' stands for the removals, which come first. */
static void
run_step(struct cluster *c, step_func *step)
{
    struct ofpbuf batch = ofpbuf_const_initializer(c->batch.data,
                                                   c->batch.size);
    struct switches *switches = &c->core->switches;
    uint64_t values[MESH_MAX_VALUES];
    struct mesh_msg msg;

    while (mesh_pull(&batch, &msg, values)) {
        struct lazyctrl_msg inner;
        struct edge *edge;

        if (msg.type == MESH_REMOVE) {
            if (!step && (edge = switches_find(switches, &msg.address))) {
                switches_forget(c->core, edge);
            }
        } else if (step && mesh_decode_inner(&msg, &inner)) {
            if (inner.type == LAZYCTRL_REGISTER) {
                step(c, &msg, &inner,
                     switches_find(switches, &inner.identity.address));
            }
            lazyctrl_msg_destroy(&inner);
        }
    }
}

static void
step_mention(struct cluster *c OVS_UNUSED,
             const struct mesh_msg *msg OVS_UNUSED,
             const struct lazyctrl_msg *registration OVS_UNUSED,
             struct edge *edge)
{
    if (edge) {
        edge->mentioned = true;
    }
}

static void
forget_unmentioned(struct cluster *c)
{
    struct edge *edge;

    run_step(c, step_mention);
    HMAP_FOR_EACH_SAFE (edge, id_node, &c->core->switches.by_id) {
        if (edge->mentioned) {
            edge->mentioned = false;
        } else {
            switches_forget(c->core, edge);
        }
    }
}

static void
apply_settings(struct core *core, const struct mesh_msg *msg)
{
    struct lazyctrl_msg inner;

    core->groups.epoch = MAX(core->groups.epoch,
                             MIN(mesh_value(msg, FABRIC_EPOCH),
                                 INT64_MAX / 2));
    core->cluster->mirrored_epoch = mesh_value(msg, FABRIC_EPOCH);
    core->regroup.sequence = mesh_value(msg, FABRIC_REGROUPING);
    groups_adopt_size(core, mesh_value(msg, FABRIC_SET_SIZE),
                      mesh_value(msg, FABRIC_OVERRIDDEN_SIZE));
    if (mesh_decode_inner(msg, &inner)) {
        traffic_adopt_excluded(core, inner.keys, inner.n_keys);
        lazyctrl_msg_destroy(&inner);
    }
}

/* Has our switches report again what a coordinator may not have heard, and
 * hear again what we may have missed. */
static void
refresh_all(struct cluster *c)
{
    const struct group *group;

    HMAP_FOR_EACH (group, node, &c->core->groups.all) {
        lazyctrl_tenants_add(&c->unrefreshed, group->number);
    }
    c->next_refresh = c->now + LAZYCTRL_CLUSTER_TURN_MS;
}

void
mirror_receive(struct cluster *c, struct peer *peer,
               const struct mesh_msg *msg)
{
    if (peer != c->coordinator || peer == c->self) {
        return;
    } else if (msg->type != MESH_FABRIC) {
        if (c->batch.size < LAZYCTRL_MAX_BACKLOG) {
            mesh_encode(msg, &c->batch);
        }
        return;
    }

    run_step(c, NULL);
    if (msg->flags & MESH_F_ALL) {
        forget_unmentioned(c);
    }
    run_step(c, step_leave);
    run_step(c, step_enter);
    run_step(c, step_link);
    run_step(c, step_finish);
    ofpbuf_reinit(&c->batch, 0);
    apply_settings(c->core, msg);
    if (msg->flags & MESH_F_ALL) {
        c->mirrored_term = c->term;
        refresh_all(c);
    }

    /* GROUP must be out before whatever the coordinator sends next. */
    groups_run(c->core, c->now);
}

/* Changing sides. */

void
mirror_promote(struct cluster *c)
{
    struct peer *peer;

    c->mirrored_term = c->own_term;
    c->unassigned = true;
    ofpbuf_clear(&c->batch);
    core_set_passive(c->core, false);
    PEER_FOR_EACH (peer, c) {
        peer->needs_fabric = true;
    }
    refresh_all(c);
    lines_register_again(c);
}

void
mirror_demote(struct cluster *c)
{
    if (cluster_decides(c)) {
        c->mirrored_epoch = c->core->groups.epoch;
    }
    ofpbuf_clear(&c->batch);
    core_set_passive(c->core, true);
}

long long int
mirror_run(struct cluster *c)
{
    struct lazyctrl_tenants *numbers = &c->unrefreshed;

    if (numbers->n && c->now >= c->next_refresh) {
        uint32_t number = numbers->ids[numbers->n - 1];
        const struct group *group = groups_find(&c->core->groups, number);

        for (size_t i = 0; group && i < group->n_members; i++) {
            if (core_is_local(c->core, group->members[i])) {
                core_refresh(c->core, group->members[i]->session);
                c->next_refresh = c->now + REFRESH_MS;
            }
        }
        lazyctrl_tenants_remove(numbers, number);
    }
    return numbers->n ? c->next_refresh : LLONG_MAX;
}
