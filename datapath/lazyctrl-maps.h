/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_MAPS_H
#define LAZYCTRL_MAPS_H 1

/* The kernel program's maps.  lazyctrl-abi.h says what they mean. */

#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

#include "lazyctrl-abi.h"
#include "lazyctrl-hash.h"

#define MAP(NAME, TYPE, KEY, VALUE, SIZE, FLAGS)        \
    struct {                                            \
        __uint(type, BPF_MAP_TYPE_##TYPE);              \
        __uint(key_size, sizeof(KEY));                  \
        __uint(value_size, sizeof(VALUE));              \
        __uint(max_entries, SIZE);                      \
        __uint(map_flags, FLAGS);                       \
    } NAME SEC(".maps")

/* The loader sets the size of these. */
#define TABLE(NAME, TYPE, KEY, VALUE) \
    MAP(NAME, TYPE, KEY, VALUE, 1, BPF_F_NO_PREALLOC)

TABLE(sources, HASH, struct lazyctrl_k_source_key, struct lazyctrl_k_source);
TABLE(lfib, HASH, struct lazyctrl_k_host_key, struct lazyctrl_k_local);
TABLE(bindings, HASH, struct lazyctrl_k_ip_key, struct lazyctrl_k_host_key);
TABLE(rules, HASH, struct lazyctrl_k_host_key, struct lazyctrl_k_rule);
TABLE(peers, PERCPU_HASH, struct lazyctrl_k_addr, struct lazyctrl_k_peer);
TABLE(flows, HASH, struct lazyctrl_k_match, struct lazyctrl_k_flow);
TABLE(excluded, HASH, struct lazyctrl_k_host_key, __u32);
TABLE(socket_ports, HASH, __u32, __u32);

MAP(solicits, LRU_HASH, struct lazyctrl_k_solicit_key,
    struct lazyctrl_k_solicit, 4096, 0);
MAP(config, ARRAY, __u32, struct lazyctrl_k_config, 1, 0);
MAP(columns, ARRAY, __u32, struct lazyctrl_k_addr, LAZYCTRL_K_COLUMNS, 0);
MAP(masks, ARRAY, __u32, struct lazyctrl_k_mask, 2 * LAZYCTRL_K_MASKS, 0);
MAP(flow_stats, PERCPU_ARRAY, __u32, struct lazyctrl_k_stats,
    LAZYCTRL_K_FLOW_STATS, 0);
MAP(counters, PERCPU_ARRAY, __u32, struct lazyctrl_k_counters, 1, 0);
MAP(recent_flows, ARRAY, __u32, __u8[LAZYCTRL_K_RECENT_FLOWS], 1, 0);
MAP(scrubber, DEVMAP, __u32, __u32, LAZYCTRL_K_SCRUB_DEVICES, 0);

struct {
    __uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
    __uint(key_size, sizeof(__u32));
    __uint(max_entries, 1);
    __array(values, struct {
        __uint(type, BPF_MAP_TYPE_ARRAY);
        __uint(key_size, sizeof(__u32));
        __uint(value_size, sizeof(__u64));
        __uint(max_entries, 1);
        __uint(map_flags, BPF_F_INNER_MAP | BPF_F_MMAPABLE);
    });
} gfib SEC(".maps");

#define READ_ONCE(X) (*(const volatile typeof(X) *) &(X))

LAZYCTRL_INLINE void *
array_get(void *map, __u32 index)
{
    return bpf_map_lookup_elem(map, &index);
}

LAZYCTRL_INLINE __u32
clock_tick(void)
{
    return bpf_ktime_get_coarse_ns() >> LAZYCTRL_K_TICK_SHIFT;
}

/* Notes that an entry is in use.  Writing only four times a second keeps its
 * cache line shared among CPUs. */
LAZYCTRL_INLINE void
touch(__u32 *used, __u32 now)
{
    if (now - *used > 256) {
        *used = now;
    }
}

#endif /* lazyctrl-maps.h */
