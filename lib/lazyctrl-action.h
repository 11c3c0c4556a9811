/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_ACTION_H
#define LAZYCTRL_ACTION_H 1

/* The lazyctrl_encap OpenFlow action.
 *
 * lib/ofp-actions.c finds an action's functions by name and wants them static,
 * so this file is a part of that one and nothing else may include it. */

#include "lazyctrl-addr.h"
#include "lazyctrl-config.h"
#include "lazyctrl-limits.h"

/* The wire format of LCAST_RAW_LAZYCTRL_ENCAP, in every OpenFlow version. */
struct lazyctrl_action_encap {
    ovs_be16 type;              /* OFPAT_VENDOR. */
    ovs_be16 len;               /* 32. */
    ovs_be32 vendor;            /* LAZYCTRL_VENDOR_ID. */
    ovs_be16 subtype;           /* 1. */
    uint8_t zeros[2];
    ovs_be32 tenant;            /* At most LAZYCTRL_MAX_TENANT. */
    struct in6_addr remote;     /* Unicast, with IPv4 in mapped form. */
};
OFP_ASSERT(sizeof(struct lazyctrl_action_encap) == 32);

static enum ofperr
decode_LCAST_RAW_LAZYCTRL_ENCAP(const struct lazyctrl_action_encap *wire,
                                enum ofp_version version OVS_UNUSED,
                                struct ofpbuf *ofpacts)
{
    uint32_t tenant = ntohl(wire->tenant);

    if (!is_all_zeros(wire->zeros, sizeof wire->zeros)) {
        return OFPERR_NXBRC_MUST_BE_ZERO;
    } else if (tenant > LAZYCTRL_MAX_TENANT) {
        VLOG_WARN_RL(&rl, "lazyctrl_encap: tenant %"PRIu32" exceeds 24 bits",
                     tenant);
        return OFPERR_OFPBAC_BAD_ARGUMENT;
    } else if (!lazyctrl_addr_is_unicast(&wire->remote)) {
        VLOG_WARN_RL(&rl, "lazyctrl_encap: remote %s is not unicast",
                     lazyctrl_addr_name(&wire->remote).s);
        return OFPERR_OFPBAC_BAD_ARGUMENT;
    }

    struct ofpact_lazyctrl_encap *encap = ofpact_put_LAZYCTRL_ENCAP(ofpacts);
    encap->tenant = tenant;
    encap->remote = wire->remote;
    return 0;
}

static void
encode_LAZYCTRL_ENCAP(const struct ofpact_lazyctrl_encap *encap,
                      enum ofp_version version OVS_UNUSED, struct ofpbuf *out)
{
    struct lazyctrl_action_encap *wire = put_LCAST_LAZYCTRL_ENCAP(out);

    wire->tenant = htonl(encap->tenant);
    wire->remote = encap->remote;
}

/* Picks the values of the action's two keys out of 'arg'. */
static char * OVS_WARN_UNUSED_RESULT
lazyctrl_encap_split(char *arg, char **remote, char **tenant)
{
    char *key, *value;

    *remote = *tenant = NULL;
    while (ofputil_parse_key_value(&arg, &key, &value)) {
        char **slot = (!strcmp(key, "remote") ? remote
                       : !strcmp(key, "tenant") ? tenant
                       : NULL);
        if (!slot) {
            return xasprintf("unknown key \"%s\" (the keys are remote, "
                             "tenant)", key);
        } else if (*slot) {
            return xasprintf("%s is given twice", key);
        }
        *slot = value;
    }
    return (!*remote ? xstrdup("remote=IP is required")
            : !*tenant ? xstrdup("tenant=N is required")
            : NULL);
}

static char * OVS_WARN_UNUSED_RESULT
parse_LAZYCTRL_ENCAP(char *arg, const struct ofpact_parse_params *pp)
{
    struct ofpact_lazyctrl_encap *encap;
    char *remote, *tenant;

    encap = ofpact_put_LAZYCTRL_ENCAP(pp->ofpacts);

    char *error = lazyctrl_encap_split(arg, &remote, &tenant);
    if (!error) {
        error = lazyctrl_error_in(
            "remote", lazyctrl_addr_parse(remote, &encap->remote));
    }
    if (!error) {
        error = lazyctrl_error_in(
            "tenant", lazyctrl_parse_number(tenant, 0, LAZYCTRL_MAX_TENANT,
                                            &encap->tenant));
    }
    return lazyctrl_error_in("lazyctrl_encap", error);
}

static void
format_LAZYCTRL_ENCAP(const struct ofpact_lazyctrl_encap *encap,
                      const struct ofpact_format_params *fp)
{
    ds_put_format(fp->s, "%slazyctrl_encap(%s", colors.paren, colors.end);
    ds_put_format(fp->s, "%sremote=%s%s,", colors.param, colors.end,
                  lazyctrl_addr_name(&encap->remote).s);
    ds_put_format(fp->s, "%stenant=%s%"PRIu32, colors.param, colors.end,
                  encap->tenant);
    ds_put_format(fp->s, "%s)%s", colors.paren, colors.end);
}

/* The action has no prerequisite in the match. */
static enum ofperr
check_LAZYCTRL_ENCAP(const struct ofpact_lazyctrl_encap *encap OVS_UNUSED,
                     const struct ofpact_check_params *cp OVS_UNUSED)
{
    return 0;
}

#endif /* lazyctrl-action.h */
