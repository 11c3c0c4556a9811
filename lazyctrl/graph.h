/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_GRAPH_H
#define LAZYCTRL_GRAPH_H 1

/* An undirected graph with weighted edges: switches, and the traffic between
 * them. */

#include <stddef.h>
#include <stdint.h>

/* Each edge is listed under both of its ends, in order of neighbor. */
struct graph {
    size_t n;                   /* Vertices, numbered from 0. */
    size_t *first;              /* Vertex v has first[v] to first[v + 1]. */
    uint32_t *neighbors;
    int64_t *weights;           /* Positive.  The sum is under 2**62. */
};

struct graph_edge {
    uint32_t a, b;
    int64_t weight;
};

/* Iterates E over the indexes of vertex V's neighbors and weights. */
#define GRAPH_FOR_EACH_EDGE(E, GRAPH, V)                                    \
    for (size_t E = (GRAPH)->first[V], E##_end = (GRAPH)->first[(V) + 1];   \
         E < E##_end; E++)

struct graph_builder *graph_builder_create(size_t n);

/* Adds 'weight' to the edge between 'a' and 'b'.  Does nothing if they are the
 * same or 'weight' is 0. */
void graph_builder_add(struct graph_builder *, uint32_t a, uint32_t b,
                       int64_t weight);

/* Returns the graph, and frees the builder. */
struct graph *graph_builder_finish(struct graph_builder *);

/* Returns a graph of 'n' vertices and no edges, with room for the caller to
 * fill in 'n_entries' neighbors and weights. */
struct graph *graph_alloc(size_t n, size_t n_entries);
void graph_destroy(struct graph *);

/* Returns the weight of the edge between 'a' and 'b', or else 0. */
int64_t graph_weight(const struct graph *, uint32_t a, uint32_t b);
int64_t graph_total_weight(const struct graph *);

/* Returns the weight of the edges whose ends differ in 'groups'. */
int64_t graph_cut(const struct graph *, const uint32_t groups[]);

/* Returns a graph of 'n' vertices, in which each vertex v of the given one has
 * become part of map[v]. */
struct graph *graph_contract(const struct graph *, const uint32_t map[],
                             size_t n);

/* Sorts the 'n' 'edges', heaviest first, and by their ends among equals. */
void graph_sort_edges(struct graph_edge edges[], size_t n);

#endif /* graph.h */
