/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_PACKED_H
#define LAZYCTRL_PACKED_H 1

/* The rows of an OVSDB database, each kept as the JSON text that its file has.
 *
 * A "struct ovsdb_row" makes several allocations a column, and takes about a
 * kilobyte for a host.  The controller answers from its own tables and needs
 * the rows only to rewrite its file, so it has OVSDB unpack, check and change
 * them one at a time.
 *
 * Constraints that span rows, such as indexes, are therefore not checked.  The
 * core's tables have the same keys, which is what upholds them. */

#include "compiler.h"
#include "openvswitch/hmap.h"
#include "openvswitch/uuid.h"

struct json;
struct ovsdb_schema;

struct packed_row {
    struct hmap_node node;      /* In packed_get_rows(). */
    struct uuid uuid;
    char text[];                /* A JSON object with every column. */
};

struct packed *packed_create(struct ovsdb_schema *);
void packed_destroy(struct packed *);

const struct ovsdb_schema *packed_get_schema(const struct packed *);
const struct hmap *packed_get_rows(const struct packed *, const char *table);
size_t packed_count(const struct packed *);

struct ovsdb_row *packed_unpack(const struct packed *, const char *table,
                                const struct packed_row *);
struct json *packed_row_to_json(const struct packed_row *);

/* A record is a transaction in the form that ovsdb(5) gives it in a file. */
struct ovsdb_error *packed_apply(struct packed *, struct json *record)
    OVS_WARN_UNUSED_RESULT;
struct ovsdb_error *packed_put_selected(struct packed *, const char *table,
                                        struct json *row)
    OVS_WARN_UNUSED_RESULT;

#endif /* packed.h */
