/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* A store on ovsdb-servers, to which only the coordinator writes.
 *
 * It starts each term by reading every row: to restore the core if that has
 * had nothing from another controller, and otherwise to learn which rows its
 * objects have.  It does the same after a transaction whose fate is unknown.
 * Each transaction names the term, so a deposed coordinator's all fail. */

#include <config.h>

#include "cluster.h"
#include "openvswitch/json.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "ovsdb-error.h"
#include "ovsdb/ovsdb.h"
#include "packed.h"
#include "remote.h"
#include "rows.h"
#include "store.h"
#include "timeval.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(lazyctrl_store_remote);

/* No request is answered while this many rows are worked on. */
#define SLICE 128

/* Between batches of hosts, which must leave the servers time for a failover.
 */
#define PACE_MS 100

struct remote_store {
    struct store up;
    struct cluster *cluster;
    struct remote *remote;
    uint64_t term;
    bool was_ready;
    bool adopted;               /* The operator's settings, in this term. */

    enum {
        STORE_IDLE,
        STORE_DUE,              /* To be read, from 'next'. */
        STORE_READING,
        STORE_UNPACKING,        /* From 'results' into 'db'. */
        STORE_MATCHING,         /* 'db' with the core. */
        STORE_WRITING,
    } state;
    long long int next;
    struct json *results;
    struct packed *db;
    struct rows_cursor cursor;

    size_t n_writing;           /* Operations that are not known durable. */
    char *error;
};

static struct remote_store *
cast(struct store *store)
{
    return CONTAINER_OF(store, struct remote_store, up);
}

static void
drop_rows(struct remote_store *s)
{
    json_destroy(s->results);
    s->results = NULL;
    packed_destroy(s->db);
    s->db = NULL;
}

/* Consumes 'error'. */
static void
start_over(struct remote_store *s, long long int ms, char *error)
{
    if (error && !nullable_string_is_equal(error, s->error)) {
        VLOG_ERR("%s: %s", s->up.name, error);
    }
    free(s->error);
    s->error = error;
    drop_rows(s);
    s->state = s->term ? STORE_DUE : STORE_IDLE;
    s->next = time_msec() + ms;
    s->up.ready = false;
}

static void
send_selects(struct remote_store *s)
{
    struct json *params = remote_begin();

    remote_add_guard(params, "term", s->term);
    for (size_t kind = 0; kind < JOURNAL_N_KINDS; kind++) {
        remote_add_op(params, "select", rows_get_table(kind));
    }
    remote_transact(s->remote, params);
    s->state = STORE_READING;
}

static void
finish_reading(struct remote_store *s)
{
    drop_rows(s);
    free(s->error);
    s->error = NULL;
    s->state = STORE_WRITING;
    s->adopted = s->up.ready = true;
}

static void
finish_unpacking(struct remote_store *s)
{
    if (!cluster_needs_restore(s->cluster,
                               s->adopted ? 0 : rows_get_epoch(s->db))) {
        rows_start_matching(s->up.core, &s->cursor, !s->adopted);
        s->state = STORE_MATCHING;
        return;
    }

    cluster_start_restore(s->cluster);

    char *error = rows_restore(s->up.core, s->db, time_msec(),
                               time_wall_msec());
    if (error) {
        VLOG_FATAL("cannot use database %s: %s", s->up.name, error);
    }
    cluster_restored(s->cluster);
    finish_reading(s);
}

static void
unpack(struct remote_store *s)
{
    size_t n = 0;

    for (size_t kind = 0; kind < JOURNAL_N_KINDS; kind++) {
        struct json_array *rows = remote_get_rows(s->results, 1 + kind);

        for (; rows->n; n++) {
            if (n == SLICE) {
                return;
            }

            struct ovsdb_error *error = packed_put_selected(
                s->db, rows_get_table(kind), rows->elems[--rows->n]);
            if (error) {
                start_over(s, LAZYCTRL_STORE_RETRY_MS,
                           ovsdb_error_to_string_free(error));
                return;
            }
        }
    }
    finish_unpacking(s);
}

/* Returns true if the next batch is to wait for 'next'. */
static bool
has_only_hosts(const struct journal *journal)
{
    for (size_t kind = 0; kind < JOURNAL_HOST; kind++) {
        if (!ovs_list_is_empty(&journal->dirty[kind])) {
            return false;
        }
    }
    return true;
}

static void
write_batch(struct remote_store *s)
{
    struct core *core = s->up.core;

    if (journal_count(&core->journal)
        && (time_msec() >= s->next || !has_only_hosts(&core->journal))) {
        struct json *params = rows_take_changes(core, time_msec(),
                                                time_wall_msec());

        s->n_writing = json_array(params)->n - 1;
        s->up.n_started++;
        s->next = time_msec() + PACE_MS;
        remote_add_guard(params, "term", s->term);
        remote_transact(s->remote, params);
    }
}

static void
conclude(struct remote_store *s, struct json *results)
{
    const char *refusal = remote_get_refusal(s->remote);

    if (s->state != STORE_READING && s->state != STORE_WRITING) {
        json_destroy(results);
    } else if (!results) {
        start_over(s, refusal ? LAZYCTRL_STORE_RETRY_MS : 0,
                   refusal && !strstr(refusal, "timed out")
                   ? xasprintf("a transaction was refused: %s", refusal)
                   : NULL);
    } else if (s->state == STORE_READING) {
        s->results = results;
        s->db = packed_create(ovsdb_schema_clone(
                                  remote_get_schema(s->remote)));
        s->state = STORE_UNPACKING;
    } else {
        json_destroy(results);
        s->n_writing = 0;
    }
}

static void
remote_store_run(struct store *store)
{
    struct remote_store *s = cast(store);
    struct remote_news news = remote_run(s->remote);
    uint64_t term = cluster_get_own_term(s->cluster);

    if (term != s->term) {
        /* The switches of a dead coordinator come first. */
        s->term = term;
        s->adopted = false;
        start_over(s, cluster_needs_restore(s->cluster, 0) ? 0 : PACE_MS,
                   NULL);
    }
    if (news.done) {
        conclude(s, news.results);
    }

    if (s->state == STORE_UNPACKING) {
        unpack(s);
    } else if (s->state == STORE_MATCHING) {
        if (rows_match(store->core, s->db, &s->cursor, SLICE, time_msec(),
                       time_wall_msec())) {
            finish_reading(s);
        }
    } else if (!remote_is_idle(s->remote)) {
        return;
    } else if (s->state == STORE_DUE && time_msec() >= s->next) {
        send_selects(s);
    } else if (s->state == STORE_WRITING) {
        write_batch(s);
    }
    if (store->ready != s->was_ready) {
        s->was_ready = store->ready;
        poll_immediate_wake();
    }
}

static void
remote_store_wait(struct store *store, bool urgent OVS_UNUSED)
{
    struct remote_store *s = cast(store);

    remote_wait(s->remote);
    if (s->state == STORE_UNPACKING || s->state == STORE_MATCHING) {
        poll_immediate_wake();
    } else if (remote_is_idle(s->remote)
               && (s->state == STORE_DUE
                   || (s->state == STORE_WRITING
                       && journal_count(&store->core->journal)))) {
        poll_timer_wait_until(s->next);
    }
}

static size_t
remote_store_count_writing(struct store *store)
{
    return store->ready ? cast(store)->n_writing : 1;
}

static char *
remote_store_get_error(struct store *store)
{
    char *error = remote_get_error(cast(store)->remote);

    return error ? error : nullable_xstrdup(cast(store)->error);
}

static char *
remote_store_close(struct store *store)
{
    long long int deadline = time_msec() + LAZYCTRL_RELIEF_MS;
    struct remote_store *s = cast(store);
    char *error = NULL;

    while (store_count_pending(store) && !error) {
        s->next = 0;
        remote_store_wait(store, true);
        poll_timer_wait(PACE_MS);
        poll_block();
        remote_store_run(store);
        error = (time_msec() < deadline ? remote_store_get_error(store)
                 : xstrdup("the database is too slow"));
    }
    drop_rows(s);
    remote_destroy(s->remote);
    free(s->error);
    free(s);
    return error;
}

struct store *
store_open_remote(const char *remotes, struct core *core,
                  struct cluster *cluster)
{
    static const struct store_class class = {
        .close = remote_store_close,
        .run = remote_store_run,
        .wait = remote_store_wait,
        .count_writing = remote_store_count_writing,
        .get_error = remote_store_get_error,
    };
    struct remote_store *s = xzalloc(sizeof *s);

    s->up = (struct store) {
        .class = &class, .name = xstrdup(remotes), .core = core,
    };
    s->cluster = cluster;
    s->remote = remote_create(remotes, true);
    return &s->up;
}
