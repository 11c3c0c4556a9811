/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_TUNNEL_H
#define LAZYCTRL_TUNNEL_H 1

/* Adding and removing GRE and VXLAN headers, over IPv4 and IPv6. */

#include <linux/pkt_cls.h>
#include <linux/udp.h>

#include "lazyctrl-flows.h"

#define GRE_KEY_ETHERNET 0x20006558 /* Key present, Ethernet payload. */
#define VXLAN_VNI_VALID 0x08000000
#define IP_DONT_FRAGMENT 0x4000
#define OUTER_TTL 64
#define ECN_MASK 3
#define ECN_ECT1 1
#define ECN_ECT0 2
#define ECN_CE 3

union tunnel_header {
    struct {
        __be32 flags;
        __be32 key;
    } gre;
    struct {
        struct udphdr udp;
        __be32 flags;
        __be32 vni;
    } vxlan;
};

/* The headers ahead of a tenant's frame, with room for that frame's own
 * Ethernet header after them. */
struct outer {
    __u16 align;
    struct ethhdr eth;
    union {
        struct {
            struct iphdr ip;
            union tunnel_header tunnel;
        } v4;
        struct {
            struct ipv6hdr ip;
            union tunnel_header tunnel;
            __u8 inner[ETH_HLEN];
        } v6;
    };
};

/* Returns the length of the outer IP and tunnel headers. */
LAZYCTRL_INLINE __u32
outer_len(bool ipv6, bool vxlan)
{
    return ((ipv6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr))
            + (vxlan ? 16 : 8));
}

LAZYCTRL_INLINE __u16
ipv4_checksum(const struct iphdr *ip)
{
    const __u32 *words = (const __u32 *) ip;
    __u64 sum = (__u64) words[0] + words[1] + words[2] + words[3] + words[4];

    sum = (sum & 0xffff) + (sum >> 16);
    sum = (sum & 0xffff) + (sum >> 16);
    return ~(sum + (sum >> 16));
}

/* Sets the Ethernet type of 'skb', which has no VLAN tag, to 'type', both in
 * the frame and in skb->protocol.  Returns true if successful.
 *
 * The helpers that resize and route a frame go by skb->protocol, which a
 * program cannot write.  But popping a VLAN tag that lies in the frame sets it
 * from the frame, and the second of two tags is one that does. */
LAZYCTRL_INLINE bool
set_protocol(struct __sk_buff *skb, __be16 type)
{
    const __be16 tpid = bpf_htons(ETH_P_8021Q);

    return !(bpf_skb_store_bytes(skb, 2 * ETH_ALEN, &type, sizeof type, 0)
             || bpf_skb_vlan_push(skb, tpid, 0)
             || bpf_skb_vlan_push(skb, tpid, 0)
             || bpf_skb_vlan_pop(skb)
             || bpf_skb_vlan_pop(skb));
}

/* Writes the tunnel header for 'frame' at 'header', followed by the frame's
 * Ethernet header.  'len' is the length of all that follows the IP header. */
LAZYCTRL_INLINE void
put_tunnel_header(union tunnel_header *header, __be16 vxlan_port,
                  const struct frame *frame, __u32 tenant, __u32 len)
{
    __u8 *inner = (__u8 *) header;

    if (vxlan_port) {
        __u32 hash = lazyctrl_flow_hash(frame->dst, frame->len);

        header->vxlan.udp.source = bpf_htons(0xc000 | (hash & 0x3fff));
        header->vxlan.udp.dest = vxlan_port;
        header->vxlan.udp.len = bpf_htons(len);
        header->vxlan.flags = bpf_htonl(VXLAN_VNI_VALID);
        header->vxlan.vni = bpf_htonl(tenant << 8);
        __builtin_memcpy(__builtin_assume_aligned(inner + 16, 2),
                         __builtin_assume_aligned(frame->dst, 2), ETH_HLEN);
    } else {
        header->gre.flags = bpf_htonl(GRE_KEY_ETHERNET);
        header->gre.key = bpf_htonl(tenant);
        __builtin_memcpy(__builtin_assume_aligned(inner + 8, 2),
                         __builtin_assume_aligned(frame->dst, 2), ETH_HLEN);
    }
}

/* Encapsulates 'skb', whose start is in 'frame', for 'remote'.  Returns
 * TC_ACT_OK if successful, TC_ACT_UNSPEC if 'skb' is as it was, and
 * TC_ACT_SHOT if it is spoiled. */
__noinline int
tunnel_push(struct __sk_buff *skb, const struct frame *frame,
            const struct lazyctrl_k_addr *remote, __u32 tenant)
{
    const struct lazyctrl_k_config *cfg = array_get(&config, 0);
    if (!cfg || !frame || !remote) {
        return TC_ACT_UNSPEC;
    }

    __be16 vxlan_port = cfg->vxlan_port;
    bool ipv6 = cfg->ipv6;
    __u32 room = outer_len(ipv6, vxlan_port) + ETH_HLEN;
    __u64 flags = (BPF_F_ADJ_ROOM_FIXED_GSO
                   | BPF_F_ADJ_ROOM_ENCAP_L2_ETH
                   | BPF_F_ADJ_ROOM_ENCAP_L2(ETH_HLEN)
                   | (ipv6 ? BPF_F_ADJ_ROOM_ENCAP_L3_IPV6
                      : BPF_F_ADJ_ROOM_ENCAP_L3_IPV4)
                   | (vxlan_port ? BPF_F_ADJ_ROOM_ENCAP_L4_UDP
                      : BPF_F_ADJ_ROOM_ENCAP_L4_GRE));

    if (FRAME_IS(frame, IP) || FRAME_IS(frame, IPV6)) {
        if (bpf_skb_adjust_room(skb, room, BPF_ADJ_ROOM_MAC, flags)) {
            return TC_ACT_UNSPEC;   /* Such as a guest's own tunnel. */
        } else if (frame->vlan_tci && bpf_skb_vlan_pop(skb)) {
            return TC_ACT_SHOT;
        }
    } else if ((frame->vlan_tci && bpf_skb_vlan_pop(skb))
               || !set_protocol(skb, bpf_htons(ipv6 ? ETH_P_IPV6 : ETH_P_IP))
               || bpf_skb_adjust_room(skb, room, BPF_ADJ_ROOM_MAC, 0)) {
        return TC_ACT_SHOT;
    }

    /* The lengths in a GSO frame may overflow.  Segmentation sets them. */
    __u32 len = frame->len + (vxlan_port ? 16 : 8);
    __u8 ecn = frame_tos(frame) & ECN_MASK;
    struct outer outer = { 0 };

    ecn = ecn == ECN_CE ? ECN_ECT0 : ecn;
    if (ipv6) {
        struct ipv6hdr *ip = &outer.v6.ip;

        outer.eth.h_proto = bpf_htons(ETH_P_IPV6);
        *(__be32 *) ip = bpf_htonl(6 << 28 | ecn << 20);
        ip->payload_len = bpf_htons(len);
        ip->nexthdr = vxlan_port ? IPPROTO_UDP : IPPROTO_GRE;
        ip->hop_limit = OUTER_TTL;
        *(struct lazyctrl_k_addr *) &ip->saddr = cfg->local;
        *(struct lazyctrl_k_addr *) &ip->daddr = *remote;
        put_tunnel_header(&outer.v6.tunnel, vxlan_port, frame, tenant, len);
    } else {
        struct iphdr *ip = &outer.v4.ip;

        outer.eth.h_proto = bpf_htons(ETH_P_IP);
        *(__be32 *) ip = bpf_htonl(0x45 << 24 | ecn << 16
                                   | (__u16) (len + sizeof *ip));
        ip->frag_off = bpf_htons(IP_DONT_FRAGMENT);
        ip->ttl = OUTER_TTL;
        ip->protocol = vxlan_port ? IPPROTO_UDP : IPPROTO_GRE;
        ip->saddr = cfg->local.words[3];
        ip->daddr = remote->words[3];
        ip->check = ipv4_checksum(ip);
        put_tunnel_header(&outer.v4.tunnel, vxlan_port, frame, tenant, len);
    }

    /* A received frame's running checksum, if it has one, starts after the
     * Ethernet header. */
    if (skb->gso_size) {
        return (bpf_skb_store_bytes(skb, 0, &outer.eth, ETH_HLEN + room, 0)
                ? TC_ACT_SHOT : TC_ACT_OK);
    }
    return (bpf_skb_store_bytes(skb, 0, &outer.eth, ETH_HLEN, 0)
            || bpf_skb_store_bytes(skb, ETH_HLEN, &outer.v4, room,
                                   BPF_F_RECOMPUTE_CSUM)
            ? TC_ACT_SHOT : TC_ACT_OK);
}

/* Returns true if the checksum in 'udp', which follows the 'size' bytes of
 * 'addresses' in 'skb', needs no more attention: it is absent, or verified, or
 * the frame has never been on a wire and the inner checksum is the one that is
 * left to finish. */
LAZYCTRL_INLINE bool
udp_checksum_is_settled(struct __sk_buff *skb, const struct udphdr *udp,
                        void *addresses, __u32 size)
{
    if (!udp->check || skb->gso_size
        || bpf_csum_level(skb, BPF_CSUM_LEVEL_QUERY) >= 0) {
        return true;
    } else if (bpf_csum_update(skb, 0) >= 0) {
        return false;           /* The device gave only a running sum. */
    }

    /* This changes an unverified frame, and leaves an unfinished one alone. */
    bpf_csum_level(skb, BPF_CSUM_LEVEL_INC);
    if (bpf_csum_level(skb, BPF_CSUM_LEVEL_QUERY) >= 0) {
        bpf_csum_level(skb, BPF_CSUM_LEVEL_RESET);
        return false;
    }

    /* An unfinished checksum is the sum of the pseudo-header. */
    __u32 sum = bpf_csum_diff(NULL, 0, addresses, size,
                              bpf_htons(IPPROTO_UDP) + udp->len);
    return sum % 0xffff != udp->check % 0xffffu;
}

/* Returns the tenant in 'header', or -1 if it is not the plainest form of our
 * tunnel.  'len' is the length of all that follows the IP header, or 0 if it
 * is not known. */
LAZYCTRL_INLINE __s32
get_tunnel_header(const union tunnel_header *header, __be16 vxlan_port,
                  __u8 proto, __u32 len)
{
    if (vxlan_port) {
        return (proto == IPPROTO_UDP
                && header->vxlan.udp.dest == vxlan_port
                && (!len || header->vxlan.udp.len == bpf_htons(len))
                && header->vxlan.flags == bpf_htonl(VXLAN_VNI_VALID)
                && !(header->vxlan.vni & bpf_htonl(0xff))
                ? (__s32) (bpf_ntohl(header->vxlan.vni) >> 8) : -1);
    }
    return (proto == IPPROTO_GRE
            && header->gre.flags == bpf_htonl(GRE_KEY_ETHERNET)
            && !(header->gre.key & bpf_htonl(0xff000000))
            ? (__s32) bpf_ntohl(header->gre.key) : -1);
}

/* Returns true if the underlay has changed ECT(0) to ECT(1) in the outer
 * header of 'skb'.  Some datapaths pass that on to 'frame' and some do not. */
LAZYCTRL_INLINE bool
tunnel_is_remarked(struct __sk_buff *skb, const struct lazyctrl_k_config *cfg,
                   const struct frame *frame)
{
    __u8 byte;

    return ((frame_tos(frame) & ECN_MASK) == ECN_ECT0
            && (bpf_skb_load_bytes(skb, ETH_HLEN + 1, &byte, 1)
                || (byte >> (cfg->ipv6 ? 4 : 0) & ECN_MASK) == ECN_ECT1));
}

/* If 'skb' is a whole tunnel frame for this switch, with no congestion mark to
 * pass on, stores its sender in 'remote' and returns its tenant.  Otherwise
 * returns -1. */
__noinline int
tunnel_parse(struct __sk_buff *skb, struct lazyctrl_k_addr *remote)
{
    const struct lazyctrl_k_config *cfg = array_get(&config, 0);
    bool gso = skb->gso_size;
    struct outer outer;

    if (!cfg || !remote) {
        return -1;
    } else if (cfg->ipv6) {
        const struct ipv6hdr *ip = &outer.v6.ip;
        __u32 len = skb->len - ETH_HLEN - sizeof *ip;

        if (skb->protocol != bpf_htons(ETH_P_IPV6)
            || bpf_skb_load_bytes(skb, ETH_HLEN, &outer.v6,
                                  outer_len(true, true))
            || addr_diff((const struct lazyctrl_k_addr *) &ip->daddr,
                         &cfg->local)
            || ip->version != 6 || (ip->flow_lbl[0] >> 4 & ECN_MASK) == ECN_CE
            || (!gso && bpf_ntohs(ip->payload_len) != len)
            || (cfg->vxlan_port && ip->nexthdr == IPPROTO_UDP
                && !udp_checksum_is_settled(skb, &outer.v6.tunnel.vxlan.udp,
                                            &outer.v6.ip.saddr, 32))) {
            return -1;
        }
        addr_set_ipv6(remote, &ip->saddr);
        return get_tunnel_header(&outer.v6.tunnel, cfg->vxlan_port,
                                 ip->nexthdr, gso ? 0 : len);
    } else {
        const struct iphdr *ip = &outer.v4.ip;
        __u32 len = skb->len - ETH_HLEN;

        if (skb->protocol != bpf_htons(ETH_P_IP)
            || bpf_skb_load_bytes(skb, ETH_HLEN, &outer.v4, sizeof outer.v4)
            || ip->daddr != cfg->local.words[3]
            || *(const __u8 *) ip != 0x45 || (ip->tos & ECN_MASK) == ECN_CE
            || ip->frag_off & bpf_htons(IP_FRAGMENT_BITS) || ipv4_checksum(ip)
            || (!gso && bpf_ntohs(ip->tot_len) != len)
            || (cfg->vxlan_port && ip->protocol == IPPROTO_UDP
                && !udp_checksum_is_settled(skb, &outer.v4.tunnel.vxlan.udp,
                                            &outer.v4.ip.saddr, 8))) {
            return -1;
        }
        addr_set_ipv4(remote, ip->saddr);
        return get_tunnel_header(&outer.v4.tunnel, cfg->vxlan_port,
                                 ip->protocol, gso ? 0 : len - sizeof *ip);
    }
}

/* Strips the outer headers of 'skb', whose inner frame starts with 'frame'.
 * Returns as tunnel_push() does. */
LAZYCTRL_INLINE int
tunnel_pop(struct __sk_buff *skb, const struct lazyctrl_k_config *cfg,
           const struct frame *frame)
{
    __s32 room = outer_len(cfg->ipv6, cfg->vxlan_port) + ETH_HLEN;

    /* The kernel insists that room for an IP header remains. */
    if (frame->len < ETH_HLEN + sizeof(struct iphdr)) {
        return TC_ACT_UNSPEC;
    } else if (cfg->ipv6 && frame->len < ETH_HLEN + sizeof(struct ipv6hdr)) {
        if (!set_protocol(skb, bpf_htons(ETH_P_IP))
            || bpf_skb_adjust_room(skb, -room, BPF_ADJ_ROOM_MAC, 0)) {
            return TC_ACT_SHOT;
        }
    } else if (bpf_skb_adjust_room(skb, -room, BPF_ADJ_ROOM_MAC,
                                   BPF_F_ADJ_ROOM_FIXED_GSO)) {
        return TC_ACT_UNSPEC;
    }

    return (bpf_skb_store_bytes(skb, 0, frame->dst, ETH_HLEN, 0)
            || (skb->protocol != frame->type
                && !set_protocol(skb, frame->type))
            ? TC_ACT_SHOT : TC_ACT_OK);
}

#endif /* lazyctrl-tunnel.h */
