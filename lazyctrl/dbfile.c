/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dbfile.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "lazyctrl-limits.h"
#include "lockfile.h"
#include "openvswitch/json.h"
#include "ovsdb-error.h"
#include "ovsdb/column.h"
#include "ovsdb/log.h"
#include "ovsdb/ovsdb.h"
#include "ovsdb/table.h"
#include "packed.h"
#include "socket-util.h"
#include "timeval.h"
#include "util.h"
#include "uuid.h"
#include "openvswitch/vlog.h"

VLOG_DEFINE_THIS_MODULE(lazyctrl_dbfile);

struct dbfile {
    struct packed *db;
    struct ovsdb_log *log;
    size_t n_logged;            /* Rows in 'log', live or not. */
    bool damaged;               /* 'log' may differ from 'db'. */
    struct json *record;        /* Executed but not yet in 'log'. */
};

static char *
take_error(struct ovsdb_error *error)
{
    return error ? ovsdb_error_to_string_free(error) : NULL;
}

static struct ovsdb_schema *
builtin_schema(void)
{
    struct json *json = json_from_string(
#include "lazyctrl/lazyctrl.ovsschema.inc"
    );
    struct ovsdb_schema *schema;

    ovsdb_error_assert(ovsdb_schema_from_json(json, &schema));
    json_destroy(json);
    return schema;
}

static size_t
count_rows(const struct json *record)
{
    const struct shash_node *table;
    size_t n = 0;

    SHASH_FOR_EACH (table, json_object(record)) {
        const struct json *rows = table->data;

        n += rows->type == JSON_OBJECT ? shash_count(rows->object) : 0;
    }
    return n;
}

/* Opening. */

/* Makes 'name' an empty database, unless it exists.  A crash leaves either no
 * file or a whole one. */
static char *
create_if_missing(const char *name, const struct ovsdb_schema *schema)
{
    struct lockfile *lock = NULL;
    struct stat s;

    if (!stat(name, &s)) {
        return (!S_ISREG(s.st_mode) ? xstrdup("not a regular file")
                : !s.st_size ? xstrdup("the file is empty")
                : NULL);
    }

    int retval = errno == ENOENT ? lockfile_lock(name, &lock) : errno;
    if (retval) {
        return xasprintf("cannot create it (%s)", ovs_strerror(retval));
    }

    char *target = follow_symlinks(name);
    char *tmp = xasprintf("%s.tmp", target);
    struct ovsdb_log *log = NULL;
    struct ovsdb_error *error = NULL;

    if (access(name, F_OK)) {
        error = ovsdb_log_open(tmp, OVSDB_MAGIC, OVSDB_LOG_CREATE, false,
                               &log);
    }
    if (log) {
        error = ovsdb_log_write_and_free(log, ovsdb_schema_to_json(schema));
        error = error ? error : ovsdb_log_commit_block(log);
        if (!error && rename(tmp, target)) {
            error = ovsdb_io_error(errno, "cannot rename %s", tmp);
        }
        ovsdb_log_close(log);
        unlink(tmp);
        fsync_parent_dir(target);
    }
    lockfile_unlock(lock);
    free(target);
    free(tmp);
    return take_error(error);
}

static bool
has_column(const struct ovsdb_table_schema *table,
           const struct ovsdb_column *column)
{
    const struct ovsdb_column *other
        = table ? ovsdb_table_schema_get_column(table, column->name) : NULL;
    if (!other) {
        return false;
    }

    struct json *a = ovsdb_type_to_json(&column->type);
    struct json *b = ovsdb_type_to_json(&other->type);
    bool same = json_equal(a, b);

    json_destroy(a);
    json_destroy(b);
    return same;
}

/* A later minor version may add tables and columns, which are left alone. */
static char *
check_schema(const struct ovsdb_schema *theirs,
             const struct ovsdb_schema *ours)
{
    const struct shash_node *table, *column;

    if (strcmp(theirs->name, ours->name)) {
        return xasprintf("it holds database %s, not %s",
                         theirs->name, ours->name);
    } else if (strtoul(theirs->version, NULL, 10)
               != strtoul(ours->version, NULL, 10)) {
        return xasprintf("its schema version %s is incompatible with %s",
                         theirs->version, ours->version);
    }

    SHASH_FOR_EACH (table, &ours->tables) {
        const struct ovsdb_table_schema *ts = table->data;

        SHASH_FOR_EACH (column, &ts->columns) {
            if (column->name[0] != '_'
                && !has_column(shash_find_data(&theirs->tables, table->name),
                               column->data)) {
                return xasprintf("column %s of table %s is missing or has "
                                 "another type", column->name, table->name);
            }
        }
    }
    return NULL;
}

/* Checks that a database with schema 'theirs' can be used. */
char *
dbfile_check_schema(const struct ovsdb_schema *theirs)
{
    struct ovsdb_schema *ours = builtin_schema();
    char *error = check_schema(theirs, ours);

    ovsdb_schema_destroy(ours);
    return error;
}

static char *
read_schema(struct dbfile *file, const struct ovsdb_schema *ours)
{
    struct ovsdb_schema *schema;
    struct json *json;
    char *error = take_error(ovsdb_log_read(file->log, &json));

    if (error || !json) {
        return error ? error : xstrdup("it has no schema");
    }
    error = take_error(ovsdb_schema_from_json(json, &schema));
    json_destroy(json);
    if (error) {
        return error;
    }
    file->db = packed_create(schema);
    return check_schema(schema, ours);
}

/* Returns true if at most one record, which is two lines, follows the first
 * 'n_good' in 'name'. */
static bool
is_last_record(const char *name, size_t n_good)
{
    FILE *stream = fopen(name, "rb");
    size_t n_lines = 0;
    int c;

    if (!stream) {
        return false;
    }
    while ((c = getc(stream)) != EOF) {
        n_lines += c == '\n';
    }

    bool ok = !ferror(stream);
    fclose(stream);
    return ok && n_lines <= 2 * (n_good + 1);
}

static char *
read_records(struct dbfile *file, const char *name)
{
    for (size_t n_good = 1;; n_good++) {
        struct json *record;
        char *error = take_error(ovsdb_log_read(file->log, &record));

        if (error && is_last_record(name, n_good)) {
            VLOG_WARN("%s: dropping a torn last record (%s)", name, error);
            free(error);
            file->damaged = true;
            return NULL;
        } else if (!record) {
            return error;
        }

        file->n_logged += count_rows(record);
        error = take_error(packed_apply(file->db, record));
        json_destroy(record);
        if (error) {
            return error;
        }
    }
}

/* Opens, locks and reads 'name', creating it if it is missing.  An existing
 * file is not changed before dbfile_sync(). */
char *
dbfile_open(const char *name, struct dbfile **filep)
{
    struct ovsdb_schema *schema = builtin_schema();
    struct dbfile *file = xzalloc(sizeof *file);
    char *error = create_if_missing(name, schema);

    if (!error) {
        error = take_error(ovsdb_log_open(name, OVSDB_MAGIC,
                                          OVSDB_LOG_READ_WRITE, true,
                                          &file->log));
    }
    error = error ? error : read_schema(file, schema);
    error = error ? error : read_records(file, name);
    ovsdb_schema_destroy(schema);

    if (error) {
        dbfile_close(file);
        file = NULL;
    }
    *filep = file;
    return error;
}

void
dbfile_close(struct dbfile *file)
{
    if (file) {
        ovsdb_log_close(file->log);
        packed_destroy(file->db);
        json_destroy(file->record);
        free(file);
    }
}

const struct packed *
dbfile_get_db(const struct dbfile *file)
{
    return file->db;
}

/* Writing. */

/* Adds 'json', which it consumes, to 'record' as row 'uuid' of 'table'. */
static void
put_row(struct json *record, const char *table, const struct uuid *uuid,
        struct json *json)
{
    struct json *rows = shash_find_data(record->object, table);

    if (!rows) {
        rows = json_object_create();
        json_object_put(record, table, rows);
    }
    json_object_put_nocopy(rows, xasprintf(UUID_FMT, UUID_ARGS(uuid)), json);
}

/* Returns the UUID of the row that 'op' inserts, updates or deletes. */
static struct uuid
get_op_row(const struct json *op)
{
    const struct json *json = shash_find_data(op->object, "uuid");
    struct uuid uuid;

    if (!json) {
        /* [["_uuid", "==", ["uuid", UUID]]]. */
        json = shash_find_data(op->object, "where");
        json = json->array.elems[0]->array.elems[2]->array.elems[1];
    }
    ovs_assert(uuid_from_string(&uuid, json_string(json)));
    return uuid;
}

/* Executes 'transaction' in memory, whole or not at all.  It is the parameters
 * of an OVSDB "transact" request, in which each operation inserts, updates or
 * deletes a different row, named by UUID.  The one before it must have been
 * synced. */
char *
dbfile_execute(struct dbfile *file, const struct json *transaction)
{
    struct json *record = json_object_create();

    for (size_t i = 1; i < json_array(transaction)->n; i++) {
        const struct json *op = transaction->array.elems[i];
        const struct json *row = shash_find_data(op->object, "row");
        struct uuid uuid = get_op_row(op);

        put_row(record, json_string(shash_find_data(op->object, "table")),
                &uuid, row ? json_clone(row) : json_null_create());
    }

    char *error = take_error(packed_apply(file->db, record));
    if (error) {
        json_destroy(record);
        return error;
    }
    ovs_assert(!file->record);
    file->record = record;
    return NULL;
}

/* Consumes 'record'.  It has whole rows, so it must not go through
 * ovsdb_file_txn_annotate(), which would mark it as a diff. */
static struct ovsdb_error *
write_record(struct ovsdb_log *log, struct json *record)
{
    json_object_put(record, "_date", json_integer_create(time_wall_msec()));
    return ovsdb_log_write_and_free(log, record);
}

/* Writes many records, since one would take more memory than the table. */
static struct ovsdb_error *
write_table(struct ovsdb_log *log, const struct packed *db, const char *table)
{
    const struct hmap *rows = packed_get_rows(db, table);
    const struct packed_row *row;
    struct json *record = NULL;
    size_t n = 0;

    HMAP_FOR_EACH (row, node, rows) {
        record = record ? record : json_object_create();
        put_row(record, table, &row->uuid, packed_row_to_json(row));
        if (++n == hmap_count(rows) || !(n % LAZYCTRL_STORE_BATCH)) {
            struct ovsdb_error *error = write_record(log, record);

            if (error) {
                return error;
            }
            record = NULL;
        }
    }
    return NULL;
}

static struct ovsdb_error *
rewrite(struct dbfile *file)
{
    const struct ovsdb_schema *schema = packed_get_schema(file->db);
    const struct shash_node *table;
    struct ovsdb_log *log;
    struct ovsdb_error *error = ovsdb_log_replace_start(file->log, &log);

    if (error) {
        return error;
    }
    error = ovsdb_log_write_and_free(log, ovsdb_schema_to_json(schema));
    SHASH_FOR_EACH (table, &schema->tables) {
        error = error ? error : write_table(log, file->db, table->name);
    }
    if (error) {
        ovsdb_log_replace_abort(log);
        return error;
    }
    return ovsdb_log_replace_commit(file->log, log);
}

/* Makes all that has been executed durable, compacting the file if it has
 * grown.  May be called again after it fails. */
char *
dbfile_sync(struct dbfile *file)
{
    size_t n_live = packed_count(file->db);
    struct ovsdb_error *error = NULL;

    if (file->record) {
        file->n_logged += count_rows(file->record);
        error = write_record(file->log, file->record);
        error = error ? error : ovsdb_log_commit_block(file->log);
        file->record = NULL;
    }

    if (!error && (file->damaged
                   || file->n_logged > 2 * n_live + LAZYCTRL_COMPACT_SLACK)) {
        error = rewrite(file);
        file->n_logged = n_live;
    }
    file->damaged = error != NULL;
    return take_error(error);
}
