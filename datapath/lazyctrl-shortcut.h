/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_SHORTCUT_H
#define LAZYCTRL_SHORTCUT_H 1

/* What the tables said about the last few pairs of hosts on this CPU.
 *
 * Between two frames a sender often runs long enough to push the tables out of
 * the CPU's caches, and then each look-up costs more than all of the program's
 * arithmetic.  A shortcut holds until ovs-vswitchd changes any table, and for
 * no longer than SHORTCUT_TICKS, so that entries are still seen to be in use.
 * The flow table and the frame itself are judged afresh each time. */

#include "lazyctrl-parse.h"

#define SHORTCUT_TICKS 32
#define SHORTCUT_SLOTS 4        /* In each direction; a power of 2. */

struct shortcut {
    __u32 generation;           /* 0 while the rest is not to be trusted. */
    __u32 made;                 /* Clock tick. */
    __u8 dst[ETH_ALEN];
    __u8 src[ETH_ALEN];
    __u32 tenant;
    struct lazyctrl_k_addr remote;
    union {
        struct {
            __u32 ifindex;
            __u32 ofport;
            __u32 flow_hash;    /* Of the last frame. */
            __u16 vid;
        } port;                 /* Where a frame to 'remote' comes in. */
        struct lazyctrl_k_local local; /* Where one from 'remote' goes. */
    };
};

struct shortcuts {
    struct shortcut from_port[SHORTCUT_SLOTS];
    struct shortcut from_tunnel[SHORTCUT_SLOTS];
};

MAP(shortcuts, PERCPU_ARRAY, __u32, struct shortcuts, 1, 0);

LAZYCTRL_INLINE struct shortcut *
shortcut_pick(struct shortcut slots[SHORTCUT_SLOTS], const struct frame *frame)
{
    return &slots[(frame->dst[5] + 2 * frame->src[5]) & (SHORTCUT_SLOTS - 1)];
}

/* 'generation' must have been read before any table. */
LAZYCTRL_INLINE bool
shortcut_holds(const struct shortcut *way, const struct frame *frame,
               __u32 generation, __u32 now)
{
    return (way->generation == generation && now - way->made < SHORTCUT_TICKS
            && mac_equals(way->dst, frame->dst)
            && mac_equals(way->src, frame->src));
}

/* Empties 'way' for 'frame'.  The caller sets its generation once it is whole.
 */
LAZYCTRL_INLINE void
shortcut_start(struct shortcut *way, const struct frame *frame, __u32 now)
{
    __builtin_memset(way, 0, sizeof *way);
    way->made = now;
    mac_copy(way->dst, frame->dst);
    mac_copy(way->src, frame->src);
}

#endif /* lazyctrl-shortcut.h */
