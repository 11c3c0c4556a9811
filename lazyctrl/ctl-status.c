/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* What is wrong and what to do about it, in words. */

#include <config.h>
#include "ctl.h"

#include "lazyctrl-frame.h"
#include "packets.h"
#include "sset.h"
#include "svec.h"
#include "util.h"

#define SHOWN_PROBLEMS 3

/* A row of "failures" takes the first of these that its name starts with. */
static const struct remedy {
    const char *failure;
    const char *problem;
    const char *advice;
} remedies[] = {
    { "switch", "is dead",
      "restart its ovs-vswitchd or, if it is gone for good, use del-switch" },
    { "control-link", "has lost its control link",
      "run \"ovs-vsctl lazyctrl-show\" there" },
    { "unreachable", "is dead or cut off",
      "run \"ovs-vsctl lazyctrl-show\" there" },
    { "peer-link", "has a broken peer link",
      "let the peer-port, by default TCP 6654, pass between the two" },
    { "data-path", "has a broken data path",
      "let GRE, or VXLAN's UDP port, pass between the two" },
    { "duplicate-mac", "sees a duplicate MAC",
      "give one of the two guests another address, or break the loop" },
    { "", "has a failure", "see \"lazyctrl-ctl failures\"" },
};

/* Consumes 'problem'. */
static void
add_problem(struct json *problems, char *problem, const char *advice)
{
    struct json *json = json_object_create();

    json_object_put(json, "problem", json_string_create_nocopy(problem));
    json_object_put_string(json, "advice", advice);
    json_array_add(problems, json);
}

static void
add_failure(struct json *problems, const struct json *row)
{
    const char *failure = ctl_get_text(row, "failure");
    const char *mac = ctl_get_text(row, "mac");
    const char *peer = ctl_get_text(row, "peer");
    const struct remedy *r = remedies;

    while (strncmp(failure, r->failure, strlen(r->failure))) {
        r++;
    }
    add_problem(problems,
                xasprintf("switch %s %s%s%s%s%s", ctl_get_text(row, "switch"),
                          r->problem, *mac ? " " : "", mac,
                          !*peer ? "" : *mac ? " with " : " to ", peer),
                r->advice);
}

/* What to do if a switch's refusal or error contains 'text'. */
static const char *
advise(const char *reason)
{
    static const struct {
        const char *text;
        const char *advice;
    } cures[] = {
        { "local-ip", "give the host that address, or change it there with "
          "\"lazyctrl-set\"" },
        { "certificate", "give it a certificate for its address, with "
          "\"ovs-vsctl set-ssl\"" },
        { "catch-all", "if another controller left it, run \"ovs-ofctl "
          "del-flows\" there" },
    };

    for (size_t i = 0; i < ARRAY_SIZE(cures); i++) {
        if (strstr(reason, cures[i].text)) {
            return cures[i].advice;
        }
    }
    return "correct its settings with \"ovs-vsctl lazyctrl-set\"";
}

static void
add_controllers(struct json *problems)
{
    struct json *rows = ctl_query("controllers");

    for (size_t i = 0; i < json_array(rows)->n; i++) {
        const char *name = ctl_get_text(rows->array.elems[i], "name");
        const char *state = ctl_get_text(rows->array.elems[i], "state");

        if (!strcmp(state, "down")) {
            add_problem(problems, xasprintf("controller %s is down", name),
                        "restart it; the others have taken its switches");
        } else if (!strcmp(state, "partly-linked")) {
            add_problem(problems, xasprintf("controller %s does not reach all "
                                            "the others", name),
                        "let the controllers connect to one another");
        } else if (!strcmp(state, "no-database")) {
            add_problem(problems,
                        xasprintf("controller %s has lost the database", name),
                        "see \"lazyctrl-ctl --local status\" there");
        }
    }
    json_destroy(rows);
}

/* The largest frames that guests can send to 'row', a switch, up to 1,500. */
static int
get_mtu(const struct json *row)
{
    int mtu = MIN(ctl_get_number(row, "mtu"), ETH_PAYLOAD_MAX);

    return mtu ? mtu : ETH_PAYLOAD_MAX;
}

/* Adds what the switches say of themselves. */
static void
add_health(struct json *problems)
{
    struct json *json = ctl_query("switches");
    const struct json_array *rows = json_array(json);
    int widest = LAZYCTRL_IPV6_MIN_MTU;

    for (size_t i = 0; i < rows->n; i++) {
        if (ctl_get(rows->elems[i], "connected")->type == JSON_TRUE) {
            widest = MAX(widest, get_mtu(rows->elems[i]));
        }
    }
    for (size_t i = 0; i < rows->n; i++) {
        const struct json *row = rows->elems[i];
        const char *slow = ctl_get_text(row, "fast_path_reason");
        const char *address = ctl_get_text(row, "address");
        const char *error = ctl_get_text(row, "error");

        if (*error) {
            add_problem(problems, xasprintf("switch %s: %s", address, error),
                        advise(error));
        }
        if (get_mtu(row) < widest) {
            add_problem(problems, xasprintf("switch %s: MTU too small, %d for "
                                            "guests", address, get_mtu(row)),
                        "raise its underlay's, to match the other switches "
                        "and allow 1280 at least");
        }
        if (*slow) {
            add_problem(problems, xasprintf("switch %s: fast path off: %s",
                                            address, slow),
                        "remove that cause, for speed and lossless restarts");
        }
    }
    json_destroy(json);
}

/* Adds "problems" to 'status', worst first. */
void
ctl_add_problems(struct json *status)
{
    const struct json_array *refused = ctl_get_array(status, "refused");
    const char *handshake = ctl_get_text(status, "handshake_error");
    const char *db_error = ctl_get_text(status, "db_error");
    struct json *problems = json_array_create_empty();

    if (*db_error) {
        add_problem(problems, xasprintf("database: %s", db_error),
                    "free some space or restore its servers; forwarding goes "
                    "on meanwhile");
    }
    add_controllers(problems);
    if (*handshake) {
        add_problem(problems, xasprintf("handshake failed: %s", handshake),
                    "use ssl: with pssl: and tcp: with ptcp:, and one CA at "
                    "both ends");
    }
    for (size_t i = 0; i < refused->n; i++) {
        const char *reason = ctl_get_text(refused->elems[i], "refused");

        add_problem(problems,
                    xasprintf("switch %s cannot join: %s",
                              ctl_get_text(refused->elems[i], "address"),
                              reason), advise(reason));
    }
    if (ctl_get_number(status, "failures") > 0) {
        struct json *failures = ctl_query("failures");

        for (size_t i = 0; i < json_array(failures)->n; i++) {
            add_failure(problems, failures->array.elems[i]);
        }
        json_destroy(failures);
    }
    add_health(problems);
    if (ctl_get_number(status, "switches") < 1 && !problems->array.n) {
        add_problem(problems, xstrdup("no switch has joined"),
                    "run \"ovs-vsctl lazyctrl-enable\" and \"set-controller\" "
                    "on each one");
    }
    json_object_put(status, "problems", problems);
}

/* Prints as much of 'status' as fits a screen. */
void
ctl_print_status(const struct json *status, const struct svec *columns,
                 const struct table_style *style)
{
    const struct json_array *problems = ctl_get_array(status, "problems");
    struct svec shown = SVEC_EMPTY_INITIALIZER;

    for (size_t i = 0; i < columns->n; i++) {
        if (ctl_get(status, columns->names[i])->type != JSON_NULL) {
            svec_add(&shown, columns->names[i]);
        }
    }
    ctl_print_table(status, &shown, style);
    svec_destroy(&shown);

    /* One cause is often many problems, so show one of each kind. */
    struct sset given = SSET_INITIALIZER(&given);
    for (size_t i = 0; i < problems->n && sset_count(&given) < SHOWN_PROBLEMS;
         i++) {
        const char *advice = ctl_get_text(problems->elems[i], "advice");

        if (sset_add(&given, advice)) {
            printf("problem: %s\n    %s\n",
                   ctl_get_text(problems->elems[i], "problem"), advice);
        }
    }
    if (problems->n > sset_count(&given)) {
        printf("...and %"PRIuSIZE" more: see \"lazyctrl-ctl failures\", or "
               "add --json\n", problems->n - sset_count(&given));
    }
    sset_destroy(&given);
}

void
ctl_print_trace(const struct json *trace)
{
    const struct json_array *hops = ctl_get_array(trace, "hops");

    for (size_t i = 0; i < hops->n; i++) {
        const struct json_array *steps = ctl_get_array(hops->elems[i],
                                                       "steps");

        printf("switch %s: %s\n", ctl_get_text(hops->elems[i], "switch"),
               ctl_get_text(hops->elems[i], "outcome"));
        for (size_t j = 0; j < steps->n; j++) {
            printf("    %s\n", json_string(steps->elems[j]));
        }
    }
    printf("The frame is %s.\n", ctl_get(trace, "delivered")->type == JSON_TRUE
                                 ? "delivered" : "not seen to arrive");
}
