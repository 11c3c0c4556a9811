/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_SIM_H
#define LAZYCTRL_SIM_H 1

/* A fabric of real switch and controller modules in one process.
 *
 *     lazyctrl-sim.c           What happens to it.
 *     lazyctrl-sim-net.c       Stands in for the underlay and the shells.
 *     lazyctrl-sim-datapath.c  Stands in for translation and the kernel.
 *     lazyctrl-sim-restart.c   Daemons that die and start.
 *     lazyctrl-sim-checks.c    What every table must come to hold. */

#include <stdio.h>

#include "lazyctrl-fib.h"
#include "lazyctrl/core.h"
#include "openvswitch/ofpbuf.h"
#include "random.h"
#include "util.h"
#include "vswitchd/lazyctrl-switch.h"

#define N_SWITCHES 9
#define CONTROLLER N_SWITCHES   /* As the end of a link. */
#define N_TENANTS 3
#define N_HOSTS 24
#define MAX_FRAMES 4096

#define CHECK(CONDITION) ((CONDITION) ? (void) 0 : sim_fail(#CONDITION))
OVS_NO_RETURN void sim_fail(const char *condition);

extern bool tracing;
#define TRACE(FORMAT, ...) \
    (tracing ? (void) printf("%lld " FORMAT "\n", now, __VA_ARGS__) : (void) 0)

enum daemon_state { RUNNING, PAUSED, DEAD };

struct node {
    enum daemon_state state;    /* Unless it runs, only its kernel forwards. */
    struct lazyctrl_fib fib;
    struct lazyctrl_switch *sw;
    struct ofpbuf saved;
    struct ovs_list outputs;    /* Frames that 'sw' has handed back. */
    long long int next_run;
};

/* Host 'i' has port 'i' + 1, on whichever switch it is. */
struct host {
    size_t at;
    unsigned int ports;         /* Bitmap of the switches that have one. */
};

extern uint32_t seed;
extern long long int now;
extern struct core *core;       /* Null while the controller is dead. */
extern struct node nodes[N_SWITCHES];
extern struct host hosts[N_HOSTS];

static inline struct in6_addr
address_of(size_t i)
{
    return in6_addr_mapped_ipv4(htonl(0xc0000201 + i));
}

static inline size_t
node_at(const struct in6_addr *address)
{
    return ntohl(in6_addr_get_mapped_ipv4(address)) - 0xc0000201;
}

static inline struct edge *
edge_of(size_t i)
{
    struct in6_addr address = address_of(i);

    return switches_find(&core->switches, &address);
}

/* Every tenant has the same MAC addresses. */
static inline struct lazyctrl_key
key_of(size_t host)
{
    struct lazyctrl_key key = { .tenant = host % N_TENANTS };

    eth_addr_from_uint64(UINT64_C(2) << 40 | host / N_TENANTS, &key.mac);
    return key;
}

/* lazyctrl-sim-net.c. */

/* What the underlay does to traffic from one end to another. */
extern struct trouble {
    bool cut[N_SWITCHES + 1][N_SWITCHES + 1]; /* Messages, both ways. */
    bool blocked[N_SWITCHES][N_SWITCHES];     /* Tunnel frames. */
    int loss_percent;                         /* Of tunnel frames. */
    int dial_odds;                            /* A dial works 1 time in so. */
} trouble;

extern const struct core_callbacks net_core_callbacks;
extern const struct lazyctrl_switch_ops net_switch_ops;

void net_init(void);
void net_destroy(void);
void net_changed(void);
void net_set_cut(size_t a, size_t b, bool cut);
void net_reset(size_t a, size_t b);
void net_close_all(size_t end);
void net_tunnel(size_t from, size_t to, const struct lazyctrl_frame *);
bool net_find_member(size_t a, size_t b, struct lazyctrl_member_status *);
void net_run_switch(size_t i);
void advance(long long int ms);

/* lazyctrl-sim-datapath.c. */

#define BROADCAST (-1)          /* A RARP, as a destination. */

void datapath_queue(const struct lazyctrl_frame *, void *node);
void datapath_run(size_t i);
void datapath_receive(size_t i, const struct lazyctrl_frame *, bool flooded);
void datapath_announce_tenants(size_t i);
void datapath_forget_frames(void);
void datapath_reboot(size_t i);
size_t send_frame(size_t src, int dst);
size_t send_arp(size_t src, size_t target);
bool reached(size_t frame, size_t host);

/* lazyctrl-sim-restart.c. */
void restart_store(const struct lazyctrl_msg *, ofp_port_t, void *node);
void start_switch(size_t i, bool keep_state);
void kill_switch(size_t i);
void destroy_switch(size_t i);
void store_controller(void);
void start_controller(bool keep_state);
void kill_controller(void);

/* lazyctrl-sim-checks.c. */
const char *find_disorder(void);

#endif /* lazyctrl-sim.h */
