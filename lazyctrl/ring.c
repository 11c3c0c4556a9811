/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "ring.h"

#include "core.h"

/* Acts on a RING from 'observer'.  One about a switch of another group has
 * crossed a GROUP, and is ignored. */
void
ring_report(struct core *core, struct edge *observer,
            const struct lazyctrl_msg *msg)
{
    const struct edge *edge = switches_find(&core->switches, &msg->address);
    struct lazyctrl_tenants *lost = &observer->ring_lost.set;
    bool up = msg->flags & LAZYCTRL_F_UP;

    if (edge && edge != observer && edge->group == observer->group
        && (up ? lazyctrl_tenants_remove(lost, edge->id)
               : lazyctrl_tenants_add(lost, edge->id))) {
        core_log(core, VLL_INFO, "switch %s %s its ring neighbour %s",
                 observer->name.s, up ? "again hears" : "has lost",
                 edge->name.s);
    }
}

/* Drops the reports by and about 'edge', which is about to leave its group. */
void
ring_forget(struct edge *edge)
{
    const struct group *group = edge->group;

    for (size_t i = 0; i < group->n_members; i++) {
        lazyctrl_tenants_remove(&group->members[i]->ring_lost.set, edge->id);
    }
    lazyctrl_tenants_destroy(&edge->ring_lost.set);
}
