/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* State reporting: the state link, from a designated switch to the controller.
 *
 * Up it go the rosters and the traffic statistics of the whole group.  Down it
 * comes the set of tenants that the group shares with others; only those are
 * worth the controller's attention. */

#include <config.h>

#include "lazyctrl-modules.h"
#include "util.h"

/* Sends 'msg' over the state link, if this switch has one. */
void
lazyctrl_report(struct lazyctrl_switch *sw, const struct lazyctrl_msg *msg)
{
    if (lazyctrl_is_designated(sw)) {
        lazyctrl_ctrl_if_send(sw, msg);
    }
}

static void
report_snapshot_part(const struct lazyctrl_msg *msg, void *sw)
{
    lazyctrl_report(sw, msg);
}

/* Reports the roster of 'member', which may be null.  One that is not current
 * will be reported when its snapshot reaches us. */
void
lazyctrl_report_roster(struct lazyctrl_switch *sw, const struct member *member)
{
    if (member && member->roster.synced && lazyctrl_is_designated(sw)) {
        lazyctrl_roster_snapshot(&member->roster, sw->now,
                                 report_snapshot_part, sw);
    }
}

void
lazyctrl_report_all(struct lazyctrl_switch *sw)
{
    for (size_t i = 0; i < sw->n_ring; i++) {
        lazyctrl_report_roster(sw, sw->ring[i]);
    }
}

/* Applies SHARED message 'msg'.  The designated switch passes it on. */
const char *
lazyctrl_report_set_shared(struct lazyctrl_switch *sw,
                           const struct lazyctrl_msg *msg)
{
    if (msg->flags & LAZYCTRL_F_FIRST) {
        lazyctrl_tenants_destroy(&sw->shared);
    } else if (sw->shared.n + msg->n_tenants_added
               > LAZYCTRL_MAX_GROUP_SIZE * (LAZYCTRL_MAX_TENANTS + 1)) {
        return "more tenants than a group may have";
    }

    for (size_t i = 0; i < msg->n_tenants_removed; i++) {
        lazyctrl_tenants_remove(&sw->shared, msg->tenants_removed[i]);
    }
    for (size_t i = 0; i < msg->n_tenants_added; i++) {
        lazyctrl_tenants_add(&sw->shared, msg->tenants_added[i]);
    }
    if (lazyctrl_is_designated(sw)) {
        lazyctrl_send_members(sw, NULL, msg);
    }
    return NULL;
}

/* Sends 'member' the whole set of shared tenants. */
void
lazyctrl_report_send_shared(struct lazyctrl_switch *sw,
                            const struct member *member)
{
    struct lazyctrl_msg msg = {
        .type = LAZYCTRL_SHARED,
        .flags = LAZYCTRL_F_FIRST,
    };
    size_t n_sent = 0;

    do {
        msg.n_tenants_added = MIN(sw->shared.n - n_sent,
                                  LAZYCTRL_MSG_MAX_ITEMS);
        msg.tenants_added = sw->shared.n ? &sw->shared.ids[n_sent] : NULL;
        lazyctrl_send_peer(sw, member, &msg);
        n_sent += msg.n_tenants_added;
        msg.flags = 0;
    } while (n_sent < sw->shared.n);
}
