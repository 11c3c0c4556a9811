/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_XLATE_H
#define LAZYCTRL_XLATE_H 1

/* LazyCtrl forwarding, as a part of translation.
 *
 * This is the tail of ofproto-dpif-xlate.c, which includes it, because it
 * needs that file's private types.  It only reads the FIB.  Whatever would
 * write it, or depends on time, is "punted" to the protocol modules.
 *
 * The FIB's lock is never held across an output, which may lead through a
 * patch port and back to here. */

#include "lazyctrl-addr.h"
#include "lazyctrl-dpif-private.h"
#include "lazyctrl-envelope.h"
#include "netdev-lazyctrl.h"

#define LAZYCTRL_REPORT(CTX, ...) \
    xlate_report(CTX, OFT_DETAIL, "lazyctrl: " __VA_ARGS__)

/* A frame that is being forwarded. */
struct lazyctrl_hop {
    struct xlate_ctx *ctx;
    struct lazyctrl_dpif *lc;
    uint32_t tenant;
    struct xvlan xvlan;         /* The tenant's VLAN, then any other tag. */
    bool outer_tag;             /* The first tag in the flow is ours... */
    bool inner_tag;             /* ...and there is one that is not. */
    const struct xbundle *in_xbundle;
    ofp_port_t in_port;         /* As the L-FIB names it, or OFPP_NONE. */
    bool alone;                 /* Nothing may go to other switches. */
};

/* Returns the port number that stands for 'xbundle' in the L-FIB. */
static ofp_port_t
lazyctrl_bundle_port(const struct xbundle *xbundle)
{
    uint16_t lowest = ofp_to_u16(OFPP_NONE);
    const struct xport *xport;

    if (xbundle != &ofpp_none_bundle) {
        LIST_FOR_EACH (xport, bundle_node, &xbundle->xports) {
            lowest = MIN(lowest, ofp_to_u16(xport->ofp_port));
        }
    }
    return u16_to_ofp(lowest);
}

static void
lazyctrl_account(struct xlate_ctx *ctx, struct lazyctrl_use use)
{
    use.ofproto = ctx->xbridge->ofproto;
    if (ctx->xin->resubmit_stats) {
        lazyctrl_dpif_account(&use, ctx->xin->resubmit_stats);
    }
    if (ctx->xin->xcache && ofproto_try_ref(&use.ofproto->up)) {
        xlate_cache_add_entry(ctx->xin->xcache, XC_LAZYCTRL)->lazyctrl
            = xmemdup(&use, sizeof use);
    }
}

/* Hands the frame, as it stands, to the protocol modules. */
static void
lazyctrl_punt(const struct lazyctrl_hop *hop, enum lazyctrl_frame_kind kind,
              const struct in6_addr *remote)
{
    struct xlate_ctx *ctx = hop->ctx;
    odp_port_t odp_port = ofp_port_to_odp_port(
        ctx->xbridge, ctx->xin->flow.in_port.ofp_port);
    struct user_action_cookie cookie;

    memset(&cookie, 0, sizeof cookie);
    cookie.type = USER_ACTION_COOKIE_LAZYCTRL;
    cookie.ofp_in_port = hop->in_port;
    cookie.ofproto_uuid = ctx->xbridge->ofproto->uuid;
    cookie.lazyctrl.kind = kind;
    cookie.lazyctrl.pcp = hop->xvlan.v[0].pcp;
    cookie.lazyctrl.tenant = hop->tenant;
    cookie.lazyctrl.remote = remote ? *remote : in6addr_any;

    ctx->wc->masks.vlans[0].tci |= htons(VLAN_PCP_MASK);
    xlate_commit_actions(ctx);
    odp_put_userspace_action(dpif_port_get_pid(ctx->xbridge->dpif, odp_port),
                             &cookie, sizeof cookie, ODPP_NONE, false,
                             ctx->odp_actions, NULL);
}

/* Local ports. */

/* A tag of the tenant's own must never become the outermost, where the next
 * bridge would take it for another tenant's. */
static bool
lazyctrl_may_output(const struct lazyctrl_hop *hop, const struct xbundle *out)
{
    uint16_t vlan = hop->xvlan.v[0].vid;

    return (xbundle_includes_vlan(out, &hop->xvlan)
            && !xbundle_mirror_out(out->xbridge,
                                   CONST_CAST(struct xbundle *, out))
            && (!hop->inner_tag || out->vlan_mode == PORT_VLAN_DOT1Q_TUNNEL
                || (vlan && out->vlan_mode != PORT_VLAN_ACCESS
                    && !(out->vlan_mode == PORT_VLAN_NATIVE_UNTAGGED
                         && vlan == out->vlan))));
}

/* Returns true if the frame could pass for one of the fabric's tunnel frames,
 * once the host has it.  Unless 'any' is true, it must also name a switch that
 * we know. */
static bool
lazyctrl_is_for_tunnel(const struct lazyctrl_hop *hop, bool any)
{
    const struct flow *flow = &hop->ctx->xin->flow;
    struct flow_wildcards *wc = hop->ctx->wc;
    const struct lazyctrl_dpif *lc = hop->lc;
    bool ipv4 = flow->dl_type == htons(ETH_TYPE_IP);

    if (!is_ip_any(flow)) {
        return false;
    }

    struct in6_addr ends[2] = {
        ipv4 ? in6_addr_mapped_ipv4(flow->nw_src) : flow->ipv6_src,
        ipv4 ? in6_addr_mapped_ipv4(flow->nw_dst) : flow->ipv6_dst,
    };
    bool named = any;

    ovs_rwlock_rdlock(&lc->rwlock);
    bool vxlan = lc->config.tunnel == LAZYCTRL_TUNNEL_VXLAN;
    ovs_be16 udp_port = htons(lc->config.vxlan_port);
    for (size_t i = 0; i < ARRAY_SIZE(ends); i++) {
        named |= (ipv6_addr_equals(&ends[i], &lc->config.local_ip)
                  || lazyctrl_fib_find_peer(&lc->fib, &ends[i]));
    }
    ovs_rwlock_unlock(&lc->rwlock);

    WC_MASK_FIELD(wc, nw_proto);
    if (flow->nw_proto != (vxlan ? IPPROTO_UDP : IPPROTO_GRE)) {
        return false;
    } else if (vxlan) {
        WC_MASK_FIELD(wc, tp_dst);
        if (flow->tp_dst != udp_port) {
            return false;
        }
    }

    if (ipv4) {
        WC_MASK_FIELD(wc, nw_src);
        WC_MASK_FIELD(wc, nw_dst);
    } else {
        WC_MASK_FIELD(wc, ipv6_src);
        WC_MASK_FIELD(wc, ipv6_dst);
    }
    return named;
}

/* An internal port leads to the host, which would take a guest's tunnel frame
 * for a switch's, or route it to one that would.  The bridge's own port is
 * always the host's, and others may be tenants' with tunnels of their own. */
static void
lazyctrl_output_bundle(const struct lazyctrl_hop *hop,
                       const struct xbundle *out)
{
    bool to_host = false, local = false;
    const struct xport *xport;

    LIST_FOR_EACH (xport, bundle_node, &out->xports) {
        const char *type = netdev_get_type(xport->netdev);

        to_host |= !strcmp(type, "internal") || !strcmp(type, "tap");
        local |= xport->ofp_port == OFPP_LOCAL;
    }

    if (to_host && eth_type_vlan(hop->ctx->xin->flow.dl_type)) {
        LAZYCTRL_REPORT(hop->ctx, "tags beyond vlan-limit could hide a tunnel "
                        "frame, skipping internal port %s", out->name);
    } else if (to_host && lazyctrl_is_for_tunnel(hop, local)) {
        LAZYCTRL_REPORT(hop->ctx, "a tunnel frame from a guest, skipping "
                        "internal port %s", out->name);
        lazyctrl_account(hop->ctx, (struct lazyctrl_use) { .forged = true });
    } else {
        output_normal(hop->ctx, out, &hop->xvlan);
    }
}

static void
lazyctrl_output_port(const struct lazyctrl_hop *hop, ofp_port_t port)
{
    const struct xport *xport = get_ofp_port(hop->ctx->xbridge, port);
    const struct xbundle *out = xport ? xport->xbundle : NULL;

    if (out && out == hop->in_xbundle) {
        LAZYCTRL_REPORT(hop->ctx, "L-FIB gives the input port, dropping");
    } else if (!out || !lazyctrl_may_output(hop, out)
               || (eth_addr_is_multicast(hop->ctx->xin->flow.dl_dst)
                   && !out->floodable)) {
        LAZYCTRL_REPORT(hop->ctx, "L-FIB gives port %"PRIu32", which cannot "
                        "take this frame, dropping", port);
    } else {
        LAZYCTRL_REPORT(hop->ctx, "L-FIB gives port %s", out->name);
        lazyctrl_output_bundle(hop, out);
    }
}

static void
lazyctrl_flood_ports(const struct lazyctrl_hop *hop)
{
    const struct xbundle *out;

    LAZYCTRL_REPORT(hop->ctx, "flooding to the tenant's local ports");
    LIST_FOR_EACH (out, list_node, &hop->ctx->xbridge->xbundles) {
        if (out != hop->in_xbundle && out->floodable
            && lazyctrl_may_output(hop, out)) {
            lazyctrl_output_bundle(hop, out);
        }
    }
    hop->ctx->nf_output_iface = NF_OUT_FLOOD;
}

/* Into the tunnel. */

static void
lazyctrl_output_tunnel(struct xlate_ctx *ctx, const struct lazyctrl_dpif *lc,
                       const struct in6_addr *remote, uint32_t tenant)
{
    const struct flow *flow = &ctx->xin->flow;
    struct flow_tnl *tunnel = &ctx->xin->flow.tunnel;
    struct flow_tnl old_tunnel = *tunnel;

    memset(tunnel, 0, sizeof *tunnel);
    tunnel->metadata.tab = old_tunnel.metadata.tab;
    tunnel->tun_id = htonll(tenant);
    tunnel->ip_dst = in6_addr_get_mapped_ipv4(remote);
    if (!tunnel->ip_dst) {
        tunnel->ipv6_dst = *remote;
    }
    compose_output_action(ctx, lc->tunnel_port, NULL, false, false);
    *tunnel = old_tunnel;
    if (lazyctrl_envelope_matches(flow, ctx->wc)) {
        return;
    }

    struct lazyctrl_key src = { tenant, flow->dl_src };
    struct lazyctrl_key dst = { tenant, flow->dl_dst };

    ovs_rwlock_rdlock(&lc->rwlock);
    bool excluded = (lazyctrl_fib_is_excluded(&lc->fib, &src)
                     || lazyctrl_fib_is_excluded(&lc->fib, &dst));
    ovs_rwlock_unlock(&lc->rwlock);

    lazyctrl_account(ctx, (struct lazyctrl_use) {
        .to = *remote,
        .counts = !excluded,
        .hash = flow_hash_5tuple(flow, hash_mac(flow->dl_dst, 0, tenant)),
    });
}

/* Punts the frame, and returns true, if it has to take a detour. */
static bool
lazyctrl_take_detour(const struct lazyctrl_hop *hop,
                     const struct in6_addr *remote)
{
    ovs_rwlock_rdlock(&hop->lc->rwlock);
    const struct lazyctrl_peer *peer = lazyctrl_fib_find_peer(&hop->lc->fib,
                                                              remote);
    bool detoured = peer && peer->detoured;
    ovs_rwlock_unlock(&hop->lc->rwlock);

    if (!detoured
        || lazyctrl_envelope_matches(&hop->ctx->xin->flow, hop->ctx->wc)) {
        return false;
    }
    LAZYCTRL_REPORT(hop->ctx, "the data path is broken, so by way of a third "
                    "switch");
    lazyctrl_punt(hop, LAZYCTRL_FRAME_DETOUR, remote);
    return true;
}

/* Tunnels the frame to 'remote' if it fits the path, and otherwise punts it.
 */
static void
lazyctrl_output_remote(const struct lazyctrl_hop *hop,
                       const struct in6_addr *remote)
{
    struct xlate_ctx *ctx = hop->ctx;
    struct ofpbuf *actions = ctx->odp_actions;

    ovs_rwlock_rdlock(&hop->lc->rwlock);
    const struct lazyctrl_peer *peer = lazyctrl_fib_find_peer(&hop->lc->fib,
                                                              remote);
    unsigned int mtu = peer ? peer->mtu : 0;
    ovs_rwlock_unlock(&hop->lc->rwlock);

    if (!mtu || ETH_HEADER_LEN + mtu > UINT16_MAX
        || !ctx->xbridge->support.check_pkt_len) {
        lazyctrl_output_tunnel(ctx, hop->lc, remote, hop->tenant);
        return;
    }

    xlate_commit_actions(ctx);
    struct flow old_base = ctx->base_flow;
    size_t check = nl_msg_start_nested(actions, OVS_ACTION_ATTR_CHECK_PKT_LEN);
    size_t branch;

    nl_msg_put_u16(actions, OVS_CHECK_PKT_LEN_ATTR_PKT_LEN,
                   ETH_HEADER_LEN + mtu);
    branch = nl_msg_start_nested(actions,
                                 OVS_CHECK_PKT_LEN_ATTR_ACTIONS_IF_GREATER);
    lazyctrl_punt(hop, LAZYCTRL_FRAME_TOO_BIG, remote);
    nl_msg_end_nested(actions, branch);

    branch = nl_msg_start_nested(actions,
                                 OVS_CHECK_PKT_LEN_ATTR_ACTIONS_IF_LESS_EQUAL);
    lazyctrl_output_tunnel(ctx, hop->lc, remote, hop->tenant);
    nl_msg_end_nested(actions, branch);

    nl_msg_end_nested(actions, check);
    ctx->base_flow = old_base;
}

/* The lazyctrl_encap action. */
static void
xlate_lazyctrl_encap(struct xlate_ctx *ctx,
                     const struct ofpact_lazyctrl_encap *encap)
{
    struct lazyctrl_dpif *lc = lazyctrl_dpif_get(ctx->xbridge->ofproto);

    if (!lc) {
        xlate_report(ctx, OFT_WARN, "LazyCtrl is not enabled on this bridge, "
                     "skipping output");
        return;
    }

    ovs_rwlock_rdlock(&lc->rwlock);
    struct in6_addr local = lc->config.local_ip;
    ovs_rwlock_unlock(&lc->rwlock);

    if (IN6_IS_ADDR_V4MAPPED(&local) != IN6_IS_ADDR_V4MAPPED(&encap->remote)) {
        xlate_report(ctx, OFT_WARN, "remote is not in local-ip's address "
                     "family, skipping output");
    } else if (ipv6_addr_equals(&local, &encap->remote)) {
        xlate_report(ctx, OFT_WARN, "remote is this switch, skipping output");
    } else if (ctx->xin->flow.in_port.ofp_port != OFPP_NONE
               && lazyctrl_envelope_matches(&ctx->xin->flow, ctx->wc)) {
        xlate_report(ctx, OFT_WARN, "only the switch itself may send "
                     "envelopes, skipping output");
    } else {
        struct lazyctrl_hop hop = { .ctx = ctx, .lc = lc,
                                    .tenant = encap->tenant,
                                    .in_port = OFPP_NONE };

        LAZYCTRL_REPORT(ctx, "tunneling to %s in tenant %"PRIu32,
                        lazyctrl_addr_name(&encap->remote).s, encap->tenant);
        if (lazyctrl_take_detour(&hop, &encap->remote)) {
            return;
        } else if (netdev_lazyctrl_is(lc->tunnel)) {
            lazyctrl_output_tunnel(ctx, lc, &encap->remote, encap->tenant);
        } else {
            /* The kernel's tunnels leave fragmenting to us. */
            lazyctrl_output_remote(&hop, &encap->remote);
        }
    }
}

/* From a local port. */

/* Does all that happens to a frame after local output, and without its
 * tenant's tag. */
static void
lazyctrl_leave_bridge(const struct lazyctrl_hop *hop,
                      const struct lazyctrl_route_decision *decision,
                      bool solicit, bool learn)
{
    struct xlate_ctx *ctx = hop->ctx;
    bool multicast = eth_addr_is_multicast(ctx->xin->flow.dl_dst);

    if (hop->alone) {
        LAZYCTRL_REPORT(ctx, "the tunnel port is not forwarding");
        if (learn) {
            lazyctrl_punt(hop, LAZYCTRL_FRAME_LEARN, NULL);
        }
    } else if (solicit) {
        if (decision->via == LAZYCTRL_VIA_NOTHING) {
            LAZYCTRL_REPORT(ctx, "asking for the target, and cascading if "
                            "nobody knows it");
        } else {
            LAZYCTRL_REPORT(ctx, "%s knows the target, which alone gets this "
                            "request unless it is a repeat",
                            decision->via == LAZYCTRL_VIA_LFIB ? "L-FIB"
                                                               : "G-FIB");
        }
        lazyctrl_punt(hop, LAZYCTRL_FRAME_SOLICIT, NULL);
    } else if (multicast) {
        LAZYCTRL_REPORT(ctx, "cascading to the group and beyond");
        lazyctrl_punt(hop, LAZYCTRL_FRAME_FLOOD, NULL);
    } else if (decision->via == LAZYCTRL_VIA_NOTHING) {
        LAZYCTRL_REPORT(ctx, "no L-FIB entry, encap rule or G-FIB match, "
                        "holding the frame and asking");
        lazyctrl_punt(hop, LAZYCTRL_FRAME_UNKNOWN, NULL);
    } else {
        if (learn) {
            lazyctrl_punt(hop, LAZYCTRL_FRAME_LEARN, NULL);
        }
        for (size_t i = 0; i < decision->remotes.n; i++) {
            const struct in6_addr *remote = &decision->remotes.members[i];

            LAZYCTRL_REPORT(ctx, "%s %s, tunneling",
                            decision->via == LAZYCTRL_VIA_RULE
                            ? "encap rule gives" : "G-FIB matches",
                            lazyctrl_addr_name(remote).s);
            if (!lazyctrl_take_detour(hop, remote)) {
                lazyctrl_output_remote(hop, remote);
            }
        }
    }
}

/* Returns true if the L-FIB does not yet say all that the frame teaches. */
static bool
lazyctrl_must_learn(const struct lazyctrl_hop *hop,
                    const struct lazyctrl_key *src,
                    const struct lazyctrl_neigh *neigh)
{
    const struct lazyctrl_fib *fib = &hop->lc->fib;
    const struct lazyctrl_host *host = lazyctrl_fib_find_host(fib, src);

    return (hop->in_port != OFPP_NONE && lazyctrl_mac_is_host(src->mac)
            && (!host || host->port != hop->in_port
                || (ipv6_addr_is_set(&neigh->sender)
                    && host != lazyctrl_fib_find_owner(fib, src->tenant,
                                                       &neigh->sender))));
}

static void
lazyctrl_from_port(const struct lazyctrl_hop *hop)
{
    struct xlate_ctx *ctx = hop->ctx;
    struct flow *flow = &ctx->xin->flow;
    struct lazyctrl_key src = { hop->tenant, flow->dl_src };
    struct lazyctrl_key dst = { hop->tenant, flow->dl_dst };
    bool multicast = eth_addr_is_multicast(dst.mac);
    struct lazyctrl_neigh neigh = { .announces = false };
    struct lazyctrl_route_decision *decision = xzalloc(sizeof *decision);

    if (!hop->inner_tag) {
        lazyctrl_neigh_from_flow(flow, ctx->wc, &neigh);
    }

    ovs_rwlock_rdlock(&hop->lc->rwlock);
    bool learn = lazyctrl_must_learn(hop, &src, &neigh);
    if (!multicast) {
        lazyctrl_fib_route(&hop->lc->fib, &dst, decision);
    } else if (ipv6_addr_is_set(&neigh.target)) {
        lazyctrl_fib_route_ip(&hop->lc->fib, hop->tenant, &neigh.target,
                              decision);
    } else {
        decision->via = LAZYCTRL_VIA_NOTHING;
    }
    ovs_rwlock_unlock(&hop->lc->rwlock);

    lazyctrl_account(ctx, (struct lazyctrl_use) {
        .src = src, .src_port = hop->in_port, .dst = dst
    });
    if (learn) {
        LAZYCTRL_REPORT(ctx, "learning "ETH_ADDR_FMT" on port %s",
                        ETH_ADDR_ARGS(src.mac), hop->in_xbundle->name);
    }

    bool known = decision->via != LAZYCTRL_VIA_NOTHING;
    bool solicit = multicast && ipv6_addr_is_set(&neigh.target) && !hop->alone;
    if (multicast ? !solicit : !known && hop->alone) {
        lazyctrl_flood_ports(hop);
    } else if (!multicast && decision->via == LAZYCTRL_VIA_LFIB) {
        lazyctrl_output_port(hop, decision->port);
    }

    union flow_vlan_hdr old_vlans[FLOW_MAX_VLAN_HEADERS];
    memcpy(old_vlans, flow->vlans, sizeof old_vlans);
    if (hop->outer_tag) {
        flow_pop_vlan(flow, ctx->wc);
    }
    lazyctrl_leave_bridge(hop, decision, solicit, learn);
    if (!multicast && decision->via == LAZYCTRL_VIA_LFIB
        && ipv6_addr_is_set(&neigh.sender)) {
        lazyctrl_punt(hop, LAZYCTRL_FRAME_ANSWER, NULL);
    }
    memcpy(flow->vlans, old_vlans, sizeof old_vlans);
    free(decision);
}

/* The hook in NORMAL for a frame that is admissible on 'in_xbundle', in the
 * VLANs 'xvlan'.  Returns false if the frame is not LazyCtrl's to forward. */
static bool
xlate_lazyctrl_from_port(struct xlate_ctx *ctx,
                         const struct xbundle *in_xbundle,
                         const struct xvlan *xvlan)
{
    struct lazyctrl_dpif *lc = lazyctrl_dpif_get(ctx->xbridge->ofproto);
    const struct flow *flow = &ctx->xin->flow;

    if (!lc || lazyctrl_dpif_is_plain(lc)
        || flow->packet_type != htonl(PT_ETH)) {
        return false;
    }

    const struct xport *tunnel = get_ofp_port(ctx->xbridge, lc->tunnel_port);
    struct lazyctrl_hop hop = {
        .ctx = ctx,
        .lc = lc,
        .xvlan = *xvlan,
        .alone = tunnel && tunnel->config & OFPUTIL_PC_NO_FWD,
        .outer_tag = (flow->vlans[0].tci & htons(VLAN_CFI)
                      && in_xbundle->vlan_mode != PORT_VLAN_DOT1Q_TUNNEL),
        .in_xbundle = in_xbundle,
        .in_port = lazyctrl_bundle_port(in_xbundle),
    };

    ctx->wc->masks.vlans[1].tci |= htons(VLAN_CFI);
    hop.inner_tag = (flow->vlans[hop.outer_tag].tci & htons(VLAN_CFI)
                     || eth_type_vlan(flow->dl_type));
    if (hop.inner_tag) {
        ctx->wc->masks.vlans[0].tci = OVS_BE16_MAX;
        ctx->wc->masks.vlans[1].tci = OVS_BE16_MAX;
    }

    ovs_rwlock_rdlock(&lc->rwlock);
    hop.tenant = lc->config.tenants[xvlan->v[0].vid];
    ovs_rwlock_unlock(&lc->rwlock);

    if (hop.tenant == LAZYCTRL_NO_TENANT) {
        LAZYCTRL_REPORT(ctx, "VLAN %"PRIu16" has no tenant, switching locally",
                        xvlan->v[0].vid);
        return false;
    }
    LAZYCTRL_REPORT(ctx, "VLAN %"PRIu16" is tenant %"PRIu32,
                    xvlan->v[0].vid, hop.tenant);
    lazyctrl_from_port(&hop);
    return true;
}

/* From the tunnel. */

static bool
lazyctrl_is_injected(struct xlate_ctx *ctx)
{
    ctx->wc->masks.tunnel.flags |= LAZYCTRL_TNL_F_INJECTED;
    return ctx->xin->flow.tunnel.flags & LAZYCTRL_TNL_F_INJECTED;
}

/* The hook ahead of the flow table.  Returns true if it has disposed of a
 * frame from the tunnel, such as one from an address that is not known to be a
 * switch of the fabric. */
static bool
xlate_lazyctrl_ingress(struct xlate_ctx *ctx, const struct xport *in_port)
{
    struct lazyctrl_dpif *lc = lazyctrl_dpif_get(ctx->xbridge->ofproto);
    const struct flow *flow = &ctx->xin->flow;

    if (!lc || !in_port || in_port->ofp_port != lc->tunnel_port
        || !flow_tnl_dst_is_set(&flow->tunnel) || lazyctrl_is_injected(ctx)) {
        return false;
    }

    /* The kernel's tunnels drop a congested frame that is not ECN-capable, so
     * this is a malformed one whose ECN only the kernel has read.  A datapath
     * flow that dropped it would take good frames with it. */
    if (!netdev_lazyctrl_is(lc->tunnel) && is_ip_any(flow)
        && IP_ECN_is_ce(flow->tunnel.ip_tos)
        && (flow->nw_tos & IP_ECN_MASK) == IP_ECN_NOT_ECT) {
        LAZYCTRL_REPORT(ctx, "congested but not ECN-capable, dropping");
        ctx->xout->slow |= SLOW_ACTION;
        return true;
    }

    struct in6_addr remote = flow_tnl_src(&flow->tunnel);
    struct lazyctrl_hop hop = {
        .ctx = ctx,
        .tenant = MIN(ntohll(flow->tunnel.tun_id), UINT32_MAX),
        .in_port = OFPP_NONE,
    };

    if (lazyctrl_envelope_matches(flow, ctx->wc)) {
        LAZYCTRL_REPORT(ctx, "a probe, or a frame on a detour");
        lazyctrl_punt(&hop, LAZYCTRL_FRAME_ENVELOPE, &remote);
        return true;
    }

    ovs_rwlock_rdlock(&lc->rwlock);
    bool known = lazyctrl_fib_find_peer(&lc->fib, &remote);
    ovs_rwlock_unlock(&lc->rwlock);

    if (known) {
        lazyctrl_account(ctx, (struct lazyctrl_use) { .from = remote });
    } else {
        LAZYCTRL_REPORT(ctx, "%s is not known as a switch of the fabric, "
                        "dropping unless the controller vouches for it",
                        lazyctrl_addr_name(&remote).s);
        lazyctrl_punt(&hop, LAZYCTRL_FRAME_STRANGER, &remote);
    }
    return !known;
}

/* A frame from the tunnel goes to local ports, and never back. */
static void
lazyctrl_from_tunnel(const struct lazyctrl_hop *hop)
{
    struct xlate_ctx *ctx = hop->ctx;
    const struct flow *flow = &ctx->xin->flow;
    struct lazyctrl_key dst = { hop->tenant, flow->dl_dst };
    bool multicast = eth_addr_is_multicast(dst.mac);
    bool flooded = lazyctrl_is_injected(ctx);
    struct lazyctrl_neigh neigh = { .announces = false };
    const struct lazyctrl_fib *fib = &hop->lc->fib;

    if (!flooded && !hop->inner_tag) {
        lazyctrl_neigh_from_flow(flow, ctx->wc, &neigh);
    }

    ovs_rwlock_rdlock(&hop->lc->rwlock);
    const struct lazyctrl_host *host
        = (multicast ? lazyctrl_fib_find_owner(fib, dst.tenant, &neigh.target)
           : lazyctrl_fib_find_host(fib, &dst));
    ofp_port_t port = host ? host->port : OFPP_NONE;
    ovs_rwlock_unlock(&hop->lc->rwlock);

    if (port != OFPP_NONE) {
        if (!multicast && ipv6_addr_is_set(&neigh.sender)) {
            lazyctrl_punt(hop, LAZYCTRL_FRAME_ANSWER, NULL);
        }
        lazyctrl_output_port(hop, port);
    } else if (multicast || flooded) {
        lazyctrl_flood_ports(hop);
    } else {
        struct in6_addr remote = flow_tnl_src(&flow->tunnel);

        LAZYCTRL_REPORT(ctx, "not in the L-FIB, dropping and telling %s",
                        lazyctrl_addr_name(&remote).s);
        lazyctrl_punt(hop, LAZYCTRL_FRAME_MISS, &remote);
    }
}

/* Marks as done the mirrors that saw the frame come in. */
static void
lazyctrl_skip_input_mirrors(const struct lazyctrl_hop *hop)
{
    const struct xbridge *xbridge = hop->ctx->xbridge;
    mirror_mask_t mirrors = xbundle_mirror_src(
        xbridge, CONST_CAST(struct xbundle *, hop->in_xbundle));

    for (; mirrors; mirrors = zero_rightmost_1bit(mirrors)) {
        const unsigned long *vlans;
        mirror_mask_t duplicates;
        struct ofbundle *out;
        int snaplen, out_vlan;

        if (mirror_get(xbridge->mbridge, raw_ctz(mirrors), &vlans, &duplicates,
                       &out, &snaplen, &out_vlan)
            && (!vlans || bitmap_is_set(vlans, hop->xvlan.v[0].vid))) {
            hop->ctx->mirrors |= duplicates;
        }
    }
}

/* Delivers a frame that the protocol modules hand back.  It has been through
 * the flow table and the mirrors of its input port already. */
static void
lazyctrl_from_modules(struct lazyctrl_hop *hop)
{
    struct flow *flow = &hop->ctx->xin->flow;
    ofp_port_t out_port = u16_to_ofp(flow->regs[LAZYCTRL_REG_OUT_PORT]);

    flow->in_port.ofp_port = u16_to_ofp(flow->regs[LAZYCTRL_REG_IN_PORT]);
    hop->xvlan.v[0].pcp = flow->regs[LAZYCTRL_REG_PCP];
    hop->in_xbundle = lookup_input_bundle__(hop->ctx->xbridge,
                                            flow->in_port.ofp_port, NULL);
    if (hop->in_xbundle && hop->in_xbundle != &ofpp_none_bundle) {
        lazyctrl_skip_input_mirrors(hop);
    }
    if (out_port == OFPP_NONE) {
        lazyctrl_flood_ports(hop);
    } else {
        lazyctrl_output_port(hop, out_port);
    }
    flow->in_port.ofp_port = OFPP_NONE;
}

/* The hook at the start of NORMAL, for frames whose tenant is their tunnel ID.
 * Returns false for any other frame. */
static bool
xlate_lazyctrl_from_tunnel(struct xlate_ctx *ctx)
{
    struct lazyctrl_dpif *lc = lazyctrl_dpif_get(ctx->xbridge->ofproto);
    const struct flow *flow = &ctx->xin->flow;
    bool from_modules = (flow->in_port.ofp_port == OFPP_NONE
                         && flow->tunnel.flags & LAZYCTRL_TNL_F_INJECTED);

    if (!lc || (flow->in_port.ofp_port != lc->tunnel_port && !from_modules)) {
        return false;
    }

    struct lazyctrl_hop hop = {
        .ctx = ctx,
        .lc = lc,
        .tenant = MIN(ntohll(flow->tunnel.tun_id), UINT32_MAX),
        .inner_tag = (flow->vlans[0].tci & htons(VLAN_CFI)
                      || eth_type_vlan(flow->dl_type)),
        .in_port = OFPP_NONE,
    };

    ovs_rwlock_rdlock(&lc->rwlock);
    int vlan = lazyctrl_dpif_tenant_vlan(lc, hop.tenant);
    ovs_rwlock_unlock(&lc->rwlock);

    ctx->wc->masks.vlans[0].tci = OVS_BE16_MAX;
    ctx->wc->masks.vlans[1].tci |= htons(VLAN_CFI);
    xvlan_extract(flow, &hop.xvlan);
    xvlan_push_uninit(&hop.xvlan);
    hop.xvlan.v[0].tpid = ETH_TYPE_VLAN_8021Q;
    hop.xvlan.v[0].vid = vlan;

    if (flow->packet_type != htonl(PT_ETH) || flow->vlans[1].tci) {
        LAZYCTRL_REPORT(ctx, "not Ethernet, or too many tags, dropping");
    } else if (!ctx->xbridge->forward_bpdu
               && eth_addr_is_reserved(flow->dl_dst)) {
        LAZYCTRL_REPORT(ctx, "reserved destination MAC, dropping");
    } else if (vlan < 0) {
        struct in6_addr remote = flow_tnl_src(&flow->tunnel);

        LAZYCTRL_REPORT(ctx, "tenant %"PRIu32" has no VLAN here, dropping",
                        hop.tenant);
        if (!from_modules && !lazyctrl_is_injected(ctx)) {
            lazyctrl_punt(&hop, LAZYCTRL_FRAME_MISS, &remote);
        }
    } else if (from_modules) {
        lazyctrl_from_modules(&hop);
    } else {
        LAZYCTRL_REPORT(ctx, "from the tunnel, tenant %"PRIu32" is VLAN %d",
                        hop.tenant, vlan);
        lazyctrl_from_tunnel(&hop);
    }
    return true;
}

/* What the kernel fast path must keep away from. */

/* Returns why translation does more with 'xport''s frames than forward them,
 * or NULL if it does not. */
static const char *
lazyctrl_why_diverted(const struct xport *xport)
{
    const struct xbridge *xbridge = xport->xbridge;
    struct xbundle *xbundle = xport->xbundle;

    return (xport->config & (OFPUTIL_PC_PORT_DOWN | OFPUTIL_PC_NO_RECV
                             | OFPUTIL_PC_NO_FWD) ? "down or not forwarding"
            : xbundle->bond || xbundle->lacp ? "bond or LACP"
            : xbundle->protected ? "protected"
            : xbundle->vlan_mode == PORT_VLAN_DOT1Q_TUNNEL ? "QinQ"
            : xbundle->use_priority_tags ? "priority tags"
            : (xbundle_mirror_src(xbridge, xbundle)
               || xbundle_mirror_dst(xbridge, xbundle)
               || xbundle_mirror_out(xbridge, xbundle)) ? "mirrored"
            : (!xport_stp_forward_state(xport)
               || !xport_rstp_forward_state(xport)) ? "blocked by STP"
            : xport->cfm || xport->bfd ? "CFM or BFD"
            : xport->lldp && lldp_is_enabled(xport->lldp) ? "LLDP"
            : count_skb_priorities(xport) ? "QoS sets DSCP"
            : NULL);
}

/* Calls 'cb' for each port in a bundle of 'ofproto'.  Returns why translation
 * must see every frame on the bridge, or NULL if it need not. */
const char *
lazyctrl_xlate_dump_ports(struct ofproto_dpif *ofproto,
                          void (*cb)(const struct lazyctrl_port_view *,
                                     struct netdev *, void *aux),
                          void *aux)
{
    const struct xbridge *xbridge
        = xbridge_lookup(ovsrcu_get(struct xlate_cfg *, &xcfgp), ofproto);
    const struct xbundle *xbundle;

    if (!xbridge) {
        return "bridge is not ready";
    }

    LIST_FOR_EACH (xbundle, list_node, &xbridge->xbundles) {
        struct lazyctrl_port_view view = {
            .bundle_port = lazyctrl_bundle_port(xbundle),
            .vlan_mode = xbundle->vlan_mode,
            .vlan = xbundle->vlan,
            .trunks = xbundle->trunks,
            .floodable = xbundle->floodable,
        };
        const struct xport *xport;

        LIST_FOR_EACH (xport, bundle_node, &xbundle->xports) {
            view.link_up |= (!(xport->state & OFPUTIL_PS_LINK_DOWN)
                             && xport_stp_forward_state(xport)
                             && xport_rstp_forward_state(xport));
        }
        LIST_FOR_EACH (xport, bundle_node, &xbundle->xports) {
            view.ofp_port = xport->ofp_port;
            view.diverted = lazyctrl_why_diverted(xport);
            cb(&view, xport->netdev, aux);
        }
    }

    /* IPFIX for single flows is an action, which diverts its own frames. */
    return (xbridge->sflow ? "sFlow"
            : xbridge->ipfix
              && dpif_ipfix_get_bridge_exporter_probability(xbridge->ipfix)
            ? "IPFIX"
            : xbridge->netflow ? "NetFlow"
            : NULL);
}

#endif /* lazyctrl-xlate.h */
