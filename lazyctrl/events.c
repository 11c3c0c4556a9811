/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "events.h"

#include "errands.h"
#include "json-put.h"
#include "lazyctrl-limits.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "timeval.h"
#include "util.h"

struct event {
    long long int when;         /* On the wall clock. */
    enum vlog_level level;
    char *text;
};

static struct event events[LAZYCTRL_MAX_EVENTS];
static uint64_t n_events;       /* Ever. */

void
events_record(enum vlog_level level, const char *text)
{
    if (level != VLL_DBG) {
        struct event *event = &events[n_events++ % ARRAY_SIZE(events)];

        free(event->text);
        *event = (struct event) { time_wall_msec(), level, xstrdup(text) };
    }
}

static void
show_events(struct errand *errand, int argc OVS_UNUSED,
            const char *argv[] OVS_UNUSED, void *aux OVS_UNUSED)
{
    struct json *array = json_array_create_empty();

    for (uint64_t i = n_events - MIN(n_events, ARRAY_SIZE(events));
         i < n_events; i++) {
        const struct event *event = &events[i % ARRAY_SIZE(events)];
        struct json *json = json_object_create();

        json_put_int(json, "serial", i + 1);
        json_object_put(json, "time", json_string_create_nocopy(
                            xastrftime_msec("%Y-%m-%dT%H:%M:%S.###Z",
                                            event->when, true)));
        json_object_put_string(json, "level",
                               event->level == VLL_INFO ? "info" : "warning");
        json_object_put_string(json, "event", event->text);
        json_array_add(array, json);
    }
    errand_reply_json(errand, array);
}

void
events_register(void)
{
    errands_register("events", "", 0, 0, ERRAND_QUERY, show_events, NULL);
}
