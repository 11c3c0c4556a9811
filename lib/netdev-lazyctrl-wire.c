/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "netdev-lazyctrl-wire.h"

#include <netinet/ip6.h>

#include "byte-order.h"
#include "csum.h"
#include "datapath/lazyctrl-hash.h"
#include "dp-packet.h"
#include "lazyctrl-limits.h"
#include "packets.h"
#include "unaligned.h"

/* VXLAN source ports fill the dynamic range. */
#define SOURCE_PORT_BASE 49152
#define SOURCE_PORT_MASK 0x3fff

size_t
lazyctrl_wire_encap(const struct lazyctrl_wire *wire,
                    const struct dp_packet *packet,
                    struct lazyctrl_wire_header *header)
{
    uint64_t key = ntohll(packet->md.tunnel.tun_id);
    ovs_be32 *words = header->words;

    if (key > LAZYCTRL_MAX_TENANT) {
        return 0;
    } else if (wire->proto == IPPROTO_GRE) {
        words[0] = htonl(GRE_KEY << 16 | ETH_TYPE_TEB);
        words[1] = htonl(key);
        return 2 * sizeof *words;
    }

    uint32_t hash = lazyctrl_flow_hash(dp_packet_data(packet),
                                       dp_packet_size(packet));
    uint32_t source = SOURCE_PORT_BASE + (hash & SOURCE_PORT_MASK);

    words[0] = htonl(source << 16 | ntohs(wire->port));
    words[1] = htonl((sizeof *header + dp_packet_size(packet)) << 16);
    words[2] = htonl(VXLAN_FLAGS);
    words[3] = htonl(key << 8);
    return sizeof *header;
}

/* A packet that is being decapsulated. */
struct decap {
    const uint8_t *data;        /* What is left to parse. */
    size_t size;
    size_t pulled;              /* Bytes before 'data'. */
    struct virtio_net_hdr vnet;
    struct flow_tnl tunnel;     /* What the headers so far have said. */
    uint32_t pseudo;            /* Sum of the outer addresses. */

    lazyctrl_offload_cb *cb;
    void *aux;
};

static const void *
pull(struct decap *d, size_t n)
{
    if (n > d->size) {
        return NULL;
    }
    d->data += n;
    d->size -= n;
    d->pulled += n;
    return d->data - n;
}

/* Returns false if the kernel has verified the outer checksum, or if the
 * packet never crossed a wire and so may not have one yet. */
static bool
must_verify_csum(const struct decap *d)
{
    return (d->vnet.gso_type == VIRTIO_NET_HDR_GSO_NONE
            && !(d->vnet.flags & (VIRTIO_NET_HDR_F_NEEDS_CSUM
                                  | VIRTIO_NET_HDR_F_DATA_VALID)));
}

static void
deliver_packet(struct dp_packet *packet, void *d_)
{
    const struct decap *d = d_;

    pkt_metadata_init(&packet->md, 0);
    flow_tnl_copy__(&packet->md.tunnel, &d->tunnel);
    d->cb(packet, d->aux);
}

static const char *
decap_frame(struct decap *d, uint32_t key)
{
    struct virtio_net_hdr vnet = d->vnet;

    if (vnet.csum_start >= d->pulled) {
        vnet.csum_start -= d->pulled;
    } else {
        /* Any unfinished checksum went with the outer headers. */
        vnet.flags &= ~VIRTIO_NET_HDR_F_NEEDS_CSUM;
    }

    d->tunnel.tun_id = htonll(key);
    d->tunnel.flags |= FLOW_TNL_F_KEY;
    return lazyctrl_offload_finish(d->data, d->size, &vnet, deliver_packet, d);
}

static const char *
decap_gre(struct decap *d)
{
    const struct gre_base_hdr *gre = pull(d, sizeof *gre);

    if (!gre) {
        return "GRE header is cut off";
    } else if (gre->protocol != htons(ETH_TYPE_TEB)) {
        return NULL;
    }

    uint16_t flags = ntohs(gre->flags);

    if ((flags & ~(GRE_CSUM | GRE_SEQ)) != GRE_KEY) {
        return "GRE header has no key or unknown flags";
    } else if (flags & GRE_CSUM && must_verify_csum(d)
               && csum(gre, sizeof *gre + d->size)) {
        return "bad GRE checksum";
    }

    size_t before_key = flags & GRE_CSUM ? 1 : 0;
    size_t n_options = before_key + (flags & GRE_SEQ ? 2 : 1);
    const ovs_16aligned_be32 *options = pull(d, n_options * sizeof *options);

    if (!options) {
        return "GRE header is cut off";
    }

    uint32_t key = ntohl(get_16aligned_be32(&options[before_key]));

    return (key > LAZYCTRL_MAX_TENANT ? "GRE key is not a tenant ID"
            : decap_frame(d, key));
}

static const char *
decap_vxlan(struct decap *d)
{
    const struct vxlanhdr *vxlan = pull(d, sizeof *vxlan);

    if (!vxlan) {
        return "VXLAN header is cut off";
    }

    uint32_t vni = ntohl(get_16aligned_be32(&vxlan->vx_vni));

    if (get_16aligned_be32(&vxlan->vx_flags) != htonl(VXLAN_FLAGS)
        || vni & 0xff) {
        return "VXLAN header has unknown flags";
    }
    return decap_frame(d, vni >> 8);
}

/* Takes apart a run of VXLAN packets that GRO joined as plain UDP. */
static const char *
decap_vxlan_run(struct decap *d)
{
    size_t step = d->vnet.gso_size;
    const char *error = NULL;

    if (!step || d->size / step > LAZYCTRL_OFFLOAD_MAX_SEGMENTS) {
        return "GSO segments are too small";
    }

    memset(&d->vnet, 0, sizeof d->vnet);
    while (d->size) {
        struct decap one = *d;
        const char *cause;
        void *aligned;

        one.size = MIN(step, d->size);
        one.data = aligned = xmemdup(pull(d, one.size), one.size);
        cause = decap_vxlan(&one);
        error = error ? error : cause;
        free(aligned);
    }
    return error;
}

static const char *
decap_udp(const struct lazyctrl_wire *wire, struct decap *d)
{
    const struct udp_header *udp = pull(d, sizeof *udp);

    if (!udp) {
        return "UDP header is cut off";
    } else if (udp->udp_dst != wire->port) {
        return NULL;
    }

    size_t length = ntohs(udp->udp_len);

    if (length < sizeof *udp || length > sizeof *udp + d->size) {
        return "bad UDP length";
    }
    d->size = length - sizeof *udp;

    if (udp->udp_csum && must_verify_csum(d)) {
        uint32_t sum = csum_add16(d->pseudo, htons(IPPROTO_UDP));

        sum = csum_add16(sum, udp->udp_len);
        if (csum_finish(csum_continue(sum, udp, length))) {
            return "bad UDP checksum";
        }
    }

    d->tunnel.tp_src = udp->udp_src;
    d->tunnel.tp_dst = udp->udp_dst;
    return (d->vnet.gso_type == VIRTIO_NET_HDR_GSO_UDP_L4
            && d->vnet.csum_start < d->pulled
            ? decap_vxlan_run(d) : decap_vxlan(d));
}

static const char *
decap_transport(const struct lazyctrl_wire *wire, struct decap *d,
                uint8_t proto)
{
    return (proto != wire->proto ? NULL
            : proto == IPPROTO_GRE ? decap_gre(d)
            : decap_udp(wire, d));
}

static const char *
decap_ipv4(const struct lazyctrl_wire *wire, struct decap *d)
{
    const struct ip_header *ip = (const void *) d->data;

    if (d->size < sizeof *ip || IP_VER(ip->ip_ihl_ver) != 4) {
        return "bad IPv4 header";
    }

    size_t header_size = 4 * IP_IHL(ip->ip_ihl_ver);
    size_t length = ntohs(ip->ip_tot_len);

    if (header_size < sizeof *ip || length < header_size || length > d->size) {
        return "bad IPv4 length";
    } else if (csum(ip, header_size)) {
        return "bad IPv4 checksum";
    }
    d->size = length;
    pull(d, header_size);

    d->tunnel.ip_src = get_16aligned_be32(&ip->ip_src);
    d->tunnel.ip_dst = get_16aligned_be32(&ip->ip_dst);
    d->tunnel.ip_tos = ip->ip_tos;
    d->tunnel.ip_ttl = ip->ip_ttl;
    d->pseudo = csum_add32(csum_add32(0, d->tunnel.ip_src), d->tunnel.ip_dst);

    if (IP_IS_FRAGMENT(ip->ip_frag_off)
        || d->tunnel.ip_dst != in6_addr_get_mapped_ipv4(&wire->local)) {
        return NULL;
    }
    return decap_transport(wire, d, ip->ip_proto);
}

static const char *
decap_ipv6(const struct lazyctrl_wire *wire, struct decap *d)
{
    const struct ovs_16aligned_ip6_hdr *ip6 = pull(d, sizeof *ip6);

    if (!ip6 || IP_VER(ip6->ip6_vfc) != 6) {
        return "bad IPv6 header";
    } else if (ntohs(ip6->ip6_plen) > d->size) {
        return "bad IPv6 length";
    }
    d->size = ntohs(ip6->ip6_plen);

    memcpy(&d->tunnel.ipv6_src, &ip6->ip6_src, sizeof ip6->ip6_src);
    memcpy(&d->tunnel.ipv6_dst, &ip6->ip6_dst, sizeof ip6->ip6_dst);
    d->tunnel.ip_tos = ntohl(get_16aligned_be32(&ip6->ip6_flow)) >> 20;
    d->tunnel.ip_ttl = ip6->ip6_hlim;
    d->pseudo = csum_continue(0, &ip6->ip6_src, sizeof ip6->ip6_src);
    d->pseudo = csum_continue(d->pseudo, &ip6->ip6_dst, sizeof ip6->ip6_dst);

    if (!ipv6_addr_equals(&d->tunnel.ipv6_dst, &wire->local)) {
        return NULL;
    }

    /* Linux's GRE devices add an encapsulation limit option by default. */
    uint8_t proto = ip6->ip6_nxt;

    if (proto == IPPROTO_DSTOPTS) {
        const struct ip6_ext *options = pull(d, 8);

        if (!options || !pull(d, 8 * options->ip6e_len)) {
            return "IPv6 options are cut off";
        }
        proto = options->ip6e_nxt;
    }
    return decap_transport(wire, d, proto);
}

const char *
lazyctrl_wire_decap_ip(const struct lazyctrl_wire *wire,
                       const uint8_t *data, size_t size,
                       const struct virtio_net_hdr *vnet,
                       lazyctrl_offload_cb *cb, void *aux)
{
    struct decap d = {
        .data = data, .size = size, .vnet = *vnet, .cb = cb, .aux = aux,
    };

    return (IN6_IS_ADDR_V4MAPPED(&wire->local)
            ? decap_ipv4(wire, &d) : decap_ipv6(wire, &d));
}

const char *
lazyctrl_wire_decap(const struct lazyctrl_wire *wire,
                    const struct flow_tnl *outer,
                    const uint8_t *data, size_t size,
                    lazyctrl_offload_cb *cb, void *aux)
{
    struct decap d = {
        .data = data, .size = size, .tunnel = *outer, .cb = cb, .aux = aux,
    };

    return wire->proto == IPPROTO_GRE ? decap_gre(&d) : decap_vxlan(&d);
}
