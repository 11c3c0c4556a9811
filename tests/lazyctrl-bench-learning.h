/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_BENCH_LEARNING_H
#define LAZYCTRL_BENCH_LEARNING_H 1

/* An ordinary OpenFlow switch, as ovs-testcontroller sees it.
 *
 * A request is a Packet-In between two hosts that the controller has learned.
 * The frame is buffered, so the whole answer is one Flow-Mod. */

#include <stdint.h>

struct bench_daemon;

/* The caller must close and free the client. */
struct bench_client *bench_learning_open(const struct bench_daemon *,
                                         uint64_t datapath_id);

#endif /* lazyctrl-bench-learning.h */
