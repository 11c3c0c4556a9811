/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Ring keep-alive: the members stand in a ring, in order of management MAC
 * address, and each watches its two neighbours.  It also watches the
 * designated switch and the backups, and they watch it.  The controller hears
 * nothing until one falls silent. */

#include <config.h>

#include "lazyctrl-modules.h"
#include "util.h"

static long long int
patience(const struct lazyctrl_switch *sw, bool slow)
{
    return ((long long int) LAZYCTRL_KEEPALIVE_MISSES * sw->group.keepalive_ms
            * (slow ? LAZYCTRL_SLOW_INTERVALS : 1));
}

/* Returns true if 'member' needs to know at once when we fail.  The others get
 * fewer keep-alives, or those with a role would have to read many. */
static bool
is_prompt(const struct lazyctrl_switch *sw, const struct member *member)
{
    return (member->neighbor || lazyctrl_is_designated(sw)
            || (member->info.role && sw->self.info.role));
}

/* Sends 'member' a keep-alive. */
void
lazyctrl_ring_greet(struct lazyctrl_switch *sw, const struct member *member)
{
    if (member->linked) {
        lazyctrl_send_peer(sw, member, &(struct lazyctrl_msg) {
            .type = LAZYCTRL_KEEPALIVE,
            .flags = ((is_prompt(sw, member) ? 0 : LAZYCTRL_F_SLOW)
                      | (lazyctrl_relay_has_control(sw) ? LAZYCTRL_F_UP : 0)
                      | (sw->holder->lost ? LAZYCTRL_F_LOST : 0)),
            .roles = sw->roles,
        });
    }
}

/* Call this when what our keep-alives say has changed. */
void
lazyctrl_ring_greet_all(struct lazyctrl_switch *sw)
{
    for (size_t i = 0; i < sw->n_ring; i++) {
        lazyctrl_ring_greet(sw, sw->ring[i]);
    }
}

/* Tells the controller of any change in whether we have lost 'member', if that
 * is on a link that the group depends on. */
static void
report(struct lazyctrl_switch *sw, struct member *member)
{
    bool matters = (member->neighbor
                    || (member->watched && lazyctrl_has_failover(sw)
                        && (member == sw->holder || sw->holder == &sw->self)));

    if (member->reported != (member->lost && matters)) {
        member->reported = !member->reported;
        lazyctrl_ctrl_if_send(sw, &(struct lazyctrl_msg) {
            .type = LAZYCTRL_RING,
            .flags = (member->reported ? 0
                      : matters ? LAZYCTRL_F_UP
                      : LAZYCTRL_F_UP | LAZYCTRL_F_LAST),
            .address = member->info.address,
        });
    }
}

static void
set_lost(struct lazyctrl_switch *sw, struct member *member, bool lost)
{
    if (member->lost != lost) {
        member->lost = lost;
        sw->counters.ring_losses += lost;
        if (member == sw->holder) {
            lazyctrl_ring_greet_all(sw);
        }
        report(sw, member);
    }
}

static void
expect(struct lazyctrl_switch *sw, struct member *member, long long int ms)
{
    member->silent_at = sw->now + ms;
    sw->next_silence = MIN(sw->next_silence, member->silent_at);
}

/* Finds whom to watch after the members or their roles have changed. */
void
lazyctrl_ring_arrange(struct lazyctrl_switch *sw, bool new_master)
{
    for (size_t i = 0; i < sw->n_ring; i++) {
        struct member *member = sw->ring[i];
        bool was_watched = member->watched;

        member->neighbor
            = (member != &sw->self
               && (sw->ring[(i + 1) % sw->n_ring] == &sw->self
                   || sw->ring[(i ? i : sw->n_ring) - 1] == &sw->self));
        member->watched = (member != &sw->self
                           && (member->neighbor || member->info.role
                               || sw->self.info.role));
        if (!member->watched) {
            member->silent = member->lost = false;
        } else if (!was_watched) {
            /* It needs time to hear of the change, and to link up. */
            expect(sw, member, LAZYCTRL_GREETING_MS + patience(sw, false));
        }
        member->reported = member->reported && !new_master;
        report(sw, member);
    }
    lazyctrl_ring_greet_all(sw);
}

/* Withdraws any report about 'member', which is leaving the group. */
void
lazyctrl_ring_forget(struct lazyctrl_switch *sw, struct member *member)
{
    member->neighbor = member->watched = false;
    report(sw, member);
}

/* Notes that 'msg', of any type, has come from 'member'. */
void
lazyctrl_ring_heard(struct lazyctrl_switch *sw, struct member *member,
                    const struct lazyctrl_msg *msg)
{
    long long int usual = (patience(sw, member->slow)
                           / LAZYCTRL_KEEPALIVE_MISSES);

    if (member->heard_at
        && sw->now - member->heard_at > usual + sw->group.keepalive_ms) {
        sw->held_up_until = sw->now + sw->group.keepalive_ms;
    }
    member->heard_at = sw->now;

    if (msg->type == LAZYCTRL_KEEPALIVE) {
        member->epoch = msg->roles.epoch;
        member->slow = msg->flags & LAZYCTRL_F_SLOW;
        member->has_control = msg->flags & LAZYCTRL_F_UP;
        if (!member->has_control) {
            lazyctrl_relay_drop(sw, member);
        }
    }

    expect(sw, member, patience(sw, member->slow));
    if (member->silent) {
        member->silent = false;
        member->trusted_at = sw->now + lazyctrl_damper_hold(&member->damper,
                                                            sw->now);
    }
    if (sw->now >= member->trusted_at) {
        set_lost(sw, member, false);
    }
}

static void
fall_silent(struct lazyctrl_switch *sw, struct member *member)
{
    member->silent = true;
    member->complained_at = 0;
    lazyctrl_damper_note(&member->damper, sw->now);
    set_lost(sw, member, true);
    lazyctrl_relay_drop(sw, member);

    /* What cut the peer link may have cut the data path. */
    lazyctrl_paths_suspect(sw, &member->info.address, NULL);
}

/* If we were not running ourselves, silence proves nothing.  Nor does that of
 * a member which was held up with us, and has yet to run again. */
static void
excuse_all(struct lazyctrl_switch *sw)
{
    for (size_t i = 0; i < sw->n_ring; i++) {
        struct member *member = sw->ring[i];

        if (!member->silent) {
            member->silent_at = MAX(member->silent_at,
                                    sw->now + patience(sw, false));
        }
    }
}

long long int
lazyctrl_ring_run(struct lazyctrl_switch *sw)
{
    if (sw->n_ring < 2) {
        return LLONG_MAX;
    }

    if (sw->now >= sw->next_keepalive) {
        if (sw->now - sw->next_keepalive > sw->group.keepalive_ms / 2) {
            excuse_all(sw);
        }
        for (size_t i = 0; i < sw->n_ring; i++) {
            if (is_prompt(sw, sw->ring[i])
                || !(sw->n_keepalives % LAZYCTRL_SLOW_INTERVALS)) {
                lazyctrl_ring_greet(sw, sw->ring[i]);
            }
        }
        sw->n_keepalives++;
        sw->next_keepalive = sw->now + sw->group.keepalive_ms;
        lazyctrl_relay_tick(sw);
    }

    if (sw->now >= sw->next_silence) {
        sw->next_silence = LLONG_MAX;
        for (size_t i = 0; i < sw->n_ring; i++) {
            struct member *member = sw->ring[i];

            if (!member->watched || member->silent) {
                continue;
            } else if (sw->now >= member->silent_at) {
                fall_silent(sw, member);
            } else {
                sw->next_silence = MIN(sw->next_silence, member->silent_at);
            }
        }
    }
    return MIN(sw->next_keepalive, sw->next_silence);
}
