/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Measures the shipped eBPF program by itself, and the G-FIB.
 *
 * Each frame goes through BPF_PROG_TEST_RUN once, because a repeat count would
 * reuse the frame that the program has just rewritten.  Destinations are drawn
 * from the whole table, so that cache misses count. */

#include <config.h>

#include <bpf/bpf.h>
#include <errno.h>
#include <linux/pkt_cls.h>
#include <stdio.h>

#include "lazyctrl-config.h"
#include "lazyctrl-population.h"
#include "ofproto/lazyctrl-fast.h"
#include "random.h"
#include "util.h"

#define N_ROUNDS 21
#define N_FRAMES 20000
#define LOOPBACK 1              /* Where a test run's frame comes from. */

struct scenario {
    const char *title;
    struct population group;
    size_t base;                /* The scenario to compare with. */
    uint32_t n_rules;
    bool to_rules;              /* Send to their hosts, not the group's. */
    bool to_few;                /* Send to no more hosts than a member has. */

    struct lazyctrl_fast *fast;
    double ns[N_ROUNDS];
};

/* With this many, a frame seldom finds the shortcut of an earlier one. */
#define N_SENDERS 24

static struct eth_addr
sender(uint8_t i)
{
    return (struct eth_addr) { { { 6, 0, 0, 0, 0, i } } };
}

static void
put(int map, const void *key, const void *value)
{
    if (bpf_map_update_elem(map, key, value, BPF_ANY)) {
        ovs_fatal(errno, "cannot fill a kernel table");
    }
}

static void
load_gfib(const struct scenario *s)
{
    LIBBPF_OPTS(bpf_map_create_opts, opts,
                .map_flags = BPF_F_INNER_MAP | BPF_F_MMAPABLE);
    struct lazyctrl_k_peer *peers = xcalloc(s->fast->n_cpus, sizeof *peers);
    struct lazyctrl_gfib gfib = { .words = NULL };

    population_fill(&s->group, &gfib);
    for (size_t i = 0; i < s->fast->n_cpus; i++) {
        peers[i].ifindex = LOOPBACK;
        peers[i].mtu = 1500;
    }
    for (uint32_t i = 0; i < gfib.n_columns; i++) {
        put(s->fast->maps.columns, &i, &gfib.columns[i]);
        put(s->fast->maps.peers, &gfib.columns[i], peers);
    }

    uint64_t header = (uint64_t) gfib.n_planes << 32 | gfib.n_rows;
    uint32_t n = gfib.n_planes * gfib.n_rows, zero = 0;
    int words = bpf_map_create(BPF_MAP_TYPE_ARRAY, NULL, sizeof n,
                               sizeof header, n + 1, &opts);
    for (uint32_t i = 0; i <= n; i++) {
        put(words, &i, i ? &gfib.words[i - 1] : &header);
    }
    put(s->fast->maps.gfib, &zero, &words);
    lazyctrl_gfib_destroy(&gfib);
    free(peers);
}

static struct lazyctrl_key
rule_host(const struct scenario *s, uint32_t i)
{
    return population_host(&s->group,
                           s->group.n_switches * s->group.n_hosts + i);
}

static void
load(struct scenario *s)
{
    static struct lazyctrl_config config = { .fast_path_entries = 131072 };
    struct lazyctrl_k_source_key key = { .ifindex = LOOPBACK };
    struct lazyctrl_k_source source = { .tenant = 1, .ifindex = LOOPBACK };

    config.local_ip = in6_addr_mapped_ipv4(htonl(0xac100001));
    char *error = lazyctrl_fast_open("bench", &config, 0, &s->fast);
    if (error) {
        ovs_fatal(0, "%s", error);
    }
    lazyctrl_fast_set_flag(s->fast, LAZYCTRL_K_DIVERT_ALL, false);

    for (int i = 0; i < N_SENDERS; i++) {
        struct eth_addr mac = sender(i);

        memcpy(key.mac, &mac, sizeof key.mac);
        put(s->fast->maps.sources, &key, &source);
    }
    load_gfib(s);

    for (uint32_t i = 0; i < s->n_rules; i++) {
        struct in6_addr remote
            = population_member(i % (s->group.n_switches - 1));
        struct lazyctrl_key host = rule_host(s, i);
        struct lazyctrl_k_host_key k = { .tenant = host.tenant };
        struct lazyctrl_k_rule rule = { .used = 0 };

        memcpy(k.mac, &host.mac, sizeof k.mac);
        memcpy(&rule.remote, &remote, sizeof rule.remote);
        put(s->fast->maps.rules, &k, &rule);
    }
}

/* Returns the mean nanoseconds in the program for a 64-byte frame. */
static double
measure(const struct scenario *s)
{
    uint32_t n_hosts = (s->group.n_switches - 1) * s->group.n_hosts;
    uint32_t step = s->to_few ? s->group.n_switches - 1 : 1;
    struct {
        struct eth_header eth;
        uint8_t payload[46];
    } frame = { { .eth_type = htons(ETH_TYPE_IP) },
                { 0x45, 0, 0, 46, [8] = 64, IPPROTO_UDP } };
    uint64_t total = 0;

    for (int i = 0; i < N_FRAMES; i++) {
        LIBBPF_OPTS(bpf_test_run_opts, opts, .data_in = &frame,
                    .data_size_in = sizeof frame, .repeat = 1);

        uint32_t host = step * random_range(n_hosts / step);
        frame.eth.eth_src = sender(random_range(N_SENDERS));
        frame.eth.eth_dst = (s->to_rules
                             ? rule_host(s, random_range(s->n_rules))
                             : population_host(&s->group, host)).mac;
        if (bpf_prog_test_run_opts(s->fast->port_prog, &opts)
            || (opts.retval != TC_ACT_REDIRECT
                && opts.retval != TC_ACT_STOLEN)) {
            ovs_fatal(0, "%s: a frame was not forwarded", s->title);
        }
        total += opts.duration;
    }
    return (double) total / N_FRAMES;
}

static int
compare_doubles(const void *a_, const void *b_)
{
    const double *a = a_, *b = b_;

    return *a < *b ? -1 : *a > *b;
}

static void
bench_program(void)
{
    static struct scenario scenarios[] = {
        { "G-FIB, 2 members", { 2, 24, true }, .n_rules = 100 },
        { "G-FIB, 46 members", { 46, 24, true }, .n_rules = 100 },
        { "G-FIB, 46 members, 100,000 rules", { 46, 24, true },
          .n_rules = 100000, .base = 1 },
        { "encap rule, one of 100", { 46, 24, true },
          .n_rules = 100, .base = 3, .to_rules = true },
        { "encap rule, one of 100,000", { 46, 24, true },
          .n_rules = 100000, .base = 3, .to_rules = true },
        { "G-FIB, 46 members, 24 receivers", { 46, 24, true },
          .n_rules = 100, .to_few = true },
    };
    const size_t n = ARRAY_SIZE(scenarios);

    for (size_t i = 0; i < n; i++) {
        load(&scenarios[i]);
    }
    for (size_t i = 0; i < n * N_ROUNDS; i++) {
        scenarios[i % n].ns[i / n] = measure(&scenarios[i % n]);
    }

    printf("Nanoseconds in the kernel program to encapsulate a frame\n"
           "%-34s%-8s%-10s%s\n", "path", "median", "spread", "ratio");
    for (size_t i = 0; i < n; i++) {
        struct scenario *s = &scenarios[i];
        const struct scenario *base = &scenarios[s->base];

        qsort(s->ns, N_ROUNDS, sizeof *s->ns, compare_doubles);
        printf("%-34s%-8.0f%3.0f-%-6.0f", s->title, s->ns[N_ROUNDS / 2],
               s->ns[0], s->ns[N_ROUNDS - 1]);
        if (s != base) {
            printf("%.2fx \"%s\"",
                   s->ns[N_ROUNDS / 2] / base->ns[N_ROUNDS / 2], base->title);
        }
        putchar('\n');
        lazyctrl_fast_close(s->fast);
    }
}

static void
bench_filters(void)
{
    static const size_t n_hosts[] = { 24, 32, 1000 };

    printf("\nG-FIB of 46 switches; each host has a MAC and 3 IP addresses\n"
           "%-16s%-12s%-10s%s\n", "hosts a switch", "MACs", "bytes",
           "false positives in 10 million look-ups");
    for (size_t i = 0; i < 2 * ARRAY_SIZE(n_hosts); i++) {
        struct population p = { 46, n_hosts[i / 2], i % 2 };
        struct lazyctrl_gfib gfib = { .words = NULL };

        population_fill(&p, &gfib);
        printf("%-16"PRIuSIZE"%-12s%-10"PRIuSIZE"%.4f%%\n", p.n_hosts,
               p.sequential ? "sequential" : "scattered",
               lazyctrl_gfib_bytes(&gfib),
               100 * population_false_positives(&p, &gfib, 10000000));
        lazyctrl_gfib_destroy(&gfib);
    }
}

int
main(int argc OVS_UNUSED, char *argv[])
{
    set_program_name(argv[0]);
    random_set_seed(1);
    bench_program();
    bench_filters();
    return 0;
}
