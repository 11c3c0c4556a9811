/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* A switch's part in a regrouping, which loses and repeats no frame.
 *
 * Unicast goes on by encap rules, preloaded for the hosts of each member that
 * leaves.  Floods and questions go straight to the controller, from before the
 * old groups' last floods have landed until the new groups are complete. */

#include <config.h>

#include "lazyctrl-modules.h"
#include "util.h"

static struct lazyctrl_msg
phase_msg(const struct lazyctrl_switch *sw, uint16_t flags)
{
    return (struct lazyctrl_msg) {
        .type = LAZYCTRL_PHASE,
        .flags = flags,
        .sequence = sw->regrouping,
    };
}

/* Goes back to the group for floods and questions, and drops the preloaded
 * rules that no frame has used. */
void
lazyctrl_regroup_end(struct lazyctrl_switch *sw)
{
    if (lazyctrl_is_regrouping(sw)) {
        sw->phase = PHASE_STABLE;
        sw->next_sweep = sw->refresh_at = LLONG_MIN;
    }
}

/* Handles PHASE message 'msg' from the controller. */
void
lazyctrl_regroup_receive(struct lazyctrl_switch *sw,
                         const struct lazyctrl_msg *msg)
{
    if (!sw->registered || msg->flags & LAZYCTRL_F_LAST) {
        lazyctrl_regroup_end(sw);
        return;
    }

    for (size_t i = 0; i < sw->n_ring; i++) {
        sw->ring[i]->excused = lazyctrl_is_listed(msg, sw->ring[i]);
    }
    sw->regrouping = msg->sequence;
    sw->regroup_deadline = sw->now + LAZYCTRL_REGROUP_MS;
    if (msg->flags & LAZYCTRL_F_FIRST) {
        struct lazyctrl_msg marker = phase_msg(sw, LAZYCTRL_F_FIRST);

        lazyctrl_solicit_hurry(sw);
        lazyctrl_traffic_flush(sw, 0);
        lazyctrl_send_peer(sw, sw->designated, &marker);
        sw->phase = PHASE_DRAINING;
    } else {
        sw->phase = PHASE_SETTLING;
    }
}

/* Returns true once no flood is on its way to us within the old group.  A
 * member marks its last one with PHASE, and so does the designated switch when
 * it has relayed them all. */
static bool
is_drained(const struct lazyctrl_switch *sw)
{
    for (size_t i = 0; i < sw->n_ring; i++) {
        const struct member *member = sw->ring[i];

        if (member->linked && !member->excused
            && member->drained != sw->regrouping
            && (lazyctrl_is_designated(sw) || member == sw->designated)) {
            return false;
        }
    }
    return true;
}

static bool
is_settled(const struct lazyctrl_switch *sw)
{
    for (size_t i = 0; i < sw->n_ring; i++) {
        if (!sw->ring[i]->excused && !lazyctrl_is_synced(sw, sw->ring[i])) {
            return false;
        }
    }
    return true;
}

long long int
lazyctrl_regroup_run(struct lazyctrl_switch *sw)
{
    if (sw->phase == PHASE_DRAINING && is_drained(sw)) {
        struct lazyctrl_msg msg = phase_msg(sw, LAZYCTRL_F_FIRST);

        if (lazyctrl_is_designated(sw)) {
            lazyctrl_send_members(sw, NULL, &msg);
            lazyctrl_traffic_flush(sw, 0);
        }
        lazyctrl_ctrl_if_send(sw, &msg);
        sw->phase = PHASE_WAITING;
    } else if (sw->phase == PHASE_SETTLING && is_settled(sw)) {
        struct lazyctrl_msg msg = phase_msg(sw, 0);

        lazyctrl_ctrl_if_send(sw, &msg);
        sw->phase = PHASE_WAITING;
    }

    if (sw->now >= sw->regroup_deadline) {
        lazyctrl_regroup_end(sw);
    }
    return lazyctrl_is_regrouping(sw) ? sw->regroup_deadline : LLONG_MAX;
}
