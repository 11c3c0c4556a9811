/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Data paths to other switches, and detours around the broken ones.
 *
 * Traffic that flows both ways proves its own path.  Only a peer that we keep
 * sending to and do not hear is probed, through the tunnel.  If it does not
 * answer, we probe it through one third switch after another, and use the
 * first that works.  So a peer whose daemon is merely restarting, and whose
 * kernel still forwards, keeps its direct path. */

#include <config.h>

#include "lazyctrl-addr.h"
#include "lazyctrl-envelope.h"
#include "lazyctrl-modules.h"
#include "random.h"
#include "util.h"

/* In keep-alive intervals. */
#define TURN 2                  /* For each third switch to prove itself. */
#define EAGER 16                /* Of searching, before it slows down. */

/* A reply counts if it is to one of this many last probes, and only once. */
#define WINDOW 8

struct prober {
    uint64_t sent, answered;    /* Nonces. */
};

struct path {
    struct hmap_node node;
    struct in6_addr address;
    enum {
        PATH_SOUND,             /* Not to be checked before 'deadline'. */
        PATH_CHECKING,
        PATH_BROKEN,            /* Searching, until 'deadline' if unused. */
        PATH_DETOURED,          /* Until 'deadline' if the path is back. */
    } state;
    long long int deadline;
    struct lazyctrl_damper damper;
    unsigned int n_ticks;       /* In this state. */
    unsigned int seen_sends;

    struct in6_addr via;        /* The third switch, in use or on trial. */
    struct prober direct, detour;
};

static struct path *
find_path(const struct lazyctrl_switch *sw, const struct in6_addr *address)
{
    struct path *path;

    HMAP_FOR_EACH_WITH_HASH (path, node, lazyctrl_addr_hash(address, 0),
                             &sw->paths) {
        if (ipv6_addr_equals(&path->address, address)) {
            return path;
        }
    }
    return NULL;
}

static bool
is_faulty(const struct path *path)
{
    return path && path->state >= PATH_BROKEN;
}

static struct lazyctrl_msg
describe(const struct path *path)
{
    return (struct lazyctrl_msg) {
        .type = LAZYCTRL_FAULT,
        .flags = is_faulty(path) ? 0 : LAZYCTRL_F_UP,
        .address = path->address,
        .target = path->state == PATH_DETOURED ? path->via : in6addr_any,
    };
}

/* Without a detour, this also asks the controller to suggest one. */
static void
report(struct lazyctrl_switch *sw, const struct path *path)
{
    struct lazyctrl_msg msg = describe(path);

    lazyctrl_ctrl_if_send(sw, &msg);
}

static void
set_state(struct lazyctrl_switch *sw, struct path *path, int state)
{
    struct lazyctrl_peer *peer = lazyctrl_fib_find_peer(sw->fib,
                                                        &path->address);
    bool was_faulty = is_faulty(path);

    path->state = state;
    path->n_ticks = 0;
    path->deadline = (state == PATH_SOUND ? sw->now + LAZYCTRL_SOUND_MS
                      : state == PATH_BROKEN
                      ? sw->now + LAZYCTRL_UNUSED_PATH_MS : LLONG_MAX);
    if (state == PATH_CHECKING) {
        path->direct.answered = path->direct.sent;
    }
    if (peer) {
        lazyctrl_fib_set_detoured(sw->fib, peer, state == PATH_DETOURED);
    }
    if (was_faulty || is_faulty(path)) {
        report(sw, path);
    }
}

/* Sending. */

static void
send_envelope(struct lazyctrl_switch *sw, const struct in6_addr *to,
              uint32_t tenant, const struct lazyctrl_envelope *envelope)
{
    struct ofpbuf buffer;

    ofpbuf_init(&buffer, 64 + envelope->frame_len);
    lazyctrl_envelope_put(envelope, &buffer);
    lazyctrl_output(sw, &(struct lazyctrl_frame) {
        .tenant = tenant,
        .port = OFPP_NONE,
        .remote = *to,
        .data = buffer.data,
        .len = buffer.size,
    }, LAZYCTRL_FRAME_ENCAP, OFPP_NONE);
    ofpbuf_uninit(&buffer);
}

static void
probe(struct lazyctrl_switch *sw, struct path *path, bool direct)
{
    struct prober *prober = direct ? &path->direct : &path->detour;

    sw->counters.path_probes++;
    send_envelope(sw, direct ? &path->address : &path->via, 0,
                  &(struct lazyctrl_envelope) {
                      .kind = LAZYCTRL_ENVELOPE_PROBE,
                      .leg = direct ? LAZYCTRL_LEG_DIRECT : LAZYCTRL_LEG_FIRST,
                      .far = direct ? in6addr_any : path->address,
                      .nonce = ++prober->sent,
                  });
}

static bool
is_unanswered(const struct prober *prober)
{
    return prober->sent - prober->answered >= LAZYCTRL_KEEPALIVE_MISSES;
}

static void
set_via(struct path *path, const struct in6_addr *via)
{
    path->via = *via;
    path->detour.sent = path->detour.answered = random_uint64();
}

/* Sends 'frame' to 'peer', whose path is detoured. */
void
lazyctrl_paths_detour(struct lazyctrl_switch *sw,
                      const struct lazyctrl_frame *frame,
                      struct lazyctrl_peer *peer)
{
    const struct path *path = find_path(sw, &peer->address);

    sw->counters.frames_detoured++;
    lazyctrl_fib_count_sent(sw->fib, peer, 1, frame->len, 0);
    send_envelope(sw, &path->via, frame->tenant, &(struct lazyctrl_envelope) {
        .kind = LAZYCTRL_ENVELOPE_FRAME,
        .leg = LAZYCTRL_LEG_FIRST,
        .far = peer->address,
        .frame = frame->data,
        .frame_len = frame->len,
    });
}

/* Suspicion. */

/* Returns true if there is room for a path, if need be at the expense of one
 * that is sound. */
static bool
make_room(struct lazyctrl_switch *sw)
{
    struct path *path;

    if (hmap_count(&sw->paths) < LAZYCTRL_MAX_PATHS) {
        return true;
    }
    HMAP_FOR_EACH (path, node, &sw->paths) {
        if (path->state == PATH_SOUND) {
            hmap_remove(&sw->paths, &path->node);
            free(path);
            return true;
        }
    }
    return false;
}

/* Checks the path to 'address', unless that has just been done.  'via', if
 * nonnull, is a third switch to try first. */
void
lazyctrl_paths_suspect(struct lazyctrl_switch *sw,
                       const struct in6_addr *address,
                       const struct in6_addr *via)
{
    struct path *path = find_path(sw, address);

    if (!lazyctrl_has_failover(sw)
        || !lazyctrl_fib_find_peer(sw->fib, address)) {
        return;
    } else if (!path) {
        if (!make_room(sw)) {
            return;
        }
        path = xzalloc(sizeof *path);
        path->address = *address;
        path->direct.sent = random_uint64();
        hmap_insert(&sw->paths, &path->node, lazyctrl_addr_hash(address, 0));
    }

    if (path->state == PATH_SOUND && (via || sw->now >= path->deadline)) {
        set_state(sw, path, PATH_CHECKING);
    }
    if (via && path->state != PATH_DETOURED && !ipv6_addr_equals(via, address)
        && !ipv6_addr_equals(via, &path->via)) {
        set_via(path, via);
        if (path->state == PATH_BROKEN) {
            probe(sw, path, false);
        }
    }
}

/* Counts come from the datapath twice a second, so it takes two of them with
 * nothing heard to raise a suspicion. */
static void
watch_peer(struct lazyctrl_switch *sw, struct lazyctrl_peer *peer)
{
    unsigned int sends = atomic_count_get(&peer->n_sends);
    unsigned int receipts = atomic_count_get(&peer->n_receipts);

    if (receipts != peer->seen_receipts) {
        peer->deaf_since = 0;
    } else if (sends == peer->seen_sends) {
        return;
    } else if (!peer->deaf_since) {
        peer->deaf_since = sw->now;
    } else if (sw->now >= peer->deaf_since + LAZYCTRL_DEAF_MS) {
        lazyctrl_paths_suspect(sw, &peer->address, NULL);
    }
    peer->seen_sends = sends;
    peer->seen_receipts = receipts;
}

/* Receiving. */

static bool
accept_reply(struct prober *prober, uint64_t nonce)
{
    if (prober->sent - nonce >= MIN(prober->sent - prober->answered, WINDOW)) {
        return false;
    }
    prober->answered = nonce;
    return true;
}

static void
receive_reply(struct lazyctrl_switch *sw, const struct in6_addr *from,
              const struct lazyctrl_envelope *reply)
{
    struct path *path = find_path(sw, reply->leg ? &reply->far : from);

    if (!path) {
        return;
    } else if (reply->leg) {
        if (ipv6_addr_equals(from, &path->via)
            && accept_reply(&path->detour, reply->nonce)
            && path->state == PATH_BROKEN) {
            lazyctrl_damper_note(&path->damper, sw->now);
            set_state(sw, path, PATH_DETOURED);
        }
    } else if (!accept_reply(&path->direct, reply->nonce)) {
        return;
    } else if (path->state != PATH_DETOURED) {
        set_state(sw, path, PATH_SOUND);
    } else if (path->deadline == LLONG_MAX) {
        path->deadline = (sw->now + 2 * sw->group.keepalive_ms
                          + lazyctrl_damper_hold(&path->damper, sw->now));
    }
}

/* Handles 'frame', which came through the tunnel with an envelope. */
void
lazyctrl_paths_receive(struct lazyctrl_switch *sw,
                       const struct lazyctrl_frame *frame)
{
    const struct in6_addr *from = &frame->remote;
    struct lazyctrl_peer *peer = lazyctrl_fib_find_peer(sw->fib, from);
    struct lazyctrl_envelope e;

    if (!peer) {
        lazyctrl_ask_switch(sw, from, frame);
        return;
    } else if (!lazyctrl_envelope_parse(frame->data, frame->len, &e)
               || (e.leg && ipv6_addr_equals(&e.far, from))) {
        sw->counters.unwanted_frames++;
        return;
    }
    lazyctrl_touch(&peer->used, sw->now);

    if (e.leg) {
        struct lazyctrl_peer *far = lazyctrl_fib_find_peer(sw->fib, &e.far);

        if (!far) {
            lazyctrl_ask_switch(sw, &e.far, NULL);
            return;
        }
        lazyctrl_touch(&far->used, sw->now);
    }

    if (e.leg == LAZYCTRL_LEG_FIRST) {
        struct in6_addr to = e.far;

        sw->counters.frames_relayed += e.kind == LAZYCTRL_ENVELOPE_FRAME;
        e.leg = LAZYCTRL_LEG_SECOND;
        e.far = *from;
        send_envelope(sw, &to, frame->tenant, &e);
    } else if (e.kind == LAZYCTRL_ENVELOPE_REPLY) {
        receive_reply(sw, from, &e);
    } else if (e.kind == LAZYCTRL_ENVELOPE_PROBE) {
        if (e.leg) {
            /* Our direction has probably failed too. */
            lazyctrl_paths_suspect(sw, &e.far, from);
            e.leg = LAZYCTRL_LEG_FIRST;
        }
        e.kind = LAZYCTRL_ENVELOPE_REPLY;
        e.frame_len = 0;
        send_envelope(sw, from, 0, &e);
    } else {
        struct lazyctrl_frame inner = *frame;

        inner.remote = e.far;
        inner.data = e.frame;
        inner.len = e.frame_len;

        /* An envelope within an envelope could go round for ever. */
        if (!lazyctrl_envelope_parse(inner.data, inner.len, &e)) {
            lazyctrl_output(sw, &inner, LAZYCTRL_FRAME_RECEIVE, OFPP_NONE);
        }
    }
}

/* Probing. */

static bool
may_relay(const struct lazyctrl_switch *sw, const struct path *path,
          const struct lazyctrl_peer *peer)
{
    const struct member *member = lazyctrl_find_member(sw, &peer->address);

    return (!ipv6_addr_equals(&peer->address, &path->address)
            && !is_faulty(find_path(sw, &peer->address))
            && !(member && member->info.down));
}

/* Puts another third switch on trial, if there is one.  Choosing at random
 * spreads detours, and finds one soon even if most are no good. */
static void
try_another(struct lazyctrl_switch *sw, struct path *path)
{
    const struct hmap *peers = &sw->fib->peers;
    const struct hmap_node *node = hmap_random_node(peers);

    for (size_t n = hmap_count(peers); n > 0; n--) {
        const struct lazyctrl_peer *peer
            = CONTAINER_OF(node, struct lazyctrl_peer, node);

        if (!ipv6_addr_equals(&peer->address, &path->via)
            && may_relay(sw, path, peer)) {
            set_via(path, &peer->address);
            return;
        }
        node = hmap_next(peers, node);
        node = node ? node : hmap_first(peers);
    }
}

static void
search(struct lazyctrl_switch *sw, struct path *path)
{
    unsigned int n = path->n_ticks++;

    if (n >= EAGER && n % LAZYCTRL_SLOW_INTERVALS) {
        return;
    } else if (n && !(n % EAGER)) {
        report(sw, path);
    }
    if (!ipv6_addr_is_set(&path->via)
        || path->detour.sent - path->detour.answered >= TURN) {
        try_another(sw, path);
    }
    probe(sw, path, true);
    if (ipv6_addr_is_set(&path->via)) {
        probe(sw, path, false);
    }
}

/* Does one interval's work for 'path'.  Returns false if it is to go. */
static bool
tick(struct lazyctrl_switch *sw, struct path *path)
{
    const struct member *member = lazyctrl_find_member(sw, &path->address);
    struct lazyctrl_peer *peer = lazyctrl_fib_find_peer(sw->fib,
                                                        &path->address);

    if (!peer || !lazyctrl_has_failover(sw)
        || peer->detoured != (path->state == PATH_DETOURED)
        || (member && member->info.down && !peer->detoured)) {
        return false;
    } else if (path->state == PATH_SOUND) {
        return sw->now < MAX(path->deadline, path->damper.calm_at);
    }

    if (is_unanswered(path->state == PATH_CHECKING ? &path->direct
                      : &path->detour) && path->state != PATH_BROKEN) {
        set_state(sw, path, PATH_BROKEN);
    }

    if (path->state == PATH_BROKEN) {
        if (path->seen_sends != peer->seen_sends) {
            path->seen_sends = peer->seen_sends;
            path->deadline = sw->now + LAZYCTRL_UNUSED_PATH_MS;
        }
        search(sw, path);
        return sw->now < path->deadline;
    } else if (path->state == PATH_DETOURED) {
        if (path->direct.sent - path->direct.answered > 1) {
            path->deadline = LLONG_MAX;
        } else if (sw->now >= path->deadline) {
            set_state(sw, path, PATH_SOUND);
            return true;
        }
        probe(sw, path, false);
    }
    probe(sw, path, true);
    return true;
}

long long int
lazyctrl_paths_run(struct lazyctrl_switch *sw)
{
    struct lazyctrl_peer *peer;
    struct path *path;

    if (hmap_is_empty(&sw->paths)
        && (ovs_list_is_empty(&sw->fib->sent) || !lazyctrl_has_failover(sw))) {
        return LLONG_MAX;
    } else if (sw->now < sw->next_probe) {
        return sw->next_probe;
    }

    LIST_FOR_EACH (peer, sent_node, &sw->fib->sent) {
        watch_peer(sw, peer);
    }
    HMAP_FOR_EACH_SAFE (path, node, &sw->paths) {
        if (!tick(sw, path)) {
            set_state(sw, path, PATH_SOUND);
            hmap_remove(&sw->paths, &path->node);
            free(path);
        }
    }
    sw->next_probe = sw->now + sw->group.keepalive_ms;
    return sw->next_probe;
}

void
lazyctrl_paths_list(const struct lazyctrl_switch *sw, lazyctrl_emit_func *emit,
                    void *aux)
{
    const struct path *path;

    HMAP_FOR_EACH (path, node, &sw->paths) {
        if (is_faulty(path)) {
            struct lazyctrl_msg msg = describe(path);

            emit(&msg, aux);
        }
    }
}

void
lazyctrl_paths_destroy(struct lazyctrl_switch *sw)
{
    struct path *path;

    HMAP_FOR_EACH_POP (path, node, &sw->paths) {
        free(path);
    }
    hmap_destroy(&sw->paths);
}
