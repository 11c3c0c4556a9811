/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Prometheus's text format. */

#include <config.h>

#include <string.h>

#include "ctl.h"
#include "util.h"

struct metric {
    const char *key;            /* In the controller's reply. */
    const char *name;           /* A counter's ends in "_total". */
    const char *help;
};

static const struct metric of_status[] = {
    { "controllers", "controllers", "Controllers that are up." },
    { "switches", "switches", "Registered switches." },
    { "connected", "connected_switches", "Switches with a control link." },
    { "groups", "groups", "Groups of switches." },
    { "hosts", "hosts", "Hosts whose location is known." },
    { "tenants", "tenants", "Tenants that some switch names." },
    { "failures", "failures", "Failures that are going on." },
    { "intensity", "flow_rate", "New flows a second between switches." },
    { "load", "crossing_flow_rate", "New flows a second between groups." },
    { "db_pending", "db_pending_changes", "Changes that are not yet stored." },
    { "requests", "requests_total", "Look-ups and broadcasts served." },
    { "floods", "floods_total", "Broadcasts received." },
    { "dropped_floods", "dropped_floods_total", "Broadcasts not relayed." },
    { "moves", "moves_total", "Hosts that changed switch." },
    { "regroupings", "regroupings_total", "Regroupings that moved switches." },
    { "resyncs", "resyncs_total", "Snapshots asked for after a gap." },
    { "messages", "messages_total", "Messages received." },
    { "bad_messages", "bad_messages_total", "Messages rejected." },
    { NULL, NULL, NULL },
};

static const struct metric of_switches[] = {
    { "connected", "switch_connected", "Whether it has a control link." },
    { "group", "switch_group", "The number of its group." },
    { "hosts", "switch_hosts", "Hosts on the switch." },
    { NULL, NULL, NULL },
};

static const struct metric of_tenants[] = {
    { "hosts", "tenant_hosts", "Hosts in the tenant." },
    { NULL, NULL, NULL },
};

static const struct metric of_controllers[] = {
    { "switches", "controller_switches", "Switches that it is master of." },
    { "requests", "controller_requests_total", "Requests that it served." },
    { NULL, NULL, NULL },
};

static void
print_header(const struct metric *m)
{
    printf("# HELP lazyctrl_%s %s\n# TYPE lazyctrl_%s %s\n", m->name, m->help,
           m->name, strstr(m->name, "_total") ? "counter" : "gauge");
}

static void
print_label(const char *label, const struct json *value)
{
    printf("{%s=\"", label);
    if (value->type == JSON_INTEGER) {
        printf("%lld", (long long int) json_integer(value));
    } else if (value->type == JSON_STRING) {
        for (const char *s = json_string(value); *s; s++) {
            printf(strchr("\"\\\n", *s) ? "\\%c" : "%c",
                   *s == '\n' ? 'n' : *s);
        }
    }
    fputs("\"}", stdout);
}

/* Prints 'metrics' for each row of listing 'command', with the row's 'key' as
 * its 'label'.  A refused switch may have a registered one's address. */
static void
print_listing(const char *command, const char *key, const char *label,
              const struct metric *metrics)
{
    struct json *rows = ctl_query(command);

    for (const struct metric *m = metrics; m->key; m++) {
        print_header(m);
        for (size_t i = 0; i < json_array(rows)->n; i++) {
            const struct json *row = rows->array.elems[i];

            if (ctl_get(row, "refused")->type == JSON_NULL
                || ctl_get(row, "group")->type != JSON_NULL) {
                printf("lazyctrl_%s", m->name);
                print_label(label, ctl_get(row, key));
                printf(" %.16g\n", ctl_get_number(row, m->key));
            }
        }
    }
    json_destroy(rows);
}

void
ctl_print_metrics(void)
{
    struct json *status = ctl_query("status");

    for (const struct metric *m = of_status; m->key; m++) {
        print_header(m);
        printf("lazyctrl_%s %.16g\n", m->name, ctl_get_number(status, m->key));
    }
    print_header(&(struct metric) {
        .name = "db_error", .help = "Whether the database cannot be written.",
    });
    printf("lazyctrl_db_error %d\n", !!*ctl_get_text(status, "db_error"));

    ctl_add_problems(status);
    print_header(&(struct metric) {
        .name = "problems", .help = "Problems that the status lists.",
    });
    printf("lazyctrl_problems %"PRIuSIZE"\n",
           ctl_get_array(status, "problems")->n);
    json_destroy(status);

    print_listing("switches", "address", "switch", of_switches);
    print_listing("tenants", "tenant", "tenant", of_tenants);
    print_listing("controllers", "name", "controller", of_controllers);
}
