/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_TC_H
#define LAZYCTRL_TC_H 1

/* Attaching a program to a device's tc ingress, as a good neighbour.
 *
 * Detaching removes our filter, and the qdisc only if we added it and nobody
 * else has a filter there.  A filter outlives the process that added it, so
 * each is also noted in a file, from which the next ovs-vswitchd inherits it.
 * An inherited filter goes on forwarding until it is replaced or released. */

#include <stdbool.h>
#include <stdint.h>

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

void lazyctrl_tc_bequeath(const char *bridge);
void lazyctrl_tc_list_recorded(void (*)(uint32_t prog_id));
void lazyctrl_tc_inherit(void);
bool lazyctrl_tc_claim(const char *bridge);
bool lazyctrl_tc_has_inherited(const char *bridge, uint32_t prog_id);
void lazyctrl_tc_release(const char *bridge);
void lazyctrl_tc_release_device(int ifindex);
void lazyctrl_tc_release_unclaimed(void);

#endif /* lazyctrl-tc.h */
