/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* The cascade: local ports, then the group by way of its designated switch,
 * then the tenant's other groups by way of the controller.
 *
 * That is a tree, so a flood reaches each switch once and cannot loop.  A
 * broadcast goes to all three levels at once.  An ARP request or a neighbour
 * solicitation goes only as far as it takes to find its target. */

#include <config.h>

#include "lazyctrl-addr.h"
#include "lazyctrl-modules.h"
#include "util.h"

/* Each stage takes a fixed time, so its list is in order of deadline. */
enum stage {
    AWAIT_LOCAL,                /* Flooded to local ports. */
    AWAIT_GROUP,                /* Flooded to the group. */
    AWAIT_REPEAT,               /* Done, unless the host has to ask again. */
};

struct solicit {
    struct hmap_node node;
    struct ovs_list stage_node;
    long long int deadline;
    struct lazyctrl_key asker;
    struct in6_addr target;
    ofp_port_t port;
    void *data;                 /* Null in AWAIT_REPEAT. */
    size_t len;
};

/* Does a designated switch's part in spreading 'msg'.  'from' is the member
 * that it came from, or NULL for the controller. */
static void
relay(struct lazyctrl_switch *sw, const struct member *from,
      const struct lazyctrl_msg *msg)
{
    if (!from || msg->flags & LAZYCTRL_F_GROUP) {
        for (size_t i = 0; i < sw->n_ring; i++) {
            const struct member *member = sw->ring[i];

            if (!ipv6_addr_equals(&member->info.address, &msg->address)
                && lazyctrl_tenants_covers(&member->roster.tenants,
                                           msg->tenant)) {
                lazyctrl_send_peer(sw, member, msg);
            }
        }
    }
    if (from && msg->flags & LAZYCTRL_F_FABRIC
        && lazyctrl_tenants_covers(&sw->shared, msg->tenant)) {
        lazyctrl_report(sw, msg);
    }
}

/* Handles FLOOD message 'msg' from 'from', or from the controller if NULL. */
void
lazyctrl_cascade_receive(struct lazyctrl_switch *sw, const struct member *from,
                         const struct lazyctrl_msg *msg)
{
    bool for_us;

    if (ipv6_addr_equals(&msg->address, &sw->self.info.address)) {
        return;
    } else if (!lazyctrl_is_designated(sw)) {
        for_us = from && from == sw->designated;
    } else if (!from || ipv6_addr_equals(&msg->address, &from->info.address)) {
        relay(sw, from, msg);
        for_us = !from || msg->flags & LAZYCTRL_F_GROUP;
    } else {
        /* Another switch has relayed it, and believes that it is designated.
         * Relaying it again could make a loop. */
        return;
    }

    if (for_us
        && lazyctrl_tenants_covers(&sw->self.roster.tenants, msg->tenant)) {
        struct lazyctrl_frame frame = {
            .tenant = msg->tenant,
            .port = OFPP_NONE,
            .remote = msg->address,
            .data = msg->frame,
            .len = msg->frame_len,
        };
        struct lazyctrl_neigh neigh;

        lazyctrl_neigh_from_frame(&frame, &neigh);
        lazyctrl_maint_disown(sw, frame.tenant, &neigh.sender);
        if (msg->flags & LAZYCTRL_F_REPEAT) {
            lazyctrl_maint_disown(sw, frame.tenant, &neigh.target);
        }
        lazyctrl_output(sw, &frame, LAZYCTRL_FRAME_RECEIVE_FLOOD, OFPP_NONE);
        sw->counters.floods_received++;
    }
}

/* Sends 'frame', from a local port, to the levels in 'flags'. */
static void
spread(struct lazyctrl_switch *sw, const struct lazyctrl_frame *frame,
       uint16_t flags)
{
    struct lazyctrl_msg msg = {
        .type = LAZYCTRL_FLOOD,
        .flags = flags,
        .address = sw->self.info.address,
        .tenant = frame->tenant,
        .frame = frame->data,
        .frame_len = frame->len,
    };

    if (!sw->designated) {
        return;
    } else if (frame->len > LAZYCTRL_MAX_FRAME
               || !(lazyctrl_is_designated(sw) || sw->designated->linked)
               || !lazyctrl_rate_allow(&sw->flood_rate, LAZYCTRL_FLOOD_RATE,
                                       sw->now)) {
        sw->counters.floods_dropped++;
        return;
    }

    /* Whoever answers must already know where the sender is. */
    lazyctrl_advert_flush(sw);

    sw->counters.floods_sent++;
    if (lazyctrl_is_designated(sw)) {
        relay(sw, &sw->self, &msg);
    } else {
        lazyctrl_send_peer(sw, sw->designated, &msg);
    }
}

/* Floods 'frame' to every other switch of its tenant and, if 'locally' is
 * true, to our own ports. */
void
lazyctrl_cascade_flood(struct lazyctrl_switch *sw,
                       const struct lazyctrl_frame *frame, bool locally)
{
    if (locally) {
        lazyctrl_output(sw, frame, LAZYCTRL_FRAME_DELIVER, OFPP_NONE);
    }
    spread(sw, frame, LAZYCTRL_F_GROUP | LAZYCTRL_F_FABRIC);
}

static void
enter_stage(struct lazyctrl_switch *sw, struct solicit *s, enum stage stage)
{
    static const int durations[] = {
        [AWAIT_LOCAL] = LAZYCTRL_CASCADE_LOCAL_MS,
        [AWAIT_GROUP] = LAZYCTRL_CASCADE_GROUP_MS,
        [AWAIT_REPEAT] = LAZYCTRL_SOLICIT_REPEAT_MS,
    };

    ovs_list_remove(&s->stage_node);
    ovs_list_push_back(&sw->solicit_stages[stage], &s->stage_node);
    s->deadline = sw->now + durations[stage];
    if (stage == AWAIT_REPEAT) {
        free(s->data);
        s->data = NULL;
    }
}

static void
forget(struct lazyctrl_switch *sw, struct solicit *s)
{
    hmap_remove(&sw->solicits, &s->node);
    ovs_list_remove(&s->stage_node);
    free(s->data);
    free(s);
}

/* Takes 's' to the next level, if its target has not shown itself. */
static void
escalate(struct lazyctrl_switch *sw, struct solicit *s, enum stage stage)
{
    struct lazyctrl_frame frame = {
        .tenant = s->asker.tenant,
        .port = s->port,
        .data = s->data,
        .len = s->len,
    };
    struct lazyctrl_route_decision decision;

    lazyctrl_fib_route_ip(sw->fib, frame.tenant, &s->target, &decision);
    if (stage == AWAIT_LOCAL && decision.via != LAZYCTRL_VIA_LFIB) {
        spread(sw, &frame, LAZYCTRL_F_GROUP);
        enter_stage(sw, s, AWAIT_GROUP);
        return;
    }
    if (decision.via == LAZYCTRL_VIA_NOTHING
        && lazyctrl_tenants_covers(&sw->shared, frame.tenant)) {
        spread(sw, &frame, LAZYCTRL_F_FABRIC);
    }
    enter_stage(sw, s, AWAIT_REPEAT);
}

static struct solicit *
find_solicit(const struct lazyctrl_switch *sw, uint32_t hash,
             const struct lazyctrl_key *asker, const struct in6_addr *target)
{
    struct solicit *s;

    HMAP_FOR_EACH_WITH_HASH (s, node, hash, &sw->solicits) {
        if (lazyctrl_key_equals(&s->asker, asker)
            && ipv6_addr_equals(&s->target, target)) {
            return s;
        }
    }
    return NULL;
}

/* Handles 'frame', a request for the owner of 'target'.  A host that repeats a
 * request had no answer, so whatever we believed about 'target' is in doubt,
 * and the repeat goes everywhere. */
void
lazyctrl_cascade_solicit(struct lazyctrl_switch *sw,
                         const struct lazyctrl_frame *frame,
                         const struct in6_addr *target)
{
    struct lazyctrl_key asker = lazyctrl_frame_src(frame);
    uint32_t hash = lazyctrl_addr_hash(target, lazyctrl_key_hash(&asker));
    struct solicit *s = find_solicit(sw, hash, &asker, target);
    bool flooded = frame->kind == LAZYCTRL_FRAME_FLOOD;
    bool everywhere = s || frame->repeated;

    if (s && s->data) {
        /* The earlier one must not be lost for the sake of this one. */
        lazyctrl_cascade_flood(sw, frame, !flooded);
        return;
    } else if (!s) {
        if (hmap_count(&sw->solicits) >= LAZYCTRL_MAX_SOLICITS) {
            lazyctrl_cascade_flood(sw, frame, !flooded);
            return;
        }
        s = xzalloc(sizeof *s);
        s->asker = asker;
        s->target = *target;
        ovs_list_init(&s->stage_node);
        hmap_insert(&sw->solicits, &s->node, hash);
    }
    enter_stage(sw, s, AWAIT_REPEAT);

    if (everywhere) {
        /* The true owner will bind it again when it answers. */
        lazyctrl_maint_disown(sw, frame->tenant, target);
        if (!flooded) {
            lazyctrl_output(sw, frame, LAZYCTRL_FRAME_DELIVER, OFPP_NONE);
        }
        spread(sw, frame,
               LAZYCTRL_F_GROUP | LAZYCTRL_F_FABRIC | LAZYCTRL_F_REPEAT);
        return;
    } else if (!flooded) {
        struct lazyctrl_route_decision decision;

        lazyctrl_fib_route_ip(sw->fib, frame->tenant, target, &decision);
        if (lazyctrl_forward(sw, frame, &decision)) {
            sw->counters.solicits_directed++;
            return;
        }
        lazyctrl_output(sw, frame, LAZYCTRL_FRAME_DELIVER, OFPP_NONE);
    }

    s->port = frame->port;
    s->data = xmemdup(frame->data, frame->len);
    s->len = frame->len;
    enter_stage(sw, s, AWAIT_LOCAL);
}

long long int
lazyctrl_cascade_run(struct lazyctrl_switch *sw)
{
    long long int next = LLONG_MAX;

    for (enum stage stage = AWAIT_LOCAL; stage <= AWAIT_REPEAT; stage++) {
        struct solicit *s;

        LIST_FOR_EACH_SAFE (s, stage_node, &sw->solicit_stages[stage]) {
            if (s->deadline > sw->now) {
                next = MIN(next, s->deadline);
                break;
            } else if (stage == AWAIT_REPEAT) {
                forget(sw, s);
            } else {
                escalate(sw, s, stage);
            }
        }
    }
    return next;
}

void
lazyctrl_cascade_destroy(struct lazyctrl_switch *sw)
{
    struct solicit *s;

    HMAP_FOR_EACH_SAFE (s, node, &sw->solicits) {
        forget(sw, s);
    }
    hmap_destroy(&sw->solicits);
}
