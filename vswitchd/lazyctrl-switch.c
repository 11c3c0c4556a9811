/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-switch.h"

#include "lazyctrl-modules.h"
#include "random.h"
#include "util.h"

/* Creates a switch that maintains 'fib', which must be empty. */
struct lazyctrl_switch *
lazyctrl_switch_create(struct lazyctrl_fib *fib,
                       const struct lazyctrl_switch_settings *settings,
                       const struct lazyctrl_switch_ops *ops, void *aux)
{
    struct lazyctrl_switch *sw = xzalloc(sizeof *sw);

    sw->settings = *settings;
    sw->ops = ops;
    sw->aux = aux;
    sw->fib = fib;

    sw->self.info.address = settings->identity.address;
    lazyctrl_roster_init(&sw->self.roster, &sw->self.info.address);
    sw->self.roster.synced = true;

    sw->refresh_at = sw->confirm_at = sw->refill_deadline = LLONG_MAX;
    lazyctrl_directory_init(&sw->directory, settings->directory_limit);
    ofpbuf_init(&sw->own_answers, 0);
    hmap_init(&sw->members);
    hmap_init(&sw->questions);
    heap_init(&sw->question_timers);
    lazyctrl_shares_init(&sw->question_shares);
    lazyctrl_shares_init(&sw->held_shares);
    lazyctrl_rates_init(&sw->lookup_rates);
    hmap_init(&sw->dirty_hosts);
    lazyctrl_shares_init(&sw->host_shares);
    lazyctrl_rates_init(&sw->miss_rates);
    lazyctrl_rates_init(&sw->too_big_rates);
    hmap_init(&sw->flaps);
    ovs_list_init(&sw->flap_lru);
    hmap_init(&sw->paths);
    lazyctrl_shares_init(&sw->solicit_shares);
    lazyctrl_rates_init(&sw->flood_rates);
    lazyctrl_rates_init(&sw->update_rates);
    lazyctrl_rates_init(&sw->relay_rates);
    sw->last_flood_id = random_uint64();
    hmap_init(&sw->recent_floods);
    ovs_list_init(&sw->recent_flood_order);
    hmap_init(&sw->solicits);
    for (size_t i = 0; i < ARRAY_SIZE(sw->solicit_stages); i++) {
        ovs_list_init(&sw->solicit_stages[i]);
    }
    return sw;
}

/* If 'leave' is true, tells the controller that this switch is gone for good,
 * as opposed to restarting. */
void
lazyctrl_switch_destroy(struct lazyctrl_switch *sw, bool leave)
{
    if (leave) {
        struct lazyctrl_msg msg = { .type = LAZYCTRL_LEAVE };

        lazyctrl_ctrl_if_send(sw, &msg);
    }

    /* These call into the modules.  What was saved stays as it is. */
    sw->restoring = true;
    lazyctrl_regroup_end(sw);
    lazyctrl_switch_flush(sw);
    lazyctrl_group_destroy(sw);

    lazyctrl_ask_destroy(sw);
    lazyctrl_solicit_destroy(sw);
    lazyctrl_advert_destroy(sw);
    lazyctrl_roster_destroy(&sw->self.roster, NULL, NULL);
    lazyctrl_tenants_destroy(&sw->shared);
    lazyctrl_flaps_destroy(sw);
    lazyctrl_paths_destroy(sw);
    lazyctrl_shares_destroy(&sw->host_shares);
    lazyctrl_rates_destroy(&sw->miss_rates);
    lazyctrl_rates_destroy(&sw->too_big_rates);
    lazyctrl_cascade_destroy(sw);
    lazyctrl_directory_destroy(&sw->directory);
    ofpbuf_uninit(&sw->own_answers);
    free(sw->traffic);
    free(sw->refusal);
    free(sw);
}

void
lazyctrl_switch_configure(struct lazyctrl_switch *sw,
                          const struct lazyctrl_switch_settings *settings)
{
    const struct lazyctrl_identity *old = &sw->settings.identity;
    const struct lazyctrl_identity *new = &settings->identity;

    if (!eth_addr_equals(old->mac, new->mac)
        || old->peer_port != new->peer_port || old->tunnel != new->tunnel
        || old->tunnel_port != new->tunnel_port
        || old->capacity != new->capacity) {
        lazyctrl_switch_set_master(sw, sw->has_master);
    }
    if (sw->settings.host_idle_ms != settings->host_idle_ms
        || sw->settings.rule_idle_ms != settings->rule_idle_ms) {
        sw->next_sweep = LLONG_MIN;
    }
    lazyctrl_directory_set_limit(&sw->directory, settings->directory_limit);
    sw->filters_dirty |= sw->settings.gfib_limit != settings->gfib_limit;
    sw->settings = *settings;
}

long long int
lazyctrl_switch_run(struct lazyctrl_switch *sw, long long int now)
{
    /* Rules expire before they are refreshed, and advertisement is last, to
     * send what the others change. */
    static long long int (*const modules[])(struct lazyctrl_switch *) = {
        lazyctrl_ring_run, lazyctrl_roles_run, lazyctrl_backup_run,
        lazyctrl_regroup_run, lazyctrl_maint_run, lazyctrl_ctrl_if_run,
        lazyctrl_flaps_run, lazyctrl_paths_run, lazyctrl_ask_run,
        lazyctrl_solicit_run, lazyctrl_traffic_run, lazyctrl_advert_run,
    };
    long long int next;

    sw->now = now;
    do {
        lazyctrl_inquiry_run(sw);
        next = LLONG_MAX;
        for (size_t i = 0; i < ARRAY_SIZE(modules); i++) {
            long long int deadline = modules[i](sw);

            next = MIN(next, deadline);
        }
    } while (sw->own_answers.size);
    lazyctrl_save_changes(sw);
    return next;
}

/* Messages from peers. */

static void
dispatch_inquiry(struct lazyctrl_switch *sw, const struct member *from,
                 const struct lazyctrl_msg *msg)
{
    if (msg->type == LAZYCTRL_LOOKUP || msg->type == LAZYCTRL_VERIFY
        || (msg->type == LAZYCTRL_RESOLVE
            && !(msg->flags & LAZYCTRL_F_ANSWER))) {
        lazyctrl_inquiry_serve(sw, from, msg);
    } else if (from != sw->designated) {
        return;
    } else if (!lazyctrl_is_for_directory(msg)) {
        lazyctrl_inquiry_answered(sw, msg);
    } else if (sw->self.subscribed) {
        lazyctrl_inquiry_learn(sw, msg);
    }
}

const char *
lazyctrl_switch_from_peer(struct lazyctrl_switch *sw,
                          const struct in6_addr *address,
                          const struct lazyctrl_msg *msg, long long int now)
{
    struct member *from = lazyctrl_find_member(sw, address);

    sw->now = now;
    if (!from || from == &sw->self) {
        return NULL;            /* It just left the group. */
    }
    lazyctrl_ring_heard(sw, from, msg);

    switch (msg->type) {
    case LAZYCTRL_RESYNC:
        if (msg->flags & LAZYCTRL_F_REFRESH) {
            dispatch_inquiry(sw, from, msg);
            return NULL;
        } else if (msg->flags & LAZYCTRL_F_DIRECTORY) {
            lazyctrl_backup_subscribe(sw, from, msg);
            return NULL;
        }
        /* Fall through. */
    case LAZYCTRL_ADVERT:
        return lazyctrl_advert_receive(sw, from, msg);

    case LAZYCTRL_TRAFFIC:
        lazyctrl_traffic_receive(sw, from, msg);
        return NULL;

    case LAZYCTRL_LOOKUP:
    case LAZYCTRL_LOCATION:
    case LAZYCTRL_VERIFY:
    case LAZYCTRL_PEER:
    case LAZYCTRL_RESOLVE:
        dispatch_inquiry(sw, from, msg);
        return NULL;

    case LAZYCTRL_PHASE:
        from->drained = msg->sequence;
        return NULL;

    case LAZYCTRL_FLOOD:
        lazyctrl_cascade_receive(sw, from, msg);
        return NULL;

    case LAZYCTRL_SHARED:
        return (from == sw->designated ? lazyctrl_report_set_shared(sw, msg)
                : NULL);

    case LAZYCTRL_MISS:
        lazyctrl_miss_from_peer(sw, msg);
        return NULL;

    case LAZYCTRL_KEEPALIVE:
        lazyctrl_roles_heard(sw, from, msg);
        return NULL;

    case LAZYCTRL_RELAY:
        return lazyctrl_relay_receive(sw, from, msg);

    case LAZYCTRL_HELLO:
    case LAZYCTRL_ERROR:
        return NULL;

    case LAZYCTRL_REGISTER:
    case LAZYCTRL_LEAVE:
    case LAZYCTRL_GROUP:
    case LAZYCTRL_EVICT:
    case LAZYCTRL_RING:
    case LAZYCTRL_EXCLUDE:
    case LAZYCTRL_FAULT:
    case LAZYCTRL_CONTROLLERS:
    case LAZYCTRL_TRACE:
    case LAZYCTRL_TRACED:
    case LAZYCTRL_HEALTH:
    default:
        return "not a message for a peer link";
    }
}

/* Status. */

void
lazyctrl_switch_get_status(const struct lazyctrl_switch *sw,
                           struct lazyctrl_switch_status *status)
{
    *status = (struct lazyctrl_switch_status) {
        .group = sw->group,
        .n_groupings = sw->n_groupings,
        .n_members = sw->n_ring,
        .registered = sw->registered,
        .refusal = sw->refusal,
        .relay = sw->relayed ? &sw->relay->info.address : NULL,
        .master_stale = sw->master_stale,
        .regrouping = lazyctrl_is_regrouping(sw),
        .directory = &sw->directory,
        .counters = &sw->counters,
    };
}

/* Describes the member at 'index' on the ring. */
void
lazyctrl_switch_get_member(const struct lazyctrl_switch *sw, size_t index,
                           struct lazyctrl_member_status *status)
{
    const struct member *member = sw->ring[index];
    bool self = member == &sw->self;

    *status = (struct lazyctrl_member_status) {
        .info = member->info,
        .self = self,
        .wants_link = member->watched,
        .linked = member->linked,
        .synced = lazyctrl_is_synced(sw, member),
        .neighbor = member->neighbor,
        .lost = member->lost,
        .column = member->column,
        .n_hosts = hmap_count(&member->roster.hosts),
    };
}

void
lazyctrl_switch_list_faults(const struct lazyctrl_switch *sw,
                            lazyctrl_emit_func *emit, void *aux)
{
    lazyctrl_paths_list(sw, emit, aux);
    lazyctrl_flaps_list(sw, emit, aux);
}

/* Returns the memory in all of the tables of 'sw' and of its FIB, without the
 * allocator's share. */
size_t
lazyctrl_switch_get_bytes(const struct lazyctrl_switch *sw)
{
    size_t bytes = (sizeof *sw + lazyctrl_fib_bytes(sw->fib)
                    + (hmap_count(&sw->directory.entries)
                       * sizeof(struct lazyctrl_entry))
                    + sw->shared.n * sizeof *sw->shared.ids);

    for (size_t i = 0; i < sw->n_ring; i++) {
        const struct lazyctrl_roster *roster = &sw->ring[i]->roster;

        bytes += (sizeof(struct member)
                  + (hmap_count(&roster->hosts)
                     * sizeof(struct lazyctrl_roster_host))
                  + roster->n_ips * sizeof(struct in6_addr)
                  + roster->tenants.n * sizeof *roster->tenants.ids);
    }
    return bytes;
}
