/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-tenants.h"

#include "lazyctrl-msg.h"
#include "util.h"

/* Frees the memory of 'set' and leaves it empty. */
void
lazyctrl_tenants_destroy(struct lazyctrl_tenants *set)
{
    free(set->ids);
    memset(set, 0, sizeof *set);
}

void
lazyctrl_tenants_assign(struct lazyctrl_tenants *dst,
                        const struct lazyctrl_tenants *src)
{
    free(dst->ids);
    dst->ids = src->n ? xmemdup(src->ids, src->n * sizeof *src->ids) : NULL;
    dst->n = dst->allocated = src->n;
}

/* Returns true if 'set' holds 'tenant'.  Either way, stores in '*index' where
 * it belongs. */
static bool
search(const struct lazyctrl_tenants *set, uint32_t tenant, size_t *index)
{
    size_t low = 0, high = set->n;

    while (low < high) {
        size_t middle = (low + high) / 2;

        if (set->ids[middle] < tenant) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    *index = low;
    return low < set->n && set->ids[low] == tenant;
}

/* Returns true if 'set' changed. */
bool
lazyctrl_tenants_add(struct lazyctrl_tenants *set, uint32_t tenant)
{
    size_t i;

    if (search(set, tenant, &i)) {
        return false;
    }
    if (set->n >= set->allocated) {
        set->ids = x2nrealloc(set->ids, &set->allocated, sizeof *set->ids);
    }
    memmove(&set->ids[i + 1], &set->ids[i], (set->n++ - i) * sizeof *set->ids);
    set->ids[i] = tenant;
    return true;
}

/* Returns true if 'set' changed. */
bool
lazyctrl_tenants_remove(struct lazyctrl_tenants *set, uint32_t tenant)
{
    size_t i;

    if (!search(set, tenant, &i)) {
        return false;
    }
    memmove(&set->ids[i], &set->ids[i + 1], (--set->n - i) * sizeof *set->ids);
    return true;
}

/* Returns true if 'tenant' itself is an element of 'set'. */
bool
lazyctrl_tenants_contains(const struct lazyctrl_tenants *set, uint32_t tenant)
{
    size_t i;

    return search(set, tenant, &i);
}

/* Returns true if 'set' holds 'tenant' or LAZYCTRL_ALL_TENANTS. */
bool
lazyctrl_tenants_covers(const struct lazyctrl_tenants *set, uint32_t tenant)
{
    return (lazyctrl_tenants_contains(set, tenant)
            || (set->n && set->ids[set->n - 1] == LAZYCTRL_ALL_TENANTS));
}
