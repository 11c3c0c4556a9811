/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Connections from switches, and their OpenFlow roles.
 *
 * A switch connects to every controller.  Each takes the SLAVE role before it
 * answers the switch's HELLO, and leaves it only on the coordinator's word. */

#include <config.h>

#include "cluster-private.h"
#include "openvswitch/ofp-connection.h"
#include "openvswitch/ofp-monitor.h"
#include "openvswitch/ofp-msgs.h"
#include "sha1.h"
#include "util.h"
#include "uuid.h"

#define MAX_HELLOS 10           /* A second, on one connection. */

/* 'info' describes a connection to our address 'local', and must last until
 * cluster_close(). */
struct line *
cluster_open(struct cluster *c, const struct core_session *info,
             const struct in6_addr *local)
{
    struct line *line = xzalloc(sizeof *line);

    line->cluster = c;
    line->info = info;
    line->alias = NO_ALIAS;
    for (size_t i = 0; i < c->settings.n_aliases; i++) {
        if (ipv6_addr_equals(local, &c->settings.aliases[i])) {
            line->alias = i;
        }
    }
    ofpbuf_init(&line->registration, 0);
    ofpbuf_init(&line->inbox, 0);
    ofpbuf_init(&line->outbox, 0);
    ovs_list_push_back(&c->lines, &line->node);
    c->self->report[REPORT_CONNECTIONS]++;
    return line;
}

/* Returns true if the messages on 'line', which may be null, are ours. */
bool
lines_is_serving(const struct line *line)
{
    return line && (line->state == LINE_TAKING || line->state == LINE_MASTER
                    || line->state == LINE_MARKING);
}

static bool
is_active(const struct line *line)
{
    return line->seat && line->seat->line == line;
}

/* Changes the state of 'line', and tells the others what they need of it. */
void
lines_set_state(struct line *line, enum line_state state)
{
    static const enum view_state views[] = {
        [LINE_STANDBY] = VIEW_STANDBY,
        [LINE_TAKING] = VIEW_RISING,
        [LINE_MASTER] = VIEW_MASTER,
        [LINE_MARKING] = VIEW_MASTER,
        [LINE_FINISHING] = VIEW_MASTER,
        [LINE_JOINING] = VIEW_RISING,
        [LINE_LISTENING] = VIEW_RISING,
        [LINE_BUFFERING] = VIEW_RISING,
    };
    bool steady = state == LINE_STANDBY || state == LINE_MASTER;

    line->state = state;
    line->deadline = line->cluster->now + (steady ? LAZYCTRL_PROBE_MS
                                           : LAZYCTRL_MIGRATION_MS);
    if (is_active(line)) {
        const struct view *old = &line->seat->views[0];
        struct view view = *old;

        view.state = views[state];
        view.alias = line->alias;
        view.rtt_ms = line->rtt_ms;
        if (steady || state == LINE_ASKING) {
            view.concluded = MAX(view.concluded, line->generation);
        }
        if (view.state != VIEW_MASTER) {
            view.held = false;
        } else if (old->state != VIEW_MASTER) {
            view.generation = line->generation;
            view.held = line->held;
        }
        if (view.state != old->state || view.concluded != old->concluded) {
            seats_set_view(line->seat, &view);
        }
    }
}

/* Sending. */

static uint32_t
send_role(struct line *line, enum ofp12_controller_role role,
          uint64_t generation)
{
    struct cluster *c = line->cluster;
    struct ofpbuf *b = ofpraw_alloc_xid(OFPRAW_OFPT12_ROLE_REQUEST,
                                        line->info->openflow,
                                        htonl(++c->last_xid), 0);
    struct ofp12_role_request *request = ofpbuf_put_zeros(b, sizeof *request);

    request->role = htonl(role);
    request->generation_id = htonll(generation);
    c->callbacks->send_openflow(line->info->link, b);
    line->asked_at = c->now;
    line->audit_xid = 0;
    return c->last_xid;
}

/* Asks for 'role', and waits in 'state' for the reply. */
void
lines_request_role(struct line *line, enum line_state state,
                   enum ofp12_controller_role role, uint64_t generation)
{
    line->xid = send_role(line, role, generation);
    lines_set_state(line, state);
}

/* Gives up any role.  The switch's own generation is the only one to do that
 * with that is not stale, and does not make another's request stale either. */
void
lines_stand_by(struct line *line)
{
    migration_clear(line);
    ofpbuf_clear(&line->registration);
    lines_request_role(line, LINE_ASKING, OFPCR12_ROLE_NOCHANGE, 0);
}

void
lines_send(struct line *line, const struct lazyctrl_msg *msg)
{
    if (msg->type == LAZYCTRL_ERROR && msg->flags & LAZYCTRL_F_REFUSED) {
        ofpbuf_clear(&line->registration);
    } else if (msg->type == LAZYCTRL_GROUP && msg->flags & LAZYCTRL_F_ANSWER) {
        line->register_at = LLONG_MAX;
    }
    line->cluster->callbacks->send(line->info->link, msg);
}

void
lines_say_hello(struct line *line, uint16_t flags)
{
    lines_send(line, &(struct lazyctrl_msg) {
        .type = LAZYCTRL_HELLO,
        .flags = LAZYCTRL_F_CLUSTER | flags,
        .versions = 1u << LAZYCTRL_VERSION,
    });
}

/* A switch that dials an alias is to know no other address. */
void
lines_list_controllers(struct line *line)
{
    struct lazyctrl_member members[LAZYCTRL_MAX_CONTROLLERS];
    struct lazyctrl_msg msg = {
        .type = LAZYCTRL_CONTROLLERS,
        .members = members,
    };
    const struct peer *peer;

    if (line->alias == NO_ALIAS && lines_is_serving(line)) {
        PEER_FOR_EACH (peer, line->cluster) {
            members[msg.n_members++] = (struct lazyctrl_member) {
                .address = peer->member.address,
                .peer_port = peer->member.port,
            };
        }
        lines_send(line, &msg);
    }
}

/* Tells our switches that the list of controllers has changed. */
void
lines_announce(struct cluster *c)
{
    struct line *line;

    LIST_FOR_EACH (line, node, &c->lines) {
        lines_list_controllers(line);
    }
}

/* Takes a switch that has no working master.  It will register afresh. */
void
lines_take(struct line *line, uint64_t generation)
{
    migration_clear(line);
    ofpbuf_clear(&line->registration);
    line->generation = generation;
    line->held = false;
    lines_say_hello(line, LAZYCTRL_F_FIRST);
    lines_request_role(line, LINE_TAKING, OFPCR12_ROLE_PRIMARY, generation);
    lines_list_controllers(line);
}

/* Seats. */

static void
leave_seat(struct line *line)
{
    struct seat *seat = line->seat;
    struct line *other;

    if (is_active(line)) {
        migration_clear(line);
        lines_set_state(line, LINE_NEW);
        seat->line = NULL;
    }
    line->seat = NULL;
    line->state = LINE_NEW;
    line->greeted = false;

    /* A switch may know us by two addresses. */
    if (seat && --seat->n_lines && !seat->line) {
        LIST_FOR_EACH (other, node, &line->cluster->lines) {
            if (other->seat == seat) {
                seat->line = other;
            }
        }
        lines_stand_by(seat->line);
    }
}

void
cluster_close(struct cluster *c, struct line *line, long long int now)
{
    c->core->now = c->now = now;
    leave_seat(line);
    ovs_list_remove(&line->node);
    ofpbuf_uninit(&line->registration);
    ofpbuf_uninit(&line->inbox);
    ofpbuf_uninit(&line->outbox);
    free(line);
    c->self->report[REPORT_CONNECTIONS]--;
    c->unassigned = true;
}

static struct uuid
make_seat_id(const struct lazyctrl_identity *identity,
             const struct lazyctrl_fingerprint *fingerprint)
{
    char *bridge = xasprintf(UUID_FMT, UUID_ARGS(&identity->uuid));
    union {
        uint8_t bytes[SHA1_DIGEST_SIZE];
        ovs_be32 words[SHA1_DIGEST_SIZE / 4];
    } digest;
    struct sha1_ctx sha;
    struct uuid id;

    sha1_init(&sha);
    sha1_update(&sha, fingerprint, sizeof *fingerprint);
    sha1_update(&sha, &identity->address, sizeof identity->address);
    sha1_update(&sha, bridge, UUID_LEN);
    sha1_final(&sha, digest.bytes);
    for (size_t i = 0; i < ARRAY_SIZE(id.parts); i++) {
        id.parts[i] = ntohl(digest.words[i]);
    }
    free(bridge);
    return id;
}

static void
reject(struct line *line, const char *reason)
{
    struct lazyctrl_msg error = lazyctrl_msg_error(reason);
    struct core *core = line->cluster->core;

    core->stats.bad_messages++;
    core_log(core, VLL_WARN, "%s: bad message (%s)", line->info->name, reason);
    lines_send(line, &error);
}

static void
receive_hello(struct line *line, const struct lazyctrl_identity *identity)
{
    struct uuid id = make_seat_id(identity, &line->info->fingerprint);
    struct seat *seat;

    leave_seat(line);
    if (line->info->openflow < OFP13_VERSION) {
        reject(line, "a cluster needs OpenFlow 1.3 or later");
    } else if (!ipv6_addr_is_set(&identity->address)) {
        reject(line, "a cluster needs an IDENTITY in HELLO");
    } else if (!lazyctrl_rate_allow(&line->hellos, MAX_HELLOS,
                                    line->cluster->now)
               || !(seat = seats_get(line->cluster, &id,
                                     &identity->address))) {
        line->cluster->callbacks->hang_up(line->info->link,
                                          "too many identities");
    } else {
        /* The older of two connections may be dead, unknown to us. */
        if (seat->line) {
            lines_stand_by(seat->line);
        }
        seat->line = line;
        seat->n_lines++;
        line->seat = seat;
        lines_stand_by(line);
    }
}

/* LazyCtrl messages. */

static void
send_registration(struct line *line)
{
    line->register_at = line->cluster->now + LAZYCTRL_SWEEP_MS;
    seats_send_up(line->seat, line->registration.data,
                  &(struct lazyctrl_msg) { .type = LAZYCTRL_REGISTER });
}

/* Repeats a REGISTER that the coordinator has lost or has forgotten. */
static void
check_registration(struct line *line, bool urgent)
{
    if (lines_is_serving(line) && line->registration.size
        && (line->register_at == LLONG_MAX ? !line->seat->session->edge
            : urgent || line->cluster->now >= line->register_at)) {
        send_registration(line);
    }
}

/* Call this when there is a new coordinator. */
void
lines_register_again(struct cluster *c)
{
    struct line *line;

    LIST_FOR_EACH (line, node, &c->lines) {
        check_registration(line, true);
    }
}

static void
serve(struct line *line, const struct ofp_header *oh,
      const struct lazyctrl_msg *msg)
{
    struct core_session *session = line->seat->session;
    struct cluster *c = line->cluster;
    enum lazyctrl_msg_type type = lazyctrl_msg_get_inner_type(msg);
    bool request = core_is_request(type);

    line->n_requests += request;
    if (session->edge
        && (request || (type == LAZYCTRL_KEEPALIVE && c->core->passive))) {
        core_receive(c->core, session, msg, c->now);
    } else {
        core_receive_other(c->core);
    }

    if (msg->type == LAZYCTRL_REGISTER) {
        ofpbuf_clear(&line->registration);
        lazyctrl_msg_encode(msg, OFP13_VERSION, &line->registration);
        send_registration(line);
    } else if (!request) {
        seats_send_up(line->seat, oh, msg);
        if (msg->type == LAZYCTRL_LEAVE) {
            ofpbuf_clear(&line->registration);
        }
    }
}

/* Acts on 'oh', a LazyCtrl message, or keeps it for when it is ours. */
void
lines_serve(struct line *line, const struct ofp_header *oh)
{
    struct lazyctrl_msg msg;
    char *error = lazyctrl_msg_decode(oh, &msg);

    if (error) {
        if (msg.type != LAZYCTRL_ERROR) {
            reject(line, error);
        }
        free(error);
        return;
    }

    if (msg.type == LAZYCTRL_HELLO) {
        core_receive_other(line->cluster->core);
        receive_hello(line, &msg.identity);
    } else if (lines_is_serving(line)) {
        serve(line, oh, &msg);
    } else if (line->state == LINE_BUFFERING
               || line->state == LINE_FINISHING) {
        migration_hold(line, &line->inbox, oh);
    }
    lazyctrl_msg_destroy(&msg);
}

/* OpenFlow messages. */

/* One slow reply says more about the moment than about the distance. */
static void
measure(struct line *line)
{
    uint32_t ms = MIN(line->cluster->now - line->asked_at, UINT16_MAX);

    line->rtt_ms = (!line->measured || ms <= line->rtt_ms ? ms
                    : line->rtt_ms + (ms - line->rtt_ms + 3) / 4);
    line->measured = true;
    if (is_active(line)) {
        struct view view = line->seat->views[0];

        if (view.state && (line->rtt_ms > view.rtt_ms * 5 / 4 + 1
                           || view.rtt_ms > line->rtt_ms * 5 / 4 + 1)) {
            view.rtt_ms = line->rtt_ms;
            seats_set_view(line->seat, &view);
        }
    }
}

/* Acts on the news that another controller has the switch. */
static void
note_demotion(struct line *line)
{
    if (line->state == LINE_MASTER || line->state == LINE_MARKING
        || line->state == LINE_FINISHING) {
        core_log(line->cluster->core, VLL_INFO, "%s: another controller has "
                 "become the master", line->info->name);
        lines_stand_by(line);
    }
}

static void
receive_role(struct line *line, const struct ofp_header *oh)
{
    struct ofputil_role_request reply;
    uint32_t xid = ntohl(oh->xid);

    if ((xid != line->xid && xid != line->audit_xid) || !line->seat
        || ofputil_decode_role_message(oh, &reply)) {
        return;
    }
    measure(line);
    line->seen = reply.have_generation_id ? reply.generation_id : 0;

    if (xid != line->xid) {
        if (reply.role != OFPCR12_ROLE_PRIMARY) {
            note_demotion(line);
        } else if (line->state == LINE_STANDBY) {
            lines_stand_by(line);       /* Our heir never took over. */
        }
    } else if (line->state == LINE_ASKING
               && line->seen > LAZYCTRL_MAX_GENERATION / 4 * 3) {
        reject(line, "the switch's generation_id is too high to be outbid; "
               "restart ovs-vswitchd");
    } else if (line->state == LINE_ASKING) {
        lines_request_role(line, LINE_YIELDING, OFPCR12_ROLE_SECONDARY,
                           line->seen);
    } else if (line->state == LINE_YIELDING) {
        lines_say_hello(line, 0);
        line->greeted = true;
        lines_set_state(line, LINE_STANDBY);
    } else if (line->state == LINE_TAKING) {
        lines_set_state(line, LINE_MASTER);
    } else if (line->state == LINE_JOINING) {
        migration_joined(line);
    }
}

/* Gives up on what the state of 'line' was waiting for. */
static void
fail(struct line *line)
{
    if (line->partner) {
        migration_abort(line);
    } else if (line->state != LINE_NEW && line->state != LINE_MASTER
               && line->state != LINE_STANDBY) {
        lines_stand_by(line);
    }
}

static void
receive_openflow(struct line *line, const struct ofp_header *oh)
{
    struct ofputil_flow_removed removed;
    struct ofputil_role_status status;
    enum ofptype type;

    if (ofptype_decode(&type, oh)) {
        return;
    } else if (type == OFPTYPE_ROLE_REPLY) {
        receive_role(line, oh);
    } else if (type == OFPTYPE_ROLE_STATUS) {
        if (!ofputil_decode_role_status(oh, &status)
            && status.role == OFPCR12_ROLE_SECONDARY) {
            note_demotion(line);
        }
    } else if (type == OFPTYPE_FLOW_REMOVED) {
        if (!ofputil_decode_flow_removed(&removed, oh)) {
            migration_marked(line, ntohll(removed.cookie));
        }
    } else if (ntohl(oh->xid) != line->xid) {
        return;
    } else if (type == OFPTYPE_BARRIER_REPLY) {
        migration_finished(line);
    } else if (type == OFPTYPE_ERROR) {
        fail(line);
    }
}

/* Acts on 'oh', any OpenFlow message but a HELLO. */
void
cluster_receive(struct cluster *c, struct line *line,
                const struct ofp_header *oh, long long int now)
{
    c->core->now = c->now = now;
    if (lazyctrl_msg_is_envelope(oh)) {
        lines_serve(line, oh);
    } else {
        /* The library's decoders need 64-bit alignment. */
        struct ofp_header *copy = xmemdup(oh, ntohs(oh->length));

        core_receive_other(c->core);
        receive_openflow(line, copy);
        free(copy);
    }
}

/* Call this at each heartbeat. */
void
lines_tick(struct cluster *c)
{
    struct line *line;

    LIST_FOR_EACH (line, node, &c->lines) {
        if (!line->seat) {
            continue;
        }
        check_registration(line, false);
        if (c->now < line->deadline) {
            continue;
        } else if (line->state == LINE_MASTER || line->state == LINE_STANDBY) {
            line->audit_xid = send_role(line, OFPCR12_ROLE_NOCHANGE, 0);
            line->deadline = c->now + LAZYCTRL_PROBE_MS;
        } else if (line->partner) {
            migration_abort(line);
        }
    }
}
