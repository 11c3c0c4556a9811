/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_KEY_H
#define LAZYCTRL_KEY_H 1

/* A host is a MAC address within a tenant.  No table is ever searched by MAC
 * address alone, which is what keeps tenants apart. */

#include "packets.h"

struct lazyctrl_key {
    uint32_t tenant;
    struct eth_addr mac;
};

#define LAZYCTRL_KEY_FMT ETH_ADDR_FMT" in tenant %"PRIu32
#define LAZYCTRL_KEY_ARGS(KEY) ETH_ADDR_ARGS((KEY)->mac), (KEY)->tenant

static inline bool
lazyctrl_key_equals(const struct lazyctrl_key *a, const struct lazyctrl_key *b)
{
    return a->tenant == b->tenant && eth_addr_equals(a->mac, b->mac);
}

static inline uint32_t
lazyctrl_key_hash(const struct lazyctrl_key *key)
{
    return hash_uint64_basis(eth_addr_to_uint64(key->mac), key->tenant);
}

/* Orders keys by tenant, then by MAC address. */
static inline int
lazyctrl_key_compare(const struct lazyctrl_key *a,
                     const struct lazyctrl_key *b)
{
    return (a->tenant < b->tenant ? -1
            : a->tenant > b->tenant ? 1
            : eth_addr_compare_3way(a->mac, b->mac));
}

/* Returns true if a host may have 'mac' as its own address. */
static inline bool
lazyctrl_mac_is_host(const struct eth_addr mac)
{
    return !eth_addr_is_multicast(mac) && !eth_addr_is_zero(mac);
}

#endif /* lazyctrl-key.h */
