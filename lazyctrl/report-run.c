/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "report.h"

#include <stdio.h>
#include <unistd.h>

#include "ovs-rcu.h"
#include "ovs-thread.h"
#include "timeval.h"
#include "trace.h"
#include "util.h"

/* Progress, in milliseconds.  A log gets fewer lines than a terminal. */
#define TERMINAL_FIRST 1000
#define TERMINAL_EVERY 250
#define LOG_FIRST 3000
#define LOG_EVERY 10000

struct job {
    struct runner *runner;
    size_t n_done;
    char *error;
};

struct runner {
    struct report *report;
    bool terminal;

    struct ovs_mutex mutex;     /* For all that follows. */
    struct job jobs[REPLAY_N_MODES];
    int n_waiting;              /* The first modes have yet to start. */
    long long int next_progress;
    bool showed_progress;
};

static void
show_progress(size_t n_done, void *job_)
{
    struct job *job = job_;
    struct runner *r = job->runner;
    long long int now = time_msec();

    ovs_mutex_lock(&r->mutex);
    job->n_done = n_done;
    if (now >= r->next_progress) {
        size_t n_flows = r->report->trace->n_flows;
        uint64_t total = 0;

        for (int i = 0; i < REPLAY_N_MODES; i++) {
            total += r->jobs[i].n_done;
        }
        fprintf(stderr, "%s: replaying %"PRIuSIZE" flows: %"PRIu64"%%%c",
                program_name, n_flows, total * 100 / REPLAY_N_MODES / n_flows,
                r->terminal ? '\r' : '\n');
        r->next_progress = now + (r->terminal ? TERMINAL_EVERY : LOG_EVERY);
        r->showed_progress = true;
    }
    ovs_mutex_unlock(&r->mutex);
}

/* Takes modes from the end, where the slowest are, until there are none. */
static void *
run_jobs(void *runner_)
{
    struct runner *r = runner_;
    struct report *report = r->report;

    ovs_mutex_lock(&r->mutex);
    while (r->n_waiting) {
        enum replay_mode mode = --r->n_waiting;
        struct replay_options options = report->options;
        struct job *job = &r->jobs[mode];

        job->runner = r;
        options.progress = show_progress;
        options.aux = job;

        ovs_mutex_unlock(&r->mutex);
        char *error = replay_run(report->trace, mode, &options,
                                 &report->results[mode]);
        ovs_mutex_lock(&r->mutex);

        job->n_done = report->trace->n_flows;
        job->error = error;
        if (error) {
            r->n_waiting = 0;
        }
    }
    ovs_mutex_unlock(&r->mutex);
    return NULL;
}

char *
report_run(struct report *report)
{
    struct runner r = {
        .report = report,
        .terminal = isatty(STDERR_FILENO),
        .n_waiting = REPLAY_N_MODES,
    };
    int n_cores = count_cpu_cores();
    int n_threads = MIN(MAX(n_cores, 1), REPLAY_N_MODES);
    pthread_t threads[REPLAY_N_MODES];
    char *error = NULL;

    ovs_mutex_init(&r.mutex);
    r.next_progress = time_msec() + (r.terminal ? TERMINAL_FIRST : LOG_FIRST);
    for (int i = 0; i < n_threads; i++) {
        threads[i] = ovs_thread_create("replay", run_jobs, &r);
    }
    ovsrcu_quiesce_start();
    for (int i = 0; i < n_threads; i++) {
        xpthread_join(threads[i], NULL);
    }
    ovsrcu_quiesce_end();
    ovs_mutex_destroy(&r.mutex);

    if (r.terminal && r.showed_progress) {
        fputs("\033[K", stderr);
    }
    for (int i = 0; i < REPLAY_N_MODES; i++) {
        if (r.jobs[i].error) {
            free(error);
            error = r.jobs[i].error;
        }
    }
    return error;
}
