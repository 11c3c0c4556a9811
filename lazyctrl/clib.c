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
}

void
clib_destroy(struct clib *clib)
{
    hmap_destroy(&clib->hosts);
}

static struct clib_host *
find_host(const struct clib *clib, const struct lazyctrl_key *key)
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

/* Telling switches where hosts are. */

static struct lazyctrl_location
locate(const struct clib_host *host)
{
    return (struct lazyctrl_location) {
        .key = host->claim->key,
        .address = host->edge ? host->edge->identity.address : in6addr_any,
        .moves = host->moves,
    };
}

/* Past the limit, a rule that goes stale is corrected by MISS instead. */
static void
remember(struct clib *clib, struct clib_host *host, const struct edge *edge)
{
    if (clib->n_told < LAZYCTRL_MAX_TOLD) {
        clib->n_told += lazyctrl_tenants_add(&host->told.set, edge->id);
    }
}

static void
tell(struct core *core, const struct clib_host *host, const struct edge *edge)
{
    struct lazyctrl_location location = locate(host);

    core_send(core, edge, &(struct lazyctrl_msg) {
        .type = LAZYCTRL_LOCATION,
        .locations = &location,
        .n_locations = 1,
    });
}

static void
tell_again(struct core *core, struct clib_host *host)
{
    struct lazyctrl_tenants *told = &host->told.set;

    for (size_t i = told->n; i-- > 0;) {
        struct edge *edge = switches_find_id(&core->switches, told->ids[i]);

        if (edge) {
            tell(core, host, edge);
        } else {
            core->clib.n_told -= lazyctrl_tenants_remove(told, told->ids[i]);
        }
    }
}

/* Prepares 'callee' for frames from the host 'source' on 'caller', so that it
 * need not ask about the sender, nor usually about where replies go. */
static void
introduce(struct core *core, const struct edge *caller,
          const struct lazyctrl_key *source, const struct edge *callee)
{
    struct clib_host *host = find_host(&core->clib, source);

    if (host && host->edge == caller && callee->group != caller->group) {
        remember(&core->clib, host, callee);
        tell(core, host, callee);
    } else {
        switches_vouch(core, callee, &caller->identity.address);
    }
}

/* Answers 'msg', a LOOKUP from 'edge'. */
void
clib_lookup(struct core *core, struct edge *edge,
            const struct lazyctrl_msg *msg)
{
    struct lazyctrl_location locations[LAZYCTRL_MSG_MAX_ITEMS];
    const struct clib_host *previous = NULL;

    ovs_assert(edge);
    for (size_t i = 0; i < msg->n_keys; i++) {
        const struct lazyctrl_key *key = &msg->keys[i];
        struct clib_host *host = find_host(&core->clib, key);

        if (!host || !host->edge) {
            locations[i] = (struct lazyctrl_location) { .key = *key };
            continue;
        }
        locations[i] = locate(host);
        remember(&core->clib, host, edge);

        if (!(msg->flags & LAZYCTRL_F_REFRESH) && host->edge != edge
            && !(previous && previous->edge == host->edge
                 && previous->claim->key.tenant == key->tenant)) {
            struct lazyctrl_key source = { key->tenant, msg->source };

            introduce(core, edge, &source, host->edge);
            previous = host;
        }
    }

    core_send(core, edge, &(struct lazyctrl_msg) {
        .type = LAZYCTRL_LOCATION,
        .flags = LAZYCTRL_F_ANSWER,
        .locations = locations,
        .n_locations = msg->n_keys,
    });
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
        const struct clib_host *host = find_host(&core->clib, &claim->key);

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
};

/* An ADVERT that is being applied. */
struct update {
    struct core *core;
    struct edge *edge;
    long long int now;
    const struct novelty *next; /* For each claim in turn. */
};

static void
host_claimed(struct lazyctrl_roster *roster OVS_UNUSED,
             const struct lazyctrl_roster_host *claim, void *update_)
{
    struct update *u = update_;
    const struct novelty *novelty = u->next++;
    struct core *core = u->core;
    struct clib_host *host = find_host(&core->clib, &claim->key);

    if (!host) {
        host = xzalloc(sizeof *host);
        host->edge = u->edge;
        host->claim = claim;
        u->edge->n_hosts++;
        hmap_insert(&core->clib.hosts, &host->node,
                    lazyctrl_key_hash(&claim->key));
    } else if (host->edge == u->edge) {
        if (!novelty->arrival && !novelty->ips) {
            return;
        }
    } else if (claim->since > host->claim->since
               || (claim->since == host->claim->since && novelty->arrival)) {
        evict(core, host->edge, &claim->key, claim->since, u->now);
        host->edge->n_hosts--;
        u->edge->n_hosts++;
        host->edge = u->edge;
        host->claim = claim;
        host->moves++;
        core->stats.moves++;
        tell_again(core, host);
    } else {
        evict(core, u->edge, &claim->key, host->claim->since, u->now);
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
    struct clib_host *host = find_host(clib, &claim->key);

    if (host && host->edge == u->edge) {
        u->edge->n_hosts--;
        host->edge = NULL;
        tell_again(u->core, host);

        hmap_remove(&clib->hosts, &host->node);
        clib->n_told -= host->told.set.n;
        journal_delete(&u->core->journal, JOURNAL_HOST, &host->entry);
        lazyctrl_tenants_destroy(&host->told.set);
        free(host);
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

/* Compares 'claim' with 'old', which may be null, and gives it the age of
 * 'old' if it is a repeat.
 *
 * Time in transit makes every copy of a claim suggest a slightly different
 * arrival.  A true return is advertised at once, so it is younger than the
 * time by which it seems to have shifted, however soon it comes. */
static struct novelty
assess(struct lazyctrl_claim *claim, const struct lazyctrl_roster_host *old,
       long long int now)
{
    struct novelty novelty = { true, true };

    if (old) {
        long long int age = claim->age;
        long long int shift = now - age - old->since;

        if (shift > -LAZYCTRL_AGE_DRIFT_MS
            && shift < MIN(age, LAZYCTRL_AGE_DRIFT_MS)) {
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
      long long int now)
{
    struct novelty novelties[LAZYCTRL_MSG_MAX_HOSTS];
    struct update update = { core, edge, now, novelties };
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
        novelties[i] = assess(&msg.claims[i], old, sent_at);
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

/* Acts on 'msg', an ADVERT about 'edge'.  Returns NULL, or why not. */
const char *
clib_advert(struct core *core, struct edge *edge,
            const struct lazyctrl_msg *msg, long long int now)
{
    enum lazyctrl_roster_result result = apply(core, edge, msg, now);

    if (result == LAZYCTRL_ROSTER_TOO_BIG) {
        return "too many hosts or tenants";
    } else if (result == LAZYCTRL_ROSTER_GAP
               || (result == LAZYCTRL_ROSTER_WAITING
                   && now >= edge->next_resync)) {
        edge->next_resync = now + LAZYCTRL_RESYNC_REPEAT_MS;
        core->stats.resyncs++;
        core_send(core, edge->group->designated, &(struct lazyctrl_msg) {
            .type = LAZYCTRL_RESYNC,
            .address = edge->identity.address,
        });
    }
    return NULL;
}

/* Withdraws the hosts and tenants of 'edge', and frees its roster. */
void
clib_remove_roster(struct core *core, struct edge *edge)
{
    struct update update = { .core = core, .edge = edge };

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

    if (find_host(&core->clib, &claim->key)) {
        return NULL;
    }
    edge->roster.synced = true;
    apply(core, edge, &delta, now);
    edge->roster.synced = false;

    struct clib_host *host = find_host(&core->clib, &claim->key);
    if (host) {
        host->moves = moves;
    }
    return host;
}
