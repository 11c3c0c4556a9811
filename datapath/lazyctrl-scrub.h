/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_SCRUB_H
#define LAZYCTRL_SCRUB_H 1

/* Making the kernel forget that a frame was tunneled.
 *
 * A frame that tunnel_pop() has stripped is still marked as a tunnel's, and no
 * helper clears the marks.  A veth does not mind.  But a tap has the frame cut
 * into segments, hardware would act on the marks, and the frame cannot be
 * encapsulated again.  A VXLAN device does clear them, and applies GRO too, so
 * where it matters a frame is rewritten for the one that
 * ofproto/lazyctrl-scrubber.c sets up:
 *
 *     scrub_send() -> veth -> [lazyctrl_relabel] -> VXLAN -> lazyctrl_scrubbed
 *
 * The step in brackets is for GSO frames from GRE, which a VXLAN socket takes
 * only once they are marked as a UDP tunnel's as well.  A route's program is
 * the only kind that can add that mark. */

#include "lazyctrl-tunnel.h"

struct scrub_header {
    __u16 align;
    struct ethhdr eth;
    struct iphdr ip;
    union tunnel_header tunnel;
    __u8 zeros[12];             /* With "tunnel", RELABEL_LEN bytes. */
};

/* What lazyctrl_relabel pushes, and the kernel deducts from the GSO size. */
#define RELABEL_LEN (sizeof(struct iphdr) + sizeof(struct udphdr))

/* Returns the device that leads to the scrubber, or 0 if 'skb', whose inner
 * frame starts with 'frame', cannot go there. */
LAZYCTRL_INLINE __u32
scrub_entrance(const struct __sk_buff *skb,
               const struct lazyctrl_k_config *cfg, const struct frame *frame)
{
    const __u32 *in = array_get(&scrubber, LAZYCTRL_K_SCRUB_IN);
    __u32 gso_size = skb->gso_size;

    if (!in || !array_get(&scrubber, LAZYCTRL_K_SCRUB_OUT)
        || !frame_proto(frame) || frame->dst[0] & 1
        || frame->len > 0xffff - outer_len(false, true) - RELABEL_LEN
        || (gso_size && !cfg->vxlan_port
            && (gso_size <= RELABEL_LEN
                || frame_proto(frame) != IPPROTO_TCP))) {
        return 0;
    }
    return *in;
}

/* Fills in 'header', which must be zeroed, as far as its IP header. */
LAZYCTRL_INLINE void
scrub_address(struct scrub_header *header, __u32 dst, __u32 ihl, __u32 len)
{
    header->eth.h_dest[0] = LAZYCTRL_K_SCRUB_MAC0;
    header->eth.h_proto = bpf_htons(ETH_P_IP);
    *(__be32 *) &header->ip = bpf_htonl((0x40 | ihl) << 24 | len);
    header->ip.ttl = OUTER_TTL;
    header->ip.protocol = IPPROTO_UDP;
    header->ip.saddr = bpf_htonl(LAZYCTRL_K_SCRUB_GATEWAY);
    header->ip.daddr = bpf_htonl(dst);
    header->ip.check = ipv4_checksum(&header->ip);
}

/* Sends tunnel frame 'skb' to the scrubber through 'entrance'.  Returns a
 * verdict, TC_ACT_UNSPEC if 'skb' is as it was. */
__noinline int
scrub_send(struct __sk_buff *skb, const struct frame *frame, __u32 tenant,
           __u32 entrance)
{
    const struct lazyctrl_k_config *cfg = array_get(&config, 0);
    if (!cfg || !frame) {
        return TC_ACT_UNSPEC;
    }

    bool gre = !cfg->vxlan_port;
    bool relabel = gre && skb->gso_size;
    __u32 room = outer_len(false, true);
    __s32 growth = (room - outer_len(cfg->ipv6, !gre)
                    + (relabel ? RELABEL_LEN : 0));

    if (growth && bpf_skb_adjust_room(skb, growth, BPF_ADJ_ROOM_MAC,
                                      BPF_F_ADJ_ROOM_FIXED_GSO)) {
        return TC_ACT_UNSPEC;
    }

    /* Shrinking adds to the GSO size what relabeling will take from it. */
    if ((relabel && bpf_skb_adjust_room(skb, -(__s32) RELABEL_LEN,
                                        BPF_ADJ_ROOM_MAC, 0))
        || (cfg->ipv6 && !set_protocol(skb, bpf_htons(ETH_P_IP)))) {
        return TC_ACT_SHOT;
    }

    struct scrub_header header = { 0 };

    scrub_address(&header, LAZYCTRL_K_SCRUB_ADDRESS + relabel, 5,
                  room + frame->len);
    header.tunnel.vxlan.udp.dest = bpf_htons(LAZYCTRL_K_SCRUB_PORT);
    header.tunnel.vxlan.udp.len = bpf_htons(16 + frame->len);
    header.tunnel.vxlan.flags = bpf_htonl(VXLAN_VNI_VALID);
    header.tunnel.vxlan.vni = bpf_htonl(tenant << 8);
    if (bpf_skb_store_bytes(skb, 0, &header.eth, ETH_HLEN, 0)
        || bpf_skb_store_bytes(skb, ETH_HLEN, &header.ip, room,
                               BPF_F_RECOMPUTE_CSUM)) {
        return TC_ACT_SHOT;
    }

    /* To keep a flow in order, its frames all have one hash, as GRO needs, and
     * all wait in the CPU's backlog once or not at all. */
    bpf_set_hash_invalid(skb);
    return (gre && !relabel ? bpf_redirect(entrance, 0)
            : bpf_redirect_peer(entrance, 0));
}

/* Runs on the default route in the scrubber's namespace. */
SEC("lwt_xmit")
int
lazyctrl_relabel(struct __sk_buff *skb)
{
    struct scrub_header header = { 0 };

    /* Pushing IP and UDP headers sets the mark.  Their bytes are not wanted,
     * and cannot be removed here, so they become empty IP options. */
    *(__u8 *) &header.ip = 0x45;
    header.ip.protocol = IPPROTO_UDP;
    if (!skb->gso_size
        || bpf_lwt_push_encap(skb, BPF_LWT_ENCAP_IP, &header.ip, RELABEL_LEN)
        || bpf_skb_change_head(skb, ETH_HLEN, 0)) {
        return BPF_DROP;
    }

    scrub_address(&header, LAZYCTRL_K_SCRUB_ADDRESS,
                  (sizeof header.ip + RELABEL_LEN) / 4, skb->len - ETH_HLEN);
    if (bpf_skb_store_bytes(skb, 0, &header.eth,
                            ETH_HLEN + sizeof header.ip + RELABEL_LEN, 0)) {
        return BPF_DROP;
    }
    return bpf_redirect(skb->ifindex, BPF_F_INGRESS);
}

#endif /* lazyctrl-scrub.h */
