/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-gfib.h"

#include <math.h>

#include "datapath/lazyctrl-hash.h"
#include "packets.h"
#include "util.h"

/* With 8 probes, 32 bits a key give a filter 5.7 false positives in a million,
 * and 64 such filters together 0.037%.  Each further plane adds filters to
 * match, and so gets 4 more bits to keep the sum where it is. */
#define BITS_PER_KEY(N_PLANES) (28 + 4 * (N_PLANES))
#define MIN_ROWS 1024

/* 'gfib' may be all zeros, which is also how to initialize one. */
void
lazyctrl_gfib_destroy(struct lazyctrl_gfib *gfib)
{
    free(gfib->words);
    free(gfib->columns);
}

/* Returns the lowest free column, now assigned to 'member'.  It is not usable
 * until after lazyctrl_gfib_fit(). */
size_t
lazyctrl_gfib_add_column(struct lazyctrl_gfib *gfib,
                         const struct in6_addr *member)
{
    size_t i = 0;

    while (i < gfib->n_columns && ipv6_addr_is_set(&gfib->columns[i])) {
        i++;
    }
    if (i == gfib->n_columns) {
        ovs_assert(i < LAZYCTRL_MAX_GROUP_SIZE);
        gfib->columns = xrealloc(gfib->columns,
                                 ++gfib->n_columns * sizeof *gfib->columns);
    }
    gfib->columns[i] = *member;
    gfib->version++;
    return i;
}

void
lazyctrl_gfib_remove_column(struct lazyctrl_gfib *gfib, size_t column)
{
    lazyctrl_gfib_clear(gfib, column);
    gfib->columns[column] = in6addr_any;
    while (gfib->n_columns
           && !ipv6_addr_is_set(&gfib->columns[gfib->n_columns - 1])) {
        gfib->n_columns--;
    }
}

/* Sizes 'gfib' for its columns, the fullest of which has 'max_keys' keys, but
 * to no more than 'max_bytes' (and no less than a row).  Returns true if the
 * size changed, which empties every filter. */
bool
lazyctrl_gfib_fit(struct lazyctrl_gfib *gfib, size_t max_keys,
                  size_t max_bytes)
{
    uint32_t n_planes = DIV_ROUND_UP(gfib->n_columns, 64);
    uint64_t wanted = MAX(MIN_ROWS, max_keys * BITS_PER_KEY(n_planes));
    uint32_t n_rows = n_planes ? 1 : 0;

    /* Shrink late, so that a host that comes and goes causes no rebuilds. */
    if (wanted <= gfib->n_rows && wanted * 3 > gfib->n_rows) {
        wanted = gfib->n_rows;
    }
    while (n_rows && n_rows < MIN(wanted, LAZYCTRL_BLOOM_MAX_ROWS)
           && 2 * sizeof *gfib->words * n_rows * n_planes <= max_bytes) {
        n_rows *= 2;
    }
    if (n_rows == gfib->n_rows && n_planes == gfib->n_planes) {
        return false;
    }

    gfib->n_rows = n_rows;
    gfib->n_planes = n_planes;
    free(gfib->words);
    gfib->words = xzalloc(lazyctrl_gfib_bytes(gfib));
    gfib->version++;
    return true;
}

static uint64_t *
get_plane(const struct lazyctrl_gfib *gfib, size_t column)
{
    return &gfib->words[column / 64 * gfib->n_rows];
}

static uint64_t
column_bit(size_t column)
{
    return UINT64_C(1) << column % 64;
}

/* A Bloom filter cannot forget one key: clear it and insert the others. */
void
lazyctrl_gfib_clear(struct lazyctrl_gfib *gfib, size_t column)
{
    uint64_t *plane = get_plane(gfib, column);

    for (size_t row = 0; row < gfib->n_rows; row++) {
        plane[row] &= ~column_bit(column);
    }
    gfib->version++;
}

void
lazyctrl_gfib_insert(struct lazyctrl_gfib *gfib, size_t column, uint64_t hash)
{
    uint64_t *plane = get_plane(gfib, column);
    __u64 state = hash;

    for (int i = 0; i < LAZYCTRL_BLOOM_PROBES; i++) {
        uint64_t *word = &plane[lazyctrl_bloom_next(&state)
                                & (gfib->n_rows - 1)];

        gfib->version += !(*word & column_bit(column));
        *word |= column_bit(column);
    }
}

/* Returns true if any filter holds 'hash'.  If 'match' is nonnull, stores in
 * it the members whose filters do. */
bool
lazyctrl_gfib_lookup(const struct lazyctrl_gfib *gfib, uint64_t hash,
                     struct lazyctrl_gfib_match *match)
{
    size_t n = 0;

    for (size_t base = 0; base < gfib->n_planes * 64; base += 64) {
        const uint64_t *plane = get_plane(gfib, base);
        uint64_t bits = UINT64_MAX;
        __u64 state = hash;

        for (int i = 0; bits && i < LAZYCTRL_BLOOM_PROBES; i++) {
            bits &= plane[lazyctrl_bloom_next(&state) & (gfib->n_rows - 1)];
        }
        for (; bits; bits = zero_rightmost_1bit(bits), n++) {
            if (match) {
                match->members[n] = gfib->columns[base + raw_ctz(bits)];
            }
        }
    }
    if (match) {
        match->n = n;
    }
    return n > 0;
}

size_t
lazyctrl_gfib_bytes(const struct lazyctrl_gfib *gfib)
{
    return sizeof *gfib->words * gfib->n_rows * gfib->n_planes;
}

/* Returns the chance that 'column' matches a key that it does not hold. */
double
lazyctrl_gfib_false_positive_rate(const struct lazyctrl_gfib *gfib,
                                  size_t column)
{
    const uint64_t *plane = get_plane(gfib, column);
    size_t n_set = 0;

    for (size_t row = 0; row < gfib->n_rows; row++) {
        n_set += (plane[row] & column_bit(column)) != 0;
    }
    return pow((double) n_set / gfib->n_rows, LAZYCTRL_BLOOM_PROBES);
}
