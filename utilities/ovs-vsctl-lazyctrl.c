/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "ovs-vsctl-lazyctrl.h"

#include <limits.h>
#include <string.h>

#include "db-ctl-base.h"
#include "lazyctrl-addr.h"
#include "lazyctrl-config.h"
#include "lazyctrl-limits.h"
#include "lib/vswitch-idl.h"
#include "openvswitch/dynamic-string.h"
#include "packets.h"
#include "smap.h"
#include "sset.h"
#include "util.h"

/* Names of the bridges whose settings this invocation changes. */
static struct sset configured = SSET_INITIALIZER(&configured);

/* Where ovs-vsctl keeps the name of the database that it uses. */
static const char *const *db;

/* Ends the program, committing nothing, if 'error' is nonnull. */
static void
fail_on(char *error)
{
    if (error) {
        ctl_fatal("%s", error);
    }
}

static bool
has_prefix(const char *s, const char *prefix)
{
    return !strncmp(s, prefix, strlen(prefix));
}

static bool
if_exists(const struct ctl_context *ctx)
{
    return shash_find(&ctx->options, "--if-exists") != NULL;
}

/* Finding bridges. */

static void
pre_lazyctrl(struct ctl_context *ctx)
{
    ovsdb_idl_add_column(ctx->idl, &ovsrec_open_vswitch_col_bridges);
    ovsdb_idl_add_column(ctx->idl, &ovsrec_bridge_col_controller);
    ovsdb_idl_add_column(ctx->idl, &ovsrec_bridge_col_name);
    ovsdb_idl_add_column(ctx->idl, &ovsrec_bridge_col_other_config);
    ovsdb_idl_add_column(ctx->idl, &ovsrec_bridge_col_status);
    ovsdb_idl_add_column(ctx->idl, &ovsrec_controller_col_target);
    ovsdb_idl_add_column(ctx->idl, &ovsrec_controller_col_status);
    ovsdb_idl_add_column(ctx->idl, &ovsrec_port_col_fake_bridge);
    ovsdb_idl_add_column(ctx->idl, &ovsrec_port_col_name);
    ovsdb_idl_add_column(ctx->idl, &ovsrec_port_col_tag);
    ovsdb_idl_add_column(ctx->idl, &ovsrec_port_col_trunks);
    ovsdb_idl_add_column(ctx->idl, &ovsrec_port_col_vlan_mode);
    ovsdb_idl_add_column(ctx->idl, &ovsrec_bridge_col_ports);
}

static const struct ovsrec_bridge *
lookup_bridge(const struct ovsdb_idl *idl, const char *name)
{
    const struct ovsrec_open_vswitch *ovs = ovsrec_open_vswitch_first(idl);

    for (size_t i = 0; ovs && i < ovs->n_bridges; i++) {
        if (!strcmp(ovs->bridges[i]->name, name)) {
            return ovs->bridges[i];
        }
    }
    return NULL;
}

/* Returns the real bridge named by the command's first argument, or NULL if
 * there is none and --if-exists allows that.  The transaction is retried if
 * someone else changes the bridge's settings meanwhile. */
static const struct ovsrec_bridge *
get_bridge(struct ctl_context *ctx)
{
    const char *name = ctx->argv[1];
    const struct ovsrec_bridge *br = lookup_bridge(ctx->idl, name);
    const struct ovsrec_port *port;

    ovsrec_open_vswitch_verify_bridges(ovsrec_open_vswitch_first(ctx->idl));
    if (br) {
        ovsrec_bridge_verify_other_config(br);
        return br;
    }

    OVSREC_PORT_FOR_EACH (port, ctx->idl) {
        if (port->fake_bridge && !strcmp(port->name, name)) {
            ctl_fatal("%s is a fake bridge (LazyCtrl runs on its parent)",
                      name);
        }
    }
    if (!if_exists(ctx)) {
        ctl_fatal("no bridge named %s", name);
    }
    return NULL;
}

static const struct ovsrec_bridge *
get_enabled_bridge(struct ctl_context *ctx)
{
    const struct ovsrec_bridge *br = get_bridge(ctx);

    if (!lazyctrl_config_is_enabled(&br->other_config)) {
        ctl_fatal("LazyCtrl is not enabled on %s (use lazyctrl-enable)",
                  br->name);
    }
    return br;
}

/* Changing settings. */

/* An address names one switch, so no other bridge may have it. */
static void
check_local_ip_is_free(struct ctl_context *ctx, const struct ovsrec_bridge *br,
                       const struct in6_addr *local_ip)
{
    const struct ovsrec_open_vswitch *ovs;

    ovs = ovsrec_open_vswitch_first(ctx->idl);
    for (size_t i = 0; i < ovs->n_bridges; i++) {
        const struct ovsrec_bridge *other = ovs->bridges[i];
        struct in6_addr other_ip;

        ovsrec_bridge_verify_other_config(other);
        char *error = lazyctrl_addr_parse(
            smap_get_def(&other->other_config, LAZYCTRL_LOCAL_IP_KEY, ""),
            &other_ip);
        if (!error && other != br && ipv6_addr_equals(&other_ip, local_ip)) {
            ctl_fatal("local-ip: bridge %s already uses %s", other->name,
                      lazyctrl_addr_name(local_ip).s);
        }
        free(error);
    }
}

/* Checks 'other_config' as a whole, gives it to 'br' and destroys it. */
static void
store_checked(struct ctl_context *ctx, const struct ovsrec_bridge *br,
              struct smap *other_config)
{
    struct lazyctrl_config config;

    fail_on(lazyctrl_config_parse(other_config, &config));
    check_local_ip_is_free(ctx, br, &config.local_ip);
    ovsrec_bridge_set_other_config(br, other_config);
    smap_destroy(other_config);
}

/* Makes 'dst' a copy of 'src' without LazyCtrl's keys, except for the tenant
 * map if 'keep_tenants' is true. */
static void
clone_without_settings(struct smap *dst, const struct smap *src,
                       bool keep_tenants)
{
    const struct smap_node *node;

    smap_init(dst);
    SMAP_FOR_EACH (node, src) {
        if (!has_prefix(node->key, LAZYCTRL_KEY_PREFIX)
            || (keep_tenants
                && has_prefix(node->key, LAZYCTRL_TENANT_PREFIX))) {
            smap_add(dst, node->key, node->value);
        }
    }
}

/* Applies the command's KEY=VALUE arguments to 'other_config', then stores it
 * as store_checked() does. */
static void
store_arguments(struct ctl_context *ctx, const struct ovsrec_bridge *br,
                struct smap *other_config)
{
    struct sset seen = SSET_INITIALIZER(&seen);

    for (int i = 2; i < ctx->argc; i++) {
        const char *arg = ctx->argv[i];
        const char *equals = strchr(arg, '=');
        if (!equals) {
            ctl_fatal("\"%s\" is not of the form KEY=VALUE", arg);
        }

        char *key = xmemdup0(arg, equals - arg);
        fail_on(lazyctrl_config_check_key(key));
        if (!sset_add(&seen, key)) {
            ctl_fatal("%s is given twice", key);
        }

        char *db_key = xasprintf(LAZYCTRL_KEY_PREFIX "%s", key);
        if (equals[1]) {
            smap_replace(other_config, db_key, equals + 1);
        } else {
            smap_remove(other_config, db_key);
        }
        free(db_key);
        free(key);
    }
    sset_destroy(&seen);

    store_checked(ctx, br, other_config);
    sset_add(&configured, br->name);
}

static void
cmd_enable(struct ctl_context *ctx)
{
    const struct ovsrec_bridge *br = get_bridge(ctx);
    struct smap other_config;

    clone_without_settings(&other_config, &br->other_config, true);
    store_arguments(ctx, br, &other_config);
}

static void
cmd_set(struct ctl_context *ctx)
{
    const struct ovsrec_bridge *br = get_enabled_bridge(ctx);
    struct smap other_config;

    smap_clone(&other_config, &br->other_config);
    store_arguments(ctx, br, &other_config);
}

static void
cmd_disable(struct ctl_context *ctx)
{
    const struct ovsrec_bridge *br = get_bridge(ctx);

    if (br) {
        struct smap other_config;

        clone_without_settings(&other_config, &br->other_config, false);
        ovsrec_bridge_set_other_config(br, &other_config);
        smap_destroy(&other_config);
    }
}

/* Fails if ovs-vswitchd, which must have acted on the transaction by now,
 * could not apply the settings that it was given. */
void
vsctl_lazyctrl_check_reload(const struct ovsdb_idl *idl)
{
    struct ds errors = DS_EMPTY_INITIALIZER;
    const char *name;

    SSET_FOR_EACH (name, &configured) {
        const struct ovsrec_bridge *br = lookup_bridge(idl, name);
        const char *state = br ? smap_get(&br->status, "lazyctrl_state")
                               : NULL;

        if (nullable_string_is_equal(state, "error")) {
            ds_put_format(&errors, "%s%s: the settings are saved, but "
                          "LazyCtrl cannot run: %s",
                          errors.length ? "; " : "", name,
                          smap_get_def(&br->status, "lazyctrl_error",
                                       "see the ovs-vswitchd log"));
        } else if (state) {
            const char *error = smap_get(&br->status, "lazyctrl_error");

            if (error && has_prefix(error, "local-ip")) {
                ovs_error(0, "%s: warning: %s", name, error);
            }
        }
    }
    fail_on(errors.string);
}

/* The tenant map. */

static unsigned int
get_number(const char *what, const char *s, unsigned int max)
{
    unsigned int n = 0;

    fail_on(lazyctrl_error_in(what, lazyctrl_parse_number(s, 0, max, &n)));
    return n;
}

static void
cmd_set_tenant(struct ctl_context *ctx)
{
    const struct ovsrec_bridge *br = get_enabled_bridge(ctx);
    unsigned int vlan = get_number("VLAN", ctx->argv[2], LAZYCTRL_N_VLANS - 1);
    unsigned int tenant = get_number("tenant", ctx->argv[3],
                                     LAZYCTRL_MAX_TENANT);
    struct smap other_config;

    smap_clone(&other_config, &br->other_config);
    smap_remove(&other_config, lazyctrl_vlan_key(vlan).s);
    smap_add_format(&other_config, lazyctrl_vlan_key(vlan).s, "%u", tenant);
    store_checked(ctx, br, &other_config);
}

/* The other settings go unchecked, so that a bad mapping can always go. */
static void
cmd_del_tenant(struct ctl_context *ctx)
{
    const struct ovsrec_bridge *br = get_bridge(ctx);
    unsigned int vlan = get_number("VLAN", ctx->argv[2], LAZYCTRL_N_VLANS - 1);

    if (br && smap_get(&br->other_config, lazyctrl_vlan_key(vlan).s)) {
        struct smap other_config;

        smap_clone(&other_config, &br->other_config);
        smap_remove(&other_config, lazyctrl_vlan_key(vlan).s);
        ovsrec_bridge_set_other_config(br, &other_config);
        smap_destroy(&other_config);
    } else if (!if_exists(ctx)) {
        ctl_fatal("VLAN %u is not mapped to a tenant on %s", vlan,
                  ctx->argv[1]);
    }
}

/* Reading settings. */

static void
cmd_get(struct ctl_context *ctx)
{
    const struct ovsrec_bridge *br = get_enabled_bridge(ctx);
    struct lazyctrl_config config;
    const char *key;

    fail_on(lazyctrl_config_parse(&br->other_config, &config));
    for (int i = 2; i < ctx->argc; i++) {
        fail_on(lazyctrl_config_check_key(ctx->argv[i]));
        lazyctrl_config_format(&config, ctx->argv[i], &ctx->output);
        ds_put_char(&ctx->output, '\n');
    }
    for (size_t i = 0; ctx->argc == 2 && (key = lazyctrl_config_key(i)); i++) {
        ds_put_format(&ctx->output, "%s=", key);
        lazyctrl_config_format(&config, key, &ctx->output);
        ds_put_char(&ctx->output, '\n');
    }
}

static void
cmd_show(struct ctl_context *ctx)
{
    bool local = !strcmp(*db, ctl_default_db());

    if (ctx->argc > 1) {
        vsctl_lazyctrl_show(&ctx->output, get_bridge(ctx), local);
        return;
    }

    const struct ovsrec_open_vswitch *ovs;
    struct shash enabled = SHASH_INITIALIZER(&enabled);

    ovs = ovsrec_open_vswitch_first(ctx->idl);
    for (size_t i = 0; i < ovs->n_bridges; i++) {
        if (lazyctrl_config_is_enabled(&ovs->bridges[i]->other_config)) {
            shash_add(&enabled, ovs->bridges[i]->name, ovs->bridges[i]);
        }
    }

    const struct shash_node **nodes = shash_sort(&enabled);
    for (size_t i = 0; i < shash_count(&enabled); i++) {
        vsctl_lazyctrl_show(&ctx->output, nodes[i]->data, local);
    }
    if (shash_is_empty(&enabled)) {
        ds_put_cstr(&ctx->output, "LazyCtrl is not enabled on any bridge.\n");
    }
    free(nodes);
    shash_destroy(&enabled);
}

void
vsctl_lazyctrl_register(const char *const *db_)
{
    /* Shell completion knows only some argument names, hence ARG.  For
     * lazyctrl-enable, the error for a missing local-ip is clearer than the
     * one for too few arguments. */
    static const struct ctl_command_syntax commands[] = {
        {"lazyctrl-enable", 1, INT_MAX, "BRIDGE ARG...", pre_lazyctrl,
         cmd_enable, NULL, "", RW},
        {"lazyctrl-disable", 1, 1, "BRIDGE", pre_lazyctrl,
         cmd_disable, NULL, "--if-exists", RW},
        {"lazyctrl-set", 2, INT_MAX, "BRIDGE ARG...", pre_lazyctrl,
         cmd_set, NULL, "", RW},
        {"lazyctrl-get", 1, INT_MAX, "BRIDGE [ARG]...", pre_lazyctrl,
         cmd_get, NULL, "", RO},
        {"lazyctrl-show", 0, 1, "[BRIDGE]", pre_lazyctrl,
         cmd_show, NULL, "", RO},
        {"lazyctrl-set-tenant", 3, 3, "BRIDGE ARG ARG", pre_lazyctrl,
         cmd_set_tenant, NULL, "", RW},
        {"lazyctrl-del-tenant", 2, 2, "BRIDGE ARG", pre_lazyctrl,
         cmd_del_tenant, NULL, "--if-exists", RW},
        {NULL, 0, 0, NULL, NULL, NULL, NULL, NULL, RO},
    };

    db = db_;
    ctl_register_commands(commands);
}
