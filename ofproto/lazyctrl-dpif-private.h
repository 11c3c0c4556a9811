/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_DPIF_PRIVATE_H
#define LAZYCTRL_DPIF_PRIVATE_H 1

/* What the parts of lazyctrl-dpif.h share. */

#include "lazyctrl-dpif.h"
#include "lazyctrl-fib.h"
#include "lazyctrl-quota.h"
#include "ofproto-dpif.h"
#include "ovs-thread.h"
#include "sset.h"

struct lazyctrl_dpif {
    /* Constant while translation can see this structure. */
    struct ofproto_dpif *ofproto;
    struct netdev *tunnel;
    ofp_port_t tunnel_port;
    struct rule_dpif *miss_rule;

    /* Only the main thread writes these, so it reads them without locking. */
    struct ovs_rwlock rwlock;
    struct lazyctrl_config config;
    struct lazyctrl_fib fib;
    atomic_bool plain;

    /* As the kernel program's, for the flows of the datapath. */
    atomic_uint8_t recent_flows[LAZYCTRL_K_RECENT_FLOWS];

    /* Frames from handler threads. */
    struct ovs_mutex punt_mutex;
    struct ovs_list punts;
    struct lazyctrl_shares punt_shares;
    struct seq *punt_seq;
    atomic_count n_punts_dropped;
    atomic_uint64_t n_forged;   /* Those that translation has stopped. */

    /* The rest is for the main thread alone. */
    const struct lazyctrl_dpif_ops *ops;
    void *aux;
    uint64_t gfib_version;      /* As of the last commit. */
    long long int next_collect;

    /* lazyctrl-punt.c. */
    uint64_t punt_seqno;
    uint64_t n_punts;
    struct ovs_list outputs;

    /* lazyctrl-ports.c. */
    struct hmap ports;
    bool ports_stale;
    struct sset policed;
    const char *diverted;       /* Why the kernel forwards nothing. */
    struct lazyctrl_scrubber *scrubber;
    char *scrubber_error;       /* Why there is none, if one is wanted. */

    /* lazyctrl-fdb.c. */
    long long int fdb_synced;

    /* lazyctrl-uplinks.c. */
    struct hmap uplinks;
    struct lazyctrl_underlay_watch *watch;
    long long int next_check;
    bool has_address;
    bool address_on_port;
    struct eth_addr mac;
    unsigned int mtu;

    /* The fast path, if it is loaded. */
    struct lazyctrl_fast *fast;
    char *fast_reason;
    bool inheriting;            /* An earlier process's is attached... */
    struct lazyctrl_fast *heir; /* ...and this, if any, will replace it. */
    struct lazyctrl_feed *feed;
    struct lazyctrl_divert *divert;
};

/* Returns NULL if 'ofproto' does not use LazyCtrl. */
static inline struct lazyctrl_dpif *
lazyctrl_dpif_get(struct ofproto_dpif *ofproto)
{
    return ovsrcu_get(struct lazyctrl_dpif *, &ofproto->lazyctrl);
}

static inline bool
lazyctrl_dpif_is_plain(struct lazyctrl_dpif *lc)
{
    bool plain;

    atomic_read_relaxed(&lc->plain, &plain);
    return plain;
}

/* Returns true if the datapath has no real devices. */
static inline bool
lazyctrl_dpif_is_dummy(const struct lazyctrl_dpif *lc)
{
    return strstr(lc->ofproto->up.type, "dummy") != NULL;
}

int lazyctrl_dpif_tenant_vlan(const struct lazyctrl_dpif *, uint32_t tenant);
void lazyctrl_dpif_revalidate(struct lazyctrl_dpif *);

/* lazyctrl-punt.c. */

/* Frames that come back are marked with a tunnel flag that neither GRE nor
 * VXLAN can carry.  One from the tunnel port is a flood from another switch.
 * One from OFPP_NONE is for local delivery, as these registers say. */
#define LAZYCTRL_TNL_F_INJECTED FLOW_TNL_F_OAM
enum { LAZYCTRL_REG_IN_PORT, LAZYCTRL_REG_OUT_PORT, LAZYCTRL_REG_PCP };

void lazyctrl_punt_init(struct lazyctrl_dpif *);
void lazyctrl_punt_deliver(struct lazyctrl_dpif *);
void lazyctrl_punt_send_outputs(struct lazyctrl_dpif *);
void lazyctrl_punt_set_tunneled(const struct lazyctrl_dpif *, struct flow *,
                                const struct in6_addr *remote);
void lazyctrl_punt_destroy(struct lazyctrl_dpif *);

/* lazyctrl-ports.c. */

/* How translation sees a port. */
struct lazyctrl_port_view {
    ofp_port_t ofp_port;
    ofp_port_t bundle_port;     /* Its bundle's lowest-numbered member. */
    enum port_vlan_mode vlan_mode;
    int vlan;
    unsigned long *trunks;      /* Null for all VLANs. */
    bool link_up;               /* Some member is up, and STP lets it be. */
    bool floodable;
    const char *diverted;       /* Why the kernel cannot serve it. */
};

struct lazyctrl_port {
    struct hmap_node node;
    struct lazyctrl_port_view view;
    char *name;
    int ifindex;                /* 0 if it has none. */
    struct netdev *netdev;      /* Only if its type is "system". */
    enum lazyctrl_k_device device;
    int mtu;
    struct lazyctrl_tc *tc;     /* Nonnull if the kernel serves it. */
    bool attaching;             /* It is about to. */
    int attach_error;
    bool unrouted;              /* We stopped the host routing its frames. */
    bool seen;
};

/* In lazyctrl-xlate.h. */
const char *lazyctrl_xlate_dump_ports(
    struct ofproto_dpif *,
    void (*cb)(const struct lazyctrl_port_view *, struct netdev *, void *aux),
    void *aux);

struct lazyctrl_port *lazyctrl_ports_find(const struct lazyctrl_dpif *,
                                          ofp_port_t);
bool lazyctrl_port_has_vlan(const struct lazyctrl_port *, int vlan);
bool lazyctrl_ports_is_guest(int ifindex);
void lazyctrl_ports_update(struct lazyctrl_dpif *);
void lazyctrl_ports_announce(struct lazyctrl_dpif *);
void lazyctrl_ports_attach(struct lazyctrl_dpif *, bool verify);
void lazyctrl_ports_detach(struct lazyctrl_dpif *);
void lazyctrl_ports_abandon(struct lazyctrl_dpif *);
void lazyctrl_ports_destroy(struct lazyctrl_dpif *);

/* lazyctrl-uplinks.c. */
void lazyctrl_uplinks_route(struct lazyctrl_dpif *, struct lazyctrl_peer *);
void lazyctrl_uplinks_check(struct lazyctrl_dpif *);
void lazyctrl_uplinks_detach(struct lazyctrl_dpif *, int ifindex);

/* lazyctrl-feed.c.  Each of these requires 'fast' to be loaded. */
struct lazyctrl_feed *lazyctrl_feed_create(void);
void lazyctrl_feed_destroy(struct lazyctrl_feed *);
void lazyctrl_feed_adopt(struct lazyctrl_dpif *);
void lazyctrl_feed_prune(struct lazyctrl_dpif *);
void lazyctrl_feed_all(struct lazyctrl_dpif *);
void lazyctrl_feed_change(struct lazyctrl_dpif *,
                          const struct lazyctrl_fib_change *);
void lazyctrl_feed_peer(struct lazyctrl_dpif *, struct lazyctrl_peer *);
void lazyctrl_feed_port(struct lazyctrl_dpif *, ofp_port_t);
void lazyctrl_feed_gfib(struct lazyctrl_dpif *);
void lazyctrl_feed_collect(struct lazyctrl_dpif *, bool all);
void lazyctrl_feed_collect_host(struct lazyctrl_dpif *,
                                struct lazyctrl_host *);
enum lazyctrl_history lazyctrl_feed_take_history(
    struct lazyctrl_dpif *, const struct lazyctrl_frame *);
uint64_t lazyctrl_feed_n_refused(const struct lazyctrl_feed *);

/* lazyctrl-fdb.c. */
void lazyctrl_fdb_run(struct lazyctrl_dpif *);

/* lazyctrl-divert.c.  Each of these requires 'fast' to be loaded. */
struct lazyctrl_divert *lazyctrl_divert_create(void);
void lazyctrl_divert_destroy(struct lazyctrl_divert *);
void lazyctrl_divert_run(struct lazyctrl_dpif *);
void lazyctrl_divert_wait(const struct lazyctrl_divert *);
void lazyctrl_divert_collect(struct lazyctrl_dpif *);
void lazyctrl_divert_describe(struct lazyctrl_dpif *, struct svec *);
bool lazyctrl_divert_is_punting(const struct lazyctrl_divert *);

#endif /* lazyctrl-dpif-private.h */
