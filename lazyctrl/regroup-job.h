/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_REGROUP_JOB_H
#define LAZYCTRL_REGROUP_JOB_H 1

/* A placement, with what it takes to turn switches and groups into vertices
 * and labels, and back. */

#include "placement.h"

struct core;

struct regroup_job {
    struct placement placement;
    uint64_t version;           /* Of the groups that it was made from. */
    uint32_t *ids;              /* Each vertex's switch. */
    uint32_t *numbers;          /* Each label's group, or 0. */
};

struct regroup_job *regroup_job_create(struct core *, enum placement_kind,
                                       double target, long long int now);
void regroup_job_run(struct regroup_job *);
void regroup_job_destroy(struct regroup_job *);

size_t regroup_job_mark(struct core *, const struct regroup_job *);
void regroup_job_apply(struct core *, struct regroup_job *);

#endif /* regroup-job.h */
