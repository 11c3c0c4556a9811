/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_REPLAY_NET_H
#define LAZYCTRL_REPLAY_NET_H 1

/* A fabric of real switch and controller modules, in one thread.
 *
 * Only the links, the datapath and the clock are stand-ins.  Links carry
 * encoded messages, in order, with no delay and no loss. */

#include "core.h"
#include "heap.h"
#include "lazyctrl-fib.h"
#include "openvswitch/ofpbuf.h"
#include "vswitchd/lazyctrl-switch.h"

struct net_tally {
    uint64_t messages, bytes;
};

struct net_switch {
    struct net *net;
    struct lazyctrl_fib fib;
    struct lazyctrl_switch *sw;
    struct core_session *session;

    struct heap_node timer;
    bool due;                   /* It is in the net's 'due'. */
    uint64_t n_groupings;
    bool designated;
    struct net_tally received;  /* While 'designated'. */
};

/* Called for each frame that switch number 'at' sends to its 'port', or floods
 * to the tenant's other ports if that is OFPP_NONE. */
typedef void net_output_func(size_t at, const struct lazyctrl_frame *,
                             ofp_port_t port, void *aux);

struct net {
    long long int now;
    struct core *core;
    struct net_tally received, sent; /* By the controller. */
    struct net_switch *switches;
    size_t n_switches;

    net_output_func *output;
    void *aux;

    struct ofpbuf queue, spare;
    struct heap timers;
    long long int core_deadline;
    bool core_due;
    uint32_t *due;
    size_t n_due;
};

void net_init(struct net *, size_t n_switches, size_t group_size,
              const struct core_settings *, long long int rule_idle_ms,
              net_output_func *, void *aux);
void net_destroy(struct net *);

void net_connect(struct net *, size_t at);
void net_wake(struct net *, size_t at);
void net_announce(struct net *, size_t at, struct lazyctrl_frame *);
void net_send(struct net *, size_t at, struct lazyctrl_frame *);

void net_settle(struct net *);
void net_advance(struct net *, long long int until);

#endif /* replay-net.h */
