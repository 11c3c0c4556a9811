/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "store.h"

#include "core.h"

/* Writes all that is pending, giving up at the first failure, and frees
 * 'store'. */
char *
store_close(struct store *store)
{
    char *name = store->name;
    char *error = store->class->close(store);

    free(name);
    return error;
}

void
store_run(struct store *store)
{
    store->class->run(store);
}

void
store_wait(struct store *store, bool urgent)
{
    store->class->wait(store, urgent);
}

char *
store_get_error(struct store *store)
{
    return store->class->get_error(store);
}

/* Returns the number of changes that a crash would lose. */
size_t
store_count_pending(struct store *store)
{
    return (store->core->passive ? 0
            : (store->class->count_writing(store)
               + journal_count(&store->core->journal)));
}

/* Returns a ticket for every change so far, apart from those to hosts, which
 * the switches report again. */
uint64_t
store_get_ticket(const struct store *store)
{
    return store->n_started + (journal_count(&store->core->journal) > 0);
}

bool
store_is_durable(struct store *store, uint64_t ticket)
{
    return (store->ready
            && ticket <= (store->n_started
                          - (store->class->count_writing(store) > 0)));
}
