/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Measures the grouping algorithm's cuts and CPU time, on one thread, beside a
 * bare call to METIS.
 *
 * The optional argument is a directory of METIS graphs with a "reference.csv",
 * whose rows after the header start with "FILE,MAX_SIZE,CUT". */

#include <config.h>

#include <errno.h>
#include <math.h>
#include <metis.h>
#include <stdio.h>
#include <time.h>

#include "lazyctrl-graphs.h"
#include "lazyctrl/graph-file.h"
#include "lazyctrl/sgi.h"
#include "openvswitch/dynamic-string.h"

struct result {
    int64_t cut;
    double ms;
};

static double
cpu_ms(void)
{
    struct timespec ts;

    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &ts);
    return ts.tv_sec * 1e3 + ts.tv_nsec / 1e6;
}

/* Asks METIS, with its defaults, for as few groups as could hold 'graph'.
 * Stores the size of the largest in '*largest'. */
static struct result
run_metis(const struct graph *graph, size_t max_size, size_t *largest)
{
    idx_t n = graph->n, n_parts = DIV_ROUND_UP(graph->n, max_size);
    if (n_parts < 2) {
        *largest = n;
        return (struct result) { 0, 0 };
    } else if (graph_total_weight(graph) > INT32_MAX / 2) {
        ovs_fatal(0, "the graph's weights are too large for METIS");
    }

    idx_t *first = xcalloc(n + 1, sizeof *first);
    idx_t *neighbors = xcalloc(graph->first[n], sizeof *neighbors);
    idx_t *weights = xcalloc(graph->first[n], sizeof *weights);
    idx_t *parts = xcalloc(n, sizeof *parts);
    for (idx_t v = 0; v < n; v++) {
        GRAPH_FOR_EACH_EDGE (e, graph, v) {
            neighbors[e] = graph->neighbors[e];
            weights[e] = graph->weights[e];
        }
        first[v + 1] = graph->first[v + 1];
    }

    idx_t n_constraints = 1, cut;
    double start = cpu_ms();
    if (METIS_PartGraphKway(&n, &n_constraints, first, neighbors, NULL, NULL,
                            weights, &n_parts, NULL, NULL, NULL, &cut, parts)
        != METIS_OK) {
        ovs_fatal(0, "METIS failed");
    }
    struct result result = { cut, cpu_ms() - start };

    size_t *sizes = xcalloc(n_parts, sizeof *sizes);
    *largest = 0;
    for (idx_t v = 0; v < n; v++) {
        sizes[parts[v]]++;
        *largest = MAX(*largest, sizes[parts[v]]);
    }
    free(sizes);
    free(parts);
    free(weights);
    free(neighbors);
    free(first);
    return result;
}

static void
print_header(void)
{
    printf("%-18s %5s %19s %14s %22s\n", "", "",
           "------ METIS ------", "-- IniGroup --", "------ IncUpdate -----");
    printf("%-18s %5s %6s %7s %4s %7s %6s %9s %6s %5s\n", "graph", "limit",
           "cut", "largest", "ms", "cut", "ms", "recovered", "moved", "ms");
}

/* Prints a row, with cuts relative to 'reference', or to METIS's if that is 0.
 * IncUpdate runs after a tenth of the vertices have traded their traffic.
 * Returns IniGroup's relative cut. */
static double
measure(const char *name, const struct graph *graph,
        const struct sgi_options *options, int64_t reference)
{
    size_t largest;
    struct result metis = run_metis(graph, options->max_size, &largest);
    double unit = reference ? reference : MAX(metis.cut, 1);

    uint32_t *old = xcalloc(graph->n, sizeof *old);
    double start = cpu_ms();
    sgi_ini_group(graph, options, old);
    struct result ini = { .ms = cpu_ms() - start };
    ini.cut = graph_cut(graph, old);

    random_set_seed(1);
    struct graph *now = shifted_graph(graph, graph->n / 20);
    uint32_t *new = xmemdup(old, graph->n * sizeof *new);
    int64_t stale = graph_cut(now, old);
    start = cpu_ms();
    struct result inc = { .cut = sgi_inc_update(now, graph, options, 0, new) };
    inc.ms = cpu_ms() - start;

    printf("%-18s %5"PRIuSIZE" %6.3f %7"PRIuSIZE" %4.0f %7.3f %6.0f "
           "%8.1f%% %6"PRIuSIZE" %5.1f\n",
           name, options->max_size, metis.cut / unit, largest, metis.ms,
           ini.cut / unit, ini.ms,
           stale > ini.cut ? 100.0 * (stale - inc.cut) / (stale - ini.cut)
           : 100, count_moved(graph->n, old, new), inc.ms);
    fflush(stdout);

    graph_destroy(now);
    free(new);
    free(old);
    return ini.cut / unit;
}

/* Measures the graph in 'dir' that 'row' of reference.csv names. */
static double
measure_row(const char *dir, const char *row)
{
    long long int max_size, reference;
    char name[128];

    if (!ovs_scan(row, "%127[^,],%lld,%lld", name, &max_size, &reference)
        || max_size < 1 || reference < 1) {
        ovs_fatal(0, "%s/reference.csv: \"%s\" is not FILE,MAX_SIZE,CUT",
                  dir, row);
    }

    struct graph *graph;
    char *file_name = xasprintf("%s/%s", dir, name);
    char *error = graph_read(file_name, &graph);
    if (error) {
        ovs_fatal(0, "%s", error);
    }

    struct sgi_options options = { .max_size = max_size };
    double ratio = measure(name, graph, &options, reference);
    graph_destroy(graph);
    free(file_name);
    return ratio;
}

static void
measure_directory(const char *dir)
{
    char *file_name = xasprintf("%s/reference.csv", dir);
    FILE *file = fopen(file_name, "r");
    if (!file) {
        ovs_fatal(errno, "%s: open failed", file_name);
    }

    puts("Grouping, with cuts relative to reference.csv:");
    print_header();

    struct ds row = DS_EMPTY_INITIALIZER;
    double logs = 0, worst = 0;
    int n_rows = 0;
    ds_get_line(&row, file);
    while (!ds_get_line(&row, file)) {
        if (row.length) {
            double ratio = measure_row(dir, ds_cstr(&row));

            logs += log(ratio);
            worst = MAX(worst, ratio);
            n_rows++;
        }
    }
    if (!n_rows) {
        ovs_fatal(0, "%s: no rows", file_name);
    }
    printf("IniGroup's cut: %.3f in the geometric mean, %.3f at worst\n",
           exp(logs / n_rows), worst);

    ds_destroy(&row);
    fclose(file);
    free(file_name);
}

static void
measure_generated(void)
{
    puts("Grouping generated traffic, with cuts relative to METIS's:");
    print_header();

    random_set_seed(1);
    struct graph *graph = planted_graph(2713, 20);
    measure("2713 switches", graph, &(struct sgi_options) { .max_size = 46 },
            0);
    graph_destroy(graph);

    /* About 30,000 edges. */
    struct graph *sparse = planted_graph(6000, 400);
    uint32_t *map = xcalloc(sparse->n, sizeof *map);
    for (size_t v = 0; v < sparse->n; v++) {
        map[v] = v / 20;
    }
    graph = graph_contract(sparse, map, 300);
    measure("300 dense, quick", graph,
            &(struct sgi_options) { .max_size = 46, .quick = true }, 0);
    graph_destroy(graph);
    graph_destroy(sparse);
    free(map);
}

int
main(int argc, char *argv[])
{
    set_program_name(argv[0]);
    if (argc > 2 || (argc == 2 && argv[1][0] == '-')) {
        ovs_fatal(0, "usage: %s [DIRECTORY]", program_name);
    } else if (argc == 2) {
        measure_directory(argv[1]);
    } else {
        measure_generated();
    }
    return 0;
}
