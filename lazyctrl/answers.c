/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "answers.h"

#include "core.h"
#include "util.h"

/* In a set of those told, a switch is its ID and a group's directory is the
 * group's number with this bit. */
#define DIRECTORY_BIT 0x80000000

/* Longer than anyone keeps a "no". */
#define ABSENTEE_MS (2 * LAZYCTRL_ABSENT_MS)

/* Hosts that a refill looks at in a millisecond.  All at once, the directories
 * of a large fabric would take seconds and hundreds of megabytes. */
#define REFILL_STEP 2048

struct absentee {
    struct hmap_node node;
    struct ovs_list lru_node;
    struct lazyctrl_key key;
    long long int expires;
    struct edge_set told;
};

void
answers_init(struct answers *answers)
{
    hmap_init(&answers->absentees);
    ovs_list_init(&answers->absentee_lru);
    ovs_list_init(&answers->refills);
}

static void
free_absentee(struct answers *answers, struct absentee *absentee)
{
    hmap_remove(&answers->absentees, &absentee->node);
    ovs_list_remove(&absentee->lru_node);
    answers->n_told -= absentee->told.set.n;
    lazyctrl_tenants_destroy(&absentee->told.set);
    free(absentee);
}

void
answers_destroy(struct answers *answers)
{
    struct absentee *absentee;

    HMAP_FOR_EACH_SAFE (absentee, node, &answers->absentees) {
        free_absentee(answers, absentee);
    }
    hmap_destroy(&answers->absentees);
}

static struct absentee *
find_absentee(const struct answers *answers, const struct lazyctrl_key *key)
{
    struct absentee *absentee;

    HMAP_FOR_EACH_WITH_HASH (absentee, node, lazyctrl_key_hash(key),
                             &answers->absentees) {
        if (lazyctrl_key_equals(&absentee->key, key)) {
            return absentee;
        }
    }
    return NULL;
}

/* Returns the absentee 'key', added if need be, with a full life ahead. */
static struct absentee *
put_absentee(struct answers *answers, const struct lazyctrl_key *key,
             long long int now)
{
    struct absentee *absentee;

    LIST_FOR_EACH_SAFE (absentee, lru_node, &answers->absentee_lru) {
        if (absentee->expires > now
            && hmap_count(&answers->absentees) < LAZYCTRL_MAX_ABSENTEES) {
            break;
        }
        free_absentee(answers, absentee);
    }

    absentee = find_absentee(answers, key);
    if (absentee) {
        ovs_list_remove(&absentee->lru_node);
    } else {
        absentee = xzalloc(sizeof *absentee);
        absentee->key = *key;
        hmap_insert(&answers->absentees, &absentee->node,
                    lazyctrl_key_hash(key));
    }
    ovs_list_push_back(&answers->absentee_lru, &absentee->lru_node);
    absentee->expires = now + ABSENTEE_MS;
    return absentee;
}

/* Locations on their way to a switch, or to a group's directory. */
struct reply {
    struct core *core;
    const struct edge *to;
    uint32_t id;                /* For sets of those told. */
    struct lazyctrl_msg msg;
    struct lazyctrl_location locations[LAZYCTRL_MSG_MAX_ITEMS];
    struct lazyctrl_binding bindings[LAZYCTRL_MSG_MAX_ITEMS];
};

/* With LAZYCTRL_F_DIRECTORY in 'flags', the reply is for the group of 'to'. */
static void
reply_init(struct reply *r, struct core *core, const struct edge *to,
           uint16_t flags)
{
    bool directory = flags & LAZYCTRL_F_DIRECTORY;

    to->group->told |= directory;
    r->core = core;
    r->to = directory ? to->group->designated : to;
    r->id = directory ? DIRECTORY_BIT | to->group->number : to->id;
    r->msg = (struct lazyctrl_msg) {
        .type = LAZYCTRL_LOCATION,
        .flags = flags,
        .locations = r->locations,
        .bindings = r->bindings,
    };
}

static void
reply_flush(struct reply *r)
{
    if (r->msg.n_locations) {
        core_tell(r->core, r->to, &r->msg);
        r->msg.n_locations = r->msg.n_bindings = 0;
    }
}

/* Past the limit, a rule that goes stale is corrected by MISS instead. */
static void
remember(const struct reply *r, struct edge_set *told)
{
    struct answers *answers = &r->core->answers;

    if (answers->n_told < LAZYCTRL_MAX_TOLD) {
        answers->n_told += lazyctrl_tenants_add(&told->set, r->id);
    }
}

static bool
was_told(const struct reply *r, const struct clib_host *host)
{
    return lazyctrl_tenants_contains(&host->told.set, r->id);
}

static struct lazyctrl_location
locate(const struct clib_host *host)
{
    return (struct lazyctrl_location) {
        .key = host->claim->key,
        .address = host->edge ? host->edge->identity.address : in6addr_any,
        .moves = host->moves,
    };
}

static void
reply_put(struct reply *r, struct lazyctrl_location location,
          const struct in6_addr *ips, size_t n_ips)
{
    struct lazyctrl_msg *msg = &r->msg;

    if (msg->n_locations == LAZYCTRL_MSG_MAX_ITEMS
        || msg->n_bindings + n_ips > LAZYCTRL_MSG_MAX_ITEMS) {
        reply_flush(r);
    }
    msg->locations[msg->n_locations++] = location;
    for (size_t i = 0; i < n_ips; i++) {
        msg->bindings[msg->n_bindings++]
            = (struct lazyctrl_binding) { location.key, ips[i] };
    }
}

static void
reply_put_host(struct reply *r, struct clib_host *host)
{
    bool with_ips = host->edge && r->id & DIRECTORY_BIT;

    reply_put(r, locate(host), host->claim->ips,
              with_ips ? host->claim->n_ips : 0);
    remember(r, &host->told);
}

static void
offer(struct reply *r, struct clib_host *host)
{
    if (host && host->edge->group != r->to->group && !was_told(r, host)) {
        reply_put_host(r, host);
    }
}

/* A group that wants 'host' is likely to want the hosts around it next, and
 * one answer costs far less than many questions.  Those are the whole of a
 * small tenant, or else the tenant's hosts on the same switch. */
static void
reply_put_neighbors(struct reply *r, const struct clib_host *host)
{
    const struct clib *clib = &r->core->clib;
    const struct clib_tenant *tenant = host->tenant;

    if (tenant->n_hosts <= LAZYCTRL_MAX_NEIGHBORS) {
        struct clib_host *other;

        LIST_FOR_EACH (other, tenant_node, &tenant->hosts) {
            offer(r, other);
        }
    } else {
        const struct lazyctrl_roster_host *claim;
        size_t n = 0;

        HMAP_FOR_EACH (claim, node, &host->edge->roster.hosts) {
            if (n++ == LAZYCTRL_MAX_NEIGHBORS) {
                break;
            } else if (claim->key.tenant == tenant->id) {
                offer(r, clib_find(clib, &claim->key));
            }
        }
    }
}

static void
tell(struct core *core, struct clib_host *host, const struct edge *to,
     uint16_t flags)
{
    struct reply r;

    reply_init(&r, core, to, flags);
    reply_put_host(&r, host);
    reply_flush(&r);
}

/* Tells the directory of the group of 'to' about 'host' and its neighbors. */
static void
tell_directory(struct core *core, struct clib_host *host,
               const struct edge *to, bool even_if_told)
{
    struct reply r;

    reply_init(&r, core, to, LAZYCTRL_F_DIRECTORY | LAZYCTRL_F_ANSWER);
    if (even_if_told || !was_told(&r, host)) {
        reply_put_host(&r, host);
        reply_put_neighbors(&r, host);
        reply_flush(&r);
    }
}

/* Questions. */

/* Prepares 'callee' for a frame from host 'source' on 'caller', so that it
 * need not ask about the frame's switch, nor usually about where replies go.
 * 'relayed' is true if the caller asked through its directory. */
void
answers_introduce(struct core *core, const struct edge *caller,
                  const struct lazyctrl_key *source, bool relayed,
                  const struct edge *callee)
{
    struct clib_host *host = clib_find(&core->clib, source);

    if (!caller || !callee || caller == callee) {
        return;
    } else if (!core_is_local(core, callee)) {
        if (callee->session) {
            core->cluster_ops->introduce(caller, source, relayed, callee);
        }
    } else if (host && host->edge == caller
               && callee->group != caller->group) {
        tell(core, host, callee, 0);
        if (relayed) {
            tell_directory(core, host, callee, false);
        }
    } else {
        switches_vouch(core, callee, &caller->identity.address, 0);
    }
}

/* Does that for the frame that made 'sender' send 'msg'. */
static void
introduce(struct core *core, const struct edge *sender,
          const struct lazyctrl_msg *msg, uint32_t tenant,
          const struct edge *callee)
{
    bool relayed = msg->flags & LAZYCTRL_F_DIRECTORY;
    struct lazyctrl_key source = { tenant, msg->source };

    answers_introduce(core, (relayed ? switches_find(&core->switches,
                                                     &msg->target) : sender),
                      &source, relayed, callee);
}

/* Answers 'msg', a LOOKUP from 'edge'. */
void
answers_lookup(struct core *core, struct edge *edge,
               const struct lazyctrl_msg *msg, long long int now)
{
    uint16_t directory = msg->flags & LAZYCTRL_F_DIRECTORY;
    const struct clib_host *previous = NULL;
    struct reply r;

    reply_init(&r, core, edge, LAZYCTRL_F_ANSWER | directory);
    for (size_t i = 0; i < msg->n_keys; i++) {
        const struct lazyctrl_key *key = &msg->keys[i];
        struct clib_host *host = clib_find(&core->clib, key);

        if (!host && recovery_postpone(core, edge, msg->flags, key, NULL)) {
            continue;
        } else if (!host) {
            reply_put(&r, (struct lazyctrl_location) { .key = *key }, NULL, 0);
            remember(&r, &put_absentee(&core->answers, key, now)->told);
            continue;
        }

        bool wanted = !(msg->flags & LAZYCTRL_F_REFRESH);
        if (wanted && !(previous && previous->edge == host->edge
                        && previous->tenant == host->tenant)) {
            introduce(core, edge, msg, key->tenant, host->edge);
            previous = host;
        }
        reply_put_host(&r, host);
        if (wanted && directory) {
            reply_put_neighbors(&r, host);
        }
    }
    reply_flush(&r);
}

/* Answers 'msg', a VERIFY from 'edge'. */
void
answers_verify(struct core *core, struct edge *edge,
               const struct lazyctrl_msg *msg)
{
    uint16_t directory = msg->flags & LAZYCTRL_F_DIRECTORY;
    struct clib_host *source = (directory && msg->n_keys
                                ? clib_find(&core->clib, msg->keys) : NULL);

    if (!switches_find(&core->switches, &msg->address)
        && recovery_postpone(core, edge, msg->flags, NULL, &msg->address)) {
        return;
    }

    /* A reply to the frame would be the next question. */
    if (source
        && ipv6_addr_equals(&source->edge->identity.address, &msg->address)) {
        tell_directory(core, source, edge, false);
    }
    switches_vouch(core, directory ? edge->group->designated : edge,
                   &msg->address, directory);
}

/* Answers 'msg', a RESOLVE from 'edge'. */
void
answers_resolve(struct core *core, struct edge *edge,
                const struct lazyctrl_msg *msg)
{
    struct clib_host *host = clib_find_owner(&core->clib, msg->tenant,
                                             &msg->ip);
    uint16_t directory = msg->flags & LAZYCTRL_F_DIRECTORY;
    struct lazyctrl_location location;

    if (host) {
        struct reply r;

        introduce(core, edge, msg, msg->tenant, host->edge);
        if (directory) {
            tell_directory(core, host, edge, true);
            return;
        }
        reply_init(&r, core, edge, 0);
        remember(&r, &host->told);
        location = locate(host);
    }

    core_send(core, edge, &(struct lazyctrl_msg) {
        .type = LAZYCTRL_RESOLVE,
        .flags = LAZYCTRL_F_ANSWER | LAZYCTRL_F_FABRIC | directory,
        .tenant = msg->tenant,
        .ip = msg->ip,
        .locations = &location,
        .n_locations = host != NULL,
    });
}

/* Passes on MISS 'msg'.  If its target's directory may be what misled it,
 * because we could not remember telling it, corrects that too. */
void
answers_miss(struct core *core, const struct lazyctrl_msg *msg)
{
    const struct edge *target = switches_find(&core->switches, &msg->target);

    if (target && core->settings.directory
        && core->answers.n_told >= LAZYCTRL_MAX_TOLD) {
        struct reply r;

        reply_init(&r, core, target, LAZYCTRL_F_DIRECTORY);
        for (size_t i = 0; i < msg->n_keys; i++) {
            const struct clib_host *host = clib_find(&core->clib,
                                                     &msg->keys[i]);
            struct lazyctrl_location nowhere = { .key = msg->keys[i] };

            reply_put(&r, host ? locate(host) : nowhere, NULL, 0);
        }
        reply_flush(&r);
    }
    core_send(core, target, msg);
}

/* Changes. */

/* Tells those who know 'host' that it has changed: everyone if it has 'moved',
 * and otherwise just the directories, which have its IP addresses. */
void
answers_host_changed(struct core *core, struct clib_host *host, bool moved)
{
    struct lazyctrl_tenants *told = &host->told.set;

    for (size_t i = told->n; i-- > 0;) {
        uint32_t id = told->ids[i];
        bool directory = id & DIRECTORY_BIT;
        const struct group *group
            = directory ? groups_find(&core->groups, id ^ DIRECTORY_BIT)
                        : NULL;
        const struct edge *edge = (group ? group->designated
                                   : switches_find_id(&core->switches, id));

        if (!edge || !core_is_local(core, edge)) {
            core->answers.n_told -= lazyctrl_tenants_remove(told, id);
        } else if (directory || moved) {
            tell(core, host, edge, directory ? LAZYCTRL_F_DIRECTORY : 0);
        }
    }
}

void
answers_host_added(struct core *core, struct clib_host *host,
                   long long int now)
{
    struct absentee *absentee = find_absentee(&core->answers,
                                              &host->claim->key);

    if (absentee) {
        if (absentee->expires > now) {
            host->told = absentee->told;
            absentee->told = (struct edge_set) { .set.n = 0 };
            answers_host_changed(core, host, true);
        }
        free_absentee(&core->answers, absentee);
    }
}

/* 'host' no longer has a switch, and is about to be freed. */
void
answers_host_removed(struct core *core, struct clib_host *host,
                     long long int now)
{
    answers_host_changed(core, host, true);
    if (host->told.set.n) {
        put_absentee(&core->answers, &host->claim->key, now)->told
            = host->told;
    } else {
        lazyctrl_tenants_destroy(&host->told.set);
    }
}

/* Refilling directories. */

static void
end_refill(struct core *core, struct group *group)
{
    ovs_list_remove(&group->refill_node);
    ovs_list_init(&group->refill_node);
    core_tell(core, group->designated, &(struct lazyctrl_msg) {
        .type = LAZYCTRL_RESYNC,
        .flags = LAZYCTRL_F_DIRECTORY,
        .address = group->designated->identity.address,
    });
}

/* Starts to give the designated switch of 'group', which may have an empty
 * directory, all that the group has been told of the tenants that it holds. */
void
answers_refill(struct core *core, struct group *group)
{
    group->refilled = (struct hmap_position) { 0, 0 };
    if (!group->told || !core_is_local(core, group->designated)) {
        end_refill(core, group);
    } else if (ovs_list_is_empty(&group->refill_node)) {
        ovs_list_push_back(&core->answers.refills, &group->refill_node);
    }
}

/* A host that this skips, because the C-LIB was resized meanwhile, costs the
 * group one more request. */
static void
continue_refill(struct core *core, struct group *group)
{
    const struct hmap_node *node = NULL;
    struct reply r;

    reply_init(&r, core, group->designated,
               LAZYCTRL_F_DIRECTORY | LAZYCTRL_F_ANSWER);
    for (int i = 0; i < REFILL_STEP; i++) {
        node = hmap_at_position(&core->clib.hosts, &group->refilled);
        if (!node) {
            break;
        }

        struct clib_host *host = CONTAINER_OF(node, struct clib_host, node);
        if (was_told(&r, host)
            && tenants_is_covered(group, host->tenant->id)) {
            reply_put_host(&r, host);
        }
    }
    reply_flush(&r);
    if (!node) {
        end_refill(core, group);
    }
}

long long int
answers_run(struct core *core, long long int now)
{
    struct answers *answers = &core->answers;

    if (!ovs_list_is_empty(&answers->refills) && now >= answers->next_refill) {
        continue_refill(core, CONTAINER_OF(ovs_list_front(&answers->refills),
                                           struct group, refill_node));
        answers->next_refill = now + 1;
    }
    return (ovs_list_is_empty(&answers->refills) ? LLONG_MAX
            : answers->next_refill);
}
