/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "errands.h"

#include "cluster.h"
#include "mesh-links.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/shash.h"
#include "store.h"
#include "svec.h"
#include "timeval.h"
#include "unixctl.h"
#include "util.h"
#include "uuid.h"

/* For there to be a coordinator that has read the database. */
#define PATIENCE_MS 5000

/* Flags of MESH_REPLY. */
#define REPLY_OK MESH_F_YES
#define REPLY_RETRY MESH_F_FIRST /* It did not run. */

struct command {
    int min_args, max_args;
    enum errand_kind kind;
    errand_func *function;
    void *aux;
};

struct errand {
    struct ovs_list node;
    const struct command *command;
    struct svec argv;
    long long int deadline;

    struct unixctl_conn *conn;  /* Null if it is from 'partner'. */
    struct uuid partner;        /* Where it came from, or has gone to... */
    uint64_t n_links;           /* ...and over which of its links. */
    uint64_t serial;

    enum {
        ERRAND_WAITING,
        ERRAND_FORWARDED,
        ERRAND_RUNNING,
        ERRAND_REPLYING,        /* To 'partner', a part at a time. */
    } state;
    struct ds reply;
    size_t n_sent;
    uint16_t flags;
};

static struct store *store;
static struct cluster *cluster;
static struct shash commands = SHASH_INITIALIZER(&commands);
static struct ovs_list errands = OVS_LIST_INITIALIZER(&errands);

/* 'cluster_' is null for a controller on its own. */
void
errands_init(struct store *store_, struct cluster *cluster_)
{
    store = store_;
    cluster = cluster_;
}

static struct errand *
create_errand(const struct command *command)
{
    struct errand *errand = xzalloc(sizeof *errand);

    errand->command = command;
    errand->deadline = time_msec() + PATIENCE_MS;
    svec_init(&errand->argv);
    ds_init(&errand->reply);
    ovs_list_push_back(&errands, &errand->node);
    return errand;
}

static void
destroy_errand(struct errand *errand)
{
    ovs_list_remove(&errand->node);
    svec_destroy(&errand->argv);
    ds_destroy(&errand->reply);
    free(errand);
}

static void
finish(struct errand *errand, uint16_t flags, const char *text)
{
    if (!errand->conn) {
        ds_put_cstr(&errand->reply, text ? text : "");
        errand->flags = flags;
        errand->state = ERRAND_REPLYING;
        poll_immediate_wake();
        return;
    } else if (flags & REPLY_OK) {
        unixctl_command_reply(errand->conn, text);
    } else {
        unixctl_command_reply_error(errand->conn, text);
    }
    destroy_errand(errand);
}

/* 'text' may be null. */
void
errand_reply(struct errand *errand, const char *text)
{
    finish(errand, REPLY_OK, text);
}

/* Consumes 'json'. */
void
errand_reply_json(struct errand *errand, struct json *json)
{
    char *text = json_to_string(json, JSSF_SORT);

    errand_reply(errand, text);
    json_destroy(json);
    free(text);
}

void
errand_reply_error(struct errand *errand, const char *text)
{
    finish(errand, 0, text);
}

static void
execute(struct errand *errand)
{
    struct svec argv = SVEC_EMPTY_INITIALIZER;

    svec_swap(&argv, &errand->argv);
    errand->state = ERRAND_RUNNING;
    errand->command->function(errand, argv.n, (const char **) argv.names,
                              errand->command->aux);
    svec_destroy(&argv);
}

/* Passing errands on. */

static void
set_partner(struct errand *errand, const struct peer *peer)
{
    errand->partner = peer->member.instance;
    errand->n_links = peer->n_links;
}

/* Returns NULL if the link that 'errand' has taken is gone. */
static struct peer *
get_partner(const struct errand *errand)
{
    struct peer *peer = cluster_find_peer(cluster, &errand->partner);

    return peer && peer->link && peer->n_links == errand->n_links ? peer
                                                                  : NULL;
}

/* The words go as they are, each with its null terminator. */
static void
forward(struct errand *errand, struct peer *coordinator)
{
    static uint64_t last_serial;
    struct ds text = DS_EMPTY_INITIALIZER;

    for (size_t i = 0; i < errand->argv.n; i++) {
        ds_put_buffer(&text, errand->argv.names[i],
                      strlen(errand->argv.names[i]) + 1);
    }
    if (text.length > MESH_MAX_TEXT) {
        errand_reply_error(errand, "the command is too long");
    } else {
        errand->state = ERRAND_FORWARDED;
        errand->serial = ++last_serial;
        set_partner(errand, coordinator);
        cluster_send(cluster, coordinator, &(struct mesh_msg) {
            .type = MESH_COMMAND,
            .values = &errand->serial,
            .n_values = 1,
            .text = text.string,
            .text_len = text.length,
        });
    }
    ds_destroy(&text);
}

static void
dispatch(struct errand *errand)
{
    struct peer *coordinator = cluster_get_coordinator(cluster);
    bool query = errand->command->kind == ERRAND_QUERY;
    bool late = time_msec() >= errand->deadline;

    if (cluster_get_own_term(cluster)) {
        if (late || store->ready
            || (query && !cluster_needs_restore(cluster, 0))) {
            execute(errand);
        }
    } else if (!errand->conn) {
        finish(errand, REPLY_RETRY, NULL);
    } else if (coordinator && !late) {
        forward(errand, coordinator);
    } else if (query) {
        execute(errand);
    } else if (late) {
        errand_reply_error(errand, "nothing was changed, because this "
                           "controller hears no coordinator");
    }
}

static void
send_reply(struct errand *errand)
{
    struct peer *peer = get_partner(errand);

    while (peer) {
        size_t left = errand->reply.length - errand->n_sent;
        size_t n = MIN(left, MESH_MAX_TEXT);

        if (mesh_links_get_backlog(peer->link) > LAZYCTRL_MAX_FLOOD_BACKLOG) {
            return;
        }
        cluster_send(cluster, peer, &(struct mesh_msg) {
            .type = MESH_REPLY,
            .flags = errand->flags | (n == left ? MESH_F_LAST : 0),
            .values = &errand->serial,
            .n_values = 1,
            .text = ds_cstr(&errand->reply) + errand->n_sent,
            .text_len = n,
        });
        errand->n_sent += n;
        peer = n == left ? NULL : peer;
    }
    destroy_errand(errand);
}

static void
receive_command(struct peer *peer, const struct mesh_msg *msg)
{
    const char *end = msg->text + msg->text_len;
    struct errand *errand = create_errand(NULL);

    errand->serial = mesh_value(msg, 0);
    set_partner(errand, peer);
    for (const char *s = msg->text; s < end; s += strnlen(s, end - s) + 1) {
        svec_add_nocopy(&errand->argv, xmemdup0(s, strnlen(s, end - s)));
    }

    int n_args = (int) errand->argv.n - 1;
    errand->command = (n_args < 0 ? NULL
                       : shash_find_data(&commands, errand->argv.names[0]));
    if (!errand->command || errand->command->kind == ERRAND_LOCAL
        || n_args < errand->command->min_args
        || n_args > errand->command->max_args) {
        errand_reply_error(errand, "the coordinator lacks this command");
    } else if (ovs_list_size(&errands) > LAZYCTRL_MAX_COMMANDS) {
        errand_reply_error(errand, "the coordinator has too many commands");
    }
}

/* Acts on a MESH_COMMAND or a MESH_REPLY. */
void
errands_receive(struct peer *peer, const struct mesh_msg *msg,
                void *aux OVS_UNUSED)
{
    struct errand *errand;

    if (msg->type == MESH_COMMAND) {
        receive_command(peer, msg);
        return;
    }
    LIST_FOR_EACH (errand, node, &errands) {
        if (errand->state == ERRAND_FORWARDED && get_partner(errand) == peer
            && errand->serial == mesh_value(msg, 0)) {
            ds_put_buffer(&errand->reply, msg->text, msg->text_len);
            if (msg->flags & REPLY_RETRY) {
                errand->state = ERRAND_WAITING;
            } else if (msg->flags & MESH_F_LAST) {
                finish(errand, msg->flags, ds_cstr(&errand->reply));
            }
            return;
        }
    }
}

void
errands_run(void)
{
    struct errand *errand;

    LIST_FOR_EACH_SAFE (errand, node, &errands) {
        if (errand->state == ERRAND_FORWARDED && !get_partner(errand)) {
            if (errand->command->kind != ERRAND_QUERY) {
                errand_reply_error(errand, "the coordinator was lost, and may "
                                   "or may not have made the change");
                continue;
            }
            ds_clear(&errand->reply);
            errand->state = ERRAND_WAITING;
        }
        if (errand->state == ERRAND_WAITING) {
            dispatch(errand);
        } else if (errand->state == ERRAND_REPLYING) {
            send_reply(errand);
        }
    }
}

/* Heartbeats wake us often enough for the rest. */
void
errands_wait(void)
{
    const struct errand *errand;

    LIST_FOR_EACH (errand, node, &errands) {
        if (errand->state == ERRAND_REPLYING) {
            poll_timer_wait(1);
        }
    }
}

/* unixctl. */

static void
accept_errand(struct unixctl_conn *conn, int argc, const char *argv[],
              void *command_)
{
    const struct command *command = command_;
    struct errand *errand = create_errand(command);

    errand->conn = conn;
    for (int i = 0; i < argc; i++) {
        svec_add(&errand->argv, argv[i]);
    }
    if (!cluster || command->kind == ERRAND_LOCAL || strchr(argv[0], '/')) {
        execute(errand);
    }
}

void
errands_register(const char *name, const char *usage, int min_args,
                 int max_args, enum errand_kind kind, errand_func *function,
                 void *aux)
{
    struct command *command = xmalloc(sizeof *command);

    *command = (struct command) { min_args, max_args, kind, function, aux };
    shash_add(&commands, name, command);
    unixctl_command_register(name, usage, min_args, max_args, accept_errand,
                             command);
    if (kind == ERRAND_QUERY) {
        char *local = xasprintf("local/%s", name);

        unixctl_command_register(local, usage, min_args, max_args,
                                 accept_errand, command);
        free(local);
    }
}
