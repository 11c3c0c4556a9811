/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "lazyctrl-config.h"

#include <ctype.h>
#include <inttypes.h>
#include <string.h>

#include "bitmap.h"
#include "lazyctrl-addr.h"
#include "lazyctrl-limits.h"
#include "openvswitch/dynamic-string.h"
#include "smap.h"
#include "util.h"

static const char *const tunnel_names[] = {
    [LAZYCTRL_TUNNEL_GRE] = "gre",
    [LAZYCTRL_TUNNEL_VXLAN] = "vxlan",
    NULL
};

static const char *const fast_mode_names[] = {
    [LAZYCTRL_FAST_AUTO] = "auto",
    [LAZYCTRL_FAST_ON] = "on",
    [LAZYCTRL_FAST_OFF] = "off",
    NULL
};

static const char *const switch_names[] = { "off", "on", NULL };

enum setting_type {
    SETTING_ADDRESS,            /* struct in6_addr. */
    SETTING_CHOICE,             /* An enum, which indexes 'choices'. */
    SETTING_NUMBER,             /* unsigned int, from 'min' to 'max'. */
    SETTING_AUTO                /* The same, or "auto" for 0. */
};
BUILD_ASSERT_DECL(sizeof(enum lazyctrl_tunnel) == sizeof(unsigned int));
BUILD_ASSERT_DECL(sizeof(enum lazyctrl_fast_mode) == sizeof(unsigned int));

struct setting {
    const char *key;
    size_t offset;              /* In struct lazyctrl_config. */
    const char *fallback;       /* NULL if the setting is required. */
    enum setting_type type;
    const char *const *choices;
    unsigned int min, max;
};

#define SETTING(KEY, MEMBER, FALLBACK, ...) \
    { KEY, offsetof(struct lazyctrl_config, MEMBER), FALLBACK, __VA_ARGS__ }
#define ADDRESS SETTING_ADDRESS, NULL, 0, 0
#define CHOICE(NAMES) SETTING_CHOICE, NAMES, 0, 0
#define NUMBER(LOW, HIGH) SETTING_NUMBER, NULL, LOW, HIGH
#define AUTO(LOW, HIGH) SETTING_AUTO, NULL, LOW, HIGH

static const struct setting settings[] = {
    SETTING("local-ip", local_ip, NULL, ADDRESS),
    SETTING("tunnel", tunnel, "gre", CHOICE(tunnel_names)),
    SETTING("fast-path", fast_path, "auto", CHOICE(fast_mode_names)),
    SETTING("peer-port", peer_port, "6654", NUMBER(1, UINT16_MAX)),
    SETTING("vxlan-port", vxlan_port, "4789", NUMBER(1, UINT16_MAX)),
    SETTING("host-idle", host_idle, "auto", AUTO(1, 86400)),
    SETTING("rule-idle", rule_idle, "300", NUMBER(1, 86400)),
    SETTING("gfib-limit", gfib_limit, "16777216", NUMBER(64, 1 << 30)),
    SETTING("fast-path-entries", fast_path_entries, "131072",
            NUMBER(16, 1 << 20)),
    SETTING("directory-entries", directory_entries, "262144",
            NUMBER(16, LAZYCTRL_MAX_DIRECTORY)),
    SETTING("capacity", capacity, "auto", AUTO(1, LAZYCTRL_MAX_GROUP_SIZE)),
    SETTING("port-hosts", port_hosts, "8192", NUMBER(1, LAZYCTRL_MAX_HOSTS)),
    SETTING("arp-suppression", arp_suppression, "on", CHOICE(switch_names)),
};

const char *
lazyctrl_tunnel_name(enum lazyctrl_tunnel tunnel)
{
    return tunnel_names[tunnel];
}

/* Returns 'error', which it frees, with 'what' in front to say where the error
 * lies.  Returns NULL if 'error' is NULL. */
char *
lazyctrl_error_in(const char *what, char *error)
{
    char *located = error ? xasprintf("%s: %s", what, error) : NULL;

    free(error);
    return located;
}

/* Parses 's' into '*value'.  Only digits are allowed, without leading zeros,
 * so that a number has one spelling and nobody takes it for octal. */
char *
lazyctrl_parse_number(const char *s, unsigned int min, unsigned int max,
                      unsigned int *value)
{
    unsigned int n;

    if (!s[0] || s[strspn(s, "0123456789")] || (s[0] == '0' && s[1])) {
        return xasprintf("\"%s\" is not a plain decimal number", s);
    } else if (!str_to_uint(s, 10, &n) || n < min || n > max) {
        return xasprintf("%s is out of range (%u to %u)", s, min, max);
    }
    *value = n;
    return NULL;
}

static char *
parse_choice(const char *s, const char *const *choices, unsigned int *value)
{
    for (size_t i = 0; choices[i]; i++) {
        if (!strcmp(s, choices[i])) {
            *value = i;
            return NULL;
        }
    }

    struct ds error = DS_EMPTY_INITIALIZER;
    ds_put_format(&error, "\"%s\" is not one of ", s);
    for (size_t i = 0; choices[i]; i++) {
        ds_put_format(&error, "%s%s", i ? ", " : "", choices[i]);
    }
    return ds_steal_cstr(&error);
}

static char *
parse_setting(const struct setting *setting, const struct smap *other_config,
              struct lazyctrl_config *config)
{
    char *key = xasprintf(LAZYCTRL_KEY_PREFIX "%s", setting->key);
    const char *s = smap_get_def(other_config, key, setting->fallback);
    void *member = (char *) config + setting->offset;

    free(key);
    if (!s) {
        return xstrdup("a value is required");
    }

    switch (setting->type) {
    case SETTING_ADDRESS:
        return lazyctrl_addr_parse(s, member);
    case SETTING_CHOICE:
        return parse_choice(s, setting->choices, member);
    case SETTING_AUTO:
        if (!strcmp(s, "auto")) {
            *(unsigned int *) member = 0;
            return NULL;
        }
        /* Fall through. */
    case SETTING_NUMBER:
        return lazyctrl_parse_number(s, setting->min, setting->max, member);
    }
    OVS_NOT_REACHED();
}

/* Gives 'config' the default of each setting that has one, and zeros the rest.
 */
void
lazyctrl_config_init(struct lazyctrl_config *config)
{
    struct smap none = SMAP_INITIALIZER(&none);

    memset(config, 0, sizeof *config);
    for (size_t i = 0; i < ARRAY_SIZE(settings); i++) {
        free(parse_setting(&settings[i], &none, config));
    }
}

/* Enters 'node' into 'tenants' if it maps a VLAN. */
static char *
parse_mapping(const struct smap_node *node, uint32_t tenants[])
{
    const size_t len = strlen(LAZYCTRL_TENANT_PREFIX);
    unsigned int vlan, tenant;

    if (strncmp(node->key, LAZYCTRL_TENANT_PREFIX, len)
        || !isdigit((unsigned char) node->key[len])) {
        return NULL;
    }

    char *error = lazyctrl_parse_number(&node->key[len], 0,
                                        LAZYCTRL_N_VLANS - 1, &vlan);
    if (!error) {
        error = lazyctrl_parse_number(node->value, 0, LAZYCTRL_MAX_TENANT,
                                      &tenant);
        if (!error) {
            tenants[vlan] = tenant;
        }
    }
    return lazyctrl_error_in(node->key + strlen(LAZYCTRL_KEY_PREFIX), error);
}

/* A mapping has its tenant in the upper 32 bits and its VLAN below. */
static int
compare_mappings(const void *a_, const void *b_)
{
    const uint64_t *a = a_;
    const uint64_t *b = b_;

    return *a < *b ? -1 : *a > *b;
}

/* Fails if two VLANs have the same tenant. */
static char *
check_distinct(const uint32_t tenants[])
{
    uint64_t *mappings = xmalloc(LAZYCTRL_N_VLANS * sizeof *mappings);
    char *error = NULL;
    size_t n = 0;

    for (uint32_t vlan = 0; vlan < LAZYCTRL_N_VLANS; vlan++) {
        if (tenants[vlan] != LAZYCTRL_NO_TENANT) {
            mappings[n++] = (uint64_t) tenants[vlan] << 32 | vlan;
        }
    }
    qsort(mappings, n, sizeof *mappings, compare_mappings);

    for (size_t i = 1; i < n && !error; i++) {
        uint32_t a = mappings[i - 1];
        uint32_t b = mappings[i];

        if (tenants[a] == tenants[b]) {
            error = xasprintf("VLANs %"PRIu32" and %"PRIu32" are both mapped "
                              "to tenant %"PRIu32", which can have only one "
                              "VLAN on a bridge", a, b, tenants[a]);
        }
    }
    free(mappings);
    return error;
}

/* Gives each VLAN that is not mapped its own number, if that is free. */
static void
fill_unmapped(uint32_t tenants[])
{
    unsigned long taken[BITMAP_N_LONGS(LAZYCTRL_N_VLANS)] = { 0 };

    for (size_t vlan = 0; vlan < LAZYCTRL_N_VLANS; vlan++) {
        if (tenants[vlan] < LAZYCTRL_N_VLANS) {
            bitmap_set1(taken, tenants[vlan]);
        }
    }
    for (size_t vlan = 0; vlan < LAZYCTRL_N_VLANS; vlan++) {
        if (tenants[vlan] == LAZYCTRL_NO_TENANT
            && !bitmap_is_set(taken, vlan)) {
            tenants[vlan] = vlan;
        }
    }
}

static char *
parse_tenants(const struct smap *other_config, uint32_t tenants[])
{
    const struct smap_node *node;

    for (size_t vlan = 0; vlan < LAZYCTRL_N_VLANS; vlan++) {
        tenants[vlan] = LAZYCTRL_NO_TENANT;
    }
    SMAP_FOR_EACH (node, other_config) {
        char *error = parse_mapping(node, tenants);
        if (error) {
            return error;
        }
    }

    char *error = check_distinct(tenants);
    if (!error) {
        fill_unmapped(tenants);
    }
    return error;
}

bool
lazyctrl_config_is_enabled(const struct smap *other_config)
{
    return smap_get(other_config, LAZYCTRL_LOCAL_IP_KEY) != NULL;
}

/* Parses a bridge's 'other_config' into '*config', which is meaningless after
 * a failure.  Ignores keys that it does not know, since a later version may
 * have written them. */
char *
lazyctrl_config_parse(const struct smap *other_config,
                      struct lazyctrl_config *config)
{
    memset(config, 0, sizeof *config);
    for (size_t i = 0; i < ARRAY_SIZE(settings); i++) {
        char *error = parse_setting(&settings[i], other_config, config);
        if (error) {
            return lazyctrl_error_in(settings[i].key, error);
        }
    }
    return parse_tenants(other_config, config->tenants);
}

/* Returns the key of setting number 'idx', or NULL after the last one. */
const char *
lazyctrl_config_key(size_t idx)
{
    return idx < ARRAY_SIZE(settings) ? settings[idx].key : NULL;
}

static const struct setting *
find_setting(const char *key)
{
    for (size_t i = 0; i < ARRAY_SIZE(settings); i++) {
        if (!strcmp(key, settings[i].key)) {
            return &settings[i];
        }
    }
    return NULL;
}

/* Fails, listing the keys, if 'key' is not one of them. */
char *
lazyctrl_config_check_key(const char *key)
{
    if (find_setting(key)) {
        return NULL;
    }

    struct ds error = DS_EMPTY_INITIALIZER;
    ds_put_format(&error, "unknown key \"%s\" (the keys are ", key);
    for (size_t i = 0; i < ARRAY_SIZE(settings); i++) {
        ds_put_format(&error, "%s%s", i ? ", " : "", settings[i].key);
    }
    ds_put_char(&error, ')');
    return ds_steal_cstr(&error);
}

static unsigned int
get_number(const unsigned int *member)
{
    return *member;
}

/* Appends to 's' the value in 'config' of 'key', which must be known. */
void
lazyctrl_config_format(const struct lazyctrl_config *config, const char *key,
                       struct ds *s)
{
    const struct setting *setting = find_setting(key);

    ovs_assert(setting);
    const void *member = (const char *) config + setting->offset;

    switch (setting->type) {
    case SETTING_ADDRESS:
        ds_put_cstr(s, lazyctrl_addr_name(member).s);
        break;
    case SETTING_CHOICE:
        ds_put_cstr(s, setting->choices[get_number(member)]);
        break;
    case SETTING_AUTO:
        if (!get_number(member)) {
            ds_put_cstr(s, "auto");
            break;
        }
        /* Fall through. */
    case SETTING_NUMBER:
        ds_put_format(s, "%u", get_number(member));
        break;
    }
}

struct lazyctrl_vlan_key
lazyctrl_vlan_key(uint16_t vlan)
{
    struct lazyctrl_vlan_key key;

    snprintf(key.s, sizeof key.s, LAZYCTRL_TENANT_PREFIX "%"PRIu16, vlan);
    return key;
}
