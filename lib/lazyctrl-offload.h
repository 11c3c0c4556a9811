/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_OFFLOAD_H
#define LAZYCTRL_OFFLOAD_H 1

/* Finishes the work that a sender left to its network card.
 *
 * Between virtual devices no card ever does that work, so a packet socket
 * reads frames with half a checksum, and frames of up to 64 kB that stand for
 * many.  The userspace datapath knows neither kind.  This module turns them
 * into what would have been on a wire, so that guests keep their default
 * offloads.  It does no I/O and trusts nothing in its input. */

#include <linux/virtio_net.h>
#include <stddef.h>

struct dp_packet;

/* Older kernel headers lack this. */
#ifndef VIRTIO_NET_HDR_GSO_UDP_L4
#define VIRTIO_NET_HDR_GSO_UDP_L4 5
#endif

/* These bound the memory that one frame can expand to. */
#define LAZYCTRL_OFFLOAD_MAX_SEGMENTS 2048
#define LAZYCTRL_OFFLOAD_MAX_HEADERS 512    /* Bytes repeated in each. */

/* Takes ownership of 'packet'. */
typedef void lazyctrl_offload_cb(struct dp_packet *packet, void *aux);

/* Passes to 'cb', in order, the finished packets that the 'size'-byte Ethernet
 * 'frame' stands for according to 'vnet'.  Each has DP_NETDEV_HEADROOM bytes
 * of headroom.  'frame' must be 16-bit aligned, and 'vnet' in host byte order.
 *
 * Returns NULL if successful.  Otherwise returns the cause, a static string,
 * without having called 'cb'. */
const char *lazyctrl_offload_finish(const void *frame, size_t size,
                                    const struct virtio_net_hdr *vnet,
                                    lazyctrl_offload_cb *cb, void *aux);

#endif /* lazyctrl-offload.h */
