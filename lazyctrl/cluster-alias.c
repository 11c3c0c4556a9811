/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Which addresses this controller may have, of those that move with switches.
 *
 * The database names each one's holder.  A holder keeps an address only while
 * it has fresh word of that, and the kernel drops one that is not renewed, so
 * even a process that is killed or stopped lets go within a known time.  A new
 * holder waits that long, unless all of the others say that they have. */

#include <config.h>

#include "cluster-private.h"
#include "util.h"
#include "uuid.h"

uint32_t
alias_hash(const struct cluster_settings *settings)
{
    uint32_t hash = 0;

    for (size_t i = 0; i < settings->n_aliases; i++) {
        for (size_t j = 0; j < sizeof settings->aliases[i]; j++) {
            hash = hash_int(settings->aliases[i].s6_addr[j], hash);
        }
    }
    return hash;
}

/* Returns true if 'peer' was given the same aliases as we were. */
bool
alias_is_possible(const struct cluster *c, const struct peer *peer)
{
    return (peer->report[REPORT_ALIAS_HASH]
            == c->self->report[REPORT_ALIAS_HASH]);
}

/* Returns a bit for each alias that we should have on an interface now. */
uint64_t
cluster_get_aliases(const struct cluster *c)
{
    return c->aliases;
}

static bool
is_ours(const struct cluster *c, const struct cluster_record *record, size_t i)
{
    return uuid_equals(&record->holders[i], &c->self->member.instance);
}

/* Call this before 'record' replaces the one that 'c' has. */
void
alias_note_record(struct cluster *c, const struct cluster_record *record)
{
    for (size_t i = 0; i < c->settings.n_aliases; i++) {
        /* In a generation that we missed, another may have had it. */
        if (!is_ours(c, &c->record, i)
            || (record->generation > c->record.generation + 1
                && !(c->aliases & UINT64_C(1) << i))) {
            c->granted_at[i] = c->now;
            c->granted_generation[i] = record->generation;
        }
    }
}

/* Puts the coordinator's wishes in 'record'.  Returns true if it has any. */
bool
alias_fill_record(const struct cluster *c, struct cluster_record *record)
{
    bool changed = false;

    for (size_t i = 0; i < c->settings.n_aliases; i++) {
        const struct peer *wish = c->alias_wishes[i];

        if (wish && !uuid_equals(&record->holders[i],
                                 &wish->member.instance)) {
            record->holders[i] = wish->member.instance;
            changed = true;
        }
    }
    return changed;
}

/* Returns true if every other controller is heard, knows that alias 'i' is
 * ours, and does not have it. */
static bool
all_have_let_go(const struct cluster *c, size_t i)
{
    const struct peer *peer;

    PEER_FOR_EACH (peer, c) {
        if (peer != c->self
            && (!peer->live
                || peer->report[REPORT_GENERATION] < c->granted_generation[i]
                || peer->report[REPORT_ALIASES] & UINT64_C(1) << i)) {
            return false;
        }
    }
    return true;
}

void
alias_run(struct cluster *c)
{
    uint64_t aliases = 0;
    struct line *line;

    for (size_t i = 0; i < c->settings.n_aliases; i++) {
        uint64_t bit = UINT64_C(1) << i;

        if (is_ours(c, &c->record, i)
            && c->now < c->read_at + LAZYCTRL_ALIAS_LEASE_MS
            && (c->aliases & bit || all_have_let_go(c, i)
                || c->now >= c->granted_at[i] + LAZYCTRL_ALIAS_WAIT_MS)) {
            aliases |= bit;
        }
    }

    if (c->aliases & ~aliases) {
        LIST_FOR_EACH (line, node, &c->lines) {
            if (line->alias != NO_ALIAS
                && !(aliases & UINT64_C(1) << line->alias)) {
                c->callbacks->hang_up(line->info->link, "its alias moves");
            }
        }
    }
    c->aliases = aliases;
}
