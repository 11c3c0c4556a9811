/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_ENVELOPE_H
#define LAZYCTRL_ENVELOPE_H 1

/* Frames that switches send each other through the tunnel: probes of a data
 * path, and tenants' frames on a detour.  docs/protocol.md has the format.
 *
 * An envelope has a multicast destination.  A guest's multicast of this type
 * never enters a tunnel, so a guest cannot make one. */

#include "lazyctrl-frame.h"

struct ofpbuf;

struct lazyctrl_envelope {
    enum {
        LAZYCTRL_ENVELOPE_PROBE = 1,
        LAZYCTRL_ENVELOPE_REPLY = 2,
        LAZYCTRL_ENVELOPE_FRAME = 3,
    } kind;

    /* Only a first leg is ever passed on, as a second, so none can loop. */
    enum {
        LAZYCTRL_LEG_DIRECT = 0,
        LAZYCTRL_LEG_FIRST = 1,     /* 'far' is where it is going. */
        LAZYCTRL_LEG_SECOND = 2,    /* 'far' is where it came from. */
    } leg;
    struct in6_addr far;

    uint64_t nonce;             /* Of a probe, and of its reply. */
    const void *frame;
    size_t frame_len;
};

bool lazyctrl_envelope_matches(const struct flow *, struct flow_wildcards *);
bool lazyctrl_envelope_parse(const void *, size_t, struct lazyctrl_envelope *);
void lazyctrl_envelope_put(const struct lazyctrl_envelope *, struct ofpbuf *);

#endif /* lazyctrl-envelope.h */
