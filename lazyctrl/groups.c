/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "groups.h"

#include "core.h"
#include "util.h"

void
groups_init(struct groups *groups, size_t max_size)
{
    hmap_init(&groups->all);
    ovs_list_init(&groups->due);
    groups->max_size = groups->overridden_size = max_size;
    groups->next_takeover = LLONG_MAX;
}

static void
free_group(struct groups *groups, struct group *group)
{
    hmap_remove(&groups->all, &group->node);
    ovs_list_remove(&group->due_node);
    ovs_list_remove(&group->refill_node);
    group_tenants_destroy(&group->tenants);
    free(group->members);
    free(group);
}

void
groups_destroy(struct groups *groups)
{
    struct group *group;

    HMAP_FOR_EACH_SAFE (group, node, &groups->all) {
        free_group(groups, group);
    }
    hmap_destroy(&groups->all);
}

struct group *
groups_find(const struct groups *groups, uint32_t number)
{
    struct hmap_node *node = hmap_first_with_hash(&groups->all, number);

    return node ? CONTAINER_OF(node, struct group, node) : NULL;
}

static struct group *
create_group(struct groups *groups, uint32_t number)
{
    struct group *group = xzalloc(sizeof *group);

    group->number = number;
    ovs_list_init(&group->due_node);
    ovs_list_init(&group->refill_node);
    group_tenants_init(&group->tenants);
    hmap_insert(&groups->all, &group->node, number);
    return group;
}

static void
delete_group(struct core *core, struct group *group)
{
    journal_delete(&core->journal, JOURNAL_GROUP, &group->entry);
    free_group(&core->groups, group);
}

/* Has the next groups_run() look at 'group'. */
void
groups_wake(struct groups *groups, struct group *group)
{
    if (ovs_list_is_empty(&group->due_node)) {
        ovs_list_push_back(&groups->due, &group->due_node);
    }
}

/* Notes that other controllers need to hear of 'group', or if that is null of
 * a setting. */
void
groups_publish(struct groups *groups, struct group *group)
{
    groups->unpublished = true;
    if (group) {
        group->unpublished = true;
    }
}

/* Notes that the GROUP message for 'group' is out of date. */
void
groups_changed(struct core *core, struct group *group)
{
    group->changed = true;
    groups_wake(&core->groups, group);
}

static bool
is_direct(const struct edge *edge)
{
    return edge->session && !edge->session->relay;
}

/* Arranges a takeover in 'group' if its designated switch stays away. */
void
groups_watch(struct groups *groups, const struct group *group)
{
    if (!is_direct(group->designated)) {
        groups->next_takeover = MIN(groups->next_takeover,
                                    group->designated->absent_at);
    }
}

/* Notes that 'edge' has registered. */
void
groups_connected(struct core *core, struct edge *edge)
{
    edge->needs_group = true;
    edge->unpublished_greeting = !core->passive;
    groups_publish(&core->groups, edge->group);
    groups_wake(&core->groups, edge->group);
    groups_watch(&core->groups, edge->group);
}

/* Roles. */

static void
set_role(struct core *core, struct edge *edge, enum lazyctrl_role role)
{
    edge->role = role;
    if (role == LAZYCTRL_ROLE_DESIGNATED) {
        edge->group->designated = edge;
        edge->group->refill = true;
        group_tenants_restart(&edge->group->tenants);
    }
    journal_touch(&core->journal, JOURNAL_SWITCH, &edge->entry);
    groups_changed(core, edge->group);
}

enum fitness { ABSENT, RELAYED, PARTLY_LINKED, FIT };

static enum fitness
get_fitness(const struct core *core, const struct edge *edge)
{
    return (!wheel_is_alive(edge) ? ABSENT
            : !is_direct(edge) ? RELAYED
            : wheel_has_cut_link(core, edge) ? PARTLY_LINKED
            : FIT);
}

/* Returns the member of 'group' with the best claim to rise to 'role', if any:
 * by fitness, then by its present role, then by seniority.  Backups rank in
 * the order of the ring, as they do among themselves. */
static struct edge *
find_heir(const struct core *core, const struct group *group,
          enum lazyctrl_role role)
{
    struct edge *heir = NULL;
    int best = -1;

    for (size_t i = 0; i < group->n_members; i++) {
        struct edge *edge = group->members[i];
        int rank = 2 * get_fitness(core, edge) + edge->role;

        if (edge->role < role
            && (rank > best || (rank == best && edge->role && edge->session
                                && edge->session->failover
                                && groups_compare(edge, heir) < 0))) {
            heir = edge;
            best = rank;
        }
    }
    return heir;
}

static void
fill_roles(struct core *core, struct group *group)
{
    size_t n_backups = 0;
    struct edge *heir;

    if (!group->designated) {
        set_role(core, find_heir(core, group, LAZYCTRL_ROLE_DESIGNATED),
                 LAZYCTRL_ROLE_DESIGNATED);
    }
    for (size_t i = 0; i < group->n_members; i++) {
        n_backups += group->members[i]->role == LAZYCTRL_ROLE_BACKUP;
    }
    while (n_backups++ < LAZYCTRL_MAX_BACKUPS
           && (heir = find_heir(core, group, LAZYCTRL_ROLE_BACKUP))) {
        set_role(core, heir, LAZYCTRL_ROLE_BACKUP);
    }
}

/* Makes 'heir' the designated switch of its group. */
void
groups_designate(struct core *core, struct edge *heir)
{
    struct group *group = heir->group;

    core_log(core, VLL_INFO, "group %"PRIu32": %s takes over from %s",
             group->number, heir->name.s, group->designated->name.s);
    set_role(core, group->designated, LAZYCTRL_ROLE_MEMBER);
    set_role(core, heir, LAZYCTRL_ROLE_DESIGNATED);
    fill_roles(core, group);
    groups_watch(&core->groups, group);
}

/* Takes roles from the members of 'group' that are dead, and from a designated
 * switch that has had no control link for too long, if others are fitter. */
void
groups_review(struct core *core, struct group *group)
{
    const struct edge *old = group->designated;
    struct edge *heir;

    if (old->spoke.dead || (!is_direct(old) && core->now >= old->absent_at)) {
        heir = find_heir(core, group, LAZYCTRL_ROLE_DESIGNATED);
        if (heir && get_fitness(core, heir) > (wheel_is_alive(old)
                                               ? PARTLY_LINKED : ABSENT)) {
            groups_designate(core, heir);
        }
    } else {
        groups_watch(&core->groups, group);
    }

    for (size_t i = 0; i < group->n_members; i++) {
        struct edge *edge = group->members[i];

        if (edge->role == LAZYCTRL_ROLE_BACKUP && edge->spoke.dead
            && (heir = find_heir(core, group, LAZYCTRL_ROLE_BACKUP))
            && wheel_is_alive(heir)) {
            set_role(core, edge, LAZYCTRL_ROLE_MEMBER);
            set_role(core, heir, LAZYCTRL_ROLE_BACKUP);
        }
    }
}

/* If a group has nobody fit, groups_connected() brings us back here. */
static void
run_takeovers(struct core *core)
{
    struct group *group;

    core->groups.next_takeover = LLONG_MAX;
    HMAP_FOR_EACH (group, node, &core->groups.all) {
        if (!is_direct(group->designated)) {
            groups_review(core, group);
        }
    }
}

/* Membership. */

static void
add_member(struct core *core, struct group *group, struct edge *edge)
{
    if (group->n_members >= group->allocated_members) {
        group->members = x2nrealloc(group->members, &group->allocated_members,
                                    sizeof *group->members);
    }
    group->members[group->n_members++] = edge;
    edge->group = group;
    core->groups.version++;
    tenants_count_roster(core, edge, true);
}

/* Puts 'edge' in group 'number', which is created if need be. */
void
groups_enter(struct core *core, struct edge *edge, uint32_t number)
{
    struct group *group = groups_find(&core->groups, number);

    add_member(core, group ? group : create_group(&core->groups, number),
               edge);
    set_role(core, edge, LAZYCTRL_ROLE_MEMBER);
    fill_roles(core, edge->group);
    groups_watch(&core->groups, edge->group);
}

bool
groups_has_room(const struct core *core, const struct group *group,
                const struct edge *newcomer)
{
    bool room = group->n_members < regroup_get_limit(core, newcomer);

    for (size_t i = 0; room && i < group->n_members; i++) {
        room = group->n_members < regroup_get_limit(core, group->members[i]);
    }
    return room;
}

/* Puts 'edge' in the lowest-numbered group with room, or in a new one. */
void
groups_join(struct core *core, struct edge *edge)
{
    const struct group *group;
    uint32_t best = 0;

    HMAP_FOR_EACH (group, node, &core->groups.all) {
        if ((!best || group->number < best)
            && groups_has_room(core, group, edge)) {
            best = group->number;
        }
    }
    for (uint32_t number = 1; !best; number++) {
        best = groups_find(&core->groups, number) ? 0 : number;
    }
    groups_enter(core, edge, best);
}

/* Takes 'edge' out of its group, which goes too if that empties it. */
void
groups_leave(struct core *core, struct edge *edge)
{
    struct group *group = edge->group;
    size_t n = 0;

    ovs_assert(group);
    tenants_count_roster(core, edge, false);
    wheel_forget(edge);
    for (size_t i = 0; i < group->n_members; i++) {
        if (group->members[i] != edge) {
            group->members[n++] = group->members[i];
        }
    }
    group->n_members = n;
    edge->group = NULL;
    core->groups.version++;

    if (!n) {
        delete_group(core, group);
        return;
    }
    if (group->designated == edge) {
        group->designated = NULL;
    }
    fill_roles(core, group);
    groups_changed(core, group);
    groups_watch(&core->groups, group);
}

/* The operator's wishes.  Each of these returns NULL, and then takes a
 * regrouping to come true, or returns why not, for the caller to free. */

static size_t
count_pins(const struct core *core, uint32_t number)
{
    const struct edge *edge;
    size_t n = 0;

    HMAP_FOR_EACH (edge, id_node, &core->switches.by_id) {
        n += edge->pin == number;
    }
    return n;
}

/* Keeps 'edge' in group 'number', or frees it if that is 0. */
char *
groups_pin(struct core *core, struct edge *edge, uint32_t number)
{
    if (number && number != edge->pin
        && count_pins(core, number) >= core->groups.max_size) {
        return xasprintf("group %"PRIu32" is full of pinned switches", number);
    }
    edge->pin = number;
    groups_publish(&core->groups, edge->group);
    core->groups.version++;
    journal_touch(&core->journal, JOURNAL_SWITCH, &edge->entry);
    return NULL;
}

char *
groups_set_max_size(struct core *core, size_t max_size)
{
    const struct edge *edge;

    HMAP_FOR_EACH (edge, id_node, &core->switches.by_id) {
        size_t n = edge->pin ? count_pins(core, edge->pin) : 0;

        if (n > max_size) {
            return xasprintf("%"PRIuSIZE" switches are pinned to group "
                             "%"PRIu32, n, edge->pin);
        }
    }
    core->groups.max_size = core->groups.set_size = max_size;
    core->groups.version++;
    journal_touch(&core->journal, JOURNAL_FABRIC, &core->groups.entry);
    groups_publish(&core->groups, NULL);
    return NULL;
}

/* Takes a size that the operator has set, or 0, in place of the option
 * 'overridden'.  It holds only if our own option is the same. */
void
groups_adopt_size(struct core *core, size_t set_size, size_t overridden)
{
    struct groups *groups = &core->groups;
    size_t old = groups->max_size;

    if (!core->settings.reactive) {
        groups->set_size = (overridden == groups->overridden_size
                            ? MIN(set_size, LAZYCTRL_MAX_GROUP_SIZE) : 0);
        groups->max_size = (groups->set_size ? groups->set_size
                            : groups->overridden_size);
    }
    if (groups->max_size != old) {
        groups->version++;
        groups_publish(groups, NULL);
    }
}

/* Announcements. */

struct lazyctrl_member
groups_describe(const struct edge *edge)
{
    return (struct lazyctrl_member) {
        .address = edge->identity.address,
        .mac = edge->identity.mac,
        .peer_port = edge->identity.peer_port,
        .role = edge->role,
        .down = edge->spoke.dead,
        .fingerprint = edge->fingerprint,
    };
}

/* Compares two switches by their order on a ring. */
int
groups_compare(const struct edge *a, const struct edge *b)
{
    struct lazyctrl_member ma = groups_describe(a), mb = groups_describe(b);

    return lazyctrl_member_compare(&ma, &mb);
}

static int
compare_ring_order(const void *a, const void *b)
{
    return lazyctrl_member_compare(a, b);
}

static void
send_group(struct core *core, const struct group *group,
           struct lazyctrl_msg *msg, const struct edge *to)
{
    if (!msg->n_members) {
        for (size_t i = 0; i < group->n_members; i++) {
            msg->members[msg->n_members++]
                = groups_describe(group->members[i]);
        }
        qsort(msg->members, msg->n_members, sizeof *msg->members,
              compare_ring_order);
    }

    struct lazyctrl_msg own = *msg;
    if (to->session && to->session->failover) {
        own.flags |= (LAZYCTRL_F_FAILOVER
                      | (to->needs_group ? LAZYCTRL_F_ANSWER : 0));
    }
    core_send(core, to, &own);
}

static void
announce(struct core *core, struct group *group, long long int now)
{
    if (core->passive) {
        group->changed = group->epoch != group->announced;
    } else if (group->changed) {
        group->epoch = ++core->groups.epoch;
        groups_publish(&core->groups, group);
        journal_touch(&core->journal, JOURNAL_FABRIC, &core->groups.entry);
        journal_touch(&core->journal, JOURNAL_GROUP, &group->entry);
    }

    struct lazyctrl_member members[LAZYCTRL_MAX_GROUP_SIZE];
    struct lazyctrl_msg msg = {
        .type = LAZYCTRL_GROUP,
        .flags = (core->settings.reactive ? LAZYCTRL_F_REACTIVE
                  : core->settings.directory ? LAZYCTRL_F_DIRECTORY : 0),
        .group.epoch = group->epoch,
        .group.id = group->number,
        .group.keepalive_ms = core->settings.keepalive_ms,
        .group.traffic_ms = core_get_report_interval(core),
        .members = members,     /* Filled in when first needed. */
    };

    /* In a cluster, a new designated switch may have been heard too soon. */
    bool resync = (core->cluster && group->refill
                   && !group->designated->needs_group
                   && core_is_local(core, group->designated));

    if (group->designated->needs_group) {
        group->refill = true;
        group_tenants_restart(&group->tenants);
    }
    for (size_t i = 0; i < group->n_members; i++) {
        struct edge *edge = group->members[i];

        if (!core_is_local(core, edge)) {
            edge->needs_group = false;
        } else if (group->changed || edge->needs_group) {
            send_group(core, group, &msg, edge);
        }
        if (edge->needs_group) {
            edge->needs_group = false;
            clib_evict_losers(core, edge, now);
            if (core->traffic.n_excluded) {
                traffic_send_excluded(core, edge);
            }
        }
    }
    for (size_t i = 0; resync && i < group->n_members; i++) {
        clib_resync(core, group->members[i]);
    }
    if (group->refill && core->settings.directory
        && !core->settings.reactive) {
        answers_refill(core, group);
    }
    tenants_announce(core, group);
    group->changed = group->refill = false;
    group->announced = group->epoch;
}

long long int
groups_run(struct core *core, long long int now)
{
    struct group *group;

    if (core->passive) {
        core->groups.next_takeover = LLONG_MAX;
    } else if (now >= core->groups.next_takeover) {
        run_takeovers(core);
    }
    LIST_FOR_EACH_POP (group, due_node, &core->groups.due) {
        ovs_list_init(&group->due_node);
        announce(core, group, now);
    }
    return core->groups.next_takeover;
}

/* Following another core. */

/* Puts 'edge' in group 'number', unless it has a group. */
void
groups_mirror_member(struct core *core, struct edge *edge, uint32_t number)
{
    const struct group *group = groups_find(&core->groups, number);

    if (edge->group) {
        return;
    } else if (!number || number > INT32_MAX
               || (group && group->n_members >= LAZYCTRL_MAX_GROUP_SIZE)) {
        groups_join(core, edge);
    } else {
        groups_enter(core, edge, number);
    }
}

/* Gives 'edge' its 'role' and its group its 'epoch'.  A designated switch
 * loses that role only to another. */
void
groups_mirror_role(struct core *core, struct edge *edge,
                   enum lazyctrl_role role, uint64_t epoch)
{
    struct group *group = edge->group;

    if (edge != group->designated) {
        if (role == LAZYCTRL_ROLE_DESIGNATED) {
            set_role(core, group->designated, LAZYCTRL_ROLE_MEMBER);
        }
        set_role(core, edge, role);
    }
    group->epoch = epoch;
    groups_wake(&core->groups, group);
}

/* Restoring stored state: groups, their members, and then
 * groups_restore_done(). */

struct group *
groups_restore(struct core *core, uint32_t number, uint64_t epoch)
{
    struct group *group = create_group(&core->groups, number);

    group->epoch = epoch;
    core->groups.epoch = MAX(core->groups.epoch, epoch);
    return group;
}

void
groups_restore_member(struct core *core, struct edge *edge, uint32_t number,
                      enum lazyctrl_role role)
{
    struct group *group = groups_find(&core->groups, number);

    if (!group) {
        group = create_group(&core->groups, number);
        groups_changed(core, group);
    }
    add_member(core, group, edge);
    edge->stored_epoch = group->epoch;
    edge->role = role;
    if (role == LAZYCTRL_ROLE_DESIGNATED && !group->designated) {
        group->designated = edge;
    } else if (role == LAZYCTRL_ROLE_DESIGNATED) {
        set_role(core, edge, LAZYCTRL_ROLE_MEMBER);
    }
}

/* Returns the member that 'group' would miss least. */
static struct edge *
find_junior(const struct group *group)
{
    struct edge *junior = group->members[0];

    for (size_t i = 1; i < group->n_members; i++) {
        struct edge *edge = group->members[i];

        if (!edge->pin == !junior->pin ? edge->role <= junior->role
            : !edge->pin) {
            junior = edge;
        }
    }
    return junior;
}

/* Makes the restored groups whole, and no larger than is allowed now. */
void
groups_restore_done(struct core *core)
{
    struct groups *groups = &core->groups;
    struct edge **excess = xmalloc(hmap_count(&core->switches.by_id)
                                   * sizeof *excess);
    size_t n_excess = 0;
    struct group *group;

    HMAP_FOR_EACH_SAFE (group, node, &groups->all) {
        if (!group->n_members) {
            delete_group(core, group);
            continue;
        }
        fill_roles(core, group);
        while (group->n_members > groups->max_size) {
            excess[n_excess] = find_junior(group);
            if (!core->settings.reactive) {
                excess[n_excess]->pin = 0;
            }
            groups_leave(core, excess[n_excess++]);
        }
    }
    while (n_excess) {
        groups_join(core, excess[--n_excess]);
    }
    free(excess);
}
