/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "traffic.h"

#include <math.h>

#include "core.h"
#include "util.h"

/* Weights are scaled down before they can lose precision or overflow. */
#define MAX_HALF_LIVES 24

void
traffic_init(struct traffic *traffic)
{
    hmap_init(&traffic->pairs);
    ovs_list_init(&traffic->lru);
}

void
traffic_destroy(struct traffic *traffic)
{
    struct traffic_pair *pair;

    HMAP_FOR_EACH_POP (pair, node, &traffic->pairs) {
        free(pair);
    }
    hmap_destroy(&traffic->pairs);
}

static void
add_to_sums(struct core *core, const struct traffic_pair *pair, double weight)
{
    const struct edge *from = switches_find_id(&core->switches, pair->from);
    const struct edge *to = switches_find_id(&core->switches, pair->to);

    if (from && to) {
        core->traffic.total += weight;
        core->traffic.crossing += from->group != to->group ? weight : 0;
    }
}

/* Returns how many flows, of this moment, 'weight' is worth. */
double
traffic_flows(const struct core *core, double weight, long long int now)
{
    return weight * exp2((double) (core->traffic.origin - now)
                         / core->settings.half_life_ms);
}

/* Returns the new flows a second that 'weight' stands for. */
double
traffic_intensity(const struct core *core, double weight, long long int now)
{
    return (traffic_flows(core, MAX(weight, 0), now)
            * M_LN2 * 1000 / core->settings.half_life_ms);
}

/* Makes the weights those of 'now', and adds them up afresh. */
static void
rebase(struct core *core, long long int now)
{
    struct traffic *traffic = &core->traffic;
    double factor = traffic_flows(core, 1, now);
    struct traffic_pair *pair;

    traffic->origin = now;
    traffic->total = traffic->crossing = 0;
    traffic->version = core->groups.version;
    LIST_FOR_EACH (pair, lru_node, &traffic->lru) {
        pair->weight *= factor;
        add_to_sums(core, pair, pair->weight);
    }
}

static bool
is_outdated(const struct core *core, long long int now)
{
    return (now - core->traffic.origin
            > MAX_HALF_LIVES * core->settings.half_life_ms);
}

/* Stores the intensity of all traffic, and of that between groups. */
void
traffic_get_sums(struct core *core, long long int now, double *total,
                 double *crossing)
{
    if (core->traffic.version != core->groups.version
        || is_outdated(core, now)) {
        rebase(core, now);
    }
    *total = traffic_intensity(core, core->traffic.total, now);
    *crossing = traffic_intensity(core, core->traffic.crossing, now);
}

/* Returns the pair, new if need be, and not in the 'lru' list. */
static struct traffic_pair *
take_pair(struct core *core, uint32_t from, uint32_t to)
{
    struct traffic *traffic = &core->traffic;
    uint32_t hash = hash_2words(from, to);
    struct traffic_pair *pair;

    HMAP_FOR_EACH_WITH_HASH (pair, node, hash, &traffic->pairs) {
        if (pair->from == from && pair->to == to) {
            ovs_list_remove(&pair->lru_node);
            return pair;
        }
    }

    if (hmap_count(&traffic->pairs) < LAZYCTRL_MAX_TRAFFIC_PAIRS) {
        pair = xmalloc(sizeof *pair);
    } else {
        pair = CONTAINER_OF(ovs_list_pop_front(&traffic->lru),
                            struct traffic_pair, lru_node);
        hmap_remove(&traffic->pairs, &pair->node);
        add_to_sums(core, pair, -pair->weight);
    }
    *pair = (struct traffic_pair) { .from = from, .to = to };
    hmap_insert(&traffic->pairs, &pair->node, hash);
    return pair;
}

/* Adds the counters in 'msg', a TRAFFIC from 'designated'.  Those of a switch
 * in another group have crossed a GROUP, and are ignored. */
void
traffic_report(struct core *core, const struct edge *designated,
               const struct lazyctrl_msg *msg, long long int now)
{
    if (is_outdated(core, now)) {
        rebase(core, now);
    }

    double unit = 1 / traffic_flows(core, 1, now);
    for (size_t i = 0; i < msg->n_counters; i++) {
        const struct lazyctrl_counter *c = &msg->counters[i];
        const struct edge *to = switches_find(&core->switches, &c->remote);
        const struct edge *from = switches_find(
            &core->switches,
            ipv6_addr_is_set(&c->origin) ? &c->origin : &msg->address);

        if (from && from->group->designated == designated
            && to && to != from) {
            struct traffic_pair *pair = take_pair(core, from->id, to->id);
            double weight = unit * MIN(c->flows, UINT32_MAX);

            pair->packets += MIN(c->packets, INT64_MAX - pair->packets);
            pair->bytes += MIN(c->bytes, INT64_MAX - pair->bytes);
            pair->flows += MIN(c->flows, INT64_MAX - pair->flows);
            pair->weight += weight;
            add_to_sums(core, pair, weight);
            ovs_list_push_back(&core->traffic.lru, &pair->lru_node);
        }
    }
}

/* Asks every group to report now.  That takes LAZYCTRL_POLL_MS at most. */
void
traffic_poll(struct core *core)
{
    const struct group *group;

    HMAP_FOR_EACH (group, node, &core->groups.all) {
        core_send(core, group->designated, &(struct lazyctrl_msg) {
            .type = LAZYCTRL_TRAFFIC,
            .address = group->designated->identity.address,
        });
    }
}

/* Excluded hosts. */

void
traffic_send_excluded(struct core *core, const struct edge *edge)
{
    core_tell(core, edge, &(struct lazyctrl_msg) {
        .type = LAZYCTRL_EXCLUDE,
        .keys = core->traffic.excluded,
        .n_keys = core->traffic.n_excluded,
    });
}

static void
announce_excluded(struct core *core)
{
    const struct edge *edge;

    journal_touch(&core->journal, JOURNAL_FABRIC, &core->groups.entry);
    groups_publish(&core->groups, NULL);
    HMAP_FOR_EACH (edge, id_node, &core->switches.by_id) {
        traffic_send_excluded(core, edge);
    }
}

/* Returns false, having changed nothing, if there is no room for 'key'. */
bool
traffic_set_excluded(struct core *core, const struct lazyctrl_key *key,
                     bool excluded)
{
    struct lazyctrl_key *keys = core->traffic.excluded;
    size_t *n = &core->traffic.n_excluded;
    size_t i = 0;

    while (i < *n && lazyctrl_key_compare(&keys[i], key) < 0) {
        i++;
    }
    if (excluded == (i < *n && lazyctrl_key_equals(&keys[i], key))) {
        return true;
    } else if (!excluded) {
        memmove(&keys[i], &keys[i + 1], (--*n - i) * sizeof *keys);
    } else if (*n < LAZYCTRL_MAX_EXCLUDED) {
        memmove(&keys[i + 1], &keys[i], ((*n)++ - i) * sizeof *keys);
        keys[i] = *key;
    } else {
        return false;
    }

    announce_excluded(core);
    return true;
}

static int
compare_keys(const void *a, const void *b)
{
    return lazyctrl_key_compare(a, b);
}

/* Makes the 'n' hosts in 'keys', which this sorts, the excluded ones. */
void
traffic_adopt_excluded(struct core *core, struct lazyctrl_key *keys, size_t n)
{
    struct traffic *traffic = &core->traffic;
    bool same = n == traffic->n_excluded;

    if (n > LAZYCTRL_MAX_EXCLUDED) {
        return;
    } else if (n) {
        qsort(keys, n, sizeof *keys, compare_keys);
    }
    for (size_t i = 0; i < n; i++) {
        same = same && lazyctrl_key_equals(&keys[i], &traffic->excluded[i]);
        traffic->excluded[i] = keys[i];
    }
    traffic->n_excluded = n;
    if (!same) {
        announce_excluded(core);
    }
}
