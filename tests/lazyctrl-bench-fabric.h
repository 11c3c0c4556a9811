/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_BENCH_FABRIC_H
#define LAZYCTRL_BENCH_FABRIC_H 1

/* Edge switches and their hosts, as lazyctrl-controller sees them.
 *
 * Hosts are spread evenly over the switches at random, in tenants of 20 to
 * 100, and each has an IPv4 and an IPv6 address.  Whichever switch a GROUP
 * designates advertises the members' rosters.
 *
 * A request is a LOOKUP for one host of the asker's tenant, in another group
 * if there is one, so the controller also introduces the asker to the host's
 * switch.  Every LOCATION is checked, and a wrong one is fatal. */

#include <stddef.h>

struct bench_daemon;

struct bench_fabric *bench_fabric_create(size_t n_switches, size_t n_hosts);
void bench_fabric_destroy(struct bench_fabric *);

void bench_fabric_connect(struct bench_fabric *, const struct bench_daemon *);
void bench_fabric_disconnect(struct bench_fabric *);
struct bench_client **bench_fabric_get_clients(const struct bench_fabric *);

void bench_fabric_check(struct bench_fabric *);
void bench_fabric_talk(struct bench_fabric *);
void bench_fabric_renumber(struct bench_fabric *);
double bench_fabric_time_new_host(struct bench_fabric *);

#endif /* lazyctrl-bench-fabric.h */
