/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Connections behave as TCP's do: they delay and keep order, a cut holds their
 * messages until it heals or they time out, and each end closes by itself.
 * Tunnel frames are delayed, reordered and lost. */

#include <config.h>

#include "heap.h"
#include "lazyctrl-sim.h"
#include "openvswitch/dynamic-string.h"

#define MEND_MS 10
#define CONTROL_TIMEOUT_MS (2 * LAZYCTRL_PROBE_MS)

struct conn {
    struct ovs_list node;       /* In 'all_conns'. */
    size_t ends[2];             /* A controller is the second. */
    bool open[2];
    long long int busy_until[2]; /* By sender. */
    struct ovs_list held[2];    /* By receiver. */
    long long int cut_at;
    struct core_session *session;
};

struct event {
    struct heap_node heap_node;
    struct ovs_list list_node;
    uint32_t serial;
    size_t from, to;
    struct conn *conn;          /* Null for a tunnel frame. */
    uint32_t tenant;
    struct ofpbuf data;         /* Empty if 'from' has closed 'conn'. */
};

struct trouble trouble;

static struct conn *conns[N_SWITCHES + 1][N_SWITCHES + 1]; /* The latest. */
static struct ovs_list all_conns;
static struct heap events;
static uint32_t n_events;
static long long int next_mend, next_core_run;
static uint64_t n_groupings[N_SWITCHES];

/* Events. */

static void
schedule(struct event *e, long long int when)
{
    heap_insert(&events, &e->heap_node, ~((uint64_t) when << 32 | e->serial));
}

static struct event *
post(size_t from, size_t to, struct conn *conn)
{
    struct event *e = xzalloc(sizeof *e);
    long long int when = now + random_range(random_range(20) ? 2 : 30);

    if (conn) {
        long long int *busy = &conn->busy_until[conn->ends[1] == from];

        when = *busy = MAX(when, *busy);
    }
    e->serial = n_events++;
    e->from = from;
    e->to = to;
    e->conn = conn;
    ofpbuf_init(&e->data, 0);
    schedule(e, when);
    return e;
}

static long long int
next_event_time(void)
{
    return (heap_is_empty(&events) ? LLONG_MAX
            : (long long int) (~heap_max(&events)->priority >> 32));
}

static struct event *
pop_event(void)
{
    struct heap_node *first = heap_max(&events);

    heap_remove(&events, first);
    return CONTAINER_OF(first, struct event, heap_node);
}

static void
free_event(struct event *e)
{
    ofpbuf_uninit(&e->data);
    free(e);
}

void
net_tunnel(size_t from, size_t to, const struct lazyctrl_frame *frame)
{
    CHECK(to < N_SWITCHES && to != from);
    if (!trouble.blocked[from][to]
        && random_range(100) >= trouble.loss_percent) {
        struct event *e = post(from, to, NULL);

        e->tenant = frame->tenant;
        ofpbuf_put(&e->data, frame->data, frame->len);
    }
}

/* Connections. */

static bool
is_running(size_t end)
{
    return end == CONTROLLER ? core != NULL : nodes[end].state == RUNNING;
}

static bool
is_open(const struct conn *conn, size_t end)
{
    return conn && conn->open[conn->ends[1] == end];
}

static void
transmit(struct conn *conn, size_t from, const struct lazyctrl_msg *msg)
{
    if (is_open(conn, from)) {
        size_t to = conn->ends[conn->ends[0] == from];

        lazyctrl_msg_encode(msg, OFP13_VERSION, &post(from, to, conn)->data);
    }
}

static void
tell_end(struct conn *conn, size_t end, bool up)
{
    size_t other = conn->ends[conn->ends[0] == end];
    struct in6_addr address = address_of(other);

    TRACE("%d has its link to %d %s", (int) end + 1, (int) other + 1,
          up ? "up" : "down");
    if (end != CONTROLLER) {
        nodes[end].next_run = now;
        if (other == CONTROLLER) {
            lazyctrl_switch_set_master(nodes[end].sw, up);
        } else {
            lazyctrl_switch_set_link(nodes[end].sw, &address, up, now);
        }
    } else if (up) {
        conn->session = core_open(conn, "simulated");
        core_receive(core, conn->session,
                     &(struct lazyctrl_msg) { .type = LAZYCTRL_HELLO }, now);
    } else {
        core_close(core, conn->session, now);
        next_core_run = now;
    }
}

static void
close_end(struct conn *conn, size_t end)
{
    if (is_open(conn, end)) {
        conn->open[conn->ends[1] == end] = false;
        post(end, conn->ends[conn->ends[0] == end], conn);
        if (end == CONTROLLER || nodes[end].state != DEAD) {
            tell_end(conn, end, false);
        }
        net_changed();
    }
}

/* A controller may keep its end of an earlier connection for a while. */
static void
connect_ends(size_t a, size_t b)
{
    struct conn *conn = xzalloc(sizeof *conn);

    if (b != CONTROLLER) {
        close_end(conns[a][b], b);
    }
    conn->ends[0] = a;
    conn->ends[1] = b;
    conn->open[0] = conn->open[1] = true;
    ovs_list_init(&conn->held[0]);
    ovs_list_init(&conn->held[1]);
    ovs_list_push_back(&all_conns, &conn->node);
    conns[a][b] = conns[b][a] = conn;
    tell_end(conn, b, true);
    tell_end(conn, a, true);
}

/* Has 'a' drop its connection to 'b'. */
void
net_reset(size_t a, size_t b)
{
    if (is_running(a)) {
        close_end(conns[a][b], a);
    }
}

void
net_close_all(size_t end)
{
    struct conn *conn;

    LIST_FOR_EACH (conn, node, &all_conns) {
        if (conn->ends[0] == end || conn->ends[1] == end) {
            close_end(conn, end);
        }
    }
}

void
net_set_cut(size_t a, size_t b, bool cut)
{
    trouble.cut[a][b] = trouble.cut[b][a] = cut;
    net_changed();
}

/* Call this when a connection may have become possible, or impossible. */
void
net_changed(void)
{
    next_mend = MIN(next_mend, now + MEND_MS);
    next_core_run = now;
}

/* Stores what switch 'a' thinks of 'b', if they are in one group. */
bool
net_find_member(size_t a, size_t b, struct lazyctrl_member_status *member)
{
    struct lazyctrl_switch_status status;

    lazyctrl_switch_get_status(nodes[a].sw, &status);
    for (size_t i = 0; i < status.n_members; i++) {
        lazyctrl_switch_get_member(nodes[a].sw, i, member);
        if (node_at(&member->info.address) == b) {
            return true;
        }
    }
    return false;
}

static bool
can_hear(const struct conn *conn, size_t end)
{
    return (!trouble.cut[conn->ends[0]][conn->ends[1]]
            && (end == CONTROLLER || nodes[end].state != PAUSED));
}

/* Delivers what has been held up, or times out.  Returns true if 'conn' is
 * still held up. */
static bool
mend_conn(struct conn *conn)
{
    bool control = conn->ends[1] == CONTROLLER;
    bool cut = trouble.cut[conn->ends[0]][conn->ends[1]];
    struct event *e;

    conn->cut_at = !cut ? 0 : conn->cut_at ? conn->cut_at : now;
    for (size_t i = 0; i < 2; i++) {
        if (can_hear(conn, conn->ends[i])) {
            LIST_FOR_EACH_POP (e, list_node, &conn->held[i]) {
                schedule(e, 0);
            }
        } else if (cut && is_running(conn->ends[i])
                   && now > conn->cut_at + (control ? CONTROL_TIMEOUT_MS
                                            : LAZYCTRL_UNACKED_MS)) {
            close_end(conn, conn->ends[i]);
        }
    }
    return cut && (conn->open[0] || conn->open[1]);
}

/* Has 'a' dial 'b' if it would.  Returns true if it has yet to get through. */
static bool
dial(size_t a, size_t b)
{
    struct lazyctrl_member_status ab, ba;

    if (!is_running(a) || is_open(conns[a][b], a)
        || (b != CONTROLLER
            && (b >= a || !net_find_member(a, b, &ab) || !ab.wants_link))) {
        return false;
    } else if (!is_running(b) || trouble.cut[a][b]
               || (b != CONTROLLER && !net_find_member(b, a, &ba))) {
        return false;
    } else if (random_range(trouble.dial_odds * (b == CONTROLLER ? 20 : 1))) {
        return true;
    }
    connect_ends(a, b);
    return false;
}

static void
mend(void)
{
    struct conn *conn;
    bool again = false;

    next_mend = LLONG_MAX;
    LIST_FOR_EACH (conn, node, &all_conns) {
        again |= mend_conn(conn);
    }
    for (size_t a = 0; a < N_SWITCHES; a++) {
        for (size_t b = 0; b <= CONTROLLER; b++) {
            again |= dial(a, b);
        }
    }
    if (again) {
        next_mend = now + MEND_MS;
    }
}

/* Drops the links that switch 'a' no longer has a use for. */
static void
follow_group(size_t a)
{
    struct lazyctrl_switch_status status;

    lazyctrl_switch_get_status(nodes[a].sw, &status);
    if (status.master_stale) {
        close_end(conns[a][CONTROLLER], a);
    }
    if (n_groupings[a] != status.n_groupings) {
        n_groupings[a] = status.n_groupings;
        for (size_t b = 0; b < N_SWITCHES; b++) {
            struct lazyctrl_member_status member;

            if (is_open(conns[a][b], a)
                && (!net_find_member(a, b, &member) || !member.linked
                    || (a > b && !member.wants_link))) {
                close_end(conns[a][b], a);
            }
        }
        net_changed();
    }
}

/* Callbacks. */

static void
to_controller(const struct lazyctrl_msg *msg, void *node)
{
    size_t i = (struct node *) node - nodes;

    transmit(conns[i][CONTROLLER], i, msg);
}

static void
to_peer(const struct in6_addr *peer, const struct lazyctrl_msg *msg,
        void *node)
{
    size_t i = (struct node *) node - nodes;

    transmit(conns[i][node_at(peer)], i, msg);
}

static void
to_switch(void *conn, const struct lazyctrl_msg *msg)
{
    transmit(conn, CONTROLLER, msg);
}

/* The core may not be called back, so the close waits its turn. */
static void
hang_up(void *conn, const char *reason OVS_UNUSED)
{
    post(CONTROLLER, CONTROLLER, conn);
}

const struct lazyctrl_switch_ops net_switch_ops = {
    to_controller, to_peer, datapath_queue, restart_store, NULL
};
const struct core_callbacks net_core_callbacks = { to_switch, hang_up, NULL };

/* Time. */

static void
deliver_message(const struct event *e)
{
    struct in6_addr from = address_of(e->from);
    struct lazyctrl_msg msg;

    CHECK(!lazyctrl_msg_decode(e->data.data, &msg));
    if (tracing) {
        struct ds s = DS_EMPTY_INITIALIZER;

        lazyctrl_msg_format(&s, msg.inner ? msg.inner : e->data.data);
        TRACE("%d>%d%s%s", (int) e->from + 1, (int) e->to + 1,
              msg.inner ? " RELAY" : "", ds_cstr(&s));
        ds_destroy(&s);
    }
    CHECK(msg.type != LAZYCTRL_ERROR);
    if (e->to == CONTROLLER) {
        core_receive(core, e->conn->session, &msg, now);
        next_core_run = now;
    } else {
        struct lazyctrl_switch *sw = nodes[e->to].sw;

        CHECK(!(e->from == CONTROLLER
                ? lazyctrl_switch_from_controller(sw, &msg, now)
                : lazyctrl_switch_from_peer(sw, &from, &msg, now)));
        nodes[e->to].next_run = now;
    }
    lazyctrl_msg_destroy(&msg);
}

static void
deliver(struct event *e)
{
    struct conn *conn = e->conn;

    if (!conn) {
        datapath_receive(e->to, &(struct lazyctrl_frame) {
            .tenant = e->tenant, .port = OFPP_NONE,
            .remote = address_of(e->from),
            .data = e->data.data, .len = e->data.size,
        }, false);
    } else if (e->from == e->to) {
        close_end(conn, e->to);
    } else if (is_open(conn, e->to)) {
        struct ovs_list *held = &conn->held[conn->ends[1] == e->to];

        if (!can_hear(conn, e->to) || !ovs_list_is_empty(held)) {
            ovs_list_push_back(held, &e->list_node);
            return;
        } else if (e->data.size) {
            deliver_message(e);
        } else {
            close_end(conn, e->to);
        }
    }
    free_event(e);
}

void
net_run_switch(size_t i)
{
    nodes[i].next_run = lazyctrl_switch_run(nodes[i].sw, now);
    nodes[i].fib.n_changes = 0;
    follow_group(i);
    datapath_run(i);
}

static void
run_core(void)
{
    next_core_run = core_run(core, now);

    struct regroup_job *job = regroup_take_job(core);
    if (job) {
        regroup_job_run(job);
        regroup_finish_job(core, job, now);
        next_core_run = now;
    }
}

void
advance(long long int ms)
{
    for (long long int end = now + ms; now < end;) {
        if (now >= next_mend) {
            mend();
        }
        while (next_event_time() <= now) {
            deliver(pop_event());
        }
        if (core && now >= next_core_run) {
            run_core();
        }

        long long int next = end;
        for (size_t i = 0; i < N_SWITCHES; i++) {
            if (is_running(i)) {
                if (now >= nodes[i].next_run) {
                    net_run_switch(i);
                }
                next = MIN(next, nodes[i].next_run);
            }
        }
        next = MIN(MIN(next, next_event_time()),
                   MIN(next_mend, core ? next_core_run : LLONG_MAX));
        now = MAX(next, now + 1);
    }
}

void
net_init(void)
{
    memset(conns, 0, sizeof conns);
    memset(n_groupings, 0, sizeof n_groupings);
    trouble = (struct trouble) { .dial_odds = 1 };
    ovs_list_init(&all_conns);
    heap_init(&events);
    n_events = 0;
    next_mend = next_core_run = now;
}

void
net_destroy(void)
{
    struct conn *conn;
    struct event *e;

    while (!heap_is_empty(&events)) {
        free_event(pop_event());
    }
    heap_destroy(&events);
    LIST_FOR_EACH_POP (conn, node, &all_conns) {
        for (size_t i = 0; i < 2; i++) {
            LIST_FOR_EACH_POP (e, list_node, &conn->held[i]) {
                free_event(e);
            }
        }
        free(conn);
    }
}
