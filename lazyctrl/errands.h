/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_ERRANDS_H
#define LAZYCTRL_ERRANDS_H 1

/* The operator's commands, on their way to the controller that answers them.
 *
 * In a cluster that is the coordinator, so that every controller gives the
 * same answer.  One that hears no coordinator answers queries from its own
 * copy, as any does for "local/COMMAND", and refuses directives. */

#include "mesh.h"

struct cluster;
struct errand;
struct json;
struct peer;
struct store;

enum errand_kind {
    ERRAND_QUERY,
    ERRAND_DIRECTIVE,           /* It changes something, at most once. */
    ERRAND_LOCAL,               /* It is never passed on. */
};

/* It must reply to the errand, now or later. */
typedef void errand_func(struct errand *, int argc, const char *argv[],
                         void *aux);

void errands_init(struct store *, struct cluster *);
void errands_register(const char *name, const char *usage, int min_args,
                      int max_args, enum errand_kind, errand_func *,
                      void *aux);
void errands_receive(struct peer *, const struct mesh_msg *, void *aux);
void errands_run(void);
void errands_wait(void);

void errand_reply(struct errand *, const char *text);
void errand_reply_json(struct errand *, struct json *);
void errand_reply_error(struct errand *, const char *text);

#endif /* errands.h */
