/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Rate limits and fair shares for the protocol modules. */

#include <config.h>

#include "flow.h"
#include "lazyctrl-modules.h"
#include "util.h"

/* Returns true if one more event keeps to 'per_second', in bursts of up to one
 * second's worth.  An all-zero 'rate' is a full bucket. */
bool
lazyctrl_rate_allow(struct lazyctrl_rate *rate, unsigned int per_second,
                    long long int now)
{
    rate->debt = MAX(0, rate->debt - MIN(now - rate->last, 1000) * per_second);
    rate->last = now;
    if (rate->debt >= 1000LL * per_second) {
        return false;
    }
    rate->debt += 1000;
    return true;
}

/* The hash is the port number itself, and a count of 0 has no node. */
struct share {
    struct hmap_node node;
    size_t n;
};

static struct share *
find_share(const struct hmap *shares, ofp_port_t port)
{
    struct hmap_node *node = hmap_first_with_hash(shares, ofp_to_u16(port));

    return node ? CONTAINER_OF(node, struct share, node) : NULL;
}

size_t
lazyctrl_share_get(const struct hmap *shares, ofp_port_t port)
{
    const struct share *share = find_share(shares, port);

    return share ? share->n : 0;
}

void
lazyctrl_share_adjust(struct hmap *shares, ofp_port_t port, int delta)
{
    struct share *share = find_share(shares, port);

    if (!share) {
        share = xzalloc(sizeof *share);
        hmap_insert(shares, &share->node, ofp_to_u16(port));
    }
    share->n += delta;
    if (!share->n) {
        hmap_remove(shares, &share->node);
        free(share);
    }
}
