/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Giving new groups the numbers of old ones.  This is a matching of greatest
 * weight, found by the Hungarian method with shortest augmenting paths. */

#include <config.h>
#include "sgi-private.h"

#include <stdlib.h>

#include "heap.h"
#include "util.h"

/* A vertex of the graph of overlaps, in which the new groups come first and
 * the old numbers follow.  A new group "holds" a number.  One that takes over
 * none holds itself, so every vertex can be held. */
struct match_vertex {
    /* As a new group. */
    uint32_t held;
    int64_t profit;

    /* As something to hold. */
    uint32_t holder;            /* Or SGI_NONE. */
    int64_t price;
    struct heap_node node;
    int64_t distance;           /* INT64_MAX until the search reaches it. */
    uint32_t via;               /* The group that it was reached from. */
};

struct matcher {
    const struct graph *overlaps;
    struct match_vertex *vertices;
    struct heap heap;
    uint32_t *reached;
    size_t n_reached;
};

/* Notes that 'group', at 'distance', could keep 'overlap' vertices' numbers by
 * holding 'x'. */
static void
reach(struct matcher *m, uint32_t group, int64_t distance, uint32_t x,
      int64_t overlap)
{
    struct match_vertex *vertex = &m->vertices[x];

    distance += m->vertices[group].profit + vertex->price - overlap;
    if (distance < vertex->distance) {
        /* Among the nearest, one that is free ends the search. */
        uint64_t priority = (INT64_MAX / 2 - 2 * distance
                             + (vertex->holder == SGI_NONE));

        if (vertex->distance == INT64_MAX) {
            m->reached[m->n_reached++] = x;
            heap_insert(&m->heap, &vertex->node, priority);
        } else {
            heap_change(&m->heap, &vertex->node, priority);
        }
        vertex->distance = distance;
        vertex->via = group;
    }
}

/* Returns the free vertex at the end of the cheapest chain of takeovers that
 * starts with 'group'. */
static uint32_t
find_chain(struct matcher *m, uint32_t group)
{
    const struct graph *overlaps = m->overlaps;
    const struct match_vertex *nearest;
    int64_t distance = 0;

    heap_clear(&m->heap);
    m->n_reached = 0;
    do {
        reach(m, group, distance, group, 0);
        GRAPH_FOR_EACH_EDGE (e, overlaps, group) {
            reach(m, group, distance, overlaps->neighbors[e],
                  overlaps->weights[e]);
        }
        nearest = CONTAINER_OF(sgi_take_max(&m->heap), struct match_vertex,
                               node);
        distance = nearest->distance;
        group = nearest->holder;
    } while (group != SGI_NONE);
    return nearest - m->vertices;
}

/* Extends the best matching of the groups before 'group' to include it. */
static void
add_group(struct matcher *m, uint32_t group)
{
    uint32_t x = find_chain(m, group);
    int64_t length = m->vertices[x].distance;

    m->vertices[group].profit = -length;
    for (size_t i = 0; i < m->n_reached; i++) {
        struct match_vertex *vertex = &m->vertices[m->reached[i]];

        if (vertex->distance < length) {
            vertex->price += length - vertex->distance;
            m->vertices[vertex->holder].profit -= length - vertex->distance;
        }
        vertex->distance = INT64_MAX;
    }

    while (x != SGI_NONE) {
        uint32_t taker = m->vertices[x].via;
        uint32_t given_up = m->vertices[taker].held;

        m->vertices[x].holder = taker;
        m->vertices[taker].held = x;
        x = given_up;
    }
}

/* Returns the vertices of 'overlaps', with the first 'n_new' matched.  The
 * caller must free them. */
static struct match_vertex *
match(const struct graph *overlaps, size_t n_new)
{
    struct matcher m = {
        .overlaps = overlaps,
        .vertices = xmalloc(overlaps->n * sizeof *m.vertices),
        .reached = xmalloc(overlaps->n * sizeof *m.reached),
    };

    for (size_t x = 0; x < overlaps->n; x++) {
        m.vertices[x] = (struct match_vertex) {
            .held = SGI_NONE, .holder = SGI_NONE, .distance = INT64_MAX,
        };
    }
    heap_init(&m.heap);
    for (size_t group = 0; group < n_new; group++) {
        add_group(&m, group);
    }
    heap_destroy(&m.heap);
    free(m.reached);
    return m.vertices;
}

void
sgi_match_numbers(size_t n, const uint32_t old[], uint32_t groups[])
{
    uint32_t *new_ids = xmalloc(n * sizeof *new_ids);
    uint32_t *old_ids = xmalloc(n * sizeof *old_ids);
    size_t n_new = sgi_number_labels(n, groups, new_ids);
    size_t n_ids = n_new + sgi_number_labels(n, old, old_ids);

    struct graph_builder *builder = graph_builder_create(n_ids);
    uint32_t *numbers = xmalloc(n_ids * sizeof *numbers);
    uint32_t unused = 0;
    for (size_t v = 0; v < n; v++) {
        if (old[v] != SGI_FREE) {
            graph_builder_add(builder, new_ids[v], n_new + old_ids[v], 1);
            numbers[n_new + old_ids[v]] = old[v];
            unused = MAX(unused, old[v] + 1);
        }
    }

    struct graph *overlaps = graph_builder_finish(builder);
    struct match_vertex *vertices = match(overlaps, n_new);
    for (size_t group = 0; group < n_new; group++) {
        if (vertices[group].held == group) {
            numbers[group] = unused++;
        }
    }
    for (size_t v = 0; v < n; v++) {
        groups[v] = numbers[vertices[new_ids[v]].held];
    }

    graph_destroy(overlaps);
    free(vertices);
    free(numbers);
    free(old_ids);
    free(new_ids);
}
