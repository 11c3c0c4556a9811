/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_SWITCH_H
#define LAZYCTRL_SWITCH_H 1

/* The control plane of one LazyCtrl switch.
 *
 * This is a state machine that does no I/O and reads no clock.  It is given
 * messages, frames and the time, maintains a FIB, and hands messages and
 * frames back through callbacks, which must not call into it.  So the code
 * that runs in ovs-vswitchd can also run many times over in one process.
 *
 * lazyctrl-modules.h lists its parts. */

#include "lazyctrl-frame.h"
#include "lazyctrl-msg.h"

struct lazyctrl_directory;
struct lazyctrl_fib;
struct lazyctrl_tenants;

struct lazyctrl_switch_ops {
    void (*to_controller)(const struct lazyctrl_msg *, void *aux);
    void (*to_peer)(const struct in6_addr *, const struct lazyctrl_msg *,
                    void *aux);
    void (*to_datapath)(const struct lazyctrl_frame *, void *aux);

    /* May be null.  Appends a record to the saved state, with the port of the
     * local host that it claims, if any. */
    void (*to_store)(const struct lazyctrl_msg *, ofp_port_t, void *aux);

    /* May be null.  Passes the answer to a TRACE to 'emit'. */
    void (*trace)(const struct lazyctrl_msg *, lazyctrl_emit_func *emit,
                  void *emit_aux, void *aux);
};

struct lazyctrl_switch_settings {
    struct lazyctrl_identity identity; /* Its address may not change. */

    /* 0 keeps a port's only host for good, and others for
     * LAZYCTRL_HOST_IDLE_MS. */
    long long int host_idle_ms;
    long long int rule_idle_ms;
    size_t gfib_limit;
    size_t directory_limit;
    unsigned int port_hosts;    /* 0 for the default. */
    bool flood_solicits;        /* ARP and ND requests go everywhere. */
};

#define LAZYCTRL_SWITCH_COUNTERS                                             \
    LAZYCTRL_COUNTER(hosts_learned)                                          \
    LAZYCTRL_COUNTER(hosts_expired)                                          \
    LAZYCTRL_COUNTER(hosts_moved_away)                                       \
    LAZYCTRL_COUNTER(hosts_refused)    /* The L-FIB was full. */             \
    LAZYCTRL_COUNTER(hosts_displaced)  /* For a port with few. */            \
    LAZYCTRL_COUNTER(moves_damped)     /* Of a MAC that two ports claim. */  \
    LAZYCTRL_COUNTER(updates_ignored)  /* A guest announces too often. */    \
    LAZYCTRL_COUNTER(rules_evicted)    /* The rule table was full. */        \
    LAZYCTRL_COUNTER(rules_preloaded)                                        \
    LAZYCTRL_COUNTER(filter_rebuilds)                                        \
    LAZYCTRL_COUNTER(lookups)          /* Sent to the controller. */         \
    LAZYCTRL_COUNTER(verifies)                                               \
    LAZYCTRL_COUNTER(inquiries)        /* Sent to the directory. */          \
    LAZYCTRL_COUNTER(directory_requests) /* Served as designated... */       \
    LAZYCTRL_COUNTER(directory_misses) /* ...and passed on. */               \
    LAZYCTRL_COUNTER(frames_held)                                            \
    LAZYCTRL_COUNTER(frames_not_held)  /* Dropped for want of room. */       \
    LAZYCTRL_COUNTER(floods_sent)                                            \
    LAZYCTRL_COUNTER(floods_received)                                        \
    LAZYCTRL_COUNTER(floods_dropped)                                         \
    LAZYCTRL_COUNTER(floods_suppressed) /* For an absent address. */         \
    LAZYCTRL_COUNTER(solicits_directed)                                      \
    LAZYCTRL_COUNTER(unwanted_frames)  /* Tunneled, for no host of ours. */  \
    LAZYCTRL_COUNTER(false_positives)  /* Reported to us, and corrected. */  \
    LAZYCTRL_COUNTER(frames_resent)    /* After a false positive. */         \
    LAZYCTRL_COUNTER(stranger_frames)  /* Tunneled from outside. */          \
    LAZYCTRL_COUNTER(too_big)          /* Answered with ICMP. */             \
    LAZYCTRL_COUNTER(resyncs)          /* Gaps in a member's ADVERTs. */     \
    LAZYCTRL_COUNTER(ring_losses)                                            \
    LAZYCTRL_COUNTER(takeovers)        /* Of the designated switch's role. */\
    LAZYCTRL_COUNTER(path_probes)                                            \
    LAZYCTRL_COUNTER(frames_detoured)  /* Sent by way of a third switch. */  \
    LAZYCTRL_COUNTER(frames_relayed)   /* As that third switch. */

struct lazyctrl_switch_counters {
#define LAZYCTRL_COUNTER(NAME) uint64_t NAME;
    LAZYCTRL_SWITCH_COUNTERS
#undef LAZYCTRL_COUNTER
};

struct lazyctrl_switch *lazyctrl_switch_create(
    struct lazyctrl_fib *, const struct lazyctrl_switch_settings *,
    const struct lazyctrl_switch_ops *, void *aux);
void lazyctrl_switch_destroy(struct lazyctrl_switch *, bool leave);
void lazyctrl_switch_configure(struct lazyctrl_switch *,
                               const struct lazyctrl_switch_settings *);

/* Call this after any batch of the events below, some time after traffic is
 * counted in the FIB, and by the time that it returns. */
long long int lazyctrl_switch_run(struct lazyctrl_switch *, long long int now);

/* Events.  Those for messages return NULL, or a static string that says why
 * the message was refused. */
void lazyctrl_switch_set_master(struct lazyctrl_switch *, bool has_master);
const char *lazyctrl_switch_from_controller(struct lazyctrl_switch *,
                                            const struct lazyctrl_msg *,
                                            long long int now);
void lazyctrl_switch_set_link(struct lazyctrl_switch *,
                              const struct in6_addr *member, bool up,
                              long long int now);
const char *lazyctrl_switch_from_peer(struct lazyctrl_switch *,
                                      const struct in6_addr *member,
                                      const struct lazyctrl_msg *,
                                      long long int now);
void lazyctrl_switch_from_datapath(struct lazyctrl_switch *,
                                   const struct lazyctrl_frame *,
                                   long long int now);
void lazyctrl_switch_set_tenants(struct lazyctrl_switch *,
                                 const struct lazyctrl_tenants *);
void lazyctrl_switch_flush_port(struct lazyctrl_switch *, ofp_port_t);
void lazyctrl_switch_flush_tenant(struct lazyctrl_switch *, uint32_t tenant);
void lazyctrl_switch_flush_rules(struct lazyctrl_switch *);
void lazyctrl_switch_flush(struct lazyctrl_switch *);

/* Saved state, which is a sequence of messages.  'to_store' is given each
 * change, and lazyctrl_switch_save() gives it a fresh start.
 *
 * A new switch may be restored before any other event but its tenants.  A
 * record that is refused, like the end of the records, is followed by
 * lazyctrl_switch_restore_done().  'port' is OFPP_NONE if it has gone. */
void lazyctrl_switch_save(struct lazyctrl_switch *);
const char *lazyctrl_switch_restore(struct lazyctrl_switch *,
                                    const struct lazyctrl_msg *,
                                    ofp_port_t port, long long int now);
void lazyctrl_switch_restore_done(struct lazyctrl_switch *);

/* A member of the group, as the switch sees it. */
struct lazyctrl_member_status {
    struct lazyctrl_member info;
    bool self;
    bool wants_link;            /* We should have a peer link to it. */
    bool linked;
    bool synced;                /* Our copy of its roster is current. */
    bool neighbor;              /* Next to us on the ring. */
    bool lost;                  /* Silent, or lately too often so. */
    size_t column;              /* In the G-FIB, unless 'self'. */
    size_t n_hosts;
};

struct lazyctrl_switch_status {
    struct lazyctrl_group_info group; /* Its 'id' is 0 until assigned. */
    uint64_t n_groupings;       /* Changes whenever the members may have. */
    size_t n_members;
    bool registered;            /* The master has accepted us. */
    const char *refusal;        /* Why it has not, if it said. */
    const struct in6_addr *relay; /* The member that we reach it through. */
    bool master_stale;          /* The shell should close the control link. */
    bool regrouping;
    const struct lazyctrl_directory *directory;
    const struct lazyctrl_switch_counters *counters;
};

void lazyctrl_switch_get_status(const struct lazyctrl_switch *,
                                struct lazyctrl_switch_status *);
void lazyctrl_switch_get_member(const struct lazyctrl_switch *, size_t index,
                                struct lazyctrl_member_status *);
size_t lazyctrl_switch_get_bytes(const struct lazyctrl_switch *);

/* Passes to the callback, as a FAULT, each data path that is broken and each
 * MAC address that two ports claim. */
void lazyctrl_switch_list_faults(const struct lazyctrl_switch *,
                                 lazyctrl_emit_func *, void *aux);

#endif /* lazyctrl-switch.h */
