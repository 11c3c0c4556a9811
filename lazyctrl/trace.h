/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_TRACE_H
#define LAZYCTRL_TRACE_H 1

/* A traffic trace in memory. */

#include <stddef.h>
#include <stdint.h>

struct trace_flow {
    long long int time;         /* In ms since the first flow. */
    uint32_t src_switch, dst_switch;
    uint32_t src_host, dst_host;
};

/* One name in two tenants is two hosts. */
struct trace_host {
    const char *name;
    uint32_t tenant;
};

/* Flows are in order of time, and everything is numbered from 0 in the order
 * in which the flows first mention it. */
struct trace {
    struct trace_flow *flows;
    size_t n_flows;
    char **switches;
    size_t n_switches;
    struct trace_host *hosts;
    size_t n_hosts;
    char **tenants;
    size_t n_tenants;
};

void trace_destroy(struct trace *);

/* Returns the time of the last flow. */
static inline long long int
trace_duration(const struct trace *trace)
{
    return trace->n_flows ? trace->flows[trace->n_flows - 1].time : 0;
}

/* Making a trace from flows in any order.  The result depends only on which
 * flows there are. */

struct trace_row {
    long long int usec;
    const char *src_switch, *src_host;
    const char *dst_switch, *dst_host;
    const char *tenant;
};

struct trace_builder *trace_builder_create(void);
void trace_builder_destroy(struct trace_builder *);
void trace_builder_add(struct trace_builder *, const struct trace_row *);

/* Returns the trace, and frees the builder. */
struct trace *trace_builder_finish(struct trace_builder *);

#endif /* trace.h */
