/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include <errno.h>
#include <getopt.h>
#include <glob.h>
#include <unistd.h>

#include "command-line.h"
#include "daemon.h"
#include "dirs.h"
#include "jsonrpc.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "openvswitch/shash.h"
#include "openvswitch/vlog.h"
#include "svec.h"
#include "table.h"
#include "timeval.h"
#include "unixctl.h"
#include "util.h"

#define DEFAULT_TARGET "lazyctrl-controller"
#define MOVED "controller switches"
#define OUTCOME "moved groups crossing_before crossing_after"

#define N_LISTINGS 9            /* They come first in 'commands'. */

static const struct command {
    const char *name;
    const char *arguments;
    int min_args, max_args;
    const char *help;
    const char *columns;        /* The JSON keys that a table shows. */
} commands[] = {
    { "status", "", 0, 0, "print totals and counters",
      "controllers coordinator "
      "switches connected refused failures mode groups group_size epoch "
      "regrouping regroupings intensity load hosts tenants requests lookups "
      "floods dropped_floods refreshes moves resyncs messages "
      "bad_messages connections turned_away db db_pending db_error" },
    { "switches", "", 0, 0, "list switches, refused ones included",
      "address connected group role pinned hosts datapath_id ring_lost "
      "master failure refused" },
    { "failures", "", 0, 0, "list what has failed, and any way around it",
      "switch failure peer via tenant mac seconds" },
    { "groups", "", 0, 0, "list groups and their roles",
      "group epoch designated backups members" },
    { "hosts", "[TENANT]", 0, 1, "list hosts and where they are",
      "tenant mac switch moves ips" },
    { "tenants", "", 0, 0, "list tenants and the groups that hold them",
      "tenant hosts switches groups" },
    { "traffic", "", 0, 0, "list traffic between switches",
      "from to packets bytes flows intensity" },
    { "excluded", "", 0, 0, "list hosts that grouping ignores", "tenant mac" },
    { "controllers", "", 0, 0, "list controllers",
      "name state coordinator switches load utilization requests aliases "
      "listen pid" },
    { "migrate", "WHAT CONTROLLER", 2, 2, "move a switch or a group", MOVED },
    { "drain", "[CONTROLLER]", 0, 1, "move all of its switches", MOVED },
    { "undrain", "[CONTROLLER]", 0, 1, "let it take switches again", NULL },
    { "del-switch", "ADDRESS", 1, 1, "forget a disconnected switch", NULL },
    { "regroup", "", 0, 0, "group the switches by traffic now", OUTCOME },
    { "set-group-size", "N", 1, 1, "change the limit, and regroup", OUTCOME },
    { "pin", "ADDRESS [GROUP]", 1, 2, "keep a switch in a group", OUTCOME },
    { "unpin", "ADDRESS", 1, 1, "let a switch move again", OUTCOME },
    { "exclude", "TENANT MAC", 2, 2, "ignore a host's flows", NULL },
    { "include", "TENANT MAC", 2, 2, "count a host's flows again", NULL },
};

struct settings {
    const char *target;
    bool json;
    bool local;
    struct table_style style;
    bool chose_format;
};

OVS_NO_RETURN static void
usage(void)
{
    printf("%s: query and manage a LazyCtrl controller\n"
           "usage: %s [OPTIONS] COMMAND [ARG...]\n\nCommands:\n",
           program_name, program_name);
    for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
        const struct command *c = &commands[i];

        printf("  %s %-*s%s\n", c->name, (int) (23 - strlen(c->name)),
               c->arguments, c->help);
    }
    printf("\nOptions:\n"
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
parse_options(int argc, char *argv[], struct settings *s)
{
    enum {
        OPT_JSON = UCHAR_MAX + 1,
        OPT_LOCAL,
        OPT_TIMEOUT,
        TABLE_OPTION_ENUMS,
        VLOG_OPTION_ENUMS,
    };
    static const struct option options[] = {
        {"json", no_argument, NULL, OPT_JSON},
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
        s->chose_format |= c == 'f';
        switch (c) {
        TABLE_OPTION_HANDLERS(&s->style)
        VLOG_OPTION_HANDLERS

        case OPT_JSON:
            s->json = true;
            break;

        case OPT_LOCAL:
            s->local = true;
            break;

        case 't':
            s->target = optarg;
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

static const struct command *
parse_command(int argc, char *argv[])
{
    if (!argc) {
        ovs_fatal(0, "missing command (use --help for help)");
    }
    for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
        const struct command *c = &commands[i];

        if (!strcmp(c->name, argv[0])) {
            if (argc - 1 < c->min_args || argc - 1 > c->max_args) {
                ovs_fatal(0, "\"%s\" takes %s", c->name,
                          c->max_args ? c->arguments : "no arguments");
            }
            return c;
        }
    }
    ovs_fatal(0, "unknown command \"%s\" (use --help for help)", argv[0]);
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

/* Output. */

static void
format_value(const struct json *json, struct ds *s)
{
    if (!json || json->type == JSON_NULL) {
        return;
    } else if (json->type == JSON_STRING) {
        ds_put_cstr(s, json_string(json));
    } else if (json->type == JSON_ARRAY) {
        for (size_t i = 0; i < json->array.n; i++) {
            const struct json *element = json->array.elems[i];

            if (i) {
                ds_put_cstr(s, element->type == JSON_OBJECT ? "; " : " ");
            }
            format_value(element, s);
        }
    } else if (json->type == JSON_OBJECT) {
        /* The only objects within a row are refused switches. */
        format_value(shash_find_data(json->object, "refused"), s);
    } else {
        json_to_ds(json, 0, s);
    }
}

static void
add_row(struct table *table, const struct svec *columns,
        const struct json *row, const struct table_style *style)
{
    table_add_row(table);
    for (size_t i = 0; i < columns->n; i++) {
        struct json *value = shash_find_data(json_object(row),
                                             columns->names[i]);
        struct cell *cell = table_add_cell(table);

        if (style->format == TF_JSON || style->cell_format == CF_JSON) {
            cell->json = value ? json_clone(value) : json_null_create();
        } else {
            struct ds s = DS_EMPTY_INITIALIZER;

            format_value(value, &s);
            cell->text = ds_steal_cstr(&s);
        }
    }
}

static void
print_table(const struct command *command, const struct json *json,
            const struct settings *s)
{
    struct svec columns = SVEC_EMPTY_INITIALIZER;
    struct table_style style = s->style;
    struct table table;

    table_init(&table);
    svec_parse_words(&columns, command->columns);
    for (size_t i = 0; i < columns.n; i++) {
        table_add_column(&table, "%s", columns.names[i]);
    }
    if (json->type == JSON_ARRAY) {
        for (size_t i = 0; i < json->array.n; i++) {
            add_row(&table, &columns, json->array.elems[i], &style);
        }
    } else {
        style.format = s->chose_format ? style.format : TF_LIST;
        add_row(&table, &columns, json, &style);
    }
    table_print(&table, &style);
    table_destroy(&table);
    svec_destroy(&columns);
}

static void
print_reply(const struct command *command, const char *reply,
            const struct settings *s)
{
    struct json *json = json_from_string(reply);

    if (json->type != JSON_ARRAY && json->type != JSON_OBJECT) {
        ovs_fatal(0, "%s does not answer like a LazyCtrl controller",
                  s->target);
    } else if (s->json) {
        char *text = json_to_string(json, s->style.json_flags);

        puts(text);
        free(text);
    } else {
        print_table(command, json, s);
    }
    json_destroy(json);
}

int
main(int argc, char *argv[])
{
    struct settings s = {
        .target = DEFAULT_TARGET, .style = TABLE_STYLE_DEFAULT
    };
    char *reply, *refusal;

    set_program_name(argv[0]);
    vlog_set_levels(NULL, VLF_CONSOLE, VLL_ERR);
    s.style.format = TF_TABLE;
    parse_options(argc, argv, &s);
    argc -= optind;
    argv += optind;

    const struct command *command = parse_command(argc, argv);
    if (s.local && command >= &commands[N_LISTINGS]) {
        ovs_fatal(0, "--local is for listings, not for \"%s\"", command->name);
    }

    struct jsonrpc *client = connect_to(s.target);
    char *name = xasprintf("%s%s", s.local ? "local/" : "", command->name);
    int error = unixctl_client_transact(client, name, argc - 1, argv + 1,
                                        &reply, &refusal);
    free(name);
    if (error) {
        ovs_fatal(error, "no answer from %s", s.target);
    } else if (refusal) {
        ovs_fatal(0, "%.*s", (int) strcspn(refusal, "\n"), refusal);
    } else if (command->columns) {
        print_reply(command, reply, &s);
    }
    free(reply);
    jsonrpc_close(client);

    if (fflush(stdout) || ferror(stdout)) {
        ovs_fatal(errno, "cannot write the output");
    }
    return EXIT_SUCCESS;
}
