/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "trace-order.h"

#include "trace.h"
#include "util.h"

#define NOWHERE UINT32_MAX

#define COMPARE(A, B) (((A) > (B)) - ((A) < (B)))

enum end { SRC, DST, N_ENDS };

struct host {
    uint32_t place;             /* Its switch, just outside this instant. */
    uint32_t now;               /* One of its switches in this instant. */
    bool moving;                /* It has others in this instant. */
};

/* A flow in an instant in which some host moves. */
struct staged_flow {
    int stage;                  /* Higher for hosts further on their way. */
    uint32_t place;             /* Of a moving host. */
    struct trace_flow flow;
};

static uint32_t
host_at(const struct trace_flow *flow, enum end end)
{
    return end == SRC ? flow->src_host : flow->dst_host;
}

static uint32_t
switch_at(const struct trace_flow *flow, enum end end)
{
    return end == SRC ? flow->src_switch : flow->dst_switch;
}

static int
compare_flows(const void *a_, const void *b_)
{
    const struct trace_flow *a = a_, *b = b_;

    return (a->time != b->time ? COMPARE(a->time, b->time)
            : a->src_host != b->src_host ? COMPARE(a->src_host, b->src_host)
            : a->dst_host != b->dst_host ? COMPARE(a->dst_host, b->dst_host)
            : a->src_switch != b->src_switch
            ? COMPARE(a->src_switch, b->src_switch)
            : COMPARE(a->dst_switch, b->dst_switch));
}

static int
compare_staged_flows(const void *a_, const void *b_)
{
    const struct staged_flow *a = a_, *b = b_;

    return (a->stage != b->stage ? COMPARE(a->stage, b->stage)
            : a->place != b->place ? COMPARE(a->place, b->place)
            : compare_flows(&a->flow, &b->flow));
}

/* Returns how many of the 'n' flows, from the first on, share its time. */
static size_t
instant_length(const struct trace_flow *flows, size_t n)
{
    size_t length = 1;

    while (length < n && flows[length].time == flows[0].time) {
        length++;
    }
    return length;
}

/* Most traces are in order of time, and need only their instants sorted. */
static void
sort_flows(struct trace_flow *flows, size_t n)
{
    for (size_t i = 1; i < n; i++) {
        if (flows[i].time < flows[i - 1].time) {
            qsort(flows, n, sizeof *flows, compare_flows);
            return;
        }
    }
    for (size_t i = 0, length; i < n; i += length) {
        length = instant_length(&flows[i], n - i);
        if (length > 1) {
            qsort(&flows[i], length, sizeof *flows, compare_flows);
        }
    }
}

static void
forget_places(struct host *hosts, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        hosts[i].place = NOWHERE;
    }
}

static void
note_places(struct host *hosts, const struct trace_flow *flow)
{
    hosts[flow->src_host].place = flow->src_switch;
    hosts[flow->dst_host].place = flow->dst_switch;
}

/* Returns a malloc()'d byte for each flow, with bit (1 << end) set if that
 * end's switch is where its host is next seen after the flow's instant. */
static uint8_t *
find_arrivals(const struct trace_flow *flows, size_t n, struct host *hosts)
{
    uint8_t *arrivals = xzalloc(n);
    size_t noted = n;

    for (size_t i = n; i--;) {
        while (flows[noted - 1].time > flows[i].time) {
            note_places(hosts, &flows[--noted]);
        }
        for (enum end end = SRC; end < N_ENDS; end++) {
            if (hosts[host_at(&flows[i], end)].place
                == switch_at(&flows[i], end)) {
                arrivals[i] |= 1 << end;
            }
        }
    }
    return arrivals;
}

/* Sets 'moving' in the hosts of an instant, and returns true if any is. */
static bool
find_moving_hosts(const struct trace_flow *flows, size_t n, struct host *hosts)
{
    bool any = false;

    for (size_t i = 0; i < n; i++) {
        for (enum end end = SRC; end < N_ENDS; end++) {
            struct host *host = &hosts[host_at(&flows[i], end)];

            host->now = switch_at(&flows[i], end);
            host->moving = false;
        }
    }
    for (size_t i = 0; i < n; i++) {
        for (enum end end = SRC; end < N_ENDS; end++) {
            struct host *host = &hosts[host_at(&flows[i], end)];

            if (host->now != switch_at(&flows[i], end)) {
                host->moving = any = true;
            }
        }
    }
    return any;
}

static void
order_moves(struct trace_flow *flows, const uint8_t *arrivals, size_t n,
            const struct host *hosts)
{
    struct staged_flow *staged = xcalloc(n, sizeof *staged);

    for (size_t i = 0; i < n; i++) {
        staged[i].flow = flows[i];
        for (enum end end = SRC; end < N_ENDS; end++) {
            const struct host *host = &hosts[host_at(&flows[i], end)];

            if (host->moving) {
                staged[i].place = switch_at(&flows[i], end);
                if (staged[i].place != host->place) {
                    staged[i].stage += arrivals[i] & (1 << end) ? 2 : 1;
                }
            }
        }
    }
    qsort(staged, n, sizeof *staged, compare_staged_flows);
    for (size_t i = 0; i < n; i++) {
        flows[i] = staged[i].flow;
    }
    free(staged);
}

void
trace_order(struct trace_flow *flows, size_t n_flows, size_t n_hosts)
{
    struct host *hosts = xmalloc(n_hosts * sizeof *hosts);

    sort_flows(flows, n_flows);
    forget_places(hosts, n_hosts);

    uint8_t *arrivals = find_arrivals(flows, n_flows, hosts);

    forget_places(hosts, n_hosts);
    for (size_t i = 0; i < n_flows;) {
        size_t n = instant_length(&flows[i], n_flows - i);

        if (n > 1 && find_moving_hosts(&flows[i], n, hosts)) {
            order_moves(&flows[i], &arrivals[i], n, hosts);
        }
        while (n--) {
            note_places(hosts, &flows[i++]);
        }
    }
    free(arrivals);
    free(hosts);
}
