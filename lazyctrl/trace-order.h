/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_TRACE_ORDER_H
#define LAZYCTRL_TRACE_ORDER_H 1

/* Putting a trace's flows in an order that owes nothing to the file's.
 *
 * Flows go by time, and those of one instant by the numbers of their hosts and
 * switches.  That alone would toss a host that moves within an instant back
 * and forth.  So its flows at the switch where it was last seen go first, and
 * those at the switch where it is next seen go last. */

#include <stddef.h>

struct trace_flow;

void trace_order(struct trace_flow *, size_t n_flows, size_t n_hosts);

#endif /* trace-order.h */
