/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_GRAPHS_H
#define LAZYCTRL_GRAPHS_H 1

/* Traffic for testing and measuring the grouping, drawn from random.h. */

#include <stdlib.h>

#include "lazyctrl/graph.h"
#include "random.h"
#include "util.h"

/* Returns a graph of 'n' vertices in which each run of 'size' is a community.
 * A vertex starts 6 heavy edges within its own and 8 light ones anywhere. */
static inline struct graph *
planted_graph(size_t n, size_t size)
{
    struct graph_builder *builder = graph_builder_create(n);

    for (size_t v = 0; v < n; v++) {
        size_t first = ROUND_DOWN(v, size);

        for (int i = 0; i < 14; i++) {
            uint32_t u = (i < 6 ? first + random_range(MIN(size, n - first))
                          : random_range(n));

            graph_builder_add(builder, v, u,
                              i < 6 ? 40 + random_range(40)
                              : 1 + random_range(8));
        }
    }
    return graph_builder_finish(builder);
}

/* Returns 'graph' after 'n_swaps' random pairs of vertices have traded their
 * traffic.  That leaves the best cut as it was. */
static inline struct graph *
shifted_graph(const struct graph *graph, size_t n_swaps)
{
    uint32_t *map = xcalloc(graph->n, sizeof *map);

    for (size_t v = 0; v < graph->n; v++) {
        map[v] = v;
    }
    for (size_t i = 0; i < n_swaps; i++) {
        uint32_t a = random_range(graph->n);
        uint32_t b = random_range(graph->n);
        uint32_t was = map[a];

        map[a] = map[b];
        map[b] = was;
    }

    struct graph *shifted = graph_contract(graph, map, graph->n);
    free(map);
    return shifted;
}

static inline size_t
count_moved(size_t n, const uint32_t old[], const uint32_t new[])
{
    size_t n_moved = 0;

    for (size_t v = 0; v < n; v++) {
        n_moved += old[v] != new[v];
    }
    return n_moved;
}

#endif /* lazyctrl-graphs.h */
