/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_RECOVERY_H
#define LAZYCTRL_RECOVERY_H 1

/* Catching up with what the switches know and we do not.
 *
 * Requests never wait for the database, so after a crash it may lack the last
 * changes, and while we were away a group may have replaced its designated
 * switch.  The switches' word on both stands.  For a while after a start we
 * also keep back each "no" that would withdraw a working rule, since the host
 * may be on a switch that has yet to report. */

#include "lazyctrl-msg.h"

struct core;
struct edge;

struct recovery {
    long long int deadline;     /* 0 until the first call. */
    long long int next_check;
    bool restored;              /* Some switches came from the database. */
    bool over;

    struct postponed *postponed;
    size_t n_postponed, allocated_postponed;
};

void recovery_destroy(struct recovery *);
long long int recovery_run(struct core *);
bool recovery_is_running(const struct core *);

void recovery_registered(struct core *, struct edge *,
                         const struct lazyctrl_roles *);
void recovery_follow_roles(struct core *, struct edge *,
                           const struct lazyctrl_roles *);
bool recovery_postpone(struct core *, const struct edge *, uint16_t flags,
                       const struct lazyctrl_key *, const struct in6_addr *);

#endif /* recovery.h */
