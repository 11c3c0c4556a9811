/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "clib.h"

#include "core.h"
#include "util.h"

void
clib_init(struct clib *clib)
{
    hmap_init(&clib->hosts);
    hmap_init(&clib->tenants);
    hmap_init(&clib->ips);
}

void
clib_destroy(struct clib *clib)
{
    hmap_destroy(&clib->hosts);
    hmap_destroy(&clib->tenants);
    hmap_destroy(&clib->ips);
}

struct clib_host *
clib_find(const struct clib *clib, const struct lazyctrl_key *key)
{
    struct clib_host *host;

    HMAP_FOR_EACH_WITH_HASH (host, node, lazyctrl_key_hash(key),
                             &clib->hosts) {
        if (lazyctrl_key_equals(&host->claim->key, key)) {
            return host;
        }
    }
    return NULL;
}

/* Returns the host that has 'ip', or NULL if none does or several do. */
struct clib_host *
clib_find_owner(const struct clib *clib, uint32_t tenant,
                const struct in6_addr *ip)
{
    struct clib_host *owner = NULL;
    const struct clib_ip *entry;

    HMAP_FOR_EACH_WITH_HASH (entry, node, lazyctrl_addr_hash(ip, tenant),
                             &clib->ips) {
        const struct lazyctrl_roster_host *claim = entry->host->claim;

        if (entry->host != owner && claim->key.tenant == tenant
            && lazyctrl_roster_has_ip(claim->ips, claim->n_ips, ip)) {
            if (owner) {
                return NULL;
            }
            owner = entry->host;
        }
    }
    return owner;
}

/* Indexes the IP addresses in 'host''s claim, or none if it has no switch. */
static void
index_ips(struct clib *clib, struct clib_host *host)
{
    const struct lazyctrl_roster_host *claim = host->claim;

    for (size_t i = 0; i < host->n_ips; i++) {
        hmap_remove(&clib->ips, &host->ips[i].node);
    }
    free(host->ips);

    host->n_ips = host->edge ? claim->n_ips : 0;
    host->ips = host->n_ips ? xmalloc(host->n_ips * sizeof *host->ips) : NULL;
    for (size_t i = 0; i < host->n_ips; i++) {
        host->ips[i].host = host;
        hmap_insert(&clib->ips, &host->ips[i].node,
                    lazyctrl_addr_hash(&claim->ips[i], claim->key.tenant));
    }
}

static struct clib_tenant *
find_tenant(const struct clib *clib, uint32_t id)
{
    struct clib_tenant *tenant;

    HMAP_FOR_EACH_WITH_HASH (tenant, node, hash_int(id, 0), &clib->tenants) {
        if (tenant->id == id) {
            return tenant;
        }
    }
    return NULL;
}

size_t
clib_count_hosts(const struct clib *clib, uint32_t tenant_id)
{
    const struct clib_tenant *tenant = find_tenant(clib, tenant_id);

    return tenant ? tenant->n_hosts : 0;
}

static struct clib_host *
create_host(struct clib *clib, struct edge *edge,
            const struct lazyctrl_roster_host *claim)
{
    struct clib_host *host = xzalloc(sizeof *host);
    uint32_t id = claim->key.tenant;

    host->tenant = find_tenant(clib, id);
    if (!host->tenant) {
        host->tenant = xzalloc(sizeof *host->tenant);
        host->tenant->id = id;
        ovs_list_init(&host->tenant->hosts);
        hmap_insert(&clib->tenants, &host->tenant->node, hash_int(id, 0));
    }
    ovs_list_push_back(&host->tenant->hosts, &host->tenant_node);
    host->tenant->n_hosts++;

    host->edge = edge;
    host->claim = claim;
    edge->n_hosts++;
    hmap_insert(&clib->hosts, &host->node, lazyctrl_key_hash(&claim->key));
    index_ips(clib, host);
    return host;
}

/* 'host' must have no switch. */
static void
destroy_host(struct clib *clib, struct clib_host *host)
{
    index_ips(clib, host);
    ovs_list_remove(&host->tenant_node);
    if (!--host->tenant->n_hosts) {
        hmap_remove(&clib->tenants, &host->tenant->node);
        free(host->tenant);
    }
    hmap_remove(&clib->hosts, &host->node);
    free(host);
}

/* Tells 'loser' that the host 'key' turned up elsewhere at time 'since'. */
static void
evict(struct core *core, const struct edge *loser,
      const struct lazyctrl_key *key, long long int since, long long int now)
{
    struct lazyctrl_claim claim = { .key = *key, .age = MAX(now - since, 0) };

    core_send(core, loser, &(struct lazyctrl_msg) {
        .type = LAZYCTRL_EVICT,
        .claims = &claim,
        .n_claims = 1,
    });
}

/* Repeats the EVICTs that 'edge' may have missed.  A claim that lost to one
 * that has since gone is evicted too, or the switch would never advertise the
 * host's return. */
void
clib_evict_losers(struct core *core, const struct edge *edge,
                  long long int now)
{
    const struct lazyctrl_roster_host *claim;

    HMAP_FOR_EACH (claim, node, &edge->roster.hosts) {
        const struct clib_host *host = clib_find(&core->clib, &claim->key);

        if (!host || host->edge != edge) {
            evict(core, edge, &claim->key,
                  host ? host->claim->since : claim->since + 1, now);
        }
    }
}

/* Following rosters. */

/* How a claim compares with the one that its roster already had. */
struct novelty {
    bool arrival;               /* It is not the same claim again. */
    bool ips;
    uint32_t stamp;             /* As it came. */
};

/* An ADVERT that is being applied. */
struct update {
    struct core *core;
    struct edge *edge;
    long long int now;
    const struct novelty *next; /* For each claim in turn. */
    bool mirrored;              /* It has come from another controller. */
};

/* One controller at each end of a move is enough to tell the loser. */
static void
evict_loser(const struct update *u, const struct edge *loser,
            const struct lazyctrl_roster_host *winner)
{
    if (!u->mirrored || core_is_local(u->core, loser)) {
        evict(u->core, loser, &winner->key, winner->since, u->now);
    }
}

static void
host_claimed(struct lazyctrl_roster *roster,
             const struct lazyctrl_roster_host *claim, void *update_)
{
    struct update *u = update_;
    const struct novelty *novelty = u->next++;
    struct core *core = u->core;
    struct clib_host *host = clib_find(&core->clib, &claim->key);

    lazyctrl_roster_find(roster, &claim->key)->stamp = novelty->stamp;
    if (!host) {
        host = create_host(&core->clib, u->edge, claim);
        answers_host_added(core, host, u->now);
    } else if (host->edge == u->edge) {
        if (novelty->ips) {
            index_ips(&core->clib, host);
            answers_host_changed(core, host, false);
        } else if (!novelty->arrival) {
            return;
        }
    } else if (claim->since > host->claim->since
               || (claim->since == host->claim->since && novelty->arrival)) {
        evict_loser(u, host->edge, claim);
        host->edge->n_hosts--;
        u->edge->n_hosts++;
        host->edge = u->edge;
        host->claim = claim;
        host->moves++;
        core->stats.moves++;
        index_ips(&core->clib, host);
        answers_host_changed(core, host, true);
    } else {
        evict_loser(u, u->edge, host->claim);
        return;
    }
    journal_touch(&core->journal, JOURNAL_HOST, &host->entry);
}

static void
host_removed(struct lazyctrl_roster *roster OVS_UNUSED,
             const struct lazyctrl_roster_host *claim, void *update_)
{
    struct update *u = update_;
    struct clib *clib = &u->core->clib;
    struct clib_host *host = clib_find(clib, &claim->key);

    if (host && host->edge == u->edge) {
        u->edge->n_hosts--;
        host->edge = NULL;
        answers_host_removed(u->core, host, u->now);
        journal_delete(&u->core->journal, JOURNAL_HOST, &host->entry);
        destroy_host(clib, host);
    }
}

static void
tenant_changed(struct lazyctrl_roster *roster OVS_UNUSED, uint32_t tenant,
               bool added, void *update_)
{
    struct update *u = update_;

    tenants_count(u->core, u->edge->group, tenant, added);
    journal_touch(&u->core->journal, JOURNAL_SWITCH, &u->edge->entry);
}

static const struct lazyctrl_roster_listener listener = {
    .claimed = host_claimed,
    .removed = host_removed,
    .tenant_changed = tenant_changed,
};

static bool
is_subset(const struct in6_addr *a, size_t n_a,
          const struct in6_addr *b, size_t n_b)
{
    for (size_t i = 0; i < n_a; i++) {
        if (!lazyctrl_roster_has_ip(b, n_b, &a[i])) {
            return false;
        }
    }
    return true;
}

/* Compares 'claim', which has 'stamp', with 'old', which may be null, and
 * gives it the age of 'old' if it is a repeat.
 *
 * Time in transit makes every copy of a claim suggest a slightly different
 * arrival.  If there are no stamps to go by: a true return is advertised at
 * once, so it is younger than the time by which it seems to have shifted. */
static struct novelty
assess(struct lazyctrl_claim *claim, uint32_t stamp,
       const struct lazyctrl_roster_host *old, long long int now)
{
    struct novelty novelty = { true, true, stamp };

    if (old) {
        long long int age = claim->age;
        long long int shift = now - age - old->since;

        if (stamp && old->stamp ? stamp == old->stamp
            : (shift > -LAZYCTRL_AGE_DRIFT_MS
               && shift < MIN(age, LAZYCTRL_AGE_DRIFT_MS))) {
            novelty.arrival = false;
            claim->age = MAX(now - old->since, 0);
        }
        novelty.ips
            = (!is_subset(claim->ips, claim->n_ips, old->ips, old->n_ips)
               || !is_subset(old->ips, old->n_ips, claim->ips, claim->n_ips));
    }
    return novelty;
}

static enum lazyctrl_roster_result
apply(struct core *core, struct edge *edge, const struct lazyctrl_msg *advert,
      long long int now, bool mirrored)
{
    struct novelty novelties[LAZYCTRL_MSG_MAX_HOSTS];
    struct update update = { core, edge, now, novelties, mirrored };
    struct lazyctrl_roster *roster = &edge->roster;
    enum lazyctrl_roster_result result;
    struct lazyctrl_msg msg = *advert;
    size_t n_new = 0;
    long long int sent_at = lazyctrl_roster_sent_at(roster, advert, now);

    msg.claims = xmalloc(msg.n_claims * sizeof *msg.claims);
    for (size_t i = 0; i < msg.n_claims; i++) {
        const struct lazyctrl_roster_host *old;

        msg.claims[i] = advert->claims[i];
        old = lazyctrl_roster_find(roster, &msg.claims[i].key);
        novelties[i] = assess(&msg.claims[i],
                              lazyctrl_roster_stamp(advert, &msg.claims[i]),
                              old, sent_at);
        n_new += !old;
    }

    if (core->clib.n_claims + n_new > LAZYCTRL_MAX_CLIB_HOSTS) {
        roster->synced = roster->loading = false;
        result = LAZYCTRL_ROSTER_TOO_BIG;
    } else {
        core->clib.n_claims -= hmap_count(&roster->hosts);
        result = lazyctrl_roster_apply(roster, &msg, now, &listener, &update);
        core->clib.n_claims += hmap_count(&roster->hosts);
    }
    free(msg.claims);
    return result;
}

/* Asks for a snapshot of the roster of 'edge'. */
void
clib_resync(struct core *core, struct edge *edge)
{
    edge->next_resync = core->now + LAZYCTRL_RESYNC_REPEAT_MS;
    core_send(core, edge->group->designated, &(struct lazyctrl_msg) {
        .type = LAZYCTRL_RESYNC,
        .address = edge->identity.address,
    });
}

/* Acts on 'msg', an ADVERT about 'edge'.  Returns NULL, or why not. */
const char *
clib_advert(struct core *core, struct edge *edge,
            const struct lazyctrl_msg *msg, long long int now)
{
    enum lazyctrl_roster_result result = apply(core, edge, msg, now, false);

    if (result == LAZYCTRL_ROSTER_APPLIED && core->cluster) {
        core->cluster_ops->advertised(core->cluster, edge, msg);
    } else if (result == LAZYCTRL_ROSTER_TOO_BIG) {
        return "too many hosts or tenants";
    } else if (result == LAZYCTRL_ROSTER_GAP
               || (result == LAZYCTRL_ROSTER_WAITING
                   && now >= edge->next_resync)) {
        core->stats.resyncs++;
        clib_resync(core, edge);
    }
    return NULL;
}

/* Applies 'msg', an ADVERT about 'edge' that another controller has had.
 * Returns false if it does not follow from what we have. */
bool
clib_mirror(struct core *core, struct edge *edge,
            const struct lazyctrl_msg *msg)
{
    return apply(core, edge, msg, core->now, true) == LAZYCTRL_ROSTER_APPLIED;
}

/* Settles the claims of 'edge' that do not win, now that its master has
 * vouched for its roster.  Controllers that heard of rival claims in different
 * orders may disagree, and the switch has the last word. */
void
clib_audit(struct core *core, struct edge *edge)
{
    const struct lazyctrl_roster_host *claim;

    if (edge->n_hosts == hmap_count(&edge->roster.hosts)) {
        return;
    }
    HMAP_FOR_EACH (claim, node, &edge->roster.hosts) {
        if (!clib_find(&core->clib, &claim->key)) {
            struct clib_host *host = create_host(&core->clib, edge, claim);

            answers_host_added(core, host, core->now);
            journal_touch(&core->journal, JOURNAL_HOST, &host->entry);
        }
    }
    clib_evict_losers(core, edge, core->now);
}

/* Withdraws the hosts and tenants of 'edge', and frees its roster. */
void
clib_remove_roster(struct core *core, struct edge *edge)
{
    struct update update = { core, edge, core->now, NULL, false };

    core->clib.n_claims -= hmap_count(&edge->roster.hosts);
    lazyctrl_roster_destroy(&edge->roster, &listener, &update);
}

/* Restoring stored state.  The roster is left waiting for a snapshot. */

void
clib_restore_tenant(struct core *core, struct edge *edge, uint32_t tenant)
{
    if (lazyctrl_tenants_add(&edge->roster.tenants, tenant)) {
        tenants_count(core, edge->group, tenant, true);
    }
}

/* Returns the host, or NULL if it is there already or there is no room. */
struct clib_host *
clib_restore_host(struct core *core, struct edge *edge,
                  const struct lazyctrl_claim *claim, uint32_t moves,
                  long long int now)
{
    struct lazyctrl_msg delta = {
        .type = LAZYCTRL_ADVERT,
        .sequence = edge->roster.sequence + 1,
        .claims = CONST_CAST(struct lazyctrl_claim *, claim),
        .n_claims = 1,
    };

    if (clib_find(&core->clib, &claim->key)) {
        return NULL;
    }
    edge->roster.synced = true;
    apply(core, edge, &delta, now, false);
    edge->roster.synced = false;

    struct clib_host *host = clib_find(&core->clib, &claim->key);
    if (host) {
        host->moves = moves;
    }
    return host;
}
