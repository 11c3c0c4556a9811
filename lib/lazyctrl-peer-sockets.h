/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_PEER_SOCKETS_H
#define LAZYCTRL_PEER_SOCKETS_H 1

/* TCP and TLS connections between underlay addresses.  The library's streams
 * cannot choose their source address, which is what names a switch.
 *
 * Each stream is named for the address at its other end. */

#include "lazyctrl-addr.h"

struct stream;

int lazyctrl_peer_listen(const struct in6_addr *local, uint16_t port);
int lazyctrl_peer_accept(int listener, bool tls, struct stream **);
int lazyctrl_peer_connect(const struct in6_addr *local,
                          const struct in6_addr *remote, uint16_t port,
                          bool tls, struct stream **);

#endif /* lazyctrl-peer-sockets.h */
