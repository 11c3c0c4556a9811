/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Merging two groups and splitting them again, by the method of Fiduccia and
 * Mattheyses.  A pass moves one vertex after another, the most profitable
 * first even at a loss, and then goes back to the best point.  A side may
 * overflow by one move, so two full groups can trade. */

#include <config.h>
#include "sgi-private.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "heap.h"
#include "util.h"

#define MAX_PASSES 8

struct splitter {
    const struct sgi_problem *problem;
    const struct sgi_inertia *inertia;
    uint64_t work;

    /* A node's priority is ZERO_GAIN plus what moving its vertex would save.
     * The vertices that have not moved in this pass are in their side's heap,
     * and the others have priority 0. */
    struct heap_node *nodes;
    struct heap heaps[2];
    uint32_t *moves;            /* The vertices that have moved, in order. */
    uint64_t sizes[2];
};

#define ZERO_GAIN (UINT64_C(1) << 63)

static void
start_pass(struct splitter *s, const uint32_t sides[])
{
    const struct graph *graph = s->problem->graph;

    for (int side = 0; side < 2; side++) {
        heap_clear(&s->heaps[side]);
        s->sizes[side] = 0;
    }
    for (size_t v = 0; v < graph->n; v++) {
        uint32_t home = s->inertia->homes[v];
        int64_t cost = s->inertia->cost * s->problem->sizes[v];
        int64_t gain = home == sides[v] ? -cost : home < 2 ? cost : 0;

        GRAPH_FOR_EACH_EDGE (e, graph, v) {
            int64_t differs = sides[graph->neighbors[e]] ^ sides[v];

            gain += (2 * differs - 1) * graph->weights[e];
        }
        heap_raw_insert(&s->heaps[sides[v]], &s->nodes[v], ZERO_GAIN + gain);
        s->sizes[sides[v]] += s->problem->sizes[v];
    }
    heap_rebuild(&s->heaps[0]);
    heap_rebuild(&s->heaps[1]);
    s->work += 2 * sgi_problem_work(s->problem);
}

/* Returns the vertex to move next, or SGI_NONE. */
static uint32_t
choose_vertex(const struct splitter *s)
{
    const struct heap_node *best = NULL;

    for (int side = 0; side < 2; side++) {
        const struct heap *heap = &s->heaps[side];

        if (s->sizes[!side] <= s->problem->max_size && !heap_is_empty(heap)
            && (!best || heap_max(heap)->priority > best->priority)) {
            best = heap_max(heap);
        }
    }
    return best ? best - s->nodes : SGI_NONE;
}

/* Moves 'v' to the other side, and returns what that saves. */
static int64_t
move_across(struct splitter *s, uint32_t v, uint32_t sides[])
{
    const struct graph *graph = s->problem->graph;
    int64_t gain = s->nodes[v].priority - ZERO_GAIN;
    uint32_t from = sides[v];

    heap_remove(&s->heaps[from], &s->nodes[v]);
    s->nodes[v].priority = 0;
    s->sizes[from] -= s->problem->sizes[v];
    s->sizes[!from] += s->problem->sizes[v];
    sides[v] = !from;

    GRAPH_FOR_EACH_EDGE (e, graph, v) {
        uint32_t u = graph->neighbors[e];
        int64_t change = (sides[u] == from ? 2 : -2) * graph->weights[e];

        if (s->nodes[u].priority) {
            heap_change(&s->heaps[sides[u]], &s->nodes[u],
                        s->nodes[u].priority + change);
        }
    }
    s->work += 40 + 10 * (graph->first[v + 1] - graph->first[v]);
    return gain;
}

static bool
is_valid(const struct splitter *s)
{
    return MAX(s->sizes[0], s->sizes[1]) <= s->problem->max_size;
}

/* Runs a pass whose first move is 'v', unless that is SGI_NONE.  Returns true
 * if it changed 'sides', which are then valid. */
static bool
run_pass(struct splitter *s, uint32_t v, uint32_t sides[])
{
    size_t patience = 8 + sqrt(s->problem->graph->n);
    size_t n_moves = 0, n_kept = 0;

    start_pass(s, sides);

    int64_t gain = 0, best = is_valid(s) ? 0 : INT64_MIN;
    for (v = v != SGI_NONE ? v : choose_vertex(s);
         v != SGI_NONE && (best == INT64_MIN || n_moves < n_kept + patience);
         v = choose_vertex(s)) {
        gain += move_across(s, v, sides);
        s->moves[n_moves++] = v;
        if (gain > best && is_valid(s)) {
            best = gain;
            n_kept = n_moves;
        }
    }
    while (n_moves > n_kept) {
        sides[s->moves[--n_moves]] ^= 1;
    }
    return n_kept > 0;
}

static void
refine(struct splitter *s, uint32_t sides[])
{
    for (int i = 0; i < MAX_PASSES && run_pass(s, SGI_NONE, sides); i++) {
        continue;
    }
}

/* Exchanges the sides' names if that leaves more switches at home. */
static void
orient(const struct splitter *s, uint32_t sides[])
{
    size_t n = s->problem->graph->n;
    int64_t balance = 0;

    for (size_t v = 0; v < n; v++) {
        uint32_t home = s->inertia->homes[v];
        int64_t size = s->problem->sizes[v];

        balance += home == sides[v] ? size : home < 2 ? -size : 0;
    }
    for (size_t v = 0; balance < 0 && v < n; v++) {
        sides[v] ^= 1;
    }
}

/* Merges both sides, splits them starting from vertex 'seed', and stores the
 * result in 'sides' if it is better. */
static void
split_afresh(struct splitter *s, uint32_t seed, uint32_t sides[])
{
    size_t n = s->problem->graph->n;
    uint32_t *fresh = xcalloc(n, sizeof *fresh);

    if (run_pass(s, seed, fresh)) {
        orient(s, fresh);
        refine(s, fresh);
        sgi_adopt(s->problem, s->inertia, fresh, sides);
    }
    free(fresh);
}

/* Tries to improve 'region', which has two valid groups: by making them one if
 * they fit, and otherwise by refining the present split and, if 'afresh', a
 * new one too.  Returns true if it did.  Stores the work done in '*work'. */
bool
sgi_split(struct sgi_region *region, bool afresh, uint64_t *work)
{
    size_t n = region->problem.graph->n;
    uint32_t *sides = xmemdup(region->groups, n * sizeof *sides);
    struct splitter s = {
        .problem = &region->problem,
        .inertia = &region->inertia,
        .nodes = xmalloc(n * sizeof *s.nodes),
        .moves = xmalloc(n * sizeof *s.moves),
    };
    uint32_t *sizes = sgi_group_sizes(s.problem, sides, 2);

    heap_init(&s.heaps[0]);
    heap_init(&s.heaps[1]);
    if (sizes[0] + sizes[1] <= s.problem->max_size) {
        memset(sides, 0, n * sizeof *sides);
        orient(&s, sides);
    } else {
        refine(&s, sides);
        if (afresh) {
            split_afresh(&s, sgi_random_range(&region->rng, n), sides);
        }
    }

    bool improved = sgi_adopt(s.problem, s.inertia, sides, region->groups);
    *work = s.work;

    heap_destroy(&s.heaps[0]);
    heap_destroy(&s.heaps[1]);
    free(s.nodes);
    free(s.moves);
    free(sizes);
    free(sides);
    return improved;
}
