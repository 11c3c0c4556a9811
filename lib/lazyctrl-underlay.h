/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_UNDERLAY_H
#define LAZYCTRL_UNDERLAY_H 1

/* What the kernel knows about the underlay.
 *
 * Each question goes to the kernel, not to the copy of the routing table in
 * ovs-router, because only the kernel applies policy rules and knows path
 * MTUs.  IPv4 addresses are given as IPv4-mapped.  For the main thread. */

#include <stdbool.h>

struct eth_addr;
struct in6_addr;

struct lazyctrl_route {
    int ifindex;
    int mtu;        /* Least of the device's, the route's and the path's. */
    bool ethernet;  /* False for loopback, tun and local routes. */
};

/* Finds the way from 'local' to 'remote'.  Returns 0 if successful, otherwise
 * a positive errno value. */
int lazyctrl_underlay_route(const struct in6_addr *local,
                            const struct in6_addr *remote,
                            struct lazyctrl_route *);

/* Finds the device that holds 'local', and its Ethernet address, which is zero
 * if it has none.  Returns 0 if successful, otherwise a positive errno value:
 * EADDRNOTAVAIL if there is no such device. */
int lazyctrl_underlay_find(const struct in6_addr *local,
                           struct lazyctrl_route *, struct eth_addr *mac);

/* Tells when to ask again.  The kernel announces changes to links, addresses,
 * routes and rules, but not to a path MTU. */
struct lazyctrl_underlay_watch *lazyctrl_underlay_watch_create(void);
void lazyctrl_underlay_watch_destroy(struct lazyctrl_underlay_watch *);
bool lazyctrl_underlay_watch_changed(struct lazyctrl_underlay_watch *);
void lazyctrl_underlay_watch_wait(struct lazyctrl_underlay_watch *);

#endif /* lazyctrl-underlay.h */
