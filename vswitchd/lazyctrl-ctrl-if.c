/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Ctrl-IF: the switch's end of the control link. */

#include <config.h>

#include "lazyctrl-modules.h"
#include "util.h"

/* Tells 'sw' that it has a new connection to a master, or none. */
void
lazyctrl_switch_set_master(struct lazyctrl_switch *sw, bool has_master)
{
    sw->has_master = has_master;
    sw->registered = false;
    sw->register_at = LLONG_MIN;
    free(sw->refusal);
    sw->refusal = NULL;
}

/* Sends 'msg' to the controller, unless there is none that would accept it.
 * Whatever matters is sent afresh after we register. */
void
lazyctrl_ctrl_if_send(struct lazyctrl_switch *sw,
                      const struct lazyctrl_msg *msg)
{
    if (sw->registered) {
        sw->ops->to_controller(msg, sw->aux);
    }
}

long long int
lazyctrl_ctrl_if_run(struct lazyctrl_switch *sw)
{
    if (!sw->has_master || sw->registered) {
        return LLONG_MAX;
    }
    if (sw->now >= sw->register_at) {
        struct lazyctrl_msg msg = {
            .type = LAZYCTRL_REGISTER,
            .identity = sw->settings.identity,
        };

        sw->ops->to_controller(&msg, sw->aux);
        sw->register_at = sw->now + LAZYCTRL_GREETING_MS;
    }
    return sw->register_at;
}

/* A new master does not know what its predecessor told us, so it could not
 * withdraw it.  Asks about it all again, using it meanwhile. */
static void
refresh(struct lazyctrl_switch *sw)
{
    struct lazyctrl_key keys[LAZYCTRL_MSG_MAX_ITEMS];
    struct lazyctrl_msg msg = {
        .type = LAZYCTRL_LOOKUP,
        .flags = LAZYCTRL_F_REFRESH,
        .keys = keys,
    };
    struct lazyctrl_rule *rule;
    struct lazyctrl_peer *peer;

    HMAP_FOR_EACH (rule, node, &sw->fib->rules) {
        rule->moves = 0;
        keys[msg.n_keys++] = rule->key;
        if (msg.n_keys == ARRAY_SIZE(keys)
            || !hmap_next(&sw->fib->rules, &rule->node)) {
            lazyctrl_ctrl_if_send(sw, &msg);
            msg.n_keys = 0;
        }
    }

    msg.type = LAZYCTRL_VERIFY;
    HMAP_FOR_EACH (peer, node, &sw->fib->peers) {
        if (!lazyctrl_find_member(sw, &peer->address)) {
            msg.address = peer->address;
            lazyctrl_ctrl_if_send(sw, &msg);
        }
    }
}

static const char *
handle_group(struct lazyctrl_switch *sw, const struct lazyctrl_msg *msg)
{
    bool new_master = !sw->registered;
    bool listed = false;

    for (size_t i = 0; i < msg->n_members; i++) {
        listed |= ipv6_addr_equals(&msg->members[i].address,
                                   &sw->self.info.address);
    }
    if (!listed) {
        return "this switch is not among the members";
    } else if (!new_master && msg->group.epoch < sw->group.epoch) {
        return NULL;
    }

    sw->registered = true;
    free(sw->refusal);
    sw->refusal = NULL;
    lazyctrl_set_group(sw, msg, new_master);
    if (new_master) {
        refresh(sw);
        lazyctrl_ask_again(sw);
    }
    return NULL;
}

const char *
lazyctrl_switch_from_controller(struct lazyctrl_switch *sw,
                                const struct lazyctrl_msg *msg,
                                long long int now)
{
    sw->now = now;

    switch (msg->type) {
    case LAZYCTRL_HELLO:
        return NULL;

    case LAZYCTRL_ERROR:
        if (msg->flags & LAZYCTRL_F_REFUSED) {
            lazyctrl_switch_set_master(sw, true);
            sw->register_at = now + LAZYCTRL_GREETING_MS;
            sw->refusal = lazyctrl_msg_get_text(msg);
        }
        return NULL;

    case LAZYCTRL_GROUP:
        return handle_group(sw, msg);

    case LAZYCTRL_RESYNC:
        lazyctrl_report_roster(sw, lazyctrl_find_member(sw, &msg->address));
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
            lazyctrl_maint_evict(sw, &msg->claims[i].key,
                                 now - (long long int) msg->claims[i].age);
        }
        return NULL;

    case LAZYCTRL_PEER:
        lazyctrl_maint_set_peer(sw, &msg->address, msg->flags & LAZYCTRL_F_UP);
        return NULL;

    case LAZYCTRL_FLOOD:
        lazyctrl_cascade_receive(sw, NULL, msg);
        return NULL;

    case LAZYCTRL_MISS:
        lazyctrl_maint_miss(sw, msg);
        return NULL;

    case LAZYCTRL_REGISTER:
    case LAZYCTRL_LEAVE:
    case LAZYCTRL_ADVERT:
    case LAZYCTRL_TRAFFIC:
    case LAZYCTRL_LOOKUP:
    case LAZYCTRL_VERIFY:
    case LAZYCTRL_KEEPALIVE:
    case LAZYCTRL_RING:
    default:
        return "not a message that a controller sends";
    }
}
