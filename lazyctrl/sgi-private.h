/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_SGI_PRIVATE_H
#define LAZYCTRL_SGI_PRIVATE_H 1

/* What the files of the grouping algorithm share.  docs/grouping.md tells how
 * the steps fit together.
 *
 * Effort is counted in "work", whose unit is about the cost of visiting one
 * edge.  An array named 'groups' has a group number for each vertex.  It is
 * "valid" if no group exceeds the limit. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "graph.h"
#include "sgi.h"

struct heap;

#define SGI_NONE SGI_FREE       /* No vertex, group or region. */

/* sgi-problem.c. */

/* A graph whose vertices may each stand for several switches. */
struct sgi_problem {
    struct graph *graph;
    uint32_t *sizes;            /* Of each vertex; at most 'max_size'. */
    uint32_t max_size;          /* Of a group. */
};

/* The vertices of each group, in order. */
struct sgi_members {
    size_t n_groups;            /* The highest number, plus 1. */
    uint32_t *first;            /* Group g has first[g] to first[g + 1]. */
    uint32_t *vertices;
};

#define SGI_FOR_EACH_MEMBER(V, MEMBERS, GROUP)                              \
    for (uint32_t V, V##_i = (MEMBERS)->first[GROUP];                       \
         V##_i < (MEMBERS)->first[(GROUP) + 1]                              \
         && (V = (MEMBERS)->vertices[V##_i], true);                         \
         V##_i++)

/* Sums of weights by group, for visiting the few groups next to a vertex. */
struct sgi_tally {
    int64_t *weights;           /* By group. */
    uint32_t *groups;           /* Those whose weight is not 0. */
    size_t n;
};

void sgi_problem_contract(const struct sgi_problem *, const uint32_t map[],
                          size_t n, struct sgi_problem *);
void sgi_problem_destroy(struct sgi_problem *);
uint64_t sgi_problem_work(const struct sgi_problem *);
uint32_t *sgi_group_sizes(const struct sgi_problem *, const uint32_t groups[],
                          size_t n_groups);

size_t sgi_count_groups(size_t n, const uint32_t groups[]);
size_t sgi_number_labels(size_t n, const uint32_t labels[], uint32_t map[]);

void sgi_members_init(struct sgi_members *, size_t n, const uint32_t groups[]);
void sgi_members_destroy(struct sgi_members *);

void sgi_tally_init(struct sgi_tally *, size_t n_groups);
void sgi_tally_destroy(struct sgi_tally *);
void sgi_tally_clear(struct sgi_tally *);
void sgi_tally_add(struct sgi_tally *, const struct graph *,
                   const uint32_t groups[], uint32_t v);

struct heap_node *sgi_take_max(struct heap *);
uint32_t *sgi_shuffle(size_t n, uint64_t *rng);

/* Returns 64 random bits.  The generator in random.h belongs to the thread, so
 * it would make results depend on which thread did what. */
static inline uint64_t
sgi_random(uint64_t *rng)
{
    *rng = *rng * UINT64_C(6364136223846793005) + 1;
    return *rng ^ (*rng >> 32);
}

/* Returns a random number less than 'n'. */
static inline uint32_t
sgi_random_range(uint64_t *rng, uint32_t n)
{
    return (sgi_random(rng) >> 32) * n >> 32;
}

/* What it costs, in units of weight, that a vertex is not where it was. */
struct sgi_inertia {
    const uint32_t *homes;      /* A group, or SGI_NONE, for each vertex. */
    double cost;                /* For each switch that is away from it. */
};

bool sgi_adopt(const struct sgi_problem *, const struct sgi_inertia *,
               const uint32_t candidate[], uint32_t groups[]);

/* What a step may use. */
struct sgi_effort {
    uint64_t work;
    unsigned int n_threads;
    uint64_t *rng;
};

/* sgi-metis.c. */

void sgi_metis(const struct sgi_problem *, uint64_t *rng, uint32_t groups[]);

/* sgi-fit.c. */

void sgi_repair(const struct sgi_problem *, uint32_t groups[]);
void sgi_merge(const struct sgi_problem *, int64_t target, uint32_t groups[]);
size_t sgi_pack(const struct sgi_problem *, uint32_t groups[]);

/* sgi-anneal.c. */

struct sgi_schedule {
    double hot, cold;           /* Relative to a typical vertex's edges. */
    size_t n_spares;            /* Empty groups to offer. */
    uint64_t work;
};

void sgi_anneal(const struct sgi_problem *, const struct sgi_inertia *,
                const struct sgi_schedule *, uint64_t *rng, uint32_t groups[]);

/* sgi-region.c. */

/* Disjoint sets of groups.  Edges that leave a set are in the cut however it
 * is regrouped, so each can be improved by itself. */
struct sgi_regions {
    size_t n;
    uint32_t *owners;           /* Each group's region, or SGI_NONE. */
    size_t n_groups;
};

/* One such set, with its vertices and groups numbered from 0. */
struct sgi_region {
    size_t index;               /* Among the regions. */
    struct sgi_problem problem;
    struct sgi_inertia inertia;
    uint32_t *groups;
    size_t n_groups;
    uint64_t rng;
};

void sgi_regions_init(struct sgi_regions *, size_t n_groups);
void sgi_regions_grow(struct sgi_regions *, const struct sgi_problem *,
                      const uint32_t groups[], uint64_t *rng);
void sgi_regions_destroy(struct sgi_regions *);

typedef void sgi_region_func(struct sgi_region *, void *aux);
void sgi_for_each_region(const struct sgi_problem *,
                         const struct sgi_inertia *,
                         const struct sgi_regions *, sgi_region_func *,
                         void *aux, const struct sgi_effort *,
                         uint32_t groups[]);

/* sgi-search.c. */

void sgi_search(const struct sgi_problem *, const struct sgi_effort *,
                uint32_t groups[]);
void sgi_settle(const struct sgi_problem *, const struct sgi_inertia *,
                const struct sgi_effort *, uint32_t groups[]);

/* sgi-split.c. */

bool sgi_split(struct sgi_region *, bool afresh, uint64_t *work);

/* sgi-pairs.c. */

struct sgi_update {
    const struct graph *before;         /* Earlier traffic, or null. */
    const struct sgi_inertia *inertia;  /* May be null. */
    int64_t target;                     /* A cut that is low enough. */
};

int64_t sgi_update_pairs(const struct sgi_problem *, const struct sgi_update *,
                         const struct sgi_effort *, uint32_t groups[]);

#endif /* sgi-private.h */
