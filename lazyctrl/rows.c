/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "rows.h"

#include "core.h"
#include "json-put.h"
#include "lazyctrl-tls.h"
#include "openvswitch/json.h"
#include "ovsdb/column.h"
#include "ovsdb/row.h"
#include "ovsdb/table.h"
#include "packed.h"
#include "sset.h"
#include "util.h"
#include "uuid.h"

struct context {
    struct core *core;
    long long int now, wall;
    bool adopt_settings;
};

/* Objects to rows. */

static struct json *
tagged(const char *tag, struct json *value)
{
    return json_array_create_2(json_string_create(tag), value);
}

static struct json *
uuid_text(const struct uuid *uuid)
{
    return json_string_create_nocopy(xasprintf(UUID_FMT, UUID_ARGS(uuid)));
}

static void
save_fabric(const struct context *c, const struct journal_entry *e OVS_UNUSED,
            struct json *row)
{
    const struct traffic *traffic = &c->core->traffic;
    struct json *excluded = json_array_create_empty();

    for (size_t i = 0; i < traffic->n_excluded; i++) {
        const struct lazyctrl_key *key = &traffic->excluded[i];

        json_array_add(excluded, json_string_create_nocopy(
                           xasprintf("%"PRIu32"/"ETH_ADDR_FMT, key->tenant,
                                     ETH_ADDR_ARGS(key->mac))));
    }
    json_put_int(row, "epoch", c->core->groups.epoch);
    json_put_int(row, "group_size", c->core->groups.set_size);
    json_put_int(row, "group_size_option", c->core->groups.overridden_size);
    json_object_put(row, "excluded", tagged("set", excluded));
}

static void
save_group(const struct context *c OVS_UNUSED, const struct journal_entry *e,
           struct json *row)
{
    const struct group *group = CONTAINER_OF(e, struct group, entry);

    json_put_int(row, "number", group->number);
    json_put_int(row, "epoch", group->epoch);
}

static void
save_switch(const struct context *c OVS_UNUSED, const struct journal_entry *e,
            struct json *row)
{
    const struct edge *edge = CONTAINER_OF(e, struct edge, entry);
    const struct lazyctrl_tenants *tenants = &edge->roster.tenants;
    const struct lazyctrl_identity *id = &edge->identity;
    bool all = lazyctrl_tenants_contains(tenants, LAZYCTRL_ALL_TENANTS);
    struct json *ids = json_array_create_empty();

    for (size_t i = 0; i < tenants->n - all; i++) {
        json_array_add(ids, json_integer_create(tenants->ids[i]));
    }
    json_object_put_string(row, "address", edge->name.s);
    json_object_put(row, "bridge", tagged("uuid", uuid_text(&id->uuid)));
    json_object_put_format(row, "mac", ETH_ADDR_FMT, ETH_ADDR_ARGS(id->mac));
    json_put_int(row, "peer_port", id->peer_port);
    json_object_put_string(row, "tunnel", lazyctrl_tunnel_name(id->tunnel));
    json_put_int(row, "tunnel_port", id->tunnel_port);
    json_put_int(row, "group", edge->group->number);
    json_put_int(row, "pin", edge->pin);
    json_object_put_string(row, "role", lazyctrl_role_name(edge->role));
    json_object_put(row, "tenants", tagged("set", ids));
    json_put_bool(row, "all_tenants", all);

    json_object_put_string(row, "certificate",
                           edge->certificate ? edge->certificate : "");
    json_object_put(row, "fingerprint",
                    json_string_create_nocopy(
                        lazyctrl_fingerprint_format(&edge->fingerprint)));
}

static void
save_host(const struct context *c, const struct journal_entry *e,
          struct json *row)
{
    const struct clib_host *host = CONTAINER_OF(e, struct clib_host, entry);
    const struct lazyctrl_roster_host *claim = host->claim;
    struct json *ips = json_array_create_empty();
    struct sset seen = SSET_INITIALIZER(&seen);

    /* A claim may repeat an address, but an OVSDB set may not. */
    for (size_t i = 0; i < claim->n_ips; i++) {
        struct lazyctrl_addr_name ip = lazyctrl_addr_name(&claim->ips[i]);

        if (sset_add(&seen, ip.s)) {
            json_array_add(ips, json_string_create(ip.s));
        }
    }
    sset_destroy(&seen);

    json_put_int(row, "tenant", claim->key.tenant);
    json_object_put_format(row, "mac", ETH_ADDR_FMT,
                           ETH_ADDR_ARGS(claim->key.mac));
    json_object_put_string(row, "switch", host->edge->name.s);
    json_put_int(row, "moves", host->moves);
    json_object_put(row, "ips", tagged("set", ips));
    json_put_int(row, "arrived", c->wall - (c->now - claim->since));
}

/* Rows to objects.  Each function returns NULL, or the name of a column that
 * makes no sense.
 *
 * The schema has checked types and ranges, but not the sizes of sets.  The
 * ovsdb-server of Open vSwitch 3.1.0 holds the difference between two sets to
 * such a limit as well, and stops at the first Raft entry that exceeds it. */

static const struct ovsdb_datum *
get(const struct ovsdb_row *row, const char *column)
{
    const struct ovsdb_table_schema *schema = row->table->schema;

    return &row->fields[ovsdb_table_schema_get_column(schema, column)->index];
}

static int64_t
get_integer(const struct ovsdb_row *row, const char *column)
{
    return get(row, column)->keys[0].integer;
}

static const char *
get_string(const struct ovsdb_row *row, const char *column)
{
    return json_string(get(row, column)->keys[0].s);
}

static bool
parse_ip(const char *s, struct in6_addr *address)
{
    ovs_be32 ip;

    if (ip_parse(s, &ip)) {
        *address = in6_addr_mapped_ipv4(ip);
        return true;
    }
    return ipv6_parse(s, address);
}

static void
adopt(const struct context *c, struct journal_entry *entry,
      const struct ovsdb_row *row)
{
    journal_restored(&c->core->journal, entry, ovsdb_row_get_uuid(row));
}

static bool
load_excluded(struct core *core, const struct ovsdb_row *row)
{
    const struct ovsdb_datum *excluded = get(row, "excluded");
    struct lazyctrl_key keys[LAZYCTRL_MAX_EXCLUDED];

    if (excluded->n > ARRAY_SIZE(keys)) {
        return false;
    }
    for (size_t i = 0; i < excluded->n; i++) {
        struct lazyctrl_key *key = &keys[i];

        *key = (struct lazyctrl_key) { .tenant = 0 };
        if (!ovs_scan(json_string(excluded->keys[i].s),
                      "%"SCNu32"/"ETH_ADDR_SCAN_FMT,
                      &key->tenant, ETH_ADDR_SCAN_ARGS(key->mac))
            || key->tenant > LAZYCTRL_MAX_TENANT
            || !lazyctrl_mac_is_host(key->mac)) {
            return false;
        }
    }
    traffic_adopt_excluded(core, keys, excluded->n);
    return true;
}

static const char *
load_fabric(const struct context *c, const struct ovsdb_row *row)
{
    struct groups *groups = &c->core->groups;
    size_t size = get_integer(row, "group_size");
    size_t option = get_integer(row, "group_size_option");

    groups->epoch = MAX(groups->epoch, get_integer(row, "epoch"));

    /* A size that was set at run time holds until the option changes. */
    if (c->core->settings.reactive) {
        groups->set_size = size;
        groups->overridden_size = option;
    } else if (size && option == groups->max_size) {
        groups->max_size = groups->set_size = size;
    }

    if (!load_excluded(c->core, row)) {
        return "excluded";
    }
    adopt(c, &groups->entry, row);
    if (size != groups->set_size) {
        journal_touch(&c->core->journal, JOURNAL_FABRIC, &groups->entry);
    }
    return NULL;
}

static const char *
load_group(const struct context *c, const struct ovsdb_row *row)
{
    uint32_t number = get_integer(row, "number");

    if (!number) {
        return "number";
    }
    adopt(c, &groups_restore(c->core, number,
                             get_integer(row, "epoch"))->entry, row);
    return NULL;
}

static const char *
load_switch(const struct context *c, const struct ovsdb_row *row)
{
    const struct ovsdb_datum *tenants = get(row, "tenants");
    enum lazyctrl_role role = LAZYCTRL_ROLE_DESIGNATED;
    uint32_t group = get_integer(row, "group");
    struct lazyctrl_identity id = {
        .uuid = get(row, "bridge")->keys[0].uuid,
        .peer_port = get_integer(row, "peer_port"),
        .tunnel = (strcmp(get_string(row, "tunnel"), "vxlan")
                   ? LAZYCTRL_TUNNEL_GRE : LAZYCTRL_TUNNEL_VXLAN),
        .tunnel_port = get_integer(row, "tunnel_port"),
    };

    if (!parse_ip(get_string(row, "address"), &id.address)
        || !lazyctrl_addr_is_unicast(&id.address)) {
        return "address";
    } else if (!eth_addr_from_string(get_string(row, "mac"), &id.mac)) {
        return "mac";
    } else if (!group || !id.peer_port) {
        return group ? "peer_port" : "group";
    }
    while (role && strcmp(get_string(row, "role"), lazyctrl_role_name(role))) {
        role--;
    }

    struct edge *edge = switches_restore(c->core, &id, c->now);
    if (!edge) {
        return "address";
    }
    adopt(c, &edge->entry, row);
    edge->pin = get_integer(row, "pin");
    groups_restore_member(c->core, edge, group, role);
    for (size_t i = 0; i < tenants->n; i++) {
        clib_restore_tenant(c->core, edge, tenants->keys[i].integer);
    }
    if (get(row, "all_tenants")->keys[0].boolean) {
        clib_restore_tenant(c->core, edge, LAZYCTRL_ALL_TENANTS);
    }
    if (get_string(row, "certificate")[0]) {
        edge->certificate = xstrdup(get_string(row, "certificate"));
        if (!lazyctrl_fingerprint_parse(get_string(row, "fingerprint"),
                                        &edge->fingerprint)) {
            return "fingerprint";
        }
    }
    return NULL;
}

static const char *
load_host(const struct context *c, const struct ovsdb_row *row)
{
    const struct ovsdb_datum *ips = get(row, "ips");
    int64_t arrived = get_integer(row, "arrived");
    struct lazyctrl_claim claim = {
        .key.tenant = get_integer(row, "tenant"),
        .age = c->wall - MIN(MAX(arrived, 0), c->wall),
        .n_ips = ips->n,
    };
    struct in6_addr address;

    if (!eth_addr_from_string(get_string(row, "mac"), &claim.key.mac)
        || !lazyctrl_mac_is_host(claim.key.mac)) {
        return "mac";
    } else if (!parse_ip(get_string(row, "switch"), &address)) {
        return "switch";
    } else if (ips->n > ARRAY_SIZE(claim.ips)) {
        return "ips";
    }
    for (size_t i = 0; i < ips->n; i++) {
        if (!parse_ip(json_string(ips->keys[i].s), &claim.ips[i])) {
            return "ips";
        }
    }

    /* A switch can be deleted a batch before its old host's move is stored. */
    struct edge *edge = switches_find(&c->core->switches, &address);
    struct clib_host *host = (edge
                              ? clib_restore_host(c->core, edge, &claim,
                                                  get_integer(row, "moves"),
                                                  c->now)
                              : NULL);
    if (host) {
        adopt(c, &host->entry, row);
    } else {
        journal_delete_row(&c->core->journal, JOURNAL_HOST,
                           ovsdb_row_get_uuid(row));
    }
    return NULL;
}

/* Rows to the objects that a core has already.  Each function returns the
 * object's entry, or NULL if there is none.
 *
 * The operator's settings come from the row: they were acknowledged when they
 * were stored, whether or not this core had heard of them. */

static struct journal_entry *
match_fabric(const struct context *c, const struct ovsdb_row *row)
{
    if (c->adopt_settings) {
        groups_adopt_size(c->core, get_integer(row, "group_size"),
                          get_integer(row, "group_size_option"));
        load_excluded(c->core, row);
    }
    return &c->core->groups.entry;
}

static struct journal_entry *
match_group(const struct context *c, const struct ovsdb_row *row)
{
    struct group *group = groups_find(&c->core->groups,
                                      get_integer(row, "number"));

    return group ? &group->entry : NULL;
}

static struct journal_entry *
match_switch(const struct context *c, const struct ovsdb_row *row)
{
    struct in6_addr address;
    struct edge *edge = (parse_ip(get_string(row, "address"), &address)
                         ? switches_find(&c->core->switches, &address) : NULL);

    if (edge && c->adopt_settings && edge->pin != get_integer(row, "pin")) {
        free(groups_pin(c->core, edge, get_integer(row, "pin")));
    }
    return edge ? &edge->entry : NULL;
}

static bool
is_same_host(const struct context *c, const struct ovsdb_row *row,
             const struct clib_host *host)
{
    const struct lazyctrl_roster_host *claim = host->claim;
    const struct ovsdb_datum *ips = get(row, "ips");
    int64_t arrived = c->wall - (c->now - claim->since);
    struct in6_addr ip;

    for (size_t i = 0; i < ips->n; i++) {
        if (!parse_ip(json_string(ips->keys[i].s), &ip)
            || !lazyctrl_roster_has_ip(claim->ips, claim->n_ips, &ip)) {
            return false;
        }
    }
    return (ips->n == claim->n_ips
            && !strcmp(get_string(row, "switch"), host->edge->name.s)
            && get_integer(row, "arrived") > arrived - LAZYCTRL_AGE_DRIFT_MS
            && get_integer(row, "arrived") < arrived + LAZYCTRL_AGE_DRIFT_MS);
}

/* Unlike the others, a host that is as it was stored is not written again. */
static struct journal_entry *
match_host(const struct context *c, const struct ovsdb_row *row)
{
    struct lazyctrl_key key = { .tenant = get_integer(row, "tenant") };
    struct clib_host *host
        = (eth_addr_from_string(get_string(row, "mac"), &key.mac)
           ? clib_find(&c->core->clib, &key) : NULL);

    if (!host || !uuid_is_zero(&host->entry.row)) {
        return NULL;
    } else if (is_same_host(c, row, host)) {
        adopt(c, &host->entry, row);
    }
    return &host->entry;
}

/* No request is answered while a batch is taken from the journal, so it is
 * smaller than the records of a compacted file. */
#define HOST_BATCH (LAZYCTRL_STORE_BATCH / 4)

/* In the order in which they must be restored. */
static const struct table_class {
    const char *name;
    size_t batch;               /* The most rows to write at a time. */
    void (*save)(const struct context *, const struct journal_entry *,
                 struct json *row);
    const char *(*load)(const struct context *, const struct ovsdb_row *);
    struct journal_entry *(*match)(const struct context *,
                                   const struct ovsdb_row *);
} tables[JOURNAL_N_KINDS] = {
#define TABLE(NAME, BATCH, KIND) \
    { NAME, BATCH, save_##KIND, load_##KIND, match_##KIND }
    [JOURNAL_FABRIC] = TABLE("Fabric", SIZE_MAX, fabric),
    [JOURNAL_GROUP] = TABLE("Group", SIZE_MAX, group),
    [JOURNAL_SWITCH] = TABLE("Switch", SIZE_MAX, switch),
    [JOURNAL_HOST] = TABLE("Host", HOST_BATCH, host),
};

const char *
rows_get_table(enum journal_kind kind)
{
    return tables[kind].name;
}

static struct json *
add_op(struct json *transaction, const char *name, enum journal_kind kind,
       const struct uuid *row)
{
    struct json *op = json_object_create();

    json_object_put_string(op, "op", name);
    json_object_put_string(op, "table", tables[kind].name);
    if (!strcmp(name, "insert")) {
        json_object_put(op, "uuid", uuid_text(row));
    } else {
        json_object_put(op, "where", json_array_create_1(json_array_create_3(
            json_string_create("_uuid"), json_string_create("=="),
            tagged("uuid", uuid_text(row)))));
    }
    json_array_add(transaction, op);
    return op;
}

/* Takes a batch of changes from the journal, and returns them as the
 * parameters of a "transact" request.  Each batch depends on those before it,
 * so the caller must commit every one, in order. */
struct json *
rows_take_changes(struct core *core, long long int now, long long int wall)
{
    struct json *txn = json_array_create_1(json_string_create("LazyCtrl"));
    struct journal *journal = &core->journal;
    struct context c = { core, now, wall, false };

    for (size_t i = 0; i < journal->n_deletions; i++) {
        add_op(txn, "delete", journal->deletions[i].kind,
               &journal->deletions[i].row);
    }
    journal->n_deletions = 0;

    for (size_t kind = 0; kind < JOURNAL_N_KINDS; kind++) {
        struct journal_entry *entry;

        for (size_t n = 0;
             n < tables[kind].batch && (entry = journal_pop(journal, kind));
             n++) {
            struct json *row = json_object_create();
            bool is_new = uuid_is_zero(&entry->row);

            if (is_new) {
                uuid_generate(&entry->row);
            }
            tables[kind].save(&c, entry, row);
            json_object_put(add_op(txn, is_new ? "insert" : "update", kind,
                                   &entry->row),
                            "row", json_serialized_object_create(row));
            json_destroy(row);
        }
    }
    return txn;
}

/* Fills the new 'core' from 'db'.  Returns NULL, or a reason that the caller
 * must free, after which 'core' is good only for destroying. */
char *
rows_restore(struct core *core, const struct packed *db, long long int now,
             long long int wall)
{
    struct context c = { core, now, wall, false };

    for (const struct table_class *t = tables; t < &tables[JOURNAL_N_KINDS];
         t++) {
        const struct packed_row *packed;

        HMAP_FOR_EACH (packed, node, packed_get_rows(db, t->name)) {
            struct ovsdb_row *row = packed_unpack(db, t->name, packed);
            const char *column = t->load(&c, row);

            ovsdb_row_destroy(row);
            if (column) {
                return xasprintf("row "UUID_FMT" of table %s has a bad %s",
                                 UUID_ARGS(&packed->uuid), t->name, column);
            }
        }
    }
    groups_restore_done(core);
    return NULL;
}

/* Returns the highest epoch that 'db' has had. */
uint64_t
rows_get_epoch(const struct packed *db)
{
    const struct packed_row *packed;
    uint64_t epoch = 0;

    HMAP_FOR_EACH (packed, node, packed_get_rows(db, "Fabric")) {
        struct ovsdb_row *row = packed_unpack(db, "Fabric", packed);

        epoch = get_integer(row, "epoch");
        ovsdb_row_destroy(row);
    }
    return epoch;
}

/* Matching. */

static void
unstore(struct core *core, enum journal_kind kind, struct journal_entry *entry)
{
    uuid_zero(&entry->row);
    journal_touch(&core->journal, kind, entry);
}

/* Starts to find out which rows the objects of 'core' have, in a database that
 * another has written.  No changes may be taken until that is over. */
void
rows_start_matching(struct core *core, struct rows_cursor *cursor,
                    bool adopt_settings)
{
    struct clib_host *host;
    struct group *group;
    struct edge *edge;

    *cursor = (struct rows_cursor) { .adopt_settings = adopt_settings };
    core->journal.n_deletions = 0;
    unstore(core, JOURNAL_FABRIC, &core->groups.entry);
    HMAP_FOR_EACH (group, node, &core->groups.all) {
        unstore(core, JOURNAL_GROUP, &group->entry);
    }
    HMAP_FOR_EACH (edge, id_node, &core->switches.by_id) {
        unstore(core, JOURNAL_SWITCH, &edge->entry);
    }
    HMAP_FOR_EACH (host, node, &core->clib.hosts) {
        unstore(core, JOURNAL_HOST, &host->entry);
    }
}

/* Matches up to 'n' more rows of 'db'.  Returns true once all are done, when
 * the journal holds just what would make 'db' like 'core'. */
bool
rows_match(struct core *core, const struct packed *db,
           struct rows_cursor *cursor, size_t n, long long int now,
           long long int wall)
{
    struct context c = { core, now, wall, cursor->adopt_settings };

    while (n-- && cursor->kind < JOURNAL_N_KINDS) {
        const struct table_class *t = &tables[cursor->kind];
        const struct hmap_node *node
            = hmap_at_position(packed_get_rows(db, t->name),
                               &cursor->position);

        if (!node) {
            cursor->kind++;
            continue;
        }

        const struct packed_row *packed = CONTAINER_OF(node, struct packed_row,
                                                       node);
        struct ovsdb_row *row = packed_unpack(db, t->name, packed);
        struct journal_entry *entry = t->match(&c, row);

        if (entry && uuid_is_zero(&entry->row)) {
            entry->row = packed->uuid;
        } else if (!entry || !uuid_equals(&entry->row, &packed->uuid)) {
            journal_delete_row(&core->journal, cursor->kind, &packed->uuid);
        }
        ovsdb_row_destroy(row);
    }
    return cursor->kind == JOURNAL_N_KINDS;
}
