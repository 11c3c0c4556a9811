/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_CLIB_H
#define LAZYCTRL_CLIB_H 1

/* The Central Location Information Base: where each host is.
 *
 * Each switch's roster holds its claims, exactly as advertised.  The C-LIB is
 * an index of the claims that win.  A losing claim does not take over when the
 * winner goes, since it says only where the host used to be. */

#include "switches.h"

/* The hosts of one tenant. */
struct clib_tenant {
    struct hmap_node node;      /* In 'clib->tenants'. */
    uint32_t id;
    struct ovs_list hosts;
    size_t n_hosts;             /* Never 0. */
};

/* One of a host's IP addresses, which only its hash names. */
struct clib_ip {
    struct hmap_node node;      /* In 'clib->ips'. */
    struct clib_host *host;
};

struct clib_host {
    struct hmap_node node;      /* In 'clib->hosts'. */
    struct journal_entry entry;
    struct edge *edge;
    const struct lazyctrl_roster_host *claim; /* In the roster of 'edge'. */
    struct clib_tenant *tenant;
    struct ovs_list tenant_node;
    struct clib_ip *ips;
    uint32_t n_ips;
    uint32_t moves;
    struct edge_set told;       /* For answers.c. */
};

struct clib {
    struct hmap hosts;
    struct hmap tenants;
    struct hmap ips;
    size_t n_claims;            /* In all rosters, winning or not. */
};

void clib_init(struct clib *);
void clib_destroy(struct clib *);

struct clib_host *clib_find(const struct clib *, const struct lazyctrl_key *);
struct clib_host *clib_find_owner(const struct clib *, uint32_t tenant,
                                  const struct in6_addr *ip);
size_t clib_count_hosts(const struct clib *, uint32_t tenant);

const char *clib_advert(struct core *, struct edge *,
                        const struct lazyctrl_msg *, long long int now);
bool clib_mirror(struct core *, struct edge *, const struct lazyctrl_msg *);
void clib_audit(struct core *, struct edge *);
void clib_resync(struct core *, struct edge *);
void clib_evict_losers(struct core *, const struct edge *, long long int now);
void clib_remove_roster(struct core *, struct edge *);

void clib_restore_tenant(struct core *, struct edge *, uint32_t tenant);
struct clib_host *clib_restore_host(struct core *, struct edge *,
                                    const struct lazyctrl_claim *,
                                    uint32_t moves, long long int now);

#endif /* clib.h */
