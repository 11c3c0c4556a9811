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
    union lazyctrl_sockaddr address;
    socklen_t size = lazyctrl_addr_to_sockaddr(local, port, &address);
    int family = address.sa.sa_family;
    int fd = socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    int on = 1, timeout = LAZYCTRL_UNACKED_MS;

    if (fd < 0) {
        return -errno;
    } else if (setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on)
               || setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on)
               || setsockopt(fd, IPPROTO_TCP, TCP_USER_TIMEOUT, &timeout,
                             sizeof timeout)
               || set_dscp(fd, family, DSCP_DEFAULT)
               || bind(fd, &address.sa, size)) {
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
open_stream(int fd, const struct in6_addr *far, bool tls,
            enum lazyctrl_tls_end end, struct stream **streamp)
{
    char *name = xstrdup(lazyctrl_addr_name(far).s);

    return (tls ? lazyctrl_tls_open(name, fd, end, streamp)
            : new_fd_stream(name, fd, end == LAZYCTRL_TLS_CLIENT ? EAGAIN : 0,
                            IN6_IS_ADDR_V4MAPPED(far) ? AF_INET : AF_INET6,
                            streamp));
}

/* These two return 0 or a positive errno value. */

int
lazyctrl_peer_accept(int listener, bool tls, struct stream **streamp)
{
    struct sockaddr_storage ss = { .ss_family = AF_UNSPEC };
    socklen_t len = sizeof ss;
    int fd = accept4(listener, (struct sockaddr *) &ss, &len,
                     SOCK_NONBLOCK | SOCK_CLOEXEC);

    if (fd < 0) {
        return errno;
    }

    struct in6_addr far = ss_get_address(&ss);
    return open_stream(fd, &far, tls, LAZYCTRL_TLS_SERVER, streamp);
}

int
lazyctrl_peer_connect(const struct in6_addr *local,
                      const struct in6_addr *remote, uint16_t port, bool tls,
                      struct stream **streamp)
{
    union lazyctrl_sockaddr address;
    socklen_t size = lazyctrl_addr_to_sockaddr(remote, port, &address);
    int fd = open_socket(local, 0);

    if (fd < 0) {
        return -fd;
    } else if (connect(fd, &address.sa, size) && errno != EINPROGRESS) {
        return fail(fd);
    }
    return open_stream(fd, remote, tls, LAZYCTRL_TLS_CLIENT, streamp);
}
