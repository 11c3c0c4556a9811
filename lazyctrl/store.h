/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_STORE_H
#define LAZYCTRL_STORE_H 1

/* Keeps a core's state in a database, a file or a cluster of servers.
 *
 * No request waits for it.  It has one transaction at a time, and what changes
 * meanwhile collects in the core's journal and forms the next.
 *
 * The strings that these functions return are NULL if all is well, or else a
 * reason that the caller must free. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "compiler.h"

struct cluster;
struct core;
struct store;

struct store_class {
    char *(*close)(struct store *);
    void (*run)(struct store *);

    /* 'urgent' is true if somebody waits for a ticket. */
    void (*wait)(struct store *, bool urgent);

    /* Returns the number of changes on their way to the disk. */
    size_t (*count_writing)(struct store *);

    char *(*get_error)(struct store *);
};

struct store {
    const struct store_class *class;
    char *name;
    struct core *core;
    uint64_t n_started;         /* Transactions. */
    bool ready;                 /* It takes changes. */
};

char *store_open_file(const char *name, struct core *, struct store **)
    OVS_WARN_UNUSED_RESULT;
struct store *store_open_remote(const char *remotes, struct core *,
                                struct cluster *);
char *store_close(struct store *) OVS_WARN_UNUSED_RESULT;

void store_run(struct store *);
void store_wait(struct store *, bool urgent);

uint64_t store_get_ticket(const struct store *);
bool store_is_durable(struct store *, uint64_t ticket);

char *store_get_error(struct store *);
size_t store_count_pending(struct store *);

#endif /* store.h */
