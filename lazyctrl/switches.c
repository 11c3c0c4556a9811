/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "switches.h"

#include "core.h"
#include "lazyctrl-tls.h"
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
    spoke_init(&edge->spoke, core->now);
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

    core->now = now;
    core->recovery.restored = true;

    struct edge *edge = create_edge(core, identity);
    edge->absent_at = now + LAZYCTRL_START_TAKEOVER_MS;
    return edge;
}

/* Takes 'edge' off its session, which this frees if it is a relayed one. */
static void
detach(struct core *core, struct edge *edge)
{
    struct core_session *session = edge->session;

    if (!session) {
        return;
    }
    while (!ovs_list_is_empty(&session->relayed)) {
        switches_disconnect(core, CONTAINER_OF(session->relayed.next,
                                               struct core_session,
                                               relayed_node), core->now);
    }

    regroup_excuse(core, edge);
    faults_clear(&edge->faults);
    groups_publish(&core->groups, edge->group);
    session->edge = NULL;
    edge->session = NULL;
    core->switches.n_connected--;
    if (session->relay) {
        ovs_list_remove(&session->relayed_node);
        core_session_destroy(session);
    } else {
        edge->absent_at = core->now + LAZYCTRL_TAKEOVER_MS;
    }
    wheel_disconnected(core, edge);
}

static void
bind_session(struct core *core, struct edge *edge,
             struct core_session *session, bool failover)
{
    session->edge = edge;
    session->failover = failover;
    edge->session = session;
    core->switches.n_connected++;
}

static void
attach(struct core *core, struct edge *edge, struct core_session *session,
       const struct lazyctrl_msg *msg)
{
    bind_session(core, edge, session, msg->flags & LAZYCTRL_F_FAILOVER);
    recovery_registered(core, edge, &msg->roles);
    wheel_connected(core, edge);
    groups_connected(core, edge);
    core_log(core, VLL_INFO, "%s: switch %s registered in group %"PRIu32,
             session->name, edge->name.s, edge->group->number);
}

/* Forgets 'edge' and its hosts, and tells only those who knew the hosts. */
void
switches_forget(struct core *core, struct edge *edge)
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
    spoke_destroy(&edge->spoke);
    free(edge->certificate);
    free(edge);
}

void
switches_destroy(struct core *core)
{
    struct edge *edge;

    HMAP_FOR_EACH_SAFE (edge, id_node, &core->switches.by_id) {
        switches_forget(core, edge);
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
    switches_forget(core, edge);
    if (core->cluster) {
        core->cluster_ops->removed(core->cluster, &address);
    }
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

/* Lists 'session' as refused.  Takes ownership of 'reason'. */
void
switches_set_refusal(struct core *core, struct core_session *session,
                     const struct in6_addr *address, char *reason)
{
    if (!nullable_string_is_equal(session->refusal, reason)) {
        core_log(core, VLL_WARN, "%s: refused (%s)", session->name, reason);
    }
    clear_refusal(session);
    session->refusal = reason;
    session->refused_address = *address;
    ovs_list_push_back(&core->switches.refused, &session->refused_node);
}

static void
refuse(struct core *core, struct core_session *session,
       const struct in6_addr *address, char *reason)
{
    struct lazyctrl_msg error = lazyctrl_msg_error(reason);

    switches_set_refusal(core, session, address, reason);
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

/* Returns true if 'certificate', which may be null, is named for an address,
 * and stores that in 'address'.  ovs-pki puts a space and an ID after it. */
static bool
names_address(const char *certificate, struct in6_addr *address)
{
    if (!certificate) {
        return false;
    }

    char *word = xmemdup0(certificate, strcspn(certificate, " "));
    char *error = lazyctrl_addr_parse(word, address);
    bool named = !error;

    free(error);
    free(word);
    return named;
}

/* Returns why 'session' may not speak for the switch at 'address', or NULL.
 *
 * A certificate that is named for an address is good for that alone.  Any
 * other is good for the addresses that it was the first to register. */
static char *
check_certificate(const struct core *core, const struct core_session *session,
                  const struct in6_addr *address)
{
    const struct edge *edge = switches_find(&core->switches, address);
    struct in6_addr named;

    if (names_address(session->certificate, &named)) {
        return (ipv6_addr_equals(&named, address) ? NULL
                : xasprintf("certificate \"%s\" is not for address %s",
                            session->certificate,
                            lazyctrl_addr_name(address).s));
    } else if (edge && edge->certificate && core->settings.tls
               && !nullable_string_is_equal(edge->certificate,
                                            session->certificate)) {
        return xasprintf("switch %s is bound to another certificate; to "
                         "replace that, run \"lazyctrl-ctl del-switch %s\"",
                         edge->name.s, edge->name.s);
    }
    return NULL;
}

static bool
may_speak_for(const struct core *core, const struct core_session *session,
              const struct edge *edge)
{
    char *error = check_certificate(core, session, &edge->identity.address);
    bool ok = !error;

    free(error);
    return ok;
}

static void
bind_certificate(struct core *core, struct edge *edge,
                 const struct core_session *session)
{
    if (!lazyctrl_fingerprint_equals(&edge->fingerprint,
                                     &session->fingerprint)) {
        free(edge->certificate);
        edge->certificate = nullable_xstrdup(session->certificate);
        edge->fingerprint = session->fingerprint;
        journal_touch(&core->journal, JOURNAL_SWITCH, &edge->entry);
        groups_changed(core, edge->group);
    }
}

static void
supersede(struct core *core, struct edge *edge, const char *reason)
{
    if (edge->session && !edge->session->relay) {
        edge->session->superseded = true;
        core->callbacks->hang_up(edge->session->link, reason);
    }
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
    if (edge->session != session) {
        supersede(core, edge, "the switch has connected again");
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
                  const struct lazyctrl_msg *msg)
{
    const struct lazyctrl_identity *id = &msg->identity;
    struct switches *switches = &core->switches;
    bool own = (session->edge
                && session->edge == switches_find(switches, &id->address));

    char *error = check_certificate(core, session, &id->address);
    if (error) {
        if (session->edge) {
            switches_disconnect(core, session, core->now);
        }
        refuse(core, session, &id->address, error);
        return;
    }
    retire(core, session->edge, session, id);

    /* Hosts that were cloned from one image share a UUID, so it means "the
     * same bridge" only at the same address, or once that one has gone. */
    struct edge *edge = switches_find(switches, &id->address);
    struct edge *same = edge ? edge : find_uuid(switches, &id->uuid);
    if (same && uuid_equals(&same->identity.uuid, &id->uuid)
        && (edge || !same->session) && may_speak_for(core, session, same)) {
        retire(core, same, session, id);
        edge = switches_find(switches, &id->address);
    }

    error = check_identity(switches, id, edge);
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
    bind_certificate(core, edge, session);
    attach(core, edge, session, msg);
}

static struct core_session *
open_relayed(const struct edge *relay)
{
    char *name = xasprintf("relay:%s", relay->name.s);
    struct core_session *session = core_open(NULL, name);

    free(name);
    session->greeted = true;
    session->relay = relay->session;
    ovs_list_push_back(&relay->session->relayed, &session->relayed_node);
    return session;
}

/* Acts on REGISTER 'msg', which 'relay' says is from 'edge'.  A relay can
 * change nothing about a switch, nor take the place of a link that works. */
void
switches_register_via(struct core *core, struct edge *edge, struct edge *relay,
                      const struct lazyctrl_msg *msg)
{
    if (edge->group != relay->group || !(msg->flags & LAZYCTRL_F_FAILOVER)
        || !uuid_equals(&edge->identity.uuid, &msg->identity.uuid)
        || !wheel_challenge(core, edge)) {
        return;
    }
    supersede(core, edge, "the switch no longer hears us");
    detach(core, edge);
    edge->confirmed = true;
    attach(core, edge, open_relayed(relay), msg);
}

void
switches_leave(struct core *core, struct core_session *session)
{
    clear_refusal(session);
    if (session->edge) {
        switches_remove(core, session->edge, "it left");
    }
}

/* Frees 'session' if it is a relayed one. */
void
switches_disconnect(struct core *core, struct core_session *session,
                    long long int now)
{
    struct edge *edge = session->edge;

    core->now = now;
    clear_refusal(session);
    if (edge) {
        core_log(core, VLL_INFO, "%s: switch %s disconnected",
                 session->name, edge->name.s);
        detach(core, edge);
        groups_watch(&core->groups, edge->group);
    }
}

/* Following another core. */

/* Returns the switch that is to have 'identity', or NULL if there is no room.
 * If it is new, the caller must put it in a group. */
struct edge *
switches_mirror(struct core *core, const struct lazyctrl_identity *identity)
{
    struct switches *switches = &core->switches;
    struct edge *edge = switches_find(switches, &identity->address);

    if (edge) {
        hmap_remove(&switches->by_uuid, &edge->uuid_node);
        set_identity(core, edge, identity);
    } else if (hmap_count(&switches->by_id) < LAZYCTRL_MAX_SWITCHES) {
        edge = create_edge(core, identity);
    }
    return edge;
}

/* Connects 'edge' by 'session', or through 'relay', or if both are null not at
 * all. */
void
switches_mirror_link(struct core *core, struct edge *edge,
                     struct core_session *session, struct edge *relay,
                     bool failover)
{
    if (relay && (relay == edge || !relay->session || relay->session->relay)) {
        relay = NULL;
    }
    if (relay ? edge->session && edge->session->relay == relay->session
        : edge->session == session) {
        return;
    }

    detach(core, edge);
    if (relay) {
        session = open_relayed(relay);
    } else if (session && session->edge) {
        detach(core, session->edge);
    }
    if (session) {
        bind_session(core, edge, session, failover);
        edge->confirmed = true;
        wheel_connected(core, edge);
    }
}

/* Forgets what only the core that decides would keep up to date. */
void
switches_abdicate(struct core *core)
{
    struct core_session *session;
    struct edge *edge;

    LIST_FOR_EACH_SAFE (session, refused_node, &core->switches.refused) {
        clear_refusal(session);
    }
    HMAP_FOR_EACH (edge, id_node, &core->switches.by_id) {
        faults_clear(&edge->faults);
        wheel_mirror(core, edge, edge->spoke.dead);
    }
}
