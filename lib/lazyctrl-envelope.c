/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-envelope.h"

#include "datapath/lazyctrl-abi.h"
#include "flow.h"
#include "lazyctrl-addr.h"
#include "openvswitch/ofpbuf.h"
#include "unaligned.h"

#define ENVELOPE_VERSION 1

struct header {
    struct eth_header eth;
    uint8_t version;
    uint8_t kind;
    uint8_t leg;
    uint8_t zeros[3];
    struct in6_addr far;
    ovs_32aligned_be64 nonce;
};
BUILD_ASSERT_DECL(sizeof(struct header) == 44);

/* Returns true if 'flow' is that of an envelope, and notes in 'wc' what that
 * depends on. */
bool
lazyctrl_envelope_matches(const struct flow *flow, struct flow_wildcards *wc)
{
    if (flow->dl_type != htons(LAZYCTRL_ETH_TYPE_ENVELOPE)) {
        return false;
    }
    WC_MASK_FIELD(wc, dl_dst);
    return eth_addr_is_multicast(flow->dl_dst);
}

/* Returns false if the 'size' bytes at 'data' are not an envelope of a kind
 * that we know.  Otherwise 'envelope' refers to them. */
bool
lazyctrl_envelope_parse(const void *data, size_t size,
                        struct lazyctrl_envelope *envelope)
{
    struct header h;

    if (size < sizeof h) {
        return false;
    }
    memcpy(&h, data, sizeof h);
    if (h.eth.eth_type != htons(LAZYCTRL_ETH_TYPE_ENVELOPE)
        || h.version != ENVELOPE_VERSION
        || !h.kind || h.kind > LAZYCTRL_ENVELOPE_FRAME
        || h.leg > LAZYCTRL_LEG_SECOND
        || (h.leg && !lazyctrl_addr_is_unicast(&h.far))) {
        return false;
    }

    *envelope = (struct lazyctrl_envelope) {
        .kind = h.kind,
        .leg = h.leg,
        .far = h.far,
        .nonce = ntohll(get_32aligned_be64(&h.nonce)),
        .frame = (const char *) data + sizeof h,
        .frame_len = size - sizeof h,
    };
    return (h.kind != LAZYCTRL_ENVELOPE_FRAME
            || (h.leg && envelope->frame_len >= ETH_HEADER_LEN));
}

void
lazyctrl_envelope_put(const struct lazyctrl_envelope *envelope,
                      struct ofpbuf *out)
{
    struct header h = {
        .eth.eth_dst = ETH_ADDR_C(03, 4c, 5a, 00, 00, 00),
        .eth.eth_src = ETH_ADDR_C(02, 4c, 5a, 00, 00, 00),
        .eth.eth_type = htons(LAZYCTRL_ETH_TYPE_ENVELOPE),
        .version = ENVELOPE_VERSION,
        .kind = envelope->kind,
        .leg = envelope->leg,
        .far = envelope->far,
    };

    put_32aligned_be64(&h.nonce, htonll(envelope->nonce));
    ofpbuf_put(out, &h, sizeof h);
    ofpbuf_put(out, envelope->frame, envelope->frame_len);
}
