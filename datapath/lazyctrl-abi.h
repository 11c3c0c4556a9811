/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_ABI_H
#define LAZYCTRL_ABI_H 1

/* The maps through which ovs-vswitchd drives the kernel program.
 *
 * The program holds no policy.  It forwards a frame only if these maps say
 * positively that translation would do the same, and leaves every other frame
 * to the Open vSwitch datapath.  So an entry that is missing costs speed and
 * never correctness, with the one exception that LAZYCTRL_K_PARTIAL covers.
 *
 * Keys have no implicit padding.  IPv4 addresses are mapped into IPv6. */

#include <linux/types.h>

/* A new ovs-vswitchd adopts the tables that the last one left only if they
 * have this layout.  Raise it with any change to a key's or a value's meaning.
 * It is the first word of "config" in every layout. */
#define LAZYCTRL_K_LAYOUT 1

/* Values of skb->mark on a frame that the program sends back to the ingress
 * of the device that it came from. */
#define LAZYCTRL_MARK_MASK 0xffff0000
#define LAZYCTRL_MARK_MISS 0x4c5a0000   /* For the port's packet socket. */
#define LAZYCTRL_MARK_COPY 0x4c5b0000   /* Plus the G-FIB column to go to. */

/* Of the frames of lib/lazyctrl-envelope.h.  It is for local experiments. */
#define LAZYCTRL_ETH_TYPE_ENVELOPE 0x88b6

#define LAZYCTRL_K_COLUMNS 256          /* Members that a G-FIB can hold. */
#define LAZYCTRL_K_MASKS 16             /* Distinct masks among "flows". */

/* The kernel clock is read in units of 2**20 ns, about a millisecond, and
 * wraps around. */
#define LAZYCTRL_K_TICK_SHIFT 20

/* A solicitation that is repeated this soon went unanswered. */
#define LAZYCTRL_K_REPEAT_TICKS 2861

/* A flow counts once in each period in which it sends.  To tell, a table
 * indexed by its hash has the low bits of the period when it last did.  Flows
 * that share an element count as one. */
#define LAZYCTRL_K_PERIOD_SHIFT 12      /* From ticks: about 4 s. */
#define LAZYCTRL_K_RECENT_FLOWS 65536

struct lazyctrl_k_addr {
    __u32 words[4];
};

/* "config": the only element. */
struct lazyctrl_k_config {
    __u32 layout;
    struct lazyctrl_k_addr local;
    __u16 vxlan_port;           /* Network byte order.  0 means GRE. */
    __u8 ipv6;                  /* Whether 'local' is an IPv6 address. */
    __u8 flags;                 /* LAZYCTRL_K_*. */
    __u32 tunnel_ofport;

    /* The flow table is rewritten in the half that is not in use, and then
     * this changes: bit 0 is the half, bits 1 to 7 count its masks, bits 8
     * and 9 are the flags below, and the rest counts the changes. */
    __u32 flow_version;

    /* Changes after any other map has, and is never 0. */
    __u32 generation;
};

#define LAZYCTRL_K_FRAG_PORTS 0x100     /* Rules see a fragment's ports. */
#define LAZYCTRL_K_FRAG_DROP 0x200      /* Forward no fragment. */

#define LAZYCTRL_K_DIVERT_ALL   0x01    /* Forward nothing. */
#define LAZYCTRL_K_PARTIAL      0x02    /* Exact tables lack entries, so a
                                         * Bloom filter match proves nothing.
                                         */
#define LAZYCTRL_K_EXCLUDES     0x04    /* "excluded" is not empty. */
#define LAZYCTRL_K_FLOOD_NEIGH  0x08    /* Direct no ARP or ND request. */
#define LAZYCTRL_K_SCRUB_ALL    0x80    /* Treat every veth as a tap. */

/* "sources": who may send.  An entry vouches that the port is eligible, that
 * the VLAN is valid on it, and that there is nothing left to learn. */
struct lazyctrl_k_source_key {
    __u32 ifindex;
    __u16 vid;                  /* As on the wire, 0 if untagged. */
    __u8 mac[6];
};

struct lazyctrl_k_source {
    __u32 tenant;
    __u32 ofport;
    __u32 ifindex;              /* Guards against reuse, as in "lfib". */
    __u32 used;                 /* Clock tick, written by the program. */
};

/* The key of "lfib" and "rules". */
struct lazyctrl_k_host_key {
    __u32 tenant;
    __u8 mac[6];
    __u16 zero;
};

/* What a port makes of a frame that is still marked as a tunnel's. */
enum lazyctrl_k_device {
    LAZYCTRL_K_VETH,            /* Nothing. */
    LAZYCTRL_K_TAP,             /* Segments it in software. */
    LAZYCTRL_K_HARDWARE,        /* May corrupt it. */
};

/* "lfib": local hosts. */
struct lazyctrl_k_local {
    __u32 ifindex;              /* 0 if only Open vSwitch may deliver. */
    __u16 vid;                  /* To tag with, 0 for none. */
    __u8 device;                /* A lazyctrl_k_device. */
    __u8 no_flood;              /* Its port takes no multicast. */
    __u32 mtu;                  /* Of its port. */

    /* The kernel may reuse a deleted element while a program still reads it,
     * so the program checks this after it has read the rest. */
    __u32 tenant;
};

/* "rules": hosts beyond the group, and corrections to the G-FIB. */
struct lazyctrl_k_rule {
    struct lazyctrl_k_addr remote; /* Zero to leave to Open vSwitch. */
    __u32 used;
};

/* "bindings": from a local host's IP address to its lazyctrl_k_host_key. */
struct lazyctrl_k_ip_key {
    __u32 tenant;
    struct lazyctrl_k_addr ip;
};

/* "solicits": what became of the last ARP or ND request of its kind.  The
 * program writes this map. */
struct lazyctrl_k_solicit_key {
    struct lazyctrl_k_host_key asker;
    struct lazyctrl_k_addr target;
};

struct lazyctrl_k_solicit {
    __u32 tick;                 /* When it was sent, unless 'answered'. */
    __u32 answered;
};

/* "excluded" is a set of lazyctrl_k_host_key: those whose flows do not count.
 */

/* "peers": the switches of the fabric that we deal with, by address.  Each CPU
 * has its own copy of the value. */
struct lazyctrl_k_peer {
    __u32 ifindex;              /* Toward it, or 0 if we cannot send. */
    __u32 mtu;                  /* Longest inner frame, less its header. */
    __u64 packets;              /* Sent to it. */
    __u64 bytes;
    __u64 flows;
    __u64 heard;                /* Grows while frames come from it. */

    /* The neighbor on 'ifindex' to send to, as struct bpf_redir_neigh has it.
     * Left to itself, the kernel may pick one that is on another device. */
    __u32 next_hop_family;
    struct lazyctrl_k_addr next_hop;    /* IPv4 is not mapped. */
    __u32 zero;
};

/* "socket_ports" is a set of ifindexes: the ports that Open vSwitch reads with
 * a packet socket, which takes only frames marked LAZYCTRL_MARK_MISS. */

/* "scrubber" has the ifindexes of the devices of lazyctrl-scrub.h, while they
 * exist. */
enum { LAZYCTRL_K_SCRUB_IN, LAZYCTRL_K_SCRUB_OUT, LAZYCTRL_K_SCRUB_DEVICES };

/* Addresses within the scrubber's namespace.  The MAC's other bytes are 0. */
#define LAZYCTRL_K_SCRUB_MAC0 0x02
#define LAZYCTRL_K_SCRUB_GATEWAY 0xc0000201
#define LAZYCTRL_K_SCRUB_ADDRESS 0xc0000202
#define LAZYCTRL_K_SCRUB_PORT 4789

/* "flow_stats", per CPU. */
struct lazyctrl_k_stats {
    __u64 packets;
    __u64 bytes;
};

/* "gfib" holds one array of __u64, which is replaced to resize it.  Element 0
 * is the number of rows, a power of 2, plus the number of planes shifted left
 * by 32.  The planes follow, each with a word per row and a bit per member.
 * "columns" gives each member's address. */

/* What the program can see of an OpenFlow match.  Fields are in network byte
 * order, apart from the first three. */
struct lazyctrl_k_match {
    __u32 selector;             /* Mask's ID * 2 + half of the table. */
    __u32 ofport;
    __u32 tenant;               /* Tunnel ID, 0 if not from the tunnel. */
    __u16 vlan_tci;             /* With bit 0x1000 set if there is a tag. */
    __u16 eth_type;
    __u8 eth_dst[6];
    __u8 eth_src[6];
    __u16 tp_src;               /* Or ICMP type. */
    __u16 tp_dst;               /* Or ICMP code. */
    struct lazyctrl_k_addr ip_src;
    struct lazyctrl_k_addr ip_dst;
    __u8 ip_proto;              /* Or ARP opcode. */
    __u8 ip_tos;
    __u8 ip_frag;               /* LAZYCTRL_K_FRAG_ANY and _LATER. */
    __u8 zero[5];
} __attribute__((aligned(8)));

#define LAZYCTRL_K_FRAG_ANY 1
#define LAZYCTRL_K_FRAG_LATER 2

/* "flows": from a masked lazyctrl_k_match to what table 0 does with it.
 * "masks" is indexed by position * 2 + half, and each has its selector. */
struct lazyctrl_k_flow {
    __u32 priority;             /* The highest wins. */
    __u32 index;                /* In "flow_stats". */
};

#define LAZYCTRL_K_FLOW_STATS 1024      /* Size of "flow_stats". */
#define LAZYCTRL_K_FLOW_MISS 0          /* Index that counts table misses. */
#define LAZYCTRL_K_FLOW_DIVERT 0xffffffff /* Not an index: do not forward. */

/* A half's first element of "masks" says, in addition, what to do when no
 * entry of "flows" matches. */
struct lazyctrl_k_mask {
    struct lazyctrl_k_match mask;
    struct lazyctrl_k_flow otherwise;
};

/* "counters": one element per CPU. */
#define LAZYCTRL_K_COUNTERS                                                  \
    LAZYCTRL_K_COUNTER(local)       /* Forwarded from port to port. */       \
    LAZYCTRL_K_COUNTER(encap)       /* Forwarded into the tunnel. */         \
    LAZYCTRL_K_COUNTER(encap_bytes)                                          \
    LAZYCTRL_K_COUNTER(decap)       /* Forwarded out of the tunnel. */       \
    LAZYCTRL_K_COUNTER(decap_bytes)                                          \
    LAZYCTRL_K_COUNTER(copies)      /* Extra copies for G-FIB matches. */    \
    LAZYCTRL_K_COUNTER(misses)      /* Left to Open vSwitch, in all... */    \
    LAZYCTRL_K_COUNTER(diverted)    /* ...and of those, for its tables. */   \
    LAZYCTRL_K_COUNTER(reentered)   /* TCP that came marked as tunneled. */  \
    LAZYCTRL_K_COUNTER(errors)      /* Dropped when a helper failed. */

struct lazyctrl_k_counters {
#define LAZYCTRL_K_COUNTER(NAME) __u64 NAME;
    LAZYCTRL_K_COUNTERS
#undef LAZYCTRL_K_COUNTER
};

#endif /* lazyctrl-abi.h */
