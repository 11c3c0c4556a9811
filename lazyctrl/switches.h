/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_SWITCHES_H
#define LAZYCTRL_SWITCHES_H 1

/* The edge switches of the fabric, and who may become one.
 *
 * A switch outlives its control link, because its hosts go on talking without
 * the controller.  Only LEAVE, the operator or its own return under another
 * identity removes it. */

#include "faults.h"
#include "journal.h"
#include "lazyctrl-addr.h"
#include "lazyctrl-roster.h"
#include "wheel.h"

struct core;
struct core_session;

/* A set of switches, by 'id'.  Like a set of tenants it is a sorted array of
 * 32-bit numbers, so it is kept with the same functions. */
struct edge_set {
    struct lazyctrl_tenants set;
};

/* An edge switch. */
struct edge {
    struct hmap_node address_node, uuid_node, id_node;
    struct journal_entry entry;

    uint32_t id;                /* Not reused, so it is a safe weak pointer. */
    struct lazyctrl_identity identity;
    struct lazyctrl_addr_name name;
    struct core_session *session; /* Null while it is not connected. */
    long long int absent_at;    /* Without a session, when it loses a role. */

    /* The last certificate that it registered with, if any.  No other name may
     * speak for it. */
    char *certificate;
    struct lazyctrl_fingerprint fingerprint;

    struct group *group;        /* Never null. */
    uint32_t pin;               /* The group that it must be in, or 0. */
    enum lazyctrl_role role;
    bool needs_group;           /* Its REGISTER is yet to be answered. */

    struct lazyctrl_roster roster;
    long long int next_resync;
    size_t n_hosts;             /* Its claims that win. */

    struct spoke spoke;
    struct faults faults;

    /* Recovery. */
    bool confirmed;             /* It has registered since we started. */
    uint64_t stored_epoch;      /* Of its group, as the database had it. */

    /* Replication. */
    uint64_t edition;           /* Of 'roster', or 0. */
    long long int next_pull;
    bool unpublished_greeting;  /* 'needs_group', for its master. */
    bool mentioned;             /* In the batch that is being applied. */

    /* Regrouping. */
    uint32_t vertex;            /* In the job that is being made. */
    bool awaited;               /* It has yet to answer PHASE. */
};

struct switches {
    struct hmap by_address, by_uuid, by_id;
    uint32_t last_id;
    size_t n_connected;
    struct ovs_list refused;    /* Contains "struct core_session"s. */
};

void switches_init(struct switches *);
void switches_destroy(struct core *);

struct edge *switches_find(const struct switches *, const struct in6_addr *);
struct edge *switches_find_id(const struct switches *, uint32_t id);
char *switches_parse(const struct switches *, const char *, struct edge **)
    OVS_WARN_UNUSED_RESULT;

void switches_register(struct core *, struct core_session *,
                       const struct lazyctrl_msg *);
void switches_register_via(struct core *, struct edge *, struct edge *relay,
                           const struct lazyctrl_msg *);
void switches_set_refusal(struct core *, struct core_session *,
                          const struct in6_addr *, char *reason);
void switches_leave(struct core *, struct core_session *);
void switches_disconnect(struct core *, struct core_session *,
                         long long int now);
void switches_remove(struct core *, struct edge *, const char *why);
void switches_vouch(struct core *, const struct edge *to,
                    const struct in6_addr *, uint16_t flags);

struct edge *switches_restore(struct core *, const struct lazyctrl_identity *,
                              long long int now);

/* For a passive core. */
struct edge *switches_mirror(struct core *, const struct lazyctrl_identity *);
void switches_mirror_link(struct core *, struct edge *, struct core_session *,
                          struct edge *relay, bool failover);
void switches_forget(struct core *, struct edge *);
void switches_abdicate(struct core *);

#endif /* switches.h */
