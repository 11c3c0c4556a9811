/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "traffic.h"

#include "core.h"
#include "util.h"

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

/* Returns the pair, new if need be, and not in the 'lru' list. */
static struct traffic_pair *
take_pair(struct traffic *traffic, uint32_t from, uint32_t to)
{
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
    }
    *pair = (struct traffic_pair) { .from = from, .to = to };
    hmap_insert(&traffic->pairs, &pair->node, hash);
    return pair;
}

/* Adds the counters in 'msg', a TRAFFIC about 'from'. */
void
traffic_report(struct core *core, const struct edge *from,
               const struct lazyctrl_msg *msg)
{
    for (size_t i = 0; i < msg->n_counters; i++) {
        const struct lazyctrl_counter *c = &msg->counters[i];
        const struct edge *to = switches_find(&core->switches, &c->remote);

        if (to && to != from) {
            struct traffic_pair *pair = take_pair(&core->traffic, from->id,
                                                  to->id);

            pair->packets += MIN(c->packets, INT64_MAX - pair->packets);
            pair->bytes += MIN(c->bytes, INT64_MAX - pair->bytes);
            ovs_list_push_back(&core->traffic.lru, &pair->lru_node);
        }
    }
}
