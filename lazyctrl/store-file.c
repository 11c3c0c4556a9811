/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* A store in a file of our own.  A thread does all of the writing, and retries
 * each transaction until it is durable. */

#include <config.h>

#include "core.h"
#include "dbfile.h"
#include "openvswitch/json.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "ovs-thread.h"
#include "rows.h"
#include "seq.h"
#include "store.h"
#include "timeval.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(lazyctrl_store);

struct file_store {
    struct store up;            /* For the main thread, but for its name. */
    struct dbfile *file;        /* For the writer only. */
    pthread_t writer;

    struct seq *wake_writer, *wake_main;
    uint64_t main_seqno;

    struct ovs_mutex mutex;
    struct json *txn OVS_GUARDED;   /* Waiting for the writer. */
    size_t n_writing OVS_GUARDED;   /* Operations handed over, not durable. */
    char *error OVS_GUARDED;        /* From the last attempt. */
    bool closing OVS_GUARDED;       /* Do not retry. */
    bool done OVS_GUARDED;          /* The writer must stop, or has. */
};

/* Tries to make '*txn', which may be null, and all before it durable. */
static char *
commit(struct dbfile *file, struct json **txn)
{
    if (*txn) {
        char *error = dbfile_execute(file, *txn);

        if (error) {
            return error;
        }
        json_destroy(*txn);
        *txn = NULL;
    }
    return dbfile_sync(file);
}

/* Publishes the outcome of an attempt, taking ownership of 'error'. */
static void
report(struct file_store *store, char *error)
    OVS_REQUIRES(store->mutex)
{
    if (!error && !store->txn) {
        store->n_writing = 0;
    }
    free(store->error);
    store->error = error;
    seq_change(store->wake_main);
}

static void *
writer_main(void *store_)
{
    struct file_store *store = store_;
    struct json *txn = NULL;
    bool failing = false;

    for (;;) {
        uint64_t seqno = seq_read(store->wake_writer);

        ovs_mutex_lock(&store->mutex);
        bool last_try = store->closing;
        bool done = store->done;
        if (!failing) {
            txn = store->txn;
            store->txn = NULL;
        }
        ovs_mutex_unlock(&store->mutex);
        if (done) {
            break;
        }

        char *error = commit(store->file, &txn);
        if (error && !failing) {
            VLOG_ERR("%s: cannot store state, retrying (%s)",
                     store->up.name, error);
        } else if (!error && failing) {
            VLOG_INFO("%s: storing state again", store->up.name);
            poll_immediate_wake();
        }
        failing = error != NULL;

        ovs_mutex_lock(&store->mutex);
        store->done |= failing && last_try;
        report(store, error);
        ovs_mutex_unlock(&store->mutex);

        if (failing) {
            poll_timer_wait(LAZYCTRL_STORE_RETRY_MS);
        }
        seq_wait(store->wake_writer, seqno);
        poll_block();
    }
    json_destroy(txn);
    return NULL;
}

static struct file_store *
cast(struct store *store)
{
    return CONTAINER_OF(store, struct file_store, up);
}

static size_t
file_store_count_writing(struct store *up)
{
    struct file_store *store = cast(up);

    ovs_mutex_lock(&store->mutex);
    size_t n = store->n_writing;
    ovs_mutex_unlock(&store->mutex);
    return n;
}

/* Gives the writer its next transaction, if it is ready for one. */
static void
file_store_run(struct store *up)
{
    struct file_store *store = cast(up);

    store->main_seqno = seq_read(store->wake_main);
    if (journal_count(&up->core->journal) && !file_store_count_writing(up)) {
        struct json *txn = rows_take_changes(up->core, time_msec(),
                                             time_wall_msec());

        ovs_mutex_lock(&store->mutex);
        store->n_writing = json_array(txn)->n - 1;
        store->txn = txn;
        ovs_mutex_unlock(&store->mutex);
        up->n_started++;
        seq_change(store->wake_writer);
    }
}

static void
file_store_wait(struct store *up, bool urgent)
{
    if (urgent || journal_count(&up->core->journal)) {
        seq_wait(cast(up)->wake_main, cast(up)->main_seqno);
    }
}

static char *
file_store_get_error(struct store *up)
{
    struct file_store *store = cast(up);

    ovs_mutex_lock(&store->mutex);
    char *error = nullable_xstrdup(store->error);
    ovs_mutex_unlock(&store->mutex);
    return error;
}

static char *
file_store_close(struct store *up)
{
    struct file_store *store = cast(up);

    for (;;) {
        store_run(up);

        bool pending = store_count_pending(up) > 0;
        ovs_mutex_lock(&store->mutex);
        store->closing = true;
        store->done |= !pending;
        bool done = store->done;
        ovs_mutex_unlock(&store->mutex);

        if (done) {
            break;
        }
        seq_wait(store->wake_main, store->main_seqno);
        poll_block();
    }
    seq_change(store->wake_writer);
    xpthread_join(store->writer, NULL);

    char *error = store_count_pending(up) ? store_get_error(up) : NULL;
    ovs_mutex_lock(&store->mutex);
    json_destroy(store->txn);
    free(store->error);
    ovs_mutex_unlock(&store->mutex);

    ovs_mutex_destroy(&store->mutex);
    seq_destroy(store->wake_writer);
    seq_destroy(store->wake_main);
    dbfile_close(store->file);
    free(store);
    return error;
}

/* Opens the file 'name', creating it if need be, and restores the new 'core'
 * from it.  A file that is refused is left as it was. */
char *
store_open_file(const char *name, struct core *core, struct store **storep)
{
    static const struct store_class class = {
        .close = file_store_close,
        .run = file_store_run,
        .wait = file_store_wait,
        .count_writing = file_store_count_writing,
        .get_error = file_store_get_error,
    };
    struct dbfile *file;
    char *error = dbfile_open(name, &file);

    if (!error) {
        error = rows_restore(core, dbfile_get_db(file), time_msec(),
                             time_wall_msec());
    }
    if (error) {
        dbfile_close(file);
        *storep = NULL;
        return error;
    }

    struct file_store *store = xzalloc(sizeof *store);
    store->up = (struct store) {
        .class = &class, .name = xstrdup(name), .core = core, .ready = true,
    };
    store->file = file;
    store->wake_writer = seq_create();
    store->wake_main = seq_create();
    ovs_mutex_init(&store->mutex);
    store->writer = ovs_thread_create("store", writer_main, store);
    *storep = &store->up;
    return NULL;
}
