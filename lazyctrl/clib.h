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

struct clib_host {
    struct hmap_node node;      /* In 'clib->hosts'. */
    struct journal_entry entry;
    struct edge *edge;
    const struct lazyctrl_roster_host *claim; /* In the roster of 'edge'. */
    uint32_t moves;
    struct edge_set told;       /* Who may have a rule for it. */
};

struct clib {
    struct hmap hosts;
    size_t n_claims;            /* In all rosters, winning or not. */
    size_t n_told;              /* Over all of 'hosts'. */
};

void clib_init(struct clib *);
void clib_destroy(struct clib *);

const char *clib_advert(struct core *, struct edge *,
                        const struct lazyctrl_msg *, long long int now);
void clib_lookup(struct core *, struct edge *, const struct lazyctrl_msg *);
void clib_evict_losers(struct core *, const struct edge *, long long int now);
void clib_remove_roster(struct core *, struct edge *);

void clib_restore_tenant(struct core *, struct edge *, uint32_t tenant);
struct clib_host *clib_restore_host(struct core *, struct edge *,
                                    const struct lazyctrl_claim *,
                                    uint32_t moves, long long int now);

#endif /* clib.h */
