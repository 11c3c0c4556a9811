/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include <signal.h>
#include <unistd.h>
#if HAVE_LIBCAPNG
#include <cap-ng.h>
#endif

#include "cluster-commands.h"
#include "command-line.h"
#include "commands.h"
#include "daemon.h"
#include "directives.h"
#include "errands.h"
#include "events.h"
#include "fatal-signal.h"
#include "hook.h"
#include "listener.h"
#include "openvswitch/poll-loop.h"
#include "options.h"
#include "server.h"
#include "store.h"
#include "tracer.h"
#include "unixctl.h"
#include "util.h"
#include "worker.h"

VLOG_DEFINE_THIS_MODULE(lazyctrl_controller);

static void
open_listeners(struct server *server, const struct svec *targets, bool local)
{
    for (size_t i = 0; i < targets->n; i++) {
        const char *target = targets->names[i];

        if (local == !strncmp(target, "punix:", 6)) {
            struct listener *listener;
            char *error = listener_open(target, &listener);

            if (error) {
                VLOG_FATAL("cannot listen on %s (%s)", target, error);
            }
            server_add_listener(server, listener);
        }
    }
}

/* --user leaves a daemon the right to bind low ports and to lock memory.  With
 * our ports bound, we need only what it takes to move 'aliases', if there are
 * any.  This covers only threads yet to start. */
static void
drop_capabilities(bool aliases OVS_UNUSED)
{
#if HAVE_LIBCAPNG
    if (geteuid()) {
        const capng_type_t sets = CAPNG_EFFECTIVE | CAPNG_PERMITTED;
        bool keep = aliases && !capng_get_caps_process();
        bool admin = keep && capng_have_capability(CAPNG_EFFECTIVE,
                                                   CAP_NET_ADMIN);
        bool raw = keep && capng_have_capability(CAPNG_EFFECTIVE, CAP_NET_RAW);

        capng_clear(CAPNG_SELECT_CAPS);
        if ((admin && capng_update(CAPNG_ADD, sets, CAP_NET_ADMIN))
            || (raw && capng_update(CAPNG_ADD, sets, CAP_NET_RAW))
            || capng_apply(CAPNG_SELECT_CAPS)) {
            VLOG_FATAL("cannot drop capabilities");
        }
    }
#endif
}

static void
restart_dead_switches(struct core *core, struct hook *hook)
{
    const struct edge *edge;

    hook_run(hook);
    while (hook_has_room(hook) && (edge = wheel_take_restart(core))) {
        char *group = xasprintf("%"PRIu32, edge->group->number);
        char *attempt = xasprintf("%u", edge->spoke.n_restarts);

        hook_start(hook, (const char *[]) { edge->name.s, group, attempt,
                                            NULL });
        free(attempt);
        free(group);
    }
}

/* The reply waits until the state is on disk. */
static void
request_exit(struct unixctl_conn *conn, int argc OVS_UNUSED,
             const char *argv[] OVS_UNUSED, void *requester_)
{
    struct unixctl_conn **requester = requester_;

    *requester = conn;
}

static volatile sig_atomic_t terminated;

/* In a cluster, heartbeats wake the main loop soon enough. */
static void
note_termination(int number OVS_UNUSED)
{
    terminated = true;
}

/* A port that is taken must stop us before we create a database.  A database
 * that is taken must stop us before we replace its owner's Unix socket. */
static struct store *
start(const struct options *s, struct server *server, struct node **node)
{
    struct core *core = server_get_core(server);
    struct store *store = NULL;
    char *error;

    core->settings = s->core;
    open_listeners(server, &s->targets, false);
    if (s->node.remotes) {
        error = node_create(&s->node, server, node);
        if (error) {
            VLOG_FATAL("%s", error);
        }
        store = store_open_remote(s->db, core, core->cluster);
        signal(SIGTERM, note_termination);
    }
    drop_capabilities(s->node.cluster.n_aliases > 0);
    error = store ? NULL : store_open_file(s->db, core, &store);
    if (error) {
        VLOG_FATAL("cannot use database %s: %s", s->db, error);
    }
    open_listeners(server, &s->targets, true);
    return store;
}

int
main(int argc, char *argv[])
{
    struct unixctl_conn *exit_requester = NULL;
    struct unixctl_server *unixctl;
    struct node *node = NULL;
    struct options s;

    ovs_cmdl_proctitle_init(argc, argv);
    set_program_name(argv[0]);
    options_parse(argc, argv, &s);
    fatal_ignore_sigpipe();
    daemonize_start(s.node.cluster.n_aliases > 0);
    fatal_signal_init();

    /* A file size limit is to be a write error like any other. */
    signal(SIGXFSZ, SIG_IGN);

    struct server *server = server_create(s.group_size);
    struct core *core = server_get_core(server);
    struct store *store = start(&s, server, &node);

    if (unixctl_server_create(s.unixctl, &unixctl)) {
        exit(EXIT_FAILURE);
    }
    unixctl_command_register("exit", "", 0, 0, request_exit, &exit_requester);
    errands_init(store, core->cluster);
    commands_register(server, store);
    cluster_commands_register(server, store);
    directives_register(core, store);
    events_register();
    tracer_register(core);

    struct worker *worker = worker_create(core);
    for (;;) {
        if (node_has_started(node)) {
            daemonize_complete();
        }
        node_receive(node);
        unixctl_server_run(unixctl);
        errands_run();
        server_run(server);
        node_send(node);
        if ((exit_requester || terminated) && node_may_exit(node)) {
            break;
        }
        restart_dead_switches(core, s.restart_hook);
        worker_run(worker);
        commands_run();
        cluster_commands_run();
        tracer_run();
        store_run(store);
        bool storing = directives_run();

        node_wait(node);
        unixctl_server_wait(unixctl);
        errands_wait();
        server_wait(server);
        worker_wait(worker);
        commands_wait();
        tracer_wait();
        hook_wait(s.restart_hook);
        store_wait(store, storing);
        poll_block();
    }

    worker_destroy(worker);
    char *error = store_close(store);
    node_destroy(node);
    server_destroy(server);
    if (error) {
        VLOG_ERR("%s: exiting with changes not stored (%s)", s.db, error);
    }
    if (exit_requester) {
        (error ? unixctl_command_reply_error
         : unixctl_command_reply)(exit_requester, error);
    }
    unixctl_server_destroy(unixctl);

    int status = error ? EXIT_FAILURE : EXIT_SUCCESS;
    options_destroy(&s);
    free(error);
    return status;
}
