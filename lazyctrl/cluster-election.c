/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Choosing the coordinator.
 *
 * Whoever first raises the generation in the database, and names itself, has
 * the part.  Nothing here is needed for safety: it only decides who tries and
 * when, so that a working coordinator is left alone. */

#include <config.h>

#include "cluster-private.h"
#include "util.h"
#include "uuid.h"

struct peer *
cluster_get_coordinator(const struct cluster *c)
{
    return c->coordinator;
}

/* Returns 0 unless we coordinate. */
uint64_t
cluster_get_own_term(const struct cluster *c)
{
    return c->own_term;
}

/* 'stored_epoch' is 0 if it is not known. */
bool
cluster_needs_restore(const struct cluster *c, uint64_t stored_epoch)
{
    return (c->own_term
            && (!c->mirrored_term || stored_epoch > c->mirrored_epoch));
}

/* Empties the core.  Our switches' masters will register them again. */
void
cluster_start_restore(struct cluster *c)
{
    struct edge *edge;

    assign_stop(c);
    mirror_demote(c);
    HMAP_FOR_EACH_SAFE (edge, id_node, &c->core->switches.by_id) {
        switches_forget(c->core, edge);
    }
    c->core->journal.n_deletions = 0;
}

void
cluster_restored(struct cluster *c)
{
    c->core->recovery.over = false;
    c->core->recovery.deadline = 0;
    mirror_promote(c);
}

static void
step_down(struct cluster *c)
{
    core_log(c->core, c->draining ? VLL_INFO : VLL_WARN,
             "this controller is no longer the coordinator");
    if (!c->draining) {
        lazyctrl_damper_note(&c->duel, c->now);
    }
    c->own_term = c->fresh = 0;
    assign_stop(c);
    mirror_demote(c);
}

/* Finds out who coordinates, after a heartbeat or a record has come. */
void
election_review(struct cluster *c)
{
    struct peer *peer, *coordinator = NULL;

    PEER_FOR_EACH (peer, c) {
        if (peer->live) {
            c->term = MAX(c->term, peer->report[REPORT_TERM]);
        }
    }
    if (c->own_term && c->own_term < c->term) {
        step_down(c);
    }

    PEER_FOR_EACH (peer, c) {
        if (peer == c->self ? c->own_term
            : (!c->own_term && peer_is(peer, PEER_COORDINATES)
               && peer->report[REPORT_TERM] == c->term)) {
            coordinator = peer;
        }
    }
    if (coordinator != c->coordinator
        || (coordinator && c->heard_term != c->term)) {
        c->coordinator = coordinator;
        c->vacant_at = c->now;
        if (coordinator) {
            core_log(c->core, VLL_INFO, "controller %s coordinates, in term "
                     "%"PRIu64, coordinator->name, c->term);
            c->heard_term = c->term;
        }
        ofpbuf_clear(&c->batch);
        lines_register_again(c);
    }
}

static bool
names_us(const struct cluster *c)
{
    return uuid_equals(&c->record.coordinator, &c->self->member.instance);
}

/* Tells 'c' what the database held when we asked, at 'asked_at'. */
void
cluster_set_record(struct cluster *c, const struct cluster_record *record,
                   long long int asked_at, long long int now)
{
    c->core->now = c->now = now;
    if (!c->has_db && c->db_lost_at
        && now > c->db_lost_at + LAZYCTRL_CLUSTER_SETTLE_MS) {
        c->settle_until = now + LAZYCTRL_CLUSTER_SETTLE_MS;
    }
    c->unassigned |= !c->has_db;
    c->has_db = true;
    c->read_at = asked_at;
    alias_note_record(c, record);
    c->record = *record;

    if (record->term > c->term) {
        c->term = record->term;
        c->vacant_at = now;
    }
    if (names_us(c) && record->term == c->term && c->own_term != c->term) {
        c->own_term = c->term;
        c->fresh = record->generation;
    }
    election_review(c);
    if (c->own_term && c->mirrored_term && !cluster_decides(c)) {
        mirror_promote(c);
    }
}

void
cluster_lose_db(struct cluster *c, long long int now)
{
    if (c->has_db) {
        c->has_db = false;
        c->db_lost_at = now;
    }
}

/* Commits 'record' with the next generation, unless that has to wait. */
void
election_commit(struct cluster *c, struct cluster_record *record)
{
    if (c->has_db && !c->commit_at && c->now >= c->next_commit) {
        record->generation = 1 + MAX(MAX(c->record.generation, c->floor),
                                     c->term);
        record->term = c->own_term ? c->own_term : record->generation;
        record->coordinator = c->self->member.instance;
        c->commit_at = c->now;
        c->callbacks->commit(record, c->record.generation, c->aux);
    }
}

/* Ends a commit.  Call cluster_set_record() or cluster_lose_db() first. */
void
cluster_committed(struct cluster *c, bool success, long long int now)
{
    c->core->now = c->now = now;
    c->commit_at = 0;
    c->unassigned = true;
    if (success) {
        c->fresh = c->own_term ? c->record.generation : 0;
        return;
    }

    c->next_commit = now + LAZYCTRL_CLUSTER_BEAT_MS;
    if (c->own_term && !names_us(c)) {
        /* The database has been replaced. */
        step_down(c);
        election_review(c);
    }
}

static int
get_merit(const struct peer *peer)
{
    return (4 * !peer_is(peer, PEER_DRAINING) + 2 * peer_is(peer, PEER_CURRENT)
            + peer_is(peer, PEER_READY));
}

/* Returns how many controllers should try before we do. */
static size_t
count_ahead(const struct cluster *c)
{
    const struct peer *peer;
    size_t n = 0;

    PEER_FOR_EACH (peer, c) {
        int merit = get_merit(peer) - get_merit(c->self);

        n += (peer_is(peer, PEER_HAS_DB)
              && (merit ? merit > 0 : strcmp(peer->name, c->self->name) < 0));
    }
    return n;
}

/* Returns when to try for the part, or LLONG_MAX. */
static long long int
get_candidacy(const struct cluster *c)
{
    const struct peer *peer;

    if (c->coordinator) {
        bool relieve = (peer_is(c->coordinator, PEER_DRAINING)
                        && peer_is_eligible(c->self)
                        && peer_is(c->self, PEER_CURRENT));

        /* One without the database could not replace a master. */
        return (count_ahead(c) ? LLONG_MAX
                : relieve ? c->now
                : c->even_at + 2 * LAZYCTRL_CLUSTER_SETTLE_MS);
    }
    PEER_FOR_EACH (peer, c) {
        if (peer != c->self && peer_is(peer, PEER_FOLLOWS)) {
            return LLONG_MAX;
        }
    }

    /* One that we never heard has just won, or is cut off from us alone.  We
     * must not take turns with it at deposing each other. */
    bool unheard = (c->heard_term != c->term
                    && cluster_find_peer(c, &c->record.coordinator));
    return (c->vacant_at + count_ahead(c) * LAZYCTRL_CLUSTER_TURN_MS
            + (unheard ? (LAZYCTRL_CLUSTER_SETTLE_MS
                          + lazyctrl_damper_hold(&c->duel, c->now)) : 0));
}

long long int
election_run(struct cluster *c)
{
    c->core->frozen = (!c->has_db
                       || (c->commit_at
                           && c->now > c->commit_at + LAZYCTRL_SWEEP_MS));
    if (!c->has_db || !c->coordinator
        || peer_is(c->coordinator, PEER_HAS_DB)) {
        c->even_at = c->now;
    }
    if (c->own_term || !c->has_db || !cluster_is_settled(c)) {
        return LLONG_MAX;
    }

    long long int candidacy = get_candidacy(c);
    if (c->now < candidacy) {
        return candidacy;
    }

    struct cluster_record record = c->record;
    election_commit(c, &record);
    return LLONG_MAX;
}
