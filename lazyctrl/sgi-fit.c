/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Fitting groups to the limit: emptying those that exceed it, and combining
 * those that have room. */

#include <config.h>
#include "sgi-private.h"

#include <stdlib.h>
#include <string.h>

#include "bitmap.h"
#include "heap.h"
#include "util.h"

struct repair {
    const struct sgi_problem *problem;
    uint32_t *groups;
    uint32_t *sizes;            /* Of each group. */
    size_t n_groups;
    size_t cursor;              /* Where find_room() left off. */
    struct sgi_tally tally;
};

/* Returns the group with room for 'v' to which it has most traffic, or else a
 * new one.  Stores in '*loss' what moving there adds to the cut. */
static uint32_t
find_refuge(struct repair *r, uint32_t v, int64_t *loss)
{
    uint32_t max_size = r->problem->max_size - r->problem->sizes[v];
    const int64_t *weights = r->tally.weights;
    uint32_t best = r->n_groups;

    sgi_tally_clear(&r->tally);
    sgi_tally_add(&r->tally, r->problem->graph, r->groups, v);
    for (size_t i = 0; i < r->tally.n; i++) {
        uint32_t g = r->tally.groups[i];

        if (r->sizes[g] <= max_size && weights[g] > weights[best]) {
            best = g;
        }
    }
    *loss = weights[r->groups[v]] - weights[best];
    return best;
}

/* Returns a group with room for 'v', which may be a new one. */
static uint32_t
find_room(struct repair *r, uint32_t v)
{
    while (r->sizes[r->cursor] + r->problem->sizes[v] > r->problem->max_size) {
        r->cursor++;
    }
    return r->cursor;
}

/* Makes 'groups' valid, by moving the vertices that lose least out of each
 * group that is too large. */
void
sgi_repair(const struct sgi_problem *problem, uint32_t groups[])
{
    size_t n = problem->graph->n;
    size_t n_groups = sgi_count_groups(n, groups);
    struct repair r = {
        .problem = problem,
        .groups = groups,
        .sizes = sgi_group_sizes(problem, groups, n_groups + n),
        .n_groups = n_groups,
    };
    struct heap_node *nodes = xmalloc(n * sizeof *nodes);
    struct heap heap;
    int64_t loss;

    sgi_tally_init(&r.tally, n_groups + n);
    heap_init(&heap);
    for (size_t v = 0; v < n; v++) {
        if (r.sizes[groups[v]] > problem->max_size) {
            find_refuge(&r, v, &loss);
            heap_insert(&heap, &nodes[v], (uint64_t) INT64_MAX - loss);
        }
    }
    while (!heap_is_empty(&heap)) {
        size_t v = sgi_take_max(&heap) - nodes;

        if (r.sizes[groups[v]] > problem->max_size) {
            uint32_t g = find_refuge(&r, v, &loss);
            if (g == r.n_groups) {
                g = find_room(&r, v);
            }
            r.sizes[groups[v]] -= problem->sizes[v];
            r.sizes[g] += problem->sizes[v];
            r.n_groups += g == r.n_groups;
            groups[v] = g;
        }
    }
    heap_destroy(&heap);
    sgi_tally_destroy(&r.tally);
    free(r.sizes);
    free(nodes);
}

/* Returns the group that 'g' has become part of. */
static uint32_t
find_heir(uint32_t heirs[], uint32_t g)
{
    while (heirs[g] != g) {
        heirs[g] = heirs[heirs[g]];
        g = heirs[g];
    }
    return g;
}

/* Merges 'groups' that have traffic between them and fit in one, the busiest
 * pair first, until none is left or the cut is at most 'target'.  The larger
 * of two keeps its number. */
void
sgi_merge(const struct sgi_problem *problem, int64_t target, uint32_t groups[])
{
    size_t n_groups = sgi_count_groups(problem->graph->n, groups);
    struct sgi_problem between;
    sgi_problem_contract(problem, groups, n_groups, &between);

    const struct graph *graph = between.graph;
    struct graph_edge *pairs = xmalloc(graph->first[n_groups] * sizeof *pairs);
    uint32_t *heirs = xmalloc(n_groups * sizeof *heirs);
    uint32_t *sizes = between.sizes;
    size_t n_pairs = 0;
    for (size_t a = 0; a < n_groups; a++) {
        heirs[a] = a;
        GRAPH_FOR_EACH_EDGE (e, graph, a) {
            uint32_t b = graph->neighbors[e];

            if (a < b && sizes[a] + sizes[b] <= problem->max_size) {
                pairs[n_pairs++] = (struct graph_edge) {
                    a, b, graph->weights[e]
                };
            }
        }
    }
    graph_sort_edges(pairs, n_pairs);

    int64_t cut = graph_total_weight(graph);
    for (size_t i = 0; i < n_pairs && cut > target; i++) {
        uint32_t a = find_heir(heirs, pairs[i].a);
        uint32_t b = find_heir(heirs, pairs[i].b);

        if (a == b) {
            cut -= pairs[i].weight;
        } else if (sizes[a] + sizes[b] <= problem->max_size) {
            uint32_t heir = sizes[a] >= sizes[b] ? a : b;

            heirs[a] = heirs[b] = heir;
            sizes[heir] = sizes[a] + sizes[b];
            cut -= pairs[i].weight;
        }
    }
    for (size_t v = 0; v < problem->graph->n; v++) {
        groups[v] = find_heir(heirs, groups[v]);
    }

    sgi_problem_destroy(&between);
    free(pairs);
    free(heirs);
}

/* Numbers, in 'pieces', the connected components of each group. */
static void
find_pieces(const struct graph *graph, const uint32_t groups[],
            uint32_t pieces[])
{
    uint32_t *stack = xmalloc(graph->n * sizeof *stack);

    memset(pieces, 0xff, graph->n * sizeof *pieces);
    for (size_t root = 0; root < graph->n; root++) {
        size_t depth = 0;

        if (pieces[root] == UINT32_MAX) {
            pieces[root] = root;
            stack[depth++] = root;
        }
        while (depth) {
            uint32_t v = stack[--depth];

            GRAPH_FOR_EACH_EDGE (e, graph, v) {
                uint32_t u = graph->neighbors[e];

                if (groups[u] == groups[v] && pieces[u] == UINT32_MAX) {
                    pieces[u] = root;
                    stack[depth++] = u;
                }
            }
        }
    }
    free(stack);
}

/* Combines 'groups', by filling one new group after another with the largest
 * that still fit.  Returns the number of new groups. */
static size_t
combine(const struct sgi_problem *problem, uint32_t groups[])
{
    size_t n = problem->graph->n;
    size_t n_old = sgi_renumber(n, groups);
    uint32_t *gaps = sgi_group_sizes(problem, groups, n_old);
    uint32_t *numbers = xmalloc(n_old * sizeof *numbers);

    /* Sort the groups by the room that they would leave. */
    for (size_t g = 0; g < n_old; g++) {
        gaps[g] = problem->max_size - gaps[g];
    }
    struct sgi_members by_gap;
    sgi_members_init(&by_gap, n_old, gaps);

    size_t n_gaps = by_gap.n_groups;
    uint32_t *next = xmemdup(by_gap.first, n_gaps * sizeof *next);
    unsigned long *left = bitmap_allocate(n_gaps);
    for (size_t g = 0; g < n_old; g++) {
        bitmap_set1(left, gaps[g]);
    }

    size_t n_new = 0;
    for (size_t i = 0, used = 0; i < n_old;) {
        size_t gap = bitmap_scan(left, true, MIN(used, n_gaps), n_gaps);

        if (gap < n_gaps) {
            n_new += !used;
            numbers[by_gap.vertices[next[gap]++]] = n_new - 1;
            bitmap_set(left, gap, next[gap] < by_gap.first[gap + 1]);
            used += problem->max_size - gap;
            i++;
        } else {
            used = 0;
        }
    }
    for (size_t v = 0; v < n; v++) {
        groups[v] = numbers[groups[v]];
    }

    sgi_members_destroy(&by_gap);
    bitmap_free(left);
    free(next);
    free(numbers);
    free(gaps);
    return n_new;
}

/* Turns valid 'groups' into fewer and fuller ones where that adds nothing to
 * the cut.  Numbers them densely and returns how many there are. */
size_t
sgi_pack(const struct sgi_problem *problem, uint32_t groups[])
{
    size_t n = problem->graph->n;
    uint32_t *pieces = xmalloc(n * sizeof *pieces);

    find_pieces(problem->graph, groups, pieces);
    if (combine(problem, pieces) <= combine(problem, groups)) {
        nullable_memcpy(groups, pieces, n * sizeof *groups);
    }
    free(pieces);
    return sgi_renumber(n, groups);
}
