/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_REGROUP_H
#define LAZYCTRL_REGROUP_H 1

/* When to regroup, and seeing a regrouping through.
 *
 * The computing is the core's owner's to arrange, on another thread if it has
 * one: after core_run(), it calls regroup_take_job(), passes any job to
 * regroup_job_run(), and hands it back to regroup_finish_job().  The core goes
 * on serving meanwhile.  docs/grouping.md has the rules. */

#include "regroup-job.h"

struct core;
struct edge;
struct lazyctrl_msg;

struct regroup_outcome {
    size_t moved;               /* Switches that changed group. */
    double crossing_before;     /* Shares of the traffic. */
    double crossing_after;
};

struct regroup {
    enum {
        REGROUP_IDLE,
        REGROUP_POLLING,        /* For fresh traffic reports. */
        REGROUP_COMPUTING,
        REGROUP_DRAINING,       /* For floods in the old groups to land. */
        REGROUP_SETTLING,       /* For the new groups to form. */
    } state;
    long long int deadline;     /* Of the state; if idle, the next look. */
    enum placement_kind kind;
    struct regroup_job *job;    /* Null while the owner has it. */

    /* What has been asked for.  Runs are numbered from 1. */
    bool requested;
    enum placement_kind request;
    uint64_t n_started, n_finished;
    struct regroup_outcome outcome; /* Of the last to finish. */

    /* The triggers. */
    bool has_start;
    long long int last_run;
    double least_crossing, least_share; /* Since 'last_run'. */
    int n_fruitless;            /* Updates in a row that moved nothing. */
    bool overloaded;
    double best_share;          /* For struct placement. */
    double load;                /* For bargaining. */

    /* The switches' part. */
    uint64_t sequence;
    size_t n_awaited;
};

void regroup_init(struct regroup *);
void regroup_destroy(struct regroup *);
long long int regroup_run(struct core *, long long int now);

uint64_t regroup_request(struct core *, enum placement_kind);
void regroup_receive(struct core *, struct edge *,
                     const struct lazyctrl_msg *);
void regroup_excuse(struct core *, struct edge *);
void regroup_abort(struct core *);
void regroup_release(struct core *);
size_t regroup_get_limit(const struct core *, const struct edge *);

struct regroup_job *regroup_take_job(struct core *);
void regroup_finish_job(struct core *, struct regroup_job *,
                        long long int now);

#endif /* regroup.h */
