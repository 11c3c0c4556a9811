/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "placement.h"

#include "graph.h"
#include "sgi.h"
#include "util.h"

/* An update must save this share of the cut, since moving switches costs their
 * groups new links and rosters. */
#define MIN_SAVING 0.05

/* IniGroup is tried too when IncUpdate falls this far behind its last run. */
#define MAX_DRIFT 1.3

/* One way to group the switches. */
struct layout {
    const struct placement *p;
    const struct graph *graph;
    uint32_t *labels;

    /* By label. */
    size_t n_labels;
    uint32_t *sizes;
    uint32_t *limits;           /* The least of its members'. */
    int64_t *pulls;             /* Zero between calls. */
};

static void
measure_group(struct layout *l, uint32_t label)
{
    l->sizes[label] = 0;
    l->limits[label] = l->p->max_size;
    for (size_t v = 0; v < l->p->n; v++) {
        if (l->labels[v] == label) {
            l->sizes[label]++;
            l->limits[label] = MIN(l->limits[label], l->p->limits[v]);
        }
    }
}

static void
join(struct layout *l, uint32_t v, uint32_t label)
{
    l->labels[v] = label;
    l->sizes[label]++;
    l->limits[label] = MIN(l->limits[label], l->p->limits[v]);
}

static void
move(struct layout *l, uint32_t v, uint32_t label)
{
    uint32_t old = l->labels[v];

    join(l, v, label);
    measure_group(l, old);
}

static bool
has_room(const struct layout *l, uint32_t label, uint32_t v)
{
    return (label != l->labels[v]
            && l->sizes[label] < MIN(l->limits[label], l->p->limits[v]));
}

/* Returns the traffic between 'v' and its own group. */
static int64_t
attachment(const struct layout *l, uint32_t v)
{
    const struct graph *g = l->graph;
    int64_t sum = 0;

    GRAPH_FOR_EACH_EDGE (e, g, v) {
        sum += l->labels[g->neighbors[e]] == l->labels[v] ? g->weights[e] : 0;
    }
    return sum;
}

/* Returns the group with room that has the most traffic with 'v', if that is
 * more than 'least', and otherwise SGI_FREE. */
static uint32_t
find_attraction(struct layout *l, uint32_t v, int64_t least)
{
    const struct graph *g = l->graph;
    uint32_t best = SGI_FREE;

    GRAPH_FOR_EACH_EDGE (e, g, v) {
        uint32_t label = l->labels[g->neighbors[e]];

        l->pulls[label] += g->weights[e];
        if (l->pulls[label] > least && has_room(l, label, v)) {
            least = l->pulls[label];
            best = label;
        }
    }
    GRAPH_FOR_EACH_EDGE (e, g, v) {
        l->pulls[l->labels[g->neighbors[e]]] = 0;
    }
    return best;
}

/* Returns a group with room for 'v', an empty one if no other has any. */
static uint32_t
find_room(const struct layout *l, uint32_t v)
{
    uint32_t empty = SGI_FREE;

    for (uint32_t label = l->n_labels; label-- > 0;) {
        if (!l->sizes[label]) {
            empty = label;
        } else if (has_room(l, label, v)) {
            return label;
        }
    }
    return empty;
}

/* Returns the member that should leave group 'label', or SGI_FREE if all are
 * pinned: one that limits its size, and of those the least attached. */
static uint32_t
find_leaver(const struct layout *l, uint32_t label)
{
    const struct placement *p = l->p;
    int64_t best_attachment = 0;
    uint32_t best = SGI_FREE;

    for (uint32_t v = 0; v < p->n; v++) {
        if (l->labels[v] == label && p->pins[v] == SGI_FREE) {
            int64_t a = attachment(l, v);

            if (best == SGI_FREE || p->limits[v] < p->limits[best]
                || (p->limits[v] == p->limits[best] && a <= best_attachment)) {
                best = v;
                best_attachment = a;
            }
        }
    }
    return best;
}

/* Makes 'labels' obey the pins and the limits.  If 'refine' is true, then
 * switches may also move into the room that this leaves. */
static void
repair(const struct placement *p, const struct graph *graph, uint32_t labels[],
       bool refine)
{
    struct layout l = { p, graph, labels, .n_labels = p->n_labels + p->n };
    bool moved = false;

    l.sizes = xcalloc(l.n_labels, sizeof *l.sizes);
    l.limits = xmalloc(l.n_labels * sizeof *l.limits);
    l.pulls = xcalloc(l.n_labels, sizeof *l.pulls);
    for (size_t label = 0; label < l.n_labels; label++) {
        l.limits[label] = p->max_size;
    }
    for (size_t v = 0; v < p->n; v++) {
        join(&l, v, p->pins[v] == SGI_FREE ? labels[v] : p->pins[v]);
    }

    for (uint32_t label = 0; label < l.n_labels; label++) {
        uint32_t v;

        while (l.sizes[label] > l.limits[label]
               && (v = find_leaver(&l, label)) != SGI_FREE) {
            uint32_t to = find_attraction(&l, v, 0);

            move(&l, v, to != SGI_FREE ? to : find_room(&l, v));
            moved = true;
        }
    }

    for (size_t i = 0; refine && moved && i < 2 * p->n; i++) {
        uint32_t v = i % p->n;
        uint32_t to = find_attraction(&l, v, attachment(&l, v));

        if (to != SGI_FREE && p->pins[v] == SGI_FREE) {
            move(&l, v, to);
        }
    }
    free(l.sizes);
    free(l.limits);
    free(l.pulls);
}

/* Relabels the groups in 'labels' so that pinned switches find theirs. */
static void
follow_pins(const struct placement *p, uint32_t labels[])
{
    bool *taken = xcalloc(p->n_labels + p->n, sizeof *taken);

    for (size_t v = 0; v < p->n; v++) {
        taken[labels[v]] |= labels[v] == p->pins[v];
    }
    for (size_t v = 0; v < p->n; v++) {
        uint32_t from = labels[v], to = p->pins[v];

        if (to != SGI_FREE && !taken[from] && !taken[to]) {
            for (size_t w = 0; w < p->n; w++) {
                labels[w] = (labels[w] == from ? to
                             : labels[w] == to ? from : labels[w]);
            }
            taken[to] = true;
        }
    }
    free(taken);
}

static size_t
count_groups(const struct placement *p, const uint32_t labels[])
{
    uint32_t *copy = xmemdup(labels, p->n * sizeof *labels);
    size_t n = sgi_renumber(p->n, copy);

    free(copy);
    return n;
}

static struct graph *
build_graph(const struct placement *p, bool before)
{
    struct graph_builder *builder = graph_builder_create(p->n);

    for (size_t i = 0; i < p->n_edges; i++) {
        const struct placement_edge *e = &p->edges[i];

        graph_builder_add(builder, e->a, e->b, before ? e->before : e->now);
    }
    return graph_builder_finish(builder);
}

/* Runs IniGroup if 'afresh' is true, otherwise IncUpdate, and makes its groups
 * the result if they are enough of an improvement.  Returns their cut. */
static int64_t
attempt(struct placement *p, const struct graph *graph, bool afresh)
{
    uint32_t *labels = xmemdup(p->result, p->n * sizeof *labels);
    struct sgi_options options = {
        .max_size = 1,
        .ties = p->pins,
        .n_threads = p->n_threads,
        .quick = p->quick,
    };

    /* Pins outrank a switch's own limit. */
    for (size_t v = 0; v < p->n; v++) {
        options.max_size = MAX(options.max_size, (p->pins[v] == SGI_FREE
                                                  ? p->limits[v]
                                                  : p->max_size));
    }

    if (afresh) {
        sgi_ini_group(graph, &options, labels);
    } else {
        struct graph *before = build_graph(p, true);

        sgi_renumber(p->n, labels);
        sgi_inc_update(graph, before, &options, p->target, labels);
        graph_destroy(before);
    }
    sgi_match_numbers(p->n, p->labels, labels);
    follow_pins(p, labels);
    repair(p, graph, labels, true);

    int64_t cut = graph_cut(graph, labels);
    int64_t gain = p->cut_after - cut;
    if (p->kind == PLACEMENT_UPDATE
        ? gain >= MAX(p->min_gain, MIN_SAVING * p->cut_after)
        : gain > 0 || (!gain && (count_groups(p, labels)
                                 < count_groups(p, p->result)))) {
        memcpy(p->result, labels, p->n * sizeof *labels);
        p->cut_after = cut;
    }
    free(labels);
    return cut;
}

void
placement_run(struct placement *p)
{
    struct graph *graph = build_graph(p, false);

    p->total = graph_total_weight(graph);
    p->cut_before = graph_cut(graph, p->labels);
    p->result = xmalloc(p->n * sizeof *p->result);
    nullable_memcpy(p->result, p->labels, p->n * sizeof *p->result);
    repair(p, graph, p->result, false);
    p->cut_after = graph_cut(graph, p->result);

    bool afresh = p->kind == PLACEMENT_AFRESH && p->n;
    if (p->kind == PLACEMENT_UPDATE && p->cut_after > p->target) {
        int64_t cut = attempt(p, graph, false);

        afresh = cut > p->target && cut > MAX_DRIFT * p->best_share * p->total;
    }
    if (afresh) {
        int64_t cut = attempt(p, graph, true);

        p->best_share = p->total ? (double) cut / p->total : -1;
    }
    graph_destroy(graph);
}

/* Frees what 'p' points to. */
void
placement_destroy(struct placement *p)
{
    free(p->labels);
    free(p->pins);
    free(p->limits);
    free(p->edges);
    free(p->result);
}
