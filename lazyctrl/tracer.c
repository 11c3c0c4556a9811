/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tracer.h"

#include "core.h"
#include "dp-packet.h"
#include "errands.h"
#include "flow.h"
#include "json-put.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/json.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/poll-loop.h"
#include "random.h"
#include "timeval.h"
#include "util.h"

/* What one switch does with the frame. */
struct hop {
    struct in6_addr address;
    bool asked;
    const char *outcome;        /* Null until it is known. */
    struct json *steps;
};

struct trace {
    struct ovs_list node;
    struct errand *errand;
    uint64_t serial;
    long long int deadline;

    struct lazyctrl_key dst;
    struct dp_packet frame;
    struct hop hops[1 + LAZYCTRL_MAX_GROUP_SIZE]; /* The source's is first. */
    size_t n_hops;
};

static struct core *core;
static struct ovs_list traces = OVS_LIST_INITIALIZER(&traces);

static struct hop *
find_hop(struct trace *trace, const struct in6_addr *address)
{
    for (size_t i = 0; i < trace->n_hops; i++) {
        if (ipv6_addr_equals(&trace->hops[i].address, address)) {
            return &trace->hops[i];
        }
    }
    return NULL;
}

static void
add_hop(struct trace *trace, const struct in6_addr *address)
{
    if (!find_hop(trace, address) && trace->n_hops < ARRAY_SIZE(trace->hops)) {
        trace->hops[trace->n_hops++] = (struct hop) {
            .address = *address,
            .steps = json_array_create_empty(),
        };
    }
}

static void OVS_PRINTF_FORMAT(2, 3)
add_step(struct hop *hop, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    json_array_add(hop->steps,
                   json_string_create_nocopy(xvasprintf(format, args)));
    va_end(args);
}

/* Answers. */

static void
add_steps(struct hop *hop, const struct lazyctrl_msg *msg)
{
    size_t done = 0;

    while (done < msg->text_len) {
        struct lazyctrl_msg line = { .text = msg->text + done };
        const char *end = memchr(line.text, '\n', msg->text_len - done);

        line.text_len = end ? end - line.text : msg->text_len - done;
        json_array_add(hop->steps, json_string_create_nocopy(
                           lazyctrl_msg_get_text(&line)));
        done += line.text_len + 1;
    }
}

/* Goes on from the source's switch, which has sent 'msg'. */
static void
follow(struct trace *trace, const struct lazyctrl_msg *msg)
{
    const struct clib_host *host = clib_find(&core->clib, &trace->dst);

    for (size_t i = 0; i < msg->n_locations; i++) {
        add_hop(trace, &msg->locations[i].address);
    }
    if (msg->flags & LAZYCTRL_F_ASKS && host) {
        add_step(trace->hops, "the controller will answer %s",
                 host->edge->name.s);
        add_hop(trace, &host->edge->identity.address);
    } else if (msg->flags & LAZYCTRL_F_ASKS) {
        add_step(trace->hops, "the controller does not know the destination");
    }
    trace->deadline = time_msec() + LAZYCTRL_TRACE_MS;
}

static void
receive(const struct edge *sender, const struct lazyctrl_msg *msg)
{
    struct trace *trace;

    LIST_FOR_EACH (trace, node, &traces) {
        struct hop *hop = (trace->serial == msg->sequence
                           ? find_hop(trace, &sender->identity.address)
                           : NULL);

        if (hop && hop->asked && !hop->outcome) {
            hop->outcome = (msg->flags & LAZYCTRL_F_DELIVERED ? "delivered"
                            : msg->n_locations ? "tunneled"
                            : msg->flags & LAZYCTRL_F_ASKS ? "asks"
                            : msg->flags & LAZYCTRL_F_RECIRC ? "recirculated"
                            : "dropped");
            add_steps(hop, msg);
            if (hop == trace->hops) {
                follow(trace, msg);
            }
        }
    }
}

/* Questions. */

/* Returns true if the switch at 'from' has reported that its frames do not
 * reach 'to' by any way. */
static bool
is_cut_off(const struct in6_addr *from, const struct in6_addr *to)
{
    const struct edge *edge = switches_find(&core->switches, from);

    for (size_t i = 0; edge && i < edge->faults.n; i++) {
        const struct fault *fault = &edge->faults.list[i];

        if (ipv6_addr_equals(&fault->address, to)
            && !ipv6_addr_is_set(&fault->via)) {
            return true;
        }
    }
    return false;
}

static void
ask(const struct trace *trace, struct hop *hop)
{
    const struct edge *edge = switches_find(&core->switches, &hop->address);
    const struct in6_addr *from = (hop == trace->hops ? &in6addr_any
                                   : &trace->hops[0].address);

    hop->asked = true;
    if (is_cut_off(from, &hop->address)) {
        hop->outcome = "unreachable";
        add_step(hop, "the data path from %s is broken, and has no detour",
                 lazyctrl_addr_name(from).s);
    } else if (!edge || !edge->session) {
        hop->outcome = "no-answer";
        add_step(hop, "it is not connected to the controller");
    } else {
        core_send(core, edge, &(struct lazyctrl_msg) {
            .type = LAZYCTRL_TRACE,
            .sequence = trace->serial,
            .tenant = trace->dst.tenant,
            .address = *from,
            .frame = dp_packet_data(&trace->frame),
            .frame_len = dp_packet_size(&trace->frame),
        });
        poll_immediate_wake();
    }
}

static void
conclude(struct trace *trace)
{
    struct json *hops = json_array_create_empty();
    struct json *json = json_object_create();
    bool delivered = false;

    for (size_t i = 0; i < trace->n_hops; i++) {
        struct hop *hop = &trace->hops[i];
        const char *outcome = hop->outcome ? hop->outcome : "no-answer";
        struct json *row = json_object_create();

        if (!strcmp(outcome, "no-answer")) {
            add_step(hop, "its fast path may be forwarding all the same");
        }
        json_object_put(row, "switch", lazyctrl_addr_to_json(&hop->address));
        json_object_put_string(row, "outcome", outcome);
        json_object_put(row, "steps", hop->steps);
        json_array_add(hops, row);
        delivered |= !strcmp(outcome, "delivered");
    }
    json_put_bool(json, "delivered", delivered);
    json_object_put(json, "hops", hops);
    errand_reply_json(trace->errand, json);

    ovs_list_remove(&trace->node);
    dp_packet_uninit(&trace->frame);
    free(trace);
}

void
tracer_run(void)
{
    struct trace *trace;

    LIST_FOR_EACH_SAFE (trace, node, &traces) {
        bool complete = true;

        for (size_t i = 0; i < trace->n_hops; i++) {
            if (!trace->hops[i].asked) {
                ask(trace, &trace->hops[i]);
            }
            complete = complete && trace->hops[i].outcome;
        }
        if (complete || time_msec() >= trace->deadline) {
            conclude(trace);
        }
    }
}

void
tracer_wait(void)
{
    const struct trace *trace;

    LIST_FOR_EACH (trace, node, &traces) {
        poll_timer_wait_until(trace->deadline);
    }
}

/* The command.  Each parser returns NULL, or an error to be freed. */

/* One end of the frame. */
struct end {
    struct lazyctrl_key key;
    struct in6_addr ip;         /* Zeros unless the operator gave it. */
    const struct clib_host *host;
};

static char *
parse_end(uint32_t tenant, const char *s, struct end *end)
{
    *end = (struct end) { .key.tenant = tenant };
    if (eth_addr_from_string(s, &end->key.mac)) {
        end->host = clib_find(&core->clib, &end->key);
        return (lazyctrl_mac_is_host(end->key.mac) ? NULL
                : xasprintf("%s is not the address of one host", s));
    }

    char *error = lazyctrl_addr_parse(s, &end->ip);
    if (error) {
        free(error);
        return xasprintf("\"%s\" is not a host's MAC or IP address", s);
    }
    end->host = clib_find_owner(&core->clib, tenant, &end->ip);
    if (!end->host) {
        return xasprintf("no host of tenant %"PRIu32" is known to have %s",
                         tenant, s);
    }
    end->key = end->host->claim->key;
    return NULL;
}

/* Returns an address of 'end' in the given family, or zeros. */
static struct in6_addr
choose_ip(const struct end *end, bool ipv4)
{
    if (ipv6_addr_is_set(&end->ip) && IN6_IS_ADDR_V4MAPPED(&end->ip) == ipv4) {
        return end->ip;
    }
    for (size_t i = 0; end->host && i < end->host->claim->n_ips; i++) {
        if (IN6_IS_ADDR_V4MAPPED(&end->host->claim->ips[i]) == ipv4) {
            return end->host->claim->ips[i];
        }
    }
    return in6addr_any;
}

static bool
is_ipv6(const struct end *end)
{
    return ipv6_addr_is_set(&end->ip) && !IN6_IS_ADDR_V4MAPPED(&end->ip);
}

/* Unlike ovs-ofctl, the library takes "tp_dst" and "tp_src" for TCP's. */
static char *
parse_fields(const char *fields, struct flow *flow)
{
    const char *protocol = (strstr(fields, "udp") ? "udp"
                            : strstr(fields, "sctp") ? "sctp" : "tp");
    struct ds s = DS_EMPTY_INITIALIZER;

    for (const char *p = fields; *p; p++) {
        if (!strncmp(p, "tp_", 3) && (p == fields || strchr(", ", p[-1]))) {
            ds_put_cstr(&s, protocol);
            p += strlen("tp");
        }
        ds_put_char(&s, *p);
    }

    char *error = parse_ofp_exact_flow(flow, NULL, NULL, ds_cstr(&s), NULL);
    ds_destroy(&s);
    return error;
}

static bool
is_other_family(const struct end *end, const struct flow *flow)
{
    return (ipv6_addr_is_set(&end->ip) && is_ip_any(flow)
            && is_ipv6(end) != (flow->dl_type == htons(ETH_TYPE_IPV6)));
}

/* 'fields' is null for a ping. */
static char *
parse_flow(const char *fields, const struct end *src, const struct end *dst,
           struct flow *flow)
{
    const char *ping = (is_ipv6(src) || is_ipv6(dst) ? "icmp6,icmpv6_type=128"
                        : "icmp,icmp_type=8");
    char *error = parse_fields(fields ? fields : ping, flow);
    if (error) {
        return error;
    } else if (is_other_family(src, flow) || is_other_family(dst, flow)) {
        return xstrdup("the addresses and the fields mix IPv4 and IPv6; for "
                       "IPv6, use tcp6, udp6 or icmp6");
    }

    bool ipv4 = flow->dl_type == htons(ETH_TYPE_IP);
    struct in6_addr from = choose_ip(src, ipv4), to = choose_ip(dst, ipv4);

    flow->dl_src = src->key.mac;
    flow->dl_dst = dst->key.mac;
    if (is_ip_any(flow) && !flow->nw_ttl) {
        flow->nw_ttl = 64;
    }
    if (ipv4) {
        flow->nw_src = (flow->nw_src ? flow->nw_src
                        : in6_addr_get_mapped_ipv4(&from));
        flow->nw_dst = (flow->nw_dst ? flow->nw_dst
                        : in6_addr_get_mapped_ipv4(&to));
    } else if (flow->dl_type == htons(ETH_TYPE_IPV6)) {
        flow->ipv6_src = (ipv6_addr_is_set(&flow->ipv6_src) ? flow->ipv6_src
                          : from);
        flow->ipv6_dst = (ipv6_addr_is_set(&flow->ipv6_dst) ? flow->ipv6_dst
                          : to);
    }
    return NULL;
}

static char *
start(struct errand *errand, int argc, const char *argv[])
{
    struct end src, dst;
    struct flow flow;
    uint32_t tenant;
    char *error;

    if ((error = tenants_parse(argv[1], &tenant))
        || (error = parse_end(tenant, argv[2], &src))
        || (error = parse_end(tenant, argv[3], &dst))
        || (error = parse_flow(argc > 4 ? argv[4] : NULL, &src, &dst,
                               &flow))) {
        return error;
    } else if (!src.host) {
        return xasprintf("no switch has heard from %s in tenant %"PRIu32,
                         argv[2], tenant);
    } else if (core->passive) {
        return xstrdup("this controller hears no coordinator");
    } else if (ovs_list_size(&traces) >= LAZYCTRL_MAX_TRACES) {
        return xstrdup("too many traces are under way");
    }

    struct trace *trace = xzalloc(sizeof *trace);
    trace->errand = errand;
    trace->serial = random_uint64() >> 2 | 1;
    trace->deadline = time_msec() + LAZYCTRL_TRACE_MS;
    trace->dst = dst.key;
    dp_packet_init(&trace->frame, 0);
    flow_compose(&trace->frame, &flow, NULL, 0);
    add_hop(trace, &src.host->edge->identity.address);
    ovs_list_push_back(&traces, &trace->node);
    return NULL;
}

static void
trace_command(struct errand *errand, int argc, const char *argv[],
              void *aux OVS_UNUSED)
{
    char *error = start(errand, argc, argv);

    if (error) {
        errand_reply_error(errand, error);
        free(error);
    }
}

void
tracer_register(struct core *core_)
{
    core = core_;
    core->traced = receive;
    errands_register("trace", "TENANT SRC DST [FIELDS]", 3, 4, ERRAND_QUERY,
                     trace_command, NULL);
}
