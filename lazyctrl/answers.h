/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_ANSWERS_H
#define LAZYCTRL_ANSWERS_H 1

/* Telling switches and directories where hosts are, and keeping that true.
 *
 * Each host has the set of those who were told of it.  A host that was asked
 * for and not found, or that has gone, keeps its set for a while as an
 * "absentee", so that a "no" is corrected like any other answer. */

#include "openvswitch/hmap.h"
#include "openvswitch/list.h"

struct clib_host;
struct core;
struct edge;
struct group;
struct lazyctrl_key;
struct lazyctrl_msg;

struct answers {
    struct hmap absentees;
    struct ovs_list absentee_lru;   /* Least recently asked for first. */
    size_t n_told;                  /* Over all hosts and absentees. */
    struct ovs_list refills;        /* Groups; the first is under way. */
    long long int next_refill;
};

void answers_init(struct answers *);
void answers_destroy(struct answers *);

/* Questions. */
void answers_lookup(struct core *, struct edge *, const struct lazyctrl_msg *,
                    long long int now);
void answers_verify(struct core *, struct edge *, const struct lazyctrl_msg *);
void answers_resolve(struct core *, struct edge *,
                     const struct lazyctrl_msg *);
void answers_miss(struct core *, const struct lazyctrl_msg *);
void answers_introduce(struct core *, const struct edge *caller,
                       const struct lazyctrl_key *, bool relayed,
                       const struct edge *callee);

/* Changes to the C-LIB. */
void answers_host_added(struct core *, struct clib_host *, long long int now);
void answers_host_changed(struct core *, struct clib_host *, bool moved);
void answers_host_removed(struct core *, struct clib_host *,
                          long long int now);

void answers_refill(struct core *, struct group *);
long long int answers_run(struct core *, long long int now);

#endif /* answers.h */
