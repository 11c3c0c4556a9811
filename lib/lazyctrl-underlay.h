/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_UNDERLAY_H
#define LAZYCTRL_UNDERLAY_H 1

/* What the kernel knows about the underlay.
 *
 * Each question goes to the kernel, not to the copy of the routing table in
 * ovs-router, because only the kernel applies policy rules and knows path
 * MTUs.  IPv4 addresses are given as IPv4-mapped.  For the main thread. */

#include <sys/types.h>
#include <netinet/in.h>
#include <stdbool.h>

struct eth_addr;

struct lazyctrl_route {
    int ifindex;
    int mtu;        /* Least of the device's, the route's and the path's. */
    bool ethernet;  /* False for loopback, tun and local routes. */
    struct in6_addr next_hop;   /* Only from lazyctrl_underlay_route(). */
};

/* Returns true if 'ip' cannot be reached from another host. */
bool lazyctrl_underlay_is_loopback(const struct in6_addr *ip);

/* Finds the way from 'local' to 'remote'.  Returns 0 if successful, otherwise
 * a positive errno value. */
int lazyctrl_underlay_route(const struct in6_addr *local,
                            const struct in6_addr *remote,
                            struct lazyctrl_route *);

/* If the route from 'local' to 'remote' has several next hops, calls 'cb' with
 * the device of each. */
void lazyctrl_underlay_multipath(const struct in6_addr *local,
                                 const struct in6_addr *remote,
                                 void (*cb)(int ifindex, void *aux),
                                 void *aux);

/* Calls 'cb' with the device of each global address in the family of 'local'.
 */
void lazyctrl_underlay_addressed(const struct in6_addr *local,
                                 void (*cb)(int ifindex, void *aux),
                                 void *aux);

/* Describes device 'ifindex'.  Returns 0 or a positive errno value. */
int lazyctrl_underlay_device(int ifindex, struct lazyctrl_route *);

/* Finds the device that holds 'local', and its Ethernet address, which is zero
 * if it has none.  Loopback holds all of 127.0.0.0/8.  Returns 0 if
 * successful, otherwise a positive errno value: EADDRNOTAVAIL if there is no
 * such device. */
int lazyctrl_underlay_find(const struct in6_addr *local,
                           struct lazyctrl_route *, struct eth_addr *mac);

#define LAZYCTRL_WATCH_ROUTES 0x1      /* Or links, addresses or rules. */
#define LAZYCTRL_WATCH_TC     0x2      /* Filters or qdiscs, on any device. */

/* Tells when to ask again.  The kernel announces changes to links, addresses,
 * routes, rules and tc, but not to a path MTU. */
struct lazyctrl_underlay_watch *lazyctrl_underlay_watch_create(void);
void lazyctrl_underlay_watch_destroy(struct lazyctrl_underlay_watch *);
unsigned int lazyctrl_underlay_watch_changed(struct lazyctrl_underlay_watch *);
void lazyctrl_underlay_watch_wait(struct lazyctrl_underlay_watch *);

bool lazyctrl_underlay_routes_from(const struct in6_addr *local,
                                   const char *device);
int lazyctrl_underlay_route_from(const struct in6_addr *local,
                                 const char *device, bool route);

#endif /* lazyctrl-underlay.h */
