/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "lazyctrl-intake.h"

#include <errno.h>
#include <sys/socket.h>
#include <linux/filter.h>
#include <linux/if_packet.h>

#include "datapath/lazyctrl-abi.h"
#include "lazyctrl-offload.h"
#include "lazyctrl-reader.h"
#include "netdev-linux-private.h"
#include "openvswitch/vlog.h"
#include "socket-util.h"
#include "userspace-tso.h"

VLOG_DEFINE_THIS_MODULE(lazyctrl_intake);

static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(5, 5);

/* Exists for each receive queue whose mode is not LAZYCTRL_INTAKE_STOCK. */
struct lazyctrl_intake {
    struct netdev_linux *netdev;
    struct lazyctrl_backlog backlog;
    struct tpacket_auxdata auxdata;     /* Of the frame being read. */

    /* What to give back. */
    struct sock_fprog stock_filter;
    int stock_buffer;
};

/* A device that has an inherited filter.  Its hash is its ifindex. */
struct legacy {
    struct hmap_node node;
    struct netdev_rxq_linux *rx; /* Null unless one is open. */
};

static struct hmap legacies = HMAP_INITIALIZER(&legacies);

static struct legacy *
find_legacy(int ifindex)
{
    struct hmap_node *node = hmap_first_with_hash(&legacies, ifindex);

    return node ? CONTAINER_OF(node, struct legacy, node) : NULL;
}

static bool
is_inherited(const struct netdev_linux *netdev)
{
    const struct legacy *legacy = find_legacy(netdev->ifindex);

    return legacy && legacy->rx;
}

static int
set_packet_option(int fd, int option, int value)
{
    return (setsockopt(fd, SOL_PACKET, option, &value, sizeof value)
            ? errno : 0);
}

static int
set_filter(int fd, const struct sock_fprog *filter)
{
    return (setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, filter,
                       sizeof *filter) ? errno : 0);
}

static int
set_mode_filter(int fd, enum lazyctrl_intake_mode mode)
{
    uint8_t unmarked = mode == LAZYCTRL_INTAKE_MARKED ? 1 : 0;
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, SKF_AD_OFF + SKF_AD_PKTTYPE),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, PACKET_OUTGOING, 3, 0),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, SKF_AD_OFF + SKF_AD_MARK),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, LAZYCTRL_MARK_MISS, 0, unmarked),
        BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
        BPF_STMT(BPF_RET | BPF_K, 0),
    };

    return set_filter(fd, &(struct sock_fprog) { ARRAY_SIZE(code), code });
}

/* Records in 'intake' how netdev-linux set up 'fd'. */
static int
save_stock(int fd, struct lazyctrl_intake *intake)
{
    struct sock_fprog *filter = &intake->stock_filter;
    socklen_t size = sizeof intake->stock_buffer;
    socklen_t n = 0;            /* SO_GET_FILTER counts in instructions. */

    if (getsockopt(fd, SOL_SOCKET, SO_RCVBUF, &intake->stock_buffer, &size)
        || getsockopt(fd, SOL_SOCKET, SO_GET_FILTER, NULL, &n)) {
        return errno;
    }

    /* The kernel reports twice the size that it was asked for. */
    intake->stock_buffer /= 2;

    filter->len = n;
    filter->filter = xcalloc(n, sizeof *filter->filter);
    return (getsockopt(fd, SOL_SOCKET, SO_GET_FILTER, filter->filter, &n)
            ? errno : 0);
}

static void
intake_destroy(struct lazyctrl_intake *intake)
{
    if (intake) {
        lazyctrl_backlog_clear(&intake->backlog);
        free(intake->stock_filter.filter);
        free(intake);
    }
}

static int
take_over(struct netdev_rxq_linux *rx, enum lazyctrl_intake_mode mode)
{
    struct lazyctrl_intake *intake = xzalloc(sizeof *intake);
    int error = save_stock(rx->fd, intake);

    if (!error) {
        error = set_packet_option(rx->fd, PACKET_VNET_HDR, true);
    }
    if (!error) {
        error = set_mode_filter(rx->fd, mode);
    }
    if (error) {
        set_packet_option(rx->fd, PACKET_VNET_HDR, userspace_tso_enabled());
        intake_destroy(intake);
        return error;
    }

    /* This only saves the kernel a clone: the filter has the same effect. */
    set_packet_option(rx->fd, PACKET_IGNORE_OUTGOING, true);
    lazyctrl_reader_set_buffer(rx->fd, LAZYCTRL_SOCKET_BUFFER);

    intake->netdev = netdev_linux_cast(rx->up.netdev);
    rx->intake = intake;
    return 0;
}

static int
give_back(struct netdev_rxq_linux *rx)
{
    int error = set_filter(rx->fd, &rx->intake->stock_filter);

    if (!error) {
        set_packet_option(rx->fd, PACKET_VNET_HDR, userspace_tso_enabled());
        set_packet_option(rx->fd, PACKET_IGNORE_OUTGOING, false);
        lazyctrl_reader_set_buffer(rx->fd, rx->intake->stock_buffer);
        intake_destroy(rx->intake);
        rx->intake = NULL;
    }
    return error;
}

static int
apply_mode(struct netdev_rxq_linux *rx, enum lazyctrl_intake_mode mode)
{
    if (mode == LAZYCTRL_INTAKE_STOCK) {
        return rx->intake ? give_back(rx) : 0;
    }
    return rx->intake ? set_mode_filter(rx->fd, mode) : take_over(rx, mode);
}

int
lazyctrl_intake_set(struct netdev *netdev_, enum lazyctrl_intake_mode mode)
{
    if (netdev_get_class(netdev_) != &netdev_linux_class) {
        return EOPNOTSUPP;
    }

    struct netdev_linux *netdev = netdev_linux_cast(netdev_);

    if (netdev->intake_rx && netdev->intake_mode != mode
        && !is_inherited(netdev)) {
        int error = apply_mode(netdev->intake_rx, mode);

        if (error) {
            return error;
        }
    }
    netdev->intake_mode = mode;
    return 0;
}

void
lazyctrl_intake_inherit(int ifindex)
{
    if (!find_legacy(ifindex)) {
        struct legacy *legacy = xzalloc(sizeof *legacy);

        hmap_insert(&legacies, &legacy->node, ifindex);
    }
}

void
lazyctrl_intake_disinherit(int ifindex)
{
    struct legacy *legacy = find_legacy(ifindex);

    if (legacy) {
        if (legacy->rx) {
            apply_mode(legacy->rx,
                       netdev_linux_cast(legacy->rx->up.netdev)->intake_mode);
        }
        hmap_remove(&legacies, &legacy->node);
        free(legacy);
    }
}

/* Puts the new queue 'rxq' in its netdev's mode.  Returns 0 if successful,
 * otherwise a positive errno value. */
int
lazyctrl_intake_open(struct netdev_rxq *rxq)
{
    struct netdev_linux *netdev = netdev_linux_cast(rxq->netdev);
    struct netdev_rxq_linux *rx = netdev_rxq_linux_cast(rxq);
    struct legacy *legacy = find_legacy(netdev->ifindex);
    int error = apply_mode(rx, (legacy ? LAZYCTRL_INTAKE_MARKED
                                : netdev->intake_mode));

    if (!error) {
        netdev->intake_rx = rx;
    }
    if (!error && legacy) {
        /* What came before the socket had its filter has been forwarded. */
        legacy->rx = rx;
        drain_rcvbuf(rx->fd);
    }
    return error;
}

void
lazyctrl_intake_close(struct netdev_rxq *rxq)
{
    struct netdev_linux *netdev = netdev_linux_cast(rxq->netdev);
    struct netdev_rxq_linux *rx = netdev_rxq_linux_cast(rxq);

    if (netdev->intake_rx == rx) {
        netdev->intake_rx = NULL;
    }

    struct legacy *legacy;
    HMAP_FOR_EACH (legacy, node, &legacies) {
        if (legacy->rx == rx) {
            legacy->rx = NULL;
        }
    }
    intake_destroy(rx->intake);
}

static void
take_packet(struct dp_packet *packet, void *intake_)
{
    struct lazyctrl_intake *intake = intake_;
    const struct tpacket_auxdata *aux = &intake->auxdata;

    /* The kernel moves the outermost tag out of the frame. */
    if (aux->tp_status & TP_STATUS_VLAN_VALID) {
        eth_push_vlan(packet,
                      htons(aux->tp_status & TP_STATUS_VLAN_TPID_VALID
                            ? aux->tp_vlan_tpid : ETH_TYPE_VLAN_8021Q),
                      htons(aux->tp_vlan_tci));
    }
    lazyctrl_backlog_push(&intake->backlog, packet);
}

static void
take_message(const struct lazyctrl_message *message, void *intake_)
{
    const char *error = "frame is too long or has an unknown offload";
    struct lazyctrl_intake *intake = intake_;
    struct virtio_net_hdr vnet;

    if (message && message->size >= sizeof vnet
        && lazyctrl_message_get(message, SOL_PACKET, PACKET_AUXDATA,
                                &intake->auxdata, sizeof intake->auxdata)) {
        memcpy(&vnet, message->data, sizeof vnet);
        error = lazyctrl_offload_finish(message->data + sizeof vnet,
                                        message->size - sizeof vnet, &vnet,
                                        take_packet, intake);
    }
    if (error) {
        intake->netdev->rx_dropped++;
        VLOG_INFO_RL(&rl, "%s: dropped a frame (%s)",
                     netdev_get_name(&intake->netdev->up), error);
    }
}

/* Implements netdev_rxq_recv() for a queue that has an 'intake'. */
int
lazyctrl_intake_recv(struct netdev_rxq *rxq, struct dp_packet_batch *batch,
                     int *qfill)
{
    struct netdev_rxq_linux *rx = netdev_rxq_linux_cast(rxq);
    struct lazyctrl_intake *intake = rx->intake;

    if (qfill) {
        *qfill = -ENOTSUP;
    }
    if (lazyctrl_backlog_is_empty(&intake->backlog)) {
        int error = lazyctrl_reader_read(rx->fd, take_message, intake);

        /* A link that goes down says so once.  That is no fault. */
        if (error && error != ENETDOWN) {
            return error;
        }
    }
    return lazyctrl_backlog_pop(&intake->backlog, batch);
}
