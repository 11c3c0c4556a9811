/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* What the static analyzer cannot see for itself.  Open vSwitch reports an
 * error as an allocated string, so an analyzer that lets xasprintf() return
 * null takes each failure for a success that left its outputs unset. */

#ifndef LINT_MODEL_H
#define LINT_MODEL_H 1

#include <config.h>
#include "util.h"

static inline char *
lint_nonnull(char *s)
{
    if (!s) {
        OVS_NOT_REACHED();
    }
    return s;
}

#define xasprintf(...) lint_nonnull(xasprintf(__VA_ARGS__))
#define xstrdup(S) lint_nonnull(xstrdup(S))

#endif /* lint-model.h */
