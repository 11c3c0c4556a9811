/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-directory.h"

#include "lazyctrl-addr.h"
#include "util.h"

/* 'limit' must be at least 4. */
void
lazyctrl_directory_init(struct lazyctrl_directory *dir, size_t limit)
{
    hmap_init(&dir->entries);
    ovs_list_init(&dir->known);
    ovs_list_init(&dir->unknown);
    dir->n_unknown = 0;
    dir->limit = limit;
    dir->orphans = dir->misled = 0;
}

void
lazyctrl_directory_destroy(struct lazyctrl_directory *dir)
{
    struct lazyctrl_entry *entry;

    HMAP_FOR_EACH_POP (entry, node, &dir->entries) {
        free(entry);
    }
    hmap_destroy(&dir->entries);
}

/* Empties 'dir'.  Those whom it has misled still have to be told. */
void
lazyctrl_directory_clear(struct lazyctrl_directory *dir)
{
    uint64_t misled = dir->misled;

    lazyctrl_directory_destroy(dir);
    lazyctrl_directory_init(dir, dir->limit);
    dir->misled = misled;
}

static uint32_t
hash_subject(const struct lazyctrl_subject *subject)
{
    return (subject->about == LAZYCTRL_ABOUT_HOST
            ? lazyctrl_key_hash(&subject->key)
            : lazyctrl_addr_hash(&subject->address, subject->key.tenant));
}

struct lazyctrl_entry *
lazyctrl_directory_find(const struct lazyctrl_directory *dir,
                        const struct lazyctrl_subject *subject)
{
    struct lazyctrl_entry *e;

    HMAP_FOR_EACH_WITH_HASH (e, node, hash_subject(subject), &dir->entries) {
        if (e->subject.about == subject->about
            && lazyctrl_key_equals(&e->subject.key, &subject->key)
            && ipv6_addr_equals(&e->subject.address, &subject->address)) {
            return e;
        }
    }
    return NULL;
}

static void
unlist(struct lazyctrl_directory *dir, struct lazyctrl_entry *entry)
{
    ovs_list_remove(&entry->lru_node);
    dir->n_unknown -= entry->state != LAZYCTRL_KNOWN;
}

void
lazyctrl_directory_remove(struct lazyctrl_directory *dir,
                          struct lazyctrl_entry *entry)
{
    unlist(dir, entry);
    hmap_remove(&dir->entries, &entry->node);
    free(entry);
}

static void
trim(struct lazyctrl_directory *dir)
{
    size_t max_unknown = dir->limit / 4;

    while (dir->n_unknown > max_unknown
           || (hmap_count(&dir->entries) - dir->n_unknown
               > dir->limit - max_unknown)) {
        struct ovs_list *list = (dir->n_unknown > max_unknown ? &dir->unknown
                                 : &dir->known);
        struct lazyctrl_entry *entry = CONTAINER_OF(ovs_list_front(list),
                                                    struct lazyctrl_entry,
                                                    lru_node);

        dir->orphans |= entry->state == LAZYCTRL_KNOWN ? entry->askers : 0;
        dir->misled |= entry->unconfirmed ? entry->askers : 0;
        lazyctrl_directory_remove(dir, entry);
    }
}

void
lazyctrl_directory_set_limit(struct lazyctrl_directory *dir, size_t limit)
{
    dir->limit = limit;
    trim(dir);
}

/* Returns the entry for 'subject', added if need be, in 'state' and as the
 * most recently used.  An entry that was not known keeps its times, and one
 * that was and stays known keeps its answer.  This may free other entries. */
struct lazyctrl_entry *
lazyctrl_directory_put(struct lazyctrl_directory *dir,
                       const struct lazyctrl_subject *subject,
                       enum lazyctrl_entry_state state)
{
    struct lazyctrl_entry *entry = lazyctrl_directory_find(dir, subject);
    bool known = state == LAZYCTRL_KNOWN;

    if (entry) {
        unlist(dir, entry);
    } else {
        entry = xzalloc(sizeof *entry);
        entry->subject = *subject;
        hmap_insert(&dir->entries, &entry->node, hash_subject(subject));
    }
    if (known != (entry->state == LAZYCTRL_KNOWN)) {
        entry->remote = in6addr_any;
    }
    entry->state = state;
    ovs_list_push_back(known ? &dir->known : &dir->unknown, &entry->lru_node);
    dir->n_unknown += !known;
    trim(dir);
    return entry;
}

/* Returns what 'entry', which is about a host, says of it. */
struct lazyctrl_location
lazyctrl_entry_location(const struct lazyctrl_entry *entry)
{
    return (struct lazyctrl_location) {
        .key = entry->subject.key,
        .address = (entry->state == LAZYCTRL_KNOWN ? entry->remote
                    : in6addr_any),
        .moves = entry->moves,
    };
}
