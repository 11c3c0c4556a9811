/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_NODE_H
#define LAZYCTRL_NODE_H 1

/* The shell around a struct cluster: joins it to the server, the database, the
 * other controllers, the host's addresses and the operator's hook.
 *
 * Each round, call node_receive(), server_run(), and then node_send().  Every
 * function but node_create() accepts a null node, and does nothing. */

#include "cluster.h"

struct hook;
struct node;
struct server;

struct node_settings {
    struct cluster_settings cluster;
    const char *remotes;
    struct in6_addr advertise;  /* All zeros to choose one. */
    uint16_t cluster_port;      /* 0 for any. */
    const char *certificate;    /* A file name, or null. */
    struct hook *pool_hook;
};

char *node_create(const struct node_settings *, struct server *,
                  struct node **) OVS_WARN_UNUSED_RESULT;
void node_destroy(struct node *);

void node_receive(struct node *);
void node_send(struct node *);
void node_wait(struct node *);

bool node_has_started(const struct node *);
bool node_may_exit(struct node *);

#endif /* node.h */
