/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* ARP requests and neighbour solicitations.
 *
 * One goes to its target alone if any table knows where that is.  Otherwise it
 * climbs the cascade only as far as it takes to get an answer. */

#include <config.h>

#include "lazyctrl-addr.h"
#include "lazyctrl-modules.h"
#include "util.h"

/* Each stage takes a fixed time, so its list is in order of deadline. */
enum stage {
    AWAIT_DIRECTORY,            /* Sent nowhere yet. */
    AWAIT_LOCAL,                /* Flooded to local ports. */
    AWAIT_GROUP,                /* Flooded to the group. */
    AWAIT_CONTROLLER,           /* Asked about, before it goes further. */
    AWAIT_REPEAT,               /* Done, unless the host has to ask again. */
};
BUILD_ASSERT_DECL(AWAIT_REPEAT + 1 == N_CASCADE_STAGES);

struct solicit {
    struct hmap_node node;
    struct ovs_list stage_node;
    enum stage stage;
    long long int deadline;
    bool denied;                /* The controller does not know 'target'. */
    struct lazyctrl_key asker;
    struct in6_addr target;
    ofp_port_t owner;           /* Whose share it counts against. */
    ofp_port_t port;
    uint16_t pcp;
    uint64_t flood_id;          /* Once it has gone to the group... */
    uint64_t n_groupings;       /* ...as it was then. */
    void *data;                 /* Null in AWAIT_REPEAT. */
    size_t len;
};

#define SOLICIT_FOR_EACH(S, SW, TENANT, TARGET)                         \
    HMAP_FOR_EACH_WITH_HASH (S, node, lazyctrl_addr_hash(TARGET, TENANT), \
                             &(SW)->solicits)                           \
        if ((S)->asker.tenant == (TENANT)                               \
            && ipv6_addr_equals(&(S)->target, TARGET))

static struct solicit *
find_solicit(const struct lazyctrl_switch *sw,
             const struct lazyctrl_key *asker, const struct in6_addr *target)
{
    struct solicit *s;

    SOLICIT_FOR_EACH (s, sw, asker->tenant, target) {
        if (eth_addr_equals(s->asker.mac, asker->mac)) {
            return s;
        }
    }
    return NULL;
}

static void
enter_stage(struct lazyctrl_switch *sw, struct solicit *s, enum stage stage)
{
    static const int durations[] = {
        [AWAIT_DIRECTORY] = LAZYCTRL_RESOLVE_MS,
        [AWAIT_LOCAL] = LAZYCTRL_CASCADE_LOCAL_MS,
        [AWAIT_GROUP] = LAZYCTRL_CASCADE_GROUP_MS,
        [AWAIT_CONTROLLER] = LAZYCTRL_RESOLVE_MS,
        [AWAIT_REPEAT] = LAZYCTRL_SOLICIT_REPEAT_MS,
    };

    ovs_list_remove(&s->stage_node);
    ovs_list_push_back(&sw->solicit_stages[stage], &s->stage_node);
    s->stage = stage;
    s->deadline = sw->now + durations[stage];
    if (stage == AWAIT_REPEAT) {
        free(s->data);
        s->data = NULL;
    }
}

static void
forget(struct lazyctrl_switch *sw, struct solicit *s)
{
    lazyctrl_shares_adjust(&sw->solicit_shares, s->owner, s->asker.tenant, -1);
    hmap_remove(&sw->solicits, &s->node);
    ovs_list_remove(&s->stage_node);
    free(s->data);
    free(s);
}

static struct lazyctrl_frame
frame_of(const struct solicit *s)
{
    return (struct lazyctrl_frame) {
        .tenant = s->asker.tenant,
        .port = s->port,
        .pcp = s->pcp,
        .flood_id = s->flood_id,
        .data = s->data,
        .len = s->len,
    };
}

/* Asks who has 's''s target.  The controller is to be troubled only if
 * 'insist' is true.  Returns false if nobody was asked. */
static bool
resolve(struct lazyctrl_switch *sw, const struct solicit *s, bool insist)
{
    static const struct lazyctrl_quota quota = LAZYCTRL_LOOKUP_QUOTA;
    struct lazyctrl_msg msg = {
        .type = LAZYCTRL_RESOLVE,
        .flags = insist ? LAZYCTRL_F_FABRIC : 0,
        .tenant = s->asker.tenant,
        .ip = s->target,
        .source = s->asker.mac,
    };

    if (!(sw->group_flags & (LAZYCTRL_F_DIRECTORY | LAZYCTRL_F_REACTIVE))
        || !lazyctrl_is_shared(sw, msg.tenant) || s->denied
        || !lazyctrl_rates_allow(&sw->lookup_rates, &quota, s->port,
                                 msg.tenant, sw->now)) {
        return false;
    }

    /* Whoever answers must already know where the sender is. */
    lazyctrl_advert_flush(sw);
    if (lazyctrl_inquire(sw, &msg)) {
        return true;
    } else if (!insist || !sw->registered) {
        return false;
    }
    lazyctrl_ctrl_if_send(sw, &msg);
    sw->counters.lookups++;
    return true;
}

/* Returns true if the designated switch has the same members as we do. */
static bool
is_of_one_mind(const struct lazyctrl_switch *sw)
{
    return (sw->designated && sw->roles.epoch == sw->group.epoch
            && (lazyctrl_is_designated(sw)
                || sw->designated->epoch == sw->group.epoch));
}

/* Takes 's' to the next level, if its target has not shown itself. */
static void
escalate(struct lazyctrl_switch *sw, struct solicit *s)
{
    struct lazyctrl_frame frame = frame_of(s);
    struct lazyctrl_route_decision decision;
    enum stage next = AWAIT_REPEAT;

    lazyctrl_fib_route_ip(sw->fib, frame.tenant, &s->target, &decision);
    if (s->stage == AWAIT_DIRECTORY) {
        lazyctrl_output(sw, &frame, LAZYCTRL_FRAME_DELIVER, OFPP_NONE);
        next = AWAIT_LOCAL;
    } else if (s->stage == AWAIT_LOCAL && decision.via != LAZYCTRL_VIA_LFIB) {
        /* The group might not be the same for both levels. */
        if (lazyctrl_is_regrouping(sw)) {
            lazyctrl_cascade_flood(sw, &frame, false);
        } else {
            s->flood_id = lazyctrl_cascade_spread(sw, &frame,
                                                  LAZYCTRL_F_GROUP);
            s->n_groupings = is_of_one_mind(sw) ? sw->n_groupings : 0;
            next = AWAIT_GROUP;
        }
    } else if (decision.via == LAZYCTRL_VIA_NOTHING
               && lazyctrl_is_shared(sw, frame.tenant)) {
        if (s->stage == AWAIT_GROUP && resolve(sw, s, true)) {
            next = AWAIT_CONTROLLER;
        } else {
            lazyctrl_cascade_spread(sw, &frame, LAZYCTRL_F_FABRIC);
        }
    }
    enter_stage(sw, s, next);
}

/* Finishes the requests that the group has seen and others have not. */
void
lazyctrl_solicit_hurry(struct lazyctrl_switch *sw)
{
    for (enum stage stage = AWAIT_GROUP; stage < AWAIT_REPEAT; stage++) {
        struct solicit *s;

        LIST_FOR_EACH_SAFE (s, stage_node, &sw->solicit_stages[stage]) {
            s->denied = true;
            escalate(sw, s);
        }
    }
}

/* Sends 's' to host 'owner'.  Returns false if we do not know the way, or
 * whether the flood to the group has gone there. */
static bool
direct(struct lazyctrl_switch *sw, const struct solicit *s,
       const struct lazyctrl_key *owner)
{
    struct lazyctrl_frame frame = frame_of(s);
    struct lazyctrl_route_decision decision;

    lazyctrl_fib_route(sw->fib, owner, &decision);
    if (decision.via != LAZYCTRL_VIA_RULE
        || (s->flood_id && (s->n_groupings != sw->n_groupings
                            || !is_of_one_mind(sw)))) {
        return false;
    } else if (s->stage == AWAIT_DIRECTORY
               || !lazyctrl_find_member(sw, &decision.remotes.members[0])) {
        lazyctrl_forward(sw, &frame, &decision);
        sw->counters.solicits_directed++;
    }
    return true;
}

/* Handles 'msg', the answer to a RESOLVE. */
void
lazyctrl_solicit_resolved(struct lazyctrl_switch *sw,
                          const struct lazyctrl_msg *msg)
{
    const struct lazyctrl_location *owner = msg->locations;
    bool found = msg->n_locations && owner->key.tenant == msg->tenant;
    struct solicit *s;

    SOLICIT_FOR_EACH (s, sw, msg->tenant, &msg->ip) {
        if (s->stage != AWAIT_DIRECTORY && s->stage != AWAIT_CONTROLLER) {
            continue;
        } else if (found) {
            lazyctrl_maint_locate(sw, owner);
        }

        s->denied = found || msg->flags & LAZYCTRL_F_FABRIC;
        if (found && direct(sw, s, &owner->key)) {
            enter_stage(sw, s, AWAIT_REPEAT);
        } else if (s->denied || s->stage == AWAIT_DIRECTORY) {
            escalate(sw, s);
        }
    }
}

/* Handles 'frame', which has told a local host where its sender is. */
void
lazyctrl_solicit_answered(struct lazyctrl_switch *sw,
                          const struct lazyctrl_frame *frame)
{
    struct lazyctrl_key asker = lazyctrl_frame_dst(frame);
    struct lazyctrl_neigh neigh;

    lazyctrl_neigh_from_frame(frame, &neigh);

    struct solicit *s = find_solicit(sw, &asker, &neigh.sender);
    if (s && s->stage != AWAIT_DIRECTORY) {
        forget(sw, s);
    }
}

/* Handles 'frame', a request for the owner of 'target'.  If a host repeats a
 * request that had no answer, whatever we believed about 'target' is in doubt,
 * and the repeat goes everywhere. */
void
lazyctrl_solicit(struct lazyctrl_switch *sw,
                 const struct lazyctrl_frame *frame,
                 const struct in6_addr *target)
{
    static const struct lazyctrl_quota quota = LAZYCTRL_SOLICIT_QUOTA;
    struct lazyctrl_key asker = lazyctrl_frame_src(frame);
    struct solicit *s = find_solicit(sw, &asker, target);
    struct lazyctrl_route_decision decision;

    if (s && s->stage != AWAIT_DIRECTORY
        && frame->history == LAZYCTRL_ANSWERED) {
        forget(sw, s);
        s = NULL;
    }

    bool repeat = s || frame->history == LAZYCTRL_UNANSWERED;
    if (s ? s->data != NULL
        : !lazyctrl_shares_allow(&sw->solicit_shares, &quota, frame->port,
                                 frame->tenant, 1)) {
        /* The earlier ones must not be lost for the sake of this one. */
        lazyctrl_cascade_flood(sw, frame, true);
        return;
    } else if (!s) {
        s = xzalloc(sizeof *s);
        s->asker = asker;
        s->target = *target;
        s->owner = frame->port;
        lazyctrl_shares_adjust(&sw->solicit_shares, s->owner, asker.tenant, 1);
        ovs_list_init(&s->stage_node);
        hmap_insert(&sw->solicits, &s->node,
                    lazyctrl_addr_hash(target, asker.tenant));
    }
    enter_stage(sw, s, AWAIT_REPEAT);

    if (repeat) {
        /* The true owner will bind it again when it answers. */
        lazyctrl_maint_disown(sw, frame->tenant, target);
        lazyctrl_output(sw, frame, LAZYCTRL_FRAME_DELIVER, OFPP_NONE);
        lazyctrl_cascade_spread(sw, frame, (LAZYCTRL_F_GROUP
                                            | LAZYCTRL_F_FABRIC
                                            | LAZYCTRL_F_REPEAT));
        return;
    }

    lazyctrl_fib_route_ip(sw->fib, frame->tenant, target, &decision);
    if (lazyctrl_forward(sw, frame, &decision)) {
        sw->counters.solicits_directed++;
        return;
    }

    s->port = frame->port;
    s->pcp = frame->pcp;
    s->flood_id = 0;
    s->data = xmemdup(frame->data, frame->len);
    s->len = frame->len;
    enter_stage(sw, s, AWAIT_DIRECTORY);

    /* The target may well be a silent host of our own group, which is no
     * business of the controller's. */
    bool insist = (sw->group_flags & LAZYCTRL_F_REACTIVE
                   || lazyctrl_is_regrouping(sw)
                   || lazyctrl_cascade_has_heard(sw, frame->tenant, target));
    if (!resolve(sw, s, insist)) {
        escalate(sw, s);
    }
}

long long int
lazyctrl_solicit_run(struct lazyctrl_switch *sw)
{
    long long int next = LLONG_MAX;

    for (enum stage stage = 0; stage <= AWAIT_REPEAT; stage++) {
        struct solicit *s;

        LIST_FOR_EACH_SAFE (s, stage_node, &sw->solicit_stages[stage]) {
            if (s->deadline > sw->now) {
                next = MIN(next, s->deadline);
                break;
            } else if (stage == AWAIT_REPEAT) {
                forget(sw, s);
            } else {
                escalate(sw, s);
            }
        }
    }
    return next;
}

void
lazyctrl_solicit_destroy(struct lazyctrl_switch *sw)
{
    struct solicit *s;

    HMAP_FOR_EACH_SAFE (s, node, &sw->solicits) {
        forget(sw, s);
    }
    hmap_destroy(&sw->solicits);
    lazyctrl_shares_destroy(&sw->solicit_shares);
}
