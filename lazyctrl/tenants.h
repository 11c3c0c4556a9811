/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_CONTROLLER_TENANTS_H
#define LAZYCTRL_CONTROLLER_TENANTS_H 1

/* Which groups hold each tenant.
 *
 * That decides where a broadcast goes, and which broadcasts a group may keep
 * to itself.  A tenant becomes shared only when its second group arrives, so
 * most changes to rosters concern no other group and cost one counter.
 *
 * LAZYCTRL_ALL_TENANTS is held like any tenant. */

#include "lazyctrl-quota.h"
#include "lazyctrl-tenants.h"
#include "openvswitch/hmap.h"
#include "openvswitch/list.h"

struct core;
struct edge;
struct group;
struct lazyctrl_msg;

struct tenant {
    struct hmap_node node;      /* In 'tenants->all'. */
    uint32_t id;
    struct ovs_list holdings;
    size_t n_groups;            /* Length of 'holdings', never 0. */
};

/* One group's part in one tenant. */
struct holding {
    struct hmap_node group_node;
    struct ovs_list tenant_node;
    struct group *group;
    struct tenant *tenant;
    size_t n_switches;          /* Never 0. */
};

struct tenants {
    struct hmap all;
    struct lazyctrl_rates flood_rates;
};

/* Part of each group. */
struct group_tenants {
    struct hmap holdings;
    struct lazyctrl_tenants shared; /* As the designated switch knows it. */
    struct lazyctrl_tenants unsure; /* May have to enter or leave 'shared'. */
    bool all_unsure;
    bool restart;               /* The designated switch knows nothing. */
};

void tenants_init(struct tenants *);
void tenants_destroy(struct tenants *);
char *tenants_parse(const char *, uint32_t *id) OVS_WARN_UNUSED_RESULT;
void tenants_count(struct core *, struct group *, uint32_t tenant, bool add);
void tenants_count_roster(struct core *, const struct edge *, bool add);
void tenants_announce(struct core *, struct group *);
bool tenants_is_covered(const struct group *, uint32_t tenant);
void tenants_flood(struct core *, const struct group *from,
                   const struct lazyctrl_msg *);

void group_tenants_init(struct group_tenants *);
void group_tenants_destroy(struct group_tenants *);
void group_tenants_restart(struct group_tenants *);

#endif /* tenants.h */
