/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Simulated annealing with a soft size limit.
 *
 * In a good grouping most groups are full, so a hard limit would forbid nearly
 * every move.  Here a group may overflow, at a cost: each has a price for a
 * place in it, which rises while it is too large and falls while it has room,
 * and a penalty that grows with the square of the excess (an augmented
 * Lagrangian).  One vertex can then push out another, which pushes out a
 * third.  The penalty hardens at the end. */

#include <config.h>
#include "sgi-private.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "openvswitch/list.h"
#include "ovs-thread.h"
#include "util.h"

#define N_SAMPLES 32            /* Neighbors that a vertex may follow. */
#define N_ALLOWANCES 1024
#define TRY_WORK 12             /* Of considering one move. */

/* Relative to the temperature, the penalty's stiffness rises from SOFT to FIRM
 * over a run.  In the part after QUENCH it grows HARDEN times more, while the
 * temperature drops to 0. */
#define SOFT 0.3
#define FIRM 2.5
#define QUENCH 0.9
#define HARDEN 300

#define PRICE_RATE 0.05         /* Per sweep, relative to the stiffness. */

struct anneal_group {
    struct ovs_list members;    /* Elements of 'nodes' in the annealer. */
    int64_t excess;             /* Size minus the limit. */
    double price;
    double pressure;            /* 'excess', plus 'price' / stiffness. */
};

struct annealer {
    const struct graph *graph;
    const uint32_t *sizes;
    uint32_t *groups;
    struct anneal_group *states;
    size_t n_groups;
    struct ovs_list *nodes;     /* One for each vertex. */

    double *pulls;              /* From each group on each vertex. */
    uint32_t *samples;          /* N_SAMPLES for each vertex. */

    double temperature;
    double stiffness;           /* Of the penalty. */
    double cost;                /* Relative to the start, without penalty. */
    uint64_t work;
};

/* Returns N_ALLOWANCES exponentially distributed numbers. */
static const float *
get_allowances(void)
{
    static struct ovsthread_once once = OVSTHREAD_ONCE_INITIALIZER;
    static float allowances[N_ALLOWANCES];

    if (ovsthread_once_start(&once)) {
        for (size_t i = 0; i < N_ALLOWANCES; i++) {
            allowances[i] = -log((i + 0.5) / N_ALLOWANCES);
        }
        ovsthread_once_done(&once);
    }
    return allowances;
}

/* Returns, by vertex, the weight of its edges into group 'g'. */
static inline double *
pulls_of(const struct annealer *a, uint32_t g)
{
    return &a->pulls[g * a->graph->n];
}

/* Picks neighbors of 'v' in proportion to their weights.  Returns how much the
 * pull on 'v' varies between arbitrary groups, which sets the scale of the
 * temperature at which 'v' settles. */
static double
sample_neighbors(const struct graph *graph, uint32_t v,
                 uint32_t samples[N_SAMPLES])
{
    double sum = 0, squares = 0;

    GRAPH_FOR_EACH_EDGE (e, graph, v) {
        double weight = graph->weights[e];

        sum += weight;
        squares += weight * weight;
    }

    double step = sum / N_SAMPLES, ahead = step / 2;
    size_t n = 0;
    GRAPH_FOR_EACH_EDGE (e, graph, v) {
        ahead -= graph->weights[e];
        for (; ahead < 0 && n < N_SAMPLES; ahead += step) {
            samples[n++] = graph->neighbors[e];
        }
    }
    while (n < N_SAMPLES) {
        samples[n++] = v;
    }
    return sqrt(MAX(squares - sum * sum / graph->n, 0));
}

/* Initializes 'a'.  Stores the arithmetic mean of the vertices' scales in
 * '*heavy' and the geometric mean in '*light', so that the more they differ,
 * the wider is the range of temperatures. */
static void
annealer_init(struct annealer *a, const struct sgi_problem *problem,
              const uint32_t groups[], size_t n_groups,
              double *heavy, double *light)
{
    const struct graph *graph = problem->graph;
    size_t n = graph->n;

    *a = (struct annealer) {
        .graph = graph,
        .sizes = problem->sizes,
        .groups = xmemdup(groups, n * sizeof *groups),
        .states = xcalloc(n_groups, sizeof *a->states),
        .n_groups = n_groups,
        .nodes = xmalloc(n * sizeof *a->nodes),
        .pulls = xcalloc(n * n_groups, sizeof *a->pulls),
        .samples = xmalloc(n * N_SAMPLES * sizeof *a->samples),
    };
    for (size_t g = 0; g < n_groups; g++) {
        ovs_list_init(&a->states[g].members);
        a->states[g].excess = -(int64_t) problem->max_size;
    }

    double sum = 0, logs = 0;
    size_t n_scales = 0;
    for (size_t v = 0; v < n; v++) {
        double *pulls = pulls_of(a, groups[v]);

        ovs_list_push_back(&a->states[groups[v]].members, &a->nodes[v]);
        a->states[groups[v]].excess += a->sizes[v];
        GRAPH_FOR_EACH_EDGE (e, graph, v) {
            pulls[graph->neighbors[e]] += graph->weights[e];
        }

        double scale = sample_neighbors(graph, v, &a->samples[v * N_SAMPLES]);
        if (scale > 0) {
            sum += scale;
            logs += log(scale);
            n_scales++;
        }
    }
    *heavy = n_scales ? sum / n_scales : 1;
    *light = n_scales ? exp(logs / n_scales) : 1;
}

static void
annealer_destroy(struct annealer *a)
{
    free(a->groups);
    free(a->states);
    free(a->nodes);
    free(a->pulls);
    free(a->samples);
}

static void
move_vertex(struct annealer *a, uint32_t v, uint32_t to)
{
    const uint32_t *neighbors = a->graph->neighbors;
    const int64_t *weights = a->graph->weights;
    uint32_t from = a->groups[v];
    double *from_pulls = pulls_of(a, from);
    double *to_pulls = pulls_of(a, to);

    a->cost += from_pulls[v] - to_pulls[v];
    GRAPH_FOR_EACH_EDGE (e, a->graph, v) {
        uint32_t u = neighbors[e];
        double weight = weights[e];

        from_pulls[u] -= weight;
        to_pulls[u] += weight;
    }
    a->work += 2 * TRY_WORK + a->graph->first[v + 1] - a->graph->first[v];

    a->groups[v] = to;
    a->states[from].excess -= a->sizes[v];
    a->states[from].pressure -= a->sizes[v];
    a->states[to].excess += a->sizes[v];
    a->states[to].pressure += a->sizes[v];
    ovs_list_remove(&a->nodes[v]);
    ovs_list_push_back(&a->states[to].members, &a->nodes[v]);
}

/* Returns the square of 'x' if it is positive and otherwise 0, without an
 * unpredictable branch. */
static inline double
positive_square(double x)
{
    return x * (x + fabs(x)) / 2;
}

/* Returns the change in penalty if 'size' switches went 'from' one group 'to'
 * another. */
static inline double
penalty(const struct annealer *a, uint32_t from, uint32_t to, double size)
{
    double x = a->states[from].pressure;
    double y = a->states[to].pressure;

    return a->stiffness / 2
           * (positive_square(x - size) - positive_square(x)
              + positive_square(y + size) - positive_square(y));
}

/* Swaps 'v' with the member of 'to' whose turn it is, if that member's move
 * and the penalty together cost less than 'allowance'. */
static void
try_swap(struct annealer *a, uint32_t v, uint32_t to, double allowance)
{
    struct ovs_list *members = &a->states[to].members;
    if (ovs_list_is_empty(members)) {
        return;
    }

    struct ovs_list *node = ovs_list_pop_front(members);
    ovs_list_push_back(members, node);

    uint32_t u = node - a->nodes;
    uint32_t from = a->groups[v];
    allowance -= pulls_of(a, to)[u] - pulls_of(a, from)[u];
    allowance -= penalty(a, from, to, (double) a->sizes[v] - a->sizes[u]);
    a->work += TRY_WORK;
    if (allowance > 0 && allowance > 2.0 * graph_weight(a->graph, u, v)) {
        move_vertex(a, v, to);
        move_vertex(a, u, from);
    }
}

/* Returns a group for 'v' to try, given random 'bits': mostly a neighbor's,
 * but sometimes any, or else an empty one would stay so. */
static inline uint32_t
propose_group(const struct annealer *a, uint32_t v, uint64_t bits)
{
    const uint32_t *samples = &a->samples[(size_t) v * N_SAMPLES];
    uint32_t choice = bits >> 4;

    return (bits & 15 ? a->groups[samples[choice % N_SAMPLES]]
            : (uint64_t) choice * a->n_groups >> 32);
}

/* Offers each vertex one move.  One that only the penalty holds back may swap
 * instead. */
static void
sweep(struct annealer *a, uint64_t *rng_)
{
    const float *allowances = get_allowances();
    uint64_t rng = *rng_;

    for (size_t v = 0; v < a->graph->n; v++) {
        uint64_t bits = sgi_random(&rng);
        uint32_t from = a->groups[v];
        uint32_t to = propose_group(a, v, bits / N_ALLOWANCES);
        if (to == from) {
            continue;
        }

        double allowance = a->temperature * allowances[bits % N_ALLOWANCES]
                           - (pulls_of(a, from)[v] - pulls_of(a, to)[v]);
        if (penalty(a, from, to, a->sizes[v]) < allowance) {
            move_vertex(a, v, to);
        } else if (allowance > 0) {
            try_swap(a, v, to, allowance);
        }
        a->work += TRY_WORK;
    }
    a->work += TRY_WORK / 3 * (a->graph->n + a->n_groups) + 100;
    *rng_ = rng;
}

/* Raises each group's price by 'rate' for each switch in excess. */
static void
update_prices(struct annealer *a, double rate)
{
    double softness = 1 / a->stiffness;

    for (size_t g = 0; g < a->n_groups; g++) {
        struct anneal_group *state = &a->states[g];

        state->price = MAX(state->price + rate * state->excess, 0);
        state->pressure = state->excess + state->price * softness;
    }
}

static bool
is_valid(const struct annealer *a)
{
    for (size_t g = 0; g < a->n_groups; g++) {
        if (a->states[g].excess > 0) {
            return false;
        }
    }
    return true;
}

/* Anneals 'groups', which need not be valid, and may leave them worse or not
 * quite valid.  'inertia' may be null.  Needs memory for the product of
 * vertices and groups. */
void
sgi_anneal(const struct sgi_problem *problem,
           const struct sgi_inertia *inertia,
           const struct sgi_schedule *schedule, uint64_t *rng,
           uint32_t groups[])
{
    size_t n = problem->graph->n;
    size_t n_groups = sgi_count_groups(n, groups) + schedule->n_spares;
    double hot, cold, mean_size = 0;
    struct annealer a;

    annealer_init(&a, problem, groups, n_groups, &hot, &cold);
    hot *= schedule->hot;
    cold *= schedule->cold;
    for (size_t v = 0; v < n; v++) {
        mean_size += (double) problem->sizes[v] / n;
        if (inertia && inertia->homes[v] < n_groups) {
            pulls_of(&a, inertia->homes[v])[v]
                += inertia->cost * problem->sizes[v];
        }
    }

    double best = INFINITY;
    while (a.work < schedule->work) {
        double progress = (double) a.work / schedule->work;
        double quench = MAX(progress - QUENCH, 0) / (1 - QUENCH);
        double temperature = hot * pow(cold / hot, progress);
        double stiffness = (temperature * SOFT * pow(FIRM / SOFT, progress)
                            / mean_size);

        a.temperature = temperature * (1 - quench);
        a.stiffness = stiffness * pow(HARDEN, quench);
        update_prices(&a, stiffness * PRICE_RATE);
        sweep(&a, rng);

        /* Early states are valid only by chance, and not worth keeping. */
        if (progress > 0.5 && a.cost < best && is_valid(&a)) {
            best = a.cost;
            memcpy(groups, a.groups, n * sizeof *groups);
        }
    }
    if (best == INFINITY) {
        memcpy(groups, a.groups, n * sizeof *groups);
    }
    annealer_destroy(&a);
}
