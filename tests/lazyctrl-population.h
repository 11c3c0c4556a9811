/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_POPULATION_H
#define LAZYCTRL_POPULATION_H 1

/* A group's worth of hosts in a G-FIB, for tests and benchmarks. */

#include "lazyctrl-fib.h"

struct population {
    size_t n_switches;          /* In the group, our own included. */
    size_t n_hosts;             /* On each. */
    bool sequential;            /* MAC addresses, as opposed to scattered. */
};

/* Each host has a MAC address, an IPv4 address and two IPv6 addresses. */
#define POPULATION_KEYS 4

/* Returns host number 'n'.  Those of the other members come first, so any
 * number from 'n_switches' * 'n_hosts' on is not in the group. */
static inline struct lazyctrl_key
population_host(const struct population *p, uint32_t n)
{
    struct lazyctrl_key key = { .tenant = 1 };
    uint64_t low = p->sequential ? n : n * UINT64_C(0x9e3779b97f);

    eth_addr_from_uint64(UINT64_C(2) << 40 | (low & UINT64_C(0xffffffffff)),
                         &key.mac);
    return key;
}

static inline struct in6_addr
population_member(size_t column)
{
    return in6_addr_mapped_ipv4(htonl(0xac100002 + column));
}

/* Fills 'gfib', which must be empty, at the size that a switch would choose.
 */
static inline void
population_fill(const struct population *p, struct lazyctrl_gfib *gfib)
{
    for (size_t i = 0; i + 1 < p->n_switches; i++) {
        struct in6_addr member = population_member(i);

        lazyctrl_gfib_add_column(gfib, &member);
    }
    lazyctrl_gfib_fit(gfib, p->n_hosts * POPULATION_KEYS, SIZE_MAX);

    for (uint32_t n = 0; n < gfib->n_columns * p->n_hosts; n++) {
        struct lazyctrl_key key = population_host(p, n);
        struct in6_addr ip = in6_addr_mapped_ipv4(htonl(0x0a000000 + n));

        lazyctrl_gfib_insert(gfib, n / p->n_hosts,
                             lazyctrl_fib_hash_mac(&key));
        for (int i = 1; i < POPULATION_KEYS; i++, ip.s6_addr[0]++) {
            lazyctrl_gfib_insert(gfib, n / p->n_hosts,
                                 lazyctrl_fib_hash_ip(key.tenant, &ip));
        }
    }
}

/* Returns the share of 'n' hosts outside the group that any filter matches. */
static inline double
population_false_positives(const struct population *p,
                           const struct lazyctrl_gfib *gfib, uint32_t n)
{
    uint32_t n_matches = 0;

    for (uint32_t i = 0; i < n; i++) {
        struct lazyctrl_key key
            = population_host(p, p->n_switches * p->n_hosts + i);

        n_matches += lazyctrl_gfib_lookup(gfib, lazyctrl_fib_hash_mac(&key),
                                          NULL);
    }
    return (double) n_matches / n;
}

#endif /* lazyctrl-population.h */
