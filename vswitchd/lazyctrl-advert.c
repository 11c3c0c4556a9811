/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* State advertisement: hosts and tenants, over peer links.
 *
 * A member sends the changes to its roster to the designated switch, which
 * relays them to the other members and reports them to the controller.  Who
 * may have missed some asks for a snapshot, until one comes. */

#include <config.h>

#include "lazyctrl-modules.h"
#include "util.h"

struct dirty_host {
    struct hmap_node node;
    struct lazyctrl_key key;
};

/* Notes that the L-FIB entry for 'key' has come, gone or changed. */
void
lazyctrl_advert_host(struct lazyctrl_switch *sw,
                     const struct lazyctrl_key *key)
{
    uint32_t hash = lazyctrl_key_hash(key);
    struct dirty_host *dirty;

    HMAP_FOR_EACH_WITH_HASH (dirty, node, hash, &sw->dirty_hosts) {
        if (lazyctrl_key_equals(&dirty->key, key)) {
            return;
        }
    }
    dirty = xmalloc(sizeof *dirty);
    dirty->key = *key;
    hmap_insert(&sw->dirty_hosts, &dirty->node, hash);
}

/* Tells 'sw' which tenants its ports carry, whether or not hosts have spoken.
 */
void
lazyctrl_switch_set_tenants(struct lazyctrl_switch *sw,
                            const struct lazyctrl_tenants *tenants)
{
    lazyctrl_tenants_assign(&sw->port_tenants, tenants);
    sw->tenants_dirty = true;
}

/* Sends our own 'msg' to everyone who follows our roster. */
static void
publish(const struct lazyctrl_msg *msg, void *sw_)
{
    struct lazyctrl_switch *sw = sw_;

    if (lazyctrl_is_designated(sw)) {
        lazyctrl_send_members(sw, NULL, msg);
        lazyctrl_report(sw, msg);
    } else {
        lazyctrl_send_peer(sw, sw->designated, msg);
    }
}

/* Completes, publishes and empties 'delta', unless it is empty already. */
static void
publish_delta(struct lazyctrl_switch *sw, struct lazyctrl_msg *delta)
{
    if (delta->n_claims || delta->n_keys
        || delta->n_tenants_added || delta->n_tenants_removed) {
        delta->type = LAZYCTRL_ADVERT;
        delta->address = sw->self.info.address;
        delta->clock = sw->now;
        delta->sequence = sw->self.roster.sequence + 1;
        ovs_assert(lazyctrl_roster_apply(&sw->self.roster, delta, sw->now,
                                         NULL, NULL)
                   == LAZYCTRL_ROSTER_APPLIED);
        publish(delta, sw);

        delta->n_claims = delta->n_keys = 0;
        delta->n_tenants_added = delta->n_tenants_removed = 0;
    }
}

/* Publishes the elements of 'a' that 'b' lacks, as added or as removed. */
static void
publish_tenants(struct lazyctrl_switch *sw, const struct lazyctrl_tenants *a,
                const struct lazyctrl_tenants *b, bool added)
{
    uint32_t ids[LAZYCTRL_MSG_MAX_ITEMS];
    struct lazyctrl_msg delta = {
        .tenants_added = ids,
        .tenants_removed = ids,
    };
    size_t *n = added ? &delta.n_tenants_added : &delta.n_tenants_removed;

    for (size_t i = 0; i < a->n; i++) {
        if (!lazyctrl_tenants_contains(b, a->ids[i])) {
            ids[(*n)++] = a->ids[i];
            if (*n == ARRAY_SIZE(ids)) {
                publish_delta(sw, &delta);
            }
        }
    }
    publish_delta(sw, &delta);
}

static void
flush_tenants(struct lazyctrl_switch *sw)
{
    struct lazyctrl_tenants old = LAZYCTRL_TENANTS_INITIALIZER;
    struct lazyctrl_tenants new = LAZYCTRL_TENANTS_INITIALIZER;
    const struct lazyctrl_host *host;

    lazyctrl_tenants_assign(&old, &sw->self.roster.tenants);
    lazyctrl_tenants_assign(&new, &sw->port_tenants);
    HMAP_FOR_EACH (host, node, &sw->fib->hosts) {
        if (!lazyctrl_tenants_covers(&new, host->key.tenant)) {
            lazyctrl_tenants_add(&new, host->key.tenant);
        }
    }

    /* Adding first leaves no moment without a tenant that stays. */
    publish_tenants(sw, &new, &old, true);
    publish_tenants(sw, &old, &new, false);
    lazyctrl_tenants_destroy(&old);
    lazyctrl_tenants_destroy(&new);
}

static void
flush_hosts(struct lazyctrl_switch *sw)
{
    size_t max = MIN(hmap_count(&sw->dirty_hosts), LAZYCTRL_MSG_MAX_HOSTS);
    struct lazyctrl_msg delta = {
        .claims = xmalloc(max * sizeof *delta.claims),
        .keys = xmalloc(max * sizeof *delta.keys),
    };
    struct dirty_host *dirty;

    HMAP_FOR_EACH_POP (dirty, node, &sw->dirty_hosts) {
        const struct lazyctrl_host *host;

        host = lazyctrl_fib_find_host(sw->fib, &dirty->key);
        if (host) {
            struct lazyctrl_claim *claim = &delta.claims[delta.n_claims++];

            claim->key = host->key;
            claim->age = sw->now - host->since;
            claim->n_ips = host->n_ips;
            nullable_memcpy(claim->ips, host->ips,
                            host->n_ips * sizeof *host->ips);
        } else {
            delta.keys[delta.n_keys++] = dirty->key;
        }
        lazyctrl_save_host(sw, &dirty->key);
        free(dirty);

        if (delta.n_claims == max || delta.n_keys == max) {
            publish_delta(sw, &delta);
        }
    }
    publish_delta(sw, &delta);
    free(delta.claims);
    free(delta.keys);
}

/* Publishes all changes now, so that they precede whatever is sent next. */
void
lazyctrl_advert_flush(struct lazyctrl_switch *sw)
{
    if (sw->tenants_dirty) {
        sw->tenants_dirty = false;
        flush_tenants(sw);
    }
    if (!hmap_is_empty(&sw->dirty_hosts)) {
        flush_hosts(sw);
    }
}

/* Stops trusting 'member''s roster to be current, and arranges to ask for it
 * after 'delay'.  Its hosts stay in the G-FIB meanwhile. */
static void
lose_sync(struct lazyctrl_switch *sw, struct member *member,
          long long int delay)
{
    member->roster.synced = member->roster.loading = false;
    member->resync_at = sw->now + delay;
    sw->next_resync = LLONG_MIN;
}

/* Restarts every stream, because they now take another path. */
void
lazyctrl_advert_designated_changed(struct lazyctrl_switch *sw)
{
    struct member *member;

    HMAP_FOR_EACH (member, node, &sw->members) {
        lose_sync(sw, member, 0);
    }
    lazyctrl_roster_snapshot(&sw->self.roster, sw->now, publish, sw);
}

void
lazyctrl_advert_link_up(struct lazyctrl_switch *sw, struct member *member)
{
    if (member == sw->designated) {
        lazyctrl_advert_designated_changed(sw);
    } else if (lazyctrl_is_designated(sw)) {
        /* It will send a snapshot unasked. */
        lose_sync(sw, member, LAZYCTRL_ASK_FIRST_MS);
    }
}

struct snapshot_target {
    struct lazyctrl_switch *sw;
    const struct member *member;
};

static void
send_snapshot_part(const struct lazyctrl_msg *msg, void *target_)
{
    const struct snapshot_target *target = target_;

    lazyctrl_send_peer(target->sw, target->member, msg);
}

static const char *
apply_advert(struct lazyctrl_switch *sw, struct member *origin,
             const struct lazyctrl_msg *msg)
{
    enum lazyctrl_roster_result result;

    result = lazyctrl_roster_apply(&origin->roster, msg, sw->now,
                                   &lazyctrl_maint_listener, sw);
    if (result == LAZYCTRL_ROSTER_APPLIED) {
        origin->resync_at = sw->now + LAZYCTRL_ASK_FIRST_MS;
        sw->next_resync = MIN(sw->next_resync, origin->resync_at);
        if (lazyctrl_is_designated(sw)) {
            lazyctrl_send_members(sw, origin, msg);
            lazyctrl_report(sw, msg);

            /* It has just begun to listen to us. */
            if (msg->flags & LAZYCTRL_F_FIRST) {
                lazyctrl_report_send_shared(sw, origin);
            }
        }
    } else if (result == LAZYCTRL_ROSTER_GAP) {
        sw->counters.resyncs++;
        lose_sync(sw, origin, 0);
    } else if (result == LAZYCTRL_ROSTER_TOO_BIG) {
        sw->next_resync = LLONG_MIN;
        return "more hosts or tenants than a switch may have";
    }
    return NULL;
}

/* Handles an ADVERT or RESYNC.  One that does not fit our view of the group is
 * no error: the sender may have an older or a newer one. */
const char *
lazyctrl_advert_receive(struct lazyctrl_switch *sw, struct member *from,
                        const struct lazyctrl_msg *msg)
{
    struct member *origin = lazyctrl_find_member(sw, &msg->address);
    bool upstream = from == (lazyctrl_is_designated(sw) ? origin
                             : sw->designated);

    if (!origin) {
        return NULL;
    } else if (msg->type == LAZYCTRL_RESYNC) {
        struct snapshot_target target = { sw, from };

        if (origin->roster.synced) {
            lazyctrl_roster_snapshot(&origin->roster, sw->now,
                                     send_snapshot_part, &target);
        }
    } else if (upstream && origin != &sw->self) {
        return apply_advert(sw, origin, msg);
    }
    return NULL;
}

long long int
lazyctrl_advert_run(struct lazyctrl_switch *sw)
{
    struct member *member;

    lazyctrl_advert_flush(sw);
    if (sw->now < sw->next_resync) {
        return sw->next_resync;
    }

    long long int next = LLONG_MAX;
    HMAP_FOR_EACH (member, node, &sw->members) {
        const struct member *upstream = (lazyctrl_is_designated(sw) ? member
                                         : sw->designated);

        if (!member->roster.synced && upstream->linked) {
            if (sw->now >= member->resync_at) {
                struct lazyctrl_msg msg = {
                    .type = LAZYCTRL_RESYNC,
                    .address = member->info.address,
                };

                lazyctrl_send_peer(sw, upstream, &msg);
                member->resync_at = sw->now + LAZYCTRL_ASK_FIRST_MS;
            }
            next = MIN(next, member->resync_at);
        }
    }
    sw->next_resync = next;
    return next;
}

void
lazyctrl_advert_destroy(struct lazyctrl_switch *sw)
{
    struct dirty_host *dirty;

    HMAP_FOR_EACH_POP (dirty, node, &sw->dirty_hosts) {
        free(dirty);
    }
    hmap_destroy(&sw->dirty_hosts);
    lazyctrl_tenants_destroy(&sw->port_tenants);
}
