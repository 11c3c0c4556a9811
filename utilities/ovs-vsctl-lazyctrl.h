/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef OVS_VSCTL_LAZYCTRL_H
#define OVS_VSCTL_LAZYCTRL_H 1

/* The lazyctrl-* commands of ovs-vsctl.
 *
 * They only edit and read columns of the stock schema, and they read them from
 * the open transaction, not from ovs-vsctl's private cache.  That lets them
 * follow any other command in one invocation with no hook beyond the first
 * two functions below. */

#include <stdbool.h>

struct ds;
struct ovsdb_idl;
struct ovsrec_bridge;

#define VSCTL_LAZYCTRL_USAGE                                                \
    "LazyCtrl commands:\n"                                                  \
    "  lazyctrl-enable BRIDGE local-ip=IP [KEY=VALUE]...  join a fabric\n"  \
    "  lazyctrl-disable BRIDGE     remove all LazyCtrl settings\n"          \
    "  lazyctrl-set BRIDGE KEY=VALUE...  change settings (KEY= resets)\n"   \
    "  lazyctrl-get BRIDGE [KEY]...  print settings\n"                      \
    "  lazyctrl-show [BRIDGE]      print settings, tenants and status\n"    \
    "  lazyctrl-set-tenant BRIDGE VLAN TENANT  map VLAN to TENANT\n"        \
    "  lazyctrl-del-tenant BRIDGE VLAN  remove the mapping of VLAN\n"

void vsctl_lazyctrl_register(const char *const *db);
void vsctl_lazyctrl_check_reload(const struct ovsdb_idl *);

void vsctl_lazyctrl_show(struct ds *, const struct ovsrec_bridge *,
                         bool local);

#endif /* ovs-vsctl-lazyctrl.h */
