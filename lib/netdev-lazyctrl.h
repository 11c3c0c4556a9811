/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef NETDEV_LAZYCTRL_H
#define NETDEV_LAZYCTRL_H 1

/* The tunnel port of a LazyCtrl bridge on a userspace datapath.
 *
 * The userspace datapath's own tunnels need the underlay on a second bridge.
 * A netdev of type "lazyctrl" uses the host's IP stack instead, so that routes
 * and neighbors are the kernel's business.  To ofproto it is a flow-based
 * tunnel port.  To the datapath it is an ordinary port, whose packets carry
 * the remote address, key, TOS and TTL in 'md.tunnel' in both directions.
 *
 * Options for netdev_set_config():
 *
 *     local_ip     IPv4 or IPv6 address.  Required.
 *     tunnel       "gre" (the default) or "vxlan".
 *     dst_port     UDP port for VXLAN, by default 4789.
 *
 * Neither opening nor configuring fails for want of sockets.  The port then
 * drops what it is given, and netdev_run() tries again every second.
 *
 * All of these functions are thread-safe. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct netdev;
struct netdev_stats;

struct netdev_lazyctrl_drops {
    uint64_t malformed;         /* Received with bad headers or offloads. */
    uint64_t forged;            /* Received from a guest's port. */
    uint64_t unsent;            /* No socket, route or buffer to send with. */
};

/* Makes the type available.  Idempotent. */
void netdev_lazyctrl_register(void);

bool netdev_lazyctrl_is(const struct netdev *);

/* Returns why the port has no sockets, for the caller to free, or NULL. */
char *netdev_lazyctrl_get_error(const struct netdev *);

/* Replaces the set of devices on which a tunnel packet can only be a guest's
 * forgery. */
void netdev_lazyctrl_set_guest_ifindexes(struct netdev *,
                                         const int *ifindexes, size_t n);

/* Adds the packets and bytes, received and sent, in the given statistics to
 * the port's own, to account for what bypassed it. */
void netdev_lazyctrl_add_stats(struct netdev *, const struct netdev_stats *);

void netdev_lazyctrl_get_drops(const struct netdev *,
                               struct netdev_lazyctrl_drops *);

#endif /* netdev-lazyctrl.h */
