/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Measures a cluster of controllers: migration, draining, failover,
 * replication and rebalancing.  It fails on a request that is answered twice
 * or out of order, or that is lost without a crash, never on a slow one. */

#include <config.h>

#include <errno.h>
#include <linux/sched.h>
#include <signal.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "fatal-signal.h"
#include "lazyctrl-bench-samples.h"
#include "lazyctrl-bench-testbed.h"
#include "openvswitch/json.h"
#include "openvswitch/shash.h"
#include "openvswitch/vlog.h"
#include "random.h"
#include "timeval.h"
#include "unixctl.h"
#include "util.h"

#define N_SWITCHES TESTBED_SWITCHES
#define PATIENCE_MS 60000
#define EVENT_RATE 20000
#define N_ROUNDS 5

/* A request is a VERIFY of an address that stands for its number. */
#define FIRST_REQUEST 10000
#define WINDOW 4096             /* Requests that one switch may have open. */

static struct asker {
    uint32_t n_asked, n_answered;
    double asked_at[WINDOW];
    double served_at;           /* When the last answer's request was sent. */
} askers[N_SWITCHES];

static bool lossy;              /* A controller has been made to fail. */
static struct samples *latencies;
static double worst_latency;
static uint64_t n_answers;

/* The traffic that goes on while we wait. */
static struct {
    double rate;                /* A millisecond, over all switches. */
    double paid_until;
    int window;                 /* Requests that are kept open... */
    size_t n_switches;          /* ...by each of this many. */
} traffic;

static struct lazyctrl_key watched;
static double watched_at;       /* When word of it came, or 0. */

static void
ask(size_t i)
{
    struct asker *a = &askers[i];

    if (a->n_asked - a->n_answered < WINDOW
        && model_send(&testbed_switches[i], &(struct lazyctrl_msg) {
               .type = LAZYCTRL_VERIFY,
               .address = model_address(FIRST_REQUEST + a->n_asked + 1),
           })) {
        a->asked_at[++a->n_asked % WINDOW] = testbed_now();
    }
}

static void
receive(struct model *m, const struct lazyctrl_msg *msg)
{
    struct asker *a = &askers[m - testbed_switches];

    if (msg->type == LAZYCTRL_LOCATION
        && lazyctrl_key_equals(&msg->locations[0].key, &watched)) {
        watched_at = testbed_now();
    } else if (msg->type == LAZYCTRL_PEER
               && model_number(&msg->address) > FIRST_REQUEST) {
        uint32_t number = model_number(&msg->address) - FIRST_REQUEST;

        if (lossy ? number <= a->n_answered : number != a->n_answered + 1) {
            ovs_fatal(0, "answer %"PRIu32" follows answer %"PRIu32, number,
                      a->n_answered);
        }
        a->n_answered = number;
        a->served_at = a->asked_at[number % WINDOW];
        n_answers++;

        double latency = testbed_now() - a->served_at;
        worst_latency = MAX(worst_latency, latency);
        if (latencies) {
            samples_add(latencies, latency);
        }
    }
}

static void
set_traffic(double per_second, int window, size_t n_switches)
{
    traffic.rate = per_second / 1e3;
    traffic.paid_until = testbed_now();
    traffic.window = window;
    traffic.n_switches = n_switches;
}

static void
step(void)
{
    while (traffic.rate && traffic.paid_until < testbed_now()) {
        traffic.paid_until += 1 / traffic.rate;
        ask(random_range(traffic.n_switches));
    }
    for (size_t i = 0; i < traffic.n_switches; i++) {
        for (int n = askers[i].n_asked - askers[i].n_answered;
             n < traffic.window; n++) {
            ask(i);
        }
    }
    testbed_run(1);
    fatal_signal_run();
}

/* Evaluates to the milliseconds until CONDITION holds. */
#define RUN_UNTIL(CONDITION)                                            \
    ({                                                                  \
        double start__ = testbed_now();                                 \
                                                                        \
        while (!(CONDITION)) {                                          \
            if (testbed_now() > start__ + PATIENCE_MS) {                \
                ovs_fatal(0, "gave up waiting for %s", #CONDITION);     \
            }                                                           \
            step();                                                     \
        }                                                               \
        testbed_now() - start__;                                        \
    })

static void
run_for(double ms)
{
    double end = testbed_now() + ms;

    RUN_UNTIL(testbed_now() >= end);
}

/* Returns the milliseconds that a command takes. */
static double OVS_PRINTF_FORMAT(1, 2)
command(const char *format, ...)
{
    va_list args;

    va_start(args, format);
    char *text = xvasprintf(format, args);
    va_end(args);

    bench_daemon_start_command(testbed_controllers[0], text);
    free(text);
    return RUN_UNTIL(bench_daemon_has_replied(testbed_controllers[0]));
}

static bool
all_are_answered(void)
{
    for (size_t i = 0; i < N_SWITCHES; i++) {
        if (askers[i].n_asked != askers[i].n_answered) {
            return false;
        }
    }
    return true;
}

/* Returns true if each switch has had an answer to a request after 'time'. */
static bool
all_are_served(double time)
{
    for (size_t i = 0; i < N_SWITCHES; i++) {
        if (askers[i].served_at < time) {
            return false;
        }
    }
    return true;
}

static void
stop_traffic(void)
{
    set_traffic(0, 0, 0);
    RUN_UNTIL(all_are_answered());
}

static size_t
get_master(size_t i)
{
    return testbed_switches[i].master - testbed_switches[i].conns;
}

static bool
is_formed(void)
{
    for (size_t i = 0; i < N_SWITCHES * TESTBED_CONTROLLERS; i++) {
        const struct model *m = &testbed_switches[i % N_SWITCHES];

        if (!m->registered || !m->conns[i / N_SWITCHES].answered) {
            return false;
        }
    }
    return true;
}

/* A controller needs a moment to catch up, and the coordinator to read. */
static void
wait_formed(void)
{
    RUN_UNTIL(is_formed());
    run_for(LAZYCTRL_CLUSTER_SETTLE_MS + 500);
}

/* Gives the groups in turn to 'n' controllers, from 'first' on. */
static void
place_groups(size_t first, size_t n)
{
    for (int group = 1; group <= TESTBED_GROUPS; group++) {
        command("migrate %d %s", group, testbed_get_name(first + group % n));
    }
}

static size_t
find_coordinator(void)
{
    char *reply, *error;
    size_t found = 0;

    ovs_assert(!unixctl_client_transact(testbed_controllers[0]->unixctl,
                                        "status", 0, NULL, &reply, &error));

    struct json *status = json_from_string(reply);
    const struct json *name = shash_find_data(json_object(status),
                                              "coordinator");
    while (strcmp(json_string(name), testbed_get_name(found))) {
        found++;
    }
    json_destroy(status);
    free(reply);
    return found;
}

/* The measures. */

static void
measure_pause(void)
{
    struct samples moving = { .n = 0 }, still = { .n = 0 };

    printf("One switch that asks without a break: its slowest answer\n");
    set_traffic(0, 1, 1);
    for (int i = 0; i < 20 * N_ROUNDS; i++) {
        worst_latency = 0;

        double ms = command("migrate 10.0.0.1 %s", testbed_get_name(
                                (get_master(0) + 1) % TESTBED_CONTROLLERS));
        samples_add(&moving, worst_latency);

        run_for(5);
        worst_latency = 0;
        run_for(ms);
        samples_add(&still, worst_latency);
    }
    stop_traffic();
    print_latency("While it migrates", &moving);
    print_latency("In as long a time otherwise", &still);
}

static void
measure_drain(void)
{
    struct samples ms = { .n = 0 };

    printf("Draining %d switches, under 10,000 requests a second\n",
           N_SWITCHES);
    for (int i = 0; i < N_ROUNDS; i++) {
        size_t victim = i % TESTBED_CONTROLLERS;

        place_groups(victim, 1);
        set_traffic(10000, 0, N_SWITCHES);
        run_for(300);
        samples_add(&ms, command("drain %s", testbed_get_name(victim)));
        stop_traffic();
        command("undrain %s", testbed_get_name(victim));
    }
    print_spread("Milliseconds, with none lost", &ms, 0);
}

static void
measure_failover(const char *title, int signal_number, bool coordinator)
{
    struct samples ms = { .n = 0 };

    for (int i = 0; i < N_ROUNDS; i++) {
        size_t victim = ((find_coordinator() + !coordinator)
                         % TESTBED_CONTROLLERS);
        struct bench_daemon *daemon = testbed_controllers[victim];

        place_groups(0, TESTBED_CONTROLLERS);
        run_for(200 + random_range(100));
        lossy = true;
        kill(daemon->pid, signal_number);

        /* Each asks as soon as it can, and again if it has registered. */
        double start = testbed_now();
        unsigned int asked_in[N_SWITCHES] = { 0 };
        while (!all_are_served(start)) {
            for (size_t j = 0; j < N_SWITCHES; j++) {
                const struct model *m = &testbed_switches[j];

                if (m->registered && asked_in[j] != m->n_registrations) {
                    asked_in[j] = m->n_registrations;
                    ask(j);
                }
            }
            step();
            if (testbed_now() > start + PATIENCE_MS) {
                ovs_fatal(0, "some switch has no new master");
            }
        }
        samples_add(&ms, testbed_now() - start);
        lossy = false;

        bench_daemon_kill(daemon);
        testbed_start_controller(victim);
        wait_formed();
    }
    print_spread(title, &ms, 0);
}

static struct lazyctrl_key
make_key(uint32_t tenant, uint32_t number)
{
    struct lazyctrl_key key = { .tenant = tenant };

    eth_addr_from_uint64(UINT64_C(6) << 40 | number, &key.mac);
    return key;
}

/* Has a switch wait for a host, which then turns up under another master. */
static void
start_watch(uint32_t number)
{
    watched = make_key(1, number);
    watched_at = 0;
    model_send(&testbed_switches[0], &(struct lazyctrl_msg) {
        .type = LAZYCTRL_LOOKUP,
        .keys = &watched,
        .n_keys = 1,
    });
}

static bool
all_have_hosts(long long int n)
{
    for (size_t i = 0; i < TESTBED_CONTROLLERS; i++) {
        if (bench_daemon_status(testbed_controllers[i], "hosts") != n) {
            return false;
        }
    }
    return true;
}

static void
measure_replication(void)
{
    uint32_t n_events = 0, n_watched = 0;
    struct samples lag = { .n = 0 };
    double start, added_at = 0;
    size_t far = 0;

    printf("New hosts, one to a message, reaching all three controllers\n");
    place_groups(0, TESTBED_CONTROLLERS);
    while (get_master(far) == get_master(0)) {
        far++;
    }

    start_watch(0);
    for (start = testbed_now(); n_events < N_ROUNDS * EVENT_RATE; step()) {
        while (n_events < (testbed_now() - start) * EVENT_RATE / 1e3) {
            struct lazyctrl_key key = make_key(2, n_events++);

            model_set_host(&testbed_switches[n_events % N_SWITCHES], &key,
                           true, time_msec());
        }
        if (watched_at && !added_at) {
            watched_at = 0;
            added_at = testbed_now();
            model_set_host(&testbed_switches[far], &watched, true,
                           time_msec());
            n_watched++;
        } else if (watched_at) {
            samples_add(&lag, watched_at - added_at);
            added_at = 0;
            start_watch(n_watched);
        }
    }
    RUN_UNTIL(all_have_hosts(n_events + n_watched));
    printf("  %-38s %8.0f\n", "A second, of 20,000 offered",
           n_events * 1e3 / (testbed_now() - start));
    print_latency("Lag meanwhile, switch to switch", &lag);

    start = testbed_now();
    for (uint32_t i = 0; i < n_events; i++) {
        struct lazyctrl_key key = make_key(2, i);

        model_set_host(&testbed_switches[(i + 1) % N_SWITCHES], &key, false,
                       time_msec());
        if (!(i % 1000)) {
            testbed_run(0);
        }
    }
    RUN_UNTIL(all_have_hosts(n_watched));
    printf("  %-38s %8.0f\n", "A second, removed all at once",
           n_events * 1e3 / (testbed_now() - start));
}

/* One machine cannot give three controllers more than it gives one, so each
 * gets a fixed slice of a core, as if on a small machine of its own. */
static bool
throttle(const struct bench_daemon *daemon)
{
    struct {
        uint32_t size, policy;
        uint64_t flags;
        uint32_t nice, priority;
        uint64_t runtime, deadline, period;
    } attr = {
        .size = sizeof attr,
        .policy = SCHED_DEADLINE,
        .flags = SCHED_FLAG_RESET_ON_FORK,
        .runtime = 400000,
        .deadline = 2000000,
        .period = 2000000,
    };

    return !syscall(SYS_sched_setattr, daemon->pid, &attr, 0);
}

static void
print_responses(const char *title)
{
    struct samples ms = { .n = 0 };

    latencies = &ms;
    run_for(4000);
    latencies = NULL;
    print_latency(title, &ms);
}

static void
measure_skew(void)
{
    size_t masters[N_SWITCHES];
    double start, moved_at = 0;

    printf("All requests at one of three controllers that have 20%% of a core "
           "each\n");
    for (size_t i = 0; i < TESTBED_CONTROLLERS; i++) {
        if (!throttle(testbed_controllers[i])) {
            printf("  Skipped: cannot limit them (%s).\n",
                   ovs_strerror(errno));
            return;
        }
    }

    /* As many as it answers when each switch waits for its last answer. */
    place_groups(0, 1);
    n_answers = 0;
    set_traffic(0, 1, N_SWITCHES);
    run_for(2000);

    double rate = n_answers / 2.0;
    printf("  %-38s %8.0f\n", "Requests a second", rate);
    set_traffic(rate, 0, N_SWITCHES);
    print_responses("Response, static mapping");

    start = testbed_now();
    for (size_t i = 0; i < N_SWITCHES; i++) {
        masters[i] = get_master(i);
    }
    for (int group = 1; group <= TESTBED_GROUPS; group++) {
        command("migrate %d auto", group);
    }
    while (testbed_now() < start + 15000) {
        run_for(50);
        for (size_t i = 0; i < N_SWITCHES; i++) {
            moved_at = masters[i] != get_master(i) ? testbed_now() : moved_at;
            masters[i] = get_master(i);
        }
    }
    print_responses("Response, rebalanced");
    if (!moved_at) {
        ovs_fatal(0, "no switch was moved");
    }
    printf("  %-38s %8.1f\n", "Seconds to the last migration, of 15",
           (moved_at - start) / 1e3);
    stop_traffic();
}

int
main(int argc, char *argv[])
{
    set_program_name(argv[0]);
    setvbuf(stdout, NULL, _IOLBF, 0);
    fatal_ignore_sigpipe();
    vlog_set_levels(NULL, VLF_ANY_DESTINATION, VLL_ERR);
    if (argc != 2) {
        ovs_fatal(0, "usage: %s SCHEMA", program_name);
    }

    testbed_start(argv[1], receive);
    wait_formed();
    measure_pause();
    measure_drain();

    printf("Failover of a third of the switches, in milliseconds\n");
    measure_failover("A controller is killed", SIGKILL, false);
    measure_failover("The coordinator is killed", SIGKILL, true);
    measure_failover("A controller falls silent", SIGSTOP, false);
    measure_failover("The coordinator falls silent", SIGSTOP, true);
    measure_replication();
    measure_skew();
    return 0;
}
