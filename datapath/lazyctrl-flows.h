/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_FLOWS_H
#define LAZYCTRL_FLOWS_H 1

/* "The OpenFlow table comes first": a search of a summary of table 0, one hash
 * look-up per distinct mask, that tells whether a frame would reach NORMAL
 * untouched.  A table with no rules, or just a catch-all, has no masks. */

#include "lazyctrl-parse.h"

#define IP_FRAGMENT_BITS 0x3fff
#define IP_OFFSET_BITS 0x1fff
#define IPV6_OFFSET_BITS 0xfff8
#define IPV6_MORE_FRAGMENTS 1

/* RFC 8200 recommends an order in which a packet has at most this many. */
#define IPV6_MAX_EXTENSIONS 6

/* Fills in the ports.  'len' is what the IP header says follows it.  Returns
 * false if Open vSwitch might read the header differently. */
LAZYCTRL_INLINE bool
match_set_l4(struct lazyctrl_k_match *match, const union l4_header *l4,
             __u32 len, __u8 icmp)
{
    __u8 proto = match->ip_proto;

    if (proto == icmp) {
        match->tp_src = bpf_htons(l4->icmp.type);
        match->tp_dst = bpf_htons(l4->icmp.code);
        return len >= 8;
    } else if (proto == IPPROTO_TCP || proto == IPPROTO_UDP
               || proto == IPPROTO_SCTP) {
        __u32 tcp_len = (l4->ports.tcp_offset >> 4) * 4;

        match->tp_src = l4->ports.src;
        match->tp_dst = l4->ports.dst;
        return (proto == IPPROTO_TCP ? tcp_len >= 20 && len >= tcp_len
                : len >= (proto == IPPROTO_UDP ? 8 : 12));
    }
    return true;
}

/* Like match_set_l4(), for a header that is not where 'frame' has room for it,
 * but at 'offset' in 'skb'. */
LAZYCTRL_INLINE bool
match_load_l4(struct lazyctrl_k_match *match, struct __sk_buff *skb,
              __u32 offset, __u32 len, __u8 icmp)
{
    union l4_header l4 = { 0 };

    /* match_set_l4() refuses a header that is too short to load. */
    if (len >= sizeof l4) {
        bpf_skb_load_bytes(skb, offset, &l4, sizeof l4);
    } else if (len >= 2 * sizeof(__be16)) {
        bpf_skb_load_bytes(skb, offset, &l4, 2 * sizeof(__be16));
    }
    return match_set_l4(match, &l4, len, icmp);
}

/* Fills in what follows the fixed IPv6 header: 'len' bytes at 'offset' in
 * 'skb', which start with an extension.  Returns nonzero if successful. */
__noinline int
match_set_extensions(struct lazyctrl_k_match *match, struct __sk_buff *skb,
                     __u32 offset, __u32 len)
{
    for (int i = 0; match && i < IPV6_MAX_EXTENSIONS; i++) {
        __u8 type = match->ip_proto;
        struct {
            __u8 next;
            __u8 len;
            __be16 fragment;
        } ext;

        if (bpf_skb_load_bytes(skb, offset, &ext, sizeof ext)) {
            return false;
        }

        __u32 size = (type == IPPROTO_FRAGMENT ? 8
                      : type == IPPROTO_AH ? (ext.len + 2) * 4
                      : (ext.len + 1) * 8);
        if (size > len) {
            return false;
        } else if (type == IPPROTO_FRAGMENT) {
            /* The datapaths disagree on the fragments that this refuses. */
            if (ext.fragment & bpf_htons(IPV6_OFFSET_BITS)) {
                match->ip_frag = LAZYCTRL_K_FRAG_ANY | LAZYCTRL_K_FRAG_LATER;
                return !ipv6_is_extension(ext.next);
            } else if (!(ext.fragment & bpf_htons(IPV6_MORE_FRAGMENTS))) {
                return false;
            }
            match->ip_frag = LAZYCTRL_K_FRAG_ANY;
        }
        offset += size;
        len -= size;
        match->ip_proto = ext.next;
        if (!ipv6_is_extension(ext.next)) {
            return match_load_l4(match, skb, offset, len, IPPROTO_ICMPV6);
        }
    }
    return false;
}

/* Returns true if 'frame' holds an IP packet of 'len' bytes, and no more than
 * padding after it. */
LAZYCTRL_INLINE bool
frame_holds(const struct frame *frame, __u32 len)
{
    return ETH_HLEN + len <= frame->len && frame->len - ETH_HLEN - len < 256;
}

/* Fills in the packet fields of 'match' from 'frame', which ends where 'skb'
 * does.  Returns false for a malformed frame, which only the full classifier
 * can judge. */
LAZYCTRL_INLINE bool
match_set_frame(struct lazyctrl_k_match *match, struct __sk_buff *skb,
                const struct frame *frame)
{
    __u32 l3_offset = skb->len - frame->len + ETH_HLEN;

    match->vlan_tci = bpf_htons(frame->vlan_tci);
    match->eth_type = frame->type;
    mac_copy(match->eth_dst, frame->dst);
    mac_copy(match->eth_src, frame->src);
    match->ip_tos = frame_tos(frame);

    if (FRAME_IS(frame, IP)) {
        const struct iphdr *ip = &frame->v4.ip;
        __u32 len = bpf_ntohs(ip->tot_len);
        __u32 header_len = ip->ihl * 4;

        addr_set_ipv4(&match->ip_src, ip->saddr);
        addr_set_ipv4(&match->ip_dst, ip->daddr);
        match->ip_proto = ip->protocol;
        if (header_len < sizeof *ip || len < header_len
            || !frame_holds(frame, len)) {
            return false;
        } else if (ip->frag_off & bpf_htons(IP_OFFSET_BITS)) {
            match->ip_frag = LAZYCTRL_K_FRAG_ANY | LAZYCTRL_K_FRAG_LATER;
            return true;
        } else if (ip->frag_off & bpf_htons(IP_FRAGMENT_BITS)) {
            match->ip_frag = LAZYCTRL_K_FRAG_ANY;
        }
        len -= header_len;
        return (header_len == sizeof *ip
                ? match_set_l4(match, &frame->v4.l4, len, IPPROTO_ICMP)
                : match_load_l4(match, skb, l3_offset + header_len, len,
                                IPPROTO_ICMP));
    } else if (FRAME_IS(frame, IPV6)) {
        const struct ipv6hdr *ip = &frame->v6.ip;
        __u32 len = bpf_ntohs(ip->payload_len);

        addr_set_ipv6(&match->ip_src, &ip->saddr);
        addr_set_ipv6(&match->ip_dst, &ip->daddr);
        match->ip_proto = ip->nexthdr;
        return (frame_holds(frame, sizeof *ip + len)
                && (ipv6_is_extension(ip->nexthdr)
                    ? match_set_extensions(match, skb, l3_offset + sizeof *ip,
                                           len)
                    : match_set_l4(match, &frame->v6.l4, len,
                                   IPPROTO_ICMPV6)));
    } else if (FRAME_IS(frame, ARP)) {
        addr_set_ipv4(&match->ip_src, arp_spa(frame));
        addr_set_ipv4(&match->ip_dst, frame->arp.tpa);
        match->ip_proto = bpf_ntohs(frame->arp.op);
        return frame_is_arp(frame) && bpf_ntohs(frame->arp.op) < 256;
    }
    return true;
}

/* Global, so that the verifier checks the loop once, apart from its callers.
 */
__noinline int
flows_search(struct __sk_buff *skb, const struct frame *frame, __u32 ofport,
             __u32 tenant, __u32 version)
{
    struct lazyctrl_k_match match = { .ofport = ofport, .tenant = tenant };
    struct lazyctrl_k_flow best = { 0, LAZYCTRL_K_FLOW_DIVERT };
    __u32 n_masks = (version & 0xff) >> 1;

    if (!frame || !match_set_frame(&match, skb, frame)
        || (match.ip_frag && version & LAZYCTRL_K_FRAG_DROP)) {
        return LAZYCTRL_K_FLOW_DIVERT;
    } else if (match.ip_frag && !(version & LAZYCTRL_K_FRAG_PORTS)) {
        match.tp_src = match.tp_dst = 0;
    }

    for (__u32 i = 0; i < n_masks && i < LAZYCTRL_K_MASKS; i++) {
        const struct lazyctrl_k_mask *mask = array_get(&masks,
                                                       2 * i + (version & 1));
        const struct lazyctrl_k_flow *flow;
        struct lazyctrl_k_match key;

        if (!mask) {
            return LAZYCTRL_K_FLOW_DIVERT;
        } else if (!i) {
            best = mask->otherwise;
        }

#pragma unroll
        for (__u32 j = 0; j < sizeof key / sizeof(__u64); j++) {
            ((__u64 *) &key)[j] = (((const __u64 *) &match)[j]
                                   & ((const __u64 *) &mask->mask)[j]);
        }
        key.selector = mask->mask.selector;

        flow = bpf_map_lookup_elem(&flows, &key);
        if (flow && flow->priority > best.priority) {
            best = *flow;
        }
    }
    return best.index;
}

/* Returns the element of "flow_stats" that counts 'frame' if it is forwarded,
 * or NULL if it must not be. */
LAZYCTRL_INLINE struct lazyctrl_k_stats *
flows_lookup(struct __sk_buff *skb, const struct lazyctrl_k_config *cfg,
             const struct frame *frame, __u32 ofport, __u32 tunnel_id)
{
    __u32 version = READ_ONCE(cfg->flow_version);
    __u32 index;

    if (version & 0xfe) {
        index = flows_search(skb, frame, ofport, tunnel_id, version);
    } else {
        const struct lazyctrl_k_mask *mask = array_get(&masks, version & 1);

        index = mask ? mask->otherwise.index : LAZYCTRL_K_FLOW_DIVERT;
    }

    /* If the table was replaced meanwhile, we may have seen only part. */
    return (version == READ_ONCE(cfg->flow_version)
            ? array_get(&flow_stats, index) : NULL);
}

#endif /* lazyctrl-flows.h */
