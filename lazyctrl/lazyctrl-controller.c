/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include <errno.h>
#include <getopt.h>
#include <signal.h>
#include <unistd.h>
#if HAVE_LIBCAPNG
#include <cap-ng.h>
#endif
#ifdef HAVE_OPENSSL
#include <openssl/ssl.h>
#endif

#include "command-line.h"
#include "commands.h"
#include "core.h"
#include "daemon.h"
#include "directives.h"
#include "dirs.h"
#include "fatal-signal.h"
#include "hook.h"
#include "lazyctrl-limits.h"
#include "listener.h"
#include "openflow/openflow.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "ovs-thread.h"
#include "server.h"
#include "store.h"
#include "stream-ssl.h"
#include "stream.h"
#include "svec.h"
#include "unixctl.h"
#include "util.h"
#include "worker.h"

VLOG_DEFINE_THIS_MODULE(lazyctrl_controller);

struct settings {
    struct svec targets;
    unsigned int group_size;
    struct core_settings core;
    char *db;                   /* An absolute file name. */
    struct hook *restart_hook;
    const char *unixctl;
    const char *private_key, *certificate, *ca_cert;
};

OVS_NO_RETURN static void
usage(void)
{
    printf("%s: the controller of a LazyCtrl fabric\n"
           "usage: %s [OPTIONS]\n"
           "\nController options:\n"
           "  --listen=TARGET         accept switches on TARGET; may be\n"
           "                          repeated (default: ptcp:%d)\n"
           "  --group-size=N          most switches in a group, 1 to %d\n"
           "                          (default: %d)\n"
           "  --mode=lazy|reactive    reactive has no groups (default: lazy)\n"
           "  --db=FILE               keep state in FILE\n"
           "                          (default: %s/lazyctrl.db)\n"
           "  --restart-hook=PROGRAM  run it for a switch that is dead\n"
           "  --restart-delay=SECS    ...for this long (default: %d)\n",
           program_name, program_name, OFP_PORT, LAZYCTRL_MAX_GROUP_SIZE,
           LAZYCTRL_DEFAULT_GROUP_SIZE, ovs_dbdir(),
           LAZYCTRL_DEFAULT_RESTART_DELAY);
    printf("\nRegrouping options (a load is new flows/s between groups):\n"
           "  --regroup-interval=SECS wait between regroupings (default: %d)\n"
           "  --regroup-growth=PCT    regroup if the load grows this much\n"
           "                          (default: %d)\n"
           "  --high-load=N           regroup from this load (default: %d)\n"
           "  --low-load=N            ...down to this (default: 90%% of it)\n"
           "  --half-life=SECS        of traffic (default: %d intervals)\n",
           LAZYCTRL_DEFAULT_INTERVAL, LAZYCTRL_DEFAULT_GROWTH,
           LAZYCTRL_DEFAULT_HIGH_LOAD, LAZYCTRL_HALF_LIFE_INTERVALS);
    stream_usage("OpenFlow", false, true, false);
    daemon_usage();
    vlog_usage();
    printf("\nOther options:\n"
           "  --unixctl=SOCKET        override the control socket's name\n"
           "  -h, --help              display this help message\n"
           "  -V, --version           display version information\n");
    exit(EXIT_SUCCESS);
}

/* The stream library only logs a bad key, and then fails every connection. */
static void
check_tls(const struct settings *s, const char *target)
{
    if (!s->private_key || !s->certificate || !s->ca_cert) {
        ovs_fatal(0, "--listen=%s needs --private-key, --certificate and "
                  "--ca-cert", target);
    }
#ifdef HAVE_OPENSSL
    SSL_CTX *ctx = SSL_CTX_new(SSLv23_method());

    if (!ctx) {
        ovs_fatal(0, "cannot initialize TLS");
    } else if (SSL_CTX_use_certificate_chain_file(ctx, s->certificate) != 1) {
        ovs_fatal(0, "--certificate=%s: cannot read a certificate",
                  s->certificate);
    } else if (SSL_CTX_use_PrivateKey_file(ctx, s->private_key,
                                           SSL_FILETYPE_PEM) != 1
               || SSL_CTX_check_private_key(ctx) != 1) {
        ovs_fatal(0, "--private-key=%s: cannot read the certificate's key",
                  s->private_key);
    } else if (strcmp(s->ca_cert, "none")
               && SSL_CTX_load_verify_locations(ctx, s->ca_cert, NULL) != 1) {
        ovs_fatal(0, "--ca-cert=%s: cannot read a certificate", s->ca_cert);
    }
    SSL_CTX_free(ctx);
#endif
}

static void
check_targets(struct settings *s)
{
    const char *target;
    size_t i;

    if (!s->targets.n) {
        svec_add_nocopy(&s->targets, xasprintf("ptcp:%d", OFP_PORT));
    }
    SVEC_FOR_EACH (i, target, &s->targets) {
        char *error = listener_check(target);

        if (error) {
            ovs_fatal(0, "--listen=%s: %s", target, error);
        } else if (!strncmp(target, "pssl:", 5)) {
            check_tls(s, target);
            s->core.tls = true;
        }
    }
}

static char *
resolve_db(const char *name)
{
    if (name && !name[0]) {
        ovs_fatal(0, "--db needs a file name");
    } else if (name
               && (!stream_verify_name(name) || !pstream_verify_name(name))) {
        ovs_fatal(0, "--db=%s: remote databases are not supported; "
                  "give a file name", name);
    }

    char *relative = (name ? xstrdup(name)
                      : xasprintf("%s/lazyctrl.db", ovs_dbdir()));
    char *absolute = abs_file_name(NULL, relative);
    if (!absolute) {
        ovs_fatal(0, "%s: cannot find the working directory", relative);
    }
    free(relative);
    return absolute;
}

/* Returns 'optarg', the value of 'option'. */
static unsigned int
parse_number(const char *option, unsigned int min, unsigned int max)
{
    unsigned int value;

    if (!str_to_uint(optarg, 10, &value) || value < min || value > max) {
        ovs_fatal(0, "--%s=%s: not a number from %u to %u",
                  option, optarg, min, max);
    }
    return value;
}

static void
parse_hook(const char *option, struct hook **hook)
{
    hook_destroy(*hook);

    char *error = hook_create(optarg, hook);
    if (error) {
        ovs_fatal(0, "--%s=%s: %s", option, optarg, error);
    }
}

/* Fills in the settings whose defaults follow from others. */
static void
complete_settings(struct settings *s)
{
    struct core_settings *core = &s->core;

    if (core->low_load < 0) {
        core->low_load = core->high_load * LAZYCTRL_LOW_LOAD_SHARE;
    } else if (core->low_load > core->high_load) {
        ovs_fatal(0, "--low-load=%.0f is above the high load of %.0f",
                  core->low_load, core->high_load);
    }
    if (!core->half_life_ms) {
        core->half_life_ms = core->interval_ms * LAZYCTRL_HALF_LIFE_INTERVALS;
    }
    if (core->reactive) {
        s->group_size = 1;
    }

    /* One core is for the thread that answers requests. */
    core->n_threads = MAX(count_cpu_cores() - 1, 1);
}

static void
parse_options(int argc, char *argv[], struct settings *s)
{
    enum {
        OPT_LISTEN = UCHAR_MAX + 1,
        OPT_GROUP_SIZE,
        OPT_MODE,
        OPT_INTERVAL,
        OPT_GROWTH,
        OPT_HIGH_LOAD,
        OPT_LOW_LOAD,
        OPT_HALF_LIFE,
        OPT_DB,
        OPT_RESTART_HOOK,
        OPT_RESTART_DELAY,
        OPT_UNIXCTL,
        OPT_PEER_CA_CERT,
        DAEMON_OPTION_ENUMS,
        VLOG_OPTION_ENUMS,
        SSL_OPTION_ENUMS,
    };
    static const struct option options[] = {
        {"listen", required_argument, NULL, OPT_LISTEN},
        {"group-size", required_argument, NULL, OPT_GROUP_SIZE},
        {"mode", required_argument, NULL, OPT_MODE},
        {"regroup-interval", required_argument, NULL, OPT_INTERVAL},
        {"regroup-growth", required_argument, NULL, OPT_GROWTH},
        {"high-load", required_argument, NULL, OPT_HIGH_LOAD},
        {"low-load", required_argument, NULL, OPT_LOW_LOAD},
        {"half-life", required_argument, NULL, OPT_HALF_LIFE},
        {"db", required_argument, NULL, OPT_DB},
        {"restart-hook", required_argument, NULL, OPT_RESTART_HOOK},
        {"restart-delay", required_argument, NULL, OPT_RESTART_DELAY},
        {"unixctl", required_argument, NULL, OPT_UNIXCTL},
        {"peer-ca-cert", required_argument, NULL, OPT_PEER_CA_CERT},
        DAEMON_LONG_OPTIONS,
        VLOG_LONG_OPTIONS,
        STREAM_SSL_LONG_OPTIONS,
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},
        {NULL, 0, NULL, 0},
    };
    char *letters = ovs_cmdl_long_options_to_short_options(options);
    const char *db = NULL, *log_file = NULL;
    bool want_log_file = false;
    int c;

    core_settings_init(&s->core);
    s->core.low_load = -1;
    s->core.half_life_ms = 0;

    while ((c = getopt_long(argc, argv, letters, options, NULL)) != -1) {
        if (c == OPT_LOG_FILE) {
            /* Not created until the other options are known to be good. */
            want_log_file = true;
            log_file = optarg;
            continue;
        }
        s->private_key = c == 'p' ? optarg : s->private_key;
        s->certificate = c == 'c' ? optarg : s->certificate;
        s->ca_cert = c == 'C' ? optarg : s->ca_cert;

        switch (c) {
        case OPT_LISTEN:
            svec_add(&s->targets, optarg);
            break;

        case OPT_GROUP_SIZE:
            s->group_size = parse_number("group-size", 1,
                                         LAZYCTRL_MAX_GROUP_SIZE);
            break;

        case OPT_MODE:
            s->core.reactive = !strcmp(optarg, "reactive");
            if (!s->core.reactive && strcmp(optarg, "lazy")) {
                ovs_fatal(0, "--mode=%s: not one of lazy, reactive", optarg);
            }
            break;

        case OPT_INTERVAL:
            s->core.interval_ms = 1000LL * parse_number("regroup-interval", 1,
                                                        86400);
            break;

        case OPT_GROWTH:
            s->core.growth = parse_number("regroup-growth", 0, 100000) / 100.0;
            break;

        case OPT_HIGH_LOAD:
            s->core.high_load = parse_number("high-load", 1, 1000000000);
            break;

        case OPT_LOW_LOAD:
            s->core.low_load = parse_number("low-load", 0, 1000000000);
            break;

        case OPT_HALF_LIFE:
            s->core.half_life_ms = 1000LL * parse_number("half-life", 1,
                                                         7 * 86400);
            break;

        case OPT_DB:
            db = optarg;
            break;

        case OPT_RESTART_HOOK:
            parse_hook("restart-hook", &s->restart_hook);
            s->core.restarts = true;
            break;

        case OPT_RESTART_DELAY:
            s->core.restart_delay_ms = 1000LL * parse_number("restart-delay",
                                                             0, 86400);
            break;

        case OPT_UNIXCTL:
            s->unixctl = optarg;
            break;

        case OPT_PEER_CA_CERT:
            stream_ssl_set_peer_ca_cert_file(optarg);
            break;

        DAEMON_OPTION_HANDLERS
        VLOG_OPTION_HANDLERS
        STREAM_SSL_OPTION_HANDLERS

        case 'V':
            ovs_print_version(OFP10_VERSION, OFP15_VERSION);
            exit(EXIT_SUCCESS);

        case 'h':
            usage();

        default:
            exit(EXIT_FAILURE);
        }
    }
    free(letters);

    if (optind < argc) {
        ovs_fatal(0, "unexpected argument \"%s\" (use --help for help)",
                  argv[optind]);
    }
    complete_settings(s);
    s->db = resolve_db(db);
    check_targets(s);
    if (want_log_file) {
        vlog_set_log_file(log_file);
    }
}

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
 * our ports bound, we need neither.  This covers only threads yet to start. */
static void
drop_capabilities(void)
{
#if HAVE_LIBCAPNG
    if (geteuid()) {
        capng_clear(CAPNG_SELECT_CAPS);
        if (capng_apply(CAPNG_SELECT_CAPS)) {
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

int
main(int argc, char *argv[])
{
    struct settings s = { .group_size = LAZYCTRL_DEFAULT_GROUP_SIZE };
    struct unixctl_conn *exit_requester = NULL;
    struct unixctl_server *unixctl;
    struct store *store;

    ovs_cmdl_proctitle_init(argc, argv);
    set_program_name(argv[0]);
    parse_options(argc, argv, &s);
    fatal_ignore_sigpipe();
    daemonize_start(false);

    /* A file size limit is to be a write error like any other. */
    signal(SIGXFSZ, SIG_IGN);

    /* A port that is taken must stop us before we create a database.  A
     * database that is taken must stop us before we replace its owner's Unix
     * socket. */
    struct server *server = server_create(s.group_size);
    struct core *core = server_get_core(server);
    core->settings = s.core;
    open_listeners(server, &s.targets, false);
    drop_capabilities();
    char *error = store_open(s.db, core, &store);
    if (error) {
        VLOG_FATAL("cannot use database %s: %s", s.db, error);
    }
    open_listeners(server, &s.targets, true);

    if (unixctl_server_create(s.unixctl, &unixctl)) {
        exit(EXIT_FAILURE);
    }
    unixctl_command_register("exit", "", 0, 0, request_exit, &exit_requester);
    commands_register(server, store);
    directives_register(core, store);
    daemonize_complete();

    struct worker *worker = worker_create(core);
    for (;;) {
        unixctl_server_run(unixctl);
        server_run(server);
        if (exit_requester) {
            break;
        }
        restart_dead_switches(core, s.restart_hook);
        worker_run(worker);
        commands_run();
        store_run(store);
        bool storing = directives_run();

        unixctl_server_wait(unixctl);
        server_wait(server);
        worker_wait(worker);
        commands_wait();
        hook_wait(s.restart_hook);
        store_wait(store, storing);
        poll_block();
    }

    hook_destroy(s.restart_hook);
    worker_destroy(worker);
    error = store_close(store);
    server_destroy(server);
    if (error) {
        VLOG_ERR("%s: exiting with changes not stored (%s)", s.db, error);
        unixctl_command_reply_error(exit_requester, error);
    } else {
        unixctl_command_reply(exit_requester, NULL);
    }
    unixctl_server_destroy(unixctl);

    int status = error ? EXIT_FAILURE : EXIT_SUCCESS;
    svec_destroy(&s.targets);
    free(s.db);
    free(error);
    return status;
}
