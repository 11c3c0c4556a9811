/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* FIB maintenance: learns and ages the L-FIB, builds the G-FIB from the
 * members' rosters, and keeps the peers and the encap rules true. */

#include <config.h>

#include "lazyctrl-modules.h"
#include "util.h"

/* The L-FIB. */

static void
host_changed(struct lazyctrl_switch *sw, const struct lazyctrl_key *key)
{
    lazyctrl_advert_host(sw, key);
    if (!lazyctrl_tenants_covers(&sw->port_tenants, key->tenant)) {
        sw->tenants_dirty = true;
    }
}

static void
remove_host(struct lazyctrl_switch *sw, struct lazyctrl_host *host)
{
    host_changed(sw, &host->key);
    lazyctrl_shares_adjust(&sw->host_shares, host->port, host->key.tenant, -1);
    lazyctrl_fib_remove_host(sw->fib, host);
}

static void
remove_rule(struct lazyctrl_switch *sw, const struct lazyctrl_key *key)
{
    struct lazyctrl_rule *rule = lazyctrl_fib_find_rule(sw->fib, key);

    if (rule) {
        lazyctrl_fib_remove_rule(sw->fib, rule);
    }
}

/* Notes that some other host than its local owner, if any, now has 'ip'. */
void
lazyctrl_maint_disown(struct lazyctrl_switch *sw, uint32_t tenant,
                      const struct in6_addr *ip)
{
    struct lazyctrl_host *owner = lazyctrl_fib_find_owner(sw->fib, tenant, ip);

    if (owner) {
        lazyctrl_fib_unbind(sw->fib, owner, ip);
        lazyctrl_advert_host(sw, &owner->key);
    }
}

/* Forgets a host of a port that has more than 'floor'.  Returns false if there
 * is no such port. */
static bool
displace_host(struct lazyctrl_switch *sw, size_t floor)
{
    const struct hmap *hosts = &sw->fib->hosts;
    struct hmap_node *node = hmap_random_node(hosts);

    for (size_t n = hmap_count(hosts); n > 0; n--) {
        struct lazyctrl_host *host = CONTAINER_OF(node, struct lazyctrl_host,
                                                  node);

        if (lazyctrl_shares_of_port(&sw->host_shares, host->port) > floor) {
            sw->counters.hosts_displaced++;
            remove_host(sw, host);
            return true;
        }
        node = hmap_next(hosts, node);
        node = node ? node : hmap_first(hosts);
    }
    return false;
}

/* Returns true if 'port' may have one more host of 'tenant'.  'moving' is true
 * if that is on another of our ports now. */
static bool
make_room(struct lazyctrl_switch *sw, ofp_port_t port, uint32_t tenant,
          bool moving)
{
    struct lazyctrl_quota quota = LAZYCTRL_HOST_QUOTA;

    if (sw->settings.port_hosts) {
        quota.port = sw->settings.port_hosts;
        quota.tenant = MAX(quota.tenant, quota.port);
    }
    quota.tenant += moving;
    quota.total += moving;
    return (lazyctrl_shares_allow(&sw->host_shares, &quota, port, tenant, 1)
            && (sw->host_shares.total < quota.total
                || displace_host(sw, quota.floor)));
}

/* Puts host 'key' on 'port'.  'host' is its entry, if it has one elsewhere.
 * Returns NULL if there is no room. */
static struct lazyctrl_host *
place_host(struct lazyctrl_switch *sw, struct lazyctrl_host *host,
           const struct lazyctrl_key *key, ofp_port_t port)
{
    if (!make_room(sw, port, key->tenant, host)) {
        if (host) {
            remove_host(sw, host);
        }
        sw->counters.hosts_refused++;
        return NULL;
    }

    if (host) {
        lazyctrl_shares_adjust(&sw->host_shares, host->port, key->tenant, -1);
    } else {
        sw->counters.hosts_learned += !sw->restoring;
    }
    host_changed(sw, key);
    lazyctrl_shares_adjust(&sw->host_shares, port, key->tenant, 1);
    host = lazyctrl_fib_set_host(sw->fib, key, port, sw->now);
    remove_rule(sw, key);
    lazyctrl_answer_host(sw, key, true);
    return host;
}

static void
bind_ip(struct lazyctrl_switch *sw, struct lazyctrl_host *host,
        const struct in6_addr *ip)
{
    if (host->n_ips < LAZYCTRL_MAX_HOST_IPS) {
        lazyctrl_fib_bind(sw->fib, host, ip);
        lazyctrl_advert_host(sw, &host->key);
    }
}

/* Returns true unless 'neigh' would change what the group and the controller
 * know of 'host', and its port or tenant has done that too often. */
static bool
may_update(struct lazyctrl_switch *sw, const struct lazyctrl_host *host,
           const struct lazyctrl_neigh *neigh)
{
    static const struct lazyctrl_quota quota = LAZYCTRL_UPDATE_QUOTA;

    return (!(neigh->announces || ipv6_addr_is_set(&neigh->wanted)
              || (ipv6_addr_is_set(&neigh->sender)
                  && !lazyctrl_roster_has_ip(host->ips, host->n_ips,
                                             &neigh->sender)))
            || lazyctrl_rates_allow(&sw->update_rates, &quota, host->port,
                                    host->key.tenant, sw->now));
}

/* Learns what 'frame', from a local port, says about its source. */
void
lazyctrl_maint_learn(struct lazyctrl_switch *sw,
                     const struct lazyctrl_frame *frame,
                     const struct lazyctrl_neigh *neigh)
{
    struct lazyctrl_key key = lazyctrl_frame_src(frame);
    struct lazyctrl_host *host = lazyctrl_fib_find_host(sw->fib, &key);

    if (frame->port == OFPP_NONE || !lazyctrl_mac_is_host(key.mac)) {
        return;
    } else if (!host || host->port != frame->port) {
        host = (lazyctrl_flaps_allow(sw, &key, host, neigh->announces)
                ? place_host(sw, host, &key, frame->port) : NULL);
        if (!host) {
            return;
        }
    } else if (!may_update(sw, host, neigh)) {
        sw->counters.updates_ignored++;
        return;
    }
    lazyctrl_touch(&host->used, sw->now);

    /* It may have been away without our hearing of it. */
    if (neigh->announces) {
        host->since = sw->now;
        lazyctrl_advert_host(sw, &key);
    }

    if (ipv6_addr_is_set(&neigh->sender)
        && host != lazyctrl_fib_find_owner(sw->fib, key.tenant,
                                           &neigh->sender)) {
        lazyctrl_maint_disown(sw, key.tenant, &neigh->sender);

        /* Addresses do not age, so the oldest makes way for one in use. */
        if (host->n_ips == LAZYCTRL_MAX_HOST_IPS) {
            struct in6_addr oldest = host->ips[0];

            lazyctrl_fib_unbind(sw->fib, host, &oldest);
        }
        bind_ip(sw, host, &neigh->sender);
    } else if (ipv6_addr_is_set(&neigh->wanted)) {
        struct lazyctrl_route_decision decision;

        /* A probe takes nothing from anyone.  If the address has an owner in
         * another group, its answer or a repeated request will show that. */
        lazyctrl_fib_route_ip(sw->fib, key.tenant, &neigh->wanted, &decision);
        if (decision.via == LAZYCTRL_VIA_NOTHING) {
            bind_ip(sw, host, &neigh->wanted);
        }
    }
}

/* Puts the host in 'claim' on 'port' as of 'since', or forgets it if 'port' is
 * OFPP_NONE. */
void
lazyctrl_maint_restore(struct lazyctrl_switch *sw,
                       const struct lazyctrl_claim *claim, ofp_port_t port,
                       long long int since)
{
    struct lazyctrl_host *host = lazyctrl_fib_find_host(sw->fib, &claim->key);

    if (host) {
        remove_host(sw, host);
    }
    host = port == OFPP_NONE ? NULL : place_host(sw, NULL, &claim->key, port);
    if (host) {
        host->since = since;
        for (size_t i = 0; i < claim->n_ips; i++) {
            lazyctrl_maint_disown(sw, claim->key.tenant, &claim->ips[i]);
            bind_ip(sw, host, &claim->ips[i]);
        }
    }
}

/* Notes that host 'key' arrived at another switch at time 'since'. */
void
lazyctrl_maint_evict(struct lazyctrl_switch *sw,
                     const struct lazyctrl_key *key, long long int since)
{
    struct lazyctrl_host *host = lazyctrl_fib_find_host(sw->fib, key);

    if (host && host->since <= since) {
        sw->counters.hosts_moved_away++;
        lazyctrl_flaps_note_eviction(sw, key);
        remove_host(sw, host);
    }
}

/* Forgets the hosts on 'port', or on every port if it is OFPP_NONE. */
void
lazyctrl_switch_flush_port(struct lazyctrl_switch *sw, ofp_port_t port)
{
    struct lazyctrl_host *host;

    if (port == OFPP_NONE || lazyctrl_shares_of_port(&sw->host_shares, port)) {
        HMAP_FOR_EACH_SAFE (host, node, &sw->fib->hosts) {
            if (port == OFPP_NONE || host->port == port) {
                remove_host(sw, host);
            }
        }
    }
}

void
lazyctrl_switch_flush_tenant(struct lazyctrl_switch *sw, uint32_t tenant)
{
    struct lazyctrl_host *host;

    HMAP_FOR_EACH_SAFE (host, node, &sw->fib->hosts) {
        if (host->key.tenant == tenant) {
            remove_host(sw, host);
        }
    }
}

/* The G-FIB. */

static void
insert_host(struct lazyctrl_switch *sw, const struct member *member,
            const struct lazyctrl_roster_host *host)
{
    struct lazyctrl_gfib *gfib = &sw->fib->gfib;

    lazyctrl_gfib_insert(gfib, member->column,
                         lazyctrl_fib_hash_mac(&host->key));
    for (size_t i = 0; i < host->n_ips; i++) {
        lazyctrl_gfib_insert(gfib, member->column,
                             lazyctrl_fib_hash_ip(host->key.tenant,
                                                  &host->ips[i]));
    }
}

/* Resizes the filters if need be, and rebuilds those that have lost a key. */
void
lazyctrl_maint_fit_filters(struct lazyctrl_switch *sw)
{
    struct member *member;
    size_t max_keys = 0;

    HMAP_FOR_EACH (member, node, &sw->members) {
        max_keys = MAX(max_keys, (hmap_count(&member->roster.hosts)
                                  + member->roster.n_ips));
    }

    bool resized = lazyctrl_gfib_fit(&sw->fib->gfib, max_keys,
                                     sw->settings.gfib_limit);
    HMAP_FOR_EACH (member, node, &sw->members) {
        if (resized || member->filter_stale) {
            const struct lazyctrl_roster_host *host;

            lazyctrl_gfib_clear(&sw->fib->gfib, member->column);
            HMAP_FOR_EACH (host, node, &member->roster.hosts) {
                insert_host(sw, member, host);
            }
            sw->counters.filter_rebuilds += member->filter_stale;
            member->filter_stale = false;
        }
    }
    sw->filters_dirty = false;
}

static void
on_claimed(struct lazyctrl_roster *roster,
           const struct lazyctrl_roster_host *host, void *sw_)
{
    struct lazyctrl_switch *sw = sw_;

    insert_host(sw, CONTAINER_OF(roster, struct member, roster), host);
    sw->filters_dirty = true;
    lazyctrl_save_member_host(sw, roster, &host->key);

    lazyctrl_maint_evict(sw, &host->key, host->since);
    remove_rule(sw, &host->key);
    lazyctrl_answer_host(sw, &host->key, true);
}

static void
on_ip_added(uint32_t tenant, const struct in6_addr *ip, void *sw)
{
    lazyctrl_maint_disown(sw, tenant, ip);
}

static void
on_ip_removed(struct lazyctrl_roster *roster, void *sw_)
{
    struct lazyctrl_switch *sw = sw_;

    CONTAINER_OF(roster, struct member, roster)->filter_stale = true;
    sw->filters_dirty = true;
}

static void
on_removed(struct lazyctrl_roster *roster,
           const struct lazyctrl_roster_host *host, void *sw_)
{
    struct lazyctrl_switch *sw = sw_;
    struct lazyctrl_rule *rule = lazyctrl_fib_find_rule(sw->fib, &host->key);

    on_ip_removed(roster, sw);
    lazyctrl_save_member_host(sw, roster, &host->key);
    lazyctrl_miss_note_removal(sw, &host->key);
    if (rule && ipv6_addr_equals(&rule->remote, &roster->address)) {
        lazyctrl_fib_remove_rule(sw->fib, rule);
    }
}

const struct lazyctrl_roster_listener lazyctrl_maint_listener = {
    .claimed = on_claimed,
    .removed = on_removed,
    .ip_added = on_ip_added,
    .ip_removed = on_ip_removed,
};

/* Returns another member that claims host 'key', or NULL. */
const struct member *
lazyctrl_maint_find_claimant(const struct lazyctrl_switch *sw,
                             const struct lazyctrl_key *key)
{
    const struct member *member;

    if (!lazyctrl_gfib_lookup(&sw->fib->gfib, lazyctrl_fib_hash_mac(key),
                              NULL)) {
        return NULL;
    }
    HMAP_FOR_EACH (member, node, &sw->members) {
        if (lazyctrl_roster_find(&member->roster, key)) {
            return member;
        }
    }
    return NULL;
}

/* Peers. */

static struct lazyctrl_peer *
add_peer(struct lazyctrl_switch *sw, const struct in6_addr *address)
{
    struct lazyctrl_peer *peer = lazyctrl_fib_add_peer(sw->fib, address,
                                                       sw->now);

    lazyctrl_touch(&peer->used, sw->now);
    lazyctrl_answer_switch(sw, address, true);
    return peer;
}

/* Like add_peer(), but returns NULL rather than exceed the limit, or make this
 * switch its own peer. */
static struct lazyctrl_peer *
try_add_peer(struct lazyctrl_switch *sw, const struct in6_addr *address)
{
    return (ipv6_addr_equals(address, &sw->self.info.address)
            || (hmap_count(&sw->fib->peers) >= LAZYCTRL_MAX_PEERS
                && !lazyctrl_fib_find_peer(sw->fib, address))
            ? NULL : add_peer(sw, address));
}

void
lazyctrl_maint_add_member(struct lazyctrl_switch *sw, struct member *member)
{
    member->column = lazyctrl_gfib_add_column(&sw->fib->gfib,
                                              &member->info.address);

    struct lazyctrl_peer *peer = add_peer(sw, &member->info.address);
    peer->n_refs++;
    peer->member_until = LLONG_MAX;
}

/* A former member stays a peer until it idles or the controller revokes it. */
void
lazyctrl_maint_remove_member(struct lazyctrl_switch *sw, struct member *member)
{
    struct lazyctrl_peer *peer = add_peer(sw, &member->info.address);

    lazyctrl_gfib_remove_column(&sw->fib->gfib, member->column);
    peer->n_refs--;
    peer->member_until = sw->now + LAZYCTRL_RETURN_MS;
    if (member->revoked) {
        lazyctrl_maint_set_peer(sw, &member->info.address, false);
    }
}

static void
remove_rules_to(struct lazyctrl_switch *sw, const struct in6_addr *remote)
{
    struct lazyctrl_rule *rule;

    HMAP_FOR_EACH_SAFE (rule, node, &sw->fib->rules) {
        if (!remote || ipv6_addr_equals(&rule->remote, remote)) {
            lazyctrl_fib_remove_rule(sw->fib, rule);
        }
    }
}

/* Takes the controller's word on whether 'address' is a switch. */
void
lazyctrl_maint_set_peer(struct lazyctrl_switch *sw,
                        const struct in6_addr *address, bool is_switch)
{
    struct member *member = lazyctrl_find_member(sw, address);

    /* The GROUP that goes with this may come before it or after. */
    if (member) {
        member->revoked = !is_switch;
    }
    if (is_switch && try_add_peer(sw, address)) {
        return;
    }

    struct lazyctrl_peer *peer = lazyctrl_fib_find_peer(sw->fib, address);
    if (peer) {
        remove_rules_to(sw, address);
        if (!peer->n_refs) {
            lazyctrl_fib_remove_peer(sw->fib, peer);
        }
    }
    lazyctrl_answer_switch(sw, address, false);
}

/* Encap rules. */

static struct lazyctrl_rule *
set_rule(struct lazyctrl_switch *sw, const struct lazyctrl_key *key,
         struct lazyctrl_peer *peer)
{
    struct hmap *rules = &sw->fib->rules;

    if (hmap_count(rules) >= LAZYCTRL_MAX_RULES
        && !lazyctrl_fib_find_rule(sw->fib, key)) {
        lazyctrl_fib_remove_rule(sw->fib, CONTAINER_OF(hmap_random_node(rules),
                                                       struct lazyctrl_rule,
                                                       node));
        sw->counters.rules_evicted++;
    }
    return lazyctrl_fib_set_rule(sw->fib, key, peer, sw->now);
}

/* Drops the rule for 'key'.  If that would leave its frames to a false
 * positive, puts in its place one that says to ask. */
static void
withdraw_rule(struct lazyctrl_switch *sw, const struct lazyctrl_key *key)
{
    if (lazyctrl_gfib_lookup(&sw->fib->gfib, lazyctrl_fib_hash_mac(key), NULL)
        && !lazyctrl_maint_find_claimant(sw, key)) {
        set_rule(sw, key, NULL);
    } else {
        remove_rule(sw, key);
    }
}

/* Takes the controller's word on where a host is. */
void
lazyctrl_maint_locate(struct lazyctrl_switch *sw,
                      const struct lazyctrl_location *location)
{
    const struct lazyctrl_key *key = &location->key;
    struct lazyctrl_rule *rule = lazyctrl_fib_find_rule(sw->fib, key);
    struct lazyctrl_peer *peer = (ipv6_addr_is_set(&location->address)
                                  ? try_add_peer(sw, &location->address)
                                  : NULL);

    if (lazyctrl_fib_find_host(sw->fib, key)) {
        return;
    } else if (!peer) {
        if (rule) {
            withdraw_rule(sw, key);
        }
    } else if (!rule || rule->moves <= location->moves) {
        rule = set_rule(sw, key, peer);
        rule->moves = location->moves;
        rule->unconfirmed = false;
    } else if (rule->peer != peer) {
        /* Either this is old, or the controller has lost its count. */
        struct lazyctrl_key doubtful = *key;

        rule->moves = 0;
        lazyctrl_ctrl_if_send(sw, &(struct lazyctrl_msg) {
            .type = LAZYCTRL_LOOKUP,
            .flags = LAZYCTRL_F_REFRESH,
            .keys = &doubtful,
            .n_keys = 1,
        });
    }
    lazyctrl_answer_host(sw, key, peer != NULL);
}

/* Sends 'key''s frames to 'claimant' alone, or if that is null stops sending
 * them where they go now. */
void
lazyctrl_maint_correct(struct lazyctrl_switch *sw,
                       const struct lazyctrl_key *key,
                       const struct member *claimant)
{
    if (claimant) {
        set_rule(sw, key, add_peer(sw, &claimant->info.address));
    } else {
        withdraw_rule(sw, key);
    }
}

/* Puts rules in place of the filter of 'member', which is leaving the group.
 * They start out overdue, so the next sweep keeps only those that were used.
 */
void
lazyctrl_maint_preload(struct lazyctrl_switch *sw, const struct member *member)
{
    long long int overdue = (sw->now - sw->settings.rule_idle_ms
                             - LAZYCTRL_SWEEP_MS);
    struct lazyctrl_peer *peer = add_peer(sw, &member->info.address);
    const struct lazyctrl_roster_host *host;

    HMAP_FOR_EACH (host, node, &member->roster.hosts) {
        if (hmap_count(&sw->fib->rules) < LAZYCTRL_MAX_RULES
            && lazyctrl_tenants_covers(&sw->self.roster.tenants,
                                       host->key.tenant)
            && !lazyctrl_fib_find_host(sw->fib, &host->key)
            && !lazyctrl_fib_find_rule(sw->fib, &host->key)) {
            lazyctrl_fib_set_rule(sw->fib, &host->key, peer, overdue);
            sw->counters.rules_preloaded++;
        }
    }
}

/* Ageing. */

void
lazyctrl_switch_flush_rules(struct lazyctrl_switch *sw)
{
    remove_rules_to(sw, NULL);
}

/* Forgets all that can be learned or asked for again. */
void
lazyctrl_switch_flush(struct lazyctrl_switch *sw)
{
    lazyctrl_switch_flush_port(sw, OFPP_NONE);
    lazyctrl_switch_flush_rules(sw);
}

/* Returns true if an entry that was last 'used' then has outlived 'life'.
 * Otherwise, lowers '*next' to when it will have. */
static bool
has_expired(const struct lazyctrl_switch *sw, const atomic_llong *used,
            long long int life, long long int *next)
{
    long long int left = life - lazyctrl_idle(used, sw->now);

    if (left >= 0) {
        *next = MIN(*next, sw->now + left + 1);
    }
    return left < 0;
}

/* Returns when to sweep again.  Each sweep visits every entry, so those that
 * expire close together wait for one another. */
static long long int
sweep(struct lazyctrl_switch *sw)
{
    bool keep_lone = !sw->settings.host_idle_ms;
    long long int host_idle = (keep_lone ? LAZYCTRL_HOST_IDLE_MS
                               : sw->settings.host_idle_ms);
    long long int rule_idle = sw->settings.rule_idle_ms;
    long long int shortest = MIN(host_idle, rule_idle);
    long long int next = sw->now + shortest;
    struct lazyctrl_host *host;
    struct lazyctrl_rule *rule;
    struct lazyctrl_peer *peer;

    /* A host that has a port to itself goes when the port does.  To forget it
     * any sooner would only turn its next frames into floods. */
    if (!keep_lone
        || hmap_count(&sw->fib->hosts) > hmap_count(&sw->host_shares.ports)) {
        HMAP_FOR_EACH_SAFE (host, node, &sw->fib->hosts) {
            if (!(keep_lone && lazyctrl_shares_of_port(&sw->host_shares,
                                                       host->port) == 1)
                && has_expired(sw, &host->used, host_idle, &next)) {
                sw->counters.hosts_expired++;
                remove_host(sw, host);
            }
        }
    }
    HMAP_FOR_EACH_SAFE (rule, node, &sw->fib->rules) {
        if (has_expired(sw, &rule->used, rule_idle, &next)) {
            lazyctrl_fib_remove_rule(sw->fib, rule);
        }
    }
    hmap_shrink(&sw->fib->rules);

    /* Peers are many and seldom idle, so most sweeps pass them by. */
    if (sw->now >= sw->last_peer_sweep + rule_idle
        && hmap_count(&sw->fib->peers) > hmap_count(&sw->members)) {
        sw->last_peer_sweep = sw->now;
        HMAP_FOR_EACH_SAFE (peer, node, &sw->fib->peers) {
            if (!peer->n_refs && ovs_list_is_empty(&peer->sent_node)
                && lazyctrl_idle(&peer->used, sw->now) > rule_idle) {
                lazyctrl_fib_remove_peer(sw->fib, peer);
            }
        }
    }
    return MAX(next, sw->now + MAX(shortest / 4, LAZYCTRL_SWEEP_MS));
}

long long int
lazyctrl_maint_run(struct lazyctrl_switch *sw)
{
    if (sw->filters_dirty) {
        lazyctrl_maint_fit_filters(sw);
    }

    /* While the controller is away, we cannot ask again for what we forget,
     * nor can other groups find a host that we have forgotten. */
    if ((sw->designated && !sw->registered) || lazyctrl_is_regrouping(sw)) {
        return LLONG_MAX;
    } else if (sw->now >= sw->next_sweep) {
        sw->next_sweep = sweep(sw);
    }
    return sw->next_sweep;
}
