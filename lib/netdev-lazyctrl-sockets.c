/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "netdev-lazyctrl-sockets.h"

#include <errno.h>
#include <sys/socket.h>
#include <netinet/in.h>
#include <netinet/ip6.h>
#include <netinet/udp.h>
#include <linux/filter.h>
#include <linux/if_packet.h>
#include <unistd.h>

#include "dp-packet.h"
#include "lazyctrl-addr.h"
#include "lazyctrl-reader.h"
#include "netdev-lazyctrl-wire.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/vlog.h"
#include "packets.h"
#include "socket-util.h"

VLOG_DEFINE_THIS_MODULE(netdev_lazyctrl_sockets);

/* A packet shorter than this, from wherever a socket's filter starts, is taken
 * not to have been fragmented.  Linux believes no path MTU below 552. */
#define MIN_REASSEMBLED_IPV4 512
#define MIN_REASSEMBLED_IPV6 1200

static bool
is_ipv4(const struct lazyctrl_wire *wire)
{
    return IN6_IS_ADDR_V4MAPPED(&wire->local);
}

/* Classic socket filters.  Each is a list of conditions, all of which a packet
 * must meet. */

struct filter {
    struct sock_filter code[32];
    size_t n;
};

static void
filter_add(struct filter *f, uint16_t code, uint32_t k, uint8_t jt, uint8_t jf)
{
    ovs_assert(f->n < ARRAY_SIZE(f->code));
    f->code[f->n++] = (struct sock_filter) BPF_JUMP(code, k, jt, jf);
}

/* Loads from 'ofs' bytes into the IP header. */
static void
filter_load(struct filter *f, uint16_t size_and_mode, int ofs)
{
    filter_add(f, BPF_LD | size_and_mode, SKF_NET_OFF + ofs, 0, 0);
}

/* Drops the packet unless comparing the value loaded to 'k' gives 'result'. */
static void
filter_require(struct filter *f, uint16_t comparison, uint32_t k, bool result)
{
    filter_add(f, BPF_JMP | comparison | BPF_K, k, result, !result);
    filter_add(f, BPF_RET | BPF_K, 0, 0, 0);
}

static void
filter_accept(struct filter *f)
{
    filter_add(f, BPF_RET | BPF_K, UINT32_MAX, 0, 0);
}

static void
make_whole_filter(const struct lazyctrl_wire *wire, struct filter *f)
{
    /* GRE's protocol is where UDP's destination port is. */
    uint16_t service = (wire->proto == IPPROTO_GRE
                        ? ETH_TYPE_TEB : ntohs(wire->port));
    int service_ofs = offsetof(struct udp_header, udp_dst);

    filter_add(f, BPF_LD | BPF_W | BPF_ABS, SKF_AD_OFF + SKF_AD_PKTTYPE, 0, 0);
    filter_require(f, BPF_JEQ, PACKET_HOST, true);

    if (is_ipv4(wire)) {
        filter_load(f, BPF_B | BPF_ABS, offsetof(struct ip_header, ip_proto));
        filter_require(f, BPF_JEQ, wire->proto, true);
        filter_load(f, BPF_W | BPF_ABS, offsetof(struct ip_header, ip_dst));
        filter_require(f, BPF_JEQ,
                       ntohl(in6_addr_get_mapped_ipv4(&wire->local)), true);
        filter_load(f, BPF_H | BPF_ABS,
                    offsetof(struct ip_header, ip_frag_off));
        filter_require(f, BPF_JSET, IP_MORE_FRAGMENTS | IP_FRAG_OFF_MASK,
                       false);
        filter_add(f, BPF_LDX | BPF_B | BPF_MSH, SKF_NET_OFF, 0, 0);
        filter_load(f, BPF_H | BPF_IND, service_ofs);
    } else {
        for (int i = 0; i < 4; i++) {
            filter_load(f, BPF_W | BPF_ABS,
                        offsetof(struct ip6_hdr, ip6_dst) + 4 * i);
            filter_require(f, BPF_JEQ, ntohl(wire->local.s6_addr32[i]), true);
        }

        /* The decapsulator looks behind destination options. */
        filter_load(f, BPF_B | BPF_ABS, offsetof(struct ip6_hdr, ip6_nxt));
        filter_add(f, BPF_JMP | BPF_JEQ | BPF_K, IPPROTO_DSTOPTS, 0, 1);
        filter_accept(f);
        filter_require(f, BPF_JEQ, wire->proto, true);
        filter_load(f, BPF_H | BPF_ABS, IPV6_HEADER_LEN + service_ofs);
    }
    filter_require(f, BPF_JEQ, service, true);
    filter_accept(f);
}

/* A filter cannot see whether a packet was reassembled, but it can spare us
 * from reading most of those that were not. */
static void
make_reassembled_filter(const struct lazyctrl_wire *wire, struct filter *f)
{
    filter_add(f, BPF_LD | BPF_W | BPF_LEN, 0, 0, 0);
    if (is_ipv4(wire)) {
        filter_require(f, BPF_JGE, MIN_REASSEMBLED_IPV4, true);
        filter_load(f, BPF_H | BPF_ABS,
                    offsetof(struct ip_header, ip_frag_off));
        filter_require(f, BPF_JSET, IP_DONT_FRAGMENT, false);
    } else {
        filter_require(f, BPF_JGE, MIN_REASSEMBLED_IPV6, true);
    }
    filter_accept(f);
}

/* Opening.  These return true if successful, otherwise false with errno set,
 * and leave any socket in '*fd' for the caller to close. */

static bool
set_option(int fd, int level, int option, int value)
{
    return !setsockopt(fd, level, option, &value, sizeof value);
}

static bool
open_filtered(int *fd, int family, int type, int proto, struct filter *f)
{
    struct sock_fprog program = { f->n, f->code };

    *fd = socket(family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, proto);
    return *fd >= 0 && !setsockopt(*fd, SOL_SOCKET, SO_ATTACH_FILTER,
                                   &program, sizeof program);
}

static bool
bind_local(int fd, const struct lazyctrl_wire *wire, ovs_be16 port)
{
    union lazyctrl_sockaddr address;
    socklen_t size = lazyctrl_addr_to_sockaddr(&wire->local, ntohs(port),
                                               &address);

    return !bind(fd, &address.sa, size);
}

static bool
open_sender(int *fd, const struct lazyctrl_wire *wire)
{
    struct filter f = { .n = 0 };

    /* A raw socket would otherwise get a copy of all that arrives. */
    filter_add(&f, BPF_RET | BPF_K, 0, 0, 0);
    if (!open_filtered(fd, is_ipv4(wire) ? AF_INET : AF_INET6, SOCK_RAW,
                       wire->proto, &f)) {
        return false;
    }

    if (!set_option(*fd, SOL_SOCKET, SO_SNDBUFFORCE, LAZYCTRL_SOCKET_BUFFER)) {
        set_option(*fd, SOL_SOCKET, SO_SNDBUF, LAZYCTRL_SOCKET_BUFFER);
    }

    /* IPv6 learns a path MTU only for a socket that asks for errors.  Nobody
     * reads them, so they get the least room there is. */
    set_option(*fd, SOL_SOCKET, SO_RCVBUF, 0);
    return ((is_ipv4(wire)
             ? set_option(*fd, SOL_IP, IP_MTU_DISCOVER, IP_PMTUDISC_WANT)
             : (set_option(*fd, SOL_IPV6, IPV6_MTU_DISCOVER,
                           IPV6_PMTUDISC_WANT)
                && set_option(*fd, SOL_IPV6, IPV6_RECVERR, true)
                && set_option(*fd, SOL_IPV6, IPV6_AUTOFLOWLABEL, false)))
            && bind_local(*fd, wire, 0));
}

static bool
open_reassembled(int *fd, const struct lazyctrl_wire *wire)
{
    bool udp = wire->proto == IPPROTO_UDP;
    struct filter f = { .n = 0 };

    make_reassembled_filter(wire, &f);
    if (!open_filtered(fd, is_ipv4(wire) ? AF_INET : AF_INET6,
                       udp ? SOCK_DGRAM : SOCK_RAW, wire->proto, &f)) {
        return false;
    }

    lazyctrl_reader_set_buffer(*fd, LAZYCTRL_SOCKET_BUFFER);
    return ((is_ipv4(wire)
             ? (set_option(*fd, SOL_IP, IP_RECVFRAGSIZE, true)
                && set_option(*fd, SOL_IP, IP_PKTINFO, true)
                && set_option(*fd, SOL_IP, IP_RECVTOS, true)
                && set_option(*fd, SOL_IP, IP_RECVTTL, true))
             : (set_option(*fd, SOL_IPV6, IPV6_RECVFRAGSIZE, true)
                && set_option(*fd, SOL_IPV6, IPV6_RECVPKTINFO, true)
                && set_option(*fd, SOL_IPV6, IPV6_RECVTCLASS, true)
                && set_option(*fd, SOL_IPV6, IPV6_RECVHOPLIMIT, true)
                && (!udp || set_option(*fd, SOL_UDP, UDP_NO_CHECK6_RX, true))))
            && bind_local(*fd, wire, wire->port));
}

static bool
open_whole(int *fd, const struct lazyctrl_wire *wire)
{
    struct sockaddr_ll sll = {
        .sll_family = AF_PACKET,
        .sll_protocol = htons(is_ipv4(wire) ? ETH_TYPE_IP : ETH_TYPE_IPV6),
    };
    struct filter f = { .n = 0 };

    make_whole_filter(wire, &f);
    if (!open_filtered(fd, AF_PACKET, SOCK_RAW, 0, &f)) {
        return false;
    }

    lazyctrl_reader_set_buffer(*fd, LAZYCTRL_SOCKET_BUFFER);
    return (set_option(*fd, SOL_PACKET, PACKET_VNET_HDR, true)
            && set_option(*fd, SOL_PACKET, PACKET_AUXDATA, true)
            && !bind(*fd, (struct sockaddr *) &sll, sizeof sll));
}

char *
lazyctrl_sockets_open(struct lazyctrl_sockets *sockets,
                      const struct lazyctrl_wire *wire)
{
    *sockets = (struct lazyctrl_sockets) LAZYCTRL_SOCKETS_INITIALIZER;
    if (open_sender(&sockets->sender, wire)
        && open_reassembled(&sockets->reassembled, wire)
        && open_whole(&sockets->whole, wire)) {
        return NULL;
    }

    struct ds s = DS_EMPTY_INITIALIZER;
    int error = errno;

    lazyctrl_sockets_close(sockets);

    ds_put_cstr(&s, "cannot tunnel from ");
    ipv6_format_mapped(&wire->local, &s);
    if (error == EADDRINUSE) {
        ds_put_format(&s, ": UDP port %"PRIu16" is in use", ntohs(wire->port));
    } else {
        ds_put_format(&s, ": %s",
                      error == EADDRNOTAVAIL ? "not an address of this host"
                      : error == EPERM ? "raw sockets need CAP_NET_RAW"
                      : ovs_strerror(error));
    }
    return ds_steal_cstr(&s);
}

void
lazyctrl_sockets_close(struct lazyctrl_sockets *sockets)
{
    int fds[] = { sockets->whole, sockets->reassembled, sockets->sender };

    for (size_t i = 0; i < ARRAY_SIZE(fds); i++) {
        if (fds[i] >= 0) {
            close(fds[i]);
        }
    }
    *sockets = (struct lazyctrl_sockets) LAZYCTRL_SOCKETS_INITIALIZER;
}

/* Sending. */

/* What the message for one packet points to. */
struct outgoing {
    struct lazyctrl_wire_header header;
    union lazyctrl_sockaddr remote;
    struct iovec iov[2];
    uint64_t control[DIV_ROUND_UP(2 * CMSG_SPACE(sizeof(int)), 8)];
};

static void
put_control(struct cmsghdr *cmsg, int level, int type, int value)
{
    cmsg->cmsg_level = level;
    cmsg->cmsg_type = type;
    cmsg->cmsg_len = CMSG_LEN(sizeof value);
    memcpy(CMSG_DATA(cmsg), &value, sizeof value);
}

/* Returns false if the metadata of 'packet' does not suit 'wire'. */
static bool
make_message(const struct lazyctrl_wire *wire, const struct dp_packet *packet,
             struct outgoing *out, struct msghdr *msg)
{
    const struct flow_tnl *tunnel = &packet->md.tunnel;
    bool ipv4 = is_ipv4(wire);

    if (!flow_tnl_dst_is_set(tunnel)) {
        return false;
    }

    struct in6_addr remote = flow_tnl_dst(tunnel);

    memset(out, 0, sizeof *out);
    out->iov[0].iov_base = &out->header;
    out->iov[0].iov_len = lazyctrl_wire_encap(wire, packet, &out->header);
    out->iov[1].iov_base = dp_packet_data(packet);
    out->iov[1].iov_len = dp_packet_size(packet);
    if (!out->iov[0].iov_len || ipv4 != IN6_IS_ADDR_V4MAPPED(&remote)) {
        return false;
    }

    *msg = (struct msghdr) {
        .msg_name = &out->remote,
        .msg_namelen = lazyctrl_addr_to_sockaddr(&remote, 0, &out->remote),
        .msg_iov = out->iov,
        .msg_iovlen = ARRAY_SIZE(out->iov),
        .msg_control = out->control,
        .msg_controllen = 2 * CMSG_SPACE(sizeof(int)),
    };

    struct cmsghdr *cmsg = CMSG_FIRSTHDR(msg);
    int level = ipv4 ? SOL_IP : SOL_IPV6;

    put_control(cmsg, level, ipv4 ? IP_TOS : IPV6_TCLASS, tunnel->ip_tos);
    put_control(CMSG_NXTHDR(msg, cmsg), level, ipv4 ? IP_TTL : IPV6_HOPLIMIT,
                tunnel->ip_ttl ? tunnel->ip_ttl : LAZYCTRL_TUNNEL_TTL);
    return true;
}

size_t
lazyctrl_sockets_send(const struct lazyctrl_sockets *sockets,
                      const struct lazyctrl_wire *wire,
                      const struct dp_packet_batch *batch, uint64_t *bytes)
{
    struct outgoing outgoing[NETDEV_MAX_BURST];
    struct mmsghdr msgs[NETDEV_MAX_BURST];
    struct dp_packet *packet;
    size_t n_sent = 0;
    size_t n = 0;

    if (sockets->sender < 0) {
        return 0;
    }

    DP_PACKET_BATCH_FOR_EACH (i, packet, batch) {
        n += make_message(wire, packet, &outgoing[n], &msgs[n].msg_hdr);
    }

    for (size_t i = 0, failed = SIZE_MAX; i < n;) {
        int count = sendmmsg(sockets->sender, &msgs[i], n - i, 0);

        if (count > 0) {
            n_sent += count;
            while (count--) {
                *bytes += outgoing[i++].iov[1].iov_len;
            }
        } else if (failed != i) {
            /* The error may be one that an earlier packet met on its way. */
            failed = i;
        } else if (errno != EINTR) {
            static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(5, 5);

            /* One remote's trouble must not cost the others their packets. */
            VLOG_DBG_RL(&rl, "send failed (%s)", ovs_strerror(errno));
            i++;
        }
    }
    return n_sent;
}

bool
lazyctrl_sockets_send_once(const struct lazyctrl_wire *wire,
                           struct dp_packet *packet)
{
    struct lazyctrl_sockets sockets = LAZYCTRL_SOCKETS_INITIALIZER;
    struct dp_packet_batch batch;
    uint64_t bytes = 0;

    dp_packet_batch_init_packet(&batch, packet);
    bool sent = (open_sender(&sockets.sender, wire)
                 && lazyctrl_sockets_send(&sockets, wire, &batch, &bytes));
    lazyctrl_sockets_close(&sockets);
    return sent;
}

unsigned int
lazyctrl_sockets_overruns(const struct lazyctrl_sockets *sockets)
{
    struct tpacket_stats stats;
    socklen_t size = sizeof stats;

    return (sockets->whole < 0
            || getsockopt(sockets->whole, SOL_PACKET, PACKET_STATISTICS,
                          &stats, &size)
            ? 0 : stats.tp_drops);
}
