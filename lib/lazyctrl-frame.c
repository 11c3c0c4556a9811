/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-frame.h"

#include <sys/types.h>
#include <netinet/in.h>
#include <netinet/icmp6.h>
#include <netinet/ip6.h>
#include <netinet/ip_icmp.h>

#include "csum.h"
#include "dp-packet.h"
#include "flow.h"
#include "lazyctrl-cookie.h"
#include "openvswitch/dynamic-string.h"

#define IPV4_MIN_REASSEMBLY 576

/* Appends 'cookie' to 's', as part of a "userspace" datapath action. */
void
lazyctrl_cookie_format(const struct lazyctrl_cookie *cookie, struct ds *s)
{
    static const char *const names[] = {
        [LAZYCTRL_FRAME_LEARN] = "learn",
        [LAZYCTRL_FRAME_UNKNOWN] = "ask",
        [LAZYCTRL_FRAME_FLOOD] = "flood",
        [LAZYCTRL_FRAME_SOLICIT] = "solicit",
        [LAZYCTRL_FRAME_TOO_BIG] = "too_big",
        [LAZYCTRL_FRAME_DETOUR] = "detour",
        [LAZYCTRL_FRAME_ANSWER] = "answer",
        [LAZYCTRL_FRAME_MISS] = "miss",
        [LAZYCTRL_FRAME_ENVELOPE] = "envelope",
        [LAZYCTRL_FRAME_STRANGER] = "stranger",
    };

    ds_put_format(s, ",lazyctrl(%s,tenant=%"PRIu32,
                  cookie->kind < ARRAY_SIZE(names) ? names[cookie->kind] : "?",
                  cookie->tenant);
    if (ipv6_addr_is_set(&cookie->remote)) {
        ds_put_cstr(s, ",remote=");
        ipv6_format_mapped(&cookie->remote, s);
    }
    ds_put_char(s, ')');
}

static struct lazyctrl_key
frame_key(const struct lazyctrl_frame *frame, size_t offset)
{
    struct lazyctrl_key key = { .tenant = frame->tenant };

    memcpy(&key.mac, (const uint8_t *) frame->data + offset, sizeof key.mac);
    return key;
}

struct lazyctrl_key
lazyctrl_frame_src(const struct lazyctrl_frame *frame)
{
    return frame_key(frame, offsetof(struct eth_header, eth_src));
}

struct lazyctrl_key
lazyctrl_frame_dst(const struct lazyctrl_frame *frame)
{
    return frame_key(frame, offsetof(struct eth_header, eth_dst));
}

/* Fills in 'neigh' from 'flow', and unwildcards in 'wc', if it is nonnull, the
 * fields that this depends on, apart from the Ethernet header.
 *
 * neigh_parse() in datapath/lazyctrl-parse.h must agree with this. */
void
lazyctrl_neigh_from_flow(const struct flow *flow, struct flow_wildcards *wc,
                         struct lazyctrl_neigh *neigh)
{
    memset(neigh, 0, sizeof *neigh);

    if (flow->dl_type == htons(ETH_TYPE_RARP)) {
        neigh->announces = true;
    } else if (flow->dl_type == htons(ETH_TYPE_ARP)) {
        if (wc) {
            WC_MASK_FIELD(wc, nw_proto);
            WC_MASK_FIELD(wc, nw_src);
            WC_MASK_FIELD(wc, nw_dst);
        }
        if (flow->nw_src) {
            neigh->sender = in6_addr_mapped_ipv4(flow->nw_src);
            neigh->announces = flow->nw_src == flow->nw_dst;
            if (!neigh->announces && flow->nw_proto == ARP_OP_REQUEST
                && eth_addr_is_broadcast(flow->dl_dst)) {
                neigh->target = in6_addr_mapped_ipv4(flow->nw_dst);
            }
        } else if (flow->nw_proto == ARP_OP_REQUEST && flow->nw_dst) {
            neigh->wanted = in6_addr_mapped_ipv4(flow->nw_dst);
        }
    } else if (is_nd(flow, wc)) {
        if (wc) {
            WC_MASK_FIELD(wc, ipv6_src);
            WC_MASK_FIELD(wc, nd_target);
        }
        if (flow->tp_src == htons(ND_NEIGHBOR_ADVERT)) {
            neigh->sender = flow->nd_target;
            neigh->announces = eth_addr_is_multicast(flow->dl_dst);
        } else if (!ipv6_addr_is_set(&flow->ipv6_src)) {
            neigh->wanted = flow->nd_target;
        } else {
            neigh->sender = flow->ipv6_src;
            if (flow->dl_dst.be16[0] == htons(0x3333)) {
                neigh->target = flow->nd_target;
            }
        }
    }
}

/* Makes 'packet' refer to 'frame''s data, and parses it into 'flow'. */
static void
parse_frame(const struct lazyctrl_frame *frame, struct dp_packet *packet,
            struct flow *flow)
{
    dp_packet_use_const(packet, frame->data, frame->len);
    flow_extract(packet, flow);
}

/* A frame with a VLAN tag of the tenant's own is in a network that we know
 * nothing about, and so means nothing. */
void
lazyctrl_neigh_from_frame(const struct lazyctrl_frame *frame,
                          struct lazyctrl_neigh *neigh)
{
    struct dp_packet packet;
    struct flow flow;

    parse_frame(frame, &packet, &flow);
    if (flow.vlans[0].tci) {
        memset(neigh, 0, sizeof *neigh);
    } else {
        lazyctrl_neigh_from_flow(&flow, NULL, neigh);
    }
}

static void
put_frag_needed(struct dp_packet *reply, const struct flow *flow,
                const void *quote, size_t quote_len, unsigned int mtu)
{
    struct ip_header ip = {
        .ip_ihl_ver = IP_IHL_VER(5, IP_VERSION),
        .ip_ttl = 64,
        .ip_proto = IPPROTO_ICMP,
    };
    struct icmp_header icmp = {
        .icmp_type = ICMP4_DST_UNREACH,
        .icmp_code = ICMP_FRAG_NEEDED,
        .icmp_fields.frag.mtu = htons(mtu),
    };

    quote_len = MIN(quote_len, IPV4_MIN_REASSEMBLY - sizeof ip - sizeof icmp);
    ip.ip_tot_len = htons(sizeof ip + sizeof icmp + quote_len);
    put_16aligned_be32(&ip.ip_src, flow->nw_dst);
    put_16aligned_be32(&ip.ip_dst, flow->nw_src);
    ip.ip_csum = csum(&ip, sizeof ip);
    icmp.icmp_csum = csum_finish(
        csum_continue(csum_continue(0, &icmp, sizeof icmp), quote, quote_len));

    dp_packet_put(reply, &ip, sizeof ip);
    dp_packet_put(reply, &icmp, sizeof icmp);
    dp_packet_put(reply, quote, quote_len);
}

static void
put_packet_too_big(struct dp_packet *reply, const struct flow *flow,
                   const void *quote, size_t quote_len, unsigned int mtu)
{
    struct ovs_16aligned_ip6_hdr ip = {
        .ip6_nxt = IPPROTO_ICMPV6,
        .ip6_hlim = 64,
    };
    struct icmp6_data_header icmp = {
        .icmp6_base.icmp6_type = ICMP6_PACKET_TOO_BIG,
    };

    quote_len = MIN(quote_len,
                    LAZYCTRL_IPV6_MIN_MTU - sizeof ip - sizeof icmp);
    put_16aligned_be32(&ip.ip6_flow, htonl(6 << 28));
    ip.ip6_plen = htons(sizeof icmp + quote_len);
    memcpy(&ip.ip6_src, &flow->ipv6_dst, sizeof ip.ip6_src);
    memcpy(&ip.ip6_dst, &flow->ipv6_src, sizeof ip.ip6_dst);
    put_16aligned_be32(icmp.icmp6_data.be32, htonl(mtu));

    uint32_t sum = packet_csum_pseudoheader6(&ip);
    sum = csum_continue(sum, &icmp, sizeof icmp);
    icmp.icmp6_base.icmp6_cksum = csum_finish(csum_continue(sum, quote,
                                                            quote_len));

    dp_packet_put(reply, &ip, sizeof ip);
    dp_packet_put(reply, &icmp, sizeof icmp);
    dp_packet_put(reply, quote, quote_len);
}

/* 'frame' has more than 'mtu' bytes after its Ethernet header.  If its sender
 * can be told to send less, returns true and appends to 'reply' an ICMP error
 * that seems to come from the frame's destination.  Otherwise returns false,
 * and the underlay will have to fragment it. */
bool
lazyctrl_frame_too_big(const struct lazyctrl_frame *frame, unsigned int mtu,
                       struct dp_packet *reply)
{
    struct dp_packet packet;
    struct flow flow;

    parse_frame(frame, &packet, &flow);

    const void *l3 = dp_packet_l3(&packet);
    if (!l3 || !flow.nw_ttl || eth_addr_is_multicast(flow.dl_dst)) {
        return false;
    }

    /* Any tags of the tenant's own count against the MTU. */
    size_t l2_len = packet.l3_ofs;
    int ip_mtu = (int) mtu - (int) (l2_len - ETH_HEADER_LEN);
    const struct ip_header *ip = l3;
    bool ipv4 = (flow.dl_type == htons(ETH_TYPE_IP) && ip_mtu >= 68
                 && ip->ip_frag_off & htons(IP_DONT_FRAGMENT));
    bool ipv6 = (flow.dl_type == htons(ETH_TYPE_IPV6)
                 && ip_mtu >= LAZYCTRL_IPV6_MIN_MTU);
    if (!ipv4 && !ipv6) {
        return false;
    }

    struct eth_header *eth = dp_packet_put(reply, frame->data, l2_len);
    eth->eth_dst = flow.dl_src;
    eth->eth_src = flow.dl_dst;
    (ipv4 ? put_frag_needed : put_packet_too_big)(reply, &flow, l3,
                                                  frame->len - l2_len, ip_mtu);
    return true;
}
