/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "graph.h"

#include <stdlib.h>

#include "util.h"

struct graph_builder {
    size_t n;
    struct graph_edge *edges;   /* As added, so a pair may be repeated. */
    size_t n_edges, allocated_edges;
};

struct graph_builder *
graph_builder_create(size_t n)
{
    struct graph_builder *builder = xzalloc(sizeof *builder);

    ovs_assert(n < UINT32_MAX);
    builder->n = n;
    return builder;
}

void
graph_builder_add(struct graph_builder *builder, uint32_t a, uint32_t b,
                  int64_t weight)
{
    ovs_assert(a < builder->n && b < builder->n && weight >= 0);
    if (a == b || !weight) {
        return;
    }

    if (builder->n_edges == builder->allocated_edges) {
        builder->edges = x2nrealloc(builder->edges, &builder->allocated_edges,
                                    sizeof *builder->edges);
    }
    builder->edges[builder->n_edges++] = (struct graph_edge) { a, b, weight };
}

struct graph *
graph_alloc(size_t n, size_t n_entries)
{
    struct graph *graph = xmalloc(sizeof *graph);

    graph->n = n;
    graph->first = xcalloc(n + 1, sizeof *graph->first);
    graph->neighbors = xmalloc(n_entries * sizeof *graph->neighbors);
    graph->weights = xmalloc(n_entries * sizeof *graph->weights);
    return graph;
}

/* Lists each of the builder's edges under both ends, in no order. */
static struct graph *
list_edges(const struct graph_builder *builder)
{
    struct graph *graph = graph_alloc(builder->n, 2 * builder->n_edges);

    for (size_t i = 0; i < builder->n_edges; i++) {
        graph->first[builder->edges[i].a]++;
        graph->first[builder->edges[i].b]++;
    }
    for (size_t v = 0; v < graph->n; v++) {
        graph->first[v + 1] += graph->first[v];
    }
    for (size_t i = 0; i < builder->n_edges; i++) {
        const struct graph_edge *edge = &builder->edges[i];
        size_t at_a = --graph->first[edge->a];
        size_t at_b = --graph->first[edge->b];

        graph->neighbors[at_a] = edge->b;
        graph->neighbors[at_b] = edge->a;
        graph->weights[at_a] = graph->weights[at_b] = edge->weight;
    }
    return graph;
}

/* Returns 'raw' with its lists in order and its parallel edges summed.  It is
 * symmetric, so transposing it sorts it in linear time. */
static struct graph *
sort_lists(const struct graph *raw)
{
    struct graph *graph = graph_alloc(raw->n, raw->first[raw->n]);
    size_t *end = xmemdup(raw->first, (raw->n + 1) * sizeof *end);

    for (size_t v = 0; v < raw->n; v++) {
        GRAPH_FOR_EACH_EDGE (e, raw, v) {
            uint32_t u = raw->neighbors[e];

            if (end[u] > raw->first[u] && graph->neighbors[end[u] - 1] == v) {
                graph->weights[end[u] - 1] += raw->weights[e];
            } else {
                graph->neighbors[end[u]] = v;
                graph->weights[end[u]++] = raw->weights[e];
            }
        }
    }

    size_t n = 0;
    for (size_t v = 0; v < raw->n; v++) {
        for (size_t e = raw->first[v]; e < end[v]; e++) {
            graph->neighbors[n] = graph->neighbors[e];
            graph->weights[n++] = graph->weights[e];
        }
        graph->first[v + 1] = n;
    }
    free(end);

    graph->neighbors = xrealloc(graph->neighbors,
                                n * sizeof *graph->neighbors);
    graph->weights = xrealloc(graph->weights, n * sizeof *graph->weights);
    return graph;
}

struct graph *
graph_builder_finish(struct graph_builder *builder)
{
    struct graph *raw = list_edges(builder);
    free(builder->edges);
    free(builder);

    struct graph *graph = sort_lists(raw);
    graph_destroy(raw);
    return graph;
}

void
graph_destroy(struct graph *graph)
{
    if (graph) {
        free(graph->first);
        free(graph->neighbors);
        free(graph->weights);
        free(graph);
    }
}

int64_t
graph_weight(const struct graph *graph, uint32_t a, uint32_t b)
{
    size_t low = graph->first[a], high = graph->first[a + 1];

    while (low < high) {
        size_t middle = low + (high - low) / 2;

        if (graph->neighbors[middle] == b) {
            return graph->weights[middle];
        } else if (graph->neighbors[middle] < b) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return 0;
}

int64_t
graph_total_weight(const struct graph *graph)
{
    int64_t twice = 0;

    for (size_t e = 0; e < graph->first[graph->n]; e++) {
        twice += graph->weights[e];
    }
    return twice / 2;
}

int64_t
graph_cut(const struct graph *graph, const uint32_t groups[])
{
    int64_t twice = 0;

    for (size_t v = 0; v < graph->n; v++) {
        GRAPH_FOR_EACH_EDGE (e, graph, v) {
            twice += (groups[v] != groups[graph->neighbors[e]])
                     * graph->weights[e];
        }
    }
    return twice / 2;
}

struct graph *
graph_contract(const struct graph *graph, const uint32_t map[], size_t n)
{
    struct graph_builder *builder = graph_builder_create(n);

    for (size_t v = 0; v < graph->n; v++) {
        GRAPH_FOR_EACH_EDGE (e, graph, v) {
            uint32_t u = graph->neighbors[e];

            if (u > v) {
                break;
            }
            graph_builder_add(builder, map[v], map[u], graph->weights[e]);
        }
    }
    return graph_builder_finish(builder);
}

static int
compare_edges(const void *p_, const void *q_)
{
    const struct graph_edge *p = p_, *q = q_;

    return (p->weight != q->weight ? (p->weight < q->weight ? 1 : -1)
            : p->a != q->a ? (p->a > q->a ? 1 : -1)
            : (p->b > q->b) - (p->b < q->b));
}

void
graph_sort_edges(struct graph_edge edges[], size_t n)
{
    if (n) {
        qsort(edges, n, sizeof *edges, compare_edges);
    }
}
