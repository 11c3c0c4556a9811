/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "report.h"

#include "chart.h"
#include "graph.h"
#include "lazyctrl-limits.h"
#include "openvswitch/dynamic-string.h"
#include "ovs-thread.h"
#include "sgi.h"
#include "table.h"
#include "text-file.h"
#include "trace.h"
#include "util.h"

BUILD_ASSERT_DECL(REPLAY_N_MODES <= CHART_MAX_LINES);
BUILD_ASSERT_DECL(REPLAY_PERIODS <= CHART_MAX_POINTS);

static const char head[] =
    "<!DOCTYPE html>\n"
    "<html lang=\"en\">\n"
    "<head>\n"
    "<meta charset=\"utf-8\">\n"
    "<meta name=\"viewport\" content=\"width=device-width\">\n"
    "<style>\n"
    ":root{color-scheme:light dark}\n"
    "body{font:15px/1.45 system-ui,sans-serif;max-width:72em;margin:auto;"
    "padding:1em}\n"
    "h1{font-size:1.5em;overflow-wrap:anywhere}\n"
    "h2{font-size:1.1em;margin:1.2em 0 .2em}\n"
    "main{display:grid;gap:0 2.5em;"
    "grid-template-columns:repeat(auto-fit,minmax(min(28em,100%),1fr))}\n"
    ".wide{grid-column:1/-1;overflow-x:auto}\n"
    "section p{margin:.3em 0;font-size:.9em}\n"
    "table{border-collapse:collapse;width:100%;font-size:.9em}\n"
    "th,td{padding:.1em .4em;text-align:right;border-bottom:1px solid #8884}\n"
    "td:first-child{text-align:left;white-space:pre}\n"
    "dt{font-weight:bold}\n"
    ".failed{color:#d22;font-weight:bold}\n"
    CHART_CSS
    "</style>\n";

static const char modes[] =
    "<section class=\"wide\">\n<h2>Modes</h2>\n<dl>\n"
    "<dt>per_flow</dt><dd>No groups. A switch asks the controller about "
    "every flow that leaves it. Savings are measured against this.</dd>\n"
    "<dt>reactive</dt><dd>No groups. A switch keeps each answer until it "
    "falls idle.</dd>\n"
    "<dt>paper</dt><dd>A group forwards its own traffic, and each switch asks "
    "the controller about the rest.</dd>\n"
    "<dt>lazy</dt><dd>The group's designated switch also keeps the "
    "controller's answers for all of its members.</dd>\n"
    "</dl>\n</section>\n";

/* Appends 'text', which may be any bytes, so that it cannot become markup. */
static void
put_text(struct ds *s, const char *text)
{
    struct ds printable = DS_EMPTY_INITIALIZER;

    text_put_printable(&printable, text);
    for (const char *p = ds_cstr(&printable); *p; p++) {
        if (strchr("<>&\"'", *p)) {
            ds_put_format(s, "&#%d;", *p);
        } else {
            ds_put_char(s, *p);
        }
    }
    ds_destroy(&printable);
}

static void
put_figure(struct ds *s, const char *title, const struct chart *chart,
           const char *caption)
{
    ds_put_format(s, "<section>\n<h2>%s</h2>\n", title);
    chart_put_svg(chart, s);
    ds_put_format(s, "<p>%s</p>\n</section>\n", caption);
}

/* Plots against time. */

struct time_unit {
    const char *name;
    double ms;
};

/* Returns the largest unit of which there are a few in 'ms'. */
static const struct time_unit *
choose_unit(double ms)
{
    static const struct time_unit units[] = {
        { "milliseconds", 1 }, { "seconds", 1e3 }, { "minutes", 60e3 },
        { "hours", 3600e3 }, { "days", 86400e3 },
    };
    size_t i = ARRAY_SIZE(units) - 1;

    while (i && ms < 3 * units[i].ms) {
        i--;
    }
    return &units[i];
}

struct timeline {
    const char *title, *y_label, *caption;
    size_t offset;              /* Of a counter in struct replay_period. */
    enum replay_mode first_mode;
    enum { LINEAR, LOGARITHMIC, CUMULATIVE } scale;
};

static const struct timeline requests = {
    "Controller load: requests", "requests in a period",
    "The questions that the controller had to answer.",
    offsetof(struct replay_period, requests), REPLAY_PER_FLOW, LOGARITHMIC,
};
static const struct timeline messages = {
    "Controller load: all messages", "messages in a period",
    "All that the controller received, state and traffic reports included.",
    offsetof(struct replay_period, messages), REPLAY_PER_FLOW, LOGARITHMIC,
};
static const struct timeline crossing = {
    "Crossing traffic over time", "flows in a period",
    "Flows from one group to another, with the groups of the moment.",
    offsetof(struct replay_period, crossing), REPLAY_PAPER, LINEAR,
};
static const struct timeline regroupings = {
    "Regroupings", "regroupings so far",
    "How often the controller changed the groups to follow the traffic.",
    offsetof(struct replay_period, regroupings), REPLAY_PAPER, CUMULATIVE,
};
static const struct timeline memory = {
    "Memory of a switch", "bytes",
    "The tables of the switch that has the largest.",
    offsetof(struct replay_period, switch_bytes), REPLAY_PER_FLOW, LINEAR,
};

static void
put_timeline(const struct report *report, const struct timeline *t,
             struct ds *s)
{
    double duration = trace_duration(report->trace);
    const struct time_unit *unit = choose_unit(duration);
    struct chart chart = {
        .x_label = unit->name,
        .y_label = t->y_label,
        .logarithmic = t->scale == LOGARITHMIC,
        .n_points = REPLAY_PERIODS,
    };

    for (size_t i = 0; i < REPLAY_PERIODS; i++) {
        chart.x[i] = MAX(duration, 1) * (i + 1) / REPLAY_PERIODS / unit->ms;
        for (enum replay_mode m = t->first_mode; m < REPLAY_N_MODES; m++) {
            const struct replay_period *p = &report->results[m].periods[i];
            uint64_t count;

            memcpy(&count, (const char *) p + t->offset, sizeof count);
            chart.lines[m].name = report_mode_name(m);
            chart.lines[m].y[i] = count;
            if (t->scale == CUMULATIVE && i) {
                chart.lines[m].y[i] += chart.lines[m].y[i - 1];
            }
        }
    }
    put_figure(s, t->title, &chart, t->caption);
}

/* The plot against group size. */

static struct graph *
graph_from_trace(const struct trace *trace)
{
    struct graph_builder *builder = graph_builder_create(trace->n_switches);

    for (size_t i = 0; i < trace->n_flows; i++) {
        const struct trace_flow *flow = &trace->flows[i];

        graph_builder_add(builder, flow->src_switch, flow->dst_switch, 1);
    }
    return graph_builder_finish(builder);
}

static void
put_group_sizes(const struct report *report, struct ds *s)
{
    struct graph *graph = graph_from_trace(report->trace);
    uint32_t *groups = xmalloc(graph->n * sizeof *groups);
    size_t largest = MIN(graph->n, LAZYCTRL_MAX_GROUP_SIZE);
    int64_t total = graph_total_weight(graph), best = total;
    struct chart chart = {
        .x_label = "most switches in a group",
        .y_label = "% of flows between switches",
        .dots = true,
    };
    struct chart_line *line = &chart.lines[CHART_MAX_LINES - 1];

    line->name = "grouped in hindsight";
    for (size_t size = 1; size <= largest; size++) {
        if (IS_POW2(size) || size == report->options.group_size
            || size == largest) {
            struct sgi_options options = {
                .max_size = size,
                .n_threads = count_cpu_cores(),
                .quick = true,
            };

            sgi_ini_group(graph, &options, groups);

            /* The groups for a smaller limit keep to this one too. */
            int64_t cut = graph_cut(graph, groups);

            best = MIN(best, cut);
            chart.x[chart.n_points] = size;
            line->y[chart.n_points++] = best * 100.0 / MAX(total, 1);
        }
    }
    put_figure(s, "Crossing traffic against group size", &chart,
               "The share that crosses groups which are made once, from the "
               "whole trace.");
    free(groups);
    graph_destroy(graph);
}

/* The page. */

static void
put_table(const struct report *report, struct ds *s)
{
    struct table table;

    report_to_table(report, &table);
    ds_put_cstr(s, "<section class=\"wide\">\n<h2>Totals</h2>\n"
                "<table>\n<tr>");
    for (enum replay_mode mode = 0; mode < REPLAY_N_MODES; mode++) {
        ds_put_format(s, "%s<th>%s</th>", mode ? "" : "<td></td>",
                      report_mode_name(mode));
    }
    for (size_t y = 0; y < table.n_rows; y++) {
        ds_put_cstr(s, "</tr>\n<tr>");
        for (size_t x = 0; x < table.n_columns; x++) {
            ds_put_cstr(s, "<td>");
            put_text(s, table.cells[y * table.n_columns + x].text);
            ds_put_cstr(s, "</td>");
        }
    }
    ds_put_cstr(s, "</tr>\n</table>\n</section>\n");
    table_destroy(&table);
}

static void
put_introduction(const struct report *report, struct ds *s)
{
    double duration = trace_duration(report->trace);
    double period = duration / REPLAY_PERIODS;
    const struct time_unit *unit = choose_unit(period);

    ds_put_cstr(s, "<p>");
    report_put_summary(report, s);
    ds_put_format(s, "  Rules last %lld idle seconds, and regroupings are at "
                  "least %lld seconds apart.  In the plots, a period is "
                  "%.3g %s.</p>\n", report->options.rule_idle_ms / 1000,
                  report->options.regroup_interval_ms / 1000,
                  period / unit->ms, unit->name);
    ds_put_cstr(s, (report_undelivered(report) || report_misdelivered(report)
                    ? "<p class=\"failed\">Some flows were undelivered or "
                      "misdelivered.</p>\n"
                    : "<p>Every flow reached its host, once.</p>\n"));
}

void
report_put_html(const struct report *report, const char *title, struct ds *s)
{
    ds_put_format(s, "%s<title>LazyCtrl: ", head);
    put_text(s, title);
    ds_put_cstr(s, "</title>\n</head>\n<body>\n<h1>LazyCtrl replay of ");
    put_text(s, title);
    ds_put_cstr(s, "</h1>\n");
    put_introduction(report, s);

    ds_put_cstr(s, "<main>\n");
    put_table(report, s);
    put_timeline(report, &requests, s);
    put_timeline(report, &messages, s);
    put_group_sizes(report, s);
    put_timeline(report, &crossing, s);
    put_timeline(report, &regroupings, s);
    put_timeline(report, &memory, s);
    ds_put_cstr(s, modes);
    ds_put_cstr(s, "</main>\n</body>\n</html>\n");
}
