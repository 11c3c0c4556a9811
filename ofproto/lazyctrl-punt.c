/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Frames between the datapath and the protocol modules.
 *
 * They are queued in both directions, because the modules run with the FIB
 * locked, and translating a frame needs it unlocked.  Each turn of the main
 * loop empties both queues. */

#include <config.h>

#include "dp-packet.h"
#include "lazyctrl-dpif-private.h"
#include "netdev-lazyctrl-sockets.h"
#include "netdev-lazyctrl-wire.h"
#include "netdev-lazyctrl.h"
#include "netdev-vport.h"
#include "odp-util.h"
#include "openvswitch/ofp-actions.h"
#include "seq.h"

/* The largest prime count of port numbers from OFPP_MAX up that are all short
 * of the reserved ones. */
#define N_TENANT_SLOTS 241

struct queued_frame {
    struct ovs_list node;
    struct lazyctrl_frame frame;
    uint64_t data[];
};

static struct queued_frame *
copy_frame(const struct lazyctrl_frame *frame)
{
    struct queued_frame *q = xmalloc(sizeof *q + frame->len);

    q->frame = *frame;
    q->frame.data = q->data;
    nullable_memcpy(q->data, frame->data, frame->len);
    return q;
}

void
lazyctrl_punt_init(struct lazyctrl_dpif *lc)
{
    ovs_mutex_init(&lc->punt_mutex);
    ovs_list_init(&lc->punts);
    lazyctrl_shares_init(&lc->punt_shares);
    lc->punt_seq = seq_create();
    atomic_count_init(&lc->n_punts_dropped, 0);
    ovs_list_init(&lc->outputs);
}

/* Returns false if 'frame''s port or tenant has had its share of the queue. */
static bool
enqueue(struct lazyctrl_dpif *lc, const struct lazyctrl_frame *frame)
{
    static const struct lazyctrl_quota quota = LAZYCTRL_UPCALL_QUOTA;

    /* For frames from the tunnel, a tenant stands in for a port, under one of
     * the numbers that no port has. */
    ofp_port_t port = (frame->port != OFPP_NONE ? frame->port
                       : u16_to_ofp(ofp_to_u16(OFPP_MAX)
                                    + frame->tenant % N_TENANT_SLOTS));

    ovs_mutex_lock(&lc->punt_mutex);
    bool room = lazyctrl_shares_allow(&lc->punt_shares, &quota, port,
                                      frame->tenant, 1);
    if (room) {
        if (ovs_list_is_empty(&lc->punts)) {
            seq_change(lc->punt_seq);
        }
        ovs_list_push_back(&lc->punts, &copy_frame(frame)->node);
        lazyctrl_shares_adjust(&lc->punt_shares, port, frame->tenant, 1);
    }
    ovs_mutex_unlock(&lc->punt_mutex);
    return room;
}

static void
dequeue_all(struct lazyctrl_dpif *lc, struct ovs_list *frames)
{
    ovs_mutex_lock(&lc->punt_mutex);
    ovs_list_init(frames);
    ovs_list_push_back_all(frames, &lc->punts);
    lazyctrl_shares_destroy(&lc->punt_shares);
    lazyctrl_shares_init(&lc->punt_shares);
    ovs_mutex_unlock(&lc->punt_mutex);
}

/* Queues 'packet', which a datapath flow has punted with 'cookie'. */
void
lazyctrl_dpif_upcall(struct ofproto_dpif *ofproto,
                     const struct user_action_cookie *cookie,
                     const struct dp_packet *packet)
{
    struct lazyctrl_dpif *lc = lazyctrl_dpif_get(ofproto);
    struct lazyctrl_frame frame = {
        .kind = cookie->lazyctrl.kind,
        .tenant = cookie->lazyctrl.tenant,
        .port = cookie->ofp_in_port,
        .pcp = cookie->lazyctrl.pcp,
        .remote = cookie->lazyctrl.remote,
        .data = dp_packet_data(packet),
        .len = dp_packet_size(packet),
    };

    if (lc && cookie->lazyctrl.kind <= LAZYCTRL_FRAME_STRANGER
        && frame.tenant <= LAZYCTRL_MAX_TENANT
        && frame.len >= ETH_HEADER_LEN && !enqueue(lc, &frame)) {
        atomic_count_inc(&lc->n_punts_dropped);
    }
}

/* A flow that punted before its port was reconfigured may name a tenant that
 * the port has left.  Learning from it would put the port back there. */
static bool
is_current(const struct lazyctrl_dpif *lc, const struct lazyctrl_frame *frame)
{
    const struct lazyctrl_port *port = lazyctrl_ports_find(lc, frame->port);

    return (frame->port == OFPP_NONE
            || (port && lazyctrl_port_has_vlan(
                    port, lazyctrl_dpif_tenant_vlan(lc, frame->tenant))));
}

/* Passes the punted frames to the client.  The FIB must not be locked. */
void
lazyctrl_punt_deliver(struct lazyctrl_dpif *lc)
{
    struct queued_frame *q;
    struct ovs_list punts;

    lc->punt_seqno = seq_read(lc->punt_seq);
    dequeue_all(lc, &punts);
    LIST_FOR_EACH_POP (q, node, &punts) {
        lc->n_punts += q->frame.kind != LAZYCTRL_FRAME_ENVELOPE;
        if (is_current(lc, &q->frame)) {
            if (lc->fast && (q->frame.kind == LAZYCTRL_FRAME_SOLICIT
                             || q->frame.kind == LAZYCTRL_FRAME_ANSWER)) {
                q->frame.history = lazyctrl_feed_take_history(lc, &q->frame);
            }
            lazyctrl_dpif_lock(lc);
            lc->ops->frame(&q->frame, lc->aux);
            lazyctrl_dpif_unlock(lc);
        }
        free(q);
    }
}

/* Queues 'frame' to be sent by lazyctrl_dpif_commit(). */
void
lazyctrl_dpif_output(struct lazyctrl_dpif *lc,
                     const struct lazyctrl_frame *frame)
{
    ovs_list_push_back(&lc->outputs, &copy_frame(frame)->node);
}

/* Makes 'flow' that of a frame that 'remote' tunneled to us. */
void
lazyctrl_punt_set_tunneled(const struct lazyctrl_dpif *lc, struct flow *flow,
                           const struct in6_addr *remote)
{
    struct flow_tnl *tunnel = &flow->tunnel;

    flow->in_port.ofp_port = lc->tunnel_port;
    tunnel->flags |= FLOW_TNL_F_KEY;
    tunnel->ip_ttl = 64;
    tunnel->ip_dst = in6_addr_get_mapped_ipv4(&lc->config.local_ip);
    if (tunnel->ip_dst) {
        tunnel->ip_src = in6_addr_get_mapped_ipv4(remote);
    } else {
        tunnel->ipv6_dst = lc->config.local_ip;
        tunnel->ipv6_src = *remote;
    }
}

static void
execute(struct lazyctrl_dpif *lc, const struct lazyctrl_frame *frame)
{
    uint64_t stub[64 / 8];
    struct ofpbuf ofpacts = OFPBUF_STUB_INITIALIZER(stub);
    struct dp_packet *packet;
    struct flow flow;

    packet = dp_packet_clone_data_with_headroom(frame->data, frame->len,
                                                2 + 2 * VLAN_HEADER_LEN);
    flow_extract(packet, &flow);
    flow.in_port.ofp_port = OFPP_NONE;
    flow.tunnel.tun_id = htonll(frame->tenant);

    if (frame->kind == LAZYCTRL_FRAME_ENCAP) {
        struct ofpact_lazyctrl_encap *encap;

        encap = ofpact_put_LAZYCTRL_ENCAP(&ofpacts);
        encap->tenant = frame->tenant;
        encap->remote = frame->remote;
    } else if (frame->kind == LAZYCTRL_FRAME_DELIVER) {
        flow.tunnel.flags = LAZYCTRL_TNL_F_INJECTED;
        flow.regs[LAZYCTRL_REG_IN_PORT] = ofp_to_u16(frame->port);
        flow.regs[LAZYCTRL_REG_OUT_PORT] = ofp_to_u16(frame->out_port);
        flow.regs[LAZYCTRL_REG_PCP] = frame->pcp;
        ofpact_put_OUTPUT(&ofpacts)->port = OFPP_NORMAL;
    } else {
        if (frame->kind == LAZYCTRL_FRAME_RECEIVE_FLOOD) {
            flow.tunnel.flags = LAZYCTRL_TNL_F_INJECTED;
        }
        lazyctrl_punt_set_tunneled(lc, &flow, &frame->remote);
        ofpact_put_OUTPUT(&ofpacts)->port = OFPP_TABLE;
    }

    ofproto_dpif_execute_actions(lc->ofproto,
                                 ofproto_dpif_get_tables_version(lc->ofproto),
                                 &flow, NULL, ofpacts.data, ofpacts.size,
                                 packet);
    ofpbuf_uninit(&ofpacts);
    dp_packet_delete(packet);
}

/* The kernel's tunnel devices drop what is too long for the path, but a socket
 * sends it in fragments.  Returns false if 'frame' needs no such help. */
static bool
send_fragments(struct lazyctrl_dpif *lc, const struct lazyctrl_frame *frame)
{
    if (frame->kind != LAZYCTRL_FRAME_ENCAP
        || netdev_lazyctrl_is(lc->tunnel)) {
        return false;
    }

    const struct lazyctrl_peer *peer = lazyctrl_fib_find_peer(&lc->fib,
                                                              &frame->remote);
    if (!peer || !peer->mtu || frame->len <= ETH_HEADER_LEN + peer->mtu) {
        return false;
    }

    const struct ofport *port = ofproto_get_port(&lc->ofproto->up,
                                                 lc->tunnel_port);
    ovs_be16 udp_port = netdev_get_tunnel_config(lc->tunnel)->dst_port;
    struct lazyctrl_wire wire = {
        .local = lc->config.local_ip,
        .proto = udp_port ? IPPROTO_UDP : IPPROTO_GRE,
        .port = udp_port,
    };
    struct dp_packet packet;

    dp_packet_use_const(&packet, frame->data, frame->len);
    packet.md.tunnel = (struct flow_tnl) {
        .ip_dst = in6_addr_get_mapped_ipv4(&frame->remote),
        .tun_id = htonll(frame->tenant),
    };
    if (!packet.md.tunnel.ip_dst) {
        packet.md.tunnel.ipv6_dst = frame->remote;
    }
    if (port && !(port->pp.config & OFPUTIL_PC_NO_FWD)
        && lazyctrl_sockets_send_once(&wire, &packet)) {
        struct lazyctrl_use use = { .ofproto = lc->ofproto,
                                    .to = frame->remote };
        struct dpif_flow_stats stats = { .n_packets = 1,
                                         .n_bytes = frame->len };

        netdev_vport_inc_tx(lc->tunnel, &stats);
        lazyctrl_dpif_account(&use, &stats);
    }
    return true;
}

/* Sends the client's frames.  The FIB must not be locked. */
void
lazyctrl_punt_send_outputs(struct lazyctrl_dpif *lc)
{
    struct queued_frame *q;

    LIST_FOR_EACH_POP (q, node, &lc->outputs) {
        if (!send_fragments(lc, &q->frame)) {
            execute(lc, &q->frame);
        }
        free(q);
    }
}

void
lazyctrl_punt_destroy(struct lazyctrl_dpif *lc)
{
    struct queued_frame *q;
    struct ovs_list frames;

    dequeue_all(lc, &frames);
    ovs_list_push_back_all(&frames, &lc->outputs);
    LIST_FOR_EACH_POP (q, node, &frames) {
        free(q);
    }
    ovs_mutex_destroy(&lc->punt_mutex);
    seq_destroy(lc->punt_seq);
}
