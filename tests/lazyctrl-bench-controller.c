/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Measures lazyctrl-controller over loopback: its memory and the time that a
 * new host takes in a large fabric, and its rate of requests beside that of
 * ovs-testcontroller.  It fails on a wrong answer, never on a slow one. */

#include <config.h>

#include <errno.h>
#include <getopt.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fatal-signal.h"
#include "lazyctrl-bench-client.h"
#include "lazyctrl-bench-daemon.h"
#include "lazyctrl-bench-fabric.h"
#include "lazyctrl-bench-learning.h"
#include "lazyctrl-bench-samples.h"
#include "lazyctrl-limits.h"
#include "openvswitch/vlog.h"
#include "random.h"
#include "util.h"

#define N_COMPARED 16           /* The most that ovs-testcontroller takes. */
#define HOSTS_PER_SWITCH 24     /* In the comparison. */

static int n_switches = 2713;
static int n_hosts = 65090;
static int n_rounds = 5;
static int round_ms = 400;
static int timeout = 180;

/* Waits until 'daemon' has 'n' hosts, and has stored them. */
static void
wait_stored(const struct bench_daemon *daemon, int n)
{
    do {
        bench_run_for(0.02);
    } while (bench_daemon_status(daemon, "hosts") != n
             || bench_daemon_status(daemon, "db_pending"));
}

/* The large fabric. */

static void
print_stage(const char *title, const struct bench_daemon *daemon, double start)
{
    printf("  %-38s %8.1f MiB at the peak, %.1f s\n", title,
           bench_daemon_peak_mib(daemon), bench_now() - start);
}

static ino_t
get_inode(const char *name)
{
    struct stat s;

    if (stat(name, &s)) {
        ovs_fatal(errno, "%s", name);
    }
    return s.st_ino;
}

/* At the default length, this lasts until idle switches have been probed. */
static void
time_new_hosts(struct bench_fabric *fabric)
{
    double end = bench_now() + 15 * round_ms / 1e3;
    struct samples ms = { .n = 0 };

    do {
        samples_add(&ms, 1e3 * bench_fabric_time_new_host(fabric));
        bench_run_for(0.002);
    } while (bench_now() < end);
    print_latency("New host, nothing else changing", &ms);
}

/* Changes hosts as fast as the store can write them, until it has replaced
 * 'db' by a compacted file. */
static void
time_new_hosts_busy(struct bench_fabric *fabric, const char *db)
{
    struct samples ms = { .n = 0 };
    ino_t inode = get_inode(db);

    do {
        for (int i = 0; i < 4; i++) {
            bench_fabric_renumber(fabric);
        }
        samples_add(&ms, 1e3 * bench_fabric_time_new_host(fabric));
        bench_run_for(0.001);
    } while (get_inode(db) == inode);
    print_latency("New host, store busy and compacting", &ms);
}

static void
time_new_hosts_regrouping(struct bench_fabric *fabric,
                          const struct bench_daemon *daemon)
{
    struct samples ms = { .n = 0 };

    bench_daemon_start_command(daemon, "regroup");
    do {
        samples_add(&ms, 1e3 * bench_fabric_time_new_host(fabric));
        bench_run_for(0.002);
    } while (!bench_daemon_has_replied(daemon));
    print_latency("New host, whole fabric regrouping", &ms);
}

static void
measure_scale(void)
{
    int group_size = MIN(LAZYCTRL_DEFAULT_GROUP_SIZE, n_switches / 2);
    struct bench_fabric *fabric = bench_fabric_create(n_switches, n_hosts);
    char *db = bench_file_name("large.db");

    printf("lazyctrl-controller with %d switches and %d hosts:\n",
           n_switches, n_hosts);

    double start = bench_now();
    struct bench_daemon *daemon = bench_start_lazyctrl(db, group_size);
    bench_fabric_connect(fabric, daemon);
    wait_stored(daemon, n_hosts);
    bench_fabric_check(fabric);
    print_stage("Loaded and stored", daemon, start);
    time_new_hosts(fabric);

    start = bench_now();
    time_new_hosts_busy(fabric, db);
    wait_stored(daemon, n_hosts);
    print_stage("Compacted", daemon, start);
    bench_daemon_kill(daemon);
    bench_fabric_disconnect(fabric);

    start = bench_now();
    daemon = bench_start_lazyctrl(db, group_size);
    if (bench_daemon_status(daemon, "hosts") != n_hosts) {
        ovs_fatal(0, "the restart did not bring back every host");
    }
    print_stage("Restarted from the database", daemon, start);

    start = bench_now();
    bench_fabric_connect(fabric, daemon);
    bench_fabric_check(fabric);
    wait_stored(daemon, n_hosts);
    print_stage("Switches back", daemon, start);

    start = bench_now();
    struct bench_rate rate = bench_load(
        daemon, bench_fabric_get_clients(fabric), n_switches, 1,
        3 * round_ms / 1e3);
    print_stage("Every switch asking, one at a time", daemon, start);
    printf("  %-38s %8.0f\n", "...requests a CPU second", rate.cpu);

    start = bench_now();
    bench_fabric_talk(fabric);
    print_stage("Directories and traffic matrix filled", daemon, start);

    start = bench_now();
    time_new_hosts_regrouping(fabric, daemon);
    wait_stored(daemon, n_hosts);
    bench_fabric_check(fabric);
    print_stage("Regrouped", daemon, start);

    bench_daemon_kill(daemon);
    bench_fabric_disconnect(fabric);
    bench_fabric_destroy(fabric);
    free(db);
}

/* The comparison. */

struct contender {
    struct bench_daemon *daemon;
    struct bench_client **clients;
};

static void
compare_rates(const struct contender contenders[2], size_t window)
{
    struct samples cpu[3] = { { .n = 0 } }, wall[3] = { { .n = 0 } };

    for (int round = 0; round < n_rounds; round++) {
        struct bench_rate rates[2];

        for (int turn = 0; turn < 2; turn++) {
            int i = (round + turn) % 2;

            rates[i] = bench_load(contenders[i].daemon, contenders[i].clients,
                                  N_COMPARED, window, round_ms / 1e3);
            samples_add(&cpu[i], rates[i].cpu);
            samples_add(&wall[i], rates[i].wall);
        }
        samples_add(&cpu[2], rates[0].cpu / rates[1].cpu);
        samples_add(&wall[2], rates[0].wall / rates[1].wall);
    }

    printf("Requests on one core, %d connections with %"PRIuSIZE" open on "
           "each, median of %d:\n", N_COMPARED, window, n_rounds);
    print_spread("lazyctrl-controller, a CPU second", &cpu[0], 0);
    print_spread("ovs-testcontroller, a CPU second", &cpu[1], 0);
    print_spread("Ratio by CPU time", &cpu[2], 2);
    print_spread("lazyctrl-controller, a second", &wall[0], 0);
    print_spread("ovs-testcontroller, a second", &wall[1], 0);
    print_spread("Ratio by wall time", &wall[2], 2);
}

static void
measure_rates(void)
{
    struct bench_fabric *fabric
        = bench_fabric_create(N_COMPARED, N_COMPARED * HOSTS_PER_SWITCH);
    struct bench_client *learning[N_COMPARED];
    char *db = bench_file_name("small.db");
    struct contender contenders[2] = {
        { bench_start_lazyctrl(db, 4), bench_fabric_get_clients(fabric) },
        { bench_start_testcontroller(), learning },
    };

    bench_fabric_connect(fabric, contenders[0].daemon);
    wait_stored(contenders[0].daemon, N_COMPARED * HOSTS_PER_SWITCH);
    for (size_t i = 0; i < N_COMPARED; i++) {
        learning[i] = bench_learning_open(contenders[1].daemon, i + 1);
    }
    bench_daemon_pin(contenders[0].daemon);
    bench_daemon_pin(contenders[1].daemon);

    compare_rates(contenders, 64);
    compare_rates(contenders, 1);

    bench_daemon_kill(contenders[0].daemon);
    bench_daemon_kill(contenders[1].daemon);
    for (size_t i = 0; i < N_COMPARED; i++) {
        bench_client_close(learning[i]);
        free(learning[i]);
    }
    bench_fabric_disconnect(fabric);
    bench_fabric_destroy(fabric);
    free(db);
}

/* The command line. */

OVS_NO_RETURN static void
usage(void)
{
    printf("usage: %s [OPTION]... [scale | rate]\n"
           "Measures lazyctrl-controller and ovs-testcontroller from $PATH.\n"
           "\n"
           "  --switches=N   switches in the large fabric (default: %d)\n"
           "  --hosts=N      hosts in the large fabric (default: %d)\n"
           "  --rounds=N     turns for each controller (default: %d)\n"
           "  --round-ms=N   length of a turn (default: %d)\n"
           "  --timeout=N    seconds before giving up (default: %d)\n",
           program_name, n_switches, n_hosts, n_rounds, round_ms, timeout);
    exit(EXIT_SUCCESS);
}

static void
parse_options(int argc, char *argv[])
{
    static const struct option options[] = {
        {"switches", required_argument, &n_switches, 0},
        {"hosts", required_argument, &n_hosts, 0},
        {"rounds", required_argument, &n_rounds, 0},
        {"round-ms", required_argument, &round_ms, 0},
        {"timeout", required_argument, &timeout, 0},
        {"help", no_argument, NULL, 'h'},
        {NULL, 0, NULL, 0},
    };
    int c, i;

    while ((c = getopt_long(argc, argv, "h", options, &i)) != -1) {
        if (c == 'h') {
            usage();
        } else if (c) {
            exit(EXIT_FAILURE);
        } else if (!str_to_int(optarg, 10, options[i].flag)
                   || *options[i].flag < 1) {
            ovs_fatal(0, "--%s needs a positive number", options[i].name);
        }
    }
    if (n_switches < 2 || n_switches > LAZYCTRL_MAX_SWITCHES) {
        ovs_fatal(0, "--switches must be 2 to %d", LAZYCTRL_MAX_SWITCHES);
    } else if (n_hosts < n_switches || n_hosts / n_switches > 1000) {
        ovs_fatal(0, "--hosts must give each switch 1 to 1000");
    }
}

static void
report_timeout(void *aux OVS_UNUSED)
{
    if (!alarm(0)) {
        ovs_error(0, "not finished after %d s", timeout);
    }
}

int
main(int argc, char *argv[])
{
    struct rlimit files;

    set_program_name(argv[0]);
    parse_options(argc, argv);

    bool scale = optind == argc || !strcmp(argv[optind], "scale");
    bool rate = optind == argc || !strcmp(argv[optind], "rate");
    if (argc - optind > 1 || !(scale || rate)) {
        ovs_fatal(0, "expected \"scale\" or \"rate\"; use --help for help");
    }

    if (!getrlimit(RLIMIT_NOFILE, &files)) {
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files);
    }
    vlog_set_levels(NULL, VLF_ANY_DESTINATION, VLL_OFF);
    setvbuf(stdout, NULL, _IOLBF, 0);
    random_set_seed(1);
    fatal_ignore_sigpipe();
    fatal_signal_add_hook(report_timeout, NULL, NULL, false);
    alarm(timeout);

    if (scale) {
        measure_scale();
    }
    if (rate) {
        measure_rates();
    }
    return 0;
}
