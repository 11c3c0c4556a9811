/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Ring keep-alive: the members stand in a ring, in order of management MAC
 * address, and each watches its two neighbours.  The controller hears nothing
 * until one falls silent. */

#include <config.h>

#include "lazyctrl-modules.h"
#include "util.h"

/* Other links get a keep-alive now and then too.  Nobody watches for it, but
 * it makes TCP notice a link whose other end has rebooted. */
#define IDLE_LINK_INTERVALS 8

static long long int
patience(const struct lazyctrl_switch *sw)
{
    return (long long int) LAZYCTRL_KEEPALIVE_MISSES * sw->group.keepalive_ms;
}

static void
report_neighbor(struct lazyctrl_switch *sw, const struct member *member)
{
    struct lazyctrl_msg msg = {
        .type = LAZYCTRL_RING,
        .flags = member->lost ? 0 : LAZYCTRL_F_UP,
        .address = member->info.address,
    };

    lazyctrl_ctrl_if_send(sw, &msg);
}

static void
set_lost(struct lazyctrl_switch *sw, struct member *member, bool lost)
{
    if (member->lost != lost) {
        member->lost = lost;
        sw->counters.ring_losses += lost;
        report_neighbor(sw, member);
    }
}

/* Finds our neighbours after the group has changed. */
void
lazyctrl_ring_arrange(struct lazyctrl_switch *sw, bool new_master)
{
    for (size_t i = 0; i < sw->n_ring; i++) {
        struct member *member = sw->ring[i];
        bool neighbor
            = (member != &sw->self
               && (sw->ring[(i + 1) % sw->n_ring] == &sw->self
                   || sw->ring[(i ? i : sw->n_ring) - 1] == &sw->self));

        if (!neighbor) {
            set_lost(sw, member, false);
        } else if (!member->neighbor) {
            /* It needs time to hear of the change, and to link up. */
            member->silent_at = sw->now + LAZYCTRL_GREETING_MS + patience(sw);
        } else if (member->lost && new_master) {
            report_neighbor(sw, member);
        }
        member->neighbor = neighbor;
    }
}

void
lazyctrl_ring_heard(struct lazyctrl_switch *sw, struct member *member)
{
    member->silent_at = sw->now + patience(sw);
    set_lost(sw, member, false);
}

long long int
lazyctrl_ring_run(struct lazyctrl_switch *sw)
{
    static const struct lazyctrl_msg keepalive = {
        .type = LAZYCTRL_KEEPALIVE
    };

    if (sw->n_ring < 2) {
        return LLONG_MAX;
    } else if (sw->now < sw->next_keepalive) {
        return sw->next_keepalive;
    }

    /* If we were not running ourselves, silence proves nothing. */
    bool stalled = sw->now - sw->next_keepalive > sw->group.keepalive_ms;

    for (size_t i = 0; i < sw->n_ring; i++) {
        struct member *member = sw->ring[i];

        if (member->neighbor) {
            lazyctrl_send_peer(sw, member, &keepalive);
            if (stalled) {
                member->silent_at = MAX(member->silent_at,
                                        sw->now + patience(sw));
            } else if (sw->now >= member->silent_at) {
                set_lost(sw, member, true);
            }
        } else if (!(sw->n_keepalives % IDLE_LINK_INTERVALS)) {
            lazyctrl_send_peer(sw, member, &keepalive);
        }
    }
    sw->n_keepalives++;
    sw->next_keepalive = sw->now + sw->group.keepalive_ms;
    return sw->next_keepalive;
}
