/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_ADDRESSES_H
#define LAZYCTRL_ADDRESSES_H 1

/* This host's IP addresses: the one by which others reach the controller, and
 * the aliases that it puts on its interfaces.
 *
 * Functions that return a string return NULL on success, or else a reason that
 * the caller must free. */

#include "cluster.h"

struct addresses;

char *addresses_choose_own(const char *remotes, bool ipv6,
                           const struct cluster_settings *, struct in6_addr *)
    OVS_WARN_UNUSED_RESULT;

char *addresses_create(const struct cluster_settings *, struct addresses **)
    OVS_WARN_UNUSED_RESULT;
void addresses_destroy(struct addresses *);
void addresses_run(struct addresses *, uint64_t aliases);

#endif /* addresses.h */
