/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_TRAFFIC_H
#define LAZYCTRL_TRAFFIC_H 1

/* The traffic matrix: what each switch has sent to each other one.
 *
 * A full matrix grows with the square of the fabric, so this one is sparse,
 * and drops the pair that has been quiet longest to stay within
 * LAZYCTRL_MAX_TRAFFIC_PAIRS.  Pairs of removed switches leave the same way,
 * so readers must skip them. */

#include "openvswitch/hmap.h"
#include "openvswitch/list.h"

struct core;
struct edge;
struct lazyctrl_msg;

struct traffic_pair {
    struct hmap_node node;
    struct ovs_list lru_node;
    uint32_t from, to;          /* Switch IDs. */
    int64_t packets, bytes;     /* They stop at INT64_MAX. */
};

struct traffic {
    struct hmap pairs;
    struct ovs_list lru;        /* Least recently reported first. */
};

void traffic_init(struct traffic *);
void traffic_destroy(struct traffic *);
void traffic_report(struct core *, const struct edge *,
                    const struct lazyctrl_msg *);

#endif /* traffic.h */
