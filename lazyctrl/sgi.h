/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_SGI_H
#define LAZYCTRL_SGI_H 1

/* Size-constrained grouping with incremental updates.
 *
 * These functions keep no state and read no clock, so any thread may call
 * them, and the same input always gives the same groups, whatever the number
 * of threads.  Nothing else in the process may call rand, which METIS uses. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct graph;

#define SGI_FREE UINT32_MAX

struct sgi_options {
    size_t max_size;            /* Of a group; at least 1. */

    /* If nonnull, a number or SGI_FREE for each vertex.  Vertices with the
     * same number end in one group.  At most 'max_size' may share one. */
    const uint32_t *ties;

    unsigned int n_threads;     /* The most to use; 0 means 1. */
    uint32_t seed;
    bool quick;                 /* Give up a little quality for speed. */
};

/* IniGroup.  Stores each vertex's group in 'groups', numbered densely from 0,
 * and returns the number of groups. */
size_t sgi_ini_group(const struct graph *, const struct sgi_options *,
                     uint32_t groups[]);

/* IncUpdate.  Improves 'groups', which are numbered densely from 0 and obey
 * the options, by merging and splitting again the pairs of groups whose mutual
 * traffic grew most from 'before' (null for no traffic) to 'now'.  Stops when
 * the cut is at most 'target', or it no longer pays to go on.  Short of
 * 'target', it leaves no two groups that have mutual traffic and fit in one;
 * otherwise it moves vertices only for a gain that is worth it.  It adds no
 * group, but one may end up empty.  Returns the new cut, which is no higher
 * than the old. */
int64_t sgi_inc_update(const struct graph *now, const struct graph *before,
                       const struct sgi_options *, int64_t target,
                       uint32_t groups[]);

/* Numbers the 'groups' of 'n' vertices densely, in order of first member.
 * Returns how many there are. */
size_t sgi_renumber(size_t n, uint32_t groups[]);

/* Renumbers 'groups' so that as many of the 'n' vertices as may be keep their
 * number in 'old'.  A group that takes over none gets a number that is higher
 * than any in 'old'.  A vertex that had no group is SGI_FREE in 'old'. */
void sgi_match_numbers(size_t n, const uint32_t old[], uint32_t groups[]);

#endif /* sgi.h */
