/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "lazyctrl-offload.h"

#include <sys/types.h>
#include <netinet/in.h>
#include <netinet/ip6.h>

#include "coverage.h"
#include "crc32c.h"
#include "csum.h"
#include "dp-packet.h"
#include "dpif-netdev.h"
#include "packets.h"
#include "unaligned.h"

COVERAGE_DEFINE(lazyctrl_offload_csum);
COVERAGE_DEFINE(lazyctrl_offload_gso);
COVERAGE_DEFINE(lazyctrl_offload_refused);

#define TCP_CSUM_OFS offsetof(struct tcp_header, tcp_csum)
#define UDP_CSUM_OFS offsetof(struct udp_header, udp_csum)
#define SCTP_CSUM_OFS offsetof(struct sctp_header, sctp_csum)
#define GRE_CSUM_OFS sizeof(struct gre_base_hdr)

/* An IP header in a frame, and what it carries. */
struct layer {
    size_t l3;                  /* Offset of the IP header. */
    size_t l4;                  /* Offset past its options or extensions. */
    bool ipv6;
    uint8_t proto;              /* Of the header at 'l4'. */
};

/* How to cut up a frame. */
struct plan {
    struct layer inner;         /* TCP or UDP. */
    struct layer outer;         /* A guest's own tunnel, if 'tunneled'. */
    bool tunneled;
    size_t headers;             /* Bytes that each segment repeats. */
    uint32_t pseudo;            /* Sum of inner pseudo-header, less length. */
};

static struct dp_packet *
copy_packet(const void *data, size_t size, size_t tailroom)
{
    struct dp_packet *packet;

    packet = dp_packet_new_with_headroom(size + tailroom, DP_NETDEV_HEADROOM);
    dp_packet_put(packet, data, size);
    return packet;
}

static ovs_be16
get_be16(const uint8_t *p)
{
    return get_unaligned_be16(ALIGNED_CAST(const ovs_be16 *, p));
}

static void
put_be16(uint8_t *p, ovs_be16 value)
{
    put_unaligned_be16(ALIGNED_CAST(ovs_be16 *, p), value);
}

/* Completes the Internet checksum at 'ofs' within the 'size' bytes at 'l4',
 * which holds the pseudo-header's sum so far. */
static void
complete_csum(uint8_t *l4, size_t size, size_t ofs)
{
    ovs_be16 sum = csum(l4, size);

    /* To UDP, zero means that there is no checksum. */
    put_be16(l4 + ofs, !sum && ofs == UDP_CSUM_OFS ? OVS_BE16_MAX : sum);
}

static const char *
finish_csum(const uint8_t *frame, size_t size,
            const struct virtio_net_hdr *vnet,
            lazyctrl_offload_cb *cb, void *aux)
{
    /* The header does not name the algorithm, but among the protocols that
     * Linux offloads only SCTP has its checksum at this offset. */
    bool sctp = vnet->csum_offset == SCTP_CSUM_OFS;
    size_t start = vnet->csum_start;
    size_t ofs = vnet->csum_offset;

    if (start < ETH_HEADER_LEN || ofs % 2
        || start + ofs + (sctp ? 4 : 2) > size) {
        return "checksum is out of place";
    } else if (size - start > UINT16_MAX) {
        return "frame is too long";
    }

    struct dp_packet *packet = copy_packet(frame, size, 0);
    uint8_t *l4 = (uint8_t *) dp_packet_data(packet) + start;

    if (sctp) {
        ovs_be32 crc;

        memset(l4 + ofs, 0, sizeof crc);
        crc = crc32c(l4, size - start);
        memcpy(l4 + ofs, &crc, sizeof crc);
    } else {
        complete_csum(l4, size - start, ofs);
    }
    COVERAGE_INC(lazyctrl_offload_csum);
    cb(packet, aux);
    return NULL;
}

/* Parses an unfragmented IP header at 'ofs' that ends no later than 'end'. */
static bool
parse_ip(const uint8_t *frame, size_t ofs, size_t end, struct layer *layer)
{
    if (ofs + IP_HEADER_LEN > end) {
        return false;
    }

    layer->l3 = ofs;
    layer->ipv6 = IP_VER(frame[ofs]) == 6;
    if (!layer->ipv6) {
        const struct ip_header *ip = (const void *) &frame[ofs];

        layer->l4 = ofs + 4 * IP_IHL(ip->ip_ihl_ver);
        layer->proto = ip->ip_proto;
        return (IP_VER(ip->ip_ihl_ver) == 4 && IP_IHL(ip->ip_ihl_ver) >= 5
                && !IP_IS_FRAGMENT(ip->ip_frag_off) && layer->l4 <= end);
    }

    layer->l4 = ofs + IPV6_HEADER_LEN;
    layer->proto = frame[ofs + offsetof(struct ip6_hdr, ip6_nxt)];
    while (layer->proto == IPPROTO_HOPOPTS || layer->proto == IPPROTO_ROUTING
           || layer->proto == IPPROTO_DSTOPTS) {
        if (layer->l4 + 8 > end) {
            return false;
        }
        layer->proto = frame[layer->l4];
        layer->l4 += 8 + 8 * frame[layer->l4 + 1];
    }
    return layer->l4 <= end;
}

/* Returns the length, header included, that an IP header claims. */
static size_t
ip_length(const uint8_t *frame, const struct layer *layer)
{
    const uint8_t *l3 = &frame[layer->l3];

    return (layer->ipv6
            ? IPV6_HEADER_LEN + ntohs(get_be16(
                  l3 + offsetof(struct ip6_hdr, ip6_plen)))
            : ntohs(get_be16(l3 + offsetof(struct ip_header, ip_tot_len))));
}

/* Looks, from 'ofs' on, for the IP header that carries 'proto' from 'l4' to
 * the end of the frame.  Searching for it works whatever the tunnel's format,
 * which a UDP port number would not reliably tell. */
static bool
find_inner_ip(const uint8_t *frame, size_t size, size_t ofs, size_t l4,
              uint8_t proto, struct layer *layer)
{
    for (; ofs < l4; ofs += 2) {
        if (parse_ip(frame, ofs, l4, layer)
            && layer->l4 == l4 && layer->proto == proto
            && ip_length(frame, layer) == size - ofs) {
            return true;
        }
    }
    return false;
}

/* Returns the offset past the part of a tunnel's header that differs between
 * segments, or SIZE_MAX if such a tunnel cannot be segmented. */
static size_t
skip_tunnel(const uint8_t *frame, size_t end, const struct layer *outer)
{
    uint16_t flags;

    switch (outer->proto) {
    case IPPROTO_IPIP:
    case IPPROTO_IPV6:
        return outer->l4;

    case IPPROTO_UDP:
        return outer->l4 + UDP_HEADER_LEN;

    case IPPROTO_GRE:
        if (outer->l4 + GRE_CSUM_OFS > end) {
            return SIZE_MAX;
        }
        flags = ntohs(get_be16(&frame[outer->l4]));
        return (flags & ~(GRE_CSUM | GRE_KEY) ? SIZE_MAX
                : outer->l4 + GRE_CSUM_OFS + (flags & GRE_CSUM ? 4 : 0));

    default:
        return SIZE_MAX;
    }
}

/* Returns the sum of a pseudo-header without its length. */
static uint32_t
pseudo_sum(const uint8_t *frame, const struct layer *layer)
{
    const uint8_t *l3 = &frame[layer->l3];
    uint32_t sum = csum_add16(0, htons(layer->proto));

    return (layer->ipv6
            ? csum_continue(sum, l3 + offsetof(struct ip6_hdr, ip6_src), 32)
            : csum_continue(sum, l3 + offsetof(struct ip_header, ip_src), 8));
}

/* Fills in the layers of 'plan' for a frame that carries 'proto' at 'l4'.  An
 * 'l4' of 0 means right after the first IP header. */
static const char *
find_layers(const uint8_t *frame, size_t size, uint8_t proto, size_t l4,
            struct plan *plan)
{
    size_t end = MIN(size, LAZYCTRL_OFFLOAD_MAX_HEADERS);
    size_t ofs = ETH_HEADER_LEN;

    if (l4 > end) {
        return "checksum is out of place";
    }
    while (eth_type_vlan(get_be16(&frame[ofs - 2]))
           && ofs + VLAN_HEADER_LEN <= end) {
        ofs += VLAN_HEADER_LEN;
    }

    ovs_be16 type = get_be16(&frame[ofs - 2]);

    plan->tunneled = false;
    if (!eth_type_mpls(type)) {
        struct layer first;

        if (!parse_ip(frame, ofs, end, &first)
            || type != htons(first.ipv6 ? ETH_TYPE_IPV6 : ETH_TYPE_IP)) {
            return "GSO frame has no valid IP header";
        } else if (!l4 || l4 == first.l4) {
            plan->inner = first;
            return first.proto == proto ? NULL : "GSO type is not the frame's";
        }
        plan->tunneled = true;
        plan->outer = first;
        ofs = skip_tunnel(frame, end, &first);
    }
    return (find_inner_ip(frame, size, ofs, l4, proto, &plan->inner)
            ? NULL : "GSO frame has an unknown encapsulation");
}

static const char *
make_plan(const uint8_t *frame, size_t size, const struct virtio_net_hdr *vnet,
          struct plan *plan)
{
    bool partial = vnet->flags & VIRTIO_NET_HDR_F_NEEDS_CSUM;
    int type = vnet->gso_type & ~VIRTIO_NET_HDR_GSO_ECN;
    bool tcp = (type == VIRTIO_NET_HDR_GSO_TCPV4
                || type == VIRTIO_NET_HDR_GSO_TCPV6);
    size_t csum_ofs = tcp ? TCP_CSUM_OFS : UDP_CSUM_OFS;
    const char *error;

    if (!tcp && type != VIRTIO_NET_HDR_GSO_UDP_L4) {
        return "unknown GSO type";
    } else if (partial && (vnet->csum_offset != csum_ofs
                           || vnet->csum_start < ETH_HEADER_LEN)) {
        return "checksum is out of place";
    }

    error = find_layers(frame, size, tcp ? IPPROTO_TCP : IPPROTO_UDP,
                        partial ? vnet->csum_start : 0, plan);
    if (error) {
        return error;
    } else if (tcp && plan->inner.ipv6 != (type == VIRTIO_NET_HDR_GSO_TCPV6)) {
        return "GSO type is not the frame's";
    }

    size_t l4 = plan->inner.l4;

    plan->headers = l4 + (tcp ? TCP_HEADER_LEN : UDP_HEADER_LEN);
    if (tcp && plan->headers <= size) {
        const struct tcp_header *th = (const void *) &frame[l4];

        if (4 * TCP_OFFSET(th->tcp_ctl) < TCP_HEADER_LEN) {
            return "TCP header is too short";
        }
        plan->headers = l4 + 4 * TCP_OFFSET(th->tcp_ctl);
    }
    if (plan->headers > MIN(size, LAZYCTRL_OFFLOAD_MAX_HEADERS)) {
        return "GSO headers are cut off or too long";
    }

    size_t payload = size - plan->headers;
    size_t l3 = plan->tunneled ? plan->outer.l3 : plan->inner.l3;

    if (size - l4 > UINT16_MAX
        || plan->headers - l3 + MIN(payload, vnet->gso_size) > UINT16_MAX) {
        return "frame is too long";
    } else if (!vnet->gso_size
               || (DIV_ROUND_UP(payload, vnet->gso_size)
                   > LAZYCTRL_OFFLOAD_MAX_SEGMENTS)) {
        return "GSO segments are too small";
    }

    /* The sender's own sum is best: under source routing, the pseudo-header's
     * destination is not the IP header's. */
    plan->pseudo = (partial
                    ? csum_add16(csum_add16(0, htons(~(size - l4) & 0xffff)),
                                 get_be16(&frame[l4 + csum_ofs]))
                    : pseudo_sum(frame, &plan->inner));
    return NULL;
}

/* The fix_*() functions adapt headers copied from the whole frame to its
 * segment 'seg', which is 'size' bytes long. */

static void
fix_ip(uint8_t *seg, size_t size, const struct layer *layer, size_t index)
{
    if (layer->ipv6) {
        struct ovs_16aligned_ip6_hdr *ip6 = (void *) &seg[layer->l3];

        ip6->ip6_plen = htons(size - layer->l3 - IPV6_HEADER_LEN);
    } else {
        struct ip_header *ip = (void *) &seg[layer->l3];

        ip->ip_tot_len = htons(size - layer->l3);
        ip->ip_id = htons(ntohs(ip->ip_id) + index);
        ip->ip_csum = 0;
        ip->ip_csum = csum(ip, layer->l4 - layer->l3);
    }
}

static void
fix_l4_csum(uint8_t *l4, size_t l4_size, size_t ofs, uint32_t pseudo)
{
    put_be16(l4 + ofs, ~csum_finish(csum_add16(pseudo, htons(l4_size))));
    complete_csum(l4, l4_size, ofs);
}

/* 'done' is the amount of payload in earlier segments. */
static void
fix_transport(uint8_t *seg, size_t size, const struct plan *plan,
              size_t done, bool last)
{
    size_t l4_size = size - plan->inner.l4;
    void *l4 = &seg[plan->inner.l4];

    if (plan->inner.proto == IPPROTO_TCP) {
        struct tcp_header *tcp = l4;

        put_16aligned_be32(&tcp->tcp_seq,
                           htonl(ntohl(get_16aligned_be32(&tcp->tcp_seq))
                                 + done));
        tcp->tcp_ctl &= ~htons((done ? TCP_CWR : 0)
                               | (last ? 0 : TCP_FIN | TCP_PSH));
        fix_l4_csum(l4, l4_size, TCP_CSUM_OFS, plan->pseudo);
    } else {
        struct udp_header *udp = l4;

        udp->udp_len = htons(l4_size);
        fix_l4_csum(l4, l4_size, UDP_CSUM_OFS, plan->pseudo);
    }
}

/* A tunnel's checksum covers the inner headers, so they must be final. */
static void
fix_tunnel(uint8_t *seg, size_t size, const struct layer *outer)
{
    size_t l4_size = size - outer->l4;
    uint8_t *l4 = &seg[outer->l4];

    if (outer->proto == IPPROTO_UDP) {
        struct udp_header *udp = (void *) l4;

        udp->udp_len = htons(l4_size);
        if (udp->udp_csum) {
            fix_l4_csum(l4, l4_size, UDP_CSUM_OFS, pseudo_sum(seg, outer));
        }
    } else if (outer->proto == IPPROTO_GRE && get_be16(l4) & htons(GRE_CSUM)) {
        put_be16(l4 + GRE_CSUM_OFS, 0);
        complete_csum(l4, l4_size, GRE_CSUM_OFS);
    }
}

static const char *
finish_gso(const uint8_t *frame, size_t size,
           const struct virtio_net_hdr *vnet,
           lazyctrl_offload_cb *cb, void *aux)
{
    struct plan plan;
    const char *error = make_plan(frame, size, vnet, &plan);

    if (error) {
        return error;
    }

    size_t payload = size - plan.headers;
    size_t n = MAX(1, DIV_ROUND_UP(payload, vnet->gso_size));

    for (size_t i = 0; i < n; i++) {
        size_t done = i * vnet->gso_size;
        size_t chunk = MIN(payload - done, vnet->gso_size);
        size_t seg_size = plan.headers + chunk;
        struct dp_packet *packet = copy_packet(frame, plan.headers, chunk);
        uint8_t *seg = dp_packet_data(packet);

        dp_packet_put(packet, &frame[plan.headers + done], chunk);
        fix_ip(seg, seg_size, &plan.inner, i);
        fix_transport(seg, seg_size, &plan, done, i == n - 1);
        if (plan.tunneled) {
            fix_ip(seg, seg_size, &plan.outer, i);
            fix_tunnel(seg, seg_size, &plan.outer);
        }
        cb(packet, aux);
    }
    COVERAGE_INC(lazyctrl_offload_gso);
    return NULL;
}

const char *
lazyctrl_offload_finish(const void *frame, size_t size,
                        const struct virtio_net_hdr *vnet,
                        lazyctrl_offload_cb *cb, void *aux)
{
    const char *error = NULL;

    if (size < ETH_HEADER_LEN) {
        error = "frame is shorter than an Ethernet header";
    } else if (vnet->gso_type != VIRTIO_NET_HDR_GSO_NONE) {
        error = finish_gso(frame, size, vnet, cb, aux);
    } else if (vnet->flags & VIRTIO_NET_HDR_F_NEEDS_CSUM) {
        error = finish_csum(frame, size, vnet, cb, aux);
    } else if (size > UINT16_MAX) {
        error = "frame is too long";
    } else {
        cb(copy_packet(frame, size, 0), aux);
    }

    if (error) {
        COVERAGE_INC(lazyctrl_offload_refused);
    }
    return error;
}
