/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_CLUSTER_WORLD_H
#define LAZYCTRL_CLUSTER_WORLD_H 1

/* Real controllers of a cluster and scripted switches, with a simulated clock,
 * network and database.  Links are in order, as TCP's are, but each has delays
 * of its own.  Everything random comes from the library's generator. */

#include "lazyctrl-model.h"
#include "lazyctrl/cluster.h"

#define WORLD_MAX_CONTROLLERS 4
#define WORLD_MAX_SWITCHES 8

struct world_controller {
    struct core *core;
    struct cluster *cluster;    /* Null while it is dead. */
    long long int next_run;
    long long int paused_until;
    bool cut_off;               /* From the database and all that is not. */
    long long int alias_until;  /* The kernel keeps the alias until then. */

    /* Its session with the database. */
    struct cluster_member member;
    long long int next_read;
    long long int commit_at;    /* Or 0. */
    struct cluster_record proposal;
    uint64_t old_generation;
};

struct world {
    long long int now;
    struct cluster_settings settings;
    size_t group_size;
    unsigned int max_delay;
    unsigned int distances[WORLD_MAX_CONTROLLERS]; /* From the switches. */
    bool trace;

    struct world_controller controllers[WORLD_MAX_CONTROLLERS];
    size_t n_controllers;
    struct model switches[WORLD_MAX_SWITCHES];
    bool switch_cut_off[WORLD_MAX_SWITCHES];
    size_t n_switches;

    struct cluster_record record;
    bool db_down;

    /* For messages that a switch has no use for.  May be null. */
    void (*receive)(struct model *, const struct lazyctrl_msg *);

    /* Sees all that a controller gets.  May be null. */
    void (*tap)(size_t to, bool from_peer, size_t from,
                const struct ofp_header *);
};

extern struct world world;

void world_start(void);
void world_end(void);
void world_step(void);

void world_start_controller(size_t);
void world_kill_controller(size_t, bool deregister);
void world_break_line(size_t controller, size_t sw);
void world_break_mesh(size_t, size_t);
void world_inject(size_t to, bool from_peer, size_t from, const void *,
                  size_t size);

#endif /* lazyctrl-cluster-world.h */
