/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Replacing the designated switch, with or without a controller.
 *
 * A backup takes the role by raising the term in the roles that every
 * keep-alive carries, and each member adopts the latest that it hears of.  No
 * agreement is needed: for as long as two switches both act as designated,
 * each member follows just one, so nothing loops or arrives twice.
 *
 * A backup needs another member to have lost the designated switch as well, or
 * it would return from any outage of its own with the role. */

#include <config.h>

#include "lazyctrl-modules.h"
#include "util.h"

/* A designated switch that is cut off replaces its backups as it loses them.
 * A takeover must outbid all of that, or the role would move again when the
 * switch came back. */
#define TAKEOVER_TERMS 256

enum lazyctrl_role
lazyctrl_roles_get(const struct lazyctrl_roles *roles,
                   const struct member *member)
{
    const struct in6_addr *address = &member->info.address;

    return (ipv6_addr_equals(address, &roles->designated)
            ? LAZYCTRL_ROLE_DESIGNATED
            : lazyctrl_roster_has_ip(roles->backups, LAZYCTRL_MAX_BACKUPS,
                                     address)
            ? LAZYCTRL_ROLE_BACKUP : LAZYCTRL_ROLE_MEMBER);
}

/* Returns true if 'roles' fit our group, and are later than 'old'. */
bool
lazyctrl_roles_supersede(const struct lazyctrl_switch *sw,
                         const struct lazyctrl_roles *roles,
                         const struct lazyctrl_roles *old)
{
    return (lazyctrl_has_failover(sw) && roles->group == old->group
            && (roles->epoch != old->epoch
                ? (roles->epoch > old->epoch
                   && roles->epoch - old->epoch <= LAZYCTRL_MAX_EPOCH_JUMP)
                : roles->term != old->term ? roles->term > old->term
                : roles->term && memcmp(&roles->designated, &old->designated,
                                        sizeof old->designated) < 0)
            && lazyctrl_find_member(sw, &roles->designated));
}

static bool
is_alone(const struct lazyctrl_switch *sw)
{
    return sw->designated != sw->holder;
}

/* Acts on what 'keepalive', from 'member', says about the roles. */
void
lazyctrl_roles_heard(struct lazyctrl_switch *sw, struct member *member,
                     const struct lazyctrl_msg *keepalive)
{
    if (lazyctrl_roles_supersede(sw, &keepalive->roles, &sw->roles)) {
        lazyctrl_set_roles(sw, &keepalive->roles, false);
    } else if (is_alone(sw)) {
        lazyctrl_set_roles(sw, &sw->roles, false);
    }

    bool agrees = ipv6_addr_equals(&keepalive->roles.designated,
                                   &sw->roles.designated);
    sw->holder_heard |= member == sw->holder;
    if (!agrees || !(keepalive->flags & LAZYCTRL_F_LOST)) {
        member->complained_at = 0;
    } else if (!member->complained_at) {
        member->complained_at = sw->now;
        sw->complaints = true;
    }
}

/* Ranks 'member' as a backup.  One that is silent keeps its place for want of
 * a better one, since it is probably restarting. */
static int
rank_backup(const struct lazyctrl_switch *sw, const struct member *member)
{
    return (4 * !(member->lost || member->info.down)
            + 2 * (lazyctrl_roles_get(&sw->roles, member)
                   == LAZYCTRL_ROLE_BACKUP)
            + (member != sw->holder));
}

/* Makes this switch designated, with the best backups that there are, unless
 * that is how things stand. */
static void
claim_role(struct lazyctrl_switch *sw)
{
    bool changed = sw->holder != &sw->self;
    struct lazyctrl_roles roles = {
        .epoch = sw->roles.epoch,
        .group = sw->roles.group,
        .term = (changed ? ROUND_UP(sw->roles.term + 1, TAKEOVER_TERMS)
                 : sw->roles.term + 1),
        .designated = sw->self.info.address,
    };

    for (size_t n = 0; n < LAZYCTRL_MAX_BACKUPS; n++) {
        const struct member *best = NULL;

        for (size_t i = 0; i < sw->n_ring; i++) {
            const struct member *member = sw->ring[i];

            if (!lazyctrl_roles_get(&roles, member)
                && (!best
                    || rank_backup(sw, member) > rank_backup(sw, best))) {
                best = member;
            }
        }
        if (best) {
            roles.backups[n] = best->info.address;
            changed |= !lazyctrl_roles_get(&sw->roles, best);
        }
    }
    if (changed) {
        sw->counters.takeovers += sw->holder != &sw->self;
        lazyctrl_set_roles(sw, &roles, false);
    }
}

/* The controller replaces backups when there is one. */
static void
replace_backups(struct lazyctrl_switch *sw)
{
    for (size_t i = 0; i < LAZYCTRL_MAX_BACKUPS; i++) {
        const struct member *backup
            = lazyctrl_find_member(sw, &sw->roles.backups[i]);

        if (backup && backup->lost) {
            claim_role(sw);
            return;
        }
    }
}

/* What a backup sees of its group. */
struct survey {
    size_t n_heard;
    size_t n_lost;              /* Apart from those known to be dead. */
    size_t n_ahead;             /* Live backups that come before us. */
    long long int complained_at; /* The oldest complaint, or LLONG_MAX. */
};

static struct survey
survey_group(const struct lazyctrl_switch *sw)
{
    struct survey s = { .complained_at = LLONG_MAX };
    bool ahead = true;

    for (size_t i = 0; i < sw->n_ring; i++) {
        const struct member *member = sw->ring[i];

        if (member == &sw->self) {
            ahead = false;
            continue;
        }
        s.n_lost += member->lost && !member->info.down;
        if (!member->silent) {
            s.n_heard++;
            s.n_ahead += ahead && member->info.role == LAZYCTRL_ROLE_BACKUP;
            if (member->complained_at) {
                s.complained_at = MIN(s.complained_at, member->complained_at);
            }
        }
    }
    return s;
}

/* Returns when a backup that sees 's' is to take the role. */
static long long int
get_takeover_time(const struct lazyctrl_switch *sw, const struct survey *s)
{
    long long int hold = lazyctrl_damper_hold(&sw->role_damper, sw->now);
    long long int turn = s->n_ahead * sw->group.keepalive_ms;

    if (s->complained_at == LLONG_MAX) {
        return LLONG_MAX;
    } else if (sw->holder->silent) {
        /* One that we never heard may have the role for just that reason. */
        return (MAX(s->complained_at, sw->holder->silent_at) + turn
                + (sw->holder_heard ? 0 : LAZYCTRL_HOLD_FIRST_MS + hold));
    }

    /* Only a link has failed, so the role should go to a switch that has all
     * of its own.  The wait lets every link of a member that is back recover.
     */
    return (s->complained_at + LAZYCTRL_COMPLAINT_MS + hold + turn
            + (LAZYCTRL_HOLD_FIRST_MS
               * (MIN(s->n_lost, 2) + (sw->holder->has_control
                                       && !lazyctrl_relay_has_control(sw)))));
}

long long int
lazyctrl_roles_run(struct lazyctrl_switch *sw)
{
    if (!lazyctrl_has_failover(sw) || sw->n_ring < 2) {
        return LLONG_MAX;
    } else if (sw->holder == &sw->self) {
        if (!sw->registered) {
            replace_backups(sw);
        }
        return LLONG_MAX;
    } else if (!(sw->holder->silent || sw->complaints || is_alone(sw))
               || !lazyctrl_roles_get(&sw->roles, &sw->self)) {
        return LLONG_MAX;
    }

    struct survey s = survey_group(sw);
    long long int due = get_takeover_time(sw, &s);

    sw->complaints = s.complained_at != LLONG_MAX;
    if (sw->now >= due) {
        claim_role(sw);
        return LLONG_MAX;
    }

    /* With no witness, act the part until someone says otherwise.  A
     * controller that has not confirmed it by now can hear the other one. */
    bool alone = (!s.n_heard
                  && (!sw->registered || sw->now < (sw->holder->silent_at
                                                    + LAZYCTRL_COMPLAINT_MS)));
    if (alone != is_alone(sw)) {
        lazyctrl_set_roles(sw, &sw->roles, alone);
    }
    return due;
}
