/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_MODULES_H
#define LAZYCTRL_MODULES_H 1

/* The parts of struct lazyctrl_switch, for each other's use only.
 *
 *     lazyctrl-ctrl-if.c   Ctrl-IF: registration and the control link.
 *     lazyctrl-ask.c       ...and the questions that go over it.
 *     lazyctrl-relay.c     ...and a neighbour's link in place of ours.
 *     lazyctrl-advert.c    State advertisement, over peer links.
 *     lazyctrl-traffic.c   ...and traffic statistics.
 *     lazyctrl-fib-maint.c FIB maintenance: learning, ageing, filters, rules.
 *     lazyctrl-miss.c      ...and frames that went to the wrong switch.
 *     lazyctrl-flaps.c     ...and MAC addresses that two ports claim.
 *     lazyctrl-paths.c     ...and detours around broken data paths.
 *     lazyctrl-report.c    State reporting: the designated switch's link.
 *     lazyctrl-ring.c      Ring keep-alive.
 *     lazyctrl-roles.c     ...and replacing the designated switch.
 *     lazyctrl-cascade.c   Broadcast...
 *     lazyctrl-solicit.c   ...and ARP and neighbour discovery.
 *     lazyctrl-inquiry.c   The group's directory...
 *     lazyctrl-backup.c    ...and its copies.
 *     lazyctrl-regroup.c   Changing groups without loss.
 *     lazyctrl-save.c      State that outlives the process.
 *     lazyctrl-group.c     The group's members, and links to them.
 *     lazyctrl-forward.c   Frames from and to the datapath.
 *     lazyctrl-switch.c    Life cycle, timers, and messages from peers.
 *
 * Each *_run() function returns the time by which it must be called again. */

#include "bitmap.h"
#include "heap.h"
#include "lazyctrl-directory.h"
#include "lazyctrl-fib.h"
#include "lazyctrl-quota.h"
#include "lazyctrl-roster.h"
#include "lazyctrl-switch.h"
#include "openvswitch/list.h"
#include "openvswitch/ofpbuf.h"

struct member {
    struct hmap_node node;      /* In 'members'. */
    struct lazyctrl_member info;
    struct lazyctrl_roster roster;
    bool linked;

    /* State advertisement. */
    long long int resync_at;    /* When to ask, if 'roster' is not synced. */

    /* FIB maintenance. */
    size_t column;
    bool filter_stale;
    bool revoked;               /* Not to stay a peer when it leaves. */

    /* Ring keep-alive. */
    bool neighbor;
    bool watched;               /* We should have a link to it. */
    bool slow;                  /* Its keep-alives to us are. */
    long long int heard_at;
    bool silent;
    long long int silent_at;    /* When it fell silent, or will. */
    bool lost;                  /* Silent, or not heard for long enough... */
    long long int trusted_at;   /* ...which it will have been by then. */
    struct lazyctrl_damper damper;
    bool reported;              /* As lost, to the controller. */

    /* What its keep-alives say. */
    uint64_t epoch;
    bool has_control;           /* It hears the controller directly. */
    long long int complained_at; /* It lost the designated switch, or 0. */

    bool subscribed;            /* It keeps a copy of the directory. */
    uint64_t drained;           /* The last regrouping that it marked. */
    bool excused;               /* It takes no part in this one. */
};

/* Frames for 'key' that went astray between us and 'remote'. */
struct recent_miss {
    struct lazyctrl_key key;
    struct in6_addr remote;
    long long int until;
    unsigned int n_frames;
};

struct recent_flood {
    struct hmap_node node;
    struct ovs_list order_node;
    uint64_t id;
};

#define N_CASCADE_STAGES 5
#define N_HEARD_BITS 32768

struct lazyctrl_switch {
    struct lazyctrl_switch_settings settings;
    const struct lazyctrl_switch_ops *ops;
    void *aux;
    struct lazyctrl_fib *fib;
    struct lazyctrl_switch_counters counters;
    long long int now;          /* As of the current event. */

    /* The group.  'self' is not in 'members', but it is in 'ring'. */
    struct lazyctrl_group_info group;
    uint16_t group_flags;       /* Those of the last GROUP. */
    uint64_t n_groupings;
    struct member self;
    struct hmap members;
    struct member **ring;
    size_t n_ring;
    struct member *designated;  /* Null until we have a group. */

    /* Roles.  'designated' is 'holder', unless we hear nobody. */
    struct lazyctrl_roles given; /* By the last GROUP. */
    struct lazyctrl_roles roles; /* The latest that we know of. */
    struct member *holder;
    bool holder_heard;          /* Since it got the role. */
    bool lost_role;             /* We were designated, and are not. */
    bool complaints;            /* Some member may have lost it. */
    struct lazyctrl_damper role_damper;

    /* Ctrl-IF. */
    bool has_master;
    bool registered;
    long long int register_at;
    char *refusal;
    struct hmap questions;
    struct heap question_timers;
    struct lazyctrl_shares question_shares, held_shares;
    struct lazyctrl_rates lookup_rates;
    long long int refresh_at;   /* To tell the directory of our rules. */
    long long int confirm_at;   /* To ask about those that it does not know. */

    /* Relaying. */
    struct member *relay;       /* Through which we register, or have. */
    bool relayed;               /* We have. */
    bool master_stale;          /* The controller has given up our link. */
    unsigned int n_unheard;     /* Intervals without the controller. */
    long long int direct_at;    /* When a new control link is trusted. */
    struct lazyctrl_damper control_damper;

    /* State advertisement. */
    struct hmap dirty_hosts;
    struct lazyctrl_tenants port_tenants;
    bool tenants_dirty;
    long long int next_resync;  /* No roster is to be asked for sooner. */
    long long int last_traffic;
    struct lazyctrl_counter *traffic;
    size_t n_traffic, allocated_traffic;

    /* FIB maintenance. */
    struct lazyctrl_shares host_shares;
    bool filters_dirty;
    long long int next_sweep;
    long long int last_peer_sweep;
    struct recent_miss recent_misses[16]; /* That we have reported. */
    struct recent_miss recent_returns[16]; /* That we are sending again. */
    long long int recent_removals[64]; /* From rosters, by hash of the key. */
    struct lazyctrl_rates miss_rates, too_big_rates;
    struct hmap flaps;
    struct ovs_list flap_lru;
    long long int next_flap_sweep;
    struct hmap paths;
    long long int next_probe;

    /* State reporting.  Other members get a copy from the designated one. */
    struct lazyctrl_tenants shared;

    /* Ring keep-alive. */
    long long int next_keepalive;
    unsigned int n_keepalives;
    long long int next_silence; /* No member falls silent sooner. */
    long long int held_up_until; /* Until then, what comes may be old. */

    /* The cascade. */
    struct hmap solicits;
    struct ovs_list solicit_stages[N_CASCADE_STAGES];
    struct lazyctrl_shares solicit_shares;
    struct lazyctrl_rates flood_rates, relay_rates, update_rates;
    uint64_t last_flood_id;
    struct hmap recent_floods;
    struct ovs_list recent_flood_order;

    /* By hash, the IP addresses that floods have shown in other groups. */
    unsigned long heard[BITMAP_N_LONGS(N_HEARD_BITS)];
    size_t n_heard;

    /* The directory, which is empty on an ordinary member. */
    struct lazyctrl_directory directory;
    struct ofpbuf own_answers;  /* Encoded messages. */
    long long int refill_deadline;

    /* Regrouping. */
    enum {
        PHASE_STABLE,
        PHASE_DRAINING,
        PHASE_SETTLING,
        PHASE_WAITING,          /* For the other switches. */
    } phase;
    uint64_t regrouping;        /* The controller's number for it. */
    long long int regroup_deadline;

    /* Saved state. */
    bool restoring;             /* Or being destroyed: nothing is saved. */
};

static inline bool
lazyctrl_is_designated(const struct lazyctrl_switch *sw)
{
    return sw->designated == &sw->self;
}

/* Returns true if the controller wants to hear of failures, and leaves it to
 * us to work around them. */
static inline bool
lazyctrl_has_failover(const struct lazyctrl_switch *sw)
{
    return sw->group_flags & LAZYCTRL_F_FAILOVER;
}

static inline bool
lazyctrl_keeps_directory(const struct lazyctrl_switch *sw)
{
    return (lazyctrl_is_designated(sw)
            && sw->group_flags & LAZYCTRL_F_DIRECTORY);
}

static inline bool
lazyctrl_is_regrouping(const struct lazyctrl_switch *sw)
{
    return sw->phase != PHASE_STABLE;
}

/* Returns true if 'msg' is an answer to be entered in the directory. */
static inline bool
lazyctrl_is_for_directory(const struct lazyctrl_msg *msg)
{
    return (msg->flags & LAZYCTRL_F_DIRECTORY
            && (msg->type == LAZYCTRL_LOCATION || msg->type == LAZYCTRL_PEER
                || msg->type == LAZYCTRL_RESOLVE));
}

/* Returns true if other groups may have hosts of 'tenant'. */
static inline bool
lazyctrl_is_shared(const struct lazyctrl_switch *sw, uint32_t tenant)
{
    return (lazyctrl_is_regrouping(sw)
            || lazyctrl_tenants_covers(&sw->shared, tenant));
}

/* The group. */
bool lazyctrl_is_listed(const struct lazyctrl_msg *, const struct member *);
bool lazyctrl_is_synced(const struct lazyctrl_switch *, const struct member *);
struct member *lazyctrl_find_member(const struct lazyctrl_switch *,
                                    const struct in6_addr *);
void lazyctrl_set_group(struct lazyctrl_switch *, const struct lazyctrl_msg *,
                        bool new_master);
void lazyctrl_set_roles(struct lazyctrl_switch *,
                        const struct lazyctrl_roles *, bool alone);
void lazyctrl_group_destroy(struct lazyctrl_switch *);
void lazyctrl_send_peer(struct lazyctrl_switch *, const struct member *,
                        const struct lazyctrl_msg *);
void lazyctrl_send_members(struct lazyctrl_switch *,
                           const struct member *except,
                           const struct lazyctrl_msg *);

/* Frames. */
void lazyctrl_output(struct lazyctrl_switch *, const struct lazyctrl_frame *,
                     enum lazyctrl_frame_kind, ofp_port_t out_port);
bool lazyctrl_forward(struct lazyctrl_switch *, const struct lazyctrl_frame *,
                      const struct lazyctrl_route_decision *);
void lazyctrl_send_unicast(struct lazyctrl_switch *,
                           const struct lazyctrl_frame *);

/* Ctrl-IF. */
void lazyctrl_ctrl_if_send(struct lazyctrl_switch *,
                           const struct lazyctrl_msg *);
struct lazyctrl_msg lazyctrl_ctrl_if_registration(
    const struct lazyctrl_switch *);
void lazyctrl_ctrl_if_send_roles(struct lazyctrl_switch *);
void lazyctrl_ctrl_if_doubt(struct lazyctrl_switch *, struct lazyctrl_rule *);
void lazyctrl_ctrl_if_unregister(struct lazyctrl_switch *);
const char *lazyctrl_ctrl_if_receive(struct lazyctrl_switch *,
                                     const struct lazyctrl_msg *);
long long int lazyctrl_ctrl_if_run(struct lazyctrl_switch *);

bool lazyctrl_relay_has_control(const struct lazyctrl_switch *);
void lazyctrl_relay_send(struct lazyctrl_switch *,
                         const struct lazyctrl_msg *);
const char *lazyctrl_relay_receive(struct lazyctrl_switch *,
                                   const struct member *from,
                                   const struct lazyctrl_msg *);
void lazyctrl_relay_drop(struct lazyctrl_switch *, const struct member *);
void lazyctrl_relay_tick(struct lazyctrl_switch *);

void lazyctrl_ask_host(struct lazyctrl_switch *, const struct lazyctrl_key *,
                       const struct lazyctrl_frame *);
void lazyctrl_ask_controller(struct lazyctrl_switch *,
                             const struct lazyctrl_key *);
void lazyctrl_ask_switch(struct lazyctrl_switch *, const struct in6_addr *,
                         const struct lazyctrl_frame *);
void lazyctrl_answer_host(struct lazyctrl_switch *,
                          const struct lazyctrl_key *, bool found);
void lazyctrl_answer_switch(struct lazyctrl_switch *, const struct in6_addr *,
                            bool found);
bool lazyctrl_is_asking(const struct lazyctrl_switch *,
                        const struct lazyctrl_key *, const struct in6_addr *);
void lazyctrl_ask_elsewhere(struct lazyctrl_switch *,
                            const struct lazyctrl_key *,
                            const struct in6_addr *);
void lazyctrl_ask_again(struct lazyctrl_switch *);
long long int lazyctrl_ask_run(struct lazyctrl_switch *);
void lazyctrl_ask_destroy(struct lazyctrl_switch *);

/* State advertisement. */
void lazyctrl_advert_host(struct lazyctrl_switch *,
                          const struct lazyctrl_key *);
void lazyctrl_advert_flush(struct lazyctrl_switch *);
void lazyctrl_advert_designated_changed(struct lazyctrl_switch *);
void lazyctrl_advert_link_up(struct lazyctrl_switch *, struct member *);
const char *lazyctrl_advert_receive(struct lazyctrl_switch *,
                                    struct member *from,
                                    const struct lazyctrl_msg *);
long long int lazyctrl_advert_run(struct lazyctrl_switch *);
void lazyctrl_advert_destroy(struct lazyctrl_switch *);

void lazyctrl_traffic_flush(struct lazyctrl_switch *, uint16_t flags);
void lazyctrl_traffic_receive(struct lazyctrl_switch *,
                              const struct member *from,
                              const struct lazyctrl_msg *);
long long int lazyctrl_traffic_run(struct lazyctrl_switch *);

/* FIB maintenance. */
extern const struct lazyctrl_roster_listener lazyctrl_maint_listener;
void lazyctrl_maint_learn(struct lazyctrl_switch *,
                          const struct lazyctrl_frame *,
                          const struct lazyctrl_neigh *);
void lazyctrl_maint_restore(struct lazyctrl_switch *,
                            const struct lazyctrl_claim *, ofp_port_t,
                            long long int since);
void lazyctrl_maint_disown(struct lazyctrl_switch *, uint32_t tenant,
                           const struct in6_addr *ip);
void lazyctrl_maint_evict(struct lazyctrl_switch *,
                          const struct lazyctrl_key *, long long int since);
void lazyctrl_maint_add_member(struct lazyctrl_switch *, struct member *);
void lazyctrl_maint_remove_member(struct lazyctrl_switch *, struct member *);
void lazyctrl_maint_fit_filters(struct lazyctrl_switch *);
void lazyctrl_maint_locate(struct lazyctrl_switch *,
                           const struct lazyctrl_location *);
void lazyctrl_maint_set_peer(struct lazyctrl_switch *, const struct in6_addr *,
                             bool is_switch);
const struct member *lazyctrl_maint_find_claimant(
    const struct lazyctrl_switch *, const struct lazyctrl_key *);
void lazyctrl_maint_preload(struct lazyctrl_switch *, const struct member *);
void lazyctrl_maint_correct(struct lazyctrl_switch *,
                            const struct lazyctrl_key *,
                            const struct member *claimant);
long long int lazyctrl_maint_run(struct lazyctrl_switch *);

void lazyctrl_miss_report(struct lazyctrl_switch *,
                          const struct lazyctrl_frame *);
void lazyctrl_miss_receive(struct lazyctrl_switch *,
                           const struct lazyctrl_msg *);
void lazyctrl_miss_from_peer(struct lazyctrl_switch *,
                             const struct lazyctrl_msg *);
bool lazyctrl_miss_may_resend(const struct lazyctrl_switch *,
                              const struct lazyctrl_route_decision *);
void lazyctrl_miss_note_removal(struct lazyctrl_switch *,
                                const struct lazyctrl_key *);

void lazyctrl_flaps_note_eviction(struct lazyctrl_switch *,
                                  const struct lazyctrl_key *);
bool lazyctrl_flaps_allow(struct lazyctrl_switch *,
                          const struct lazyctrl_key *, bool local,
                          bool announced);
void lazyctrl_flaps_list(const struct lazyctrl_switch *, lazyctrl_emit_func *,
                         void *aux);
long long int lazyctrl_flaps_run(struct lazyctrl_switch *);
void lazyctrl_flaps_destroy(struct lazyctrl_switch *);

void lazyctrl_paths_suspect(struct lazyctrl_switch *, const struct in6_addr *,
                            const struct in6_addr *via);
void lazyctrl_paths_detour(struct lazyctrl_switch *,
                           const struct lazyctrl_frame *,
                           struct lazyctrl_peer *);
void lazyctrl_paths_receive(struct lazyctrl_switch *,
                            const struct lazyctrl_frame *);
void lazyctrl_paths_list(const struct lazyctrl_switch *, lazyctrl_emit_func *,
                         void *aux);
long long int lazyctrl_paths_run(struct lazyctrl_switch *);
void lazyctrl_paths_destroy(struct lazyctrl_switch *);

/* State reporting. */
void lazyctrl_report(struct lazyctrl_switch *, const struct lazyctrl_msg *);
void lazyctrl_report_roster(struct lazyctrl_switch *, const struct member *);
void lazyctrl_report_all(struct lazyctrl_switch *);
const char *lazyctrl_report_set_shared(struct lazyctrl_switch *,
                                       const struct lazyctrl_msg *);
void lazyctrl_report_send_shared(struct lazyctrl_switch *,
                                 const struct member *);

/* Ring keep-alive. */
void lazyctrl_ring_arrange(struct lazyctrl_switch *, bool new_master);
void lazyctrl_ring_forget(struct lazyctrl_switch *, struct member *);
void lazyctrl_ring_greet(struct lazyctrl_switch *, const struct member *);
void lazyctrl_ring_greet_all(struct lazyctrl_switch *);
void lazyctrl_ring_heard(struct lazyctrl_switch *, struct member *,
                         const struct lazyctrl_msg *);
long long int lazyctrl_ring_run(struct lazyctrl_switch *);

enum lazyctrl_role lazyctrl_roles_get(const struct lazyctrl_roles *,
                                      const struct member *);
bool lazyctrl_roles_supersede(const struct lazyctrl_switch *,
                              const struct lazyctrl_roles *,
                              const struct lazyctrl_roles *old);
void lazyctrl_roles_heard(struct lazyctrl_switch *, struct member *,
                          const struct lazyctrl_msg *keepalive);
long long int lazyctrl_roles_run(struct lazyctrl_switch *);

/* The cascade. */
void lazyctrl_cascade_flood(struct lazyctrl_switch *,
                            const struct lazyctrl_frame *, bool locally);
uint64_t lazyctrl_cascade_spread(struct lazyctrl_switch *,
                                 const struct lazyctrl_frame *,
                                 uint16_t flags);
void lazyctrl_cascade_receive(struct lazyctrl_switch *,
                              const struct member *from,
                              const struct lazyctrl_msg *);
bool lazyctrl_cascade_has_heard(const struct lazyctrl_switch *,
                                uint32_t tenant, const struct in6_addr *ip);
bool lazyctrl_cascade_is_news(struct lazyctrl_switch *, uint64_t id);
void lazyctrl_cascade_destroy(struct lazyctrl_switch *);

void lazyctrl_solicit(struct lazyctrl_switch *, const struct lazyctrl_frame *,
                      const struct in6_addr *target);
void lazyctrl_solicit_resolved(struct lazyctrl_switch *,
                               const struct lazyctrl_msg *);
void lazyctrl_solicit_answered(struct lazyctrl_switch *,
                               const struct lazyctrl_frame *);
void lazyctrl_solicit_hurry(struct lazyctrl_switch *);
long long int lazyctrl_solicit_run(struct lazyctrl_switch *);
void lazyctrl_solicit_destroy(struct lazyctrl_switch *);

/* The directory. */
bool lazyctrl_inquire(struct lazyctrl_switch *, const struct lazyctrl_msg *);
void lazyctrl_inquiry_serve(struct lazyctrl_switch *,
                            const struct member *asker,
                            const struct lazyctrl_msg *);
void lazyctrl_inquiry_learn(struct lazyctrl_switch *,
                            const struct lazyctrl_msg *);
void lazyctrl_inquiry_answered(struct lazyctrl_switch *,
                               const struct lazyctrl_msg *);
void lazyctrl_inquiry_revoke(struct lazyctrl_switch *,
                             const struct in6_addr *);
void lazyctrl_inquiry_doubt(struct lazyctrl_switch *, uint32_t tenant,
                            const struct in6_addr *ip,
                            const struct eth_addr *owner);
bool lazyctrl_inquiry_may_flood(struct lazyctrl_switch *,
                                const struct lazyctrl_frame *,
                                const struct lazyctrl_neigh *);
struct lazyctrl_entry *lazyctrl_inquiry_find_owner(
    const struct lazyctrl_switch *, const struct lazyctrl_entry *ip);
void lazyctrl_inquiry_run(struct lazyctrl_switch *);

void lazyctrl_backup_arrange(struct lazyctrl_switch *, bool restart);
long long int lazyctrl_backup_run(struct lazyctrl_switch *);
void lazyctrl_backup_confirm(struct lazyctrl_switch *);
void lazyctrl_backup_subscribe(struct lazyctrl_switch *, struct member *from,
                               const struct lazyctrl_msg *);
void lazyctrl_backup_relay(struct lazyctrl_switch *,
                           const struct lazyctrl_msg *);

/* Regrouping. */
void lazyctrl_regroup_receive(struct lazyctrl_switch *,
                              const struct lazyctrl_msg *);
void lazyctrl_regroup_end(struct lazyctrl_switch *);
long long int lazyctrl_regroup_run(struct lazyctrl_switch *);

/* Saved state. */
void lazyctrl_save_group(struct lazyctrl_switch *);
void lazyctrl_save_roles(struct lazyctrl_switch *);
void lazyctrl_save_member_host(struct lazyctrl_switch *,
                               const struct lazyctrl_roster *,
                               const struct lazyctrl_key *);
void lazyctrl_save_host(struct lazyctrl_switch *, const struct lazyctrl_key *);
void lazyctrl_save_flood(struct lazyctrl_switch *, uint64_t id);
void lazyctrl_save_changes(struct lazyctrl_switch *);

#endif /* lazyctrl-modules.h */
