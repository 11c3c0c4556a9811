/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_PEER_LINKS_H
#define LAZYCTRL_PEER_LINKS_H 1

/* The sockets behind a switch's peer links.
 *
 * This dials, accepts and greets, so that the switch has the links that it
 * wants and none to anyone outside its group.  It calls into the switch only
 * from lazyctrl_peer_links_run(). */

#include "lazyctrl-msg.h"

struct lazyctrl_switch;

struct lazyctrl_peer_links *lazyctrl_peer_links_create(
    struct lazyctrl_switch *, const struct in6_addr *local);
void lazyctrl_peer_links_destroy(struct lazyctrl_peer_links *);
void lazyctrl_peer_links_configure(struct lazyctrl_peer_links *,
                                   uint16_t port, bool tls);

void lazyctrl_peer_links_run(struct lazyctrl_peer_links *);
void lazyctrl_peer_links_send(struct lazyctrl_peer_links *,
                              const struct in6_addr *,
                              const struct lazyctrl_msg *);
void lazyctrl_peer_links_flush(struct lazyctrl_peer_links *);
void lazyctrl_peer_links_wait(struct lazyctrl_peer_links *);

int lazyctrl_peer_links_get_error(const struct lazyctrl_peer_links *);
const struct lazyctrl_link_counters *lazyctrl_peer_links_get_counters(
    const struct lazyctrl_peer_links *);

#endif /* lazyctrl-peer-links.h */
