/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* The underlay: the route to each peer, and the devices on which the kernel
 * takes in tunnel frames.  Those are the one that has local-ip and the ones
 * that the routes use, with every next hop of a multipath route.  If local-ip
 * is on a loopback, peers may route to any device that has an address, so
 * those count too.  A frame that arrives on any other is still delivered, by
 * the Open vSwitch datapath. */

#include <config.h>

#include "lazyctrl-dpif-private.h"
#include "lazyctrl-fast.h"
#include "lazyctrl-tc.h"
#include "lazyctrl-underlay.h"
#include "openvswitch/vlog.h"

VLOG_DEFINE_THIS_MODULE(lazyctrl_uplinks);

struct uplink {
    struct hmap_node node;      /* Its hash is its ifindex. */
    struct lazyctrl_tc *tc;
};

/* Returns what remains of the underlay's 'mtu' for a tenant's IP packet. */
static unsigned int
tenant_mtu(const struct lazyctrl_dpif *lc, int mtu)
{
    int overhead = (ETH_HEADER_LEN
                    + (IN6_IS_ADDR_V4MAPPED(&lc->config.local_ip)
                       ? IP_HEADER_LEN : IPV6_HEADER_LEN)
                    + (lc->config.tunnel == LAZYCTRL_TUNNEL_VXLAN
                       ? UDP_HEADER_LEN + 8 : 8));

    return MAX(MIN(mtu, UINT16_MAX) - overhead, 0);
}

static void
attach(struct lazyctrl_dpif *lc, const struct lazyctrl_route *route)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(1, 1);
    struct lazyctrl_tc *tc;

    if (!lc->fast || !route->ethernet
        || hmap_first_with_hash(&lc->uplinks, route->ifindex)
        || lazyctrl_ports_is_guest(route->ifindex)) {
        return;
    }

    int error = lazyctrl_tc_attach(lc->ofproto->up.name, route->ifindex,
                                   lc->fast->underlay_prog, LAZYCTRL_TC_LAST,
                                   &tc);
    if (error) {
        VLOG_WARN_RL(&rl, "cannot attach the fast path to underlay device %d "
                     "(%s)", route->ifindex, lazyctrl_tc_strerror(error));
    } else {
        struct uplink *uplink = xmalloc(sizeof *uplink);

        uplink->tc = tc;
        hmap_insert(&lc->uplinks, &uplink->node, route->ifindex);
    }
}

static void
attach_device(int ifindex, void *lc_)
{
    struct lazyctrl_dpif *lc = lc_;
    struct lazyctrl_route route;

    if (!hmap_first_with_hash(&lc->uplinks, ifindex)
        && !lazyctrl_underlay_device(ifindex, &route)) {
        attach(lc, &route);
    }
}

static void
detach(struct lazyctrl_dpif *lc, struct uplink *uplink)
{
    lazyctrl_tc_detach(uplink->tc);
    hmap_remove(&lc->uplinks, &uplink->node);
    free(uplink);
}

/* Detaches from 'ifindex', or from every device if it is -1. */
void
lazyctrl_uplinks_detach(struct lazyctrl_dpif *lc, int ifindex)
{
    struct uplink *uplink;

    HMAP_FOR_EACH_SAFE (uplink, node, &lc->uplinks) {
        if (ifindex < 0 || uplink->node.hash == ifindex) {
            detach(lc, uplink);
        }
    }
}

/* Looks up the route to 'peer', and applies it if it has changed. */
void
lazyctrl_uplinks_route(struct lazyctrl_dpif *lc, struct lazyctrl_peer *peer)
{
    struct lazyctrl_route route;
    struct in6_addr next_hop = in6addr_any;
    unsigned int mtu = 0;
    int ifindex = 0;

    if (lc->has_address && !lazyctrl_underlay_route(&lc->config.local_ip,
                                                    &peer->address, &route)) {
        attach(lc, &route);
        if (lc->fast) {
            lazyctrl_underlay_multipath(&lc->config.local_ip, &peer->address,
                                        attach_device, lc);
        }
        mtu = tenant_mtu(lc, route.mtu);
        ifindex = route.ethernet ? route.ifindex : 0;
        next_hop = route.next_hop;
    }

    if (mtu != peer->mtu || ifindex != peer->ifindex
        || !ipv6_addr_equals(&next_hop, &peer->next_hop)) {
        lazyctrl_dpif_lock(lc);
        peer->mtu = mtu;
        peer->ifindex = ifindex;
        peer->next_hop = next_hop;
        lazyctrl_dpif_unlock(lc);

        lazyctrl_dpif_revalidate(lc);
        if (lc->fast) {
            lazyctrl_feed_peer(lc, peer);
        }
    }
    if (mtu) {
        lc->mtu = lc->mtu ? MIN(lc->mtu, mtu) : mtu;
    }
}

/* Looks afresh at our address, our attachments and every route. */
void
lazyctrl_uplinks_check(struct lazyctrl_dpif *lc)
{
    struct lazyctrl_route route;
    struct lazyctrl_peer *peer;
    struct uplink *uplink;

    HMAP_FOR_EACH_SAFE (uplink, node, &lc->uplinks) {
        if (lazyctrl_tc_repair(uplink->tc)) {
            detach(lc, uplink);
        }
    }

    lc->has_address = !lazyctrl_underlay_find(&lc->config.local_ip, &route,
                                              &lc->mac);
    lc->address_on_port = (lc->has_address
                           && lazyctrl_ports_is_guest(route.ifindex));
    lc->has_address = lc->has_address && !lc->address_on_port;

    /* A loopback's MTU says nothing about the underlay. */
    lc->mtu = (lc->has_address && route.ethernet
               ? tenant_mtu(lc, route.mtu) : 0);
    if (lc->has_address && route.ethernet) {
        attach(lc, &route);
    } else if (lc->has_address && lc->fast
               && !lazyctrl_underlay_is_loopback(&lc->config.local_ip)) {
        lazyctrl_underlay_addressed(&lc->config.local_ip, attach_device, lc);
    }
    HMAP_FOR_EACH (peer, node, &lc->fib.peers) {
        lazyctrl_uplinks_route(lc, peer);
    }
}
