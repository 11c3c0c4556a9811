/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_GROUPS_H
#define LAZYCTRL_GROUPS_H 1

/* Local control groups, and the roles within them.
 *
 * A new designated switch costs its group every peer link and a snapshot of
 * every roster, so roles stay put until their holder is gone.  Changes are
 * announced by groups_run(), once for however many there were. */

#include "journal.h"
#include "lazyctrl-msg.h"
#include "tenants.h"

struct core;
struct edge;

struct group {
    struct hmap_node node;      /* In 'groups->all'. */
    struct journal_entry entry;
    uint32_t number;
    uint64_t epoch;             /* Of its last change. */

    struct edge **members;      /* In order of joining; at least one. */
    size_t n_members, allocated_members;
    struct edge *designated;

    struct ovs_list due_node;   /* In 'groups->due', or empty. */
    bool changed;               /* Its members are owed a new epoch. */
    bool refill;                /* Its directory may have been lost. */
    bool told;                  /* Its directory has had some answer. */
    struct ovs_list refill_node; /* In 'answers->refills', or empty. */
    struct hmap_position refilled; /* How far in the C-LIB. */
    bool regrouping;            /* It cannot be relied on to relay floods. */

    bool unpublished;           /* Other controllers are owed its state. */
    uint64_t announced;         /* The epoch that its members have had. */

    struct group_tenants tenants;
};

struct groups {
    struct hmap all;
    size_t max_size;
    size_t set_size;            /* By the operator, or 0... */
    size_t overridden_size;     /* ...in place of this first 'max_size'. */
    uint64_t version;           /* Changes with members, pins and limits. */
    uint64_t epoch;             /* The highest that any group has had. */
    struct journal_entry entry; /* For 'epoch'. */

    bool unpublished;           /* Some group is, or a setting. */
    struct ovs_list due;        /* Groups with something to send. */
    long long int next_takeover; /* No takeover is due before this. */
};

void groups_init(struct groups *, size_t max_size);
void groups_destroy(struct groups *);
long long int groups_run(struct core *, long long int now);

struct group *groups_find(const struct groups *, uint32_t number);
struct lazyctrl_member groups_describe(const struct edge *);
int groups_compare(const struct edge *, const struct edge *);

void groups_enter(struct core *, struct edge *, uint32_t number);
void groups_join(struct core *, struct edge *);
void groups_leave(struct core *, struct edge *);
void groups_connected(struct core *, struct edge *);
void groups_changed(struct core *, struct group *);
void groups_designate(struct core *, struct edge *);
void groups_review(struct core *, struct group *);
bool groups_has_room(const struct core *, const struct group *,
                     const struct edge *newcomer);
void groups_watch(struct groups *, const struct group *);
void groups_wake(struct groups *, struct group *);
void groups_publish(struct groups *, struct group *);

char *groups_pin(struct core *, struct edge *, uint32_t number)
    OVS_WARN_UNUSED_RESULT;
char *groups_set_max_size(struct core *, size_t) OVS_WARN_UNUSED_RESULT;
void groups_adopt_size(struct core *, size_t set_size, size_t overridden);

struct group *groups_restore(struct core *, uint32_t number, uint64_t epoch);
void groups_restore_member(struct core *, struct edge *, uint32_t number,
                           enum lazyctrl_role);
void groups_restore_done(struct core *);

/* For a passive core. */
void groups_mirror_member(struct core *, struct edge *, uint32_t number);
void groups_mirror_role(struct core *, struct edge *, enum lazyctrl_role,
                        uint64_t epoch);

#endif /* groups.h */
