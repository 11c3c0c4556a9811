/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_DIRECTIVES_H
#define LAZYCTRL_DIRECTIVES_H 1

/* The operator's commands that steer the grouping.  Each is answered only when
 * it has taken effect. */

struct core;

void directives_register(struct core *);
void directives_run(void);

#endif /* directives.h */
