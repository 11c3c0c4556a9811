/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-dpif.h"

#include <net/if.h>

#include "dpif-netdev.h"
#include "lazyctrl-addr.h"
#include "lazyctrl-adopt.h"
#include "lazyctrl-dpif-private.h"
#include "lazyctrl-fast.h"
#include "lazyctrl-scrubber.h"
#include "lazyctrl-tc.h"
#include "lazyctrl-underlay.h"
#include "netdev-lazyctrl.h"
#include "netdev-offload.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "seq.h"
#include "timeval.h"

VLOG_DEFINE_THIS_MODULE(lazyctrl_dpif);

/* The highest number that a port can have, to stay out of the way. */
#define TUNNEL_OFPORT 0xfeff

/* Tells our miss rule from ofproto-dpif's own in the internal table. */
#define MISS_RULE_ID 0x4c5a

/* Ahead of the internal table's catch-alls, or it could not be found. */
#define MISS_RULE_PRIORITY 3

/* How often to look for what the kernel does not announce, such as a new path
 * MTU. */
#define CHECK_MS 2000

/* Returns the VLAN of 'tenant' on this bridge, or -1. */
int
lazyctrl_dpif_tenant_vlan(const struct lazyctrl_dpif *lc, uint32_t tenant)
{
    const uint32_t *tenants = lc->config.tenants;

    if (tenant <= VLAN_VID_MASK && tenants[tenant] == tenant) {
        return tenant;
    }
    for (int vlan = 0; tenant <= LAZYCTRL_MAX_TENANT && vlan <= VLAN_VID_MASK;
         vlan++) {
        if (tenants[vlan] == tenant) {
            return vlan;
        }
    }
    return -1;
}

void
lazyctrl_dpif_revalidate(struct lazyctrl_dpif *lc)
{
    lc->ofproto->backer->need_revalidate = REV_MAC_LEARNING;
}

struct lazyctrl_fib *
lazyctrl_dpif_get_fib(struct lazyctrl_dpif *lc)
{
    return &lc->fib;
}

void
lazyctrl_dpif_lock(struct lazyctrl_dpif *lc)
    OVS_NO_THREAD_SAFETY_ANALYSIS
{
    ovs_rwlock_wrlock(&lc->rwlock);
}

void
lazyctrl_dpif_unlock(struct lazyctrl_dpif *lc)
    OVS_NO_THREAD_SAFETY_ANALYSIS
{
    ovs_rwlock_unlock(&lc->rwlock);
}

/* The tunnel port. */

/* The kernel datapath has tunnels of its own.  The userspace datapath's would
 * need a second bridge, so there we use sockets. */
static int
open_tunnel(struct lazyctrl_dpif *lc, char **errorp)
{
    const struct lazyctrl_config *config = &lc->config;
    const char *tunnel = lazyctrl_tunnel_name(config->tunnel);
    bool ipv6 = !IN6_IS_ADDR_V4MAPPED(&config->local_ip);
    bool vxlan = config->tunnel == LAZYCTRL_TUNNEL_VXLAN;
    struct smap args = SMAP_INITIALIZER(&args);
    const char *type;

    smap_add(&args, "local_ip", lazyctrl_addr_name(&config->local_ip).s);
    if (vxlan) {
        smap_add_format(&args, "dst_port", "%u", config->vxlan_port);
    }
    if (dpif_is_netdev(lc->ofproto->backer->dpif)) {
        netdev_lazyctrl_register();
        type = "lazyctrl";
        smap_add(&args, "tunnel", tunnel);
    } else {
        type = ipv6 && !vxlan ? "ip6gre" : tunnel;
        smap_add(&args, "remote_ip", "flow");
        smap_add(&args, "key", "flow");
    }

    char *name = xasprintf("%s-lc", lc->ofproto->up.name);
    int error = netdev_open(name, type, &lc->tunnel);
    if (!error) {
        error = netdev_set_config(lc->tunnel, &args, errorp);
    }
    smap_destroy(&args);
    free(name);
    return error;
}

static char *
add_tunnel_port(struct lazyctrl_dpif *lc)
{
    struct ofproto *ofproto = &lc->ofproto->up;
    ofp_port_t port = u16_to_ofp(TUNNEL_OFPORT);
    char *detail = NULL;

    int error = open_tunnel(lc, &detail);
    if (!error) {
        error = ofproto_port_add(ofproto, lc->tunnel, &port);
    }
    if (error) {
        char *s = xasprintf("cannot add tunnel port %s-lc: %s", ofproto->name,
                            detail ? detail : ovs_strerror(error));
        free(detail);
        return s;
    }
    free(detail);
    lc->tunnel_port = port;

    /* A trunk of no VLANs, so that nothing floods or mirrors to it.  Without a
     * native VLAN, mirroring would log each untagged frame as dropped. */
    struct ofproto_bundle_settings settings = {
        .name = CONST_CAST(char *, netdev_get_name(lc->tunnel)),
        .members = &port,
        .n_members = 1,
        .vlan_mode = PORT_VLAN_NATIVE_UNTAGGED,
        .vlan = 0,
        .trunks = bitmap_allocate(VLAN_VID_MASK + 1),
    };
    ofproto_bundle_register(ofproto, lc, &settings);
    bitmap_free(settings.trunks);
    return NULL;
}

/* ofproto-dpif leaves a tunnel's datapath port for later, and would give it,
 * with the old address's sockets, to a successor of the same name. */
static void
remove_tunnel_sockets(struct lazyctrl_dpif *lc)
{
    struct dpif_backer *backer = lc->ofproto->backer;
    struct simap_node *node = simap_find(&backer->tnl_backers,
                                         netdev_get_name(lc->tunnel));

    if (node && netdev_lazyctrl_is(lc->tunnel)) {
        dpif_port_del(backer->dpif, u32_to_odp(node->data), false);
        simap_delete(&backer->tnl_backers, node);
    }
}

const char *
lazyctrl_dpif_get_tunnel_name(const struct lazyctrl_dpif *lc)
{
    return netdev_get_name(lc->tunnel);
}

/* The rule for table misses. */

static struct match
miss_match(void)
{
    struct match match = MATCH_CATCHALL_INITIALIZER;

    match_set_reg(&match, 0, MISS_RULE_ID);
    return match;
}

static char *
add_miss_rule(struct lazyctrl_dpif *lc)
{
    struct match match = miss_match();
    struct ofpbuf ofpacts;
    struct rule *rule;

    ofpbuf_init(&ofpacts, 0);
    ofpact_put_OUTPUT(&ofpacts)->port = OFPP_NORMAL;

    int error = ofproto_dpif_add_internal_flow(lc->ofproto, &match,
                                               MISS_RULE_PRIORITY, 0,
                                               &ofpacts, &rule);
    ofpbuf_uninit(&ofpacts);
    if (error) {
        return xstrdup("cannot add the rule for table misses");
    }
    lc->miss_rule = CONTAINER_OF(rule, struct rule_dpif, up);
    return NULL;
}

/* Returns the rule for a miss in 'ofproto''s table 0, or NULL if that is not
 * LazyCtrl's business. */
struct rule_dpif *
lazyctrl_dpif_miss_rule(struct ofproto_dpif *ofproto)
{
    struct lazyctrl_dpif *lc = lazyctrl_dpif_get(ofproto);

    return lc && !lazyctrl_dpif_is_plain(lc) ? lc->miss_rule : NULL;
}

/* The fast path. */

static void
stop_fast_path(struct lazyctrl_dpif *lc)
{
    lazyctrl_fast_close(lc->heir);
    lc->heir = NULL;
    if (lc->fast) {
        lazyctrl_ports_detach(lc);
        lazyctrl_uplinks_detach(lc, -1);
        lazyctrl_dpif_collect(lc);
        lazyctrl_divert_destroy(lc->divert);
        lazyctrl_feed_destroy(lc->feed);
        lazyctrl_fast_close(lc->fast);
        lc->fast = NULL;
    }
}

/* Puts 'lc->heir' to work.  Its tables must be right before it is attached. */
static void
use_fast_path(struct lazyctrl_dpif *lc)
{
    lc->fast = lc->heir;
    lc->heir = NULL;
    lc->feed = lazyctrl_feed_create();
    lc->divert = lazyctrl_divert_create();
    lazyctrl_fast_set_flag(lc->fast, LAZYCTRL_K_FLOOD_NEIGH,
                           !lc->config.arp_suppression);
    if (lc->fast->n_adopted) {
        lazyctrl_feed_adopt(lc);
    } else {
        lazyctrl_feed_all(lc);
    }
    if (lc->inheriting) {
        lazyctrl_divert_run(lc);
        lazyctrl_ports_attach(lc, false);
    }
    lazyctrl_uplinks_check(lc);
    if (lc->fast->n_adopted) {
        lazyctrl_feed_all(lc);
        lazyctrl_feed_prune(lc);
    }
    VLOG_INFO("%s: kernel fast path %s", lc->ofproto->up.name,
              (lc->fast->n_adopted ? "adopted"
               : lc->inheriting ? "replaced" : "loaded"));
}

static void
start_fast_path(struct lazyctrl_dpif *lc)
{
    const struct ofproto *ofproto = &lc->ofproto->up;

    free(lc->fast_reason);
    if (lc->config.fast_path == LAZYCTRL_FAST_OFF) {
        lc->fast_reason = xstrdup("fast-path=off");
        return;
    }

    lc->fast_reason
        = (lazyctrl_dpif_is_dummy(lc)
           ? xstrdup("the dummy datapath has no kernel devices")
           : netdev_is_flow_api_enabled()
           ? xstrdup("hw-offload manages the ports' qdiscs")
           : lazyctrl_fast_open(ofproto->name, &lc->config,
                                ofp_to_u16(lc->tunnel_port), &lc->heir));
    if (lc->heir) {
        if (!lc->inheriting) {
            use_fast_path(lc);
        }
    } else if (lc->config.fast_path == LAZYCTRL_FAST_AUTO) {
        VLOG(lazyctrl_dpif_is_dummy(lc) ? VLL_INFO : VLL_WARN,
             "%s: forwarding without the kernel fast path: %s",
             ofproto->name, lc->fast_reason);
    }
}

/* Inheritance. */

/* Does what a process that is about to change its user then could not. */
void
lazyctrl_dpif_start_privileged(void)
{
    lazyctrl_adopt_open();
    lazyctrl_scrubber_reserve();
}

/* Call this once, before any port is opened. */
void
lazyctrl_dpif_inherit(void)
{
    lazyctrl_adopt_open();
    lazyctrl_tc_inherit();
}

/* Removes what was inherited for bridges that do not run LazyCtrl now. */
void
lazyctrl_dpif_release_unclaimed(void)
{
    lazyctrl_adopt_close();
    lazyctrl_tc_release_unclaimed();
}

/* With flow-restore-wait, the old program knows the flow table better. */
static void
take_over(struct lazyctrl_dpif *lc)
{
    if (lc->inheriting && !ofproto_get_flow_restore_wait()) {
        if (lc->heir) {
            use_fast_path(lc);
        }
        lc->inheriting = false;
        lazyctrl_tc_release(lc->ofproto->up.name);
    }
}

/* Returns the port called 'name' if it carries 'tenant', or OFPP_NONE. */
ofp_port_t
lazyctrl_dpif_find_port(const struct lazyctrl_dpif *lc, const char *name,
                        uint32_t tenant)
{
    const struct ofport *ofport
        = shash_find_data(&lc->ofproto->up.port_by_name, name);
    const struct lazyctrl_port *port
        = ofport ? lazyctrl_ports_find(lc, ofport->ofp_port) : NULL;

    return (port && port->view.link_up
            && lazyctrl_port_has_vlan(port,
                                      lazyctrl_dpif_tenant_vlan(lc, tenant))
            ? port->view.bundle_port : OFPP_NONE);
}

/* Life cycle. */

/* Starts LazyCtrl forwarding on 'ofproto', with the address and tunnel in
 * 'config'.  Call lazyctrl_dpif_configure() next.  Returns NULL, or the reason
 * for failure, which the caller must free. */
char *
lazyctrl_dpif_create(struct ofproto *ofproto,
                     const struct lazyctrl_config *config,
                     const struct lazyctrl_dpif_ops *ops, void *aux,
                     struct lazyctrl_dpif **lcp)
{
    struct lazyctrl_dpif *lc = xzalloc(sizeof *lc);

    lc->ofproto = CONTAINER_OF(ofproto, struct ofproto_dpif, up);
    lc->tunnel_port = OFPP_NONE;
    lc->config = *config;
    lc->ops = ops;
    lc->aux = aux;
    lc->watch = lazyctrl_underlay_watch_create();
    atomic_init(&lc->plain, false);
    atomic_init(&lc->n_forged, 0);
    ovs_rwlock_init(&lc->rwlock);
    lazyctrl_fib_init(&lc->fib);
    lazyctrl_punt_init(lc);
    hmap_init(&lc->ports);
    hmap_init(&lc->uplinks);
    sset_init(&lc->policed);

    char *error = add_tunnel_port(lc);
    if (!error) {
        error = add_miss_rule(lc);
    }
    if (error) {
        lazyctrl_dpif_destroy(lc, false);
        lc = NULL;
    } else {
        lc->inheriting = lazyctrl_tc_claim(ofproto->name);
        lazyctrl_uplinks_check(lc);
        ovsrcu_set(&lc->ofproto->lazyctrl, lc);
        lazyctrl_dpif_revalidate(lc);
    }
    *lcp = lc;
    return error;
}

void
lazyctrl_dpif_destroy(struct lazyctrl_dpif *lc, bool keep_forwarding)
{
    struct ofproto *ofproto = &lc->ofproto->up;

    if (keep_forwarding) {
        lazyctrl_tc_bequeath(ofproto->name);
        lazyctrl_ports_abandon(lc);
    } else {
        lazyctrl_tc_release(ofproto->name);
    }
    stop_fast_path(lc);
    lazyctrl_ports_destroy(lc);

    /* The port goes first, so that no frame from it is taken for a local
     * one. */
    if (lc->tunnel_port != OFPP_NONE) {
        ofproto_bundle_unregister(ofproto, lc);
        ofproto_port_del(ofproto, lc->tunnel_port);
        remove_tunnel_sockets(lc);
    }
    netdev_remove(lc->tunnel);

    ovsrcu_set(&lc->ofproto->lazyctrl, NULL);
    ovsrcu_synchronize();
    lazyctrl_dpif_revalidate(lc);
    if (lc->miss_rule) {
        struct match match = miss_match();

        ofproto_dpif_delete_internal_flow(lc->ofproto, &match,
                                          MISS_RULE_PRIORITY);
    }

    lazyctrl_punt_destroy(lc);
    lazyctrl_underlay_watch_destroy(lc->watch);
    lazyctrl_fib_destroy(&lc->fib);
    ovs_rwlock_destroy(&lc->rwlock);
    hmap_destroy(&lc->uplinks);
    sset_destroy(&lc->policed);
    free(lc->fast_reason);
    free(lc);
}

/* Applies 'config', whose address and tunnel must be as before.  'policed'
 * names the interfaces that are about to get a policer.  Returns NULL, or an
 * error that the caller must free. */
char *
lazyctrl_dpif_configure(struct lazyctrl_dpif *lc,
                        const struct lazyctrl_config *config,
                        const struct sset *policed)
{
    bool new_tenants = memcmp(config->tenants, lc->config.tenants,
                              sizeof config->tenants);
    bool reload
        = (lc->fast || lc->heir
           ? (config->fast_path == LAZYCTRL_FAST_OFF
              || netdev_is_flow_api_enabled()
              || config->fast_path_entries != lc->config.fast_path_entries)
           : !lc->fast_reason || config->fast_path != lc->config.fast_path);

    if (reload) {
        stop_fast_path(lc);
    }

    lazyctrl_dpif_lock(lc);
    for (int vlan = 0; new_tenants && vlan <= VLAN_VID_MASK; vlan++) {
        if (config->tenants[vlan] != lc->config.tenants[vlan]) {
            lc->ops->flush_tenant(lc->config.tenants[vlan], lc->aux);
        }
    }
    lc->config = *config;
    lazyctrl_dpif_unlock(lc);

    if (new_tenants) {
        lazyctrl_ports_announce(lc);
    }
    if (reload) {
        start_fast_path(lc);
    } else if (lc->fast) {
        lazyctrl_fast_set_flag(lc->fast, LAZYCTRL_K_FLOOD_NEIGH,
                               !config->arp_suppression);
    }

    /* The bridge has yet to add or remove its policers' qdiscs, so for now
     * keep off the old ones as well as the new. */
    const char *name;
    SSET_FOR_EACH (name, policed) {
        sset_add(&lc->policed, name);
        if (lc->inheriting) {
            lazyctrl_tc_release_device(if_nametoindex(name));
        }
    }
    if (hmap_is_empty(&lc->ports)) {
        /* Until we know a port, its frames keep unfinished checksums. */
        lazyctrl_ports_update(lc);
    }
    lazyctrl_ports_attach(lc, false);
    sset_destroy(&lc->policed);
    sset_clone(&lc->policed, policed);

    /* This brings us back to the ports once they are configured.  Nothing else
     * would for a new mirror. */
    lazyctrl_dpif_revalidate(lc);

    return (!lc->fast && !lc->heir && config->fast_path == LAZYCTRL_FAST_ON
            ? xasprintf("fast-path=on, but %s", lc->fast_reason) : NULL);
}

/* While 'plain' is true, table misses and NORMAL are as without LazyCtrl. */
void
lazyctrl_dpif_set_plain(struct lazyctrl_dpif *lc, bool plain)
{
    if (plain != lazyctrl_dpif_is_plain(lc)) {
        atomic_store_relaxed(&lc->plain, plain);
        lazyctrl_dpif_revalidate(lc);
    }
}

/* The main loop. */

/* Notes that translation has a new view of the bridge. */
void
lazyctrl_dpif_revalidated(struct ofproto_dpif *ofproto)
{
    struct lazyctrl_dpif *lc = lazyctrl_dpif_get(ofproto);

    if (lc) {
        lc->ports_stale = true;
    }
}

/* Catches up with the bridge's ports.  The FIB must not be locked. */
void
lazyctrl_dpif_update_ports(struct lazyctrl_dpif *lc)
{
    if (lc->ports_stale) {
        lc->ports_stale = false;
        lazyctrl_ports_update(lc);
    }
}

/* Tells the client what has happened in the datapath.  The FIB must not be
 * locked. */
void
lazyctrl_dpif_poll(struct lazyctrl_dpif *lc)
{
    long long int now = time_msec();

    lazyctrl_dpif_update_ports(lc);

    unsigned int changes = lazyctrl_underlay_watch_changed(lc->watch);
    if (now >= lc->next_check) {
        lc->next_check = now + CHECK_MS;
        changes = LAZYCTRL_WATCH_ROUTES | LAZYCTRL_WATCH_TC;
    }
    if (changes) {
        lazyctrl_uplinks_check(lc);
    }
    if (changes & LAZYCTRL_WATCH_TC) {
        lazyctrl_ports_attach(lc, true);
    }

    if (lc->fast) {
        lazyctrl_divert_run(lc);
        if (now >= lc->next_collect) {
            lc->next_collect = now + LAZYCTRL_SWEEP_MS / 2;
            lazyctrl_feed_collect(lc, false);
            lazyctrl_divert_collect(lc);
        }
    }
    lazyctrl_punt_deliver(lc);
    lazyctrl_fdb_run(lc);
}

/* Sends the client's frames and applies its changes to the FIB, which must not
 * be locked. */
void
lazyctrl_dpif_commit(struct lazyctrl_dpif *lc)
{
    struct lazyctrl_fib *fib = &lc->fib;
    bool new_gfib = lc->gfib_version != fib->gfib.version;

    /* Frames that waited go before the kernel can send later ones past them.
     */
    lazyctrl_punt_send_outputs(lc);

    /* A host that passes between a filter and a rule is in one of them at all
     * times. */
    if (lc->fast && new_gfib) {
        for (size_t i = 0; i < fib->n_changes; i++) {
            if (fib->changes[i].table == LAZYCTRL_CHANGE_RULE
                && lazyctrl_fib_find_rule(fib, &fib->changes[i].key)) {
                lazyctrl_feed_change(lc, &fib->changes[i]);
            }
        }
        lazyctrl_feed_gfib(lc);
    }
    for (size_t i = 0; i < fib->n_changes; i++) {
        const struct lazyctrl_fib_change *change = &fib->changes[i];

        if (lc->fast) {
            lazyctrl_feed_change(lc, change);
        }
        if (change->table == LAZYCTRL_CHANGE_PEER) {
            struct lazyctrl_peer *peer;

            peer = lazyctrl_fib_find_peer(fib, &change->address);
            if (peer) {
                lazyctrl_uplinks_route(lc, peer);
            }
        }
    }

    if (new_gfib || fib->n_changes) {
        lazyctrl_dpif_revalidate(lc);
    }
    lc->gfib_version = fib->gfib.version;
    fib->n_changes = 0;
    take_over(lc);
}

void
lazyctrl_dpif_wait(struct lazyctrl_dpif *lc)
{
    seq_wait(lc->punt_seq, lc->punt_seqno);
    lazyctrl_underlay_watch_wait(lc->watch);
    poll_timer_wait_until(lc->next_check);
    if (lc->fast) {
        poll_timer_wait_until(lc->next_collect);
        lazyctrl_divert_wait(lc->divert);
    }
}

static bool
is_new_flow(struct lazyctrl_dpif *lc, uint32_t hash)
{
    atomic_uint8_t *recent = &lc->recent_flows[hash % LAZYCTRL_K_RECENT_FLOWS];
    uint8_t period = time_msec() >> LAZYCTRL_K_PERIOD_SHIFT | 0x80;
    uint8_t last;

    atomic_read_relaxed(recent, &last);
    atomic_store_relaxed(recent, period);
    return last != period;
}

/* Credits the FIB entries in 'use' with the traffic of a datapath flow. */
void
lazyctrl_dpif_account(const struct lazyctrl_use *use,
                      const struct dpif_flow_stats *stats)
{
    struct lazyctrl_dpif *lc = lazyctrl_dpif_get(use->ofproto);

    if (!lc || !stats->n_packets) {
        return;
    } else if (use->forged) {
        uint64_t orig;

        atomic_add_relaxed(&lc->n_forged, stats->n_packets, &orig);
        return;
    }

    ovs_rwlock_rdlock(&lc->rwlock);
    struct lazyctrl_host *host = lazyctrl_fib_find_host(&lc->fib, &use->src);
    struct lazyctrl_rule *rule = lazyctrl_fib_find_rule(&lc->fib, &use->dst);
    struct lazyctrl_peer *from = lazyctrl_fib_find_peer(&lc->fib, &use->from);
    struct lazyctrl_peer *to = lazyctrl_fib_find_peer(&lc->fib, &use->to);

    if (host && host->port == use->src_port) {
        lazyctrl_touch(&host->used, stats->used);
    }
    if (rule) {
        lazyctrl_touch(&rule->used, stats->used);
    }
    if (from) {
        lazyctrl_touch(&from->used, stats->used);
        atomic_count_inc(&from->n_receipts);
    }
    if (to) {
        lazyctrl_fib_count_sent(&lc->fib, to, stats->n_packets, stats->n_bytes,
                                use->counts && is_new_flow(lc, use->hash));
    }
    ovs_rwlock_unlock(&lc->rwlock);
}

/* Status. */

void
lazyctrl_dpif_get_status(const struct lazyctrl_dpif *lc,
                         struct lazyctrl_dpif_status *status)
{
    *status = (struct lazyctrl_dpif_status) {
        .has_address = lc->has_address,
        .address_on_port = lc->address_on_port,
        .mac = lc->mac,
        .mtu = lc->mtu,
        .fast_path = lc->fast || lc->heir,
        .fast_path_reason = lc->fast_reason,
        .all_to_controller = (lc->fast
                              && lazyctrl_divert_is_punting(lc->divert)),
    };
}

/* Returns why the tunnel cannot work, for the caller to free, or NULL. */
char *
lazyctrl_dpif_get_tunnel_error(const struct lazyctrl_dpif *lc)
{
    return (netdev_lazyctrl_is(lc->tunnel)
            ? netdev_lazyctrl_get_error(lc->tunnel) : NULL);
}

/* Adds to 'lines' what the loaded fast path leaves alone, and why. */
void
lazyctrl_dpif_get_diverted(struct lazyctrl_dpif *lc, struct svec *lines)
{
    const struct lazyctrl_port *port;

    if (!lc->fast) {
        return;
    }
    HMAP_FOR_EACH (port, node, &lc->ports) {
        if (!port->tc && port->view.ofp_port != OFPP_LOCAL) {
            const char *why
                = (!port->netdev ? "not a device of type \"system\""
                   : port->view.diverted ? port->view.diverted
                   : sset_contains(&lc->policed, port->name) ? "policed"
                   : lazyctrl_tc_strerror(port->attach_error));

            svec_add_nocopy(lines, xasprintf("port %s: %s", port->name, why));
        }
    }
    if (lc->scrubber_error) {
        svec_add_nocopy(lines, xasprintf("some GSO frames from the tunnel: %s",
                                         lc->scrubber_error));
    }
    svec_sort(lines);
    lazyctrl_divert_describe(lc, lines);
}

const char *
lazyctrl_dpif_get_port_name(const struct lazyctrl_dpif *lc, ofp_port_t number)
{
    const struct lazyctrl_port *port = lazyctrl_ports_find(lc, number);

    return port ? port->name : "";
}

/* Brings idle times and OpenFlow counters up to date with the kernel's. */
void
lazyctrl_dpif_collect(struct lazyctrl_dpif *lc)
{
    if (lc->fast) {
        lazyctrl_feed_collect(lc, true);
        lazyctrl_divert_collect(lc);
    }
}

void
lazyctrl_dpif_get_counters(struct lazyctrl_dpif *lc,
                           struct lazyctrl_dpif_counters *counters)
{
    memset(counters, 0, sizeof *counters);
    counters->upcalls = lc->n_punts;
    counters->upcalls_dropped = atomic_count_get(&lc->n_punts_dropped);
    atomic_read_relaxed(&lc->n_forged, &counters->forged);
    if (lc->fast) {
        counters->kernel = lazyctrl_fast_get_counters(lc->fast);
        counters->table_full = lazyctrl_feed_n_refused(lc->feed);
    }
    if (netdev_lazyctrl_is(lc->tunnel)) {
        struct netdev_lazyctrl_drops drops;

        netdev_lazyctrl_get_drops(lc->tunnel, &drops);
        counters->malformed = drops.malformed;
        counters->forged += drops.forged;
        counters->unsent = drops.unsent;
    }
}
