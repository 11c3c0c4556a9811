/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-control.h"

#include "connmgr.h"
#include "lazyctrl-msg.h"
#include "ofproto-provider.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/rconn.h"
#include "openvswitch/vlog.h"
#include "timeval.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(lazyctrl_control);

static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(5, 20);

/* A connection to a primary controller.  Every bridge's are listed, because
 * LazyCtrl may be enabled after they come up. */
struct conn {
    struct ovs_list node;
    struct ofconn *ofconn;
    struct rconn *rconn;
    long long int hello_sent;   /* 0 if not yet. */
    bool answered;
    bool clustered;             /* It is the master only as MASTER. */
    bool heir;                  /* It has heard all that the master has. */
};

struct lazyctrl_control {
    struct ovs_list node;
    struct ofproto *ofproto;
    const struct lazyctrl_control_ops *ops;
    void *aux;

    struct lazyctrl_identity identity;
    struct conn *master;
    char *last_master;          /* Target of the latest master. */
    bool plain;
    long long int next_run;
    struct rconn_packet_counter *backlog;
    struct lazyctrl_link_counters counters;
};

static struct ovs_list all_conns = OVS_LIST_INITIALIZER(&all_conns);
static struct ovs_list all_controls = OVS_LIST_INITIALIZER(&all_controls);

static struct conn *
find_conn(const struct ofconn *ofconn)
{
    struct conn *conn;

    LIST_FOR_EACH (conn, node, &all_conns) {
        if (conn->ofconn == ofconn) {
            return conn;
        }
    }
    return NULL;
}

static struct lazyctrl_control *
find_control(const struct ofconn *ofconn)
{
    struct lazyctrl_control *control;

    LIST_FOR_EACH (control, node, &all_controls) {
        if (control->ofproto == ofconn_get_ofproto(ofconn)) {
            return control;
        }
    }
    return NULL;
}

struct lazyctrl_control *
lazyctrl_control_create(struct ofproto *ofproto,
                        const struct lazyctrl_identity *identity,
                        const struct lazyctrl_control_ops *ops, void *aux)
{
    struct lazyctrl_control *control = xzalloc(sizeof *control);

    control->ofproto = ofproto;
    control->identity = *identity;
    control->ops = ops;
    control->aux = aux;
    control->backlog = rconn_packet_counter_create();
    ovs_list_push_back(&all_controls, &control->node);
    return control;
}

void
lazyctrl_control_destroy(struct lazyctrl_control *control)
{
    struct conn *conn;

    LIST_FOR_EACH (conn, node, &all_conns) {
        if (ofconn_get_ofproto(conn->ofconn) == control->ofproto) {
            conn->hello_sent = 0;
            conn->answered = false;
        }
    }
    ovs_list_remove(&control->node);
    rconn_packet_counter_destroy(control->backlog);
    free(control->last_master);
    free(control);
}

static struct ofpbuf *
encode(struct lazyctrl_control *control, const struct lazyctrl_msg *msg,
       enum ofp_version version)
{
    struct ofpbuf *b = ofpbuf_new(128);

    lazyctrl_msg_encode(msg, version, b);
    control->counters.sent++;
    return b;
}

static void
send_conn(struct lazyctrl_control *control, struct conn *conn,
          const struct lazyctrl_msg *msg)
{
    unsigned int backlog = rconn_packet_counter_n_bytes(control->backlog);
    int version = rconn_get_version(conn->rconn);

    if (version < 0 || !rconn_is_connected(conn->rconn)) {
        return;
    } else if (backlog > LAZYCTRL_MAX_BACKLOG) {
        VLOG_WARN_RL(&rl, "%s: controller is not reading, reconnecting",
                     rconn_get_name(conn->rconn));
        rconn_reconnect(conn->rconn);
    } else if (msg->type == LAZYCTRL_FLOOD
               && backlog > LAZYCTRL_MAX_FLOOD_BACKLOG) {
        control->counters.unsent++;
    } else {
        rconn_send(conn->rconn, encode(control, msg, version),
                   control->backlog);
    }
}

static bool
is_listening(const struct lazyctrl_control *control, const struct conn *conn)
{
    return (conn->answered && conn->clustered
            && ofconn_get_ofproto(conn->ofconn) == control->ofproto
            && ofconn_get_role(conn->ofconn) != OFPCR12_ROLE_SECONDARY);
}

/* Sends 'msg' to the master, if there is one.  In a cluster, it also goes to
 * an EQUAL, as OpenFlow's own asynchronous messages do. */
void
lazyctrl_control_send(struct lazyctrl_control *control,
                      const struct lazyctrl_msg *msg)
{
    struct conn *conn;

    if (!control->master) {
        return;
    } else if (!control->master->clustered) {
        send_conn(control, control->master, msg);
        return;
    }

    /* Another thread sends the Flow-Removed that ends a migration, and both
     * controllers must get that between the same two messages. */
    ovs_mutex_lock(&ofproto_mutex);
    LIST_FOR_EACH (conn, node, &all_conns) {
        if (is_listening(control, conn)) {
            send_conn(control, conn, msg);
        }
    }
    ovs_mutex_unlock(&ofproto_mutex);
}

/* Returns 0 if 'conn' may not be the master. */
static int
rank(const struct conn *conn)
{
    enum ofp12_controller_role role = ofconn_get_role(conn->ofconn);

    return (!conn->answered ? 0
            : role == OFPCR12_ROLE_PRIMARY ? 2
            : role == OFPCR12_ROLE_EQUAL && !conn->clustered);
}

static void
set_master(struct lazyctrl_control *control, struct conn *conn)
{
    if (conn != control->master) {
        bool seamless = control->master && conn && conn->heir;

        control->master = conn;
        if (conn) {
            conn->heir = false;
            free(control->last_master);
            control->last_master = xstrdup(rconn_get_target(conn->rconn));
        }
        if (!seamless) {
            control->ops->master_changed(conn != NULL, control->aux);
        }
    }
}

void
lazyctrl_control_run(struct lazyctrl_control *control)
{
    struct conn *conn, *candidate = NULL;
    long long int now = time_msec();
    bool any_silent = false;
    bool any_answered = false;

    control->next_run = LLONG_MAX;
    LIST_FOR_EACH (conn, node, &all_conns) {
        if (ofconn_get_ofproto(conn->ofconn) != control->ofproto
            || !rconn_is_connected(conn->rconn)) {
            continue;
        } else if (!conn->hello_sent) {
            conn->hello_sent = now;
            send_conn(control, conn, &(struct lazyctrl_msg) {
                .type = LAZYCTRL_HELLO,
                .versions = 1u << LAZYCTRL_VERSION,
                .identity = control->identity,
            });
        }

        int lead = rank(conn) - (candidate ? rank(candidate) : 0);
        if (lead > 0 || (!lead && candidate && conn == control->master)) {
            candidate = conn;
        }

        /* One that has been our master before is merely slow. */
        if (conn->answered
            || nullable_string_is_equal(control->last_master,
                                        rconn_get_target(conn->rconn))) {
            any_answered = true;
        } else if (now >= conn->hello_sent + LAZYCTRL_GREETING_MS) {
            any_silent = true;
        } else {
            control->next_run = MIN(control->next_run,
                                    conn->hello_sent + LAZYCTRL_GREETING_MS);
        }
    }
    control->plain = any_silent && !any_answered;
    set_master(control, candidate);
}

void
lazyctrl_control_wait(struct lazyctrl_control *control)
{
    poll_timer_wait_until(control->next_run);
}

/* Drops the connection to the master, if there is one, and dials again. */
void
lazyctrl_control_reconnect(struct lazyctrl_control *control)
{
    if (control->master) {
        rconn_reconnect(control->master->rconn);
        poll_immediate_wake();
    }
}

/* Returns the master's target, such as "tcp:192.0.2.1:6653", or NULL. */
const char *
lazyctrl_control_get_master(const struct lazyctrl_control *control)
{
    return control->master ? control->last_master : NULL;
}

/* Returns true if the bridge's controllers know nothing of LazyCtrl. */
bool
lazyctrl_control_is_plain(const struct lazyctrl_control *control)
{
    return control->plain;
}

const struct lazyctrl_link_counters *
lazyctrl_control_get_counters(const struct lazyctrl_control *control)
{
    return &control->counters;
}

void
lazyctrl_control_connected(struct ofconn *ofconn, struct rconn *rconn)
{
    if (ofconn_get_type(ofconn) == OFCONN_PRIMARY) {
        struct conn *conn = xzalloc(sizeof *conn);

        conn->ofconn = ofconn;
        conn->rconn = rconn;
        ovs_list_push_back(&all_conns, &conn->node);
    }
}

/* A controller may exit as soon as it has handed us over. */
static struct conn *
find_successor(const struct lazyctrl_control *control)
{
    struct conn *conn;

    LIST_FOR_EACH (conn, node, &all_conns) {
        if (is_listening(control, conn) && rank(conn)) {
            return conn;
        }
    }
    return NULL;
}

void
lazyctrl_control_disconnected(struct ofconn *ofconn)
{
    struct lazyctrl_control *control = find_control(ofconn);
    struct conn *conn = find_conn(ofconn);

    if (conn) {
        ovs_list_remove(&conn->node);
        if (control && control->master == conn) {
            set_master(control, find_successor(control));
        }
        free(conn);
    }
}

/* Returns NULL, or the reason for refusing 'msg' from 'conn', which is null if
 * it is not a primary controller. */
static const char *
dispatch(struct lazyctrl_control *control, struct conn *conn,
         const struct lazyctrl_msg *msg)
{
    if (conn && msg->type == LAZYCTRL_ERROR && !VLOG_DROP_WARN(&rl)) {
        char *text = lazyctrl_msg_get_text(msg);

        VLOG_WARN("%s: controller says: %s",
                  rconn_get_name(conn->rconn), text);
        free(text);
    }

    if (conn && msg->type == LAZYCTRL_HELLO) {
        conn->answered = true;
        conn->clustered = msg->flags & LAZYCTRL_F_CLUSTER;
        conn->heir = msg->flags & LAZYCTRL_F_UP;
        if (conn == control->master && msg->flags & LAZYCTRL_F_FIRST) {
            set_master(control, NULL);
        }
        lazyctrl_control_run(control);
        return NULL;
    } else if (conn && conn->clustered
               && (conn == control->master) != (rank(conn) > 0)) {
        lazyctrl_control_run(control);  /* The roles have just changed. */
    }
    return (conn && conn == control->master
            ? control->ops->receive(msg, control->aux)
            : "sender is not this switch's master");
}

/* Handles 'oh', a LazyCtrl message from any kind of OpenFlow connection. */
enum ofperr
lazyctrl_control_handle(struct ofconn *ofconn, const struct ofp_header *oh)
{
    struct lazyctrl_control *control = find_control(ofconn);
    struct lazyctrl_msg msg;

    if (!control) {
        return OFPERR_OFPBRC_BAD_VENDOR;
    }

    char *error = lazyctrl_msg_decode(oh, &msg);
    control->counters.received += error || msg.type != LAZYCTRL_KEEPALIVE;
    if (!error) {
        const char *refusal = dispatch(control, find_conn(ofconn), &msg);

        if (refusal) {
            error = xasprintf("%s: %s", lazyctrl_msg_type_name(msg.type),
                              refusal);
        }
        lazyctrl_msg_destroy(&msg);
    }

    if (error) {
        struct lazyctrl_msg reply = lazyctrl_msg_error(error);

        control->counters.bad++;
        VLOG_WARN_RL(&rl, "bad message from controller: %s", error);
        if (msg.type != LAZYCTRL_ERROR) {
            ofconn_send_reply(ofconn, encode(control, &reply, oh->version));
        }
        free(error);
    }
    return 0;
}
