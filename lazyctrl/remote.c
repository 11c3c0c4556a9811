/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "remote.h"

#include "dbfile.h"
#include "json-put.h"
#include "jsonrpc.h"
#include "lazyctrl-limits.h"
#include "openvswitch/json.h"
#include "openvswitch/poll-loop.h"
#include "ovsdb-cs.h"
#include "ovsdb-error.h"
#include "ovsdb/ovsdb.h"
#include "timeval.h"
#include "util.h"

#define PROBE_MS 1000           /* The least that the library takes. */

struct remote {
    char *remotes;
    struct ovsdb_cs *cs;
    struct ovsdb_schema *schema;
    char *schema_error;
    char *refusal;              /* Why the last transaction failed. */
    int last_error;

    bool patient;
    bool busy;
    long long int deadline;     /* For the transaction, or to connect. */
};

static void
watch(struct json *requests, const char *table, const char *column)
{
    struct json *request = json_object_create();

    json_object_put(request, "columns",
                    json_array_create_1(json_string_create(column)));
    json_object_put(requests, table, json_array_create_1(request));
}

static struct json *
compose_monitor_requests(const struct json *schema, void *remote_)
{
    struct json *requests = json_object_create();
    struct remote *r = remote_;

    ovsdb_schema_destroy(r->schema);
    r->schema = NULL;
    free(r->schema_error);

    struct ovsdb_error *error = ovsdb_schema_from_json(schema, &r->schema);
    r->schema_error = (error ? ovsdb_error_to_string_free(error)
                       : dbfile_check_schema(r->schema));
    if (!r->schema_error) {
        watch(requests, "Cluster", "generation");
        watch(requests, "Controller", "instance");
    }
    return requests;
}

/* Starting over also ends the library's backoff, which grows to 8 s. */
static void
dial(struct remote *r)
{
    ovsdb_cs_set_remote(r->cs, NULL, false);
    ovsdb_cs_set_remote(r->cs, r->remotes, true);
    ovsdb_cs_set_probe_interval(r->cs, (r->patient ? LAZYCTRL_PROBE_MS
                                        : PROBE_MS));
    r->deadline = time_msec() + LAZYCTRL_CLUSTER_DB_MS;
}

/* A 'patient' session lets a transaction take as long as the server answers
 * probes. */
struct remote *
remote_create(const char *remotes, bool patient)
{
    static const struct ovsdb_cs_ops ops = { compose_monitor_requests };
    struct remote *r = xzalloc(sizeof *r);

    r->remotes = xstrdup(remotes);
    r->patient = patient;
    r->cs = ovsdb_cs_create("LazyCtrl", 2, &ops, r);

    /* A follower passes transactions on, and outlasts a change of leader. */
    ovsdb_cs_set_leader_only(r->cs, false);
    dial(r);
    return r;
}

void
remote_destroy(struct remote *r)
{
    ovsdb_cs_destroy(r->cs);
    ovsdb_schema_destroy(r->schema);
    free(r->schema_error);
    free(r->refusal);
    free(r->remotes);
    free(r);
}

bool
remote_is_connected(const struct remote *r)
{
    return (ovsdb_cs_is_connected(r->cs) && !r->schema_error
            && ovsdb_cs_may_send_transaction(r->cs));
}

/* Returns true if remote_transact() may be called. */
bool
remote_is_idle(const struct remote *r)
{
    return !r->busy && remote_is_connected(r);
}

/* Consumes 'params'. */
void
remote_transact(struct remote *r, struct json *params)
{
    json_destroy(ovsdb_cs_send_transaction(r->cs, params));
    free(r->refusal);
    r->refusal = NULL;
    r->busy = true;
    r->deadline = time_msec() + LAZYCTRL_CLUSTER_DB_MS;
}

/* Returns the results in 'reply', unless an operation has failed. */
static struct json *
take_results(struct remote *r, const struct jsonrpc_msg *reply)
{
    const struct json *error = reply->error;

    if (!error && reply->result->type != JSON_ARRAY) {
        error = reply->result;
    }
    for (size_t i = 0; !error && i < reply->result->array.n; i++) {
        const struct json *result = reply->result->array.elems[i];

        if (result->type != JSON_OBJECT
            || shash_find(result->object, "error")) {
            error = result;
        }
    }
    free(r->refusal);
    r->refusal = error ? json_to_string(error, JSSF_SORT) : NULL;
    return error ? NULL : json_clone(reply->result);
}

/* The caller must destroy any 'results'.  A transaction that ends without them
 * may yet have committed. */
struct remote_news
remote_run(struct remote *r)
{
    struct remote_news news = { .results = NULL };
    struct ovsdb_cs_event *event;
    struct ovs_list events;

    ovsdb_cs_run(r->cs, &events);
    LIST_FOR_EACH_POP (event, list_node, &events) {
        if (event->type != OVSDB_CS_EVENT_TYPE_TXN_REPLY) {
            news.changed = true;
            news.done |= event->type == OVSDB_CS_EVENT_TYPE_RECONNECT;
        } else if (r->busy && !news.results) {
            news.done = true;
            news.results = take_results(r, event->txn_reply);
        }
        ovsdb_cs_event_destroy(event);
    }

    bool connected = remote_is_connected(r);
    int error = ovsdb_cs_get_last_error(r->cs);

    r->last_error = connected ? 0 : error ? error : r->last_error;
    if (connected && (news.done || !r->busy || r->patient)) {
        r->deadline = time_msec() + LAZYCTRL_CLUSTER_DB_MS;
    } else if (time_msec() >= r->deadline) {
        dial(r);
        connected = false;
    }
    news.done = r->busy && (news.done || !connected);
    r->busy = r->busy && !news.done;
    return news;
}

void
remote_wait(struct remote *r)
{
    ovsdb_cs_wait(r->cs);
    poll_timer_wait_until(r->deadline);
}

const struct ovsdb_schema *
remote_get_schema(const struct remote *r)
{
    return r->schema;
}

bool
remote_has_wrong_schema(const struct remote *r)
{
    return r->schema_error != NULL;
}

/* Returns NULL, or why there is no session, which the caller must free. */
char *
remote_get_error(const struct remote *r)
{
    return (remote_is_connected(r) ? NULL
            : r->schema_error
            ? xasprintf("%s has the wrong schema: %s", r->remotes,
                        r->schema_error)
            : r->last_error
            ? xasprintf("%s is unreachable: %s", r->remotes,
                        ovs_retval_to_string(r->last_error))
            : xasprintf("%s is unreachable, has no database named LazyCtrl, "
                        "or has no majority", r->remotes));
}

/* Returns the server's reason for refusing the last transaction, or NULL. */
const char *
remote_get_refusal(const struct remote *r)
{
    return r->refusal;
}

/* Transactions. */

struct json *
remote_begin(void)
{
    return json_array_create_1(json_string_create("LazyCtrl"));
}

/* Appends an operation on every row of 'table', and returns it. */
struct json *
remote_add_op(struct json *params, const char *op, const char *table)
{
    struct json *json = json_object_create();

    json_object_put_string(json, "op", op);
    json_object_put_string(json, "table", table);
    if (strcmp(op, "insert")) {
        json_object_put(json, "where", json_array_create_empty());
    }
    json_array_add(params, json);
    return json;
}

/* Has the transaction fail unless 'column' of the Cluster table is 'value'.  0
 * stands for a table that has no row yet. */
void
remote_add_guard(struct json *params, const char *column, long long int value)
{
    struct json *op = remote_add_op(params, "wait", "Cluster");
    struct json *rows = json_array_create_empty();

    if (value) {
        struct json *row = json_object_create();

        json_put_int(row, column, value);
        json_array_add(rows, row);
    }
    json_object_put(op, "columns",
                    json_array_create_1(json_string_create(column)));
    json_object_put_string(op, "until", "==");
    json_object_put(op, "rows", rows);
    json_put_int(op, "timeout", 0);
}

/* Returns the rows that operation 'index' has selected, counting from the end
 * if that is negative. */
struct json_array *
remote_get_rows(const struct json *results, int index)
{
    const struct json_array *all = json_array(results);
    size_t i = index < 0 ? all->n + index : index;
    struct json *rows = (i < all->n
                         ? shash_find_data(all->elems[i]->object, "rows")
                         : NULL);
    static struct json_array none;

    return rows && rows->type == JSON_ARRAY ? &rows->array : &none;
}
