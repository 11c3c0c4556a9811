/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include <errno.h>
#include <getopt.h>
#include <glob.h>
#include <unistd.h>

#include "command-line.h"
#include "ctl.h"
#include "daemon.h"
#include "dirs.h"
#include "jsonrpc.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/vlog.h"
#include "svec.h"
#include "table.h"
#include "timeval.h"
#include "unixctl.h"
#include "util.h"

#define DEFAULT_TARGET "lazyctrl-controller"
#define MOVED "controller switches"
#define OUTCOME "moved groups crossing_before crossing_after"

/* What "status" shows unless it is asked for a format or for columns. */
#define BRIEF_STATUS "controllers coordinator switches connected failures " \
    "mode groups group_size hosts tenants load requests messages " \
    "bad_messages connections db db_pending"

enum command_kind {
    LISTING,                    /* It takes filters and --local. */
    SUMMARY,                    /* It takes --local. */
    ACTION,
};

static const struct command {
    const char *name;
    enum command_kind kind;
    const char *arguments;
    int min_args, max_args;
    const char *help;

    /* The JSON keys that a table shows.  If there may be no row to learn them
     * from, "|" and the other keys follow. */
    const char *columns;
} commands[] = {
    { "switches", LISTING, "", 0, 0, "list switches, refused ones included",
      "address connected group role pinned hosts datapath_id ring_lost "
      "master failure refused | bridge certificate connection error "
      "fast_path_reason group_limit mac mtu openflow peer_port synced tenants "
      "tunnel" },
    { "failures", LISTING, "", 0, 0,
      "list what has failed, and any way around it",
      "switch failure peer via tenant mac seconds" },
    { "groups", LISTING, "", 0, 0, "list groups and their roles",
      "group epoch designated backups members | ring" },
    { "hosts", LISTING, "[TENANT]", 0, 1, "list hosts and where they are",
      "tenant mac switch moves ips" },
    { "tenants", LISTING, "", 0, 0,
      "list tenants and the groups that hold them",
      "tenant hosts switches groups" },
    { "traffic", LISTING, "", 0, 0, "list traffic between switches",
      "from to packets bytes flows intensity" },
    { "excluded", LISTING, "", 0, 0, "list hosts that grouping ignores",
      "tenant mac" },
    { "controllers", LISTING, "", 0, 0, "list controllers",
      "name state coordinator switches load utilization requests aliases "
      "listen pid" },
    { "events", LISTING, "", 0, 0, "list recent events",
      "time level event | serial" },
    { "status", SUMMARY, "", 0, 0, "print totals and counters",
      "controllers coordinator "
      "switches connected refused failures mode groups group_size epoch "
      "regrouping regroupings intensity load hosts tenants requests lookups "
      "floods dropped_floods refreshes moves resyncs messages "
      "bad_messages connections turned_away handshake_error "
      "db db_pending db_error" },
    { "metrics", SUMMARY, "", 0, 0, "print metrics for Prometheus", NULL },
    { "graph", SUMMARY, "", 0, 0,
      "print groups, rings and traffic for Graphviz", NULL },
    { "trace", ACTION, "TENANT SRC DST [FIELDS]", 3, 4, "follow a frame",
      "switch outcome steps" },
    { "migrate", ACTION, "WHAT CONTROLLER", 2, 2, "move a switch or a group",
      MOVED },
    { "drain", ACTION, "[CONTROLLER]", 0, 1, "move all of its switches",
      MOVED },
    { "undrain", ACTION, "[CONTROLLER]", 0, 1, "let it take switches again",
      NULL },
    { "del-switch", ACTION, "ADDRESS", 1, 1, "forget a disconnected switch",
      NULL },
    { "regroup", ACTION, "", 0, 0, "group the switches by traffic now",
      OUTCOME },
    { "set-group-size", ACTION, "N", 1, 1, "change the limit, and regroup",
      OUTCOME },
    { "pin", ACTION, "ADDRESS [GROUP]", 1, 2, "keep a switch in a group",
      OUTCOME },
    { "unpin", ACTION, "ADDRESS", 1, 1, "let a switch move again", OUTCOME },
    { "exclude", ACTION, "TENANT MAC", 2, 2, "ignore a host's flows", NULL },
    { "include", ACTION, "TENANT MAC", 2, 2, "count a host's flows again",
      NULL },
};

static struct {
    const char *target;
    bool json;
    bool local;
    const char *columns;
    struct table_style style;
    bool chose_format;
} settings = { .target = DEFAULT_TARGET, .style = TABLE_STYLE_DEFAULT };

static struct jsonrpc *controller;

OVS_NO_RETURN static void
usage(void)
{
    printf("%s: query and manage a LazyCtrl controller\n"
           "usage: %s [OPTIONS] COMMAND [ARG...]\n\nCommands:\n",
           program_name, program_name);
    for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
        const struct command *c = &commands[i];

        printf("  %s %-*s%s\n", c->name, (int) (30 - strlen(c->name)),
               c->arguments, c->help);
    }
    printf("\nCommands that list take filters: COLUMN=PATTERN, "
           "COLUMN!=PATTERN.\n"
           "\nOptions:\n"
           "  --columns=COLUMN,...    show these columns of a table\n"
           "  --json                  print JSON instead of a table\n"
           "  --local                 list this controller's own copy\n"
           "  -t, --target=TARGET     the controller's control socket, or\n"
           "                          the name of its pidfile without .pid\n"
           "  --timeout=SECS          give up after SECS seconds\n"
           "  -h, --help              display this help message\n"
           "  -V, --version           display version information\n");
    table_usage();
    vlog_usage();
    exit(EXIT_SUCCESS);
}

static void
parse_options(int argc, char *argv[])
{
    enum {
        OPT_JSON = UCHAR_MAX + 1,
        OPT_COLUMNS,
        OPT_LOCAL,
        OPT_TIMEOUT,
        TABLE_OPTION_ENUMS,
        VLOG_OPTION_ENUMS,
    };
    static const struct option options[] = {
        {"json", no_argument, NULL, OPT_JSON},
        {"columns", required_argument, NULL, OPT_COLUMNS},
        {"local", no_argument, NULL, OPT_LOCAL},
        {"target", required_argument, NULL, 't'},
        {"timeout", required_argument, NULL, OPT_TIMEOUT},
        {"version", no_argument, NULL, 'V'},
        {"help", no_argument, NULL, 'h'},
        TABLE_LONG_OPTIONS,
        VLOG_LONG_OPTIONS,
        {NULL, 0, NULL, 0},
    };
    char *letters = ovs_cmdl_long_options_to_short_options(options);
    unsigned int timeout = 0;
    int c;

    while ((c = getopt_long(argc, argv, letters, options, NULL)) != -1) {
        settings.chose_format |= c == 'f';
        switch (c) {
        TABLE_OPTION_HANDLERS(&settings.style)
        VLOG_OPTION_HANDLERS

        case OPT_JSON:
            settings.json = true;
            break;

        case OPT_COLUMNS:
            settings.columns = optarg;
            break;

        case OPT_LOCAL:
            settings.local = true;
            break;

        case 't':
            settings.target = optarg;
            break;

        case OPT_TIMEOUT:
            if (!str_to_uint(optarg, 10, &timeout) || !timeout) {
                ovs_fatal(0, "--timeout=%s: not a positive number", optarg);
            }
            break;

        case 'h':
            usage();

        case 'V':
            ovs_print_version(0, 0);
            exit(EXIT_SUCCESS);

        default:
            exit(EXIT_FAILURE);
        }
    }
    free(letters);
    ctl_timeout_setup(timeout);
}

/* Sorts the words after the command's name into 'args' and 'filters'. */
static const struct command *
parse_command(int argc, char *argv[], struct svec *args, struct svec *filters)
{
    size_t i = 0;

    if (!argc) {
        ovs_fatal(0, "missing command (use --help for help)");
    }
    while (strcmp(commands[i].name, argv[0])) {
        if (++i == ARRAY_SIZE(commands)) {
            ovs_fatal(0, "unknown command \"%s\" (use --help for help)",
                      argv[0]);
        }
    }

    const struct command *c = &commands[i];
    for (int j = 1; j < argc; j++) {
        svec_add(c->kind == LISTING && strchr(argv[j], '=') ? filters : args,
                 argv[j]);
    }
    if (args->n < c->min_args || args->n > c->max_args) {
        ovs_fatal(0, "\"%s\" takes %s%s", c->name,
                  c->max_args ? c->arguments : "no arguments",
                  c->kind == LISTING ? ", besides filters" : "");
    } else if (settings.local && c->kind == ACTION) {
        ovs_fatal(0, "--local is for listings, not for \"%s\"", c->name);
    } else if (settings.json && c->kind == SUMMARY && !c->columns) {
        ovs_fatal(0, "\"%s\" has no JSON form", c->name);
    } else if (settings.json && settings.columns) {
        ovs_fatal(0, "--columns is for tables; try --format=json");
    }
    return c;
}

/* Finding the controller. */

/* Returns the pattern for the control sockets that 'target' may have: the one
 * that its pidfile names, or without that any.  The run directory is
 * escaped. */
static char *
socket_pattern(const char *target)
{
    char *base = xasprintf("%s/%s", ovs_rundir(), target);
    char *pidfile = xasprintf("%s.pid", base);
    pid_t pid = access(pidfile, F_OK) ? -1 : read_pidfile(pidfile);
    struct ds s = DS_EMPTY_INITIALIZER;

    for (const char *p = ovs_rundir(); *p; p++) {
        ds_put_format(&s, strchr("*?[\\", *p) ? "\\%c" : "%c", *p);
    }
    if (pid > 0) {
        ds_put_format(&s, "/*.%ld.ctl", (long int) pid);
    } else {
        ds_put_format(&s, "/%s.*ctl", target);
    }
    free(pidfile);
    free(base);
    return ds_steal_cstr(&s);
}

static struct jsonrpc *
connect_to(const char *target)
{
    struct jsonrpc *client = NULL;

    if (strchr(target, '/')) {
        char *path = abs_file_name(NULL, target);
        int error = path ? unixctl_client_create(path, &client) : ENOENT;

        if (error) {
            ovs_fatal(error, "cannot connect to %s", target);
        }
        free(path);
        return client;
    }

    char *pattern = socket_pattern(target);
    int error = 0;
    glob_t paths;

    /* A controller that was killed leaves a socket that refuses us. */
    if (!glob(pattern, 0, NULL, &paths)) {
        for (size_t i = 0; i < paths.gl_pathc; i++) {
            char *path = abs_file_name(NULL, paths.gl_pathv[i]);
            struct jsonrpc *other = NULL;

            error = path ? unixctl_client_create(path, &other) : ENOENT;
            if (client && other) {
                ovs_fatal(0, "several controllers are running in %s; choose "
                          "one with --target", ovs_rundir());
            }
            client = client ? client : other;
            free(path);
        }
        globfree(&paths);
    }
    free(pattern);

    if (!client) {
        ovs_fatal(error, "cannot reach a running %s in %s; set OVS_RUNDIR or "
                  "use --target", target, ovs_rundir());
    }
    return client;
}

/* Running a command. */

/* Returns the reply's text, for the caller to free. */
static char *
transact(const char *command, const struct svec *args)
{
    char *name = xasprintf("%s%s", settings.local ? "local/" : "", command);
    char *reply, *refusal;
    int error = unixctl_client_transact(controller, name, args->n, args->names,
                                        &reply, &refusal);

    free(name);
    if (error) {
        ovs_fatal(error, "no answer from %s", settings.target);
    } else if (refusal) {
        ovs_fatal(0, "%.*s", (int) strcspn(refusal, "\n"), refusal);
    }
    return reply;
}

static struct json *
query(const char *command, const struct svec *args)
{
    char *reply = transact(command, args);
    struct json *json = json_from_string(reply);

    if (json->type != JSON_ARRAY && json->type != JSON_OBJECT) {
        ovs_fatal(0, "%s does not answer like a LazyCtrl controller",
                  settings.target);
    }
    free(reply);
    return json;
}

/* Returns the reply to 'command', for the caller to free, or exits. */
struct json *
ctl_query(const char *command)
{
    return query(command, &(struct svec) SVEC_EMPTY_INITIALIZER);
}

/* Prints 'rows' in a table of the operator's columns, or else 'usual'. */
static void
print_rows(const struct json *rows, const struct svec *usual,
           const struct svec *keys)
{
    struct svec chosen = SVEC_EMPTY_INITIALIZER;
    char *names = xstrdup(settings.columns ? settings.columns : "");
    char *rest = NULL;

    for (const char *name = strtok_r(names, ", ", &rest); name;
         name = strtok_r(NULL, ", ", &rest)) {
        ctl_check_key(rows, keys, name);
        svec_add(&chosen, name);
    }
    ctl_print_table(rows, chosen.n ? &chosen : usual, &settings.style);
    svec_destroy(&chosen);
    free(names);
}

static void
print_reply(const struct command *command, struct json *json,
            const struct svec *filters)
{
    bool status = !strcmp(command->name, "status");
    bool trace = !strcmp(command->name, "trace");
    bool plain = !settings.chose_format && !settings.columns;
    struct svec columns = SVEC_EMPTY_INITIALIZER;
    struct svec keys = SVEC_EMPTY_INITIALIZER;
    size_t n_shown = strcspn(command->columns, "|");
    char *shown = xmemdup0(command->columns, n_shown);

    svec_parse_words(&columns, status && plain ? BRIEF_STATUS : shown);
    svec_parse_words(&keys, shown);
    if (command->columns[n_shown]) {
        svec_parse_words(&keys, &command->columns[n_shown + 1]);
    }
    free(shown);

    for (size_t i = 0; json->type == JSON_ARRAY && i < filters->n; i++) {
        ctl_filter(json, &keys, filters->names[i]);
    }
    if (status && json->type == JSON_OBJECT) {
        ctl_add_problems(json);
    }
    if (json->type == JSON_OBJECT && !trace && !settings.chose_format) {
        settings.style.format = TF_LIST;
    }

    if (settings.json) {
        char *text = json_to_string(json, settings.style.json_flags);

        puts(text);
        free(text);
    } else if (status && plain) {
        ctl_print_status(json, &columns, &settings.style);
    } else if (trace && plain) {
        ctl_print_trace(json);
    } else {
        print_rows(trace ? ctl_get(json, "hops") : json, &columns, &keys);
    }
    svec_destroy(&keys);
    svec_destroy(&columns);
}

int
main(int argc, char *argv[])
{
    struct svec filters = SVEC_EMPTY_INITIALIZER;
    struct svec args = SVEC_EMPTY_INITIALIZER;

    set_program_name(argv[0]);
    vlog_set_levels(NULL, VLF_CONSOLE, VLL_ERR);
    settings.style.format = TF_TABLE;
    parse_options(argc, argv);

    const struct command *command = parse_command(argc - optind, argv + optind,
                                                  &args, &filters);
    controller = connect_to(settings.target);
    if (!strcmp(command->name, "metrics")) {
        ctl_print_metrics();
    } else if (!strcmp(command->name, "graph")) {
        ctl_print_graph();
    } else if (command->columns) {
        struct json *json = query(command->name, &args);

        print_reply(command, json, &filters);
        json_destroy(json);
    } else {
        free(transact(command->name, &args));
    }
    jsonrpc_close(controller);
    svec_destroy(&filters);
    svec_destroy(&args);

    if (fflush(stdout) || ferror(stdout)) {
        ovs_fatal(errno, "cannot write the output");
    }
    return EXIT_SUCCESS;
}
