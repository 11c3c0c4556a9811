/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "registry.h"

#include "json-put.h"
#include "lazyctrl-tls.h"
#include "openvswitch/json.h"
#include "openvswitch/poll-loop.h"
#include "ovsdb-data.h"
#include "ovsdb-error.h"
#include "ovsdb/column.h"
#include "ovsdb/ovsdb.h"
#include "ovsdb/table.h"
#include "remote.h"
#include "timeval.h"
#include "util.h"
#include "uuid.h"

struct registry {
    struct remote *remote;
    struct cluster_settings settings;
    struct cluster_member self;

    bool stale;                 /* The tables are to be read. */
    long long int asked_at;
    bool listed, was_listed;    /* We have a row. */
    bool may_join;
    bool displaced;             /* Another process has our address. */
    bool full;
    struct uuid forgettable;    /* Or zero. */

    enum {
        COMMIT_NONE,
        COMMIT_WANTED,
        COMMIT_SENT,
        COMMIT_FAILED,          /* The cluster hears after the next read. */
    } commit;
    struct cluster_record record;
    uint64_t old_generation;
};

struct registry *
registry_create(const char *remotes, const struct cluster_settings *settings,
                const struct cluster_member *self)
{
    struct registry *r = xzalloc(sizeof *r);

    r->remote = remote_create(remotes, false);
    r->settings = *settings;
    r->self = *self;
    return r;
}

void
registry_commit(struct registry *r, const struct cluster_record *record,
                uint64_t old_generation)
{
    r->commit = COMMIT_WANTED;
    r->record = *record;
    r->old_generation = old_generation;
}

void
registry_forget(struct registry *r, const struct uuid *instance)
{
    r->forgettable = *instance;
}

/* Writing. */

static struct json *
uuid_to_json(const struct uuid *uuid)
{
    return ovsdb_atom_to_json(&(union ovsdb_atom) { .uuid = *uuid },
                              OVSDB_TYPE_UUID);
}

/* Consumes 'value'. */
static void
add_condition(struct json *op, const char *column, struct json *value)
{
    json_array_add(shash_find_data(op->object, "where"),
                   json_array_create_3(json_string_create(column),
                                       json_string_create("=="), value));
}

static void
put_join(const struct cluster_member *self, struct json *params)
{
    struct json *delete = remote_add_op(params, "delete", "Controller");
    struct json *row = json_object_create();

    add_condition(delete, "address", lazyctrl_addr_to_json(&self->address));
    add_condition(delete, "port", json_integer_create(self->port));

    json_object_put(row, "instance", uuid_to_json(&self->instance));
    json_object_put(row, "address", lazyctrl_addr_to_json(&self->address));
    json_put_int(row, "port", self->port);
    json_put_int(row, "cluster_port", self->cluster_port);
    json_object_put(row, "fingerprint", json_string_create_nocopy(
                        lazyctrl_fingerprint_format(&self->fingerprint)));
    json_object_put(remote_add_op(params, "insert", "Controller"), "row", row);
}

static void
put_forget(const struct uuid *instance, struct json *params)
{
    add_condition(remote_add_op(params, "delete", "Controller"), "instance",
                  uuid_to_json(instance));
}

static void
put_commit(const struct registry *r, struct json *params)
{
    struct json *holders = json_array_create_empty();
    const struct cluster_record *record = &r->record;
    struct json *row = json_object_create();

    for (size_t i = 0; i < r->settings.n_aliases; i++) {
        json_array_add(holders, json_array_create_2(
                           lazyctrl_addr_to_json(&r->settings.aliases[i]),
                           uuid_to_json(&record->holders[i])));
    }
    json_put_int(row, "generation", record->generation);
    json_put_int(row, "term", record->term);
    json_object_put(row, "coordinator", uuid_to_json(&record->coordinator));
    json_object_put(row, "aliases",
                    json_array_create_2(json_string_create("map"), holders));

    remote_add_guard(params, "generation", r->old_generation);
    json_object_put(remote_add_op(params,
                                  r->old_generation ? "update" : "insert",
                                  "Cluster"), "row", row);
}

/* Holding an alias takes fresh word from the database. */
static long long int
get_next_poll(const struct registry *r)
{
    return (r->settings.n_aliases ? r->asked_at + LAZYCTRL_ALIAS_LEASE_MS / 4
            : r->listed ? LLONG_MAX : r->asked_at + LAZYCTRL_STORE_RETRY_MS);
}

/* Starts a transaction, if one is due.  Each ends by reading both tables. */
void
registry_send(struct registry *r)
{
    if (!remote_is_idle(r->remote)) {
        return;
    }

    struct json *params = remote_begin();
    if (r->may_join) {
        r->may_join = false;
        put_join(&r->self, params);
    } else if (r->commit == COMMIT_WANTED) {
        r->commit = COMMIT_SENT;
        put_commit(r, params);
    } else if (!uuid_is_zero(&r->forgettable)) {
        put_forget(&r->forgettable, params);
        uuid_zero(&r->forgettable);
    } else if (!r->stale && time_msec() < get_next_poll(r)) {
        json_destroy(params);
        return;
    }
    remote_add_op(params, "select", "Controller");
    remote_add_op(params, "select", "Cluster");
    remote_transact(r->remote, params);
    r->asked_at = time_msec();
    r->stale = false;
}

/* Reading. */

/* A row of a reply. */
struct row {
    const struct ovsdb_table_schema *table;
    const struct json *json;
    struct ovsdb_datum datum;   /* The column that was last asked for. */
    const struct ovsdb_type *type;
};

/* Returns 'column', or its default if the reply lacks it.  The result lasts
 * until the next call, and a null 'column' just frees it. */
static const struct ovsdb_datum *
get(struct row *row, const char *column)
{
    if (row->type) {
        ovsdb_datum_destroy(&row->datum, row->type);
        row->type = NULL;
    }
    if (column) {
        const struct json *json = (row->json->type != JSON_OBJECT ? NULL
                                   : shash_find_data(row->json->object,
                                                     column));
        struct ovsdb_error *error = NULL;

        row->type = &ovsdb_table_schema_get_column(row->table, column)->type;
        if (!json || (error = ovsdb_datum_from_json(&row->datum, row->type,
                                                    json, NULL))) {
            ovsdb_error_destroy(error);
            ovsdb_datum_init_default(&row->datum, row->type);
        }
    }
    return &row->datum;
}

static bool
parse_address(const union ovsdb_atom *atom, struct in6_addr *address)
{
    char *error = lazyctrl_addr_parse(json_string(atom->s), address);
    bool ok = !error;

    free(error);
    return ok;
}

static bool
parse_member(struct row *row, struct cluster_member *member)
{
    *member = (struct cluster_member) { .port = 0 };
    member->instance = get(row, "instance")->keys[0].uuid;
    member->port = get(row, "port")->keys[0].integer;
    member->cluster_port = get(row, "cluster_port")->keys[0].integer;
    lazyctrl_fingerprint_parse(json_string(get(row, "fingerprint")->keys[0].s),
                               &member->fingerprint);

    bool ok = parse_address(get(row, "address")->keys, &member->address);
    get(row, NULL);
    return ok && member->port;
}

static void
parse_record(const struct registry *r, struct row *row,
             struct cluster_record *record)
{
    record->generation = get(row, "generation")->keys[0].integer;
    record->term = get(row, "term")->keys[0].integer;
    record->coordinator = get(row, "coordinator")->keys[0].uuid;

    const struct ovsdb_datum *aliases = get(row, "aliases");
    for (size_t i = 0; i < aliases->n; i++) {
        struct in6_addr address;

        for (size_t j = 0; j < r->settings.n_aliases; j++) {
            if (parse_address(&aliases->keys[i], &address)
                && ipv6_addr_equals(&address, &r->settings.aliases[j])) {
                record->holders[j] = aliases->values[i].uuid;
            }
        }
    }
    get(row, NULL);
}

static struct row
open_row(const struct registry *r, const char *table, const struct json *json)
{
    return (struct row) {
        .table = shash_find_data(&remote_get_schema(r->remote)->tables, table),
        .json = json,
    };
}

static void
read_members(struct registry *r, const struct json_array *rows,
             struct cluster *cluster)
{
    struct cluster_member members[LAZYCTRL_MAX_CONTROLLERS];
    bool namesake = false;
    size_t n = 0;

    r->listed = false;
    for (size_t i = 0; i < rows->n && n < ARRAY_SIZE(members); i++) {
        struct row row = open_row(r, "Controller", rows->elems[i]);
        const struct cluster_member *m = &members[n];

        if (!parse_member(&row, &members[n])) {
            continue;
        } else if (uuid_equals(&m->instance, &r->self.instance)) {
            r->listed = true;
        } else if (m->port == r->self.port
                   && ipv6_addr_equals(&m->address, &r->self.address)) {
            namesake = true;
        } else {
            n++;
        }
    }
    r->displaced = namesake && r->was_listed;
    r->was_listed |= r->listed;
    r->full = n == ARRAY_SIZE(members);
    r->may_join = !r->listed && !r->displaced && !r->full;
    if (r->listed) {
        cluster_set_members(cluster, members, n, time_msec());
    }
}

static void
read_tables(struct registry *r, const struct json *results,
            struct cluster *cluster)
{
    const struct json_array *records = remote_get_rows(results, -1);
    struct cluster_record record = { .generation = 0 };

    read_members(r, remote_get_rows(results, -2), cluster);
    if (records->n) {
        struct row row = open_row(r, "Cluster", records->elems[0]);

        parse_record(r, &row, &record);
    }
    if (r->listed) {
        cluster_set_record(cluster, &record, r->asked_at, time_msec());
    } else {
        cluster_lose_db(cluster, time_msec());
    }
}

/* Tells 'cluster' what has come from the database. */
void
registry_receive(struct registry *r, struct cluster *cluster)
{
    struct remote_news news = remote_run(r->remote);
    bool connected = remote_is_connected(r->remote);

    r->stale |= news.changed || (news.done && r->commit == COMMIT_SENT
                                 && !news.results);
    if (!connected) {
        cluster_lose_db(cluster, time_msec());
    } else if (news.results) {
        read_tables(r, news.results, cluster);
    }

    if (r->commit && (!connected
                      || (news.results && r->commit != COMMIT_WANTED))) {
        bool success = connected && r->commit == COMMIT_SENT;

        r->commit = COMMIT_NONE;
        cluster_committed(cluster, success, time_msec());
    } else if (news.done && r->commit == COMMIT_SENT) {
        r->commit = COMMIT_FAILED;
    }
    json_destroy(news.results);
}

void
registry_wait(struct registry *r)
{
    remote_wait(r->remote);
    if (remote_is_idle(r->remote)) {
        poll_timer_wait_until(get_next_poll(r));
    }
}

/* Takes our row out, if the database can be reached at once. */
void
registry_destroy(struct registry *r)
{
    long long int deadline = time_msec() + LAZYCTRL_STORE_RETRY_MS;
    bool sent = false;

    while (r->listed && remote_is_connected(r->remote)
           && time_msec() < deadline) {
        json_destroy(remote_run(r->remote).results);
        if (remote_is_idle(r->remote)) {
            if (sent) {
                break;
            }

            struct json *params = remote_begin();
            put_forget(&r->self.instance, params);
            remote_transact(r->remote, params);
            sent = true;
        }
        remote_wait(r->remote);
        poll_timer_wait_until(deadline);
        poll_block();
    }
    remote_destroy(r->remote);
    free(r);
}

/* Returns NULL, or why we are not in the cluster, for the caller to free. */
char *
registry_get_error(const struct registry *r)
{
    const char *refusal = remote_get_refusal(r->remote);

    return (!remote_is_connected(r->remote) ? remote_get_error(r->remote)
            : r->displaced ? xstrdup("another controller has registered with "
                                     "our address and port; see --advertise")
            : r->full ? xasprintf("it lists %d controllers, which is the "
                                  "limit; if they are all dead, empty its "
                                  "Controller table",
                                  LAZYCTRL_MAX_CONTROLLERS)
            : !r->listed && refusal ? xasprintf("it refuses us: %s", refusal)
            : NULL);
}

/* Returns true if only the operator can mend the error. */
bool
registry_is_hopeless(const struct registry *r)
{
    return r->displaced || (!r->was_listed
                            && remote_has_wrong_schema(r->remote));
}
