/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_PLACEMENT_H
#define LAZYCTRL_PLACEMENT_H 1

/* Deciding the groups: SGI, with the constraints of a running fabric.
 *
 * A placement holds a copy of all that it needs, so any thread may run it.
 * Switches are vertices, and groups are labels, both numbered from 0. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum placement_kind {
    PLACEMENT_REPAIR,           /* Only obey the pins and the limits. */
    PLACEMENT_UPDATE,           /* Follow the traffic, if it is worth it. */
    PLACEMENT_AFRESH,           /* Take the best groups that can be found. */
};

struct placement_edge {
    uint32_t a, b;
    int64_t now, before;
};

struct placement {
    enum placement_kind kind;
    size_t n;
    size_t n_labels;            /* Above any in 'labels' and 'pins'. */
    uint32_t *labels;
    uint32_t *pins;             /* A label, or SGI_FREE. */
    uint32_t *limits;           /* The largest group that each may be in. */
    size_t max_size;            /* Bounds 'limits', and a label's pins. */
    struct placement_edge *edges;
    size_t n_edges;

    int64_t target;             /* For an update: a cut that will do. */
    int64_t min_gain;           /* ...and the least that is worth having. */
    bool quick;
    unsigned int n_threads;

    /* The share of the traffic that IniGroup last left between groups, or a
     * negative number.  placement_run() updates it. */
    double best_share;

    /* Results.  Labels are less than 'n_labels' + 'n'. */
    uint32_t *result;
    int64_t total, cut_before, cut_after;
};

void placement_run(struct placement *);
void placement_destroy(struct placement *);

#endif /* placement.h */
