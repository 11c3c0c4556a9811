/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "mesh-links.h"

#include <poll.h>
#include <unistd.h>

#include "lazyctrl-link.h"
#include "lazyctrl-peer-sockets.h"
#include "lazyctrl-tls.h"
#include "listener.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "stream.h"
#include "timeval.h"
#include "util.h"
#include "uuid.h"

VLOG_DEFINE_THIS_MODULE(lazyctrl_mesh);

static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(5, 5);

#define GREETING_MS 1000
#define MAX_STRANGERS (4 * LAZYCTRL_MAX_CONTROLLERS)

/* One controller may speak for hundreds of switches, each of which gets a read
 * in every round. */
#define READS_PER_ROUND 32

struct mesh_link {
    struct ovs_list node;       /* Oldest first. */
    struct mesh_links *links;
    struct lazyctrl_link *link;
    struct uuid instance;       /* Of the other end, once that is known. */
    bool dialed;
    bool up;
    long long int deadline;     /* Until it is up. */
};

struct mesh_links {
    struct cluster_member self;
    bool tls;
    int listener;
    struct ovs_list all;
    long long int dial_at[LAZYCTRL_MAX_CONTROLLERS];
    uint64_t n_bytes;
};

/* Listens for other controllers.  If the 'cluster_port' of 'self' is 0, fills
 * it in.  Returns 0 or a positive errno value. */
int
mesh_links_create(struct cluster_member *self, struct mesh_links **linksp)
{
    int fd = lazyctrl_peer_listen(&self->address, self->cluster_port);

    *linksp = NULL;
    if (fd < 0) {
        return -fd;
    }
    self->cluster_port = listener_get_local(fd, &self->address);

    struct mesh_links *links = *linksp = xzalloc(sizeof *links);
    links->self = *self;
    links->tls = lazyctrl_fingerprint_is_set(&self->fingerprint);
    links->listener = fd;
    ovs_list_init(&links->all);
    return 0;
}

void
mesh_links_drop(void *link_)
{
    struct mesh_link *link = link_;

    ovs_list_remove(&link->node);
    lazyctrl_link_close(link->link);
    free(link);
}

void
mesh_links_destroy(struct mesh_links *links)
{
    struct mesh_link *link;

    LIST_FOR_EACH_SAFE (link, node, &links->all) {
        mesh_links_drop(link);
    }
    close(links->listener);
    free(links);
}

void
mesh_links_send(void *link_, const void *data, size_t size)
{
    struct mesh_link *link = link_;

    link->links->n_bytes += size;
    lazyctrl_link_put(link->link, data, size);
}

size_t
mesh_links_get_backlog(void *link)
{
    return lazyctrl_link_get_backlog(((struct mesh_link *) link)->link);
}

uint64_t
mesh_links_count_bytes(const struct mesh_links *links)
{
    return links->n_bytes;
}

/* Linking up. */

static struct mesh_link *
add_link(struct mesh_links *links, struct stream *stream)
{
    struct mesh_link *link = xzalloc(sizeof *link);

    lazyctrl_tls_ignore_issuer(stream);
    link->links = links;
    link->link = lazyctrl_link_open(stream);
    link->deadline = time_msec() + GREETING_MS;
    ovs_list_push_back(&links->all, &link->node);
    return link;
}

static void
say_hello(struct mesh_link *link)
{
    uint64_t values[2];
    struct ofpbuf b;

    mesh_put_uuid(values, &link->instance);
    ofpbuf_init(&b, 0);
    mesh_encode(&(struct mesh_msg) {
        .type = MESH_HELLO,
        .id = link->links->self.instance,
        .values = values,
        .n_values = ARRAY_SIZE(values),
    }, &b);
    mesh_links_send(link, b.data, b.size);
    ofpbuf_uninit(&b);
}

static bool
is_dialing(const struct mesh_links *links, const struct peer *peer)
{
    const struct mesh_link *link;

    LIST_FOR_EACH (link, node, &links->all) {
        if (uuid_equals(&link->instance, &peer->member.instance)) {
            return true;
        }
    }
    return false;
}

/* Of each two, the one with the lower instance dials. */
static void
dial(struct mesh_links *links, const struct peer *peer)
{
    const struct cluster_member *member = &peer->member;
    struct stream *stream;

    if (peer->link || time_msec() < links->dial_at[peer->index]
        || uuid_compare_3way(&links->self.instance, &member->instance) > 0
        || is_dialing(links, peer)) {
        return;
    }
    links->dial_at[peer->index] = time_msec() + LAZYCTRL_CLUSTER_BEAT_MS / 2;

    if (links->tls != lazyctrl_fingerprint_is_set(&member->fingerprint)) {
        VLOG_WARN_RL(&rl, "cannot link to controller %s: only one of us has "
                     "a certificate", peer->name);
    } else if (!lazyctrl_peer_connect(&links->self.address, &member->address,
                                      member->cluster_port, links->tls,
                                      &stream)) {
        struct mesh_link *link = add_link(links, stream);

        link->instance = member->instance;
        link->dialed = true;
        say_hello(link);
    }
}

static void
accept_links(struct mesh_links *links)
{
    struct stream *stream;

    for (int i = 0; (i < MAX_STRANGERS
                     && !lazyctrl_peer_accept(links->listener, links->tls,
                                              &stream)); i++) {
        struct mesh_link *link;

        if (ovs_list_size(&links->all) >= MAX_STRANGERS) {
            LIST_FOR_EACH (link, node, &links->all) {
                /* NOLINTNEXTLINE(*.Malloc): it cannot follow lists. */
                if (!link->up) {
                    mesh_links_drop(link);
                    break;
                }
            }
        }
        add_link(links, stream);
    }
}

/* Acts on 'oh', the first message on 'link'.  Returns false if it will not do.
 * An instance that we do not know is no error: its row may be on its way. */
static bool
admit(struct mesh_link *link, struct cluster *cluster,
      const struct ofp_header *oh)
{
    struct lazyctrl_fingerprint fingerprint
        = lazyctrl_tls_get_fingerprint(lazyctrl_link_get_stream(link->link));
    uint64_t values[MESH_MAX_VALUES];
    struct mesh_msg msg;

    if (!mesh_decode(oh, &msg, values) || msg.type != MESH_HELLO) {
        return false;
    }

    struct peer *peer = cluster_find_peer(cluster, &msg.id);
    struct uuid greeted = mesh_get_uuid(&msg, 0);
    if (!peer || !peer->index
        || !uuid_equals(&greeted, &link->links->self.instance)
        || (link->dialed && !uuid_equals(&msg.id, &link->instance))) {
        return false;
    } else if (!lazyctrl_fingerprint_equals(&fingerprint,
                                            &peer->member.fingerprint)) {
        VLOG_WARN_RL(&rl, "%s does not have the certificate of controller %s",
                     lazyctrl_link_get_name(link->link), peer->name);
        return false;
    }

    struct mesh_link *old = peer->link;
    if (old) {
        old->up = false;
        old->deadline = 0;
    }
    link->instance = msg.id;
    link->up = true;
    if (!link->dialed) {
        say_hello(link);
    }
    cluster_link_peer(cluster, peer, link, time_msec());
    return true;
}

/* The main loop. */

/* Returns false if 'link' is to be closed. */
static bool
read_link(struct mesh_link *link, struct cluster *cluster)
{
    bool more = link->up || time_msec() < link->deadline;

    for (int i = 0; more && i < READS_PER_ROUND; i++) {
        struct peer *peer = cluster_find_peer(cluster, &link->instance);
        long long int now = time_msec();
        const struct ofp_header *oh;

        more = false;
        lazyctrl_link_read(link->link);
        while ((oh = lazyctrl_link_next(link->link))) {
            link->links->n_bytes += ntohs(oh->length);
            more = true;
            if (link->up) {
                cluster_receive_peer(cluster, peer, oh, now);
            } else if (admit(link, cluster, oh)) {
                peer = cluster_find_peer(cluster, &link->instance);
            } else {
                return false;
            }
        }
    }
    return (!lazyctrl_link_get_error(link->link)
            && (link->up || time_msec() < link->deadline));
}

void
mesh_links_receive(struct mesh_links *links, struct cluster *cluster)
{
    struct mesh_link *link;

    accept_links(links);

    /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it cannot follow lists. */
    LIST_FOR_EACH_SAFE (link, node, &links->all) {
        if (!read_link(link, cluster)) {
            if (link->up) {
                cluster_link_peer(cluster,
                                  cluster_find_peer(cluster, &link->instance),
                                  NULL, time_msec());
            }
            mesh_links_drop(link);
        }
    }
    for (size_t i = 1; i < LAZYCTRL_MAX_CONTROLLERS; i++) {
        const struct peer *peer = cluster_get_peer(cluster, i);

        if (peer) {
            dial(links, peer);
        }
    }
}

void
mesh_links_flush(struct mesh_links *links)
{
    struct mesh_link *link;

    LIST_FOR_EACH (link, node, &links->all) {
        lazyctrl_link_flush(link->link);
    }
}

/* Heartbeats wake us often enough for the timers. */
void
mesh_links_wait(struct mesh_links *links)
{
    struct mesh_link *link;

    poll_fd_wait(links->listener, POLLIN);
    LIST_FOR_EACH (link, node, &links->all) {
        lazyctrl_link_wait(link->link);
    }
}
