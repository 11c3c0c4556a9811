/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "sgi.h"

#include <stdlib.h>

#include "sgi-private.h"
#include "util.h"

/* How much work a call may do.  Between 'min_passes' and 'max_passes' over the
 * problem, it is 'work'. */
struct budget {
    uint64_t work;
    uint64_t min_passes, max_passes;
};

/* Indexed by 'quick'. */
static const struct budget ini_budgets[2] = {
    { 300000000, 150, 100000 },
    { 10000000, 50, 2000 },
};
static const struct budget inc_budgets[2] = {
    { 20000000, 25, 5000 },
    { 3000000, 15, 500 },
};

/* To move all the switches, IncUpdate would have to save this share of the
 * cut; to move some, that in proportion. */
#define INERTIA (1.0 / 24)

static uint64_t
budget_work(const struct budget *budget, const struct sgi_problem *problem)
{
    uint64_t pass = sgi_problem_work(problem);

    return MIN(MAX(budget->work, budget->min_passes * pass),
               budget->max_passes * pass);
}

/* The caller's graph, with the vertices of each tie made into one. */
struct task {
    struct sgi_problem problem;
    const struct graph *graph;  /* The caller's. */
    uint32_t *map;              /* From its vertices to the problem's. */
    uint32_t *groups;           /* Of the problem's vertices. */
    uint64_t rng;
    struct sgi_effort effort;
};

/* Returns 'graph' with its ties contracted, which without ties is 'graph'
 * itself.  Pass the result to task_release_graph(). */
static struct graph *
task_map_graph(const struct task *task, const struct graph *graph, size_t n)
{
    return (!graph || n == graph->n ? CONST_CAST(struct graph *, graph)
            : graph_contract(graph, task->map, n));
}

static void
task_release_graph(struct graph *mapped, const struct graph *graph)
{
    if (mapped != graph) {
        graph_destroy(mapped);
    }
}

static void
task_init(struct task *task, const struct graph *graph,
          const struct sgi_options *options)
{
    ovs_assert(options->max_size);
    task->graph = graph;
    task->map = xmalloc(graph->n * sizeof *task->map);

    size_t n = sgi_number_labels(graph->n, options->ties, task->map);
    task->problem = (struct sgi_problem) {
        .graph = task_map_graph(task, graph, n),
        .sizes = xcalloc(n, sizeof *task->problem.sizes),
        .max_size = MIN(options->max_size, graph->n),
    };
    for (size_t v = 0; v < graph->n; v++) {
        uint32_t size = ++task->problem.sizes[task->map[v]];

        ovs_assert(size <= options->max_size);
    }

    task->groups = xcalloc(n, sizeof *task->groups);
    task->rng = options->seed;
    task->effort = (struct sgi_effort) {
        .n_threads = options->n_threads,
        .rng = &task->rng,
    };
}

/* Stores the result of 'task' in the caller's 'groups', and frees the rest. */
static void
task_finish(struct task *task, uint32_t groups[])
{
    for (size_t v = 0; v < task->graph->n; v++) {
        groups[v] = task->groups[task->map[v]];
    }
    task_release_graph(task->problem.graph, task->graph);
    free(task->problem.sizes);
    free(task->groups);
    free(task->map);
}

/* IniGroup, for the vertices that have traffic. */
static void
group_region(struct sgi_region *region, void *options_)
{
    const struct sgi_options *options = options_;
    const struct sgi_problem *problem = &region->problem;
    uint64_t work = budget_work(&ini_budgets[options->quick], problem);
    struct sgi_effort effort = { work, options->n_threads, &region->rng };

    sgi_search(problem, &effort, region->groups);

    effort.work = work / 16;
    sgi_update_pairs(problem, &(struct sgi_update) { .target = 0 }, &effort,
                     region->groups);
    sgi_merge(problem, 0, region->groups);
}

size_t
sgi_ini_group(const struct graph *graph, const struct sgi_options *options,
              uint32_t groups[])
{
    struct task task;
    task_init(&task, graph, options);

    /* Vertices with traffic start in group 0, the one region.  The others
     * start alone, and fill the gaps at the end. */
    const struct graph *tied = task.problem.graph;
    struct sgi_regions regions;
    sgi_regions_init(&regions, tied->n + 1);
    for (size_t v = 0; v < tied->n; v++) {
        if (tied->first[v] < tied->first[v + 1] && options->max_size > 1) {
            regions.owners[0] = 0;
            regions.n = 1;
        } else {
            task.groups[v] = v + 1;
        }
    }
    sgi_for_each_region(&task.problem, NULL, &regions, group_region,
                        CONST_CAST(struct sgi_options *, options),
                        &task.effort, task.groups);
    sgi_regions_destroy(&regions);

    size_t n_groups = sgi_pack(&task.problem, task.groups);
    task_finish(&task, groups);
    return n_groups;
}

int64_t
sgi_inc_update(const struct graph *now, const struct graph *before,
               const struct sgi_options *options, int64_t target,
               uint32_t groups[])
{
    int64_t cut = graph_cut(now, groups);

    target = MAX(target, 0);
    if (cut <= target || options->max_size == 1) {
        return cut;
    }
    ovs_assert(!before || before->n == now->n);

    struct task task;
    task_init(&task, now, options);
    for (size_t v = 0; v < now->n; v++) {
        task.groups[task.map[v]] = groups[v];
    }

    const struct sgi_problem *problem = &task.problem;
    size_t n = problem->graph->n;
    uint32_t *homes = xmemdup(task.groups, n * sizeof *homes);
    struct graph *tied_before = task_map_graph(&task, before, n);
    struct sgi_inertia inertia = { homes, INERTIA * cut / now->n };
    struct sgi_update update = { tied_before, &inertia, target };

    task.effort.work = budget_work(&inc_budgets[options->quick], problem) / 2;
    if (sgi_update_pairs(problem, &update, &task.effort, task.groups)
        > target) {
        sgi_settle(problem, &inertia, &task.effort, task.groups);
    }
    sgi_merge(problem, target, task.groups);

    task_release_graph(tied_before, before);
    free(homes);
    task_finish(&task, groups);
    return graph_cut(now, groups);
}
