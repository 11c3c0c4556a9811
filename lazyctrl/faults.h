/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_FAULTS_H
#define LAZYCTRL_FAULTS_H 1

/* What switches report in FAULT messages: broken data paths, and MAC addresses
 * that two ports claim.  They work around both by themselves.  We keep the
 * reports for the operator, and suggest a detour to one that has found none.
 * We also keep what they say of their own hosts in HEALTH messages.
 */

#include "lazyctrl-msg.h"

struct core;
struct core_session;
struct edge;

struct fault {
    struct in6_addr address;    /* The far end of a path, or the reporter. */
    struct in6_addr via;        /* The path's detour, or zeros. */
    struct lazyctrl_key key;    /* A duplicate MAC, or zeros. */
    long long int since;
};

/* Part of each switch. */
struct faults {
    struct fault *list;
    size_t n, allocated;
};

/* What a switch last said in HEALTH, which is part of its session. */
struct health {
    uint16_t flags;
    uint32_t mtu;
    char *text;
};

void faults_clear(struct faults *);
void faults_report(struct core *, struct edge *, const struct lazyctrl_msg *);
void faults_set_health(struct core *, struct core_session *,
                       const struct lazyctrl_msg *);

#endif /* faults.h */
