/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-bench-learning.h"

#include "dp-packet.h"
#include "flow.h"
#include "lazyctrl-bench-client.h"
#include "lazyctrl-link.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofp-packet.h"
#include "openvswitch/ofp-print.h"
#include "openvswitch/ofpbuf.h"
#include "random.h"

/* Hosts are numbered from 1, and each is on the port with its number. */
#define N_HOSTS 24

/* Returns a Packet-In for a frame from host 'src' to host 'dst', or to all if
 * that is 0.  Its buffer ID is 'dst'. */
static struct ofpbuf *
encode_packet_in(uint16_t src, uint16_t dst)
{
    struct flow flow = {
        .dl_src = { .ea = { 2, 0, 0, 0, 0, src } },
        .dl_dst = { .ea = { 2, 0, 0, 0, 0, dst } },
        .dl_type = htons(ETH_TYPE_IP),
        .nw_src = htonl(0x0a000000 + src),
        .nw_dst = htonl(0x0a000000 + dst),
        .nw_proto = IPPROTO_UDP,
    };
    struct dp_packet frame;

    if (!dst) {
        flow.dl_dst = eth_addr_broadcast;
    }
    dp_packet_init(&frame, 0);
    flow_compose(&frame, &flow, NULL, 18);

    struct ofpbuf *msg = ofpraw_alloc(OFPRAW_OFPT10_PACKET_IN, OFP10_VERSION,
                                      dp_packet_size(&frame));
    struct ofp10_packet_in *pi
        = ofpbuf_put_zeros(msg, offsetof(struct ofp10_packet_in, data));
    pi->buffer_id = htonl(dst);
    pi->total_len = htons(dp_packet_size(&frame));
    pi->in_port = htons(src);
    pi->reason = OFPR_NO_MATCH;
    ofpbuf_put(msg, dp_packet_data(&frame), dp_packet_size(&frame));
    ofpmsg_update_length(msg);

    dp_packet_uninit(&frame);
    return msg;
}

static uint32_t
learning_ask(struct bench_client *client)
{
    static struct ofpbuf *requests[N_HOSTS + 1][N_HOSTS + 1];
    uint16_t src = 1 + random_range(N_HOSTS);
    uint16_t dst = 1 + (src + random_range(N_HOSTS - 1)) % N_HOSTS;
    struct ofpbuf **msg = &requests[src][dst];

    if (!*msg) {
        *msg = encode_packet_in(src, dst);
    }
    lazyctrl_link_put(client->link, (*msg)->data, (*msg)->size);
    bench_client_wake(client);
    return dst;
}

/* Returns the host that the Flow-Mod 'oh' is for, if it releases the buffer to
 * that host's port, or else 0. */
static uint32_t
check_flow_mod(const struct ofp_header *oh)
{
    uint64_t stub[64 / 8];
    struct ofpbuf actions = OFPBUF_STUB_INITIALIZER(stub);
    struct ofputil_flow_mod fm;
    uint32_t host = 0;

    if (!ofputil_decode_flow_mod(&fm, oh, OFPUTIL_P_OF10_STD, NULL, NULL,
                                 &actions, OFPP_MAX, UINT8_MAX)) {
        if (ofpacts_output_to_port(fm.ofpacts, fm.ofpacts_len,
                                   u16_to_ofp(fm.buffer_id))) {
            host = fm.buffer_id;
        }
        minimatch_destroy(&fm.match);
    }
    ofpbuf_uninit(&actions);
    return host;
}

static void
learning_receive(struct bench_client *client, const struct ofp_header *oh)
{
    enum ofptype type;

    if (!ofptype_decode(&type, oh)) {
        uint32_t host = type == OFPTYPE_FLOW_MOD ? check_flow_mod(oh) : 0;

        if (host || type == OFPTYPE_PACKET_OUT) {
            bench_client_answered(client, host);
            return;
        }
    }
    ovs_fatal(0, "wrong answer: %s",
              ofp_to_string(oh, ntohs(oh->length), NULL, NULL, 1));
}

/* Connects a switch to 'daemon', and has it learn the switch's hosts. */
struct bench_client *
bench_learning_open(const struct bench_daemon *daemon, uint64_t datapath_id)
{
    static const struct bench_client_class class = {
        learning_receive, learning_ask
    };
    struct bench_client *client = xmalloc(sizeof *client);

    bench_client_open(client, &class, daemon, datapath_id);
    for (uint16_t host = 1; host <= N_HOSTS; host++) {
        bench_client_send(client, encode_packet_in(host, 0));
        bench_client_asked(client, 0);
    }
    bench_drain();
    return client;
}
