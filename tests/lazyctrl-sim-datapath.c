/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Forwards as ofproto/lazyctrl-xlate.h does, and checks each frame on its way:
 * it must not reach another tenant, reach one port twice, or go round. */

#include <config.h>

#include "datapath/lazyctrl-abi.h"
#include "flow.h"
#include "lazyctrl-envelope.h"
#include "lazyctrl-sim.h"
#include "unaligned.h"

/* A copy for each member, sent again once, and each in two legs. */
#define MAX_TUNNELED (4 * N_SWITCHES)

struct output {
    struct ovs_list list_node;
    struct lazyctrl_frame frame;
};

struct test_frame {
    struct eth_header eth;
    struct arp_eth_header arp;
    uint16_t id;
};

static size_t n_frames;
static struct fate {
    size_t sender;
    unsigned int n_tunneled;
    unsigned int seen[N_HOSTS]; /* Bitmap of the switches that output it. */
} fates[MAX_FRAMES];

/* None may be on its way. */
void
datapath_forget_frames(void)
{
    n_frames = 0;
}

/* Notes that the hosts on switch 'i' have rebooted with it, and so have seen
 * no frame. */
void
datapath_reboot(size_t i)
{
    for (size_t n = 0; n < n_frames; n++) {
        for (size_t host = 0; host < N_HOSTS; host++) {
            fates[n].seen[host] &= ~(1u << i);
        }
    }
}

static bool
is_envelope(const struct lazyctrl_frame *frame)
{
    const struct eth_header *eth = frame->data;

    return eth->eth_type == htons(LAZYCTRL_ETH_TYPE_ENVELOPE);
}

/* Returns NULL for a probe. */
static struct fate *
fate_of(const struct lazyctrl_frame *frame)
{
    const struct test_frame *data = frame->data;
    struct lazyctrl_envelope envelope;

    if (is_envelope(frame)) {
        CHECK(lazyctrl_envelope_parse(frame->data, frame->len, &envelope));
        data = envelope.frame_len ? envelope.frame : NULL;
    }
    return data ? &fates[data->id] : NULL;
}

bool
reached(size_t frame, size_t host)
{
    return fates[frame].seen[host] & 1u << hosts[host].at;
}

static void
output(size_t i, const struct lazyctrl_frame *frame, ofp_port_t port)
{
    struct fate *fate = fate_of(frame);

    for (size_t host = 0; host < N_HOSTS; host++) {
        struct lazyctrl_key key = key_of(host);
        ofp_port_t own = u16_to_ofp(host + 1);

        if (hosts[host].ports & 1u << i && own != frame->port
            && (port == OFPP_NONE ? key.tenant == frame->tenant
                : port == own)) {
            TRACE("%d outputs frame %d to "LAZYCTRL_KEY_FMT, (int) i + 1,
                  (int) (fate - fates), LAZYCTRL_KEY_ARGS(&key));
            CHECK(key.tenant == key_of(fate->sender).tenant);
            CHECK(!(fate->seen[host] & 1u << i));
            fate->seen[host] |= 1u << i;
        }
    }
}

static void
punt(size_t i, struct lazyctrl_frame frame, enum lazyctrl_frame_kind kind)
{
    if (nodes[i].state == RUNNING) {
        frame.kind = kind;
        lazyctrl_switch_from_datapath(nodes[i].sw, &frame, now);
        nodes[i].next_run = now;
    }
}

static void
tunnel(size_t i, struct lazyctrl_frame frame, const struct in6_addr *remote)
{
    struct lazyctrl_peer *peer = lazyctrl_fib_find_peer(&nodes[i].fib, remote);
    struct fate *fate = fate_of(&frame);

    if (peer && !is_envelope(&frame)) {
        if (peer->detoured) {
            frame.remote = *remote;
            punt(i, frame, LAZYCTRL_FRAME_DETOUR);
            return;
        }
        lazyctrl_fib_count_sent(&nodes[i].fib, peer, 1, frame.len, 1);
    }
    CHECK(!fate || ++fate->n_tunneled <= MAX_TUNNELED);
    if (fate) {
        TRACE("%d tunnels frame %d to %d", (int) i + 1, (int) (fate - fates),
              (int) node_at(remote) + 1);
    }
    net_tunnel(i, node_at(remote), &frame);
}

void
datapath_receive(size_t i, const struct lazyctrl_frame *frame, bool flooded)
{
    const struct lazyctrl_fib *fib = &nodes[i].fib;
    struct lazyctrl_peer *peer = lazyctrl_fib_find_peer(fib, &frame->remote);
    struct lazyctrl_key dst = lazyctrl_frame_dst(frame);
    const struct lazyctrl_host *host = lazyctrl_fib_find_host(fib, &dst);
    bool multicast = eth_addr_is_multicast(dst.mac);

    if (is_envelope(frame)) {
        punt(i, *frame, LAZYCTRL_FRAME_ENVELOPE);
        return;
    } else if (!flooded && !peer) {
        punt(i, *frame, LAZYCTRL_FRAME_STRANGER);
        return;
    } else if (!flooded) {
        struct lazyctrl_neigh neigh;

        atomic_count_inc(&peer->n_receipts);
        lazyctrl_neigh_from_frame(frame, &neigh);
        if (multicast) {
            host = lazyctrl_fib_find_owner(fib, dst.tenant, &neigh.target);
        }
    }

    if (host || flooded || multicast) {
        output(i, frame, host ? host->port : OFPP_NONE);
    } else {
        punt(i, *frame, LAZYCTRL_FRAME_MISS);
    }
}

/* Frames from hosts. */

static struct lazyctrl_frame
make_frame(size_t src, struct eth_addr dst, uint16_t type,
           struct test_frame *data)
{
    CHECK(n_frames < MAX_FRAMES);
    *data = (struct test_frame) {
        .eth = { dst, key_of(src).mac, htons(type) },
        .id = n_frames++,
    };
    TRACE("%d takes in frame %d, type %#x, tenant %d, "ETH_ADDR_FMT" to "
          ETH_ADDR_FMT, (int) hosts[src].at + 1, data->id, type,
          (int) src % N_TENANTS, ETH_ADDR_ARGS(data->eth.eth_src),
          ETH_ADDR_ARGS(dst));
    fates[data->id] = (struct fate) { .sender = src };
    return (struct lazyctrl_frame) {
        .tenant = key_of(src).tenant,
        .port = u16_to_ofp(src + 1),
        .data = data,
        .len = sizeof *data,
    };
}

/* Sends a frame from host 'src' to host 'dst', and returns its number. */
size_t
send_frame(size_t src, int dst)
{
    size_t i = hosts[src].at;
    struct test_frame data;
    struct lazyctrl_frame frame
        = (dst == BROADCAST
           ? make_frame(src, eth_addr_broadcast, ETH_TYPE_RARP, &data)
           : make_frame(src, key_of(dst).mac, 0x88b5, &data));
    struct lazyctrl_key key = lazyctrl_frame_dst(&frame);
    struct lazyctrl_route_decision decision;

    if (dst == BROADCAST) {
        output(i, &frame, OFPP_NONE);
        punt(i, frame, LAZYCTRL_FRAME_FLOOD);
        return data.id;
    }

    lazyctrl_fib_route(&nodes[i].fib, &key, &decision);
    if (decision.via == LAZYCTRL_VIA_LFIB) {
        output(i, &frame, decision.port);
    } else if (decision.via == LAZYCTRL_VIA_RULE) {
        lazyctrl_touch(&lazyctrl_fib_find_rule(&nodes[i].fib, &key)->used,
                       now);
    }
    for (size_t j = 0; j < decision.remotes.n; j++) {
        tunnel(i, frame, &decision.remotes.members[j]);
    }
    punt(i, frame, (decision.via == LAZYCTRL_VIA_NOTHING
                    ? LAZYCTRL_FRAME_UNKNOWN : LAZYCTRL_FRAME_LEARN));
    return data.id;
}

/* Has host 'src' ask for the IP address of 'target'. */
size_t
send_arp(size_t src, size_t target)
{
    struct test_frame data;
    struct lazyctrl_frame frame = make_frame(src, eth_addr_broadcast,
                                             ETH_TYPE_ARP, &data);

    data.arp = (struct arp_eth_header) {
        .ar_hrd = htons(ARP_HRD_ETHERNET), .ar_pro = htons(ETH_TYPE_IP),
        .ar_hln = ETH_ADDR_LEN, .ar_pln = 4, .ar_op = htons(ARP_OP_REQUEST),
        .ar_sha = data.eth.eth_src,
    };
    put_16aligned_be32(&data.arp.ar_spa, htonl(0x0a000001 + src / N_TENANTS));
    put_16aligned_be32(&data.arp.ar_tpa,
                       htonl(0x0a000001 + target / N_TENANTS));
    punt(hosts[src].at, frame, LAZYCTRL_FRAME_SOLICIT);
    return data.id;
}

/* Frames from the modules. */

void
datapath_queue(const struct lazyctrl_frame *frame, void *node_)
{
    struct output *o = xmalloc(sizeof *o);
    struct node *node = node_;

    o->frame = *frame;
    o->frame.data = xmemdup(frame->data, frame->len);
    ovs_list_push_back(&node->outputs, &o->list_node);
}

void
datapath_run(size_t i)
{
    struct output *o;

    LIST_FOR_EACH_POP (o, list_node, &nodes[i].outputs) {
        if (nodes[i].state != RUNNING) {
            /* It died with the daemon. */
        } else if (o->frame.kind == LAZYCTRL_FRAME_ENCAP) {
            tunnel(i, o->frame, &o->frame.remote);
        } else if (o->frame.kind == LAZYCTRL_FRAME_DELIVER) {
            output(i, &o->frame, o->frame.out_port);
        } else {
            datapath_receive(i, &o->frame,
                             o->frame.kind == LAZYCTRL_FRAME_RECEIVE_FLOOD);
        }
        free(CONST_CAST(void *, o->frame.data));
        free(o);
    }
}

void
datapath_announce_tenants(size_t i)
{
    struct lazyctrl_tenants tenants = LAZYCTRL_TENANTS_INITIALIZER;

    for (size_t host = 0; host < N_HOSTS; host++) {
        if (hosts[host].ports & 1u << i) {
            lazyctrl_tenants_add(&tenants, key_of(host).tenant);
        }
    }
    lazyctrl_switch_set_tenants(nodes[i].sw, &tenants);
    lazyctrl_tenants_destroy(&tenants);
    nodes[i].next_run = now;
}
