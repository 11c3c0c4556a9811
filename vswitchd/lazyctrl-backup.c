/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Who holds the group's directory.
 *
 * A backup subscribes to the designated switch, which sends it the whole table
 * and then all that the controller adds.  A copy may lack the last changes, so
 * a switch that takes over asks again about whatever the controller does not
 * repeat by itself, and uses the table meanwhile. */

#include <config.h>

#include "lazyctrl-modules.h"
#include "util.h"

/* Passes the controller's 'msg' on to the backups. */
void
lazyctrl_backup_relay(struct lazyctrl_switch *sw,
                      const struct lazyctrl_msg *msg)
{
    for (size_t i = 0; i < sw->n_ring && lazyctrl_is_designated(sw); i++) {
        if (sw->ring[i]->subscribed) {
            lazyctrl_send_peer(sw, sw->ring[i], msg);
        }
    }
}

static void
send_table(struct lazyctrl_switch *sw, const struct member *to)
{
    struct lazyctrl_location locations[LAZYCTRL_MSG_MAX_ITEMS];
    struct lazyctrl_binding bindings[LAZYCTRL_MSG_MAX_ITEMS];
    struct lazyctrl_msg msg = {
        .type = LAZYCTRL_LOCATION,
        .flags = LAZYCTRL_F_DIRECTORY | LAZYCTRL_F_ANSWER,
        .locations = locations,
        .bindings = bindings,
    };
    const struct lazyctrl_entry *entry;

    LIST_FOR_EACH (entry, lru_node, &sw->directory.known) {
        const struct lazyctrl_subject *subject = &entry->subject;
        const struct lazyctrl_entry *host = entry;

        if (subject->about == LAZYCTRL_ABOUT_SWITCH) {
            lazyctrl_send_peer(sw, to, &(struct lazyctrl_msg) {
                .type = LAZYCTRL_PEER,
                .flags = LAZYCTRL_F_DIRECTORY | LAZYCTRL_F_UP,
                .address = subject->address,
            });
            continue;
        } else if (subject->about == LAZYCTRL_ABOUT_IP) {
            host = lazyctrl_inquiry_find_owner(sw, entry);
            if (!host) {
                continue;
            }
            bindings[msg.n_bindings++] = (struct lazyctrl_binding) {
                host->subject.key, subject->address
            };
        }

        locations[msg.n_locations++] = lazyctrl_entry_location(host);
        if (msg.n_locations == ARRAY_SIZE(locations)) {
            lazyctrl_send_peer(sw, to, &msg);
            msg.n_locations = msg.n_bindings = 0;
        }
    }
    if (msg.n_locations) {
        lazyctrl_send_peer(sw, to, &msg);
    }
}

/* Handles a RESYNC for the directory.  It may come before the GROUP that makes
 * us designated, or 'from' a backup. */
void
lazyctrl_backup_subscribe(struct lazyctrl_switch *sw, struct member *from,
                          const struct lazyctrl_msg *msg)
{
    from->subscribed = !(msg->flags & LAZYCTRL_F_LAST);
    if (from->subscribed) {
        send_table(sw, from);
    }
}

/* Call this when the controller has repeated all that it remembers telling the
 * group.  Makes it answer for the other hosts again, and so remember that we
 * hold them.  The answers vouch for the switches. */
void
lazyctrl_backup_confirm(struct lazyctrl_switch *sw)
{
    struct lazyctrl_key keys[LAZYCTRL_MSG_MAX_ITEMS];
    struct lazyctrl_msg msg = {
        .type = LAZYCTRL_LOOKUP,
        .flags = LAZYCTRL_F_DIRECTORY | LAZYCTRL_F_REFRESH,
        .keys = keys,
    };
    struct lazyctrl_entry *entry;

    sw->refill_deadline = LLONG_MAX;
    HMAP_FOR_EACH_SAFE (entry, node, &sw->directory.entries) {
        bool host = entry->subject.about == LAZYCTRL_ABOUT_HOST;

        if (!entry->unconfirmed) {
            continue;
        } else if (host && (entry->state == LAZYCTRL_KNOWN || entry->askers)) {
            keys[msg.n_keys++] = entry->subject.key;
            if (msg.n_keys == ARRAY_SIZE(keys)) {
                lazyctrl_ctrl_if_send(sw, &msg);
                msg.n_keys = 0;
            }
        } else if (entry->state != LAZYCTRL_KNOWN
                   || entry->subject.about == LAZYCTRL_ABOUT_SWITCH) {
            lazyctrl_directory_remove(&sw->directory, entry);
        }
    }
    if (msg.n_keys) {
        lazyctrl_ctrl_if_send(sw, &msg);
    }
}

/* Takes up or lays down the directory, as our role now has it.  'restart' is
 * true if the designated switch, or the link from which we hear of changes, is
 * a new one. */
void
lazyctrl_backup_arrange(struct lazyctrl_switch *sw, bool restart)
{
    enum lazyctrl_role role = (sw->group_flags & LAZYCTRL_F_DIRECTORY
                               ? sw->self.info.role : LAZYCTRL_ROLE_MEMBER);
    bool backup = role == LAZYCTRL_ROLE_BACKUP;

    if (role == LAZYCTRL_ROLE_MEMBER) {
        lazyctrl_directory_clear(&sw->directory);
    } else if (role == LAZYCTRL_ROLE_DESIGNATED && restart) {
        struct lazyctrl_entry *entry;

        HMAP_FOR_EACH (entry, node, &sw->directory.entries) {
            entry->unconfirmed = true;
        }
        sw->refill_deadline = sw->now + LAZYCTRL_SETTLE_MS;
    }

    if (backup ? restart || !sw->self.subscribed : sw->self.subscribed) {
        lazyctrl_send_peer(sw, sw->designated, &(struct lazyctrl_msg) {
            .type = LAZYCTRL_RESYNC,
            .flags = LAZYCTRL_F_DIRECTORY | (backup ? 0 : LAZYCTRL_F_LAST),
            .address = sw->self.info.address,
        });
    }
    sw->self.subscribed = backup;
}

/* The controller repeats nothing if it never learned that the role was away.
 */
long long int
lazyctrl_backup_run(struct lazyctrl_switch *sw)
{
    if (!lazyctrl_keeps_directory(sw)) {
        return LLONG_MAX;
    } else if (sw->now >= sw->refill_deadline) {
        lazyctrl_backup_confirm(sw);
    }
    return sw->refill_deadline;
}
