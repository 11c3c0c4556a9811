/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "netdev-lazyctrl-rx.h"

#include <errno.h>
#include <sys/socket.h>
#include <linux/if_packet.h>

#include "dp-packet.h"
#include "netdev-lazyctrl-sockets.h"
#include "netdev-lazyctrl-wire.h"
#include "openvswitch/vlog.h"
#include "packets.h"

VLOG_DEFINE_THIS_MODULE(netdev_lazyctrl_rx);

void
lazyctrl_receiver_init(struct lazyctrl_receiver *rx, const char *name,
                       const struct lazyctrl_wire *wire)
{
    *rx = (struct lazyctrl_receiver) { .name = name, .wire = wire };
}

void
lazyctrl_receiver_destroy(struct lazyctrl_receiver *rx)
{
    lazyctrl_backlog_clear(&rx->backlog);
    free(rx->guests);
}

static int
compare_ints(const void *a_, const void *b_)
{
    const int *a = a_;
    const int *b = b_;

    return (*a > *b) - (*a < *b);
}

void
lazyctrl_receiver_set_guests(struct lazyctrl_receiver *rx,
                             const int *ifindexes, size_t n)
{
    free(rx->guests);
    rx->guests = xmemdup(ifindexes, n * sizeof *ifindexes);
    rx->n_guests = n;
    qsort(rx->guests, n, sizeof *rx->guests, compare_ints);
}

/* Counts and returns true if a packet from 'ifindex' is a forgery. */
static bool
check_forged(struct lazyctrl_receiver *rx, int ifindex)
{
    bool forged = rx->n_guests && bsearch(&ifindex, rx->guests, rx->n_guests,
                                          sizeof ifindex, compare_ints);

    rx->n_forged += forged;
    return forged;
}

static void
check_malformed(struct lazyctrl_receiver *rx, const char *error)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(5, 5);

    if (error) {
        rx->n_malformed++;
        VLOG_INFO_RL(&rl, "%s: dropped a tunnel packet (%s)", rx->name, error);
    }
}

static void
take_packet(struct dp_packet *packet, void *rx_)
{
    struct lazyctrl_receiver *rx = rx_;

    rx->n_packets++;
    rx->n_bytes += dp_packet_size(packet);
    lazyctrl_backlog_push(&rx->backlog, packet);
}

static void
take_whole(const struct lazyctrl_message *message, void *rx_)
{
    struct lazyctrl_receiver *rx = rx_;
    struct tpacket_auxdata aux;
    struct virtio_net_hdr vnet;

    if (!message
        || !lazyctrl_message_get(message, SOL_PACKET, PACKET_AUXDATA,
                                 &aux, sizeof aux)
        || message->size < sizeof vnet + aux.tp_net || aux.tp_net % 2) {
        check_malformed(rx, "frame is too long or has an unknown offload");
        return;
    }

    const struct sockaddr_ll *sll = message->header->msg_name;
    size_t skip = sizeof vnet + aux.tp_net;

    if (!check_forged(rx, sll->sll_ifindex)) {
        memcpy(&vnet, message->data, sizeof vnet);
        vnet.csum_start -= MIN(vnet.csum_start, aux.tp_net);
        check_malformed(rx, lazyctrl_wire_decap_ip(rx->wire,
                                                   message->data + skip,
                                                   message->size - skip,
                                                   &vnet, take_packet, rx));
    }
}

/* These two return false if 'm' arrived whole.  Otherwise they store what its
 * outer headers said and the device that it came in on. */

static bool
parse_ipv4(const struct lazyctrl_message *m, struct flow_tnl *tunnel,
           int *ifindex)
{
    const struct sockaddr_in *sin = m->header->msg_name;
    struct in_pktinfo info;
    int size, ttl;

    if (!lazyctrl_message_get(m, SOL_IP, IP_RECVFRAGSIZE, &size, sizeof size)
        || !lazyctrl_message_get(m, SOL_IP, IP_PKTINFO, &info, sizeof info)
        || !lazyctrl_message_get(m, SOL_IP, IP_TTL, &ttl, sizeof ttl)
        || !lazyctrl_message_get(m, SOL_IP, IP_TOS, &tunnel->ip_tos, 1)) {
        return false;
    }
    tunnel->ip_src = sin->sin_addr.s_addr;
    tunnel->ip_dst = info.ipi_addr.s_addr;
    tunnel->ip_ttl = ttl;
    tunnel->tp_src = sin->sin_port;
    *ifindex = info.ipi_ifindex;
    return true;
}

static bool
parse_ipv6(const struct lazyctrl_message *m, struct flow_tnl *tunnel,
           int *ifindex)
{
    const struct sockaddr_in6 *sin6 = m->header->msg_name;
    struct in6_pktinfo info;
    int size, ttl, tos;

    if (!lazyctrl_message_get(m, SOL_IPV6, IPV6_RECVFRAGSIZE,
                              &size, sizeof size)
        || !lazyctrl_message_get(m, SOL_IPV6, IPV6_PKTINFO, &info, sizeof info)
        || !lazyctrl_message_get(m, SOL_IPV6, IPV6_HOPLIMIT, &ttl, sizeof ttl)
        || !lazyctrl_message_get(m, SOL_IPV6, IPV6_TCLASS, &tos, sizeof tos)) {
        return false;
    }
    tunnel->ipv6_src = sin6->sin6_addr;
    tunnel->ipv6_dst = info.ipi6_addr;
    tunnel->ip_ttl = ttl;
    tunnel->ip_tos = tos;
    tunnel->tp_src = sin6->sin6_port;
    *ifindex = info.ipi6_ifindex;
    return true;
}

static void
take_reassembled(const struct lazyctrl_message *message, void *rx_)
{
    struct lazyctrl_receiver *rx = rx_;
    const struct lazyctrl_wire *wire = rx->wire;
    struct flow_tnl outer = { .tp_dst = wire->port };
    bool ipv4 = IN6_IS_ADDR_V4MAPPED(&wire->local);
    int ifindex;

    /* A message too long to read was not reassembled. */
    if (!message || !(ipv4 ? parse_ipv4(message, &outer, &ifindex)
                      : parse_ipv6(message, &outer, &ifindex))) {
        return;
    }

    /* A raw socket hears other addresses until it is bound. */
    struct in6_addr dst = flow_tnl_dst(&outer);

    if (ipv6_addr_equals(&dst, &wire->local) && !check_forged(rx, ifindex)) {
        /* Only a raw IPv4 socket leaves the IP header in. */
        size_t skip = (ipv4 && wire->proto == IPPROTO_GRE
                       ? MIN(4 * IP_IHL(message->data[0]), message->size) : 0);

        check_malformed(rx, lazyctrl_wire_decap(wire, &outer,
                                                message->data + skip,
                                                message->size - skip,
                                                take_packet, rx));
    }
}

int
lazyctrl_receiver_recv(struct lazyctrl_receiver *rx,
                       const struct lazyctrl_sockets *sockets,
                       struct dp_packet_batch *batch)
{
    int error = 0;

    if (sockets->whole >= 0 && lazyctrl_backlog_is_empty(&rx->backlog)) {
        /* In this order, a short packet that ends a burst of fragmented ones
         * stays behind them. */
        error = lazyctrl_reader_read(sockets->reassembled, take_reassembled,
                                     rx);
        if (!error) {
            error = lazyctrl_reader_read(sockets->whole, take_whole, rx);
        }
    }
    if (!lazyctrl_backlog_pop(&rx->backlog, batch)) {
        return 0;
    }
    return error ? error : EAGAIN;
}
