/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* The first grouping, from METIS, and what makes METIS safe in a daemon. */

#include <config.h>
#include "sgi-private.h"

#include <metis.h>
#include <signal.h>
#include <stdlib.h>

#include "ovs-thread.h"
#include "util.h"

/* METIS seeds and draws from the C library's one random number generator. */
static struct ovs_mutex metis_mutex = OVS_MUTEX_INITIALIZER;

DEFINE_STATIC_PER_THREAD_DATA(bool, in_metis, false);

#ifdef __GLIBC__
/* For the length of each call, METIS points SIGTERM and SIGABRT at a handler
 * that jumps into the calling thread's stack.  A daemon that was told to stop
 * at that moment would crash.  METIS is compiled as strict ISO C, where
 * signal() has the name below, so defining it here keeps our handlers. */
sighandler_t metis_signal(int, sighandler_t) __asm__("__sysv_signal");

sighandler_t
metis_signal(int signr, sighandler_t handler)
{
    return *in_metis_get() ? SIG_DFL : sysv_signal(signr, handler);
}
#endif

/* Returns the weights of 'graph', scaled if need be so that METIS can sum them
 * in 32 bits. */
static idx_t *
scale_weights(const struct graph *graph)
{
    int64_t divisor = graph_total_weight(graph) / (INT32_MAX / 8) + 1;
    idx_t *weights = xmalloc(graph->first[graph->n] * sizeof *weights);

    for (size_t e = 0; e < graph->first[graph->n]; e++) {
        weights[e] = MAX(graph->weights[e] / divisor, 1);
    }
    return weights;
}

static void
call_metis(const struct sgi_problem *problem, idx_t n_parts, idx_t seed,
           uint32_t groups[])
{
    const struct graph *graph = problem->graph;
    idx_t n = graph->n;
    idx_t *first = xmalloc((n + 1) * sizeof *first);
    idx_t *neighbors = xmalloc(graph->first[n] * sizeof *neighbors);
    idx_t *weights = scale_weights(graph);
    idx_t *parts = xmalloc(n * sizeof *parts);

    first[0] = 0;
    for (idx_t v = 0; v < n; v++) {
        first[v + 1] = graph->first[v + 1];
        GRAPH_FOR_EACH_EDGE (e, graph, v) {
            neighbors[e] = graph->neighbors[e];
        }
    }

    idx_t options[METIS_NOPTIONS];
    METIS_SetDefaultOptions(options);
    options[METIS_OPTION_SEED] = seed;

    /* Recursive bisection balances small parts much better than the k-way
     * method.  It is not told the vertices' sizes: if they are uneven it can
     * leave a side empty, and then it complains on stdout. */
    idx_t n_constraints = 1, cut;
    ovs_mutex_lock(&metis_mutex);
    *in_metis_get() = true;
    int status = METIS_PartGraphRecursive(&n, &n_constraints, first, neighbors,
                                          NULL, NULL, weights, &n_parts, NULL,
                                          NULL, options, &cut, parts);
    *in_metis_get() = false;
    ovs_mutex_unlock(&metis_mutex);

    for (idx_t v = 0; status == METIS_OK && v < n; v++) {
        groups[v] = parts[v];
    }
    free(first);
    free(neighbors);
    free(weights);
    free(parts);
}

/* Divides 'problem' into about as few groups as could hold it.  They need not
 * be valid.  Where METIS does not apply, there is just one group. */
void
sgi_metis(const struct sgi_problem *problem, uint64_t *rng, uint32_t groups[])
{
    const struct graph *graph = problem->graph;
    uint64_t total = 0;

    for (size_t v = 0; v < graph->n; v++) {
        total += problem->sizes[v];
        groups[v] = 0;
    }

    size_t n_parts = MIN(DIV_ROUND_UP(total, problem->max_size), graph->n / 4);
    if (n_parts > 1 && sgi_problem_work(problem) < INT32_MAX / 2) {
        call_metis(problem, n_parts, sgi_random_range(rng, INT32_MAX), groups);
    }
}
