/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-peer-links.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <unistd.h>

#include "lazyctrl-addr.h"
#include "lazyctrl-link.h"
#include "lazyctrl-switch.h"
#include "ofproto/lazyctrl-control.h"
#include "openvswitch/hmap.h"
#include "openvswitch/list.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "socket-util.h"
#include "stream-fd.h"
#include "stream.h"
#include "timeval.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(lazyctrl_peer_links);

static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(5, 20);

#define LISTEN_RETRY_MS 5000

/* How long data may go unacknowledged before a link is dialed afresh.  TCP's
 * own backoff would keep it dead for minutes after a partition heals. */
#define UNACKED_MS 10000

/* Another member of the group. */
struct peer {
    struct hmap_node node;
    struct in6_addr address;
    uint16_t port;
    bool dial;                  /* It is for us to keep a link up. */
    bool listed;

    struct lazyctrl_link *link;
    bool up;                    /* HELLOs have been exchanged. */
    long long int deadline;     /* To dial, or to give up on a HELLO. */
    long long int backoff;
};

/* A connection that has not yet said who it is. */
struct caller {
    struct ovs_list node;
    struct lazyctrl_link *link;
    long long int deadline;
};

struct lazyctrl_peer_links {
    struct lazyctrl_switch *sw;
    struct in6_addr local;
    uint16_t port;
    bool tls;
    bool reset;                 /* 'port' or 'tls' has changed. */

    struct pstream *listener;
    int listen_error;
    long long int listen_at;

    uint64_t n_groupings;
    struct hmap peers;
    struct ovs_list callers;
    size_t n_callers;
    struct lazyctrl_link_counters counters;
};

struct lazyctrl_peer_links *
lazyctrl_peer_links_create(struct lazyctrl_switch *sw,
                           const struct in6_addr *local)
{
    struct lazyctrl_peer_links *links = xzalloc(sizeof *links);

    links->sw = sw;
    links->local = *local;
    hmap_init(&links->peers);
    ovs_list_init(&links->callers);
    return links;
}

static void
drop_caller(struct lazyctrl_peer_links *links, struct caller *caller)
{
    lazyctrl_link_close(caller->link);
    ovs_list_remove(&caller->node);
    links->n_callers--;
    free(caller);
}

static void
stop_listening(struct lazyctrl_peer_links *links)
{
    struct caller *caller;

    LIST_FOR_EACH_SAFE (caller, node, &links->callers) {
        drop_caller(links, caller);
    }
    pstream_close(links->listener);
    links->listener = NULL;
    links->listen_at = 0;
}

void
lazyctrl_peer_links_destroy(struct lazyctrl_peer_links *links)
{
    struct peer *peer;

    stop_listening(links);
    HMAP_FOR_EACH_POP (peer, node, &links->peers) {
        lazyctrl_link_close(peer->link);
        free(peer);
    }
    hmap_destroy(&links->peers);
    free(links);
}

void
lazyctrl_peer_links_configure(struct lazyctrl_peer_links *links, uint16_t port,
                              bool tls)
{
    links->reset |= port != links->port || tls != links->tls;
    links->port = port;
    links->tls = tls;
}

/* Sockets. */

/* Returns "IP:PORT", with brackets for IPv6.  The caller must free it. */
static char *
format_endpoint(const struct in6_addr *address, uint16_t port)
{
    return xasprintf(IN6_IS_ADDR_V4MAPPED(address) ? "%s:%d" : "[%s]:%d",
                     lazyctrl_addr_name(address).s, port);
}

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

/* Returns a TCP socket bound to our address and 'port', or a negative errno
 * value.  The library's streams cannot choose their source address, which is
 * all that identifies a switch without TLS. */
static int
open_socket(const struct lazyctrl_peer_links *links, uint16_t port)
{
    struct sockaddr_storage ss = make_sockaddr(&links->local, port);
    int fd = socket(ss.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC,
                    0);
    int on = 1, timeout = UNACKED_MS;

    if (fd < 0) {
        return -errno;
    } else if (setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on)
               || setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on)
               || setsockopt(fd, IPPROTO_TCP, TCP_USER_TIMEOUT, &timeout,
                             sizeof timeout)
               || set_dscp(fd, ss.ss_family, DSCP_DEFAULT)
               || bind(fd, (struct sockaddr *) &ss, ss_length(&ss))) {
        int error = errno;

        close(fd);
        return -error;
    }
    return fd;
}

/* The stream is named for its source address alone. */
static int
accept_tcp(int fd, const struct sockaddr_storage *ss, size_t len OVS_UNUSED,
           struct stream **streamp)
{
    struct in6_addr source = ss_get_address(ss);

    return new_fd_stream(xstrdup(lazyctrl_addr_name(&source).s), fd, 0,
                         ss->ss_family, streamp);
}

static int
listen_tcp(struct lazyctrl_peer_links *links)
{
    int fd = open_socket(links, links->port);

    if (fd < 0) {
        return -fd;
    } else if (listen(fd, LAZYCTRL_MAX_GROUP_SIZE)) {
        int error = errno;

        close(fd);
        return error;
    }
    return new_fd_pstream(format_endpoint(&links->local, links->port), fd,
                          accept_tcp, NULL, &links->listener);
}

static int
listen_tls(struct lazyctrl_peer_links *links)
{
    char *name = xasprintf(IN6_IS_ADDR_V4MAPPED(&links->local)
                           ? "pssl:%d:%s" : "pssl:%d:[%s]",
                           links->port, lazyctrl_addr_name(&links->local).s);
    int error = pstream_open(name, &links->listener, DSCP_DEFAULT);

    free(name);
    return error;
}

static int
connect_stream(const struct lazyctrl_peer_links *links,
               const struct peer *peer, struct stream **streamp)
{
    char *endpoint = format_endpoint(&peer->address, peer->port);

    if (links->tls) {
        char *name = xasprintf("ssl:%s", endpoint);
        int error = stream_open(name, streamp, DSCP_DEFAULT);

        free(endpoint);
        free(name);
        return error;
    }

    struct sockaddr_storage ss = make_sockaddr(&peer->address, peer->port);
    int fd = open_socket(links, 0);
    int error = (fd < 0 ? -fd
                 : connect(fd, (struct sockaddr *) &ss, ss_length(&ss)) ? errno
                 : 0);
    if (!error || error == EINPROGRESS) {
        return new_fd_stream(endpoint, fd, error ? EAGAIN : 0, ss.ss_family,
                             streamp);
    } else if (fd >= 0) {
        close(fd);
    }
    free(endpoint);
    return error;
}

/* Peers. */

static struct peer *
find_peer(const struct lazyctrl_peer_links *links,
          const struct in6_addr *address)
{
    struct peer *peer;

    HMAP_FOR_EACH_WITH_HASH (peer, node, lazyctrl_addr_hash(address, 0),
                             &links->peers) {
        if (ipv6_addr_equals(&peer->address, address)) {
            return peer;
        }
    }
    return NULL;
}

static void
put_msg(struct lazyctrl_peer_links *links, struct lazyctrl_link *link,
        const struct lazyctrl_msg *msg)
{
    if (lazyctrl_link_put_msg(link, OFP13_VERSION, msg)) {
        links->counters.sent++;
    } else {
        links->counters.unsent++;
    }
}

static void
put_hello(struct lazyctrl_peer_links *links, struct lazyctrl_link *link)
{
    struct lazyctrl_msg hello = {
        .type = LAZYCTRL_HELLO,
        .versions = 1u << LAZYCTRL_VERSION,
        .address = links->local,
    };

    put_msg(links, link, &hello);
}

static void
set_up(struct lazyctrl_peer_links *links, struct peer *peer, bool up)
{
    if (up != peer->up) {
        VLOG_INFO("peer link to %s is %s",
                  lazyctrl_addr_name(&peer->address).s, up ? "up" : "down");
        peer->up = up;
        peer->backoff = 0;
        lazyctrl_switch_set_link(links->sw, &peer->address, up, time_msec());
    }
}

static void
hang_up(struct lazyctrl_peer_links *links, struct peer *peer)
{
    set_up(links, peer, false);
    lazyctrl_link_close(peer->link);
    peer->link = NULL;
    peer->backoff = MIN(MAX(2 * peer->backoff, LAZYCTRL_REDIAL_FIRST_MS),
                        LAZYCTRL_REDIAL_MAX_MS);
    peer->deadline = time_msec() + peer->backoff;
}

static void
follow_group(struct lazyctrl_peer_links *links, size_t n_members)
{
    struct peer *peer;

    for (size_t i = 0; i < n_members; i++) {
        struct lazyctrl_member_status member;

        lazyctrl_switch_get_member(links->sw, i, &member);
        if (member.self) {
            continue;
        }

        peer = find_peer(links, &member.info.address);
        if (!peer) {
            peer = xzalloc(sizeof *peer);
            peer->address = member.info.address;
            hmap_insert(&links->peers, &peer->node,
                        lazyctrl_addr_hash(&peer->address, 0));
        }

        bool dial = member.wants_link && memcmp(&links->local, &peer->address,
                                                sizeof links->local) > 0;

        /* It may have left the group and come back since we last looked. */
        if ((peer->dial && !dial) || (peer->up && !member.linked)) {
            hang_up(links, peer);
        }
        peer->dial = dial;
        peer->port = member.info.peer_port;
        peer->listed = true;
    }

    HMAP_FOR_EACH_SAFE (peer, node, &links->peers) {
        if (peer->listed) {
            peer->listed = false;
        } else {
            hang_up(links, peer);
            hmap_remove(&links->peers, &peer->node);
            free(peer);
        }
    }
}

/* Counts, logs and answers a bad message, and frees 'error'. */
static void
refuse(struct lazyctrl_peer_links *links, struct lazyctrl_link *link,
       enum lazyctrl_msg_type type, char *error)
{
    struct lazyctrl_msg reply = lazyctrl_msg_error(error);

    links->counters.bad++;
    VLOG_WARN_RL(&rl, "bad message from peer %s: %s",
                 lazyctrl_link_get_name(link), error);
    if (type != LAZYCTRL_ERROR) {
        put_msg(links, link, &reply);
    }
    free(error);
}

/* Stores the next good message from 'link' in 'msg', refusing any bad ones
 * before it.  Returns false if there is none. */
static bool
next_msg(struct lazyctrl_peer_links *links, struct lazyctrl_link *link,
         struct lazyctrl_msg *msg)
{
    const struct ofp_header *oh;

    while ((oh = lazyctrl_link_next(link))) {
        links->counters.received++;
        msg->type = 0;

        char *error = (lazyctrl_msg_is_envelope(oh)
                       ? lazyctrl_msg_decode(oh, msg)
                       : xstrdup("not a LazyCtrl message"));
        if (!error) {
            return true;
        }
        refuse(links, link, msg->type, error);
    }
    if (lazyctrl_link_get_error(link) == EPROTO) {
        refuse(links, link, LAZYCTRL_ERROR, xstrdup("impossible length"));
    }
    return false;
}

static const char *
dispatch(struct lazyctrl_peer_links *links, struct peer *peer,
         const struct lazyctrl_msg *msg)
{
    if (msg->type == LAZYCTRL_ERROR) {
        char *text = lazyctrl_msg_get_text(msg);

        VLOG_WARN_RL(&rl, "peer %s says: %s",
                     lazyctrl_addr_name(&peer->address).s, text);
        free(text);
        return NULL;
    } else if (peer->up) {
        return lazyctrl_switch_from_peer(links->sw, &peer->address, msg,
                                         time_msec());
    } else if (msg->type == LAZYCTRL_HELLO
               && ipv6_addr_equals(&msg->address, &peer->address)) {
        set_up(links, peer, true);
        return NULL;
    }
    return "expected a HELLO from the member that was called";
}

static void
run_peer(struct lazyctrl_peer_links *links, struct peer *peer)
{
    long long int now = time_msec();
    struct lazyctrl_msg msg;

    if (!peer->link) {
        struct stream *stream;

        if (!peer->dial || now < peer->deadline) {
            return;
        } else if (connect_stream(links, peer, &stream)) {
            hang_up(links, peer);
            return;
        }
        peer->link = lazyctrl_link_open(stream);
        peer->deadline = now + LAZYCTRL_GREETING_MS;
        put_hello(links, peer->link);
    }

    lazyctrl_link_read(peer->link);
    while (next_msg(links, peer->link, &msg)) {
        const char *refusal = dispatch(links, peer, &msg);

        if (refusal) {
            refuse(links, peer->link, msg.type,
                   xasprintf("%s: %s", lazyctrl_msg_type_name(msg.type),
                             refusal));
        }
        lazyctrl_msg_destroy(&msg);
    }
    if (lazyctrl_link_get_error(peer->link)
        || (!peer->up && now >= peer->deadline)) {
        hang_up(links, peer);
    }
}

/* Callers. */

/* Makes 'caller' the link to the member that it says that it is, if it may be.
 * One that is not a member is no error: our GROUP may be on its way. */
static void
admit(struct lazyctrl_peer_links *links, struct caller *caller,
      const struct lazyctrl_msg *msg)
{
    struct peer *peer = find_peer(links, &msg->address);

    if (msg->type != LAZYCTRL_HELLO) {
        refuse(links, caller->link, msg->type, xstrdup("expected a HELLO"));
    } else if (!links->tls && strcmp(lazyctrl_link_get_name(caller->link),
                                     lazyctrl_addr_name(&msg->address).s)) {
        refuse(links, caller->link, msg->type,
               xstrdup("HELLO: address is not the connection's source"));
    } else if (peer) {
        hang_up(links, peer);
        peer->link = caller->link;
        caller->link = NULL;
        put_hello(links, peer->link);
        set_up(links, peer, true);
    }
}

static void
run_listener(struct lazyctrl_peer_links *links)
{
    long long int now = time_msec();
    struct caller *caller;
    struct stream *stream;

    if (!links->listener && now >= links->listen_at) {
        links->listen_error = (links->tls ? listen_tls : listen_tcp)(links);
        links->listen_at = now + LISTEN_RETRY_MS;
    }

    for (int i = 0; i < LAZYCTRL_MAX_GROUP_SIZE && links->listener
                    && !pstream_accept(links->listener, &stream); i++) {
        if (links->n_callers >= LAZYCTRL_MAX_GREETING_LINKS) {
            drop_caller(links, CONTAINER_OF(ovs_list_front(&links->callers),
                                            struct caller, node));
        }
        caller = xmalloc(sizeof *caller);
        caller->link = lazyctrl_link_open(stream);
        caller->deadline = now + LAZYCTRL_GREETING_MS;
        ovs_list_push_back(&links->callers, &caller->node);
        links->n_callers++;
    }

    /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it cannot follow lists. */
    LIST_FOR_EACH_SAFE (caller, node, &links->callers) {
        struct lazyctrl_msg msg;

        lazyctrl_link_read(caller->link);
        if (next_msg(links, caller->link, &msg)) {
            admit(links, caller, &msg);
            lazyctrl_msg_destroy(&msg);
            drop_caller(links, caller);
        } else if (lazyctrl_link_get_error(caller->link)
                   || now >= caller->deadline) {
            drop_caller(links, caller);
        }
    }
}

/* The main loop. */

void
lazyctrl_peer_links_run(struct lazyctrl_peer_links *links)
{
    struct lazyctrl_switch_status status;
    struct peer *peer;

    lazyctrl_switch_get_status(links->sw, &status);
    if (links->reset) {
        links->reset = false;
        stop_listening(links);
        HMAP_FOR_EACH (peer, node, &links->peers) {
            hang_up(links, peer);
        }
    }
    if (links->n_groupings != status.n_groupings) {
        links->n_groupings = status.n_groupings;
        follow_group(links, status.n_members);
    }

    /* Until we have a group, we do not know whether to expect TLS. */
    if (links->n_groupings) {
        run_listener(links);
    }
    HMAP_FOR_EACH (peer, node, &links->peers) {
        run_peer(links, peer);
    }
}

/* Queues 'msg' for lazyctrl_peer_links_flush() to send. */
void
lazyctrl_peer_links_send(struct lazyctrl_peer_links *links,
                         const struct in6_addr *address,
                         const struct lazyctrl_msg *msg)
{
    struct peer *peer = find_peer(links, address);

    if (peer && peer->up) {
        put_msg(links, peer->link, msg);
    }
}

void
lazyctrl_peer_links_flush(struct lazyctrl_peer_links *links)
{
    struct caller *caller;
    struct peer *peer;

    HMAP_FOR_EACH (peer, node, &links->peers) {
        if (peer->link) {
            lazyctrl_link_flush(peer->link);
        }
    }
    LIST_FOR_EACH (caller, node, &links->callers) {
        lazyctrl_link_flush(caller->link);
    }
}

void
lazyctrl_peer_links_wait(struct lazyctrl_peer_links *links)
{
    struct caller *caller;
    struct peer *peer;

    if (links->listener) {
        pstream_wait(links->listener);
    } else if (links->n_groupings) {
        poll_timer_wait_until(links->listen_at);
    }
    LIST_FOR_EACH (caller, node, &links->callers) {
        lazyctrl_link_wait(caller->link);
        poll_timer_wait_until(caller->deadline);
    }
    HMAP_FOR_EACH (peer, node, &links->peers) {
        if (peer->link) {
            lazyctrl_link_wait(peer->link);
        }
        if (peer->dial && !peer->up) {
            poll_timer_wait_until(peer->deadline);
        }
    }
}

/* Returns the errno value that keeps us from listening, or 0. */
int
lazyctrl_peer_links_get_error(const struct lazyctrl_peer_links *links)
{
    return links->listen_error;
}

const struct lazyctrl_link_counters *
lazyctrl_peer_links_get_counters(const struct lazyctrl_peer_links *links)
{
    return &links->counters;
}
