/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_DIRECTIVES_H
#define LAZYCTRL_DIRECTIVES_H 1

/* The operator's commands that change the fabric.  Each is answered only when
 * it has taken effect, and is on disk. */

#include <stdbool.h>

struct core;
struct store;

void directives_register(struct core *, struct store *);
bool directives_run(void);

#endif /* directives.h */
