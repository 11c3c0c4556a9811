/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "ovs-vsctl-lazyctrl.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "dirs.h"
#include "lazyctrl-config.h"
#include "lazyctrl-frame.h"
#include "lib/vswitch-idl.h"
#include "openvswitch/dynamic-string.h"
#include "packets.h"
#include "smap.h"
#include "socket-util.h"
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

/* What to do when status 'key' contains 'text'.  Only the first row that
 * applies to a key counts, except that there may be several warnings. */
static const struct remedy {
    const char *key;
    const char *text;
    const char *advice;
} remedies[] = {
    { "error", "not an address of this host",
      "problem: local-ip is not here; add the address, or change it with "
      "lazyctrl-set" },
    { "error", "on a port of a LazyCtrl bridge",
      "problem: local-ip is on a bridge port; move it to the host's own "
      "interface" },
    { "error", "peer-port",
      "problem: peer-port is not free; choose another with lazyctrl-set" },
    { "error", "certificate",
      "problem: refused; use \"ovs-vsctl set-ssl\" with a certificate for "
      "local-ip" },
    { "error", "controller refused",
      "problem: refused; correct the setting that the error names with "
      "lazyctrl-set" },
    { "warning", "catch-all",
      "problem: if another controller left that flow, run \"ovs-ofctl "
      "del-flows\"" },
    { "warning", "duplicate MAC",
      "problem: duplicate MAC; give one guest another address, or break the "
      "loop" },
    { "warning", "data path",
      "problem: peer unreachable; let GRE, or VXLAN's UDP port, pass to it" },
    { "warning", "member",
      "problem: peer unreachable; check that it runs, and that its peer-port "
      "is open" },
    { "fast_path_reason", "fast-path=off",
      "note: fast path off; set fast-path=auto for speed and lossless "
      "restarts" },
    { "fast_path_reason", "dummy", NULL },
    { "fast_path_reason", "",
      "problem: fast path off, so forwarding is slow; remove the reason "
      "above" },
};

static void
show_remedies(struct ds *s, const struct ovsrec_bridge *br)
{
    const char *done = "";

    for (size_t i = 0; i < ARRAY_SIZE(remedies); i++) {
        const struct remedy *r = &remedies[i];
        char *key = xasprintf(STATUS_PREFIX "%s", r->key);
        const char *value = smap_get(&br->status, key);

        if (value && strcmp(r->key, done) && strstr(value, r->text)) {
            done = strcmp(r->key, "warning") ? r->key : "";
            if (r->advice) {
                ds_put_format(s, "    %s\n", r->advice);
            }
        }
        free(key);
    }
}

static void
show_mtu(struct ds *s, const struct ovsrec_bridge *br)
{
    int mtu = smap_get_int(&br->status, STATUS_PREFIX "mtu", ETH_PAYLOAD_MAX);

    if (mtu < LAZYCTRL_IPV6_MIN_MTU) {
        ds_put_format(s, "    problem: MTU too small for IPv6 guests; raise "
                      "the underlay's by %d\n", ETH_PAYLOAD_MAX - mtu);
    } else if (mtu < ETH_PAYLOAD_MAX) {
        ds_put_format(s, "    note: give guests MTU %d, or raise the "
                      "underlay's by %d\n", mtu, ETH_PAYLOAD_MAX - mtu);
    }
}

/* Returns what the controllers' last errors suggest. */
static const char *
explain_silence(const struct ovsrec_bridge *br)
{
    for (size_t i = 0; i < br->n_controller; i++) {
        const struct ovsrec_controller *c = br->controller[i];
        const char *error = smap_get_def(&c->status, "last_error", "");
        bool tls = !strncmp(c->target, "ssl:", 4);

        if (tls && !strcmp(error, ovs_strerror(ENOPROTOOPT))) {
            return "TLS has no usable keys; run \"ovs-vsctl set-ssl\"";
        } else if (!strcmp(error, ovs_strerror(EPROTO))
                   || !strcmp(error, ovs_strerror(ECONNRESET))
                   || !strcmp(error, ovs_strerror(EPIPE))
                   || !strcmp(error, ovs_retval_to_string(EOF))) {
            return (tls ? "the controller hangs up; check for pssl: and one "
                          "CA for TLS"
                    : "the controller hangs up; if it uses TLS, change tcp: "
                      "to ssl:");
        }
    }
    return ("no controller has answered; check that one is running and "
            "reachable");
}

/* Says what keeps 'br', whose settings are valid, out of a fabric. */
static void
show_problem(struct ds *s, const struct ovsrec_bridge *br)
{
    const char *state = smap_get(&br->status, STATUS_PREFIX "state");
    const char *warning = smap_get_def(&br->status, STATUS_PREFIX "warning",
                                       "");

    if (state && !strcmp(state, "error")) {
        ds_put_cstr(s, "    problem: LazyCtrl cannot run; remove the cause "
                    "of the error above\n");
    } else if (!br->n_controller) {
        ds_put_format(s, "    problem: no controller; run \"ovs-vsctl "
                      "set-controller %s tcp:IP:6653\"\n", br->name);
    } else if (!state) {
        ds_put_cstr(s, "    problem: no status; check that LazyCtrl's "
                    "ovs-vswitchd is running\n");
    } else if (!strcmp(state, "plain")) {
        ds_put_cstr(s, "    problem: the controller does not speak LazyCtrl; "
                    "use lazyctrl-controller\n"
                    "    note: until then, its flows decide whether tenants "
                    "are kept apart\n");
    } else if (strstr(warning, "control link is down")
               || (!strcmp(state, "connecting")
                   && !smap_get(&br->status, STATUS_PREFIX "error"))) {
        ds_put_format(s, "    problem: %s\n", explain_silence(br));
    }
}

/* Returns true if nothing on this host has the management socket of 'br'.  A
 * datagram socket finds that out without the daemon's noticing. */
static bool
is_stopped(const struct ovsrec_bridge *br)
{
    char *path = xasprintf("%s/%s.mgmt", ovs_rundir(), br->name);
    int fd = make_unix_socket(SOCK_DGRAM, true, NULL, path);

    free(path);
    if (fd >= 0) {
        close(fd);
    }
    return fd == -ECONNREFUSED || fd == -ENOENT;
}

/* Appends to 's' a description of 'br' that fits on a screen.  'local' says
 * whether its database is that of this host's ovs-vswitchd. */
void
vsctl_lazyctrl_show(struct ds *s, const struct ovsrec_bridge *br, bool local)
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
    if (!error && local && is_stopped(br)) {
        ds_put_cstr(s, "    problem: the bridge is not running; start "
                    "ovs-vswitchd, or see its log\n");
        return;
    }
    show_status(s, br);
    show_open_trunks(s, br);
    if (error) {
        ds_put_format(s, "    problem: %s; correct it in other_config\n",
                      error);
        free(error);
    } else {
        show_problem(s, br);
        show_remedies(s, br);
        show_mtu(s, br);
    }
}
