/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Replicating the C-LIB.
 *
 * The master of a designated switch "owns" its group's rosters, and passes
 * each ADVERT on to the others, so the traffic follows hosts and not flows.
 * Only the order within one roster matters: the C-LIB settles rival claims by
 * their ages.
 *
 * Each snapshot starts a new "edition" of its roster.  An owner lists its
 * editions and sequence numbers now and then, and the others pull those that
 * differ.  That one step serves a newcomer, a gap, and a healed partition. */

#include <config.h>

#include "cluster-private.h"
#include "random.h"
#include "util.h"

enum {
    DIGEST_ADDRESS = 0,         /* Two values. */
    DIGEST_EDITION = 2,
    DIGEST_SEQUENCE,
    N_DIGEST_VALUES
};

/* So that a newcomer holds up neither requests nor heartbeats. */
#define PULLS_PER_RUN 16
#define PULL_BACKLOG (256 * 1024)

static bool
is_served_here(const struct cluster *c, const struct edge *edge)
{
    return core_is_local(c->core, edge->group->designated);
}

/* The coordinator has the last word on a group that nobody serves. */
static bool
is_owned(const struct cluster *c, const struct edge *edge)
{
    const struct seat *seat = seats_of_edge(edge->group->designated);

    return (is_served_here(c, edge)
            || (cluster_decides(c) && (!seat || seats_is_vacant(seat))));
}

static uint64_t
get_edition(struct edge *edge)
{
    while (!edge->edition) {
        edge->edition = random_uint64();
    }
    return edge->edition;
}

struct copy {
    struct cluster *cluster;
    struct edge *edge;
    struct peer *peer;          /* Null for all. */
};

static void
send_advert(const struct lazyctrl_msg *advert, void *copy_)
{
    const struct copy *copy = copy_;
    uint64_t edition = get_edition(copy->edge);
    uint64_t stub[512 / 8];
    struct ofpbuf b = OFPBUF_STUB_INITIALIZER(stub);

    lazyctrl_msg_encode(advert, OFP13_VERSION, &b);

    struct mesh_msg msg = {
        .type = MESH_ADVERT,
        .values = &edition,
        .n_values = 1,
        .inner = b.data,
    };
    if (copy->peer) {
        cluster_send(copy->cluster, copy->peer, &msg);
    } else {
        cluster_broadcast(copy->cluster, &msg);
    }
    ofpbuf_uninit(&b);
}

/* Passes on 'advert', which has come from a switch and has been applied. */
void
rosters_advertised(struct cluster *c, struct edge *edge,
                   const struct lazyctrl_msg *advert)
{
    if (advert->flags & LAZYCTRL_F_SNAPSHOT
        && advert->flags & LAZYCTRL_F_FIRST) {
        edge->edition = 0;
    }
    c->self->report[REPORT_EVENTS] += advert->n_claims + advert->n_keys;
    send_advert(advert, &(struct copy) { c, edge, NULL });
}

static void
send_digest(struct cluster *c, struct peer *peer)
{
    uint64_t values[MESH_MAX_VALUES];
    struct mesh_msg msg = { .type = MESH_DIGEST, .values = values };
    struct edge *edge;

    HMAP_FOR_EACH (edge, id_node, &c->core->switches.by_id) {
        uint64_t *entry = &values[msg.n_values];

        if (!is_owned(c, edge) || edge->roster.loading) {
            continue;
        } else if (edge->n_hosts != hmap_count(&edge->roster.hosts)) {
            clib_evict_losers(c->core, edge, c->now);
        }
        mesh_put_bytes(&entry[DIGEST_ADDRESS], &edge->identity.address,
                       sizeof edge->identity.address);
        entry[DIGEST_EDITION] = get_edition(edge);
        entry[DIGEST_SEQUENCE] = edge->roster.sequence;
        msg.n_values += N_DIGEST_VALUES;
        if (msg.n_values + N_DIGEST_VALUES > MESH_MAX_VALUES) {
            cluster_send(c, peer, &msg);
            msg.n_values = 0;
        }
    }
    msg.flags = MESH_F_LAST;
    cluster_send(c, peer, &msg);
}

/* Receiving. */

static void
pull(struct cluster *c, struct peer *peer, const struct in6_addr *address)
{
    cluster_send(c, peer, &(struct mesh_msg) {
        .type = MESH_PULL,
        .address = *address,
    });
}

/* Word of a switch's hosts can overtake the coordinator's word of the switch,
 * or of who serves it. */
static void
ask_again(struct cluster *c, struct peer *peer)
{
    if (!peer->ask_at) {
        peer->ask_at = c->now + LAZYCTRL_CLUSTER_BEAT_MS / 4;
    }
}

static void
receive_advert(struct cluster *c, struct peer *peer, uint64_t edition,
               const struct lazyctrl_msg *advert)
{
    struct edge *edge = switches_find(&c->core->switches, &advert->address);
    bool snapshot = advert->flags & LAZYCTRL_F_SNAPSHOT;

    if (!edge || is_served_here(c, edge)) {
        ask_again(c, peer);
        return;
    } else if (snapshot && advert->flags & LAZYCTRL_F_FIRST) {
        edge->edition = edition;
    } else if (edge->edition == edition && !snapshot && edge->roster.synced
               && advert->sequence <= edge->roster.sequence) {
        return;                 /* A snapshot from another has had it. */
    }

    if ((edge->edition != edition || !clib_mirror(c->core, edge, advert))
        && c->now >= edge->next_pull) {
        edge->next_pull = c->now + LAZYCTRL_CLUSTER_BEAT_MS;
        pull(c, peer, &advert->address);
    }
}

static void
receive_digest(struct cluster *c, struct peer *peer,
               const struct mesh_msg *msg)
{
    for (size_t i = 0; i + N_DIGEST_VALUES <= msg->n_values;
         i += N_DIGEST_VALUES) {
        struct in6_addr address;

        mesh_get_bytes(msg, i + DIGEST_ADDRESS, &address, sizeof address);

        struct edge *edge = switches_find(&c->core->switches, &address);
        if (!edge || is_served_here(c, edge)) {
            continue;
        } else if (edge->edition != msg->values[i + DIGEST_EDITION]
                   || edge->roster.sequence != msg->values[i + DIGEST_SEQUENCE]
                   || !edge->roster.synced) {
            pull(c, peer, &address);
        } else {
            clib_audit(c->core, edge);
        }
    }

    if (msg->flags & MESH_F_LAST && !peer->caught_up) {
        if (c->mirrored_term) {
            cluster_send(c, peer, &(struct mesh_msg) {
                .type = MESH_PULL,
                .flags = MESH_F_LAST,
            });
        } else {
            ask_again(c, peer);
        }
    }
}

void
rosters_receive(struct cluster *c, struct peer *peer,
                const struct mesh_msg *msg)
{
    struct lazyctrl_msg inner;
    const struct edge *edge;

    if (msg->type == MESH_DIGEST) {
        receive_digest(c, peer, msg);
    } else if (msg->type == MESH_PULLED) {
        peer->caught_up = true;
    } else if (msg->type == MESH_ADVERT) {
        if (mesh_decode_inner(msg, &inner)) {
            if (inner.type == LAZYCTRL_ADVERT) {
                receive_advert(c, peer, mesh_value(msg, 0), &inner);
            }
            lazyctrl_msg_destroy(&inner);
        }
    } else if (msg->flags & MESH_F_FIRST) {
        peer->next_digest = c->now;
    } else if (msg->flags & MESH_F_LAST) {
        peer->pull_ends = true;
    } else if ((edge = switches_find(&c->core->switches, &msg->address))) {
        lazyctrl_tenants_add(&peer->pulls.set, edge->id);
    }
}

/* Sending what was asked for. */

static void
serve_pulls(struct cluster *c, struct peer *peer)
{
    struct lazyctrl_tenants *ids = &peer->pulls.set;

    for (int i = 0; (i < PULLS_PER_RUN && ids->n
                     && c->callbacks->get_backlog(peer->link) < PULL_BACKLOG);
         i++) {
        uint32_t id = ids->ids[ids->n - 1];
        struct edge *edge = switches_find_id(&c->core->switches, id);

        if (edge && !edge->roster.loading) {
            lazyctrl_roster_snapshot(&edge->roster, c->now, send_advert,
                                     &(struct copy) { c, edge, peer });
        }
        lazyctrl_tenants_remove(ids, id);
    }
    if (peer->pull_ends && !ids->n) {
        peer->pull_ends = false;
        cluster_send(c, peer, &(struct mesh_msg) { .type = MESH_PULLED });
    }
}

long long int
rosters_run(struct cluster *c)
{
    long long int next = LLONG_MAX;
    struct peer *peer;

    PEER_FOR_EACH (peer, c) {
        if (!peer->link) {
            continue;
        } else if (c->now >= peer->next_digest && !peer->pulls.set.n) {
            peer->next_digest = c->now + LAZYCTRL_DIGEST_MS;
            send_digest(c, peer);
        }
        if (peer->ask_at && c->now >= peer->ask_at) {
            peer->ask_at = 0;
            cluster_send(c, peer, &(struct mesh_msg) {
                .type = MESH_PULL,
                .flags = MESH_F_FIRST,
            });
        }
        serve_pulls(c, peer);
        next = MIN(next, peer->pulls.set.n ? c->now + 1
                   : peer->ask_at ? peer->ask_at : LLONG_MAX);
    }
    return next;
}
