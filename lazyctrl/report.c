/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "report.h"

#include <math.h>

#include "json-put.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "table.h"
#include "trace.h"
#include "util.h"

/* A number that each mode has. */
struct measure {
    const char *key;
    const char *label;          /* Null to leave it out of the table. */
    size_t offset;              /* Of a counter in struct replay_result. */
    bool saving;                /* As the share saved against "per_flow". */
};

#define COUNT(MEMBER, LABEL) \
    { #MEMBER, LABEL, offsetof(struct replay_result, MEMBER), false }
#define SAVING(KEY, MEMBER, LABEL) \
    { KEY, LABEL, offsetof(struct replay_result, MEMBER), true }

static const struct measure measures[] = {
    COUNT(requests, "Controller: requests"),
    COUNT(warm_requests, NULL),
    SAVING("saved", requests, "  saved from a cold start"),
    SAVING("warm_saved", warm_requests, "  saved after the first tenth"),
    COUNT(refreshes, "  answers confirmed"),
    COUNT(messages, "  messages received"),
    COUNT(bytes, "  bytes received"),
    COUNT(sent_messages, "  messages sent"),
    COUNT(sent_bytes, "  bytes sent"),
    COUNT(designated_requests, "Busiest designated: requests"),
    COUNT(designated_messages, "  messages received"),
    COUNT(designated_bytes, "  bytes received"),
    COUNT(groups, "Groups at the end"),
    COUNT(regroupings, "  regroupings"),
    COUNT(switches_moved, "  switches moved"),
    COUNT(crossing, "  flows between groups"),
    COUNT(switch_bytes_max, "Bytes in a switch: largest"),
    COUNT(switch_bytes_mean, "  mean"),
    COUNT(moves, NULL),
    COUNT(undelivered, "Undelivered"),
    COUNT(misdelivered, "Misdelivered"),
};

const char *
report_mode_name(enum replay_mode mode)
{
    static const char *const names[] = {
#define REPLAY_MODE(ENUM, NAME) NAME,
        REPLAY_MODES
#undef REPLAY_MODE
    };

    return names[mode];
}

static uint64_t
get_count(const struct report *report, enum replay_mode mode, size_t offset)
{
    uint64_t count;

    memcpy(&count, (const char *) &report->results[mode] + offset,
           sizeof count);
    return count;
}

static uint64_t
get_total(const struct report *report, size_t offset)
{
    uint64_t total = 0;

    for (enum replay_mode mode = 0; mode < REPLAY_N_MODES; mode++) {
        total += get_count(report, mode, offset);
    }
    return total;
}

/* Returns false if there was nothing to save.  Rounds down, so that 100% means
 * no request at all. */
static bool
get_saving(const struct report *report, enum replay_mode mode, size_t offset,
           double *share)
{
    double base = get_count(report, REPLAY_PER_FLOW, offset);
    double saved = base - get_count(report, mode, offset);

    *share = base ? floor(saved * 10000 / base) / 10000 : 0;
    return base > 0;
}

uint64_t
report_undelivered(const struct report *report)
{
    return get_total(report, offsetof(struct replay_result, undelivered));
}

uint64_t
report_misdelivered(const struct report *report)
{
    return get_total(report, offsetof(struct replay_result, misdelivered));
}

/* Text. */

void
report_put_summary(const struct report *report, struct ds *s)
{
    const struct trace *trace = report->trace;

    ds_put_format(s, "Flows: %"PRIuSIZE" in %.10g s.  Switches: %"PRIuSIZE
                  ".  Hosts: %"PRIuSIZE".  Group size: %"PRIuSIZE".",
                  trace->n_flows, trace_duration(trace) / 1000.0,
                  trace->n_switches, trace->n_hosts,
                  report->options.group_size);
}

static char *
format_measure(const struct report *report, enum replay_mode mode,
               const struct measure *m)
{
    double share;

    return (!m->saving
            ? xasprintf("%"PRIu64, get_count(report, mode, m->offset))
            : get_saving(report, mode, m->offset, &share)
            ? xasprintf("%.2f%%", share * 100)
            : xstrdup("-"));
}

/* Returns the width of the widest cell in the column for 'mode'. */
static int
column_width(const struct report *report, enum replay_mode mode)
{
    size_t width = strlen(report_mode_name(mode));

    for (size_t i = 0; i < ARRAY_SIZE(measures); i++) {
        char *text = format_measure(report, mode, &measures[i]);

        width = MAX(width, strlen(text));
        free(text);
    }
    return width;
}

void
report_to_table(const struct report *report, struct table *table)
{
    int widths[REPLAY_N_MODES];

    /* Tables align to the left, so numbers need padding. */
    table_init(table);
    table_add_column(table, "%s", "");
    for (enum replay_mode mode = 0; mode < REPLAY_N_MODES; mode++) {
        widths[mode] = column_width(report, mode) + 1;
        table_add_column(table, "%*s", widths[mode], report_mode_name(mode));
    }

    for (size_t i = 0; i < ARRAY_SIZE(measures); i++) {
        if (!measures[i].label) {
            continue;
        }
        table_add_row(table);
        table_add_cell(table)->text = xstrdup(measures[i].label);
        for (enum replay_mode mode = 0; mode < REPLAY_N_MODES; mode++) {
            char *text = format_measure(report, mode, &measures[i]);

            table_add_cell(table)->text = xasprintf("%*s", widths[mode], text);
            free(text);
        }
    }
}

/* JSON. */

static struct json *
period_to_json(const struct replay_period *period)
{
    struct json *json = json_object_create();

    json_put_int(json, "flows", period->flows);
    json_put_int(json, "crossing", period->crossing);
    json_put_int(json, "requests", period->requests);
    json_put_int(json, "messages", period->messages);
    json_put_int(json, "regroupings", period->regroupings);
    json_put_int(json, "switch_bytes", period->switch_bytes);
    return json;
}

static struct json *
mode_to_json(const struct report *report, enum replay_mode mode)
{
    struct json *json = json_object_create();
    struct json *periods = json_array_create_empty();

    for (size_t i = 0; i < ARRAY_SIZE(measures); i++) {
        const struct measure *m = &measures[i];
        double share;

        if (!m->saving) {
            json_put_int(json, m->key, get_count(report, mode, m->offset));
        } else if (get_saving(report, mode, m->offset, &share)) {
            json_object_put(json, m->key, json_real_create(share));
        } else {
            json_object_put(json, m->key, json_null_create());
        }
    }
    for (size_t i = 0; i < REPLAY_PERIODS; i++) {
        json_array_add(periods,
                       period_to_json(&report->results[mode].periods[i]));
    }
    json_object_put(json, "periods", periods);
    return json;
}

struct json *
report_to_json(const struct report *report)
{
    const struct replay_options *options = &report->options;
    const struct trace *trace = report->trace;
    struct json *json = json_object_create();

    json_put_int(json, "version", REPORT_VERSION);
    json_put_int(json, "flows", trace->n_flows);
    json_put_int(json, "switches", trace->n_switches);
    json_put_int(json, "hosts", trace->n_hosts);
    json_put_int(json, "tenants", trace->n_tenants);
    json_object_put(json, "duration",
                    json_real_create(trace_duration(trace) / 1000.0));
    json_put_int(json, "group_size", options->group_size);
    json_put_int(json, "rule_idle", options->rule_idle_ms / 1000);
    json_put_int(json, "regroup_interval",
                 options->regroup_interval_ms / 1000);
    json_put_int(json, "undelivered", report_undelivered(report));
    json_put_int(json, "misdelivered", report_misdelivered(report));
    for (enum replay_mode mode = 0; mode < REPLAY_N_MODES; mode++) {
        json_object_put(json, report_mode_name(mode),
                        mode_to_json(report, mode));
    }
    return json;
}
