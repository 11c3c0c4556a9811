/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "worker.h"

#include "core.h"
#include "latch.h"
#include "openvswitch/poll-loop.h"
#include "ovs-rcu.h"
#include "ovs-thread.h"
#include "timeval.h"
#include "util.h"

struct worker {
    struct core *core;
    struct regroup_job *job;    /* If nonnull, 'thread' has it. */
    pthread_t thread;
    struct latch done;
};

struct worker *
worker_create(struct core *core)
{
    struct worker *worker = xzalloc(sizeof *worker);

    worker->core = core;
    latch_init(&worker->done);
    return worker;
}

static void *
worker_main(void *worker_)
{
    struct worker *worker = worker_;

    ovsrcu_quiesce_start();
    regroup_job_run(worker->job);
    latch_set(&worker->done);
    return NULL;
}

static struct regroup_job *
join(struct worker *worker)
{
    struct regroup_job *job = worker->job;

    if (job) {
        xpthread_join(worker->thread, NULL);
        latch_poll(&worker->done);
        worker->job = NULL;
    }
    return job;
}

/* Waits for the job that is running, if any, and discards it. */
void
worker_destroy(struct worker *worker)
{
    regroup_job_destroy(join(worker));
    latch_destroy(&worker->done);
    free(worker);
}

void
worker_run(struct worker *worker)
{
    if (worker->job && latch_is_set(&worker->done)) {
        regroup_finish_job(worker->core, join(worker), time_msec());
        poll_immediate_wake();
    }
    if (!worker->job) {
        worker->job = regroup_take_job(worker->core);
        if (worker->job) {
            worker->thread = ovs_thread_create("grouping", worker_main,
                                               worker);
        }
    }
}

void
worker_wait(struct worker *worker)
{
    if (worker->job) {
        latch_wait(&worker->done);
    }
}
