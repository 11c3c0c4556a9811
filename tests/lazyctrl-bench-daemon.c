/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-bench-daemon.h"

#include <dirent.h>
#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "fatal-signal.h"
#include "jsonrpc.h"
#include "openvswitch/json.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/shash.h"
#include "socket-util.h"
#include "svec.h"
#include "unixctl.h"
#include "util.h"

static struct ovs_list daemons = OVS_LIST_INITIALIZER(&daemons);
static char *directory;

static void
reap(const struct bench_daemon *daemon)
{
    kill(daemon->pid, SIGKILL);
    waitpid(daemon->pid, NULL, 0);
}

static void
clean_up(void *aux OVS_UNUSED)
{
    const struct bench_daemon *daemon;

    LIST_FOR_EACH (daemon, node, &daemons) {
        reap(daemon);
    }

    DIR *dir = opendir(directory);
    if (dir) {
        for (const struct dirent *de; (de = readdir(dir));) {
            unlinkat(dirfd(dir), de->d_name, 0);
        }
        closedir(dir);
    }
    rmdir(directory);
}

/* Returns the name of 'base' in the temporary directory.  The caller must free
 * it. */
char *
bench_file_name(const char *base)
{
    if (!directory) {
        const char *tmp = getenv("TMPDIR");

        directory = xasprintf("%s/lazyctrl-bench.XXXXXX",
                              tmp && tmp[0] == '/' ? tmp : "/tmp");
        if (!mkdtemp(directory)) {
            ovs_fatal(errno, "cannot create %s", directory);
        }
        fatal_signal_add_hook(clean_up, NULL, NULL, true);
    }
    return xasprintf("%s/%s", directory, base);
}

static int
find_free_port(void)
{
    struct sockaddr_storage ss;
    int fd = inet_open_passive(SOCK_STREAM, "0:127.0.0.1", 0, &ss, 0, false);

    if (fd < 0) {
        ovs_fatal(-fd, "cannot listen on 127.0.0.1");
    }
    close(fd);
    return ss_get_port(&ss);
}

/* Runs the command in 'args', which it destroys, with an argument that is
 * 'listen_option' followed by a target for 'port', or if that is 0 for any.
 * Returns when it is listening. */
struct bench_daemon *
bench_start(const char *program, struct svec *args, const char *listen_option,
            int port)
{
    struct bench_daemon *daemon = xzalloc(sizeof *daemon);

    daemon->program = program;
    daemon->port = port ? port : find_free_port();

    char *base = xasprintf("%d.ctl", daemon->port);
    char *socket_name = bench_file_name(base);
    free(base);
    svec_add_nocopy(args, xasprintf("%sptcp:%d:127.0.0.1", listen_option,
                                    daemon->port));
    svec_add_nocopy(args, xasprintf("--unixctl=%s", socket_name));
    svec_add(args, "-voff");
    svec_add(args, "-vconsole:err");
    svec_terminate(args);

    daemon->pid = fork();
    if (daemon->pid < 0) {
        ovs_fatal(errno, "fork failed");
    } else if (!daemon->pid) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        execvp(program, args->names);
        ovs_error(errno, "cannot run %s", program);
        _exit(EXIT_FAILURE);
    }
    ovs_list_push_back(&daemons, &daemon->node);

    /* Every program opens this socket last. */
    while (unixctl_client_create(socket_name, &daemon->unixctl)) {
        if (waitpid(daemon->pid, NULL, WNOHANG)) {
            ovs_list_remove(&daemon->node);
            ovs_fatal(0, "%s did not start", program);
        }
        poll_timer_wait(5);
        poll_block();
    }
    svec_destroy(args);
    free(socket_name);
    return daemon;
}

/* Starts lazyctrl-controller, from $PATH, on the database file 'db'. */
struct bench_daemon *
bench_start_lazyctrl(const char *db, int group_size)
{
    struct svec args = SVEC_EMPTY_INITIALIZER;

    svec_add(&args, "lazyctrl-controller");
    svec_add_nocopy(&args, xasprintf("--db=%s", db));
    svec_add_nocopy(&args, xasprintf("--group-size=%d", group_size));
    return bench_start("lazyctrl-controller", &args, "--listen=", 0);
}

/* Starts ovs-testcontroller, from $PATH, as a learning switch. */
struct bench_daemon *
bench_start_testcontroller(void)
{
    struct svec args = SVEC_EMPTY_INITIALIZER;

    svec_add(&args, "ovs-testcontroller");
    return bench_start("ovs-testcontroller", &args, "", 0);
}

/* Ends 'daemon' as a crash would, and frees it. */
void
bench_daemon_kill(struct bench_daemon *daemon)
{
    reap(daemon);
    jsonrpc_close(daemon->unixctl);
    ovs_list_remove(&daemon->node);
    free(daemon);
}

/* Confines the thread of 'daemon' that answers requests to one CPU, the same
 * for every daemon, and this process to the others if there are any. */
void
bench_daemon_pin(const struct bench_daemon *daemon)
{
    static int cpu = -1;
    cpu_set_t set;

    if (cpu < 0) {
        if (sched_getaffinity(0, sizeof set, &set)) {
            ovs_fatal(errno, "sched_getaffinity failed");
        }
        do {
            cpu++;
        } while (!CPU_ISSET(cpu, &set));
        CPU_CLR(cpu, &set);
        if (CPU_COUNT(&set)) {
            sched_setaffinity(0, sizeof set, &set);
        }
    }

    CPU_ZERO(&set);
    CPU_SET(cpu, &set);
    if (sched_setaffinity(daemon->pid, sizeof set, &set)) {
        ovs_fatal(errno, "cannot pin %s", daemon->program);
    }
}

/* Returns the user and system time of all the threads of 'daemon'. */
double
bench_daemon_cpu_seconds(const struct bench_daemon *daemon)
{
    struct timespec ts;
    clockid_t id;

    if (clock_getcpuclockid(daemon->pid, &id) || clock_gettime(id, &ts)) {
        ovs_fatal(0, "cannot read the CPU time of %s", daemon->program);
    }
    return ts.tv_sec + ts.tv_nsec / 1e9;
}

/* Returns the most memory that 'daemon' has had resident. */
double
bench_daemon_peak_mib(const struct bench_daemon *daemon)
{
    char *name = xasprintf("%s/%d/%s", "/proc", daemon->pid, "status");
    FILE *stream = fopen(name, "r");
    char line[128];

    while (stream && fgets(line, sizeof line, stream)) {
        long int kib;

        if (ovs_scan(line, "VmHWM: %ld", &kib)) {
            fclose(stream);
            free(name);
            return kib / 1024.0;
        }
    }
    ovs_fatal(0, "%s: cannot read VmHWM", name);
}

/* Returns the number 'key' from a lazyctrl-controller's own status. */
long long int
bench_daemon_status(const struct bench_daemon *daemon, const char *key)
{
    char *reply, *error;

    if (unixctl_client_transact(daemon->unixctl, "local/status", 0, NULL,
                                &reply, &error) || error) {
        ovs_fatal(0, "%s gives no status", daemon->program);
    }

    struct json *status = json_from_string(reply);
    const struct json *value = shash_find_data(json_object(status), key);
    if (!value) {
        ovs_fatal(0, "%s has no \"%s\" in its status", daemon->program, key);
    }

    long long int number = json_integer(value);
    json_destroy(status);
    free(reply);
    return number;
}

/* Sends 'command' without waiting.  Nothing else may be asked of 'daemon'
 * until it has replied. */
void
bench_daemon_start_command(const struct bench_daemon *daemon,
                           const char *command)
{
    struct json *params = json_array_create_empty();
    struct svec words = SVEC_EMPTY_INITIALIZER;

    svec_parse_words(&words, command);
    for (size_t i = 1; i < words.n; i++) {
        json_array_add(params, json_string_create(words.names[i]));
    }
    jsonrpc_send(daemon->unixctl,
                 jsonrpc_create_request(words.names[0], params, NULL));
    svec_destroy(&words);
}

bool
bench_daemon_has_replied(const struct bench_daemon *daemon)
{
    struct jsonrpc_msg *reply;
    int error = jsonrpc_recv(daemon->unixctl, &reply);

    if (error == EAGAIN) {
        return false;
    } else if (error || reply->type != JSONRPC_REPLY) {
        ovs_fatal(error, "%s did not carry out a command: %s",
                  daemon->program, error ? "" : jsonrpc_msg_to_string(reply));
    }
    jsonrpc_msg_destroy(reply);
    return true;
}
