/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* The search for a lower cut: rounds of annealing, region by region, of which
 * only the improvements are kept. */

#include <config.h>
#include "sgi-private.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "util.h"

/* A way to shake a grouping up. */
struct recipe {
    bool clusters;              /* Whether to move whole clusters first. */
    double hot;                 /* The temperature to start from. */
};

/* The rounds take these in turn.  No one temperature suits every graph, nor
 * every part of one: a dense core melts far above the rest. */
static const struct recipe recipes[] = {
    { false, 0.7 },
    { true, 0.5 },
    { false, 2.5 },
    { true, 0.3 },
    { true, 1.0 },
    { false, 0.35 },
    { true, 0.5 },
};

#define WARM 0.22               /* Moves only what is weakly held. */
#define COLD 0.06

#define LABEL_PASSES 3

struct round {
    const struct recipe *recipe;
    double passes;              /* Work, relative to reading the region. */
};

/* Gathers the vertices of each of 'groups' into 'clusters' of at most
 * 'max_size', by label propagation: each vertex in turn joins the cluster to
 * which it has most traffic.  Returns the number of clusters. */
static size_t
find_clusters(const struct sgi_problem *problem, const uint32_t groups[],
              uint32_t max_size, uint64_t *rng, uint32_t clusters[])
{
    size_t n = problem->graph->n;
    uint32_t *sizes = xmemdup(problem->sizes, n * sizeof *sizes);
    uint32_t *order = sgi_shuffle(n, rng);
    struct sgi_tally tally;

    /* A cluster is named for its first vertex, and stays in that group. */
    for (size_t v = 0; v < n; v++) {
        clusters[v] = v;
    }
    sgi_tally_init(&tally, n);
    for (int pass = 0; pass < LABEL_PASSES; pass++) {
        for (size_t i = 0; i < n; i++) {
            uint32_t v = order[i];
            uint32_t best = clusters[v];

            sizes[best] -= problem->sizes[v];
            sgi_tally_add(&tally, problem->graph, clusters, v);
            for (size_t j = 0; j < tally.n; j++) {
                uint32_t c = tally.groups[j];

                if (tally.weights[c] > tally.weights[best]
                    && groups[c] == groups[v]
                    && sizes[c] + problem->sizes[v] <= max_size) {
                    best = c;
                }
            }
            sgi_tally_clear(&tally);
            sizes[best] += problem->sizes[v];
            clusters[v] = best;
        }
    }
    sgi_tally_destroy(&tally);
    free(order);
    free(sizes);
    return sgi_renumber(n, clusters);
}

/* Anneals 'groups' with whole clusters for vertices.  One at a time, the
 * vertices of a cluster would hold each other back. */
static void
anneal_clusters(const struct sgi_problem *problem,
                const struct sgi_schedule *schedule, uint64_t *rng,
                uint32_t groups[])
{
    size_t n = problem->graph->n;
    uint32_t *clusters = xmalloc(n * sizeof *clusters);
    uint32_t max_size = problem->max_size / (1 + sgi_random_range(rng, 4));
    size_t n_clusters = find_clusters(problem, groups, max_size, rng,
                                      clusters);

    struct sgi_problem coarse;
    sgi_problem_contract(problem, clusters, n_clusters, &coarse);

    uint32_t *coarse_groups = xmalloc(n_clusters * sizeof *coarse_groups);
    for (size_t v = 0; v < n; v++) {
        coarse_groups[clusters[v]] = groups[v];
    }
    sgi_anneal(&coarse, NULL, schedule, rng, coarse_groups);
    for (size_t v = 0; v < n; v++) {
        groups[v] = coarse_groups[clusters[v]];
    }

    sgi_problem_destroy(&coarse);
    free(coarse_groups);
    free(clusters);
}

/* Anneals 'groups', a copy of the region's that this function frees, and makes
 * them the region's if they are better. */
static void
anneal_region(struct sgi_region *region, const struct sgi_schedule *schedule,
              uint32_t *groups)
{
    const struct sgi_problem *problem = &region->problem;
    const struct sgi_inertia *inertia = &region->inertia;

    sgi_anneal(problem, inertia, schedule, &region->rng, groups);
    sgi_repair(problem, groups);
    if (schedule->n_spares
        || sgi_count_groups(problem->graph->n, groups) <= region->n_groups) {
        sgi_adopt(problem, inertia, groups, region->groups);
    }
    free(groups);
}

static uint32_t *
copy_groups(const struct sgi_region *region)
{
    return xmemdup(region->groups,
                   region->problem.graph->n * sizeof *region->groups);
}

static void
search_region(struct sgi_region *region, void *round_)
{
    const struct round *round = round_;
    uint64_t work = round->passes * sgi_problem_work(&region->problem);
    uint32_t *groups = copy_groups(region);
    struct sgi_schedule schedule = {
        .hot = round->recipe->hot,
        .cold = COLD,
        .n_spares = 1 + region->n_groups / 20,
        .work = work,
    };

    if (round->recipe->clusters) {
        schedule.work = work * 2 / 5;
        anneal_clusters(&region->problem, &schedule, &region->rng, groups);
        schedule.work = work - schedule.work;
        schedule.hot = WARM;
    }
    anneal_region(region, &schedule, groups);
}

/* Stores a first valid grouping in 'groups'.  METIS divides the graph evenly,
 * which tears apart communities that fall somewhat short of the limit, so one
 * that is built up from clusters competes with it. */
static void
start(const struct sgi_problem *problem, uint64_t *rng, uint32_t groups[])
{
    const struct graph *graph = problem->graph;
    uint32_t *clusters = xmalloc(graph->n * sizeof *clusters);

    memset(groups, 0, graph->n * sizeof *groups);
    find_clusters(problem, groups, problem->max_size, rng, clusters);
    sgi_merge(problem, 0, clusters);

    sgi_metis(problem, rng, groups);
    sgi_repair(problem, groups);
    sgi_adopt(problem, NULL, clusters, groups);
    free(clusters);
}

/* Stores a valid grouping with a low cut in 'groups'. */
void
sgi_search(const struct sgi_problem *problem, const struct sgi_effort *effort,
           uint32_t groups[])
{
    /* More work buys both more rounds and slower cooling. */
    double passes = (double) effort->work / sgi_problem_work(problem);
    size_t n_rounds = MAX(sqrt(passes / 30), 2);

    start(problem, effort->rng, groups);
    for (size_t i = 0; i < n_rounds && graph_cut(problem->graph, groups);
         i++) {
        struct round round = {
            .recipe = &recipes[i % ARRAY_SIZE(recipes)],
            .passes = passes / n_rounds,
        };
        struct sgi_regions regions;

        sgi_pack(problem, groups);
        sgi_regions_grow(&regions, problem, groups, effort->rng);
        sgi_for_each_region(problem, NULL, &regions, search_region, &round,
                            effort, groups);
        sgi_regions_destroy(&regions);
    }
}

static void
settle_region(struct sgi_region *region, void *passes_)
{
    const double *passes = passes_;
    struct sgi_schedule schedule = {
        .hot = WARM,
        .cold = COLD,
        .work = *passes * sgi_problem_work(&region->problem),
    };

    anneal_region(region, &schedule, copy_groups(region));
}

/* Improves valid 'groups' gently, adding no group.  This finds the moves that
 * take more than two groups, such as a rotation among three full ones. */
void
sgi_settle(const struct sgi_problem *problem,
           const struct sgi_inertia *inertia, const struct sgi_effort *effort,
           uint32_t groups[])
{
    double passes = (double) effort->work / sgi_problem_work(problem);
    struct sgi_regions regions;

    sgi_regions_grow(&regions, problem, groups, effort->rng);
    sgi_for_each_region(problem, inertia, &regions, settle_region, &passes,
                        effort, groups);
    sgi_regions_destroy(&regions);
}
