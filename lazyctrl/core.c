/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "core.h"

#include "openvswitch/ofpbuf.h"
#include "util.h"

void
core_settings_init(struct core_settings *settings)
{
    *settings = (struct core_settings) {
        .directory = true,
        .keepalive_ms = LAZYCTRL_KEEPALIVE_MS,
        .restart_delay_ms = LAZYCTRL_DEFAULT_RESTART_DELAY * 1000,
        .interval_ms = LAZYCTRL_DEFAULT_INTERVAL * 1000,
        .half_life_ms = (LAZYCTRL_DEFAULT_INTERVAL * 1000
                         * LAZYCTRL_HALF_LIFE_INTERVALS),
        .high_load = LAZYCTRL_DEFAULT_HIGH_LOAD,
        .low_load = LAZYCTRL_DEFAULT_HIGH_LOAD * LAZYCTRL_LOW_LOAD_SHARE,
        .growth = LAZYCTRL_DEFAULT_GROWTH / 100.0,
    };
}

/* Returns a controller with no switches, whose groups have at most
 * 'group_size' members.  Stored state may be restored before the first
 * session opens. */
struct core *
core_create(const struct core_callbacks *callbacks, size_t group_size)
{
    struct core *core = xzalloc(sizeof *core);

    core->callbacks = callbacks;
    core_settings_init(&core->settings);
    journal_init(&core->journal);
    switches_init(&core->switches);
    groups_init(&core->groups, group_size);
    clib_init(&core->clib);
    answers_init(&core->answers);
    regroup_init(&core->regroup);
    tenants_init(&core->tenants);
    traffic_init(&core->traffic);
    wheel_init(&core->wheel);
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
        answers_destroy(&core->answers);
        regroup_destroy(&core->regroup);
        tenants_destroy(&core->tenants);
        traffic_destroy(&core->traffic);
        recovery_destroy(&core->recovery);
        journal_destroy(&core->journal);
        free(core);
    }
}

/* Sends what is due.  Call it after each batch of other calls, and again at
 * the time that it returns, which is LLONG_MAX if no timer is running. */
long long int
core_run(struct core *core, long long int now)
{
    core->now = now;

    long long int wheel = wheel_run(core);
    long long int recovery = recovery_run(core);
    long long int regroup = regroup_run(core, now);
    long long int groups = groups_run(core, now);
    long long int answers = answers_run(core, now);

    return MIN(MIN(MIN(wheel, recovery), MIN(regroup, groups)), answers);
}

/* Returns the milliseconds between a switch's traffic reports. */
long long int
core_get_report_interval(const struct core *core)
{
    const struct core_settings *s = &core->settings;

    /* With no grouping to do, it is enough to ask when the operator does. */
    return s->reactive ? UINT32_MAX : MIN(s->interval_ms, s->half_life_ms) / 2;
}

/* Sends 'msg' to 'edge', if that is nonnull and connected. */
void
core_send(struct core *core, const struct edge *edge,
          const struct lazyctrl_msg *msg)
{
    if (!edge || !edge->session) {
        return;
    } else if (!edge->session->relay) {
        core->callbacks->send(edge->session->link, msg);
    } else {
        struct ofpbuf buffer;
        struct lazyctrl_msg outer
            = lazyctrl_msg_wrap(msg, &edge->identity.address, &buffer);

        core->callbacks->send(edge->session->relay->link, &outer);
        ofpbuf_uninit(&buffer);
    }
}

/* Like core_send(), for what in a cluster only the switch's master may say,
 * since only that knows what the switch has been told. */
void
core_tell(struct core *core, const struct edge *edge,
          const struct lazyctrl_msg *msg)
{
    if (core_is_local(core, edge)) {
        core_send(core, edge, msg);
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

/* Clusters. */

/* Returns true if any core can act on a message of 'type' by itself. */
bool
core_is_request(enum lazyctrl_msg_type type)
{
    return (type == LAZYCTRL_LOOKUP || type == LAZYCTRL_VERIFY
            || type == LAZYCTRL_RESOLVE || type == LAZYCTRL_FLOOD
            || type == LAZYCTRL_MISS || type == LAZYCTRL_ADVERT);
}

bool
core_is_local(const struct core *core, const struct edge *edge)
{
    return !core->cluster || core->cluster_ops->is_local(edge);
}

void
core_set_passive(struct core *core, bool passive)
{
    core->passive = passive;
    if (passive) {
        regroup_abort(core);
        switches_abdicate(core);
    } else {
        regroup_release(core);
        core->groups.next_takeover = core->now + LAZYCTRL_TAKEOVER_MS;
    }
}

/* Answers the switches on 'session' as if they had just registered, which has
 * them report all that they have, and ask again about all that they know. */
void
core_refresh(struct core *core, const struct core_session *session)
{
    const struct core_session *relayed;

    if (session->edge) {
        session->edge->needs_group = true;
        groups_wake(&core->groups, session->edge->group);
    }
    LIST_FOR_EACH (relayed, relayed_node, &session->relayed) {
        relayed->edge->needs_group = true;
        groups_wake(&core->groups, relayed->edge->group);
    }
}

/* Sessions. */

/* Returns a session for the control link 'link', called 'name' in messages. */
struct core_session *
core_open(void *link, const char *name)
{
    struct core_session *session = xzalloc(sizeof *session);

    session->link = link;
    session->name = xstrdup(name);
    ovs_list_init(&session->relayed);
    return session;
}

void
core_session_destroy(struct core_session *session)
{
    free(session->health.text);
    free(session->certificate);
    free(session->name);
    free(session);
}

void
core_close(struct core *core, struct core_session *session, long long int now)
{
    switches_disconnect(core, session, now);
    core_session_destroy(session);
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
               || type == LAZYCTRL_HEALTH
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
    bool is_from_sender = sender && ipv6_addr_equals(&sender->identity.address,
                                                     &msg->address);
    uint64_t *questions = (msg->flags & LAZYCTRL_F_REFRESH
                           ? &core->stats.refreshes : &core->stats.lookups);
    struct edge *origin;

    if (sender) {
        wheel_heard(core, sender);
    }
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
        switches_register(core, session, msg);
        return NULL;

    case LAZYCTRL_LEAVE:
        switches_leave(core, session);
        return NULL;

    case LAZYCTRL_ADVERT:
        origin = find_origin(core, sender, msg);
        return origin ? clib_advert(core, origin, msg, now) : NULL;

    case LAZYCTRL_TRAFFIC:
        traffic_report(core, sender, msg, now);
        return NULL;

    case LAZYCTRL_FLOOD:
        core->stats.floods++;
        origin = (!(msg->flags & LAZYCTRL_F_DIRECT)
                  ? find_origin(core, sender, msg)
                  : is_from_sender ? sender : NULL);
        if (origin) {
            tenants_flood(core, origin->group, msg);
        }
        return NULL;

    case LAZYCTRL_LOOKUP:
        *questions += msg->n_keys;
        answers_lookup(core, sender, msg, now);
        return NULL;

    case LAZYCTRL_VERIFY:
        *questions += 1;
        answers_verify(core, sender, msg);
        return NULL;

    case LAZYCTRL_RESOLVE:
        *questions += 1;
        answers_resolve(core, sender, msg);
        return NULL;

    case LAZYCTRL_MISS:
        if (!is_from_sender) {
            return "ADDRESS is not the sender";
        }
        answers_miss(core, msg);
        return NULL;

    case LAZYCTRL_PHASE:
        regroup_receive(core, sender, msg);
        return NULL;

    case LAZYCTRL_RING:
        wheel_report(core, sender, msg);
        return NULL;

    case LAZYCTRL_KEEPALIVE:
        recovery_follow_roles(core, sender, &msg->roles);
        return NULL;

    case LAZYCTRL_FAULT:
        faults_report(core, sender, msg);
        return NULL;

    case LAZYCTRL_HEALTH:
        faults_set_health(core, session, msg);
        return NULL;

    case LAZYCTRL_TRACED:
        if (core->traced) {
            core->traced(sender, msg);
        }
        return NULL;

    case LAZYCTRL_TRACE:
    case LAZYCTRL_GROUP:
    case LAZYCTRL_RESYNC:
    case LAZYCTRL_LOCATION:
    case LAZYCTRL_EVICT:
    case LAZYCTRL_PEER:
    case LAZYCTRL_SHARED:
    case LAZYCTRL_EXCLUDE:
    case LAZYCTRL_RELAY:
    case LAZYCTRL_CONTROLLERS:
    default:
        return "not a message that a switch sends to a controller";
    }
}

/* Acts on the message within 'outer', a RELAY from 'relay'.  One that comes
 * too late, or asks what a relay may not, is no error. */
static const char *
unwrap(struct core *core, struct edge *relay, const struct lazyctrl_msg *outer)
{
    struct edge *edge = switches_find(&core->switches, &outer->address);
    struct lazyctrl_msg msg;
    char *error = lazyctrl_msg_decode(outer->inner, &msg);
    const char *refusal = NULL;

    if (error) {
        free(error);
        return "the message within is malformed";
    } else if (!edge || edge == relay) {
        /* Nothing to do. */
    } else if (msg.type == LAZYCTRL_REGISTER) {
        switches_register_via(core, edge, relay, &msg);
    } else if (edge->session && edge->session->relay == relay->session
               && msg.type != LAZYCTRL_HELLO && msg.type != LAZYCTRL_LEAVE) {
        refusal = dispatch(core, edge->session, &msg, core->now);
    }
    lazyctrl_msg_destroy(&msg);
    return refusal;
}

void
core_receive(struct core *core, struct core_session *session,
             const struct lazyctrl_msg *msg, long long int now)
{
    core->now = now;
    core->stats.messages++;
    if (session->superseded) {
        return;
    }

    const char *error = check_session(session, msg->type);
    if (!error) {
        error = (msg->type == LAZYCTRL_RELAY
                 ? unwrap(core, session->edge, msg)
                 : dispatch(core, session, msg, now));
    }
    if (error) {
        char *reason = xasprintf("%s: %s", lazyctrl_msg_type_name(msg->type),
                                 error);

        reject(core, session, msg->type, reason);
        free(reason);
    }
}
