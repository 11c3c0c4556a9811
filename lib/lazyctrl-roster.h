/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_ROSTER_H
#define LAZYCTRL_ROSTER_H 1

/* A roster is what one switch advertises: its hosts and its tenants.
 *
 * The switch itself, each other member of its group, and the controller all
 * keep a copy, and all of them change it only by applying the same stream of
 * ADVERT messages.  Any copy that is in sync can produce a snapshot to restart
 * the stream for someone who missed a part of it. */

#include "lazyctrl-msg.h"
#include "lazyctrl-tenants.h"
#include "openvswitch/hmap.h"

struct lazyctrl_roster_host {
    struct hmap_node node;      /* In the roster's 'hosts'. */
    struct lazyctrl_key key;
    long long int since;        /* When it arrived, on our own clock. */
    struct in6_addr *ips;
    uint32_t stamp;             /* Its switch's clock then, or 0. */
    uint8_t n_ips;
    bool stale;                 /* Not yet in the snapshot being received. */
};

struct lazyctrl_roster {
    struct in6_addr address;    /* The switch that it describes. */
    struct hmap hosts;
    size_t n_ips;               /* Over all of 'hosts'. */
    struct lazyctrl_tenants tenants;

    uint64_t sequence;          /* Of the last ADVERT applied. */
    bool synced;                /* If false, deltas wait for a snapshot. */
    bool loading;               /* Between the parts of a snapshot. */
    struct lazyctrl_tenants stale_tenants;

    /* Our clock less the switch's, as of the quickest ADVERT lately. */
    long long int offset;
    long long int offset_time;  /* 0 if 'offset' is not known. */
};

/* Told of each change, while it is made.  Any function may be null. */
struct lazyctrl_roster_listener {
    /* The host was added, or claimed again. */
    void (*claimed)(struct lazyctrl_roster *,
                    const struct lazyctrl_roster_host *, void *aux);

    /* The host is out of the roster and about to be freed. */
    void (*removed)(struct lazyctrl_roster *,
                    const struct lazyctrl_roster_host *, void *aux);

    /* A delta gives a host an IP address that it did not have. */
    void (*ip_added)(uint32_t tenant, const struct in6_addr *, void *aux);

    /* A host that stays no longer has one of its IP addresses. */
    void (*ip_removed)(struct lazyctrl_roster *, void *aux);

    void (*tenant_changed)(struct lazyctrl_roster *, uint32_t tenant,
                           bool added, void *aux);
};

enum lazyctrl_roster_result {
    LAZYCTRL_ROSTER_APPLIED,
    LAZYCTRL_ROSTER_GAP,        /* Not applied.  Send a RESYNC. */
    LAZYCTRL_ROSTER_WAITING,    /* Not applied: already out of sync. */
    LAZYCTRL_ROSTER_TOO_BIG,    /* Not applied: it would exceed a limit. */
};

void lazyctrl_roster_init(struct lazyctrl_roster *,
                          const struct in6_addr *address);
void lazyctrl_roster_destroy(struct lazyctrl_roster *,
                             const struct lazyctrl_roster_listener *,
                             void *aux);

struct lazyctrl_roster_host *lazyctrl_roster_find(
    const struct lazyctrl_roster *, const struct lazyctrl_key *);

bool lazyctrl_roster_has_ip(const struct in6_addr *ips, size_t n,
                            const struct in6_addr *ip);

uint32_t lazyctrl_roster_stamp(const struct lazyctrl_msg *advert,
                               const struct lazyctrl_claim *);
long long int lazyctrl_roster_sent_at(const struct lazyctrl_roster *,
                                      const struct lazyctrl_msg *advert,
                                      long long int now);
enum lazyctrl_roster_result lazyctrl_roster_apply(
    struct lazyctrl_roster *, const struct lazyctrl_msg *advert,
    long long int now, const struct lazyctrl_roster_listener *, void *aux);
void lazyctrl_roster_snapshot(const struct lazyctrl_roster *,
                              long long int now, lazyctrl_emit_func *,
                              void *aux);

#endif /* lazyctrl-roster.h */
