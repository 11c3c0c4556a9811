/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_COOKIE_H
#define LAZYCTRL_COOKIE_H 1

/* LazyCtrl's member of struct user_action_cookie: why a datapath flow hands a
 * frame to the protocol modules.  It has a header to itself because nearly
 * everything includes odp-util.h. */

#include <sys/types.h>
#include <netinet/in.h>
#include <stdint.h>

struct ds;

struct lazyctrl_cookie {
    uint16_t kind;              /* One of enum lazyctrl_frame_kind. */
    uint16_t pcp;               /* As in struct lazyctrl_frame. */
    uint32_t tenant;
    struct in6_addr remote;
};

/* In lazyctrl-frame.c. */
void lazyctrl_cookie_format(const struct lazyctrl_cookie *, struct ds *);

#endif /* lazyctrl-cookie.h */
