/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_SCRUBBER_H
#define LAZYCTRL_SCRUBBER_H 1

/* The devices behind datapath/lazyctrl-scrub.h: a veth into a nameless network
 * namespace, and a VXLAN device whose socket is in there.
 *
 * The namespace keeps that socket from the network, and our frames from the
 * host's firewall.  Only a file descriptor holds it, so if ovs-vswitchd dies
 * the kernel removes the devices, and the program goes on without them. */

#include <stdbool.h>

#include "compiler.h"

struct lazyctrl_fast;
struct lazyctrl_scrubber;

void lazyctrl_scrubber_reserve(void);
char *lazyctrl_scrubber_open(const struct lazyctrl_fast *,
                             struct lazyctrl_scrubber **)
    OVS_WARN_UNUSED_RESULT;
bool lazyctrl_scrubber_is_intact(const struct lazyctrl_scrubber *);
void lazyctrl_scrubber_close(struct lazyctrl_scrubber *);

#endif /* lazyctrl-scrubber.h */
