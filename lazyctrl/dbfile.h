/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_DBFILE_H
#define LAZYCTRL_DBFILE_H 1

/* A standalone OVSDB file with the LazyCtrl schema, and no server.
 *
 * Executing a transaction and making it durable are separate steps.  After a
 * failed write or sync nobody can say what the file holds, so the next attempt
 * replaces it whole from memory, which is also how it is compacted.
 *
 * One thread at a time may use a dbfile.  Functions that return a string
 * return NULL on success, or else a reason that the caller must free. */

#include "compiler.h"

struct dbfile;
struct json;
struct ovsdb_schema;
struct packed;

char *dbfile_open(const char *name, struct dbfile **) OVS_WARN_UNUSED_RESULT;
void dbfile_close(struct dbfile *);
const struct packed *dbfile_get_db(const struct dbfile *);

char *dbfile_execute(struct dbfile *, const struct json *transaction)
    OVS_WARN_UNUSED_RESULT;
char *dbfile_sync(struct dbfile *) OVS_WARN_UNUSED_RESULT;

char *dbfile_check_schema(const struct ovsdb_schema *) OVS_WARN_UNUSED_RESULT;

#endif /* dbfile.h */
