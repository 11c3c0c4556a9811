/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Property tests for lazyctrl-offload and the tunnel port's wire formats.
 *
 * The reference never segments or patches a frame.  It writes each expected
 * packet from scratch, a byte at a time, with checksums of its own. */

#include <config.h>
#undef NDEBUG

#include "lazyctrl-offload.h"

#include "byte-order.h"
#include "dp-packet.h"
#include "dpif-netdev.h"
#include "netdev-lazyctrl-wire.h"
#include "ovstest.h"
#include "packets.h"
#include "random.h"
#include "util.h"

#define MAX_PAYLOAD 64000
#define VXLAN_PORT 4789

/* An IP header and the transport header that it carries. */
struct level {
    bool ipv6;
    size_t options;             /* In units of 8 bytes. */
    uint8_t addrs[32];
    uint16_t id;
    uint8_t proto;
    bool csum;                  /* Whether a tunnel has a checksum. */
};

struct spec {
    size_t n_vlans;
    bool tunneled;
    struct level outer, inner;
    uint32_t key;
    uint32_t seq;
    uint8_t tcp_flags;
    size_t tcp_options;         /* In units of 4 bytes. */
    const uint8_t *payload;
    size_t size;
    bool partial;               /* Leave the inner checksum unfinished. */
};

/* A frame grows toward the front of its buffer, one header at a time. */
struct frame {
    uint8_t *data;
    size_t size;
    struct virtio_net_hdr vnet;
    size_t outer_ip;            /* Offset of the first IP header. */
    size_t inner_eth;           /* Offset of a tunneled Ethernet header. */
    uint32_t buffer[(MAX_PAYLOAD + 1024) / 4];
};

static uint8_t payload[MAX_PAYLOAD];

static void
store(uint8_t *p, size_t n, uint32_t value)
{
    while (n--) {
        p[n] = value;
        value >>= 8;
    }
}

/* Prepends an 'n'-byte number, or zeros. */
static uint8_t *
push(struct frame *f, size_t n, uint32_t value)
{
    f->data -= n;
    f->size += n;
    store(f->data, n, value);
    return f->data;
}

static uint16_t
naive_sum(uint32_t sum, const uint8_t *p, size_t n)
{
    for (size_t i = 0; i < n || sum > 0xffff; i++) {
        sum += i >= n ? 0 : i % 2 ? p[i] : p[i] << 8;
        sum = (sum & 0xffff) + (sum >> 16);
    }
    return sum;
}

static uint32_t
naive_crc32c(const uint8_t *p, size_t n)
{
    uint32_t crc = UINT32_MAX;

    for (size_t i = 0; i < 8 * n; i++) {
        crc = (crc >> 1) ^ ((crc ^ p[i / 8] >> i % 8) & 1 ? 0x82f63b78 : 0);
    }
    return ~crc;
}

/* Sets the TCP or UDP checksum of the header at the front of 'f'. */
static void
set_csum(struct frame *f, const struct level *l, size_t ofs, bool partial)
{
    uint16_t sum = naive_sum(l->proto + f->size, l->addrs, l->ipv6 ? 32 : 8);

    if (!partial) {
        sum = ~naive_sum(sum, f->data, f->size);
        sum = !sum && l->proto == IPPROTO_UDP ? 0xffff : sum;
    }
    store(f->data + ofs, 2, sum);
}

static void
push_udp(struct frame *f)
{
    push(f, 4, (f->size + 8) << 16);
    push(f, 4, 50000u << 16 | VXLAN_PORT);
}

static void
push_transport(struct frame *f, const struct spec *s)
{
    if (s->inner.proto == IPPROTO_TCP) {
        memset(push(f, 4 * s->tcp_options, 0), 1, 4 * s->tcp_options);
        push(f, 4, 0);
        push(f, 4, (5 + s->tcp_options) << 28 | s->tcp_flags << 16 | 512);
        push(f, 4, 12345);
        push(f, 4, s->seq);
        push(f, 4, 40000u << 16 | 80);
        f->vnet.csum_offset = 16;
    } else if (s->inner.proto == IPPROTO_UDP) {
        push_udp(f);
        f->vnet.csum_offset = 6;
    } else {
        push(f, 8, 0);
        push(f, 4, s->seq);
        if (!s->partial) {
            store(f->data + 8, 4,
                  uint32_byteswap(naive_crc32c(f->data, f->size)));
        }
        f->vnet.csum_offset = 8;
        return;
    }
    set_csum(f, &s->inner, f->vnet.csum_offset, s->partial);
}

static void
push_ip(struct frame *f, const struct level *l)
{
    size_t options = 8 * l->options;

    push(f, options, 0);
    if (l->ipv6) {
        if (options) {
            store(f->data, 2, l->proto << 8 | (l->options - 1));
        }

        size_t length = f->size;

        memcpy(push(f, 32, 0), l->addrs, 32);
        push(f, 2, (options ? IPPROTO_DSTOPTS : l->proto) << 8 | 33);
        push(f, 2, length);
        push(f, 4, 0x62800000);
    } else {
        memcpy(push(f, 8, 0), l->addrs, 8);
        push(f, 4, 33 << 24 | l->proto << 16);
        push(f, 4, (uint32_t) l->id << 16 | IP_DONT_FRAGMENT);
        push(f, 2, f->size + 4);
        push(f, 2, (0x45 + options / 4) << 8 | 0x28);
        store(f->data + 10, 2, ~naive_sum(0, f->data, 20 + options));
    }
}

static void
push_ethernet(struct frame *f, const struct level *l, size_t n_vlans)
{
    push(f, 2, l->ipv6 ? ETH_TYPE_IPV6 : ETH_TYPE_IP);
    for (size_t i = 0; i < n_vlans; i++) {
        push(f, 2, 100 + i);
        push(f, 2, i ? ETH_TYPE_VLAN_8021AD : ETH_TYPE_VLAN_8021Q);
    }
    memset(push(f, 12, 0), 0x22, 12);
}

static void
push_tunnel(struct frame *f, const struct spec *s)
{
    if (s->outer.proto == IPPROTO_UDP) {
        push(f, 4, s->key << 8);
        push(f, 4, 0x08000000);
        push_udp(f);
        if (s->outer.csum) {
            set_csum(f, &s->outer, 6, false);
        }
    } else if (s->outer.proto == IPPROTO_GRE) {
        push(f, 4, s->key);
        push(f, s->outer.csum ? 4 : 0, 0);
        push(f, 4, s->outer.csum ? 0xa0006558 : 0x20006558);
        if (s->outer.csum) {
            store(f->data + 4, 2, ~naive_sum(0, f->data, f->size));
        }
    }
}

static void
build(struct frame *f, const struct spec *s)
{
    size_t from_l4, from_ip, from_eth = 0;

    f->data = (uint8_t *) f->buffer + 1024;
    f->size = s->size;
    memcpy(f->data, s->payload, s->size);
    memset(&f->vnet, 0, sizeof f->vnet);

    push_transport(f, s);
    from_l4 = f->size;
    push_ip(f, &s->inner);
    if (s->tunneled) {
        if (s->outer.proto == IPPROTO_UDP || s->outer.proto == IPPROTO_GRE) {
            push_ethernet(f, &s->inner, 0);
            from_eth = f->size;
            push_tunnel(f, s);
        }
        push_ip(f, &s->outer);
    }
    from_ip = f->size;
    push_ethernet(f, s->tunneled ? &s->outer : &s->inner, s->n_vlans);

    f->outer_ip = f->size - from_ip;
    f->inner_eth = f->size - from_eth;
    f->vnet.csum_start = f->size - from_l4;
    f->vnet.flags = s->partial ? VIRTIO_NET_HDR_F_NEEDS_CSUM : 0;
}

/* Like build(), for a frame that stands for segments of 'mss' bytes. */
static void
build_gso(struct frame *f, const struct spec *s, size_t mss)
{
    build(f, s);
    f->vnet.gso_size = mss;
    f->vnet.gso_type = (s->inner.proto == IPPROTO_UDP
                        ? VIRTIO_NET_HDR_GSO_UDP_L4
                        : ((s->inner.ipv6 ? VIRTIO_NET_HDR_GSO_TCPV6
                            : VIRTIO_NET_HDR_GSO_TCPV4)
                           | (s->tcp_flags & TCP_CWR
                              ? VIRTIO_NET_HDR_GSO_ECN : 0)));
}

static void
random_level(struct level *l, uint8_t proto)
{
    l->ipv6 = random_range(2);
    l->options = random_range(2) ? 0 : random_range(6);
    random_bytes(l->addrs, sizeof l->addrs);
    l->id = random_range(2) ? random_uint16() : 0xfffe;
    l->proto = proto;
    l->csum = random_range(2);
}

/* Returns a segment size that suits the new 's'. */
static size_t
random_spec(struct spec *s)
{
    size_t mss = 1 + random_range(random_range(2) ? 1500 : 9000);
    size_t size = random_range(random_range(8) ? 4 * mss : 50 * mss);

    random_level(&s->inner, random_range(2) ? IPPROTO_TCP : IPPROTO_UDP);
    random_level(&s->outer, random_range(2) ? IPPROTO_GRE : IPPROTO_UDP);
    s->tunneled = random_range(2);
    s->n_vlans = random_range(3);
    s->key = random_range(1 << 24);
    s->seq = random_range(2) ? random_uint32() : UINT32_MAX - mss;
    s->tcp_flags = random_uint8();
    s->tcp_options = random_range(11);
    size = MIN(size, MAX_PAYLOAD);
    s->size = random_range(4) ? size : ROUND_DOWN(size, mss);
    s->payload = &payload[random_range(MAX_PAYLOAD - s->size + 1)];
    s->partial = true;
    return mss;
}

/* The packets that should come out. */
struct expect {
    const struct spec *spec;
    size_t mss;
    bool decapsulated;
    size_t n;                   /* How many have. */
};

static void
check_packet(struct dp_packet *packet, void *e_)
{
    static struct frame f;
    struct expect *e = e_;
    struct spec s = *e->spec;
    size_t done = e->n * e->mss;

    ovs_assert(!done || done < s.size);
    s.tcp_flags &= e->n ? ~TCP_CWR : 0xff;
    s.tcp_flags &= done + e->mss < s.size ? ~(TCP_FIN | TCP_PSH) : 0xff;
    s.payload += done;
    s.size = MIN(s.size - done, e->mss);
    s.seq += done;
    s.inner.id += e->n;
    s.outer.id += e->n;
    s.partial = false;
    build(&f, &s);

    size_t skip = e->decapsulated ? f.inner_eth : 0;

    ovs_assert(dp_packet_size(packet) == f.size - skip);
    ovs_assert(!memcmp(dp_packet_data(packet), f.data + skip, f.size - skip));
    ovs_assert(dp_packet_headroom(packet) >= DP_NETDEV_HEADROOM);
    if (e->decapsulated) {
        const struct flow_tnl *t = &packet->md.tunnel;

        ovs_assert(ntohll(t->tun_id) == s.key && t->flags == FLOW_TNL_F_KEY);
        ovs_assert(t->ip_tos == 0x28 && t->ip_ttl == 33);
        ovs_assert(s.outer.ipv6 ? !memcmp(&t->ipv6_src, s.outer.addrs, 16)
                   : !memcmp(&t->ip_src, s.outer.addrs, 4));
    }
    dp_packet_delete(packet);
    e->n++;
}

static void
check_finish(const struct frame *f, const struct spec *s, size_t mss)
{
    struct expect e = { .spec = s, .mss = mss };

    ovs_assert(!lazyctrl_offload_finish(f->data, f->size, &f->vnet,
                                        check_packet, &e));
    ovs_assert(e.n == MAX(1, DIV_ROUND_UP(s->size, mss)));
}

static void
count_packet(struct dp_packet *packet, void *n_)
{
    size_t *n = n_;

    ovs_assert(dp_packet_size(packet) >= ETH_HEADER_LEN);
    dp_packet_delete(packet);
    *n += 1;
}

static bool
is_refused(const struct frame *f, size_t size, struct virtio_net_hdr vnet)
{
    void *copy = xmemdup(f->data, size);
    size_t n = 0;
    bool refused = lazyctrl_offload_finish(copy, size, &vnet,
                                           count_packet, &n);

    ovs_assert(refused ? !n : n && n <= LAZYCTRL_OFFLOAD_MAX_SEGMENTS);
    free(copy);
    return refused;
}

static void
check_checksum(struct frame *f, struct spec *s, size_t mss OVS_UNUSED)
{
    s->tunneled = false;
    s->inner.proto = random_range(3) ? s->inner.proto : IPPROTO_SCTP;
    s->partial = random_range(4);
    build(f, s);
    check_finish(f, s, MAX_PAYLOAD);

    /* A payload that holds the checksum makes the checksum zero. */
    uint8_t word[2] = { 0, 0 };

    s->inner.proto = random_range(2) ? IPPROTO_TCP : IPPROTO_UDP;
    s->payload = word;
    s->size = sizeof word;
    s->partial = false;
    build(f, s);
    memcpy(word, f->data + f->vnet.csum_start + f->vnet.csum_offset, 2);
    s->partial = true;
    build(f, s);
    check_finish(f, s, MAX_PAYLOAD);
}

static void
check_segment(struct frame *f, struct spec *s, size_t mss)
{
    if (!random_range(4)) {
        s->outer.proto = s->inner.ipv6 ? IPPROTO_IPV6 : IPPROTO_IPIP;
    }
    s->partial = s->tunneled || random_range(4);
    build_gso(f, s, mss);
    check_finish(f, s, mss);
}

/* Damages the headers and offloads of 'f', and returns a new size for it. */
static size_t
damage(struct frame *f)
{
    for (int i = random_range(4); i > 0; i--) {
        f->data[random_range(MIN(f->size, 160))] = random_uint8();
    }
    if (random_range(2)) {
        ((uint8_t *) &f->vnet)[random_range(sizeof f->vnet)] = random_uint8();
    }
    return random_range(2) ? f->size : random_range(MIN(f->size, 256));
}

static void
check_malformed(struct frame *f, struct spec *s, size_t mss)
{
    struct virtio_net_hdr v;

#define REFUSED_WITH(MEMBER, VALUE) \
    (v = f->vnet, v.MEMBER = (VALUE), is_refused(f, f->size, v))

    build_gso(f, s, mss);
    ovs_assert(!is_refused(f, f->size, f->vnet));
    ovs_assert(is_refused(f, random_range(f->size - s->size), f->vnet));
    ovs_assert(REFUSED_WITH(gso_size, 0));
    ovs_assert(REFUSED_WITH(gso_size, 1)
               == (s->size > LAZYCTRL_OFFLOAD_MAX_SEGMENTS));
    ovs_assert(REFUSED_WITH(gso_type, VIRTIO_NET_HDR_GSO_UDP));
    ovs_assert(REFUSED_WITH(gso_type, s->inner.ipv6 ? VIRTIO_NET_HDR_GSO_TCPV4
                                      : VIRTIO_NET_HDR_GSO_TCPV6));
    ovs_assert(REFUSED_WITH(csum_start, f->vnet.csum_start + 1));
    ovs_assert(REFUSED_WITH(csum_offset, 2));

    build(f, s);
    ovs_assert(REFUSED_WITH(csum_start, f->size - f->vnet.csum_offset - 1));
    ovs_assert(REFUSED_WITH(csum_start, random_range(ETH_HEADER_LEN)));
    ovs_assert(REFUSED_WITH(csum_offset, UINT16_MAX - 1));

    for (int i = 0; i < 8; i++) {
        build_gso(f, s, mss);

        size_t size = damage(f);

        is_refused(f, size, f->vnet);
    }
}

static const char *
decap(const struct lazyctrl_wire *wire, const struct frame *f, size_t size,
      lazyctrl_offload_cb *cb, void *aux)
{
    size_t skip = MIN(f->outer_ip, size);
    uint8_t *copy = xmemdup(f->data + skip, size - skip);
    struct virtio_net_hdr vnet = f->vnet;
    const char *error;

    vnet.csum_start -= skip;
    error = lazyctrl_wire_decap_ip(wire, copy, size - skip, &vnet, cb, aux);
    free(copy);
    return error;
}

static void
check_repeated_packet(struct dp_packet *packet, void *e_)
{
    struct expect *e = e_;
    struct expect first = { e->spec, MAX_PAYLOAD, true, 0 };

    check_packet(packet, &first);
    e->n++;
}

/* GRO may join VXLAN packets as if they were any other UDP. */
static void
check_vxlan_run(const struct lazyctrl_wire *wire, struct frame *f,
                const struct spec *s)
{
    static uint8_t run[MAX_PAYLOAD];
    struct expect e = { .spec = s };

    build(f, s);

    size_t vxlan = f->inner_eth - 8;
    size_t step = f->size - vxlan;
    size_t n = MIN(3, sizeof run / step);
    struct spec udp = {
        .inner = s->outer, .payload = run, .size = n * step, .partial = true,
    };

    for (size_t i = 0; i < n; i++) {
        memcpy(&run[i * step], f->data + vxlan, step);
    }
    build_gso(f, &udp, step);
    ovs_assert(!decap(wire, f, f->size, check_repeated_packet, &e));
    ovs_assert(e.n == n);
}

static void
check_tunnel(struct frame *f, struct spec *s, size_t mss)
{
    struct expect e = { .spec = s, .mss = mss, .decapsulated = true };
    bool gre = s->outer.proto == IPPROTO_GRE;
    struct lazyctrl_wire wire = {
        .proto = s->outer.proto,
        .port = htons(gre ? 0 : VXLAN_PORT),
    };
    size_t n = 0;

    if (s->outer.ipv6) {
        memcpy(&wire.local, &s->outer.addrs[16], 16);
    } else {
        in6_addr_set_mapped_ipv4(&wire.local, 0);
        memcpy(&wire.local.s6_addr[12], &s->outer.addrs[4], 4);
    }

    /* As it arrives through a veth, and then through a wire. */
    s->tunneled = true;
    build_gso(f, s, mss);
    ovs_assert(!decap(&wire, f, f->size, check_packet, &e));
    ovs_assert(e.n == MAX(1, DIV_ROUND_UP(s->size, mss)));

    s->partial = false;
    build(f, s);
    e = (struct expect) { s, MAX_PAYLOAD, true, 0 };
    ovs_assert(!decap(&wire, f, f->size, check_packet, &e) && e.n == 1);

    /* Cut short, for another address, and corrupted under a checksum. */
    ovs_assert(decap(&wire, f, random_range(f->size), count_packet, &n));
    wire.local.s6_addr[15] ^= 1;
    ovs_assert(!decap(&wire, f, f->size, count_packet, &n) && !n);
    wire.local.s6_addr[15] ^= 1;
    f->data[f->size - 1] ^= 1;
    ovs_assert(!decap(&wire, f, f->size, count_packet, &n) == !s->outer.csum);

    /* Our own header is the reference's, but for VXLAN's source port. */
    struct lazyctrl_wire_header header;
    struct dp_packet packet;
    size_t skip = gre ? 0 : 2;

    s->outer.csum = false;
    build(f, s);
    dp_packet_use_const(&packet, f->data + f->inner_eth,
                        f->size - f->inner_eth);
    packet.md.tunnel.tun_id = htonll(s->key);
    n = lazyctrl_wire_encap(&wire, &packet, &header);
    ovs_assert(n == (gre ? 8 : 16));
    ovs_assert(!memcmp((uint8_t *) &header + skip,
                       f->data + f->inner_eth - n + skip, n - skip));
    ovs_assert(gre || ntohl(header.words[0]) >> 16 >= 49152);
    packet.md.tunnel.tun_id = htonll(1 << 24);
    ovs_assert(!lazyctrl_wire_encap(&wire, &packet, &header));

    /* A wide GRE key, or a reserved VXLAN flag. */
    f->data[f->inner_eth - (gre ? 4 : 8)] |= 0x80;
    ovs_assert(decap(&wire, f, f->size, count_packet, &n));

    if (!gre) {
        check_vxlan_run(&wire, f, s);
    }

    s->partial = true;
    for (int i = 0; i < 8; i++) {
        build_gso(f, s, mss);
        decap(&wire, f, damage(f), count_packet, &n);
    }
}

static void
test_lazyctrl_offload_main(int argc, char *argv[])
{
    void (*check)(struct frame *, struct spec *, size_t mss);
    static struct frame frame;
    unsigned int seed, rounds;

    check = (argc != 4 ? NULL
             : !strcmp(argv[1], "checksum") ? check_checksum
             : !strcmp(argv[1], "segment") ? check_segment
             : !strcmp(argv[1], "malformed") ? check_malformed
             : !strcmp(argv[1], "tunnel") ? check_tunnel
             : NULL);
    if (!check || !str_to_uint(argv[2], 10, &seed) || !seed
        || !str_to_uint(argv[3], 10, &rounds)) {
        ovs_fatal(0, "usage: %s checksum|segment|malformed|tunnel SEED ROUNDS",
                  argv[0]);
    }

    random_set_seed(seed);
    random_bytes(payload, sizeof payload);
    while (rounds--) {
        struct spec spec;
        size_t mss = random_spec(&spec);

        check(&frame, &spec, mss);
    }
}

OVSTEST_REGISTER("test-lazyctrl-offload", test_lazyctrl_offload_main);
