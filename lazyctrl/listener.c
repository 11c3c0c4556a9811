/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "listener.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "dirs.h"
#include "fatal-signal.h"
#include "lazyctrl-tls.h"
#include "openflow/openflow.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/poll-loop.h"
#include "socket-util.h"
#include "stream-fd.h"
#include "stream.h"
#include "util.h"

struct listener {
    char *name;
    bool tls;
    int fd;
    char *path;                 /* For a Unix socket. */
    unsigned int n_accepted;
};

static const char *
get_suffix(const char *target)
{
    return strchr(target, ':') + 1;
}

static bool
is_unix(const char *target)
{
    return !strncmp(target, "punix:", 6);
}

/* Binding removes whatever has the name, so it must not be a user's file. */
static char *
check_path(const char *name)
{
    char *path = abs_file_name(ovs_rundir(), name);
    char *dir = dir_name(path);
    char *error = NULL;
    struct stat s;

    if (!name[0]) {
        error = xstrdup("the socket's name is missing");
    } else if (access(dir, W_OK | X_OK)) {
        error = xasprintf("%s: %s", dir, ovs_strerror(errno));
    } else if (!lstat(path, &s) && !S_ISSOCK(s.st_mode)) {
        error = xasprintf("%s exists and is not a socket", path);
    }
    free(path);
    free(dir);
    return error;
}

/* Checks 'target' without creating anything. */
char *
listener_check(const char *target)
{
    struct sockaddr_storage ss;

    if (pstream_verify_name(target)) {
        return xstrdup("expected ptcp:[PORT][:IP], pssl:[PORT][:IP] or "
                       "punix:FILE");
    } else if (is_unix(target)) {
        return check_path(get_suffix(target));
    } else if (!inet_parse_passive(get_suffix(target), OFP_PORT, &ss, false,
                                   NULL)) {
        return xstrdup("bad port or IP address");
    }
    return NULL;
}

static char *
format_socket(const char *method, const struct sockaddr_storage *ss,
              bool port_first)
{
    struct ds address = DS_EMPTY_INITIALIZER;
    int port = ss_get_port(ss);

    ss_format_address(ss, &address);

    char *name = (port_first
                  ? xasprintf("%s:%d:%s", method, port, ds_cstr(&address))
                  : xasprintf("%s:%s:%d", method, ds_cstr(&address), port));
    ds_destroy(&address);
    return name;
}

/* Listens on 'target', which has passed listener_check(). */
char *
listener_open(const char *target, struct listener **listenerp)
{
    struct listener *l = xzalloc(sizeof *l);
    int error = 0;

    l->fd = -1;
    if (is_unix(target)) {
        l->path = abs_file_name(ovs_rundir(), get_suffix(target));
        l->name = xasprintf("punix:%s", l->path);
        l->fd = make_unix_socket(SOCK_STREAM, true, l->path, NULL);
        error = MAX(-l->fd, 0);
    } else {
        struct sockaddr_storage ss;

        l->tls = !strncmp(target, "pssl:", 5);
        l->fd = inet_open_passive(SOCK_STREAM, get_suffix(target), OFP_PORT,
                                  &ss, DSCP_DEFAULT, true);
        error = MAX(-l->fd, 0);
        l->name = (error ? NULL
                   : format_socket(l->tls ? "pssl" : "ptcp", &ss, true));
    }
    if (l->fd >= 0 && listen(l->fd, SOMAXCONN)) {
        error = errno;
    }

    if (error) {
        listener_close(l);
        l = NULL;
    }
    *listenerp = l;
    return error ? xstrdup(ovs_strerror(error)) : NULL;
}

void
listener_close(struct listener *l)
{
    if (l->fd >= 0) {
        close(l->fd);
        if (l->path) {
            fatal_signal_unlink_file_now(l->path);
        }
    }
    free(l->path);
    free(l->name);
    free(l);
}

/* Returns the target, with the port that was chosen if it asked for 0. */
const char *
listener_get_name(const struct listener *l)
{
    return l->name;
}

/* Stores the address that 'l' is bound to and returns its port, or returns 0
 * for a Unix socket. */
uint16_t
listener_get_address(const struct listener *l, struct in6_addr *address)
{
    return listener_get_local(l->fd, address);
}

/* Likewise for any socket. */
uint16_t
listener_get_local(int fd, struct in6_addr *address)
{
    struct sockaddr_storage ss = { .ss_family = AF_UNSPEC };
    socklen_t len = sizeof ss;

    if (getsockname(fd, (struct sockaddr *) &ss, &len)
        || (ss.ss_family != AF_INET && ss.ss_family != AF_INET6)) {
        return 0;
    }
    *address = ss_get_address(&ss);
    return ss_get_port(&ss);
}

/* Accepts a connection and returns 0, or returns EAGAIN or another errno
 * value.  '*fd' is the socket that the stream reads. */
int
listener_accept(struct listener *l, struct stream **streamp, int *fd)
{
    struct sockaddr_storage ss;
    socklen_t len = sizeof ss;

    *fd = accept4(l->fd, (struct sockaddr *) &ss, &len, SOCK_NONBLOCK);
    if (*fd < 0) {
        return errno;
    } else if (l->path) {
        return new_fd_stream(xasprintf("unix#%u", ++l->n_accepted), *fd, 0,
                             AF_UNIX, streamp);
    }
    setsockopt_tcp_nodelay(*fd);

    /* Our keep-alives need no reply, since TCP says if they arrive. */
    int timeout = LAZYCTRL_UNACKED_MS;
    setsockopt(*fd, IPPROTO_TCP, TCP_USER_TIMEOUT, &timeout, sizeof timeout);
    return (l->tls ? lazyctrl_tls_open(format_socket("ssl", &ss, false), *fd,
                                       LAZYCTRL_TLS_SERVER, streamp)
            : new_fd_stream(format_socket("tcp", &ss, false), *fd, 0, AF_INET,
                            streamp));
}

void
listener_wait(struct listener *l)
{
    poll_fd_wait(l->fd, POLLIN);
}
