/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_BLOOM_H
#define LAZYCTRL_BLOOM_H 1

/* Matching against the Bloom filters of all the group's members at once.
 * lib/lazyctrl-gfib.h describes the layout. */

#include "lazyctrl-maps.h"

#define GFIB_PLANES (LAZYCTRL_K_COLUMNS / 64)

struct gfib_match {
    __u64 planes[GFIB_PLANES];  /* A bit for each column that matches. */
};

#define GFIB_NONE (-1)
#define GFIB_MANY (-2)

/* Returns the position of the only 1-bit in 'word'. */
LAZYCTRL_INLINE __u32
bit_position(__u64 word)
{
    word--;
    word -= word >> 1 & 0x5555555555555555ULL;
    word = (word & 0x3333333333333333ULL) + (word >> 2
                                             & 0x3333333333333333ULL);
    word = (word + (word >> 4)) & 0x0f0f0f0f0f0f0f0fULL;
    return word * 0x0101010101010101ULL >> 56;
}

/* Stores in 'match', which must be zeroed, the columns whose filters hold the
 * key with the given 'hash'.  Returns the column if there is just one,
 * otherwise GFIB_NONE or GFIB_MANY. */
__noinline int
gfib_lookup(__u64 hash, struct gfib_match *match)
{
    void *words = array_get(&gfib, 0);
    const __u64 *header = words ? array_get(words, 0) : NULL;
    int column = GFIB_NONE;

    if (!header || !match) {
        return GFIB_NONE;
    }

    __u32 n_rows = *header;
    __u32 n_planes = *header >> 32;
    for (__u32 plane = 0; plane < n_planes && plane < GFIB_PLANES; plane++) {
        __u64 state = hash;
        __u64 bits = ~0ULL;

        /* Hoisted out of the loop, the rows would take more stack than Linux
         * 6.1 allows for the calls that lead here. */
        barrier_var(state);
#pragma unroll
        for (int i = 0; i < LAZYCTRL_BLOOM_PROBES; i++) {
            __u32 row = lazyctrl_bloom_next(&state) & (n_rows - 1);
            const __u64 *word = array_get(words, 1 + plane * n_rows + row);

            if (!word) {
                return GFIB_NONE;
            }
            bits &= *word;
        }

        match->planes[plane] = bits;
        if (bits) {
            column = (column != GFIB_NONE || bits & (bits - 1) ? GFIB_MANY
                      : (int) (plane * 64 + bit_position(bits)));
        }
    }
    return column;
}

#endif /* lazyctrl-bloom.h */
