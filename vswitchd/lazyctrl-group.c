/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* The group's members, their roles, and the peer links to them. */

#include <config.h>

#include "lazyctrl-addr.h"
#include "lazyctrl-modules.h"
#include "util.h"

/* Returns the member at 'address', which may be this switch, or NULL. */
struct member *
lazyctrl_find_member(const struct lazyctrl_switch *sw,
                     const struct in6_addr *address)
{
    struct member *member;

    HMAP_FOR_EACH_WITH_HASH (member, node, lazyctrl_addr_hash(address, 0),
                             &sw->members) {
        if (ipv6_addr_equals(&member->info.address, address)) {
            return member;
        }
    }
    return (ipv6_addr_equals(&sw->self.info.address, address)
            ? CONST_CAST(struct member *, &sw->self) : NULL);
}

/* Returns true if 'msg' has 'member' in a MEMBER TLV. */
bool
lazyctrl_is_listed(const struct lazyctrl_msg *msg, const struct member *member)
{
    for (size_t i = 0; i < msg->n_members; i++) {
        if (ipv6_addr_equals(&msg->members[i].address,
                             &member->info.address)) {
            return true;
        }
    }
    return false;
}

/* Picks up with the directory, from the beginning if 'restart' is true. */
static void
follow_designated(struct lazyctrl_switch *sw, bool restart)
{
    lazyctrl_backup_arrange(sw, restart);
    if (restart && sw->group_flags & LAZYCTRL_F_DIRECTORY) {
        sw->refresh_at = LLONG_MIN;
    }
}

static void
remove_member(struct lazyctrl_switch *sw, struct member *member)
{
    lazyctrl_ring_forget(sw, member);
    lazyctrl_relay_drop(sw, member);
    hmap_remove(&sw->members, &member->node);
    if (lazyctrl_is_regrouping(sw)) {
        lazyctrl_maint_preload(sw, member);
    }
    lazyctrl_roster_destroy(&member->roster,
                            (lazyctrl_is_regrouping(sw) || sw->restoring ? NULL
                             : &lazyctrl_maint_listener), sw);
    lazyctrl_maint_remove_member(sw, member);
    free(member);
}

void
lazyctrl_group_destroy(struct lazyctrl_switch *sw)
{
    struct member *member;

    sw->n_ring = 0;
    sw->relay = NULL;
    sw->registered = sw->relayed = false;
    HMAP_FOR_EACH_SAFE (member, node, &sw->members) {
        remove_member(sw, member);
    }
    hmap_destroy(&sw->members);
    free(sw->ring);
}

static struct in6_addr
address_of(const struct member *member)
{
    return member ? member->info.address : in6addr_any;
}

/* Gives out 'roles', which name a member as designated, or if 'alone' is true
 * makes this switch designated in its place.  Returns true if the designated
 * switch is no longer 'old'. */
static bool
assign_roles(struct lazyctrl_switch *sw, const struct lazyctrl_roles *roles,
             bool alone, const struct in6_addr *old)
{
    bool new_holder = !ipv6_addr_equals(&roles->designated,
                                        &sw->roles.designated);

    if (new_holder) {
        sw->holder_heard = false;
        if (roles->group == sw->roles.group) {
            lazyctrl_damper_note(&sw->role_damper, sw->now);
        }
    }
    sw->roles = *roles;
    sw->holder = lazyctrl_find_member(sw, &roles->designated);
    sw->designated = alone ? &sw->self : sw->holder;
    ovs_assert(sw->designated);

    for (size_t i = 0; i < sw->n_ring; i++) {
        struct member *member = sw->ring[i];

        member->info.role = (member == sw->designated
                             ? LAZYCTRL_ROLE_DESIGNATED
                             : MIN(lazyctrl_roles_get(roles, member),
                                   LAZYCTRL_ROLE_BACKUP));
        if (new_holder) {
            member->complained_at = 0;
        }
    }
    sw->n_groupings++;

    /* A member may not have noticed that we were without the role. */
    bool changed = !ipv6_addr_equals(old, &sw->designated->info.address);
    if (lazyctrl_keeps_directory(sw) && sw->lost_role) {
        sw->directory.misled = UINT64_MAX;
    }
    sw->lost_role = (!lazyctrl_is_designated(sw)
                     && (sw->lost_role
                         || ipv6_addr_equals(old, &sw->self.info.address)));
    return changed;
}

/* Adopts 'roles', which did not come in a GROUP.  If 'alone' is true, this
 * switch stands in for the designated one without telling anybody. */
void
lazyctrl_set_roles(struct lazyctrl_switch *sw,
                   const struct lazyctrl_roles *roles, bool alone)
{
    struct in6_addr old = address_of(sw->designated);
    bool new_designated = assign_roles(sw, roles, alone, &old);

    /* Everyone hears of the role before anything that depends on it. */
    lazyctrl_ring_arrange(sw, false);
    if (roles->term && !alone && lazyctrl_is_designated(sw)) {
        lazyctrl_ctrl_if_send_roles(sw);
    }

    if (new_designated) {
        lazyctrl_advert_designated_changed(sw);
    }
    follow_designated(sw, new_designated);
    if (new_designated) {
        lazyctrl_ask_again(sw);
    }
    lazyctrl_save_roles(sw);
}

/* Makes the members those in GROUP 'msg', and notes the roles that it gives.
 * Members that stay keep their rosters, filters and links. */
static void
set_members(struct lazyctrl_switch *sw, const struct lazyctrl_msg *msg)
{
    struct member *member;
    size_t n_backups = 0;

    sw->designated = sw->holder = NULL;
    sw->n_ring = 0;
    HMAP_FOR_EACH_SAFE (member, node, &sw->members) {
        if (!lazyctrl_is_listed(msg, member)) {
            remove_member(sw, member);
        }
    }

    sw->given = (struct lazyctrl_roles) {
        .epoch = msg->group.epoch, .group = msg->group.id
    };
    sw->ring = xrealloc(sw->ring, msg->n_members * sizeof *sw->ring);
    for (size_t i = 0; i < msg->n_members; i++) {
        const struct lazyctrl_member *info = &msg->members[i];

        member = lazyctrl_find_member(sw, &info->address);
        if (!member) {
            member = xzalloc(sizeof *member);
            member->info = *info;
            lazyctrl_roster_init(&member->roster, &info->address);
            hmap_insert(&sw->members, &member->node,
                        lazyctrl_addr_hash(&info->address, 0));
            lazyctrl_maint_add_member(sw, member);
        }
        member->info = *info;
        sw->ring[i] = member;
        if (info->role == LAZYCTRL_ROLE_DESIGNATED) {
            sw->given.designated = info->address;
        } else if (info->role && n_backups < LAZYCTRL_MAX_BACKUPS) {
            sw->given.backups[n_backups++] = info->address;
        }
    }
    sw->n_ring = msg->n_members;
}

/* Adopts the group in 'msg', which lists this switch.  'new_master' is true if
 * this is the reply to our REGISTER. */
void
lazyctrl_set_group(struct lazyctrl_switch *sw, const struct lazyctrl_msg *msg,
                   bool new_master)
{
    struct in6_addr old = address_of(sw->designated);
    bool was_named = ipv6_addr_equals(&sw->given.designated,
                                      &sw->self.info.address);
    bool new_group = sw->group.id != msg->group.id;

    set_members(sw, msg);
    if (new_group) {
        lazyctrl_directory_clear(&sw->directory);
    }
    sw->group = msg->group;
    sw->group_flags = msg->flags;
    sw->next_resync = LLONG_MIN;

    /* The controller may have yet to hear of a takeover. */
    struct lazyctrl_roles roles
        = (lazyctrl_roles_supersede(sw, &sw->roles, &sw->given) ? sw->roles
           : sw->given);
    bool new_designated = assign_roles(sw, &roles, false, &old);
    lazyctrl_maint_fit_filters(sw);
    lazyctrl_ring_arrange(sw, new_master);

    /* It ignored our reports until it named us. */
    bool new_charge = (lazyctrl_is_designated(sw)
                       && (new_master || !was_named));
    if (new_designated) {
        lazyctrl_advert_designated_changed(sw);
    } else if (new_charge || new_group) {
        lazyctrl_report_all(sw);
    }
    follow_designated(sw, new_designated || new_group || new_charge);
    if (new_designated || new_master) {
        lazyctrl_ask_again(sw);
    }
    lazyctrl_save_group(sw);
}

/* Returns true if our copy of 'member''s roster is current. */
bool
lazyctrl_is_synced(const struct lazyctrl_switch *sw,
                   const struct member *member)
{
    return (member == &sw->self
            || (member->roster.synced
                && (lazyctrl_is_designated(sw) ? member
                    : sw->designated)->linked));
}

/* Peer links. */

/* Tells 'sw' that the peer link to 'address' came up or went down. */
void
lazyctrl_switch_set_link(struct lazyctrl_switch *sw,
                         const struct in6_addr *address, bool up,
                         long long int now)
{
    struct member *member = lazyctrl_find_member(sw, address);

    sw->now = now;
    if (member && member != &sw->self) {
        member->linked = up;
        member->subscribed = false;
        if (up) {
            lazyctrl_ring_greet(sw, member);
            lazyctrl_advert_link_up(sw, member);
        } else {
            member->has_control = false;
            member->complained_at = 0;
            lazyctrl_relay_drop(sw, member);
        }
        if (up && member == sw->designated) {
            follow_designated(sw, true);
        } else if (member == sw->designated) {
            lazyctrl_ask_again(sw);
        }
    }
}

void
lazyctrl_send_peer(struct lazyctrl_switch *sw, const struct member *member,
                   const struct lazyctrl_msg *msg)
{
    if (member && member->linked) {
        sw->ops->to_peer(&member->info.address, msg, sw->aux);
    }
}

void
lazyctrl_send_members(struct lazyctrl_switch *sw, const struct member *except,
                      const struct lazyctrl_msg *msg)
{
    for (size_t i = 0; i < sw->n_ring; i++) {
        if (sw->ring[i] != except) {
            lazyctrl_send_peer(sw, sw->ring[i], msg);
        }
    }
}
