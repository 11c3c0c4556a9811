/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-tlv.h"

#include "lazyctrl-addr.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofpbuf.h"
#include "util.h"
#include "uuid.h"

#define BAD_ADDRESS "not a unicast address"
#define BAD_TENANT "tenant out of range"

/* Fields.  The table's 'min_len' guarantees that a reader has its bytes. */

static uint64_t
get_number(struct ofpbuf *in, size_t size)
{
    const uint8_t *p = ofpbuf_pull(in, size);
    uint64_t value = 0;

    for (size_t i = 0; i < size; i++) {
        value = value << 8 | p[i];
    }
    return value;
}

static void
put_number(struct ofpbuf *out, uint64_t value, size_t size)
{
    uint8_t *p = ofpbuf_put_uninit(out, size);

    for (size_t i = size; i-- > 0; value >>= 8) {
        p[i] = value;
    }
}

static void
get_bytes(struct ofpbuf *in, void *field, size_t size)
{
    memcpy(field, ofpbuf_pull(in, size), size);
}

static const char *
get_address(struct ofpbuf *in, struct in6_addr *address)
{
    get_bytes(in, address, sizeof *address);
    return lazyctrl_addr_is_unicast(address) ? NULL : BAD_ADDRESS;
}

static const char *
get_key(struct ofpbuf *in, struct lazyctrl_key *key)
{
    key->tenant = get_number(in, 4);
    get_bytes(in, &key->mac, sizeof key->mac);
    ofpbuf_pull(in, 2);
    return (key->tenant > LAZYCTRL_MAX_TENANT ? BAD_TENANT
            : !lazyctrl_mac_is_host(key->mac) ? "not a host's MAC address"
            : NULL);
}

static void
put_key(struct ofpbuf *out, const struct lazyctrl_key *key)
{
    put_number(out, key->tenant, 4);
    ofpbuf_put(out, &key->mac, sizeof key->mac);
    ofpbuf_put_zeros(out, 2);
}

static void
put_key_text(struct ds *s, const struct lazyctrl_key *key)
{
    ds_put_format(s, "%"PRIu32"/"ETH_ADDR_FMT,
                  key->tenant, ETH_ADDR_ARGS(key->mac));
}

/* Returns 'array', which has 'n' elements of 'size' bytes, with room for one
 * more.  Its capacity is the next power of 2, so it need not be stored. */
static void *
grow(void *array, size_t n, size_t size)
{
    return n & (n - 1) ? array : xrealloc(array, MAX(2 * n, 1) * size);
}

#define APPEND(MSG, NAME)                                               \
    ((MSG)->NAME = grow((MSG)->NAME, (MSG)->n_##NAME,                   \
                        sizeof *(MSG)->NAME),                           \
     &(MSG)->NAME[(MSG)->n_##NAME++])

/* Each TLV has these four functions. */
#define READ(NAME)                                                      \
    static const char *                                                 \
    read_##NAME(struct ofpbuf *in, struct lazyctrl_msg *msg)
#define COUNT(NAME, EXPRESSION)                                         \
    static size_t                                                       \
    count_##NAME(const struct lazyctrl_msg *msg OVS_UNUSED)             \
    {                                                                   \
        return EXPRESSION;                                              \
    }
#define WRITE(NAME)                                                     \
    static void                                                         \
    write_##NAME(const struct lazyctrl_msg *msg, size_t i OVS_UNUSED,   \
                 struct ofpbuf *out)
#define FORMAT(NAME)                                                    \
    static void                                                         \
    format_##NAME(const struct lazyctrl_msg *msg, size_t i OVS_UNUSED,  \
                  struct ds *s)

COUNT(versions, 1)

READ(versions)
{
    msg->versions = get_number(in, 4);
    return NULL;
}

WRITE(versions)
{
    put_number(out, msg->versions, 4);
}

FORMAT(versions)
{
    ds_put_format(s, "%#"PRIx32, msg->versions);
}

COUNT(text, msg->text != NULL)

READ(text)
{
    msg->text = in->data;
    msg->text_len = MIN(in->size, LAZYCTRL_MSG_MAX_TEXT);
    return NULL;
}

WRITE(text)
{
    ofpbuf_put(out, msg->text, MIN(msg->text_len, LAZYCTRL_MSG_MAX_TEXT));
}

FORMAT(text)
{
    ds_put_and_free_cstr(s, lazyctrl_msg_get_text(msg));
}

#define ADDRESS_TLV(NAME)                                               \
    COUNT(NAME, ipv6_addr_is_set(&msg->NAME))                           \
    READ(NAME) { return get_address(in, &msg->NAME); }                  \
    WRITE(NAME) { ofpbuf_put(out, &msg->NAME, sizeof msg->NAME); }      \
    FORMAT(NAME) { ipv6_format_mapped(&msg->NAME, s); }

ADDRESS_TLV(address)
ADDRESS_TLV(target)

COUNT(identity, (msg->type != LAZYCTRL_HELLO
                 || ipv6_addr_is_set(&msg->identity.address)))

READ(identity)
{
    struct lazyctrl_identity *id = &msg->identity;
    const char *error = get_address(in, &id->address);

    for (size_t i = 0; i < ARRAY_SIZE(id->uuid.parts); i++) {
        id->uuid.parts[i] = get_number(in, 4);
    }
    get_bytes(in, &id->mac, sizeof id->mac);
    id->peer_port = get_number(in, 2);

    unsigned int tunnel = get_number(in, 2);
    id->tunnel = tunnel ? LAZYCTRL_TUNNEL_VXLAN : LAZYCTRL_TUNNEL_GRE;
    id->tunnel_port = get_number(in, 2);
    id->capacity = in->size >= 2 ? get_number(in, 2) : 0;
    return (error ? error
            : !id->peer_port ? "peer port is 0"
            : tunnel > 1 ? "unknown tunnel type"
            : NULL);
}

WRITE(identity)
{
    const struct lazyctrl_identity *id = &msg->identity;

    ofpbuf_put(out, &id->address, sizeof id->address);
    for (size_t j = 0; j < ARRAY_SIZE(id->uuid.parts); j++) {
        put_number(out, id->uuid.parts[j], 4);
    }
    ofpbuf_put(out, &id->mac, sizeof id->mac);
    put_number(out, id->peer_port, 2);
    put_number(out, id->tunnel == LAZYCTRL_TUNNEL_VXLAN, 2);
    put_number(out, id->tunnel_port, 2);
    if (id->capacity) {
        put_number(out, id->capacity, 2);
    }
}

FORMAT(identity)
{
    const struct lazyctrl_identity *id = &msg->identity;

    ipv6_format_mapped(&id->address, s);
    ds_put_format(s, ",uuid="UUID_FMT",mac="ETH_ADDR_FMT",peer_port=%d,"
                  "tunnel=%s:%d", UUID_ARGS(&id->uuid), ETH_ADDR_ARGS(id->mac),
                  id->peer_port, lazyctrl_tunnel_name(id->tunnel),
                  id->tunnel_port);
    if (id->capacity) {
        ds_put_format(s, ",capacity=%d", id->capacity);
    }
}

COUNT(group, 1)

READ(group)
{
    struct lazyctrl_group_info *group = &msg->group;

    group->epoch = get_number(in, 8);
    group->id = get_number(in, 4);
    group->keepalive_ms = get_number(in, 4);
    group->traffic_ms = get_number(in, 4);
    return (!group->id ? "group number is 0"
            : group->keepalive_ms < 10 || group->traffic_ms < 10
            ? "interval is under 10 ms"
            : NULL);
}

WRITE(group)
{
    put_number(out, msg->group.epoch, 8);
    put_number(out, msg->group.id, 4);
    put_number(out, msg->group.keepalive_ms, 4);
    put_number(out, msg->group.traffic_ms, 4);
}

FORMAT(group)
{
    ds_put_format(s, "%"PRIu32",epoch=%"PRIu64",keepalive=%"PRIu32
                  ",traffic=%"PRIu32, msg->group.id, msg->group.epoch,
                  msg->group.keepalive_ms, msg->group.traffic_ms);
}

#define MEMBER_DOWN 1

COUNT(member, msg->n_members)

READ(member)
{
    struct lazyctrl_member *member = APPEND(msg, members);
    const char *error = get_address(in, &member->address);

    get_bytes(in, &member->mac, sizeof member->mac);
    member->peer_port = get_number(in, 2);

    unsigned int role = get_number(in, 4);
    member->role = MIN(role, LAZYCTRL_ROLE_DESIGNATED);
    member->down = in->size >= 4 && get_number(in, 4) & MEMBER_DOWN;
    memset(&member->fingerprint, 0, sizeof member->fingerprint);
    if (in->size >= sizeof member->fingerprint) {
        get_bytes(in, &member->fingerprint, sizeof member->fingerprint);
    }
    return (error ? error
            : !member->peer_port ? "peer port is 0"
            : role != member->role ? "unknown role"
            : NULL);
}

WRITE(member)
{
    const struct lazyctrl_member *member = &msg->members[i];

    ofpbuf_put(out, &member->address, sizeof member->address);
    ofpbuf_put(out, &member->mac, sizeof member->mac);
    put_number(out, member->peer_port, 2);
    put_number(out, member->role, 4);

    bool certified = !is_all_zeros(&member->fingerprint,
                                   sizeof member->fingerprint);
    if (member->down || certified) {
        put_number(out, member->down ? MEMBER_DOWN : 0, 4);
    }
    if (certified) {
        ofpbuf_put(out, &member->fingerprint, sizeof member->fingerprint);
    }
}

FORMAT(member)
{
    const struct lazyctrl_member *member = &msg->members[i];

    ipv6_format_mapped(&member->address, s);
    ds_put_format(s, ",mac="ETH_ADDR_FMT",peer_port=%d,%s%s",
                  ETH_ADDR_ARGS(member->mac), member->peer_port,
                  lazyctrl_role_name(member->role),
                  member->down ? ",down" : "");
}

COUNT(roles, msg->roles.group != 0)

READ(roles)
{
    struct lazyctrl_roles *roles = &msg->roles;

    roles->epoch = get_number(in, 8);
    roles->group = get_number(in, 4);
    roles->term = get_number(in, 4);

    const char *error = get_address(in, &roles->designated);
    for (size_t i = 0; !error && i < LAZYCTRL_MAX_BACKUPS
                       && in->size >= sizeof *roles->backups; i++) {
        error = get_address(in, &roles->backups[i]);
    }
    return roles->group ? error : "group number is 0";
}

WRITE(roles)
{
    const struct lazyctrl_roles *roles = &msg->roles;

    put_number(out, roles->epoch, 8);
    put_number(out, roles->group, 4);
    put_number(out, roles->term, 4);
    ofpbuf_put(out, &roles->designated, sizeof roles->designated);
    for (size_t j = 0; j < LAZYCTRL_MAX_BACKUPS; j++) {
        if (ipv6_addr_is_set(&roles->backups[j])) {
            ofpbuf_put(out, &roles->backups[j], sizeof *roles->backups);
        }
    }
}

FORMAT(roles)
{
    const struct lazyctrl_roles *roles = &msg->roles;

    ds_put_format(s, "%"PRIu32",epoch=%"PRIu64",term=%"PRIu32",%s",
                  roles->group, roles->epoch, roles->term,
                  lazyctrl_addr_name(&roles->designated).s);
    for (size_t j = 0; j < LAZYCTRL_MAX_BACKUPS; j++) {
        if (ipv6_addr_is_set(&roles->backups[j])) {
            ds_put_format(s, ",%s", lazyctrl_addr_name(&roles->backups[j]).s);
        }
    }
}

COUNT(sequence, msg->sequence || msg->type != LAZYCTRL_FLOOD)

READ(sequence)
{
    msg->sequence = get_number(in, 8);
    return NULL;
}

WRITE(sequence)
{
    put_number(out, msg->sequence, 8);
}

FORMAT(sequence)
{
    ds_put_format(s, "%"PRIu64, msg->sequence);
}

COUNT(clock, msg->clock != 0)

READ(clock)
{
    msg->clock = get_number(in, 8);
    return msg->clock >> 48 ? "more than 48 bits" : NULL;
}

WRITE(clock)
{
    put_number(out, msg->clock, 8);
}

FORMAT(clock)
{
    ds_put_format(s, "%"PRIu64, msg->clock);
}

COUNT(mtu, msg->mtu != 0)

READ(mtu)
{
    msg->mtu = get_number(in, 4);
    return NULL;
}

WRITE(mtu)
{
    put_number(out, msg->mtu, 4);
}

FORMAT(mtu)
{
    ds_put_format(s, "%"PRIu32, msg->mtu);
}

COUNT(claim, msg->n_claims)

READ(claim)
{
    struct lazyctrl_claim *claim = APPEND(msg, claims);
    const char *error = get_key(in, &claim->key);

    /* 48 bits of milliseconds cannot overflow a time computed from them. */
    claim->age = get_number(in, 6);
    claim->n_ips = get_number(in, 2);
    if (claim->n_ips > LAZYCTRL_MAX_HOST_IPS) {
        return "too many IP addresses";
    } else if (in->size < claim->n_ips * sizeof *claim->ips) {
        return "IP addresses are cut short";
    }
    get_bytes(in, claim->ips, claim->n_ips * sizeof *claim->ips);
    return error;
}

WRITE(claim)
{
    const struct lazyctrl_claim *claim = &msg->claims[i];

    put_key(out, &claim->key);
    put_number(out, MIN(claim->age, (UINT64_C(1) << 48) - 1), 6);
    put_number(out, claim->n_ips, 2);
    ofpbuf_put(out, claim->ips, claim->n_ips * sizeof *claim->ips);
}

FORMAT(claim)
{
    const struct lazyctrl_claim *claim = &msg->claims[i];

    put_key_text(s, &claim->key);
    ds_put_format(s, ",age=%"PRIu64, claim->age);
    for (size_t j = 0; j < claim->n_ips; j++) {
        ds_put_char(s, ',');
        ipv6_format_mapped(&claim->ips[j], s);
    }
}

COUNT(key, msg->n_keys)

READ(key)
{
    return get_key(in, APPEND(msg, keys));
}

WRITE(key)
{
    put_key(out, &msg->keys[i]);
}

FORMAT(key)
{
    put_key_text(s, &msg->keys[i]);
}

static const char *
get_set_tenant(struct ofpbuf *in, uint32_t *tenant)
{
    *tenant = get_number(in, 4);
    return (*tenant > LAZYCTRL_MAX_TENANT && *tenant != LAZYCTRL_ALL_TENANTS
            ? BAD_TENANT : NULL);
}

static void
put_tenant_text(struct ds *s, uint32_t tenant)
{
    if (tenant == LAZYCTRL_ALL_TENANTS) {
        ds_put_cstr(s, "all");
    } else {
        ds_put_format(s, "%"PRIu32, tenant);
    }
}

#define TENANT_SET_TLV(NAME)                                            \
    COUNT(NAME, msg->n_##NAME)                                          \
    READ(NAME) { return get_set_tenant(in, APPEND(msg, NAME)); }        \
    WRITE(NAME) { put_number(out, msg->NAME[i], 4); }                   \
    FORMAT(NAME) { put_tenant_text(s, msg->NAME[i]); }

TENANT_SET_TLV(tenants_added)
TENANT_SET_TLV(tenants_removed)

COUNT(counter, msg->n_counters)

READ(counter)
{
    struct lazyctrl_counter *counter = APPEND(msg, counters);
    const char *error = get_address(in, &counter->remote);

    counter->packets = get_number(in, 8);
    counter->bytes = get_number(in, 8);
    counter->flows = in->size >= 8 ? get_number(in, 8) : counter->packets > 0;
    counter->origin = in6addr_any;
    if (!error && in->size >= sizeof counter->origin) {
        error = get_address(in, &counter->origin);
    }
    return error;
}

WRITE(counter)
{
    const struct lazyctrl_counter *counter = &msg->counters[i];

    ofpbuf_put(out, &counter->remote, sizeof counter->remote);
    put_number(out, counter->packets, 8);
    put_number(out, counter->bytes, 8);
    put_number(out, counter->flows, 8);
    if (ipv6_addr_is_set(&counter->origin)) {
        ofpbuf_put(out, &counter->origin, sizeof counter->origin);
    }
}

FORMAT(counter)
{
    const struct lazyctrl_counter *counter = &msg->counters[i];

    ipv6_format_mapped(&counter->remote, s);
    ds_put_format(s, ",packets=%"PRIu64",bytes=%"PRIu64",flows=%"PRIu64,
                  counter->packets, counter->bytes, counter->flows);
    if (ipv6_addr_is_set(&counter->origin)) {
        ds_put_cstr(s, ",from=");
        ipv6_format_mapped(&counter->origin, s);
    }
}

COUNT(source, !eth_addr_is_zero(msg->source))

READ(source)
{
    get_bytes(in, &msg->source, sizeof msg->source);
    return NULL;
}

WRITE(source)
{
    ofpbuf_put(out, &msg->source, sizeof msg->source);
}

FORMAT(source)
{
    ds_put_format(s, ETH_ADDR_FMT, ETH_ADDR_ARGS(msg->source));
}

COUNT(location, msg->n_locations)

READ(location)
{
    struct lazyctrl_location *location = APPEND(msg, locations);
    const char *error = get_key(in, &location->key);

    if (get_address(in, &location->address)
        && ipv6_addr_is_set(&location->address)) {
        error = BAD_ADDRESS;
    }
    location->moves = get_number(in, 4);
    return error;
}

WRITE(location)
{
    const struct lazyctrl_location *location = &msg->locations[i];

    put_key(out, &location->key);
    ofpbuf_put(out, &location->address, sizeof location->address);
    put_number(out, location->moves, 4);
}

FORMAT(location)
{
    const struct lazyctrl_location *location = &msg->locations[i];

    put_key_text(s, &location->key);
    ds_put_char(s, ',');
    ipv6_format_mapped(&location->address, s);
    ds_put_format(s, ",moves=%"PRIu32, location->moves);
}

COUNT(binding, msg->n_bindings)

READ(binding)
{
    struct lazyctrl_binding *binding = APPEND(msg, bindings);
    const char *error = get_key(in, &binding->key);

    get_bytes(in, &binding->ip, sizeof binding->ip);
    return error;
}

WRITE(binding)
{
    put_key(out, &msg->bindings[i].key);
    ofpbuf_put(out, &msg->bindings[i].ip, sizeof msg->bindings[i].ip);
}

FORMAT(binding)
{
    put_key_text(s, &msg->bindings[i].key);
    ds_put_char(s, ',');
    ipv6_format_mapped(&msg->bindings[i].ip, s);
}

/* A host may ask for any address at all. */
COUNT(ip, 1)

READ(ip)
{
    get_bytes(in, &msg->ip, sizeof msg->ip);
    return NULL;
}

WRITE(ip)
{
    ofpbuf_put(out, &msg->ip, sizeof msg->ip);
}

FORMAT(ip)
{
    ipv6_format_mapped(&msg->ip, s);
}

COUNT(tenant, 1)

READ(tenant)
{
    msg->tenant = get_number(in, 4);
    return msg->tenant > LAZYCTRL_MAX_TENANT ? BAD_TENANT : NULL;
}

WRITE(tenant)
{
    put_number(out, msg->tenant, 4);
}

FORMAT(tenant)
{
    put_tenant_text(s, msg->tenant);
}

COUNT(frame, msg->frame_len != 0)

READ(frame)
{
    msg->frame = in->data;
    msg->frame_len = in->size;
    return in->size > LAZYCTRL_MAX_FRAME ? "frame is too long" : NULL;
}

WRITE(frame)
{
    ofpbuf_put(out, msg->frame, msg->frame_len);
}

FORMAT(frame)
{
    ds_put_format(s, "%"PRIuSIZE" bytes", msg->frame_len);
}

COUNT(inner, 1)

READ(inner)
{
    msg->inner = in->data;
    return (ntohs(msg->inner->length) != in->size ? "wrong length"
            : in->size > LAZYCTRL_MSG_MAX_INNER ? "too long"
            : !lazyctrl_msg_is_envelope(msg->inner) ? "not a LazyCtrl message"
            : NULL);
}

WRITE(inner)
{
    ofpbuf_put(out, msg->inner, ntohs(msg->inner->length));
}

FORMAT(inner)
{
    ds_put_format(s, "%d bytes", ntohs(msg->inner->length));
}

COUNT(port, msg->port_len != 0)

READ(port)
{
    msg->port = in->data;
    msg->port_len = in->size;
    return in->size > LAZYCTRL_MSG_MAX_TEXT ? "too long" : NULL;
}

WRITE(port)
{
    ofpbuf_put(out, msg->port, MIN(msg->port_len, LAZYCTRL_MSG_MAX_TEXT));
}

FORMAT(port)
{
    ds_put_printable(s, msg->port, msg->port_len);
}

#define TLV(TYPE, NAME, MIN_LEN, MAX_COUNT)                             \
    [LAZYCTRL_TLV_##TYPE] = { #TYPE, MIN_LEN, MAX_COUNT, read_##NAME,   \
                              count_##NAME, write_##NAME, format_##NAME }

const struct lazyctrl_tlv lazyctrl_tlvs[LAZYCTRL_N_TLVS] = {
    TLV(VERSIONS,       versions,        4,  1),
    TLV(TEXT,           text,            0,  1),
    TLV(ADDRESS,        address,         16, 1),
    TLV(TARGET,         target,          16, 1),
    TLV(IDENTITY,       identity,        44, 1),
    TLV(GROUP,          group,           20, 1),
    TLV(MEMBER,         member,          28, LAZYCTRL_MAX_GROUP_SIZE),
    TLV(SEQUENCE,       sequence,        8,  1),
    TLV(CLAIM,          claim,           20, LAZYCTRL_MSG_MAX_HOSTS),
    TLV(KEY,            key,             12, LAZYCTRL_MSG_MAX_ITEMS),
    TLV(TENANT_ADDED,   tenants_added,   4,  LAZYCTRL_MSG_MAX_ITEMS),
    TLV(TENANT_REMOVED, tenants_removed, 4,  LAZYCTRL_MSG_MAX_ITEMS),
    TLV(COUNTER,        counter,         32, LAZYCTRL_MSG_MAX_ITEMS),
    TLV(SOURCE,         source,          6,  1),
    TLV(LOCATION,       location,        32, LAZYCTRL_MSG_MAX_ITEMS),
    TLV(TENANT,         tenant,          4,  1),
    TLV(FRAME,          frame,           14, 1),
    TLV(CLOCK,          clock,           8,  1),
    TLV(IP,             ip,              16, 1),
    TLV(BINDING,        binding,         28, LAZYCTRL_MSG_MAX_ITEMS),
    TLV(ROLES,          roles,           32, 1),
    TLV(MESSAGE,        inner,           20, 1),
    TLV(PORT,           port,            1,  1),
    TLV(MTU,            mtu,             4,  1),
};
