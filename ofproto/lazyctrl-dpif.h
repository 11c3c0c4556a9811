/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_DPIF_H
#define LAZYCTRL_DPIF_H 1

/* The packet path of a LazyCtrl bridge.
 *
 * This owns the FIB, the tunnel port and the kernel fast path.  Its client
 * writes the FIB, and is handed the frames that the FIB does not settle.
 *
 *     lazyctrl-xlate.h    Forwarding, as a part of translation.
 *     lazyctrl-punt.c     Frames to and from the client.
 *     lazyctrl-trace.c    Telling the controller what a frame would do.
 *     lazyctrl-ports.c    The bridge's ports.
 *     lazyctrl-fdb.c      Its MAC learning table.
 *     lazyctrl-uplinks.c  The underlay's devices and routes.
 *     lazyctrl-feed.c     Copying the FIB to the kernel.
 *     lazyctrl-divert.c   Keeping the kernel off what OpenFlow rules want.
 *     lazyctrl-fast.c     Loading the kernel program.
 *     lazyctrl-tc.c       Attaching it.
 *     lazyctrl-adopt.c    Taking over from an earlier process's.
 *     lazyctrl-scrubber.c Devices that clear a frame's tunnel marks.
 *
 * For the main thread, apart from the hooks that say otherwise. */

#include "datapath/lazyctrl-abi.h"
#include "lazyctrl-config.h"
#include "lazyctrl-frame.h"
#include "lazyctrl-msg.h"
#include "svec.h"

struct dpif_flow_stats;
struct lazyctrl_dpif;
struct lazyctrl_tenants;
struct ofproto;
struct ofproto_dpif;
struct rule;
struct sset;
struct user_action_cookie;

/* Called with the FIB locked. */
struct lazyctrl_dpif_ops {
    void (*frame)(const struct lazyctrl_frame *, void *aux);
    void (*flush_port)(ofp_port_t, void *aux);
    void (*flush_tenant)(uint32_t tenant, void *aux);
    void (*set_tenants)(const struct lazyctrl_tenants *, void *aux);
};

char *lazyctrl_dpif_create(struct ofproto *, const struct lazyctrl_config *,
                           const struct lazyctrl_dpif_ops *, void *aux,
                           struct lazyctrl_dpif **) OVS_WARN_UNUSED_RESULT;
void lazyctrl_dpif_destroy(struct lazyctrl_dpif *, bool keep_forwarding);
char *lazyctrl_dpif_configure(struct lazyctrl_dpif *,
                              const struct lazyctrl_config *,
                              const struct sset *policed)
    OVS_WARN_UNUSED_RESULT;
void lazyctrl_dpif_set_plain(struct lazyctrl_dpif *, bool plain);
const char *lazyctrl_dpif_get_tunnel_name(const struct lazyctrl_dpif *);

/* What an earlier process left in the kernel goes on forwarding.  A bridge
 * takes it over at its first commit, so its FIB must be restored by then. */
void lazyctrl_dpif_start_privileged(void);
void lazyctrl_dpif_inherit(void);
void lazyctrl_dpif_release_unclaimed(void);
void lazyctrl_dpif_update_ports(struct lazyctrl_dpif *);
ofp_port_t lazyctrl_dpif_find_port(const struct lazyctrl_dpif *,
                                   const char *name, uint32_t tenant);

/* The FIB may be read at any time, but written only between these. */
struct lazyctrl_fib *lazyctrl_dpif_get_fib(struct lazyctrl_dpif *);
void lazyctrl_dpif_lock(struct lazyctrl_dpif *);
void lazyctrl_dpif_unlock(struct lazyctrl_dpif *);

/* In each turn of the main loop: poll, make changes, and commit them. */
void lazyctrl_dpif_poll(struct lazyctrl_dpif *);
void lazyctrl_dpif_output(struct lazyctrl_dpif *,
                          const struct lazyctrl_frame *);
void lazyctrl_dpif_commit(struct lazyctrl_dpif *);
void lazyctrl_dpif_wait(struct lazyctrl_dpif *);

void lazyctrl_dpif_trace(struct lazyctrl_dpif *, const struct lazyctrl_msg *,
                         lazyctrl_emit_func *, void *aux);

struct lazyctrl_dpif_status {
    bool has_address;           /* Whether local-ip is on the underlay. */
    bool address_on_port;       /* If not, whether it is on a bridge port. */
    struct eth_addr mac;        /* Of the device that has it. */
    unsigned int mtu;           /* For tenants, or 0 if not known. */
    bool fast_path;
    const char *fast_path_reason; /* Why not. */
    bool all_to_controller;     /* A catch-all flow does nothing else. */
};

void lazyctrl_dpif_get_status(const struct lazyctrl_dpif *,
                              struct lazyctrl_dpif_status *);
char *lazyctrl_dpif_get_tunnel_error(const struct lazyctrl_dpif *);
void lazyctrl_dpif_get_diverted(struct lazyctrl_dpif *, struct svec *);
const char *lazyctrl_dpif_get_port_name(const struct lazyctrl_dpif *,
                                        ofp_port_t);

struct lazyctrl_dpif_counters {
    struct lazyctrl_k_counters kernel;
    uint64_t table_full;        /* Entries that the kernel had no room for. */
    uint64_t upcalls;           /* Frames handed to the client... */
    uint64_t upcalls_dropped;   /* ...or not, because it was too slow. */
    uint64_t malformed;         /* Tunnel frames with bad headers. */
    uint64_t forged;            /* Tunnel frames from the bridge's ports. */
    uint64_t unsent;            /* Tunnel frames that the host refused. */
};

void lazyctrl_dpif_collect(struct lazyctrl_dpif *);
void lazyctrl_dpif_get_counters(struct lazyctrl_dpif *,
                                struct lazyctrl_dpif_counters *);

/* Hooks for ofproto.  Any thread that holds ofproto_mutex may call the first.
 */

void lazyctrl_divert_rule_changed(struct rule *);
void lazyctrl_divert_flush(struct ofproto *);

/* Hooks for ofproto-dpif. */

void lazyctrl_dpif_revalidated(struct ofproto_dpif *);

/* What a datapath flow keeps from ageing out.  Zero parts mean nothing. */
struct lazyctrl_use {
    struct ofproto_dpif *ofproto;
    struct lazyctrl_key src;
    ofp_port_t src_port;
    struct lazyctrl_key dst;
    struct in6_addr from;
    struct in6_addr to;
    bool counts;                /* As a flow to 'to', with this 'hash'. */
    uint32_t hash;
    bool forged;                /* Count its frames as forged. */
};

/* These are thread-safe. */
struct rule_dpif *lazyctrl_dpif_miss_rule(struct ofproto_dpif *);
void lazyctrl_dpif_upcall(struct ofproto_dpif *,
                          const struct user_action_cookie *,
                          const struct dp_packet *);
void lazyctrl_dpif_account(const struct lazyctrl_use *,
                           const struct dpif_flow_stats *);

#endif /* lazyctrl-dpif.h */
