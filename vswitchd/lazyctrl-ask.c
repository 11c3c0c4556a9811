/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Ctrl-IF's questions: where is this host, and is that address a switch?
 *
 * However many frames raise one question, it is asked once, and they wait
 * behind it in order.  It goes to the group's directory, or failing that to
 * the controller.  A "yes" becomes an entry in the FIB.  A "no" stays here,
 * for twice as long each time that it is repeated. */

#include <config.h>

#include "lazyctrl-addr.h"
#include "lazyctrl-modules.h"
#include "util.h"

struct held_frame {
    struct ovs_list node;
    struct lazyctrl_frame frame;
    uint64_t data[];
};

struct question {
    struct hmap_node node;
    struct heap_node timer;
    struct lazyctrl_key key;    /* Either this is zero... */
    struct in6_addr address;    /* ...or this. */
    ofp_port_t port;            /* Whose share it counts against. */
    struct lazyctrl_key source; /* Of the frame that raised it, or zero. */
    bool direct;                /* Not for the directory. */

    enum {
        ASKING,                 /* Times out to ask again, or give up. */
        DENIED,                 /* Times out when the "no" is too old. */
        LAPSED,                 /* Times out unless a frame raises it again. */
    } state;
    int n_tries;
    long long int denied_ms;    /* How long the last "no" held, or 0. */

    struct ovs_list frames;
    size_t n_frames;
};

static const struct lazyctrl_key no_key;

static const struct lazyctrl_quota question_quota = LAZYCTRL_QUESTION_QUOTA;
static const struct lazyctrl_quota held_quota = LAZYCTRL_HELD_QUOTA;
static const struct lazyctrl_quota lookup_quota = LAZYCTRL_LOOKUP_QUOTA;

static bool
is_about_host(const struct question *q)
{
    return !ipv6_addr_is_set(&q->address);
}

static uint32_t
hash_question(const struct lazyctrl_key *key, const struct in6_addr *address)
{
    return lazyctrl_addr_hash(address, lazyctrl_key_hash(key));
}

static struct question *
find_question(const struct lazyctrl_switch *sw, const struct lazyctrl_key *key,
              const struct in6_addr *address)
{
    struct question *q;

    HMAP_FOR_EACH_WITH_HASH (q, node, hash_question(key, address),
                             &sw->questions) {
        if (lazyctrl_key_equals(&q->key, key)
            && ipv6_addr_equals(&q->address, address)) {
            return q;
        }
    }
    return NULL;
}

/* The heap yields its highest priority, which must be the earliest time. */
static void
set_timer(struct lazyctrl_switch *sw, struct question *q, long long int delay)
{
    heap_change(&sw->question_timers, &q->timer, LLONG_MAX - sw->now - delay);
}

/* Disposes of 'frame' now that 'q' has an answer, or is as good as denied. */
static void
release(struct lazyctrl_switch *sw, const struct question *q,
        const struct lazyctrl_frame *frame)
{
    if (is_about_host(q)) {
        struct lazyctrl_route_decision decision;

        lazyctrl_fib_route(sw->fib, &q->key, &decision);
        if (!lazyctrl_forward(sw, frame, &decision) && !frame->returned) {
            lazyctrl_cascade_flood(sw, frame, true);
        }
    } else if (lazyctrl_fib_find_peer(sw->fib, &q->address)) {
        lazyctrl_output(sw, frame, LAZYCTRL_FRAME_RECEIVE, OFPP_NONE);
    } else {
        sw->counters.stranger_frames++;
    }
}

static void
empty_queue(struct lazyctrl_switch *sw, struct question *q, bool discard)
{
    struct held_frame *held;

    LIST_FOR_EACH_POP (held, node, &q->frames) {
        if (!discard) {
            release(sw, q, &held->frame);
        }
        lazyctrl_shares_adjust(&sw->held_shares, held->frame.port,
                               held->frame.tenant, -(int) held->frame.len);
        free(held);
    }
    q->n_frames = 0;
}

static void
forget(struct lazyctrl_switch *sw, struct question *q)
{
    empty_queue(sw, q, true);
    lazyctrl_shares_adjust(&sw->question_shares, q->port, q->key.tenant, -1);
    heap_remove(&sw->question_timers, &q->timer);
    hmap_remove(&sw->questions, &q->node);
    free(q);
}

static void
deny(struct lazyctrl_switch *sw, struct question *q)
{
    q->state = DENIED;
    q->denied_ms = MIN(MAX(2 * q->denied_ms, LAZYCTRL_UNKNOWN_FIRST_MS),
                       LAZYCTRL_UNKNOWN_MAX_MS);
    set_timer(sw, q, q->denied_ms);
    empty_queue(sw, q, false);
}

/* Returns false if there is nobody to ask. */
static bool
send_question(struct lazyctrl_switch *sw, struct question *q)
{
    bool host = is_about_host(q);
    struct lazyctrl_msg msg = {
        .type = host ? LAZYCTRL_LOOKUP : LAZYCTRL_VERIFY,
        .keys = host ? &q->key : &q->source,
        .n_keys = host || lazyctrl_mac_is_host(q->source.mac),
        .source = q->source.mac,
        .address = q->address,
    };

    if (!q->direct && !q->n_tries && lazyctrl_inquire(sw, &msg)) {
        return true;
    } else if (!sw->registered) {
        return false;
    }
    lazyctrl_ctrl_if_send(sw, &msg);
    sw->counters.lookups += host;
    sw->counters.verifies += !host;
    return true;
}

static void
ask(struct lazyctrl_switch *sw, struct question *q)
{
    bool worthwhile = (!is_about_host(q)
                       || lazyctrl_is_shared(sw, q->key.tenant));

    if (worthwhile && !lazyctrl_rates_allow(&sw->lookup_rates, &lookup_quota,
                                            q->port, q->key.tenant, sw->now)) {
        set_timer(sw, q, LAZYCTRL_CASCADE_GROUP_MS);
    } else if (worthwhile && send_question(sw, q)) {
        set_timer(sw, q, LAZYCTRL_ASK_FIRST_MS << q->n_tries++);
    } else {
        /* Nobody can help, but the answer may be on its way anyhow, in an
         * ADVERT that a tunnel frame has overtaken. */
        q->n_tries = LAZYCTRL_ASK_TRIES;
        set_timer(sw, q, LAZYCTRL_CASCADE_GROUP_MS);
    }
}

static void
restart(struct lazyctrl_switch *sw, struct question *q, bool direct)
{
    q->direct = direct;
    q->state = ASKING;
    q->n_tries = 0;
    ask(sw, q);
}

static bool
hold(struct lazyctrl_switch *sw, struct question *q,
     const struct lazyctrl_frame *frame)
{
    if (q->n_frames >= LAZYCTRL_MAX_QUESTION_FRAMES
        || !lazyctrl_shares_allow(&sw->held_shares, &held_quota, frame->port,
                                  frame->tenant, frame->len)) {
        return false;
    }

    struct held_frame *held = xmalloc(sizeof *held + frame->len);
    held->frame = *frame;
    held->frame.data = memcpy(held->data, frame->data, frame->len);
    ovs_list_push_back(&q->frames, &held->node);
    q->n_frames++;
    lazyctrl_shares_adjust(&sw->held_shares, frame->port, frame->tenant,
                           frame->len);
    sw->counters.frames_held++;
    return true;
}

/* Returns true if there is room for a question, if need be at the expense of
 * one that has had its answer. */
static bool
make_room(struct lazyctrl_switch *sw, ofp_port_t port, uint32_t tenant)
{
    if (sw->question_shares.total >= question_quota.total) {
        struct question *q = CONTAINER_OF(hmap_random_node(&sw->questions),
                                          struct question, node);

        if (q->state != ASKING) {
            forget(sw, q);
        }
    }
    return lazyctrl_shares_allow(&sw->question_shares, &question_quota, port,
                                 tenant, 1);
}

/* Raises a question on behalf of 'frame', which may be null.  Returns false if
 * there was no room for it. */
static bool
raise_question(struct lazyctrl_switch *sw, const struct lazyctrl_key *key,
               const struct in6_addr *address,
               const struct lazyctrl_frame *frame, bool direct)
{
    struct question *q = find_question(sw, key, address);
    ofp_port_t port = frame ? frame->port : OFPP_NONE;

    if (!q) {
        if (!make_room(sw, port, key->tenant)) {
            return false;
        }
        q = xzalloc(sizeof *q);
        q->key = *key;
        q->address = *address;
        q->port = port;
        q->state = LAPSED;
        ovs_list_init(&q->frames);
        hmap_insert(&sw->questions, &q->node, hash_question(key, address));
        heap_insert(&sw->question_timers, &q->timer, 0);
        lazyctrl_shares_adjust(&sw->question_shares, port, key->tenant, 1);
    }

    if (q->state == LAPSED) {
        q->source = frame ? lazyctrl_frame_src(frame) : no_key;
        restart(sw, q, direct);
    }

    if (frame && q->state == DENIED) {
        release(sw, q, frame);
    } else if (frame) {
        return hold(sw, q, frame);
    }
    return true;
}

/* Finds host 'key', which the FIB lacks, and then sends it 'frame', if that is
 * nonnull. */
void
lazyctrl_ask_host(struct lazyctrl_switch *sw, const struct lazyctrl_key *key,
                  const struct lazyctrl_frame *frame)
{
    if (!lazyctrl_mac_is_host(key->mac)) {
        /* No host can ever claim it. */
        if (frame) {
            lazyctrl_cascade_flood(sw, frame, true);
        }
    } else if (!raise_question(sw, key, &in6addr_any, frame, false) && frame) {
        sw->counters.frames_not_held++;
    }
}

/* Finds host 'key' without the directory's help. */
void
lazyctrl_ask_controller(struct lazyctrl_switch *sw,
                        const struct lazyctrl_key *key)
{
    raise_question(sw, key, &in6addr_any, NULL, true);
}

/* Returns true if we have asked, or lately did, about 'key' or 'address',
 * whichever is nonnull. */
bool
lazyctrl_is_asking(const struct lazyctrl_switch *sw,
                   const struct lazyctrl_key *key,
                   const struct in6_addr *address)
{
    return find_question(sw, key ? key : &no_key,
                         address ? address : &in6addr_any);
}

/* Takes to the controller the question about 'key' or 'address', whichever is
 * nonnull, because the directory cannot answer it. */
void
lazyctrl_ask_elsewhere(struct lazyctrl_switch *sw,
                       const struct lazyctrl_key *key,
                       const struct in6_addr *address)
{
    struct question *q = find_question(sw, key ? key : &no_key,
                                       address ? address : &in6addr_any);

    if (q && q->state == ASKING && !q->direct) {
        restart(sw, q, true);
    }
}

/* Finds out whether 'address' is a switch of the fabric, and if so takes in
 * 'frame' from it, if that is nonnull. */
void
lazyctrl_ask_switch(struct lazyctrl_switch *sw, const struct in6_addr *address,
                    const struct lazyctrl_frame *frame)
{
    if (frame && lazyctrl_fib_find_peer(sw->fib, address)) {
        lazyctrl_output(sw, frame, LAZYCTRL_FRAME_RECEIVE, OFPP_NONE);
    } else if (!lazyctrl_addr_is_unicast(address)
               || !raise_question(sw, &no_key, address, frame, false)) {
        sw->counters.stranger_frames++;
    }
}

static void
answer(struct lazyctrl_switch *sw, struct question *q, bool found)
{
    if (q && found) {
        empty_queue(sw, q, false);
        forget(sw, q);
    } else if (q && q->state == ASKING) {
        deny(sw, q);
    }
}

/* Call this with 'found' true whenever the FIB gains a way to 'key'. */
void
lazyctrl_answer_host(struct lazyctrl_switch *sw,
                     const struct lazyctrl_key *key, bool found)
{
    answer(sw, find_question(sw, key, &in6addr_any), found);
}

/* Call this with 'found' true whenever the FIB gains a peer. */
void
lazyctrl_answer_switch(struct lazyctrl_switch *sw,
                       const struct in6_addr *address, bool found)
{
    answer(sw, find_question(sw, &no_key, address), found);
}

/* Discards every "no", and repeats the open questions, since those who were
 * asked may not be there to answer. */
void
lazyctrl_ask_again(struct lazyctrl_switch *sw)
{
    struct question *q;

    HMAP_FOR_EACH_SAFE (q, node, &sw->questions) {
        if (q->state == ASKING) {
            restart(sw, q, false);
        } else {
            forget(sw, q);
        }
    }
}

long long int
lazyctrl_ask_run(struct lazyctrl_switch *sw)
{
    while (!heap_is_empty(&sw->question_timers)) {
        struct question *q = CONTAINER_OF(heap_max(&sw->question_timers),
                                          struct question, timer);
        long long int deadline = LLONG_MAX - q->timer.priority;

        if (deadline > sw->now) {
            return deadline;
        } else if (q->state == LAPSED) {
            forget(sw, q);
        } else if (q->state == DENIED) {
            q->state = LAPSED;
            set_timer(sw, q, q->denied_ms);
        } else if (q->n_tries < LAZYCTRL_ASK_TRIES) {
            ask(sw, q);
        } else {
            deny(sw, q);
        }
    }
    return LLONG_MAX;
}

void
lazyctrl_ask_destroy(struct lazyctrl_switch *sw)
{
    struct question *q;

    HMAP_FOR_EACH_SAFE (q, node, &sw->questions) {
        forget(sw, q);
    }
    hmap_destroy(&sw->questions);
    lazyctrl_shares_destroy(&sw->question_shares);
    lazyctrl_shares_destroy(&sw->held_shares);
    lazyctrl_rates_destroy(&sw->lookup_rates);
    heap_destroy(&sw->question_timers);
}
