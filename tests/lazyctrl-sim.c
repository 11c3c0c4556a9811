/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Usage: lazyctrl-sim FIRST-SEED N-SEEDS [--trace]
 *
 * For a while, hosts talk and move, switches are regrouped, the underlay loses
 * frames and falls apart, and daemons pause and die.  All along, no frame may
 * reach another tenant, reach one port twice, or loop.  Once the faults stop,
 * every table must come to equal what follows from the L-FIBs, and every host
 * must be reachable.  Then one part fails by itself and must be worked around
 * in time, and regrouping must lose no frame. */

#include <config.h>

#include "flow.h"
#include "lazyctrl-sim.h"

/* Longer than any damping. */
#define SETTLE_MS (3 * LAZYCTRL_HOLD_MAX_MS)

bool tracing;
uint32_t seed;
long long int now;
struct core *core;
struct node nodes[N_SWITCHES];
struct host hosts[N_HOSTS];

void
sim_fail(const char *condition)
{
    ovs_fatal(0, "seed %"PRIu32", at %lld ms: %s does not hold; \"%s %"PRIu32
              " 1 --trace\" shows how", seed, now, condition, program_name,
              seed);
}

static size_t
random_partner(size_t host)
{
    return (host + N_TENANTS * random_range(N_HOSTS)) % N_HOSTS;
}

/* Trouble. */

static void
move_host(size_t host, size_t to)
{
    size_t from = hosts[host].at;

    if (nodes[to].state != RUNNING) {
        return;
    }

    /* The old port often outlasts a migration. */
    if (random_range(2) && nodes[from].state != PAUSED) {
        hosts[host].ports &= ~(1u << from);
        if (nodes[from].state == RUNNING) {
            lazyctrl_switch_flush_port(nodes[from].sw, u16_to_ofp(host + 1));
            datapath_announce_tenants(from);
        }
    }
    hosts[host].at = to;
    hosts[host].ports |= 1u << to;
    datapath_announce_tenants(to);
    send_frame(host, BROADCAST);
}

static void
regroup(void)
{
    struct edge *edge = edge_of(random_range(N_SWITCHES));

    if (!random_range(4)) {
        free(groups_set_max_size(core, 2 + random_range(4)));
        regroup_request(core, PLACEMENT_AFRESH);
    } else if (edge) {
        free(groups_pin(core, edge, random_range(4)));
        regroup_request(core, PLACEMENT_REPAIR);
    }
    net_changed();
}

static void
sever(size_t a, size_t b)
{
    net_set_cut(a, b, true);
    if (a != CONTROLLER && b != CONTROLLER) {
        trouble.blocked[a][b] = trouble.blocked[b][a] = true;
    }
}

/* Cuts the ends in bitmap 'side' off from the others. */
static void
partition(unsigned int side)
{
    for (size_t a = 0; a <= CONTROLLER; a++) {
        for (size_t b = 0; b < a; b++) {
            if ((side >> a ^ side >> b) & 1) {
                sever(a, b);
            }
        }
    }
}

static void
heal_underlay(void)
{
    memset(trouble.cut, 0, sizeof trouble.cut);
    memset(trouble.blocked, 0, sizeof trouble.blocked);
    net_changed();
}

static void
revive(size_t i)
{
    if (nodes[i].state == DEAD) {
        start_switch(i, random_range(3));
    }
    nodes[i].state = RUNNING;
    net_changed();
}

static void
trouble_underlay(size_t a, size_t b)
{
    switch (random_range(10)) {
    case 0:
        partition(random_range(2) ? 1u << a : random_uint32());
        break;
    case 1:
        net_set_cut(a, CONTROLLER, true);
        break;
    case 2:
        net_set_cut(a, b, true);
        break;
    case 3:
        trouble.blocked[a][b] = true;
        break;
    case 4:
        heal_underlay();
        break;
    case 5:
        net_reset(a, CONTROLLER);
        break;
    default:
        net_reset(a, b);
    }
}

static void
trouble_daemons(size_t a)
{
    int dice = random_range(16);

    if (dice < 1) {
        kill_controller();
    } else if (dice < 3) {
        kill_switch(a);
    } else if (dice < 4 && nodes[a].state == RUNNING) {
        nodes[a].state = PAUSED;
    } else if (dice < 5 && core && edge_of(a) && !edge_of(a)->session) {
        switches_remove(core, edge_of(a), "simulated");
        net_changed();
    } else if (dice < 8 && core) {
        store_controller();
    } else if (dice < 8) {
        start_controller(random_range(4));
    } else {
        revive(a);
        revive((a + 1) % N_SWITCHES);
    }
}

static void
make_trouble(void)
{
    size_t a = random_range(N_SWITCHES);
    size_t b = (a + 1 + random_range(N_SWITCHES - 1)) % N_SWITCHES;
    size_t src = random_range(N_HOSTS), dst = random_partner(src);
    int dice = random_range(100);

    if (dice < 12) {
        trouble_daemons(a);
    } else if (dice < 24) {
        trouble_underlay(a, b);
    } else if (dice < 31) {
        move_host(src, a);
    } else if (dice < 38) {
        send_frame(src, BROADCAST);
    } else if (dice < 45 && src != dst) {
        send_arp(src, dst);
    } else if (dice < 47 && core) {
        regroup();
    } else {
        send_frame(src, dst);
    }
}

/* Calm. */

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

/* Ends every fault, and waits for the tables to be right and to stay so. */
static void
settle(void)
{
    long long int deadline = now + SETTLE_MS;

    heal_underlay();
    trouble.loss_percent = 0;
    trouble.dial_odds = 1;
    for (size_t i = 0; i < N_SWITCHES; i++) {
        revive(i);
    }
    if (!core) {
        start_controller(true);
    }

    for (int n_good = 0; n_good < 2;) {
        wake_lost_hosts();
        advance(LAZYCTRL_UNKNOWN_FIRST_MS);

        const char *disorder = find_disorder();
        if (disorder && now > deadline) {
            sim_fail(disorder);
        }
        n_good = disorder ? 0 : n_good + 1;
    }
}

static bool
gets_through(size_t src, size_t dst, int ms)
{
    size_t frame = send_frame(src, dst);

    for (; ms > 0 && !reached(frame, dst); ms -= 5) {
        advance(5);
    }
    return reached(frame, dst);
}

/* Only a false positive may cost a frame. */
static void
check_reachability(void)
{
    size_t frames[N_HOSTS];

    for (size_t src = 0; src < N_HOSTS; src++) {
        frames[src] = send_frame(src, BROADCAST);
    }
    advance(300);
    for (size_t src = 0; src < N_HOSTS; src++) {
        for (size_t dst = src % N_TENANTS; dst < N_HOSTS; dst += N_TENANTS) {
            CHECK(reached(frames[src], dst) == (dst != src));
            for (int n = 0; dst != src && !gets_through(src, dst, 250); n++) {
                CHECK(seed % 2 && n < 2);
            }
        }
    }
}

/* Single failures. */

static size_t
designated_of(size_t i)
{
    struct lazyctrl_member_status member;

    for (size_t other = 0; other < N_SWITCHES; other++) {
        if (net_find_member(i, other, &member)
            && member.info.role == LAZYCTRL_ROLE_DESIGNATED) {
            return other;
        }
    }
    sim_fail("every group has a designated switch");
}

/* Checks that the members of 'a''s group, but for 'old' if it is dead, follow
 * one switch, which is not 'old'. */
static void
check_succession(size_t a, size_t old)
{
    struct lazyctrl_member_status member;

    CHECK(designated_of(a) != old);
    for (size_t b = 0; b < N_SWITCHES; b++) {
        CHECK(!net_find_member(a, b, &member) || nodes[b].state != RUNNING
              || designated_of(b) == designated_of(a));
    }
}

static void
fail_designated(size_t a)
{
    size_t old = designated_of(a);

    if (random_range(2)) {
        store_controller();
        kill_controller();
    }
    nodes[old].state = PAUSED;
    advance(1000);
    check_succession(a, old);
    if (core) {
        advance(LAZYCTRL_VERDICT_MS + 1000);
        CHECK(wheel_diagnose(core, edge_of(old)) == WHEEL_SWITCH);
    }
}

static void
fail_peer_link(size_t a)
{
    size_t old = designated_of(a);

    net_set_cut(a, old, true);
    advance(LAZYCTRL_COMPLAINT_MS);
    CHECK(wheel_name_link(edge_of(old), edge_of(a)));
    for (int i = 0; i < 45 && designated_of(a) == old; i++) {
        advance(1000);
    }
    advance(200);
    check_succession(a, old);
}

/* A host that arrives on a switch with no control link is found by all. */
static void
fail_control_link(size_t a, size_t host)
{
    net_set_cut(a, CONTROLLER, true);
    advance(8000);
    CHECK(wheel_diagnose(core, edge_of(a)) == WHEEL_CONTROL_LINK);
    CHECK(edge_of(a)->session && edge_of(a)->session->relay);
    move_host(host, a);
    advance(300);
    check_reachability();
}

static void
fail_data_path(size_t src, size_t dst)
{
    trouble.blocked[hosts[src].at][hosts[dst].at] = true;
    for (int n = 0; !gets_through(src, dst, 100); n++) {
        CHECK(n < 80);
    }
}

static void
check_single_failure(void)
{
    size_t host = random_range(N_HOSTS), a = hosts[host].at;
    size_t size = edge_of(a)->group->n_members;
    bool member = designated_of(a) != a;

    if (seed % 7 < 2 && member) {
        fail_designated(a);
    } else if (seed % 7 == 2 && member && size > 2) {
        fail_peer_link(a);
    } else if (seed % 7 < 5 && size > 1) {
        fail_control_link(a, random_range(N_HOSTS));
    } else {
        fail_data_path(host, (host + N_TENANTS) % N_HOSTS);
    }
}

/* Unless the filters are too small to tell anything, every frame arrives. */
static void
check_regrouping(void)
{
    struct { size_t src, id; int dst; } sent[500];

    for (size_t i = 0; i < ARRAY_SIZE(sent); i++) {
        if (!(i % 100)) {
            regroup();
        }
        sent[i].src = random_range(N_HOSTS);
        sent[i].dst = (random_range(4) ? random_partner(sent[i].src)
                       : BROADCAST);
        sent[i].id = send_frame(sent[i].src, sent[i].dst);
        advance(random_range(4));
    }
    settle();

    for (size_t i = 0; i < ARRAY_SIZE(sent) && !(seed % 2); i++) {
        size_t src = sent[i].src;

        for (int dst = src % N_TENANTS; dst < N_HOSTS; dst += N_TENANTS) {
            CHECK(dst == src || reached(sent[i].id, dst)
                  || (sent[i].dst != dst && sent[i].dst != BROADCAST));
        }
    }
}

static void
simulate(void)
{
    random_set_seed(hash_int(seed, 0) | 1);
    now = 1000;
    net_init();
    datapath_forget_frames();
    for (size_t host = 0; host < N_HOSTS; host++) {
        hosts[host].at = random_range(N_SWITCHES);
        hosts[host].ports = 1u << hosts[host].at;
    }
    for (size_t i = 0; i < N_SWITCHES; i++) {
        ofpbuf_init(&nodes[i].saved, 0);
        start_switch(i, false);
    }
    start_controller(false);

    /* Some runs are all races, and in others timers get to fire. */
    int pace = 20 << random_range(4);
    trouble.loss_percent = random_range(2) * random_range(20);
    trouble.dial_odds = 1 + random_range(5);
    for (int i = 0; i < 400; i++) {
        advance(random_range(pace));
        make_trouble();
    }

    settle();
    check_reachability();
    check_single_failure();
    settle();
    check_regrouping();

    kill_controller();
    for (size_t i = 0; i < N_SWITCHES; i++) {
        nodes[i].state = DEAD;
        net_close_all(i);
        destroy_switch(i);
        ofpbuf_uninit(&nodes[i].saved);
    }
    net_destroy();
}

int
main(int argc, char *argv[])
{
    unsigned int first, n;

    set_program_name(argv[0]);
    tracing = argc == 4 && !strcmp(argv[3], "--trace");
    if (argc != 3 + tracing || !str_to_uint(argv[1], 10, &first)
        || !str_to_uint(argv[2], 10, &n)) {
        ovs_fatal(0, "usage: %s FIRST-SEED N-SEEDS [--trace]", program_name);
    }
    for (seed = first; seed - first < n; seed++) {
        simulate();
    }
    printf("%u seeds passed\n", n);
    return 0;
}
