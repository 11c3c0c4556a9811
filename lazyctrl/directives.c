/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "directives.h"

#include <math.h>

#include "core.h"
#include "openvswitch/json.h"
#include "unixctl.h"
#include "util.h"

/* A command that waits for a run of the grouping. */
struct waiter {
    struct ovs_list node;
    struct unixctl_conn *conn;
    uint64_t run;
};

static struct core *core;
static struct ovs_list waiters = OVS_LIST_INITIALIZER(&waiters);

/* Refuses the command on 'conn' if 'error' is nonnull, and frees that.
 * Otherwise, answers it after a run of the given 'kind'. */
static void
conclude(struct unixctl_conn *conn, char *error, enum placement_kind kind)
{
    if (error) {
        unixctl_command_reply_error(conn, error);
        free(error);
    } else {
        struct waiter *waiter = xmalloc(sizeof *waiter);

        waiter->conn = conn;
        waiter->run = regroup_request(core, kind);
        ovs_list_push_back(&waiters, &waiter->node);
    }
}

static char *
check_mode(void)
{
    return (core->settings.reactive
            ? xstrdup("there are no groups with --mode=reactive") : NULL);
}

static void
regroup(struct unixctl_conn *conn, int argc OVS_UNUSED,
        const char *argv[] OVS_UNUSED, void *aux OVS_UNUSED)
{
    conclude(conn, check_mode(), PLACEMENT_AFRESH);
}

static void
set_group_size(struct unixctl_conn *conn, int argc OVS_UNUSED,
               const char *argv[], void *aux OVS_UNUSED)
{
    char *error = check_mode();
    unsigned int size = 0;

    if (!error) {
        error = lazyctrl_parse_number(argv[1], 1, LAZYCTRL_MAX_GROUP_SIZE,
                                      &size);
    }
    conclude(conn, error ? error : groups_set_max_size(core, size),
             PLACEMENT_AFRESH);
}

/* Handles "pin" if 'pinning' is nonnull, otherwise "unpin". */
static void
pin(struct unixctl_conn *conn, int argc, const char *argv[], void *pinning)
{
    char *error = check_mode();
    struct edge *edge = NULL;
    unsigned int number = 0;

    if (!error) {
        error = switches_parse(&core->switches, argv[1], &edge);
    }
    if (!error && argc > 2) {
        error = lazyctrl_error_in("group", lazyctrl_parse_number(
                                      argv[2], 1, UINT16_MAX, &number));
    } else if (!error && pinning) {
        number = edge->group->number;
    }
    conclude(conn, error ? error : groups_pin(core, edge, number),
             PLACEMENT_REPAIR);
}

/* Handles "exclude" if 'excluding' is nonnull, otherwise "include". */
static void
exclude(struct unixctl_conn *conn, int argc OVS_UNUSED, const char *argv[],
        void *excluding)
{
    struct lazyctrl_key key;
    char *error = lazyctrl_error_in(
        "tenant", lazyctrl_parse_number(argv[1], 0, LAZYCTRL_MAX_TENANT,
                                        &key.tenant));

    if (!error && (!eth_addr_from_string(argv[2], &key.mac)
                   || !lazyctrl_mac_is_host(key.mac))) {
        error = xasprintf("\"%s\" is not a host's MAC address", argv[2]);
    } else if (!error && !traffic_set_excluded(core, &key, excluding)) {
        error = xasprintf("%d hosts are excluded already, which is the limit",
                          LAZYCTRL_MAX_EXCLUDED);
    }

    if (error) {
        unixctl_command_reply_error(conn, error);
        free(error);
    } else {
        unixctl_command_reply(conn, NULL);
    }
}

void
directives_register(struct core *core_)
{
    core = core_;
    unixctl_command_register("regroup", "", 0, 0, regroup, NULL);
    unixctl_command_register("set-group-size", "N", 1, 1, set_group_size,
                             NULL);
    unixctl_command_register("pin", "ADDRESS [GROUP]", 1, 2, pin, core);
    unixctl_command_register("unpin", "ADDRESS", 1, 1, pin, NULL);
    unixctl_command_register("exclude", "TENANT MAC", 2, 2, exclude, core);
    unixctl_command_register("include", "TENANT MAC", 2, 2, exclude, NULL);
}

static struct json *
share_to_json(double share)
{
    return json_real_create(round(share * 1e4) / 1e4);
}

/* Answers the commands whose run has finished. */
void
directives_run(void)
{
    const struct regroup_outcome *outcome = &core->regroup.outcome;
    struct waiter *waiter;

    LIST_FOR_EACH_SAFE (waiter, node, &waiters) {
        if (waiter->run <= core->regroup.n_finished) {
            struct json *json = json_object_create();

            json_object_put(json, "moved",
                            json_integer_create(outcome->moved));
            json_object_put(json, "groups", json_integer_create(
                                hmap_count(&core->groups.all)));
            json_object_put(json, "crossing_before",
                            share_to_json(outcome->crossing_before));
            json_object_put(json, "crossing_after",
                            share_to_json(outcome->crossing_after));

            char *text = json_to_string(json, JSSF_SORT);
            unixctl_command_reply(waiter->conn, text);
            free(text);
            json_destroy(json);
            ovs_list_remove(&waiter->node);
            free(waiter);
        }
    }
}
