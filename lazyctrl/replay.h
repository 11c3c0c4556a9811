/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_REPLAY_H
#define LAZYCTRL_REPLAY_H 1

/* Running a trace through the real switch and controller modules, in one
 * process and on a simulated clock. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct trace;

#define REPLAY_MODES                                                         \
    REPLAY_MODE(PER_FLOW, "per_flow")   /* No groups, and no rules kept. */  \
    REPLAY_MODE(REACTIVE, "reactive")   /* No groups. */                     \
    REPLAY_MODE(PAPER, "paper")         /* Groups with no directory. */      \
    REPLAY_MODE(LAZY, "lazy")

enum replay_mode {
#define REPLAY_MODE(ENUM, NAME) REPLAY_##ENUM,
    REPLAY_MODES
#undef REPLAY_MODE
    REPLAY_N_MODES
};

struct replay_options {
    size_t group_size;
    long long int rule_idle_ms;
    long long int regroup_interval_ms;

    /* Called now and then with the number of flows done.  May be null. */
    void (*progress)(size_t n_done, void *aux);
    void *aux;
};

/* One of the equal parts into which the trace's time is cut. */
struct replay_period {
    uint64_t flows;
    uint64_t crossing;          /* Flows from one group to another. */
    uint64_t requests;
    uint64_t messages;
    uint64_t regroupings;
    uint64_t switch_bytes;      /* The largest switch's tables, at its end. */
};

#define REPLAY_PERIODS 48

struct replay_result {
    uint64_t undelivered;       /* Flows that did not reach their host. */
    uint64_t misdelivered;      /* Second copies, and those at other hosts. */
    uint64_t crossing;
    uint64_t moves;             /* Times that a host changed switch. */

    /* At the controller. */
    uint64_t requests;
    uint64_t warm_requests;     /* After the first tenth of the flows. */
    uint64_t refreshes;         /* Answers confirmed after a regrouping. */
    uint64_t messages, bytes;   /* Received, of every kind. */
    uint64_t sent_messages, sent_bytes;
    uint64_t regroupings;
    uint64_t switches_moved;    /* Over all of the regroupings. */
    uint64_t groups;            /* At the end. */

    /* What the busiest switch received while it was a designated one. */
    uint64_t designated_requests;
    uint64_t designated_messages, designated_bytes;

    /* The tables of a switch, at their largest. */
    uint64_t switch_bytes_max, switch_bytes_mean;

    struct replay_period periods[REPLAY_PERIODS];
};

void replay_options_init(struct replay_options *);

/* Replays 'trace' in one mode.  Returns NULL, or a malloc()'d message if the
 * trace is beyond a limit of the fabric.  Several modes may run at once, each
 * in its own thread. */
char *replay_run(const struct trace *, enum replay_mode,
                 const struct replay_options *, struct replay_result *);

#endif /* replay.h */
