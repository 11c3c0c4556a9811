/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* IncUpdate's choice of the pairs of groups to merge and split again.
 *
 * Each round takes the pairs whose traffic grew most, no group twice, so that
 * they can be split in parallel.  A pair that gained nothing is passed over
 * until one of its groups changes, and ranks lower after that. */

#include <config.h>
#include "sgi-private.h"

#include <math.h>
#include <stdlib.h>

#include "hash.h"
#include "openvswitch/hmap.h"
#include "util.h"

/* A pair of groups that has been split before. */
struct pair_history {
    struct hmap_node hmap_node; /* In 'history' in the updater. */
    uint32_t a, b;              /* a < b. */
    unsigned int round;         /* Of the last attempt. */
    unsigned int n_failures;
};

struct pair {
    uint32_t a, b;              /* a < b. */
    int64_t traffic;
    double rank;

    /* The outcome of splitting it. */
    int64_t saved;              /* From the cut. */
    uint64_t work;
    bool changed;
};

struct updater {
    const struct sgi_problem *problem;
    const struct sgi_update *update;
    uint32_t *groups;
    size_t n_groups;

    struct hmap history;
    unsigned int round;         /* Counts from 1. */
    unsigned int *changed;      /* The round in which each group last did. */

    struct pair *pairs;         /* This round's. */
    size_t n_pairs, allocated_pairs;
};

static struct pair_history *
find_history(const struct updater *u, uint32_t a, uint32_t b)
{
    struct pair_history *history;

    HMAP_FOR_EACH_WITH_HASH (history, hmap_node, hash_2words(a, b),
                             &u->history) {
        if (history->a == a && history->b == b) {
            return history;
        }
    }
    return NULL;
}

/* Lists groups 'a' and 'b', unless there is nothing new to try. */
static void
add_pair(struct updater *u, uint32_t a, uint32_t b, int64_t now,
         int64_t before)
{
    const struct pair_history *history = find_history(u, a, b);
    if (history && history->round >= MAX(u->changed[a], u->changed[b])) {
        return;
    }

    /* Among pairs that grew alike or not at all, the busiest goes first. */
    double rank = MAX(now - before, 0) + now / 16.0;

    if (u->n_pairs == u->allocated_pairs) {
        u->pairs = x2nrealloc(u->pairs, &u->allocated_pairs, sizeof *u->pairs);
    }
    u->pairs[u->n_pairs++] = (struct pair) {
        .a = a,
        .b = b,
        .traffic = now,
        .rank = history ? rank / pow(4, history->n_failures) : rank,
    };
}

static void
list_pairs(struct updater *u)
{
    const struct graph *graph = u->problem->graph;
    struct sgi_tally now, before;
    struct sgi_members members;

    sgi_members_init(&members, graph->n, u->groups);
    sgi_tally_init(&now, u->n_groups);
    sgi_tally_init(&before, u->n_groups);

    u->n_pairs = 0;
    for (size_t a = 0; a < members.n_groups; a++) {
        SGI_FOR_EACH_MEMBER (v, &members, a) {
            sgi_tally_add(&now, graph, u->groups, v);
            if (u->update->before) {
                sgi_tally_add(&before, u->update->before, u->groups, v);
            }
        }
        for (size_t i = 0; i < now.n; i++) {
            uint32_t b = now.groups[i];

            if (a < b) {
                add_pair(u, a, b, now.weights[b], before.weights[b]);
            }
        }
        sgi_tally_clear(&now);
        sgi_tally_clear(&before);
    }

    sgi_tally_destroy(&now);
    sgi_tally_destroy(&before);
    sgi_members_destroy(&members);
}

static int
compare_pairs(const void *p_, const void *q_)
{
    const struct pair *p = p_, *q = q_;

    return (p->rank != q->rank ? (p->rank < q->rank ? 1 : -1)
            : p->a != q->a ? (p->a > q->a ? 1 : -1)
            : (p->b > q->b) - (p->b < q->b));
}

/* Keeps the best of the listed pairs that share no group, and makes a region
 * of each.  Takes no more than could, at best, save 'excess'. */
static void
choose_pairs(struct updater *u, int64_t excess, struct sgi_regions *regions)
{
    uint32_t *owners = regions->owners;

    qsort(u->pairs, u->n_pairs, sizeof *u->pairs, compare_pairs);
    for (size_t i = 0; i < u->n_pairs && excess > 0; i++) {
        const struct pair *pair = &u->pairs[i];

        if (owners[pair->a] == SGI_NONE && owners[pair->b] == SGI_NONE) {
            owners[pair->a] = owners[pair->b] = regions->n;
            excess -= pair->traffic;
            u->pairs[regions->n++] = *pair;
        }
    }
    u->n_pairs = regions->n;
}

static void
split_pair(struct sgi_region *region, void *u_)
{
    const struct updater *u = u_;
    struct pair *pair = &u->pairs[region->index];
    bool afresh = !find_history(u, pair->a, pair->b);

    pair->changed = sgi_split(region, afresh, &pair->work);
    pair->saved = pair->traffic - graph_cut(region->problem.graph,
                                            region->groups);
}

static void
record_outcome(struct updater *u, const struct pair *pair)
{
    struct pair_history *history = find_history(u, pair->a, pair->b);

    if (!history) {
        history = xzalloc(sizeof *history);
        history->a = pair->a;
        history->b = pair->b;
        hmap_insert(&u->history, &history->hmap_node,
                    hash_2words(pair->a, pair->b));
    }
    history->round = u->round;
    if (pair->changed) {
        u->changed[pair->a] = u->changed[pair->b] = u->round;
    } else {
        history->n_failures++;
    }
}

/* Improves valid 'groups' pair by pair, adding no group.  Returns the cut. */
int64_t
sgi_update_pairs(const struct sgi_problem *problem,
                 const struct sgi_update *update,
                 const struct sgi_effort *effort, uint32_t groups[])
{
    size_t n_groups = sgi_count_groups(problem->graph->n, groups);
    struct updater u = {
        .problem = problem,
        .update = update,
        .groups = groups,
        .n_groups = n_groups,
        .history = HMAP_INITIALIZER(&u.history),
        .changed = xcalloc(n_groups, sizeof *u.changed),
    };
    int64_t cut = graph_cut(problem->graph, groups);
    uint64_t work = 0;

    for (u.round = 1; cut > update->target && work < effort->work; u.round++) {
        list_pairs(&u);
        if (!u.n_pairs) {
            break;
        }
        work += 5 * sgi_problem_work(problem) + 150 * u.n_pairs;

        struct sgi_regions regions;
        sgi_regions_init(&regions, n_groups);
        choose_pairs(&u, cut - update->target, &regions);
        sgi_for_each_region(problem, update->inertia, &regions, split_pair, &u,
                            effort, groups);
        sgi_regions_destroy(&regions);

        for (size_t i = 0; i < u.n_pairs; i++) {
            record_outcome(&u, &u.pairs[i]);
            cut -= u.pairs[i].saved;
            work += u.pairs[i].work;
        }
    }

    struct pair_history *history;
    HMAP_FOR_EACH_POP (history, hmap_node, &u.history) {
        free(history);
    }
    hmap_destroy(&u.history);
    free(u.changed);
    free(u.pairs);
    return cut;
}
