/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_GFIB_H
#define LAZYCTRL_GFIB_H 1

/* The G-FIB: a Bloom filter for each other member of the group.
 *
 * The filters all have one size and are stored bit-sliced.  A row is one bit
 * position, and holds that bit of 64 members' filters in one word, so ANDing a
 * key's LAZYCTRL_BLOOM_PROBES rows tests 64 members at once.  A larger group
 * takes another such "plane" of rows for every 64 members.
 *
 * A filter holds both the MAC and the IP addresses of its member's hosts, so
 * that ARP and neighbour discovery, too, need no broadcast within a group.
 * Keys are given as the hashes of datapath/lazyctrl-hash.h. */

#include <netinet/in.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "lazyctrl-limits.h"

struct lazyctrl_gfib {
    uint64_t *words;            /* 'n_planes' runs of 'n_rows' words. */
    uint32_t n_rows;            /* A power of 2, or 0. */
    uint32_t n_planes;

    /* Each column's member, all zeros for a free column.  A member keeps its
     * column while it stays, so the kernel's copy can be updated in place. */
    struct in6_addr *columns;
    size_t n_columns;

    uint64_t version;           /* Changes whenever the above do. */
};

struct lazyctrl_gfib_match {
    size_t n;
    struct in6_addr members[LAZYCTRL_MAX_GROUP_SIZE];
};

void lazyctrl_gfib_destroy(struct lazyctrl_gfib *);

size_t lazyctrl_gfib_add_column(struct lazyctrl_gfib *,
                                const struct in6_addr *);
void lazyctrl_gfib_remove_column(struct lazyctrl_gfib *, size_t column);
bool lazyctrl_gfib_fit(struct lazyctrl_gfib *, size_t max_keys,
                       size_t max_bytes);

void lazyctrl_gfib_clear(struct lazyctrl_gfib *, size_t column);
void lazyctrl_gfib_insert(struct lazyctrl_gfib *, size_t column,
                          uint64_t hash);
bool lazyctrl_gfib_lookup(const struct lazyctrl_gfib *, uint64_t hash,
                          struct lazyctrl_gfib_match *);

size_t lazyctrl_gfib_bytes(const struct lazyctrl_gfib *);
double lazyctrl_gfib_false_positive_rate(const struct lazyctrl_gfib *,
                                         size_t column);

#endif /* lazyctrl-gfib.h */
