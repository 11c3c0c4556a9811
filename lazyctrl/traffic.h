/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_TRAFFIC_H
#define LAZYCTRL_TRAFFIC_H 1

/* The traffic matrix: what each switch has sent to each other one.
 *
 * A full matrix grows with the square of the fabric, so this one is sparse,
 * and drops the pair that has been quiet longest to stay within
 * LAZYCTRL_MAX_TRAFFIC_PAIRS.  Pairs of removed switches leave the same way,
 * so readers must skip them.
 *
 * A pair's "intensity" is its new flows a second, averaged so that a flow
 * counts half as much after each half-life.  No timer visits the pairs to
 * decay them: instead, each later flow is given a greater weight. */

#include "lazyctrl-key.h"
#include "lazyctrl-limits.h"
#include "openvswitch/hmap.h"
#include "openvswitch/list.h"

struct core;
struct edge;
struct lazyctrl_msg;

struct traffic_pair {
    struct hmap_node node;
    struct ovs_list lru_node;
    uint32_t from, to;          /* Switch IDs. */
    int64_t packets, bytes, flows; /* They stop at INT64_MAX. */
    double weight;
    float before;               /* Its weight in the last job. */
};

struct traffic {
    struct hmap pairs;
    struct ovs_list lru;        /* Least recently reported first. */
    long long int origin;       /* When a flow had weight 1. */

    /* Sums of weights, as of 'version' of the groups. */
    double total, crossing;
    uint64_t version;

    /* Hosts whose flows the switches are not to count, in order. */
    struct lazyctrl_key excluded[LAZYCTRL_MAX_EXCLUDED];
    size_t n_excluded;
};

void traffic_init(struct traffic *);
void traffic_destroy(struct traffic *);
void traffic_report(struct core *, const struct edge *designated,
                    const struct lazyctrl_msg *, long long int now);
void traffic_poll(struct core *);

double traffic_flows(const struct core *, double weight, long long int now);
double traffic_intensity(const struct core *, double weight,
                         long long int now);
void traffic_get_sums(struct core *, long long int now, double *total,
                      double *crossing);

bool traffic_set_excluded(struct core *, const struct lazyctrl_key *,
                          bool excluded);
void traffic_send_excluded(struct core *, const struct edge *);
void traffic_adopt_excluded(struct core *, struct lazyctrl_key *, size_t n);

#endif /* traffic.h */
