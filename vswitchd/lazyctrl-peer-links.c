/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-peer-links.h"

#include <errno.h>
#include <poll.h>
#include <unistd.h>

#include "latch.h"
#include "lazyctrl-link.h"
#include "lazyctrl-peer-sockets.h"
#include "lazyctrl-switch.h"
#include "lazyctrl-tls.h"
#include "ofproto/lazyctrl-control.h"
#include "openvswitch/hmap.h"
#include "openvswitch/list.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "ovs-thread.h"
#include "timeval.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(lazyctrl_peer_links);

static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(5, 20);

#define LISTEN_RETRY_MS 5000

/* Another member of the group. */
struct peer {
    struct hmap_node node;
    struct in6_addr address;
    uint16_t port;
    struct lazyctrl_fingerprint fingerprint;
    bool dial;                  /* It is for us to keep a link up. */
    bool listed;

    struct lazyctrl_link *link;
    bool up;                    /* HELLOs have been exchanged. */
    long long int deadline;     /* To dial, or to give up on a HELLO. */
    long long int backoff;
};

/* A connection that has not yet said who it is. */
struct caller {
    struct ovs_list node;
    struct lazyctrl_link *link;
    long long int deadline;
};

struct lazyctrl_peer_links {
    struct lazyctrl_switch *sw;
    struct in6_addr local;
    uint16_t port;
    bool tls;
    bool reset;                 /* 'port' or 'tls' has changed. */
    bool pinned;                /* The controller names the certificates. */

    int listener;               /* -1 if there is none. */
    int listen_error;
    long long int listen_at;

    uint64_t n_groupings;
    struct hmap peers;
    struct ovs_list callers;
    size_t n_callers;
    struct lazyctrl_link_counters counters;

    /* The pulse.  The mutex guards these, 'peers' and their links. */
    struct ovs_mutex mutex;
    struct lazyctrl_msg keepalive; /* The last that the switch sent... */
    long long int keepalive_at; /* ...and when. */
    long long int interval;
    pthread_t pulse;
    struct latch exiting;
};

/* Repeats the switch's keep-alive while the main thread is held up, say by a
 * large transaction, so that a busy switch is not taken for a dead one.  The
 * repeats ask for patience, in case the machine itself is what is slow. */
static void *
pulse_main(void *links_)
{
    struct lazyctrl_peer_links *links = links_;

    while (!latch_is_set(&links->exiting)) {
        ovs_mutex_lock(&links->mutex);
        long long int late = time_msec() - links->keepalive_at;
        long long int grace = links->interval + links->interval / 4;
        struct peer *peer;

        if (links->keepalive_at && late >= grace && late < LAZYCTRL_BUSY_MS) {
            HMAP_FOR_EACH (peer, node, &links->peers) {
                if (peer->up) {
                    lazyctrl_link_put_msg(peer->link, OFP13_VERSION,
                                          &links->keepalive);
                    lazyctrl_link_flush(peer->link);
                }
            }
        }
        poll_timer_wait(late < grace ? grace - late : links->interval);
        ovs_mutex_unlock(&links->mutex);

        latch_wait(&links->exiting);
        poll_block();
    }
    return NULL;
}

struct lazyctrl_peer_links *
lazyctrl_peer_links_create(struct lazyctrl_switch *sw,
                           const struct in6_addr *local)
{
    struct lazyctrl_peer_links *links = xzalloc(sizeof *links);

    links->sw = sw;
    links->local = *local;
    hmap_init(&links->peers);
    ovs_list_init(&links->callers);
    links->listener = -1;
    links->interval = LAZYCTRL_KEEPALIVE_MS;
    ovs_mutex_init_recursive(&links->mutex);
    latch_init(&links->exiting);
    links->pulse = ovs_thread_create("lazyctrl_pulse", pulse_main, links);
    return links;
}

static void
drop_caller(struct lazyctrl_peer_links *links, struct caller *caller)
{
    lazyctrl_link_close(caller->link);
    ovs_list_remove(&caller->node);
    links->n_callers--;
    free(caller);
}

static void
stop_listening(struct lazyctrl_peer_links *links)
{
    struct caller *caller;

    LIST_FOR_EACH_SAFE (caller, node, &links->callers) {
        drop_caller(links, caller);
    }
    if (links->listener >= 0) {
        close(links->listener);
        links->listener = -1;
    }
    links->listen_at = 0;
}

void
lazyctrl_peer_links_destroy(struct lazyctrl_peer_links *links)
{
    struct peer *peer;

    latch_set(&links->exiting);
    xpthread_join(links->pulse, NULL);
    latch_destroy(&links->exiting);
    ovs_mutex_destroy(&links->mutex);

    stop_listening(links);
    HMAP_FOR_EACH_POP (peer, node, &links->peers) {
        lazyctrl_link_close(peer->link);
        free(peer);
    }
    hmap_destroy(&links->peers);
    free(links);
}

void
lazyctrl_peer_links_configure(struct lazyctrl_peer_links *links, uint16_t port,
                              bool tls)
{
    links->reset |= port != links->port || tls != links->tls;
    links->port = port;
    links->tls = tls;
}

/* Peers. */

static struct peer *
find_peer(const struct lazyctrl_peer_links *links,
          const struct in6_addr *address)
{
    struct peer *peer;

    HMAP_FOR_EACH_WITH_HASH (peer, node, lazyctrl_addr_hash(address, 0),
                             &links->peers) {
        if (ipv6_addr_equals(&peer->address, address)) {
            return peer;
        }
    }
    return NULL;
}

static void
put_msg(struct lazyctrl_peer_links *links, struct lazyctrl_link *link,
        const struct lazyctrl_msg *msg)
{
    if (lazyctrl_link_put_msg(link, OFP13_VERSION, msg)) {
        links->counters.sent++;
    } else {
        links->counters.unsent++;
    }
}

static void
put_hello(struct lazyctrl_peer_links *links, struct lazyctrl_link *link)
{
    struct lazyctrl_msg hello = {
        .type = LAZYCTRL_HELLO,
        .versions = 1u << LAZYCTRL_VERSION,
        .address = links->local,
    };

    put_msg(links, link, &hello);
}

static void
set_up(struct lazyctrl_peer_links *links, struct peer *peer, bool up)
{
    if (up != peer->up) {
        VLOG_INFO("peer link to %s is %s",
                  lazyctrl_addr_name(&peer->address).s, up ? "up" : "down");
        peer->up = up;
        peer->backoff = 0;
        lazyctrl_switch_set_link(links->sw, &peer->address, up, time_msec());
    }
}

static void
hang_up(struct lazyctrl_peer_links *links, struct peer *peer)
{
    set_up(links, peer, false);
    lazyctrl_link_close(peer->link);
    peer->link = NULL;
    peer->backoff = MIN(MAX(2 * peer->backoff, LAZYCTRL_REDIAL_FIRST_MS),
                        LAZYCTRL_REDIAL_MAX_MS);
    peer->deadline = time_msec() + peer->backoff;
}

static void
follow_group(struct lazyctrl_peer_links *links, size_t n_members)
{
    struct peer *peer;

    for (size_t i = 0; i < n_members; i++) {
        struct lazyctrl_member_status member;

        lazyctrl_switch_get_member(links->sw, i, &member);
        if (member.self) {
            links->pinned
                = lazyctrl_fingerprint_is_set(&member.info.fingerprint);
            continue;
        }

        peer = find_peer(links, &member.info.address);
        if (!peer) {
            peer = xzalloc(sizeof *peer);
            peer->address = member.info.address;
            hmap_insert(&links->peers, &peer->node,
                        lazyctrl_addr_hash(&peer->address, 0));
        }

        bool dial = member.wants_link && memcmp(&links->local, &peer->address,
                                                sizeof links->local) > 0;

        /* It may have left the group and come back since we last looked. */
        if ((peer->dial && !dial) || (peer->up && !member.linked)
            || (peer->up && !lazyctrl_fingerprint_equals(
                    &peer->fingerprint, &member.info.fingerprint))) {
            hang_up(links, peer);
        }
        peer->dial = dial;
        peer->port = member.info.peer_port;
        peer->fingerprint = member.info.fingerprint;
        peer->listed = true;
    }

    HMAP_FOR_EACH_SAFE (peer, node, &links->peers) {
        if (peer->listed) {
            peer->listed = false;
        } else {
            hang_up(links, peer);
            hmap_remove(&links->peers, &peer->node);
            free(peer);
        }
    }
}

static struct lazyctrl_link *
open_link(const struct lazyctrl_peer_links *links, struct stream *stream)
{
    /* A switch's CA usually vouches for controllers, not for switches. */
    if (links->pinned) {
        lazyctrl_tls_ignore_issuer(stream);
    }
    return lazyctrl_link_open(stream);
}

/* Returns true if the other end of 'link' has the certificate of 'peer'.  If
 * the controller names none, any from our CA will do. */
static bool
is_certified(const struct lazyctrl_peer_links *links, const struct peer *peer,
             const struct lazyctrl_link *link)
{
    struct lazyctrl_fingerprint shown
        = lazyctrl_tls_get_fingerprint(lazyctrl_link_get_stream(link));

    return (!links->tls || !links->pinned
            || (lazyctrl_fingerprint_is_set(&shown)
                && lazyctrl_fingerprint_equals(&shown, &peer->fingerprint)));
}

/* Counts, logs and answers a bad message, and frees 'error'. */
static void
refuse(struct lazyctrl_peer_links *links, struct lazyctrl_link *link,
       enum lazyctrl_msg_type type, char *error)
{
    struct lazyctrl_msg reply = lazyctrl_msg_error(error);

    links->counters.bad++;
    VLOG_WARN_RL(&rl, "bad message from peer %s: %s",
                 lazyctrl_link_get_name(link), error);
    if (type != LAZYCTRL_ERROR) {
        put_msg(links, link, &reply);
    }
    free(error);
}

/* Stores the next good message from 'link' in 'msg', refusing any bad ones
 * before it.  Returns false if there is none. */
static bool
next_msg(struct lazyctrl_peer_links *links, struct lazyctrl_link *link,
         struct lazyctrl_msg *msg)
{
    const struct ofp_header *oh;

    while ((oh = lazyctrl_link_next(link))) {
        links->counters.received++;
        msg->type = 0;

        char *error = (lazyctrl_msg_is_envelope(oh)
                       ? lazyctrl_msg_decode(oh, msg)
                       : xstrdup("not a LazyCtrl message"));
        if (!error) {
            return true;
        }
        refuse(links, link, msg->type, error);
    }
    if (lazyctrl_link_get_error(link) == EPROTO) {
        refuse(links, link, LAZYCTRL_ERROR, xstrdup("impossible length"));
    }
    return false;
}

static const char *
dispatch(struct lazyctrl_peer_links *links, struct peer *peer,
         const struct lazyctrl_msg *msg)
{
    if (msg->type == LAZYCTRL_ERROR) {
        char *text = lazyctrl_msg_get_text(msg);

        VLOG_WARN_RL(&rl, "peer %s says: %s",
                     lazyctrl_addr_name(&peer->address).s, text);
        free(text);
        return NULL;
    } else if (peer->up) {
        return lazyctrl_switch_from_peer(links->sw, &peer->address, msg,
                                         time_msec());
    } else if (msg->type != LAZYCTRL_HELLO
               || !ipv6_addr_equals(&msg->address, &peer->address)) {
        return "expected a HELLO from the member that was called";
    } else if (!is_certified(links, peer, peer->link)) {
        return "certificate is not the member's";
    }
    set_up(links, peer, true);
    return NULL;
}

static void
run_peer(struct lazyctrl_peer_links *links, struct peer *peer)
{
    long long int now = time_msec();
    struct lazyctrl_msg msg;

    if (!peer->link) {
        struct stream *stream;

        if (!peer->dial || now < peer->deadline) {
            return;
        } else if (lazyctrl_peer_connect(&links->local, &peer->address,
                                         peer->port, links->tls, &stream)) {
            hang_up(links, peer);
            return;
        }
        peer->link = open_link(links, stream);
        peer->deadline = now + LAZYCTRL_GREETING_MS;
        put_hello(links, peer->link);
    }

    lazyctrl_link_read(peer->link);
    while (next_msg(links, peer->link, &msg)) {
        const char *refusal = dispatch(links, peer, &msg);

        if (refusal) {
            refuse(links, peer->link, msg.type,
                   xasprintf("%s: %s", lazyctrl_msg_type_name(msg.type),
                             refusal));
        }
        lazyctrl_msg_destroy(&msg);
    }
    if (lazyctrl_link_get_error(peer->link)
        || (!peer->up && now >= peer->deadline)) {
        hang_up(links, peer);
    }
}

/* Callers. */

/* Makes 'caller' the link to the member that it says that it is, if it may be.
 * One that is not a member is no error: our GROUP may be on its way. */
static void
admit(struct lazyctrl_peer_links *links, struct caller *caller,
      const struct lazyctrl_msg *msg)
{
    struct peer *peer = find_peer(links, &msg->address);

    if (msg->type != LAZYCTRL_HELLO) {
        refuse(links, caller->link, msg->type, xstrdup("expected a HELLO"));
    } else if (strcmp(lazyctrl_link_get_name(caller->link),
                      lazyctrl_addr_name(&msg->address).s)) {
        refuse(links, caller->link, msg->type,
               xstrdup("HELLO: address is not the connection's source"));
    } else if (peer && !is_certified(links, peer, caller->link)) {
        refuse(links, caller->link, msg->type,
               xstrdup("HELLO: certificate is not the member's"));
    } else if (peer) {
        hang_up(links, peer);
        peer->link = caller->link;
        caller->link = NULL;
        put_hello(links, peer->link);
        set_up(links, peer, true);
    }
}

static void
run_listener(struct lazyctrl_peer_links *links)
{
    long long int now = time_msec();
    struct caller *caller;
    struct stream *stream;

    if (links->listener < 0 && now >= links->listen_at) {
        int fd = lazyctrl_peer_listen(&links->local, links->port);

        links->listener = MAX(fd, -1);
        links->listen_error = MAX(-fd, 0);
        links->listen_at = now + LISTEN_RETRY_MS;
    }

    for (int i = 0; i < LAZYCTRL_MAX_GROUP_SIZE && links->listener >= 0
                    && !lazyctrl_peer_accept(links->listener, links->tls,
                                             &stream); i++) {
        if (links->n_callers >= LAZYCTRL_MAX_GREETING_LINKS) {
            drop_caller(links, CONTAINER_OF(ovs_list_front(&links->callers),
                                            struct caller, node));
        }
        caller = xmalloc(sizeof *caller);
        caller->link = open_link(links, stream);
        caller->deadline = now + LAZYCTRL_GREETING_MS;
        ovs_list_push_back(&links->callers, &caller->node);
        links->n_callers++;
    }

    /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it cannot follow lists. */
    LIST_FOR_EACH_SAFE (caller, node, &links->callers) {
        struct lazyctrl_msg msg;

        lazyctrl_link_read(caller->link);
        if (next_msg(links, caller->link, &msg)) {
            admit(links, caller, &msg);
            lazyctrl_msg_destroy(&msg);
            drop_caller(links, caller);
        } else if (lazyctrl_link_get_error(caller->link)
                   || now >= caller->deadline) {
            drop_caller(links, caller);
        }
    }
}

/* The main loop. */

static void
reset(struct lazyctrl_peer_links *links)
{
    struct peer *peer;

    links->reset = false;
    stop_listening(links);
    HMAP_FOR_EACH (peer, node, &links->peers) {
        if (peer->link) {
            hang_up(links, peer);
        }
    }
}

void
lazyctrl_peer_links_run(struct lazyctrl_peer_links *links)
{
    struct lazyctrl_switch_status status;
    struct peer *peer;

    lazyctrl_switch_get_status(links->sw, &status);
    ovs_mutex_lock(&links->mutex);
    if (links->reset) {
        reset(links);
    }
    if (links->n_groupings != status.n_groupings) {
        links->n_groupings = status.n_groupings;
        links->interval = status.group.keepalive_ms;

        /* Those who have called were not checked as they now must be. */
        bool was_pinned = links->pinned;
        follow_group(links, status.n_members);
        if (links->pinned != was_pinned) {
            reset(links);
        }
    }

    /* Until we have a group, we do not know whether to expect TLS. */
    if (links->n_groupings) {
        run_listener(links);
    }
    HMAP_FOR_EACH (peer, node, &links->peers) {
        run_peer(links, peer);
    }
    ovs_mutex_unlock(&links->mutex);
}

/* Queues 'msg' for lazyctrl_peer_links_flush() to send. */
void
lazyctrl_peer_links_send(struct lazyctrl_peer_links *links,
                         const struct in6_addr *address,
                         const struct lazyctrl_msg *msg)
{
    struct peer *peer = find_peer(links, address);

    if (peer && peer->up) {
        ovs_mutex_lock(&links->mutex);
        put_msg(links, peer->link, msg);
        if (msg->type == LAZYCTRL_KEEPALIVE) {
            links->keepalive = *msg;
            links->keepalive.flags &= LAZYCTRL_F_UP;
            links->keepalive.flags |= LAZYCTRL_F_SLOW;
            links->keepalive_at = time_msec();
        }
        ovs_mutex_unlock(&links->mutex);
    }
}

void
lazyctrl_peer_links_flush(struct lazyctrl_peer_links *links)
{
    struct caller *caller;
    struct peer *peer;

    ovs_mutex_lock(&links->mutex);
    HMAP_FOR_EACH (peer, node, &links->peers) {
        if (peer->link) {
            lazyctrl_link_flush(peer->link);
        }
    }
    ovs_mutex_unlock(&links->mutex);
    LIST_FOR_EACH (caller, node, &links->callers) {
        lazyctrl_link_flush(caller->link);
    }
}

void
lazyctrl_peer_links_wait(struct lazyctrl_peer_links *links)
{
    struct caller *caller;
    struct peer *peer;

    struct lazyctrl_switch_status status;
    lazyctrl_switch_get_status(links->sw, &status);
    if (links->n_groupings != status.n_groupings) {
        poll_immediate_wake();
    }

    if (links->listener >= 0) {
        poll_fd_wait(links->listener, POLLIN);
    } else if (links->n_groupings) {
        poll_timer_wait_until(links->listen_at);
    }
    LIST_FOR_EACH (caller, node, &links->callers) {
        lazyctrl_link_wait(caller->link);
        poll_timer_wait_until(caller->deadline);
    }
    ovs_mutex_lock(&links->mutex);
    HMAP_FOR_EACH (peer, node, &links->peers) {
        if (peer->link) {
            lazyctrl_link_wait(peer->link);
        }
        if (peer->dial && !peer->up) {
            poll_timer_wait_until(peer->deadline);
        }
    }
    ovs_mutex_unlock(&links->mutex);
}

/* Returns the errno value that keeps us from listening, or 0. */
int
lazyctrl_peer_links_get_error(const struct lazyctrl_peer_links *links)
{
    return links->listen_error;
}

const struct lazyctrl_link_counters *
lazyctrl_peer_links_get_counters(const struct lazyctrl_peer_links *links)
{
    return &links->counters;
}
