/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_WORKER_H
#define LAZYCTRL_WORKER_H 1

/* Runs the core's grouping jobs, off the thread that answers requests. */

struct core;

struct worker *worker_create(struct core *);
void worker_destroy(struct worker *);

void worker_run(struct worker *);
void worker_wait(struct worker *);

#endif /* worker.h */
