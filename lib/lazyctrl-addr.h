/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_ADDR_H
#define LAZYCTRL_ADDR_H 1

/* IP addresses of either family.
 *
 * Every address is a "struct in6_addr", with IPv4 in mapped form, so that no
 * table or message needs a variant per family.  A switch is named by its
 * underlay address, which must therefore mean the same machine to everyone who
 * reads it: that is what "unicast" stands for here. */

#include <sys/types.h>
#include <sys/socket.h>
#include <netinet/in.h>
#include <stdbool.h>
#include <stdint.h>

#include "compiler.h"

struct json;

char *lazyctrl_addr_parse(const char *, struct in6_addr *)
    OVS_WARN_UNUSED_RESULT;
bool lazyctrl_addr_is_unicast(const struct in6_addr *);

/* An address as text.  It is returned by value so that the caller has nothing
 * to free: lazyctrl_addr_name(&addr).s lasts until the end of the expression
 * that contains it. */
struct lazyctrl_addr_name {
    char s[INET6_ADDRSTRLEN];
};
struct lazyctrl_addr_name lazyctrl_addr_name(const struct in6_addr *);
char *lazyctrl_addr_with_port(const struct in6_addr *, uint16_t port);

uint32_t lazyctrl_addr_hash(const struct in6_addr *, uint32_t basis);
struct json *lazyctrl_addr_to_json(const struct in6_addr *);

union lazyctrl_sockaddr {
    struct sockaddr sa;
    struct sockaddr_in sin;
    struct sockaddr_in6 sin6;
};

socklen_t lazyctrl_addr_to_sockaddr(const struct in6_addr *, uint16_t port,
                                    union lazyctrl_sockaddr *);

#endif /* lazyctrl-addr.h */
