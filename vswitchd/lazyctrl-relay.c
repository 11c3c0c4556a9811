/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* A member's control link in place of a broken one.
 *
 * A switch that does not hear the controller registers again, through a ring
 * neighbour that does.  From then on its messages travel both ways inside
 * RELAYs, until it has a link of its own that has stopped flapping. */

#include <config.h>

#include "lazyctrl-modules.h"
#include "util.h"

/* In keep-alive intervals. */
#define SILENCE (LAZYCTRL_KEEPALIVE_MISSES * LAZYCTRL_SLOW_INTERVALS)
#define RETRY 2                 /* Between registrations. */
#define TURN 8                  /* Before another member is tried. */

/* Returns true if we hear the controller, and not through another switch. */
bool
lazyctrl_relay_has_control(const struct lazyctrl_switch *sw)
{
    return sw->registered && !sw->relayed && sw->n_unheard < SILENCE;
}

/* Sends 'msg' to the controller through our relay. */
void
lazyctrl_relay_send(struct lazyctrl_switch *sw, const struct lazyctrl_msg *msg)
{
    struct ofpbuf buffer;
    struct lazyctrl_msg outer = lazyctrl_msg_wrap(msg, &sw->self.info.address,
                                                  &buffer);

    lazyctrl_send_peer(sw, sw->relay, &outer);
    ofpbuf_uninit(&buffer);
}

/* Stops using 'member' as our relay, if it is that. */
void
lazyctrl_relay_drop(struct lazyctrl_switch *sw, const struct member *member)
{
    if (member && member == sw->relay) {
        sw->relay = NULL;
        if (sw->relayed) {
            sw->relayed = false;
            lazyctrl_ctrl_if_unregister(sw);
        }
    }
}

static const char *
receive_own(struct lazyctrl_switch *sw, const struct lazyctrl_msg *msg)
{
    if (!sw->relayed) {
        if (msg->type != LAZYCTRL_GROUP || !(msg->flags & LAZYCTRL_F_ANSWER)
            || !lazyctrl_is_listed(msg, &sw->self)
            || !lazyctrl_is_listed(msg, sw->relay)) {
            return NULL;
        }
        lazyctrl_ctrl_if_unregister(sw);
        sw->relayed = true;
        sw->master_stale = sw->has_master;
        lazyctrl_damper_note(&sw->control_damper, sw->now);
    }
    return (msg->type == LAZYCTRL_RELAY ? "a RELAY within a RELAY"
            : lazyctrl_ctrl_if_receive(sw, msg));
}

/* Handles RELAY 'msg' from 'from', or from the controller if that is null. */
const char *
lazyctrl_relay_receive(struct lazyctrl_switch *sw, const struct member *from,
                       const struct lazyctrl_msg *msg)
{
    const struct member *subject = lazyctrl_find_member(sw, &msg->address);

    if (!from) {
        lazyctrl_send_peer(sw, subject, msg);
    } else if (subject == from && lazyctrl_relay_has_control(sw)) {
        lazyctrl_ctrl_if_send(sw, msg);
    } else if (subject == &sw->self && from == sw->relay) {
        struct lazyctrl_msg inner;
        char *error = lazyctrl_msg_decode(msg->inner, &inner);

        if (error) {
            free(error);
            return "the message within is malformed";
        }

        const char *refusal = receive_own(sw, &inner);
        lazyctrl_msg_destroy(&inner);
        return refusal;
    }
    return NULL;
}

/* Returns candidate number 'n', counting round and round, or NULL if there is
 * none.  The first is the nearest one upstream. */
static struct member *
pick_relay(const struct lazyctrl_switch *sw, size_t n)
{
    struct member *candidates[LAZYCTRL_MAX_GROUP_SIZE];
    size_t n_candidates = 0;
    size_t self = 0;

    while (sw->ring[self] != &sw->self) {
        self++;
    }
    for (int neighbor = true; neighbor >= false; neighbor--) {
        for (size_t i = 1; i < sw->n_ring; i++) {
            struct member *m = sw->ring[(self + sw->n_ring - i) % sw->n_ring];

            if (m->neighbor == neighbor && m->has_control && !m->silent) {
                candidates[n_candidates++] = m;
            }
        }
    }
    return n_candidates ? candidates[n % n_candidates] : NULL;
}

/* Call this once in each keep-alive interval.  Counting those, and not the
 * time, keeps a pause in this process from passing for silence. */
void
lazyctrl_relay_tick(struct lazyctrl_switch *sw)
{
    unsigned int wait = sw->has_master || sw->relayed ? SILENCE : RETRY;

    if (!lazyctrl_has_failover(sw) || sw->refusal || ++sw->n_unheard < wait) {
        return;
    } else if (sw->relayed) {
        lazyctrl_relay_drop(sw, sw->relay);
    }

    unsigned int late = sw->n_unheard - wait;
    if (!(late % TURN) || !sw->relay) {
        sw->relay = pick_relay(sw, late / TURN);
    }
    if (sw->relay && !(late % RETRY)) {
        struct lazyctrl_msg msg = lazyctrl_ctrl_if_registration(sw);

        lazyctrl_relay_send(sw, &msg);
    }
}
