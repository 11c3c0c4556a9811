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
#include "lazyctrl-limits.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "openvswitch/vlog.h"
#include "output-file.h"
#include "ovs-thread.h"
#include "report.h"
#include "sgi.h"
#include "table.h"
#include "trace-file.h"
#include "trace.h"
#include "util.h"

#define MAX_SECONDS (TRACE_FILE_MAX_DAYS * 86400)
#define MAX_TIMER 86400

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
    OPT_JSON,
    OPT_HTML,
    OPT_GROUP_SIZE,
    OPT_RULE_IDLE,
    OPT_REGROUP_INTERVAL,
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
    {"json", no_argument, NULL, OPT_JSON},
    {"html", required_argument, NULL, OPT_HTML},
    {"group-size", required_argument, NULL, OPT_GROUP_SIZE},
    {"rule-idle", required_argument, NULL, OPT_RULE_IDLE},
    {"regroup-interval", required_argument, NULL, OPT_REGROUP_INTERVAL},
    {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'V'},
    {NULL, 0, NULL, 0},
};

struct settings {
    size_t max_size;
    struct generate_options generate;
    struct replay_options replay;
    bool json;
    const char *html;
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
    struct replay_options r;

    generate_options_init(&g);
    replay_options_init(&r);
    printf("%s: find out what LazyCtrl would do with some traffic\n"
           "usage: %s COMMAND [OPTIONS] [FILE]\n"
           "FILE may be compressed with gzip, or - for standard input.\n",
           program_name, program_name);
    printf("\nreplay TRACE              compare the controller's load in four "
           "modes\n"
           "  --group-size=N          most switches in a group (%"PRIuSIZE")\n"
           "  --rule-idle=SECS        life of an unused rule (%lld)\n"
           "  --regroup-interval=SECS least time between regroupings (%lld)\n"
           "  --json                  print JSON instead of a table\n"
           "  --html=FILE             also write a page with plots\n"
           "  TRACE is CSV: time,src_switch,src_host,dst_switch,dst_host,"
           "tenant\n", r.group_size, r.rule_idle_ms / 1000,
           r.regroup_interval_ms / 1000);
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

/* "replay". */

static bool
parse_replay_option(struct settings *s, const struct option *option,
                    const char *value)
{
    struct replay_options *o = &s->replay;

    switch (option->val) {
    case OPT_JSON:
        s->json = true;
        return true;

    case OPT_HTML:
        s->html = value;
        return true;

    case OPT_GROUP_SIZE:
        o->group_size = parse_number(option, value, 1,
                                     LAZYCTRL_MAX_GROUP_SIZE);
        return true;

    case OPT_RULE_IDLE:
        o->rule_idle_ms = parse_number(option, value, 1, MAX_TIMER) * 1000;
        return true;

    case OPT_REGROUP_INTERVAL:
        o->regroup_interval_ms = (parse_number(option, value, 1, MAX_TIMER)
                                  * 1000);
        return true;

    default:
        return false;
    }
}

static void
check_page(const char *page, const char *trace)
{
    int error = output_file_check(page);
    struct stat a, b;

    if (error) {
        ovs_fatal(error, "cannot write %s", page);
    } else if (!strcmp(page, "-")) {
        ovs_fatal(0, "--html needs the name of a file");
    } else if (!stat(page, &a)
               && !(strcmp(trace, "-") ? stat(trace, &b) : fstat(0, &b))
               && S_ISREG(a.st_mode)
               && a.st_dev == b.st_dev && a.st_ino == b.st_ino) {
        ovs_fatal(0, "--html=%s would overwrite the trace", page);
    }
}

static void
write_page(const struct report *report, const char *page, const char *trace)
{
    char *title = (strcmp(trace, "-") ? base_name(trace)
                   : xstrdup("standard input"));
    struct ds html = DS_EMPTY_INITIALIZER;

    report_put_html(report, title, &html);

    int error = output_file_write(page, &html);

    if (error) {
        ovs_fatal(error, "cannot write %s", page);
    }
    ds_destroy(&html);
    free(title);
}

static void
print_report(const struct report *report, bool as_json)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    if (as_json) {
        struct json *json = report_to_json(report);

        json_to_ds(json, JSSF_SORT, &s);
        ds_put_char(&s, '\n');
        json_destroy(json);
    } else {
        struct table_style style = TABLE_STYLE_DEFAULT;
        struct table table;

        report_put_summary(report, &s);
        ds_put_cstr(&s, "\n\n");
        style.format = TF_TABLE;
        report_to_table(report, &table);
        table_format(&table, &style, &s);
        table_destroy(&table);
    }
    fputs(ds_cstr(&s), stdout);
    flush_output();
    ds_destroy(&s);
}

static void
run_replay(const struct settings *s, const char *file_name)
{
    struct trace *trace;

    if (s->html) {
        check_page(s->html, file_name);
    }
    die_if_error(trace_read(file_name, &trace));

    struct report report = { .trace = trace, .options = s->replay };

    die_if_error(report_run(&report));
    print_report(&report, s->json);
    if (s->html) {
        write_page(&report, s->html, file_name);
    }
    if (report_undelivered(&report) || report_misdelivered(&report)) {
        ovs_fatal(0, "%"PRIu64" undelivered and %"PRIu64" misdelivered",
                  report_undelivered(&report), report_misdelivered(&report));
    }
    trace_destroy(trace);
}

/* The command line. */

static const struct command commands[] = {
    { "group", "GRAPH", run_group, parse_group_option },
    { "generate", NULL, run_generate, parse_generate_option },
    { "replay", "TRACE", run_replay, parse_replay_option },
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
    replay_options_init(&s.replay);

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
