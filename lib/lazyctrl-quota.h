/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_QUOTA_H
#define LAZYCTRL_QUOTA_H 1

/* Keeps one port, or one tenant, from taking all of a table or a rate.
 *
 * Limits alone would let a few hogs together shut everyone else out.  So each
 * port also has a small floor, which it gets whatever the others do.
 *
 * Unlike the library's token bucket, these are told the time. */

#include "openvswitch/hmap.h"
#include "openvswitch/types.h"

struct lazyctrl_quota {
    unsigned int floor, port, tenant, total;
};

/* Amounts held.  An amount of 0 takes no memory. */
struct lazyctrl_shares {
    struct hmap ports, tenants;
    size_t total;
};

void lazyctrl_shares_init(struct lazyctrl_shares *);
void lazyctrl_shares_destroy(struct lazyctrl_shares *);
size_t lazyctrl_shares_of_port(const struct lazyctrl_shares *, ofp_port_t);
bool lazyctrl_shares_allow(const struct lazyctrl_shares *,
                           const struct lazyctrl_quota *,
                           ofp_port_t, uint32_t tenant, size_t n);
void lazyctrl_shares_adjust(struct lazyctrl_shares *, ofp_port_t,
                            uint32_t tenant, int delta);

/* Events a second, in bursts of up to one second's worth.  An all-zero 'rate'
 * is a full bucket. */
struct lazyctrl_rate {
    long long int paid_until;   /* In microseconds. */
};

bool lazyctrl_rate_allow(struct lazyctrl_rate *, unsigned int per_second,
                         long long int now);

struct lazyctrl_rates {
    struct hmap ports, tenants;
    struct lazyctrl_rate total;
    long long int next_sweep;
};

void lazyctrl_rates_init(struct lazyctrl_rates *);
void lazyctrl_rates_destroy(struct lazyctrl_rates *);
bool lazyctrl_rates_allow(struct lazyctrl_rates *,
                          const struct lazyctrl_quota *,
                          ofp_port_t, uint32_t tenant, long long int now);

/* Events too rare to count by the second. */
bool lazyctrl_burst_allow(long long int *paid_until, int burst,
                          int interval_ms, long long int now);

/* Distrust of something that keeps failing.  All zeros is "never failed". */
struct lazyctrl_damper {
    long long int calm_at;
    long long int hold;
};

void lazyctrl_damper_note(struct lazyctrl_damper *, long long int now);
long long int lazyctrl_damper_hold(const struct lazyctrl_damper *,
                                   long long int now);

#endif /* lazyctrl-quota.h */
