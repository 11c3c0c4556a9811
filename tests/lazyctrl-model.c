/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-model.h"

#include "openvswitch/ofp-connection.h"
#include "openvswitch/ofp-monitor.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofp-util.h"
#include "openvswitch/ofpbuf.h"
#include "util.h"

#define FIRST_ADDRESS 0x0a000000

struct in6_addr
model_address(uint32_t number)
{
    return in6_addr_mapped_ipv4(htonl(FIRST_ADDRESS + number));
}

uint32_t
model_number(const struct in6_addr *address)
{
    return ntohl(in6_addr_get_mapped_ipv4(address)) - FIRST_ADDRESS;
}

void
model_init(struct model *m, uint32_t number,
           const struct model_callbacks *callbacks)
{
    *m = (struct model) {
        .callbacks = callbacks,
        .identity.address = model_address(number),
        .identity.uuid.parts[0] = number,
        .identity.peer_port = 1,
    };
    eth_addr_from_uint64(UINT64_C(2) << 40 | number, &m->identity.mac);
    lazyctrl_roster_init(&m->roster, &m->identity.address);
    m->roster.synced = true;
}

void
model_destroy(struct model *m)
{
    lazyctrl_roster_destroy(&m->roster, NULL, NULL);
}

/* Sending. */

/* Consumes 'b', and sends it to 'conn' or, if that is null, to every
 * controller but the slaves. */
static void
send_openflow(struct model *m, const struct model_conn *to, struct ofpbuf *b)
{
    ofpmsg_update_length(b);
    for (size_t i = 0; i < ARRAY_SIZE(m->conns); i++) {
        const struct model_conn *conn = &m->conns[i];
        bool listens = conn->answered && conn->role != OFPCR12_ROLE_SECONDARY;

        if (to ? conn == to : listens) {
            m->callbacks->send(conn->link, b->data, b->size);
        }
    }
    ofpbuf_delete(b);
}

static void
send_msg(struct model *m, const struct model_conn *to,
         const struct lazyctrl_msg *msg)
{
    struct ofpbuf *b = ofpbuf_new(128);

    lazyctrl_msg_encode(msg, OFP13_VERSION, b);
    send_openflow(m, to, b);
}

/* Returns false if 'm' has no master to send 'msg' to. */
bool
model_send(struct model *m, const struct lazyctrl_msg *msg)
{
    if (m->registered) {
        send_msg(m, NULL, msg);
    }
    return m->registered;
}

static void
report(const struct lazyctrl_msg *advert, void *designated)
{
    model_send(designated, advert);
}

static void
report_roster(struct model *m, const struct in6_addr *address,
              long long int now)
{
    const struct model *member = m->callbacks->find(address);

    if (member && m->designated == m) {
        lazyctrl_roster_snapshot(&member->roster, now, report, m);
    }
}

/* Notes that host 'key' has just arrived, or has gone. */
void
model_set_host(struct model *m, const struct lazyctrl_key *key_, bool present,
               long long int now)
{
    struct lazyctrl_claim claim = { .key = *key_ };
    struct lazyctrl_msg delta = {
        .type = LAZYCTRL_ADVERT,
        .address = m->identity.address,
        .sequence = m->roster.sequence + 1,
        .clock = now,
        .claims = &claim,
        .n_claims = present,
        .keys = &claim.key,
        .n_keys = !present,
        .tenants_added = &claim.key.tenant,
        .n_tenants_added = !lazyctrl_tenants_contains(&m->roster.tenants,
                                                      claim.key.tenant),
    };

    lazyctrl_roster_apply(&m->roster, &delta, now, NULL, NULL);
    if (m->designated) {
        model_send(m->designated, &delta);
    }
}

/* Roles. */

static void
set_master(struct model *m, struct model_conn *master)
{
    bool seamless = m->master && master && master->heir;

    m->master = master;
    m->registered = m->registered && seamless;
    if (master) {
        master->heir = false;
    }
    if (master && !seamless) {
        m->n_registrations++;
        send_msg(m, NULL, &(struct lazyctrl_msg) {
            .type = LAZYCTRL_REGISTER,
            .flags = LAZYCTRL_F_FAILOVER,
            .identity = m->identity,
        });
    }
}

void
model_connect(struct model *m, size_t controller, void *link)
{
    struct model_conn *conn = &m->conns[controller];

    *conn = (struct model_conn) { .link = link, .role = OFPCR12_ROLE_EQUAL };
    send_msg(m, conn, &(struct lazyctrl_msg) {
        .type = LAZYCTRL_HELLO,
        .versions = 1u << LAZYCTRL_VERSION,
        .identity = m->identity,
    });
}

void
model_disconnect(struct model *m, size_t controller)
{
    m->conns[controller] = (struct model_conn) { .link = NULL };
    if (m->master == &m->conns[controller]) {
        set_master(m, NULL);
    }
}

static void
handle_role(struct model *m, struct model_conn *conn,
            const struct ofp_header *oh)
{
    struct ofputil_role_request r;

    ovs_assert(!ofputil_decode_role_message(oh, &r));
    if (r.role == OFPCR12_ROLE_PRIMARY || r.role == OFPCR12_ROLE_SECONDARY) {
        if (r.generation_id < m->generation) {
            send_openflow(m, conn,
                          ofperr_encode_reply(OFPERR_OFPRRFC_STALE, oh));
            return;
        }
        m->generation = r.generation_id;
    }

    if (r.role == OFPCR12_ROLE_PRIMARY && conn != m->master) {
        if (m->master) {
            m->master->role = OFPCR12_ROLE_SECONDARY;
            send_openflow(m, m->master, ofputil_encode_role_status(
                              &(struct ofputil_role_status) {
                                  .role = OFPCR12_ROLE_SECONDARY,
                                  .generation_id = m->generation,
                              }, OFPUTIL_P_OF13_OXM));
        }
        conn->role = r.role;
        set_master(m, conn);
    } else if (r.role != OFPCR12_ROLE_NOCHANGE) {
        conn->role = r.role;
        if (conn == m->master && r.role != OFPCR12_ROLE_PRIMARY) {
            set_master(m, NULL);
        }
    }

    r = (struct ofputil_role_request) { conn->role, true, m->generation };
    send_openflow(m, conn, ofputil_encode_role_reply(oh, &r));
}

/* Open vSwitch sends a Flow-Removed a while after the deletion, so the owner
 * chooses when. */
void
model_tell_removal(struct model *m)
{
    if (m->cookie) {
        send_openflow(m, NULL, ofputil_encode_flow_removed(
                          &(struct ofputil_flow_removed) {
                              .cookie = m->cookie,
                              .reason = OFPRR_DELETE,
                          }, OFPUTIL_P_OF13_OXM));
        m->cookie = 0;
    }
}

/* LazyCtrl messages. */

static void
handle_group(struct model *m, const struct lazyctrl_msg *msg,
             long long int now)
{
    m->registered = true;
    m->group = msg->group.id;
    for (size_t i = 0; i < msg->n_members; i++) {
        if (msg->members[i].role == LAZYCTRL_ROLE_DESIGNATED) {
            m->designated = m->callbacks->find(&msg->members[i].address);
        }
    }
    for (size_t i = 0; i < msg->n_members; i++) {
        report_roster(m, &msg->members[i].address, now);
    }

    /* As a member does, when it links up. */
    if (m->designated != m) {
        report_roster(m->designated, &m->identity.address, now);
    }
}

static void
handle_eviction(struct model *m, const struct lazyctrl_claim *claim,
                long long int now)
{
    const struct lazyctrl_roster_host *host = lazyctrl_roster_find(
        &m->roster, &claim->key);

    if (host) {
        model_set_host(m, &claim->key,
                       host->since > now - (long long int) claim->age, now);
    }
}

static void
handle_msg(struct model *m, struct model_conn *conn,
           const struct lazyctrl_msg *msg, long long int now)
{
    if (msg->type == LAZYCTRL_HELLO) {
        conn->answered = true;
        conn->heir = msg->flags & LAZYCTRL_F_UP;
        if (conn == m->master && msg->flags & LAZYCTRL_F_FIRST) {
            set_master(m, conn);
        }
    } else if (conn != m->master) {
        m->n_refused++;
    } else if (msg->type == LAZYCTRL_GROUP) {
        handle_group(m, msg, now);
    } else if (msg->type == LAZYCTRL_RESYNC) {
        if (!(msg->flags & LAZYCTRL_F_DIRECTORY)) {
            report_roster(m, &msg->address, now);
        }
    } else if (msg->type == LAZYCTRL_EVICT) {
        for (size_t i = 0; i < msg->n_claims; i++) {
            handle_eviction(m, &msg->claims[i], now);
        }
    } else if (msg->type == LAZYCTRL_PHASE
               ? !(msg->flags & LAZYCTRL_F_LAST)
               : (msg->type == LAZYCTRL_KEEPALIVE
                  && msg->flags & LAZYCTRL_F_PROBE)) {
        model_send(m, &(struct lazyctrl_msg) {
            .type = msg->type,
            .flags = msg->flags & LAZYCTRL_F_FIRST,
            .sequence = msg->sequence,
        });
    } else {
        m->callbacks->receive(m, msg);
    }
}

void
model_receive(struct model *m, size_t controller, const struct ofp_header *oh,
              long long int now)
{
    struct model_conn *conn = &m->conns[controller];
    struct lazyctrl_msg msg;
    enum ofptype type;

    if (lazyctrl_msg_is_envelope(oh)) {
        ovs_assert(!lazyctrl_msg_decode(oh, &msg));
        handle_msg(m, conn, &msg, now);
        lazyctrl_msg_destroy(&msg);
    } else if (ofptype_decode(&type, oh)) {
        return;
    } else if (type == OFPTYPE_ROLE_REQUEST) {
        struct ofp_header *aligned = xmemdup(oh, ntohs(oh->length));

        handle_role(m, conn, aligned);
        free(aligned);
    } else if (type == OFPTYPE_ECHO_REQUEST) {
        send_openflow(m, conn, ofputil_encode_echo_reply(oh));
    } else if (type == OFPTYPE_BARRIER_REQUEST) {
        send_openflow(m, conn, ofpraw_alloc_reply(OFPRAW_OFPT11_BARRIER_REPLY,
                                                  oh, 0));
    } else if (type == OFPTYPE_FLOW_MOD) {
        struct ofp11_flow_mod fm;

        memcpy(&fm, oh + 1, sizeof fm);
        if (conn->role == OFPCR12_ROLE_SECONDARY) {
            send_openflow(m, conn, ofperr_encode_reply(
                              OFPERR_OFPBRC_IS_SECONDARY, oh));
        } else if (fm.command == OFPFC_ADD) {
            model_tell_removal(m);
            m->cookie = fm.cookie;      /* Its deletion comes next. */
        }
    }
}
