/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_CORE_H
#define LAZYCTRL_CORE_H 1

/* The controller as a state machine.
 *
 * It does no I/O and reads no clock, so the same code runs behind sockets and
 * in a simulation.  Its owner opens a session for each control link, passes in
 * decoded messages with the time, and then calls core_run(), which sends what
 * was put off so that a burst of changes costs one message a switch.
 *
 * The modules (switches, groups, clib, answers, tenants, traffic, regroup,
 * wheel, recovery) each own one member of struct core. */

#include "answers.h"
#include "clib.h"
#include "groups.h"
#include "journal.h"
#include "lazyctrl-msg.h"
#include "openvswitch/vlog.h"
#include "recovery.h"
#include "regroup.h"
#include "switches.h"
#include "tenants.h"
#include "traffic.h"
#include "wheel.h"

/* None of these may call back into the core. */
struct core_callbacks {
    /* Sends a copy of the message on 'link'. */
    void (*send)(void *link, const struct lazyctrl_msg *);

    /* Asks the owner to close 'link', and its session, when it can. */
    void (*hang_up)(void *link, const char *reason);

    /* Reports an event to the operator.  May be null. */
    void (*log)(enum vlog_level, const char *text);
};

/* What a core that is one of several needs from its cluster. */
struct cluster;
struct core_cluster_ops {
    /* Returns true if this controller is the one that answers the switch. */
    bool (*is_local)(const struct edge *);

    /* Has answers_introduce() called where 'callee' is local. */
    void (*introduce)(const struct edge *caller, const struct lazyctrl_key *,
                      bool relayed, const struct edge *callee);

    void (*advertised)(struct cluster *, struct edge *,
                       const struct lazyctrl_msg *);
    void (*removed)(struct cluster *, const struct in6_addr *);
};

/* One control link. */
struct core_session {
    void *link;                 /* For the callbacks. */
    char *name;
    bool greeted;               /* It has sent HELLO. */
    bool superseded;            /* We hung up, and ignore what it sends. */
    struct edge *edge;          /* The switch that it registered, if any. */
    bool failover;              /* That switch answers probes. */

    /* For the owner to fill in.  A certificate is the other end's. */
    enum ofp_version openflow;
    bool has_datapath_id;
    uint64_t datapath_id;
    char *certificate;          /* Its name, as printable ASCII. */
    struct lazyctrl_fingerprint fingerprint;

    /* A relayed session has no link, and lasts only while it has a switch. */
    struct core_session *relay;
    struct ovs_list relayed_node; /* In its relay's 'relayed'. */
    struct ovs_list relayed;

    struct health health;

    /* If its last REGISTER failed, or it has said why it sends none. */
    char *refusal;
    struct in6_addr refused_address;
    struct ovs_list refused_node;
};

struct core_stats {
    uint64_t messages;          /* Everything received. */
    uint64_t bad_messages;
    uint64_t lookups;           /* Keys, VERIFYs and RESOLVEs... */
    uint64_t refreshes;         /* ...and those for which no frame waits. */
    uint64_t floods;
    uint64_t dropped_floods;
    uint64_t moves;
    uint64_t resyncs;
    uint64_t regroupings;
    uint64_t switches_moved;
};

/* The owner may change these until it restores state or opens a session. */
struct core_settings {
    bool reactive;              /* Groups must then have one member. */
    bool directory;
    uint32_t keepalive_ms;
    bool tls;                   /* Switches are bound to certificates. */
    bool restarts;              /* The owner calls wheel_take_restart(). */
    long long int restart_delay_ms;

    /* Regrouping.  Loads are new flows a second between groups. */
    long long int interval_ms;
    long long int half_life_ms;
    double high_load, low_load;
    double growth;
    bool quick;                 /* For SGI. */
    unsigned int n_threads;
};

struct core {
    const struct core_callbacks *callbacks;
    struct core_settings settings;
    struct core_stats stats;
    long long int now;          /* As of the latest call. */

    /* If the owner sets this, it is given each TRACED. */
    void (*traced)(const struct edge *sender, const struct lazyctrl_msg *);

    /* For a cluster. */
    struct cluster *cluster;
    const struct core_cluster_ops *cluster_ops;
    bool passive;               /* Another core takes the decisions. */
    bool frozen;                /* We do, but cannot reach the database. */

    struct switches switches;
    struct groups groups;
    struct clib clib;
    struct answers answers;
    struct tenants tenants;
    struct traffic traffic;
    struct regroup regroup;
    struct wheel wheel;
    struct recovery recovery;
    struct journal journal;
};

void core_settings_init(struct core_settings *);

struct core *core_create(const struct core_callbacks *, size_t group_size);
void core_destroy(struct core *);
long long int core_run(struct core *, long long int now);

struct core_session *core_open(void *link, const char *name);
void core_close(struct core *, struct core_session *, long long int now);
void core_receive(struct core *, struct core_session *,
                  const struct lazyctrl_msg *, long long int now);
void core_receive_bad(struct core *, struct core_session *,
                      enum lazyctrl_msg_type, const char *reason);
void core_receive_other(struct core *);

/* For a cluster. */
bool core_is_request(enum lazyctrl_msg_type);
bool core_is_local(const struct core *, const struct edge *);
void core_set_passive(struct core *, bool passive);
void core_refresh(struct core *, const struct core_session *);

/* For the modules. */
void core_session_destroy(struct core_session *);
long long int core_get_report_interval(const struct core *);
void core_send(struct core *, const struct edge *,
               const struct lazyctrl_msg *);
void core_tell(struct core *, const struct edge *,
               const struct lazyctrl_msg *);
void core_log(struct core *, enum vlog_level, const char *format, ...)
    OVS_PRINTF_FORMAT(3, 4);

#endif /* core.h */
