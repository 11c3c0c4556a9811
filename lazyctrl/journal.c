/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "journal.h"

#include "util.h"
#include "uuid.h"

void
journal_init(struct journal *journal)
{
    memset(journal, 0, sizeof *journal);
    for (size_t i = 0; i < JOURNAL_N_KINDS; i++) {
        ovs_list_init(&journal->dirty[i]);
    }
}

void
journal_destroy(struct journal *journal)
{
    free(journal->deletions);
}

/* Notes that the object that contains 'entry' is new or has changed. */
void
journal_touch(struct journal *journal, enum journal_kind kind,
              struct journal_entry *entry)
{
    if (!entry->node.next) {
        ovs_list_push_back(&journal->dirty[kind], &entry->node);
        journal->n_dirty++;
    }
}

static void
clean(struct journal *journal, struct journal_entry *entry)
{
    if (entry->node.next) {
        ovs_list_remove(&entry->node);
        entry->node.next = NULL;
        journal->n_dirty--;
    }
}

/* Notes that the stored 'row' has no object. */
void
journal_delete_row(struct journal *journal, enum journal_kind kind,
                   const struct uuid *row)
{
    if (journal->n_deletions >= journal->allocated_deletions) {
        journal->deletions = x2nrealloc(journal->deletions,
                                        &journal->allocated_deletions,
                                        sizeof *journal->deletions);
    }
    journal->deletions[journal->n_deletions++]
        = (struct journal_deletion) { kind, *row };
}

/* Notes that the object that contains 'entry' is about to be freed. */
void
journal_delete(struct journal *journal, enum journal_kind kind,
               struct journal_entry *entry)
{
    clean(journal, entry);
    if (!uuid_is_zero(&entry->row)) {
        journal_delete_row(journal, kind, &entry->row);
    }
}

/* Notes that the object that contains 'entry' is the same as 'row'. */
void
journal_restored(struct journal *journal, struct journal_entry *entry,
                 const struct uuid *row)
{
    clean(journal, entry);
    entry->row = *row;
}

size_t
journal_count(const struct journal *journal)
{
    return journal->n_dirty + journal->n_deletions;
}

/* Removes and returns the entry of 'kind' that has waited longest, if any. */
struct journal_entry *
journal_pop(struct journal *journal, enum journal_kind kind)
{
    if (ovs_list_is_empty(&journal->dirty[kind])) {
        return NULL;
    }

    struct journal_entry *entry = CONTAINER_OF(journal->dirty[kind].next,
                                               struct journal_entry, node);
    clean(journal, entry);
    return entry;
}
