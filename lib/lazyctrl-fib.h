/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_FIB_H
#define LAZYCTRL_FIB_H 1

/* Everything that a switch consults to forward a frame.
 *
 * The protocol modules write these tables, translation reads them, and the
 * kernel's maps are a copy of them, kept up through a log of what changed.
 * There is no locking here: the owner must exclude readers while anything is
 * written, apart from the atomic members, which readers may write too. */

#include "lazyctrl-gfib.h"
#include "lazyctrl-key.h"
#include "openvswitch/hmap.h"
#include "openvswitch/list.h"
#include "ovs-atomic.h"
#include "ovs-thread.h"

struct lazyctrl_counter;

/* The L-FIB: a host behind one of our ports. */
struct lazyctrl_host {
    struct hmap_node node;
    struct lazyctrl_key key;
    ofp_port_t port;            /* For a bond, its lowest-numbered member. */
    long long int since;        /* When it came, or last announced itself. */
    atomic_llong used;          /* When it last sent. */
    struct in6_addr *ips;       /* Oldest first. */
    size_t n_ips;
};

/* An encap rule, which takes precedence over the G-FIB. */
struct lazyctrl_rule {
    struct hmap_node node;
    struct lazyctrl_key key;
    struct in6_addr remote;     /* All zeros: "the G-FIB is wrong, so ask". */
    struct lazyctrl_peer *peer; /* For 'remote', or null. */
    uint32_t moves;
    bool unconfirmed;           /* Perhaps nobody would withdraw it. */
    atomic_llong used;
};

/* A switch of the fabric, to which we may send and from which we accept. */
struct lazyctrl_peer {
    struct hmap_node node;
    struct in6_addr address;
    size_t n_refs;              /* From rules, and from being a member. */
    long long int member_until; /* It is, or lately was, in our group. */
    atomic_llong used;
    bool detoured;              /* Frames for it go by way of a third. */

    /* Each of these changes when frames go to it, or come from it. */
    atomic_count n_sends, n_receipts;

    /* For the protocol modules: those counts when last seen, and since when we
     * have sent and heard nothing. */
    unsigned int seen_sends, seen_receipts;
    long long int deaf_since;

    /* Sent to it since the last report. */
    uint64_t packets, bytes, flows;
    struct ovs_list sent_node;  /* In the FIB's 'sent', or empty. */

    /* Up to the FIB's owner to fill in. */
    int ifindex;                /* The device toward it, or 0. */
    unsigned int mtu;           /* For tenants.  0 if not known. */
    struct in6_addr next_hop;   /* On 'ifindex'. */
    struct {
        uint64_t packets, bytes, flows, heard;
    } kernel;                   /* The kernel's counters, as last read. */
};

/* Says that a table's entry was added, changed or removed. */
struct lazyctrl_fib_change {
    enum {
        LAZYCTRL_CHANGE_HOST,       /* For 'key'. */
        LAZYCTRL_CHANGE_BINDING,    /* For 'key.tenant' and 'address'. */
        LAZYCTRL_CHANGE_RULE,       /* For 'key'. */
        LAZYCTRL_CHANGE_PEER,       /* For 'address'. */
        LAZYCTRL_CHANGE_EXCLUSION,  /* For 'key'. */
    } table;
    struct lazyctrl_key key;
    struct in6_addr address;
};

struct lazyctrl_fib {
    struct hmap hosts;
    struct hmap bindings;       /* From a local IP address to its host. */
    struct hmap rules;
    struct hmap peers;
    struct lazyctrl_gfib gfib;

    /* The peers that have counts to report.  Readers of the FIB take the mutex
     * to add to them. */
    struct ovs_list sent;
    struct ovs_mutex sent_mutex;

    /* Hosts whose flows are not counted, in order. */
    struct lazyctrl_key *excluded;
    size_t n_excluded;

    /* The owner reads these, and sets 'n_changes' to 0. */
    struct lazyctrl_fib_change *changes;
    size_t n_changes, allocated_changes;
};

void lazyctrl_fib_init(struct lazyctrl_fib *);
void lazyctrl_fib_destroy(struct lazyctrl_fib *);

struct lazyctrl_host *lazyctrl_fib_find_host(const struct lazyctrl_fib *,
                                             const struct lazyctrl_key *);
struct lazyctrl_host *lazyctrl_fib_set_host(struct lazyctrl_fib *,
                                            const struct lazyctrl_key *,
                                            ofp_port_t, long long int now);
void lazyctrl_fib_remove_host(struct lazyctrl_fib *, struct lazyctrl_host *);

struct lazyctrl_host *lazyctrl_fib_find_owner(const struct lazyctrl_fib *,
                                              uint32_t tenant,
                                              const struct in6_addr *ip);
void lazyctrl_fib_bind(struct lazyctrl_fib *, struct lazyctrl_host *,
                       const struct in6_addr *ip);
void lazyctrl_fib_unbind(struct lazyctrl_fib *, struct lazyctrl_host *,
                         const struct in6_addr *ip);

struct lazyctrl_rule *lazyctrl_fib_find_rule(const struct lazyctrl_fib *,
                                             const struct lazyctrl_key *);
struct lazyctrl_rule *lazyctrl_fib_set_rule(struct lazyctrl_fib *,
                                            const struct lazyctrl_key *,
                                            struct lazyctrl_peer *,
                                            long long int now);
void lazyctrl_fib_remove_rule(struct lazyctrl_fib *, struct lazyctrl_rule *);

struct lazyctrl_peer *lazyctrl_fib_find_peer(const struct lazyctrl_fib *,
                                             const struct in6_addr *);
struct lazyctrl_peer *lazyctrl_fib_add_peer(struct lazyctrl_fib *,
                                            const struct in6_addr *,
                                            long long int now);
void lazyctrl_fib_remove_peer(struct lazyctrl_fib *, struct lazyctrl_peer *);
void lazyctrl_fib_set_detoured(struct lazyctrl_fib *, struct lazyctrl_peer *,
                               bool detoured);
void lazyctrl_fib_count_sent(struct lazyctrl_fib *, struct lazyctrl_peer *,
                             uint64_t packets, uint64_t bytes, uint64_t flows);
bool lazyctrl_fib_take_sent(struct lazyctrl_fib *, struct lazyctrl_counter *);

void lazyctrl_fib_set_excluded(struct lazyctrl_fib *,
                               const struct lazyctrl_key *, size_t n);
bool lazyctrl_fib_is_excluded(const struct lazyctrl_fib *,
                              const struct lazyctrl_key *);

size_t lazyctrl_fib_bytes(const struct lazyctrl_fib *);

/* Where a frame from a local port goes. */
struct lazyctrl_route_decision {
    enum {
        LAZYCTRL_VIA_LFIB,      /* To 'port'. */
        LAZYCTRL_VIA_RULE,      /* To the one switch in 'remotes'. */
        LAZYCTRL_VIA_GFIB,      /* To each switch in 'remotes'. */
        LAZYCTRL_VIA_NOTHING,
    } via;
    ofp_port_t port;
    struct lazyctrl_gfib_match remotes;
};

void lazyctrl_fib_route(const struct lazyctrl_fib *,
                        const struct lazyctrl_key *,
                        struct lazyctrl_route_decision *);
void lazyctrl_fib_route_ip(const struct lazyctrl_fib *, uint32_t tenant,
                           const struct in6_addr *,
                           struct lazyctrl_route_decision *);

uint64_t lazyctrl_fib_hash_mac(const struct lazyctrl_key *);
uint64_t lazyctrl_fib_hash_ip(uint32_t tenant, const struct in6_addr *);

/* For the 'used' members. */
void lazyctrl_touch(atomic_llong *used, long long int when);
long long int lazyctrl_idle(const atomic_llong *used, long long int now);

#endif /* lazyctrl-fib.h */
