/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "hook.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "lazyctrl-limits.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "process.h"
#include "svec.h"
#include "timeval.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(lazyctrl_hook);

#define REAP_MS 100

struct hook {
    char *program;              /* An absolute file name. */
    struct run {
        pid_t pid;
        char *command;          /* For the log. */
        long long int deadline;
    } runs[LAZYCTRL_MAX_HOOKS];
    size_t n_runs;
};

/* Returns NULL, or why 'program' cannot be run, which the caller must free. */
char *
hook_create(const char *program, struct hook **hookp)
{
    char *path = abs_file_name(NULL, program);
    struct stat s;

    *hookp = NULL;
    if (!path || stat(path, &s) || access(path, X_OK)) {
        char *error = xstrdup(ovs_strerror(errno));

        free(path);
        return error;
    } else if (!S_ISREG(s.st_mode)) {
        free(path);
        return xstrdup("not a regular file");
    }
    *hookp = xzalloc(sizeof **hookp);
    (*hookp)->program = path;
    return NULL;
}

/* Whatever is running is left to finish. */
void
hook_destroy(struct hook *hook)
{
    if (hook) {
        for (size_t i = 0; i < hook->n_runs; i++) {
            free(hook->runs[i].command);
        }
        free(hook->program);
        free(hook);
    }
}

bool
hook_has_room(const struct hook *hook)
{
    return hook && hook->n_runs < ARRAY_SIZE(hook->runs);
}

static int
spawn(char *argv[], pid_t *pid)
{
    posix_spawn_file_actions_t files;
    posix_spawnattr_t attributes;
    sigset_t all, none;

    sigfillset(&all);
    sigemptyset(&none);
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigdefault(&attributes, &all);
    posix_spawnattr_setsigmask(&attributes, &none);
    posix_spawnattr_setflags(&attributes, (POSIX_SPAWN_SETPGROUP
                                           | POSIX_SPAWN_SETSIGDEF
                                           | POSIX_SPAWN_SETSIGMASK));
    posix_spawn_file_actions_init(&files);
    posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null",
                                     O_RDONLY, 0);
    posix_spawn_file_actions_addclosefrom_np(&files, STDERR_FILENO + 1);

    int error = posix_spawn(pid, argv[0], &files, &attributes, argv, environ);
    posix_spawn_file_actions_destroy(&files);
    posix_spawnattr_destroy(&attributes);
    return error;
}

/* Starts 'hook', which must have room, with the null-terminated 'arguments'.
 */
void
hook_start(struct hook *hook, const char *const arguments[])
{
    struct run *run = &hook->runs[hook->n_runs];
    struct svec argv = SVEC_EMPTY_INITIALIZER;

    svec_add(&argv, hook->program);
    while (*arguments) {
        svec_add(&argv, *arguments++);
    }
    svec_terminate(&argv);
    run->command = process_escape_args(argv.names);
    run->deadline = time_msec() + LAZYCTRL_HOOK_MS;

    int error = spawn(argv.names, &run->pid);
    if (error) {
        VLOG_ERR("cannot run %s (%s)", run->command, ovs_strerror(error));
        free(run->command);
    } else {
        VLOG_INFO("running %s", run->command);
        hook->n_runs++;
    }
    svec_destroy(&argv);
}

void
hook_run(struct hook *hook)
{
    for (size_t i = hook ? hook->n_runs : 0; i-- > 0;) {
        struct run *run = &hook->runs[i];
        int status = 0;

        if (waitpid(run->pid, &status, WNOHANG)) {
            char *outcome = process_status_msg(status);

            VLOG(status ? VLL_WARN : VLL_INFO, "%s: %s", run->command,
                 outcome);
            free(outcome);
            free(run->command);
            *run = hook->runs[--hook->n_runs];
        } else if (time_msec() >= run->deadline) {
            kill(-run->pid, SIGKILL);
        }
    }
}

void
hook_wait(const struct hook *hook)
{
    if (hook && hook->n_runs) {
        poll_timer_wait(REAP_MS);
    }
}
