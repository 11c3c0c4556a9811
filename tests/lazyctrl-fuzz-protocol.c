/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Feeds a switch and a controller, which already have a group, a sequence of
 * messages and events.  Each step has a header:
 *
 *     1 byte   Who gets it (a STEP_* in bits 0 to 2), and from whom.
 *     1 byte   How much time passes first.
 *     2 bytes  The length of the rest.
 *
 * For a message, the rest starts at its LazyCtrl version. */

#include <config.h>

#include "flow.h"
#include "lazyctrl-fib.h"
#include "lazyctrl-fuzz.h"
#include "lazyctrl/core.h"
#include "openvswitch/dynamic-string.h"
#include "random.h"
#include "util.h"

#define ENVELOPE_LEN 16         /* What comes before the version. */

enum {
    STEP_FROM_CONTROLLER, STEP_FROM_PEER, STEP_FROM_SWITCH,
    STEP_FRAME, STEP_PEER_LINK, STEP_CONTROL_LINK,
};

struct world {
    long long int now;
    struct lazyctrl_fib fib;
    struct lazyctrl_switch *sw;
    struct core *core;
    struct core_session *sessions[FUZZ_N_MEMBERS];
};

struct in6_addr
fuzz_address(size_t i)
{
    return in6_addr_mapped_ipv4(htonl(0xc0000201 + i));
}

static struct lazyctrl_identity
identity_of(size_t i)
{
    return (struct lazyctrl_identity) { fuzz_address(i), { { i + 1 } },
                                        .peer_port = 1 };
}

/* Output. */

static void
check_message(const struct lazyctrl_msg *msg, void *aux OVS_UNUSED)
{
    struct lazyctrl_msg again;
    struct ofpbuf b;

    ofpbuf_init(&b, 0);
    lazyctrl_msg_encode(msg, OFP13_VERSION, &b);

    char *error = lazyctrl_msg_decode(b.data, &again);
    if (error) {
        ovs_abort(0, "a message that we made is malformed: %s", error);
    }
    lazyctrl_msg_destroy(&again);
    ofpbuf_uninit(&b);
}

static void
to_peer(const struct in6_addr *peer OVS_UNUSED, const struct lazyctrl_msg *msg,
        void *aux)
{
    check_message(msg, aux);
}

static void
to_datapath(const struct lazyctrl_frame *frame, void *aux OVS_UNUSED)
{
    ovs_assert(frame->len >= ETH_HEADER_LEN);
    free(xmemdup(frame->data, frame->len));
}

static void
to_store(const struct lazyctrl_msg *msg, ofp_port_t port OVS_UNUSED, void *aux)
{
    check_message(msg, aux);
}

static void
to_switch(void *link, const struct lazyctrl_msg *msg)
{
    check_message(msg, link);
}

static void
hang_up(void *link OVS_UNUSED, const char *reason)
{
    ovs_assert(reason[0]);
}

struct lazyctrl_switch *
fuzz_create_switch(struct lazyctrl_fib *fib)
{
    static const struct lazyctrl_switch_ops ops = {
        check_message, to_peer, to_datapath, to_store, NULL
    };

    random_set_seed(1);
    lazyctrl_fib_init(fib);
    return lazyctrl_switch_create(fib, &(struct lazyctrl_switch_settings) {
        .identity = identity_of(0),
        .host_idle_ms = 5000, .rule_idle_ms = 5000,
        .gfib_limit = 256, .directory_limit = 16, .port_hosts = 8,
    }, &ops, NULL);
}

/* Samples. */

static struct lazyctrl_msg
group_msg(struct lazyctrl_member members[FUZZ_N_MEMBERS], size_t designated)
{
    for (size_t i = 0; i < FUZZ_N_MEMBERS; i++) {
        members[i] = (struct lazyctrl_member) {
            .address = fuzz_address(i), .peer_port = 1,
            .role = (i == designated ? LAZYCTRL_ROLE_DESIGNATED
                     : i < 3 ? LAZYCTRL_ROLE_BACKUP : LAZYCTRL_ROLE_MEMBER),
        };
    }
    return (struct lazyctrl_msg) {
        .type = LAZYCTRL_GROUP,
        .flags = LAZYCTRL_F_DIRECTORY | LAZYCTRL_F_FAILOVER,
        .group = { 1, 1, LAZYCTRL_KEEPALIVE_MS, 1000 },
        .members = members, .n_members = FUZZ_N_MEMBERS,
    };
}

/* Gives REGISTER, GROUP, and then each type with all that it can carry. */
void
fuzz_give_messages(lazyctrl_emit_func *emit, void *aux)
{
    static const uint8_t frame[60] = { 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 2 };
    struct lazyctrl_key key = { 7, ETH_ADDR_C(02, 00, 00, 00, 00, 01) };
    struct in6_addr ip = fuzz_address(99);
    struct lazyctrl_member members[FUZZ_N_MEMBERS];
    struct lazyctrl_msg msg = group_msg(members, 1);
    struct ofpbuf inner;

    msg.identity = identity_of(0);
    msg.type = LAZYCTRL_REGISTER;
    emit(&msg, aux);
    msg.type = LAZYCTRL_GROUP;
    emit(&msg, aux);

    msg.inner = lazyctrl_msg_wrap(&msg, &ip, &inner).inner;
    msg.versions = 1u << LAZYCTRL_VERSION;
    msg.sequence = msg.clock = 1;
    msg.tenant = key.tenant;
    msg.ip = ip;
    msg.source = key.mac;
    msg.roles = (struct lazyctrl_roles) { 1, 1, 1, fuzz_address(2),
                                          { fuzz_address(0) } };
    msg.claims = &(struct lazyctrl_claim) { key, 0, 1, { ip } };
    msg.keys = &key;
    msg.tenants_added = &key.tenant;
    msg.locations = &(struct lazyctrl_location) { key, fuzz_address(9), 0 };
    msg.bindings = &(struct lazyctrl_binding) { key, ip };
    msg.counters = &(struct lazyctrl_counter) { .remote = fuzz_address(2) };
    msg.n_claims = msg.n_keys = msg.n_tenants_added = msg.n_locations = 1;
    msg.n_bindings = msg.n_counters = msg.text_len = msg.port_len = 1;
    msg.text = msg.port = "p";
    msg.frame = frame;
    msg.frame_len = sizeof frame;
    for (size_t i = 0; i < 2; i++) {
        msg.address = fuzz_address(i);
        msg.target = fuzz_address(!i);
        msg.flags = i ? (LAZYCTRL_F_SNAPSHOT | LAZYCTRL_F_FIRST
                         | LAZYCTRL_F_LAST | LAZYCTRL_F_FAILOVER) : 0;
        for (msg.type = 1; msg.type <= LAZYCTRL_HEALTH; msg.type++) {
            emit(&msg, aux);
        }
    }
    ofpbuf_uninit(&inner);
}

static void
give_steps(const struct lazyctrl_msg *msg, void *take_)
{
    fuzz_sample_func **take = take_;
    struct ofpbuf encoded, steps;

    ofpbuf_init(&encoded, 0);
    ofpbuf_init(&steps, 0);
    lazyctrl_msg_encode(msg, OFP13_VERSION, &encoded);
    ofpbuf_pull(&encoded, ENVELOPE_LEN);
    for (int step = STEP_FROM_CONTROLLER; step <= STEP_CONTROL_LINK; step++) {
        size_t size = step <= STEP_FRAME ? encoded.size : 0;

        ofpbuf_put(&steps, (uint8_t []) { step | 8, 9, size >> 8, size }, 4);
        ofpbuf_put(&steps, encoded.data, size);
    }
    (*take)(steps.data, steps.size);
    ofpbuf_uninit(&encoded);
    ofpbuf_uninit(&steps);
}

static void
give_samples(fuzz_sample_func *take)
{
    fuzz_give_messages(give_steps, &take);
}

/* Steps. */

static void
connect_switch(struct world *w, size_t i)
{
    w->sessions[i] = core_open(w, "fuzz");
    core_receive(w->core, w->sessions[i],
                 &(struct lazyctrl_msg) { .type = LAZYCTRL_HELLO }, w->now);
    core_receive(w->core, w->sessions[i], &(struct lazyctrl_msg) {
        .type = LAZYCTRL_REGISTER,
        .flags = LAZYCTRL_F_FAILOVER,
        .identity = identity_of(i),
    }, w->now);
}

static void
take_message(struct world *w, int step, size_t from, const struct ofpbuf *body)
{
    struct in6_addr peer = fuzz_address(from);
    struct ds s = DS_EMPTY_INITIALIZER;
    struct lazyctrl_msg msg;
    struct ofpbuf b;

    ofpbuf_init(&b, 0);
    lazyctrl_msg_encode(&(struct lazyctrl_msg) { .type = LAZYCTRL_LEAVE },
                        OFP13_VERSION, &b);
    b.size = ENVELOPE_LEN;
    ofpbuf_put(&b, body->data, MIN(body->size, UINT16_MAX - ENVELOPE_LEN));

    struct ofp_header *oh = xmemdup(b.data, b.size);
    oh->length = htons(b.size);
    lazyctrl_msg_format(&s, oh);

    char *error = lazyctrl_msg_decode(oh, &msg);
    if (!error) {
        check_message(&msg, NULL);
        if (step == STEP_FROM_CONTROLLER) {
            lazyctrl_switch_from_controller(w->sw, &msg, w->now);
        } else if (step == STEP_FROM_PEER) {
            lazyctrl_switch_from_peer(w->sw, &peer, &msg, w->now);
        } else if (w->sessions[from]) {
            core_receive(w->core, w->sessions[from], &msg, w->now);
        }
        lazyctrl_msg_destroy(&msg);
    }
    free(error);
    free(oh);
    ds_destroy(&s);
    ofpbuf_uninit(&b);
}

static void
take_frame(struct world *w, size_t from, struct ofpbuf *body)
{
    uint8_t kind = fuzz_byte(body) % (LAZYCTRL_FRAME_STRANGER + 1);
    uint8_t tenant = fuzz_byte(body);

    if (body->size >= ETH_HEADER_LEN) {
        void *data = xmemdup(body->data, body->size);

        lazyctrl_switch_from_datapath(w->sw, &(struct lazyctrl_frame) {
            .kind = kind, .tenant = tenant,
            .port = (kind <= LAZYCTRL_FRAME_DETOUR ? u16_to_ofp(from + 1)
                     : OFPP_NONE),
            .remote = fuzz_address(1 + 3 * from / 2),
            .data = data, .len = body->size,
        }, w->now);
        free(data);
    }
}

static void
take_step(struct world *w, uint8_t head, struct ofpbuf *body)
{
    size_t from = (head >> 3) % FUZZ_N_MEMBERS;
    struct in6_addr peer = fuzz_address(from);
    bool up = head & 0x80;
    int step = head % 8;

    if (step <= STEP_FROM_SWITCH) {
        take_message(w, step, from, body);
    } else if (step == STEP_FRAME) {
        take_frame(w, from, body);
    } else if (step == STEP_PEER_LINK) {
        lazyctrl_switch_set_link(w->sw, &peer, up, w->now);
    } else if (step != STEP_CONTROL_LINK) {
        lazyctrl_switch_set_master(w->sw, up);
    } else if (w->sessions[from]) {
        core_close(w->core, w->sessions[from], w->now);
        w->sessions[from] = NULL;
    } else {
        connect_switch(w, from);
    }
}

static void
run(struct ofpbuf *input)
{
    static const struct core_callbacks callbacks = { to_switch, hang_up,
                                                     NULL };
    struct lazyctrl_member members[FUZZ_N_MEMBERS];
    struct lazyctrl_msg group = group_msg(members, input->size / 4 % 2);
    struct world w = { .now = 1000, .core = core_create(&callbacks, 3) };

    w.sw = fuzz_create_switch(&w.fib);
    lazyctrl_switch_set_master(w.sw, true);
    lazyctrl_switch_from_controller(w.sw, &group, w.now);
    for (size_t i = 0; i < FUZZ_N_MEMBERS; i++) {
        lazyctrl_switch_set_link(w.sw, &members[i].address, true, w.now);
        connect_switch(&w, i);
    }

    while (input->size) {
        uint8_t head = fuzz_byte(input), pause = fuzz_byte(input);
        size_t size = fuzz_byte(input) << 8;

        size |= fuzz_byte(input);
        size = MIN(size, input->size);
        w.now += pause * pause / 8;
        lazyctrl_switch_run(w.sw, w.now);
        w.fib.n_changes = 0;
        core_run(w.core, w.now);

        struct ofpbuf body = ofpbuf_const_initializer(input->data, size);
        take_step(&w, head, &body);
        ofpbuf_pull(input, size);
    }

    lazyctrl_switch_save(w.sw);
    lazyctrl_switch_destroy(w.sw, true);
    lazyctrl_fib_destroy(&w.fib);
    for (size_t i = 0; i < FUZZ_N_MEMBERS; i++) {
        if (w.sessions[i]) {
            core_close(w.core, w.sessions[i], w.now);
        }
    }
    core_destroy(w.core);
}

const struct fuzz_target fuzz_protocol = { "protocol", run, give_samples };
