/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* The ovs-appctl lazyctrl/... commands.  Each builds JSON, and its text is a
 * rendering of that, so the two forms cannot disagree. */

#include <config.h>

#include "lazyctrl-addr.h"
#include "lazyctrl-bridge.h"
#include "lazyctrl-directory.h"
#include "lazyctrl-fib.h"
#include "lazyctrl-peer-links.h"
#include "lazyctrl-switch.h"
#include "ofproto/lazyctrl-control.h"
#include "ofproto/lazyctrl-dpif.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "timeval.h"
#include "unixctl.h"
#include "util.h"

static void
put_integer(struct json *object, const char *name, long long int value)
{
    json_object_put(object, name, json_integer_create(value));
}

/* Listings. */

struct keyed_row {
    struct lazyctrl_key key;
    struct json *json;
};

static int
compare_rows(const void *a_, const void *b_)
{
    const struct keyed_row *a = a_, *b = b_;

    return lazyctrl_key_compare(&a->key, &b->key);
}

static struct json *
start_row(struct keyed_row *row, const struct lazyctrl_key *key,
          const atomic_llong *used)
{
    row->key = *key;
    row->json = json_object_create();
    put_integer(row->json, "tenant", key->tenant);
    json_object_put_format(row->json, "mac", ETH_ADDR_FMT,
                           ETH_ADDR_ARGS(key->mac));
    if (used) {
        put_integer(row->json, "idle",
                    MAX(lazyctrl_idle(used, time_msec()), 0) / 1000);
    }
    return row->json;
}

/* Returns the 'n' 'rows' as a sorted array, and frees 'rows'. */
static struct json *
finish_rows(struct keyed_row *rows, size_t n)
{
    struct json *array = json_array_create_empty();

    qsort(rows, n, sizeof *rows, compare_rows);
    for (size_t i = 0; i < n; i++) {
        json_array_add(array, rows[i].json);
    }
    free(rows);
    return array;
}

static struct json *
get_lfib(struct lazyctrl_bridge *br)
{
    const struct lazyctrl_fib *fib = lazyctrl_dpif_get_fib(br->dpif);
    struct keyed_row *rows = xmalloc(hmap_count(&fib->hosts) * sizeof *rows);
    const struct lazyctrl_host *host;
    size_t n = 0;

    HMAP_FOR_EACH (host, node, &fib->hosts) {
        struct json *row = start_row(&rows[n++], &host->key, &host->used);
        struct json *ips = json_array_create_empty();

        for (size_t i = 0; i < host->n_ips; i++) {
            json_array_add(ips, lazyctrl_addr_to_json(&host->ips[i]));
        }
        json_object_put(row, "ips", ips);
        json_object_put_string(row, "port",
                               lazyctrl_dpif_get_port_name(br->dpif,
                                                           host->port));
    }
    return finish_rows(rows, n);
}

static void
put_location(struct json *row, const struct in6_addr *remote, uint32_t moves)
{
    json_object_put(row, "remote", (ipv6_addr_is_set(remote)
                                    ? lazyctrl_addr_to_json(remote)
                                    : json_null_create()));
    put_integer(row, "moves", moves);
}

static struct json *
get_directory(struct lazyctrl_bridge *br)
{
    struct lazyctrl_switch_status status;
    const struct lazyctrl_entry *entry;
    size_t n = 0;

    lazyctrl_switch_get_status(br->sw, &status);

    const struct hmap *entries = &status.directory->entries;
    struct keyed_row *rows = xmalloc(hmap_count(entries) * sizeof *rows);
    HMAP_FOR_EACH (entry, node, entries) {
        if (entry->subject.about == LAZYCTRL_ABOUT_HOST
            && entry->state != LAZYCTRL_ASKING) {
            struct lazyctrl_location where = lazyctrl_entry_location(entry);

            put_location(start_row(&rows[n++], &where.key, NULL),
                         &where.address, where.moves);
        }
    }
    return finish_rows(rows, n);
}

static struct json *
get_rules(struct lazyctrl_bridge *br)
{
    const struct lazyctrl_fib *fib = lazyctrl_dpif_get_fib(br->dpif);
    struct keyed_row *rows = xmalloc(hmap_count(&fib->rules) * sizeof *rows);
    const struct lazyctrl_rule *rule;
    size_t n = 0;

    HMAP_FOR_EACH (rule, node, &fib->rules) {
        struct json *row = start_row(&rows[n++], &rule->key, &rule->used);

        put_location(row, &rule->remote, rule->moves);
    }
    return finish_rows(rows, n);
}

static struct json *
get_gfib(struct lazyctrl_bridge *br)
{
    const struct lazyctrl_gfib *gfib = &lazyctrl_dpif_get_fib(br->dpif)->gfib;
    struct json *array = json_array_create_empty();
    struct lazyctrl_switch_status status;

    lazyctrl_switch_get_status(br->sw, &status);
    for (size_t i = 0; i < status.n_members; i++) {
        struct lazyctrl_member_status m;

        lazyctrl_switch_get_member(br->sw, i, &m);
        if (!m.self) {
            struct json *row = json_object_create();

            json_object_put(row, "member",
                            lazyctrl_addr_to_json(&m.info.address));
            json_object_put(row, "synced", json_boolean_create(m.synced));
            put_integer(row, "hosts", m.n_hosts);
            put_integer(row, "bits", gfib->n_rows);
            json_object_put(row, "false_positive_rate", json_real_create(
                                lazyctrl_gfib_false_positive_rate(gfib,
                                                                  m.column)));
            json_array_add(array, row);
        }
    }
    return array;
}

static struct json *
get_stats(struct lazyctrl_bridge *br)
{
    const struct lazyctrl_link_counters *control
        = lazyctrl_control_get_counters(br->control);
    const struct lazyctrl_link_counters *peers
        = lazyctrl_peer_links_get_counters(br->links);
    struct json *kernel = json_object_create();
    struct json *sw = json_object_create();
    struct json *json = json_object_create();
    struct lazyctrl_switch_status status;
    struct lazyctrl_dpif_counters dpif;

    lazyctrl_dpif_get_counters(br->dpif, &dpif);
#define LAZYCTRL_K_COUNTER(NAME) put_integer(kernel, #NAME, dpif.kernel.NAME);
    LAZYCTRL_K_COUNTERS
#undef LAZYCTRL_K_COUNTER
    put_integer(kernel, "forwarded",
                dpif.kernel.local + dpif.kernel.encap + dpif.kernel.decap);
    put_integer(kernel, "table_full", dpif.table_full);

    lazyctrl_switch_get_status(br->sw, &status);
#define LAZYCTRL_COUNTER(NAME) put_integer(sw, #NAME, status.counters->NAME);
    LAZYCTRL_SWITCH_COUNTERS
#undef LAZYCTRL_COUNTER
    put_integer(sw, "floods_dropped", (status.counters->floods_dropped
                                       + control->unsent + peers->unsent));
    put_integer(sw, "control_sent", control->sent);
    put_integer(sw, "control_received", control->received);
    put_integer(sw, "peer_sent", peers->sent);
    put_integer(sw, "peer_received", peers->received);
    put_integer(sw, "bad_messages", control->bad + peers->bad);
    put_integer(sw, "upcalls", dpif.upcalls);
    put_integer(sw, "upcalls_dropped", dpif.upcalls_dropped);
    put_integer(sw, "malformed_frames", dpif.malformed);
    put_integer(sw, "forged_frames", dpif.forged);
    put_integer(sw, "unsent_frames", dpif.unsent);
    put_integer(sw, "gfib_bytes",
                lazyctrl_gfib_bytes(&lazyctrl_dpif_get_fib(br->dpif)->gfib));

    json_object_put(json, "kernel", kernel);
    json_object_put(json, "switch", sw);
    return json;
}

/* Text. */

static void
format_value(const struct json *json, const char *separator, struct ds *s)
{
    if (json->type == JSON_STRING) {
        ds_put_cstr(s, json_string(json));
    } else if (json->type == JSON_REAL) {
        ds_put_format(s, "%.2g", json_real(json));
    } else if (json->type == JSON_NULL
               || (json->type == JSON_ARRAY && !json_array(json)->n)) {
        ds_put_char(s, '-');
    } else if (json->type == JSON_ARRAY) {
        for (size_t i = 0; i < json_array(json)->n; i++) {
            ds_put_cstr(s, i ? separator : "");
            format_value(json_array(json)->elems[i], separator, s);
        }
    } else if (json->type == JSON_OBJECT) {
        const struct shash_node **nodes = shash_sort(json_object(json));

        for (size_t i = 0; i < shash_count(json_object(json)); i++) {
            ds_put_cstr(s, i ? " " : "");
            format_value(nodes[i]->data, separator, s);
        }
        free(nodes);
    } else {
        json_to_ds(json, 0, s);
    }
}

/* Formats 'array', of objects, as a table with the given 'columns'. */
static void
format_table(const struct json_array *array, const char *const *columns,
             struct ds *s)
{
    size_t n_lines = array->n + 1;
    struct ds *lines = xzalloc(n_lines * sizeof *lines);

    for (size_t width = 0; *columns; columns++) {
        size_t start = width ? width + 2 : 0;

        for (size_t i = 0; i < n_lines; i++) {
            ds_put_char_multiple(&lines[i], ' ', start - lines[i].length);
            if (i) {
                format_value(shash_find_data(json_object(array->elems[i - 1]),
                                             *columns), ",", &lines[i]);
            } else {
                ds_put_cstr(&lines[i], *columns);
            }
            width = MAX(width, lines[i].length);
        }
    }
    for (size_t i = 0; i < n_lines; i++) {
        ds_put_format(s, "%s\n", ds_cstr(&lines[i]));
        ds_destroy(&lines[i]);
    }
    free(lines);
}

/* Formats 'object', a line for each of 'keys', which may be null for all. */
static void
format_object(const struct shash *object, const char *const *keys,
              const char *indent, struct ds *s)
{
    const struct shash_node **nodes = shash_sort(object);

    for (size_t i = 0; keys ? keys[i] != NULL : i < shash_count(object); i++) {
        const char *key = keys ? keys[i] : nodes[i]->name;
        const struct json *value = shash_find_data(object, key);

        if (value->type == JSON_OBJECT) {
            ds_put_format(s, "%s:\n", key);
            format_object(json_object(value), NULL, "  ", s);
        } else {
            ds_put_format(s, "%s%s: ", indent, key);
            bool prose = !strcmp(key, "diverted") || !strcmp(key, "warnings");
            format_value(value, prose ? "\n  " : ", ", s);
            ds_put_char(s, '\n');
        }
    }
    free(nodes);
}

/* Commands. */

struct command {
    const char *name;
    struct json *(*get)(struct lazyctrl_bridge *);
    const char *const *columns; /* In the order that the text has them. */
};

#define COLUMNS(...) (const char *const []) { __VA_ARGS__, NULL }

static const struct command commands[] = {
    { "lazyctrl/status", lazyctrl_status_to_json,
      COLUMNS("state", "error", "local_ip", "tunnel", "mtu", "master", "relay",
              "group", "epoch", "role", "designated", "members", "ring",
              "synced", "regrouping", "hosts", "group_hosts", "rules",
              "directory", "fast_path", "fast_path_reason", "diverted",
              "warnings") },
    { "lazyctrl/lfib", get_lfib,
      COLUMNS("tenant", "mac", "port", "idle", "ips") },
    { "lazyctrl/gfib", get_gfib,
      COLUMNS("member", "hosts", "bits", "false_positive_rate", "synced") },
    { "lazyctrl/rules", get_rules,
      COLUMNS("tenant", "mac", "remote", "moves", "idle") },
    { "lazyctrl/directory", get_directory,
      COLUMNS("tenant", "mac", "remote", "moves") },
    { "lazyctrl/stats", get_stats, NULL },
};

/* Returns the bridge called 'name', or replies with an error. */
static struct lazyctrl_bridge *
find_bridge(struct unixctl_conn *conn, const char *name, bool must_run)
{
    struct lazyctrl_bridge *br;
    char *error = NULL;

    LIST_FOR_EACH (br, node, &lazyctrl_bridges) {
        if (!strcmp(br->name, name)) {
            if (br->dpif || !must_run) {
                return br;
            }
            error = xasprintf("LazyCtrl is not running on %s: %s",
                              name, br->error);
        }
    }
    if (!error) {
        error = xasprintf("no bridge named %s has LazyCtrl enabled", name);
    }
    unixctl_command_reply_error(conn, error);
    free(error);
    return NULL;
}

static void
show(struct unixctl_conn *conn, int argc, const char *argv[], void *command_)
{
    const struct command *command = command_;
    bool json_first = !strcmp(argv[1], "--json");
    bool as_json = json_first || !strcmp(argv[argc - 1], "--json");

    if (argc != 2 + as_json) {
        unixctl_command_reply_error(conn, "expected [--json] BRIDGE");
        return;
    }

    struct lazyctrl_bridge *br = find_bridge(
        conn, argv[1 + json_first], command->get != lazyctrl_status_to_json);
    if (!br) {
        return;
    } else if (command->get == get_lfib || command->get == get_rules) {
        lazyctrl_dpif_collect(br->dpif);
    }

    struct ds s = DS_EMPTY_INITIALIZER;
    struct json *json = command->get(br);
    if (as_json) {
        json_to_ds(json, JSSF_SORT, &s);
        ds_put_char(&s, '\n');
    } else if (json->type == JSON_ARRAY) {
        format_table(json_array(json), command->columns, &s);
    } else {
        format_object(json_object(json), command->columns, "", &s);
    }
    unixctl_command_reply(conn, ds_cstr(&s));
    json_destroy(json);
    ds_destroy(&s);
}

static void
flush(struct unixctl_conn *conn, int argc OVS_UNUSED, const char *argv[],
      void *aux OVS_UNUSED)
{
    struct lazyctrl_bridge *br = find_bridge(conn, argv[1], true);

    if (br) {
        lazyctrl_dpif_lock(br->dpif);
        lazyctrl_switch_flush(br->sw);
        lazyctrl_dpif_unlock(br->dpif);
        lazyctrl_bridge_run(br);
        unixctl_command_reply(conn, NULL);
    }
}

void
lazyctrl_unixctl_init(void)
{
    for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
        unixctl_command_register(commands[i].name, "[--json] bridge", 1, 2,
                                 show,
                                 CONST_CAST(struct command *, &commands[i]));
    }
    unixctl_command_register("lazyctrl/flush", "bridge", 1, 1, flush, NULL);
}
