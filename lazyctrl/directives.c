/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "directives.h"

#include <math.h>

#include "core.h"
#include "errands.h"
#include "json-put.h"
#include "openvswitch/json.h"
#include "store.h"
#include "util.h"

/* A command that waits for a run of the grouping, and then for the disk. */
struct waiter {
    struct ovs_list node;
    struct errand *errand;
    uint64_t run;               /* 0 if there is none to wait for. */
    uint64_t ticket;
    char *reply;
};

static struct core *core;
static struct store *store;
static struct ovs_list waiters = OVS_LIST_INITIALIZER(&waiters);

/* Refuses the command on 'errand' if 'error' is nonnull, and frees that.
 * Otherwise, answers it once what it did is stored, after a run of the given
 * 'kind' if that is not negative. */
static void
conclude(struct errand *errand, char *error, int kind)
{
    if (error) {
        errand_reply_error(errand, error);
        free(error);
    } else {
        struct waiter *waiter = xzalloc(sizeof *waiter);

        waiter->errand = errand;
        waiter->run = kind < 0 ? 0 : regroup_request(core, kind);
        waiter->ticket = store_get_ticket(store);
        ovs_list_push_back(&waiters, &waiter->node);
    }
}

static char *
check_store(void)
{
    char *error = store_get_error(store);

    if (!error && !store->ready) {
        error = xstrdup("it is still being read");
    }
    return lazyctrl_error_in("nothing was changed, because the database "
                             "cannot be written", error);
}

static char *
check_mode(void)
{
    return (core->settings.reactive
            ? xstrdup("there are no groups with --mode=reactive")
            : check_store());
}

static void
regroup(struct errand *errand, int argc OVS_UNUSED,
        const char *argv[] OVS_UNUSED, void *aux OVS_UNUSED)
{
    conclude(errand, check_mode(), PLACEMENT_AFRESH);
}

static void
set_group_size(struct errand *errand, int argc OVS_UNUSED,
               const char *argv[], void *aux OVS_UNUSED)
{
    char *error = check_mode();
    unsigned int size = 0;

    if (!error) {
        error = lazyctrl_parse_number(argv[1], 1, LAZYCTRL_MAX_GROUP_SIZE,
                                      &size);
    }
    conclude(errand, error ? error : groups_set_max_size(core, size),
             PLACEMENT_AFRESH);
}

/* Handles "pin" if 'pinning' is nonnull, otherwise "unpin". */
static void
pin(struct errand *errand, int argc, const char *argv[], void *pinning)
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
    conclude(errand, error ? error : groups_pin(core, edge, number),
             PLACEMENT_REPAIR);
}

/* Handles "exclude" if 'excluding' is nonnull, otherwise "include". */
static void
exclude(struct errand *errand, int argc OVS_UNUSED, const char *argv[],
        void *excluding)
{
    struct lazyctrl_key key;
    char *error = check_store();

    if (!error) {
        error = lazyctrl_error_in("tenant", lazyctrl_parse_number(
                                      argv[1], 0, LAZYCTRL_MAX_TENANT,
                                      &key.tenant));
    }
    if (!error && (!eth_addr_from_string(argv[2], &key.mac)
                   || !lazyctrl_mac_is_host(key.mac))) {
        error = xasprintf("\"%s\" is not a host's MAC address", argv[2]);
    } else if (!error && !traffic_set_excluded(core, &key, excluding)) {
        error = xasprintf("%d hosts are excluded already, which is the limit",
                          LAZYCTRL_MAX_EXCLUDED);
    }
    conclude(errand, error, -1);
}

static void
del_switch(struct errand *errand, int argc OVS_UNUSED, const char *argv[],
           void *aux OVS_UNUSED)
{
    char *error = check_store();
    struct edge *edge = NULL;

    if (!error) {
        error = switches_parse(&core->switches, argv[1], &edge);
    }
    if (!error && edge->session) {
        error = xasprintf("switch %s is connected; run \"ovs-vsctl "
                          "lazyctrl-disable\" on it instead", edge->name.s);
    } else if (!error) {
        switches_remove(core, edge, "deleted by the operator");
    }
    conclude(errand, error, -1);
}

static void
add(const char *name, const char *usage, int min_args, int max_args,
    errand_func *function, void *aux)
{
    errands_register(name, usage, min_args, max_args, ERRAND_DIRECTIVE,
                     function, aux);
}

void
directives_register(struct core *core_, struct store *store_)
{
    core = core_;
    store = store_;
    add("del-switch", "ADDRESS", 1, 1, del_switch, NULL);
    add("regroup", "", 0, 0, regroup, NULL);
    add("set-group-size", "N", 1, 1, set_group_size, NULL);
    add("pin", "ADDRESS [GROUP]", 1, 2, pin, core);
    add("unpin", "ADDRESS", 1, 1, pin, NULL);
    add("exclude", "TENANT MAC", 2, 2, exclude, core);
    add("include", "TENANT MAC", 2, 2, exclude, NULL);
}

static struct json *
share_to_json(double share)
{
    return json_real_create(round(share * 1e4) / 1e4);
}

static char *
describe_outcome(void)
{
    const struct regroup_outcome *outcome = &core->regroup.outcome;
    struct json *json = json_object_create();

    json_put_int(json, "moved", outcome->moved);
    json_put_int(json, "groups", hmap_count(&core->groups.all));
    json_object_put(json, "crossing_before",
                    share_to_json(outcome->crossing_before));
    json_object_put(json, "crossing_after",
                    share_to_json(outcome->crossing_after));

    char *text = json_to_string(json, JSSF_SORT);
    json_destroy(json);
    return text;
}

/* Answers the commands that are done.  Call it after store_run().  Returns
 * true if any waits for the disk. */
bool
directives_run(void)
{
    struct waiter *waiter;
    bool storing = false;

    LIST_FOR_EACH_SAFE (waiter, node, &waiters) {
        if (waiter->run > core->regroup.n_finished && !core->passive) {
            continue;
        } else if (waiter->run) {
            waiter->run = 0;
            waiter->reply = describe_outcome();
            waiter->ticket = store_get_ticket(store);
        }

        char *error = lazyctrl_error_in("the change is in force, but a "
                                        "restart would lose it",
                                        store_get_error(store));
        if (core->passive) {
            errand_reply_error(waiter->errand, "the coordinator has changed, "
                               "and the change may or may not have been made");
        } else if (store_is_durable(store, waiter->ticket)) {
            errand_reply(waiter->errand, waiter->reply);
        } else if (error) {
            errand_reply_error(waiter->errand, error);
        } else {
            storing = true;
            continue;
        }
        ovs_list_remove(&waiter->node);
        free(waiter->reply);
        free(waiter);
        free(error);
    }
    return storing;
}
