/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_CLUSTER_H
#define LAZYCTRL_CLUSTER_H 1

/* One controller's part in a cluster, as a state machine around its core.
 *
 * Every core has the whole C-LIB, and answers the switches whose master it is.
 * One, the coordinator's, also takes the decisions: who joins, the groups and
 * roles, what has failed, and who is master of what.  The others mirror those.
 *
 * The database is the only arbiter.  Becoming coordinator, and each batch of
 * changes of master, takes a number from one counter there, and a switch obeys
 * only the highest that it has seen.  All else, heartbeats included, goes
 * straight from controller to controller.  docs/clustering.md has more.
 *
 * Like the core, this does no I/O and reads no clock. */

#include "core.h"
#include "mesh.h"

struct cluster;
struct line;

/* A controller, as the database lists it. */
struct cluster_member {
    struct uuid instance;       /* New for each process. */
    struct in6_addr address;
    uint16_t port;              /* For switches. */
    uint16_t cluster_port;
    struct lazyctrl_fingerprint fingerprint;
};

/* What the database arbitrates. */
struct cluster_record {
    uint64_t generation;
    uint64_t term;              /* The generation that chose 'coordinator'. */
    struct uuid coordinator;
    struct uuid holders[LAZYCTRL_MAX_ALIASES]; /* Of each alias. */
};

enum cluster_metric {
    CLUSTER_SWITCHES,
    CLUSTER_REQUESTS,           /* A second. */
    CLUSTER_CPU,                /* Thousandths of a core. */
    CLUSTER_MEMORY,             /* Thousandths of the machine's. */
    CLUSTER_NETWORK,            /* Bytes a second. */
};
#define CLUSTER_N_METRICS (CLUSTER_NETWORK + 1)

struct cluster_usage {
    uint64_t cpu_us;            /* Since the start. */
    uint64_t bytes;             /* Likewise. */
    unsigned int memory;
};

struct cluster_settings {
    double weights[CLUSTER_N_METRICS]; /* They add up to 1. */
    double threshold;           /* The spread of load that is let be, or 0. */

    bool pool;                  /* The owner calls cluster_take_resize(). */
    double max_requests;        /* A second, for one controller. */
    double pool_high, pool_low; /* Of utilization, from 0 to 1. */
    size_t pool_min, pool_max;

    struct in6_addr aliases[LAZYCTRL_MAX_ALIASES]; /* In order. */
    size_t n_aliases;
};

/* Values of a heartbeat. */
enum cluster_report {
    REPORT_FLAGS,               /* PEER_*. */
    REPORT_TERM,                /* The highest that it knows of. */
    REPORT_GENERATION,          /* Likewise. */
    REPORT_ALIASES,             /* A bit for each that it has. */
    REPORT_ALIAS_HASH,
    REPORT_HEARD,               /* Controllers, itself included. */
    REPORT_PID,
    REPORT_CONNECTIONS,
    REPORT_LOOKUPS,
    REPORT_FLOODS,
    REPORT_REFRESHES,
    REPORT_DROPPED_FLOODS,
    REPORT_MESSAGES,
    REPORT_BAD_MESSAGES,
    REPORT_EVENTS,              /* Changes of hosts that it has replicated. */
    REPORT_MIGRATIONS,          /* Switches that it has been handed. */
    REPORT_METRICS,
    N_REPORTS = REPORT_METRICS + CLUSTER_N_METRICS
};

#define PEER_COORDINATES 0x01
#define PEER_FOLLOWS     0x02   /* It hears a coordinator. */
#define PEER_HAS_DB      0x04
#define PEER_READY       0x08   /* It has caught up, and can take switches. */
#define PEER_CURRENT     0x10   /* It has the last coordinator's decisions. */
#define PEER_DRAINING    0x20

/* Any controller, this one included. */
struct peer {
    size_t index;               /* In the cluster's 'peers'; ours is 0. */
    struct cluster_member member;
    char *name;                 /* "IP:PORT". */
    void *link;                 /* Null unless connected. */
    uint64_t n_links;           /* That it has had. */
    bool live;                  /* A heartbeat has come over 'link'. */
    long long int down_at;
    unsigned int n_unheard;     /* In heartbeats of ours. */
    uint64_t report[N_REPORTS];
    size_t n_switches;          /* Whose master it is. */

    /* For the coordinator. */
    long long int partial_at;   /* Since when it has missed another, or 0. */
    bool shunned;               /* It is to have no switch for that reason. */

    /* Replication. */
    bool needs_fabric;          /* We owe it all of our decisions. */
    bool caught_up;             /* We have had all of its rosters once. */
    long long int next_digest;
    long long int ask_at;       /* When to ask for its digest, or 0. */
    struct edge_set pulls;      /* Rosters that it wants. */
    bool pull_ends;
};

/* None of these may call back into the cluster. */
struct cluster_callbacks {
    /* For links to switches.  send_openflow() consumes its message. */
    void (*send)(void *link, const struct lazyctrl_msg *);
    void (*send_openflow)(void *link, struct ofpbuf *);
    void (*hang_up)(void *link, const char *reason);

    /* For links to controllers.  After drop_peer(), 'link' is not used. */
    void (*send_peer)(void *link, const void *, size_t);
    size_t (*get_backlog)(void *link);
    void (*drop_peer)(void *link);

    /* Replaces the record if its generation is still 'old', and later calls
     * cluster_committed().  There is one of these at a time. */
    void (*commit)(const struct cluster_record *, uint64_t old, void *aux);

    /* Takes a controller that has long been down out of the database. */
    void (*forget)(const struct cluster_member *, void *aux);

    void (*get_usage)(struct cluster_usage *, void *aux);

    /* For MESH_COMMAND and MESH_REPLY.  This one may call back. */
    void (*command)(struct peer *, const struct mesh_msg *, void *aux);
};

void cluster_settings_init(struct cluster_settings *);
struct cluster *cluster_create(struct core *, const struct cluster_settings *,
                               const struct cluster_member *self,
                               const struct cluster_callbacks *, void *aux,
                               long long int now);
void cluster_destroy(struct cluster *);
long long int cluster_run(struct cluster *, long long int now);

/* Switches. */
struct line *cluster_open(struct cluster *, const struct core_session *,
                          const struct in6_addr *local);
void cluster_close(struct cluster *, struct line *, long long int now);
void cluster_receive(struct cluster *, struct line *,
                     const struct ofp_header *, long long int now);

/* Other controllers. */
struct peer *cluster_get_peer(const struct cluster *, size_t index);
struct peer *cluster_find_peer(const struct cluster *, const struct uuid *);
void cluster_link_peer(struct cluster *, struct peer *, void *link,
                       long long int now);
void cluster_receive_peer(struct cluster *, struct peer *,
                          const struct ofp_header *, long long int now);
void cluster_send(struct cluster *, struct peer *, const struct mesh_msg *);

/* The database. */
void cluster_set_members(struct cluster *, const struct cluster_member *,
                         size_t n, long long int now);
void cluster_set_record(struct cluster *, const struct cluster_record *,
                        long long int asked_at, long long int now);
void cluster_lose_db(struct cluster *, long long int now);
void cluster_committed(struct cluster *, bool success, long long int now);

/* A new coordinator that has never followed another decides nothing until its
 * owner has restored the core from the database.  So must one that turns out
 * to have missed some of what is stored there. */
uint64_t cluster_get_own_term(const struct cluster *);
bool cluster_needs_restore(const struct cluster *, uint64_t stored_epoch);
void cluster_start_restore(struct cluster *);
void cluster_restored(struct cluster *);

/* For the operator. */
const struct cluster_settings *cluster_get_settings(const struct cluster *);
struct peer *cluster_get_coordinator(const struct cluster *);
const struct peer *cluster_get_master(const struct edge *);
double cluster_get_load(const struct cluster *, const struct peer *);
double cluster_get_utilization(const struct cluster *, const struct peer *);
void cluster_update_report(struct cluster *);

char *cluster_check_migration(const struct cluster *, const struct edge *,
                              const struct peer *) OVS_WARN_UNUSED_RESULT;
void cluster_migrate(struct cluster *, const struct edge *, struct peer *);
void cluster_drain(struct cluster *, struct peer *, bool drain);
bool cluster_has_relief(const struct cluster *, const struct peer *);
bool cluster_is_drained(const struct cluster *, const struct peer *);

const char *cluster_take_resize(struct cluster *, const struct peer **);
uint64_t cluster_get_aliases(const struct cluster *);

static inline bool
peer_is(const struct peer *peer, uint64_t flags)
{
    return peer && peer->live && (peer->report[REPORT_FLAGS] & flags) == flags;
}

#endif /* cluster.h */
