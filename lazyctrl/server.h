/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_SERVER_H
#define LAZYCTRL_SERVER_H 1

/* The sockets around a core: accepts switches, speaks OpenFlow's handshake and
 * echoes, and carries LazyCtrl messages to and from the core.
 *
 * Almost all switches are idle almost always, so a round of work visits only
 * the connections that epoll reports or that have output. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct lazyctrl_msg;
struct listener;
struct ofpbuf;

struct server *server_create(size_t group_size);
void server_destroy(struct server *);
void server_add_listener(struct server *, struct listener *);

void server_run(struct server *);
void server_wait(struct server *);

struct server_stats {
    size_t connections;
    uint64_t turned_away;       /* Connections closed for lack of room. */
    uint64_t bytes;             /* Sent and received. */
};

struct core *server_get_core(const struct server *);
struct server_stats server_get_stats(const struct server *);
const char *server_get_handshake_error(const struct server *);
const struct listener *server_get_listener(const struct server *, size_t);

/* For a cluster, whose links these connections are. */
void server_send(void *link, const struct lazyctrl_msg *);
void server_send_openflow(void *link, struct ofpbuf *);
void server_hang_up(void *link, const char *reason);
void server_close_all(struct server *);

#endif /* server.h */
