/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "switches.h"

#include "core.h"
#include "util.h"
#include "uuid.h"

void
switches_init(struct switches *switches)
{
    hmap_init(&switches->by_address);
    hmap_init(&switches->by_uuid);
    hmap_init(&switches->by_id);
    ovs_list_init(&switches->refused);
}

struct edge *
switches_find(const struct switches *switches, const struct in6_addr *address)
{
    struct edge *edge;

    HMAP_FOR_EACH_WITH_HASH (edge, address_node,
                             lazyctrl_addr_hash(address, 0),
                             &switches->by_address) {
        if (ipv6_addr_equals(&edge->identity.address, address)) {
            return edge;
        }
    }
    return NULL;
}

struct edge *
switches_find_id(const struct switches *switches, uint32_t id)
{
    struct hmap_node *node = hmap_first_with_hash(&switches->by_id, id);

    return node ? CONTAINER_OF(node, struct edge, id_node) : NULL;
}

/* Finds the switch whose address is 's'.  Returns NULL, or an error that the
 * caller must free. */
char *
switches_parse(const struct switches *switches, const char *s,
               struct edge **edge)
{
    struct in6_addr address;
    char *error = lazyctrl_addr_parse(s, &address);

    *edge = error ? NULL : switches_find(switches, &address);
    return error || *edge ? error : xasprintf("no switch has address %s", s);
}

static struct edge *
find_uuid(const struct switches *switches, const struct uuid *uuid)
{
    struct edge *edge;

    HMAP_FOR_EACH_WITH_HASH (edge, uuid_node, hash_words(uuid->parts, 4, 0),
                             &switches->by_uuid) {
        if (uuid_equals(&edge->identity.uuid, uuid)) {
            return edge;
        }
    }
    return NULL;
}

static void
set_identity(struct core *core, struct edge *edge,
             const struct lazyctrl_identity *identity)
{
    edge->identity = *identity;
    hmap_insert(&core->switches.by_uuid, &edge->uuid_node,
                hash_words(identity->uuid.parts, 4, 0));
    journal_touch(&core->journal, JOURNAL_SWITCH, &edge->entry);
}

/* Returns a new switch, which the caller must put in a group. */
static struct edge *
create_edge(struct core *core, const struct lazyctrl_identity *identity)
{
    struct switches *switches = &core->switches;
    struct edge *edge = xzalloc(sizeof *edge);

    edge->id = ++switches->last_id;
    edge->name = lazyctrl_addr_name(&identity->address);
    edge->next_resync = LLONG_MIN;
    lazyctrl_roster_init(&edge->roster, &identity->address);
    set_identity(core, edge, identity);
    hmap_insert(&switches->by_id, &edge->id_node, edge->id);
    hmap_insert(&switches->by_address, &edge->address_node,
                lazyctrl_addr_hash(&identity->address, 0));
    return edge;
}

/* Returns a stored switch, which the caller must pass to
 * groups_restore_member(), or NULL if it is there already. */
struct edge *
switches_restore(struct core *core, const struct lazyctrl_identity *identity,
                 long long int now)
{
    if (switches_find(&core->switches, &identity->address)) {
        return NULL;
    }

    struct edge *edge = create_edge(core, identity);
    edge->absent_at = now + LAZYCTRL_START_TAKEOVER_MS;
    return edge;
}

static void
detach(struct core *core, struct edge *edge)
{
    if (edge->session) {
        regroup_excuse(core, edge);
        edge->session->edge = NULL;
        edge->session = NULL;
        core->switches.n_connected--;
    }
}

static void
destroy_edge(struct core *core, struct edge *edge)
{
    detach(core, edge);
    clib_remove_roster(core, edge);
    if (edge->group) {
        groups_leave(core, edge);
    }
    hmap_remove(&core->switches.by_address, &edge->address_node);
    hmap_remove(&core->switches.by_uuid, &edge->uuid_node);
    hmap_remove(&core->switches.by_id, &edge->id_node);
    journal_delete(&core->journal, JOURNAL_SWITCH, &edge->entry);
    lazyctrl_tenants_destroy(&edge->ring_lost.set);
    free(edge);
}

void
switches_destroy(struct core *core)
{
    struct edge *edge;

    HMAP_FOR_EACH_SAFE (edge, id_node, &core->switches.by_id) {
        destroy_edge(core, edge);
    }
    hmap_destroy(&core->switches.by_address);
    hmap_destroy(&core->switches.by_uuid);
    hmap_destroy(&core->switches.by_id);
}

/* Tells 'to' whether 'address' is a switch of the fabric. */
void
switches_vouch(struct core *core, const struct edge *to,
               const struct in6_addr *address, uint16_t flags)
{
    core_send(core, to, &(struct lazyctrl_msg) {
        .type = LAZYCTRL_PEER,
        .flags = flags | (switches_find(&core->switches, address)
                          ? LAZYCTRL_F_UP : 0),
        .address = *address,
    });
}

/* Forgets 'edge' and its hosts, and tells the other switches. */
void
switches_remove(struct core *core, struct edge *edge, const char *why)
{
    struct in6_addr address = edge->identity.address;
    struct edge *other;

    core_log(core, VLL_INFO, "switch %s removed (%s)", edge->name.s, why);
    destroy_edge(core, edge);
    HMAP_FOR_EACH (other, id_node, &core->switches.by_id) {
        switches_vouch(core, other, &address, 0);
    }
}

static void
clear_refusal(struct core_session *session)
{
    if (session->refusal) {
        ovs_list_remove(&session->refused_node);
        free(session->refusal);
        session->refusal = NULL;
    }
}

/* Takes ownership of 'reason'. */
static void
refuse(struct core *core, struct core_session *session,
       const struct in6_addr *address, char *reason)
{
    struct lazyctrl_msg error = lazyctrl_msg_error(reason);

    if (!nullable_string_is_equal(session->refusal, reason)) {
        core_log(core, VLL_WARN, "%s: refused (%s)", session->name, reason);
    }
    clear_refusal(session);
    session->refusal = reason;
    session->refused_address = *address;
    ovs_list_push_back(&core->switches.refused, &session->refused_node);

    error.flags = LAZYCTRL_F_REFUSED;
    core->callbacks->send(session->link, &error);
}

static const char *
family_name(const struct in6_addr *address)
{
    return IN6_IS_ADDR_V4MAPPED(address) ? "IPv4" : "IPv6";
}

/* Returns why 'id' cannot exchange tunnel frames with 'other', or NULL. */
static char *
check_tunnel(const struct lazyctrl_identity *id, const struct edge *other)
{
    struct lazyctrl_addr_name name = lazyctrl_addr_name(&id->address);
    const struct lazyctrl_identity *theirs = &other->identity;

    if (strcmp(family_name(&id->address), family_name(&theirs->address))) {
        return xasprintf("switch %s has an %s underlay, but switch %s has %s",
                         name.s, family_name(&id->address),
                         other->name.s, family_name(&theirs->address));
    } else if (id->tunnel != theirs->tunnel) {
        return xasprintf("switch %s uses tunnel %s, but switch %s uses %s",
                         name.s, lazyctrl_tunnel_name(id->tunnel),
                         other->name.s, lazyctrl_tunnel_name(theirs->tunnel));
    } else if (id->tunnel == LAZYCTRL_TUNNEL_VXLAN
               && id->tunnel_port != theirs->tunnel_port) {
        return xasprintf("switch %s uses VXLAN port %d, but switch %s uses %d",
                         name.s, id->tunnel_port,
                         other->name.s, theirs->tunnel_port);
    }
    return NULL;
}

/* Returns why 'id' may not join, or NULL.  'holder', if nonnull, is the switch
 * that has its address. */
static char *
check_identity(const struct switches *switches,
               const struct lazyctrl_identity *id, const struct edge *holder)
{
    const struct edge *other;

    if (holder && holder->session) {
        return xasprintf("bridge "UUID_FMT" asks for address %s, which bridge "
                         UUID_FMT" at %s has", UUID_ARGS(&id->uuid),
                         holder->name.s, UUID_ARGS(&holder->identity.uuid),
                         holder->session->name);
    } else if (!holder
               && hmap_count(&switches->by_id) >= LAZYCTRL_MAX_SWITCHES) {
        return xasprintf("the fabric has reached its limit of %d switches",
                         LAZYCTRL_MAX_SWITCHES);
    }

    /* The registered switches all agree, so any one speaks for them. */
    HMAP_FOR_EACH (other, address_node, &switches->by_address) {
        if (other != holder) {
            return check_tunnel(id, other);
        }
    }
    return NULL;
}

/* Detaches 'edge', if nonnull, which has just registered as 'id' on 'session',
 * and removes it if it now has another address. */
static void
retire(struct core *core, struct edge *edge,
       const struct core_session *session, const struct lazyctrl_identity *id)
{
    if (!edge) {
        return;
    }
    if (edge->session && edge->session != session) {
        edge->session->superseded = true;
        core->callbacks->hang_up(edge->session->link,
                                 "the switch has connected again");
    }
    detach(core, edge);
    if (!ipv6_addr_equals(&edge->identity.address, &id->address)) {
        switches_remove(core, edge, "its address changed");
    }
}

static void
update_identity(struct core *core, struct edge *edge,
                const struct lazyctrl_identity *id)
{
    const struct lazyctrl_identity *old = &edge->identity;
    bool other_bridge = !uuid_equals(&old->uuid, &id->uuid);
    bool other_member = (!eth_addr_equals(old->mac, id->mac)
                         || old->peer_port != id->peer_port);

    if (other_bridge) {
        edge->roster.synced = edge->roster.loading = false;
    }
    if (other_member) {
        groups_changed(core, edge->group);
    }
    if (other_bridge || other_member || old->tunnel != id->tunnel
        || old->tunnel_port != id->tunnel_port) {
        hmap_remove(&core->switches.by_uuid, &edge->uuid_node);
        set_identity(core, edge, id);
    }

    edge->identity.capacity = id->capacity;
    if (edge->group->n_members > regroup_get_limit(core, edge)) {
        regroup_request(core, PLACEMENT_REPAIR);
    }
}

/* Acts on a REGISTER.
 *
 * What the same bridge registered earlier is void even if this is refused.
 * Otherwise, when a whole fabric changes its tunnel type, each switch would be
 * refused for ever on account of what the others used to be. */
void
switches_register(struct core *core, struct core_session *session,
                  const struct lazyctrl_identity *id)
{
    struct switches *switches = &core->switches;
    bool own = (session->edge
                && session->edge == switches_find(switches, &id->address));

    retire(core, session->edge, session, id);

    /* Hosts that were cloned from one image share a UUID, so it means "the
     * same bridge" only at the same address, or once that one has gone. */
    struct edge *edge = switches_find(switches, &id->address);
    struct edge *same = edge ? edge : find_uuid(switches, &id->uuid);
    if (same && uuid_equals(&same->identity.uuid, &id->uuid)
        && (edge || !same->session)) {
        retire(core, same, session, id);
        edge = switches_find(switches, &id->address);
    }

    char *error = check_identity(switches, id, edge);
    if (error) {
        if (edge && !edge->session
            && (own || uuid_equals(&edge->identity.uuid, &id->uuid))) {
            switches_remove(core, edge, "its new settings are refused");
        }
        refuse(core, session, &id->address, error);
        return;
    }
    clear_refusal(session);

    if (edge) {
        update_identity(core, edge, id);
    } else {
        edge = create_edge(core, id);
        groups_join(core, edge);
    }
    session->edge = edge;
    edge->session = session;
    switches->n_connected++;
    lazyctrl_tenants_destroy(&edge->ring_lost.set);
    groups_connected(core, edge);
    core_log(core, VLL_INFO, "%s: switch %s registered in group %"PRIu32,
             session->name, edge->name.s, edge->group->number);
}

void
switches_leave(struct core *core, struct core_session *session)
{
    clear_refusal(session);
    if (session->edge) {
        switches_remove(core, session->edge, "it left");
    }
}

void
switches_disconnect(struct core *core, struct core_session *session,
                    long long int now)
{
    struct edge *edge = session->edge;

    clear_refusal(session);
    if (edge) {
        core_log(core, VLL_INFO, "%s: switch %s disconnected",
                 session->name, edge->name.s);
        detach(core, edge);
        edge->absent_at = now + LAZYCTRL_TAKEOVER_MS;
        groups_watch(&core->groups, edge->group);
    }
}
