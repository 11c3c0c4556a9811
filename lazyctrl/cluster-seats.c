/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Who has which switch, and getting messages to and from a switch that is
 * another controller's. */

#include <config.h>

#include "cluster-private.h"
#include "util.h"
#include "uuid.h"

/* A message may chase a switch that migrates, but not for ever. */
#define MAX_HOPS 3

enum {
    SEAT_STATE,
    SEAT_GENERATION,
    SEAT_CONCLUDED,
    SEAT_RTT,
    SEAT_RATE,
    SEAT_ALIAS,                 /* Its index plus 1, or 0. */
    SEAT_HELD,
    SEAT_SEEN,
    SEAT_OPENFLOW,
    SEAT_DATAPATH_ID,
    N_SEAT_VALUES
};

enum {
    INTRODUCE_CALLER = 0,       /* Two values. */
    INTRODUCE_TENANT = 2,
    INTRODUCE_MAC,
    N_INTRODUCE_VALUES
};

static struct seat *
seats_find(const struct cluster *c, const struct uuid *id)
{
    struct seat *seat;

    HMAP_FOR_EACH_WITH_HASH (seat, node, uuid_hash(id), &c->seats) {
        if (uuid_equals(&seat->id, id)) {
            return seat;
        }
    }
    return NULL;
}

/* Returns the seat 'id', which is new if need be, or NULL if there is no room.
 */
struct seat *
seats_get(struct cluster *c, const struct uuid *id,
          const struct in6_addr *address)
{
    struct seat *seat = seats_find(c, id);

    if (!seat && hmap_count(&c->seats) < 2 * LAZYCTRL_MAX_CONNECTIONS) {
        seat = xzalloc(sizeof *seat);
        seat->cluster = c;
        seat->id = *id;
        seat->address = *address;
        seat->session = core_open(seat, lazyctrl_addr_name(address).s);
        seat->session->greeted = true;
        ofpbuf_init(&seat->order.delayed, 0);
        hmap_insert(&c->seats, &seat->node, uuid_hash(id));
    }
    return seat;
}

/* Returns the seat through which 'edge' is served, or NULL. */
struct seat *
seats_of_edge(const struct edge *edge)
{
    const struct core_session *session = edge->session;

    return !session ? NULL : (session->relay ? session->relay : session)->link;
}

const struct peer *
cluster_get_master(const struct edge *edge)
{
    const struct seat *seat = seats_of_edge(edge);

    return seat ? seat->master : NULL;
}

void
seats_destroy(struct seat *seat)
{
    struct cluster *c = seat->cluster;

    hmap_remove(&c->seats, &seat->node);
    core_close(c->core, seat->session, c->now);
    ofpbuf_uninit(&seat->order.delayed);
    free(seat);
}

/* Views. */

/* Returns the master, or else whoever is about to be, or NULL. */
static struct peer *
find_holder(const struct seat *seat)
{
    struct peer *peer;

    if (seat->master) {
        return seat->master;
    }
    PEER_FOR_EACH (peer, seat->cluster) {
        if (seat->views[peer->index].state == VIEW_RISING) {
            return peer;
        }
    }
    return NULL;
}

/* Returns true if 'seat' has no master, and none on the way. */
bool
seats_is_vacant(const struct seat *seat)
{
    return !find_holder(seat);
}

/* Returns true if the operator has chosen the master of 'seat'. */
bool
seats_is_held(const struct seat *seat)
{
    return (seat->wish ? seat->wish_held
            : seat->master && seat->views[seat->master->index].held);
}

static void
change_view(struct seat *seat, const struct peer *who, const struct view *view)
{
    struct cluster *c = seat->cluster;
    struct peer *peer, *master = NULL;
    struct view *old = &seat->views[who->index];

    /* A master that lets go on purpose leaves nothing to wait for. */
    seat->released |= old->state == VIEW_MASTER && who->live;
    c->unassigned |= old->state != view->state;
    *old = *view;

    PEER_FOR_EACH (peer, c) {
        const struct view *v = &seat->views[peer->index];

        if (v->state == VIEW_MASTER
            && (!master
                || v->generation > seat->views[master->index].generation)) {
            master = peer;
        }
    }
    if (seat->master) {
        seat->master->n_switches--;
    }
    seat->master = master;
    if (master) {
        master->n_switches++;
        seat->released = false;
    }
}

static void
describe(const struct seat *seat, uint64_t values[N_SEAT_VALUES],
         struct mesh_msg *msg)
{
    const struct view *view = &seat->views[0];
    const struct line *line = seat->line;

    values[SEAT_STATE] = view->state;
    values[SEAT_GENERATION] = view->generation;
    values[SEAT_CONCLUDED] = view->concluded;
    values[SEAT_RTT] = view->rtt_ms;
    values[SEAT_RATE] = view->rate;
    values[SEAT_ALIAS] = view->alias + 1;
    values[SEAT_HELD] = view->held;
    values[SEAT_SEEN] = line ? line->seen : 0;
    values[SEAT_OPENFLOW] = line ? line->info->openflow : 0;
    values[SEAT_DATAPATH_ID] = line ? line->info->datapath_id : 0;
    *msg = (struct mesh_msg) {
        .type = MESH_SEAT,
        .id = seat->id,
        .address = seat->address,
        .values = values,
        .n_values = N_SEAT_VALUES,
    };
}

/* Takes what the report 'msg' says of the switch itself. */
static void
note_facts(struct seat *seat, const struct mesh_msg *msg)
{
    struct cluster *c = seat->cluster;
    uint64_t seen = mesh_value(msg, SEAT_SEEN);

    /* A switch may have had a cluster with another database. */
    if (seen <= LAZYCTRL_MAX_GENERATION / 4 * 3) {
        c->floor = MAX(c->floor, seen);
    }
    if (mesh_value(msg, SEAT_OPENFLOW) >= OFP13_VERSION
        && mesh_value(msg, SEAT_OPENFLOW) <= OFP15_VERSION) {
        seat->session->openflow = mesh_value(msg, SEAT_OPENFLOW);
        seat->session->datapath_id = mesh_value(msg, SEAT_DATAPATH_ID);
        seat->session->has_datapath_id = true;
    }
}

/* Changes our own view of 'seat', and tells the others. */
void
seats_set_view(struct seat *seat, const struct view *view)
{
    uint64_t values[N_SEAT_VALUES];
    struct mesh_msg msg;

    change_view(seat, seat->cluster->self, view);
    describe(seat, values, &msg);
    note_facts(seat, &msg);
    cluster_broadcast(seat->cluster, &msg);
}

/* Tells 'peer', which has just linked up, of all our switches. */
void
seats_greet(struct cluster *c, struct peer *peer)
{
    const struct seat *seat;

    HMAP_FOR_EACH (seat, node, &c->seats) {
        if (seat->views[0].state) {
            uint64_t values[N_SEAT_VALUES];
            struct mesh_msg msg;

            describe(seat, values, &msg);
            cluster_send(c, peer, &msg);
        }
    }
}

/* Acts on a change in another controller's view. */
static void
review(struct seat *seat)
{
    if (!seat->line) {
        return;
    } else if (seat->views[0].state == VIEW_MASTER
               && seat->master != seat->cluster->self
               && !seat->line->partner) {
        lines_stand_by(seat->line);
    } else {
        migration_review(seat->line);
    }
}

/* Drops every reference to 'peer', whose link has gone. */
void
seats_forget_peer(struct cluster *c, struct peer *peer)
{
    struct seat *seat;

    HMAP_FOR_EACH (seat, node, &c->seats) {
        struct order *order = &seat->order;

        change_view(seat, peer, &(struct view) { .state = VIEW_ABSENT });
        review(seat);
        seat->wish = seat->wish == peer ? NULL : seat->wish;
        if (order->source == peer || order->target == peer) {
            order->source = order->target = NULL;
            order->deadline = c->now;
        }
    }
    for (size_t i = 0; i < c->settings.n_aliases; i++) {
        if (c->alias_wishes[i] == peer) {
            c->alias_wishes[i] = NULL;
        }
        if (c->alias_holds[i] == peer) {
            c->alias_holds[i] = NULL;
        }
    }
    c->shrinking = c->shrinking == peer ? NULL : c->shrinking;
    c->unassigned = true;
}

static void
receive_view(struct cluster *c, struct peer *peer, const struct mesh_msg *msg)
{
    struct seat *seat = seats_get(c, &msg->id, &msg->address);
    uint64_t alias = mesh_value(msg, SEAT_ALIAS);

    if (seat) {
        change_view(seat, peer, &(struct view) {
            .state = MIN(mesh_value(msg, SEAT_STATE), VIEW_MASTER),
            .generation = mesh_value(msg, SEAT_GENERATION),
            .concluded = mesh_value(msg, SEAT_CONCLUDED),
            .rtt_ms = MIN(mesh_value(msg, SEAT_RTT), UINT16_MAX),
            .rate = MIN(mesh_value(msg, SEAT_RATE), UINT32_MAX),
            .alias = alias <= c->settings.n_aliases ? alias - 1 : NO_ALIAS,
            .held = mesh_value(msg, SEAT_HELD),
        });
        note_facts(seat, msg);
        review(seat);
        c->unassigned |= seat->order.generation != 0;
    }
}

/* Toward a switch. */

/* Has 'msg' wait for the end of a change of master, so that it can overtake
 * nothing.  Returns false if there is none. */
static bool
delay(struct seat *seat, const struct mesh_msg *msg)
{
    struct order *order = &seat->order;

    if (order->source && order->delayed.size < LAZYCTRL_MAX_HANDOVER) {
        mesh_encode(msg, &order->delayed);
    }
    return order->source != NULL;
}

static void
introduce_here(struct seat *seat, const struct mesh_msg *msg)
{
    struct core *core = seat->cluster->core;
    struct lazyctrl_key source = {
        .tenant = mesh_value(msg, INTRODUCE_TENANT)
    };
    struct in6_addr caller;

    mesh_get_bytes(msg, INTRODUCE_CALLER, &caller, sizeof caller);
    mesh_get_bytes(msg, INTRODUCE_MAC, &source.mac, sizeof source.mac);

    const struct edge *callee = switches_find(&core->switches, &msg->address);
    if (callee && core_is_local(core, callee)) {
        answers_introduce(core, switches_find(&core->switches, &caller),
                          &source, msg->flags & MESH_F_YES, callee);
    }
}

static void
deliver(struct seat *seat, const struct mesh_msg *msg)
{
    struct lazyctrl_msg inner;

    if (msg->type == MESH_HANG_UP) {
        seat->cluster->callbacks->hang_up(seat->line->info->link,
                                          "it has another link");
    } else if (msg->type == MESH_INTRODUCE) {
        introduce_here(seat, msg);
    } else if (mesh_decode_inner(msg, &inner)) {
        lines_send(seat->line, &inner);
        lazyctrl_msg_destroy(&inner);
    }
}

/* Gets 'msg' to the controller that serves 'seat'. */
static void
route(struct seat *seat, const struct mesh_msg *msg)
{
    struct cluster *c = seat->cluster;
    struct line *line = seat->line;
    struct peer *next = find_holder(seat);

    if (lines_is_serving(line)) {
        deliver(seat, msg);
        return;
    } else if (line && line->state == LINE_FINISHING) {
        next = line->partner;
    } else if (line && line->partner) {
        if (msg->type == MESH_DOWN && msg->inner) {
            migration_hold(line, &line->outbox, msg->inner);
        }
        return;
    }

    uint64_t hops = msg->type == MESH_DOWN ? mesh_value(msg, 0) + 1 : 0;
    struct mesh_msg copy = *msg;
    if (hops) {
        copy.values = &hops;
        copy.n_values = 1;
    }
    if (next && next->link && hops <= MAX_HOPS
        && (!(msg->flags & MESH_F_FLOOD)
            || c->callbacks->get_backlog(next->link)
               < LAZYCTRL_MAX_FLOOD_BACKLOG)) {
        cluster_send(c, next, &copy);
    } else {
        c->core->stats.dropped_floods += (msg->flags & MESH_F_FLOOD) != 0;
    }
}

static void
post(struct seat *seat, struct mesh_msg *msg)
{
    msg->id = seat->id;
    mesh_encode(msg, &seat->cluster->outbox);
}

/* Sends what the core has had for other controllers' switches. */
void
seats_flush(struct cluster *c)
{
    while (c->outbox.size) {
        struct ofpbuf queue = c->outbox;
        uint64_t values[MESH_MAX_VALUES];
        struct mesh_msg msg;

        ofpbuf_init(&c->outbox, 0);
        while (mesh_pull(&queue, &msg, values)) {
            struct seat *seat = seats_find(c, &msg.id);

            if (seat && !delay(seat, &msg)) {
                route(seat, &msg);
            }
        }
        ofpbuf_uninit(&queue);
    }
}

static void
core_sends(void *seat_, const struct lazyctrl_msg *msg)
{
    struct seat *seat = seat_;

    if (lines_is_serving(seat->line)) {
        lines_send(seat->line, msg);
    } else {
        uint64_t stub[512 / 8];
        struct ofpbuf b = OFPBUF_STUB_INITIALIZER(stub);

        lazyctrl_msg_encode(msg, OFP13_VERSION, &b);
        post(seat, &(struct mesh_msg) {
            .type = MESH_DOWN,
            .flags = msg->type == LAZYCTRL_FLOOD ? MESH_F_FLOOD : 0,
            .inner = b.data,
        });
        ofpbuf_uninit(&b);
    }
}

/* The seat outlives this link, so its session must go on working. */
static void
core_hangs_up(void *seat_, const char *reason OVS_UNUSED)
{
    struct seat *seat = seat_;

    seat->session->superseded = false;
    post(seat, &(struct mesh_msg) { .type = MESH_HANG_UP });
}

void
seats_set_callbacks(struct core_callbacks *callbacks)
{
    callbacks->send = core_sends;
    callbacks->hang_up = core_hangs_up;
}

static bool
core_asks_is_local(const struct edge *edge)
{
    const struct seat *seat = seats_of_edge(edge);

    return seat && lines_is_serving(seat->line);
}

static void
core_introduces(const struct edge *caller, const struct lazyctrl_key *source,
                bool relayed, const struct edge *callee)
{
    uint64_t values[N_INTRODUCE_VALUES];

    mesh_put_bytes(&values[INTRODUCE_CALLER], &caller->identity.address,
                   sizeof caller->identity.address);
    values[INTRODUCE_TENANT] = source->tenant;
    mesh_put_bytes(&values[INTRODUCE_MAC], &source->mac, sizeof source->mac);
    post(seats_of_edge(callee), &(struct mesh_msg) {
        .type = MESH_INTRODUCE,
        .flags = relayed ? MESH_F_YES : 0,
        .address = callee->identity.address,
        .values = values,
        .n_values = N_INTRODUCE_VALUES,
    });
}

const struct core_cluster_ops seats_core_ops = {
    .is_local = core_asks_is_local,
    .introduce = core_introduces,
    .advertised = rosters_advertised,
    .removed = mirror_removed,
};

/* Toward the coordinator. */

/* Passes on 'oh', which is 'msg', from the switch whose master we are. */
void
seats_send_up(struct seat *seat, const struct ofp_header *oh,
              const struct lazyctrl_msg *msg)
{
    const struct core_session *info = seat->line->info;
    uint64_t fingerprint[sizeof info->fingerprint / 8];
    struct mesh_msg up = { .type = MESH_UP, .id = seat->id, .inner = oh };

    if (msg->type == LAZYCTRL_REGISTER && info->certificate) {
        mesh_put_bytes(fingerprint, &info->fingerprint, sizeof fingerprint);
        up.values = fingerprint;
        up.n_values = ARRAY_SIZE(fingerprint);
        up.text = info->certificate;
        up.text_len = strlen(up.text);
    }
    cluster_send(seat->cluster, seat->cluster->coordinator, &up);
}

static void
receive_up(struct seat *seat, const struct mesh_msg *msg)
{
    struct core_session *session = seat->session;
    struct cluster *c = seat->cluster;
    struct lazyctrl_msg inner;

    if (!mesh_decode_inner(msg, &inner)) {
        return;
    } else if (inner.type == LAZYCTRL_REGISTER) {
        free(session->certificate);
        session->certificate = mesh_get_text(msg);
        mesh_get_bytes(msg, 0, &session->fingerprint,
                       sizeof session->fingerprint);
        seat->released = false;
    }
    if (session->edge || inner.type == LAZYCTRL_REGISTER
        || inner.type == LAZYCTRL_HEALTH
        || (inner.type == LAZYCTRL_LEAVE && session->refusal)) {
        /* Its master has counted it. */
        c->core->stats.messages--;
        core_receive(c->core, session, &inner, c->now);
    }
    lazyctrl_msg_destroy(&inner);
}

/* Sends on what has waited for a change of master, which is now over. */
void
seats_release(struct seat *seat)
{
    struct cluster *c = seat->cluster;
    struct ofpbuf queue = seat->order.delayed;
    uint64_t values[MESH_MAX_VALUES];
    struct mesh_msg msg;

    seat->order = (struct order) { .generation = 0 };
    ofpbuf_init(&seat->order.delayed, 0);
    while (mesh_pull(&queue, &msg, values)) {
        if (msg.type != MESH_UP) {
            mesh_encode(&msg, &c->outbox);
        } else if (cluster_decides(c)) {
            receive_up(seat, &msg);
        }
    }
    ofpbuf_uninit(&queue);
}

void
seats_receive(struct cluster *c, struct peer *peer, const struct mesh_msg *msg)
{
    struct seat *seat = seats_find(c, &msg->id);

    if (msg->type == MESH_SEAT) {
        receive_view(c, peer, msg);
    } else if (!seat) {
        return;
    } else if (msg->type == MESH_UP) {
        if (cluster_decides(c)
            && seat->views[peer->index].state >= VIEW_RISING
            && !(peer == seat->order.target && delay(seat, msg))) {
            receive_up(seat, msg);
        }
    } else if (msg->type == MESH_DOWN) {
        route(seat, msg);
    } else if (msg->type == MESH_HANG_UP || msg->type == MESH_INTRODUCE) {
        if (lines_is_serving(seat->line)) {
            deliver(seat, msg);
        }
    } else if (!seat->line || !seat->line->greeted) {
        return;
    } else if (msg->type == MESH_HOLD) {
        struct view view = seat->views[0];

        view.held = msg->flags & MESH_F_YES && view.state == VIEW_MASTER;
        seats_set_view(seat, &view);
    } else if (msg->type != MESH_TAKE) {
        migration_receive(seat->line, peer, msg);
    } else if (peer == c->coordinator) {
        lines_take(seat->line, mesh_value(msg, 0));
    }
}
