/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* The cascade: local ports, then the group by way of its designated switch,
 * then the tenant's other groups by way of the controller.
 *
 * That is a tree, so a flood reaches each switch once and cannot loop.  A
 * broadcast goes to all three levels at once. */

#include <config.h>

#include "lazyctrl-addr.h"
#include "lazyctrl-modules.h"
#include "util.h"

static struct lazyctrl_frame
frame_in(const struct lazyctrl_msg *flood, struct lazyctrl_neigh *neigh)
{
    struct lazyctrl_frame frame = {
        .tenant = flood->tenant,
        .port = OFPP_NONE,
        .remote = flood->address,
        .data = flood->frame,
        .len = flood->frame_len,
    };

    lazyctrl_neigh_from_frame(&frame, neigh);
    return frame;
}

static size_t
heard_bit(uint32_t tenant, const struct in6_addr *ip)
{
    return lazyctrl_addr_hash(ip, tenant) % N_HEARD_BITS;
}

/* Returns true if a flood has probably shown 'ip' to be in another group. */
bool
lazyctrl_cascade_has_heard(const struct lazyctrl_switch *sw, uint32_t tenant,
                           const struct in6_addr *ip)
{
    return bitmap_is_set(sw->heard, heard_bit(tenant, ip));
}

/* Draws from 'flood', which 'frame' and 'neigh' describe, what it shows about
 * hosts on other switches. */
static void
overhear(struct lazyctrl_switch *sw, const struct lazyctrl_msg *flood,
         const struct lazyctrl_frame *frame,
         const struct lazyctrl_neigh *neigh)
{
    struct lazyctrl_key src = lazyctrl_frame_src(frame);
    const struct in6_addr *ip = (ipv6_addr_is_set(&neigh->sender)
                                 ? &neigh->sender : &neigh->wanted);

    if (flood->flags & LAZYCTRL_F_REPEAT) {
        lazyctrl_inquiry_doubt(sw, src.tenant, &neigh->target, NULL);
    }
    if (!ipv6_addr_is_set(ip)) {
        return;
    }
    lazyctrl_inquiry_doubt(sw, src.tenant, ip, &src.mac);

    size_t bit = heard_bit(src.tenant, ip);
    if (!lazyctrl_find_member(sw, &flood->address)
        && !bitmap_is_set(sw->heard, bit)) {
        if (++sw->n_heard > N_HEARD_BITS / 2) {
            memset(sw->heard, 0, sizeof sw->heard);
            sw->n_heard = 1;
        }
        bitmap_set1(sw->heard, bit);
    }
}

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

    struct lazyctrl_neigh neigh;
    struct lazyctrl_frame frame = frame_in(msg, &neigh);

    overhear(sw, msg, &frame, &neigh);
    if (from && msg->flags & LAZYCTRL_F_FABRIC
        && lazyctrl_tenants_covers(&sw->shared, msg->tenant)) {
        if (lazyctrl_inquiry_may_flood(sw, &frame, &neigh)) {
            lazyctrl_report(sw, msg);
        } else {
            sw->counters.floods_suppressed++;
        }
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
    } else if (msg->flags & LAZYCTRL_F_DIRECT) {
        /* A member with no control link gets its copy through a peer. */
        bool for_other = !from && ipv6_addr_is_set(&msg->target);

        if (for_other) {
            lazyctrl_send_peer(sw, lazyctrl_find_member(sw, &msg->target),
                               msg);
        }
        for_us = (from ? ipv6_addr_equals(&msg->target, &sw->self.info.address)
                  : !for_other);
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
        struct lazyctrl_neigh neigh;
        struct lazyctrl_frame frame = frame_in(msg, &neigh);

        overhear(sw, msg, &frame, &neigh);
        lazyctrl_maint_disown(sw, frame.tenant, &neigh.sender);
        if (msg->flags & LAZYCTRL_F_REPEAT) {
            lazyctrl_maint_disown(sw, frame.tenant, &neigh.target);
        }
        lazyctrl_output(sw, &frame, LAZYCTRL_FRAME_RECEIVE_FLOOD, OFPP_NONE);
        sw->counters.floods_received++;
    }
}

/* Sends 'frame', from a local port, to the levels in 'flags'. */
void
lazyctrl_cascade_spread(struct lazyctrl_switch *sw,
                        const struct lazyctrl_frame *frame, uint16_t flags)
{
    bool direct = lazyctrl_is_regrouping(sw);
    struct lazyctrl_msg msg = {
        .type = LAZYCTRL_FLOOD,
        .flags = flags | (direct ? LAZYCTRL_F_DIRECT : 0),
        .address = sw->self.info.address,
        .tenant = frame->tenant,
        .frame = frame->data,
        .frame_len = frame->len,
    };

    if (!sw->designated) {
        return;
    } else if (frame->len > LAZYCTRL_MAX_FRAME
               || !(direct || lazyctrl_is_designated(sw)
                    || sw->designated->linked)
               || !lazyctrl_rate_allow(&sw->flood_rate, LAZYCTRL_FLOOD_RATE,
                                       sw->now)) {
        sw->counters.floods_dropped++;
        return;
    }

    /* Whoever answers must already know where the sender is. */
    lazyctrl_advert_flush(sw);

    sw->counters.floods_sent++;
    if (direct) {
        lazyctrl_ctrl_if_send(sw, &msg);
    } else if (lazyctrl_is_designated(sw)) {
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
    lazyctrl_cascade_spread(sw, frame, LAZYCTRL_F_GROUP | LAZYCTRL_F_FABRIC);
}
