/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_LISTENER_H
#define LAZYCTRL_LISTENER_H 1

/* A socket that switches connect to: ptcp:, pssl: or punix:.
 *
 * A pstream queues only 10 connections and hides their file descriptors, which
 * epoll needs.  So a listener keeps its own socket.
 *
 * The strings that these functions return are NULL on success, or else a
 * reason that the caller must free. */

#include <stdint.h>

#include "compiler.h"

struct in6_addr;
struct listener;
struct stream;

char *listener_check(const char *target) OVS_WARN_UNUSED_RESULT;
char *listener_open(const char *target, struct listener **)
    OVS_WARN_UNUSED_RESULT;
void listener_close(struct listener *);

const char *listener_get_name(const struct listener *);
uint16_t listener_get_address(const struct listener *, struct in6_addr *);
uint16_t listener_get_local(int fd, struct in6_addr *);
int listener_accept(struct listener *, struct stream **, int *fd);
void listener_wait(struct listener *);

#endif /* listener.h */
