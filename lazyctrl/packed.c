/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "packed.h"

#include "openvswitch/json.h"
#include "ovsdb-error.h"
#include "ovsdb/column.h"
#include "ovsdb/file.h"
#include "ovsdb/ovsdb.h"
#include "ovsdb/row.h"
#include "ovsdb/storage.h"
#include "ovsdb/table.h"
#include "ovsdb/transaction.h"
#include "util.h"
#include "uuid.h"

struct packed {
    struct ovsdb *scratch;      /* Empty, except inside change_row(). */
    struct shash tables;        /* Each is an hmap of "struct packed_row"s. */
};

/* Returns an empty database.  Takes ownership of 'schema'. */
struct packed *
packed_create(struct ovsdb_schema *schema)
{
    struct packed *db = xmalloc(sizeof *db);
    const struct shash_node *table;

    db->scratch = ovsdb_create(schema, ovsdb_storage_create_unbacked(NULL));
    shash_init(&db->tables);
    SHASH_FOR_EACH (table, &schema->tables) {
        struct hmap *rows = xmalloc(sizeof *rows);

        hmap_init(rows);
        shash_add(&db->tables, table->name, rows);
    }
    return db;
}

void
packed_destroy(struct packed *db)
{
    if (db) {
        const struct shash_node *table;

        SHASH_FOR_EACH (table, &db->tables) {
            struct hmap *rows = table->data;
            struct packed_row *row;

            HMAP_FOR_EACH_POP (row, node, rows) {
                free(row);
            }
            hmap_destroy(rows);
        }
        shash_destroy_free_data(&db->tables);
        ovsdb_destroy(db->scratch);
        free(db);
    }
}

const struct ovsdb_schema *
packed_get_schema(const struct packed *db)
{
    return db->scratch->schema;
}

const struct hmap *
packed_get_rows(const struct packed *db, const char *table)
{
    return shash_find_data(&db->tables, table);
}

/* Returns the number of rows in all tables. */
size_t
packed_count(const struct packed *db)
{
    const struct shash_node *table;
    size_t n = 0;

    SHASH_FOR_EACH (table, &db->tables) {
        n += hmap_count(table->data);
    }
    return n;
}

static struct packed_row *
find_row(const struct hmap *rows, const struct uuid *uuid)
{
    struct packed_row *row;

    HMAP_FOR_EACH_WITH_HASH (row, node, uuid_hash(uuid), rows) {
        if (uuid_equals(&row->uuid, uuid)) {
            return row;
        }
    }
    return NULL;
}

/* Packing and unpacking. */

/* Returns 'packed' as a serialized JSON object. */
struct json *
packed_row_to_json(const struct packed_row *packed)
{
    struct json *json = json_string_create(packed->text);

    json->type = JSON_SERIALIZED_OBJECT;
    return json;
}

/* Returns 'packed', a row of 'table', for the caller to read and then pass to
 * ovsdb_row_destroy(). */
struct ovsdb_row *
packed_unpack(const struct packed *db, const char *table,
              const struct packed_row *packed)
{
    struct ovsdb_row *row
        = ovsdb_row_create(ovsdb_get_table(db->scratch, table));
    struct json *json = json_from_string(packed->text);

    *ovsdb_row_get_uuid_rw(row) = packed->uuid;
    ovsdb_error_assert(ovsdb_row_from_json(row, json, NULL, NULL));
    json_destroy(json);
    return row;
}

/* Stores 'row' in '*result' as a serialized JSON object.  Fails if a column
 * was left at a default that its type does not allow. */
static struct ovsdb_error *
pack(const struct ovsdb_row *row, struct json **result)
{
    struct json *json = json_object_create();
    struct ovsdb_error *error = NULL;
    const struct shash_node *node;

    SHASH_FOR_EACH (node, &row->table->schema->columns) {
        const struct ovsdb_column *column = node->data;
        const struct ovsdb_datum *datum = &row->fields[column->index];

        if (!error && column->index >= OVSDB_N_STD_COLUMNS) {
            error = ovsdb_datum_check_constraints(datum, &column->type);
            json_object_put(json, column->name,
                            ovsdb_datum_to_json(datum, &column->type));
        }
    }
    *result = error ? NULL : json_serialized_object_create(json);
    json_destroy(json);
    return error;
}

/* Applying a record. */

static struct json *
object_of(const char *name, struct json *value)
{
    struct json *object = json_object_create();

    json_object_put(object, name, value);
    return object;
}

/* Replaces the value of 'change', a member of the object for the table 'name'
 * in a record, by the whole row that it leads to, unless it is a deletion. */
static struct ovsdb_error *
change_row(struct packed *db, const char *name, struct shash_node *change,
           bool is_diff)
{
    struct ovsdb_table *table = ovsdb_get_table(db->scratch, name);
    struct json *json = change->data;
    struct uuid uuid;

    if (!uuid_from_string(&uuid, change->name)) {
        return ovsdb_error(NULL, "\"%s\" is not a UUID", change->name);
    }

    struct packed_row *packed = find_row(packed_get_rows(db, name), &uuid);
    struct ovsdb_row *old = packed ? packed_unpack(db, name, packed) : NULL;
    if (old) {
        hmap_insert(&table->rows, &old->hmap_node, ovsdb_row_hash(old));
    }

    struct json *record = object_of(name, object_of(
        change->name, (json->type == JSON_SERIALIZED_OBJECT
                       ? json_from_serialized_object(json)
                       : json_clone(json))));
    json_object_put(record, "_is_diff", json_boolean_create(is_diff));

    struct ovsdb_txn *txn;
    struct ovsdb_error *error = ovsdb_file_txn_from_json(db->scratch, record,
                                                         false, &txn);
    if (!error) {
        const struct ovsdb_row *new = ovsdb_table_get_row(table, &uuid);
        struct json *whole = NULL;

        error = new ? pack(new, &whole) : NULL;
        if (whole) {
            json_destroy(json);
            change->data = whole;
        }
        ovsdb_txn_abort(txn);
    }
    json_destroy(record);

    if (old) {
        hmap_remove(&table->rows, &old->hmap_node);
        ovsdb_row_destroy(old);
    }
    return error;
}

static struct ovsdb_error *
change_rows(struct packed *db, struct json *record)
{
    const struct json *diff = shash_find_data(record->object, "_is_diff");
    const struct shash_node *table;

    SHASH_FOR_EACH (table, record->object) {
        const struct json *changes = table->data;
        struct shash_node *change;

        if (table->name[0] == '_') {
            continue;
        } else if (!packed_get_rows(db, table->name)
                   || changes->type != JSON_OBJECT) {
            return ovsdb_error(NULL, "\"%s\" is not a table", table->name);
        }
        SHASH_FOR_EACH (change, changes->object) {
            struct ovsdb_error *error = change_row(
                db, table->name, change, diff && diff->type == JSON_TRUE);

            if (error) {
                return error;
            }
        }
    }
    shash_find_and_delete(record->object, "_is_diff");
    json_destroy(CONST_CAST(struct json *, diff));
    return NULL;
}

/* Keeps the outcome of change_row(). */
static void
keep_row(struct hmap *rows, const struct shash_node *change)
{
    const struct json *json = change->data;
    struct uuid uuid;

    ovs_assert(uuid_from_string(&uuid, change->name));

    struct packed_row *row = find_row(rows, &uuid);
    if (row) {
        hmap_remove(rows, &row->node);
    }
    if (json->type == JSON_NULL) {
        free(row);
        return;
    }

    /* Reallocating keeps a row in the malloc arena of the thread that read
     * it, where freeing it would leave a hole that the writer cannot use. */
    size_t size = strlen(json->string) + 1;
    row = xrealloc(row, sizeof *row + size);
    row->uuid = uuid;
    memcpy(row->text, json->string, size);
    hmap_insert(rows, &row->node, uuid_hash(&uuid));
}

/* Applies the JSON object 'record', whole or not at all.  Its rows may be
 * partial, differences, or serialized.  They are replaced by whole rows, in
 * serialized form, so that on success 'record' is ready for a file. */
struct ovsdb_error *
packed_apply(struct packed *db, struct json *record)
{
    struct ovsdb_error *error = change_rows(db, record);
    const struct shash_node *table, *change;

    if (error) {
        return error;
    }
    SHASH_FOR_EACH (table, &db->tables) {
        struct json *changes = shash_find_data(record->object, table->name);

        if (changes) {
            SHASH_FOR_EACH (change, changes->object) {
                keep_row(table->data, change);
            }
        }
    }
    return NULL;
}

/* Adds 'row', which this consumes, from the result of a "select". */
struct ovsdb_error *
packed_put_selected(struct packed *db, const char *table, struct json *row)
{
    struct json *id = (row->type != JSON_OBJECT ? NULL
                       : shash_find_and_delete(row->object, "_uuid"));
    union ovsdb_atom atom = { .uuid = UUID_ZERO };
    struct ovsdb_error *error
        = (id ? ovsdb_atom_from_json(&atom, &ovsdb_type_uuid.key, id, NULL)
           : ovsdb_error(NULL, "a row of %s has no UUID", table));

    json_destroy(id);
    if (!error) {
        char *name = xasprintf(UUID_FMT, UUID_ARGS(&atom.uuid));

        json_destroy(shash_find_and_delete(row->object, "_version"));
        row = object_of(table, object_of(name, row));
        error = packed_apply(db, row);
        free(name);
    }
    json_destroy(row);
    return error;
}
