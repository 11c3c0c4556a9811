/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "regroup-job.h"

#include "core.h"
#include "sgi.h"
#include "util.h"

/* The weight of one flow, unless that would make the total overflow. */
#define FLOW_WEIGHT 1024.0
#define MAX_TOTAL_WEIGHT 1e15

static int
compare_ids(const void *a_, const void *b_)
{
    const uint32_t *a = a_, *b = b_;

    return *a < *b ? -1 : *a > *b;
}

static uint32_t
get_label(struct regroup_job *job, uint32_t number)
{
    struct placement *p = &job->placement;

    for (size_t label = p->n_labels; label-- > 0;) {
        if (job->numbers[label] == number) {
            return label;
        }
    }
    job->numbers[p->n_labels] = number;
    return p->n_labels++;
}

/* Pins 'edge' to 'label', if it has no pin and there is room. */
static void
pin(struct placement *p, uint32_t n_pins[], const struct edge *edge,
    uint32_t label)
{
    if (p->pins[edge->vertex] == SGI_FREE && n_pins[label] < p->max_size) {
        p->pins[edge->vertex] = label;
        n_pins[label]++;
    }
}

static void
copy_switches(struct core *core, struct regroup_job *job)
{
    struct placement *p = &job->placement;
    uint32_t *n_pins = xcalloc(2 * p->n, sizeof *n_pins);
    struct edge *edge;
    size_t n = 0;

    HMAP_FOR_EACH (edge, id_node, &core->switches.by_id) {
        job->ids[n++] = edge->id;
    }
    qsort(job->ids, n, sizeof *job->ids, compare_ids);

    for (size_t v = 0; v < n; v++) {
        edge = switches_find_id(&core->switches, job->ids[v]);
        edge->vertex = v;
        p->labels[v] = get_label(job, edge->group->number);
        p->limits[v] = regroup_get_limit(core, edge);
    }

    for (size_t v = 0; v < n; v++) {
        edge = switches_find_id(&core->switches, job->ids[v]);
        p->pins[v] = SGI_FREE;
        if (edge->pin) {
            pin(p, n_pins, edge, get_label(job, edge->pin));
        }
    }

    /* A switch that cannot be told of a change stays where it is, and so does
     * the designated switch that it relies on. */
    for (size_t v = 0; v < n; v++) {
        edge = switches_find_id(&core->switches, job->ids[v]);
        if (!wheel_is_alive(edge) || edge->session->relay) {
            pin(p, n_pins, edge, p->labels[v]);
            pin(p, n_pins, edge->group->designated, p->labels[v]);
        }
    }
    free(n_pins);
}

/* Returns a job for the fabric as it is.  An update stops when 'target' new
 * flows a second cross between groups. */
struct regroup_job *
regroup_job_create(struct core *core, enum placement_kind kind, double target,
                   long long int now)
{
    size_t n = hmap_count(&core->switches.by_id);
    struct regroup_job *job = xzalloc(sizeof *job);
    struct placement *p = &job->placement;
    struct traffic *traffic = &core->traffic;
    double total, crossing;

    traffic_get_sums(core, now, &total, &crossing);
    double flow = MIN(FLOW_WEIGHT, (MAX_TOTAL_WEIGHT
                                    / (1 + traffic_flows(core, traffic->total,
                                                         now))));
    double scale = flow * traffic_flows(core, 1, now);

    *p = (struct placement) {
        .kind = kind,
        .n = n,
        .labels = xmalloc(n * sizeof *p->labels),
        .pins = xmalloc(n * sizeof *p->pins),
        .limits = xmalloc(n * sizeof *p->limits),
        .max_size = core->groups.max_size,
        .edges = xmalloc(hmap_count(&traffic->pairs) * sizeof *p->edges),
        .target = (target < total ? target / total * traffic->total * scale
                   : 0),
        .min_gain = MAX(flow, 1),
        .quick = core->settings.quick,
        .n_threads = core->settings.n_threads,
        .best_share = core->regroup.best_share,
    };
    job->version = core->groups.version;
    job->ids = xmalloc(n * sizeof *job->ids);
    job->numbers = xcalloc(3 * n, sizeof *job->numbers);
    copy_switches(core, job);

    struct traffic_pair *pair;
    LIST_FOR_EACH (pair, lru_node, &traffic->lru) {
        const struct edge *a = switches_find_id(&core->switches, pair->from);
        const struct edge *b = switches_find_id(&core->switches, pair->to);
        int64_t weight = pair->weight * scale;

        if (a && b && weight) {
            p->edges[p->n_edges++] = (struct placement_edge) {
                a->vertex, b->vertex, weight, pair->before
            };
        }
        pair->before = weight;
    }
    return job;
}

/* May be called from any thread. */
void
regroup_job_run(struct regroup_job *job)
{
    placement_run(&job->placement);
}

void
regroup_job_destroy(struct regroup_job *job)
{
    if (job) {
        placement_destroy(&job->placement);
        free(job->ids);
        free(job->numbers);
        free(job);
    }
}

/* Marks as regrouping each group that 'job' changes.  Returns the number of
 * switches that it moves.  The groups must be as 'job' found them. */
size_t
regroup_job_mark(struct core *core, const struct regroup_job *job)
{
    const struct placement *p = &job->placement;
    size_t n_moved = 0;

    for (size_t v = 0; v < p->n; v++) {
        if (p->result[v] != p->labels[v]) {
            struct group *to = groups_find(&core->groups,
                                           job->numbers[p->result[v]]);

            switches_find_id(&core->switches, job->ids[v])->group->regrouping
                = true;
            if (to) {
                to->regrouping = true;
            }
            n_moved++;
        }
    }
    return n_moved;
}

/* Moves the switches.  The groups must be as 'job' found them. */
void
regroup_job_apply(struct core *core, struct regroup_job *job)
{
    const struct placement *p = &job->placement;
    struct lazyctrl_tenants used = LAZYCTRL_TENANTS_INITIALIZER;
    uint32_t next = 1;

    for (size_t label = 0; label < p->n_labels; label++) {
        lazyctrl_tenants_add(&used, job->numbers[label]);
    }

    /* All leave before any joins, so that no group is ever too large. */
    for (size_t v = 0; v < p->n; v++) {
        if (p->result[v] != p->labels[v]) {
            groups_leave(core, switches_find_id(&core->switches, job->ids[v]));
        }
    }
    for (size_t v = 0; v < p->n; v++) {
        if (p->result[v] != p->labels[v]) {
            struct edge *edge = switches_find_id(&core->switches, job->ids[v]);
            uint32_t *number = &job->numbers[p->result[v]];

            for (; !*number; next++) {
                *number = lazyctrl_tenants_contains(&used, next) ? 0 : next;
            }
            groups_enter(core, edge, *number);
            edge->group->regrouping = true;
        }
    }
    lazyctrl_tenants_destroy(&used);
}
