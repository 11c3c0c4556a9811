/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-peer-sockets.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <unistd.h>

#include "lazyctrl-tls.h"
#include "socket-util.h"
#include "stream-fd.h"
#include "util.h"

static struct sockaddr_storage
make_sockaddr(const struct in6_addr *address, uint16_t port)
{
    struct sockaddr_storage ss = { .ss_family = AF_UNSPEC };
    struct sockaddr_in6 sin6 = {
        .sin6_family = AF_INET6,
        .sin6_port = htons(port),
        .sin6_addr = *address,
    };
    struct sockaddr_in sin = {
        .sin_family = AF_INET,
        .sin_port = htons(port),
        .sin_addr.s_addr = in6_addr_get_mapped_ipv4(address),
    };

    if (sin.sin_addr.s_addr) {
        memcpy(&ss, &sin, sizeof sin);
    } else {
        memcpy(&ss, &sin6, sizeof sin6);
    }
    return ss;
}

/* Closes 'fd', and returns the errno value from before. */
static int
fail(int fd)
{
    int error = errno;

    close(fd);
    return error;
}

/* Returns a TCP socket bound to 'local' and 'port', or a negative errno value.
 * Without a timeout of ours, TCP's backoff would keep a link dead for minutes
 * after a partition heals. */
static int
open_socket(const struct in6_addr *local, uint16_t port)
{
    struct sockaddr_storage ss = make_sockaddr(local, port);
    int fd = socket(ss.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC,
                    0);
    int on = 1, timeout = LAZYCTRL_UNACKED_MS;

    if (fd < 0) {
        return -errno;
    } else if (setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on)
               || setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on)
               || setsockopt(fd, IPPROTO_TCP, TCP_USER_TIMEOUT, &timeout,
                             sizeof timeout)
               || set_dscp(fd, ss.ss_family, DSCP_DEFAULT)
               || bind(fd, (struct sockaddr *) &ss, ss_length(&ss))) {
        return -fail(fd);
    }
    return fd;
}

/* Returns a listening socket, or a negative errno value. */
int
lazyctrl_peer_listen(const struct in6_addr *local, uint16_t port)
{
    int fd = open_socket(local, port);

    return fd >= 0 && listen(fd, LAZYCTRL_MAX_GROUP_SIZE) ? -fail(fd) : fd;
}

static int
open_stream(int fd, const struct sockaddr_storage *far, bool tls,
            enum lazyctrl_tls_end end, struct stream **streamp)
{
    struct in6_addr address = ss_get_address(far);
    char *name = xstrdup(lazyctrl_addr_name(&address).s);

    return (tls ? lazyctrl_tls_open(name, fd, end, streamp)
            : new_fd_stream(name, fd, end == LAZYCTRL_TLS_CLIENT ? EAGAIN : 0,
                            far->ss_family, streamp));
}

/* These two return 0 or a positive errno value. */

int
lazyctrl_peer_accept(int listener, bool tls, struct stream **streamp)
{
    struct sockaddr_storage ss = { .ss_family = AF_UNSPEC };
    socklen_t len = sizeof ss;
    int fd = accept4(listener, (struct sockaddr *) &ss, &len,
                     SOCK_NONBLOCK | SOCK_CLOEXEC);

    return (fd < 0 ? errno
            : open_stream(fd, &ss, tls, LAZYCTRL_TLS_SERVER, streamp));
}

int
lazyctrl_peer_connect(const struct in6_addr *local,
                      const struct in6_addr *remote, uint16_t port, bool tls,
                      struct stream **streamp)
{
    struct sockaddr_storage ss = make_sockaddr(remote, port);
    int fd = open_socket(local, 0);

    if (fd < 0) {
        return -fd;
    } else if (connect(fd, (struct sockaddr *) &ss, ss_length(&ss))
               && errno != EINPROGRESS) {
        return fail(fd);
    }
    return open_stream(fd, &ss, tls, LAZYCTRL_TLS_CLIENT, streamp);
}
