/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_GENERATE_H
#define LAZYCTRL_GENERATE_H 1

/* Synthetic traces.
 *
 * Hosts talk within their tenant.  'p' percent of the flows are drawn from a
 * fixed 'q' percent of the pairs that may talk, and the others from all of
 * those pairs.  No list of pairs is kept, so memory is linear in hosts. */

#include <stdint.h>
#include <stdio.h>

#define GENERATE_MAX_HOSTS 100000000    /* Also of switches. */

struct generate_options {
    uint64_t seed;
    uint64_t switches;
    uint64_t hosts;             /* 0 for as many a switch as in the paper. */
    uint64_t flows;
    uint64_t duration;          /* Seconds. */
    uint64_t min_tenant, max_tenant;
    double p, q;
    uint64_t moves;

    /* If nonzero, half of the hosts talk before this many seconds, and the
     * other half, whose tenants share switches differently, from then on. */
    uint64_t shift;
};

void generate_options_init(struct generate_options *);

/* Writes a trace to 'stream', stopping if that fails.  The same options give
 * the same bytes.  Returns NULL, or a malloc()'d message if they conflict. */
char *generate_trace(const struct generate_options *, FILE *stream);

#endif /* generate.h */
