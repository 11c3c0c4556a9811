/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_REGISTRY_H
#define LAZYCTRL_REGISTRY_H 1

/* The Cluster and Controller tables, on behalf of a struct cluster.
 *
 * They have a session of their own, so that a failover does not wait behind a
 * batch of hosts.  They change only when a controller or a master does. */

#include "cluster.h"

struct registry *registry_create(const char *remotes,
                                 const struct cluster_settings *,
                                 const struct cluster_member *self);
void registry_destroy(struct registry *);

void registry_receive(struct registry *, struct cluster *);
void registry_send(struct registry *);
void registry_wait(struct registry *);

void registry_commit(struct registry *, const struct cluster_record *,
                     uint64_t old_generation);
void registry_forget(struct registry *, const struct uuid *instance);

char *registry_get_error(const struct registry *);
bool registry_is_hopeless(const struct registry *);

#endif /* registry.h */
