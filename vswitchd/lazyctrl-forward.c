/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Frames that the datapath leaves to the protocol modules: which module takes
 * each, and how one goes back out once the FIB has a way for it. */

#include <config.h>

#include "dp-packet.h"
#include "lazyctrl-modules.h"
#include "util.h"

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
    static const struct lazyctrl_quota quota = LAZYCTRL_TOO_BIG_QUOTA;
    struct lazyctrl_peer *peer = lazyctrl_fib_find_peer(sw->fib, remote);
    struct lazyctrl_frame out = *frame;
    struct dp_packet reply;

    dp_packet_init(&reply, 0);
    if (!peer || !peer->mtu || frame->len <= ETH_HEADER_LEN + peer->mtu
        || frame->port == OFPP_NONE
        || !lazyctrl_frame_too_big(frame, peer->mtu, &reply)) {
        out.remote = *remote;
        if (peer && peer->detoured) {
            lazyctrl_paths_detour(sw, &out, peer);
        } else {
            lazyctrl_output(sw, &out, LAZYCTRL_FRAME_ENCAP, OFPP_NONE);
        }
    } else {
        sw->counters.too_big++;
        if (lazyctrl_rates_allow(&sw->too_big_rates, &quota, frame->port,
                                 frame->tenant, sw->now)) {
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
    if (frame->returned && !lazyctrl_miss_may_resend(sw, decision)) {
        return decision->via != LAZYCTRL_VIA_NOTHING;
    }
    sw->counters.frames_resent += frame->returned;

    if (decision->via == LAZYCTRL_VIA_LFIB) {
        lazyctrl_output(sw, frame, LAZYCTRL_FRAME_DELIVER, decision->port);
    }
    for (size_t i = 0; i < decision->remotes.n; i++) {
        send_remote(sw, frame, &decision->remotes.members[i]);
    }
    return decision->via != LAZYCTRL_VIA_NOTHING;
}

/* Sends 'frame', from a local port, to its host, asking for that if need be.
 */
void
lazyctrl_send_unicast(struct lazyctrl_switch *sw,
                      const struct lazyctrl_frame *frame)
{
    struct lazyctrl_key dst = lazyctrl_frame_dst(frame);
    struct lazyctrl_route_decision decision;

    lazyctrl_fib_route(sw->fib, &dst, &decision);
    if (!lazyctrl_forward(sw, frame, &decision)) {
        lazyctrl_ask_host(sw, &dst, frame);
    }
}

static void
from_port(struct lazyctrl_switch *sw, const struct lazyctrl_frame *frame)
{
    struct lazyctrl_neigh neigh;

    lazyctrl_neigh_from_frame(frame, &neigh);
    lazyctrl_maint_learn(sw, frame, &neigh);

    if (frame->kind == LAZYCTRL_FRAME_TOO_BIG
        || frame->kind == LAZYCTRL_FRAME_DETOUR) {
        send_remote(sw, frame, &frame->remote);
    } else if (frame->kind == LAZYCTRL_FRAME_UNKNOWN) {
        /* The datapath's flows may lag behind the tables. */
        lazyctrl_send_unicast(sw, frame);
    } else if (frame->kind == LAZYCTRL_FRAME_LEARN) {
        return;
    } else if (frame->kind == LAZYCTRL_FRAME_SOLICIT
               && ipv6_addr_is_set(&neigh.target)
               && !sw->settings.flood_solicits) {
        lazyctrl_solicit(sw, frame, &neigh.target);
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
        lazyctrl_ask_switch(sw, &frame->remote, frame);
    } else if (frame->kind == LAZYCTRL_FRAME_ENVELOPE) {
        lazyctrl_paths_receive(sw, frame);
    } else if (frame->kind == LAZYCTRL_FRAME_MISS) {
        lazyctrl_miss_report(sw, frame);
    } else if (frame->kind == LAZYCTRL_FRAME_ANSWER) {
        lazyctrl_solicit_answered(sw, frame);
    } else {
        from_port(sw, frame);
    }
}
