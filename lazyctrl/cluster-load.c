/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* How loaded each controller is.
 *
 * "Load" compares controllers, so switches and requests count as shares of the
 * cluster's.  "Utilization" says how near one is to its limit. */

#include <config.h>

#include <math.h>

#include "cluster-private.h"
#include "util.h"

/* Shares of fewer requests a second than this would be mostly noise. */
#define MIN_REQUESTS 1000

#define FULL_NETWORK 125e6      /* Bytes a second. */

/* A change in load of 1 / this halves the time to the next sample. */
#define SENSITIVITY 20

static double
get_metric(const struct peer *peer, enum cluster_metric metric)
{
    return (metric == CLUSTER_SWITCHES ? peer->n_switches
            : peer->report[REPORT_METRICS + metric]);
}

/* Returns what one unit of 'metric' adds to a controller's load. */
static double
get_price(const struct cluster *c, enum cluster_metric metric)
{
    const struct peer *peer;
    double total = 0;

    PEER_FOR_EACH (peer, c) {
        total += peer->live ? get_metric(peer, metric) : 0;
    }
    return (c->settings.weights[metric]
            / (metric == CLUSTER_SWITCHES ? MAX(hmap_count(&c->seats), 1)
               : metric == CLUSTER_REQUESTS ? MAX(total, MIN_REQUESTS)
               : metric == CLUSTER_NETWORK ? FULL_NETWORK : 1000));
}

/* Returns the load of 'peer', from 0 to about 1. */
double
cluster_get_load(const struct cluster *c, const struct peer *peer)
{
    double load = 0;

    for (size_t i = 0; peer->live && i < CLUSTER_N_METRICS; i++) {
        load += get_price(c, i) * get_metric(peer, i);
    }
    return load;
}

double
cluster_get_utilization(const struct cluster *c, const struct peer *peer)
{
    return (!peer->live ? 0
            : MAX(get_metric(peer, CLUSTER_CPU) / 1000,
                  get_metric(peer, CLUSTER_REQUESTS)
                  / c->settings.max_requests));
}

/* Stores the load that moves with a switch, and with each request a second.
 * The latter bears a share of the processor and the network. */
void
load_get_prices(const struct cluster *c, double *per_switch,
                double *per_request)
{
    double cpu = get_price(c, CLUSTER_CPU);
    double network = get_price(c, CLUSTER_NETWORK);
    double cost = 0, requests = 0;
    const struct peer *peer;

    PEER_FOR_EACH (peer, c) {
        if (peer->live) {
            cost += (cpu * get_metric(peer, CLUSTER_CPU)
                     + network * get_metric(peer, CLUSTER_NETWORK));
            requests += get_metric(peer, CLUSTER_REQUESTS);
        }
    }
    *per_switch = get_price(c, CLUSTER_SWITCHES);
    *per_request = (get_price(c, CLUSTER_REQUESTS)
                    + cost / MAX(requests, MIN_REQUESTS));
}

/* Returns the requests a second over all of our switches. */
static double
sample_switches(struct cluster *c, double seconds)
{
    struct line *line;
    double total = 0;

    LIST_FOR_EACH (line, node, &c->lines) {
        double rate = line->n_requests / seconds;

        total += rate;
        line->n_requests = 0;
        if (line->state == LINE_MASTER) {
            struct view view = line->seat->views[0];

            if (fabs(rate - view.rate) > view.rate / 8.0 + 2) {
                view.rate = rate;
                seats_set_view(line->seat, &view);
            }
        }
    }
    return total;
}

/* Measures this controller, if it is time to. */
void
load_sample(struct cluster *c)
{
    uint64_t *metrics = &c->self->report[REPORT_METRICS];
    double seconds = (c->now - c->sampled_at) / 1000.0;
    struct cluster_usage usage;

    if (c->now < c->next_sample || seconds <= 0) {
        return;
    }
    c->callbacks->get_usage(&usage, c->aux);
    metrics[CLUSTER_SWITCHES] = c->self->n_switches;
    metrics[CLUSTER_REQUESTS] = sample_switches(c, seconds);
    metrics[CLUSTER_CPU] = (usage.cpu_us - c->usage.cpu_us) / seconds / 1000;
    metrics[CLUSTER_MEMORY] = usage.memory;
    metrics[CLUSTER_NETWORK] = (usage.bytes - c->usage.bytes) / seconds;

    double load = cluster_get_load(c, c->self);
    long long int wait = (LAZYCTRL_SAMPLE_MAX_MS
                          / (1 + SENSITIVITY * fabs(load - c->last_load)));

    c->next_sample = c->now + MAX(wait, LAZYCTRL_SAMPLE_MIN_MS);
    c->sampled_at = c->now;
    c->usage = usage;
    c->last_load = load;
}
