/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "ovs-vsctl-lazyctrl.h"

#include <inttypes.h>
#include <string.h>

#include "lazyctrl-config.h"
#include "lib/vswitch-idl.h"
#include "openvswitch/dynamic-string.h"
#include "smap.h"
#include "svec.h"
#include "util.h"

/* What LazyCtrl's keys in a bridge's status column start with. */
#define STATUS_PREFIX "lazyctrl_"

/* Mappings that are listed before the rest are only counted. */
#define SHOWN_MAPPINGS 8

static void
show_settings(struct ds *s, const struct lazyctrl_config *config)
{
    enum { PER_LINE = 3 };
    const char *key;

    for (size_t i = 0; (key = lazyctrl_config_key(i)); i++) {
        ds_put_format(s, "%s %s=", (!i ? "    settings:"
                                    : i % PER_LINE ? ""
                                    : "\n             "), key);
        lazyctrl_config_format(config, key, s);
    }
    ds_put_char(s, '\n');
}

static void
show_tenants(struct ds *s, const struct ovsrec_bridge *br,
             const struct lazyctrl_config *config)
{
    unsigned int n = 0;

    for (unsigned int vlan = 0; vlan < LAZYCTRL_N_VLANS; vlan++) {
        uint32_t tenant = config->tenants[vlan];

        if (!smap_get(&br->other_config, lazyctrl_vlan_key(vlan).s)
            || ++n > SHOWN_MAPPINGS) {
            continue;
        }
        ds_put_format(s, "    VLAN %u: tenant %"PRIu32, vlan, tenant);
        if (tenant < LAZYCTRL_N_VLANS
            && config->tenants[tenant] == LAZYCTRL_NO_TENANT) {
            ds_put_format(s, " (so VLAN %"PRIu32" is switched locally only)",
                          tenant);
        }
        ds_put_char(s, '\n');
    }
    if (n > SHOWN_MAPPINGS) {
        ds_put_format(s, "    ...and %u more: see \"ovs-vsctl get Bridge %s "
                      "other_config\"\n", n - SHOWN_MAPPINGS, br->name);
    }
}

/* People who read "untagged is tenant 0" may not expect a trunk. */
static void
show_open_trunks(struct ds *s, const struct ovsrec_bridge *br)
{
    const char *first = NULL;
    bool any_tagged = false;
    size_t n = 0;

    for (size_t i = 0; i < br->n_ports; i++) {
        const struct ovsrec_port *port = br->ports[i];

        any_tagged |= port->n_tag > 0;
        if (!port->n_tag && !port->n_trunks && !port->vlan_mode
            && strcmp(port->name, br->name)) {
            first = !n++ || strcmp(port->name, first) < 0 ? port->name : first;
        }
    }
    if (n && any_tagged) {
        ds_put_format(s, "    note: port %s", first);
        if (n > 1) {
            ds_put_format(s, " (and %"PRIuSIZE" more)", n - 1);
        }
        ds_put_cstr(s, " is a trunk of every tenant; use tag=0 for tenant 0 "
                    "alone\n");
    }
}

static void
show_controllers(struct ds *s, const struct ovsrec_bridge *br)
{
    struct svec targets = SVEC_EMPTY_INITIALIZER;
    const char *target;
    size_t i;

    for (i = 0; i < br->n_controller; i++) {
        svec_add(&targets, br->controller[i]->target);
    }
    svec_sort(&targets);
    SVEC_FOR_EACH (i, target, &targets) {
        ds_put_format(s, "    controller: %s\n", target);
    }
    svec_destroy(&targets);
}

static void
show_status(struct ds *s, const struct ovsrec_bridge *br)
{
    const struct smap_node **nodes = smap_sort(&br->status);

    for (size_t i = 0; i < smap_count(&br->status); i++) {
        if (!strncmp(nodes[i]->key, STATUS_PREFIX, strlen(STATUS_PREFIX))) {
            ds_put_format(s, "    %s: %s\n",
                          nodes[i]->key + strlen(STATUS_PREFIX),
                          nodes[i]->value);
        }
    }
    free(nodes);
}

/* Says what keeps 'br', whose settings are valid, out of a fabric. */
static void
show_problem(struct ds *s, const struct ovsrec_bridge *br)
{
    const char *state = smap_get(&br->status, STATUS_PREFIX "state");

    if (state && !strcmp(state, "error")) {
        ds_put_cstr(s, "    problem: LazyCtrl cannot run; remove the cause "
                    "of the error above\n");
    } else if (!br->n_controller) {
        ds_put_format(s, "    problem: no controller; run \"ovs-vsctl "
                      "set-controller %s tcp:IP:6653\"\n", br->name);
    } else if (!state) {
        ds_put_cstr(s, "    problem: no status; check that LazyCtrl's "
                    "ovs-vswitchd is running\n");
    } else if (!strcmp(state, "connecting")) {
        ds_put_cstr(s, "    problem: no controller has answered; check that "
                    "one is running and reachable\n");
    } else if (!strcmp(state, "plain")) {
        ds_put_cstr(s, "    problem: the controller does not speak LazyCtrl; "
                    "use lazyctrl-controller\n");
    }
}

/* Appends to 's' a description of 'br' that fits on a screen. */
void
vsctl_lazyctrl_show(struct ds *s, const struct ovsrec_bridge *br)
{
    struct lazyctrl_config config;

    ds_put_format(s, "Bridge %s\n", br->name);
    if (!lazyctrl_config_is_enabled(&br->other_config)) {
        ds_put_format(s, "    not enabled; run \"ovs-vsctl lazyctrl-enable %s "
                      "local-ip=IP\"\n", br->name);
        return;
    }

    char *error = lazyctrl_config_parse(&br->other_config, &config);
    if (!error) {
        show_settings(s, &config);
        show_tenants(s, br, &config);
    }
    show_controllers(s, br);
    show_status(s, br);
    show_open_trunks(s, br);
    if (error) {
        ds_put_format(s, "    problem: %s; correct it in other_config\n",
                      error);
        free(error);
    } else {
        show_problem(s, br);
    }
}
