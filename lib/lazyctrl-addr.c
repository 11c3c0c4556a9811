/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "lazyctrl-addr.h"

#include <string.h>

#include "hash.h"
#include "openvswitch/json.h"
#include "packets.h"
#include "util.h"

/* Returns what kind of address 'addr' is, if it cannot name a switch,
 * otherwise NULL. */
static const char *
unusable_kind(const struct in6_addr *addr)
{
    if (IN6_IS_ADDR_V4MAPPED(addr)) {
        ovs_be32 ip = in6_addr_get_mapped_ipv4(addr);

        return (!(ntohl(ip) >> 24) ? "an unspecified"
                : ip == OVS_BE32_MAX ? "the broadcast"
                : ip_is_multicast(ip) ? "a multicast"
                : NULL);
    }
    return (!ipv6_addr_is_set(addr) ? "an unspecified"
            : ipv6_addr_is_multicast(addr) ? "a multicast"
            : IN6_IS_ADDR_LINKLOCAL(addr) ? "a link-local"
            : NULL);
}

/* Returns false for 0.0.0.0/8, ::, multicast, 255.255.255.255 and IPv6
 * link-local addresses.  Loopback addresses count as unicast, so that a whole
 * fabric can run on one machine. */
bool
lazyctrl_addr_is_unicast(const struct in6_addr *addr)
{
    return !unusable_kind(addr);
}

/* Parses 's', which must be one numeric unicast address and nothing more, into
 * '*addrp'.  Returns NULL on success.  Otherwise, leaves '*addrp' alone and
 * returns a message that quotes 's', which the caller must free. */
char *
lazyctrl_addr_parse(const char *s, struct in6_addr *addrp)
{
    struct in6_addr addr;
    ovs_be32 ip;

    if (ip_parse(s, &ip)) {
        in6_addr_set_mapped_ipv4(&addr, ip);
    } else if (!ipv6_parse(s, &addr)) {
        return xasprintf("\"%s\" is not an IPv4 or IPv6 address%s", s,
                         strchr(s, '/') ? " (leave out the prefix length)"
                                        : "");
    }

    const char *kind = unusable_kind(&addr);
    if (kind) {
        return xasprintf("\"%s\" is %s address, not a routable unicast one",
                         s, kind);
    }
    *addrp = addr;
    return NULL;
}

struct lazyctrl_addr_name
lazyctrl_addr_name(const struct in6_addr *addr)
{
    struct lazyctrl_addr_name name;

    /* ipv6_string_mapped() would print 0.0.0.0 as an IPv6 address. */
    if (IN6_IS_ADDR_V4MAPPED(addr)) {
        snprintf(name.s, sizeof name.s, IP_FMT,
                 IP_ARGS(in6_addr_get_mapped_ipv4(addr)));
    } else {
        ipv6_string_mapped(name.s, addr);
    }
    return name;
}

/* The result depends on the CPU, so it must stay out of messages and files. */
uint32_t
lazyctrl_addr_hash(const struct in6_addr *addr, uint32_t basis)
{
    return hash_bytes(addr, sizeof *addr, basis);
}

struct json *
lazyctrl_addr_to_json(const struct in6_addr *addr)
{
    return json_string_create(lazyctrl_addr_name(addr).s);
}

/* Returns "IP:PORT" or "[IP]:PORT", which the caller must free. */
char *
lazyctrl_addr_with_port(const struct in6_addr *address, uint16_t port)
{
    return xasprintf(IN6_IS_ADDR_V4MAPPED(address) ? "%s:%d" : "[%s]:%d",
                     lazyctrl_addr_name(address).s, port);
}

/* Stores 'ip' and 'port' in '*out', in the family of 'ip', and returns the
 * length to pass along with it. */
socklen_t
lazyctrl_addr_to_sockaddr(const struct in6_addr *ip, uint16_t port,
                          union lazyctrl_sockaddr *out)
{
    if (IN6_IS_ADDR_V4MAPPED(ip)) {
        out->sin = (struct sockaddr_in) {
            .sin_family = AF_INET,
            .sin_addr.s_addr = in6_addr_get_mapped_ipv4(ip),
            .sin_port = htons(port),
        };
        return sizeof out->sin;
    }
    out->sin6 = (struct sockaddr_in6) {
        .sin6_family = AF_INET6, .sin6_addr = *ip, .sin6_port = htons(port),
    };
    return sizeof out->sin6;
}
