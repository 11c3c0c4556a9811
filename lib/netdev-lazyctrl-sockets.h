/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef NETDEV_LAZYCTRL_SOCKETS_H
#define NETDEV_LAZYCTRL_SOCKETS_H 1

/* The three sockets behind a tunnel port.
 *
 * An IP socket alone cannot receive tunnel packets: veth and GRO deliver them
 * with the inner frame unsegmented and its checksum unfinished, and only a
 * packet socket says so.  A packet socket alone cannot either, since it sees
 * fragments.  Each tunnel packet is therefore taken from exactly one of two
 * sockets, according to whether the kernel had to reassemble it. */

#include <sys/types.h>
#include <netinet/in.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct dp_packet;
struct dp_packet_batch;
struct lazyctrl_wire;

/* These are in <linux/in6.h>, which clashes with <netinet/in.h>. */
#ifndef IPV6_AUTOFLOWLABEL
#define IPV6_AUTOFLOWLABEL 70
#endif
#ifndef IPV6_RECVFRAGSIZE
#define IPV6_RECVFRAGSIZE 77
#endif

#define LAZYCTRL_TUNNEL_TTL 64

/* All three are open, or all are -1. */
struct lazyctrl_sockets {
    /* A packet socket for whole packets.  It is bound to a protocol, not to
     * all of them, so it sees a packet once, after tc has passed it, on the
     * topmost of any stacked devices. */
    int whole;

    /* A raw GRE socket, or a UDP one, for reassembled packets.  It also keeps
     * the kernel from answering the whole ones with ICMP errors. */
    int reassembled;

    /* Raw even for VXLAN, whose source port varies. */
    int sender;
};

#define LAZYCTRL_SOCKETS_INITIALIZER { -1, -1, -1 }

/* Returns NULL if successful, otherwise the cause, for the caller to free. */
char *lazyctrl_sockets_open(struct lazyctrl_sockets *,
                            const struct lazyctrl_wire *);
void lazyctrl_sockets_close(struct lazyctrl_sockets *);

/* Sends each packet to the remote in its metadata, without blocking.  Returns
 * how many were sent, and adds their sizes to '*bytes'. */
size_t lazyctrl_sockets_send(const struct lazyctrl_sockets *,
                             const struct lazyctrl_wire *,
                             const struct dp_packet_batch *, uint64_t *bytes);

/* Sends 'packet' likewise, through a socket that lasts no longer.  Returns
 * true if successful. */
bool lazyctrl_sockets_send_once(const struct lazyctrl_wire *,
                                struct dp_packet *packet);

/* Returns how many whole packets found no room since the last call. */
unsigned int lazyctrl_sockets_overruns(const struct lazyctrl_sockets *);

#endif /* netdev-lazyctrl-sockets.h */
