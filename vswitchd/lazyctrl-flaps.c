/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* MAC addresses that two ports claim, here or on different switches.
 *
 * Each frame from either port looks like a move, which every table that knows
 * the host must follow.  So a port may take a host back from another only so
 * often.  Announcements have an allowance of their own, which keeps a real
 * migration prompt whatever the host's other frames have done. */

#include <config.h>

#include "lazyctrl-modules.h"
#include "util.h"

/* A host that has lately been taken from one of our ports. */
struct flap {
    struct hmap_node node;
    struct ovs_list lru_node;
    struct lazyctrl_key key;
    long long int paid_until[2]; /* For moves, and for announcements. */
    long long int expires;
    long long int damped_until; /* Nonzero while it counts as a duplicate. */
};

/* The longest that an allowance takes to fill up again. */
#define MEMORY_MS MAX(LAZYCTRL_FLAP_MOVES * LAZYCTRL_FLAP_MOVE_MS,      \
                      (LAZYCTRL_FLAP_ANNOUNCEMENTS                      \
                       * LAZYCTRL_FLAP_ANNOUNCEMENT_MS))

static struct flap *
find_flap(const struct lazyctrl_switch *sw, const struct lazyctrl_key *key)
{
    struct flap *flap;

    HMAP_FOR_EACH_WITH_HASH (flap, node, lazyctrl_key_hash(key), &sw->flaps) {
        if (lazyctrl_key_equals(&flap->key, key)) {
            return flap;
        }
    }
    return NULL;
}

static struct lazyctrl_msg
describe(const struct lazyctrl_switch *sw, struct flap *flap)
{
    return (struct lazyctrl_msg) {
        .type = LAZYCTRL_FAULT,
        .flags = flap->damped_until ? 0 : LAZYCTRL_F_UP,
        .address = sw->self.info.address,
        .keys = &flap->key,
        .n_keys = 1,
    };
}

static void
set_damped(struct lazyctrl_switch *sw, struct flap *flap, bool damped)
{
    bool changed = damped != (flap->damped_until != 0);

    flap->damped_until = damped ? sw->now + LAZYCTRL_DUPLICATE_MS : 0;
    if (changed && lazyctrl_has_failover(sw)) {
        struct lazyctrl_msg msg = describe(sw, flap);

        lazyctrl_ctrl_if_send(sw, &msg);
    }
}

static void
forget(struct lazyctrl_switch *sw, struct flap *flap)
{
    set_damped(sw, flap, false);
    hmap_remove(&sw->flaps, &flap->node);
    ovs_list_remove(&flap->lru_node);
    free(flap);
}

static struct flap *
oldest(const struct lazyctrl_switch *sw)
{
    return CONTAINER_OF(ovs_list_front(&sw->flap_lru), struct flap, lru_node);
}

static struct flap *
touch(struct lazyctrl_switch *sw, const struct lazyctrl_key *key)
{
    struct flap *flap = find_flap(sw, key);

    if (flap) {
        ovs_list_remove(&flap->lru_node);
    } else {
        if (hmap_count(&sw->flaps) >= LAZYCTRL_MAX_FLAPS) {
            forget(sw, oldest(sw));
        }
        flap = xzalloc(sizeof *flap);
        flap->key = *key;
        hmap_insert(&sw->flaps, &flap->node, lazyctrl_key_hash(key));
    }
    ovs_list_push_back(&sw->flap_lru, &flap->lru_node);
    flap->expires = sw->now + MEMORY_MS;
    return flap;
}

/* Notes that another switch has taken host 'key' from us. */
void
lazyctrl_flaps_note_eviction(struct lazyctrl_switch *sw,
                             const struct lazyctrl_key *key)
{
    touch(sw, key);
}

/* Returns true if host 'key' may be learned on a port that does not have it.
 * 'local' is true if another of our ports does. */
bool
lazyctrl_flaps_allow(struct lazyctrl_switch *sw,
                     const struct lazyctrl_key *key, bool local,
                     bool announced)
{
    if (!local && !find_flap(sw, key)) {
        return true;
    }

    struct flap *flap = touch(sw, key);
    int burst = announced ? LAZYCTRL_FLAP_ANNOUNCEMENTS : LAZYCTRL_FLAP_MOVES;
    int cost = (announced ? LAZYCTRL_FLAP_ANNOUNCEMENT_MS
                : LAZYCTRL_FLAP_MOVE_MS);

    if (!lazyctrl_burst_allow(&flap->paid_until[announced], burst, cost,
                              sw->now)) {
        sw->counters.moves_damped++;
        set_damped(sw, flap, true);
        return false;
    }
    return true;
}

void
lazyctrl_flaps_list(const struct lazyctrl_switch *sw, lazyctrl_emit_func *emit,
                    void *aux)
{
    struct flap *flap;

    HMAP_FOR_EACH (flap, node, &sw->flaps) {
        if (flap->damped_until) {
            struct lazyctrl_msg msg = describe(sw, flap);

            emit(&msg, aux);
        }
    }
}

long long int
lazyctrl_flaps_run(struct lazyctrl_switch *sw)
{
    struct flap *flap;

    if (hmap_is_empty(&sw->flaps)) {
        return LLONG_MAX;
    } else if (sw->now >= sw->next_flap_sweep) {
        sw->next_flap_sweep = sw->now + LAZYCTRL_SWEEP_MS;
        HMAP_FOR_EACH_SAFE (flap, node, &sw->flaps) {
            if (sw->now >= flap->expires) {
                forget(sw, flap);
            } else if (sw->now >= flap->damped_until) {
                set_damped(sw, flap, false);
            }
        }
    }
    return sw->next_flap_sweep;
}

void
lazyctrl_flaps_destroy(struct lazyctrl_switch *sw)
{
    struct flap *flap;

    HMAP_FOR_EACH_POP (flap, node, &sw->flaps) {
        free(flap);
    }
    hmap_destroy(&sw->flaps);
}
