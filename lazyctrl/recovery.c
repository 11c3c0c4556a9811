/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "recovery.h"

#include "core.h"
#include "util.h"

/* A LOOKUP for 'key', or if that is zero a VERIFY of 'address'. */
struct postponed {
    uint32_t asker;
    uint16_t flags;
    struct lazyctrl_key key;
    struct in6_addr address;
};

void
recovery_destroy(struct recovery *recovery)
{
    free(recovery->postponed);
}

bool
recovery_is_running(const struct core *core)
{
    return !core->recovery.over;
}

/* Groups and roles. */

/* Keeps our epochs above 'epoch', which a switch has seen.  Returns false if
 * it is beyond belief. */
static bool
outbid(struct core *core, uint64_t epoch)
{
    if (epoch > core->groups.epoch + LAZYCTRL_MAX_EPOCH_JUMP
        || epoch > INT64_MAX / 2) {
        return false;
    }
    core->groups.epoch = MAX(core->groups.epoch, epoch);
    return true;
}

/* Adopts 'roles', which 'edge' goes by, if they are later than ours. */
void
recovery_follow_roles(struct core *core, struct edge *edge,
                      const struct lazyctrl_roles *roles)
{
    struct group *group = edge->group;

    if (roles->group != group->number || roles->epoch < group->epoch
        || (roles->epoch == group->epoch && !roles->term)
        || !outbid(core, roles->epoch)) {
        return;
    }

    struct edge *heir = switches_find(&core->switches, &roles->designated);
    if (heir && heir->group == group && heir != group->designated
        && !heir->spoke.dead) {
        groups_designate(core, heir);
    }
    groups_changed(core, group);
}

/* Returns a member of 'group' that we have only the database's word for. */
static struct edge *
find_doubtful(const struct group *group)
{
    for (size_t i = group->n_members; i-- > 0;) {
        struct edge *edge = group->members[i];

        if (!edge->confirmed && !edge->pin) {
            return edge;
        }
    }
    return NULL;
}

static void
return_to_group(struct core *core, struct edge *edge, uint32_t number)
{
    const struct group *group = groups_find(&core->groups, number);
    bool full = group && !groups_has_room(core, group, edge);
    struct edge *other = full ? find_doubtful(group) : NULL;
    uint32_t vacated = edge->group->number;

    if (!full || other) {
        groups_leave(core, edge);
        if (other) {
            groups_leave(core, other);
            groups_enter(core, other, vacated);
            other->stored_epoch = 0;
        }
        groups_enter(core, edge, number);
    }
}

/* Acts on the 'roles', which may be all zeros, in a REGISTER from 'edge'. */
void
recovery_registered(struct core *core, struct edge *edge,
                    const struct lazyctrl_roles *roles)
{
    bool first = !edge->confirmed;

    edge->confirmed = true;
    if (!roles->group || !outbid(core, roles->epoch)) {
        return;
    }

    if (first && recovery_is_running(core) && !core->settings.reactive
        && !edge->pin && roles->group != edge->group->number
        && roles->group <= UINT16_MAX && roles->epoch > edge->stored_epoch) {
        return_to_group(core, edge, roles->group);
    }
    recovery_follow_roles(core, edge, roles);
}

/* Answers. */

/* Returns true if 'edge' is to hear later, and not now, that there is no host
 * 'key' or no switch 'address', whichever is nonnull.  'flags' are those of
 * its question. */
bool
recovery_postpone(struct core *core, const struct edge *edge, uint16_t flags,
                  const struct lazyctrl_key *key,
                  const struct in6_addr *address)
{
    struct recovery *r = &core->recovery;

    if (!(flags & LAZYCTRL_F_REFRESH) || r->over || !edge->session->failover
        || r->n_postponed >= LAZYCTRL_MAX_POSTPONED) {
        return false;
    } else if (r->n_postponed == r->allocated_postponed) {
        r->postponed = x2nrealloc(r->postponed, &r->allocated_postponed,
                                  sizeof *r->postponed);
    }
    r->postponed[r->n_postponed++] = (struct postponed) {
        .asker = edge->id,
        .flags = flags,
        .key = key ? *key : (struct lazyctrl_key) { .tenant = 0 },
        .address = address ? *address : in6addr_any,
    };
    return true;
}

static void
finish(struct core *core)
{
    struct recovery *r = &core->recovery;

    r->over = true;
    for (size_t i = 0; i < r->n_postponed; i++) {
        struct postponed *p = &r->postponed[i];
        struct edge *edge = switches_find_id(&core->switches, p->asker);
        struct lazyctrl_msg msg = {
            .flags = p->flags,
            .address = p->address,
            .keys = &p->key,
            .n_keys = lazyctrl_mac_is_host(p->key.mac),
        };

        if (!edge || !edge->session) {
            continue;
        } else if (msg.n_keys) {
            answers_lookup(core, edge, &msg, core->now);
        } else {
            answers_verify(core, edge, &msg);
        }
    }
    free(r->postponed);
    r->postponed = NULL;
    r->n_postponed = r->allocated_postponed = 0;
}

static bool
all_have_reported(const struct core *core)
{
    const struct edge *edge;

    HMAP_FOR_EACH (edge, id_node, &core->switches.by_id) {
        if (!edge->confirmed || !edge->roster.synced) {
            return false;
        }
    }
    return true;
}

long long int
recovery_run(struct core *core)
{
    struct recovery *r = &core->recovery;

    if (r->over) {
        return LLONG_MAX;
    } else if (!r->deadline) {
        r->deadline = core->now + LAZYCTRL_START_TAKEOVER_MS;
    }

    if (core->now >= r->deadline) {
        finish(core);
        return LLONG_MAX;
    } else if (r->restored && core->now >= r->next_check) {
        /* One that was never stored redials at much the same time. */
        r->next_check = core->now + LAZYCTRL_POLL_MS;
        if (all_have_reported(core)) {
            r->deadline = MIN(r->deadline, core->now + LAZYCTRL_GREETING_MS);
        }
    }
    return r->restored ? MIN(r->deadline, r->next_check) : r->deadline;
}
