/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-bench-fabric.h"

#include "lazyctrl-bench-client.h"
#include "lazyctrl-link.h"
#include "lazyctrl-roster.h"
#include "random.h"
#include "timeval.h"
#include "util.h"

#define UNDERLAY 0xac100001     /* The first switch is 172.16.0.1. */
#define MAC_BASE UINT64_C(0x020000000000)

/* A host's number is the end of its MAC and IP addresses. */
struct host {
    struct node *node;
    uint32_t tenant;
    uint32_t first, n_peers;    /* The range of hosts that its tenant has. */
};

/* An edge switch. */
struct node {
    struct bench_client client;
    struct bench_fabric *fabric;
    struct lazyctrl_roster roster;
    uint32_t *hosts;
    size_t n_hosts;
    uint16_t prefix;            /* Part of its hosts' IPv6 addresses. */

    uint32_t group;
    struct node *designated;    /* Null until a GROUP lists it. */
};

struct bench_fabric {
    struct node *nodes;
    struct bench_client **clients;
    size_t n_nodes;
    size_t next_renumbered;

    /* Higher numbers are for the hosts that come and go, one at a time. */
    struct host *hosts;
    size_t n_hosts;
    uint32_t visitor;
    const struct node *visited;
    bool visitor_found;
};

static struct lazyctrl_key
make_key(uint32_t tenant, uint32_t number)
{
    struct lazyctrl_key key = { .tenant = tenant };

    eth_addr_from_uint64(MAC_BASE + number, &key.mac);
    return key;
}

static struct lazyctrl_claim
make_claim(const struct node *node, uint32_t tenant, uint32_t number)
{
    return (struct lazyctrl_claim) {
        .key = make_key(tenant, number),
        .n_ips = 2,
        .ips[0] = in6_addr_mapped_ipv4(htonl(0x0a000001 + number)),
        .ips[1].s6_addr = {
            0xfd, 0, 0x12, 0x34, 0x56, 0x78, node->prefix >> 8, node->prefix,
            0, 0, 0, 0xff, 0xfe, number >> 16, number >> 8, number
        },
    };
}

static void
send_msg(const struct lazyctrl_msg *msg, void *node_)
{
    struct node *node = node_;

    lazyctrl_link_put_msg(node->client.link, OFP10_VERSION, msg);
    bench_client_wake(&node->client);
}

/* Applies the delta 'msg' to the roster of 'node', and publishes it. */
static void
advertise(struct node *node, struct lazyctrl_msg *msg)
{
    static const struct lazyctrl_roster_listener nobody;

    msg->type = LAZYCTRL_ADVERT;
    msg->address = node->roster.address;
    msg->sequence = node->roster.sequence + 1;
    msg->clock = time_msec();
    ovs_assert(lazyctrl_roster_apply(&node->roster, msg, msg->clock, &nobody,
                                     NULL) == LAZYCTRL_ROSTER_APPLIED);
    if (node->designated) {
        send_msg(msg, node->designated);
    }
}

/* Advertises each host of 'node' in a message of its own. */
static void
advertise_hosts(struct node *node)
{
    for (size_t i = 0; i < node->n_hosts; i++) {
        uint32_t tenant = node->fabric->hosts[node->hosts[i]].tenant;
        struct lazyctrl_claim claim = make_claim(node, tenant, node->hosts[i]);
        const struct lazyctrl_roster_host *old
            = lazyctrl_roster_find(&node->roster, &claim.key);

        claim.age = old ? time_msec() - old->since : 0;
        advertise(node, &(struct lazyctrl_msg) {
            .claims = &claim,
            .n_claims = 1,
            .tenants_added = &tenant,
            .n_tenants_added = !old,
        });
    }
}

static void
look_up(struct node *node, uint32_t source, uint32_t tenant, uint32_t number,
        uint16_t flags)
{
    struct lazyctrl_key key = make_key(tenant, number);

    send_msg(&(struct lazyctrl_msg) {
        .type = LAZYCTRL_LOOKUP,
        .flags = flags,
        .keys = &key,
        .n_keys = 1,
        .source = make_key(tenant, source).mac,
    }, node);
}

static uint32_t
node_ask(struct bench_client *client)
{
    struct node *node = CONTAINER_OF(client, struct node, client);
    const struct host *hosts = node->fabric->hosts;
    uint32_t source = node->hosts[random_range(node->n_hosts)];
    const struct host *host = &hosts[source];
    uint32_t number;
    int tries = 20;

    do {
        number = host->first + random_range(host->n_peers);
    } while (hosts[number].node->group == node->group && --tries);
    look_up(node, source, host->tenant, number, 0);
    return number;
}

/* Input. */

static struct node *
find_node(const struct bench_fabric *fabric, const struct in6_addr *address)
{
    uint32_t i = ntohl(in6_addr_get_mapped_ipv4(address)) - UNDERLAY;

    return i < fabric->n_nodes ? &fabric->nodes[i] : NULL;
}

static void
send_snapshot(struct node *node, const struct in6_addr *address)
{
    struct node *member = find_node(node->fabric, address);

    if (!member) {
        ovs_fatal(0, "the controller names a switch that does not exist");
    }
    member->group = node->group;
    member->designated = node;
    lazyctrl_roster_snapshot(&member->roster, time_msec(), send_msg, node);
}

static void
receive_group(struct node *node, const struct lazyctrl_msg *msg)
{
    bool designated = false;

    node->group = msg->group.id;
    for (size_t i = 0; i < msg->n_members; i++) {
        if (msg->members[i].role == LAZYCTRL_ROLE_DESIGNATED) {
            designated = ipv6_addr_equals(&msg->members[i].address,
                                          &node->roster.address);
        }
    }
    for (size_t i = 0; designated && i < msg->n_members; i++) {
        const struct in6_addr *address = &msg->members[i].address;
        const struct node *member = find_node(node->fabric, address);

        if (!member || member->designated != node) {
            send_snapshot(node, address);
        }
    }
}

static void
receive_location(struct node *node, const struct lazyctrl_location *location,
                 bool is_answer)
{
    struct bench_fabric *fabric = node->fabric;
    const struct node *where = find_node(fabric, &location->address);
    uint32_t number = eth_addr_to_uint64(location->key.mac) - MAC_BASE;
    bool ok;

    if (number < fabric->n_hosts) {
        ok = (where == fabric->hosts[number].node
              && location->key.tenant == fabric->hosts[number].tenant);
    } else if (number == fabric->visitor && where) {
        ok = fabric->visitor_found = where == fabric->visited;
    } else {
        ok = number <= fabric->visitor;
    }
    if (!ok) {
        ovs_fatal(0, "wrong location for "LAZYCTRL_KEY_FMT,
                  LAZYCTRL_KEY_ARGS(&location->key));
    }
    if (is_answer) {
        bench_client_answered(&node->client, number);
    }
}

static void
node_receive(struct bench_client *client, const struct ofp_header *oh)
{
    struct node *node = CONTAINER_OF(client, struct node, client);
    struct lazyctrl_msg msg;

    if (!lazyctrl_msg_is_envelope(oh)) {
        return;
    }

    char *error = lazyctrl_msg_decode(oh, &msg);
    if (error) {
        ovs_fatal(0, "bad message from the controller (%s)", error);
    } else if (msg.type == LAZYCTRL_ERROR) {
        ovs_fatal(0, "the controller says: %s", lazyctrl_msg_get_text(&msg));
    } else if (msg.type == LAZYCTRL_EVICT) {
        ovs_fatal(0, "the controller evicts a host that has not moved");
    } else if (msg.type == LAZYCTRL_GROUP) {
        receive_group(node, &msg);
    } else if (msg.type == LAZYCTRL_RESYNC && !msg.flags) {
        send_snapshot(node, &msg.address);
    } else if (msg.type == LAZYCTRL_LOCATION) {
        for (size_t i = 0; i < msg.n_locations; i++) {
            receive_location(node, &msg.locations[i],
                             msg.flags == LAZYCTRL_F_ANSWER);
        }
    } else if (msg.type == LAZYCTRL_PHASE && !(msg.flags & LAZYCTRL_F_LAST)) {
        send_msg(&msg, node);
    }
    lazyctrl_msg_destroy(&msg);
}

/* Setting up. */

static void
place_hosts(struct bench_fabric *fabric)
{
    struct host *hosts = fabric->hosts;
    struct host tenant = { .tenant = 0 };

    ovs_assert(fabric->n_nodes);
    for (size_t i = 0; i < fabric->n_hosts; i++) {
        size_t left = fabric->n_hosts - i;

        if (i == tenant.first + tenant.n_peers) {
            tenant.tenant++;
            tenant.first = i;
            tenant.n_peers = (left <= 100 ? left
                              : 20 + random_range(MIN(81, left - 39)));
        }
        hosts[i] = tenant;

        /* Deal out the switches in turn, shuffling as we go. */
        size_t j = random_range(i + 1);
        hosts[i].node = hosts[j].node;
        hosts[j].node = &fabric->nodes[i % fabric->n_nodes];
    }
    for (size_t i = 0; i < fabric->n_hosts; i++) {
        hosts[i].node->hosts[hosts[i].node->n_hosts++] = i;
    }
}

/* There must be at least as many hosts as switches. */
struct bench_fabric *
bench_fabric_create(size_t n_switches, size_t n_hosts)
{
    struct bench_fabric *fabric = xmalloc(sizeof *fabric);

    *fabric = (struct bench_fabric) {
        .nodes = xcalloc(n_switches, sizeof *fabric->nodes),
        .clients = xcalloc(n_switches, sizeof(struct bench_client *)),
        .n_nodes = n_switches,
        .hosts = xcalloc(n_hosts, sizeof *fabric->hosts),
        .n_hosts = n_hosts,
        .visitor = n_hosts,
    };
    for (size_t i = 0; i < n_switches; i++) {
        struct in6_addr address = in6_addr_mapped_ipv4(htonl(UNDERLAY + i));
        struct node *node = &fabric->nodes[i];

        node->fabric = fabric;
        node->hosts = xcalloc(n_hosts / n_switches + 1, sizeof *node->hosts);
        lazyctrl_roster_init(&node->roster, &address);
        node->roster.synced = true;
        fabric->clients[i] = &node->client;
    }
    place_hosts(fabric);
    for (size_t i = 0; i < n_switches; i++) {
        advertise_hosts(&fabric->nodes[i]);
    }
    return fabric;
}

/* 'fabric' must be disconnected. */
void
bench_fabric_destroy(struct bench_fabric *fabric)
{
    static const struct lazyctrl_roster_listener nobody;

    for (size_t i = 0; i < fabric->n_nodes; i++) {
        lazyctrl_roster_destroy(&fabric->nodes[i].roster, &nobody, NULL);
        free(fabric->nodes[i].hosts);
    }
    free(fabric->nodes);
    free(fabric->clients);
    free(fabric->hosts);
    free(fabric);
}

/* Connects every switch to 'daemon', then registers them all at once, and
 * returns when the rosters are on their way. */
void
bench_fabric_connect(struct bench_fabric *fabric,
                     const struct bench_daemon *daemon)
{
    static const struct bench_client_class class = { node_receive, node_ask };

    for (size_t i = 0; i < fabric->n_nodes; i++) {
        bench_client_open(&fabric->nodes[i].client, &class, daemon, i + 1);
    }
    for (size_t i = 0; i < fabric->n_nodes; i++) {
        struct node *node = &fabric->nodes[i];

        send_msg(&(struct lazyctrl_msg) {
            .type = LAZYCTRL_HELLO,
            .versions = 1u << LAZYCTRL_VERSION,
        }, node);
        send_msg(&(struct lazyctrl_msg) {
            .type = LAZYCTRL_REGISTER,
            .identity.address = node->roster.address,
            .identity.uuid.parts = { i + 1 },
            .identity.mac.ea = { 6, 0, 0, 0, i >> 8, i },
            .identity.peer_port = OFP_PORT + 1,
            .identity.tunnel = LAZYCTRL_TUNNEL_GRE,
        }, node);
    }
    for (size_t i = 0; i < fabric->n_nodes; i++) {
        while (!fabric->nodes[i].designated) {
            bench_run();
        }
    }
}

void
bench_fabric_disconnect(struct bench_fabric *fabric)
{
    for (size_t i = 0; i < fabric->n_nodes; i++) {
        bench_client_close(&fabric->nodes[i].client);
        fabric->nodes[i].designated = NULL;
    }
}

/* Returns an array with the client of each switch. */
struct bench_client **
bench_fabric_get_clients(const struct bench_fabric *fabric)
{
    return fabric->clients;
}

/* Activity. */

/* Looks up every host, from the switch after its own. */
void
bench_fabric_check(struct bench_fabric *fabric)
{
    for (size_t i = 0; i < fabric->n_nodes; i++) {
        struct node *asker = &fabric->nodes[(i + 1) % fabric->n_nodes];
        const struct node *node = &fabric->nodes[i];

        for (size_t j = 0; j < node->n_hosts; j++) {
            uint32_t number = node->hosts[j];

            look_up(asker, asker->hosts[0], fabric->hosts[number].tenant,
                    number, LAZYCTRL_F_REFRESH);
            bench_client_asked(&asker->client, number);
        }
    }
    bench_drain();
}

/* Has each group fill its directory with its tenants, and each switch report
 * flows to two peers of each of its hosts. */
void
bench_fabric_talk(struct bench_fabric *fabric)
{
    for (size_t i = 0; i < fabric->n_hosts; i++) {
        const struct host *host = &fabric->hosts[i];
        struct node *designated = host->node->designated;
        struct lazyctrl_counter counters[2];
        uint32_t number = 0;

        for (size_t j = 0; j < ARRAY_SIZE(counters); j++) {
            number = host->first + random_range(host->n_peers);
            counters[j] = (struct lazyctrl_counter) {
                .remote = fabric->hosts[number].node->roster.address,
                .packets = 1000,
                .flows = 1 + random_range(100),
            };
        }
        look_up(designated, i, host->tenant, number, LAZYCTRL_F_DIRECTORY);
        send_msg(&(struct lazyctrl_msg) {
            .type = LAZYCTRL_TRAFFIC,
            .address = host->node->roster.address,
            .counters = counters,
            .n_counters = ARRAY_SIZE(counters),
        }, designated);

        /* The answers are long, so do not let them pile up. */
        if (!(i % 64)) {
            look_up(designated, i, host->tenant, number, LAZYCTRL_F_REFRESH);
            bench_client_asked(&designated->client, number);
            bench_drain();
        }
    }
}

/* Gives all the hosts of one switch, the next in turn, new IPv6 addresses. */
void
bench_fabric_renumber(struct bench_fabric *fabric)
{
    struct node *node
        = &fabric->nodes[fabric->next_renumbered++ % fabric->n_nodes];

    node->prefix++;
    advertise_hosts(node);
}

/* Advertises a new host, and returns the seconds until a switch of another
 * group, which asks until it is told, has its location.  Then withdraws it.
 * There must be two groups or more. */
double
bench_fabric_time_new_host(struct bench_fabric *fabric)
{
    uint32_t source = random_range(fabric->n_hosts);
    const struct host *host = &fabric->hosts[source];
    struct node *asker = host->node;
    struct node *node;

    do {
        node = &fabric->nodes[random_range(fabric->n_nodes)];
    } while (node->group == asker->group);
    fabric->visitor++;
    fabric->visited = node;
    fabric->visitor_found = false;

    struct lazyctrl_claim claim = make_claim(node, host->tenant,
                                             fabric->visitor);
    uint32_t tenant = host->tenant;
    bool new_tenant = !lazyctrl_tenants_contains(&node->roster.tenants,
                                                 tenant);
    double start = bench_now();

    advertise(node, &(struct lazyctrl_msg) {
        .claims = &claim,
        .n_claims = 1,
        .tenants_added = &tenant,
        .n_tenants_added = new_tenant,
    });
    while (!fabric->visitor_found) {
        look_up(asker, source, tenant, fabric->visitor, 0);
        bench_client_asked(&asker->client, fabric->visitor);
        bench_drain();
    }

    double elapsed = bench_now() - start;
    advertise(node, &(struct lazyctrl_msg) {
        .keys = &claim.key,
        .n_keys = 1,
        .tenants_removed = &tenant,
        .n_tenants_removed = new_tenant,
    });
    return elapsed;
}
