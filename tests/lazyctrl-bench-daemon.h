/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_BENCH_DAEMON_H
#define LAZYCTRL_BENCH_DAEMON_H 1

/* A controller under test, listening on loopback.
 *
 * Its files are in a temporary directory.  That, and any daemon that still
 * runs, go when this process exits or gets a fatal signal.  Every failure is
 * fatal. */

#include <stdbool.h>
#include <sys/types.h>

#include "openvswitch/list.h"

struct bench_daemon {
    struct ovs_list node;
    const char *program;
    pid_t pid;
    int port;
    struct jsonrpc *unixctl;
};

struct svec;

struct bench_daemon *bench_start(const char *program, struct svec *args,
                                 const char *listen_option, int port);
struct bench_daemon *bench_start_lazyctrl(const char *db, int group_size);
struct bench_daemon *bench_start_testcontroller(void);
void bench_daemon_kill(struct bench_daemon *);
void bench_daemon_pin(const struct bench_daemon *);

double bench_daemon_cpu_seconds(const struct bench_daemon *);
double bench_daemon_peak_mib(const struct bench_daemon *);
long long int bench_daemon_status(const struct bench_daemon *,
                                  const char *key);

void bench_daemon_start_command(const struct bench_daemon *, const char *);
bool bench_daemon_has_replied(const struct bench_daemon *);

char *bench_file_name(const char *base);

#endif /* lazyctrl-bench-daemon.h */
