/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Handing a switch from one working controller to another, in four phases.
 *
 *   1. The target takes the EQUAL role, so it hears all that the source does.
 *   2. The source adds and deletes a flow.  Both get the Flow-Removed, the
 *      "marker", at the same point in the switch's stream.  What follows it is
 *      the target's.
 *   3. The source waits for a barrier, so its last answers have been read.
 *   4. The target takes the MASTER role, and works through what it has kept.
 *
 * The source keeps what follows the marker too, so that it can carry on if the
 * target fails before the handover.  After any other failure the switch is
 * left with no master, and is taken afresh. */

#include <config.h>

#include "cluster-private.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofp-util.h"
#include "util.h"

/* The last table, which no frame reaches unless the operator sends it there.
 */
#define MARKER_TABLE 253
#define MARKER_TAG (UINT64_C(0x4c5a) << 48)

static uint64_t
get_cookie(const struct line *line)
{
    return MARKER_TAG ^ line->generation;
}

static void
tell_partner(struct line *line, struct mesh_msg *msg)
{
    msg->id = line->seat->id;
    msg->values = &line->generation;
    msg->n_values = 1;
    cluster_send(line->cluster, line->partner, msg);
}

/* Forgets any migration, without a word to anyone. */
void
migration_clear(struct line *line)
{
    line->partner = NULL;
    line->handed = false;
    ofpbuf_reinit(&line->inbox, 0);
    ofpbuf_reinit(&line->outbox, 0);
}

/* Adds 'oh' to 'queue', one of those in 'line'. */
void
migration_hold(struct line *line, struct ofpbuf *queue,
               const struct ofp_header *oh)
{
    size_t length = ntohs(oh->length);

    if (queue->size > LAZYCTRL_MAX_HANDOVER) {
        line->cluster->callbacks->hang_up(line->info->link,
                                          "too much waits for a migration");
        return;
    } else if (ofpbuf_tailroom(queue) < length + 3) {
        ofpbuf_prealloc_tailroom(queue, queue->size + length + 3);
    }
    ofpbuf_put(queue, oh, length);
    ofpbuf_put_zeros(queue, PAD_SIZE(length, 4));
}

static const struct ofp_header *
pull(struct ofpbuf *queue)
{
    const struct ofp_header *oh = queue->data;

    return (queue->size ? ofpbuf_pull(queue, ROUND_UP(ntohs(oh->length), 4))
            : NULL);
}

/* Ends a migration at the controller that now serves the switch. */
static void
work_through(struct line *line)
{
    struct ofpbuf inbox = line->inbox, outbox = line->outbox;
    struct seat *seat = line->seat;
    const struct ofp_header *oh;

    ofpbuf_init(&line->inbox, 0);
    ofpbuf_init(&line->outbox, 0);
    migration_clear(line);
    while ((oh = pull(&outbox))) {
        struct lazyctrl_msg msg;

        if (mesh_decode_inner(&(struct mesh_msg) { .inner = oh }, &msg)) {
            lines_send(line, &msg);
            lazyctrl_msg_destroy(&msg);
        }
    }
    while ((oh = pull(&inbox))) {
        lines_serve(line, oh);
    }
    ofpbuf_uninit(&inbox);
    ofpbuf_uninit(&outbox);

    /* We do not know what the switch has been told, so it has to ask again. */
    core_refresh(line->cluster->core, seat->session);
    lines_list_controllers(line);
}

void
migration_abort(struct line *line)
{
    core_log(line->cluster->core, VLL_INFO, "%s: migration given up",
             line->info->name);
    if (line->state == LINE_MARKING || line->state == LINE_FINISHING) {
        lines_set_state(line, LINE_MASTER);
        work_through(line);
    } else {
        lines_stand_by(line);
    }
}

/* Gives up a migration that our partner has no part in any more. */
void
migration_review(struct line *line)
{
    if (line->partner && !line->handed) {
        const struct view *view = &line->seat->views[line->partner->index];

        if (!view->state || view->concluded >= line->generation) {
            migration_abort(line);
        }
    }
}

/* Phase 1, at the target. */

static void
prepare(struct line *line, const struct mesh_msg *msg)
{
    struct uuid instance = mesh_get_uuid(msg, 1);
    struct peer *source = cluster_find_peer(line->cluster, &instance);

    if (line->state == LINE_STANDBY) {
        line->generation = mesh_value(msg, 0);
        line->held = msg->flags & MESH_F_YES;
        if (source && source->link && !line->cluster->draining) {
            line->partner = source;
            lines_request_role(line, LINE_JOINING, OFPCR12_ROLE_EQUAL, 0);
        } else {
            lines_set_state(line, LINE_STANDBY);
        }
    }
}

void
migration_joined(struct line *line)
{
    lines_set_state(line, LINE_LISTENING);
    tell_partner(line, &(struct mesh_msg) { .type = MESH_READY });
}

/* Phase 2, at the source. */

static void
send_request(struct line *line, struct ofpbuf *b)
{
    struct ofp_header *oh = b->data;

    oh->xid = htonl(line->xid);
    line->cluster->callbacks->send_openflow(line->info->link, b);
}

static void
send_marker(struct line *line, enum ofp_flow_mod_command command)
{
    struct match match = MATCH_CATCHALL_INITIALIZER;
    struct ofputil_flow_mod fm = {
        .table_id = MARKER_TABLE,
        .command = command,
        .new_cookie = htonll(get_cookie(line)),
        .hard_timeout = LAZYCTRL_HANDSHAKE_MS / 1000,
        .buffer_id = UINT32_MAX,
        .out_port = OFPP_ANY,
        .out_group = OFPG_ANY,
        .flags = command == OFPFC_ADD ? OFPUTIL_FF_SEND_FLOW_REM : 0,
    };

    match_set_metadata(&match, fm.new_cookie);
    minimatch_init(&fm.match, &match);
    send_request(line, ofputil_encode_flow_mod(
                     &fm, ofputil_protocol_from_ofp_version(
                         line->info->openflow)));
    minimatch_destroy(&fm.match);
}

static void
mark(struct line *line, struct peer *target, uint64_t generation)
{
    if (line->state == LINE_MASTER && generation > line->generation) {
        line->generation = generation;
        line->partner = target;
        line->xid = ++line->cluster->last_xid;
        send_marker(line, OFPFC_ADD);
        send_marker(line, OFPFC_DELETE_STRICT);
        lines_set_state(line, LINE_MARKING);
    }
}

/* Phase 4, at the target. */
static void
take_over(struct line *line)
{
    line->cluster->self->report[REPORT_MIGRATIONS]++;
    line->register_at = line->cluster->now + LAZYCTRL_SWEEP_MS;
    lines_say_hello(line, LAZYCTRL_F_UP);
    lines_request_role(line, LINE_TAKING, OFPCR12_ROLE_PRIMARY,
                       line->generation);
    work_through(line);
}

/* Acts on a Flow-Removed, at either end. */
void
migration_marked(struct line *line, uint64_t cookie)
{
    if (cookie != get_cookie(line)) {
        return;
    } else if (line->state == LINE_MARKING) {
        send_request(line,
                     ofputil_encode_barrier_request(line->info->openflow));
        lines_set_state(line, LINE_FINISHING);
    } else if (line->state == LINE_LISTENING && line->handed) {
        take_over(line);
    } else if (line->state == LINE_LISTENING) {
        lines_set_state(line, LINE_BUFFERING);
    }
}

/* Phase 3, at the source.  It stays MASTER until the target displaces it, so
 * that the switch is never without one. */
void
migration_finished(struct line *line)
{
    if (line->state == LINE_FINISHING) {
        tell_partner(line, &(struct mesh_msg) {
            .type = MESH_HANDOVER,
            .inner = line->registration.size ? line->registration.data : NULL,
        });
        migration_clear(line);
        ofpbuf_clear(&line->registration);
        lines_set_state(line, LINE_STANDBY);
    }
}

static void
receive_handover(struct line *line, const struct mesh_msg *msg)
{
    struct lazyctrl_msg registration;

    ofpbuf_clear(&line->registration);
    if (mesh_decode_inner(msg, &registration)) {
        if (registration.type == LAZYCTRL_REGISTER) {
            lazyctrl_msg_encode(&registration, OFP13_VERSION,
                                &line->registration);
        }
        lazyctrl_msg_destroy(&registration);
    }
    line->handed = true;
    if (line->state == LINE_BUFFERING) {
        take_over(line);
    }
}

void
migration_receive(struct line *line, struct peer *peer,
                  const struct mesh_msg *msg)
{
    if (msg->type == MESH_PREPARE) {
        if (peer == line->cluster->coordinator) {
            prepare(line, msg);
        }
    } else if (msg->type == MESH_READY) {
        mark(line, peer, mesh_value(msg, 0));
    } else if (peer == line->partner && mesh_value(msg, 0) == line->generation
               && (line->state == LINE_LISTENING
                   || line->state == LINE_BUFFERING)) {
        receive_handover(line, msg);
    }
}
