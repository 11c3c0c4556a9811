/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "commands.h"

#include "cluster.h"
#include "errands.h"
#include "json-put.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "openvswitch/ofp-protocol.h"
#include "openvswitch/poll-loop.h"
#include "server.h"
#include "store.h"
#include "timeval.h"
#include "util.h"
#include "uuid.h"

static struct server *server;
static struct store *store;
static struct core *core;

/* Those who wait for the traffic matrix. */
static struct errand **pollers;
static size_t n_pollers;
static long long int poll_deadline;

/* Keeps four significant digits. */
static void
put_rate(struct json *object, const char *name, double value)
{
    char text[32];

    snprintf(text, sizeof text, "%.4g", value < 1e-6 ? 0 : value);
    json_object_put(object, name, json_real_create(strtod(text, NULL)));
}

static void
put_text(struct json *object, const char *name, const char *s)
{
    json_object_put(object, name,
                    s ? json_string_create(s) : json_null_create());
}

static struct json *
tenant_to_json(uint32_t id)
{
    return (id == LAZYCTRL_ALL_TENANTS ? json_string_create("all")
            : json_integer_create(id));
}

/* An array to be sorted.  Elements become text as they are added, since the
 * JSON for a large fabric would take more memory than the fabric does. */
struct listing {
    struct item {
        uint8_t key[32];
        char *text;
    } *items;
    size_t n, allocated;
};

/* Adds 'json', which it consumes, in the order that memcmp() gives 'key'. */
static void
listing_add(struct listing *l, const void *key, size_t size, struct json *json)
{
    if (l->n >= l->allocated) {
        l->items = x2nrealloc(l->items, &l->allocated, sizeof *l->items);
    }

    struct item *item = &l->items[l->n++];
    *item = (struct item) { .text = json_to_string(json, JSSF_SORT) };
    memcpy(item->key, key, size);
    json_destroy(json);
}

static void
listing_add_numbered(struct listing *l, uint32_t number, struct json *json)
{
    ovs_be32 key = htonl(number);

    listing_add(l, &key, sizeof key, json);
}

static void
listing_add_edge(struct listing *l, const struct edge *edge, struct json *json)
{
    listing_add(l, &edge->identity.address, sizeof(struct in6_addr), json);
}

static int
compare_items(const void *a_, const void *b_)
{
    const struct item *a = a_, *b = b_;
    int cmp = memcmp(a->key, b->key, sizeof a->key);

    return cmp ? cmp : strcmp(a->text, b->text);
}

/* Frees 'l''s contents, and returns them as JSON text. */
static char *
listing_to_text(struct listing *l)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    if (l->n) {
        qsort(l->items, l->n, sizeof *l->items, compare_items);
    }
    ds_put_char(&s, '[');
    for (size_t i = 0; i < l->n; i++) {
        ds_put_cstr(&s, i ? "," : "");
        ds_put_and_free_cstr(&s, l->items[i].text);
    }
    ds_put_char(&s, ']');
    free(l->items);
    return ds_steal_cstr(&s);
}

static struct json *
listing_to_json(struct listing *l)
{
    char *text = listing_to_text(l);
    struct json *json = json_from_string(text);

    free(text);
    return json;
}

/* Consumes 'text'. */
static void
reply(struct errand *errand, char *text)
{
    errand_reply(errand, text);
    free(text);
}

#define COMMAND(NAME)                                                   \
    static void                                                         \
    NAME(struct errand *errand, int argc OVS_UNUSED,                    \
         const char *argv[] OVS_UNUSED, void *aux OVS_UNUSED)

/* 'health' may be null. */
static void
put_health(struct json *json, const struct health *health)
{
    const char *text = (health && !(health->flags & LAZYCTRL_F_REFUSED)
                        ? health->text : NULL);
    bool slow = text && health->flags & LAZYCTRL_F_SLOW;

    put_text(json, "error", slow ? NULL : text);
    put_text(json, "fast_path_reason", slow ? text : NULL);
    json_object_put(json, "mtu", (health && health->mtu
                                  ? json_integer_create(health->mtu)
                                  : json_null_create()));
}

/* Returns the part of a row of "switches" that comes from 'session', which may
 * be null. */
static struct json *
session_to_json(const struct core_session *session)
{
    struct json *json = json_object_create();
    int openflow = (!session ? 0 : session->relay ? session->relay->openflow
                    : session->openflow);

    json_put_bool(json, "connected", session && session->edge);
    put_text(json, "connection", session ? session->name : NULL);
    put_text(json, "certificate", session ? session->certificate : NULL);
    put_text(json, "refused", session ? session->refusal : NULL);
    put_text(json, "openflow",
             openflow ? ofputil_version_to_string(openflow) : NULL);
    put_health(json, session && session->edge ? &session->health : NULL);
    put_text(json, "datapath_id", NULL);
    if (session && session->has_datapath_id) {
        json_object_put_format(json, "datapath_id", "%016"PRIx64,
                               session->datapath_id);
    }
    return json;
}

static void
list_refused(struct listing *l)
{
    const struct core_session *session;

    LIST_FOR_EACH (session, refused_node, &core->switches.refused) {
        struct json *json = session_to_json(session);

        /* It follows a switch that has the same address. */
        struct in6_addr key[2] = { session->refused_address, in6addr_exact };

        json_object_put(json, "address", lazyctrl_addr_to_json(&key[0]));
        put_text(json, "group", NULL);
        put_text(json, "role", NULL);
        json_put_int(json, "hosts", 0);
        listing_add(l, key, sizeof key, json);
    }
}

/* Returns a row of "failures".  'peer' and 'via' may be null. */
static struct json *
describe_failure(const struct edge *edge, const char *failure,
                 const char *peer, const char *via, long long int since)
{
    struct json *json = json_object_create();

    put_text(json, "switch", edge->name.s);
    put_text(json, "failure", failure);
    put_text(json, "peer", peer);
    put_text(json, "via", via);
    put_text(json, "tenant", NULL);
    put_text(json, "mac", NULL);
    json_put_int(json, "seconds", MAX(core->now - since, 0) / 1000);
    return json;
}

static void
list_fault(struct listing *l, const struct edge *edge,
           const struct fault *fault)
{
    const struct edge *far = switches_find(&core->switches, &fault->address);
    struct lazyctrl_addr_name via = lazyctrl_addr_name(&fault->via);
    bool detoured = ipv6_addr_is_set(&fault->via);

    if (lazyctrl_mac_is_host(fault->key.mac)) {
        const struct clib_host *host = clib_find(&core->clib, &fault->key);
        struct json *json = describe_failure(
            edge, "duplicate-mac",
            host && host->edge != edge ? host->edge->name.s : NULL, NULL,
            fault->since);

        json_put_int(json, "tenant", fault->key.tenant);
        json_object_put_format(json, "mac", ETH_ADDR_FMT,
                               ETH_ADDR_ARGS(fault->key.mac));
        listing_add_edge(l, edge, json);
    } else if (far && (detoured || (wheel_is_alive(far)
                                    && core->now >= (fault->since
                                                     + LAZYCTRL_VERDICT_MS))))
    {
        listing_add_edge(l, edge, describe_failure(
                             edge, "data-path", far->name.s,
                             detoured ? via.s : NULL, fault->since));
    }
}

static void
list_failures(struct listing *l)
{
    const struct edge *edge;

    core->now = time_msec();
    HMAP_FOR_EACH (edge, id_node, &core->switches.by_id) {
        const char *failure = wheel_failure_name(wheel_diagnose(core, edge));
        const struct core_session *relay = (edge->session
                                            ? edge->session->relay : NULL);

        if (failure) {
            listing_add_edge(l, edge, describe_failure(
                                 edge, failure, NULL,
                                 relay ? relay->edge->name.s : NULL,
                                 edge->spoke.troubled_at));
        }
        for (size_t i = 0; i < edge->spoke.lost.n; i++) {
            const struct edge *from = switches_find_id(
                &core->switches, edge->spoke.lost.ids[i]);

            failure = wheel_name_link(from, edge);
            if (failure) {
                listing_add_edge(l, from, describe_failure(
                                     from, failure, edge->name.s, NULL,
                                     from->spoke.troubled_at));
            }
        }
        for (size_t i = 0; i < edge->faults.n && wheel_is_alive(edge); i++) {
            list_fault(l, edge, &edge->faults.list[i]);
        }
    }
}

COMMAND(show_failures)
{
    struct listing l = { 0 };

    list_failures(&l);
    reply(errand, listing_to_text(&l));
}

/* Adds what the other controllers last reported to 'stats', and returns how
 * many are up in all. */
static size_t
add_others(struct core_stats *stats)
{
    size_t n = 1;

    for (size_t i = 1; core->cluster && i < LAZYCTRL_MAX_CONTROLLERS; i++) {
        const struct peer *peer = cluster_get_peer(core->cluster, i);

        if (peer) {
            stats->lookups += peer->report[REPORT_LOOKUPS];
            stats->floods += peer->report[REPORT_FLOODS];
            stats->refreshes += peer->report[REPORT_REFRESHES];
            stats->dropped_floods += peer->report[REPORT_DROPPED_FLOODS];
            stats->messages += peer->report[REPORT_MESSAGES];
            stats->bad_messages += peer->report[REPORT_BAD_MESSAGES];
            n += peer->live;
        }
    }
    return n;
}

static void
put_controller(struct json *object, const char *name, const struct peer *peer)
{
    put_text(object, name, peer ? peer->name : NULL);
}

COMMAND(show_status)
{
    struct core_stats totals = core->stats, *stats = &totals;
    struct server_stats links = server_get_stats(server);
    struct json *json = json_object_create();
    char *error = store_get_error(store);
    struct listing refused = { 0 }, failures = { 0 };
    const struct tenant *tenant;
    size_t n_tenants = 0;
    double total, crossing;

    HMAP_FOR_EACH (tenant, node, &core->tenants.all) {
        n_tenants += tenant->id != LAZYCTRL_ALL_TENANTS;
    }
    list_refused(&refused);
    traffic_get_sums(core, time_msec(), &total, &crossing);

    json_put_int(json, "controllers", add_others(&totals));
    put_controller(json, "coordinator",
                   core->cluster ? cluster_get_coordinator(core->cluster)
                   : NULL);
    json_put_int(json, "switches", hmap_count(&core->switches.by_id));
    json_put_int(json, "connected", core->switches.n_connected);
    json_object_put(json, "refused", listing_to_json(&refused));
    list_failures(&failures);
    json_put_int(json, "failures", failures.n);
    free(listing_to_text(&failures));
    put_text(json, "mode", core->settings.reactive ? "reactive" : "lazy");
    json_put_int(json, "groups", (core->settings.reactive ? 0
                                  : hmap_count(&core->groups.all)));
    json_put_bool(json, "regrouping", core->regroup.state != REGROUP_IDLE);
    json_put_int(json, "regroupings", stats->regroupings);
    put_rate(json, "intensity", total);
    put_rate(json, "load", crossing);
    json_put_int(json, "refreshes", stats->refreshes);
    json_put_int(json, "group_size", core->groups.max_size);
    json_put_int(json, "epoch", core->groups.epoch);
    json_put_int(json, "hosts", hmap_count(&core->clib.hosts));
    json_put_int(json, "tenants", n_tenants);
    json_put_int(json, "requests", stats->lookups + stats->floods);
    json_put_int(json, "lookups", stats->lookups);
    json_put_int(json, "floods", stats->floods);
    json_put_int(json, "dropped_floods", stats->dropped_floods);
    json_put_int(json, "moves", stats->moves);
    json_put_int(json, "resyncs", stats->resyncs);
    json_put_int(json, "messages", stats->messages);
    json_put_int(json, "bad_messages", stats->bad_messages);
    json_put_int(json, "connections", links.connections);
    json_put_int(json, "turned_away", links.turned_away);
    put_text(json, "handshake_error", server_get_handshake_error(server));
    put_text(json, "db", store->name);
    json_put_int(json, "db_pending", store_count_pending(store));
    put_text(json, "db_error", error);
    free(error);
    errand_reply_json(errand, json);
}

static struct json *
edge_to_json(const struct edge *edge)
{
    const struct lazyctrl_identity *id = &edge->identity;
    struct json *json = session_to_json(edge->session);
    struct json *tenants = json_array_create_empty();
    struct listing lost = { 0 };

    for (size_t i = 0; i < edge->roster.tenants.n; i++) {
        json_array_add(tenants, tenant_to_json(edge->roster.tenants.ids[i]));
    }
    for (size_t i = 0; i < edge->spoke.lost.n; i++) {
        const struct edge *other
            = switches_find_id(&core->switches, edge->spoke.lost.ids[i]);

        if (wheel_are_neighbors(edge, other)) {
            listing_add_edge(&lost, other, json_string_create(other->name.s));
        }
    }

    put_text(json, "failure", wheel_failure_name(wheel_diagnose(core, edge)));
    put_text(json, "certificate", edge->certificate);
    put_text(json, "address", edge->name.s);
    put_controller(json, "master",
                   core->cluster ? cluster_get_master(edge) : NULL);
    json_put_int(json, "group", edge->group->number);
    put_text(json, "role", lazyctrl_role_name(edge->role));
    json_put_bool(json, "pinned", edge->pin);
    json_put_int(json, "group_limit", regroup_get_limit(core, edge));
    json_put_int(json, "hosts", edge->n_hosts);
    json_put_bool(json, "synced", edge->roster.synced);
    json_object_put(json, "tenants", tenants);
    json_object_put(json, "ring_lost", listing_to_json(&lost));
    json_object_put_format(json, "bridge", UUID_FMT, UUID_ARGS(&id->uuid));
    json_object_put_format(json, "mac", ETH_ADDR_FMT, ETH_ADDR_ARGS(id->mac));
    json_put_int(json, "peer_port", id->peer_port);
    put_text(json, "tunnel", lazyctrl_tunnel_name(id->tunnel));
    return json;
}

COMMAND(show_switches)
{
    struct listing l = { 0 };
    const struct edge *edge;

    core->now = time_msec();
    HMAP_FOR_EACH (edge, id_node, &core->switches.by_id) {
        listing_add_edge(&l, edge, edge_to_json(edge));
    }
    list_refused(&l);
    reply(errand, listing_to_text(&l));
}

COMMAND(show_groups)
{
    const struct group *group;
    struct listing l = { 0 };

    if (core->settings.reactive) {
        reply(errand, listing_to_text(&l));
        return;
    }
    HMAP_FOR_EACH (group, node, &core->groups.all) {
        struct listing members = { 0 }, backups = { 0 }, ring = { 0 };
        struct json *json = json_object_create();

        for (size_t i = 0; i < group->n_members; i++) {
            const struct edge *edge = group->members[i];
            struct json *name = json_string_create(edge->name.s);

            if (edge->role == LAZYCTRL_ROLE_BACKUP) {
                listing_add_edge(&backups, edge, json_clone(name));
            }
            listing_add(&ring, &edge->identity.mac, ETH_ADDR_LEN,
                        json_clone(name));
            listing_add_edge(&members, edge, name);
        }
        json_put_int(json, "group", group->number);
        json_put_int(json, "epoch", group->epoch);
        put_text(json, "designated", group->designated->name.s);
        json_object_put(json, "backups", listing_to_json(&backups));
        json_object_put(json, "members", listing_to_json(&members));
        json_object_put(json, "ring", listing_to_json(&ring));
        listing_add_numbered(&l, group->number, json);
    }
    reply(errand, listing_to_text(&l));
}

static void
list_host(struct listing *l, const struct clib_host *host)
{
    const struct lazyctrl_roster_host *claim = host->claim;
    struct json *json = json_object_create();
    ovs_be64 key[2] = {
        htonll(claim->key.tenant), htonll(eth_addr_to_uint64(claim->key.mac))
    };
    struct listing ips = { 0 };

    for (size_t i = 0; i < claim->n_ips; i++) {
        listing_add(&ips, &claim->ips[i], sizeof claim->ips[i],
                    json_string_create(lazyctrl_addr_name(&claim->ips[i]).s));
    }
    json_put_int(json, "tenant", claim->key.tenant);
    json_object_put_format(json, "mac", ETH_ADDR_FMT,
                           ETH_ADDR_ARGS(claim->key.mac));
    put_text(json, "switch", host->edge->name.s);
    json_put_int(json, "moves", host->moves);
    json_object_put(json, "ips", listing_to_json(&ips));
    listing_add(l, key, sizeof key, json);
}

COMMAND(show_hosts)
{
    const struct clib_host *host;
    struct listing l = { 0 };
    uint32_t tenant = 0;
    char *error = argc > 1 ? tenants_parse(argv[1], &tenant) : NULL;

    if (error) {
        errand_reply_error(errand, error);
        free(error);
        return;
    }
    HMAP_FOR_EACH (host, node, &core->clib.hosts) {
        if (argc == 1 || host->claim->key.tenant == tenant) {
            list_host(&l, host);
        }
    }
    reply(errand, listing_to_text(&l));
}

COMMAND(show_tenants)
{
    const struct tenant *tenant;
    struct listing l = { 0 };

    HMAP_FOR_EACH (tenant, node, &core->tenants.all) {
        struct json *json = json_object_create();
        const struct holding *holding;
        struct listing groups = { 0 };
        size_t n_switches = 0;

        LIST_FOR_EACH (holding, tenant_node, &tenant->holdings) {
            listing_add_numbered(&groups, holding->group->number,
                                 json_integer_create(holding->group->number));
            n_switches += holding->n_switches;
        }
        json_object_put(json, "tenant", tenant_to_json(tenant->id));
        json_object_put(json, "groups", listing_to_json(&groups));
        json_put_int(json, "switches", n_switches);
        json_put_int(json, "hosts", clib_count_hosts(&core->clib, tenant->id));
        listing_add_numbered(&l, tenant->id, json);
    }
    reply(errand, listing_to_text(&l));
}

static void
reply_traffic(struct errand *errand)
{
    long long int now = time_msec();
    const struct traffic_pair *pair;
    struct listing l = { 0 };

    HMAP_FOR_EACH (pair, node, &core->traffic.pairs) {
        struct edge *from = switches_find_id(&core->switches, pair->from);
        struct edge *to = switches_find_id(&core->switches, pair->to);

        if (from && to) {
            struct json *json = json_object_create();
            struct in6_addr key[2] = {
                from->identity.address, to->identity.address
            };

            put_text(json, "from", from->name.s);
            put_text(json, "to", to->name.s);
            json_put_int(json, "packets", pair->packets);
            json_put_int(json, "bytes", pair->bytes);
            json_put_int(json, "flows", pair->flows);
            put_rate(json, "intensity",
                     traffic_intensity(core, pair->weight, now));
            listing_add(&l, key, sizeof key, json);
        }
    }
    reply(errand, listing_to_text(&l));
}

/* Switches report seldom, so ask them first. */
COMMAND(show_traffic)
{
    if (!n_pollers) {
        traffic_poll(core);
        poll_deadline = time_msec() + LAZYCTRL_POLL_MS;
    }
    pollers = xrealloc(pollers, (n_pollers + 1) * sizeof *pollers);
    pollers[n_pollers++] = errand;
}

void
commands_run(void)
{
    while (n_pollers && time_msec() >= poll_deadline) {
        reply_traffic(pollers[--n_pollers]);
    }
}

void
commands_wait(void)
{
    if (n_pollers) {
        poll_timer_wait_until(poll_deadline);
    }
}

COMMAND(show_excluded)
{
    struct json *array = json_array_create_empty();

    for (size_t i = 0; i < core->traffic.n_excluded; i++) {
        const struct lazyctrl_key *key = &core->traffic.excluded[i];
        struct json *json = json_object_create();

        json_put_int(json, "tenant", key->tenant);
        json_object_put_format(json, "mac", ETH_ADDR_FMT,
                               ETH_ADDR_ARGS(key->mac));
        json_array_add(array, json);
    }
    errand_reply_json(errand, array);
}

void
commands_register(struct server *server_, struct store *store_)
{
    server = server_;
    store = store_;
    core = server_get_core(server);

    static const struct {
        const char *name;
        errand_func *function;
    } listings[] = {
        { "status", show_status },
        { "switches", show_switches },
        { "groups", show_groups },
        { "tenants", show_tenants },
        { "traffic", show_traffic },
        { "excluded", show_excluded },
        { "failures", show_failures },
    };
    for (size_t i = 0; i < ARRAY_SIZE(listings); i++) {
        errands_register(listings[i].name, "", 0, 0, ERRAND_QUERY,
                         listings[i].function, NULL);
    }
    errands_register("hosts", "[TENANT]", 0, 1, ERRAND_QUERY, show_hosts,
                     NULL);
}
