/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_CLUSTER_PRIVATE_H
#define LAZYCTRL_CLUSTER_PRIVATE_H 1

/* What the parts of a cluster share. */

#include "cluster.h"
#include "lazyctrl-quota.h"
#include "openvswitch/ofpbuf.h"

#define NO_ALIAS (-1)

/* How one controller stands with one switch, as it tells all the others. */
struct view {
    enum view_state {
        VIEW_ABSENT,
        VIEW_STANDBY,
        VIEW_RISING,            /* It is about to be the master. */
        VIEW_MASTER,
    } state;
    uint64_t generation;        /* That made it the master. */
    uint64_t concluded;         /* Of the last change that it had part in. */
    uint32_t rtt_ms;
    uint32_t rate;              /* Requests a second. */
    int alias;                  /* That the switch dialed, or NO_ALIAS. */
    bool held;                  /* The operator chose this master. */
};

/* A switch, as the cluster knows it before it has registered.  The 'id' is a
 * digest of its address, bridge and certificate, so an impostor gets a seat of
 * its own, and is then refused by the coordinator's core as usual. */
struct seat {
    struct hmap_node node;
    struct cluster *cluster;
    struct uuid id;
    struct in6_addr address;
    struct core_session *session; /* Its 'link' is this seat. */
    struct line *line;          /* Our own connection, if we have one. */
    size_t n_lines;             /* All but 'line' are idle. */
    struct view views[LAZYCTRL_MAX_CONTROLLERS];
    struct peer *master;

    /* For the coordinator. */
    bool released;              /* Its last master said that it let go. */
    struct peer *wish;          /* Where it is to go... */
    bool wish_held;             /* ...on the operator's word. */
    long long int retry_at;
    struct order {
        uint64_t generation;    /* 0 if none is under way. */
        struct peer *source, *target;
        long long int deadline;
        struct ofpbuf delayed;  /* Mesh messages that wait for its end. */
    } order;
};

/* A connection from a switch. */
struct line {
    struct ovs_list node;       /* In the cluster's 'lines'. */
    struct cluster *cluster;
    const struct core_session *info;
    int alias;
    struct seat *seat;          /* Once the switch has said HELLO. */
    enum line_state {
        LINE_NEW,
        LINE_ASKING,            /* For the switch's generation... */
        LINE_YIELDING,          /* ...to take the SLAVE role with. */
        LINE_STANDBY,
        LINE_TAKING,            /* Serving, before the role is confirmed. */
        LINE_MASTER,

        /* Migration, at the source. */
        LINE_MARKING,           /* Serving, until the marker comes. */
        LINE_FINISHING,         /* Waiting for the barrier. */

        /* Migration, at the target. */
        LINE_JOINING,           /* Waiting for the EQUAL role. */
        LINE_LISTENING,         /* Waiting for the marker. */
        LINE_BUFFERING,         /* Waiting for the handover. */
    } state;
    bool greeted;
    struct lazyctrl_rate hellos;
    uint32_t xid;               /* Of the request that 'state' waits for. */
    uint32_t audit_xid;
    long long int asked_at;
    long long int deadline;     /* Of 'state', or for the next audit. */
    uint64_t seen;              /* The switch's generation. */
    bool measured;
    uint32_t rtt_ms;
    unsigned int n_requests;    /* Since the last sample. */

    struct ofpbuf registration; /* Its REGISTER, unless that is void. */
    long long int register_at;  /* LLONG_MAX once it is answered. */

    /* The change of master that is under way. */
    uint64_t generation;
    struct peer *partner;
    bool handed;                /* The source has finished. */
    bool held;
    struct ofpbuf inbox, outbox; /* From and for the switch. */
};

struct cluster {
    struct core *core;
    struct cluster_settings settings;
    const struct cluster_callbacks *callbacks;
    void *aux;
    struct core_callbacks core_callbacks;
    long long int now;

    struct peer *peers[LAZYCTRL_MAX_CONTROLLERS];
    struct peer *self;
    long long int next_beat;
    long long int settle_until; /* Until then, silence proves nothing. */
    bool ready;
    bool draining;
    long long int undrain_at;   /* Or 0. */

    /* The database, and the election. */
    struct cluster_record record;
    bool has_db;
    long long int db_lost_at;
    long long int read_at;      /* When we asked for 'record'. */
    long long int commit_at;    /* Of the commit under way, or 0. */
    long long int next_commit;
    uint64_t term;              /* The highest that we know of. */
    uint64_t own_term;          /* If we coordinate, otherwise 0. */
    uint64_t heard_term;        /* Of the last coordinator that we heard. */
    uint64_t floor;             /* The highest generation at any switch. */
    uint64_t fresh;             /* Committed, and yet to be used, or 0. */
    struct peer *coordinator;
    long long int vacant_at;
    long long int even_at;      /* Since then, only we have the database. */
    struct lazyctrl_damper duel;

    /* Switches. */
    struct hmap seats;
    struct ovs_list lines;
    uint32_t last_xid;
    bool unassigned;            /* Some seat may need the coordinator. */
    long long int next_assign;
    struct ofpbuf outbox;       /* Mesh messages for seats. */

    /* Replication. */
    uint64_t mirrored_term;     /* Whose decisions we have, or 0. */
    uint64_t mirrored_epoch;
    struct ofpbuf batch;        /* MESH_EDGEs and MESH_REMOVEs. */
    struct lazyctrl_tenants unrefreshed; /* Group numbers. */
    long long int next_refresh;

    /* Load. */
    struct cluster_usage usage;
    long long int sampled_at, next_sample;
    double last_load;
    long long int next_balance;
    long long int uneven_at, high_at, low_at; /* Since when, or 0. */
    long long int next_resize;
    bool grow;
    struct peer *shrinking;

    /* Aliases. */
    uint64_t aliases;           /* Those that we have. */
    long long int granted_at[LAZYCTRL_MAX_ALIASES];
    uint64_t granted_generation[LAZYCTRL_MAX_ALIASES];
    struct peer *alias_wishes[LAZYCTRL_MAX_ALIASES];
    struct peer *alias_holds[LAZYCTRL_MAX_ALIASES]; /* By the operator. */
};

/* Returns the first peer from index '*i' on, or NULL, and steps past it. */
static inline struct peer *
cluster_next_peer(const struct cluster *c, size_t *i)
{
    struct peer *peer = NULL;

    while (!peer && *i < LAZYCTRL_MAX_CONTROLLERS) {
        peer = c->peers[(*i)++];
    }
    return peer;
}

/* The body may free PEER. */
#define PEER_FOR_EACH(PEER, CLUSTER)                            \
    for (size_t i__ = 0;                                        \
         ((PEER) = cluster_next_peer(CLUSTER, &i__)) != NULL;)

/* Returns true if we coordinate, and have the state to do it with. */
static inline bool
cluster_decides(const struct cluster *c)
{
    return !c->core->passive;
}

static inline bool
peer_must_empty(const struct peer *peer)
{
    return peer && (peer->shunned || peer_is(peer, PEER_DRAINING));
}

static inline bool
peer_is_eligible(const struct peer *peer)
{
    return peer_is(peer, PEER_READY) && !peer_must_empty(peer);
}

/* cluster.c. */
void cluster_broadcast(struct cluster *, const struct mesh_msg *);
bool cluster_is_settled(const struct cluster *);
bool cluster_is_whole(const struct cluster *);

/* cluster-election.c. */
void election_review(struct cluster *);
long long int election_run(struct cluster *);
void election_commit(struct cluster *, struct cluster_record *);

/* cluster-seats.c. */
extern const struct core_cluster_ops seats_core_ops;
void seats_set_callbacks(struct core_callbacks *);
struct seat *seats_get(struct cluster *, const struct uuid *,
                       const struct in6_addr *);
struct seat *seats_of_edge(const struct edge *);
void seats_destroy(struct seat *);
bool seats_is_vacant(const struct seat *);
bool seats_is_held(const struct seat *);
void seats_set_view(struct seat *, const struct view *);
void seats_greet(struct cluster *, struct peer *);
void seats_forget_peer(struct cluster *, struct peer *);
void seats_receive(struct cluster *, struct peer *, const struct mesh_msg *);
void seats_send_up(struct seat *, const struct ofp_header *,
                   const struct lazyctrl_msg *);
void seats_flush(struct cluster *);
void seats_release(struct seat *);

/* cluster-lines.c. */
bool lines_is_serving(const struct line *);
void lines_set_state(struct line *, enum line_state);
void lines_request_role(struct line *, enum line_state,
                        enum ofp12_controller_role, uint64_t generation);
void lines_stand_by(struct line *);
void lines_say_hello(struct line *, uint16_t flags);
void lines_serve(struct line *, const struct ofp_header *);
void lines_send(struct line *, const struct lazyctrl_msg *);
void lines_take(struct line *, uint64_t generation);
void lines_list_controllers(struct line *);
void lines_announce(struct cluster *);
void lines_register_again(struct cluster *);
void lines_tick(struct cluster *);

/* cluster-migration.c. */
void migration_receive(struct line *, struct peer *, const struct mesh_msg *);
void migration_joined(struct line *);
void migration_marked(struct line *, uint64_t cookie);
void migration_finished(struct line *);
void migration_hold(struct line *, struct ofpbuf *, const struct ofp_header *);
void migration_review(struct line *);
void migration_abort(struct line *);
void migration_clear(struct line *);

/* cluster-assign.c. */
void assign_stop(struct cluster *);
void assign_run(struct cluster *);

/* cluster-mirror.c. */
void mirror_publish(struct cluster *);
void mirror_removed(struct cluster *, const struct in6_addr *);
void mirror_receive(struct cluster *, struct peer *, const struct mesh_msg *);
void mirror_promote(struct cluster *);
void mirror_demote(struct cluster *);
long long int mirror_run(struct cluster *);

/* cluster-rosters.c. */
void rosters_advertised(struct cluster *, struct edge *,
                        const struct lazyctrl_msg *);
void rosters_receive(struct cluster *, struct peer *, const struct mesh_msg *);
long long int rosters_run(struct cluster *);

/* cluster-load.c. */
void load_sample(struct cluster *);
void load_get_prices(const struct cluster *, double *per_switch,
                     double *per_request);

/* cluster-balance.c. */
void balance_place(struct cluster *);
void balance_run(struct cluster *);

/* cluster-alias.c. */
uint32_t alias_hash(const struct cluster_settings *);
bool alias_is_possible(const struct cluster *, const struct peer *);
void alias_note_record(struct cluster *, const struct cluster_record *);
bool alias_fill_record(const struct cluster *, struct cluster_record *);
void alias_run(struct cluster *);

#endif /* cluster-private.h */
