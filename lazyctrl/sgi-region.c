/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Regions: sets of groups that are regrouped by themselves, in parallel. */

#include <config.h>
#include "sgi-private.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "heap.h"
#include "ovs-atomic.h"
#include "ovs-thread.h"
#include "util.h"

/* The most entries that the annealer's table should have. */
#define MAX_TABLE (1 << 20)

/* A problem that takes less work than this to read is not worth a thread. */
#define MIN_THREAD_WORK 20000

struct region_run {
    const struct sgi_problem *problem;
    sgi_region_func *func;
    void *aux;

    struct sgi_members members; /* By region, with the rest at the end. */
    uint32_t *owners;           /* Each vertex's region. */
    uint32_t *ranks;            /* Each vertex's number in its region. */

    struct sgi_region *regions;
    size_t n_regions;
    atomic_count next;          /* The first that no thread has taken. */
};

/* Fills in the problem of 'region'. */
static void
extract(const struct region_run *run, struct sgi_region *region)
{
    const uint32_t *first = &run->members.first[region->index];
    const uint32_t *vertices = &run->members.vertices[first[0]];
    size_t n = first[1] - first[0];
    const struct graph *whole = run->problem->graph;
    uint32_t *sizes = xmalloc(n * sizeof *sizes);
    size_t n_entries = 1;

    for (size_t i = 0; i < n; i++) {
        uint32_t v = vertices[i];

        sizes[i] = run->problem->sizes[v];
        n_entries += whole->first[v + 1] - whole->first[v];
    }

    struct graph *graph = graph_alloc(n, n_entries);
    size_t end = 0;
    for (size_t i = 0; i < n; i++) {
        GRAPH_FOR_EACH_EDGE (e, whole, vertices[i]) {
            uint32_t u = whole->neighbors[e];

            /* The next edge overwrites one that leaves the region. */
            graph->neighbors[end] = run->ranks[u];
            graph->weights[end] = whole->weights[e];
            end += run->owners[u] == region->index;
        }
        graph->first[i + 1] = end;
    }
    region->problem = (struct sgi_problem) {
        graph, sizes, run->problem->max_size
    };
}

static void *
run_regions(void *run_)
{
    struct region_run *run = run_;

    for (size_t i; (i = atomic_count_inc(&run->next)) < run->n_regions;) {
        struct sgi_region *region = &run->regions[i];

        extract(run, region);
        run->func(region, run->aux);
        sgi_problem_destroy(&region->problem);
    }
    return NULL;
}

static void
run_threads(struct region_run *run, size_t n_threads)
{
    n_threads = MIN(n_threads, run->n_regions);
    n_threads = MIN(n_threads,
                    sgi_problem_work(run->problem) / MIN_THREAD_WORK);

    pthread_t *threads = xmalloc(n_threads * sizeof *threads);
    for (size_t i = 1; i < n_threads; i++) {
        threads[i] = ovs_thread_create("sgi", run_regions, run);
    }
    run_regions(run);
    for (size_t i = 1; i < n_threads; i++) {
        xpthread_join(threads[i], NULL);
    }
    free(threads);
}

/* Stores in 'ranks' the position of each vertex among its fellow 'members'. */
static void
rank_members(const struct sgi_members *members, uint32_t ranks[])
{
    for (size_t g = 0; g < members->n_groups; g++) {
        uint32_t rank = 0;

        SGI_FOR_EACH_MEMBER (v, members, g) {
            ranks[v] = rank++;
        }
    }
}

/* Calls 'func' on each of 'regions', none of which may be empty, and copies
 * its changes back to 'groups'.  A group that 'func' adds gets a new, higher
 * number.  'inertia' may be null. */
void
sgi_for_each_region(const struct sgi_problem *problem,
                    const struct sgi_inertia *inertia,
                    const struct sgi_regions *regions,
                    sgi_region_func *func, void *aux,
                    const struct sgi_effort *effort, uint32_t groups[])
{
    size_t n = problem->graph->n;
    size_t n_groups = regions->n_groups;
    struct region_run run = {
        .problem = problem,
        .func = func,
        .aux = aux,
        .owners = xmalloc(n * sizeof *run.owners),
        .ranks = xmalloc(n * sizeof *run.ranks),
        .regions = xmalloc(regions->n * sizeof *run.regions),
        .n_regions = regions->n,
        .next = ATOMIC_COUNT_INIT(0),
    };

    uint32_t *owners = xmalloc(n_groups * sizeof *owners);
    for (size_t g = 0; g < n_groups; g++) {
        owners[g] = MIN(regions->owners[g], regions->n);
    }
    for (size_t v = 0; v < n; v++) {
        run.owners[v] = owners[groups[v]];
    }
    sgi_members_init(&run.members, n, run.owners);
    rank_members(&run.members, run.ranks);

    struct sgi_members parts;
    uint32_t *group_ranks = xmalloc(n_groups * sizeof *group_ranks);
    sgi_members_init(&parts, n_groups, owners);
    rank_members(&parts, group_ranks);

    /* The vertices' groups and homes, in the order of 'run.members'. */
    uint32_t *local = xmalloc(n * sizeof *local);
    uint32_t *homes = xmalloc(n * sizeof *homes);
    for (size_t i = 0; i < n; i++) {
        uint32_t v = run.members.vertices[i];
        uint32_t home = inertia ? inertia->homes[v] : groups[v];

        local[i] = group_ranks[groups[v]];
        homes[i] = (home < n_groups && owners[home] == run.owners[v]
                    ? group_ranks[home] : SGI_NONE);
    }
    for (size_t i = 0; i < regions->n; i++) {
        size_t first = run.members.first[i];

        run.regions[i] = (struct sgi_region) {
            .groups = &local[first],
            .n_groups = parts.first[i + 1] - parts.first[i],
            .inertia = { &homes[first], inertia ? inertia->cost : 0 },
            .rng = sgi_random(effort->rng),
            .index = i,
        };
    }

    run_threads(&run, effort->n_threads);

    for (size_t i = 0; i < regions->n; i++) {
        const uint32_t *numbers = &parts.vertices[parts.first[i]];
        size_t n_old = run.regions[i].n_groups;
        size_t n_new = n_old;

        SGI_FOR_EACH_MEMBER (v, &run.members, i) {
            uint32_t g = run.regions[i].groups[run.ranks[v]];

            groups[v] = g < n_old ? numbers[g] : n_groups + g - n_old;
            n_new = MAX(n_new, g + 1);
        }
        n_groups += n_new - n_old;
    }

    sgi_members_destroy(&parts);
    sgi_members_destroy(&run.members);
    free(run.owners);
    free(run.ranks);
    free(run.regions);
    free(owners);
    free(group_ranks);
    free(local);
    free(homes);
}

/* Initializes 'regions' to have none yet. */
void
sgi_regions_init(struct sgi_regions *regions, size_t n_groups)
{
    regions->n = 0;
    regions->n_groups = n_groups;
    regions->owners = xmalloc(n_groups * sizeof *regions->owners);
    memset(regions->owners, 0xff, n_groups * sizeof *regions->owners);
}

void
sgi_regions_destroy(struct sgi_regions *regions)
{
    free(regions->owners);
}

/* Adds a region that starts with 'seed' and takes in the free group with most
 * traffic to it, until it has 'max_groups'.  The free groups' 'nodes' have
 * priority 0 on entry and on return. */
static void
grow_region(struct sgi_regions *regions, const struct graph *between,
            uint32_t seed, size_t max_groups, struct heap_node nodes[])
{
    struct heap heap;

    heap_init(&heap);
    heap_insert(&heap, &nodes[seed], 1);
    for (size_t i = 0; i < max_groups && !heap_is_empty(&heap); i++) {
        size_t g = sgi_take_max(&heap) - nodes;

        regions->owners[g] = regions->n;
        GRAPH_FOR_EACH_EDGE (e, between, g) {
            uint32_t h = between->neighbors[e];
            struct heap_node *node = &nodes[h];

            if (regions->owners[h] != SGI_NONE) {
                continue;
            } else if (node->priority) {
                heap_change(&heap, node, node->priority + between->weights[e]);
            } else {
                heap_insert(&heap, node, between->weights[e]);
            }
        }
    }
    while (!heap_is_empty(&heap)) {
        heap_pop(&heap)->priority = 0;
    }
    heap_destroy(&heap);
    regions->n++;
}

/* Initializes 'regions' so that each has as many of 'groups' as the annealer
 * can take, with much traffic among them. */
void
sgi_regions_grow(struct sgi_regions *regions,
                 const struct sgi_problem *problem, const uint32_t groups[],
                 uint64_t *rng)
{
    size_t n_groups = sgi_count_groups(problem->graph->n, groups);
    size_t group_size = MIN(problem->max_size, problem->graph->n);
    size_t max_groups = sqrt(MAX(MAX_TABLE / group_size, 4));

    sgi_regions_init(regions, n_groups);
    if (n_groups <= max_groups) {
        memset(regions->owners, 0, n_groups * sizeof *regions->owners);
        regions->n = 1;
        return;
    }

    struct sgi_problem coarse;
    sgi_problem_contract(problem, groups, n_groups, &coarse);

    const struct graph *between = coarse.graph;
    struct heap_node *nodes = xcalloc(n_groups, sizeof *nodes);
    uint32_t *order = sgi_shuffle(n_groups, rng);
    for (size_t i = 0; i < n_groups; i++) {
        uint32_t g = order[i];

        if (regions->owners[g] == SGI_NONE
            && between->first[g] < between->first[g + 1]) {
            grow_region(regions, between, g, max_groups, nodes);
        }
    }
    free(order);
    free(nodes);
    sgi_problem_destroy(&coarse);
}
