/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Inquiries at the group's directory.
 *
 * The designated switch answers its members' questions, and its own, from what
 * the controller has told it.  It passes on only the first question about
 * anything else.  When the controller corrects an answer, so does it. */

#include <config.h>

#include "lazyctrl-modules.h"
#include "openvswitch/ofpbuf.h"
#include "util.h"

/* A member asks the controller itself after LAZYCTRL_ASK_FIRST_MS. */
#define ASKING_MS LAZYCTRL_ASK_FIRST_MS

static struct lazyctrl_subject
about_host(const struct lazyctrl_key *key)
{
    return (struct lazyctrl_subject) { LAZYCTRL_ABOUT_HOST, .key = *key };
}

static struct lazyctrl_subject
about_ip(uint32_t tenant, const struct in6_addr *ip)
{
    return (struct lazyctrl_subject) {
        LAZYCTRL_ABOUT_IP, { .tenant = tenant }, *ip
    };
}

static struct lazyctrl_subject
about_switch(const struct in6_addr *address)
{
    return (struct lazyctrl_subject) {
        LAZYCTRL_ABOUT_SWITCH, .address = *address
    };
}

static bool
is_known(const struct lazyctrl_entry *entry)
{
    return entry && entry->state == LAZYCTRL_KNOWN;
}

static bool
is_absent(const struct lazyctrl_switch *sw, const struct lazyctrl_entry *entry)
{
    return (entry && entry->state == LAZYCTRL_ABSENT
            && sw->now < entry->deadline);
}

static struct lazyctrl_entry *
find_known_host(const struct lazyctrl_switch *sw,
                const struct lazyctrl_entry *ip)
{
    struct lazyctrl_key key = { ip->subject.key.tenant, ip->owner };
    struct lazyctrl_subject subject = about_host(&key);
    struct lazyctrl_entry *host = lazyctrl_directory_find(&sw->directory,
                                                          &subject);

    return is_known(host) ? host : NULL;
}

/* Returns the entry for the host that known IP address 'ip' belongs to, if
 * that is known too and has not been corrected without 'ip' since. */
struct lazyctrl_entry *
lazyctrl_inquiry_find_owner(const struct lazyctrl_switch *sw,
                            const struct lazyctrl_entry *ip)
{
    struct lazyctrl_entry *host = find_known_host(sw, ip);

    return host && host->stamp == ip->stamp ? host : NULL;
}

/* Replying. */

static uint64_t
asker_bit(const struct lazyctrl_switch *sw, const struct member *member)
{
    return UINT64_C(1) << (member == &sw->self ? 63 : member->column % 64);
}

/* Our own answers wait for lazyctrl_inquiry_run(), so that no module is called
 * while it is asking. */
static void
reply(struct lazyctrl_switch *sw, const struct member *to,
      const struct lazyctrl_msg *msg)
{
    if (to == &sw->self) {
        lazyctrl_msg_encode(msg, OFP13_VERSION, &sw->own_answers);
    } else {
        lazyctrl_send_peer(sw, to, msg);
    }
}

static void
reply_all(struct lazyctrl_switch *sw, uint64_t askers,
          const struct lazyctrl_msg *msg)
{
    for (size_t i = 0; askers && i < sw->n_ring; i++) {
        if (askers & asker_bit(sw, sw->ring[i])) {
            reply(sw, sw->ring[i], msg);
        }
    }
}

static void
reply_locations(struct lazyctrl_switch *sw, const struct member *to,
                uint16_t flags, struct lazyctrl_location *locations, size_t n)
{
    if (n) {
        reply(sw, to, &(struct lazyctrl_msg) {
            .type = LAZYCTRL_LOCATION,
            .flags = LAZYCTRL_F_ANSWER | flags,
            .locations = locations,
            .n_locations = n,
        });
    }
}

/* Tells 'askers' that 'host', which may be null for nobody, has 'ip'. */
static void
reply_owner(struct lazyctrl_switch *sw, uint64_t askers,
            const struct lazyctrl_subject *ip, struct lazyctrl_entry *host,
            uint16_t flags)
{
    struct lazyctrl_location location;

    if (host) {
        location = lazyctrl_entry_location(host);
        host->askers |= askers;
    }
    reply_all(sw, askers, &(struct lazyctrl_msg) {
        .type = LAZYCTRL_RESOLVE,
        .flags = LAZYCTRL_F_ANSWER | flags,
        .tenant = ip->key.tenant,
        .ip = ip->address,
        .locations = &location,
        .n_locations = host != NULL,
    });
}

/* Questions from the group. */

/* Notes that 'asker' waits for an answer about 'subject'.  Returns true if the
 * controller has yet to be asked. */
static bool
await(struct lazyctrl_switch *sw, const struct member *asker,
      const struct lazyctrl_subject *subject)
{
    struct lazyctrl_entry *entry = lazyctrl_directory_put(&sw->directory,
                                                          subject,
                                                          LAZYCTRL_ASKING);
    bool first = sw->now >= entry->deadline;

    entry->askers |= asker_bit(sw, asker);
    if (first) {
        entry->deadline = sw->now + ASKING_MS;
    }
    return first;
}

static void
pass_on(struct lazyctrl_switch *sw, const struct member *asker,
        struct lazyctrl_msg *msg)
{
    msg->flags = LAZYCTRL_F_DIRECTORY | (msg->flags & LAZYCTRL_F_REFRESH);
    msg->target = asker->info.address;
    sw->counters.directory_misses += !(msg->flags & LAZYCTRL_F_REFRESH);
    lazyctrl_ctrl_if_send(sw, msg);
}

/* Returns true if it can store in 'location' the answer for its key. */
static bool
find_location(struct lazyctrl_switch *sw, const struct member *asker,
              struct lazyctrl_location *location)
{
    struct lazyctrl_subject subject = about_host(&location->key);
    struct lazyctrl_entry *entry = lazyctrl_directory_find(&sw->directory,
                                                           &subject);

    if (!is_known(entry) && !is_absent(sw, entry)) {
        return false;
    }
    entry = lazyctrl_directory_put(&sw->directory, &subject, entry->state);
    entry->askers |= asker_bit(sw, asker);
    *location = lazyctrl_entry_location(entry);
    return true;
}

/* The asker may be behind with the group's rosters.  Answers from those, if
 * they have 'location''s key and we know no better.  Nobody will withdraw such
 * an answer, which its flag says. */
static bool
answer_from_group(struct lazyctrl_switch *sw, const struct member *asker,
                  struct lazyctrl_location *location)
{
    struct lazyctrl_subject subject = about_host(&location->key);
    const struct member *claimant
        = (is_known(lazyctrl_directory_find(&sw->directory, &subject)) ? NULL
           : lazyctrl_fib_find_host(sw->fib, &location->key) ? &sw->self
           : lazyctrl_maint_find_claimant(sw, &location->key));

    if (claimant) {
        location->address = claimant->info.address;
        reply_locations(sw, asker, LAZYCTRL_F_GROUP, location, 1);
    }
    return claimant;
}

static void
serve_lookup(struct lazyctrl_switch *sw, const struct member *asker,
             const struct lazyctrl_msg *msg)
{
    struct lazyctrl_location found[LAZYCTRL_MSG_MAX_ITEMS];
    struct lazyctrl_key missing[LAZYCTRL_MSG_MAX_ITEMS];
    uint16_t refresh = msg->flags & LAZYCTRL_F_REFRESH;
    struct lazyctrl_msg question = *msg;
    size_t n_found = 0;

    question.keys = missing;
    question.n_keys = 0;
    for (size_t i = 0; i < msg->n_keys; i++) {
        struct lazyctrl_subject subject = about_host(&msg->keys[i]);
        struct lazyctrl_location location = { .key = msg->keys[i] };
        bool open = lazyctrl_keeps_directory(sw);

        if (open && answer_from_group(sw, asker, &location)) {
            continue;
        } else if (open && find_location(sw, asker, &location)) {
            found[n_found++] = location;
        } else if (!open || !(sw->registered || refresh)) {
            reply_locations(sw, asker, LAZYCTRL_F_REFUSED | refresh,
                            &location, 1);
        } else if (await(sw, asker, &subject)) {
            missing[question.n_keys++] = msg->keys[i];
        }
    }

    reply_locations(sw, asker, 0, found, n_found);
    if (question.n_keys) {
        pass_on(sw, asker, &question);
    }
}

static void
serve_verify(struct lazyctrl_switch *sw, const struct member *asker,
             const struct lazyctrl_msg *msg)
{
    struct lazyctrl_msg answer = { LAZYCTRL_PEER, .address = msg->address };
    struct lazyctrl_subject subject = about_switch(&msg->address);
    const struct lazyctrl_entry *entry
        = lazyctrl_directory_find(&sw->directory, &subject);

    if (is_known(entry)) {
        lazyctrl_directory_put(&sw->directory, &subject, LAZYCTRL_KNOWN);
        answer.flags = LAZYCTRL_F_UP;
    } else if (!lazyctrl_keeps_directory(sw) || !sw->registered) {
        answer.flags = LAZYCTRL_F_REFUSED;
    } else if (!is_absent(sw, entry)) {
        if (await(sw, asker, &subject)) {
            struct lazyctrl_msg question = *msg;

            pass_on(sw, asker, &question);
        }
        return;
    }
    reply(sw, asker, &answer);
}

static void
serve_resolve(struct lazyctrl_switch *sw, const struct member *asker,
              const struct lazyctrl_msg *msg)
{
    struct lazyctrl_subject subject = about_ip(msg->tenant, &msg->ip);
    const struct lazyctrl_entry *entry
        = lazyctrl_directory_find(&sw->directory, &subject);
    struct lazyctrl_entry *host
        = is_known(entry) ? lazyctrl_inquiry_find_owner(sw, entry) : NULL;
    uint64_t bit = asker_bit(sw, asker);

    if (host) {
        struct lazyctrl_subject owner = host->subject;

        lazyctrl_directory_put(&sw->directory, &subject, LAZYCTRL_KNOWN);
        lazyctrl_directory_put(&sw->directory, &owner, LAZYCTRL_KNOWN);
        reply_owner(sw, bit, &subject, host, 0);
    } else if (is_absent(sw, entry) || !lazyctrl_keeps_directory(sw)
               || !sw->registered) {
        reply_owner(sw, bit, &subject, NULL, LAZYCTRL_F_FABRIC);
    } else if (!(msg->flags & LAZYCTRL_F_FABRIC)) {
        reply_owner(sw, bit, &subject, NULL, 0);
    } else if (await(sw, asker, &subject)) {
        struct lazyctrl_msg question = *msg;

        question.n_locations = 0;
        pass_on(sw, asker, &question);
    }
}

/* Answers LOOKUP, VERIFY or RESOLVE 'msg' from 'asker', now or later. */
void
lazyctrl_inquiry_serve(struct lazyctrl_switch *sw, const struct member *asker,
                       const struct lazyctrl_msg *msg)
{
    sw->counters.directory_requests += !(msg->flags & LAZYCTRL_F_REFRESH);
    if (msg->type == LAZYCTRL_LOOKUP) {
        serve_lookup(sw, asker, msg);
    } else if (msg->type == LAZYCTRL_VERIFY) {
        serve_verify(sw, asker, msg);
    } else {
        serve_resolve(sw, asker, msg);
    }
}

/* Sends LOOKUP, VERIFY or RESOLVE 'msg' to the directory.  Returns false if
 * there is none within reach. */
bool
lazyctrl_inquire(struct lazyctrl_switch *sw, const struct lazyctrl_msg *msg)
{
    if (!(sw->group_flags & LAZYCTRL_F_DIRECTORY)
        || lazyctrl_is_regrouping(sw)) {
        return false;
    } else if (lazyctrl_is_designated(sw)) {
        lazyctrl_inquiry_serve(sw, &sw->self, msg);
    } else if (sw->designated->linked) {
        lazyctrl_send_peer(sw, sw->designated, msg);
    } else {
        return false;
    }
    sw->counters.inquiries += !(msg->flags & LAZYCTRL_F_REFRESH);
    return true;
}

/* Answers from the controller. */

/* Records whether 'subject' exists, for 'absent_ms' if it does not.  Returns
 * its entry, and stores in '*waiting' who had asked. */
static struct lazyctrl_entry *
settle(struct lazyctrl_switch *sw, const struct lazyctrl_subject *subject,
       bool exists, long long int absent_ms, uint64_t *waiting)
{
    struct lazyctrl_entry *entry = lazyctrl_directory_put(
        &sw->directory, subject, exists ? LAZYCTRL_KNOWN : LAZYCTRL_ABSENT);

    if (!exists) {
        entry->deadline = sw->now + absent_ms;
    }
    *waiting = entry->askers;
    entry->askers = 0;
    entry->unconfirmed = false;
    return entry;
}

static void
learn_switch(struct lazyctrl_switch *sw, const struct in6_addr *address,
             bool exists)
{
    struct lazyctrl_subject subject = about_switch(address);
    uint64_t waiting;

    settle(sw, &subject, exists, LAZYCTRL_UNKNOWN_FIRST_MS, &waiting);
    if (waiting) {
        reply_all(sw, waiting, &(struct lazyctrl_msg) {
            .type = LAZYCTRL_PEER,
            .flags = exists ? LAZYCTRL_F_UP : 0,
            .address = *address,
        });
    }
}

/* 'owner' is null if nobody has 'ip'. */
static void
learn_ip(struct lazyctrl_switch *sw, uint32_t tenant,
         const struct in6_addr *ip, const struct eth_addr *owner)
{
    struct lazyctrl_subject subject = about_ip(tenant, ip);
    struct lazyctrl_entry *entry, *host = NULL;
    uint64_t waiting;

    entry = settle(sw, &subject, owner, LAZYCTRL_ABSENT_MS, &waiting);
    if (owner) {
        entry->owner = *owner;
        host = find_known_host(sw, entry);
        entry->stamp = host ? host->stamp : 0;
    }
    if (waiting) {
        reply_owner(sw, waiting, &subject, host, LAZYCTRL_F_FABRIC);
    }
}

/* Records 'location', and returns who must hear of it. */
static uint64_t
learn_host(struct lazyctrl_switch *sw,
           const struct lazyctrl_location *location, bool is_correction)
{
    struct lazyctrl_subject subject = about_host(&location->key);
    bool exists = ipv6_addr_is_set(&location->address);
    struct lazyctrl_entry *entry;
    uint64_t askers;

    if (exists) {
        learn_switch(sw, &location->address, true);
    }

    entry = lazyctrl_directory_find(&sw->directory, &subject);
    bool same = (is_known(entry)
                 && ipv6_addr_equals(&entry->remote, &location->address));

    entry = settle(sw, &subject, exists, LAZYCTRL_ABSENT_MS, &askers);
    entry->askers = askers;
    entry->stamp += is_correction;
    entry->moves = location->moves;
    if (exists) {
        entry->remote = location->address;
    }
    return same ? 0 : askers | (is_correction ? sw->directory.orphans : 0);
}

static void
learn_locations(struct lazyctrl_switch *sw, const struct lazyctrl_msg *msg)
{
    struct lazyctrl_location news[LAZYCTRL_MSG_MAX_ITEMS];
    uint64_t askers[LAZYCTRL_MSG_MAX_ITEMS];
    uint64_t anyone = 0;

    for (size_t i = 0; i < msg->n_locations; i++) {
        askers[i] = learn_host(sw, &msg->locations[i],
                               !(msg->flags & LAZYCTRL_F_ANSWER));
        anyone |= askers[i];
    }

    for (size_t i = 0; i < sw->n_ring && lazyctrl_is_designated(sw); i++) {
        uint64_t bit = asker_bit(sw, sw->ring[i]);
        size_t n = 0;

        for (size_t j = 0; anyone & bit && j < msg->n_locations; j++) {
            if (askers[j] & bit) {
                news[n++] = msg->locations[j];
            }
        }
        reply_locations(sw, sw->ring[i], 0, news, n);
    }

    for (size_t i = 0; i < msg->n_bindings; i++) {
        const struct lazyctrl_binding *b = &msg->bindings[i];

        learn_ip(sw, b->key.tenant, &b->ip, &b->key.mac);
    }
}

/* Enters LOCATION, PEER or RESOLVE 'msg' in our copy of the directory. */
void
lazyctrl_inquiry_learn(struct lazyctrl_switch *sw,
                       const struct lazyctrl_msg *msg)
{
    if (msg->type == LAZYCTRL_LOCATION) {
        learn_locations(sw, msg);
    } else if (msg->type == LAZYCTRL_PEER) {
        learn_switch(sw, &msg->address, msg->flags & LAZYCTRL_F_UP);
    } else {
        learn_ip(sw, msg->tenant, &msg->ip, NULL);
    }
    lazyctrl_backup_relay(sw, msg);
}

/* Forgets that 'address' is a switch. */
void
lazyctrl_inquiry_revoke(struct lazyctrl_switch *sw,
                        const struct in6_addr *address)
{
    struct lazyctrl_subject subject = about_switch(address);
    struct lazyctrl_entry *entry = lazyctrl_directory_find(&sw->directory,
                                                           &subject);

    if (is_known(entry)) {
        lazyctrl_directory_remove(&sw->directory, entry);
    }
}

/* What floods show. */

/* Forgets what we know of 'ip', unless that is that 'owner' has it.  With no
 * 'owner', forgets who has it, but not that nobody does. */
void
lazyctrl_inquiry_doubt(struct lazyctrl_switch *sw, uint32_t tenant,
                       const struct in6_addr *ip, const struct eth_addr *owner)
{
    struct lazyctrl_subject subject = about_ip(tenant, ip);
    struct lazyctrl_entry *entry = lazyctrl_directory_find(&sw->directory,
                                                           &subject);

    if (is_known(entry) ? !owner || !eth_addr_equals(*owner, entry->owner)
        : entry && owner && entry->state == LAZYCTRL_ABSENT) {
        lazyctrl_directory_remove(&sw->directory, entry);
    }
}

/* Returns true if 'frame' may be flooded to other groups.  A host that has
 * never spoken can be found in no other way, but it is found at once, so the
 * floods for one address that go on and on are thinned out. */
bool
lazyctrl_inquiry_may_flood(struct lazyctrl_switch *sw,
                           const struct lazyctrl_frame *frame,
                           const struct lazyctrl_neigh *neigh)
{
    struct lazyctrl_key dst = lazyctrl_frame_dst(frame);
    bool solicit = ipv6_addr_is_set(&neigh->target);

    if (!lazyctrl_keeps_directory(sw)
        || (!solicit && eth_addr_is_multicast(dst.mac))) {
        return true;
    }

    struct lazyctrl_subject subject
        = solicit ? about_ip(frame->tenant, &neigh->target) : about_host(&dst);
    struct lazyctrl_entry *entry = lazyctrl_directory_find(&sw->directory,
                                                           &subject);
    if (is_known(entry)) {
        return true;
    }
    entry = lazyctrl_directory_put(&sw->directory, &subject,
                                   entry ? entry->state : LAZYCTRL_ABSENT);

    int burst = solicit ? LAZYCTRL_ABSENT_SOLICITS : LAZYCTRL_ABSENT_FRAMES;
    int cost = solicit ? LAZYCTRL_ABSENT_SOLICIT_MS : LAZYCTRL_ABSENT_FRAME_MS;
    return lazyctrl_burst_allow(&entry->flooded_until, burst, cost, sw->now);
}

/* Answers from the directory. */

/* Acts on LOCATION, PEER or RESOLVE 'msg' from the designated switch, or on a
 * RESYNC that tells us to ask about our rules again. */
void
lazyctrl_inquiry_answered(struct lazyctrl_switch *sw,
                          const struct lazyctrl_msg *msg)
{
    bool refused = msg->flags & LAZYCTRL_F_REFUSED;

    if (msg->type == LAZYCTRL_RESOLVE) {
        lazyctrl_solicit_resolved(sw, msg);
    } else if (msg->type == LAZYCTRL_PEER) {
        if (refused) {
            lazyctrl_ask_elsewhere(sw, NULL, &msg->address);
        } else if (lazyctrl_is_asking(sw, NULL, &msg->address)) {
            lazyctrl_maint_set_peer(sw, &msg->address,
                                    msg->flags & LAZYCTRL_F_UP);
        }
    } else if (msg->type == LAZYCTRL_RESYNC
               || (refused && msg->flags & LAZYCTRL_F_REFRESH)) {
        sw->refresh_at = MIN(sw->refresh_at, sw->now + LAZYCTRL_ASK_FIRST_MS);
    } else {
        for (size_t i = 0; i < msg->n_locations; i++) {
            const struct lazyctrl_key *key = &msg->locations[i].key;

            if (refused) {
                lazyctrl_ask_elsewhere(sw, key, NULL);
            } else if (lazyctrl_is_asking(sw, key, NULL)
                       || lazyctrl_fib_find_rule(sw->fib, key)) {
                lazyctrl_maint_locate(sw, &msg->locations[i]);

                struct lazyctrl_rule *rule = lazyctrl_fib_find_rule(sw->fib,
                                                                    key);
                if (rule && msg->flags & LAZYCTRL_F_GROUP) {
                    lazyctrl_ctrl_if_doubt(sw, rule);
                }
            }
        }
    }
}

/* Hands over the answers to our own questions. */
void
lazyctrl_inquiry_run(struct lazyctrl_switch *sw)
{
    if (sw->directory.misled) {
        reply_all(sw, sw->directory.misled, &(struct lazyctrl_msg) {
            .type = LAZYCTRL_RESYNC,
            .flags = LAZYCTRL_F_DIRECTORY | LAZYCTRL_F_REFRESH,
            .address = sw->self.info.address,
        });
        sw->directory.misled = 0;
    }

    while (sw->own_answers.size) {
        struct ofpbuf answers = sw->own_answers;

        ofpbuf_init(&sw->own_answers, 0);
        while (answers.size) {
            const struct ofp_header *oh = answers.data;
            struct lazyctrl_msg msg;

            ovs_assert(!lazyctrl_msg_decode(oh, &msg));
            lazyctrl_inquiry_answered(sw, &msg);
            lazyctrl_msg_destroy(&msg);
            ofpbuf_pull(&answers, ntohs(oh->length));
        }
        ofpbuf_uninit(&answers);
    }
}
