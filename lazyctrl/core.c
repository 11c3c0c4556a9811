/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "core.h"

#include "ring.h"
#include "util.h"

/* Returns a controller with no switches, whose groups have at most
 * 'group_size' members.  Stored state may be restored before the first
 * session opens. */
struct core *
core_create(const struct core_callbacks *callbacks, size_t group_size)
{
    struct core *core = xzalloc(sizeof *core);

    core->callbacks = callbacks;
    journal_init(&core->journal);
    switches_init(&core->switches);
    groups_init(&core->groups, group_size);
    clib_init(&core->clib);
    tenants_init(&core->tenants);
    traffic_init(&core->traffic);
    return core;
}

/* Every session must have been closed. */
void
core_destroy(struct core *core)
{
    if (core) {
        switches_destroy(core);
        groups_destroy(&core->groups);
        clib_destroy(&core->clib);
        tenants_destroy(&core->tenants);
        traffic_destroy(&core->traffic);
        journal_destroy(&core->journal);
        free(core);
    }
}

/* Sends what is due.  Call it after each batch of other calls, and again at
 * the time that it returns, which is LLONG_MAX if no timer is running. */
long long int
core_run(struct core *core, long long int now)
{
    return groups_run(core, now);
}

/* Sends 'msg' to 'edge', if that is nonnull and connected. */
void
core_send(struct core *core, const struct edge *edge,
          const struct lazyctrl_msg *msg)
{
    if (edge && edge->session) {
        core->callbacks->send(edge->session->link, msg);
    }
}

void
core_log(struct core *core, enum vlog_level level, const char *format, ...)
{
    if (core->callbacks->log) {
        va_list args;

        va_start(args, format);
        char *text = xvasprintf(format, args);
        va_end(args);

        core->callbacks->log(level, text);
        free(text);
    }
}

/* Returns a session for the control link 'link', called 'name' in messages. */
struct core_session *
core_open(void *link, const char *name)
{
    struct core_session *session = xzalloc(sizeof *session);

    session->link = link;
    session->name = xstrdup(name);
    return session;
}

void
core_close(struct core *core, struct core_session *session, long long int now)
{
    switches_disconnect(core, session, now);
    free(session->name);
    free(session);
}

static void
reject(struct core *core, struct core_session *session,
       enum lazyctrl_msg_type type, const char *reason)
{
    core->stats.bad_messages++;
    core_log(core, VLL_WARN, "%s: bad message (%s)", session->name, reason);
    if (type != LAZYCTRL_ERROR) {
        struct lazyctrl_msg error = lazyctrl_msg_error(reason);

        core->callbacks->send(session->link, &error);
    }
}

/* Accounts for a message that could not be decoded.  'type' is 0 if that is
 * unknown too. */
void
core_receive_bad(struct core *core, struct core_session *session,
                 enum lazyctrl_msg_type type, const char *reason)
{
    core->stats.messages++;
    reject(core, session, type, reason);
}

/* Accounts for an ordinary OpenFlow message. */
void
core_receive_other(struct core *core)
{
    core->stats.messages++;
}

/* Returns the switch that the relayed 'msg' is about, or NULL if 'sender' does
 * not speak for it, as happens when a message crosses a GROUP. */
static struct edge *
find_origin(struct core *core, const struct edge *sender,
            const struct lazyctrl_msg *msg)
{
    struct edge *origin = switches_find(&core->switches, &msg->address);

    return origin && origin->group->designated == sender ? origin : NULL;
}

static const char *
check_session(const struct core_session *session, enum lazyctrl_msg_type type)
{
    if (type == LAZYCTRL_HELLO || type == LAZYCTRL_ERROR) {
        return NULL;
    } else if (!session->greeted) {
        return "not allowed before HELLO";
    } else if (session->edge || type == LAZYCTRL_REGISTER
               || (type == LAZYCTRL_LEAVE && session->refusal)) {
        return NULL;
    }
    return "not allowed before REGISTER";
}

/* Acts on 'msg' and returns NULL, or returns why not. */
static const char *
dispatch(struct core *core, struct core_session *session,
         const struct lazyctrl_msg *msg, long long int now)
{
    struct edge *sender = session->edge;
    struct edge *origin;

    switch (msg->type) {
    case LAZYCTRL_HELLO:
        session->greeted = true;
        core->callbacks->send(session->link, &(struct lazyctrl_msg) {
            .type = LAZYCTRL_HELLO,
            .versions = 1u << LAZYCTRL_VERSION,
        });
        return NULL;

    case LAZYCTRL_ERROR: {
        char *text = lazyctrl_msg_get_text(msg);

        core_log(core, VLL_WARN, "%s: switch reports an error (%s)",
                 session->name, text);
        free(text);
        return NULL;
    }

    case LAZYCTRL_REGISTER:
        switches_register(core, session, &msg->identity);
        return NULL;

    case LAZYCTRL_LEAVE:
        switches_leave(core, session);
        return NULL;

    case LAZYCTRL_ADVERT:
        origin = find_origin(core, sender, msg);
        return origin ? clib_advert(core, origin, msg, now) : NULL;

    case LAZYCTRL_TRAFFIC:
        origin = find_origin(core, sender, msg);
        if (origin) {
            traffic_report(core, origin, msg);
        }
        return NULL;

    case LAZYCTRL_FLOOD:
        core->stats.floods++;
        origin = find_origin(core, sender, msg);
        if (origin) {
            tenants_flood(core, origin->group, msg);
        }
        return NULL;

    case LAZYCTRL_LOOKUP:
        core->stats.lookups += (msg->flags & LAZYCTRL_F_REFRESH
                                ? 0 : msg->n_keys);
        clib_lookup(core, sender, msg);
        return NULL;

    case LAZYCTRL_VERIFY:
        core->stats.lookups += !(msg->flags & LAZYCTRL_F_REFRESH);
        switches_vouch(core, sender, &msg->address);
        return NULL;

    case LAZYCTRL_MISS:
        if (!ipv6_addr_equals(&msg->address, &sender->identity.address)) {
            return "ADDRESS is not the sender";
        }
        core_send(core, switches_find(&core->switches, &msg->target), msg);
        return NULL;

    case LAZYCTRL_RING:
        ring_report(core, sender, msg);
        return NULL;

    case LAZYCTRL_GROUP:
    case LAZYCTRL_RESYNC:
    case LAZYCTRL_LOCATION:
    case LAZYCTRL_EVICT:
    case LAZYCTRL_PEER:
    case LAZYCTRL_SHARED:
    case LAZYCTRL_KEEPALIVE:
    default:
        return "not a message that a switch sends to a controller";
    }
}

void
core_receive(struct core *core, struct core_session *session,
             const struct lazyctrl_msg *msg, long long int now)
{
    core->stats.messages++;
    if (session->superseded) {
        return;
    }

    const char *error = check_session(session, msg->type);
    if (!error) {
        error = dispatch(core, session, msg, now);
    }
    if (error) {
        char *reason = xasprintf("%s: %s", lazyctrl_msg_type_name(msg->type),
                                 error);

        reject(core, session, msg->type, reason);
        free(reason);
    }
}
