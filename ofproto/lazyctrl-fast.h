/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_FAST_H
#define LAZYCTRL_FAST_H 1

/* The kernel program of datapath/, loaded.  This is the only place that knows
 * it as an ELF object: everyone else has file descriptors. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "compiler.h"
#include "datapath/lazyctrl-abi.h"

struct lazyctrl_config;

#define LAZYCTRL_FAST_MAPS                                              \
    LAZYCTRL_MAP(sources) LAZYCTRL_MAP(lfib) LAZYCTRL_MAP(bindings)     \
    LAZYCTRL_MAP(rules) LAZYCTRL_MAP(peers) LAZYCTRL_MAP(flows)         \
    LAZYCTRL_MAP(socket_ports) LAZYCTRL_MAP(solicits)                   \
    LAZYCTRL_MAP(config) LAZYCTRL_MAP(columns) LAZYCTRL_MAP(masks)      \
    LAZYCTRL_MAP(flow_stats) LAZYCTRL_MAP(counters) LAZYCTRL_MAP(gfib)  \
    LAZYCTRL_MAP(scrubber) LAZYCTRL_MAP(excluded)

/* Entries in each half of "flows". */
#define LAZYCTRL_FAST_MAX_FLOWS 16384

struct lazyctrl_fast {
    struct bpf_object *object;
    int port_prog;
    int underlay_prog;
    int relabel_prog;
    int scrubbed_prog;
    struct {
#define LAZYCTRL_MAP(NAME) int NAME;
        LAZYCTRL_FAST_MAPS
#undef LAZYCTRL_MAP
    } maps;

    struct lazyctrl_k_config config; /* A copy of the kernel's. */
    size_t n_cpus;
    size_t n_adopted;           /* Tables from an earlier process. */
};

char *lazyctrl_fast_open(const char *bridge, const struct lazyctrl_config *,
                         uint32_t tunnel_port, struct lazyctrl_fast **)
    OVS_WARN_UNUSED_RESULT;
void lazyctrl_fast_close(struct lazyctrl_fast *);

void lazyctrl_fast_put_config(struct lazyctrl_fast *);
void lazyctrl_fast_set_flag(struct lazyctrl_fast *, uint8_t flag, bool on);
void lazyctrl_fast_sum(const struct lazyctrl_fast *, int map, const void *key,
                       void *sum, size_t size);
struct lazyctrl_k_counters lazyctrl_fast_get_counters(
    const struct lazyctrl_fast *);

#endif /* lazyctrl-fast.h */
