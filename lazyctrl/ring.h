/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_RING_H
#define LAZYCTRL_RING_H 1

/* What switches report of their neighbours on a group's ring.
 *
 * Reports are kept per observer, because who has lost whom is what tells a
 * dead switch from a dead link. */

struct core;
struct edge;
struct lazyctrl_msg;

void ring_report(struct core *, struct edge *, const struct lazyctrl_msg *);
void ring_forget(struct edge *);

#endif /* ring.h */
