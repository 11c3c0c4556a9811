/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "cluster-commands.h"

#include <math.h>
#include <unistd.h>

#include "cluster.h"
#include "errands.h"
#include "json-put.h"
#include "lazyctrl-tls.h"
#include "listener.h"
#include "openvswitch/json.h"
#include "server.h"
#include "store.h"
#include "timeval.h"
#include "util.h"

/* A command that waits for switches to move. */
struct waiter {
    struct ovs_list node;
    struct errand *errand;
    enum { WAIT_MIGRATE, WAIT_DRAIN, WAIT_UNDRAIN } kind;
    struct uuid instance;
    struct edge_set edges;      /* For WAIT_MIGRATE. */
    size_t n_switches;
    long long int deadline;
};

static struct server *server;
static struct store *store;
static struct core *core;
static struct ovs_list waiters = OVS_LIST_INITIALIZER(&waiters);

static void
put_percent(struct json *object, const char *name, double share)
{
    json_object_put(object, name, json_real_create(round(share * 1000) / 10));
}

/* Listing. */

static struct json *
describe_lone_controller(void)
{
    struct json *targets = json_array_create_empty();
    struct json *json = json_object_create();
    const struct listener *listener;

    for (size_t i = 0; (listener = server_get_listener(server, i)); i++) {
        json_array_add(targets,
                       json_string_create(listener_get_name(listener)));
    }
    json_object_put(json, "listen", targets);
    json_object_put_string(json, "state", "up");
    json_put_bool(json, "coordinator", true);
    json_put_int(json, "pid", getpid());
    json_put_int(json, "switches", core->switches.n_connected);
    json_put_int(json, "requests", core->stats.lookups + core->stats.floods);
    json_object_put_string(json, "db", store->name);
    return json;
}

static struct json *
describe_peer(const struct peer *peer)
{
    const struct cluster *cluster = core->cluster;
    const struct cluster_settings *settings = cluster_get_settings(cluster);
    const uint64_t *metrics = &peer->report[REPORT_METRICS];
    const struct cluster_member *member = &peer->member;
    struct json *aliases = json_array_create_empty();
    struct json *json = json_object_create();

    json_object_put_string(json, "name", peer->name);
    json_object_put(json, "listen", json_array_create_1(
        json_string_create_nocopy(xasprintf(
            "%s:%d:%.*s",
            lazyctrl_fingerprint_is_set(&member->fingerprint) ? "pssl"
                                                              : "ptcp",
            member->port, (int) (strrchr(peer->name, ':') - peer->name),
            peer->name))));
    json_object_put_string(json, "state",
                           !peer->live ? "down"
                           : peer_is(peer, PEER_DRAINING) ? "draining"
                           : peer->shunned ? "partly-linked"
                           : !peer_is(peer, PEER_HAS_DB) ? "no-database"
                           : peer_is(peer, PEER_READY) ? "up" : "joining");
    json_put_bool(json, "coordinator",
                  peer == cluster_get_coordinator(cluster));
    json_put_int(json, "pid", peer->report[REPORT_PID]);
    json_put_int(json, "switches", peer->n_switches);
    json_put_int(json, "connections", peer->report[REPORT_CONNECTIONS]);
    json_put_int(json, "requests",
                 peer->report[REPORT_LOOKUPS] + peer->report[REPORT_FLOODS]);
    json_put_int(json, "events", peer->report[REPORT_EVENTS]);
    json_put_int(json, "migrations", peer->report[REPORT_MIGRATIONS]);
    put_percent(json, "load", cluster_get_load(cluster, peer));
    put_percent(json, "utilization", cluster_get_utilization(cluster, peer));
    json_put_int(json, "request_rate", metrics[CLUSTER_REQUESTS]);
    put_percent(json, "cpu", metrics[CLUSTER_CPU] / 1000.0);
    put_percent(json, "memory", metrics[CLUSTER_MEMORY] / 1000.0);
    json_put_int(json, "network", metrics[CLUSTER_NETWORK]);
    for (size_t i = 0; peer->live && i < settings->n_aliases; i++) {
        if (peer->report[REPORT_ALIASES] & UINT64_C(1) << i) {
            json_array_add(aliases,
                           lazyctrl_addr_to_json(&settings->aliases[i]));
        }
    }
    json_object_put(json, "aliases", aliases);
    json_object_put_string(json, "db", store->name);
    return json;
}

static int
compare_peers(const void *a_, const void *b_)
{
    const struct cluster_member *a = &(*(struct peer *const *) a_)->member;
    const struct cluster_member *b = &(*(struct peer *const *) b_)->member;
    int cmp = memcmp(&a->address, &b->address, sizeof a->address);

    return cmp ? cmp : a->port - b->port;
}

static void
show_controllers(struct errand *errand, int argc OVS_UNUSED,
                 const char *argv[] OVS_UNUSED, void *aux OVS_UNUSED)
{
    struct peer *peers[LAZYCTRL_MAX_CONTROLLERS];
    struct json *array = json_array_create_empty();
    size_t n = 0;

    if (!core->cluster) {
        json_array_add(array, describe_lone_controller());
    } else {
        cluster_update_report(core->cluster);
        for (size_t i = 0; i < ARRAY_SIZE(peers); i++) {
            peers[n] = cluster_get_peer(core->cluster, i);
            n += peers[n] != NULL;
        }
        qsort(peers, n, sizeof(struct peer *), compare_peers);
    }
    for (size_t i = 0; i < n; i++) {
        json_array_add(array, describe_peer(peers[i]));
    }
    errand_reply_json(errand, array);
}

/* Moving switches.  Each of these returns NULL, or an error to be freed. */

/* Takes "IP:PORT", with or without a method before it, or an IP address that
 * only one controller has. */
static char *
parse_peer(const char *s, struct peer **peerp)
{
    const char *name = (strncmp(s, "tcp:", 4) && strncmp(s, "ssl:", 4) ? s
                        : s + 4);
    size_t n = 0;

    for (size_t i = 0; i < LAZYCTRL_MAX_CONTROLLERS; i++) {
        struct peer *peer = cluster_get_peer(core->cluster, i);

        if (peer
            && (!strcmp(name, peer->name)
                || !strcmp(name,
                           lazyctrl_addr_name(&peer->member.address).s))) {
            *peerp = peer;
            n++;
        }
    }
    return (n == 1 ? NULL
            : n ? xasprintf("several controllers have address %s; give "
                            "IP:PORT", s)
            : xasprintf("no controller is named %s", s));
}

/* Takes a switch's address, or a group's number for its connected members. */
static char *
parse_switches(const char *s, struct edge_set *edges)
{
    unsigned int number;
    struct edge *edge;

    if (!str_to_uint(s, 10, &number)) {
        char *error = switches_parse(&core->switches, s, &edge);

        if (!error) {
            lazyctrl_tenants_add(&edges->set, edge->id);
        }
        return error;
    }

    const struct group *group = groups_find(&core->groups, number);
    for (size_t i = 0; group && i < group->n_members; i++) {
        edge = group->members[i];
        if (edge->session && !edge->session->relay) {
            lazyctrl_tenants_add(&edges->set, edge->id);
        }
    }
    return (edges->set.n ? NULL
            : xasprintf("no connected switch is in group %u", number));
}

static char *
check_cluster(void)
{
    return (core->cluster ? NULL
            : xstrdup("this controller is not in a cluster; see --db"));
}

/* Consumes 'error' and the contents of 'waiter'. */
static void
conclude(struct waiter *waiter, const struct peer *peer, char *error)
{
    if (error || !peer) {
        if (error) {
            errand_reply_error(waiter->errand, error);
        } else {
            errand_reply(waiter->errand, "{}");
        }
        lazyctrl_tenants_destroy(&waiter->edges.set);
        free(error);
        return;
    }
    waiter = xmemdup(waiter, sizeof *waiter);
    waiter->instance = peer->member.instance;
    waiter->deadline = time_msec() + 2 * LAZYCTRL_RELIEF_MS;
    ovs_list_push_back(&waiters, &waiter->node);
}

static void
migrate(struct errand *errand, int argc OVS_UNUSED, const char *argv[],
        void *aux OVS_UNUSED)
{
    struct waiter waiter = { .errand = errand, .kind = WAIT_MIGRATE };
    const struct lazyctrl_tenants *ids = &waiter.edges.set;
    char *error = check_cluster();
    struct peer *peer = NULL;

    if (!error && (core->passive || core->frozen)) {
        error = xstrdup("nothing was changed, because the coordinator cannot "
                        "reach the database");
    }
    if (!error && strcmp(argv[2], "auto")) {
        error = parse_peer(argv[2], &peer);
    }
    error = error ? error : parse_switches(argv[1], &waiter.edges);
    for (size_t i = 0; !error && i < ids->n; i++) {
        error = cluster_check_migration(
            core->cluster, switches_find_id(&core->switches, ids->ids[i]),
            peer);
    }
    for (size_t i = 0; !error && i < ids->n; i++) {
        cluster_migrate(core->cluster,
                        switches_find_id(&core->switches, ids->ids[i]), peer);
    }
    waiter.n_switches = ids->n;
    conclude(&waiter, peer, error);
}

/* Handles "drain" if 'draining' is nonnull, otherwise "undrain". */
static void
drain(struct errand *errand, int argc, const char *argv[], void *draining)
{
    struct waiter waiter = {
        .errand = errand,
        .kind = draining ? WAIT_DRAIN : WAIT_UNDRAIN,
    };
    char *error = check_cluster();
    struct peer *peer = NULL;

    if (!error) {
        peer = cluster_get_peer(core->cluster, 0);
        error = argc > 1 ? parse_peer(argv[1], &peer) : NULL;
    }
    if (!error && !peer->live) {
        error = xasprintf("controller %s is down", peer->name);
    } else if (!error && draining
               && !peer_is(cluster_get_coordinator(core->cluster),
                           PEER_HAS_DB)) {
        error = xstrdup("nothing was changed, because no coordinator with a "
                        "database is heard");
    } else if (!error && draining
               && !cluster_has_relief(core->cluster, peer)) {
        error = xasprintf("no other controller can take the switches of %s",
                          peer->name);
    } else if (!error) {
        waiter.n_switches = draining ? peer->n_switches : 0;
        cluster_drain(core->cluster, peer, draining);
    }
    conclude(&waiter, peer, error);
}

/* Returns how much of what 'waiter' has asked of 'peer' is yet to happen. */
static size_t
count_left(const struct waiter *waiter, const struct peer *peer)
{
    size_t n = 0;

    if (waiter->kind == WAIT_UNDRAIN) {
        return peer_is(peer, PEER_DRAINING);
    } else if (waiter->kind == WAIT_DRAIN) {
        return (cluster_is_drained(core->cluster, peer) ? 0
                : MAX(peer->n_switches, 1));
    }
    for (size_t i = 0; i < waiter->edges.set.n; i++) {
        const struct edge *edge = switches_find_id(&core->switches,
                                                   waiter->edges.set.ids[i]);

        n += edge && cluster_get_master(edge) != peer;
    }
    return n;
}

void
cluster_commands_run(void)
{
    struct waiter *waiter;

    LIST_FOR_EACH_SAFE (waiter, node, &waiters) {
        const struct peer *peer = cluster_find_peer(core->cluster,
                                                    &waiter->instance);
        size_t n = peer_is(peer, 0) ? count_left(waiter, peer) : 1;

        if (!peer_is(peer, 0)) {
            errand_reply_error(waiter->errand, "the controller has gone down");
        } else if (!n) {
            struct json *json = json_object_create();

            json_object_put_string(json, "controller", peer->name);
            json_put_int(json, "switches", waiter->n_switches);
            errand_reply_json(waiter->errand, json);
        } else if (time_msec() >= waiter->deadline) {
            char *error = xasprintf("%"PRIuSIZE" switches have not moved; "
                                    "check that they are connected to every "
                                    "controller", n);

            errand_reply_error(waiter->errand, error);
            free(error);
        } else {
            continue;
        }
        ovs_list_remove(&waiter->node);
        lazyctrl_tenants_destroy(&waiter->edges.set);
        free(waiter);
    }
}

void
cluster_commands_register(struct server *server_, struct store *store_)
{
    server = server_;
    store = store_;
    core = server_get_core(server);

    errands_register("controllers", "", 0, 0, ERRAND_QUERY, show_controllers,
                     NULL);
    errands_register("migrate", "SWITCH|GROUP CONTROLLER|auto", 2, 2,
                     ERRAND_DIRECTIVE, migrate, NULL);

    /* A coordinator that is drained hands that part over too. */
    errands_register("drain", "[CONTROLLER]", 0, 1, ERRAND_LOCAL, drain, core);
    errands_register("undrain", "[CONTROLLER]", 0, 1, ERRAND_LOCAL, drain,
                     NULL);
}
