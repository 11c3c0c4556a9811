/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "sgi.h"

#include <stdlib.h>
#include <string.h>

#include "graph.h"
#include "util.h"

struct link {
    int64_t weight;
    uint32_t a, b;
};

static int
compare_links(const void *a_, const void *b_)
{
    const struct link *a = a_, *b = b_;

    return (a->weight != b->weight ? (a->weight < b->weight ? 1 : -1)
            : a->a != b->a ? (a->a > b->a ? 1 : -1)
            : (a->b > b->b) - (a->b < b->b));
}

/* Puts groups 'a' and 'b' together if they fit. */
static void
merge(size_t n, size_t max_size, uint32_t groups[], uint32_t a, uint32_t b)
{
    size_t size = 0;

    for (size_t v = 0; v < n; v++) {
        size += groups[v] == a || groups[v] == b;
    }
    for (size_t v = 0; size <= max_size && v < n; v++) {
        groups[v] = groups[v] == b ? a : groups[v];
    }
}

/* Merges groups along the edges, heaviest first. */
static void
merge_along_edges(const struct graph *graph, size_t max_size,
                  uint32_t groups[])
{
    struct link *links = xmalloc(graph->first[graph->n] * sizeof *links);
    size_t n = 0;

    for (size_t v = 0; v < graph->n; v++) {
        GRAPH_FOR_EACH_EDGE (e, graph, v) {
            if (v < graph->neighbors[e]) {
                links[n++] = (struct link) { graph->weights[e], v,
                                             graph->neighbors[e] };
            }
        }
    }
    qsort(links, n, sizeof *links, compare_links);
    for (size_t i = 0; i < n; i++) {
        merge(graph->n, max_size, groups, groups[links[i].a],
              groups[links[i].b]);
    }
    free(links);
}

size_t
sgi_ini_group(const struct graph *graph, const struct sgi_options *options,
              uint32_t groups[])
{
    const uint32_t *ties = options->ties;
    size_t n_groups = 0;

    for (size_t v = 0; v < graph->n; v++) {
        groups[v] = v;
        for (size_t u = 0; ties && ties[v] != SGI_FREE && u < v; u++) {
            groups[v] = ties[u] == ties[v] ? groups[u] : groups[v];
        }
    }
    merge_along_edges(graph, options->max_size, groups);
    for (size_t v = 1; v < graph->n; v++) {
        merge(graph->n, options->max_size, groups, groups[v - 1], groups[v]);
    }

    uint32_t *numbers = xcalloc(graph->n, sizeof *numbers);
    for (size_t v = 0; v < graph->n; v++) {
        if (!numbers[groups[v]]) {
            numbers[groups[v]] = ++n_groups;
        }
        groups[v] = numbers[groups[v]] - 1;
    }
    free(numbers);
    return n_groups;
}

int64_t
sgi_inc_update(const struct graph *now, const struct graph *before OVS_UNUSED,
               const struct sgi_options *options, int64_t target,
               uint32_t groups[])
{
    if (graph_cut(now, groups) > target) {
        merge_along_edges(now, options->max_size, groups);
    }
    return graph_cut(now, groups);
}

void
sgi_match_numbers(size_t n, const uint32_t old[], uint32_t groups[])
{
    uint32_t *new = xmemdup(groups, n * sizeof *new);
    uint32_t next = 0;

    for (size_t v = 0; v < n; v++) {
        next = MAX(next, old[v] + 1);
        groups[v] = SGI_FREE;
    }
    for (size_t v = 0; v < n; v++) {
        if (groups[v] == SGI_FREE) {
            uint32_t number = old[v];

            for (size_t u = 0; u < n; u++) {
                number = groups[u] == number ? next++ : number;
            }
            for (size_t u = v; u < n; u++) {
                groups[u] = new[u] == new[v] ? number : groups[u];
            }
        }
    }
    free(new);
}
