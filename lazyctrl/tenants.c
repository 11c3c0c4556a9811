/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tenants.h"

#include "core.h"
#include "util.h"

void
tenants_init(struct tenants *tenants)
{
    hmap_init(&tenants->all);
    lazyctrl_rates_init(&tenants->flood_rates);
}

void
tenants_destroy(struct tenants *tenants)
{
    hmap_destroy(&tenants->all);
    lazyctrl_rates_destroy(&tenants->flood_rates);
}

/* Returns NULL, or an error that the caller must free. */
char *
tenants_parse(const char *s, uint32_t *id)
{
    return (str_to_uint(s, 10, id) && *id <= LAZYCTRL_MAX_TENANT ? NULL
            : xasprintf("\"%s\" is not a tenant from 0 to %d", s,
                        LAZYCTRL_MAX_TENANT));
}

void
group_tenants_init(struct group_tenants *gt)
{
    hmap_init(&gt->holdings);
}

void
group_tenants_destroy(struct group_tenants *gt)
{
    hmap_destroy(&gt->holdings);
    lazyctrl_tenants_destroy(&gt->shared);
    lazyctrl_tenants_destroy(&gt->unsure);
}

/* Has the next tenants_announce() send the whole set. */
void
group_tenants_restart(struct group_tenants *gt)
{
    lazyctrl_tenants_destroy(&gt->shared);
    gt->restart = gt->all_unsure = true;
}

static struct tenant *
find_tenant(const struct core *core, uint32_t id)
{
    struct tenant *tenant;

    HMAP_FOR_EACH_WITH_HASH (tenant, node, hash_int(id, 0),
                             &core->tenants.all) {
        if (tenant->id == id) {
            return tenant;
        }
    }
    return NULL;
}

static struct holding *
find_holding(const struct group *group, uint32_t id)
{
    struct holding *holding;

    HMAP_FOR_EACH_WITH_HASH (holding, group_node, hash_int(id, 0),
                             &group->tenants.holdings) {
        if (holding->tenant->id == id) {
            return holding;
        }
    }
    return NULL;
}

/* Notes that 'group' may have begun or ceased to share 'id'. */
static void
doubt(struct core *core, struct group *group, uint32_t id)
{
    if (id == LAZYCTRL_ALL_TENANTS) {
        group->tenants.all_unsure = true;
    } else if (!group->tenants.all_unsure) {
        lazyctrl_tenants_add(&group->tenants.unsure, id);
    }
    groups_wake(&core->groups, group);
}

static void
doubt_holders(struct core *core, const struct tenant *tenant, uint32_t id)
{
    const struct holding *holding;

    if (tenant) {
        LIST_FOR_EACH (holding, tenant_node, &tenant->holdings) {
            doubt(core, holding->group, id);
        }
    }
}

/* Notes that 'holding' has just come or is about to go. */
static void
holding_changed(struct core *core, const struct holding *holding)
{
    const struct tenant *tenant = holding->tenant;
    struct group *group;

    if (tenant->n_groups > 2) {
        doubt(core, holding->group, tenant->id);
    } else if (tenant->id != LAZYCTRL_ALL_TENANTS) {
        doubt_holders(core, tenant, tenant->id);
        doubt_holders(core, find_tenant(core, LAZYCTRL_ALL_TENANTS),
                      tenant->id);
    } else {
        HMAP_FOR_EACH (group, node, &core->groups.all) {
            doubt(core, group, tenant->id);
        }
    }
}

static struct holding *
create_holding(struct core *core, struct group *group, uint32_t id)
{
    struct holding *holding = xzalloc(sizeof *holding);
    struct tenant *tenant = find_tenant(core, id);

    if (!tenant) {
        tenant = xzalloc(sizeof *tenant);
        tenant->id = id;
        ovs_list_init(&tenant->holdings);
        hmap_insert(&core->tenants.all, &tenant->node, hash_int(id, 0));
    }
    holding->group = group;
    holding->tenant = tenant;
    hmap_insert(&group->tenants.holdings, &holding->group_node,
                hash_int(id, 0));
    ovs_list_push_back(&tenant->holdings, &holding->tenant_node);
    tenant->n_groups++;
    holding_changed(core, holding);
    return holding;
}

static void
destroy_holding(struct core *core, struct holding *holding)
{
    struct tenant *tenant = holding->tenant;

    holding_changed(core, holding);
    hmap_remove(&holding->group->tenants.holdings, &holding->group_node);
    ovs_list_remove(&holding->tenant_node);
    free(holding);
    if (!--tenant->n_groups) {
        hmap_remove(&core->tenants.all, &tenant->node);
        free(tenant);
    }
}

/* Notes that one more, or one fewer, member of 'group' carries tenant 'id'. */
void
tenants_count(struct core *core, struct group *group, uint32_t id, bool add)
{
    struct holding *holding = find_holding(group, id);

    if (add) {
        holding = holding ? holding : create_holding(core, group, id);
        holding->n_switches++;
    } else if (!--holding->n_switches) {
        destroy_holding(core, holding);
    }
}

/* Counts all of the tenants of 'edge' into or out of its group. */
void
tenants_count_roster(struct core *core, const struct edge *edge, bool add)
{
    for (size_t i = 0; i < edge->roster.tenants.n; i++) {
        tenants_count(core, edge->group, edge->roster.tenants.ids[i], add);
    }
}

static bool
is_held_elsewhere(const struct core *core, const struct group *group,
                  uint32_t id)
{
    const struct tenant *tenant = find_tenant(core, id);

    return tenant && tenant->n_groups > (find_holding(group, id) ? 1 : 0);
}

/* Returns true if 'id' is an element of the smallest set that covers just the
 * tenants that both 'group' and another group cover. */
static bool
is_shared(const struct core *core, const struct group *group, uint32_t id)
{
    bool all_here = find_holding(group, LAZYCTRL_ALL_TENANTS);
    bool all_there = is_held_elsewhere(core, group, LAZYCTRL_ALL_TENANTS);

    if (all_here && all_there) {
        return id == LAZYCTRL_ALL_TENANTS;
    }
    return (id != LAZYCTRL_ALL_TENANTS
            && (all_here || find_holding(group, id))
            && (all_there || is_held_elsewhere(core, group, id)));
}

/* A change to a group's shared set, on its way to the designated switch. */
struct delta {
    struct core *core;
    struct group *group;
    struct lazyctrl_msg msg;
};

static void
flush_delta(struct delta *d)
{
    struct lazyctrl_msg *msg = &d->msg;

    if (msg->flags || msg->n_tenants_added || msg->n_tenants_removed) {
        core_tell(d->core, d->group->designated, msg);
        msg->flags = 0;
        msg->n_tenants_added = msg->n_tenants_removed = 0;
    }
}

static void
consider_adding(struct delta *d, uint32_t id)
{
    if (is_shared(d->core, d->group, id)
        && lazyctrl_tenants_add(&d->group->tenants.shared, id)) {
        d->msg.tenants_added[d->msg.n_tenants_added++] = id;
        if (d->msg.n_tenants_added == LAZYCTRL_MSG_MAX_ITEMS) {
            flush_delta(d);
        }
    }
}

static void
consider_removing(struct delta *d, uint32_t id)
{
    if (!is_shared(d->core, d->group, id)
        && lazyctrl_tenants_remove(&d->group->tenants.shared, id)) {
        d->msg.tenants_removed[d->msg.n_tenants_removed++] = id;
        if (d->msg.n_tenants_removed == LAZYCTRL_MSG_MAX_ITEMS) {
            flush_delta(d);
        }
    }
}

/* Brings the designated switch of 'group' up to date with SHARED.  Additions
 * go first, so that a tenant that stays shared is covered throughout. */
void
tenants_announce(struct core *core, struct group *group)
{
    uint32_t added[LAZYCTRL_MSG_MAX_ITEMS], removed[LAZYCTRL_MSG_MAX_ITEMS];
    struct group_tenants *gt = &group->tenants;
    struct delta d = {
        .core = core,
        .group = group,
        .msg.type = LAZYCTRL_SHARED,
        .msg.flags = gt->restart ? LAZYCTRL_F_FIRST : 0,
        .msg.tenants_added = added,
        .msg.tenants_removed = removed,
    };

    if (!gt->all_unsure) {
        for (size_t i = 0; i < gt->unsure.n; i++) {
            consider_adding(&d, gt->unsure.ids[i]);
        }
    } else if (find_holding(group, LAZYCTRL_ALL_TENANTS)) {
        const struct tenant *tenant;

        HMAP_FOR_EACH (tenant, node, &core->tenants.all) {
            consider_adding(&d, tenant->id);
        }
    } else {
        const struct holding *holding;

        HMAP_FOR_EACH (holding, group_node, &gt->holdings) {
            consider_adding(&d, holding->tenant->id);
        }
    }

    /* Backward, since this may remove from the set that it walks. */
    const struct lazyctrl_tenants *old = (gt->all_unsure ? &gt->shared
                                          : &gt->unsure);
    for (size_t i = old->n; i-- > 0;) {
        consider_removing(&d, old->ids[i]);
    }
    flush_delta(&d);

    lazyctrl_tenants_destroy(&gt->unsure);
    gt->all_unsure = gt->restart = false;
}

/* Returns true if some member of 'group' carries 'tenant'. */
bool
tenants_is_covered(const struct group *group, uint32_t tenant)
{
    return (find_holding(group, tenant)
            || find_holding(group, LAZYCTRL_ALL_TENANTS));
}

static void
flood_group(struct core *core, const struct group *group,
            const struct group *from, const struct lazyctrl_msg *flood)
{
    bool direct = flood->flags & LAZYCTRL_F_DIRECT;
    struct lazyctrl_msg msg = *flood;

    if (group == from ? !(direct && msg.flags & LAZYCTRL_F_GROUP)
        : direct && !(msg.flags & LAZYCTRL_F_FABRIC)) {
        return;
    } else if (group != from && !group->regrouping) {
        msg.flags &= ~LAZYCTRL_F_DIRECT;
        msg.target = in6addr_any;
        core_send(core, group->designated, &msg);
        return;
    }

    msg.flags |= LAZYCTRL_F_DIRECT;
    for (size_t i = 0; i < group->n_members; i++) {
        const struct edge *edge = group->members[i];

        if (!ipv6_addr_equals(&edge->identity.address, &msg.address)
            && lazyctrl_tenants_covers(&edge->roster.tenants, msg.tenant)) {
            msg.target = edge->session ? in6addr_any : edge->identity.address;
            core_send(core, edge->session ? edge : group->designated, &msg);
        }
    }
}

/* Relays 'msg', a FLOOD that began in group 'from', once to each group that
 * covers its tenant and has not had it. */
void
tenants_flood(struct core *core, const struct group *from,
              const struct lazyctrl_msg *msg)
{
    const struct tenant *all = find_tenant(core, LAZYCTRL_ALL_TENANTS);
    const struct tenant *tenant = find_tenant(core, msg->tenant);
    static const struct lazyctrl_quota quota = LAZYCTRL_RELAY_QUOTA;
    const struct holding *holding;

    if (!lazyctrl_rates_allow(&core->tenants.flood_rates, &quota, OFPP_NONE,
                              msg->tenant, core->now)) {
        core->stats.dropped_floods++;
        return;
    }
    if (tenant) {
        LIST_FOR_EACH (holding, tenant_node, &tenant->holdings) {
            flood_group(core, holding->group, from, msg);
        }
    }
    if (all) {
        LIST_FOR_EACH (holding, tenant_node, &all->holdings) {
            if (!find_holding(holding->group, msg->tenant)) {
                flood_group(core, holding->group, from, msg);
            }
        }
    }
}
