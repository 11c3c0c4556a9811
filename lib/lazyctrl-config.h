/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_CONFIG_H
#define LAZYCTRL_CONFIG_H 1

/* A bridge's LazyCtrl settings.
 *
 * They live in the bridge's other_config column, which the database does not
 * check.  ovs-vsctl and ovs-vswitchd both read them through the one table
 * behind this interface, so that the first refuses exactly what the second
 * could not use.
 *
 * Each function here that returns "char *" returns NULL on success, otherwise
 * a message that the caller must free. */

#include <sys/types.h>
#include <netinet/in.h>
#include <stdbool.h>
#include <stdint.h>

#include "compiler.h"

struct ds;
struct smap;

/* In other_config, a setting's key follows LAZYCTRL_KEY_PREFIX, and a VLAN
 * that is mapped to a tenant follows LAZYCTRL_TENANT_PREFIX. */
#define LAZYCTRL_KEY_PREFIX "lazyctrl-"
#define LAZYCTRL_TENANT_PREFIX LAZYCTRL_KEY_PREFIX "tenant-"
#define LAZYCTRL_LOCAL_IP_KEY LAZYCTRL_KEY_PREFIX "local-ip"

#define LAZYCTRL_N_VLANS 4096
#define LAZYCTRL_NO_TENANT UINT32_MAX

enum lazyctrl_tunnel {
    LAZYCTRL_TUNNEL_GRE,
    LAZYCTRL_TUNNEL_VXLAN
};
const char *lazyctrl_tunnel_name(enum lazyctrl_tunnel);

enum lazyctrl_fast_mode {
    LAZYCTRL_FAST_AUTO,
    LAZYCTRL_FAST_ON,
    LAZYCTRL_FAST_OFF
};

/* May be copied by assignment and compared with memcmp(). */
struct lazyctrl_config {
    struct in6_addr local_ip;
    enum lazyctrl_tunnel tunnel;
    enum lazyctrl_fast_mode fast_path;
    unsigned int peer_port;
    unsigned int vxlan_port;
    unsigned int host_idle;         /* Seconds, or 0 for "auto". */
    unsigned int rule_idle;         /* Seconds. */
    unsigned int gfib_limit;        /* Bytes. */
    unsigned int fast_path_entries;
    unsigned int directory_entries;
    unsigned int capacity;          /* Switches, or 0 for "auto". */
    unsigned int port_hosts;
    unsigned int arp_suppression;   /* 0 or 1. */

    /* Each VLAN's tenant.  No tenant appears twice: a VLAN that is not mapped
     * has its own number, or LAZYCTRL_NO_TENANT if another VLAN is mapped to
     * that number. */
    uint32_t tenants[LAZYCTRL_N_VLANS];
};

void lazyctrl_config_init(struct lazyctrl_config *);
bool lazyctrl_config_is_enabled(const struct smap *other_config);
char *lazyctrl_config_parse(const struct smap *other_config,
                            struct lazyctrl_config *) OVS_WARN_UNUSED_RESULT;

/* Settings one at a time.  These keys have no LAZYCTRL_KEY_PREFIX. */
const char *lazyctrl_config_key(size_t idx);
char *lazyctrl_config_check_key(const char *key) OVS_WARN_UNUSED_RESULT;
void lazyctrl_config_format(const struct lazyctrl_config *, const char *key,
                            struct ds *);

/* The key in other_config that maps 'vlan' to a tenant. */
struct lazyctrl_vlan_key {
    char s[sizeof LAZYCTRL_TENANT_PREFIX "65535"];
};
struct lazyctrl_vlan_key lazyctrl_vlan_key(uint16_t vlan);

char *lazyctrl_parse_number(const char *, unsigned int min, unsigned int max,
                            unsigned int *) OVS_WARN_UNUSED_RESULT;
char *lazyctrl_error_in(const char *what, char *error) OVS_WARN_UNUSED_RESULT;

#endif /* lazyctrl-config.h */
