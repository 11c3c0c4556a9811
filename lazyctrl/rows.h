/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_ROWS_H
#define LAZYCTRL_ROWS_H 1

/* The controller's state as rows of the LazyCtrl database, and back.
 *
 * Changes come out as an ordinary OVSDB transaction, which suits a server as
 * well as a file.  Hosts name their switch by address, not by reference, so
 * that they can be written in batches after it.  Each operation's "row" is
 * already serialized, because a regrouping changes every switch at once.
 *
 * 'now' is on the core's clock, and 'wall' is the same moment in milliseconds
 * since 1970, which is what survives a restart. */

#include "compiler.h"
#include "journal.h"
#include "openvswitch/hmap.h"

struct core;
struct json;
struct packed;

struct json *rows_take_changes(struct core *, long long int now,
                               long long int wall);
char *rows_restore(struct core *, const struct packed *, long long int now,
                   long long int wall) OVS_WARN_UNUSED_RESULT;
uint64_t rows_get_epoch(const struct packed *);
const char *rows_get_table(enum journal_kind);

struct rows_cursor {
    size_t kind;
    struct hmap_position position;
    bool adopt_settings;
};

void rows_start_matching(struct core *, struct rows_cursor *,
                         bool adopt_settings);
bool rows_match(struct core *, const struct packed *, struct rows_cursor *,
                size_t n, long long int now, long long int wall);

#endif /* rows.h */
