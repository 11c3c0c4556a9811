/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_BENCH_TESTBED_H
#define LAZYCTRL_BENCH_TESTBED_H 1

/* Three real controllers on three real ovsdb-servers, and scripted switches
 * that are connected to all of them, over loopback.  It takes fixed ports, so
 * it needs a network namespace of its own. */

#include "lazyctrl-bench-daemon.h"
#include "lazyctrl-model.h"

#define TESTBED_CONTROLLERS 3
#define TESTBED_SWITCHES 254
#define TESTBED_GROUP_SIZE 16
#define TESTBED_GROUPS DIV_ROUND_UP(TESTBED_SWITCHES, TESTBED_GROUP_SIZE)

extern struct bench_daemon *testbed_controllers[TESTBED_CONTROLLERS];
extern struct model testbed_switches[TESTBED_SWITCHES];

void testbed_start(const char *schema,
                   void (*receive)(struct model *,
                                   const struct lazyctrl_msg *));
void testbed_start_controller(size_t);
const char *testbed_get_name(size_t controller);

double testbed_now(void);
void testbed_run(int timeout_ms);

#endif /* lazyctrl-bench-testbed.h */
