/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-bench-testbed.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "lazyctrl-link.h"
#include "openvswitch/ofp-util.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/poll-loop.h"
#include "process.h"
#include "socket-util.h"
#include "stream-fd.h"
#include "svec.h"
#include "timeval.h"
#include "util.h"

#define DB_PORT 6641
#define RAFT_PORT 6645
#define REMOTES "tcp:127.0.0.1:6641,tcp:127.0.0.1:6642,tcp:127.0.0.1:6643"

struct bench_daemon *testbed_controllers[TESTBED_CONTROLLERS];
struct model testbed_switches[TESTBED_SWITCHES];

static struct conn {
    struct lazyctrl_link *link;
    struct ovs_list output_node; /* In 'output', or empty. */
    struct model *model;
    size_t controller;
} conns[TESTBED_CONTROLLERS][TESTBED_SWITCHES];

static struct ovs_list output = OVS_LIST_INITIALIZER(&output);
static int epoll_fd;

/* Returns milliseconds. */
double
testbed_now(void)
{
    struct timespec ts;

    xclock_gettime(CLOCK_MONOTONIC, &ts);
    return ts.tv_sec * 1e3 + ts.tv_nsec / 1e6;
}

static void
send_bytes(void *conn_, const void *data, size_t size)
{
    struct conn *conn = conn_;

    lazyctrl_link_put(conn->link, data, size);
    if (ovs_list_is_empty(&conn->output_node)) {
        ovs_list_push_back(&output, &conn->output_node);
    }
}

static struct model *
find_switch(const struct in6_addr *address)
{
    uint32_t i = model_number(address) - 1;

    return i < TESTBED_SWITCHES ? &testbed_switches[i] : NULL;
}

static void
close_conn(struct conn *conn)
{
    if (conn->link) {
        model_disconnect(conn->model, conn->controller);
        ovs_list_remove(&conn->output_node);
        lazyctrl_link_close(conn->link);
        conn->link = NULL;
    }
}

static void
open_conn(size_t controller, size_t i)
{
    struct conn *conn = &conns[controller][i];
    struct epoll_event event = { .events = EPOLLIN, .data.ptr = conn };
    struct ofpbuf *hello = ofputil_encode_hello(1u << OFP13_VERSION);
    const char *name = testbed_get_name(controller);
    struct stream *stream;
    int fd;

    close_conn(conn);

    int error = inet_open_active(SOCK_STREAM, name, 0, NULL, &fd, 0);
    if ((error && error != EAGAIN)
        || new_fd_stream(xstrdup(name), fd, error, AF_INET, &stream)
        || epoll_ctl(epoll_fd, EPOLL_CTL_ADD, fd, &event)) {
        ovs_fatal(error, "cannot connect to %s", name);
    }
    setsockopt_tcp_nodelay(fd);
    fcntl(fd, F_SETFD, FD_CLOEXEC);
    *conn = (struct conn) {
        .link = lazyctrl_link_open(stream),
        .model = &testbed_switches[i],
        .controller = controller,
    };
    ovs_list_init(&conn->output_node);
    send_bytes(conn, hello->data, hello->size);
    ofpbuf_delete(hello);
    model_connect(conn->model, controller, conn);
}

static void
flush(void)
{
    struct conn *conn;

    LIST_FOR_EACH_SAFE (conn, output_node, &output) {
        lazyctrl_link_flush(conn->link);
        if (!lazyctrl_link_get_backlog(conn->link)) {
            ovs_list_remove(&conn->output_node);
            ovs_list_init(&conn->output_node);
        }
    }
}

/* Sends what is queued, and handles what comes within 'timeout_ms'. */
void
testbed_run(int timeout_ms)
{
    struct epoll_event events[64];

    flush();

    int n = epoll_wait(epoll_fd, events, ARRAY_SIZE(events), timeout_ms);
    for (int i = 0; i < n; i++) {
        struct conn *conn = events[i].data.ptr;
        const struct ofp_header *oh;

        lazyctrl_link_read(conn->link);
        while ((oh = lazyctrl_link_next(conn->link))) {
            model_receive(conn->model, conn->controller, oh, time_msec());
        }
        model_tell_removal(conn->model);
        if (lazyctrl_link_get_error(conn->link)) {
            close_conn(conn);
        }
    }
    flush();
}

const char *
testbed_get_name(size_t controller)
{
    static const char *const names[TESTBED_CONTROLLERS] = {
        "127.0.0.1:6653", "127.0.0.1:6654", "127.0.0.1:6655"
    };

    return names[controller];
}

/* Starts a controller that is not running, and has the switches dial it. */
void
testbed_start_controller(size_t controller)
{
    struct svec args = SVEC_EMPTY_INITIALIZER;

    svec_parse_words(&args, "lazyctrl-controller --db=" REMOTES);
    svec_add_nocopy(&args, xasprintf("--group-size=%d", TESTBED_GROUP_SIZE));
    testbed_controllers[controller] = bench_start(
        "lazyctrl-controller", &args, "--listen=", OFP_PORT + controller);
    for (size_t i = 0; i < TESTBED_SWITCHES; i++) {
        open_conn(controller, i);
    }
}

/* Consumes 'args'. */
static void
run_tool(struct svec *args)
{
    struct process *process;

    svec_terminate(args);
    if (process_start(args->names, &process)) {
        ovs_fatal(0, "cannot run %s", args->names[0]);
    }
    for (process_run(); !process_exited(process); process_run()) {
        process_wait(process);
        poll_block();
    }
    if (process_status(process)) {
        ovs_fatal(0, "%s failed", args->names[0]);
    }
    process_destroy(process);
    svec_destroy(args);
}

static void
start_database(int i, const char *schema)
{
    struct svec args = SVEC_EMPTY_INITIALIZER;
    char *base = xasprintf("%d.db", i);
    char *db = bench_file_name(base);

    svec_parse_words(&args, (i ? "ovsdb-tool join-cluster"
                             : "ovsdb-tool create-cluster"));
    svec_add(&args, db);
    svec_add(&args, i ? "LazyCtrl" : schema);
    svec_add_nocopy(&args, xasprintf("tcp:127.0.0.1:%d", RAFT_PORT + i));
    if (i) {
        svec_add_nocopy(&args, xasprintf("tcp:127.0.0.1:%d", RAFT_PORT));
    }
    run_tool(&args);

    svec_init(&args);
    svec_add(&args, "ovsdb-server");
    svec_add_nocopy(&args, db);
    bench_start("ovsdb-server", &args, "--remote=", DB_PORT + i);

    svec_init(&args);
    svec_parse_words(&args, "ovsdb-client --timeout=60 -voff wait");
    svec_add_nocopy(&args, xasprintf("tcp:127.0.0.1:%d", DB_PORT + i));
    svec_parse_words(&args, "LazyCtrl connected");
    run_tool(&args);
    free(base);
}

void
testbed_start(const char *schema,
              void (*receive)(struct model *, const struct lazyctrl_msg *))
{
    static struct model_callbacks callbacks = {
        send_bytes, find_switch, NULL
    };

    callbacks.receive = receive;
    epoll_fd = epoll_create1(EPOLL_CLOEXEC);
    for (size_t i = 0; i < TESTBED_SWITCHES; i++) {
        model_init(&testbed_switches[i], i + 1, &callbacks);
    }
    for (int i = 0; i < TESTBED_CONTROLLERS; i++) {
        start_database(i, schema);
    }
    for (size_t i = 0; i < TESTBED_CONTROLLERS; i++) {
        testbed_start_controller(i);
    }
}
