/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "netdev-lazyctrl.h"

#include <errno.h>

#include "dp-packet.h"
#include "lazyctrl-addr.h"
#include "netdev-lazyctrl-rx.h"
#include "netdev-lazyctrl-sockets.h"
#include "netdev-lazyctrl-wire.h"
#include "netdev-provider.h"
#include "openvswitch/list.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "ovs-thread.h"
#include "packets.h"
#include "smap.h"
#include "timeval.h"

VLOG_DEFINE_THIS_MODULE(netdev_lazyctrl);

#define DEFAULT_VXLAN_PORT "4789"
#define RETRY_MS 1000

/* Taken before any one port's mutex. */
static struct ovs_mutex ports_mutex = OVS_MUTEX_INITIALIZER;
static struct ovs_list ports OVS_GUARDED_BY(ports_mutex)
    = OVS_LIST_INITIALIZER(&ports);

struct netdev_lazyctrl {
    struct netdev up;
    struct ovs_list node;       /* In 'ports'. */

    /* Protects all members below. */
    struct ovs_mutex mutex;

    struct eth_addr etheraddr;
    struct netdev_tunnel_config config;
    struct lazyctrl_wire wire;  /* All zeros until configured. */

    struct lazyctrl_sockets sockets;
    char *error;                /* Nonnull just when 'sockets' are closed. */
    long long int retry;        /* When to open them, or LLONG_MAX. */

    struct lazyctrl_receiver rx;
    struct netdev_stats stats;  /* All that 'rx' does not count. */
};

static const struct netdev_class netdev_lazyctrl_class;

bool
netdev_lazyctrl_is(const struct netdev *netdev)
{
    return netdev->netdev_class == &netdev_lazyctrl_class;
}

static struct netdev_lazyctrl *
netdev_lazyctrl_cast(const struct netdev *netdev)
{
    ovs_assert(netdev_lazyctrl_is(netdev));
    return CONTAINER_OF(netdev, struct netdev_lazyctrl, up);
}

/* Life cycle. */

static struct netdev *
netdev_lazyctrl_alloc(void)
{
    struct netdev_lazyctrl *dev = xzalloc(sizeof *dev);

    return &dev->up;
}

static int
netdev_lazyctrl_construct(struct netdev *netdev)
{
    struct netdev_lazyctrl *dev = netdev_lazyctrl_cast(netdev);

    ovs_mutex_init(&dev->mutex);
    eth_addr_random(&dev->etheraddr);
    dev->config = (struct netdev_tunnel_config) {
        .in_key_present = true,
        .in_key_flow = true,
        .out_key_present = true,
        .out_key_flow = true,
        .ip_dst_flow = true,
        .ttl = LAZYCTRL_TUNNEL_TTL,
        .dont_fragment = true,
        .pt_mode = NETDEV_PT_LEGACY_L2,
    };
    dev->sockets = (struct lazyctrl_sockets) LAZYCTRL_SOCKETS_INITIALIZER;
    dev->error = xstrdup("the tunnel has no local address");
    dev->retry = LLONG_MAX;
    lazyctrl_receiver_init(&dev->rx, netdev_get_name(netdev), &dev->wire);

    ovs_mutex_lock(&ports_mutex);
    ovs_list_push_back(&ports, &dev->node);
    ovs_mutex_unlock(&ports_mutex);
    return 0;
}

static void
netdev_lazyctrl_destruct(struct netdev *netdev)
{
    struct netdev_lazyctrl *dev = netdev_lazyctrl_cast(netdev);

    ovs_mutex_lock(&ports_mutex);
    ovs_list_remove(&dev->node);
    ovs_mutex_unlock(&ports_mutex);

    lazyctrl_sockets_close(&dev->sockets);
    lazyctrl_receiver_destroy(&dev->rx);
    free(dev->error);
    ovs_mutex_destroy(&dev->mutex);
}

static void
netdev_lazyctrl_dealloc(struct netdev *netdev)
{
    free(netdev_lazyctrl_cast(netdev));
}

static void
reopen_sockets(struct netdev_lazyctrl *dev)
    OVS_REQUIRES(dev->mutex)
{
    char *old_error = dev->error;

    lazyctrl_sockets_close(&dev->sockets);
    dev->error = lazyctrl_sockets_open(&dev->sockets, &dev->wire);
    dev->retry = dev->error ? time_msec() + RETRY_MS : LLONG_MAX;

    if (!nullable_string_is_equal(old_error, dev->error)) {
        VLOG_INFO("%s: %s", netdev_get_name(&dev->up),
                  dev->error ? dev->error : "tunnel is open");
        netdev_change_seq_changed(&dev->up);
    }
    free(old_error);
}

static void
netdev_lazyctrl_run(const struct netdev_class *class OVS_UNUSED)
{
    struct netdev_lazyctrl *dev;

    ovs_mutex_lock(&ports_mutex);
    LIST_FOR_EACH (dev, node, &ports) {
        ovs_mutex_lock(&dev->mutex);
        if (dev->error && time_msec() >= dev->retry) {
            reopen_sockets(dev);
        }
        ovs_mutex_unlock(&dev->mutex);
    }
    ovs_mutex_unlock(&ports_mutex);
}

static void
netdev_lazyctrl_wait(const struct netdev_class *class OVS_UNUSED)
{
    struct netdev_lazyctrl *dev;

    ovs_mutex_lock(&ports_mutex);
    LIST_FOR_EACH (dev, node, &ports) {
        ovs_mutex_lock(&dev->mutex);
        if (dev->retry != LLONG_MAX) {
            poll_timer_wait_until(dev->retry);
        }
        ovs_mutex_unlock(&dev->mutex);
    }
    ovs_mutex_unlock(&ports_mutex);
}

/* Configuration. */

/* Returns NULL if successful, otherwise the cause, for the caller to free. */
static char *
parse_options(const struct smap *args, struct lazyctrl_wire *wire)
{
    const char *port = smap_get_def(args, "dst_port", DEFAULT_VXLAN_PORT);
    const char *tunnel = smap_get_def(args, "tunnel", "gre");
    const char *local = smap_get_def(args, "local_ip", "");
    unsigned int number;
    char *error;

    memset(wire, 0, sizeof *wire);
    error = lazyctrl_addr_parse(local, &wire->local);
    if (error) {
        return error;
    }

    if (!str_to_uint(port, 10, &number) || !number || number > UINT16_MAX) {
        return xasprintf("dst_port \"%s\" is not in 1...65535", port);
    }

    if (!strcmp(tunnel, "gre")) {
        wire->proto = IPPROTO_GRE;
    } else if (!strcmp(tunnel, "vxlan")) {
        wire->proto = IPPROTO_UDP;
        wire->port = htons(number);
    } else {
        return xasprintf("tunnel \"%s\" is neither gre nor vxlan", tunnel);
    }
    return NULL;
}

static int
netdev_lazyctrl_set_config(struct netdev *netdev, const struct smap *args,
                           char **errp)
{
    struct netdev_lazyctrl *dev = netdev_lazyctrl_cast(netdev);
    struct lazyctrl_wire wire;

    *errp = parse_options(args, &wire);
    if (*errp) {
        return EINVAL;
    }

    ovs_mutex_lock(&dev->mutex);
    if (!ipv6_addr_equals(&wire.local, &dev->wire.local)
        || wire.proto != dev->wire.proto || wire.port != dev->wire.port) {
        dev->wire = wire;
        dev->config.ipv6_src = wire.local;
        dev->config.dst_port = wire.port;
        lazyctrl_backlog_clear(&dev->rx.backlog);
        reopen_sockets(dev);
        netdev_change_seq_changed(netdev);
    }
    ovs_mutex_unlock(&dev->mutex);
    return 0;
}

static int
netdev_lazyctrl_get_config(const struct netdev *netdev, struct smap *args)
{
    struct netdev_lazyctrl *dev = netdev_lazyctrl_cast(netdev);
    const struct lazyctrl_wire *wire = &dev->wire;

    ovs_mutex_lock(&dev->mutex);
    if (wire->proto) {
        smap_add(args, "local_ip", lazyctrl_addr_name(&wire->local).s);
        smap_add(args, "tunnel", wire->proto == IPPROTO_GRE ? "gre" : "vxlan");
    }
    if (wire->port) {
        smap_add_format(args, "dst_port", "%"PRIu16, ntohs(wire->port));
    }
    ovs_mutex_unlock(&dev->mutex);
    return 0;
}

static const struct netdev_tunnel_config *
netdev_lazyctrl_get_tunnel_config(const struct netdev *netdev)
{
    return &netdev_lazyctrl_cast(netdev)->config;
}

char *
netdev_lazyctrl_get_error(const struct netdev *netdev)
{
    struct netdev_lazyctrl *dev = netdev_lazyctrl_cast(netdev);
    char *error;

    ovs_mutex_lock(&dev->mutex);
    error = nullable_xstrdup(dev->error);
    ovs_mutex_unlock(&dev->mutex);
    return error;
}

void
netdev_lazyctrl_set_guest_ifindexes(struct netdev *netdev,
                                    const int *ifindexes, size_t n)
{
    struct netdev_lazyctrl *dev = netdev_lazyctrl_cast(netdev);

    ovs_mutex_lock(&dev->mutex);
    lazyctrl_receiver_set_guests(&dev->rx, ifindexes, n);
    ovs_mutex_unlock(&dev->mutex);
}

static int
netdev_lazyctrl_set_etheraddr(struct netdev *netdev, const struct eth_addr mac)
{
    struct netdev_lazyctrl *dev = netdev_lazyctrl_cast(netdev);

    ovs_mutex_lock(&dev->mutex);
    if (!eth_addr_equals(dev->etheraddr, mac)) {
        dev->etheraddr = mac;
        netdev_change_seq_changed(netdev);
    }
    ovs_mutex_unlock(&dev->mutex);
    return 0;
}

static int
netdev_lazyctrl_get_etheraddr(const struct netdev *netdev,
                              struct eth_addr *mac)
{
    struct netdev_lazyctrl *dev = netdev_lazyctrl_cast(netdev);

    ovs_mutex_lock(&dev->mutex);
    *mac = dev->etheraddr;
    ovs_mutex_unlock(&dev->mutex);
    return 0;
}

/* Like other tunnel ports, this one is always up, sockets or no sockets, so
 * that translation does not depend on them. */
static int
netdev_lazyctrl_update_flags(struct netdev *netdev OVS_UNUSED,
                             enum netdev_flags off,
                             enum netdev_flags on OVS_UNUSED,
                             enum netdev_flags *old_flags)
{
    *old_flags = NETDEV_UP | NETDEV_PROMISC;
    return off & *old_flags ? EOPNOTSUPP : 0;
}

/* Statistics. */

void
netdev_lazyctrl_add_stats(struct netdev *netdev,
                          const struct netdev_stats *stats)
{
    struct netdev_lazyctrl *dev = netdev_lazyctrl_cast(netdev);

    ovs_mutex_lock(&dev->mutex);
    dev->stats.rx_packets += stats->rx_packets;
    dev->stats.rx_bytes += stats->rx_bytes;
    dev->stats.tx_packets += stats->tx_packets;
    dev->stats.tx_bytes += stats->tx_bytes;
    ovs_mutex_unlock(&dev->mutex);
}

static int
netdev_lazyctrl_get_stats(const struct netdev *netdev,
                          struct netdev_stats *stats)
{
    struct netdev_lazyctrl *dev = netdev_lazyctrl_cast(netdev);

    ovs_mutex_lock(&dev->mutex);
    dev->stats.rx_dropped += lazyctrl_sockets_overruns(&dev->sockets);

    stats->rx_packets = dev->stats.rx_packets + dev->rx.n_packets;
    stats->rx_bytes = dev->stats.rx_bytes + dev->rx.n_bytes;
    stats->rx_dropped = dev->stats.rx_dropped + dev->rx.n_forged;
    stats->rx_errors = dev->rx.n_malformed;
    stats->tx_packets = dev->stats.tx_packets;
    stats->tx_bytes = dev->stats.tx_bytes;
    stats->tx_dropped = dev->stats.tx_dropped;
    ovs_mutex_unlock(&dev->mutex);
    return 0;
}

void
netdev_lazyctrl_get_drops(const struct netdev *netdev,
                          struct netdev_lazyctrl_drops *drops)
{
    struct netdev_lazyctrl *dev = netdev_lazyctrl_cast(netdev);

    ovs_mutex_lock(&dev->mutex);
    drops->malformed = dev->rx.n_malformed;
    drops->forged = dev->rx.n_forged;
    drops->unsent = dev->stats.tx_dropped;
    ovs_mutex_unlock(&dev->mutex);
}

/* Packets. */

static int
netdev_lazyctrl_send(struct netdev *netdev, int qid OVS_UNUSED,
                     struct dp_packet_batch *batch,
                     bool concurrent_txq OVS_UNUSED)
{
    struct netdev_lazyctrl *dev = netdev_lazyctrl_cast(netdev);
    size_t n_sent;

    ovs_mutex_lock(&dev->mutex);
    n_sent = lazyctrl_sockets_send(&dev->sockets, &dev->wire, batch,
                                   &dev->stats.tx_bytes);
    dev->stats.tx_packets += n_sent;
    dev->stats.tx_dropped += dp_packet_batch_size(batch) - n_sent;
    ovs_mutex_unlock(&dev->mutex);

    dp_packet_delete_batch(batch, true);
    return n_sent ? 0 : EAGAIN;
}

static int
netdev_lazyctrl_rxq_recv(struct netdev_rxq *rxq, struct dp_packet_batch *batch,
                         int *qfill)
{
    struct netdev_lazyctrl *dev = netdev_lazyctrl_cast(rxq->netdev);
    int error;

    if (qfill) {
        *qfill = -ENOTSUP;
    }

    ovs_mutex_lock(&dev->mutex);
    error = lazyctrl_receiver_recv(&dev->rx, &dev->sockets, batch);
    ovs_mutex_unlock(&dev->mutex);
    return error;
}

static void
netdev_lazyctrl_rxq_wait(struct netdev_rxq *rxq)
{
    struct netdev_lazyctrl *dev = netdev_lazyctrl_cast(rxq->netdev);

    ovs_mutex_lock(&dev->mutex);
    if (!dev->error) {
        poll_fd_wait(dev->sockets.whole, POLLIN);
        poll_fd_wait(dev->sockets.reassembled, POLLIN);
    }
    ovs_mutex_unlock(&dev->mutex);
}

/* The queue has no state, so that reopening it loses nothing. */

static struct netdev_rxq *
netdev_lazyctrl_rxq_alloc(void)
{
    return xzalloc(sizeof(struct netdev_rxq));
}

static int
netdev_lazyctrl_rxq_construct(struct netdev_rxq *rxq OVS_UNUSED)
{
    return 0;
}

static void
netdev_lazyctrl_rxq_destruct(struct netdev_rxq *rxq OVS_UNUSED)
{
}

static void
netdev_lazyctrl_rxq_dealloc(struct netdev_rxq *rxq)
{
    free(rxq);
}

static const struct netdev_class netdev_lazyctrl_class = {
    .type = "lazyctrl",
    .run = netdev_lazyctrl_run,
    .wait = netdev_lazyctrl_wait,
    .alloc = netdev_lazyctrl_alloc,
    .construct = netdev_lazyctrl_construct,
    .destruct = netdev_lazyctrl_destruct,
    .dealloc = netdev_lazyctrl_dealloc,
    .get_config = netdev_lazyctrl_get_config,
    .set_config = netdev_lazyctrl_set_config,
    .get_tunnel_config = netdev_lazyctrl_get_tunnel_config,
    .send = netdev_lazyctrl_send,
    .set_etheraddr = netdev_lazyctrl_set_etheraddr,
    .get_etheraddr = netdev_lazyctrl_get_etheraddr,
    .get_stats = netdev_lazyctrl_get_stats,
    .update_flags = netdev_lazyctrl_update_flags,
    .rxq_alloc = netdev_lazyctrl_rxq_alloc,
    .rxq_construct = netdev_lazyctrl_rxq_construct,
    .rxq_destruct = netdev_lazyctrl_rxq_destruct,
    .rxq_dealloc = netdev_lazyctrl_rxq_dealloc,
    .rxq_recv = netdev_lazyctrl_rxq_recv,
    .rxq_wait = netdev_lazyctrl_rxq_wait,
};

void
netdev_lazyctrl_register(void)
{
    static struct ovsthread_once once = OVSTHREAD_ONCE_INITIALIZER;

    if (ovsthread_once_start(&once)) {
        netdev_register_provider(&netdev_lazyctrl_class);
        ovsthread_once_done(&once);
    }
}
