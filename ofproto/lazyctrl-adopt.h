/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_ADOPT_H
#define LAZYCTRL_ADOPT_H 1

/* The kernel tables that an earlier ovs-vswitchd left in use.
 *
 * A new program shares them with the old one until it has replaced that on
 * every device.  What merely follows from other state, such as the G-FIB and
 * the flow table's summary, it gets afresh, so that it starts out whole.
 *
 * Tables of another layout, or that we have no right to open, are not adopted.
 * The new program then has its own, which are filled before it is attached. */

#include <stddef.h>

struct bpf_object;

void lazyctrl_adopt_open(void);
size_t lazyctrl_adopt_tables(const char *bridge, struct bpf_object *);
void lazyctrl_adopt_close(void);

#endif /* lazyctrl-adopt.h */
