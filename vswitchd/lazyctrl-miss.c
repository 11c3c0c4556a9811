/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Tunnel frames that reach a switch which lacks their host.
 *
 * The receiver tells the sender, which corrects its tables.  Within a group it
 * also returns the frame, because if the host turns out to be in another group
 * then it has had no copy, and the sender can still deliver one. */

#include <config.h>

#include "lazyctrl-addr.h"
#include "lazyctrl-modules.h"
#include "util.h"

/* Frames for one host that are returned in LAZYCTRL_MISS_REPEAT_MS. */
#define MAX_RETURNS 64

#define SLOT(ARRAY, HASH) (&(ARRAY)[(HASH) % ARRAY_SIZE(ARRAY)])

static bool
is_recent(const struct lazyctrl_switch *sw, const struct recent_miss *recent,
          const struct lazyctrl_key *key, const struct in6_addr *remote)
{
    return (sw->now < recent->until && lazyctrl_key_equals(&recent->key, key)
            && ipv6_addr_equals(&recent->remote, remote));
}

/* Handles 'frame', which came through the tunnel for a host that translation
 * did not find. */
void
lazyctrl_miss_report(struct lazyctrl_switch *sw,
                     const struct lazyctrl_frame *frame)
{
    static const struct lazyctrl_quota quota = LAZYCTRL_MISS_QUOTA;
    struct lazyctrl_key key = lazyctrl_frame_dst(frame);
    const struct lazyctrl_host *host = lazyctrl_fib_find_host(sw->fib, &key);

    if (host) {
        lazyctrl_output(sw, frame, LAZYCTRL_FRAME_DELIVER, host->port);
        return;
    }
    sw->counters.unwanted_frames++;

    const struct member *sender = lazyctrl_find_member(sw, &frame->remote);
    bool returns = sender && frame->len <= LAZYCTRL_MAX_FRAME;
    struct recent_miss *recent
        = SLOT(sw->recent_misses,
               lazyctrl_addr_hash(&frame->remote, lazyctrl_key_hash(&key)));
    bool again = is_recent(sw, recent, &key, &frame->remote);

    if (!lazyctrl_mac_is_host(key.mac)
        || (again && !(returns && recent->n_frames < MAX_RETURNS))
        || !lazyctrl_rates_allow(&sw->miss_rates, &quota, OFPP_NONE,
                                 key.tenant, sw->now)) {
        return;
    } else if (!again) {
        *recent = (struct recent_miss) {
            key, frame->remote, sw->now + LAZYCTRL_MISS_REPEAT_MS, 0
        };
    }
    recent->n_frames++;

    struct lazyctrl_msg msg = {
        .type = LAZYCTRL_MISS,
        .address = sw->self.info.address,
        .target = frame->remote,
        .keys = &key,
        .n_keys = 1,
        .frame = frame->data,
        .frame_len = returns ? frame->len : 0,
    };

    /* The sender will judge this against our roster. */
    lazyctrl_advert_flush(sw);
    if (!sender) {
        lazyctrl_ctrl_if_send(sw, &msg);
    } else {
        lazyctrl_send_peer(sw, (lazyctrl_is_designated(sw) ? sender
                                : sw->designated), &msg);
    }
}

/* Notes that a member no longer claims 'key'.  It may have had a copy of a
 * frame that is about to be returned. */
void
lazyctrl_miss_note_removal(struct lazyctrl_switch *sw,
                           const struct lazyctrl_key *key)
{
    *SLOT(sw->recent_removals, lazyctrl_key_hash(key))
        = sw->now + LAZYCTRL_RETURN_MS;
}

/* Corrects whatever made us send a frame for 'key' to 'reporter'.  Returns
 * true if the frame is worth sending again.  Of the members that return it,
 * only the first is heeded. */
static bool
correct(struct lazyctrl_switch *sw, const struct lazyctrl_key *key,
        const struct in6_addr *reporter)
{
    const struct member *claimant = lazyctrl_maint_find_claimant(sw, key);
    uint32_t hash = lazyctrl_key_hash(key);
    struct recent_miss *recent = SLOT(sw->recent_returns, hash);
    bool outside = !claimant && sw->now >= *SLOT(sw->recent_removals, hash);
    struct lazyctrl_route_decision decision;
    bool sends_there = false;

    lazyctrl_fib_route(sw->fib, key, &decision);
    for (size_t i = 0; i < decision.remotes.n; i++) {
        sends_there |= ipv6_addr_equals(&decision.remotes.members[i],
                                        reporter);
    }
    if (!sends_there) {
        return outside && is_recent(sw, recent, key, reporter);
    } else if (claimant
               && ipv6_addr_equals(&claimant->info.address, reporter)) {
        return false;
    }

    lazyctrl_maint_correct(sw, key, claimant);
    if (decision.via == LAZYCTRL_VIA_GFIB) {
        sw->counters.false_positives++;
        if (!claimant) {
            lazyctrl_ask_host(sw, key, NULL);
        }
        if (outside) {
            *recent = (struct recent_miss) {
                *key, *reporter, sw->now + LAZYCTRL_RETURN_MS, 0
            };
            return true;
        }
    } else if (!claimant) {
        /* The directory may be what misled us. */
        lazyctrl_ask_controller(sw, key);
    }
    return false;
}

/* Returns true if a returned frame may go as 'decision' says. */
bool
lazyctrl_miss_may_resend(const struct lazyctrl_switch *sw,
                         const struct lazyctrl_route_decision *decision)
{
    const struct lazyctrl_peer *peer
        = (decision->via == LAZYCTRL_VIA_RULE
           ? lazyctrl_fib_find_peer(sw->fib, &decision->remotes.members[0])
           : NULL);

    return peer && sw->now >= peer->member_until;
}

static void
resend(struct lazyctrl_switch *sw, const struct lazyctrl_key *key,
       const struct lazyctrl_msg *msg)
{
    struct lazyctrl_frame frame = {
        .tenant = key->tenant,
        .returned = true,
        .data = msg->frame,
        .len = msg->frame_len,
    };
    struct lazyctrl_key src = lazyctrl_frame_src(&frame);
    struct lazyctrl_key dst = lazyctrl_frame_dst(&frame);
    const struct lazyctrl_host *host = lazyctrl_fib_find_host(sw->fib, &src);

    if (host && lazyctrl_key_equals(&dst, key)) {
        frame.port = host->port;
        lazyctrl_send_unicast(sw, &frame);
    }
}

/* Handles a MISS that is addressed to us. */
void
lazyctrl_miss_receive(struct lazyctrl_switch *sw,
                      const struct lazyctrl_msg *msg)
{
    for (size_t i = 0; i < msg->n_keys; i++) {
        if (correct(sw, &msg->keys[i], &msg->address) && msg->frame_len) {
            resend(sw, &msg->keys[i], msg);
        }
    }
}

/* Handles a MISS from a peer link.  One that may have been held up loses its
 * frame, since by now nobody remembers who else had a copy. */
void
lazyctrl_miss_from_peer(struct lazyctrl_switch *sw,
                        const struct lazyctrl_msg *miss)
{
    struct lazyctrl_msg msg = *miss;

    msg.frame_len = sw->now < sw->held_up_until ? 0 : msg.frame_len;
    if (ipv6_addr_equals(&msg.target, &sw->self.info.address)) {
        lazyctrl_miss_receive(sw, &msg);
    } else if (lazyctrl_is_designated(sw)) {
        lazyctrl_send_peer(sw, lazyctrl_find_member(sw, &msg.target), &msg);
    }
}
