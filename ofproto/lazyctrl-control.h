/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_CONTROL_H
#define LAZYCTRL_CONTROL_H 1

/* LazyCtrl messages on a bridge's OpenFlow controller connections.
 *
 * This greets each primary controller, takes one of those that answer as the
 * master, and passes on that one's messages.  In a cluster, OpenFlow's roles
 * say which that is.  For the main thread only. */

#include <stdbool.h>
#include <stdint.h>

#include "openvswitch/ofp-errors.h"

struct lazyctrl_identity;
struct lazyctrl_msg;
struct ofconn;
struct ofp_header;
struct ofproto;
struct rconn;

struct lazyctrl_control_ops {
    /* There is a new connection to a master, or none. */
    void (*master_changed)(bool has_master, void *aux);

    /* Returns NULL, or a static string that says why it refuses 'msg'. */
    const char *(*receive)(const struct lazyctrl_msg *msg, void *aux);
};

struct lazyctrl_control *lazyctrl_control_create(
    struct ofproto *, const struct lazyctrl_identity *,
    const struct lazyctrl_control_ops *, void *aux);
void lazyctrl_control_destroy(struct lazyctrl_control *);
void lazyctrl_control_run(struct lazyctrl_control *);
void lazyctrl_control_wait(struct lazyctrl_control *);

void lazyctrl_control_send(struct lazyctrl_control *,
                           const struct lazyctrl_msg *);
void lazyctrl_control_reconnect(struct lazyctrl_control *);

const char *lazyctrl_control_get_master(const struct lazyctrl_control *);
bool lazyctrl_control_is_plain(const struct lazyctrl_control *);

/* Counts for a control link or for peer links. */
struct lazyctrl_link_counters {
    uint64_t sent;
    uint64_t received;          /* Apart from a controller's keep-alives. */
    uint64_t bad;               /* Of those received. */
    uint64_t unsent;            /* Floods dropped behind a backlog. */
};

const struct lazyctrl_link_counters *lazyctrl_control_get_counters(
    const struct lazyctrl_control *);

/* Hooks for connmgr and ofproto. */
void lazyctrl_control_connected(struct ofconn *, struct rconn *);
void lazyctrl_control_disconnected(struct ofconn *);
enum ofperr lazyctrl_control_handle(struct ofconn *,
                                    const struct ofp_header *);

#endif /* lazyctrl-control.h */
