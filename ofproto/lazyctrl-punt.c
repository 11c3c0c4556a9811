/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Frames between the datapath and the protocol modules.
 *
 * They are queued in both directions, because the modules run with the FIB
 * locked, and translating a frame needs it unlocked.  Neither queue outlives a
 * turn of the main loop, and ofproto-dpif admits 1,024 frames in each. */

#include <config.h>

#include "connmgr.h"
#include "dp-packet.h"
#include "lazyctrl-dpif-private.h"
#include "openvswitch/ofp-actions.h"

struct queued_frame {
    struct ovs_list node;
    struct lazyctrl_frame frame;
    uint64_t data[];
};

static void
enqueue(struct ovs_list *queue, const struct lazyctrl_frame *frame)
{
    struct queued_frame *q = xmalloc(sizeof *q + frame->len);

    q->frame = *frame;
    q->frame.data = memcpy(q->data, frame->data, frame->len);
    ovs_list_push_back(queue, &q->node);
}

/* Returns true if 'am' is a punt from translation, and not for a controller.
 */
bool
lazyctrl_dpif_intercept(struct ofproto_dpif *ofproto,
                        const struct ofproto_async_msg *am)
{
    const struct ofputil_packet_in *pin = &am->pin.up.base;
    struct lazyctrl_dpif *lc = lazyctrl_dpif_get(ofproto);
    struct lazyctrl_punt_data data;

    if (!lc || am->controller_id != LAZYCTRL_CONTROLLER_ID
        || pin->userdata_len != sizeof data) {
        return false;
    }

    memcpy(&data, pin->userdata, sizeof data);
    if (data.kind <= LAZYCTRL_FRAME_STRANGER
        && data.tenant <= LAZYCTRL_MAX_TENANT
        && pin->packet_len >= ETH_HEADER_LEN) {
        struct lazyctrl_frame frame = {
            .kind = data.kind,
            .tenant = data.tenant,
            .port = u16_to_ofp(data.port),
            .remote = data.remote,
            .data = pin->packet,
            .len = pin->packet_len,
        };

        enqueue(&lc->punts, &frame);
    }
    return true;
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

/* Passes the punted frames to the client.  The FIB must be locked. */
void
lazyctrl_punt_deliver(struct lazyctrl_dpif *lc)
{
    struct queued_frame *q;

    LIST_FOR_EACH_POP (q, node, &lc->punts) {
        if (is_current(lc, &q->frame)) {
            q->frame.repeated = (q->frame.kind == LAZYCTRL_FRAME_SOLICIT
                                 && lc->fast
                                 && lazyctrl_feed_was_solicited(lc,
                                                                &q->frame));
            lc->ops->frame(&q->frame, lc->aux);
        }
        free(q);
    }
}

/* Queues 'frame' to be sent by lazyctrl_dpif_commit(). */
void
lazyctrl_dpif_output(struct lazyctrl_dpif *lc,
                     const struct lazyctrl_frame *frame)
{
    enqueue(&lc->outputs, frame);
}

/* Makes 'flow' that of a frame that 'remote' tunneled to us. */
static void
set_tunneled(const struct lazyctrl_dpif *lc, struct flow *flow,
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
        ofpact_put_OUTPUT(&ofpacts)->port = OFPP_NORMAL;
    } else {
        if (frame->kind == LAZYCTRL_FRAME_RECEIVE_FLOOD) {
            flow.tunnel.flags = LAZYCTRL_TNL_F_INJECTED;
        }
        set_tunneled(lc, &flow, &frame->remote);
        ofpact_put_OUTPUT(&ofpacts)->port = OFPP_TABLE;
    }

    ofproto_dpif_execute_actions(lc->ofproto,
                                 ofproto_dpif_get_tables_version(lc->ofproto),
                                 &flow, NULL, ofpacts.data, ofpacts.size,
                                 packet);
    ofpbuf_uninit(&ofpacts);
    dp_packet_delete(packet);
}

/* Sends the client's frames.  The FIB must not be locked. */
void
lazyctrl_punt_send_outputs(struct lazyctrl_dpif *lc)
{
    struct queued_frame *q;

    LIST_FOR_EACH_POP (q, node, &lc->outputs) {
        execute(lc, &q->frame);
        free(q);
    }
}

void
lazyctrl_punt_destroy(struct lazyctrl_dpif *lc)
{
    struct queued_frame *q;

    ovs_list_push_back_all(&lc->punts, &lc->outputs);
    LIST_FOR_EACH_POP (q, node, &lc->punts) {
        free(q);
    }
}
