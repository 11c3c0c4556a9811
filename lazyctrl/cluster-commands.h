/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_CLUSTER_COMMANDS_H
#define LAZYCTRL_CLUSTER_COMMANDS_H 1

/* The operator's commands about controllers: "controllers", "migrate", "drain"
 * and "undrain". */

struct server;
struct store;

void cluster_commands_register(struct server *, struct store *);
void cluster_commands_run(void);

#endif /* cluster-commands.h */
