/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "regroup.h"

#include <math.h>

#include "core.h"
#include "util.h"

/* How much of its gain the controller keeps through a round of bargaining. */
#define CONTROLLER_PATIENCE 0.5

/* A shift in traffic shows as growth long before the old traffic has faded
 * enough for a move to pay.  So an update that moves nothing is repeated, at
 * twice the wait each time, up to this many times. */
#define MAX_RETRIES 5

void
regroup_init(struct regroup *regroup)
{
    regroup->best_share = -1;
    regroup->deadline = LLONG_MIN;
}

void
regroup_destroy(struct regroup *regroup)
{
    regroup_job_destroy(regroup->job);
}

/* Returns the largest group that 'edge' and the controller agree on.
 *
 * A switch with a capacity offers half of it, and the controller wants it all.
 * They split the difference as in Rubinstein's game of alternating offers, in
 * which the switch has less patience the nearer the load is to its high
 * threshold. */
size_t
regroup_get_limit(const struct core *core, const struct edge *edge)
{
    size_t capacity = edge->identity.capacity;
    double high = core->settings.high_load;
    double load = core->regroup.load;

    if (!capacity) {
        return core->groups.max_size;
    }

    double patience = load < high ? 1 - load / high : 0;
    double share = (1 - patience) / (1 - patience * CONTROLLER_PATIENCE);
    size_t offer = DIV_ROUND_UP(capacity, 2);

    return MIN(offer + lround(share * (capacity - offer)),
               core->groups.max_size);
}

/* Asks for a run that is at least as thorough as 'kind'.  It is over when
 * 'n_finished' reaches the number that this returns. */
uint64_t
regroup_request(struct core *core, enum placement_kind kind)
{
    struct regroup *r = &core->regroup;

    r->request = r->requested ? MAX(r->request, kind) : kind;
    r->requested = true;
    return r->n_started + 1;
}

/* Triggers. */

static bool
is_misplaced(const struct core *core)
{
    const struct edge *edge;

    HMAP_FOR_EACH (edge, id_node, &core->switches.by_id) {
        if (edge->group->n_members > regroup_get_limit(core, edge)
            || (edge->pin && edge->pin != edge->group->number)) {
            return true;
        }
    }
    return false;
}

/* Requests a run if the traffic calls for one. */
static void
watch(struct core *core, long long int now)
{
    const struct core_settings *s = &core->settings;
    struct regroup *r = &core->regroup;
    double total, crossing;

    traffic_get_sums(core, now, &total, &crossing);
    double share = total ? crossing / total : 0;

    /* Larger groups must not argue themselves away by lowering the load. */
    r->load = MIN(MAX(r->load, crossing), total);

    r->least_crossing = MIN(r->least_crossing, crossing);
    r->least_share = MIN(r->least_share, share);
    r->overloaded = (crossing > 0 && (r->overloaded ? crossing > s->low_load
                                      : crossing >= s->high_load));
    if (now < r->last_run + s->interval_ms) {
        return;
    }

    bool grown = (traffic_flows(core, core->traffic.crossing, now) >= 1
                  && (crossing > r->least_crossing * (1 + s->growth)
                      || share > r->least_share * (1 + s->growth)));
    if (r->overloaded || grown) {
        r->n_fruitless = 0;
        regroup_request(core, PLACEMENT_UPDATE);
    } else if (r->n_fruitless && r->n_fruitless <= MAX_RETRIES
               && now >= r->last_run + (s->interval_ms << r->n_fruitless)) {
        regroup_request(core, PLACEMENT_UPDATE);
    } else if (is_misplaced(core)) {
        regroup_request(core, PLACEMENT_REPAIR);
    }
}

/* Runs. */

static void
start_job(struct core *core, long long int now)
{
    struct regroup *r = &core->regroup;

    r->job = regroup_job_create(core, r->kind, (r->overloaded
                                                ? core->settings.low_load : 0),
                                now);
    r->state = REGROUP_COMPUTING;
    r->deadline = LLONG_MAX;
}

static void
end_run(struct core *core, long long int now)
{
    struct regroup *r = &core->regroup;
    double total;

    regroup_job_destroy(r->job);
    r->job = NULL;
    r->state = REGROUP_IDLE;
    r->deadline = now + core_get_report_interval(core);
    r->n_finished = r->n_started;
    if (r->kind == PLACEMENT_UPDATE) {
        r->n_fruitless = r->outcome.moved ? 0 : r->n_fruitless + 1;
    }
    if (r->kind != PLACEMENT_REPAIR || r->outcome.moved) {
        r->last_run = now;
        traffic_get_sums(core, now, &total, &r->least_crossing);
        r->least_share = total ? r->least_crossing / total : 0;
    }
}

/* Returns a job for regroup_job_run(), or NULL. */
struct regroup_job *
regroup_take_job(struct core *core)
{
    struct regroup *r = &core->regroup;
    struct regroup_job *job = r->state == REGROUP_COMPUTING ? r->job : NULL;

    if (job) {
        r->job = NULL;
    }
    return job;
}

/* Sends PHASE with 'flags' to the switches whose groups are changing, and
 * waits for their answers, for 'ms' at most. */
static void
enter_phase(struct core *core, uint16_t flags, long long int ms,
            long long int now)
{
    struct regroup *r = &core->regroup;
    bool last = flags & LAZYCTRL_F_LAST;
    struct lazyctrl_member absent[LAZYCTRL_MAX_GROUP_SIZE];
    struct lazyctrl_msg msg = {
        .type = LAZYCTRL_PHASE,
        .flags = flags,
        .sequence = r->sequence,
        .members = absent,
    };
    struct group *group;

    r->n_awaited = 0;
    r->deadline = now + ms;
    HMAP_FOR_EACH (group, node, &core->groups.all) {
        if (!group->regrouping) {
            continue;
        }

        msg.n_members = 0;
        for (size_t i = 0; i < group->n_members; i++) {
            if (!wheel_is_alive(group->members[i])) {
                absent[msg.n_members++] = groups_describe(group->members[i]);
            }
        }
        for (size_t i = 0; i < group->n_members; i++) {
            struct edge *edge = group->members[i];

            core_send(core, edge, &msg);
            edge->awaited = wheel_is_alive(edge) && !last;
            r->n_awaited += edge->awaited;
        }
        group->regrouping = !last;
        groups_publish(&core->groups, group);
    }
}

/* Starts over, because switches have come or gone since the job was made. */
static void
retry(struct core *core, long long int now)
{
    regroup_job_destroy(core->regroup.job);
    start_job(core, now);
}

/* Takes back 'job', which has been run.  Call core_run() next. */
void
regroup_finish_job(struct core *core, struct regroup_job *job,
                   long long int now)
{
    const struct placement *p = &job->placement;
    struct regroup *r = &core->regroup;

    if (r->state != REGROUP_COMPUTING || r->job) {
        regroup_job_destroy(job);   /* Its run was given up. */
        return;
    }

    r->job = job;
    if (job->version != core->groups.version) {
        retry(core, now);
        return;
    }

    r->best_share = p->best_share;
    r->outcome = (struct regroup_outcome) {
        .moved = regroup_job_mark(core, job),
        .crossing_before = (double) p->cut_before / MAX(p->total, 1),
        .crossing_after = (double) p->cut_after / MAX(p->total, 1),
    };
    if (!r->outcome.moved) {
        end_run(core, now);
        return;
    }

    /* It must differ from any that a switch has seen, even from an earlier
     * process. */
    r->sequence = ++core->groups.epoch;
    journal_touch(&core->journal, JOURNAL_FABRIC, &core->groups.entry);
    r->state = REGROUP_DRAINING;
    enter_phase(core, LAZYCTRL_F_FIRST, LAZYCTRL_DRAIN_MS, now);
}

static void
move_switches(struct core *core, long long int now)
{
    struct regroup *r = &core->regroup;

    if (r->job->version != core->groups.version) {
        enter_phase(core, LAZYCTRL_F_LAST, 0, now);
        retry(core, now);
        return;
    }

    regroup_job_apply(core, r->job);
    groups_run(core, now);
    core->stats.regroupings++;
    core->stats.switches_moved += r->outcome.moved;
    core_log(core, VLL_INFO, "regrouping moves %"PRIuSIZE" switches; the "
             "share of traffic between groups goes from %.3f to %.3f",
             r->outcome.moved, r->outcome.crossing_before,
             r->outcome.crossing_after);
    r->state = REGROUP_SETTLING;
    enter_phase(core, 0, LAZYCTRL_SETTLE_MS, now);
}

/* Stops waiting for 'edge'. */
void
regroup_excuse(struct core *core, struct edge *edge)
{
    core->regroup.n_awaited -= edge->awaited;
    edge->awaited = false;
}

/* Gives up any run, because another core is to decide from now on. */
void
regroup_abort(struct core *core)
{
    struct regroup *r = &core->regroup;
    struct edge *edge;

    HMAP_FOR_EACH (edge, id_node, &core->switches.by_id) {
        regroup_excuse(core, edge);
    }
    regroup_job_destroy(r->job);
    r->job = NULL;
    r->state = REGROUP_IDLE;
    r->requested = r->has_start = false;
    r->n_finished = r->n_started;
    r->deadline = LLONG_MIN;
}

/* Ends the switches' part in a run that another core has given up. */
void
regroup_release(struct core *core)
{
    enter_phase(core, LAZYCTRL_F_LAST, 0, core->now);
}

/* Acts on 'msg', a PHASE from 'edge'. */
void
regroup_receive(struct core *core, struct edge *edge,
                const struct lazyctrl_msg *msg)
{
    const struct regroup *r = &core->regroup;

    if (msg->sequence == r->sequence
        && r->state == (msg->flags & LAZYCTRL_F_FIRST ? REGROUP_DRAINING
                        : REGROUP_SETTLING)) {
        regroup_excuse(core, edge);
    }
}

static bool
phase_is_over(struct core *core, long long int now)
{
    const struct regroup *r = &core->regroup;

    if (r->n_awaited && now >= r->deadline) {
        core_log(core, VLL_WARN, "regrouping goes on without an answer from "
                 "%"PRIuSIZE" switches", r->n_awaited);
    }
    return !r->n_awaited || now >= r->deadline;
}

long long int
regroup_run(struct core *core, long long int now)
{
    struct regroup *r = &core->regroup;

    if (core->settings.reactive || core->passive) {
        return LLONG_MAX;
    } else if (!r->has_start) {
        r->has_start = true;
        r->last_run = now;
    }

    if (r->state == REGROUP_POLLING && now >= r->deadline) {
        start_job(core, now);
    }
    if (r->state == REGROUP_DRAINING && phase_is_over(core, now)) {
        move_switches(core, now);
    }
    if (r->state == REGROUP_SETTLING && phase_is_over(core, now)) {
        enter_phase(core, LAZYCTRL_F_LAST, 0, now);
        end_run(core, now);
    }

    if (r->state == REGROUP_IDLE && now >= r->deadline) {
        r->deadline = now + core_get_report_interval(core);
        watch(core, now);
    }
    if (r->state == REGROUP_IDLE && r->requested && !core->frozen) {
        r->requested = false;
        r->kind = r->request;
        r->n_started++;
        if (r->kind == PLACEMENT_AFRESH) {
            traffic_poll(core);
            r->state = REGROUP_POLLING;
            r->deadline = now + LAZYCTRL_POLL_MS;
        } else {
            start_job(core, now);
        }
    }
    return r->deadline;
}
