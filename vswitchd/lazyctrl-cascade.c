/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* The cascade: local ports, then the group by way of its designated switch,
 * then the tenant's other groups by way of the controller.
 *
 * That is a tree, so a flood reaches each switch once and cannot loop.  A
 * broadcast goes to all three levels at once.  A flood that is held up while
 * the tree changes can still come twice, so each has a number to tell by. */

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

/* Returns true unless we have lately had flood 'id', which is 0 if unknown. */
bool
lazyctrl_cascade_is_news(struct lazyctrl_switch *sw, uint64_t id)
{
    struct recent_flood *flood;

    if (!id) {
        return true;
    }
    HMAP_FOR_EACH_WITH_HASH (flood, node, hash_uint64(id),
                             &sw->recent_floods) {
        if (flood->id == id) {
            return false;
        }
    }

    if (hmap_count(&sw->recent_floods) < LAZYCTRL_MAX_RECENT_FLOODS) {
        flood = xmalloc(sizeof *flood);
    } else {
        flood = CONTAINER_OF(ovs_list_pop_front(&sw->recent_flood_order),
                             struct recent_flood, order_node);
        hmap_remove(&sw->recent_floods, &flood->node);
    }
    flood->id = id;
    hmap_insert(&sw->recent_floods, &flood->node, hash_uint64(id));
    ovs_list_push_back(&sw->recent_flood_order, &flood->order_node);
    lazyctrl_save_flood(sw, id);
    return true;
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
        if (msg->flags & LAZYCTRL_F_ALWAYS
            || lazyctrl_inquiry_may_flood(sw, &frame, &neigh)) {
            lazyctrl_report(sw, msg);
        } else {
            sw->counters.floods_suppressed++;
        }
    }
}

/* One tenant, with guests on many switches, must not fill the links. */
static bool
may_relay(struct lazyctrl_switch *sw, uint32_t tenant)
{
    static const struct lazyctrl_quota quota = LAZYCTRL_RELAY_QUOTA;

    return lazyctrl_rates_allow(&sw->relay_rates, &quota, OFPP_NONE, tenant,
                                sw->now);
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
        if (!may_relay(sw, msg->tenant)) {
            sw->counters.floods_dropped++;
            return;
        }
        relay(sw, from, msg);
        for_us = !from || msg->flags & LAZYCTRL_F_GROUP;
    } else {
        /* Another switch has relayed it, and believes that it is designated.
         * Relaying it again could make a loop. */
        return;
    }

    if (for_us
        && lazyctrl_tenants_covers(&sw->self.roster.tenants, msg->tenant)
        && lazyctrl_cascade_is_news(sw, msg->sequence)) {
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

/* Sends 'frame', from a local port, to the levels in 'flags'.  Returns its
 * number, for any further level. */
uint64_t
lazyctrl_cascade_spread(struct lazyctrl_switch *sw,
                        const struct lazyctrl_frame *frame, uint16_t flags)
{
    static const struct lazyctrl_quota quota = LAZYCTRL_FLOOD_QUOTA;
    bool direct = lazyctrl_is_regrouping(sw);
    struct lazyctrl_msg msg = {
        .type = LAZYCTRL_FLOOD,
        .flags = flags | (direct ? LAZYCTRL_F_DIRECT : 0),
        .address = sw->self.info.address,
        .sequence = frame->flood_id ? frame->flood_id : ++sw->last_flood_id,
        .tenant = frame->tenant,
        .frame = frame->data,
        .frame_len = frame->len,
    };

    if (!sw->designated) {
        return msg.sequence;
    } else if (frame->len > LAZYCTRL_MAX_FRAME
               || !(direct || lazyctrl_is_designated(sw)
                    || sw->designated->linked)
               || !lazyctrl_rates_allow(&sw->flood_rates, &quota, frame->port,
                                        frame->tenant, sw->now)) {
        sw->counters.floods_dropped++;
        return msg.sequence;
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
    return msg.sequence;
}

/* Floods 'frame' to every other switch of its tenant and, if 'locally' is
 * true, to our own ports. */
void
lazyctrl_cascade_flood(struct lazyctrl_switch *sw,
                       const struct lazyctrl_frame *frame, bool locally)
{
    bool always = (frame->kind == LAZYCTRL_FRAME_SOLICIT
                   && sw->settings.flood_solicits);

    if (locally) {
        lazyctrl_output(sw, frame, LAZYCTRL_FRAME_DELIVER, OFPP_NONE);
    }
    lazyctrl_cascade_spread(sw, frame, (LAZYCTRL_F_GROUP | LAZYCTRL_F_FABRIC
                                        | (always ? LAZYCTRL_F_ALWAYS : 0)));
}

void
lazyctrl_cascade_destroy(struct lazyctrl_switch *sw)
{
    struct recent_flood *flood;

    HMAP_FOR_EACH_POP (flood, node, &sw->recent_floods) {
        free(flood);
    }
    hmap_destroy(&sw->recent_floods);
    lazyctrl_rates_destroy(&sw->flood_rates);
    lazyctrl_rates_destroy(&sw->update_rates);
    lazyctrl_rates_destroy(&sw->relay_rates);
}
