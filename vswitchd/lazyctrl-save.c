/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* What a switch needs to go on forwarding when its process is replaced: the
 * group, every member's hosts, encap rules and peers.
 *
 * Records are messages of the control protocol, and each states the whole of
 * one entry, so a later one simply replaces an earlier:
 *
 *     REGISTER   Always first: whose state this is.
 *     GROUP      As the controller sent it...
 *     KEEPALIVE  ...and the roles since.
 *     ADVERT     One host of ADDRESS, as a CLAIM, or as a KEY if it is gone.
 *     LOCATION   One encap rule, or with no address its absence.
 *     PEER       One peer, or without UP its absence.
 *     PHASE      As SEQUENCE, the number of a flood that has been delivered.
 *
 * The rest is asked for again, as after any broken link. */

#include <config.h>

#include "lazyctrl-modules.h"
#include "util.h"

static bool
is_saving(const struct lazyctrl_switch *sw)
{
    return sw->ops->to_store && !sw->restoring;
}

static void
store(struct lazyctrl_switch *sw, const struct lazyctrl_msg *msg)
{
    sw->ops->to_store(msg, OFPP_NONE, sw->aux);
}

void
lazyctrl_save_roles(struct lazyctrl_switch *sw)
{
    if (is_saving(sw)) {
        store(sw, &(struct lazyctrl_msg) {
            .type = LAZYCTRL_KEEPALIVE,
            .roles = sw->roles,
        });
    }
}

void
lazyctrl_save_group(struct lazyctrl_switch *sw)
{
    if (is_saving(sw) && sw->n_ring) {
        struct lazyctrl_msg msg = {
            .type = LAZYCTRL_GROUP,
            .flags = sw->group_flags,
            .group = sw->group,
            .members = xmalloc(sw->n_ring * sizeof *msg.members),
            .n_members = sw->n_ring,
        };

        for (size_t i = 0; i < sw->n_ring; i++) {
            msg.members[i] = sw->ring[i]->info;
            msg.members[i].role = lazyctrl_roles_get(&sw->given, sw->ring[i]);
        }
        store(sw, &msg);
        free(msg.members);
        lazyctrl_save_roles(sw);
    }
}

/* Saves host 'key' of the switch at 'address', or if 'since' is null its
 * absence. */
static void
save_claim(struct lazyctrl_switch *sw, const struct in6_addr *address,
           struct lazyctrl_key key, const long long int *since,
           const struct in6_addr *ips, size_t n_ips, ofp_port_t port)
{
    struct lazyctrl_claim claim = {
        .key = key,
        .age = since ? MAX(sw->now - *since, 0) : 0,
        .n_ips = n_ips,
    };

    nullable_memcpy(claim.ips, ips, n_ips * sizeof *ips);
    sw->ops->to_store(&(struct lazyctrl_msg) {
        .type = LAZYCTRL_ADVERT,
        .address = *address,
        .clock = sw->now,
        .claims = &claim,
        .n_claims = since != NULL,
        .keys = &key,
        .n_keys = since == NULL,
    }, port, sw->aux);
}

/* Saves what 'roster', another member's, now says of host 'key'. */
void
lazyctrl_save_member_host(struct lazyctrl_switch *sw,
                          const struct lazyctrl_roster *roster,
                          const struct lazyctrl_key *key)
{
    if (is_saving(sw)) {
        const struct lazyctrl_roster_host *host = lazyctrl_roster_find(roster,
                                                                       key);

        save_claim(sw, &roster->address, *key, host ? &host->since : NULL,
                   host ? host->ips : NULL, host ? host->n_ips : 0, OFPP_NONE);
    }
}

/* Saves what the L-FIB now says of host 'key'. */
void
lazyctrl_save_host(struct lazyctrl_switch *sw, const struct lazyctrl_key *key)
{
    if (is_saving(sw)) {
        const struct in6_addr *self = &sw->self.info.address;
        const struct lazyctrl_host *host = lazyctrl_fib_find_host(sw->fib,
                                                                  key);

        if (host) {
            save_claim(sw, self, *key, &host->since, host->ips, host->n_ips,
                       host->port);
        } else {
            save_claim(sw, self, *key, NULL, NULL, 0, OFPP_NONE);
        }
    }
}

static void
save_rule(struct lazyctrl_switch *sw, const struct lazyctrl_key *key)
{
    const struct lazyctrl_rule *rule = lazyctrl_fib_find_rule(sw->fib, key);
    struct lazyctrl_location location = {
        .key = *key, .address = rule ? rule->remote : in6addr_any
    };

    store(sw, &(struct lazyctrl_msg) {
        .type = LAZYCTRL_LOCATION,
        .locations = &location,
        .n_locations = 1,
    });
}

static void
save_peer(struct lazyctrl_switch *sw, const struct in6_addr *address)
{
    store(sw, &(struct lazyctrl_msg) {
        .type = LAZYCTRL_PEER,
        .flags = lazyctrl_fib_find_peer(sw->fib, address) ? LAZYCTRL_F_UP : 0,
        .address = *address,
    });
}

void
lazyctrl_save_flood(struct lazyctrl_switch *sw, uint64_t id)
{
    if (is_saving(sw)) {
        store(sw, &(struct lazyctrl_msg) {
            .type = LAZYCTRL_PHASE,
            .sequence = id,
        });
    }
}

/* Saves the rules and peers in the FIB's log of changes. */
void
lazyctrl_save_changes(struct lazyctrl_switch *sw)
{
    for (size_t i = 0; is_saving(sw) && i < sw->fib->n_changes; i++) {
        const struct lazyctrl_fib_change *change = &sw->fib->changes[i];

        if (change->table == LAZYCTRL_CHANGE_RULE) {
            save_rule(sw, &change->key);
        } else if (change->table == LAZYCTRL_CHANGE_PEER) {
            save_peer(sw, &change->address);
        }
    }
}

void
lazyctrl_switch_save(struct lazyctrl_switch *sw)
{
    const struct lazyctrl_roster_host *claim;
    const struct lazyctrl_host *host;
    const struct lazyctrl_rule *rule;
    const struct lazyctrl_peer *peer;
    const struct recent_flood *flood;
    const struct member *member;

    store(sw, &(struct lazyctrl_msg) {
        .type = LAZYCTRL_REGISTER,
        .identity = sw->settings.identity,
    });
    lazyctrl_save_group(sw);
    HMAP_FOR_EACH (member, node, &sw->members) {
        HMAP_FOR_EACH (claim, node, &member->roster.hosts) {
            lazyctrl_save_member_host(sw, &member->roster, &claim->key);
        }
    }
    HMAP_FOR_EACH (host, node, &sw->fib->hosts) {
        lazyctrl_save_host(sw, &host->key);
    }
    HMAP_FOR_EACH (peer, node, &sw->fib->peers) {
        save_peer(sw, &peer->address);
    }
    HMAP_FOR_EACH (rule, node, &sw->fib->rules) {
        save_rule(sw, &rule->key);
    }
    LIST_FOR_EACH (flood, order_node, &sw->recent_flood_order) {
        lazyctrl_save_flood(sw, flood->id);
    }
}

/* Restoring. */

static const char *
restore_hosts(struct lazyctrl_switch *sw, const struct lazyctrl_msg *msg,
              ofp_port_t port)
{
    struct member *member = lazyctrl_find_member(sw, &msg->address);
    long long int then = MIN((long long int) msg->clock, sw->now);

    if (member == &sw->self) {
        for (size_t i = 0; i < msg->n_keys; i++) {
            lazyctrl_maint_restore(sw, &(struct lazyctrl_claim) {
                .key = msg->keys[i]
            }, OFPP_NONE, then);
        }
        for (size_t i = 0; i < msg->n_claims; i++) {
            lazyctrl_maint_restore(sw, &msg->claims[i], port,
                                   then - (long long int) msg->claims[i].age);
        }
    } else if (member) {
        struct lazyctrl_roster *roster = &member->roster;
        struct lazyctrl_msg delta = *msg;

        delta.flags = 0;
        delta.clock = 0;
        delta.sequence = roster->sequence + 1;
        roster->synced = true;

        bool fits = (lazyctrl_roster_apply(roster, &delta, then, NULL, NULL)
                     == LAZYCTRL_ROSTER_APPLIED);
        roster->synced = false;
        member->filter_stale = true;
        if (!fits) {
            return "more hosts than a switch may have";
        }
    }
    return NULL;
}

static bool
is_same_switch(const struct lazyctrl_identity *a,
               const struct lazyctrl_identity *b)
{
    return (ipv6_addr_equals(&a->address, &b->address)
            && !memcmp(&a->uuid, &b->uuid, sizeof a->uuid)
            && a->tunnel == b->tunnel && a->tunnel_port == b->tunnel_port);
}

const char *
lazyctrl_switch_restore(struct lazyctrl_switch *sw,
                        const struct lazyctrl_msg *msg, ofp_port_t port,
                        long long int now)
{
    sw->now = now;
    if (!sw->restoring) {
        sw->restoring = true;
        return (msg->type == LAZYCTRL_REGISTER
                && is_same_switch(&msg->identity, &sw->settings.identity)
                ? NULL : "it is of another bridge, address or tunnel");
    } else if (msg->type == LAZYCTRL_GROUP) {
        if (!lazyctrl_is_listed(msg, &sw->self)) {
            return "this switch is not among the members";
        }
        lazyctrl_set_group(sw, msg, false);
    } else if (msg->type == LAZYCTRL_KEEPALIVE) {
        if (lazyctrl_roles_supersede(sw, &msg->roles, &sw->roles)) {
            lazyctrl_set_roles(sw, &msg->roles, false);
        }
    } else if (msg->type == LAZYCTRL_ADVERT) {
        return restore_hosts(sw, msg, port);
    } else if (msg->type == LAZYCTRL_LOCATION) {
        for (size_t i = 0; i < msg->n_locations; i++) {
            lazyctrl_maint_locate(sw, &msg->locations[i]);
        }
    } else if (msg->type == LAZYCTRL_PEER) {
        lazyctrl_maint_set_peer(sw, &msg->address, msg->flags & LAZYCTRL_F_UP);
    } else if (msg->type == LAZYCTRL_PHASE) {
        lazyctrl_cascade_is_news(sw, msg->sequence);
    }
    return NULL;
}

void
lazyctrl_switch_restore_done(struct lazyctrl_switch *sw)
{
    /* Our first snapshot must not withdraw a host that we have. */
    lazyctrl_advert_flush(sw);
    lazyctrl_maint_fit_filters(sw);
    sw->role_damper = (struct lazyctrl_damper) { 0, 0 };
    sw->restoring = false;
}
