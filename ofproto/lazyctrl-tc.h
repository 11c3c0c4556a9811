/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_TC_H
#define LAZYCTRL_TC_H 1

/* Attaching a program to a device's tc ingress, as a good neighbour.
 *
 * Detaching removes our filter, and the qdisc only if we added it and nobody
 * else has a filter there.  A filter outlives the process that added it, so
 * each is also noted in a file, from which the next ovs-vswitchd can remove
 * those of one that crashed. */

#include <stdbool.h>

enum lazyctrl_tc_order {
    LAZYCTRL_TC_FIRST,          /* Ahead of other filters, or not at all. */
    LAZYCTRL_TC_LAST,
};

struct lazyctrl_tc;

int lazyctrl_tc_attach(const char *bridge, int ifindex, int prog_fd,
                       enum lazyctrl_tc_order, struct lazyctrl_tc **);
bool lazyctrl_tc_is_attached(const struct lazyctrl_tc *);
int lazyctrl_tc_repair(struct lazyctrl_tc *);
void lazyctrl_tc_detach(struct lazyctrl_tc *);

const char *lazyctrl_tc_strerror(int error);
void lazyctrl_tc_detach_stale(void);

#endif /* lazyctrl-tc.h */
