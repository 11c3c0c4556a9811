/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_MESH_H
#define LAZYCTRL_MESH_H 1

/* The messages that controllers send one another.
 *
 * All have one layout: a header, 64-bit values, text, and perhaps a whole
 * message of the control protocol.  A value that is missing reads as 0, and
 * unknown types and further values are ignored, which leaves room to grow
 * during a rolling upgrade. */

#include "lazyctrl-msg.h"

#define MESH_VERSION 1
#define MESH_MAX_VALUES 1024
#define MESH_MAX_TEXT 32768

enum mesh_type {
    MESH_HELLO = 1,             /* 'id' greets the instance in the values. */
    MESH_BEAT = 2,

    /* About the seat 'id'. */
    MESH_SEAT = 3,              /* How the sender stands with it. */
    MESH_UP = 4,                /* 'inner' is from it, for the coordinator. */
    MESH_DOWN = 5,              /* 'inner' is for it.  Value: hops so far. */
    MESH_HANG_UP = 6,
    MESH_INTRODUCE = 7,

    /* Changes of master.  Values: the generation, and any partner. */
    MESH_TAKE = 8,              /* Coordinator to master: there is no other. */
    MESH_PREPARE = 9,           /* Coordinator to target. */
    MESH_READY = 10,            /* Target to source. */
    MESH_HANDOVER = 11,         /* Source to target, with the REGISTER. */

    /* The coordinator's decisions, which take effect at MESH_FABRIC. */
    MESH_EDGE = 12,
    MESH_REMOVE = 13,
    MESH_FABRIC = 14,

    /* Rosters. */
    MESH_ADVERT = 15,           /* Value: the roster's edition. */
    MESH_DIGEST = 16,
    MESH_PULL = 17,
    MESH_PULLED = 18,

    /* The operator's wishes. */
    MESH_DRAIN = 19,            /* Value: for how many ms, or 0. */
    MESH_COMMAND = 20,          /* Value: a serial number. */
    MESH_REPLY = 21,
    MESH_HOLD = 22,             /* The seat is to stay with its master. */
};

#define MESH_F_FIRST 0x0001
#define MESH_F_LAST  0x0002
#define MESH_F_YES   0x0004
#define MESH_F_ALL   0x0008     /* FABRIC: there are no other switches. */
#define MESH_F_FLOOD 0x0010     /* DOWN: it may be dropped. */

struct mesh_msg {
    enum mesh_type type;
    uint16_t flags;
    struct uuid id;
    struct in6_addr address;    /* Of a switch. */

    const uint64_t *values;
    size_t n_values;
    const char *text;           /* Not null-terminated. */
    size_t text_len;
    const struct ofp_header *inner;
};

bool mesh_encode(const struct mesh_msg *, struct ofpbuf *);
bool mesh_decode(const struct ofp_header *, struct mesh_msg *,
                 uint64_t values[MESH_MAX_VALUES]);
bool mesh_pull(struct ofpbuf *queue, struct mesh_msg *,
               uint64_t values[MESH_MAX_VALUES]);
bool mesh_decode_inner(const struct mesh_msg *, struct lazyctrl_msg *);

static inline uint64_t
mesh_value(const struct mesh_msg *msg, size_t i)
{
    return i < msg->n_values ? msg->values[i] : 0;
}

void mesh_put_bytes(uint64_t *values, const void *, size_t size);
void mesh_get_bytes(const struct mesh_msg *, size_t i, void *, size_t size);
void mesh_put_uuid(uint64_t values[2], const struct uuid *);
struct uuid mesh_get_uuid(const struct mesh_msg *, size_t i);
char *mesh_get_text(const struct mesh_msg *);

#endif /* mesh.h */
