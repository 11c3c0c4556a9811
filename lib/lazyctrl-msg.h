/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_MSG_H
#define LAZYCTRL_MSG_H 1

/* The LazyCtrl control protocol, which docs/protocol.md specifies.
 *
 * Protocol modules see only struct lazyctrl_msg, and the shells around them
 * encode and decode it.  Decoding checks a whole message before anyone acts on
 * it, so that a bad one is never half applied. */

#include "lazyctrl-config.h"
#include "lazyctrl-key.h"
#include "lazyctrl-limits.h"
#include "openflow/openflow.h"
#include "openvswitch/ofp-errors.h"
#include "openvswitch/uuid.h"

struct ds;
struct ofpbuf;

#define LAZYCTRL_VERSION 1

enum lazyctrl_msg_type {
    LAZYCTRL_HELLO = 1,
    LAZYCTRL_ERROR = 2,
    LAZYCTRL_REGISTER = 3,
    LAZYCTRL_LEAVE = 4,
    LAZYCTRL_GROUP = 5,
    LAZYCTRL_ADVERT = 6,
    LAZYCTRL_RESYNC = 7,
    LAZYCTRL_TRAFFIC = 8,
    LAZYCTRL_LOOKUP = 9,
    LAZYCTRL_LOCATION = 10,
    LAZYCTRL_EVICT = 11,
    LAZYCTRL_VERIFY = 12,
    LAZYCTRL_PEER = 13,
    LAZYCTRL_FLOOD = 14,
    LAZYCTRL_SHARED = 15,
    LAZYCTRL_MISS = 16,
    LAZYCTRL_KEEPALIVE = 17,
    LAZYCTRL_RING = 18,
    LAZYCTRL_RESOLVE = 19,
    LAZYCTRL_PHASE = 20,
    LAZYCTRL_EXCLUDE = 21,
    LAZYCTRL_RELAY = 22,
    LAZYCTRL_FAULT = 23,
    LAZYCTRL_CONTROLLERS = 24,
    LAZYCTRL_TRACE = 25,
    LAZYCTRL_TRACED = 26,
    LAZYCTRL_HEALTH = 27,
};

/* Flags. */
#define LAZYCTRL_F_SNAPSHOT 0x0001  /* ADVERT: part of a snapshot... */
#define LAZYCTRL_F_FIRST    0x0002  /* ...its first; SHARED: start afresh. */
#define LAZYCTRL_F_LAST     0x0004  /* ...its last. */
#define LAZYCTRL_F_GROUP    0x0008  /* FLOOD: for the group's members. */
#define LAZYCTRL_F_FABRIC   0x0010  /* FLOOD: for the other groups. */
#define LAZYCTRL_F_REFRESH  0x0020  /* LOOKUP, VERIFY: no frame waits. */
#define LAZYCTRL_F_ANSWER   0x0040  /* LOCATION: replies to a LOOKUP. */
#define LAZYCTRL_F_UP       0x0080  /* PEER: a switch; RING: it is heard. */
#define LAZYCTRL_F_REFUSED  0x0100  /* ERROR: REGISTER failed. */
#define LAZYCTRL_F_REPEAT   0x0200  /* FLOOD: a request went unanswered. */
#define LAZYCTRL_F_DIRECTORY 0x0400 /* For or from a group's directory. */
#define LAZYCTRL_F_DIRECT   0x0800  /* FLOOD: no designated switch relays. */
#define LAZYCTRL_F_REACTIVE 0x1000  /* GROUP: ask about everything. */
#define LAZYCTRL_F_FAILOVER 0x2000  /* REGISTER, GROUP: we do failover. */
#define LAZYCTRL_F_LOST     0x4000  /* KEEPALIVE: designated is not heard. */

/* Flags that share a bit with one that their messages do not use. */
#define LAZYCTRL_F_SLOW     0x0004  /* KEEPALIVE: the next is not so soon. */
#define LAZYCTRL_F_PROBE    0x0200  /* KEEPALIVE: send one back. */
#define LAZYCTRL_F_CLUSTER  0x2000  /* HELLO: only MASTER is the master. */
#define LAZYCTRL_F_ALWAYS   0x4000  /* FLOOD: not to be thinned out. */
#define LAZYCTRL_F_DELIVERED 0x0001 /* TRACED: to the destination's port. */
#define LAZYCTRL_F_ASKS     0x0002  /* TRACED: held for a LOOKUP. */
#define LAZYCTRL_F_RECIRC   0x0004  /* TRACED: up to a recirculation. */

/* In a set of tenants, stands for all of them. */
#define LAZYCTRL_ALL_TENANTS UINT32_MAX

/* The most TLVs of each kind in one message, chosen so that any message that
 * keeps to them fits in OpenFlow's 64 kB. */
#define LAZYCTRL_MSG_MAX_HOSTS 128
#define LAZYCTRL_MSG_MAX_ITEMS 512  /* Every other kind of list. */
#define LAZYCTRL_MSG_MAX_TEXT 1024
#define LAZYCTRL_MSG_MAX_INNER 65472 /* Bytes of a message in a RELAY. */

enum lazyctrl_role {
    LAZYCTRL_ROLE_MEMBER = 0,
    LAZYCTRL_ROLE_BACKUP = 1,
    LAZYCTRL_ROLE_DESIGNATED = 2,
};

const char *lazyctrl_role_name(enum lazyctrl_role);

/* The SHA-256 digest of a certificate, or all zeros for none. */
struct lazyctrl_fingerprint {
    uint8_t bytes[32];
};

struct lazyctrl_member {
    struct in6_addr address;
    struct eth_addr mac;        /* Of its management interface. */
    uint16_t peer_port;
    enum lazyctrl_role role;
    bool down;                  /* The controller takes it for dead. */
    struct lazyctrl_fingerprint fingerprint;
};

/* Who holds the roles in a group.  A GROUP gives them, with a 'term' of 0, and
 * each change that the members make by themselves raises that. */
struct lazyctrl_roles {
    uint64_t epoch;
    uint32_t group;             /* 0 if there is none. */
    uint32_t term;
    struct in6_addr designated;
    struct in6_addr backups[LAZYCTRL_MAX_BACKUPS]; /* Unused ones are zero. */
};

int lazyctrl_member_compare(const struct lazyctrl_member *,
                            const struct lazyctrl_member *);

/* What a switch says of itself. */
struct lazyctrl_identity {
    struct in6_addr address;
    struct uuid uuid;           /* Tells a restart from an address clash. */
    struct eth_addr mac;
    uint16_t peer_port;
    enum lazyctrl_tunnel tunnel;
    uint16_t tunnel_port;       /* UDP port for VXLAN, 0 for GRE. */
    uint16_t capacity;          /* Its largest group, or 0 for any. */
};

struct lazyctrl_group_info {
    uint64_t epoch;
    uint32_t id;
    uint32_t keepalive_ms;
    uint32_t traffic_ms;
};

/* A switch's claim to a host. */
struct lazyctrl_claim {
    struct lazyctrl_key key;
    uint64_t age;               /* Milliseconds since the host arrived. */
    size_t n_ips;
    struct in6_addr ips[LAZYCTRL_MAX_HOST_IPS];
};

struct lazyctrl_location {
    struct lazyctrl_key key;
    struct in6_addr address;    /* Its switch, all zeros if unknown. */
    uint32_t moves;
};

/* One of a host's IP addresses. */
struct lazyctrl_binding {
    struct lazyctrl_key key;
    struct in6_addr ip;
};

/* Traffic toward one switch since the last report. */
struct lazyctrl_counter {
    struct in6_addr remote;
    uint64_t packets;
    uint64_t bytes;
    uint64_t flows;
    struct in6_addr origin;     /* All zeros for the message's 'address'. */
};

/* Any message.  Members that 'type' does not use are zero.  To send one, point
 * its arrays at your own data. */
struct lazyctrl_msg {
    enum lazyctrl_msg_type type;
    uint16_t flags;

    uint32_t versions;          /* Bitmap: bit N stands for version N. */
    struct in6_addr address;
    struct in6_addr target;
    struct in6_addr ip;         /* A host's, in 'tenant'. */
    uint64_t sequence;
    uint64_t clock;             /* The origin's, in ms, or 0 if not given. */
    uint32_t tenant;
    uint32_t mtu;               /* For tenants, or 0 if not given. */
    struct eth_addr source;
    struct lazyctrl_identity identity;
    struct lazyctrl_group_info group;
    struct lazyctrl_roles roles;

    /* GROUP has them in ring order, with exactly one designated. */
    struct lazyctrl_member *members;
    size_t n_members;
    struct lazyctrl_claim *claims;
    size_t n_claims;
    struct lazyctrl_key *keys;
    size_t n_keys;
    uint32_t *tenants_added;
    size_t n_tenants_added;
    uint32_t *tenants_removed;
    size_t n_tenants_removed;
    struct lazyctrl_location *locations;
    size_t n_locations;
    struct lazyctrl_binding *bindings;
    size_t n_bindings;
    struct lazyctrl_counter *counters;
    size_t n_counters;

    /* After decoding, these point into the message that was decoded. */
    const void *frame;
    size_t frame_len;
    const char *text;           /* Not null-terminated, and not trusted. */
    size_t text_len;
    const char *port;           /* Likewise.  Only in saved state. */
    size_t port_len;
    const struct ofp_header *inner; /* A whole message, not yet decoded. */
};

/* How a protocol module hands over a message.  The callee copies it. */
typedef void lazyctrl_emit_func(const struct lazyctrl_msg *, void *aux);

const char *lazyctrl_msg_type_name(enum lazyctrl_msg_type);

bool lazyctrl_msg_is_envelope(const struct ofp_header *);
char *lazyctrl_msg_decode(const struct ofp_header *, struct lazyctrl_msg *)
    OVS_WARN_UNUSED_RESULT;
void lazyctrl_msg_destroy(struct lazyctrl_msg *);
void lazyctrl_msg_encode(const struct lazyctrl_msg *, enum ofp_version,
                         struct ofpbuf *);
enum ofperr lazyctrl_msg_format(struct ds *, const struct ofp_header *);

struct lazyctrl_msg lazyctrl_msg_wrap(const struct lazyctrl_msg *,
                                      const struct in6_addr *,
                                      struct ofpbuf *);
enum lazyctrl_msg_type lazyctrl_msg_get_inner_type(
    const struct lazyctrl_msg *);
struct lazyctrl_msg lazyctrl_msg_error(const char *text);
char *lazyctrl_msg_get_text(const struct lazyctrl_msg *);

#endif /* lazyctrl-msg.h */
