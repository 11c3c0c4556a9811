/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-roster.h"

#include "util.h"

void
lazyctrl_roster_init(struct lazyctrl_roster *roster,
                     const struct in6_addr *address)
{
    memset(roster, 0, sizeof *roster);
    roster->address = *address;
    hmap_init(&roster->hosts);
}

struct lazyctrl_roster_host *
lazyctrl_roster_find(const struct lazyctrl_roster *roster,
                     const struct lazyctrl_key *key)
{
    struct lazyctrl_roster_host *host;

    HMAP_FOR_EACH_WITH_HASH (host, node, lazyctrl_key_hash(key),
                             &roster->hosts) {
        if (lazyctrl_key_equals(&host->key, key)) {
            return host;
        }
    }
    return NULL;
}

/* A roster that is being changed, and who is told. */
struct edit {
    struct lazyctrl_roster *roster;
    const struct lazyctrl_roster_listener *listener;
    void *aux;
    bool delta;
};

static void
remove_host(const struct edit *e, struct lazyctrl_roster_host *host)
{
    hmap_remove(&e->roster->hosts, &host->node);
    e->roster->n_ips -= host->n_ips;
    if (e->listener && e->listener->removed) {
        e->listener->removed(e->roster, host, e->aux);
    }
    free(host->ips);
    free(host);
}

/* Returns true if 'ip' is among the 'n' addresses in 'ips'. */
bool
lazyctrl_roster_has_ip(const struct in6_addr *ips, size_t n,
                       const struct in6_addr *ip)
{
    for (size_t i = 0; i < n; i++) {
        if (ipv6_addr_equals(&ips[i], ip)) {
            return true;
        }
    }
    return false;
}

/* Returns the low bits of the origin's clock when 'claim''s host arrived, or 0
 * if 'advert' does not say.  Every copy of one claim has the same stamp. */
uint32_t
lazyctrl_roster_stamp(const struct lazyctrl_msg *advert,
                      const struct lazyctrl_claim *claim)
{
    return advert->clock ? advert->clock - claim->age : 0;
}

static void
claim_host(const struct edit *e, const struct lazyctrl_claim *claim,
           uint32_t stamp, long long int now)
{
    struct lazyctrl_roster *roster = e->roster;
    struct lazyctrl_roster_host *host;

    host = lazyctrl_roster_find(roster, &claim->key);
    if (!host) {
        host = xzalloc(sizeof *host);
        host->key = claim->key;
        hmap_insert(&roster->hosts, &host->node,
                    lazyctrl_key_hash(&host->key));
    }

    bool lost_ip = false;
    for (size_t i = 0; i < host->n_ips; i++) {
        lost_ip |= !lazyctrl_roster_has_ip(claim->ips, claim->n_ips,
                                           &host->ips[i]);
    }
    for (size_t i = 0; e->delta && i < claim->n_ips; i++) {
        if (e->listener && e->listener->ip_added
            && !lazyctrl_roster_has_ip(host->ips, host->n_ips,
                                       &claim->ips[i])) {
            e->listener->ip_added(claim->key.tenant, &claim->ips[i], e->aux);
        }
    }

    roster->n_ips += claim->n_ips - host->n_ips;
    free(host->ips);
    host->ips = (claim->n_ips
                 ? xmemdup(claim->ips, claim->n_ips * sizeof *claim->ips)
                 : NULL);
    host->n_ips = claim->n_ips;
    host->since = now - (long long int) claim->age;
    host->stamp = stamp;
    host->stale = false;

    if (lost_ip && e->listener && e->listener->ip_removed) {
        e->listener->ip_removed(roster, e->aux);
    }
    if (e->listener && e->listener->claimed) {
        e->listener->claimed(roster, host, e->aux);
    }
}

static void
change_tenant(const struct edit *e, uint32_t tenant, bool add)
{
    struct lazyctrl_tenants *tenants = &e->roster->tenants;

    lazyctrl_tenants_remove(&e->roster->stale_tenants, tenant);
    if ((add ? lazyctrl_tenants_add(tenants, tenant)
             : lazyctrl_tenants_remove(tenants, tenant))
        && e->listener && e->listener->tenant_changed) {
        e->listener->tenant_changed(e->roster, tenant, add, e->aux);
    }
}

static void
mark_stale(struct lazyctrl_roster *roster)
{
    struct lazyctrl_roster_host *host;

    HMAP_FOR_EACH (host, node, &roster->hosts) {
        host->stale = true;
    }
    lazyctrl_tenants_assign(&roster->stale_tenants, &roster->tenants);
}

static void
sweep_stale(const struct edit *e)
{
    struct lazyctrl_tenants *stale = &e->roster->stale_tenants;
    struct lazyctrl_roster_host *host;

    HMAP_FOR_EACH_SAFE (host, node, &e->roster->hosts) {
        if (host->stale) {
            remove_host(e, host);
        }
    }
    while (stale->n) {
        change_tenant(e, stale->ids[stale->n - 1], false);
    }
    lazyctrl_tenants_destroy(stale);
}

/* Frees 'roster''s contents, telling 'listener', if nonnull, that each is
 * gone. */
void
lazyctrl_roster_destroy(struct lazyctrl_roster *roster,
                        const struct lazyctrl_roster_listener *listener,
                        void *aux)
{
    struct edit e = { roster, listener, aux, false };

    mark_stale(roster);
    sweep_stale(&e);
    hmap_destroy(&roster->hosts);
    lazyctrl_tenants_destroy(&roster->tenants);
}

/* A roster may briefly hold both what a switch had and what it has, while a
 * snapshot arrives, and one more message on top. */
static bool
is_too_big(const struct lazyctrl_roster *roster,
           const struct lazyctrl_msg *msg)
{
    return (hmap_count(&roster->hosts) + msg->n_claims
            > 2 * LAZYCTRL_MAX_HOSTS + LAZYCTRL_MSG_MAX_HOSTS
            || roster->tenants.n + msg->n_tenants_added
               > 2 * (LAZYCTRL_MAX_TENANTS + 1) + LAZYCTRL_MSG_MAX_ITEMS);
}

/* Returns the time, on our clock, at which the ages in 'advert' were true.
 *
 * Taking that to be 'now' would make a claim that sat in a queue seem newer
 * than one that was made after it.  The quickest message so far shows how the
 * two clocks stand, and any other took that much longer.  They may drift apart
 * by 0.01%, and a snapshot starts afresh, since the host may have rebooted. */
long long int
lazyctrl_roster_sent_at(const struct lazyctrl_roster *roster,
                        const struct lazyctrl_msg *advert, long long int now)
{
    if (!advert->clock || !roster->offset_time
        || advert->flags & LAZYCTRL_F_FIRST) {
        return now;
    }
    return MIN(now, ((long long int) advert->clock + roster->offset
                     + (now - roster->offset_time) / 10000));
}

/* Applies 'msg' to 'roster', whole or not at all.  Whatever a snapshot keeps
 * stays in the roster throughout, so that forwarding does not notice it. */
enum lazyctrl_roster_result
lazyctrl_roster_apply(struct lazyctrl_roster *roster,
                      const struct lazyctrl_msg *msg, long long int now,
                      const struct lazyctrl_roster_listener *listener,
                      void *aux)
{
    bool snapshot = msg->flags & LAZYCTRL_F_SNAPSHOT;
    bool first = snapshot && msg->flags & LAZYCTRL_F_FIRST;
    struct edit e = { roster, listener, aux, !snapshot };

    if (!first
        && !(snapshot
             ? roster->loading && msg->sequence == roster->sequence
             : roster->synced && msg->sequence == roster->sequence + 1)) {
        bool was_following = roster->synced || roster->loading;

        roster->synced = roster->loading = false;
        return was_following ? LAZYCTRL_ROSTER_GAP : LAZYCTRL_ROSTER_WAITING;
    }

    if (is_too_big(roster, msg)) {
        if (!first) {
            roster->synced = roster->loading = false;
            return LAZYCTRL_ROSTER_TOO_BIG;
        }

        /* A roster that a bad stream filled must not refuse every good one. */
        mark_stale(roster);
        sweep_stale(&e);
    }

    long long int sent_at = lazyctrl_roster_sent_at(roster, msg, now);
    if (sent_at == now) {
        roster->offset = now - (long long int) msg->clock;
        roster->offset_time = msg->clock ? now : 0;
    }

    if (first) {
        mark_stale(roster);
    }
    roster->sequence = msg->sequence;
    roster->loading = snapshot && !(msg->flags & LAZYCTRL_F_LAST);
    roster->synced = !roster->loading;

    for (size_t i = 0; i < msg->n_tenants_removed; i++) {
        change_tenant(&e, msg->tenants_removed[i], false);
    }
    for (size_t i = 0; i < msg->n_tenants_added; i++) {
        change_tenant(&e, msg->tenants_added[i], true);
    }
    for (size_t i = 0; i < msg->n_keys; i++) {
        struct lazyctrl_roster_host *host;

        host = lazyctrl_roster_find(roster, &msg->keys[i]);
        if (host) {
            remove_host(&e, host);
        }
    }
    for (size_t i = 0; i < msg->n_claims; i++) {
        claim_host(&e, &msg->claims[i],
                   lazyctrl_roster_stamp(msg, &msg->claims[i]), sent_at);
    }

    if (snapshot && roster->synced) {
        sweep_stale(&e);
    }
    return LAZYCTRL_ROSTER_APPLIED;
}

/* Returns the age that gives 'host' its stamp again, when it is 'now' here and
 * 'clock' at its switch. */
static uint64_t
age_of(const struct lazyctrl_roster_host *host, long long int now,
       uint64_t clock)
{
    long long int age = now - host->since;

    if (host->stamp) {
        age += (int32_t) (uint32_t) (clock - age - host->stamp);
    }
    return MAX(age, 0);
}

/* Passes to 'emit' the ADVERTs that make any roster a copy of 'roster'. */
void
lazyctrl_roster_snapshot(const struct lazyctrl_roster *roster,
                         long long int now, lazyctrl_emit_func *emit,
                         void *aux)
{
    const struct hmap_node *node = hmap_first(&roster->hosts);
    size_t max = MIN(hmap_count(&roster->hosts), LAZYCTRL_MSG_MAX_HOSTS);
    struct lazyctrl_msg msg = {
        .type = LAZYCTRL_ADVERT,
        .flags = LAZYCTRL_F_SNAPSHOT | LAZYCTRL_F_FIRST,
        .address = roster->address,
        .sequence = roster->sequence,
        .clock = (now - roster->offset) & ((UINT64_C(1) << 48) - 1),
        .claims = xmalloc(max * sizeof *msg.claims),
    };
    size_t n_sent = 0;

    do {
        for (msg.n_claims = 0; node && msg.n_claims < max;
             node = hmap_next(&roster->hosts, node)) {
            struct lazyctrl_claim *claim = &msg.claims[msg.n_claims++];
            const struct lazyctrl_roster_host *host
                = CONTAINER_OF(node, struct lazyctrl_roster_host, node);

            claim->key = host->key;
            claim->age = age_of(host, now, msg.clock);
            claim->n_ips = host->n_ips;
            nullable_memcpy(claim->ips, host->ips,
                            host->n_ips * sizeof *host->ips);
        }

        msg.n_tenants_added = MIN(roster->tenants.n - n_sent,
                                  LAZYCTRL_MSG_MAX_ITEMS);
        msg.tenants_added = (msg.n_tenants_added
                             ? &roster->tenants.ids[n_sent] : NULL);
        n_sent += msg.n_tenants_added;

        if (!node && n_sent == roster->tenants.n) {
            msg.flags |= LAZYCTRL_F_LAST;
        }
        emit(&msg, aux);
        msg.flags &= ~LAZYCTRL_F_FIRST;
    } while (!(msg.flags & LAZYCTRL_F_LAST));
    free(msg.claims);
}
