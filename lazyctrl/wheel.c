/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "wheel.h"

#include "core.h"

/* Keep-alives that fall due this close together go out together. */
#define BEAT_GRAIN_MS 16

/* The wait between restarts of one switch doubles this many times. */
#define MAX_DOUBLINGS 6

void
wheel_init(struct wheel *wheel)
{
    ovs_list_init(&wheel->beats);
    ovs_list_init(&wheel->suspects);
    ovs_list_init(&wheel->dead);
}

void
spoke_init(struct spoke *spoke, long long int now)
{
    ovs_list_init(&spoke->beat_node);
    ovs_list_init(&spoke->node);
    spoke->troubled_at = now;
}

void
spoke_destroy(struct spoke *spoke)
{
    ovs_list_remove(&spoke->beat_node);
    ovs_list_remove(&spoke->node);
    lazyctrl_tenants_destroy(&spoke->lost);
}

/* Moves 'node' to the end of 'list', or out of any list if that is null. */
static void
relist(struct ovs_list *node, struct ovs_list *list)
{
    ovs_list_remove(node);
    if (list) {
        ovs_list_push_back(list, node);
    } else {
        ovs_list_init(node);
    }
}

/* The ring. */

/* Returns the member after 'edge' on the ring if 'direction' is 1, or the one
 * before if it is -1.  That is 'edge' itself in a group of one. */
static const struct edge *
find_neighbor(const struct edge *edge, int direction)
{
    const struct edge *next = NULL, *first = edge;

    for (size_t i = 0; i < edge->group->n_members; i++) {
        const struct edge *other = edge->group->members[i];

        if (direction * groups_compare(other, edge) > 0
            && (!next || direction * groups_compare(other, next) < 0)) {
            next = other;
        }
        if (direction * groups_compare(other, first) < 0) {
            first = other;
        }
    }
    return next ? next : first;
}

bool
wheel_are_neighbors(const struct edge *a, const struct edge *b)
{
    return find_neighbor(a, 1) == b || find_neighbor(a, -1) == b;
}

/* Verdicts. */

static bool
is_silent(const struct edge *edge)
{
    return (!edge->session
            || edge->spoke.n_unanswered > LAZYCTRL_KEEPALIVE_MISSES);
}

/* Returns true if 'edge' is connected and, as far as we know, running. */
bool
wheel_is_alive(const struct edge *edge)
{
    return !is_silent(edge) && !edge->spoke.dead;
}

static bool
has_lost(const struct edge *observer, const struct edge *edge)
{
    return lazyctrl_tenants_contains(&observer->spoke.lost, edge->id);
}

static bool
is_accused(const struct edge *edge)
{
    for (size_t i = 0; i < edge->group->n_members; i++) {
        const struct edge *observer = edge->group->members[i];

        if (has_lost(observer, edge) && wheel_is_alive(observer)) {
            return true;
        }
    }
    return false;
}

static bool
is_heard_on_ring(const struct edge *edge)
{
    for (int direction = -1; direction <= 1; direction += 2) {
        const struct edge *neighbor = find_neighbor(edge, direction);

        if (neighbor != edge && wheel_is_alive(neighbor)
            && !has_lost(neighbor, edge)) {
            return true;
        }
    }
    return false;
}

/* Says what is wrong with 'edge' or its control link. */
enum wheel_failure
wheel_diagnose(const struct core *core, const struct edge *edge)
{
    if (edge->spoke.dead) {
        return WHEEL_SWITCH;
    } else if (!is_silent(edge)) {
        return edge->session->relay ? WHEEL_CONTROL_LINK : WHEEL_OK;
    } else if (core->now < edge->spoke.troubled_at + LAZYCTRL_VERDICT_MS) {
        return WHEEL_OK;
    }
    return is_heard_on_ring(edge) ? WHEEL_CONTROL_LINK : WHEEL_UNREACHABLE;
}

/* Returns NULL for WHEEL_OK. */
const char *
wheel_failure_name(enum wheel_failure failure)
{
    static const char *const names[] = {
        [WHEEL_CONTROL_LINK] = "control-link",
        [WHEEL_SWITCH] = "switch",
        [WHEEL_UNREACHABLE] = "unreachable",
    };

    return names[failure];
}

/* Names the failure of 'from' that loses its keep-alives on the way to 'to',
 * or returns NULL if they arrive or either switch may be dead. */
const char *
wheel_name_link(const struct edge *from, const struct edge *to)
{
    if (!has_lost(to, from) || !from->spoke.answered || !wheel_is_alive(from)
        || !wheel_is_alive(to)) {
        return NULL;
    }

    bool up = find_neighbor(from, -1) == to;
    bool down = find_neighbor(from, 1) == to;
    if (up && (!down || groups_compare(to, from) < 0)) {
        return "peer-link-up";
    }
    return down ? "peer-link-down" : "peer-link";
}

/* Returns true if 'edge' has lost a member that is alive. */
bool
wheel_has_cut_link(const struct core *core, const struct edge *edge)
{
    for (size_t i = 0; i < edge->spoke.lost.n; i++) {
        const struct edge *other = switches_find_id(&core->switches,
                                                    edge->spoke.lost.ids[i]);

        if (other->spoke.answered && wheel_is_alive(other)) {
            return true;
        }
    }
    return false;
}

static void
record_verdict(const struct core *core, struct spoke *spoke, bool dead)
{
    spoke->dead = dead;
    spoke->troubled_at = core->now;
    spoke->n_restarts = 0;
    spoke->restart_at = core->now + core->settings.restart_delay_ms;
}

static void
set_dead(struct core *core, struct edge *edge, bool dead)
{
    struct spoke *spoke = &edge->spoke;

    if (spoke->dead == dead) {
        return;
    }
    core_log(core, dead ? VLL_WARN : VLL_INFO, "switch %s is %s", edge->name.s,
             dead ? "dead: neither its ring nor the controller hears it"
                  : "back");
    record_verdict(core, spoke, dead);
    relist(&spoke->node, dead ? &core->wheel.dead : &core->wheel.suspects);

    if (dead) {
        regroup_excuse(core, edge);
    } else {
        clib_resync(core, edge);
    }
    groups_review(core, edge->group);
    groups_changed(core, edge->group);
}

static void
judge(struct core *core, struct edge *edge)
{
    if (is_silent(edge) && is_accused(edge) && !is_heard_on_ring(edge)) {
        set_dead(core, edge, true);
    }
}

static void
send_keepalive(struct core *core, struct edge *edge, bool probe)
{
    if (edge->session && edge->session->failover) {
        edge->spoke.n_unanswered += probe && !is_silent(edge);
        core_send(core, edge, &(struct lazyctrl_msg) {
            .type = LAZYCTRL_KEEPALIVE,
            .flags = probe ? LAZYCTRL_F_PROBE : 0,
        });
    }
}

static void
suspect(struct core *core, struct edge *edge)
{
    if (ovs_list_is_empty(&edge->spoke.node)) {
        ovs_list_push_back(&core->wheel.suspects, &edge->spoke.node);
    }
}

/* Events. */

static void
schedule_beat(struct core *core, struct edge *edge)
{
    long long int ms = ((long long int) core->settings.keepalive_ms
                        * LAZYCTRL_SLOW_INTERVALS);

    edge->spoke.beat_at = ROUND_UP(core->now + ms, BEAT_GRAIN_MS);
    relist(&edge->spoke.beat_node, &core->wheel.beats);
}

/* Notes that 'edge' has registered, which cancels its reports. */
void
wheel_connected(struct core *core, struct edge *edge)
{
    lazyctrl_tenants_destroy(&edge->spoke.lost);
    edge->spoke.challenged_until = 0;
    if (edge->session->failover) {
        schedule_beat(core, edge);
    }
    wheel_heard(core, edge);
}

void
wheel_disconnected(struct core *core, struct edge *edge)
{
    relist(&edge->spoke.beat_node, NULL);
    if (!edge->spoke.dead) {
        edge->spoke.troubled_at = core->now;
        suspect(core, edge);
    }
}

/* Notes that a message has come from 'edge'. */
void
wheel_heard(struct core *core, struct edge *edge)
{
    edge->spoke.n_unanswered = 0;
    edge->spoke.answered = true;
    if (!core->passive) {
        set_dead(core, edge, false);
    }
}

/* Takes another core's verdict on 'edge', and drops our own evidence. */
void
wheel_mirror(struct core *core, struct edge *edge, bool dead)
{
    struct spoke *spoke = &edge->spoke;

    if (spoke->dead != dead) {
        record_verdict(core, spoke, dead);
    }
    relist(&spoke->node, dead ? &core->wheel.dead : NULL);
    lazyctrl_tenants_destroy(&spoke->lost);
    spoke->challenged_until = 0;
    spoke->n_unanswered = 0;
}

/* Acts on a RING from 'observer'.  One about a switch of another group has
 * crossed a GROUP, and is ignored. */
void
wheel_report(struct core *core, struct edge *observer,
             const struct lazyctrl_msg *msg)
{
    struct edge *edge = switches_find(&core->switches, &msg->address);
    struct lazyctrl_tenants *lost = &observer->spoke.lost;
    bool up = msg->flags & LAZYCTRL_F_UP;

    if (!edge || edge == observer || edge->group != observer->group
        || !(up ? lazyctrl_tenants_remove(lost, edge->id)
                : lazyctrl_tenants_add(lost, edge->id))) {
        return;
    } else if (msg->flags & LAZYCTRL_F_LAST) {
        return;                 /* It has merely stopped watching. */
    }
    core_log(core, VLL_INFO, "switch %s %s its ring neighbour %s",
             observer->name.s, up ? "again hears" : "has lost", edge->name.s);

    if (up) {
        set_dead(core, edge, false);
    } else if (!edge->spoke.dead) {
        if (edge->session && edge->session->relay == observer->session) {
            switches_disconnect(core, edge->session, core->now);
        }
        if (edge->session && ovs_list_is_empty(&edge->spoke.node)) {
            edge->spoke.troubled_at = core->now;
        }
        edge->spoke.answered = edge->session && !edge->session->failover;
        suspect(core, edge);
        judge(core, edge);
    }
}

/* Returns true if 'edge' is not there to speak for itself.  Otherwise starts
 * to find out, so that a later call may. */
bool
wheel_challenge(struct core *core, struct edge *edge)
{
    if (is_silent(edge) || edge->session->relay) {
        return true;
    }
    edge->spoke.challenged_until = core->now + LAZYCTRL_GREETING_MS;
    suspect(core, edge);
    return false;
}

/* Drops the reports by and about 'edge', which is about to leave its group. */
void
wheel_forget(struct edge *edge)
{
    const struct group *group = edge->group;

    for (size_t i = 0; i < group->n_members; i++) {
        lazyctrl_tenants_remove(&group->members[i]->spoke.lost, edge->id);
    }
    lazyctrl_tenants_destroy(&edge->spoke.lost);
}

/* Timers. */

/* Counting probes, and not the time, keeps a pause in this process from being
 * blamed on the switches. */
static void
probe_suspects(struct core *core)
{
    struct edge *edge;

    LIST_FOR_EACH_SAFE (edge, spoke.node, &core->wheel.suspects) {
        if (is_accused(edge) || core->now < edge->spoke.challenged_until) {
            send_keepalive(core, edge, true);
            judge(core, edge);
        } else {
            relist(&edge->spoke.node, NULL);
        }
    }
}

long long int
wheel_run(struct core *core)
{
    struct wheel *wheel = &core->wheel;
    long long int next = LLONG_MAX;
    const struct edge *dead;

    while (!ovs_list_is_empty(&wheel->beats)) {
        struct edge *edge = CONTAINER_OF(ovs_list_front(&wheel->beats),
                                         struct edge, spoke.beat_node);

        if (edge->spoke.beat_at > core->now) {
            next = edge->spoke.beat_at;
            break;
        }

        bool probe = (!core->passive
                      && (edge->spoke.n_unanswered || edge->spoke.dead));
        if (probe || core_is_local(core, edge)) {
            send_keepalive(core, edge, probe);
        }
        schedule_beat(core, edge);
    }

    if (!ovs_list_is_empty(&wheel->suspects)) {
        if (core->now >= wheel->next_tick) {
            wheel->next_tick = core->now + core->settings.keepalive_ms;
            probe_suspects(core);
        }
        next = MIN(next, wheel->next_tick);
    }

    if (core->settings.restarts && !core->passive) {
        LIST_FOR_EACH (dead, spoke.node, &wheel->dead) {
            next = MIN(next, MAX(dead->spoke.restart_at,
                                 core->now + core->settings.keepalive_ms));
        }
    }
    return next;
}

/* Returns a dead switch that is due to be restarted, or NULL.  One that has
 * not been heard since we started may only be slow to redial. */
struct edge *
wheel_take_restart(struct core *core)
{
    struct edge *edge;

    LIST_FOR_EACH (edge, spoke.node, &core->wheel.dead) {
        struct spoke *spoke = &edge->spoke;

        if (core->now >= spoke->restart_at && !core->passive && !core->frozen
            && (edge->confirmed || !recovery_is_running(core))) {
            spoke->restart_at = core->now + (LAZYCTRL_HOOK_MS
                                             << MIN(spoke->n_restarts,
                                                    MAX_DOUBLINGS));
            spoke->n_restarts++;
            return edge;
        }
    }
    return NULL;
}
