/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "replay.h"

#include "bitmap.h"
#include "flow.h"
#include "replay-net.h"
#include "trace.h"
#include "util.h"

#define NOWHERE UINT32_MAX
#define PROGRESS_FLOWS 4096

/* Every question has had its time by then. */
#define PATIENCE_MS 5000

/* The frame that stands for a flow. */
struct flow_frame {
    struct eth_header eth;
    uint16_t zero;
    uint32_t flow;
};

/* Each host has a port to itself, as a virtual machine does. */
struct place {
    uint32_t at;                /* A switch, or NOWHERE. */
    uint32_t index;             /* Among its ports. */
};

struct ports {
    uint32_t *hosts;            /* NOWHERE for a free port. */
    size_t n, allocated;
    size_t n_free;
    struct lazyctrl_tenants tenants; /* With some that have left. */
    size_t peak_bytes;          /* Of the switch's tables. */
};

struct replay {
    const struct trace *trace;
    struct replay_result *result;
    struct net net;
    struct place *places;       /* By host. */
    struct ports *ports;        /* By switch. */
    unsigned long *delivered;   /* By flow. */

    /* The period in progress, and the totals when it began. */
    size_t period;
    struct replay_period mark;
};

void
replay_options_init(struct replay_options *options)
{
    struct lazyctrl_config *defaults = xmalloc(sizeof *defaults);

    lazyctrl_config_init(defaults);
    *options = (struct replay_options) {
        .group_size = LAZYCTRL_DEFAULT_GROUP_SIZE,
        .rule_idle_ms = defaults->rule_idle * 1000LL,
        .regroup_interval_ms = LAZYCTRL_DEFAULT_INTERVAL * 1000,
    };
    free(defaults);
}

/* Hosts. */

static struct eth_addr
mac_of(uint32_t host)
{
    struct eth_addr mac;

    eth_addr_from_uint64(UINT64_C(2) << 40 | host, &mac);
    return mac;
}

static struct lazyctrl_frame
frame_from(const struct replay *r, uint32_t host, const void *data, size_t len)
{
    return (struct lazyctrl_frame) {
        .tenant = r->trace->hosts[host].tenant,
        .port = u16_to_ofp(r->places[host].index + 1),
        .data = data,
        .len = len,
    };
}

static void
announce(struct replay *r, uint32_t host)
{
    struct {
        struct eth_header eth;
        struct arp_eth_header arp;
    } data = {
        { eth_addr_broadcast, mac_of(host), htons(ETH_TYPE_ARP) },
        { htons(ARP_HRD_ETHERNET), htons(ARP_PRO_IP), ETH_ADDR_LEN, 4,
          htons(ARP_OP_REQUEST), .ar_sha = mac_of(host) },
    };
    struct lazyctrl_frame frame = frame_from(r, host, &data, sizeof data);

    put_16aligned_be32(&data.arp.ar_spa, htonl(0x0a000001 + host));
    data.arp.ar_tpa = data.arp.ar_spa;
    net_announce(&r->net, r->places[host].at, &frame);
}

static size_t
count_tenants(const struct replay *r, struct ports *ports)
{
    lazyctrl_tenants_destroy(&ports->tenants);
    for (size_t i = 0; i < ports->n; i++) {
        if (ports->hosts[i] != NOWHERE) {
            lazyctrl_tenants_add(&ports->tenants,
                                 r->trace->hosts[ports->hosts[i]].tenant);
        }
    }
    return ports->tenants.n;
}

/* Plugs 'host' into switch 'at'.  Returns NULL, or why it cannot. */
static char *
plug(struct replay *r, uint32_t host, uint32_t at)
{
    struct ports *ports = &r->ports[at];
    size_t index = ports->n;

    if (ports->n_free) {
        for (index = 0; ports->hosts[index] != NOWHERE; index++) {
            continue;
        }
        ports->n_free--;
    } else if (ports->n == LAZYCTRL_MAX_HOSTS) {
        return xasprintf("a switch may have at most %d hosts",
                         LAZYCTRL_MAX_HOSTS);
    } else if (ports->n++ == ports->allocated) {
        ports->hosts = x2nrealloc(ports->hosts, &ports->allocated,
                                  sizeof *ports->hosts);
    }
    ports->hosts[index] = host;
    r->places[host] = (struct place) { at, index };

    lazyctrl_tenants_add(&ports->tenants, r->trace->hosts[host].tenant);
    if (ports->tenants.n > LAZYCTRL_MAX_TENANTS
        && count_tenants(r, ports) > LAZYCTRL_MAX_TENANTS) {
        return xasprintf("a switch may have at most %d tenants",
                         LAZYCTRL_MAX_TENANTS);
    }
    announce(r, host);
    return NULL;
}

/* Makes sure that 'host' is on switch 'at'. */
static char *
place_host(struct replay *r, uint32_t host, uint32_t at)
{
    struct place old = r->places[host];

    if (old.at == at) {
        return NULL;
    }

    /* A millisecond tells the new arrival from the old one. */
    net_advance(&r->net, r->net.now + 1);
    r->ports[old.at].hosts[old.index] = NOWHERE;
    r->ports[old.at].n_free++;
    lazyctrl_switch_flush_port(r->net.switches[old.at].sw,
                               u16_to_ofp(old.index + 1));
    net_wake(&r->net, old.at);
    net_settle(&r->net);

    char *error = plug(r, host, at);
    net_settle(&r->net);
    r->result->moves++;
    return error;
}

static void
receive(struct replay *r, uint32_t host, const struct lazyctrl_frame *frame)
{
    uint32_t flow = ((const struct flow_frame *) frame->data)->flow;

    if (host == r->trace->flows[flow].dst_host
        && !bitmap_is_set(r->delivered, flow)) {
        bitmap_set1(r->delivered, flow);
    } else {
        r->result->misdelivered++;
    }
}

static void
output(size_t at, const struct lazyctrl_frame *frame, ofp_port_t port,
       void *r_)
{
    struct replay *r = r_;
    const struct ports *ports = &r->ports[at];

    if (port != OFPP_NONE) {
        receive(r, ports->hosts[ofp_to_u16(port) - 1], frame);
        return;
    }
    for (size_t i = 0; i < ports->n; i++) {
        uint32_t host = ports->hosts[i];

        if (host != NOWHERE && u16_to_ofp(i + 1) != frame->port
            && r->trace->hosts[host].tenant == frame->tenant) {
            receive(r, host, frame);
        }
    }
}

/* Setting up. */

struct named {
    const char *name;
    size_t index;
};

static int
compare_names(const void *a_, const void *b_)
{
    const struct named *a = a_, *b = b_;

    return strcmp(a->name, b->name);
}

/* Switches join in order of name, and hosts are where the trace first has
 * them.  The order in which flows mention switches would be a hint of who
 * talks to whom. */
static char *
start(struct replay *r)
{
    const struct trace *trace = r->trace;
    struct named *names = xmalloc(trace->n_switches * sizeof *names);
    char *error = NULL;

    for (size_t i = 0; i < trace->n_switches; i++) {
        names[i] = (struct named) { trace->switches[i], i };
    }
    qsort(names, trace->n_switches, sizeof *names, compare_names);
    for (size_t i = 0; i < trace->n_switches; i++) {
        net_connect(&r->net, names[i].index);
    }
    free(names);

    memset(r->places, 0xff, trace->n_hosts * sizeof *r->places);
    for (size_t i = 0; i < 2 * trace->n_flows && !error; i++) {
        const struct trace_flow *flow = &trace->flows[i / 2];
        uint32_t host = i % 2 ? flow->dst_host : flow->src_host;

        if (r->places[host].at == NOWHERE) {
            error = plug(r, host, i % 2 ? flow->dst_switch : flow->src_switch);
        }
    }
    net_settle(&r->net);
    return error;
}

/* Counting. */

static uint64_t
count_requests(const struct replay *r)
{
    return r->net.core->stats.lookups + r->net.core->stats.floods;
}

static struct replay_period
get_totals(const struct replay *r)
{
    return (struct replay_period) {
        .requests = count_requests(r),
        .messages = r->net.received.messages,
        .regroupings = r->net.core->stats.regroupings,
    };
}

static void
end_period(struct replay *r)
{
    struct replay_period *period = &r->result->periods[r->period++];
    struct replay_period totals = get_totals(r);

    period->requests = totals.requests - r->mark.requests;
    period->messages = totals.messages - r->mark.messages;
    period->regroupings = totals.regroupings - r->mark.regroupings;
    r->mark = totals;

    for (size_t i = 0; i < r->net.n_switches; i++) {
        size_t bytes = lazyctrl_switch_get_bytes(r->net.switches[i].sw);

        r->ports[i].peak_bytes = MAX(r->ports[i].peak_bytes, bytes);
        period->switch_bytes = MAX(period->switch_bytes, bytes);
    }
}

static void
sum_up(struct replay *r)
{
    const struct core *core = r->net.core;
    struct replay_result *result = r->result;
    size_t n_flows = r->trace->n_flows;
    uint64_t bytes = 0;

    result->undelivered = n_flows - bitmap_count1(r->delivered, n_flows);
    result->requests = count_requests(r);
    result->refreshes = core->stats.refreshes;
    result->messages = r->net.received.messages;
    result->bytes = r->net.received.bytes;
    result->sent_messages = r->net.sent.messages;
    result->sent_bytes = r->net.sent.bytes;
    result->regroupings = core->stats.regroupings;
    result->switches_moved = core->stats.switches_moved;
    result->groups = (core->settings.reactive ? 0
                      : hmap_count(&core->groups.all));

    for (size_t i = 0; i < r->net.n_switches; i++) {
        const struct net_switch *node = &r->net.switches[i];
        struct lazyctrl_switch_status status;

        if (node->received.messages > result->designated_messages) {
            lazyctrl_switch_get_status(node->sw, &status);
            result->designated_requests = status.counters->directory_requests;
            result->designated_messages = node->received.messages;
            result->designated_bytes = node->received.bytes;
        }
        result->switch_bytes_max = MAX(result->switch_bytes_max,
                                       r->ports[i].peak_bytes);
        bytes += r->ports[i].peak_bytes;
    }
    result->switch_bytes_mean = bytes / r->trace->n_switches;
}

/* Playing. */

static char *
play_flow(struct replay *r, uint32_t number, bool keep_rules)
{
    const struct trace_flow *flow = &r->trace->flows[number];
    const struct net_switch *src = &r->net.switches[flow->src_switch];
    const struct net_switch *dst = &r->net.switches[flow->dst_switch];
    char *error = place_host(r, flow->src_host, flow->src_switch);

    if (!error) {
        error = place_host(r, flow->dst_host, flow->dst_switch);
    }
    if (error) {
        return error;
    }

    bool crosses = src->session->edge->group != dst->session->edge->group;
    r->result->crossing += crosses;
    r->result->periods[r->period].crossing += crosses;
    r->result->periods[r->period].flows++;

    struct flow_frame data = {
        { mac_of(flow->dst_host), mac_of(flow->src_host), htons(ETH_TYPE_IP) },
        .flow = number,
    };
    struct lazyctrl_frame frame = frame_from(r, flow->src_host, &data,
                                             sizeof data);
    if (!keep_rules) {
        lazyctrl_switch_flush_rules(src->sw);
        lazyctrl_switch_flush_rules(dst->sw);
    }
    net_send(&r->net, flow->src_switch, &frame);
    net_settle(&r->net);

    /* A burst of flows can outrun a switch's rate of look-ups. */
    for (int ms = 0; !bitmap_is_set(r->delivered, number) && ms < PATIENCE_MS;
         ms++) {
        net_advance(&r->net, r->net.now + 1);
    }
    return NULL;
}

static char *
play(struct replay *r, enum replay_mode mode,
     const struct replay_options *options)
{
    const struct trace *trace = r->trace;
    long long int span = trace_duration(trace) + 1;
    long long int origin = r->net.now;
    uint64_t cold_requests = 0;

    r->mark = get_totals(r);
    for (size_t i = 0; i < trace->n_flows; i++) {
        long long int time = trace->flows[i].time;

        while (r->period < time * REPLAY_PERIODS / span) {
            net_advance(&r->net, MAX(r->net.now,
                                     origin + (span * (r->period + 1)
                                               / REPLAY_PERIODS)));
            end_period(r);
        }
        net_advance(&r->net, MAX(r->net.now, origin + time));

        if (i == trace->n_flows / 10) {
            cold_requests = count_requests(r);
        }
        char *error = play_flow(r, i, mode != REPLAY_PER_FLOW);
        if (error) {
            return error;
        }
        if (options->progress && !(i % PROGRESS_FLOWS)) {
            options->progress(i, options->aux);
        }
    }

    while (r->period < REPLAY_PERIODS) {
        end_period(r);
    }
    sum_up(r);
    r->result->warm_requests = r->result->requests - cold_requests;
    return NULL;
}

char *
replay_run(const struct trace *trace, enum replay_mode mode,
           const struct replay_options *options, struct replay_result *result)
{
    memset(result, 0, sizeof *result);
    if (trace->n_switches > LAZYCTRL_MAX_SWITCHES) {
        return xasprintf("a fabric may have at most %d switches",
                         LAZYCTRL_MAX_SWITCHES);
    } else if (trace->n_hosts > LAZYCTRL_MAX_CLIB_HOSTS) {
        return xasprintf("a fabric may have at most %d hosts",
                         LAZYCTRL_MAX_CLIB_HOSTS);
    } else if (!trace->n_flows) {
        return NULL;
    }

    struct core_settings settings;
    core_settings_init(&settings);
    settings.reactive = mode == REPLAY_PER_FLOW || mode == REPLAY_REACTIVE;
    settings.directory = mode == REPLAY_LAZY;
    settings.interval_ms = options->regroup_interval_ms;
    settings.half_life_ms = (settings.interval_ms
                             * LAZYCTRL_HALF_LIFE_INTERVALS);
    settings.quick = true;

    struct replay r = {
        .trace = trace,
        .result = result,
        .places = xmalloc(trace->n_hosts * sizeof *r.places),
        .ports = xcalloc(trace->n_switches, sizeof *r.ports),
        .delivered = bitmap_allocate(trace->n_flows),
    };
    net_init(&r.net, trace->n_switches,
             settings.reactive ? 1 : options->group_size, &settings,
             options->rule_idle_ms, output, &r);

    char *error = start(&r);
    if (!error) {
        error = play(&r, mode, options);
    }

    net_destroy(&r.net);
    for (size_t i = 0; i < trace->n_switches; i++) {
        lazyctrl_tenants_destroy(&r.ports[i].tenants);
        free(r.ports[i].hosts);
    }
    free(r.ports);
    free(r.places);
    bitmap_free(r.delivered);
    return error;
}
