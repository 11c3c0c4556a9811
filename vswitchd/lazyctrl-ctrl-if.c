/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Ctrl-IF: the switch's end of the control link. */

#include <config.h>

#include "lazyctrl-modules.h"
#include "util.h"

/* Notes that the controller, if there still is one, does not know us. */
void
lazyctrl_ctrl_if_unregister(struct lazyctrl_switch *sw)
{
    bool had_control = lazyctrl_relay_has_control(sw);

    sw->registered = false;
    sw->register_at = LLONG_MIN;
    lazyctrl_regroup_end(sw);
    if (had_control) {
        lazyctrl_ring_greet_all(sw);
    }
}

/* Tells 'sw' that it has a new connection to a master, or none. */
void
lazyctrl_switch_set_master(struct lazyctrl_switch *sw, bool has_master)
{
    sw->has_master = has_master;
    sw->master_stale = false;
    sw->direct_at = sw->now + lazyctrl_damper_hold(&sw->control_damper,
                                                   sw->now);
    free(sw->refusal);
    sw->refusal = NULL;
    if (!sw->relayed) {
        lazyctrl_ctrl_if_unregister(sw);
        sw->relay = NULL;
        sw->n_unheard = 0;
    }
}

/* Sends 'msg' to the controller, unless there is none that would accept it.
 * Whatever matters is sent afresh after we register. */
void
lazyctrl_ctrl_if_send(struct lazyctrl_switch *sw,
                      const struct lazyctrl_msg *msg)
{
    if (sw->relayed) {
        lazyctrl_relay_send(sw, msg);
    } else if (sw->registered) {
        sw->ops->to_controller(msg, sw->aux);
    }
}

/* Tells the controller who holds the group's roles, as far as we know. */
void
lazyctrl_ctrl_if_send_roles(struct lazyctrl_switch *sw)
{
    lazyctrl_ctrl_if_send(sw, &(struct lazyctrl_msg) {
        .type = LAZYCTRL_KEEPALIVE,
        .roles = sw->roles,
    });
}

struct lazyctrl_msg
lazyctrl_ctrl_if_registration(const struct lazyctrl_switch *sw)
{
    return (struct lazyctrl_msg) {
        .type = LAZYCTRL_REGISTER,
        .flags = LAZYCTRL_F_FAILOVER,
        .identity = sw->settings.identity,
        .roles = sw->roles,
    };
}

static void
emit_to_controller(const struct lazyctrl_msg *msg, void *sw)
{
    lazyctrl_ctrl_if_send(sw, msg);
}

static void
send_refresh(struct lazyctrl_switch *sw, struct lazyctrl_msg *msg, bool direct)
{
    if (msg->n_keys && direct) {
        lazyctrl_ctrl_if_send(sw, msg);
    } else if (msg->n_keys) {
        lazyctrl_inquire(sw, msg);
    }
    msg->n_keys = 0;
}

/* Arranges to ask the controller about 'rule', unless it is confirmed soon. */
void
lazyctrl_ctrl_if_doubt(struct lazyctrl_switch *sw, struct lazyctrl_rule *rule)
{
    rule->unconfirmed = true;
    sw->confirm_at = MIN(sw->confirm_at, sw->now + LAZYCTRL_GREETING_MS);
}

/* A new master, or a new directory, does not know what its predecessor told
 * us, so it could not withdraw it.  Asks the former, if 'direct' is true, or
 * the latter about 'all' of our rules or just the unconfirmed ones, using them
 * meanwhile.  A directory that is full may lose the question. */
static void
refresh_rules(struct lazyctrl_switch *sw, bool direct, bool all)
{
    struct lazyctrl_key keys[LAZYCTRL_MSG_MAX_ITEMS];
    struct lazyctrl_msg msg = {
        .type = LAZYCTRL_LOOKUP,
        .flags = LAZYCTRL_F_REFRESH,
        .keys = keys,
    };
    struct lazyctrl_rule *rule;

    HMAP_FOR_EACH (rule, node, &sw->fib->rules) {
        if (!all && !rule->unconfirmed) {
            continue;
        }
        rule->moves = 0;
        rule->unconfirmed = false;
        if (!direct && rule->peer) {
            lazyctrl_ctrl_if_doubt(sw, rule);
        }
        keys[msg.n_keys++] = rule->key;
        if (msg.n_keys == ARRAY_SIZE(keys)) {
            send_refresh(sw, &msg, direct);
        }
    }
    send_refresh(sw, &msg, direct);
}

static void
refresh_peers(struct lazyctrl_switch *sw)
{
    const struct lazyctrl_peer *peer;

    HMAP_FOR_EACH (peer, node, &sw->fib->peers) {
        if (!lazyctrl_find_member(sw, &peer->address)) {
            lazyctrl_ctrl_if_send(sw, &(struct lazyctrl_msg) {
                .type = LAZYCTRL_VERIFY,
                .flags = LAZYCTRL_F_REFRESH,
                .address = peer->address,
            });
        }
    }
}

static long long int
run_registration(struct lazyctrl_switch *sw)
{
    if (!sw->has_master || sw->master_stale) {
        return LLONG_MAX;
    } else if (sw->relayed && sw->now >= sw->direct_at) {
        lazyctrl_relay_drop(sw, sw->relay);
        sw->n_unheard = 0;
    }

    if (sw->registered) {
        return sw->relayed ? sw->direct_at : LLONG_MAX;
    } else if (sw->now >= sw->register_at) {
        struct lazyctrl_msg msg = lazyctrl_ctrl_if_registration(sw);

        sw->ops->to_controller(&msg, sw->aux);
        sw->register_at = sw->now + LAZYCTRL_GREETING_MS;
    }
    return sw->register_at;
}

long long int
lazyctrl_ctrl_if_run(struct lazyctrl_switch *sw)
{
    /* The end of a regrouping, and a new link, each bring us back here. */
    if (sw->now >= sw->refresh_at) {
        sw->refresh_at = LLONG_MAX;
        if (!lazyctrl_is_regrouping(sw)) {
            refresh_rules(sw, !(sw->group_flags & LAZYCTRL_F_DIRECTORY), true);
        }
    }
    if (sw->now >= sw->confirm_at) {
        sw->confirm_at = LLONG_MAX;
        refresh_rules(sw, true, false);
    }
    return MIN(MIN(sw->refresh_at, sw->confirm_at), run_registration(sw));
}

static const char *
handle_group(struct lazyctrl_switch *sw, const struct lazyctrl_msg *msg)
{
    bool new_master = !sw->registered || msg->flags & LAZYCTRL_F_ANSWER;

    if (!lazyctrl_is_listed(msg, &sw->self)) {
        return "this switch is not among the members";
    } else if (!new_master && msg->group.epoch < sw->group.epoch) {
        return NULL;
    }

    sw->registered = true;
    free(sw->refusal);
    sw->refusal = NULL;
    lazyctrl_set_group(sw, msg, new_master);
    if (new_master && sw->registered) {
        lazyctrl_fib_set_excluded(sw->fib, NULL, 0);
        refresh_rules(sw, true, true);
        refresh_peers(sw);
        if (lazyctrl_has_failover(sw)) {
            lazyctrl_switch_list_faults(sw, emit_to_controller, sw);
        }
    }
    return NULL;
}

static void
handle_refusal(struct lazyctrl_switch *sw, const struct lazyctrl_msg *msg)
{
    lazyctrl_relay_drop(sw, sw->relay);
    lazyctrl_ctrl_if_unregister(sw);
    sw->register_at = sw->now + LAZYCTRL_GREETING_MS;
    free(sw->refusal);
    sw->refusal = lazyctrl_msg_get_text(msg);
}

static void
handle_resync(struct lazyctrl_switch *sw, const struct lazyctrl_msg *msg)
{
    if (!(msg->flags & LAZYCTRL_F_DIRECTORY)) {
        lazyctrl_report_roster(sw, lazyctrl_find_member(sw, &msg->address));
    } else if (lazyctrl_keeps_directory(sw)) {
        lazyctrl_backup_confirm(sw);
    }
}

static void
handle_eviction(struct lazyctrl_switch *sw, const struct lazyctrl_claim *claim)
{
    lazyctrl_maint_evict(sw, &claim->key,
                         sw->now - (long long int) claim->age);

    /* If ours is the later claim, the controller may have taken it for a
     * repeat of an older one.  Make it unmistakable. */
    struct lazyctrl_host *host = lazyctrl_fib_find_host(sw->fib, &claim->key);
    if (host) {
        host->since += host->since < sw->now;
        lazyctrl_advert_host(sw, &host->key);
    }
}

const char *
lazyctrl_switch_from_controller(struct lazyctrl_switch *sw,
                                const struct lazyctrl_msg *msg,
                                long long int now)
{
    sw->now = now;
    if (sw->relayed || sw->master_stale) {
        return NULL;            /* It was held up on the link that broke. */
    }
    sw->relay = NULL;
    return lazyctrl_ctrl_if_receive(sw, msg);
}

/* Acts on 'msg' from the controller, whichever way it has come. */
const char *
lazyctrl_ctrl_if_receive(struct lazyctrl_switch *sw,
                         const struct lazyctrl_msg *msg)
{
    sw->n_unheard = 0;
    if (lazyctrl_is_for_directory(msg)) {
        if (lazyctrl_keeps_directory(sw)) {
            lazyctrl_inquiry_learn(sw, msg);
        }
        return NULL;
    }

    switch (msg->type) {
    case LAZYCTRL_HELLO:
    case LAZYCTRL_CONTROLLERS:
        return NULL;

    case LAZYCTRL_ERROR:
        if (msg->flags & LAZYCTRL_F_REFUSED) {
            handle_refusal(sw, msg);
        }
        return NULL;

    case LAZYCTRL_GROUP:
        return handle_group(sw, msg);

    case LAZYCTRL_RESYNC:
        handle_resync(sw, msg);
        return NULL;

    case LAZYCTRL_SHARED:
        return lazyctrl_report_set_shared(sw, msg);

    case LAZYCTRL_LOCATION:
        for (size_t i = 0; i < msg->n_locations; i++) {
            lazyctrl_maint_locate(sw, &msg->locations[i]);
        }
        return NULL;

    case LAZYCTRL_EVICT:
        for (size_t i = 0; i < msg->n_claims; i++) {
            handle_eviction(sw, &msg->claims[i]);
        }
        return NULL;

    case LAZYCTRL_PEER:
        if (!(msg->flags & LAZYCTRL_F_UP)) {
            lazyctrl_inquiry_revoke(sw, &msg->address);
        }
        lazyctrl_maint_set_peer(sw, &msg->address, msg->flags & LAZYCTRL_F_UP);
        return NULL;

    case LAZYCTRL_FLOOD:
        lazyctrl_cascade_receive(sw, NULL, msg);
        return NULL;

    case LAZYCTRL_MISS:
        lazyctrl_miss_receive(sw, msg);
        return NULL;

    case LAZYCTRL_RESOLVE:
        lazyctrl_solicit_resolved(sw, msg);
        return NULL;

    case LAZYCTRL_TRAFFIC:
        lazyctrl_traffic_receive(sw, NULL, msg);
        return NULL;

    case LAZYCTRL_PHASE:
        lazyctrl_regroup_receive(sw, msg);
        return NULL;

    case LAZYCTRL_EXCLUDE:
        lazyctrl_fib_set_excluded(sw->fib, msg->keys, msg->n_keys);
        return NULL;

    case LAZYCTRL_KEEPALIVE:
        if (msg->flags & LAZYCTRL_F_PROBE
            || lazyctrl_roles_supersede(sw, &sw->roles, &sw->given)) {
            lazyctrl_ctrl_if_send_roles(sw);
        }
        return NULL;

    case LAZYCTRL_RELAY:
        return lazyctrl_relay_receive(sw, NULL, msg);

    case LAZYCTRL_FAULT:
        if (ipv6_addr_is_set(&msg->target)) {
            lazyctrl_maint_set_peer(sw, &msg->target, true);
            lazyctrl_paths_suspect(sw, &msg->address, &msg->target);
        }
        return NULL;

    case LAZYCTRL_TRACE:
        if (sw->ops->trace) {
            sw->ops->trace(msg, emit_to_controller, sw, sw->aux);
        }
        return NULL;

    case LAZYCTRL_TRACED:
    case LAZYCTRL_HEALTH:
    case LAZYCTRL_REGISTER:
    case LAZYCTRL_LEAVE:
    case LAZYCTRL_ADVERT:
    case LAZYCTRL_LOOKUP:
    case LAZYCTRL_VERIFY:
    case LAZYCTRL_RING:
    default:
        return "not a message that a controller sends";
    }
}
