/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_WHEEL_H
#define LAZYCTRL_WHEEL_H 1

/* The failure wheel: the controller at the hub, and a group's ring as the rim.
 *
 * Which keep-alives are lost says what has failed.  A switch that neither we
 * nor its neighbours hear is dead.  If the neighbours do, it is the control
 * link, and if we do, a peer link.  With no neighbour to ask, nobody can say,
 * and so a controller that is cut off does not take the fabric for dead. */

#include <stdbool.h>

#include "lazyctrl-tenants.h"
#include "openvswitch/list.h"

struct core;
struct edge;
struct lazyctrl_msg;

/* Part of each switch. */
struct spoke {
    struct lazyctrl_tenants lost; /* The IDs of the members that it lost. */

    struct ovs_list beat_node;  /* In 'beats', or empty. */
    long long int beat_at;

    struct ovs_list node;       /* In 'suspects' or 'dead', or empty. */
    long long int troubled_at;  /* When it was last accused or cut off. */
    long long int challenged_until; /* A relay wants to speak for it. */
    unsigned int n_unanswered;  /* Probes. */
    bool answered;              /* Since 'troubled_at'. */

    bool dead;
    unsigned int n_restarts;
    long long int restart_at;
};

struct wheel {
    struct ovs_list beats;      /* Switches, by their next keep-alive. */
    struct ovs_list suspects;
    struct ovs_list dead;
    long long int next_tick;
};

enum wheel_failure {
    WHEEL_OK,
    WHEEL_CONTROL_LINK,
    WHEEL_SWITCH,
    WHEEL_UNREACHABLE,          /* One or the other. */
};

void wheel_init(struct wheel *);
void spoke_init(struct spoke *, long long int now);
void spoke_destroy(struct spoke *);
long long int wheel_run(struct core *);

void wheel_connected(struct core *, struct edge *);
void wheel_disconnected(struct core *, struct edge *);
void wheel_heard(struct core *, struct edge *);
void wheel_report(struct core *, struct edge *, const struct lazyctrl_msg *);
bool wheel_challenge(struct core *, struct edge *);
void wheel_forget(struct edge *);
void wheel_mirror(struct core *, struct edge *, bool dead);

bool wheel_is_alive(const struct edge *);
bool wheel_has_cut_link(const struct core *, const struct edge *);
enum wheel_failure wheel_diagnose(const struct core *, const struct edge *);
const char *wheel_failure_name(enum wheel_failure);
const char *wheel_name_link(const struct edge *from, const struct edge *to);
bool wheel_are_neighbors(const struct edge *, const struct edge *);

struct edge *wheel_take_restart(struct core *);

#endif /* wheel.h */
