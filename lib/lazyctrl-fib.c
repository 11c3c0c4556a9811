/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-fib.h"

#include "datapath/lazyctrl-hash.h"
#include "lazyctrl-addr.h"
#include "lazyctrl-msg.h"
#include "util.h"

struct binding {
    struct hmap_node node;
    struct in6_addr ip;
    struct lazyctrl_host *host;
};

void
lazyctrl_fib_init(struct lazyctrl_fib *fib)
{
    memset(fib, 0, sizeof *fib);
    hmap_init(&fib->hosts);
    hmap_init(&fib->bindings);
    hmap_init(&fib->rules);
    hmap_init(&fib->peers);
    ovs_list_init(&fib->sent);
    ovs_mutex_init(&fib->sent_mutex);
}

void
lazyctrl_fib_destroy(struct lazyctrl_fib *fib)
{
    struct lazyctrl_host *host;
    struct lazyctrl_rule *rule;
    struct lazyctrl_peer *peer;

    HMAP_FOR_EACH_SAFE (host, node, &fib->hosts) {
        lazyctrl_fib_remove_host(fib, host);
    }
    HMAP_FOR_EACH_POP (rule, node, &fib->rules) {
        free(rule);
    }
    HMAP_FOR_EACH_POP (peer, node, &fib->peers) {
        free(peer);
    }
    hmap_destroy(&fib->hosts);
    hmap_destroy(&fib->bindings);
    hmap_destroy(&fib->rules);
    hmap_destroy(&fib->peers);
    lazyctrl_gfib_destroy(&fib->gfib);
    ovs_mutex_destroy(&fib->sent_mutex);
    free(fib->excluded);
    free(fib->changes);
}

static void
log_change(struct lazyctrl_fib *fib, int table, const struct lazyctrl_key *key,
           const struct in6_addr *address)
{
    if (fib->n_changes >= fib->allocated_changes) {
        fib->changes = x2nrealloc(fib->changes, &fib->allocated_changes,
                                  sizeof *fib->changes);
    }
    fib->changes[fib->n_changes++] = (struct lazyctrl_fib_change) {
        .table = table,
        .key = key ? *key : (struct lazyctrl_key) { .tenant = 0 },
        .address = address ? *address : in6addr_any,
    };
}

/* Advances '*used' to 'when'.  A lost race leaves it a moment behind. */
void
lazyctrl_touch(atomic_llong *used, long long int when)
{
    if (lazyctrl_idle(used, when) > 0) {
        atomic_store_relaxed(used, when);
    }
}

long long int
lazyctrl_idle(const atomic_llong *used, long long int now)
{
    long long int when;

    atomic_read_relaxed(CONST_CAST(atomic_llong *, used), &when);
    return now - when;
}

struct lazyctrl_host *
lazyctrl_fib_find_host(const struct lazyctrl_fib *fib,
                       const struct lazyctrl_key *key)
{
    struct lazyctrl_host *host;

    HMAP_FOR_EACH_WITH_HASH (host, node, lazyctrl_key_hash(key), &fib->hosts) {
        if (lazyctrl_key_equals(&host->key, key)) {
            return host;
        }
    }
    return NULL;
}

/* Adds host 'key' on 'port', or moves it there. */
struct lazyctrl_host *
lazyctrl_fib_set_host(struct lazyctrl_fib *fib, const struct lazyctrl_key *key,
                      ofp_port_t port, long long int now)
{
    struct lazyctrl_host *host = lazyctrl_fib_find_host(fib, key);

    if (!host) {
        host = xzalloc(sizeof *host);
        host->key = *key;
        host->since = now;
        atomic_init(&host->used, now);
        hmap_insert(&fib->hosts, &host->node, lazyctrl_key_hash(key));
    }
    host->port = port;
    log_change(fib, LAZYCTRL_CHANGE_HOST, key, NULL);
    return host;
}

void
lazyctrl_fib_remove_host(struct lazyctrl_fib *fib, struct lazyctrl_host *host)
{
    while (host->n_ips) {
        struct in6_addr ip = host->ips[0];

        lazyctrl_fib_unbind(fib, host, &ip);
    }
    log_change(fib, LAZYCTRL_CHANGE_HOST, &host->key, NULL);
    hmap_remove(&fib->hosts, &host->node);
    free(host->ips);
    free(host);
}

static struct binding *
find_binding(const struct lazyctrl_fib *fib, uint32_t tenant,
             const struct in6_addr *ip)
{
    struct binding *b;

    HMAP_FOR_EACH_WITH_HASH (b, node, lazyctrl_addr_hash(ip, tenant),
                             &fib->bindings) {
        if (b->host->key.tenant == tenant && ipv6_addr_equals(&b->ip, ip)) {
            return b;
        }
    }
    return NULL;
}

/* Returns the local host that was last seen to use 'ip', if any. */
struct lazyctrl_host *
lazyctrl_fib_find_owner(const struct lazyctrl_fib *fib, uint32_t tenant,
                        const struct in6_addr *ip)
{
    struct binding *b = find_binding(fib, tenant, ip);

    return b ? b->host : NULL;
}

/* Gives 'host' the address 'ip', which must have no owner in its tenant. */
void
lazyctrl_fib_bind(struct lazyctrl_fib *fib, struct lazyctrl_host *host,
                  const struct in6_addr *ip)
{
    struct binding *b = xmalloc(sizeof *b);

    b->ip = *ip;
    b->host = host;
    hmap_insert(&fib->bindings, &b->node,
                lazyctrl_addr_hash(ip, host->key.tenant));

    host->ips = xrealloc(host->ips, (host->n_ips + 1) * sizeof *host->ips);
    host->ips[host->n_ips++] = *ip;
    log_change(fib, LAZYCTRL_CHANGE_BINDING, &host->key, ip);
}

/* Takes 'ip' away from 'host', which must own it. */
void
lazyctrl_fib_unbind(struct lazyctrl_fib *fib, struct lazyctrl_host *host,
                    const struct in6_addr *ip)
{
    struct binding *b = find_binding(fib, host->key.tenant, ip);
    size_t i = 0;

    while (!ipv6_addr_equals(&host->ips[i], ip)) {
        i++;
    }
    memmove(&host->ips[i], &host->ips[i + 1],
            (--host->n_ips - i) * sizeof *host->ips);

    log_change(fib, LAZYCTRL_CHANGE_BINDING, &host->key, &b->ip);
    hmap_remove(&fib->bindings, &b->node);
    free(b);
}

struct lazyctrl_rule *
lazyctrl_fib_find_rule(const struct lazyctrl_fib *fib,
                       const struct lazyctrl_key *key)
{
    struct lazyctrl_rule *rule;

    HMAP_FOR_EACH_WITH_HASH (rule, node, lazyctrl_key_hash(key), &fib->rules) {
        if (lazyctrl_key_equals(&rule->key, key)) {
            return rule;
        }
    }
    return NULL;
}

static void
unref_peer(const struct lazyctrl_rule *rule)
{
    if (rule->peer) {
        rule->peer->n_refs--;
    }
}

/* Adds or changes the rule for 'key' to send to 'peer', or to ask if 'peer' is
 * null. */
struct lazyctrl_rule *
lazyctrl_fib_set_rule(struct lazyctrl_fib *fib, const struct lazyctrl_key *key,
                      struct lazyctrl_peer *peer, long long int now)
{
    const struct in6_addr *remote = peer ? &peer->address : &in6addr_any;
    struct lazyctrl_rule *rule = lazyctrl_fib_find_rule(fib, key);

    if (!rule) {
        rule = xzalloc(sizeof *rule);
        rule->key = *key;
        atomic_init(&rule->used, now);
        hmap_insert(&fib->rules, &rule->node, lazyctrl_key_hash(key));
    } else if (ipv6_addr_equals(&rule->remote, remote)) {
        return rule;
    }

    unref_peer(rule);
    rule->remote = *remote;
    rule->peer = peer;
    rule->moves = 0;
    if (peer) {
        peer->n_refs++;
    }
    log_change(fib, LAZYCTRL_CHANGE_RULE, key, NULL);
    return rule;
}

void
lazyctrl_fib_remove_rule(struct lazyctrl_fib *fib, struct lazyctrl_rule *rule)
{
    unref_peer(rule);
    log_change(fib, LAZYCTRL_CHANGE_RULE, &rule->key, NULL);
    hmap_remove(&fib->rules, &rule->node);
    free(rule);
}

struct lazyctrl_peer *
lazyctrl_fib_find_peer(const struct lazyctrl_fib *fib,
                       const struct in6_addr *address)
{
    struct lazyctrl_peer *peer;

    HMAP_FOR_EACH_WITH_HASH (peer, node, lazyctrl_addr_hash(address, 0),
                             &fib->peers) {
        if (ipv6_addr_equals(&peer->address, address)) {
            return peer;
        }
    }
    return NULL;
}

/* Returns the peer at 'address', adding it if need be. */
struct lazyctrl_peer *
lazyctrl_fib_add_peer(struct lazyctrl_fib *fib, const struct in6_addr *address,
                      long long int now)
{
    struct lazyctrl_peer *peer = lazyctrl_fib_find_peer(fib, address);

    if (!peer) {
        peer = xzalloc(sizeof *peer);
        peer->address = *address;
        atomic_init(&peer->used, now);
        ovs_list_init(&peer->sent_node);
        hmap_insert(&fib->peers, &peer->node, lazyctrl_addr_hash(address, 0));
        log_change(fib, LAZYCTRL_CHANGE_PEER, NULL, address);
    }
    return peer;
}

void
lazyctrl_fib_remove_peer(struct lazyctrl_fib *fib, struct lazyctrl_peer *peer)
{
    ovs_assert(!peer->n_refs);
    log_change(fib, LAZYCTRL_CHANGE_PEER, NULL, &peer->address);
    hmap_remove(&fib->peers, &peer->node);
    ovs_list_remove(&peer->sent_node);
    free(peer);
}

void
lazyctrl_fib_set_detoured(struct lazyctrl_fib *fib, struct lazyctrl_peer *peer,
                          bool detoured)
{
    if (peer->detoured != detoured) {
        peer->detoured = detoured;
        log_change(fib, LAZYCTRL_CHANGE_PEER, NULL, &peer->address);
    }
}

void
lazyctrl_fib_count_sent(struct lazyctrl_fib *fib, struct lazyctrl_peer *peer,
                        uint64_t packets, uint64_t bytes, uint64_t flows)
{
    if (packets) {
        atomic_count_inc(&peer->n_sends);
    }
    ovs_mutex_lock(&fib->sent_mutex);
    peer->packets += packets;
    peer->bytes += bytes;
    peer->flows += flows;
    if (packets && ovs_list_is_empty(&peer->sent_node)) {
        ovs_list_push_back(&fib->sent, &peer->sent_node);
    }
    ovs_mutex_unlock(&fib->sent_mutex);
}

/* Moves the counts of one peer to 'counter'.  Returns false if none has any.
 */
bool
lazyctrl_fib_take_sent(struct lazyctrl_fib *fib,
                       struct lazyctrl_counter *counter)
{
    if (ovs_list_is_empty(&fib->sent)) {
        return false;
    }

    struct lazyctrl_peer *peer = CONTAINER_OF(ovs_list_pop_front(&fib->sent),
                                              struct lazyctrl_peer, sent_node);
    *counter = (struct lazyctrl_counter) {
        .remote = peer->address,
        .packets = peer->packets,
        .bytes = peer->bytes,
        .flows = peer->flows,
    };
    peer->packets = peer->bytes = peer->flows = 0;
    ovs_list_init(&peer->sent_node);
    return true;
}

static int
compare_keys(const void *a, const void *b)
{
    return lazyctrl_key_compare(a, b);
}

/* Makes the 'n' 'keys' the hosts whose flows are not counted. */
void
lazyctrl_fib_set_excluded(struct lazyctrl_fib *fib,
                          const struct lazyctrl_key *keys, size_t n)
{
    for (size_t i = 0; i < fib->n_excluded; i++) {
        log_change(fib, LAZYCTRL_CHANGE_EXCLUSION, &fib->excluded[i], NULL);
    }
    fib->excluded = xrealloc(fib->excluded, n * sizeof *keys);
    fib->n_excluded = n;
    for (size_t i = 0; i < n; i++) {
        fib->excluded[i] = keys[i];
        log_change(fib, LAZYCTRL_CHANGE_EXCLUSION, &keys[i], NULL);
    }
    qsort(fib->excluded, n, sizeof *keys, compare_keys);
}

bool
lazyctrl_fib_is_excluded(const struct lazyctrl_fib *fib,
                         const struct lazyctrl_key *key)
{
    return fib->n_excluded && bsearch(key, fib->excluded, fib->n_excluded,
                                      sizeof *key, compare_keys);
}

/* Returns the memory that the tables take, without the allocator's share. */
size_t
lazyctrl_fib_bytes(const struct lazyctrl_fib *fib)
{
    return (hmap_count(&fib->hosts) * sizeof(struct lazyctrl_host)
            + hmap_count(&fib->bindings) * (sizeof(struct binding)
                                            + sizeof(struct in6_addr))
            + hmap_count(&fib->rules) * sizeof(struct lazyctrl_rule)
            + hmap_count(&fib->peers) * sizeof(struct lazyctrl_peer)
            + fib->n_excluded * sizeof *fib->excluded
            + lazyctrl_gfib_bytes(&fib->gfib));
}

uint64_t
lazyctrl_fib_hash_mac(const struct lazyctrl_key *key)
{
    return lazyctrl_hash_mac(key->tenant, key->mac.ea);
}

uint64_t
lazyctrl_fib_hash_ip(uint32_t tenant, const struct in6_addr *ip)
{
    return lazyctrl_hash_ip(tenant, ip->s6_addr);
}

static void
route(const struct lazyctrl_fib *fib, const struct lazyctrl_host *host,
      const struct lazyctrl_rule *rule, uint64_t hash,
      struct lazyctrl_route_decision *decision)
{
    decision->via = LAZYCTRL_VIA_NOTHING;
    decision->port = OFPP_NONE;
    decision->remotes.n = 0;

    if (host) {
        decision->via = LAZYCTRL_VIA_LFIB;
        decision->port = host->port;
    } else if (!rule) {
        if (lazyctrl_gfib_lookup(&fib->gfib, hash, &decision->remotes)) {
            decision->via = LAZYCTRL_VIA_GFIB;
        }
    } else if (ipv6_addr_is_set(&rule->remote)) {
        decision->via = LAZYCTRL_VIA_RULE;
        decision->remotes.members[decision->remotes.n++] = rule->remote;
    }
}

/* Decides where a unicast frame for 'key' goes. */
void
lazyctrl_fib_route(const struct lazyctrl_fib *fib,
                   const struct lazyctrl_key *key,
                   struct lazyctrl_route_decision *decision)
{
    route(fib, lazyctrl_fib_find_host(fib, key),
          lazyctrl_fib_find_rule(fib, key), lazyctrl_fib_hash_mac(key),
          decision);
}

/* Decides where an ARP request or a neighbour solicitation for 'ip' goes. */
void
lazyctrl_fib_route_ip(const struct lazyctrl_fib *fib, uint32_t tenant,
                      const struct in6_addr *ip,
                      struct lazyctrl_route_decision *decision)
{
    route(fib, lazyctrl_fib_find_owner(fib, tenant, ip), NULL,
          lazyctrl_fib_hash_ip(tenant, ip), decision);
}
