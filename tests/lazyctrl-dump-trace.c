/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Prints a trace as the reader understood it, a flow a line. */

#include <config.h>

#include <stdio.h>

#include "lazyctrl/trace-file.h"
#include "lazyctrl/trace.h"
#include "util.h"

/* Checks that 'number' was mentioned before, or is the next one. */
static void
mention(size_t *n_mentioned, uint32_t number)
{
    ovs_assert(number <= *n_mentioned);
    *n_mentioned += number == *n_mentioned;
}

int
main(int argc, char *argv[])
{
    size_t n_switches = 0, n_hosts = 0, n_tenants = 0;
    struct trace *trace;

    set_program_name(argv[0]);
    if (argc != 2) {
        ovs_fatal(0, "usage: %s TRACE", program_name);
    }

    char *error = trace_read(argv[1], &trace);

    if (error) {
        fprintf(stderr, "%s\n", error);
        free(error);
        return EXIT_FAILURE;
    }

    for (size_t i = 0; i < trace->n_flows; i++) {
        const struct trace_flow *flow = &trace->flows[i];
        const struct trace_host *src = &trace->hosts[flow->src_host];
        const struct trace_host *dst = &trace->hosts[flow->dst_host];

        mention(&n_switches, flow->src_switch);
        mention(&n_switches, flow->dst_switch);
        mention(&n_hosts, flow->src_host);
        mention(&n_hosts, flow->dst_host);
        mention(&n_tenants, src->tenant);
        ovs_assert(src->tenant == dst->tenant);
        printf("%lld %s@%s %s@%s (%s)\n", flow->time,
               src->name, trace->switches[flow->src_switch],
               dst->name, trace->switches[flow->dst_switch],
               trace->tenants[src->tenant]);
    }
    printf("switches=%"PRIuSIZE" hosts=%"PRIuSIZE" tenants=%"PRIuSIZE"\n",
           trace->n_switches, trace->n_hosts, trace->n_tenants);
    trace_destroy(trace);
    return EXIT_SUCCESS;
}
