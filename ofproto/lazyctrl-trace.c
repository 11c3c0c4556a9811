/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Answers a controller's TRACE by translating the frame, without side effects,
 * just as if it had arrived. */

#include <config.h>

#include "dp-packet.h"
#include "lazyctrl-addr.h"
#include "lazyctrl-dpif-private.h"
#include "lazyctrl-msg.h"
#include "netlink.h"
#include "odp-util.h"
#include "ofproto-dpif-rid.h"
#include "ofproto-dpif-trace.h"
#include "ofproto-dpif-xlate-cache.h"
#include "ofproto-dpif-xlate.h"

/* Appends a line to 'steps' for each of 'nodes', which it frees. */
static void
take_steps(struct ovs_list *nodes, struct ds *steps)
{
    struct oftrace_node *node;

    LIST_FOR_EACH_POP (node, node, nodes) {
        if (node->type != OFT_BRIDGE) {
            const char *s = node->text + strspn(node->text, " ");
            bool ours = !strncmp(s, "lazyctrl: ", strlen("lazyctrl: "));

            ds_put_format(steps, "%s%s\n",
                          node->type == OFT_TABLE ? "table " : "",
                          ours ? s + strlen("lazyctrl: ") : s);
        }
        take_steps(&node->subs, steps);
        free(node->text);
        free(node);
    }
}

static void
add_copy(struct lazyctrl_msg *answer, const struct lazyctrl_key *dst,
         const struct in6_addr *remote)
{
    if (answer->n_locations < LAZYCTRL_MSG_MAX_ITEMS) {
        answer->locations[answer->n_locations++]
            = (struct lazyctrl_location) { .key = *dst, .address = *remote };
    }
}

/* Notes an output to the port called 'name'. */
static void
add_output(const struct lazyctrl_dpif *lc, const char *name,
           const struct lazyctrl_key *dst, struct lazyctrl_msg *answer)
{
    const struct lazyctrl_host *host = lazyctrl_fib_find_host(&lc->fib, dst);

    if (host && host->port == lazyctrl_dpif_find_port(lc, name, dst->tenant)) {
        answer->flags |= LAZYCTRL_F_DELIVERED;
    }
}

/* Notes outputs to tunnels and patch ports, which the actions do not name. */
static void
read_cache(const struct lazyctrl_dpif *lc, struct xlate_cache *xcache,
           const struct lazyctrl_key *dst, struct lazyctrl_msg *answer)
{
    struct ofpbuf entries = xcache->entries;
    struct xc_entry *entry;

    XC_ENTRY_FOR_EACH (entry, &entries) {
        if (entry->type == XC_LAZYCTRL
            && ipv6_addr_is_set(&entry->lazyctrl->to)) {
            add_copy(answer, dst, &entry->lazyctrl->to);
        } else if (entry->type == XC_NETDEV && entry->dev.tx) {
            add_output(lc, netdev_get_name(entry->dev.tx), dst, answer);
        }
    }
}

/* Notes other outputs, and what is left for the protocol modules to do. */
static void
read_actions(const struct lazyctrl_dpif *lc, const struct ofpbuf *actions,
             const struct lazyctrl_key *dst, struct lazyctrl_msg *answer)
{
    const struct nlattr *a;
    size_t left;

    NL_ATTR_FOR_EACH (a, left, actions->data, actions->size) {
        int type = nl_attr_type(a);
        const struct nlattr *data
            = (type == OVS_ACTION_ATTR_USERSPACE
               ? nl_attr_find_nested(a, OVS_USERSPACE_ATTR_USERDATA) : NULL);
        struct user_action_cookie cookie;
        struct dpif_port port;

        if (type == OVS_ACTION_ATTR_RECIRC
            || type == OVS_ACTION_ATTR_LB_OUTPUT) {
            answer->flags |= LAZYCTRL_F_RECIRC;
        } else if (type == OVS_ACTION_ATTR_OUTPUT
                   && !dpif_port_query_by_number(lc->ofproto->backer->dpif,
                                                 nl_attr_get_odp_port(a),
                                                 &port)) {
            add_output(lc, port.name, dst, answer);
            dpif_port_destroy(&port);
        }
        if (!data || nl_attr_get_size(data) != sizeof cookie) {
            continue;
        }
        memcpy(&cookie, nl_attr_get(data), sizeof cookie);
        if (cookie.type != USER_ACTION_COOKIE_LAZYCTRL) {
            continue;
        } else if (cookie.lazyctrl.kind == LAZYCTRL_FRAME_UNKNOWN) {
            answer->flags |= LAZYCTRL_F_ASKS;
        } else if (cookie.lazyctrl.kind == LAZYCTRL_FRAME_DETOUR) {
            struct in6_addr remote = cookie.lazyctrl.remote;

            add_copy(answer, dst, &remote);
        }
    }
}

/* Makes 'flow' arrive from its source's port, if it has one here. */
static bool
enter_from_port(const struct lazyctrl_dpif *lc, uint32_t tenant,
                struct flow *flow, struct ds *steps)
{
    struct lazyctrl_key src = { tenant, flow->dl_src };
    const struct lazyctrl_host *host = lazyctrl_fib_find_host(&lc->fib, &src);
    const struct lazyctrl_port *port
        = host ? lazyctrl_ports_find(lc, host->port) : NULL;
    int vlan = lazyctrl_dpif_tenant_vlan(lc, tenant);

    if (!port) {
        ds_put_cstr(steps, "the source is not in the L-FIB\n");
        return false;
    }
    ds_put_format(steps, "in from port %s\n", port->name);
    flow->in_port.ofp_port = host->port;
    if (vlan > 0 && (port->view.vlan_mode == PORT_VLAN_TRUNK
                     || port->view.vlan != vlan)) {
        flow_set_vlan_vid(flow, htons(vlan | OFPVID12_PRESENT));
        flow->vlans[0].tpid = htons(ETH_TYPE_VLAN);
    }
    return true;
}

/* A real first frame would be held while the controller vouches for its
 * switch, so show what happens after that. */
static void
enter_from_tunnel(struct lazyctrl_dpif *lc, const struct in6_addr *remote,
                  const struct lazyctrl_key *dst, struct flow *flow,
                  struct ds *steps)
{
    flow->tunnel.tun_id = htonll(dst->tenant);
    lazyctrl_punt_set_tunneled(lc, flow, remote);
    if (!lazyctrl_fib_find_peer(&lc->fib, remote)
        && lazyctrl_fib_find_host(&lc->fib, dst)) {
        ds_put_format(steps, "the controller has yet to vouch for %s\n",
                      lazyctrl_addr_name(remote).s);
        flow->tunnel.flags |= LAZYCTRL_TNL_F_INJECTED;
    }
}

static void
translate(struct lazyctrl_dpif *lc, const struct flow *flow,
          const struct lazyctrl_key *dst, struct lazyctrl_msg *answer,
          struct ds *steps)
{
    struct ovs_list trace = OVS_LIST_INITIALIZER(&trace);
    struct ovs_list passes = OVS_LIST_INITIALIZER(&passes);
    struct oftrace_recirc_node *pass;
    struct xlate_cache xcache;
    struct flow_wildcards wc;
    struct ofpbuf actions;
    struct xlate_out xout;
    struct xlate_in xin;

    ofpbuf_init(&actions, 0);
    xlate_cache_init(&xcache);
    xlate_in_init(&xin, lc->ofproto,
                  ofproto_dpif_get_tables_version(lc->ofproto), flow,
                  flow->in_port.ofp_port, NULL, ntohs(flow->tcp_flags), NULL,
                  &wc, &actions);
    xin.trace = &trace;
    xin.recirc_queue = &passes;
    xin.xcache = &xcache;

    enum xlate_error error = xlate_actions(&xin, &xout);
    take_steps(&trace, steps);
    if (error) {
        ds_put_format(steps, "%s\n", xlate_strerror(error));
    } else {
        read_cache(lc, &xcache, dst, answer);
        read_actions(lc, &actions, dst, answer);
    }

    LIST_FOR_EACH_POP (pass, node, &passes) {
        recirc_free_id(pass->recirc_id);
        free(pass);
    }
    xlate_out_uninit(&xout);
    xlate_cache_uninit(&xcache);
    ofpbuf_uninit(&actions);
}

/* Passes the answer to 'request', a TRACE, to 'emit'.  Like it, this runs with
 * the FIB locked. */
void
lazyctrl_dpif_trace(struct lazyctrl_dpif *lc,
                    const struct lazyctrl_msg *request,
                    lazyctrl_emit_func *emit, void *aux)
{
    struct ds steps = DS_EMPTY_INITIALIZER;
    struct lazyctrl_msg answer = {
        .type = LAZYCTRL_TRACED,
        .sequence = request->sequence,
        .locations = xcalloc(LAZYCTRL_MSG_MAX_ITEMS, sizeof *answer.locations),
    };
    struct dp_packet *packet = dp_packet_clone_data_with_headroom(
        request->frame, request->frame_len, 2);
    struct flow flow;

    flow_extract(packet, &flow);
    dp_packet_delete(packet);

    struct lazyctrl_key dst = { request->tenant, flow.dl_dst };
    bool tunneled = ipv6_addr_is_set(&request->address);

    if (!lazyctrl_mac_is_host(dst.mac)) {
        ds_put_cstr(&steps, "the destination is not one host\n");
    } else if (tunneled || enter_from_port(lc, dst.tenant, &flow, &steps)) {
        if (tunneled) {
            enter_from_tunnel(lc, &request->address, &dst, &flow, &steps);
        }
        lazyctrl_dpif_unlock(lc);
        translate(lc, &flow, &dst, &answer, &steps);
        lazyctrl_dpif_lock(lc);
    }

    /* The last steps say most about a frame's fate. */
    answer.text = ds_cstr(&steps);
    while (strlen(answer.text) > LAZYCTRL_MSG_MAX_TEXT) {
        answer.text = strchr(answer.text, '\n') + 1;
    }
    answer.text_len = strlen(answer.text);
    emit(&answer, aux);
    free(answer.locations);
    ds_destroy(&steps);
}
