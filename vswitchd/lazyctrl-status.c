/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* The status of a LazyCtrl bridge, for ovs-appctl, the database and the
 * controller. */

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
#include "util.h"

#define HEALTH_MS 10000

#define CATCH_ALL "a catch-all flow sends frames to the controller alone"

static struct json *
nullable_string(const char *s)
{
    return s ? json_string_create(s) : json_null_create();
}

static struct json *
nonzero_integer(long long int n)
{
    return n ? json_integer_create(n) : json_null_create();
}

/* Returns the worst thing that is wrong with a running bridge, or NULL. */
static char *
find_problem(const struct lazyctrl_bridge *br,
             const struct lazyctrl_dpif_status *dpif,
             const struct lazyctrl_switch_status *sw)
{
    int listen_error = lazyctrl_peer_links_get_error(br->links);

    if (br->error) {
        return xstrdup(br->error);
    } else if (sw->refusal) {
        return xasprintf("controller refused this switch: %s", sw->refusal);
    } else if (br->dummy) {
        return NULL;
    } else if (dpif->address_on_port) {
        return xasprintf("local-ip %s is on a port of a LazyCtrl bridge, "
                         "which cannot carry tunnels",
                         lazyctrl_addr_name(&br->config.local_ip).s);
    } else if (!dpif->has_address) {
        return xasprintf("local-ip %s is not an address of this host",
                         lazyctrl_addr_name(&br->config.local_ip).s);
    } else if (listen_error) {
        return xasprintf("cannot listen on peer-port %u: %s",
                         br->config.peer_port, ovs_strerror(listen_error));
    }
    return lazyctrl_dpif_get_tunnel_error(br->dpif);
}

static void OVS_PRINTF_FORMAT(2, 3)
warn(struct svec *warnings, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    svec_add_nocopy(warnings, xvasprintf(format, args));
    va_end(args);
}

static void
warn_of_fault(const struct lazyctrl_msg *fault, void *warnings)
{
    struct lazyctrl_addr_name far = lazyctrl_addr_name(&fault->address);

    if (fault->n_keys) {
        warn(warnings, "duplicate MAC: two ports claim "LAZYCTRL_KEY_FMT,
             LAZYCTRL_KEY_ARGS(fault->keys));
    } else if (ipv6_addr_is_set(&fault->target)) {
        warn(warnings, "data path to %s is broken, and detoured through %s",
             far.s, lazyctrl_addr_name(&fault->target).s);
    } else {
        warn(warnings, "data path to %s does not answer, and has no detour",
             far.s);
    }
}

/* Adds to 'warnings' the lesser troubles of a running bridge. */
static void
find_warnings(const struct lazyctrl_bridge *br,
              const struct lazyctrl_dpif_status *dpif,
              const struct lazyctrl_switch_status *sw, struct svec *warnings)
{
    if (sw->registered && dpif->all_to_controller) {
        svec_add(warnings, CATCH_ALL);
    }
    if (sw->relay) {
        warn(warnings, "control link is down, and relayed by %s",
             lazyctrl_addr_name(sw->relay).s);
    }
    for (size_t i = 0; i < sw->n_members; i++) {
        struct lazyctrl_member_status m;

        lazyctrl_switch_get_member(br->sw, i, &m);
        if (m.info.down || m.lost) {
            warn(warnings, "member %s is %s",
                 lazyctrl_addr_name(&m.info.address).s,
                 m.info.down ? "dead" : "not heard on its peer link");
        }
    }
    lazyctrl_switch_list_faults(br->sw, warn_of_fault, warnings);
    svec_sort(warnings);
}

/* Consumes 'lines'. */
static struct json *
lines_to_json(struct svec *lines)
{
    struct json *array = json_array_create_empty();

    for (size_t i = 0; i < lines->n; i++) {
        json_array_add(array, json_string_create(lines->names[i]));
    }
    svec_destroy(lines);
    return array;
}

static void
put_group(const struct lazyctrl_bridge *br,
          const struct lazyctrl_switch_status *sw, struct json *json)
{
    struct json *members = json_array_create_empty();
    struct json *ring = json_array_create_empty();
    bool synced = sw->n_members > 0;
    size_t n_hosts = 0;

    json_object_put(json, "role", json_null_create());
    json_object_put(json, "designated", json_null_create());
    for (size_t i = 0; i < sw->n_members; i++) {
        struct lazyctrl_member_status m;

        lazyctrl_switch_get_member(br->sw, i, &m);
        json_array_add(members, lazyctrl_addr_to_json(&m.info.address));
        synced = synced && m.synced;
        if (m.self) {
            json_object_put_string(json, "role",
                                   lazyctrl_role_name(m.info.role));
        } else {
            n_hosts += m.n_hosts;
        }
        if (m.info.role == LAZYCTRL_ROLE_DESIGNATED) {
            json_object_put(json, "designated",
                            lazyctrl_addr_to_json(&m.info.address));
        }
        if (m.neighbor) {
            struct json *neighbor = json_object_create();

            json_object_put(neighbor, "address",
                            lazyctrl_addr_to_json(&m.info.address));
            json_object_put_string(neighbor, "state",
                                   m.lost ? "lost"
                                   : m.linked ? "up" : "connecting");
            json_array_add(ring, neighbor);
        }
    }

    json_object_put(json, "group", nonzero_integer(sw->group.id));
    json_object_put(json, "epoch", nonzero_integer(sw->group.epoch));
    json_object_put(json, "members", members);
    json_object_put(json, "ring", ring);
    json_object_put(json, "regrouping", json_boolean_create(sw->regrouping));
    json_object_put(json, "directory", json_integer_create(
                        sw->directory ? hmap_count(&sw->directory->entries)
                                      : 0));
    json_object_put(json, "synced", json_boolean_create(synced));
    json_object_put(json, "group_hosts", json_integer_create(n_hosts));
}

/* Returns the status as a JSON object, which always has the same keys. */
struct json *
lazyctrl_status_to_json(struct lazyctrl_bridge *br)
{
    struct lazyctrl_dpif_status dpif = { .fast_path_reason = br->error };
    struct lazyctrl_switch_status sw = { .registered = false };
    struct svec diverted = SVEC_EMPTY_INITIALIZER;
    struct svec warnings = SVEC_EMPTY_INITIALIZER;
    const struct lazyctrl_fib *fib = NULL;
    struct json *json = json_object_create();
    const char *master = NULL;
    char *problem;

    if (br->dpif) {
        lazyctrl_dpif_get_status(br->dpif, &dpif);
        lazyctrl_dpif_get_diverted(br->dpif, &diverted);
        lazyctrl_switch_get_status(br->sw, &sw);
        master = lazyctrl_control_get_master(br->control);
        fib = lazyctrl_dpif_get_fib(br->dpif);
        problem = find_problem(br, &dpif, &sw);
        find_warnings(br, &dpif, &sw, &warnings);
    } else {
        problem = xstrdup(br->error);
    }

    json_object_put_string(json, "state",
                           br->error ? "error"
                           : lazyctrl_control_is_plain(br->control) ? "plain"
                           : sw.registered ? "active" : "connecting");
    json_object_put(json, "error", nullable_string(problem));
    json_object_put(json, "local_ip",
                    ipv6_addr_is_set(&br->config.local_ip)
                    ? lazyctrl_addr_to_json(&br->config.local_ip)
                    : json_null_create());
    json_object_put_string(json, "tunnel",
                           lazyctrl_tunnel_name(br->config.tunnel));
    json_object_put(json, "master", nullable_string(master));
    json_object_put(json, "mtu", nonzero_integer(dpif.mtu));
    json_object_put(json, "fast_path", json_boolean_create(dpif.fast_path));
    json_object_put(json, "fast_path_reason",
                    nullable_string(dpif.fast_path_reason));
    json_object_put(json, "hosts",
                    json_integer_create(fib ? hmap_count(&fib->hosts) : 0));
    json_object_put(json, "rules",
                    json_integer_create(fib ? hmap_count(&fib->rules) : 0));
    put_group(br, &sw, json);
    json_object_put(json, "relay", (sw.relay ? lazyctrl_addr_to_json(sw.relay)
                                    : json_null_create()));
    json_object_put(json, "diverted", lines_to_json(&diverted));
    json_object_put(json, "warnings", lines_to_json(&warnings));
    free(problem);
    return json;
}

/* Keeps the first line or, with 'all_kinds', the first of each run that starts
 * with the same word. */
static void
summarize_lines(const struct json *json, bool all_kinds, const char *key,
                struct smap *smap)
{
    const struct json_array *lines = json_array(json);
    struct ds s = DS_EMPTY_INITIALIZER;
    const char *shown = "";
    size_t n_more = 0;

    for (size_t i = 0; i < lines->n; i++) {
        const char *line = json_string(lines->elems[i]);

        if (i && (!all_kinds || !strncmp(line, shown, strcspn(line, " ")))) {
            n_more++;
        } else {
            ds_put_format(&s, "%s%s", i ? "; " : "", line);
            shown = line;
        }
    }
    if (n_more) {
        ds_put_format(&s, " (and %"PRIuSIZE" more)", n_more);
    }
    if (lines->n) {
        smap_add(smap, key, ds_cstr(&s));
    }
    ds_destroy(&s);
}

/* Adds to 'smap' the keys for the bridge's status column.  They are those that
 * seldom change, since every change is a database transaction. */
void
lazyctrl_status_summarize(struct lazyctrl_bridge *br, struct smap *smap)
{
    static const char *const keys[] = {
        "state", "error", "group", "role", "designated", "master",
        "fast_path", "fast_path_reason", "mtu",
    };
    struct json *json = lazyctrl_status_to_json(br);
    const struct shash *status = json_object(json);

    for (size_t i = 0; i < ARRAY_SIZE(keys); i++) {
        const struct json *value = shash_find_data(status, keys[i]);

        if (value->type != JSON_NULL) {
            smap_add_nocopy(smap, xasprintf("lazyctrl_%s", keys[i]),
                            value->type == JSON_STRING
                            ? xstrdup(json_string(value))
                            : json_to_string(value, 0));
        }
    }

    const struct json_array *array;
    array = json_array(shash_find_data(status, "members"));
    if (array->n) {
        smap_add_format(smap, "lazyctrl_members", "%"PRIuSIZE, array->n);
    }

    summarize_lines(shash_find_data(status, "diverted"), false,
                    "lazyctrl_diverted", smap);
    summarize_lines(shash_find_data(status, "warnings"), true,
                    "lazyctrl_warning", smap);
    json_destroy(json);
}

/* Tells the controller what is wrong that only this host can see, if that is
 * due.  It is repeated because a cluster's coordinator may have changed. */
void
lazyctrl_status_report(struct lazyctrl_bridge *br)
{
    if (time_msec() < br->next_health || !br->has_master) {
        return;
    }
    br->next_health = time_msec() + HEALTH_MS;

    struct lazyctrl_dpif_status dpif;
    struct lazyctrl_switch_status sw;

    lazyctrl_dpif_get_status(br->dpif, &dpif);
    lazyctrl_switch_get_status(br->sw, &sw);
    if (br->dummy || (br->told_master && !sw.registered)) {
        return;
    }

    char *problem = find_problem(br, &dpif, &sw);
    struct lazyctrl_msg msg = {
        .type = LAZYCTRL_HEALTH,
        .flags = br->told_master ? 0 : LAZYCTRL_F_REFUSED,
        .address = br->config.local_ip,
        .mtu = dpif.mtu < ETH_PAYLOAD_MAX ? dpif.mtu : 0,
        .text = problem ? problem : dpif.all_to_controller ? CATCH_ALL : NULL,
    };

    if (!msg.text && !dpif.fast_path) {
        msg.text = dpif.fast_path_reason;
        msg.flags |= LAZYCTRL_F_SLOW;
    }
    msg.text_len = msg.text ? strlen(msg.text) : 0;
    if (msg.text || msg.mtu || br->complained) {
        lazyctrl_control_send(br->control, &msg);
    }
    br->complained = msg.text || msg.mtu;
    free(problem);
}

/* Takes back the last report, for a bridge that is leaving. */
void
lazyctrl_status_retract(struct lazyctrl_bridge *br)
{
    if (br->complained) {
        br->complained = false;
        lazyctrl_control_send(br->control, &(struct lazyctrl_msg) {
            .type = LAZYCTRL_HEALTH,
            .address = br->config.local_ip,
        });
    }
}
