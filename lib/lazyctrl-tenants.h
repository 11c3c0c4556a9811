/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_TENANTS_H
#define LAZYCTRL_TENANTS_H 1

/* A set of tenants, which may hold LAZYCTRL_ALL_TENANTS as an element.
 *
 * It is a sorted array, because sets are small, are searched for every
 * broadcast, and are compared far more often than they change. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct lazyctrl_tenants {
    uint32_t *ids;              /* In ascending order. */
    size_t n, allocated;
};

#define LAZYCTRL_TENANTS_INITIALIZER { NULL, 0, 0 }

void lazyctrl_tenants_destroy(struct lazyctrl_tenants *);
void lazyctrl_tenants_assign(struct lazyctrl_tenants *,
                             const struct lazyctrl_tenants *);
bool lazyctrl_tenants_add(struct lazyctrl_tenants *, uint32_t tenant);
bool lazyctrl_tenants_remove(struct lazyctrl_tenants *, uint32_t tenant);
bool lazyctrl_tenants_contains(const struct lazyctrl_tenants *,
                               uint32_t tenant);
bool lazyctrl_tenants_covers(const struct lazyctrl_tenants *, uint32_t tenant);

#endif /* lazyctrl-tenants.h */
