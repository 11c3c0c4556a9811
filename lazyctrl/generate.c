/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "generate.h"

#include "util.h"

/* The data center that the paper measured. */
#define PAPER_SWITCHES 272
#define PAPER_HOSTS 6509

/* Hosts fill the switches in order, tenant after tenant.  Then each trades
 * places with one up to SPREAD switches on or, one in STRAYS, anywhere. */
#define SPREAD 4
#define STRAYS 20

/* A tenant's hosts form a ring.  Its pairs are numbered by their distance
 * around the ring, so the first ones, which are hot, tend to be close. */
enum pair_set { HOT_PAIRS, ALL_PAIRS, N_PAIR_SETS };

struct tenant {
    uint32_t first_host, n_hosts;
    uint64_t before[N_PAIR_SETS];       /* Pairs in the earlier tenants. */
};

/* Tenants that are active at the same time. */
struct population {
    struct tenant *tenants;
    size_t n_tenants;
    uint64_t n_pairs[N_PAIR_SETS];
};

struct host {
    uint32_t place;             /* Its switch. */
    uint32_t tenant;
    bool seen;
};

struct generator {
    const struct generate_options *options;
    uint64_t random;
    struct host *hosts;
    uint32_t n_tenants;
};

void
generate_options_init(struct generate_options *o)
{
    *o = (struct generate_options) {
        .seed = 1,
        .switches = PAPER_SWITCHES,
        .flows = 1000000,
        .duration = 86400,
        .min_tenant = 20,
        .max_tenant = 100,
        .p = 90,
        .q = 10,
    };
}

/* SplitMix64.  Open vSwitch's own generator has too short a period for a large
 * trace, and no promise to stay the same. */
static uint64_t
draw(struct generator *g)
{
    uint64_t x = g->random += UINT64_C(0x9e3779b97f4a7c15);

    x = (x ^ x >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    x = (x ^ x >> 27) * UINT64_C(0x94d049bb133111eb);
    return x ^ x >> 31;
}

static uint64_t
draw_below(struct generator *g, uint64_t limit)
{
    ovs_assert(limit);
    return draw(g) % limit;
}

/* Returns a number in [0, 1). */
static double
draw_fraction(struct generator *g)
{
    return (draw(g) >> 44) / (double) (1 << 20);
}

/* Laying out the hosts. */

static void
place_hosts(struct generator *g, struct host *hosts, uint64_t n)
{
    uint64_t n_switches = g->options->switches;
    uint64_t reach = DIV_ROUND_UP(n * SPREAD, MAX(n_switches, 1));
    uint32_t *order = xcalloc(n_switches, sizeof *order);

    /* Switches' names give no hint of which belong together. */
    for (uint64_t i = 0; i < n_switches; i++) {
        uint64_t j = draw_below(g, i + 1);

        order[i] = order[j];
        order[j] = i;
    }
    for (uint64_t i = 0; i < n; i++) {
        hosts[i].place = order[i * n_switches / n];
    }
    for (uint64_t i = 0; i < n; i++) {
        bool stray = !draw_below(g, STRAYS);
        uint64_t j = (i + draw_below(g, stray ? n : reach)) % n;
        uint32_t place = hosts[i].place;

        hosts[i].place = hosts[j].place;
        hosts[j].place = place;
    }
    free(order);
}

/* Returns the size of the next tenant, when 'left' hosts have none.  The last
 * tenant is too small only if the one before cannot help it. */
static uint64_t
draw_tenant_size(struct generator *g, uint64_t left)
{
    uint64_t min = g->options->min_tenant, max = g->options->max_tenant;
    uint64_t size = min + draw_below(g, max - min + 1);

    return (size + min <= left ? size
            : left <= max ? left
            : MAX(left - min, min));
}

static struct population
populate(struct generator *g, uint32_t first_host, uint32_t n_hosts)
{
    struct population p = { .tenants = NULL };
    uint32_t end = first_host + n_hosts;
    size_t allocated = 0;

    place_hosts(g, &g->hosts[first_host], n_hosts);
    for (uint32_t host = first_host; host < end;) {
        uint64_t size = draw_tenant_size(g, end - host);

        if (p.n_tenants == allocated) {
            p.tenants = x2nrealloc(p.tenants, &allocated, sizeof *p.tenants);
        }
        p.tenants[p.n_tenants++] = (struct tenant) {
            host, size, { p.n_pairs[HOT_PAIRS], p.n_pairs[ALL_PAIRS] },
        };
        p.n_pairs[ALL_PAIRS] += size * (size - 1) / 2;
        p.n_pairs[HOT_PAIRS] = MAX(p.n_pairs[ALL_PAIRS] * g->options->q / 100,
                                   1);

        g->n_tenants++;
        while (size--) {
            g->hosts[host++].tenant = g->n_tenants;
        }
    }
    return p;
}

/* Flows. */

static void
draw_pair(struct generator *g, const struct population *p, uint32_t pair[2])
{
    enum pair_set set = (draw_fraction(g) * 100 < g->options->p
                         ? HOT_PAIRS : ALL_PAIRS);
    uint64_t index = draw_below(g, p->n_pairs[set]);
    size_t low = 0, high = p->n_tenants;

    while (high - low > 1) {
        size_t middle = (low + high) / 2;

        if (p->tenants[middle].before[set] <= index) {
            low = middle;
        } else {
            high = middle;
        }
    }

    const struct tenant *t = &p->tenants[low];
    bool reverse = draw_below(g, 2);
    uint32_t n = t->n_hosts;

    index -= t->before[set];
    pair[reverse] = t->first_host + index % n;
    pair[!reverse] = t->first_host + (index + index / n + 1) % n;
}

static void
write_flows(struct generator *g, const struct population *early,
            const struct population *late, FILE *stream)
{
    const struct generate_options *o = g->options;
    double interval = o->duration * 1000.0 / o->flows;
    uint64_t n_moves = 0;

    fputs("time,src_switch,src_host,dst_switch,dst_host,tenant\n", stream);
    for (uint64_t i = 0; i < o->flows && !ferror(stream); i++) {
        uint64_t ms = (i + draw_fraction(g)) * interval;
        uint32_t pair[2];

        draw_pair(g, ms < o->shift * 1000 ? early : late, pair);

        /* A move shows only if the host was seen before and is seen again. */
        struct host *src = &g->hosts[pair[0]], *dst = &g->hosts[pair[1]];

        if (n_moves < (i + 1) * (o->moves + 1) / (o->flows + 1) && src->seen) {
            src->place = ((src->place + 1 + draw_below(g, o->switches - 1))
                          % o->switches);
            n_moves++;
        }
        src->seen = dst->seen = true;

        fprintf(stream, "%"PRIu64".%03"PRIu64",s%"PRIu32",h%"PRIu32
                ",s%"PRIu32",h%"PRIu32",%"PRIu32"\n", ms / 1000, ms % 1000,
                src->place, pair[0], dst->place, pair[1], src->tenant);
    }
}

char *
generate_trace(const struct generate_options *o, FILE *stream)
{
    uint64_t n_hosts = (o->hosts ? o->hosts
                        : MIN(o->switches * PAPER_HOSTS / PAPER_SWITCHES,
                              GENERATE_MAX_HOSTS));

    if (o->moves && o->switches < 2) {
        return xstrdup("hosts cannot move with only one switch");
    } else if (o->moves >= o->flows) {
        return xstrdup("there must be fewer moves than flows");
    } else if (o->shift >= o->duration) {
        return xstrdup("the shift must come before the end of the trace");
    } else if (o->shift && n_hosts < 4) {
        return xstrdup("a shift needs at least 4 hosts");
    }

    struct generator g = {
        .options = o,
        .random = o->seed,
        .hosts = xcalloc(n_hosts, sizeof *g.hosts),
    };
    uint32_t n_early = o->shift ? n_hosts / 2 : 0;
    struct population early = populate(&g, 0, n_early);
    struct population late = populate(&g, n_early, n_hosts - n_early);

    write_flows(&g, &early, &late, stream);
    free(early.tenants);
    free(late.tenants);
    free(g.hosts);
    return NULL;
}
