/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "server.h"

#include <errno.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/resource.h>
#include <unistd.h>

#include "cluster.h"
#include "events.h"
#include "lazyctrl-link.h"
#include "lazyctrl-tls.h"
#include "listener.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofp-protocol.h"
#include "openvswitch/ofp-util.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "stream.h"
#include "timeval.h"
#include "unaligned.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(lazyctrl_server);

static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(60, 60);

#define ROUND_SIZE 256          /* Accepts, and reads, in one round. */
#define SPARE_FDS 32            /* For the database, logs and unixctl. */
#define MAX_NAME 256            /* Bytes that count of a certificate's. */
#define NEWS_MS 20000           /* Longer than a switch waits to redial. */
#define PROBE_BURST 32          /* Echo requests sent together... */
#define PROBE_GAP_MS 4          /* ...and the pause before more. */

/* The message types that we act on, which no OpenFlow version renumbers. */
enum {
    OPENFLOW_HELLO = 0,
    OPENFLOW_ECHO_REQUEST = 2,
    OPENFLOW_ECHO_REPLY = 3,
    OPENFLOW_FEATURES_REPLY = 6,
};

struct conn {
    struct server *server;
    struct ovs_list all_node;
    struct ovs_list output_node;    /* In 'output', or empty. */
    struct ovs_list unwatched_node; /* In 'unwatched', or empty. */
    struct ovs_list handshake_node; /* In 'handshakes' until 'version'. */

    struct lazyctrl_link *link;
    struct core_session *session;
    enum ofp_version version;   /* 0 until the other end's HELLO. */
    const char *farewell;       /* If nonnull, why we are closing it. */

    long long int deadline;     /* To probe it or, if 'probed', give up. */
    bool probed;

    /* In a cluster, 'session' only describes the connection. */
    struct line *line;
    struct in6_addr local;
};

struct server {
    struct core *core;
    long long int core_deadline;

    struct listener **listeners;
    size_t n_listeners;
    bool accept_failed;         /* Wait for 'next_sweep' to try again. */

    int epoll_fd;
    struct ovs_list all;
    struct ovs_list unwatched;  /* Those that epoll does not cover. */
    struct ovs_list output;     /* Those to flush or close. */
    struct ovs_list handshakes; /* Oldest first. */
    size_t n_handshakes;
    size_t max_connections;
    long long int next_sweep;

    struct server_stats stats;
    char *handshake_error;      /* The latest... */
    long long int stale_at;     /* ...which is news until then. */
};

/* Output. */

static void
want_output(struct conn *conn)
{
    if (ovs_list_is_empty(&conn->output_node)) {
        ovs_list_push_back(&conn->server->output, &conn->output_node);
    }
}

/* Consumes 'msg'. */
void
server_send_openflow(void *conn_, struct ofpbuf *msg)
{
    struct conn *conn = conn_;

    ofpmsg_update_length(msg);
    lazyctrl_link_put(conn->link, msg->data, msg->size);
    ofpbuf_delete(msg);
    want_output(conn);
}

void
server_send(void *conn_, const struct lazyctrl_msg *msg)
{
    struct conn *conn = conn_;

    if (!lazyctrl_link_put_msg(conn->link, conn->version, msg)
        && msg->type == LAZYCTRL_FLOOD) {
        conn->server->core->stats.dropped_floods++;
    }
    want_output(conn);
}

/* 'reason' must be a constant. */
void
server_hang_up(void *conn_, const char *reason)
{
    struct conn *conn = conn_;

    conn->farewell = reason;
    want_output(conn);
}

static void
log_event(enum vlog_level level, const char *text)
{
    static struct vlog_rate_limit info_rl = VLOG_RATE_LIMIT_INIT(6000, 1000);

    events_record(level, text);
    vlog_rate_limit(&this_module, level, level == VLL_INFO ? &info_rl : &rl,
                    "%s", text);
}

/* Opening and closing. */

static void
end_handshake(struct conn *conn)
{
    if (!ovs_list_is_empty(&conn->handshake_node)) {
        ovs_list_remove(&conn->handshake_node);
        ovs_list_init(&conn->handshake_node);
        conn->server->n_handshakes--;
    }
}

static void
close_conn(struct conn *conn, long long int now)
{
    if (conn->line) {
        cluster_close(conn->server->core->cluster, conn->line, now);
    }
    core_close(conn->server->core, conn->session, now);
    lazyctrl_link_close(conn->link);
    end_handshake(conn);
    ovs_list_remove(&conn->all_node);
    ovs_list_remove(&conn->output_node);
    ovs_list_remove(&conn->unwatched_node);
    conn->server->stats.connections--;
    free(conn);
}

static void
open_conn(struct server *server, struct stream *stream, int fd,
          long long int now)
{
    struct conn *conn = xzalloc(sizeof *conn);
    struct epoll_event event = { .events = EPOLLIN, .data.ptr = conn };

    conn->server = server;
    conn->session = core_open(conn, stream_get_name(stream));
    conn->link = lazyctrl_link_open(stream);
    if (server->core->cluster) {
        listener_get_local(fd, &conn->local);
    }
    conn->deadline = now + LAZYCTRL_HANDSHAKE_MS;
    ovs_list_init(&conn->output_node);
    ovs_list_init(&conn->unwatched_node);
    ovs_list_push_back(&server->all, &conn->all_node);
    ovs_list_push_back(&server->handshakes, &conn->handshake_node);
    server->n_handshakes++;
    server->stats.connections++;

    if (epoll_ctl(server->epoll_fd, EPOLL_CTL_ADD, fd, &event)) {
        ovs_list_push_back(&server->unwatched, &conn->unwatched_node);
    }
    server_send_openflow(conn,
                         ofputil_encode_hello(OFPUTIL_SUPPORTED_VERSIONS));
}

/* Returns true if there is room for one more connection.  The oldest silent
 * one makes way, so that those cannot keep switches out. */
static bool
make_room(struct server *server, long long int now)
{
    if (server->n_handshakes < LAZYCTRL_MAX_HANDSHAKES
        && server->stats.connections < server->max_connections) {
        return true;
    }

    server->stats.turned_away++;
    VLOG_WARN_RL(&rl, "closing a connection: there are %"PRIuSIZE" (limit "
                 "%"PRIuSIZE"), %"PRIuSIZE" without a handshake (limit %d)",
                 server->stats.connections, server->max_connections,
                 server->n_handshakes, LAZYCTRL_MAX_HANDSHAKES);
    if (!server->n_handshakes) {
        return false;
    }
    close_conn(CONTAINER_OF(ovs_list_front(&server->handshakes), struct conn,
                            handshake_node), now);
    return true;
}

static void
accept_conns(struct server *server, struct listener *listener,
             long long int now)
{
    for (size_t i = 0; i < ROUND_SIZE; i++) {
        struct stream *stream;
        int fd;
        int error = listener_accept(listener, &stream, &fd);

        if (error == EAGAIN) {
            return;
        } else if (error) {
            VLOG_WARN_RL(&rl, "%s: accept failed (%s)",
                         listener_get_name(listener), ovs_strerror(error));
            server->accept_failed = error != ECONNABORTED;
            return;
        } else if (make_room(server, now)) {
            open_conn(server, stream, fd, now);
        } else {
            stream_close(stream);
        }
    }
}

/* Input. */

/* Tells the core whose certificate the other end has, if it has one. */
static void
identify(struct conn *conn)
{
    struct stream *stream = lazyctrl_link_get_stream(conn->link);
    const char *name = stream_get_peer_id(stream);
    struct core_session *session = conn->session;

    session->fingerprint = lazyctrl_tls_get_fingerprint(stream);
    if (lazyctrl_fingerprint_is_set(&session->fingerprint)) {
        struct ds s = DS_EMPTY_INITIALIZER;

        if (name && name[0]) {
            ds_put_printable(&s, name, strnlen(name, MAX_NAME));
        } else {
            ds_put_hex(&s, &session->fingerprint, sizeof session->fingerprint);
        }
        session->certificate = ds_steal_cstr(&s);
    }
}

static void
negotiate(struct conn *conn, const struct ofp_header *oh)
{
    const char *error = "the first message is not an OpenFlow HELLO";
    uint32_t versions = 0;

    /* The library's decoder takes only versions that fit its bitmap. */
    if (oh->type == OPENFLOW_HELLO && oh->version && oh->version < 31) {
        error = "no OpenFlow version from 1.0 to 1.5 is on offer";
        ofputil_decode_hello(oh, &versions);
        versions &= OFPUTIL_SUPPORTED_VERSIONS;
    }

    if (versions) {
        conn->version = leftmost_1bit_idx(versions);
        end_handshake(conn);
        identify(conn);
        server_send_openflow(conn, ofpraw_alloc(OFPRAW_OFPT_FEATURES_REQUEST,
                                                conn->version, 0));
        conn->session->openflow = conn->version;
        if (conn->server->core->cluster) {
            conn->line = cluster_open(conn->server->core->cluster,
                                      conn->session, &conn->local);
        }
    } else {
        conn->server->core->stats.bad_messages++;
        server_send_openflow(conn, ofperr_encode_hello(
                                 OFPERR_OFPHFC_INCOMPATIBLE, OFP10_VERSION,
                                 error));
        server_hang_up(conn, error);
    }
}

static void
receive_openflow(struct conn *conn, const struct ofp_header *oh)
{
    size_t length = ntohs(oh->length);

    if (!conn->version) {
        negotiate(conn, oh);
    } else if (oh->type == OPENFLOW_ECHO_REQUEST) {
        struct ofp_header reply = *oh;

        reply.type = OPENFLOW_ECHO_REPLY;
        lazyctrl_link_put(conn->link, &reply, sizeof reply);
        lazyctrl_link_put(conn->link, oh + 1, length - sizeof *oh);
        want_output(conn);
    } else if (oh->type == OPENFLOW_FEATURES_REPLY
               && length >= sizeof *oh + sizeof(ovs_32aligned_be64)) {
        const ovs_32aligned_be64 *id = (const void *) (oh + 1);

        conn->session->datapath_id = ntohll(get_32aligned_be64(id));
        conn->session->has_datapath_id = true;
    }
}

static void
receive(struct conn *conn, const struct ofp_header *oh, long long int now)
{
    struct core *core = conn->server->core;

    conn->server->stats.bytes += ntohs(oh->length);
    if (conn->line) {
        if (oh->version != conn->version) {
            core->stats.bad_messages++;
            server_hang_up(conn, "not the OpenFlow version that was agreed");
        } else {
            receive_openflow(conn, oh);
            cluster_receive(core->cluster, conn->line, oh, now);
        }
    } else if (conn->version && oh->version != conn->version) {
        core_receive_bad(core, conn->session, 0,
                         "not the OpenFlow version that was negotiated");
    } else if (conn->version && lazyctrl_msg_is_envelope(oh)) {
        struct lazyctrl_msg msg;
        char *error = lazyctrl_msg_decode(oh, &msg);

        if (error) {
            core_receive_bad(core, conn->session, msg.type, error);
            free(error);
        } else {
            core_receive(core, conn->session, &msg, now);
            lazyctrl_msg_destroy(&msg);
        }
    } else {
        core_receive_other(core);
        receive_openflow(conn, oh);
    }
}

static void
read_conn(struct conn *conn, long long int now)
{
    const struct ofp_header *oh;

    lazyctrl_link_read(conn->link);
    while (!conn->farewell && (oh = lazyctrl_link_next(conn->link))) {
        receive(conn, oh, now);
        conn->deadline = now + LAZYCTRL_PROBE_MS;
        conn->probed = false;
    }
    if (lazyctrl_link_get_error(conn->link)) {
        want_output(conn);
    }
}

/* The main loop. */

/* The wait for a reply starts at the probe, so that a pause in this process
 * is not blamed on the switches.  Probes go out in bursts, since thousands of
 * idle switches fall due together and requests would wait behind them. */
static void
sweep(struct server *server, long long int now)
{
    size_t n_due = 0;
    struct conn *conn;

    LIST_FOR_EACH (conn, all_node, &server->all) {
        if (now < conn->deadline) {
            continue;
        } else if (!conn->version) {
            server_hang_up(conn, "no OpenFlow handshake");
        } else if (conn->probed) {
            server_hang_up(conn, "no reply to an echo request");
        } else if (++n_due <= PROBE_BURST) {
            server_send_openflow(conn,
                                 ofputil_encode_echo_request(conn->version));
            conn->deadline = now + LAZYCTRL_PROBE_MS;
            conn->probed = true;
        }
    }
    server->accept_failed = false;
    server->next_sweep = now + (n_due > PROBE_BURST ? PROBE_GAP_MS
                                : LAZYCTRL_SWEEP_MS);
}

/* Remembers why 'conn' is closing before OpenFlow has started on it, unless
 * the other end has just left, as a health check does. */
static void
note_failed_handshake(struct conn *conn, int error, long long int now)
{
    struct server *server = conn->server;
    const char *name = conn->session->name;

    if (error == EPROTO || conn->farewell) {
        free(server->handshake_error);
        server->handshake_error = xasprintf(
            "%s: %s", name,
            conn->farewell ? conn->farewell
            : strncmp(name, "ssl:", 4) ? "not OpenFlow"
            : "not TLS, or a certificate was not accepted");
        server->stale_at = now + NEWS_MS;
    }
}

/* Returns true if it closed a connection. */
static bool
flush(struct server *server, long long int now)
{
    struct conn *conn, *slowest = NULL;
    size_t total = 0, most = 0;
    bool closed = false;

    /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it cannot follow lists. */
    LIST_FOR_EACH_SAFE (conn, output_node, &server->output) {
        server->stats.bytes += lazyctrl_link_get_backlog(conn->link);
        lazyctrl_link_flush(conn->link);
        server->stats.bytes -= lazyctrl_link_get_backlog(conn->link);

        int error = lazyctrl_link_get_error(conn->link);
        if (error || conn->farewell) {
            server->core->stats.bad_messages += error == EPROTO;
            if (error != EOF) {
                VLOG_INFO_RL(&rl, "%s: closing (%s)", conn->session->name,
                             error ? ovs_strerror(error) : conn->farewell);
            }
            if (!conn->version) {
                note_failed_handshake(conn, error, now);
            }
            close_conn(conn, now);
            closed = true;
        } else if (!lazyctrl_link_get_backlog(conn->link)) {
            ovs_list_remove(&conn->output_node);
            ovs_list_init(&conn->output_node);
        } else {
            size_t backlog = lazyctrl_link_get_backlog(conn->link);

            total += backlog;
            slowest = backlog > most ? conn : slowest;
            most = MAX(most, backlog);
        }
    }

    if (slowest && total > LAZYCTRL_MAX_TOTAL_BACKLOG) {
        server_hang_up(slowest,
                       "too much is unsent, and this is furthest behind");
        return true;
    }
    return closed;
}

void
server_run(struct server *server)
{
    struct epoll_event events[ROUND_SIZE];
    int n = epoll_wait(server->epoll_fd, events, ROUND_SIZE, 0);
    long long int now = time_msec();
    struct conn *conn;

    for (int i = 0; i < n; i++) {
        read_conn(events[i].data.ptr, now);
    }
    LIST_FOR_EACH (conn, unwatched_node, &server->unwatched) {
        read_conn(conn, now);
    }
    if (now >= server->next_sweep) {
        sweep(server, now);
    }
    for (size_t i = 0; i < server->n_listeners; i++) {
        if (!server->accept_failed) {
            accept_conns(server, server->listeners[i], now);
        }
    }
    do {
        server->core_deadline = (server->core->cluster
                                 ? cluster_run(server->core->cluster, now)
                                 : core_run(server->core, now));
    } while (flush(server, now));
}

void
server_wait(struct server *server)
{
    struct conn *conn;

    poll_fd_wait(server->epoll_fd, POLLIN);
    LIST_FOR_EACH (conn, unwatched_node, &server->unwatched) {
        lazyctrl_link_wait(conn->link);
    }
    LIST_FOR_EACH (conn, output_node, &server->output) {
        lazyctrl_link_wait(conn->link);
    }
    for (size_t i = 0; i < server->n_listeners; i++) {
        if (!server->accept_failed) {
            listener_wait(server->listeners[i]);
        }
    }
    if (server->stats.connections || server->accept_failed) {
        poll_timer_wait_until(server->next_sweep);
    }
    poll_timer_wait_until(server->core_deadline);
}

/* Raises the limit on open files as far as is useful and allowed, and returns
 * the number of connections that it has room for. */
static size_t
raise_file_limit(void)
{
    const rlim_t wanted = LAZYCTRL_MAX_CONNECTIONS + SPARE_FDS;
    struct rlimit limit;

    if (getrlimit(RLIMIT_NOFILE, &limit)) {
        return LAZYCTRL_MAX_CONNECTIONS;
    }

    struct rlimit raised = { MIN(wanted, limit.rlim_max), limit.rlim_max };
    if (limit.rlim_cur < wanted && !setrlimit(RLIMIT_NOFILE, &raised)) {
        limit = raised;
    }

    size_t n = MAX(MIN(limit.rlim_cur, wanted), SPARE_FDS + 1) - SPARE_FDS;
    if (n < LAZYCTRL_MAX_CONNECTIONS) {
        VLOG_INFO("the limit on open files allows %"PRIuSIZE" connections", n);
    }
    return n;
}

/* Returns a server with a new core, and no listeners. */
struct server *
server_create(size_t group_size)
{
    static const struct core_callbacks callbacks = {
        server_send, server_hang_up, log_event
    };
    struct server *server = xzalloc(sizeof *server);

    server->core = core_create(&callbacks, group_size);
    server->max_connections = raise_file_limit();
    server->epoll_fd = epoll_create1(EPOLL_CLOEXEC);
    if (server->epoll_fd < 0) {
        VLOG_FATAL("epoll_create1 failed (%s)", ovs_strerror(errno));
    }
    ovs_list_init(&server->all);
    ovs_list_init(&server->unwatched);
    ovs_list_init(&server->output);
    ovs_list_init(&server->handshakes);
    return server;
}

void
server_close_all(struct server *server)
{
    struct conn *conn;

    LIST_FOR_EACH_SAFE (conn, all_node, &server->all) {
        close_conn(conn, time_msec());
    }
}

void
server_destroy(struct server *server)
{
    server_close_all(server);
    for (size_t i = 0; i < server->n_listeners; i++) {
        listener_close(server->listeners[i]);
    }
    core_destroy(server->core);
    close(server->epoll_fd);
    free(server->handshake_error);
    free(server->listeners);
    free(server);
}

/* Takes ownership of 'listener'. */
void
server_add_listener(struct server *server, struct listener *listener)
{
    server->listeners = xrealloc(server->listeners, (server->n_listeners + 1)
                                 * sizeof *server->listeners);
    server->listeners[server->n_listeners++] = listener;
}

struct core *
server_get_core(const struct server *server)
{
    return server->core;
}

struct server_stats
server_get_stats(const struct server *server)
{
    return server->stats;
}

/* Returns who has lately failed to start OpenFlow, and why, or NULL. */
const char *
server_get_handshake_error(const struct server *server)
{
    return time_msec() < server->stale_at ? server->handshake_error : NULL;
}

/* Returns listener number 'i', or NULL if there are not that many. */
const struct listener *
server_get_listener(const struct server *server, size_t i)
{
    return i < server->n_listeners ? server->listeners[i] : NULL;
}
