/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-bench-client.h"

#include <errno.h>
#include <sys/epoll.h>

#include "fatal-signal.h"
#include "lazyctrl-bench-daemon.h"
#include "lazyctrl-link.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofp-switch.h"
#include "openvswitch/ofp-util.h"
#include "openvswitch/ofpbuf.h"
#include "socket-util.h"
#include "stream-fd.h"
#include "timeval.h"
#include "util.h"

static int epoll_fd = -1;
static struct ovs_list output = OVS_LIST_INITIALIZER(&output);

static size_t n_open;           /* Over all clients. */
static uint64_t n_answers;
static bool loading;            /* Each answer is followed by a request. */

/* Connects 'client' to 'daemon', and waits for the OpenFlow handshake. */
void
bench_client_open(struct bench_client *client,
                  const struct bench_client_class *class,
                  const struct bench_daemon *daemon, uint64_t datapath_id)
{
    struct epoll_event event = { .events = EPOLLIN, .data.ptr = client };
    struct stream *stream;
    int fd;

    if (epoll_fd < 0) {
        epoll_fd = epoll_create1(EPOLL_CLOEXEC);
    }

    int error = inet_open_active(SOCK_STREAM, "127.0.0.1", daemon->port, NULL,
                                 &fd, 0);
    if (fd < 0 || epoll_ctl(epoll_fd, EPOLL_CTL_ADD, fd, &event)) {
        ovs_fatal(fd < 0 ? error : errno, "cannot connect to %s",
                  daemon->program);
    }
    setsockopt_tcp_nodelay(fd);
    new_fd_stream(xstrdup(daemon->program), fd, error, AF_INET, &stream);

    *client = (struct bench_client) {
        .class = class,
        .link = lazyctrl_link_open(stream),
        .output_node = OVS_LIST_INITIALIZER(&client->output_node),
        .datapath_id = datapath_id,
    };
    bench_client_send(client, ofputil_encode_hello(1u << OFP10_VERSION));
    while (!client->ready) {
        bench_run();
    }
}

void
bench_client_close(struct bench_client *client)
{
    ovs_list_remove(&client->output_node);
    lazyctrl_link_close(client->link);
}

/* Has the next bench_run() send what is queued on the link of 'client'. */
void
bench_client_wake(struct bench_client *client)
{
    if (ovs_list_is_empty(&client->output_node)) {
        ovs_list_push_back(&output, &client->output_node);
    }
}

/* Queues and frees 'msg'. */
void
bench_client_send(struct bench_client *client, struct ofpbuf *msg)
{
    ofpmsg_update_length(msg);
    lazyctrl_link_put(client->link, msg->data, msg->size);
    ofpbuf_delete(msg);
    bench_client_wake(client);
}

/* Notes a request that did not come from the class's ask(). */
void
bench_client_asked(struct bench_client *client, uint32_t tag)
{
    client->open_tags += tag;
    client->n_open++;
    n_open++;
}

static void
check_tags(const struct bench_client *client)
{
    if (!client->n_open && client->open_tags) {
        ovs_fatal(0, "%s: the answers do not match the requests",
                  lazyctrl_link_get_name(client->link));
    }
}

void
bench_client_answered(struct bench_client *client, uint32_t tag)
{
    if (!client->n_open) {
        ovs_fatal(0, "%s: an answer without a request",
                  lazyctrl_link_get_name(client->link));
    }
    client->open_tags -= tag;
    client->n_open--;
    check_tags(client);
    n_open--;
    n_answers++;

    if (loading) {
        bench_client_asked(client, client->class->ask(client));
    }
}

static void
receive(struct bench_client *client, const struct ofp_header *oh)
{
    /* Decoding every type properly would slow the load down. */
    enum { HELLO = 0, ECHO_REQUEST = 2, FEATURES_REQUEST = 5, SET_CONFIG = 9 };

    if (oh->type == ECHO_REQUEST) {
        bench_client_send(client, ofputil_encode_echo_reply(oh));
    } else if (oh->type == FEATURES_REQUEST) {
        struct ofputil_switch_features features = {
            .datapath_id = client->datapath_id,
            .n_buffers = UINT16_MAX,
            .n_tables = 1,
        };

        bench_client_send(client, ofputil_encode_switch_features(
                              &features, OFPUTIL_P_OF10_STD, oh->xid));
        client->ready = true;
    } else if (oh->type != HELLO && oh->type != SET_CONFIG) {
        client->class->receive(client, oh);
    }
}

/* Sends what all clients have queued, and handles what arrives within a
 * millisecond. */
void
bench_run(void)
{
    struct epoll_event events[64];
    struct bench_client *client;

    fatal_signal_run();
    LIST_FOR_EACH_SAFE (client, output_node, &output) {
        lazyctrl_link_flush(client->link);
        if (!lazyctrl_link_get_backlog(client->link)) {
            ovs_list_remove(&client->output_node);
            ovs_list_init(&client->output_node);
        }
    }

    int n = epoll_wait(epoll_fd, events, ARRAY_SIZE(events), 1);
    for (int i = 0; i < n; i++) {
        const struct ofp_header *oh;

        client = events[i].data.ptr;
        lazyctrl_link_read(client->link);
        while ((oh = lazyctrl_link_next(client->link))) {
            receive(client, oh);
        }
        lazyctrl_link_flush(client->link);

        int error = lazyctrl_link_get_error(client->link);
        if (error) {
            ovs_fatal(error, "lost a connection to %s",
                      lazyctrl_link_get_name(client->link));
        }
    }
}

/* Returns a monotonic time in seconds. */
double
bench_now(void)
{
    struct timespec ts;

    xclock_gettime(CLOCK_MONOTONIC, &ts);
    return ts.tv_sec + ts.tv_nsec / 1e9;
}

void
bench_run_for(double seconds)
{
    double end = bench_now() + seconds;

    do {
        bench_run();
    } while (bench_now() < end);
}

/* Waits for the answer to every request. */
void
bench_drain(void)
{
    while (n_open) {
        bench_run();
    }
}

/* Keeps 'window' requests open on each of 'clients' for 'seconds'. */
struct bench_rate
bench_load(const struct bench_daemon *daemon, struct bench_client **clients,
           size_t n_clients, size_t window, double seconds)
{
    double cpu = bench_daemon_cpu_seconds(daemon);
    double wall = bench_now();

    n_answers = 0;
    for (size_t i = 0; i < n_clients; i++) {
        for (size_t j = 0; j < window; j++) {
            bench_client_asked(clients[i], clients[i]->class->ask(clients[i]));
        }
    }
    loading = true;
    bench_run_for(seconds);
    loading = false;
    bench_drain();

    return (struct bench_rate) {
        .cpu = n_answers / (bench_daemon_cpu_seconds(daemon) - cpu),
        .wall = n_answers / (bench_now() - wall),
    };
}
