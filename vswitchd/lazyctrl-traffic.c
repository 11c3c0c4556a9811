/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Traffic statistics.  Each member sends its own to the designated switch,
 * which reports those of the whole group together.  Neither sends more often
 * than once an interval, unless it is asked to. */

#include <config.h>

#include "lazyctrl-modules.h"
#include "util.h"

static void
send_counters(struct lazyctrl_switch *sw, uint16_t flags)
{
    struct lazyctrl_msg msg = {
        .type = LAZYCTRL_TRAFFIC,
        .flags = flags,
        .address = sw->self.info.address,
        .counters = sw->traffic,
        .n_counters = sw->n_traffic,
    };

    if (sw->n_traffic) {
        lazyctrl_send_peer(sw, sw->designated, &msg);
        lazyctrl_report(sw, &msg);
        free(sw->traffic);
        sw->traffic = NULL;
        sw->n_traffic = sw->allocated_traffic = 0;
    }
}

static void
add_counter(struct lazyctrl_switch *sw, const struct lazyctrl_counter *counter,
            uint16_t flags)
{
    if (sw->n_traffic >= sw->allocated_traffic) {
        sw->traffic = x2nrealloc(sw->traffic, &sw->allocated_traffic,
                                 sizeof *sw->traffic);
    }
    sw->traffic[sw->n_traffic++] = *counter;
    if (sw->n_traffic == LAZYCTRL_MSG_MAX_ITEMS) {
        send_counters(sw, flags);
    }
}

/* Sends all that we have counted or gathered, if anybody can take it. */
void
lazyctrl_traffic_flush(struct lazyctrl_switch *sw, uint16_t flags)
{
    struct lazyctrl_counter counter;

    if (!(lazyctrl_is_designated(sw) ? sw->registered
          : sw->designated->linked)) {
        return;
    }
    while (lazyctrl_fib_take_sent(sw->fib, &counter)) {
        add_counter(sw, &counter, flags);
    }
    send_counters(sw, flags);
}

/* Handles TRAFFIC 'msg' from 'from', or from the controller if that is null.
 * From upstream it is a request to report now. */
void
lazyctrl_traffic_receive(struct lazyctrl_switch *sw, const struct member *from,
                         const struct lazyctrl_msg *msg)
{
    if (!lazyctrl_is_designated(sw)) {
        if (from && from == sw->designated) {
            lazyctrl_traffic_flush(sw, LAZYCTRL_F_ANSWER);
        }
    } else if (!from) {
        lazyctrl_send_members(sw, NULL, &(struct lazyctrl_msg) {
            .type = LAZYCTRL_TRAFFIC,
            .address = sw->self.info.address,
        });
        lazyctrl_traffic_flush(sw, 0);
    } else {
        for (size_t i = 0; i < msg->n_counters; i++) {
            struct lazyctrl_counter counter = msg->counters[i];

            if (!ipv6_addr_is_set(&counter.origin)) {
                counter.origin = from->info.address;
                add_counter(sw, &counter, 0);
            }
        }
        if (msg->flags & LAZYCTRL_F_ANSWER) {
            send_counters(sw, 0);
        }
    }
}

long long int
lazyctrl_traffic_run(struct lazyctrl_switch *sw)
{
    if (!sw->designated
        || (!sw->n_traffic && ovs_list_is_empty(&sw->fib->sent))) {
        return LLONG_MAX;
    } else if (sw->now >= sw->last_traffic + sw->group.traffic_ms) {
        sw->last_traffic = sw->now;
        lazyctrl_traffic_flush(sw, 0);
    }
    return sw->last_traffic + sw->group.traffic_ms;
}
