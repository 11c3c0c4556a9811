/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_STORE_H
#define LAZYCTRL_STORE_H 1

/* Keeps a core's state in a database file.
 *
 * A thread does all of the writing, so that no request waits for the disk.  It
 * has one transaction at a time, which it retries until it is durable; what
 * changes meanwhile collects in the core's journal and forms the next.
 *
 * The strings that these functions return are NULL if all is well, or else a
 * reason that the caller must free. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "compiler.h"

struct core;
struct store;

char *store_open(const char *name, struct core *, struct store **)
    OVS_WARN_UNUSED_RESULT;
char *store_close(struct store *) OVS_WARN_UNUSED_RESULT;

void store_run(struct store *);
void store_wait(struct store *, bool urgent);

uint64_t store_get_ticket(const struct store *);
bool store_is_durable(struct store *, uint64_t ticket);

const char *store_get_name(const struct store *);
char *store_get_error(struct store *);
size_t store_count_pending(struct store *);

#endif /* store.h */
