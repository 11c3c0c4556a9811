/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef NETDEV_LAZYCTRL_RX_H
#define NETDEV_LAZYCTRL_RX_H 1

/* The receiving half of a tunnel port.
 *
 * It merges the two receiving sockets into one queue of decapsulated packets.
 * Both sockets hear every device of the host, guests' ports included, and a
 * guest that could hand them a tunnel packet could speak as any tenant.  So
 * the device that a packet came in on is checked before its contents are. */

#include "lazyctrl-reader.h"

struct lazyctrl_sockets;
struct lazyctrl_wire;

struct lazyctrl_receiver {
    const char *name;           /* For the log. */
    const struct lazyctrl_wire *wire;

    int *guests;                /* Sorted ifindexes. */
    size_t n_guests;

    struct lazyctrl_backlog backlog;
    uint64_t n_packets, n_bytes;
    uint64_t n_malformed, n_forged;
};

/* 'name' and 'wire' must outlive the receiver. */
void lazyctrl_receiver_init(struct lazyctrl_receiver *, const char *name,
                            const struct lazyctrl_wire *wire);
void lazyctrl_receiver_destroy(struct lazyctrl_receiver *);
void lazyctrl_receiver_set_guests(struct lazyctrl_receiver *,
                                  const int *ifindexes, size_t n);

/* Like netdev_rxq_recv().  The sockets may be closed. */
int lazyctrl_receiver_recv(struct lazyctrl_receiver *,
                           const struct lazyctrl_sockets *,
                           struct dp_packet_batch *);

#endif /* netdev-lazyctrl-rx.h */
