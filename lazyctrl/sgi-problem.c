/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Problems, and bookkeeping for their groups. */

#include <config.h>
#include "sgi-private.h"

#include <stdlib.h>
#include <string.h>

#include "hash.h"
#include "heap.h"
#include "openvswitch/hmap.h"
#include "util.h"

/* Initializes 'coarse' with 'n' vertices, of which map[v] takes in vertex v of
 * 'fine'. */
void
sgi_problem_contract(const struct sgi_problem *fine, const uint32_t map[],
                     size_t n, struct sgi_problem *coarse)
{
    struct graph_builder *builder = graph_builder_create(n);
    struct sgi_members members;
    struct sgi_tally tally;

    /* Unlike graph_contract(), this sums parallel edges before it stores them,
     * which is much faster when there are many. */
    sgi_members_init(&members, fine->graph->n, map);
    sgi_tally_init(&tally, n);
    for (size_t a = 0; a < members.n_groups; a++) {
        SGI_FOR_EACH_MEMBER (v, &members, a) {
            sgi_tally_add(&tally, fine->graph, map, v);
        }
        for (size_t i = 0; i < tally.n; i++) {
            uint32_t b = tally.groups[i];

            if (a < b) {
                graph_builder_add(builder, a, b, tally.weights[b]);
            }
        }
        sgi_tally_clear(&tally);
    }
    sgi_tally_destroy(&tally);
    sgi_members_destroy(&members);

    coarse->graph = graph_builder_finish(builder);
    coarse->sizes = sgi_group_sizes(fine, map, n);
    coarse->max_size = fine->max_size;
}

void
sgi_problem_destroy(struct sgi_problem *problem)
{
    graph_destroy(problem->graph);
    free(problem->sizes);
}

/* Returns the work of one pass over 'problem'. */
uint64_t
sgi_problem_work(const struct sgi_problem *problem)
{
    const struct graph *graph = problem->graph;

    return 16 * (uint64_t) graph->n + graph->first[graph->n];
}

/* Returns the size of each group.  The caller must free the array. */
uint32_t *
sgi_group_sizes(const struct sgi_problem *problem, const uint32_t groups[],
                size_t n_groups)
{
    uint32_t *sizes = xcalloc(n_groups, sizeof *sizes);

    for (size_t v = 0; v < problem->graph->n; v++) {
        sizes[groups[v]] += problem->sizes[v];
    }
    return sizes;
}

/* Returns the highest number in 'groups', plus 1. */
size_t
sgi_count_groups(size_t n, const uint32_t groups[])
{
    size_t n_groups = 0;

    for (size_t v = 0; v < n; v++) {
        n_groups = MAX(n_groups, (size_t) groups[v] + 1);
    }
    return n_groups;
}

size_t
sgi_renumber(size_t n, uint32_t groups[])
{
    uint32_t *ranks = xcalloc(sgi_count_groups(n, groups), sizeof *ranks);
    size_t n_groups = 0;

    for (size_t v = 0; v < n; v++) {
        if (!ranks[groups[v]]) {
            ranks[groups[v]] = ++n_groups;
        }
        groups[v] = ranks[groups[v]] - 1;
    }
    free(ranks);
    return n_groups;
}

struct label {
    struct hmap_node hmap_node; /* Hashed on 'number'. */
    uint32_t number;
    uint32_t index;
};

/* Numbers the 'n' 'labels' densely in 'map', where each SGI_FREE gets a number
 * of its own.  Returns how many numbers that takes. */
size_t
sgi_number_labels(size_t n, const uint32_t labels[], uint32_t map[])
{
    struct hmap known = HMAP_INITIALIZER(&known);
    size_t n_indexes = 0;
    struct label *label;

    for (size_t v = 0; v < n; v++) {
        if (!labels || labels[v] == SGI_FREE) {
            map[v] = n_indexes++;
            continue;
        }

        uint32_t hash = hash_int(labels[v], 0);
        HMAP_FOR_EACH_WITH_HASH (label, hmap_node, hash, &known) {
            if (label->number == labels[v]) {
                break;
            }
        }
        if (!label) {
            label = xmalloc(sizeof *label);
            label->number = labels[v];
            label->index = n_indexes++;
            hmap_insert(&known, &label->hmap_node, hash);
        }
        map[v] = label->index;
    }
    HMAP_FOR_EACH_POP (label, hmap_node, &known) {
        free(label);
    }
    hmap_destroy(&known);
    return n_indexes;
}

void
sgi_members_init(struct sgi_members *members, size_t n,
                 const uint32_t groups[])
{
    members->n_groups = sgi_count_groups(n, groups);
    members->first = xcalloc(members->n_groups + 1, sizeof *members->first);
    members->vertices = xmalloc(n * sizeof *members->vertices);

    for (size_t v = 0; v < n; v++) {
        members->first[groups[v]]++;
    }
    for (size_t g = 0; g < members->n_groups; g++) {
        members->first[g + 1] += members->first[g];
    }
    for (size_t v = n; v-- > 0;) {
        members->vertices[--members->first[groups[v]]] = v;
    }
}

void
sgi_members_destroy(struct sgi_members *members)
{
    free(members->first);
    free(members->vertices);
}

void
sgi_tally_init(struct sgi_tally *tally, size_t n_groups)
{
    tally->weights = xcalloc(n_groups, sizeof *tally->weights);
    tally->groups = xmalloc((n_groups + 1) * sizeof *tally->groups);
    tally->n = 0;
}

void
sgi_tally_destroy(struct sgi_tally *tally)
{
    free(tally->weights);
    free(tally->groups);
}

void
sgi_tally_clear(struct sgi_tally *tally)
{
    for (size_t i = 0; i < tally->n; i++) {
        tally->weights[tally->groups[i]] = 0;
    }
    tally->n = 0;
}

/* Adds each edge of 'v' to the sum for the group at its other end. */
void
sgi_tally_add(struct sgi_tally *tally, const struct graph *graph,
              const uint32_t groups[], uint32_t v)
{
    size_t n = tally->n;

    GRAPH_FOR_EACH_EDGE (e, graph, v) {
        uint32_t g = groups[graph->neighbors[e]];

        /* A branch here would be unpredictable. */
        tally->groups[n] = g;
        n += !tally->weights[g];
        tally->weights[g] += graph->weights[e];
    }
    tally->n = n;
}

/* Removes and returns the maximum of 'heap', which must not be empty. */
struct heap_node *
sgi_take_max(struct heap *heap)
{
    struct heap_node *node = heap_max(heap);

    heap_remove(heap, node);
    return node;
}

/* Returns the numbers less than 'n' in random order.  The caller must free the
 * array. */
uint32_t *
sgi_shuffle(size_t n, uint64_t *rng)
{
    uint32_t *order = xcalloc(n, sizeof *order);

    for (size_t i = 0; i < n; i++) {
        size_t j = sgi_random_range(rng, i + 1);

        order[i] = order[j];
        order[j] = i;
    }
    return order;
}

/* Copies 'candidate' to 'groups' and returns true, if its cut plus what
 * 'inertia' charges for it is lower.  'inertia' may be null. */
bool
sgi_adopt(const struct sgi_problem *problem, const struct sgi_inertia *inertia,
          const uint32_t candidate[], uint32_t groups[])
{
    const struct graph *graph = problem->graph;
    size_t size = graph->n * sizeof *groups;
    if (!memcmp(candidate, groups, size)) {
        return false;
    }

    int64_t saved = graph_cut(graph, groups) - graph_cut(graph, candidate);
    int64_t n_displaced = 0;
    for (size_t v = 0; inertia && v < graph->n; v++) {
        int change = (groups[v] == inertia->homes[v])
                     - (candidate[v] == inertia->homes[v]);

        n_displaced += change * (int64_t) problem->sizes[v];
    }
    if (saved <= (inertia ? inertia->cost * n_displaced : 0)) {
        return false;
    }
    memcpy(groups, candidate, size);
    return true;
}
