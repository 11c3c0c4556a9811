/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_TLV_H
#define LAZYCTRL_TLV_H 1

/* The TLVs of the control protocol, as a table that lazyctrl-msg.c walks.  A
 * new field is a row here and a bit in the messages that carry it. */

#include "lazyctrl-msg.h"

enum lazyctrl_tlv_type {
    LAZYCTRL_TLV_VERSIONS = 1,
    LAZYCTRL_TLV_TEXT = 2,
    LAZYCTRL_TLV_ADDRESS = 3,
    LAZYCTRL_TLV_TARGET = 4,
    LAZYCTRL_TLV_IDENTITY = 5,
    LAZYCTRL_TLV_GROUP = 6,
    LAZYCTRL_TLV_MEMBER = 7,
    LAZYCTRL_TLV_SEQUENCE = 8,
    LAZYCTRL_TLV_CLAIM = 9,
    LAZYCTRL_TLV_KEY = 10,
    LAZYCTRL_TLV_TENANT_ADDED = 11,
    LAZYCTRL_TLV_TENANT_REMOVED = 12,
    LAZYCTRL_TLV_COUNTER = 13,
    LAZYCTRL_TLV_SOURCE = 14,
    LAZYCTRL_TLV_LOCATION = 15,
    LAZYCTRL_TLV_TENANT = 16,
    LAZYCTRL_TLV_FRAME = 17,
    LAZYCTRL_TLV_CLOCK = 18,
    LAZYCTRL_TLV_IP = 19,
    LAZYCTRL_TLV_BINDING = 20,
    LAZYCTRL_TLV_ROLES = 21,
    LAZYCTRL_TLV_MESSAGE = 22,
    LAZYCTRL_TLV_PORT = 23,
    LAZYCTRL_TLV_MTU = 24,
    LAZYCTRL_N_TLVS
};

struct lazyctrl_tlv {
    const char *name;
    size_t min_len;             /* Bytes beyond those known are ignored. */
    size_t max_count;           /* In one message. */

    /* Adds the value in 'in', at least 'min_len' long, to 'msg'.  Returns
     * NULL, or a static string that says what is wrong with the value. */
    const char *(*read)(struct ofpbuf *in, struct lazyctrl_msg *msg);

    /* Returns how many values 'msg' holds. */
    size_t (*count)(const struct lazyctrl_msg *msg);

    /* Append value number 'i' of 'msg'. */
    void (*write)(const struct lazyctrl_msg *msg, size_t i, struct ofpbuf *);
    void (*format)(const struct lazyctrl_msg *msg, size_t i, struct ds *);
};

extern const struct lazyctrl_tlv lazyctrl_tlvs[LAZYCTRL_N_TLVS];

#endif /* lazyctrl-tlv.h */
