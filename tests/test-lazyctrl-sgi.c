/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Properties of the grouping algorithm, on seeded random graphs. */

#include <config.h>
#undef NDEBUG
#include "lazyctrl/sgi.h"

#include <signal.h>
#include <string.h>

#include "command-line.h"
#include "lazyctrl-graphs.h"
#include "ovs-thread.h"

#define MAX_N 1500

enum shape { EDGELESS, SPARSE, DENSE, STAR, PATH, ISLANDS, N_SHAPES };

static bool
has_edge(enum shape shape, size_t n, size_t a, size_t b)
{
    switch (shape) {
    case SPARSE:
        return random_range(n) < 3;
    case DENSE:
        return random_range(8);
    case STAR:
        return !a;
    case PATH:
        return b == a + 1;
    case ISLANDS:
        return a / 5 == b / 5 && a % 5;
    case EDGELESS:
    case N_SHAPES:
    default:
        return false;
    }
}

/* Returns a graph of any shape, whose weights are all 1, or small, or as large
 * as is allowed, or of every magnitude. */
static struct graph *
random_graph(size_t n)
{
    struct graph_builder *builder = graph_builder_create(n);
    int64_t most = (INT64_C(1) << 62) / (n * (n - 1) / 2 + 1) - 1;
    enum shape shape = random_range(N_SHAPES);
    int kind = random_range(4);

    for (size_t b = 0; b < n; b++) {
        for (size_t a = 0; a < b; a++) {
            if (has_edge(shape, n, a, b)) {
                graph_builder_add(builder, a, b,
                                  kind == 0 ? 1
                                  : kind == 1 ? 1 + random_range(100)
                                  : kind == 2 ? most - random_range(100)
                                  : (most >> random_range(62)) | 1);
            }
        }
    }
    return graph_builder_finish(builder);
}

/* Returns options for 'n' vertices, which may use 'ties'. */
static struct sgi_options
random_options(size_t n, uint32_t ties[])
{
    struct sgi_options options = { .quick = true };
    size_t counts[8] = { 0 };

    options.seed = random_uint32();
    options.max_size = 1 + random_range(random_range(2) ? n + 2 : n / 4 + 1);
    options.ties = random_range(3) ? NULL : ties;
    for (size_t v = 0; v < n; v++) {
        size_t tie = random_range(2 * ARRAY_SIZE(counts));

        ties[v] = (tie < ARRAY_SIZE(counts) && counts[tie]++ < options.max_size
                   ? tie * 500000000 : SGI_FREE);
    }
    return options;
}

/* Checks that 'groups' obey 'options' and are less than 'n_groups'.  Stores
 * their sizes in 'sizes'. */
static void
check_groups(size_t n, const struct sgi_options *options,
             const uint32_t groups[], size_t n_groups, size_t sizes[MAX_N])
{
    const uint32_t *ties = options->ties;

    memset(sizes, 0, MAX_N * sizeof *sizes);
    for (size_t v = 0; v < n; v++) {
        ovs_assert(groups[v] < n_groups);
        sizes[groups[v]]++;
        ovs_assert(sizes[groups[v]] <= options->max_size);
        for (size_t u = 0; ties && ties[v] != SGI_FREE && u < v; u++) {
            ovs_assert(ties[u] != ties[v] || groups[u] == groups[v]);
        }
    }
}

/* Runs IniGroup, and checks that no group is empty and no two fit in one. */
static size_t
ini_group(const struct graph *graph, const struct sgi_options *options,
          uint32_t groups[])
{
    size_t n_groups = sgi_ini_group(graph, options, groups);
    size_t sizes[MAX_N];

    check_groups(graph->n, options, groups, n_groups, sizes);
    for (size_t g = 0; g < n_groups; g++) {
        ovs_assert(sizes[g]);
        for (size_t h = 0; h < g; h++) {
            ovs_assert(sizes[g] + sizes[h] > options->max_size);
        }
    }
    return n_groups;
}

static void
test_builder(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    enum { N = 12 };

    for (int n_edges = 0; n_edges < 200; n_edges++) {
        struct graph_builder *builder = graph_builder_create(N);
        int64_t matrix[N][N] = { { 0 } }, total = 0;

        for (int i = 0; i < n_edges; i++) {
            int a = random_range(N), b = random_range(N);
            int weight = random_range(4);

            graph_builder_add(builder, a, b, weight);
            if (a != b) {
                matrix[b][a] = matrix[a][b] += weight;
                total += weight;
            }
        }

        struct graph *graph = graph_builder_finish(builder);
        ovs_assert(graph_total_weight(graph) == total);
        for (size_t a = 0; a < N; a++) {
            size_t e = graph->first[a];

            for (size_t b = 0; b < N; b++) {
                ovs_assert(graph_weight(graph, a, b) == matrix[a][b]);
                if (matrix[a][b]) {
                    ovs_assert(graph->neighbors[e] == b);
                    e++;
                }
            }
            ovs_assert(e == graph->first[a + 1]);
        }
        graph_destroy(graph);
    }
}

static void
test_limits(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    for (int i = 0; i < 400; i++) {
        size_t n = i % 100 == 99 ? 600 : i % 80;
        uint32_t ties[MAX_N], groups[MAX_N];
        struct sgi_options options = random_options(n, ties);
        struct graph *graph = random_graph(n);

        if (i % 50 == 7) {
            options.max_size = SIZE_MAX;
        }

        size_t n_groups = ini_group(graph, &options, groups);
        if (n && !options.ties && !graph_total_weight(graph)) {
            ovs_assert(n_groups == (n - 1) / options.max_size + 1);
        }
        graph_destroy(graph);
    }
}

/* Returns the lowest cut of any way to add vertices 'v' and up to the
 * 'n_groups' groups of the earlier ones. */
static int64_t
lowest_cut(const struct graph *graph, /* NOLINT(misc-no-recursion): tiny. */
           const struct sgi_options *options, uint32_t groups[], size_t v,
           size_t n_groups)
{
    const uint32_t *ties = options->ties;
    int64_t lowest = INT64_MAX;

    if (v == graph->n) {
        return graph_cut(graph, groups);
    }
    for (size_t g = 0; g <= n_groups; g++) {
        bool torn = false;
        size_t size = 0;

        for (size_t u = 0; u < v; u++) {
            size += groups[u] == g;
            torn |= (ties && ties[v] != SGI_FREE && ties[u] == ties[v]
                     && groups[u] != g);
        }
        if (size < options->max_size && !torn) {
            groups[v] = g;

            int64_t cut = lowest_cut(graph, options, groups, v + 1,
                                     MAX(n_groups, g + 1));
            lowest = MIN(lowest, cut);
        }
    }
    return lowest;
}

static void
test_optimum(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    for (int i = 0; i < 120; i++) {
        size_t n = 4 + i % 6;
        uint32_t ties[MAX_N], groups[MAX_N];
        struct sgi_options options = random_options(n, ties);
        struct graph *graph = random_graph(n);

        options.quick = false;
        ini_group(graph, &options, groups);

        /* Beside huge weights, the annealer does not see small ones. */
        int64_t cut = graph_cut(graph, groups);
        int64_t lowest = lowest_cut(graph, &options, groups, 0, 0);
        ovs_assert(cut - lowest <= graph_total_weight(graph) / 10000);
        graph_destroy(graph);
    }
}

/* Communities that fill a group, fall short of one, and share one. */
static void
test_planted(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    static const size_t sizes[] = { 46, 40, 30, 23, 15 };
    enum { N = 920 };

    for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
        struct sgi_options options = { .max_size = 46, .quick = true };
        struct graph *ordered = planted_graph(N, sizes[i]);
        struct graph *graph = shifted_graph(ordered, 2 * (size_t) N);
        uint32_t planted[N], groups[N];

        for (size_t v = 0; v < N; v++) {
            planted[v] = v / ROUND_DOWN(options.max_size, sizes[i]);
        }
        ini_group(graph, &options, groups);
        ovs_assert(graph_cut(graph, groups) <= graph_cut(ordered, planted));
        graph_destroy(ordered);
        graph_destroy(graph);
    }
}

struct run {
    const struct graph *before, *now;
    struct sgi_options options;
    uint32_t first[MAX_N], second[MAX_N];
};

static void *
run_both(void *run_)
{
    struct run *run = run_;

    ini_group(run->before, &run->options, run->first);
    memcpy(run->second, run->first, sizeof run->second);
    sgi_inc_update(run->now, run->before, &run->options, 0, run->second);
    return NULL;
}

/* Callers at the same time, each with its own number of threads, get what one
 * alone does.  The limit is low so that IniGroup has several regions. */
static void
test_determinism(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    struct graph *before = planted_graph(MAX_N, 100);
    struct graph *now = shifted_graph(before, 200);

    for (size_t max_size = 2; max_size <= 32; max_size *= 16) {
        struct run runs[4];
        pthread_t threads[ARRAY_SIZE(runs)];

        for (size_t i = 0; i < ARRAY_SIZE(runs); i++) {
            runs[i] = (struct run) {
                before, now,
                .options = { max_size, .n_threads = i, .quick = true },
            };
        }
        run_both(&runs[0]);
        for (size_t i = 1; i < ARRAY_SIZE(runs); i++) {
            threads[i] = ovs_thread_create("caller", run_both, &runs[i]);
        }
        for (size_t i = 1; i < ARRAY_SIZE(runs); i++) {
            xpthread_join(threads[i], NULL);
            ovs_assert(!count_moved(MAX_N, runs[0].first, runs[i].first));
            ovs_assert(!count_moved(MAX_N, runs[0].second, runs[i].second));
        }
    }
    graph_destroy(before);
    graph_destroy(now);
}

static void
ignore_signal(int signr OVS_UNUSED)
{
}

/* When METIS has replaced a handler, it puts it back with other flags. */
static void
test_signals(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    struct sigaction action = { .sa_handler = ignore_signal };
    struct sgi_options options = { .max_size = 10, .quick = true };
    struct graph *graph = planted_graph(100, 10);
    uint32_t groups[100];

    ovs_assert(!sigaction(SIGTERM, &action, NULL));
    ini_group(graph, &options, groups);
    ovs_assert(!sigaction(SIGTERM, NULL, &action));
    ovs_assert(action.sa_handler == ignore_signal);
    ovs_assert(!(action.sa_flags & SA_RESETHAND));
    graph_destroy(graph);
}

static void
test_update(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    for (int i = 0; i < 400; i++) {
        size_t n = i % 80, sizes[MAX_N];
        uint32_t ties[MAX_N], old[MAX_N], groups[MAX_N];
        struct sgi_options options = random_options(n, ties);
        struct graph *before = random_graph(n);
        struct graph *now = random_graph(n);
        size_t n_groups = ini_group(before, &options, old);
        int64_t stale = graph_cut(now, old);

        memcpy(groups, old, n * sizeof *groups);
        ovs_assert(sgi_inc_update(now, before, &options, stale, groups)
                   == stale);
        ovs_assert(!count_moved(n, old, groups));

        options.max_size += random_range(2) * options.max_size / 2;
        int64_t cut = sgi_inc_update(now, i % 3 ? before : NULL, &options, 0,
                                     groups);
        ovs_assert(cut == graph_cut(now, groups));
        ovs_assert(cut < stale || !count_moved(n, old, groups));
        check_groups(n, &options, groups, n_groups, sizes);

        /* No two groups with mutual traffic are left that fit in one. */
        for (size_t v = 0; v < n; v++) {
            GRAPH_FOR_EACH_EDGE (e, now, v) {
                uint32_t a = groups[v], b = groups[now->neighbors[e]];

                ovs_assert(a == b || sizes[a] + sizes[b] > options.max_size);
            }
        }
        graph_destroy(before);
        graph_destroy(now);
    }
}

static void
test_shift(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    enum { N = 920, N_SWAPS = 50 };
    struct sgi_options options = { .max_size = 46 };
    struct graph *before = planted_graph(N, 46);
    struct graph *now = shifted_graph(before, N_SWAPS);
    uint32_t old[N], groups[N];

    for (size_t v = 0; v < N; v++) {
        old[v] = groups[v] = v / 46;
    }
    int64_t best = graph_cut(before, old);
    int64_t lost = graph_cut(now, old) - best;

    /* It stops about at its target. */
    int64_t cut = sgi_inc_update(now, before, &options, best + lost / 2,
                                 groups);
    ovs_assert(cut <= best + lost / 2 && cut > best + lost / 4);

    /* Without one, it moves just the vertices whose traffic did. */
    cut = sgi_inc_update(now, before, &options, 0, groups);
    ovs_assert(cut <= best + lost / 50);
    ovs_assert(count_moved(N, old, groups) <= 2 * (size_t) N_SWAPS);

    graph_destroy(before);
    graph_destroy(now);
}

/* Returns a complete graph of 'n' vertices whose weights are 'weight', plus
 * 'extra' among the even vertices from 'first' to before 'last'. */
static struct graph *
even_graph(size_t n, int64_t weight, int64_t extra, size_t first, size_t last)
{
    struct graph_builder *builder = graph_builder_create(n);

    for (size_t b = 0; b < n; b++) {
        for (size_t a = 0; a < b; a++) {
            bool favored = a >= first && b < last && !(a % 2) && !(b % 2);

            graph_builder_add(builder, a, b, weight + (favored ? extra : 0));
        }
    }
    return graph_builder_finish(builder);
}

/* Runs IncUpdate on 40 vertices in groups of 10, frees the graphs, and returns
 * a bit for each of the groups that changed. */
static unsigned int
changed_groups(struct graph *now, struct graph *before, int64_t saving)
{
    struct sgi_options options = { .max_size = 10 };
    unsigned int changed = 0;
    uint32_t groups[40];

    for (size_t v = 0; v < 40; v++) {
        groups[v] = v / 10;
    }
    sgi_inc_update(now, before, &options, graph_cut(now, groups) - saving,
                   groups);
    for (size_t v = 0; v < 40; v++) {
        changed |= (groups[v] != v / 10) << (v / 10);
    }
    graph_destroy(now);
    graph_destroy(before);
    return changed;
}

static void
test_choice(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    /* The same gain is negligible or not, depending on the rest. */
    ovs_assert(!changed_groups(even_graph(40, 1000, 1, 0, 20), NULL, 100));
    ovs_assert(changed_groups(even_graph(40, 1, 1, 0, 20), NULL, 100) == 3);

    /* All pairs are alike now, but one has grown more than the others. */
    struct graph *now = even_graph(40, 0, 10, 0, 40);
    struct graph *before = even_graph(40, 0, 10, 0, 30);
    ovs_assert(changed_groups(now, before, 1) & 8);
}

/* Returns the most that groups 'g' and up can keep, without the numbers in the
 * bitmap 'taken'. */
static int
most_kept(int overlaps[6][6], int g, /* NOLINT(misc-no-recursion): tiny. */
          unsigned int taken)
{
    int most = 0;

    for (int number = 0; g < 6 && number < 6; number++) {
        if (!(taken & (1u << number))) {
            int kept = overlaps[g][number] + most_kept(overlaps, g + 1,
                                                       taken | 1u << number);
            most = MAX(most, kept);
        }
    }
    return most;
}

static void
test_numbers(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    for (int i = 0; i < 1000; i++) {
        uint32_t old[50], new[50], groups[50], highest = 0;
        int overlaps[6][6] = { { 0 } };
        size_t n = i % 50;

        for (size_t v = 0; v < n; v++) {
            int number = random_range(7);

            new[v] = groups[v] = random_range(6);
            old[v] = number < 6 ? 1000 * (number + 1) : SGI_FREE;
            if (number < 6) {
                overlaps[new[v]][number]++;
                highest = MAX(highest, old[v]);
            }
        }
        sgi_match_numbers(n, old, groups);
        ovs_assert(n - count_moved(n, old, groups)
                   == most_kept(overlaps, 0, 0));

        for (size_t v = 0; v < n; v++) {
            bool inherited = false;

            for (size_t u = 0; u < n; u++) {
                ovs_assert((groups[u] == groups[v]) == (new[u] == new[v]));
                inherited |= groups[u] == groups[v] && old[u] == groups[v];
            }
            ovs_assert(inherited || groups[v] > highest || !highest);
        }
    }
}

int
main(int argc, char *argv[])
{
    static const struct ovs_cmdl_command commands[] = {
        { "builder", "[SEED]", 0, 1, test_builder, OVS_RO },
        { "limits", "[SEED]", 0, 1, test_limits, OVS_RO },
        { "optimum", "[SEED]", 0, 1, test_optimum, OVS_RO },
        { "planted", "[SEED]", 0, 1, test_planted, OVS_RO },
        { "determinism", "[SEED]", 0, 1, test_determinism, OVS_RO },
        { "signals", "[SEED]", 0, 1, test_signals, OVS_RO },
        { "update", "[SEED]", 0, 1, test_update, OVS_RO },
        { "shift", "[SEED]", 0, 1, test_shift, OVS_RO },
        { "choice", "[SEED]", 0, 1, test_choice, OVS_RO },
        { "numbers", "[SEED]", 0, 1, test_numbers, OVS_RO },
        { NULL, NULL, 0, 0, NULL, OVS_RO },
    };
    struct ovs_cmdl_context ctx = { .argc = argc - 1, .argv = argv + 1 };
    unsigned int seed = 1;

    set_program_name(argv[0]);
    if (argc > 2 && (!str_to_uint(argv[2], 10, &seed) || !seed)) {
        ovs_fatal(0, "%s: the seed must be a positive number", argv[2]);
    }
    random_set_seed(seed);
    ovs_cmdl_run_command(&ctx, commands);
    return 0;
}
