/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_MESH_LINKS_H
#define LAZYCTRL_MESH_LINKS_H 1

/* A connection between each two controllers of a cluster.
 *
 * The database is what vouches for a controller.  The other end must know our
 * instance, which is published nowhere else, and over TLS must have the
 * certificate that its row names, whoever has signed that. */

#include "cluster.h"

struct mesh_links;

int mesh_links_create(struct cluster_member *self, struct mesh_links **);
void mesh_links_destroy(struct mesh_links *);

void mesh_links_receive(struct mesh_links *, struct cluster *);
void mesh_links_flush(struct mesh_links *);
void mesh_links_wait(struct mesh_links *);
uint64_t mesh_links_count_bytes(const struct mesh_links *);

/* For struct cluster_callbacks. */
void mesh_links_send(void *link, const void *, size_t);
size_t mesh_links_get_backlog(void *link);
void mesh_links_drop(void *link);

#endif /* mesh-links.h */
