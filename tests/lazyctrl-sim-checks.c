/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Compares every table with what follows from the L-FIBs, from scratch. */

#include <config.h>

#include "flow.h"
#include "lazyctrl-sim.h"
#include "vswitchd/lazyctrl-directory.h"

#define REQUIRE(CONDITION)                      \
    do {                                        \
        if (!(CONDITION)) {                     \
            return #CONDITION;                  \
        }                                       \
    } while (0)

/* Returns true if the switch at 'address' has host 'key'. */
static bool
is_at(const struct lazyctrl_key *key, const struct in6_addr *address)
{
    bool there = lazyctrl_fib_find_host(&nodes[node_at(address)].fib, key);

    if (!there) {
        TRACE(LAZYCTRL_KEY_FMT" is not at %d", LAZYCTRL_KEY_ARGS(key),
              (int) node_at(address) + 1);
    }
    return there;
}

static const char *
check_clib(size_t a)
{
    const struct edge *edge = edge_of(a);
    const struct lazyctrl_host *host;

    REQUIRE(edge && edge->session && edge->roster.synced);
    REQUIRE(wheel_diagnose(core, edge) == WHEEL_OK);
    REQUIRE(!edge->spoke.lost.n && !edge->faults.n);
    REQUIRE(edge->group->n_members <= core->groups.max_size);
    REQUIRE(edge->n_hosts == hmap_count(&nodes[a].fib.hosts));
    REQUIRE(edge->n_hosts == hmap_count(&edge->roster.hosts));
    HMAP_FOR_EACH (host, node, &nodes[a].fib.hosts) {
        const struct clib_host *entry = clib_find(&core->clib, &host->key);

        REQUIRE(entry && entry->edge == edge);
        REQUIRE(entry->claim->n_ips == host->n_ips);
        REQUIRE(hosts[ofp_to_u16(host->port) - 1].ports & 1u << a);
    }
    return NULL;
}

/* Adds the hosts of switch 'b' to 'column' of 'gfib'. */
static void
insert_hosts(struct lazyctrl_gfib *gfib, size_t column, size_t b)
{
    const struct lazyctrl_host *host;

    HMAP_FOR_EACH (host, node, &nodes[b].fib.hosts) {
        lazyctrl_gfib_insert(gfib, column, lazyctrl_fib_hash_mac(&host->key));
        for (size_t i = 0; i < host->n_ips; i++) {
            lazyctrl_gfib_insert(gfib, column,
                                 lazyctrl_fib_hash_ip(host->key.tenant,
                                                      &host->ips[i]));
        }
    }
}

static bool
has_exact_gfib(size_t a)
{
    const struct lazyctrl_gfib *gfib = &nodes[a].fib.gfib;
    size_t size = lazyctrl_gfib_bytes(gfib);
    struct lazyctrl_gfib fresh = *gfib;

    fresh.words = xzalloc(size);
    for (size_t b = 0; b < N_SWITCHES; b++) {
        struct lazyctrl_member_status member;

        if (b != a && net_find_member(a, b, &member)) {
            insert_hosts(&fresh, member.column, b);
        }
    }

    bool same = !size || !memcmp(fresh.words, gfib->words, size);
    free(fresh.words);
    return same;
}

static const char *
check_group(size_t a)
{
    const struct group *group = edge_of(a)->group;
    struct lazyctrl_switch_status status;

    lazyctrl_switch_get_status(nodes[a].sw, &status);
    REQUIRE(status.registered && !status.relay && !status.regrouping);
    REQUIRE(status.group.id == group->number);
    REQUIRE(status.n_members == group->n_members);
    for (size_t i = 0; i < status.n_members; i++) {
        struct lazyctrl_member_status member;

        lazyctrl_switch_get_member(nodes[a].sw, i, &member);

        size_t b = node_at(&member.info.address);
        REQUIRE(edge_of(b)->group == group);
        REQUIRE(edge_of(b)->role == member.info.role);
        REQUIRE(member.synced && !member.lost && !member.info.down);
        REQUIRE(member.linked || !member.wants_link);
        REQUIRE(member.n_hosts == hmap_count(&nodes[b].fib.hosts));
    }
    REQUIRE(has_exact_gfib(a));
    return NULL;
}

static const char *
check_answers(size_t a)
{
    struct lazyctrl_switch_status status;
    const struct lazyctrl_entry *entry;
    const struct lazyctrl_rule *rule;
    const struct lazyctrl_peer *peer;

    HMAP_FOR_EACH (rule, node, &nodes[a].fib.rules) {
        REQUIRE(!rule->peer || is_at(&rule->key, &rule->remote));
    }
    HMAP_FOR_EACH (peer, node, &nodes[a].fib.peers) {
        REQUIRE(!peer->detoured);
    }

    lazyctrl_switch_get_status(nodes[a].sw, &status);
    REQUIRE(hmap_count(&status.directory->entries) <= status.directory->limit);
    LIST_FOR_EACH (entry, lru_node, &status.directory->known) {
        REQUIRE(edge_of(a)->role != LAZYCTRL_ROLE_DESIGNATED
                || entry->subject.about != LAZYCTRL_ABOUT_HOST
                || is_at(&entry->subject.key, &entry->remote));
    }
    return NULL;
}

/* Returns the first condition that does not hold, or NULL. */
const char *
find_disorder(void)
{
    static const char *(*const checks[])(size_t) = {
        check_clib, check_group, check_answers
    };

    REQUIRE(!core->regroup.requested && core->regroup.state == REGROUP_IDLE);
    REQUIRE(!recovery_is_running(core));
    for (size_t i = 0; i < ARRAY_SIZE(checks); i++) {
        for (size_t a = 0; a < N_SWITCHES; a++) {
            const char *condition = checks[i](a);

            if (condition) {
                TRACE("at %d, %s does not hold", (int) a + 1, condition);
                return condition;
            }
        }
    }
    return NULL;
}
