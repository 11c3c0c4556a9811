/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* The bridge's ports: which tenants they carry, and which the kernel serves.
 *
 * The facts come from translation's own view of the bridge, so the two cannot
 * read the configuration differently. */

#include <config.h>

#include <bpf/bpf.h>

#include "hmapx.h"
#include "lazyctrl-dpif-private.h"
#include "lazyctrl-fast.h"
#include "lazyctrl-intake.h"
#include "lazyctrl-msg.h"
#include "lazyctrl-scrubber.h"
#include "lazyctrl-tc.h"
#include "lazyctrl-tenants.h"
#include "lazyctrl-underlay.h"
#include "netdev-lazyctrl.h"
#include "openvswitch/vlog.h"
#include "vlan-bitmap.h"

VLOG_DEFINE_THIS_MODULE(lazyctrl_ports);

static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(5, 20);

/* Every lazyctrl_dpif that has had a port. */
static struct hmapx bridges = HMAPX_INITIALIZER(&bridges);

struct lazyctrl_port *
lazyctrl_ports_find(const struct lazyctrl_dpif *lc, ofp_port_t ofp_port)
{
    struct lazyctrl_port *port;

    HMAP_FOR_EACH_IN_BUCKET (port, node, hash_ofp_port(ofp_port), &lc->ports) {
        if (port->view.ofp_port == ofp_port) {
            return port;
        }
    }
    return NULL;
}

/* Returns true if 'ifindex' is a port of any LazyCtrl bridge, and so cannot be
 * a part of any one's underlay. */
bool
lazyctrl_ports_is_guest(int ifindex)
{
    const struct lazyctrl_port *port;
    struct hmapx_node *node;

    HMAPX_FOR_EACH (node, &bridges) {
        const struct lazyctrl_dpif *lc = node->data;

        HMAP_FOR_EACH (port, node, &lc->ports) {
            if (port->ifindex == ifindex) {
                return true;
            }
        }
    }
    return false;
}

static bool
is_trunk(const struct lazyctrl_port *port)
{
    return (port->view.vlan_mode != PORT_VLAN_ACCESS
            && port->view.vlan_mode != PORT_VLAN_DOT1Q_TUNNEL);
}

/* 'vlan' may be -1, which no port has. */
bool
lazyctrl_port_has_vlan(const struct lazyctrl_port *port, int vlan)
{
    return (vlan >= 0
            && (is_trunk(port)
                ? !port->view.trunks || bitmap_is_set(port->view.trunks, vlan)
                : port->view.vlan == vlan));
}

/* Whether the datapath reads ports through packet sockets. */
static bool
uses_sockets(const struct lazyctrl_dpif *lc)
{
    return netdev_lazyctrl_is(lc->tunnel);
}

/* Attaching and detaching.  The order of the steps ensures that the program
 * and the packet socket never both forward a frame. */

static void
detach(struct lazyctrl_dpif *lc, struct lazyctrl_port *port)
{
    struct lazyctrl_tc *tc = port->tc;

    if (tc) {
        port->tc = NULL;
        lazyctrl_feed_port(lc, port->view.ofp_port);
        if (uses_sockets(lc)) {
            bpf_map_delete_elem(lc->fast->maps.socket_ports, &port->ifindex);
            lazyctrl_intake_set(port->netdev, LAZYCTRL_INTAKE_ALL);
        }
        lazyctrl_tc_detach(tc);
    }
}

/* A program that replaces another must know the port from its first frame,
 * since the packet socket already ignores what is not marked. */
static void
set_attaching(struct lazyctrl_dpif *lc, struct lazyctrl_port *port, bool on)
{
    int map = lc->fast->maps.socket_ports;

    port->attaching = on;
    lazyctrl_feed_port(lc, port->view.ofp_port);
    if (!on) {
        bpf_map_delete_elem(map, &port->ifindex);
    } else if (uses_sockets(lc)) {
        bpf_map_update_elem(map, &port->ifindex, &port->ifindex, BPF_ANY);
    }
}

static void
attach(struct lazyctrl_dpif *lc, struct lazyctrl_port *port)
{
    if (lc->inheriting && !lc->fast->n_adopted) {
        set_attaching(lc, port, true);
    }

    /* Other filters cannot stop a frame on its way to a packet socket, so
     * there they must not stop it on its way to us. */
    int error = lazyctrl_tc_attach(
        lc->ofproto->up.name, port->ifindex, lc->fast->port_prog,
        uses_sockets(lc) ? LAZYCTRL_TC_FIRST : LAZYCTRL_TC_LAST, &port->tc);

    if (!error && uses_sockets(lc)) {
        error = lazyctrl_intake_set(port->netdev, LAZYCTRL_INTAKE_MARKED);
        if (!error) {
            error = -bpf_map_update_elem(lc->fast->maps.socket_ports,
                                         &port->ifindex, &port->ifindex,
                                         BPF_ANY);
        }
    }

    if (!error) {
        lazyctrl_feed_port(lc, port->view.ofp_port);
    } else {
        if (!port->attach_error) {
            VLOG_WARN_RL(&rl, "%s: cannot attach the fast path (%s)",
                         port->name, lazyctrl_tc_strerror(error));
        }
        if (port->attaching) {
            set_attaching(lc, port, false);
        }
        detach(lc, port);
    }
    port->attaching = false;
    port->attach_error = error;
}

/* Sets up the scrubber once there is a port that gains by it.  A veth does if
 * its guest sends frames from the tunnel back in, as a router does. */
static void
update_scrubber(struct lazyctrl_dpif *lc, bool wanted, bool verify)
{
    if (verify) {
        lazyctrl_fast_set_flag(lc->fast, LAZYCTRL_K_SCRUB_ALL,
                               lazyctrl_fast_get_counters(lc->fast).reentered);
        if (lc->scrubber && !lazyctrl_scrubber_is_intact(lc->scrubber)) {
            lazyctrl_scrubber_close(lc->scrubber);
            lc->scrubber = NULL;
        }
    }

    if ((wanted || lc->fast->config.flags & LAZYCTRL_K_SCRUB_ALL)
        && !lc->scrubber && !lc->scrubber_error) {
        lc->scrubber_error = lazyctrl_scrubber_open(lc->fast, &lc->scrubber);
        if (lc->scrubber_error) {
            VLOG_WARN("%s: TCP from the tunnel will be slower: %s",
                      lc->ofproto->up.name, lc->scrubber_error);
        }
    }
}

static void
update_mtu(struct lazyctrl_dpif *lc, struct lazyctrl_port *port)
{
    int mtu;

    netdev_get_mtu(port->netdev, &mtu);
    if (mtu != port->mtu) {
        port->mtu = mtu;
        if (port->tc) {
            lazyctrl_feed_port(lc, port->view.ofp_port);
        }
    }
}

/* A packet socket leaves the host a copy of each frame.  A host that routes
 * would pass on a guest's hand-made tunnel frame, with a switch's address. */
static void
stop_routing(const struct lazyctrl_dpif *lc, struct lazyctrl_port *port)
{
    const struct in6_addr *local = &lc->config.local_ip;

    if (port->netdev && uses_sockets(lc)
        && lazyctrl_underlay_routes_from(local, port->name)) {
        int error = lazyctrl_underlay_route_from(local, port->name, false);

        if (error) {
            VLOG_WARN_RL(&rl, "%s: cannot keep the host from routing the "
                         "guest's frames (%s)", port->name,
                         ovs_strerror(error));
        }
        port->unrouted |= !error;
    }
}

/* Attaches the fast path to just the ports that it can serve.  If 'verify' is
 * true, also restores it where it was removed, and retries where it failed. */
void
lazyctrl_ports_attach(struct lazyctrl_dpif *lc, bool verify)
{
    struct lazyctrl_port *port;
    bool scrub = false;

    HMAP_FOR_EACH (port, node, &lc->ports) {
        /* Policing needs a qdisc where ours would be. */
        bool wanted = (lc->fast && port->netdev && port->ifindex
                       && !port->view.diverted
                       && !sset_contains(&lc->policed, port->name));

        if (verify) {
            stop_routing(lc, port);
        }
        if (!wanted || (verify && port->tc && lazyctrl_tc_repair(port->tc))) {
            detach(lc, port);
        }
        if (wanted) {
            update_mtu(lc, port);
        }
        if (wanted && !port->tc && (verify || !port->attach_error)) {
            attach(lc, port);
        }
        scrub |= port->tc && port->device != LAZYCTRL_K_VETH;
    }
    if (lc->fast) {
        update_scrubber(lc, scrub, verify);
    }
}

void
lazyctrl_ports_detach(struct lazyctrl_dpif *lc)
{
    struct lazyctrl_port *port;

    HMAP_FOR_EACH (port, node, &lc->ports) {
        detach(lc, port);
    }
    lazyctrl_scrubber_close(lc->scrubber);
    lc->scrubber = NULL;
    free(lc->scrubber_error);
    lc->scrubber_error = NULL;
}

/* Lets go of the ports, leaving the kernel's tables and the devices as they
 * are.  Their filters must have been bequeathed. */
void
lazyctrl_ports_abandon(struct lazyctrl_dpif *lc)
{
    struct lazyctrl_port *port;

    HMAP_FOR_EACH (port, node, &lc->ports) {
        lazyctrl_tc_detach(port->tc);
        port->tc = NULL;
        port->unrouted = false;
    }
}

/* Following the configuration. */

static void
flush_port(struct lazyctrl_dpif *lc, const struct lazyctrl_port *port)
{
    lazyctrl_dpif_lock(lc);
    lc->ops->flush_port(port->view.bundle_port, lc->aux);
    lazyctrl_dpif_unlock(lc);
}

static void
remove_port(struct lazyctrl_dpif *lc, struct lazyctrl_port *port)
{
    detach(lc, port);
    if (port->netdev && uses_sockets(lc)) {
        lazyctrl_intake_set(port->netdev, LAZYCTRL_INTAKE_STOCK);
    }
    if (port->unrouted) {
        lazyctrl_underlay_route_from(&lc->config.local_ip, port->name, true);
    }
    hmap_remove(&lc->ports, &port->node);
    netdev_close(port->netdev);
    free(port->view.trunks);
    free(port->name);
    free(port);
}

static enum lazyctrl_k_device
classify_device(const struct netdev *netdev)
{
    struct smap status = SMAP_INITIALIZER(&status);

    netdev_get_status(netdev, &status);
    const char *driver = smap_get_def(&status, "driver_name", "");
    enum lazyctrl_k_device device = (!strcmp(driver, "veth") ? LAZYCTRL_K_VETH
                                     : !strcmp(driver, "tun") ? LAZYCTRL_K_TAP
                                     : LAZYCTRL_K_HARDWARE);
    smap_destroy(&status);
    return device;
}

static struct lazyctrl_port *
add_port(struct lazyctrl_dpif *lc, const struct lazyctrl_port_view *view,
         struct netdev *netdev, int ifindex)
{
    struct lazyctrl_port *port = xzalloc(sizeof *port);

    port->view = *view;
    port->view.trunks = vlan_bitmap_clone(view->trunks);
    port->name = xstrdup(netdev_get_name(netdev));
    port->ifindex = ifindex;
    hmap_insert(&lc->ports, &port->node, hash_ofp_port(view->ofp_port));

    struct hmapx_node *node;
    hmapx_add(&bridges, lc);
    HMAPX_FOR_EACH (node, &bridges) {
        lazyctrl_uplinks_detach(node->data, ifindex);
    }

    /* The traffic of any other type of port does not arrive at tc ingress. */
    if (ifindex && !strcmp(netdev_get_type(netdev), "system")) {
        port->netdev = netdev_ref(netdev);
        port->device = classify_device(netdev);
        if (uses_sockets(lc)) {
            lazyctrl_intake_set(netdev, LAZYCTRL_INTAKE_ALL);
        }
        stop_routing(lc, port);
    }
    return port;
}

struct update {
    struct lazyctrl_dpif *lc;
    bool changed;               /* A port came, went, or changed its VLANs. */
    bool tunnel_diverted;
};

static void
update_port(const struct lazyctrl_port_view *view, struct netdev *netdev,
            void *update_)
{
    struct update *update = update_;
    struct lazyctrl_dpif *lc = update->lc;
    struct lazyctrl_port *port = lazyctrl_ports_find(lc, view->ofp_port);

    if (view->ofp_port == lc->tunnel_port) {
        update->tunnel_diverted = view->diverted != NULL;
        return;
    }

    /* A dummy device's index is made up. */
    int ifindex = lazyctrl_dpif_is_dummy(lc) ? 0 : netdev_get_ifindex(netdev);
    ifindex = MAX(ifindex, 0);

    if (port && (port->ifindex != ifindex
                 || (port->netdev && port->netdev != netdev)
                 || strcmp(port->name, netdev_get_name(netdev))
                 || port->view.bundle_port != view->bundle_port
                 || port->view.vlan_mode != view->vlan_mode
                 || port->view.vlan != view->vlan
                 || !vlan_bitmap_equal(port->view.trunks, view->trunks))) {
        flush_port(lc, port);
        remove_port(lc, port);
        port = NULL;
    }
    if (!port) {
        port = add_port(lc, view, netdev, ifindex);
        update->changed = true;
    } else if (port->view.link_up && !view->link_up) {
        flush_port(lc, port);
    }
    if (port->view.floodable != view->floodable) {
        port->view.floodable = view->floodable;
        if (port->tc) {
            lazyctrl_feed_port(lc, view->ofp_port);
        }
    }
    port->view.link_up = view->link_up;
    port->view.diverted = view->diverted;
    port->seen = true;
}

static void
add_tenants(const struct lazyctrl_dpif *lc, const struct lazyctrl_port *port,
            struct lazyctrl_tenants *tenants)
{
    if (!is_trunk(port) || port->view.trunks) {
        int first = is_trunk(port) ? 0 : port->view.vlan;
        int last = is_trunk(port) ? VLAN_VID_MASK : port->view.vlan;

        for (int vlan = first; vlan <= last; vlan++) {
            if (lazyctrl_port_has_vlan(port, vlan)
                && lc->config.tenants[vlan] != LAZYCTRL_NO_TENANT) {
                lazyctrl_tenants_add(tenants, lc->config.tenants[vlan]);
            }
        }
    } else if (port->view.ofp_port != OFPP_LOCAL) {
        /* Every bridge has a local port, a trunk by default.  Counting it
         * would spread every tenant over the whole fabric. */
        lazyctrl_tenants_add(tenants, LAZYCTRL_ALL_TENANTS);
    }
}

/* A tunnel's sockets hear the whole host, so each must know every bridge's
 * guests. */
static void
share_guests(void)
{
    const struct lazyctrl_port *port;
    size_t n = 0, allocated = 0;
    struct hmapx_node *node;
    int *ifindexes = xmalloc(sizeof *ifindexes);

    HMAPX_FOR_EACH (node, &bridges) {
        const struct lazyctrl_dpif *lc = node->data;

        HMAP_FOR_EACH (port, node, &lc->ports) {
            if (port->ifindex) {
                if (n == allocated) {
                    ifindexes = x2nrealloc(ifindexes, &allocated,
                                           sizeof *ifindexes);
                }
                ifindexes[n++] = port->ifindex;
            }
        }
    }
    HMAPX_FOR_EACH (node, &bridges) {
        const struct lazyctrl_dpif *lc = node->data;

        if (uses_sockets(lc)) {
            netdev_lazyctrl_set_guest_ifindexes(lc->tunnel, ifindexes, n);
        }
    }
    free(ifindexes);
}

/* Tells the client, and the tunnel port, about the ports as they are now. */
void
lazyctrl_ports_announce(struct lazyctrl_dpif *lc)
{
    struct lazyctrl_tenants tenants = LAZYCTRL_TENANTS_INITIALIZER;
    const struct lazyctrl_port *port;

    HMAP_FOR_EACH (port, node, &lc->ports) {
        add_tenants(lc, port, &tenants);
    }
    share_guests();

    lazyctrl_dpif_lock(lc);
    lc->ops->set_tenants(&tenants, lc->aux);
    lazyctrl_dpif_unlock(lc);
    lazyctrl_tenants_destroy(&tenants);
}

/* Catches up with translation's view of the ports. */
void
lazyctrl_ports_update(struct lazyctrl_dpif *lc)
{
    struct update update = { .lc = lc };
    struct lazyctrl_port *port;

    lc->diverted = lazyctrl_xlate_dump_ports(lc->ofproto, update_port,
                                             &update);
    if (update.tunnel_diverted) {
        lc->diverted = "the tunnel port is not forwarding";
    }
    HMAP_FOR_EACH_SAFE (port, node, &lc->ports) {
        if (port->seen) {
            port->seen = false;
        } else {
            flush_port(lc, port);
            remove_port(lc, port);
            update.changed = true;
        }
    }
    if (update.changed) {
        lazyctrl_ports_announce(lc);
    }
    lazyctrl_ports_attach(lc, false);
}

void
lazyctrl_ports_destroy(struct lazyctrl_dpif *lc)
{
    struct lazyctrl_port *port;

    HMAP_FOR_EACH_SAFE (port, node, &lc->ports) {
        remove_port(lc, port);
    }
    hmap_destroy(&lc->ports);
    hmapx_find_and_delete(&bridges, lc);
    share_guests();
}
