/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_MODEL_H
#define LAZYCTRL_MODEL_H 1

/* A scripted switch with several controllers, for simulating and measuring a
 * cluster.  It follows OpenFlow's roles, registers, and keeps a roster; its
 * owner supplies the links, the clock and the requests.  It has no peer links:
 * a designated one reads its members' rosters directly. */

#include "lazyctrl-roster.h"

struct model;
struct ofpbuf;

struct model_callbacks {
    void (*send)(void *link, const void *data, size_t size);
    struct model *(*find)(const struct in6_addr *);

    /* A message from the master that the model has no use for. */
    void (*receive)(struct model *, const struct lazyctrl_msg *);
};

struct model {
    const struct model_callbacks *callbacks;
    struct lazyctrl_identity identity;
    struct lazyctrl_roster roster;

    struct model_conn {
        void *link;             /* Null unless connected. */
        enum ofp12_controller_role role;
        bool answered, heir;
    } conns[LAZYCTRL_MAX_CONTROLLERS];
    struct model_conn *master;
    uint64_t generation;        /* 0 for none. */
    ovs_be64 cookie;            /* Of a removal that is yet to be told. */

    bool registered;
    unsigned int n_registrations;
    unsigned int n_refused;     /* Messages that were not the master's. */
    uint32_t group;
    struct model *designated;
};

void model_init(struct model *, uint32_t number,
                const struct model_callbacks *);
void model_destroy(struct model *);
struct in6_addr model_address(uint32_t number);
uint32_t model_number(const struct in6_addr *);

void model_connect(struct model *, size_t controller, void *link);
void model_disconnect(struct model *, size_t controller);
void model_receive(struct model *, size_t controller,
                   const struct ofp_header *, long long int now);
void model_tell_removal(struct model *);

bool model_send(struct model *, const struct lazyctrl_msg *);
void model_set_host(struct model *, const struct lazyctrl_key *, bool present,
                    long long int now);

#endif /* lazyctrl-model.h */
