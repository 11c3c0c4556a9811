/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* The targets that need no state, and the choice among all of them. */

#include <config.h>
#include "lazyctrl-fuzz.h"

#include <sys/mman.h>
#include <unistd.h>

#include "csum.h"
#include "dp-packet.h"
#include "lazyctrl-envelope.h"
#include "lazyctrl/graph-file.h"
#include "lazyctrl/graph.h"
#include "lazyctrl/trace-file.h"
#include "lazyctrl/trace.h"
#include "netdev-lazyctrl-wire.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/vlog.h"
#include "smap.h"
#include "util.h"

uint8_t
fuzz_byte(struct ofpbuf *input)
{
    const uint8_t *byte = ofpbuf_try_pull(input, 1);

    return byte ? *byte : 0;
}

static void
give_text(fuzz_sample_func *take, const char *text)
{
    take(text, strlen(text));
}

/* The action, in binary and as text, and the settings. */

static void
check_round_trip(const struct ofpbuf *ofpacts)
{
    struct ofpbuf wire, again;
    struct ds s = DS_EMPTY_INITIALIZER;

    ofpacts_format(ofpacts->data, ofpacts->size,
                   &(struct ofpact_format_params) { .s = &s });
    ofpbuf_init(&wire, 0);
    ofpbuf_init(&again, 0);
    ofpacts_put_openflow_actions(ofpacts->data, ofpacts->size, &wire,
                                 OFP13_VERSION);
    ovs_assert(!ofpacts_pull_openflow_actions(&wire, wire.size, OFP13_VERSION,
                                              NULL, NULL, &again));
    ovs_assert(ofpacts_equal(ofpacts->data, ofpacts->size,
                             again.data, again.size));
    ofpbuf_uninit(&again);
    ofpbuf_uninit(&wire);
    ds_destroy(&s);
}

static void
parse_settings(char *text)
{
    struct lazyctrl_config *config = xmalloc(sizeof *config);
    struct smap settings = SMAP_INITIALIZER(&settings);
    char *key;

    while ((key = strsep(&text, "="))) {
        const char *value = strsep(&text, ",");
        char *prefixed = xasprintf(LAZYCTRL_KEY_PREFIX "%s", key);

        smap_replace(&settings, prefixed, value ? value : "");
        free(prefixed);
    }
    free(lazyctrl_config_parse(&settings, config));
    smap_destroy(&settings);
    free(config);
}

static void
run_action(struct ofpbuf *input)
{
    uint8_t kind = fuzz_byte(input);
    char *text = xmemdup0(input->data, input->size);
    struct ofpbuf ofpacts, wire;

    ofpbuf_init(&ofpacts, 0);
    ofpbuf_init(&wire, 0);
    if (kind == 's') {
        parse_settings(text);
    } else if (kind == 't') {
        /* A parenthesis would lead on to upstream's actions. */
        char *action = xasprintf("lazyctrl_encap(%.*s)",
                                 (int) strcspn(text, "()"), text);
        enum ofputil_protocol usable;
        char *error = ofpacts_parse_actions(
            action, &(struct ofpact_parse_params) {
                .ofpacts = &ofpacts, .usable_protocols = &usable
            });

        if (!error) {
            check_round_trip(&ofpacts);
        }
        free(error);
        free(action);
    } else {
        size_t size = MIN(ROUND_DOWN(input->size, 8), 1024);
        ovs_be32 head[] = { htonl(0xffff0000 | (size + 8)),
                            htonl(LAZYCTRL_VENDOR_ID) };

        ofpbuf_put(&wire, head, sizeof head);
        ofpbuf_put(&wire, input->data, size);
        if (!ofpacts_pull_openflow_actions(&wire, wire.size,
                                           OFP10_VERSION + kind % 6, NULL,
                                           NULL, &ofpacts)) {
            check_round_trip(&ofpacts);
        }
    }
    ofpbuf_uninit(&wire);
    ofpbuf_uninit(&ofpacts);
    free(text);
}

static void
give_actions(fuzz_sample_func *take)
{
    static const uint8_t wire[] = {
        3, 0, 1, 0, 0, 0, 0, 0, 7, [19] = 0xff, 0xff, 192, 0, 2, 1
    };

    take(wire, sizeof wire);
    give_text(take, "tremote=2001:db8::1,tenant=16777215");
    give_text(take, "slocal-ip=192.0.2.1,tunnel=vxlan,host-idle=auto,"
              "port-hosts=9,tenant-10=70000,tenant-11=10");
}

/* Packets from guests and from the underlay. */

static void
read_frame(struct dp_packet *packet, void *aux OVS_UNUSED)
{
    struct lazyctrl_frame frame = { .data = dp_packet_data(packet),
                                    .len = dp_packet_size(packet) };
    struct lazyctrl_envelope envelope;
    struct lazyctrl_neigh neigh;
    struct dp_packet reply;

    if (frame.len >= ETH_HEADER_LEN) {
        dp_packet_init(&reply, 0);
        lazyctrl_neigh_from_frame(&frame, &neigh);
        lazyctrl_envelope_parse(frame.data, frame.len, &envelope);
        if (frame.len > ETH_HEADER_LEN + 68) {
            lazyctrl_frame_too_big(&frame, frame.len - ETH_HEADER_LEN - 1,
                                   &reply);
        }
        dp_packet_uninit(&reply);
    }
    dp_packet_delete(packet);
}

static void
run_packets(struct ofpbuf *input)
{
    uint8_t way = fuzz_byte(input), tunnel = fuzz_byte(input);
    struct lazyctrl_wire wire = {
        .local = tunnel & 2 ? in6addr_loopback : fuzz_address(0),
        .proto = tunnel & 1 ? IPPROTO_UDP : IPPROTO_GRE,
        .port = htons(tunnel & 1 ? 4789 : 0),
    };
    struct virtio_net_hdr vnet;

    if (input->size < sizeof vnet) {
        return;
    }
    memcpy(&vnet, ofpbuf_pull(input, sizeof vnet), sizeof vnet);
    if (way % 3 == 0) {
        lazyctrl_offload_finish(input->data, input->size, &vnet, read_frame,
                                NULL);
    } else if (way % 3 == 1) {
        lazyctrl_wire_decap_ip(&wire, input->data, input->size, &vnet,
                               read_frame, NULL);
    } else {
        lazyctrl_wire_decap(&wire, &(struct flow_tnl) { .ip_tos = tunnel },
                            input->data, input->size, read_frame, NULL);
    }
}

static void
give_packet(fuzz_sample_func *take, const struct dp_packet *packet)
{
    static const uint8_t gre[] = { 0x20, 0, 0x65, 0x58, 0, 0, 0, 7 };
    size_t size = dp_packet_size(packet);
    struct ip_header ip = {
        .ip_ihl_ver = IP_IHL_VER(5, 4), .ip_ttl = 64, .ip_proto = IPPROTO_GRE,
        .ip_tot_len = htons(sizeof ip + sizeof gre + size),
    };

    put_16aligned_be32(&ip.ip_src, htonl(0xc0000202));
    put_16aligned_be32(&ip.ip_dst, htonl(0xc0000201));
    ip.ip_csum = csum(&ip, sizeof ip);
    for (uint8_t way = 0; way < 6; way++) {
        size_t outer = way % 3 == 1 ? sizeof ip + sizeof gre : 0;
        struct virtio_net_hdr vnet = { .flags = 0 };
        struct ofpbuf b;

        if (way >= 3) {
            vnet = (struct virtio_net_hdr) {
                VIRTIO_NET_HDR_F_NEEDS_CSUM, VIRTIO_NET_HDR_GSO_TCPV4, 0, 40,
                outer + packet->l4_ofs, 16
            };
        }
        ofpbuf_init(&b, 0);
        ofpbuf_put(&b, (uint8_t []) { way, 0 }, 2);
        ofpbuf_put(&b, &vnet, sizeof vnet);
        ofpbuf_put(&b, &ip, outer ? sizeof ip : 0);
        ofpbuf_put(&b, gre, way % 3 ? sizeof gre : 0);
        ofpbuf_put(&b, dp_packet_data(packet), size);
        take(b.data, b.size);
        ofpbuf_uninit(&b);
    }
}

static void
give_packets(fuzz_sample_func *take)
{
    static const struct { const char *flow; size_t size; } samples[] = {
        { "arp,arp_op=1,arp_spa=10.0.0.1,arp_tpa=10.0.0.2", 0 },
        { "tcp,nw_src=10.0.0.1,nw_dst=10.0.0.2", 200 },
        { "udp,vlan_tci=0x1005,udp_dst=4789", 200 },
        { "tcp6,ipv6_src=fd00::1,ipv6_dst=fd00::2", 1400 },
        { "icmp6,icmpv6_type=135,icmpv6_code=0,nd_target=fd00::2", 0 },
        { "dl_type=0x88b6", 60 },
    };

    for (size_t i = 0; i < ARRAY_SIZE(samples); i++) {
        struct dp_packet packet;
        struct flow flow;

        char *error = parse_ofp_exact_flow(&flow, NULL, NULL, samples[i].flow,
                                           NULL);
        if (error) {
            ovs_fatal(0, "%s", error);
        }
        dp_packet_init(&packet, 0);
        flow_compose(&packet, &flow, NULL, samples[i].size);
        give_packet(take, &packet);
        dp_packet_uninit(&packet);
    }
}

/* Traces and graphs. */

/* Returns the name of a file that holds 'input', until the next call. */
static const char *
as_file(const struct ofpbuf *input)
{
    static char name[32];
    static int fd;

    if (!fd) {
        fd = memfd_create("input", 0);
        snprintf(name, sizeof name, "/proc/self/fd/%d", fd);
    }
    ovs_assert(!ftruncate(fd, 0));
    ovs_assert(pwrite(fd, input->data, input->size, 0) == input->size);
    return name;
}

static void
run_trace(struct ofpbuf *input)
{
    struct trace *trace;
    char *error = trace_read(as_file(input), &trace);

    for (size_t i = 0; !error && i < trace->n_flows; i++) {
        const struct trace_flow *flow = &trace->flows[i];

        ovs_assert(flow->time >= (i ? (flow - 1)->time : 0));
        ovs_assert(MAX(flow->src_switch, flow->dst_switch) < trace->n_switches
                   && MAX(flow->src_host, flow->dst_host) < trace->n_hosts);
    }
    trace_destroy(trace);
    free(error);
}

static void
give_traces(fuzz_sample_func *take)
{
    static const char utf16[] = "\xff\xfet\0i\0m\0e\0,\0s\0r\0c\0\n\0";
    static const char gzip[]
        = "\x1f\x8b\x08\0\0\0\0\0\0\3\x01\5\0\xfa\xfftime";

    give_text(take, "time,src_switch,src_host,dst_switch,dst_host,tenant\n"
              "0.5,a,h1,b,h2,red\n1.5e1,b,h2,\"c,\"\"d\",h3,red\n");
    give_text(take, "Flows\r\ntime;src_switch;src_host;dst_switch;dst_host\r\n"
              "2026-01-02T03:04:05.678+01:00;a;1;b;2\r\n");
    take(utf16, sizeof utf16 - 1);
    take(gzip, sizeof gzip - 1);
}

static void
run_graph(struct ofpbuf *input)
{
    struct graph *graph;

    free(graph_read(as_file(input), &graph));
    graph_destroy(graph);
}

static void
give_graphs(fuzz_sample_func *take)
{
    give_text(take, "% A triangle.\n3 3\n2 3\n1 3\n1 2\n");
    give_text(take, "3 2 111 2\n1 4 5 2 7\n1 4 5 1 7 3 9\n1 4 5 2 9\n");
}

/* Dispatch. */

static const struct fuzz_target *target;

const struct fuzz_target *
fuzz_select(const char *name)
{
    static const struct fuzz_target action = { "action", run_action,
                                               give_actions };
    static const struct fuzz_target packets = { "packets", run_packets,
                                                give_packets };
    static const struct fuzz_target trace = { "trace", run_trace,
                                              give_traces };
    static const struct fuzz_target graph = { "graph", run_graph,
                                              give_graphs };
    static const struct fuzz_target *const targets[] = {
        &fuzz_protocol, &action, &packets, &fuzz_state,
        &fuzz_cluster, &trace, &graph
    };

    vlog_set_levels(NULL, VLF_ANY_DESTINATION, VLL_EMER);
    for (size_t i = 0; name && i < ARRAY_SIZE(targets); i++) {
        if (!strcmp(name, targets[i]->name)) {
            target = targets[i];
            return target;
        }
    }
    ovs_fatal(0, "the targets are protocol, action, packets, state, trace and "
              "graph");
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    void *copy = xmalloc(size);
    struct ofpbuf input = ofpbuf_const_initializer(copy, size);

    if (!target) {
        set_program_name("lazyctrl-libfuzzer");
        fuzz_select(getenv("LAZYCTRL_FUZZ"));
    }
    nullable_memcpy(copy, data, size);
    target->run(&input);
    free(copy);
    return 0;
}
