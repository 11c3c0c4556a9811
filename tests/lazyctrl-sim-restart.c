/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* A switch that starts again has its saved state, unless it has rebooted.  A
 * controller has what it last stored, which may be old, or nothing. */

#include <config.h>

#include "flow.h"
#include "lazyctrl-sim.h"

#define GROUP_SIZE 4

/* Switches. */

/* The port travels in the header's transaction ID. */
void
restart_store(const struct lazyctrl_msg *msg, ofp_port_t port, void *node_)
{
    struct ofpbuf *saved = &((struct node *) node_)->saved;
    size_t start = saved->size;

    ofpbuf_prealloc_tailroom(saved, ofpbuf_tailroom(saved) < 1024
                                    ? start + 1024 : 0);
    lazyctrl_msg_encode(msg, OFP13_VERSION, saved);

    struct ofp_header *oh = ofpbuf_at_assert(saved, start, sizeof *oh);
    oh->xid = htonl(ofp_to_u16(port));
}

static bool
has_port(size_t i, ofp_port_t port)
{
    return port != OFPP_NONE && hosts[ofp_to_u16(port) - 1].ports & 1u << i;
}

static void
restore(size_t i)
{
    struct ofpbuf records = nodes[i].saved;

    while (records.size) {
        const struct ofp_header *oh = records.data;
        ofp_port_t port = u16_to_ofp(ntohl(oh->xid));
        struct lazyctrl_msg msg;

        CHECK(!lazyctrl_msg_decode(oh, &msg));
        CHECK(!lazyctrl_switch_restore(nodes[i].sw, &msg,
                                       has_port(i, port) ? port : OFPP_NONE,
                                       now));
        lazyctrl_msg_destroy(&msg);
        ofpbuf_pull(&records, ntohs(oh->length));
    }
}

/* Notes where switch 'i' sends frames for each host.  A false positive, which
 * follows from a filter's size, does not count. */
static void
note_routes(size_t i, int routes[N_HOSTS])
{
    for (size_t host = 0; host < N_HOSTS; host++) {
        struct lazyctrl_key key = key_of(host);
        struct lazyctrl_route_decision d;

        lazyctrl_fib_route(&nodes[i].fib, &key, &d);
        routes[host] = (d.via == LAZYCTRL_VIA_LFIB && has_port(i, d.port) ? i
                        : d.via == LAZYCTRL_VIA_RULE
                        ? node_at(&d.remotes.members[0]) : -1);
    }
}

void
destroy_switch(size_t i)
{
    if (nodes[i].sw) {
        lazyctrl_switch_destroy(nodes[i].sw, false);
        datapath_run(i);
        lazyctrl_fib_destroy(&nodes[i].fib);
        nodes[i].sw = NULL;
    }
}

/* Starts switch 'i', which is new or dead.  With its state, it must forward as
 * its kernel has gone on doing. */
void
start_switch(size_t i, bool keep_state)
{
    struct node *node = &nodes[i];
    struct lazyctrl_switch_settings settings = {
        .identity = { address_of(i), { { i + 1 } }, .peer_port = 1 },
        .host_idle_ms = 3000000,
        .rule_idle_ms = 3000000,
        .directory_limit = seed % 3 ? 4096 : 16,
        .gfib_limit = seed % 2 ? 128 : SIZE_MAX,
    };
    int before[N_HOSTS], after[N_HOSTS];

    TRACE("%d starts %s", (int) i + 1, keep_state ? "again" : "afresh");
    if (keep_state) {
        note_routes(i, before);
    } else {
        datapath_reboot(i);
    }
    destroy_switch(i);
    lazyctrl_fib_init(&node->fib);
    ovs_list_init(&node->outputs);
    node->sw = lazyctrl_switch_create(&node->fib, &settings, &net_switch_ops,
                                      node);
    node->state = RUNNING;
    datapath_announce_tenants(i);
    if (keep_state) {
        restore(i);
        lazyctrl_switch_restore_done(node->sw);
        note_routes(i, after);
        for (size_t host = 0; host < N_HOSTS; host++) {
            TRACE("host %d went to %d, and goes to %d", (int) host,
                  before[host] + 1, after[host] + 1);
            CHECK(before[host] == after[host]);
        }
    }

    ofpbuf_clear(&node->saved);
    lazyctrl_switch_save(node->sw);
    net_run_switch(i);
    net_changed();
}

/* Its kernel has only what it committed, so it dies between two runs. */
void
kill_switch(size_t i)
{
    if (nodes[i].state != DEAD) {
        net_run_switch(i);
        net_run_switch(i);
        nodes[i].state = DEAD;
        net_close_all(i);
    }
}

/* The controller. */

static struct stored {
    uint64_t epoch;
    size_t group_size;
    size_t n_switches, n_hosts;
    struct stored_switch {
        struct lazyctrl_identity identity;
        uint32_t group, pin;
        uint64_t epoch;
        enum lazyctrl_role role;
        bool tenants[N_TENANTS];
    } switches[N_SWITCHES];
    struct stored_host {
        struct lazyctrl_claim claim;
        struct in6_addr address;
        long long int since;
        uint32_t moves;
    } hosts[N_HOSTS];
} stored;

/* Keeps what lazyctrl/rows.c would. */
void
store_controller(void)
{
    const struct clib_host *host;
    const struct edge *edge;

    stored = (struct stored) { core->groups.epoch, core->groups.max_size,
                               .n_hosts = 0 };
    HMAP_FOR_EACH (edge, id_node, &core->switches.by_id) {
        struct stored_switch *s = &stored.switches[stored.n_switches++];

        *s = (struct stored_switch) {
            edge->identity, edge->group->number, edge->pin, edge->group->epoch,
            edge->role, { false }
        };
        for (size_t t = 0; t < N_TENANTS; t++) {
            s->tenants[t] = lazyctrl_tenants_covers(&edge->roster.tenants, t);
        }
    }
    HMAP_FOR_EACH (host, node, &core->clib.hosts) {
        struct stored_host *h = &stored.hosts[stored.n_hosts++];

        h->claim.key = host->claim->key;
        h->claim.n_ips = host->claim->n_ips;
        nullable_memcpy(h->claim.ips, host->claim->ips,
                        h->claim.n_ips * sizeof *h->claim.ips);
        h->address = host->edge->identity.address;
        h->since = host->claim->since;
        h->moves = host->moves;
    }
}

void
start_controller(bool keep_state)
{
    TRACE("the controller starts %s", keep_state ? "again" : "afresh");
    if (!keep_state) {
        stored = (struct stored) { .group_size = GROUP_SIZE };
    }
    core = core_create(&net_core_callbacks, stored.group_size);
    core->settings.directory = seed % 5;
    core->settings.quick = true;
    core->settings.interval_ms = 3600000;
    core->groups.epoch = stored.epoch;

    for (size_t i = 0; i < stored.n_switches; i++) {
        const struct stored_switch *s = &stored.switches[i];

        if (!groups_find(&core->groups, s->group)) {
            groups_restore(core, s->group, s->epoch);
        }

        struct edge *edge = switches_restore(core, &s->identity, now);
        edge->pin = s->pin;
        groups_restore_member(core, edge, s->group, s->role);
        for (size_t t = 0; t < N_TENANTS; t++) {
            if (s->tenants[t]) {
                clib_restore_tenant(core, edge, t);
            }
        }
    }
    for (size_t i = 0; i < stored.n_hosts; i++) {
        struct stored_host *h = &stored.hosts[i];

        h->claim.age = now - h->since;
        clib_restore_host(core, switches_find(&core->switches, &h->address),
                          &h->claim, h->moves, now);
    }
    groups_restore_done(core);
    net_changed();
}

void
kill_controller(void)
{
    if (core) {
        net_close_all(CONTROLLER);
        core_destroy(core);
        core = NULL;
    }
}
