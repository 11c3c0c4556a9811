/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_COMMANDS_H
#define LAZYCTRL_COMMANDS_H 1

/* The operator's commands that list the state of the fabric.
 *
 * They all reply in JSON, with listings sorted, and leave tables to the
 * client, so that people and scripts see the same facts. */

struct server;
struct store;

void commands_register(struct server *, struct store *);
void commands_run(void);
void commands_wait(void);

#endif /* commands.h */
