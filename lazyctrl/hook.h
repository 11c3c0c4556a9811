/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_HOOK_H
#define LAZYCTRL_HOOK_H 1

/* A program of the operator's, which the controller runs when something
 * happens.  It gets arguments, never a shell, and none of our descriptors but
 * standard output and error.  One that outlasts LAZYCTRL_HOOK_MS is killed,
 * with its children.
 *
 * The library's process_start() is not for programs that have threads. */

#include <stdbool.h>

#include "compiler.h"

struct hook;

char *hook_create(const char *program, struct hook **) OVS_WARN_UNUSED_RESULT;
void hook_destroy(struct hook *);

bool hook_has_room(const struct hook *);
void hook_start(struct hook *, const char *const arguments[]);
void hook_run(struct hook *);
void hook_wait(const struct hook *);

#endif /* hook.h */
