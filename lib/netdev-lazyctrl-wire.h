/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef NETDEV_LAZYCTRL_WIRE_H
#define NETDEV_LAZYCTRL_WIRE_H 1

/* The tunnel port's wire formats, GRE and VXLAN, apart from its sockets so
 * that they can be tested on any input.
 *
 * The kernel writes the outer IP header, but most packets are read before its
 * IP stack has seen them, so decapsulation checks everything itself. */

#include <sys/types.h>
#include <netinet/in.h>

#include "lazyctrl-offload.h"
#include "openvswitch/types.h"

struct flow_tnl;

/* This switch's end of every tunnel. */
struct lazyctrl_wire {
    struct in6_addr local;
    uint8_t proto;              /* IPPROTO_GRE, or IPPROTO_UDP for VXLAN. */
    ovs_be16 port;              /* Zero for GRE. */
};

/* Room for the longest header: UDP and VXLAN. */
struct lazyctrl_wire_header {
    ovs_be32 words[4];
};

/* Writes what goes between the outer IP header and 'packet', and returns its
 * length, or 0 if the packet's tunnel key is not a tenant ID. */
size_t lazyctrl_wire_encap(const struct lazyctrl_wire *,
                           const struct dp_packet *packet,
                           struct lazyctrl_wire_header *);

/* These pass the frames in a tunnel packet to 'cb', with offloads finished and
 * metadata initialized, and return NULL.  For a malformed packet they return
 * the cause, a static string.  Input must be 16-bit aligned.
 *
 * lazyctrl_wire_decap_ip() starts at the outer IP header, from which 'vnet'
 * must also count.  It ignores fragments and packets for somebody else.
 *
 * lazyctrl_wire_decap() starts at the GRE or VXLAN header of a packet that has
 * no offloads pending.  'outer' describes the headers before that. */
const char *lazyctrl_wire_decap_ip(const struct lazyctrl_wire *,
                                   const uint8_t *data, size_t size,
                                   const struct virtio_net_hdr *vnet,
                                   lazyctrl_offload_cb *cb, void *aux);
const char *lazyctrl_wire_decap(const struct lazyctrl_wire *,
                                const struct flow_tnl *outer,
                                const uint8_t *data, size_t size,
                                lazyctrl_offload_cb *cb, void *aux);

#endif /* netdev-lazyctrl-wire.h */
