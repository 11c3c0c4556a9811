/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_JOURNAL_H
#define LAZYCTRL_JOURNAL_H 1

/* What has changed since the store last looked.
 *
 * It lists objects, not events, so its size is bounded by the state however
 * slow the disk is, and a host that moves ten times is written once. */

#include "openvswitch/list.h"
#include "openvswitch/uuid.h"

enum journal_kind {
    JOURNAL_FABRIC,
    JOURNAL_GROUP,
    JOURNAL_SWITCH,
    JOURNAL_HOST,
};
#define JOURNAL_N_KINDS (JOURNAL_HOST + 1)

/* Part of each durable object.  All zeros is "clean and never stored". */
struct journal_entry {
    struct ovs_list node;       /* In the journal if 'node.next' is nonnull. */
    struct uuid row;            /* Chosen by the store. */
};

struct journal_deletion {
    enum journal_kind kind;
    struct uuid row;
};

struct journal {
    struct ovs_list dirty[JOURNAL_N_KINDS];
    size_t n_dirty;
    struct journal_deletion *deletions;
    size_t n_deletions, allocated_deletions;
};

void journal_init(struct journal *);
void journal_destroy(struct journal *);

void journal_touch(struct journal *, enum journal_kind,
                   struct journal_entry *);
void journal_delete(struct journal *, enum journal_kind,
                    struct journal_entry *);
void journal_delete_row(struct journal *, enum journal_kind,
                        const struct uuid *row);
void journal_restored(struct journal *, struct journal_entry *,
                      const struct uuid *row);

size_t journal_count(const struct journal *);
struct journal_entry *journal_pop(struct journal *, enum journal_kind);

#endif /* journal.h */
