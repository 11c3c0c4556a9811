/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_PARSE_H
#define LAZYCTRL_PARSE_H 1

/* Reading a tenant's frame.
 *
 * The start of the frame is copied to the stack once.  That costs less than
 * making it linear, and every later access has a fixed offset. */

#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <stdbool.h>
#include <bpf/bpf_endian.h>

#include "lazyctrl-maps.h"

#define ND_SOLICIT 135
#define ND_ADVERT 136

union l4_header {
    struct {
        __be16 src;
        __be16 dst;
        __u8 skip[8];
        __u8 tcp_offset;
    } ports;
    struct {
        __u8 type;
        __u8 code;
    } icmp;
};

struct frame {
    __u32 len;                  /* Of the whole frame. */
    __u32 new_flow;             /* 1 if it is to count as one, or 0. */
    __u16 vlan_tci;             /* With bit 0x1000 set, or 0 for no tag. */

    /* HEAD_LEN bytes, with zeros past the end of a short frame. */
    __u8 dst[ETH_ALEN];
    __u8 src[ETH_ALEN];
    __be16 type;
    union {
        struct {
            struct iphdr ip;
            union l4_header l4;
        } v4;
        struct {
            struct ipv6hdr ip;
            union {
                union l4_header l4;
                struct {
                    __u32 header[2];
                    struct lazyctrl_k_addr target;
                } nd;
            };
        } v6;
        struct {
            __be32 formats;
            __be16 lengths;
            __be16 op;
            __u8 sha[ETH_ALEN];
            __be16 spa[2];
            __u8 tha[ETH_ALEN];
            __be32 tpa;
        } arp;
    };
};

#define HEAD_LEN (ETH_HLEN + 64)
#define FRAME_IS(FRAME, TYPE) ((FRAME)->type == bpf_htons(ETH_P_##TYPE))

/* A few unicast addresses, all in 00:e0:2b:00/32, are for links' own use. */
LAZYCTRL_INLINE bool
mac_may_be_reserved(const __u8 *mac)
{
    const __be16 *words = (const __be16 *) mac;

    return words[0] == bpf_htons(0x00e0) && words[1] == bpf_htons(0x2b00);
}

LAZYCTRL_INLINE bool
ipv6_is_extension(__u8 next)
{
    return (next == IPPROTO_HOPOPTS || next == IPPROTO_ROUTING
            || next == IPPROTO_FRAGMENT || next == IPPROTO_AH
            || next == IPPROTO_DSTOPTS);
}

/* Returns false if Open vSwitch might read 'frame' differently.  It ignores
 * the whole of an IP header whose lengths are wrong.  Those of a 'gso' frame
 * are set when it is segmented. */
LAZYCTRL_INLINE bool
frame_is_plain(const struct frame *frame, bool gso)
{
    __u32 room = frame->len - ETH_HLEN;

    if (FRAME_IS(frame, IP)) {
        __u32 len = bpf_ntohs(frame->v4.ip.tot_len);
        __u32 header_len = frame->v4.ip.ihl * 4;

        return gso || (header_len >= sizeof frame->v4.ip && len >= header_len
                       && len <= room);
    } else if (FRAME_IS(frame, IPV6)) {
        const struct ipv6hdr *ip = &frame->v6.ip;
        __u32 len = bpf_ntohs(ip->payload_len);
        __u8 type = frame->v6.l4.icmp.type;

        if (gso || sizeof *ip + len > room) {
            return gso;
        } else if (ip->nexthdr == IPPROTO_ICMPV6) {
            return (len >= sizeof frame->v6.nd
                    || (type != ND_SOLICIT && type != ND_ADVERT));
        }

        /* ECN goes to the tunnel header only if every extension is whole. */
        return !(ip->flow_lbl[0] & 0x30) || !ipv6_is_extension(ip->nexthdr);
    }

    /* A length here could hide any type behind an LLC header.  The kernel
     * datapath drops a frame whose NSH header is wrong. */
    return (bpf_ntohs(frame->type) >= ETH_P_802_3_MIN && !FRAME_IS(frame, NSH)
            && !FRAME_IS(frame, 8021Q) && !FRAME_IS(frame, 8021AD));
}

/* Fills 'frame', which must be zeroed, from 'offset' in 'skb'.  Returns false
 * if only Open vSwitch can judge it. */
LAZYCTRL_INLINE bool
frame_load(struct frame *frame, struct __sk_buff *skb, __u32 offset)
{
    __u64 len = skb->len - offset;

    frame->len = len;
    if (len > HEAD_LEN) {
        len = HEAD_LEN;
    }
    barrier_var(len);
    return (len >= ETH_HLEN
            && !bpf_skb_load_bytes(skb, offset, frame->dst, len)
            && frame_is_plain(frame, skb->gso_size)
            && !mac_may_be_reserved(frame->dst));
}

LAZYCTRL_INLINE void
addr_set_ipv4(struct lazyctrl_k_addr *addr, __be32 ip)
{
    *addr = (struct lazyctrl_k_addr) { { 0, 0, bpf_htonl(0xffff), ip } };
}

LAZYCTRL_INLINE void
addr_set_ipv6(struct lazyctrl_k_addr *addr, const struct in6_addr *ip)
{
    *addr = *(const struct lazyctrl_k_addr *) ip;
}

LAZYCTRL_INLINE __u32
addr_diff(const struct lazyctrl_k_addr *a, const struct lazyctrl_k_addr *b)
{
    return ((a->words[0] ^ b->words[0]) | (a->words[1] ^ b->words[1])
            | (a->words[2] ^ b->words[2]) | (a->words[3] ^ b->words[3]));
}

LAZYCTRL_INLINE bool
addr_is_set(const struct lazyctrl_k_addr *a)
{
    return a->words[0] | a->words[1] | a->words[2] | a->words[3];
}

/* MAC addresses here are all aligned on 2 bytes. */
LAZYCTRL_INLINE void
mac_copy(__u8 *dst, const __u8 *src)
{
    __builtin_memcpy(__builtin_assume_aligned(dst, 2),
                     __builtin_assume_aligned(src, 2), ETH_ALEN);
}

LAZYCTRL_INLINE bool
mac_equals(const __u8 *a_, const __u8 *b_)
{
    const __u16 *a = (const __u16 *) a_, *b = (const __u16 *) b_;

    return !((a[0] ^ b[0]) | (a[1] ^ b[1]) | (a[2] ^ b[2]));
}

LAZYCTRL_INLINE bool
frame_is_arp(const struct frame *frame)
{
    return (FRAME_IS(frame, ARP) && frame->len >= ETH_HLEN + 28
            && frame->arp.formats == bpf_htonl(0x00010800)
            && frame->arp.lengths == bpf_htons(0x0604));
}

LAZYCTRL_INLINE __be32
arp_spa(const struct frame *frame)
{
    return bpf_htonl((__u32) bpf_ntohs(frame->arp.spa[0]) << 16
                     | bpf_ntohs(frame->arp.spa[1]));
}

/* What a frame means to address resolution.  This mirrors
 * lazyctrl_neigh_from_flow(). */
struct neigh {
    struct lazyctrl_k_addr sender;  /* The source's address, if it has one. */
    struct lazyctrl_k_addr target;  /* Set if its owner alone need hear. */
};

/* Returns false, leaving 'neigh' alone, if 'frame' is neither ARP nor ND. */
LAZYCTRL_INLINE bool
neigh_parse(struct neigh *neigh, const struct frame *frame)
{
    if (frame_is_arp(frame)) {
        const __u16 *dst = (const __u16 *) frame->dst;
        __be32 spa = arp_spa(frame);

        __builtin_memset(neigh, 0, sizeof *neigh);
        if (spa) {
            addr_set_ipv4(&neigh->sender, spa);
            if (frame->arp.op == bpf_htons(1) && spa != frame->arp.tpa
                && (dst[0] & dst[1] & dst[2]) == 0xffff) {
                addr_set_ipv4(&neigh->target, frame->arp.tpa);
            }
        }
        return true;
    }

    __u8 type = frame->v6.l4.icmp.type;
    if (!FRAME_IS(frame, IPV6) || frame->v6.ip.nexthdr != IPPROTO_ICMPV6
        || (type != ND_SOLICIT && type != ND_ADVERT)
        || frame->v6.l4.icmp.code || frame->len < HEAD_LEN) {
        return false;
    }

    __builtin_memset(neigh, 0, sizeof *neigh);
    if (type == ND_ADVERT) {
        neigh->sender = frame->v6.nd.target;
    } else {
        addr_set_ipv6(&neigh->sender, &frame->v6.ip.saddr);
        if (addr_is_set(&neigh->sender)
            && frame->dst[0] == 0x33 && frame->dst[1] == 0x33) {
            neigh->target = frame->v6.nd.target;
        }
    }
    return true;
}

/* Returns the length, less the Ethernet header, of the longest frame that
 * 'skb' will be on a wire, or a huge number if that is not known. */
LAZYCTRL_INLINE __u32
frame_wire_len(const struct frame *frame, const struct __sk_buff *skb)
{
    __u32 gso_size = skb->gso_size;
    __u32 l3_len, tcp_offset;
    __u8 proto;

    if (!gso_size) {
        return frame->len - ETH_HLEN;
    } else if (FRAME_IS(frame, IP) && frame->v4.ip.ihl == 5) {
        l3_len = sizeof frame->v4.ip;
        proto = frame->v4.ip.protocol;
        tcp_offset = frame->v4.l4.ports.tcp_offset;
    } else if (FRAME_IS(frame, IPV6)) {
        l3_len = sizeof frame->v6.ip;
        proto = frame->v6.ip.nexthdr;
        tcp_offset = frame->v6.l4.ports.tcp_offset;
    } else {
        return ~0u;
    }
    return (proto == IPPROTO_TCP ? l3_len + (tcp_offset >> 4) * 4 + gso_size
            : proto == IPPROTO_UDP ? l3_len + 8 + gso_size
            : ~0u);
}

/* Returns the protocol after the IP header, or 0 if 'frame' is not IP. */
LAZYCTRL_INLINE __u8
frame_proto(const struct frame *frame)
{
    return (FRAME_IS(frame, IP) ? frame->v4.ip.protocol
            : FRAME_IS(frame, IPV6) ? frame->v6.ip.nexthdr
            : 0);
}

LAZYCTRL_INLINE bool
frame_may_be_neigh(const struct frame *frame)
{
    return FRAME_IS(frame, ARP) || frame_proto(frame) == IPPROTO_ICMPV6;
}

/* Returns true if 'frame' is a single IP packet, with nothing after it. */
LAZYCTRL_INLINE bool
frame_is_one_packet(const struct frame *frame)
{
    __u32 len = frame->len - ETH_HLEN;

    return (FRAME_IS(frame, IP) ? bpf_ntohs(frame->v4.ip.tot_len) == len
            : (FRAME_IS(frame, IPV6)
               && (bpf_ntohs(frame->v6.ip.payload_len)
                   == len - sizeof frame->v6.ip)));
}

LAZYCTRL_INLINE __u8
frame_tos(const struct frame *frame)
{
    return (FRAME_IS(frame, IP) ? frame->v4.ip.tos
            : FRAME_IS(frame, IPV6)
            ? frame->v6.ip.priority << 4 | frame->v6.ip.flow_lbl[0] >> 4
            : 0);
}

#endif /* lazyctrl-parse.h */
