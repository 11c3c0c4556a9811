/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "options.h"

#include <getopt.h>
#ifdef HAVE_OPENSSL
#include <openssl/ssl.h>
#endif

#include "command-line.h"
#include "daemon.h"
#include "dirs.h"
#include "hook.h"
#include "listener.h"
#include "ovs-thread.h"
#include "socket-util.h"
#include "stream-ssl.h"
#include "stream.h"
#include "util.h"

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
           "  --db=REMOTE[,REMOTE]... join the cluster of these servers\n"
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
    printf("\nCluster options:\n"
           "  --advertise=IP          the address to be reached at\n"
           "  --cluster-port=PORT     for other controllers (default: any)\n"
           "  --alias=IP              an address that moves with the\n"
           "                          switches that dial it; may be repeated\n"
           "  --load-weights=S,R,C,M,N  of switches, requests, CPU, memory\n"
           "                          and network (default: 20,40,30,5,5)\n"
           "  --rebalance=PCT         from this spread of load, or 0 for\n"
           "                          never (default: %d)\n"
           "  --pool-hook=PROGRAM     run it to add or remove a controller\n"
           "  --pool-load=LOW,HIGH    percent utilized (default: %d,%d)\n"
           "  --pool-size=MIN,MAX     controllers (default: %d,%d)\n"
           "  --max-requests=N        a second, fully utilized\n"
           "                          (default: %d)\n",
           LAZYCTRL_DEFAULT_SPREAD, LAZYCTRL_DEFAULT_POOL_LOW,
           LAZYCTRL_DEFAULT_POOL_HIGH, LAZYCTRL_DEFAULT_POOL_MIN,
           LAZYCTRL_MAX_CONTROLLERS, LAZYCTRL_DEFAULT_MAX_REQUESTS);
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
check_tls(const struct options *s, const char *option, const char *target)
{
    if (!s->private_key || !s->certificate || !s->ca_cert) {
        ovs_fatal(0, "--%s=%s needs --private-key, --certificate and "
                  "--ca-cert", option, target);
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
check_targets(struct options *s)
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
            check_tls(s, "listen", target);
            s->node.certificate = s->certificate;
            s->core.tls = true;
        }
    }
}

/* Returns true if 'db' is a list of servers, and not a file's name. */
static bool
check_remotes(struct options *s, const char *db)
{
    if (!db || (stream_verify_name(db) && pstream_verify_name(db))) {
        return false;
    }

    char *copy = xstrdup(db), *rest = copy;
    for (const char *remote; (remote = strsep(&rest, ","));) {
        const char *address = strchr(remote, ':');
        struct sockaddr_storage ss;
        bool unresolved = false;

        if (stream_verify_name(remote) || !address[1]
            || (strncmp(remote, "unix:", 5)
                && !inet_parse_active(address + 1, -1, &ss, true, &unresolved)
                && !unresolved)) {
            ovs_fatal(0, "--db=%s: \"%s\" is not tcp:IP:PORT, ssl:IP:PORT or "
                      "unix:FILE", db, remote);
        } else if (!strncmp(remote, "ssl:", 4)) {
            check_tls(s, "db", remote);
            s->node.certificate = s->certificate;
        }
    }
    free(copy);
    return true;
}

static char *
resolve_db(const char *name)
{
    if (name && !name[0]) {
        ovs_fatal(0, "--db needs a file name");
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

/* Stores the 'n' numbers in 'optarg', the value of 'option', in 'values'. */
static void
parse_list(const char *option, unsigned int max, unsigned int values[],
           size_t n)
{
    char *copy = xstrdup(optarg), *rest = copy;

    for (size_t i = 0; i < n; i++) {
        const char *word = strsep(&rest, ",");

        if (!word || !str_to_uint(word, 10, &values[i]) || values[i] > max
            || (i == n - 1 && rest)) {
            ovs_fatal(0, "--%s=%s: not %"PRIuSIZE" numbers from 0 to %u, "
                      "with commas between", option, optarg, n, max);
        }
    }
    free(copy);
}

static void
parse_range(const char *option, unsigned int max, unsigned int values[2])
{
    parse_list(option, max, values, 2);
    if (values[0] > values[1] || !values[1]) {
        ovs_fatal(0, "--%s=%s: the range is empty", option, optarg);
    }
}

static void
parse_weights(double weights[CLUSTER_N_METRICS])
{
    unsigned int values[CLUSTER_N_METRICS], sum = 0;

    parse_list("load-weights", 1000, values, CLUSTER_N_METRICS);
    for (size_t i = 0; i < CLUSTER_N_METRICS; i++) {
        sum += values[i];
    }
    if (!sum) {
        ovs_fatal(0, "--load-weights=%s: they are all 0", optarg);
    }
    for (size_t i = 0; i < CLUSTER_N_METRICS; i++) {
        weights[i] = (double) values[i] / sum;
    }
}

static struct in6_addr
parse_address(const char *option)
{
    struct in6_addr address;
    char *error = lazyctrl_addr_parse(optarg, &address);

    if (error) {
        ovs_fatal(0, "--%s: %s", option, error);
    }
    return address;
}

/* Every controller must number the aliases alike. */
static void
parse_alias(struct cluster_settings *s)
{
    struct in6_addr alias = parse_address("alias");
    size_t i = s->n_aliases;

    if (lazyctrl_roster_has_ip(s->aliases, s->n_aliases, &alias)) {
        return;
    } else if (s->n_aliases++ == LAZYCTRL_MAX_ALIASES) {
        ovs_fatal(0, "--alias: there may be at most %d", LAZYCTRL_MAX_ALIASES);
    }
    for (; i && memcmp(&s->aliases[i - 1], &alias, sizeof alias) > 0; i--) {
        s->aliases[i] = s->aliases[i - 1];
    }
    s->aliases[i] = alias;
}

/* Acts on --'name', one of the options for a cluster. */
static void
parse_cluster_option(const char *name, struct node_settings *node)
{
    struct cluster_settings *s = &node->cluster;
    unsigned int range[2];

    if (!strcmp(name, "advertise")) {
        node->advertise = parse_address(name);
    } else if (!strcmp(name, "cluster-port")) {
        node->cluster_port = parse_number(name, 0, UINT16_MAX);
    } else if (!strcmp(name, "alias")) {
        parse_alias(s);
    } else if (!strcmp(name, "load-weights")) {
        parse_weights(s->weights);
    } else if (!strcmp(name, "rebalance")) {
        s->threshold = parse_number(name, 0, 100) / 100.0;
    } else if (!strcmp(name, "max-requests")) {
        s->max_requests = parse_number(name, 1, 1000000000);
    } else if (!strcmp(name, "pool-hook")) {
        parse_hook(name, &node->pool_hook);
        s->pool = true;
    } else if (!strcmp(name, "pool-load")) {
        parse_range(name, 100, range);
        s->pool_low = range[0] / 100.0;
        s->pool_high = range[1] / 100.0;
    } else {
        parse_range(name, LAZYCTRL_MAX_CONTROLLERS, range);
        s->pool_min = MAX(range[0], 1);
        s->pool_max = range[1];
    }
}

/* Fills in the settings whose defaults follow from others. */
static void
complete_settings(struct options *s)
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

void
options_parse(int argc, char *argv[], struct options *s)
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
        OPT_CLUSTER,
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
        {"advertise", required_argument, NULL, OPT_CLUSTER},
        {"cluster-port", required_argument, NULL, OPT_CLUSTER},
        {"alias", required_argument, NULL, OPT_CLUSTER},
        {"load-weights", required_argument, NULL, OPT_CLUSTER},
        {"rebalance", required_argument, NULL, OPT_CLUSTER},
        {"max-requests", required_argument, NULL, OPT_CLUSTER},
        {"pool-hook", required_argument, NULL, OPT_CLUSTER},
        {"pool-load", required_argument, NULL, OPT_CLUSTER},
        {"pool-size", required_argument, NULL, OPT_CLUSTER},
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
    const char *db = NULL, *log_file = NULL, *cluster_option = NULL;
    bool want_log_file = false;
    int c, index;

    *s = (struct options) { .group_size = LAZYCTRL_DEFAULT_GROUP_SIZE };
    cluster_settings_init(&s->node.cluster);
    core_settings_init(&s->core);
    s->core.low_load = -1;
    s->core.half_life_ms = 0;

    while ((c = getopt_long(argc, argv, letters, options, &index)) != -1) {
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

        case OPT_CLUSTER:
            cluster_option = options[index].name;
            parse_cluster_option(cluster_option, &s->node);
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
    if (check_remotes(s, db)) {
        s->node.remotes = s->db = xstrdup(db);
    } else if (cluster_option) {
        ovs_fatal(0, "--%s is for a cluster, and needs --db=REMOTE",
                  cluster_option);
    } else {
        s->db = resolve_db(db);
    }
    check_targets(s);
    if (want_log_file) {
        vlog_set_log_file(log_file);
    }
}

void
options_destroy(struct options *s)
{
    hook_destroy(s->restart_hook);
    hook_destroy(s->node.pool_hook);
    svec_destroy(&s->targets);
    free(s->db);
}
