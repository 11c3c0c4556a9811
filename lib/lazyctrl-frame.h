/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_FRAME_H
#define LAZYCTRL_FRAME_H 1

/* Frames on their way between the datapath and a switch's protocol modules,
 * and what those modules need to read in them.  They never carry the tenant's
 * VLAN tag. */

#include "lazyctrl-key.h"

#define LAZYCTRL_IPV6_MIN_MTU 1280

struct dp_packet;
struct flow;
struct flow_wildcards;

enum lazyctrl_frame_kind {
    /* From the datapath.  The first six come from local 'port', and teach
     * where their source is. */
    LAZYCTRL_FRAME_LEARN,       /* Already forwarded. */
    LAZYCTRL_FRAME_UNKNOWN,     /* Unicast, to a host that no table has. */
    LAZYCTRL_FRAME_FLOOD,       /* Already flooded to local ports. */
    LAZYCTRL_FRAME_SOLICIT,     /* ARP or ND for one target, not sent. */
    LAZYCTRL_FRAME_TOO_BIG,     /* Too big for the path to 'remote'. */
    LAZYCTRL_FRAME_DETOUR,      /* For 'remote', whose path is broken. */
    LAZYCTRL_FRAME_ANSWER,      /* ARP or ND that a local host was given. */
    LAZYCTRL_FRAME_MISS,        /* From 'remote', for a host that we lack. */
    LAZYCTRL_FRAME_ENVELOPE,    /* From 'remote', for this switch itself. */
    LAZYCTRL_FRAME_STRANGER,    /* From 'remote', which is not a peer. */

    /* To the datapath. */
    LAZYCTRL_FRAME_ENCAP,       /* Send it to 'remote'. */
    LAZYCTRL_FRAME_DELIVER,     /* To 'out_port', or flood if OFPP_NONE. */
    LAZYCTRL_FRAME_RECEIVE,     /* Take it as if tunneled from 'remote'... */
    LAZYCTRL_FRAME_RECEIVE_FLOOD, /* ...and flood it if need be. */
};

/* What the kernel knows of the solicitation before this one. */
enum lazyctrl_history {
    LAZYCTRL_UNSEEN,
    LAZYCTRL_UNANSWERED,
    LAZYCTRL_ANSWERED,
};

struct lazyctrl_frame {
    enum lazyctrl_frame_kind kind;
    uint32_t tenant;
    ofp_port_t port;            /* Where it came in, or OFPP_NONE. */
    ofp_port_t out_port;
    uint16_t pcp;               /* Bits of the tag that it came in with. */
    enum lazyctrl_history history;
    bool returned;              /* Any member may have had a copy. */
    uint64_t flood_id;          /* If it has been flooded to some level. */
    struct in6_addr remote;
    const void *data;           /* At least an Ethernet header. */
    size_t len;
};

struct lazyctrl_key lazyctrl_frame_src(const struct lazyctrl_frame *);
struct lazyctrl_key lazyctrl_frame_dst(const struct lazyctrl_frame *);

/* What a frame means to address resolution. */
struct lazyctrl_neigh {
    struct in6_addr sender;     /* The source's IP address, if it says. */

    /* Set in a request that only the owner of this address needs to hear.
     * Announcements, ARP probes and duplicate address detection are for
     * everyone, and do not set it. */
    struct in6_addr target;

    /* Set in an ARP probe or in duplicate address detection: the address that
     * the source is about to take.  Most IPv6 hosts say no more than this. */
    struct in6_addr wanted;

    bool announces;             /* RARP, gratuitous ARP or unsolicited NA. */
};

void lazyctrl_neigh_from_flow(const struct flow *, struct flow_wildcards *,
                              struct lazyctrl_neigh *);
void lazyctrl_neigh_from_frame(const struct lazyctrl_frame *,
                               struct lazyctrl_neigh *);

bool lazyctrl_frame_too_big(const struct lazyctrl_frame *, unsigned int mtu,
                            struct dp_packet *reply);

#endif /* lazyctrl-frame.h */
