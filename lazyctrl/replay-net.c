/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "replay-net.h"

#include "util.h"

#define CONTROLLER UINT32_MAX   /* As the end of a link. */
#define FIRST_ADDRESS 0x0a000001
#define START_TIME 1000000

/* What is on its way.  A message or a frame follows it in the queue. */
struct parcel {
    enum {
        PARCEL_MESSAGE,
        PARCEL_TUNNELED,
        PARCEL_OUTPUT,          /* From a switch's modules to its datapath. */
    } type;
    uint32_t from, to;
    uint32_t size;              /* Of what follows, before padding. */
};

static struct in6_addr
address_of(size_t i)
{
    return in6_addr_mapped_ipv4(htonl(FIRST_ADDRESS + i));
}

static uint32_t
index_of(const struct in6_addr *address)
{
    return ntohl(in6_addr_get_mapped_ipv4(address)) - FIRST_ADDRESS;
}

static uint32_t
number_of(const struct net_switch *node)
{
    return node - node->net->switches;
}

/* Has switch 'at' run before the fabric counts as settled. */
void
net_wake(struct net *net, size_t at)
{
    if (!net->switches[at].due) {
        net->switches[at].due = true;
        net->due[net->n_due++] = at;
    }
}

/* Links. */

static size_t
start_parcel(struct net *net, struct parcel parcel)
{
    struct ofpbuf *queue = &net->queue;

    /* An ofpbuf grows by just what is asked, which would be quadratic. */
    if (ofpbuf_tailroom(queue) < 2 * UINT16_MAX) {
        ofpbuf_prealloc_tailroom(queue, queue->size + 4 * UINT16_MAX);
    }
    ofpbuf_put(queue, &parcel, sizeof parcel);
    return queue->size;
}

static void
end_parcel(struct net *net, size_t start)
{
    struct parcel *parcel = ofpbuf_at_assert(&net->queue,
                                             start - sizeof *parcel,
                                             sizeof *parcel);

    parcel->size = net->queue.size - start;
    ofpbuf_put_uninit(&net->queue, PAD_SIZE(parcel->size, 8));
}

static void
post_message(struct net *net, uint32_t from, uint32_t to,
             const struct lazyctrl_msg *msg)
{
    size_t start = start_parcel(net, (struct parcel) {
        PARCEL_MESSAGE, from, to, 0
    });

    lazyctrl_msg_encode(msg, OFP13_VERSION, &net->queue);
    end_parcel(net, start);
}

static void
post_frame(struct net *net, struct parcel parcel,
           const struct lazyctrl_frame *frame)
{
    size_t start = start_parcel(net, parcel);

    ofpbuf_put(&net->queue, frame, sizeof *frame);
    ofpbuf_put(&net->queue, frame->data, frame->len);
    end_parcel(net, start);
}

static void
to_controller(const struct lazyctrl_msg *msg, void *node_)
{
    struct net_switch *node = node_;

    post_message(node->net, number_of(node), CONTROLLER, msg);
}

static void
to_peer(const struct in6_addr *peer, const struct lazyctrl_msg *msg,
        void *node_)
{
    struct net_switch *node = node_;

    if (msg->type != LAZYCTRL_KEEPALIVE) {
        post_message(node->net, number_of(node), index_of(peer), msg);
    }
}

static void
to_datapath(const struct lazyctrl_frame *frame, void *node_)
{
    struct net_switch *node = node_;
    uint32_t at = number_of(node);

    post_frame(node->net, (struct parcel) { PARCEL_OUTPUT, at, at, 0 }, frame);
}

static void
to_switch(void *node_, const struct lazyctrl_msg *msg)
{
    struct net_switch *node = node_;

    post_message(node->net, CONTROLLER, number_of(node), msg);
}

static void
hang_up(void *node OVS_UNUSED, const char *reason OVS_UNUSED)
{
    OVS_NOT_REACHED();
}

/* Both ends of a peer link get their GROUP at one time, so each may change its
 * own end. */
static void
follow_group(struct net_switch *node)
{
    struct lazyctrl_switch_status status;

    lazyctrl_switch_get_status(node->sw, &status);
    if (node->n_groupings == status.n_groupings) {
        return;
    }
    node->n_groupings = status.n_groupings;
    for (size_t i = 0; i < status.n_members; i++) {
        struct lazyctrl_member_status m;

        lazyctrl_switch_get_member(node->sw, i, &m);
        if (m.self) {
            node->designated = (m.info.role == LAZYCTRL_ROLE_DESIGNATED
                                && !node->net->core->settings.reactive);
        } else if (m.wants_link != m.linked) {
            lazyctrl_switch_set_link(node->sw, &m.info.address, m.wants_link,
                                     node->net->now);
        }
    }
}

static void
count(struct net_tally *tally, const struct parcel *parcel)
{
    tally->messages++;
    tally->bytes += parcel->size;
}

static void
deliver_message(struct net *net, const struct parcel *parcel)
{
    struct lazyctrl_msg msg;

    ovs_assert(!lazyctrl_msg_decode((const void *) (parcel + 1), &msg));
    if (parcel->to == CONTROLLER) {
        count(&net->received, parcel);
        core_receive(net->core, net->switches[parcel->from].session, &msg,
                     net->now);
        net->core_due = true;
    } else {
        struct net_switch *node = &net->switches[parcel->to];
        struct in6_addr from = address_of(parcel->from);

        if (node->designated) {
            count(&node->received, parcel);
        }
        if (parcel->from == CONTROLLER) {
            count(&net->sent, parcel);
            lazyctrl_switch_from_controller(node->sw, &msg, net->now);
        } else {
            lazyctrl_switch_from_peer(node->sw, &from, &msg, net->now);
        }
        net_wake(net, parcel->to);
    }
    lazyctrl_msg_destroy(&msg);
}

/* The datapath, as in ofproto/lazyctrl-xlate.h.  Every frame is a new flow. */

static void
punt(struct net *net, size_t at, struct lazyctrl_frame *frame,
     enum lazyctrl_frame_kind kind)
{
    frame->kind = kind;
    lazyctrl_switch_from_datapath(net->switches[at].sw, frame, net->now);
    net_wake(net, at);
}

static void
tunnel(struct net *net, size_t at, const struct lazyctrl_frame *frame,
       const struct in6_addr *remote)
{
    struct lazyctrl_fib *fib = &net->switches[at].fib;
    struct lazyctrl_peer *peer = lazyctrl_fib_find_peer(fib, remote);

    if (peer) {
        if (ovs_list_is_empty(&fib->sent)) {
            net_wake(net, at);
        }
        lazyctrl_fib_count_sent(fib, peer, 1, frame->len, 1);
    }
    post_frame(net, (struct parcel) {
        PARCEL_TUNNELED, at, index_of(remote), 0
    }, frame);
}

static void
from_tunnel(struct net *net, size_t at, struct lazyctrl_frame *frame,
            bool flooded)
{
    struct lazyctrl_fib *fib = &net->switches[at].fib;
    struct lazyctrl_key dst = lazyctrl_frame_dst(frame);
    struct lazyctrl_peer *peer = lazyctrl_fib_find_peer(fib, &frame->remote);
    const struct lazyctrl_host *host = lazyctrl_fib_find_host(fib, &dst);

    frame->port = OFPP_NONE;
    if (!flooded && !peer) {
        punt(net, at, frame, LAZYCTRL_FRAME_STRANGER);
        return;
    } else if (!flooded) {
        lazyctrl_touch(&peer->used, net->now);
    }

    if (host || flooded) {
        net->output(at, frame, host ? host->port : OFPP_NONE, net->aux);
    } else {
        punt(net, at, frame, LAZYCTRL_FRAME_MISS);
    }
}

/* Teaches switch 'at' the source of 'frame', which goes no further. */
void
net_announce(struct net *net, size_t at, struct lazyctrl_frame *frame)
{
    punt(net, at, frame, LAZYCTRL_FRAME_LEARN);
}

/* Forwards unicast 'frame', from a host that switch 'at' has learned. */
void
net_send(struct net *net, size_t at, struct lazyctrl_frame *frame)
{
    struct lazyctrl_fib *fib = &net->switches[at].fib;
    struct lazyctrl_key dst = lazyctrl_frame_dst(frame);
    struct lazyctrl_route_decision decision;

    lazyctrl_fib_route(fib, &dst, &decision);
    if (decision.via == LAZYCTRL_VIA_LFIB) {
        net->output(at, frame, decision.port, net->aux);
    } else if (decision.via == LAZYCTRL_VIA_RULE) {
        lazyctrl_touch(&lazyctrl_fib_find_rule(fib, &dst)->used, net->now);
    } else if (decision.via == LAZYCTRL_VIA_NOTHING) {
        punt(net, at, frame, LAZYCTRL_FRAME_UNKNOWN);
    }
    for (size_t i = 0; i < decision.remotes.n; i++) {
        tunnel(net, at, frame, &decision.remotes.members[i]);
    }
}

static void
deliver_frame(struct net *net, struct parcel *parcel)
{
    struct lazyctrl_frame *frame = (void *) (parcel + 1);

    frame->data = frame + 1;
    if (parcel->type == PARCEL_TUNNELED) {
        frame->remote = address_of(parcel->from);
        from_tunnel(net, parcel->to, frame, false);
    } else if (frame->kind == LAZYCTRL_FRAME_ENCAP) {
        tunnel(net, parcel->to, frame, &frame->remote);
    } else if (frame->kind == LAZYCTRL_FRAME_DELIVER) {
        net->output(parcel->to, frame, frame->out_port, net->aux);
    } else {
        from_tunnel(net, parcel->to, frame,
                    frame->kind == LAZYCTRL_FRAME_RECEIVE_FLOOD);
    }
}

/* Time. */

static long long int
get_deadline(const struct heap_node *timer)
{
    return LLONG_MAX - timer->priority;
}

static void
run_switch(struct net *net, struct net_switch *node)
{
    follow_group(node);

    long long int deadline = lazyctrl_switch_run(node->sw, net->now);
    if (deadline != get_deadline(&node->timer)) {
        heap_change(&net->timers, &node->timer, LLONG_MAX - deadline);
    }
    node->fib.n_changes = 0;
    node->due = false;
}

static void
run_core(struct net *net)
{
    net->core_due = false;
    for (;;) {
        net->core_deadline = core_run(net->core, net->now);

        struct regroup_job *job = regroup_take_job(net->core);
        if (!job) {
            break;
        }
        regroup_job_run(job);
        regroup_finish_job(net->core, job, net->now);
    }
}

/* Runs the fabric until nothing more happens without time passing. */
void
net_settle(struct net *net)
{
    while (net->queue.size || net->n_due || net->core_due) {
        struct ofpbuf round = net->queue;

        net->queue = net->spare;
        while (round.size) {
            struct parcel *parcel = ofpbuf_pull(&round, sizeof *parcel);

            ofpbuf_pull(&round, ROUND_UP(parcel->size, 8));
            if (parcel->type == PARCEL_MESSAGE) {
                deliver_message(net, parcel);
            } else {
                deliver_frame(net, parcel);
            }
        }
        ofpbuf_clear(&round);
        net->spare = round;

        for (size_t i = 0; i < net->n_due; i++) {
            run_switch(net, &net->switches[net->due[i]]);
        }
        net->n_due = 0;
        if (net->core_due) {
            run_core(net);
        }
    }
}

/* Runs the fabric's timers up to time 'until'. */
void
net_advance(struct net *net, long long int until)
{
    for (;;) {
        struct heap_node *timer = heap_max(&net->timers);
        long long int next = MIN(get_deadline(timer), net->core_deadline);

        if (next > until) {
            break;
        }
        net->now = MAX(net->now, next);
        if (next == net->core_deadline) {
            net->core_due = true;
        } else {
            net_wake(net, number_of(CONTAINER_OF(timer, struct net_switch,
                                                 timer)));
        }
        net_settle(net);
    }
    net->now = until;
}

/* Life cycle. */

/* 'n_switches' must be at least 1.  None of them is connected yet. */
void
net_init(struct net *net, size_t n_switches, size_t group_size,
         const struct core_settings *settings, long long int rule_idle_ms,
         net_output_func *output, void *aux)
{
    static const struct core_callbacks callbacks = { to_switch, hang_up,
                                                     NULL };
    static const struct lazyctrl_switch_ops ops = { to_controller, to_peer,
                                                    to_datapath, NULL, NULL };

    *net = (struct net) {
        .now = START_TIME,
        .core = core_create(&callbacks, group_size),
        .switches = xcalloc(n_switches, sizeof *net->switches),
        .n_switches = n_switches,
        .output = output,
        .aux = aux,
        .core_deadline = LLONG_MAX,
        .due = xmalloc(n_switches * sizeof *net->due),
    };
    ofpbuf_init(&net->queue, 0);
    ofpbuf_init(&net->spare, 0);
    heap_init(&net->timers);

    /* Nothing fails here, and keep-alives would be most of the work. */
    net->core->settings = *settings;
    net->core->settings.keepalive_ms = UINT32_MAX;

    struct lazyctrl_config *defaults = xmalloc(sizeof *defaults);
    lazyctrl_config_init(defaults);
    for (size_t i = 0; i < n_switches; i++) {
        struct net_switch *node = &net->switches[i];
        struct lazyctrl_switch_settings s = {
            .identity = { address_of(i), { { i + 1 } },
                          .peer_port = defaults->peer_port },
            .rule_idle_ms = rule_idle_ms,
            .gfib_limit = defaults->gfib_limit,
            .directory_limit = defaults->directory_entries,
        };

        node->net = net;
        lazyctrl_fib_init(&node->fib);
        node->sw = lazyctrl_switch_create(&node->fib, &s, &ops, node);
        heap_insert(&net->timers, &node->timer, 0);
    }
    free(defaults);
}

/* Opens the control link of switch 'at'.  Switches register in the order in
 * which they were woken. */
void
net_connect(struct net *net, size_t at)
{
    struct net_switch *node = &net->switches[at];

    node->session = core_open(node, "replay");
    to_controller(&(struct lazyctrl_msg) {
        .type = LAZYCTRL_HELLO,
        .versions = 1u << LAZYCTRL_VERSION,
    }, node);
    lazyctrl_switch_set_master(node->sw, true);
    net_wake(net, at);
}

void
net_destroy(struct net *net)
{
    for (size_t i = 0; i < net->n_switches; i++) {
        struct net_switch *node = &net->switches[i];

        if (node->session) {
            core_close(net->core, node->session, net->now);
        }
        lazyctrl_switch_destroy(node->sw, false);
        lazyctrl_fib_destroy(&node->fib);
    }
    core_destroy(net->core);
    ofpbuf_uninit(&net->queue);
    ofpbuf_uninit(&net->spare);
    heap_destroy(&net->timers);
    free(net->switches);
    free(net->due);
}
