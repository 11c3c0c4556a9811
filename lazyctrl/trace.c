/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "trace.h"

#include "hash.h"
#include "openvswitch/hmap.h"
#include "trace-order.h"
#include "util.h"

#define UNNUMBERED UINT32_MAX

/* The name of a switch, a tenant or a host. */
struct name {
    struct hmap_node node;
    struct name *tenant;        /* A host's, otherwise null. */
    struct name *last_switch;   /* A host's, to save looking it up. */
    uint32_t index;             /* In 'all' in struct names. */
    uint32_t number;            /* In the finished trace. */
    char text[];
};

struct names {
    struct hmap map;
    struct name **all;
    size_t n, allocated;
    size_t n_numbered;
};

struct trace_builder {
    struct names switches, hosts, tenants;

    /* These have times in microseconds, and the names' indexes. */
    struct trace_flow *flows;
    size_t n_flows, allocated_flows;
};

/* Names. */

static struct name *
names_intern(struct names *names, struct name *tenant, const char *text)
{
    size_t length = strlen(text);
    uint32_t hash = hash_bytes(text, length, tenant ? tenant->index : 0);
    struct name *name;

    HMAP_FOR_EACH_WITH_HASH (name, node, hash, &names->map) {
        if (name->tenant == tenant && !strcmp(name->text, text)) {
            return name;
        }
    }

    name = xzalloc(sizeof *name + length + 1);
    name->tenant = tenant;
    name->index = names->n;
    name->number = UNNUMBERED;
    memcpy(name->text, text, length + 1);
    hmap_insert(&names->map, &name->node, hash);

    if (names->n == names->allocated) {
        names->all = x2nrealloc(names->all, &names->allocated,
                                sizeof *names->all);
    }
    names->all[names->n++] = name;
    return name;
}

static void
names_destroy(struct names *names)
{
    for (size_t i = 0; i < names->n; i++) {
        free(names->all[i]);
    }
    free(names->all);
    hmap_destroy(&names->map);
}

static int
compare_names(const void *a_, const void *b_)
{
    const struct name *a = *(const struct name *const *) a_;
    const struct name *b = *(const struct name *const *) b_;

    return (a->tenant == b->tenant ? strcmp(a->text, b->text)
            : strcmp(a->tenant->text, b->tenant->text));
}

/* Sorts 'names', and returns a malloc()'d map from old index to new. */
static uint32_t *
names_sort(struct names *names)
{
    uint32_t *map = xmalloc(names->n * sizeof *map);

    if (names->n) {
        qsort(names->all, names->n, sizeof *names->all, compare_names);
    }
    for (size_t i = 0; i < names->n; i++) {
        map[names->all[i]->index] = i;
        names->all[i]->index = i;
    }
    return map;
}

/* Returns the number of the name at 'index': the next one, if it has none. */
static uint32_t
names_number(struct names *names, uint32_t index)
{
    struct name *name = names->all[index];

    if (name->number == UNNUMBERED) {
        name->number = names->n_numbered++;
    }
    return name->number;
}

static char **
names_by_number(const struct names *names)
{
    char **texts = xmalloc(names->n * sizeof *texts);

    for (size_t i = 0; i < names->n; i++) {
        texts[names->all[i]->number] = xstrdup(names->all[i]->text);
    }
    return texts;
}

/* The builder. */

struct trace_builder *
trace_builder_create(void)
{
    struct trace_builder *b = xzalloc(sizeof *b);

    hmap_init(&b->switches.map);
    hmap_init(&b->hosts.map);
    hmap_init(&b->tenants.map);
    return b;
}

void
trace_builder_destroy(struct trace_builder *b)
{
    if (b) {
        names_destroy(&b->switches);
        names_destroy(&b->hosts);
        names_destroy(&b->tenants);
        free(b->flows);
        free(b);
    }
}

static uint32_t
find_switch(struct trace_builder *b, struct name *host, const char *text)
{
    if (!host->last_switch || strcmp(host->last_switch->text, text)) {
        host->last_switch = names_intern(&b->switches, NULL, text);
    }
    return host->last_switch->index;
}

void
trace_builder_add(struct trace_builder *b, const struct trace_row *row)
{
    struct name *tenant = names_intern(&b->tenants, NULL, row->tenant);
    struct name *src = names_intern(&b->hosts, tenant, row->src_host);
    struct name *dst = names_intern(&b->hosts, tenant, row->dst_host);

    if (b->n_flows == b->allocated_flows) {
        b->flows = x2nrealloc(b->flows, &b->allocated_flows, sizeof *b->flows);
    }

    struct trace_flow *flow = &b->flows[b->n_flows++];

    flow->time = row->usec;
    flow->src_switch = find_switch(b, src, row->src_switch);
    flow->dst_switch = find_switch(b, dst, row->dst_switch);
    flow->src_host = src->index;
    flow->dst_host = dst->index;
}

/* Until this is done, indexes betray the order in which flows were added. */
static void
index_by_name(struct trace_builder *b)
{
    uint32_t *switches = names_sort(&b->switches);
    uint32_t *hosts = names_sort(&b->hosts);

    for (size_t i = 0; i < b->n_flows; i++) {
        struct trace_flow *flow = &b->flows[i];

        flow->src_switch = switches[flow->src_switch];
        flow->dst_switch = switches[flow->dst_switch];
        flow->src_host = hosts[flow->src_host];
        flow->dst_host = hosts[flow->dst_host];
    }
    free(switches);
    free(hosts);
}

static void
number_by_mention(struct trace_builder *b)
{
    long long int start = b->n_flows ? b->flows[0].time : 0;

    for (size_t i = 0; i < b->n_flows; i++) {
        struct trace_flow *flow = &b->flows[i];

        names_number(&b->tenants, b->hosts.all[flow->src_host]->tenant->index);
        flow->time = (flow->time - start) / 1000;
        flow->src_switch = names_number(&b->switches, flow->src_switch);
        flow->dst_switch = names_number(&b->switches, flow->dst_switch);
        flow->src_host = names_number(&b->hosts, flow->src_host);
        flow->dst_host = names_number(&b->hosts, flow->dst_host);
    }
}

struct trace *
trace_builder_finish(struct trace_builder *b)
{
    struct trace *trace = xmalloc(sizeof *trace);

    index_by_name(b);
    trace_order(b->flows, b->n_flows, b->hosts.n);
    number_by_mention(b);

    *trace = (struct trace) {
        .flows = xrealloc(b->flows, b->n_flows * sizeof *b->flows),
        .n_flows = b->n_flows,
        .switches = names_by_number(&b->switches),
        .n_switches = b->switches.n,
        .hosts = xmalloc(b->hosts.n * sizeof *trace->hosts),
        .n_hosts = b->hosts.n,
        .tenants = names_by_number(&b->tenants),
        .n_tenants = b->tenants.n,
    };
    for (size_t i = 0; i < b->hosts.n; i++) {
        const struct name *host = b->hosts.all[i];

        trace->hosts[host->number] = (struct trace_host) {
            .name = xstrdup(host->text),
            .tenant = host->tenant->number,
        };
    }

    b->flows = NULL;
    trace_builder_destroy(b);
    return trace;
}

void
trace_destroy(struct trace *trace)
{
    if (!trace) {
        return;
    }
    for (size_t i = 0; i < trace->n_switches; i++) {
        free(trace->switches[i]);
    }
    for (size_t i = 0; i < trace->n_hosts; i++) {
        free(CONST_CAST(char *, trace->hosts[i].name));
    }
    for (size_t i = 0; i < trace->n_tenants; i++) {
        free(trace->tenants[i]);
    }
    free(trace->flows);
    free(trace->switches);
    free(trace->hosts);
    free(trace->tenants);
    free(trace);
}
