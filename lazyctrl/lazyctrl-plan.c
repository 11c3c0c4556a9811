/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include <errno.h>
#include <getopt.h>
#include <sys/stat.h>

#include "command-line.h"
#include "generate.h"
#include "graph-file.h"
#include "graph.h"
#include "openvswitch/vlog.h"
#include "ovs-thread.h"
#include "sgi.h"
#include "trace-file.h"
#include "util.h"

#define MAX_SECONDS (TRACE_FILE_MAX_DAYS * 86400)

enum {
    OPT_MAX_SIZE = UCHAR_MAX + 1,
    OPT_SEED,
    OPT_SWITCHES,
    OPT_HOSTS,
    OPT_FLOWS,
    OPT_DURATION,
    OPT_TENANT_SIZE,
    OPT_MOVES,
    OPT_SHIFT,
};

static const struct option options[] = {
    {"max-size", required_argument, NULL, OPT_MAX_SIZE},
    {"seed", required_argument, NULL, OPT_SEED},
    {"switches", required_argument, NULL, OPT_SWITCHES},
    {"hosts", required_argument, NULL, OPT_HOSTS},
    {"flows", required_argument, NULL, OPT_FLOWS},
    {"duration", required_argument, NULL, OPT_DURATION},
    {"tenant-size", required_argument, NULL, OPT_TENANT_SIZE},
    {"hot-flows", required_argument, NULL, 'p'},
    {"hot-pairs", required_argument, NULL, 'q'},
    {"moves", required_argument, NULL, OPT_MOVES},
    {"shift", required_argument, NULL, OPT_SHIFT},
    {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'V'},
    {NULL, 0, NULL, 0},
};

struct settings {
    size_t max_size;
    struct generate_options generate;
};

struct command {
    const char *name;
    const char *argument;       /* What its one argument is, or null. */
    void (*run)(const struct settings *, const char *argument);

    /* Returns false if the option is not one of this command's. */
    bool (*parse_option)(struct settings *, const struct option *,
                         const char *value);
};

OVS_NO_RETURN static void
usage(void)
{
    struct generate_options g;

    generate_options_init(&g);
    printf("%s: find out what LazyCtrl would do with some traffic\n"
           "usage: %s COMMAND [OPTIONS] [FILE]\n"
           "FILE may be compressed with gzip, or - for standard input.\n",
           program_name, program_name);
    printf("\ngroup GRAPH               print a group for each vertex of a "
           "METIS graph\n"
           "  --max-size=N            most vertices in a group (required)\n");
    printf("\ngenerate                  print a synthetic trace\n"
           "  --seed=N                choose another trace (%"PRIu64")\n"
           "  --switches=N            (%"PRIu64")\n"
           "  --hosts=N               (about 24 a switch)\n"
           "  --flows=N               (%"PRIu64")\n"
           "  --duration=SECS         (%"PRIu64")\n"
           "  --tenant-size=MIN[-MAX] hosts in a tenant "
           "(%"PRIu64"-%"PRIu64")\n"
           "  -p, --hot-flows=PERCENT flows drawn from the hot pairs (%g)\n"
           "  -q, --hot-pairs=PERCENT pairs of hosts that are hot (%g)\n"
           "  --moves=N               times that a host changes switch (0)\n"
           "  --shift=SECS            when other tenants take over (never)\n",
           g.seed, g.switches, g.flows, g.duration, g.min_tenant,
           g.max_tenant, g.p, g.q);
    printf("\nOther options:\n"
           "  -h, --help              display this help message\n"
           "  -V, --version           display version information\n");
    exit(EXIT_SUCCESS);
}

static void
die_if_error(char *error)
{
    if (error) {
        ovs_fatal(0, "%s", error);
    }
}

static void
flush_output(void)
{
    if (fflush(stdout) || ferror(stdout)) {
        ovs_fatal(errno, "cannot write the output");
    }
}

static uint64_t
parse_number(const struct option *option, const char *value,
             long long int min, long long int max)
{
    long long int number;

    if (!str_to_llong(value, 10, &number) || number < min || number > max) {
        ovs_fatal(0, "--%s=%s: not a number from %lld to %lld",
                  option->name, value, min, max);
    }
    return number;
}

/* "group". */

static bool
parse_group_option(struct settings *s, const struct option *option,
                   const char *value)
{
    if (option->val != OPT_MAX_SIZE) {
        return false;
    }
    s->max_size = parse_number(option, value, 1, INT_MAX);
    return true;
}

static void
run_group(const struct settings *s, const char *file_name)
{
    struct sgi_options sgi = {
        .max_size = s->max_size,
        .n_threads = count_cpu_cores(),
    };
    struct graph *graph;

    if (!s->max_size) {
        ovs_fatal(0, "\"group\" needs --max-size=N");
    }
    die_if_error(graph_read(file_name, &graph));

    uint32_t *groups = xmalloc(graph->n * sizeof *groups);

    sgi_ini_group(graph, &sgi, groups);
    for (size_t i = 0; i < graph->n; i++) {
        printf("%"PRIu32"\n", groups[i]);
    }
    free(groups);
    graph_destroy(graph);
}

/* "generate". */

static double
parse_percent(const struct option *option, const char *value)
{
    double percent;

    if (!str_to_double(value, &percent) || !(percent >= 0 && percent <= 100)) {
        ovs_fatal(0, "--%s=%s: not a number from 0 to 100",
                  option->name, value);
    }
    return percent;
}

static void
parse_tenant_size(struct generate_options *o, const char *value)
{
    char *first = xmemdup0(value, strcspn(value, "-"));
    const char *dash = strchr(value, '-');
    unsigned int min, max;

    if (!str_to_uint(first, 10, &min)
        || !str_to_uint(dash ? dash + 1 : first, 10, &max)
        || min < 2 || min > max) {
        ovs_fatal(0, "--tenant-size=%s: not a number from 2 up, or a range "
                  "like 20-100", value);
    }
    o->min_tenant = min;
    o->max_tenant = max;
    free(first);
}

static bool
parse_generate_option(struct settings *s, const struct option *option,
                      const char *value)
{
    struct generate_options *o = &s->generate;

    switch (option->val) {
    case OPT_SEED:
        o->seed = parse_number(option, value, 0, LLONG_MAX);
        return true;

    case OPT_SWITCHES:
        o->switches = parse_number(option, value, 1, GENERATE_MAX_HOSTS);
        return true;

    case OPT_HOSTS:
        o->hosts = parse_number(option, value, 2, GENERATE_MAX_HOSTS);
        return true;

    case OPT_FLOWS:
        o->flows = parse_number(option, value, 1, TRACE_FILE_MAX_FLOWS);
        return true;

    case OPT_DURATION:
        o->duration = parse_number(option, value, 1, MAX_SECONDS);
        return true;

    case OPT_TENANT_SIZE:
        parse_tenant_size(o, value);
        return true;

    case 'p':
        o->p = parse_percent(option, value);
        return true;

    case 'q':
        o->q = parse_percent(option, value);
        return true;

    case OPT_MOVES:
        o->moves = parse_number(option, value, 0, TRACE_FILE_MAX_FLOWS);
        return true;

    case OPT_SHIFT:
        o->shift = parse_number(option, value, 1, MAX_SECONDS);
        return true;

    default:
        return false;
    }
}

static void
run_generate(const struct settings *s, const char *argument OVS_UNUSED)
{
    die_if_error(generate_trace(&s->generate, stdout));
}

/* The command line. */

static const struct command commands[] = {
    { "group", "GRAPH", run_group, parse_group_option },
    { "generate", NULL, run_generate, parse_generate_option },
};

/* Options may come before the command that gives them their meaning.  Returns
 * a malloc()'d array of '*n' of them. */
static struct ovs_cmdl_parsed_option *
collect_options(int argc, char *argv[], size_t *n)
{
    struct ovs_cmdl_parsed_option *parsed = xmalloc(argc * sizeof *parsed);
    char *letters = ovs_cmdl_long_options_to_short_options(options);
    int c;

    *n = 0;
    while ((c = getopt_long(argc, argv, letters, options, NULL)) != -1) {
        const struct option *option = options;

        if (c == '?') {
            exit(EXIT_FAILURE);
        } else if (c == 'h') {
            usage();
        } else if (c == 'V') {
            ovs_print_version(0, 0);
            exit(EXIT_SUCCESS);
        }
        while (option->val != c) {
            option++;
        }
        parsed[(*n)++] = (struct ovs_cmdl_parsed_option) { option, optarg };
    }
    free(letters);
    return parsed;
}

static const struct command *
parse_command(int argc, char *argv[])
{
    if (!argc) {
        ovs_fatal(0, "missing command (use --help for help)");
    }
    for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
        const struct command *c = &commands[i];

        if (strcmp(c->name, argv[0])) {
            continue;
        } else if (!c->argument && argc > 1) {
            ovs_fatal(0, "\"%s\" takes only options", c->name);
        } else if (c->argument && argc != 2) {
            ovs_fatal(0, "\"%s\" takes one %s, or - for standard input",
                      c->name, c->argument);
        }
        return c;
    }
    ovs_fatal(0, "unknown command \"%s\" (use --help for help)", argv[0]);
}

int
main(int argc, char *argv[])
{
    struct settings s = { .max_size = 0 };
    size_t n;

    set_program_name(argv[0]);
    vlog_set_levels(NULL, VLF_ANY_DESTINATION, VLL_OFF);
    vlog_set_levels(NULL, VLF_CONSOLE, VLL_ERR);
    generate_options_init(&s.generate);

    struct ovs_cmdl_parsed_option *parsed = collect_options(argc, argv, &n);
    const struct command *command = parse_command(argc - optind,
                                                  argv + optind);

    for (size_t i = 0; i < n; i++) {
        if (!command->parse_option(&s, parsed[i].o, parsed[i].arg)) {
            ovs_fatal(0, "\"%s\" has no option --%s", command->name,
                      parsed[i].o->name);
        }
    }
    free(parsed);

    command->run(&s, argv[optind + 1]);
    flush_output();
    return EXIT_SUCCESS;
}
