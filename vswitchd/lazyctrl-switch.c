/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-switch.h"

#include "dp-packet.h"
#include "lazyctrl-addr.h"
#include "lazyctrl-modules.h"
#include "util.h"

/* Creates a switch that maintains 'fib', which must be empty. */
struct lazyctrl_switch *
lazyctrl_switch_create(struct lazyctrl_fib *fib,
                       const struct lazyctrl_switch_settings *settings,
                       const struct lazyctrl_switch_ops *ops, void *aux)
{
    struct lazyctrl_switch *sw = xzalloc(sizeof *sw);

    sw->settings = *settings;
    sw->ops = ops;
    sw->aux = aux;
    sw->fib = fib;

    sw->self.info.address = settings->identity.address;
    lazyctrl_roster_init(&sw->self.roster, &sw->self.info.address);
    sw->self.roster.synced = true;

    hmap_init(&sw->members);
    hmap_init(&sw->questions);
    heap_init(&sw->question_timers);
    hmap_init(&sw->question_shares);
    hmap_init(&sw->dirty_hosts);
    hmap_init(&sw->host_shares);
    hmap_init(&sw->solicits);
    for (size_t i = 0; i < ARRAY_SIZE(sw->solicit_stages); i++) {
        ovs_list_init(&sw->solicit_stages[i]);
    }
    return sw;
}

static void
remove_member(struct lazyctrl_switch *sw, struct member *member)
{
    hmap_remove(&sw->members, &member->node);
    lazyctrl_roster_destroy(&member->roster, &lazyctrl_maint_listener, sw);
    lazyctrl_maint_remove_member(sw, member);
    free(member);
}

/* If 'leave' is true, tells the controller that this switch is gone for good,
 * as opposed to restarting. */
void
lazyctrl_switch_destroy(struct lazyctrl_switch *sw, bool leave)
{
    struct member *member;

    if (leave) {
        struct lazyctrl_msg msg = { .type = LAZYCTRL_LEAVE };

        lazyctrl_ctrl_if_send(sw, &msg);
    }

    /* These two call into the modules. */
    lazyctrl_switch_flush(sw);
    HMAP_FOR_EACH_SAFE (member, node, &sw->members) {
        remove_member(sw, member);
    }

    lazyctrl_ask_destroy(sw);
    lazyctrl_cascade_destroy(sw);
    lazyctrl_advert_destroy(sw);
    lazyctrl_roster_destroy(&sw->self.roster, NULL, NULL);
    lazyctrl_tenants_destroy(&sw->shared);
    hmap_destroy(&sw->members);
    hmap_destroy(&sw->host_shares);
    free(sw->ring);
    free(sw->refusal);
    free(sw);
}

void
lazyctrl_switch_configure(struct lazyctrl_switch *sw,
                          const struct lazyctrl_switch_settings *settings)
{
    const struct lazyctrl_identity *old = &sw->settings.identity;
    const struct lazyctrl_identity *new = &settings->identity;

    if (!eth_addr_equals(old->mac, new->mac)
        || old->peer_port != new->peer_port || old->tunnel != new->tunnel
        || old->tunnel_port != new->tunnel_port) {
        lazyctrl_switch_set_master(sw, sw->has_master);
    }
    sw->filters_dirty |= sw->settings.gfib_limit != settings->gfib_limit;
    sw->settings = *settings;
}

long long int
lazyctrl_switch_run(struct lazyctrl_switch *sw, long long int now)
{
    /* Advertisement is last, to send what the others change. */
    static long long int (*const modules[])(struct lazyctrl_switch *) = {
        lazyctrl_ctrl_if_run, lazyctrl_maint_run, lazyctrl_ask_run,
        lazyctrl_cascade_run, lazyctrl_ring_run, lazyctrl_advert_run,
    };
    long long int next = LLONG_MAX;

    sw->now = now;
    for (size_t i = 0; i < ARRAY_SIZE(modules); i++) {
        long long int deadline = modules[i](sw);

        next = MIN(next, deadline);
    }
    return next;
}

/* The group. */

/* Returns the member at 'address', which may be this switch, or NULL. */
struct member *
lazyctrl_find_member(const struct lazyctrl_switch *sw,
                     const struct in6_addr *address)
{
    struct member *member;

    HMAP_FOR_EACH_WITH_HASH (member, node, lazyctrl_addr_hash(address, 0),
                             &sw->members) {
        if (ipv6_addr_equals(&member->info.address, address)) {
            return member;
        }
    }
    return (ipv6_addr_equals(&sw->self.info.address, address)
            ? CONST_CAST(struct member *, &sw->self) : NULL);
}

static bool
is_listed(const struct lazyctrl_msg *msg, const struct member *member)
{
    for (size_t i = 0; i < msg->n_members; i++) {
        if (ipv6_addr_equals(&msg->members[i].address,
                             &member->info.address)) {
            return true;
        }
    }
    return false;
}

/* Adopts the group in 'msg', which lists this switch.  Members that stay keep
 * their rosters, filters and links.  'new_master' is true if this is the reply
 * to our REGISTER. */
void
lazyctrl_set_group(struct lazyctrl_switch *sw, const struct lazyctrl_msg *msg,
                   bool new_master)
{
    struct in6_addr old_designated
        = sw->designated ? sw->designated->info.address : in6addr_any;
    struct member *member;

    sw->designated = NULL;
    HMAP_FOR_EACH_SAFE (member, node, &sw->members) {
        if (!is_listed(msg, member)) {
            remove_member(sw, member);
        }
    }

    sw->group = msg->group;
    sw->n_groupings++;
    sw->n_ring = msg->n_members;
    sw->ring = xrealloc(sw->ring, sw->n_ring * sizeof *sw->ring);
    for (size_t i = 0; i < msg->n_members; i++) {
        const struct lazyctrl_member *info = &msg->members[i];

        member = lazyctrl_find_member(sw, &info->address);
        if (!member) {
            member = xzalloc(sizeof *member);
            member->info = *info;
            lazyctrl_roster_init(&member->roster, &info->address);
            hmap_insert(&sw->members, &member->node,
                        lazyctrl_addr_hash(&info->address, 0));
            lazyctrl_maint_add_member(sw, member);
        }
        member->info = *info;
        sw->ring[i] = member;
        if (info->role == LAZYCTRL_ROLE_DESIGNATED) {
            sw->designated = member;
        }
    }
    ovs_assert(sw->designated);
    lazyctrl_maint_fit_filters(sw);
    lazyctrl_ring_arrange(sw, new_master);

    if (!ipv6_addr_equals(&old_designated, &sw->designated->info.address)) {
        lazyctrl_advert_designated_changed(sw);
    } else if (new_master) {
        lazyctrl_report_all(sw);
    }
}

/* Peer links. */

/* Tells 'sw' that the peer link to 'address' came up or went down. */
void
lazyctrl_switch_set_link(struct lazyctrl_switch *sw,
                         const struct in6_addr *address, bool up,
                         long long int now)
{
    struct member *member = lazyctrl_find_member(sw, address);

    sw->now = now;
    if (member && member != &sw->self) {
        member->linked = up;
        if (up) {
            lazyctrl_advert_link_up(sw, member);
        }
    }
}

void
lazyctrl_send_peer(struct lazyctrl_switch *sw, const struct member *member,
                   const struct lazyctrl_msg *msg)
{
    if (member && member->linked) {
        sw->ops->to_peer(&member->info.address, msg, sw->aux);
    }
}

void
lazyctrl_send_members(struct lazyctrl_switch *sw, const struct member *except,
                      const struct lazyctrl_msg *msg)
{
    for (size_t i = 0; i < sw->n_ring; i++) {
        if (sw->ring[i] != except) {
            lazyctrl_send_peer(sw, sw->ring[i], msg);
        }
    }
}

const char *
lazyctrl_switch_from_peer(struct lazyctrl_switch *sw,
                          const struct in6_addr *address,
                          const struct lazyctrl_msg *msg, long long int now)
{
    struct member *from = lazyctrl_find_member(sw, address);

    sw->now = now;
    if (!from || from == &sw->self) {
        return NULL;            /* It just left the group. */
    }

    switch (msg->type) {
    case LAZYCTRL_ADVERT:
    case LAZYCTRL_RESYNC:
    case LAZYCTRL_TRAFFIC:
        return lazyctrl_advert_receive(sw, from, msg);

    case LAZYCTRL_FLOOD:
        lazyctrl_cascade_receive(sw, from, msg);
        return NULL;

    case LAZYCTRL_SHARED:
        return (from == sw->designated ? lazyctrl_report_set_shared(sw, msg)
                : NULL);

    case LAZYCTRL_MISS:
        if (ipv6_addr_equals(&msg->target, &sw->self.info.address)) {
            lazyctrl_maint_miss(sw, msg);
        } else if (lazyctrl_is_designated(sw)) {
            lazyctrl_send_peer(sw, lazyctrl_find_member(sw, &msg->target),
                               msg);
        }
        return NULL;

    case LAZYCTRL_KEEPALIVE:
        lazyctrl_ring_heard(sw, from);
        return NULL;

    case LAZYCTRL_HELLO:
    case LAZYCTRL_ERROR:
        return NULL;

    case LAZYCTRL_REGISTER:
    case LAZYCTRL_LEAVE:
    case LAZYCTRL_GROUP:
    case LAZYCTRL_LOOKUP:
    case LAZYCTRL_LOCATION:
    case LAZYCTRL_EVICT:
    case LAZYCTRL_VERIFY:
    case LAZYCTRL_PEER:
    case LAZYCTRL_RING:
    default:
        return "not a message for a peer link";
    }
}

/* Frames. */

/* Hands 'frame' to the datapath, as 'kind'. */
void
lazyctrl_output(struct lazyctrl_switch *sw, const struct lazyctrl_frame *frame,
                enum lazyctrl_frame_kind kind, ofp_port_t out_port)
{
    struct lazyctrl_frame out = *frame;

    out.kind = kind;
    out.out_port = out_port;
    sw->ops->to_datapath(&out, sw->aux);
}

/* Tunnels 'frame' to 'remote', or tells its sender that it is too big. */
static void
send_remote(struct lazyctrl_switch *sw, const struct lazyctrl_frame *frame,
            const struct in6_addr *remote)
{
    const struct lazyctrl_peer *peer = lazyctrl_fib_find_peer(sw->fib, remote);
    struct lazyctrl_frame out = *frame;
    struct dp_packet reply;

    dp_packet_init(&reply, 0);
    if (!peer || !peer->mtu || frame->len <= ETH_HEADER_LEN + peer->mtu
        || frame->port == OFPP_NONE
        || !lazyctrl_frame_too_big(frame, peer->mtu, &reply)) {
        out.remote = *remote;
        lazyctrl_output(sw, &out, LAZYCTRL_FRAME_ENCAP, OFPP_NONE);
    } else {
        sw->counters.too_big++;
        if (lazyctrl_rate_allow(&sw->too_big_rate, LAZYCTRL_TOO_BIG_RATE,
                                sw->now)) {
            out.port = OFPP_NONE;
            out.data = dp_packet_data(&reply);
            out.len = dp_packet_size(&reply);
            lazyctrl_output(sw, &out, LAZYCTRL_FRAME_DELIVER, frame->port);
        }
    }
    dp_packet_uninit(&reply);
}

/* Sends 'frame', from a local port, as 'decision' says.  Returns false if that
 * is nowhere. */
bool
lazyctrl_forward(struct lazyctrl_switch *sw,
                 const struct lazyctrl_frame *frame,
                 const struct lazyctrl_route_decision *decision)
{
    if (decision->via == LAZYCTRL_VIA_LFIB) {
        lazyctrl_output(sw, frame, LAZYCTRL_FRAME_DELIVER, decision->port);
    }
    for (size_t i = 0; i < decision->remotes.n; i++) {
        send_remote(sw, frame, &decision->remotes.members[i]);
    }
    return decision->via != LAZYCTRL_VIA_NOTHING;
}

static void
from_port(struct lazyctrl_switch *sw, const struct lazyctrl_frame *frame)
{
    struct lazyctrl_neigh neigh;

    lazyctrl_neigh_from_frame(frame, &neigh);
    lazyctrl_maint_learn(sw, frame, &neigh);

    if (frame->kind == LAZYCTRL_FRAME_TOO_BIG) {
        send_remote(sw, frame, &frame->remote);
    } else if (frame->kind == LAZYCTRL_FRAME_UNKNOWN) {
        struct lazyctrl_key dst = lazyctrl_frame_dst(frame);
        struct lazyctrl_route_decision decision;

        /* The datapath's flows may lag behind the tables. */
        lazyctrl_fib_route(sw->fib, &dst, &decision);
        if (!lazyctrl_forward(sw, frame, &decision)) {
            lazyctrl_ask_host(sw, &dst, frame);
        }
    } else if (frame->kind == LAZYCTRL_FRAME_LEARN) {
        return;
    } else if (ipv6_addr_is_set(&neigh.target)) {
        lazyctrl_cascade_solicit(sw, frame, &neigh.target);
    } else {
        lazyctrl_cascade_flood(sw, frame,
                               frame->kind == LAZYCTRL_FRAME_SOLICIT);
    }
}

void
lazyctrl_switch_from_datapath(struct lazyctrl_switch *sw,
                              const struct lazyctrl_frame *frame,
                              long long int now)
{
    sw->now = now;
    if (frame->kind == LAZYCTRL_FRAME_STRANGER) {
        lazyctrl_ask_switch(sw, frame);
    } else if (frame->kind == LAZYCTRL_FRAME_MISS) {
        lazyctrl_maint_unwanted(sw, frame);
    } else {
        from_port(sw, frame);
    }
}

/* Status. */

void
lazyctrl_switch_get_status(const struct lazyctrl_switch *sw,
                           struct lazyctrl_switch_status *status)
{
    *status = (struct lazyctrl_switch_status) {
        .group = sw->group,
        .n_groupings = sw->n_groupings,
        .n_members = sw->n_ring,
        .registered = sw->registered,
        .refusal = sw->refusal,
        .n_questions = hmap_count(&sw->questions),
        .counters = &sw->counters,
    };
}

/* Describes the member at 'index' on the ring. */
void
lazyctrl_switch_get_member(const struct lazyctrl_switch *sw, size_t index,
                           struct lazyctrl_member_status *status)
{
    const struct member *member = sw->ring[index];
    bool self = member == &sw->self;

    *status = (struct lazyctrl_member_status) {
        .info = member->info,
        .self = self,
        .wants_link = !self && (member->neighbor || member == sw->designated
                                || lazyctrl_is_designated(sw)),
        .linked = member->linked,
        .synced = self || (member->roster.synced
                           && (lazyctrl_is_designated(sw) ? member
                               : sw->designated)->linked),
        .neighbor = member->neighbor,
        .lost = member->lost,
        .column = member->column,
        .n_hosts = hmap_count(&member->roster.hosts),
    };
}
