/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-fast.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>

#include "lazyctrl-adopt.h"
#include "lazyctrl-config.h"
#include "lazyctrl-limits.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/vlog.h"
#include "packets.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(lazyctrl_fast);

BUILD_ASSERT_DECL(LAZYCTRL_K_COLUMNS == LAZYCTRL_MAX_GROUP_SIZE);
BUILD_ASSERT_DECL(LAZYCTRL_K_REPEAT_TICKS
                  == (LAZYCTRL_SOLICIT_REPEAT_MS * 1000000LL
                      >> LAZYCTRL_K_TICK_SHIFT));

static const uint8_t program[] __attribute__((aligned(8))) = {
#include "datapath/lazyctrl.bpf.inc"
};

/* libbpf also reports failures that are routine for us, such as a qdisc that
 * exists already, so its messages are only for debugging. */
static int OVS_PRINTF_FORMAT(2, 0)
log_libbpf(enum libbpf_print_level level, const char *format, va_list args)
{
    if (level != LIBBPF_DEBUG && VLOG_IS_DBG_ENABLED()) {
        struct ds s = DS_EMPTY_INITIALIZER;

        ds_put_format_valist(&s, format, args);
        ds_chomp(&s, '\n');
        VLOG_DBG("%s", ds_cstr(&s));
        ds_destroy(&s);
    }
    return 0;
}

OVS_CONSTRUCTOR(init_libbpf) {
    libbpf_set_print(log_libbpf);
}

static void
size_maps(struct bpf_object *object, unsigned int limit)
{
    const struct {
        const char *name;
        unsigned int size;
    } sizes[] = {
        { "sources", MIN(limit, 2 * LAZYCTRL_MAX_HOSTS) },
        { "lfib", MIN(limit, LAZYCTRL_MAX_HOSTS) },
        { "bindings", MIN(limit, 4 * LAZYCTRL_MAX_HOSTS) },
        { "rules", MIN(limit, LAZYCTRL_MAX_RULES) },
        { "peers", MIN(limit, LAZYCTRL_MAX_PEERS) },
        { "flows", 2 * LAZYCTRL_FAST_MAX_FLOWS },
        { "excluded", 2 * LAZYCTRL_MAX_EXCLUDED },
        { "socket_ports", UINT16_MAX / 4 + 1 },
    };

    for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
        bpf_map__set_max_entries(
            bpf_object__find_map_by_name(object, sizes[i].name),
            sizes[i].size);
    }
}

static char *
explain(int error)
{
    return xasprintf("kernel refused the eBPF program: %s (%s)",
                     ovs_strerror(error),
                     error == EPERM
                     ? "it needs CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN"
                     : "-vlazyctrl_fast:dbg shows the details");
}

/* Loads the program, attached to nothing.  Its tables are those that 'bridge'
 * has inherited, or else empty.  Returns NULL, or the reason for failure,
 * which the caller must free. */
char *
lazyctrl_fast_open(const char *bridge, const struct lazyctrl_config *config,
                   uint32_t tunnel_port, struct lazyctrl_fast **fastp)
{
    LIBBPF_OPTS(bpf_object_open_opts, opts, .object_name = "lazyctrl");
    int n_cpus = libbpf_num_possible_cpus();
    struct bpf_object *object;

    *fastp = NULL;
    if (n_cpus < 0) {
        return xasprintf("cannot count CPUs in /sys: %s",
                         ovs_strerror(-n_cpus));
    }

    object = bpf_object__open_mem(program, sizeof program, &opts);
    if (!object) {
        return xasprintf("libbpf cannot open the eBPF program: %s",
                         ovs_strerror(errno));
    }
    size_maps(object, config->fast_path_entries);

    size_t n_adopted = lazyctrl_adopt_tables(bridge, object);
    int error = -bpf_object__load(object);
    if (error) {
        bpf_object__close(object);
        return explain(error);
    }

    struct lazyctrl_fast *fast = xzalloc(sizeof *fast);
    fast->object = object;
    fast->n_cpus = n_cpus;
    fast->n_adopted = n_adopted;
    fast->port_prog = bpf_program__fd(
        bpf_object__find_program_by_name(object, "lazyctrl_port"));
    fast->underlay_prog = bpf_program__fd(
        bpf_object__find_program_by_name(object, "lazyctrl_underlay"));
    fast->relabel_prog = bpf_program__fd(
        bpf_object__find_program_by_name(object, "lazyctrl_relabel"));
    fast->scrubbed_prog = bpf_program__fd(
        bpf_object__find_program_by_name(object, "lazyctrl_scrubbed"));
#define LAZYCTRL_MAP(NAME) \
    fast->maps.NAME = bpf_object__find_map_fd_by_name(object, #NAME);
    LAZYCTRL_FAST_MAPS
#undef LAZYCTRL_MAP

    fast->config.layout = LAZYCTRL_K_LAYOUT;
    memcpy(&fast->config.local, &config->local_ip, sizeof fast->config.local);
    fast->config.ipv6 = !IN6_IS_ADDR_V4MAPPED(&config->local_ip);
    if (config->tunnel == LAZYCTRL_TUNNEL_VXLAN) {
        fast->config.vxlan_port = (OVS_FORCE __u16) htons(config->vxlan_port);
    }
    fast->config.tunnel_ofport = tunnel_port;
    fast->config.flags = LAZYCTRL_K_DIVERT_ALL;
    lazyctrl_fast_put_config(fast);

    *fastp = fast;
    return NULL;
}

/* The kernel frees the program and its maps once it is also detached. */
void
lazyctrl_fast_close(struct lazyctrl_fast *fast)
{
    if (fast) {
        bpf_object__close(fast->object);
        free(fast);
    }
}

/* Copies 'fast->config' to the kernel, and makes it forget what it has read in
 * its other maps.  Call this after changing any of them. */
void
lazyctrl_fast_put_config(struct lazyctrl_fast *fast)
{
    uint32_t zero = 0;

    fast->config.generation = fast->config.generation % UINT32_MAX + 1;
    bpf_map_update_elem(fast->maps.config, &zero, &fast->config, BPF_ANY);
}

void
lazyctrl_fast_set_flag(struct lazyctrl_fast *fast, uint8_t flag, bool on)
{
    if (on != !!(fast->config.flags & flag)) {
        fast->config.flags ^= flag;
        lazyctrl_fast_put_config(fast);
    }
}

/* Adds up, as 64-bit words, every CPU's value for 'key' in per-CPU 'map', into
 * the 'size' bytes at 'sum'.  Stores zeros if there is no such key. */
void
lazyctrl_fast_sum(const struct lazyctrl_fast *fast, int map, const void *key,
                  void *sum, size_t size)
{
    size_t n_words = size / sizeof(uint64_t);
    uint64_t *words = xcalloc(fast->n_cpus, size);

    if (!bpf_map_lookup_elem(map, key, words)) {
        for (size_t i = n_words; i < n_words * fast->n_cpus; i++) {
            words[i % n_words] += words[i];
        }
    }
    memcpy(sum, words, size);
    free(words);
}

struct lazyctrl_k_counters
lazyctrl_fast_get_counters(const struct lazyctrl_fast *fast)
{
    struct lazyctrl_k_counters sum;
    uint32_t zero = 0;

    lazyctrl_fast_sum(fast, fast->maps.counters, &zero, &sum, sizeof sum);
    return sum;
}
