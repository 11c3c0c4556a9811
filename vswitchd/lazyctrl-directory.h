/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_DIRECTORY_H
#define LAZYCTRL_DIRECTORY_H 1

/* A group's directory: the controller's answers, kept for the whole group.
 *
 * An answer stays until it is withdrawn or pushed out, however long it goes
 * unused.  Open questions and "no"s have a quarter of the table to themselves,
 * so that asking for addresses that do not exist cannot push out those that
 * do.  This is only the table; lazyctrl-inquiry.c uses it. */

#include "lazyctrl-msg.h"
#include "openvswitch/hmap.h"
#include "openvswitch/list.h"

/* What an entry is about.  The members that do not apply are zero. */
struct lazyctrl_subject {
    enum {
        LAZYCTRL_ABOUT_HOST,    /* Where is 'key'? */
        LAZYCTRL_ABOUT_IP,      /* Who in 'key.tenant' has 'address'? */
        LAZYCTRL_ABOUT_SWITCH,  /* Is 'address' a switch? */
    } about;
    struct lazyctrl_key key;
    struct in6_addr address;
};

enum lazyctrl_entry_state {
    LAZYCTRL_ASKING,            /* Until 'deadline', and then ask again. */
    LAZYCTRL_ABSENT,            /* Likewise. */
    LAZYCTRL_KNOWN,
};

struct lazyctrl_entry {
    struct hmap_node node;
    struct ovs_list lru_node;
    struct lazyctrl_subject subject;
    uint8_t state;              /* An enum lazyctrl_entry_state. */
    bool unconfirmed;           /* The controller may not know of it. */
    uint16_t stamp;             /* An IP address holds while its host's is the
                                 * same. */
    uint32_t moves;             /* Of a known host. */

    /* Who must hear of a change.  Members may share a bit. */
    uint64_t askers;

    union {
        struct in6_addr remote; /* A known host's switch. */
        struct eth_addr owner;  /* A known IP address's host. */
        struct {
            long long int deadline;
            long long int flooded_until; /* The debt of floods for it. */
        };
    };
};

struct lazyctrl_directory {
    struct hmap entries;
    struct ovs_list known, unknown; /* Least recently used first. */
    size_t n_unknown;
    size_t limit;
    uint64_t orphans;           /* Askers of entries that were pushed out. */

    /* Askers who may hold an answer that nobody will correct. */
    uint64_t misled;
};

void lazyctrl_directory_init(struct lazyctrl_directory *, size_t limit);
void lazyctrl_directory_destroy(struct lazyctrl_directory *);
void lazyctrl_directory_clear(struct lazyctrl_directory *);
void lazyctrl_directory_set_limit(struct lazyctrl_directory *, size_t limit);

struct lazyctrl_entry *lazyctrl_directory_find(
    const struct lazyctrl_directory *, const struct lazyctrl_subject *);
struct lazyctrl_entry *lazyctrl_directory_put(struct lazyctrl_directory *,
                                              const struct lazyctrl_subject *,
                                              enum lazyctrl_entry_state);
void lazyctrl_directory_remove(struct lazyctrl_directory *,
                               struct lazyctrl_entry *);

struct lazyctrl_location lazyctrl_entry_location(
    const struct lazyctrl_entry *);

#endif /* lazyctrl-directory.h */
