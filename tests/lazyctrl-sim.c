/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Runs a fabric of real switch and controller modules in one process.
 *
 * Usage: lazyctrl-sim FIRST-SEED N-SEEDS
 *
 * For a while, hosts talk and move, switches are regrouped, links are delayed
 * and reset, and switches and the controller lose their state.  All along, no
 * frame may reach another tenant, or one port twice.  Once the faults stop,
 * the tables must agree, every host must be reachable, and regrouping must
 * lose no frame.
 *
 * Only the links and the datapath are stand-ins. */

#include <config.h>

#include <stdio.h>

#include "flow.h"
#include "heap.h"
#include "lazyctrl-fib.h"
#include "lazyctrl-tenants.h"
#include "lazyctrl/core.h"
#include "openvswitch/ofpbuf.h"
#include "random.h"
#include "util.h"
#include "vswitchd/lazyctrl-directory.h"
#include "vswitchd/lazyctrl-switch.h"

#define N_SWITCHES 9
#define CONTROLLER N_SWITCHES   /* As the end of a link. */
#define GROUP_SIZE 4
#define N_TENANTS 3
#define N_HOSTS 24
#define MAX_FRAMES 4096
#define BROADCAST (-1)

#define CHECK(CONDITION)                                                \
    do {                                                                \
        if (!(CONDITION)) {                                             \
            ovs_fatal(0, "seed %"PRIu32", at %lld ms: %s does not hold", \
                      seed, now, #CONDITION);                           \
        }                                                               \
    } while (0)

struct node {
    struct lazyctrl_fib fib;
    struct lazyctrl_switch *sw;
    struct core_session *session;
    struct ovs_list outputs;    /* Frames that 'sw' has handed back. */
    long long int next_run;
};

/* Host 'i' has port 'i' + 1, on whichever switch it is. */
struct host {
    size_t at;
    unsigned int ports;         /* Bitmap of the switches that have one. */
};

/* One direction.  It delays at random, but keeps order. */
struct link {
    bool up;
    uint64_t generation;
    long long int busy_until;
};

struct event {
    struct heap_node heap_node;
    size_t from, to;
    bool tunneled;              /* A frame, as opposed to a message. */
    uint32_t tenant;
    uint64_t generation;
    struct ofpbuf data;
};

struct output {
    struct ovs_list list_node;
    struct lazyctrl_frame frame;
};

struct test_frame {
    struct eth_header eth;
    uint16_t id;
};

static uint32_t seed;
static long long int now;
static struct core *core;
static struct node nodes[N_SWITCHES];
static struct host hosts[N_HOSTS];
static struct link links[N_SWITCHES + 1][N_SWITCHES + 1];
static struct heap events;
static uint64_t n_events;

static size_t n_frames;
static struct {
    size_t sender;
    unsigned int seen[N_HOSTS]; /* Bitmap of the switches that output it. */
} frames[MAX_FRAMES];

/* Names. */

static struct in6_addr
address_of(size_t i)
{
    return in6_addr_mapped_ipv4(htonl(0xc0000201 + i));
}

static size_t
node_at(const struct in6_addr *address)
{
    return ntohl(in6_addr_get_mapped_ipv4(address)) - 0xc0000201;
}

/* Every tenant has the same MAC addresses. */
static struct lazyctrl_key
key_of(size_t host)
{
    struct lazyctrl_key key = { .tenant = host % N_TENANTS };

    eth_addr_from_uint64(UINT64_C(2) << 40 | host / N_TENANTS, &key.mac);
    return key;
}

/* Links. */

static struct event *
schedule(size_t from, size_t to, bool tunneled)
{
    struct link *link = &links[from][to];
    struct event *e = xzalloc(sizeof *e);
    long long int when = now + random_range(random_range(20) ? 2 : 30);

    if (!tunneled) {
        when = link->busy_until = MAX(when, link->busy_until);
    }
    e->from = from;
    e->to = to;
    e->tunneled = tunneled;
    e->generation = link->generation;
    ofpbuf_init(&e->data, 0);
    heap_insert(&events, &e->heap_node, ~((uint64_t) when << 32 | n_events++));
    return e;
}

static void
transmit(size_t from, size_t to, const struct lazyctrl_msg *msg)
{
    if (links[from][to].up) {
        lazyctrl_msg_encode(msg, OFP13_VERSION,
                            &schedule(from, to, false)->data);
    }
}

static void
set_link(size_t a, size_t b, bool up)
{
    static const struct lazyctrl_msg hello = { .type = LAZYCTRL_HELLO };

    if (links[a][b].up == up) {
        return;
    }
    links[a][b].up = links[b][a].up = up;
    links[a][b].generation++;
    links[b][a].generation++;
    nodes[a].next_run = now;

    if (b != CONTROLLER) {
        struct in6_addr addresses[2] = { address_of(a), address_of(b) };

        nodes[b].next_run = now;
        lazyctrl_switch_set_link(nodes[a].sw, &addresses[1], up, now);
        lazyctrl_switch_set_link(nodes[b].sw, &addresses[0], up, now);
        return;
    } else if (up) {
        nodes[a].session = core_open(&nodes[a], "simulated");
        core_receive(core, nodes[a].session, &hello, now);
    } else {
        core_close(core, nodes[a].session, now);
    }
    lazyctrl_switch_set_master(nodes[a].sw, up);
}

/* Stores what switch 'a' thinks of 'b', if they are in one group. */
static bool
find_member(size_t a, size_t b, struct lazyctrl_member_status *member)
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

/* Does what the shells do, to the extent of 1 in 'odds' tries. */
static void
mend_links(int odds)
{
    for (size_t a = 0; a < N_SWITCHES; a++) {
        for (size_t b = 0; b < a; b++) {
            struct lazyctrl_member_status ab, ba;

            if (!find_member(a, b, &ab) || !find_member(b, a, &ba)
                || !ab.wants_link || ab.linked != ba.linked) {
                set_link(a, b, false);
            } else if (!random_range(odds)) {
                set_link(a, b, true);
            }
        }
        if (!random_range(20 * odds)) {
            set_link(a, CONTROLLER, true);
        }
    }
}

/* The datapath, as in ofproto/lazyctrl-xlate.h. */

static void
output(size_t i, const struct lazyctrl_frame *frame, ofp_port_t port)
{
    for (size_t host = 0; host < N_HOSTS; host++) {
        ofp_port_t own = u16_to_ofp(host + 1);
        const struct test_frame *data = frame->data;

        if (hosts[host].ports & 1u << i && own != frame->port
            && (port == OFPP_NONE ? key_of(host).tenant == frame->tenant
                : port == own)) {
            CHECK(key_of(host).tenant
                  == key_of(frames[data->id].sender).tenant);
            CHECK(!(frames[data->id].seen[host] & 1u << i));
            frames[data->id].seen[host] |= 1u << i;
        }
    }
}

static void
punt(size_t i, struct lazyctrl_frame frame, enum lazyctrl_frame_kind kind)
{
    frame.kind = kind;
    lazyctrl_switch_from_datapath(nodes[i].sw, &frame, now);
    nodes[i].next_run = now;
}

static void
tunnel(size_t i, const struct lazyctrl_frame *frame,
       const struct in6_addr *remote)
{
    struct lazyctrl_peer *peer = lazyctrl_fib_find_peer(&nodes[i].fib, remote);
    struct event *e = schedule(i, node_at(remote), true);

    if (peer) {
        lazyctrl_fib_count_sent(&nodes[i].fib, peer, 1, frame->len, 1);
    }
    e->tenant = frame->tenant;
    ofpbuf_put(&e->data, frame->data, frame->len);
}

static void
from_tunnel(size_t i, const struct lazyctrl_frame *frame, bool flooded)
{
    struct lazyctrl_key dst = lazyctrl_frame_dst(frame);
    const struct lazyctrl_host *host = lazyctrl_fib_find_host(&nodes[i].fib,
                                                              &dst);

    if (!flooded && !lazyctrl_fib_find_peer(&nodes[i].fib, &frame->remote)) {
        punt(i, *frame, LAZYCTRL_FRAME_STRANGER);
    } else if (host || flooded) {
        output(i, frame, host ? host->port : OFPP_NONE);
    } else {
        punt(i, *frame, LAZYCTRL_FRAME_MISS);
    }
}

/* Sends a frame from host 'src' to host 'dst', and returns its number. */
static size_t
send_frame(size_t src, int dst)
{
    size_t i = hosts[src].at;
    struct test_frame data = {
        .eth.eth_dst = dst == BROADCAST ? eth_addr_broadcast : key_of(dst).mac,
        .eth.eth_src = key_of(src).mac,
        .eth.eth_type = htons(dst == BROADCAST ? ETH_TYPE_RARP : 0x88b5),
        .id = n_frames++,
    };
    struct lazyctrl_frame frame = {
        .tenant = key_of(src).tenant,
        .port = u16_to_ofp(src + 1),
        .data = &data,
        .len = sizeof data,
    };
    struct lazyctrl_key key = lazyctrl_frame_dst(&frame);
    struct lazyctrl_route_decision decision;

    CHECK(data.id < MAX_FRAMES);
    memset(&frames[data.id], 0, sizeof frames[data.id]);
    frames[data.id].sender = src;

    if (dst == BROADCAST) {
        output(i, &frame, OFPP_NONE);
        punt(i, frame, LAZYCTRL_FRAME_FLOOD);
        return data.id;
    }

    lazyctrl_fib_route(&nodes[i].fib, &key, &decision);
    if (decision.via == LAZYCTRL_VIA_LFIB) {
        output(i, &frame, decision.port);
    } else if (decision.via == LAZYCTRL_VIA_RULE) {
        lazyctrl_touch(&lazyctrl_fib_find_rule(&nodes[i].fib, &key)->used,
                       now);
    }
    for (size_t j = 0; j < decision.remotes.n; j++) {
        tunnel(i, &frame, &decision.remotes.members[j]);
    }
    punt(i, frame, (decision.via == LAZYCTRL_VIA_NOTHING
                    ? LAZYCTRL_FRAME_UNKNOWN : LAZYCTRL_FRAME_LEARN));
    return data.id;
}

static void
execute_outputs(size_t i)
{
    struct output *o;

    LIST_FOR_EACH_POP (o, list_node, &nodes[i].outputs) {
        if (o->frame.kind == LAZYCTRL_FRAME_ENCAP) {
            tunnel(i, &o->frame, &o->frame.remote);
        } else if (o->frame.kind == LAZYCTRL_FRAME_DELIVER) {
            output(i, &o->frame, o->frame.out_port);
        } else {
            from_tunnel(i, &o->frame,
                        o->frame.kind == LAZYCTRL_FRAME_RECEIVE_FLOOD);
        }
        free(CONST_CAST(void *, o->frame.data));
        free(o);
    }
}

/* Switches and the controller. */

static void
to_controller(const struct lazyctrl_msg *msg, void *node)
{
    transmit((struct node *) node - nodes, CONTROLLER, msg);
}

static void
to_peer(const struct in6_addr *peer, const struct lazyctrl_msg *msg,
        void *node)
{
    transmit((struct node *) node - nodes, node_at(peer), msg);
}

static void
to_datapath(const struct lazyctrl_frame *frame, void *node_)
{
    struct output *o = xmalloc(sizeof *o);
    struct node *node = node_;

    o->frame = *frame;
    o->frame.data = xmemdup(frame->data, frame->len);
    ovs_list_push_back(&node->outputs, &o->list_node);
}

static void
to_switch(void *node, const struct lazyctrl_msg *msg)
{
    transmit(CONTROLLER, (struct node *) node - nodes, msg);
}

static void
hang_up(void *node OVS_UNUSED, const char *reason)
{
    ovs_fatal(0, "seed %"PRIu32": controller hung up: %s", seed, reason);
}

static void
announce_tenants(size_t i)
{
    struct lazyctrl_tenants tenants = LAZYCTRL_TENANTS_INITIALIZER;

    for (size_t host = 0; host < N_HOSTS; host++) {
        if (hosts[host].ports & 1u << i) {
            lazyctrl_tenants_add(&tenants, key_of(host).tenant);
        }
    }
    lazyctrl_switch_set_tenants(nodes[i].sw, &tenants);
    lazyctrl_tenants_destroy(&tenants);
    nodes[i].next_run = now;
}

static void
start_switch(size_t i)
{
    static const struct lazyctrl_switch_ops ops = {
        to_controller, to_peer, to_datapath
    };
    struct lazyctrl_switch_settings settings = {
        .identity = { address_of(i), { { i + 1 } }, .peer_port = 1 },
        .host_idle_ms = 300000,
        .rule_idle_ms = 300000,
        .directory_limit = seed % 3 ? 4096 : 16,
        .gfib_limit = seed % 2 ? 128 : SIZE_MAX,
    };

    lazyctrl_fib_init(&nodes[i].fib);
    ovs_list_init(&nodes[i].outputs);
    nodes[i].sw = lazyctrl_switch_create(&nodes[i].fib, &settings, &ops,
                                         &nodes[i]);
    announce_tenants(i);
}

static void
stop_switch(size_t i, bool leave)
{
    if (leave && links[i][CONTROLLER].up && nodes[i].session->edge) {
        struct lazyctrl_msg msg = { .type = LAZYCTRL_LEAVE };

        core_receive(core, nodes[i].session, &msg, now);
    }
    execute_outputs(i);
    for (size_t other = 0; other <= CONTROLLER; other++) {
        set_link(i, other, false);
    }
    lazyctrl_switch_destroy(nodes[i].sw, false);
    lazyctrl_fib_destroy(&nodes[i].fib);
}

static void
restart_controller(void)
{
    static const struct core_callbacks callbacks = {
        to_switch, hang_up, NULL
    };

    for (size_t i = 0; i < N_SWITCHES; i++) {
        set_link(i, CONTROLLER, false);
    }
    core_destroy(core);
    core = core_create(&callbacks, GROUP_SIZE);
    core->settings.directory = seed % 5;
    core->settings.quick = true;
}

static void
deliver(const struct event *e)
{
    struct in6_addr from = address_of(e->from);
    struct lazyctrl_msg msg;

    if (e->tunneled) {
        struct lazyctrl_frame frame = {
            .tenant = e->tenant, .port = OFPP_NONE, .remote = from,
            .data = e->data.data, .len = e->data.size,
        };

        from_tunnel(e->to, &frame, false);
    } else if (e->generation == links[e->from][e->to].generation) {
        CHECK(!lazyctrl_msg_decode(e->data.data, &msg));
        CHECK(msg.type != LAZYCTRL_ERROR);
        if (e->to == CONTROLLER) {
            core_receive(core, nodes[e->from].session, &msg, now);
        } else {
            struct lazyctrl_switch *sw = nodes[e->to].sw;

            CHECK(!(e->from == CONTROLLER
                    ? lazyctrl_switch_from_controller(sw, &msg, now)
                    : lazyctrl_switch_from_peer(sw, &from, &msg, now)));
            nodes[e->to].next_run = now;
        }
        lazyctrl_msg_destroy(&msg);
    }
}

static struct event *
pop_event(long long int until)
{
    struct heap_node *node = (heap_is_empty(&events) ? NULL
                              : heap_max(&events));

    if (!node || (long long int) (~node->priority >> 32) > until) {
        return NULL;
    }
    heap_remove(&events, node);
    return CONTAINER_OF(node, struct event, heap_node);
}

static void
free_event(struct event *e)
{
    ofpbuf_uninit(&e->data);
    free(e);
}

static void
advance(long long int ms, int odds)
{
    for (long long int end = now + ms; now < end; now++) {
        struct event *e;

        while ((e = pop_event(now))) {
            deliver(e);
            free_event(e);
        }
        core_run(core, now);

        struct regroup_job *job = regroup_take_job(core);
        if (job) {
            regroup_job_run(job);
            regroup_finish_job(core, job, now);
        }
        if (!(now % 10)) {
            mend_links(odds);
        }
        for (size_t i = 0; i < N_SWITCHES; i++) {
            if (now >= nodes[i].next_run) {
                nodes[i].next_run = lazyctrl_switch_run(nodes[i].sw, now);
                nodes[i].fib.n_changes = 0;
                execute_outputs(i);
            }
        }
    }
}

/* The scenario. */

static void
move_host(size_t host)
{
    size_t from = hosts[host].at, to = random_range(N_SWITCHES);

    /* The old port often outlasts a migration. */
    if (random_range(2)) {
        hosts[host].ports &= ~(1u << from);
        lazyctrl_switch_flush_port(nodes[from].sw, u16_to_ofp(host + 1));
        announce_tenants(from);
    }
    hosts[host].at = to;
    hosts[host].ports |= 1u << to;
    announce_tenants(to);
    send_frame(host, BROADCAST);
}

static void
regroup(void)
{
    struct in6_addr address = address_of(random_range(N_SWITCHES));
    struct edge *edge = switches_find(&core->switches, &address);

    if (!random_range(4)) {
        free(groups_set_max_size(core, 2 + random_range(4)));
        regroup_request(core, PLACEMENT_AFRESH);
    } else if (edge) {
        free(groups_pin(core, edge, random_range(4)));
        regroup_request(core, PLACEMENT_REPAIR);
    }
}

static size_t
random_partner(size_t host)
{
    return (host + N_TENANTS * random_range(N_HOSTS)) % N_HOSTS;
}

static void
make_trouble(void)
{
    size_t a = random_range(N_SWITCHES), b = random_range(N_SWITCHES);
    size_t src = random_range(N_HOSTS);
    int dice = random_range(200);

    if (dice < 1) {
        restart_controller();
    } else if (dice < 4) {
        stop_switch(a, random_range(2));
        start_switch(a);
    } else if (dice < 10) {
        set_link(a, CONTROLLER, false);
    } else if (dice < 30) {
        set_link(a, b, false);
    } else if (dice < 45) {
        move_host(src);
    } else if (dice < 60) {
        send_frame(src, BROADCAST);
    } else if (dice < 64) {
        regroup();
    } else {
        send_frame(src, random_partner(src));
    }
}

/* If a host's switch lost it before anyone heard of its last move, nothing but
 * the host itself can say that its old port is the wrong one. */
static void
wake_lost_hosts(void)
{
    for (size_t host = 0; host < N_HOSTS; host++) {
        struct lazyctrl_key key = key_of(host);

        if (!IS_POW2(hosts[host].ports)
            && !lazyctrl_fib_find_host(&nodes[hosts[host].at].fib, &key)) {
            send_frame(host, (host + N_TENANTS) % N_HOSTS);
        }
    }
}

static bool
reached(size_t frame, size_t host)
{
    return frames[frame].seen[host] & 1u << hosts[host].at;
}

/* Every answer that switch 'i' keeps for its group is the C-LIB's. */
static void
check_directory(size_t i)
{
    struct lazyctrl_switch_status status;
    const struct lazyctrl_entry *entry;

    lazyctrl_switch_get_status(nodes[i].sw, &status);
    CHECK(hmap_count(&status.directory->entries) <= status.directory->limit);
    LIST_FOR_EACH (entry, lru_node, &status.directory->known) {
        if (entry->subject.about == LAZYCTRL_ABOUT_HOST) {
            const struct clib_host *host = clib_find(&core->clib,
                                                     &entry->subject.key);

            CHECK(host && ipv6_addr_equals(&host->edge->identity.address,
                                           &entry->remote));
        }
    }
}

static void
check_tables(void)
{
    size_t n_hosts = 0;

    for (size_t a = 0; a < N_SWITCHES; a++) {
        struct in6_addr address = address_of(a);
        const struct edge *edge = switches_find(&core->switches, &address);

        CHECK(edge && edge->n_hosts == hmap_count(&nodes[a].fib.hosts));
        CHECK(edge->group->n_members <= core->groups.max_size);
        CHECK(!edge->pin || edge->pin == edge->group->number);
        if (edge == edge->group->designated) {
            check_directory(a);
        }
        n_hosts += edge->n_hosts;
        for (size_t b = 0; b < N_SWITCHES; b++) {
            struct lazyctrl_member_status member;

            if (find_member(a, b, &member)) {
                CHECK(member.synced && !member.lost);
                CHECK(member.n_hosts == hmap_count(&nodes[b].fib.hosts));
            }
        }
    }
    CHECK(n_hosts <= N_HOSTS && n_hosts == hmap_count(&core->clib.hosts));
}

/* A false positive or a stale rule may cost a frame each. */
static void
check_reachability(void)
{
    for (size_t src = 0; src < N_HOSTS; src++) {
        for (size_t dst = src % N_TENANTS; dst < N_HOSTS; dst += N_TENANTS) {
            for (int tries = 0; dst != src; tries++) {
                size_t frame = send_frame(src, dst);

                for (int ms = 0; ms < 250 && !reached(frame, dst); ms++) {
                    advance(1, 1);
                }
                if (reached(frame, dst)) {
                    break;
                }
                CHECK(tries < 2);
            }
        }
    }

    size_t first = n_frames;
    for (size_t src = 0; src < N_HOSTS; src++) {
        send_frame(src, BROADCAST);
    }
    advance(300, 1);
    for (size_t src = 0; src < N_HOSTS; src++) {
        for (size_t dst = src % N_TENANTS; dst < N_HOSTS; dst += N_TENANTS) {
            CHECK(reached(first + src, dst) == (dst != src));
        }
    }
}

static void
finish_regrouping(void)
{
    for (int ms = 0; (core->regroup.requested
                      || core->regroup.state != REGROUP_IDLE); ms++) {
        CHECK(ms < 20000);
        advance(1, 1);
    }

    /* A question that a full directory has dropped is asked again. */
    advance(2 * LAZYCTRL_ASK_FIRST_MS, 1);
}

/* Unless the filters are too small to tell anything, every frame arrives. */
static void
check_regrouping(void)
{
    int targets[MAX_FRAMES];

    n_frames = 0;
    for (int i = 0; i < 1000; i++) {
        size_t src = random_range(N_HOSTS);
        int dst = random_range(4) ? random_partner(src) : BROADCAST;

        if (!(i % 100)) {
            regroup();
        }
        targets[send_frame(src, dst)] = dst;
        advance(random_range(4), 1);
    }
    finish_regrouping();

    for (size_t i = 0; i < n_frames && !(seed % 2); i++) {
        size_t src = frames[i].sender;

        for (int dst = src % N_TENANTS; dst < N_HOSTS; dst += N_TENANTS) {
            if (dst != src && (targets[i] == dst || targets[i] == BROADCAST)) {
                CHECK(reached(i, dst));
            }
        }
    }
}

static void
simulate(void)
{
    struct event *e;

    random_set_seed(hash_int(seed, 0) | 1);
    memset(links, 0, sizeof links);
    heap_init(&events);
    now = 1000;
    n_frames = n_events = 0;

    for (size_t host = 0; host < N_HOSTS; host++) {
        hosts[host].at = random_range(N_SWITCHES);
        hosts[host].ports = 1u << hosts[host].at;
    }
    for (size_t i = 0; i < N_SWITCHES; i++) {
        start_switch(i);
    }
    restart_controller();

    for (int i = 0; i < 400; i++) {
        advance(random_range(40), 5);
        make_trouble();
    }
    advance(4000, 1);
    finish_regrouping();
    wake_lost_hosts();
    advance(300, 1);
    check_tables();
    check_reachability();
    check_regrouping();
    check_tables();

    for (size_t i = 0; i < N_SWITCHES; i++) {
        set_link(i, CONTROLLER, false);
        for (size_t j = 0; j < i; j++) {
            set_link(i, j, false);
        }
    }
    for (size_t i = 0; i < N_SWITCHES; i++) {
        stop_switch(i, false);
    }
    while ((e = pop_event(LLONG_MAX))) {
        free_event(e);
    }
    heap_destroy(&events);
}

int
main(int argc, char *argv[])
{
    unsigned int first, n;

    set_program_name(argv[0]);
    if (argc != 3 || !str_to_uint(argv[1], 10, &first)
        || !str_to_uint(argv[2], 10, &n)) {
        ovs_fatal(0, "usage: %s FIRST-SEED N-SEEDS", program_name);
    }
    for (seed = first; seed - first < n; seed++) {
        simulate();
    }
    core_destroy(core);
    printf("%u seeds passed\n", n);
    return 0;
}
