/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_INTAKE_H
#define LAZYCTRL_INTAKE_H 1

/* How a "netdev" bridge reads a port of type "system".
 *
 * The packet socket that netdev-linux opens has two faults for LazyCtrl.  It
 * cannot read a guest that has its offloads on, and it sees each frame before
 * tc does, so it would forward again what the fast path forwards.  This module
 * changes that socket in place, because a second socket would lose or repeat
 * frames at each change of mode.
 *
 * Everything here is for the main thread, which polls these ports. */

struct dp_packet_batch;
struct netdev;
struct netdev_rxq;

enum lazyctrl_intake_mode {
    LAZYCTRL_INTAKE_STOCK,      /* As without LazyCtrl. */
    LAZYCTRL_INTAKE_ALL,        /* Every frame, with offloads finished. */
    LAZYCTRL_INTAKE_MARKED      /* Likewise, but only LAZYCTRL_MARK_MISS. */
};

/* Takes effect before it returns, and lasts as long as the netdev, whether or
 * not a receive queue is open.  Returns 0 if successful, otherwise a positive
 * errno value with the mode unchanged: EOPNOTSUPP if the netdev is not read
 * through a packet socket. */
int lazyctrl_intake_set(struct netdev *, enum lazyctrl_intake_mode);

/* Between these, a queue that is opened on 'ifindex' takes only marked frames,
 * whatever its mode, because an earlier process's program forwards the rest.
 */
void lazyctrl_intake_inherit(int ifindex);
void lazyctrl_intake_disinherit(int ifindex);

/* Hooks for netdev-linux's receive queues. */
int lazyctrl_intake_open(struct netdev_rxq *);
void lazyctrl_intake_close(struct netdev_rxq *);
int lazyctrl_intake_recv(struct netdev_rxq *, struct dp_packet_batch *,
                         int *qfill);

#endif /* lazyctrl-intake.h */
