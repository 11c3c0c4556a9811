/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Summarizes OpenFlow table 0 for the kernel, which may forward only the
 * frames that would reach NORMAL untouched.
 *
 * Each rule becomes a masked key.  A rule whose only action is NORMAL lets its
 * frames pass, and is credited with them.  Any other rule diverts its frames
 * to the Open vSwitch datapath.  So does a rule that the kernel cannot match
 * exactly or has no room for, with its match widened as far as need be.
 *
 * The summary follows the table rule by rule, so a change costs the same in a
 * table of any size.  The kernel has two copies of it, called halves.  A batch
 * of changes goes to the half that is not in use, the halves swap, and then
 * the batch goes to the other.  So a frame sees all of a bundle or none. */

#include <config.h>

#include <bpf/bpf.h>

#include "heap.h"
#include "hmapx.h"
#include "lazyctrl-dpif-private.h"
#include "lazyctrl-fast.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/poll-loop.h"
#include "seq.h"
#include "timeval.h"

/* Counters come back too slowly to keep a shorter idle timeout from firing. */
#define MIN_IDLE_TIMEOUT 3

/* How long the kernel may go on counting for a rule that it no longer has. */
#define LINGER_MS 20

/* How long a rule that did not fit waits for the room that another leaves. */
#define RETRY_MS 500

/* Room that is kept for the widened matches of rules that do not fit, and for
 * the catch-all, which has the most to lose. */
#define SPARE_MASKS 2
#define SPARE_ENTRIES 1024
#define SPARE_COUNTERS 7

#define MAX_DESCRIBED 8

BUILD_ASSERT_DECL(LAZYCTRL_K_FRAG_ANY == FLOW_NW_FRAG_ANY);
BUILD_ASSERT_DECL(LAZYCTRL_K_FRAG_LATER == FLOW_NW_FRAG_LATER);

struct mask {
    struct lazyctrl_k_match bits;
    size_t n_items;             /* 0 if this one is free. */
};

/* A masked key, and the rules that come down to it. */
struct entry {
    struct hmap_node node;
    struct lazyctrl_k_match key; /* With the selector for half 0. */
    struct heap items;          /* The first one gives the verdict. */
};

/* A rule, which it holds a reference to, as the kernel has it. */
struct item {
    struct hmap_node node;      /* In 'items', until it is retired. */
    struct rule *rule;

    struct entry *entry;        /* Null if no frame in the kernel can match. */
    struct heap_node heap_node;
    const char *why;            /* Why it diverts, or NULL. */
    bool crowded;               /* It would divert less if there were room. */
    uint32_t counter;           /* Its index in "flow_stats", unless 'why'. */

    struct ovs_list list_node;  /* In 'diverting' or 'retired'. */
    long long int retired;
};

struct lazyctrl_divert {
    /* What other threads use, under ofproto_mutex. */
    struct ovs_list list_node;  /* In 'all_diverts', from the first run. */
    struct lazyctrl_dpif *lc;
    struct hmapx changed;       /* Rules, each with a reference. */
    struct seq *seq;
    uint64_t seqno;

    enum ofputil_table_miss miss;
    enum ofputil_frag_handling frags;

    struct hmap items;
    struct ovs_list diverting;
    size_t n_diverting;
    size_t n_crowded;
    long long int retry_at;

    struct mask masks[LAZYCTRL_K_MASKS];
    struct hmap entries;
    size_t n_entries;           /* Those that have items. */
    struct entry otherwise;     /* For rules that match every frame. */
    struct hmapx dirty;         /* Entries that the kernel has yet to get. */
    bool failed;

    struct rule *counted[LAZYCTRL_K_FLOW_STATS];
    size_t n_counted;
    struct lazyctrl_k_stats collected[LAZYCTRL_K_FLOW_STATS];
    struct ovs_list retired;    /* Items whose counters may still move. */
};

static struct ovs_list all_diverts OVS_GUARDED_BY(ofproto_mutex)
    = OVS_LIST_INITIALIZER(&all_diverts);

struct lazyctrl_divert *
lazyctrl_divert_create(void)
{
    struct lazyctrl_divert *divert = xzalloc(sizeof *divert);

    ovs_list_init(&divert->list_node);
    hmapx_init(&divert->changed);
    divert->seq = seq_create();
    hmap_init(&divert->items);
    ovs_list_init(&divert->diverting);
    divert->retry_at = LLONG_MAX;
    hmap_init(&divert->entries);
    heap_init(&divert->otherwise.items);
    hmapx_init(&divert->dirty);
    ovs_list_init(&divert->retired);
    return divert;
}

static void
free_item(struct item *item)
{
    ofproto_rule_unref(item->rule);
    free(item);
}

static void
free_entry(struct lazyctrl_divert *divert, struct entry *entry)
{
    hmap_remove(&divert->entries, &entry->node);
    heap_destroy(&entry->items);
    free(entry);
}

void
lazyctrl_divert_destroy(struct lazyctrl_divert *divert)
{
    struct hmapx_node *node;
    struct entry *entry;
    struct item *item;

    ovs_mutex_lock(&ofproto_mutex);
    ovs_list_remove(&divert->list_node);
    ovs_mutex_unlock(&ofproto_mutex);

    HMAPX_FOR_EACH (node, &divert->changed) {
        ofproto_rule_unref(node->data);
    }
    HMAP_FOR_EACH_POP (item, node, &divert->items) {
        free_item(item);
    }
    LIST_FOR_EACH_POP (item, list_node, &divert->retired) {
        free_item(item);
    }
    HMAP_FOR_EACH_SAFE (entry, node, &divert->entries) {
        free_entry(divert, entry);
    }
    hmapx_destroy(&divert->changed);
    seq_destroy(divert->seq);
    hmap_destroy(&divert->items);
    hmap_destroy(&divert->entries);
    heap_destroy(&divert->otherwise.items);
    hmapx_destroy(&divert->dirty);
    free(divert);
}

/* Translating a match. */

/* Moves a field from 'match' to 'key' and 'mask'. */
#define TAKE(TO, FROM)                                                  \
    do {                                                                \
        BUILD_ASSERT_DECL(sizeof key->TO == sizeof match->flow.FROM);   \
        memcpy(&key->TO, &match->flow.FROM, sizeof key->TO);            \
        memcpy(&mask->TO, &match->wc.masks.FROM, sizeof mask->TO);      \
        WC_UNMASK_FIELD(&match->wc, FROM);                              \
    } while (0)

/* Removes from 'match' a field that is zero in every frame that the kernel
 * looks up, and evaluates to true if 'match' accepts that. */
#define TAKE_ZERO(FIELD)                                                \
    (WC_UNMASK_FIELD(&match->wc, FIELD),                                \
     is_all_zeros(&match->flow.FIELD, sizeof match->flow.FIELD))

/* Moves to 'key' and 'mask' the fields of 'match' that the kernel can see.
 * Returns false if no frame that it looks up can match. */
static bool
take_fields(struct match *match, struct lazyctrl_k_match *key,
            struct lazyctrl_k_match *mask)
{
    const struct flow *flow = &match->flow;
    struct flow *masks = &match->wc.masks;
    bool ip = is_ip_any(flow);

    key->ofport = ofp_to_u16(flow->in_port.ofp_port);
    mask->ofport = ofp_to_u16(masks->in_port.ofp_port);
    key->tenant = ntohll(flow->tunnel.tun_id);
    mask->tenant = ntohll(masks->tunnel.tun_id);
    WC_UNMASK_FIELD(&match->wc, in_port);
    WC_UNMASK_FIELD(&match->wc, tunnel.tun_id);

    TAKE(vlan_tci, vlans[0].tci);
    TAKE(eth_type, dl_type);
    TAKE(eth_dst, dl_dst);
    TAKE(eth_src, dl_src);
    if (flow->dl_type == htons(ETH_TYPE_IPV6)) {
        TAKE(ip_src, ipv6_src);
        TAKE(ip_dst, ipv6_dst);
    } else if (ip || flow->dl_type == htons(ETH_TYPE_ARP)) {
        TAKE(ip_src.words[3], nw_src);
        TAKE(ip_dst.words[3], nw_dst);
    }
    if (ip || flow->dl_type == htons(ETH_TYPE_ARP)) {
        TAKE(ip_proto, nw_proto);
    }
    if (ip) {
        TAKE(ip_tos, nw_tos);
        TAKE(ip_frag, nw_frag);
        if (flow->nw_proto == IPPROTO_TCP || flow->nw_proto == IPPROTO_UDP
            || flow->nw_proto == IPPROTO_SCTP
            || is_icmpv4(flow, NULL) || is_icmpv6(flow, NULL)) {
            TAKE(tp_src, tp_src);
            TAKE(tp_dst, tp_dst);
        }
    }

    /* A conjunction's clauses are rules too, and divert for it. */
    return (!(ntohll(flow->tunnel.tun_id) >> 32)
            && TAKE_ZERO(regs) && TAKE_ZERO(metadata) && TAKE_ZERO(recirc_id)
            && TAKE_ZERO(conj_id) && TAKE_ZERO(ct_state) && TAKE_ZERO(ct_zone)
            && TAKE_ZERO(ct_mark) && TAKE_ZERO(ct_label)
            && TAKE_ZERO(packet_type));
}

/* Narrows 'key' and 'mask' to the tunnel port if 'match' wants an outer
 * address, which no frame from another port has. */
static void
imply_port(const struct match *match, ofp_port_t tunnel_port,
           struct lazyctrl_k_match *key, struct lazyctrl_k_match *mask)
{
    const struct flow_tnl *tunnel = &match->flow.tunnel;

    if (!mask->ofport && (flow_tnl_dst_is_set(tunnel) || tunnel->ip_src
                          || ipv6_addr_is_set(&tunnel->ipv6_src))) {
        key->ofport = ofp_to_u16(tunnel_port);
        mask->ofport = UINT16_MAX;
    }
}

static bool
is_just_normal(struct rule *rule)
{
    const struct rule_actions *actions = rule_get_actions(rule);
    const struct ofpact *a = actions->ofpacts;

    ovs_mutex_lock(&rule->mutex);
    bool hasty = rule->idle_timeout && rule->idle_timeout < MIN_IDLE_TIMEOUT;
    ovs_mutex_unlock(&rule->mutex);

    return (!hasty && actions->ofpacts_len && a->type == OFPACT_OUTPUT
            && ofpact_get_OUTPUT(a)->port == OFPP_NORMAL
            && ofpact_last(a, actions->ofpacts, actions->ofpacts_len));
}

/* Placing rules in the summary. */

/* Returns the ID of the mask that has 'bits', or else of a free one that now
 * has them, or -1.  Uses the spare room only if 'spare' is true. */
static int
find_mask(struct lazyctrl_divert *divert, const struct lazyctrl_k_match *bits,
          bool spare)
{
    int n_free = 0, id = -1;

    for (int i = 0; i < LAZYCTRL_K_MASKS; i++) {
        if (!divert->masks[i].n_items) {
            n_free++;
            id = i;
        } else if (!memcmp(&divert->masks[i].bits, bits, sizeof *bits)) {
            return i;
        }
    }
    if (n_free <= (spare ? 0 : SPARE_MASKS)) {
        return -1;
    }
    divert->masks[id].bits = *bits;
    return id;
}

/* Returns the entry for 'key', or NULL if there is no room.  The caller must
 * give it an item. */
static struct entry *
find_entry(struct lazyctrl_divert *divert, struct lazyctrl_k_match *key,
           const struct lazyctrl_k_match *mask, bool spare)
{
    bool full = (divert->n_entries
                 >= LAZYCTRL_FAST_MAX_FLOWS - (spare ? 0 : SPARE_ENTRIES));
    struct entry *entry;

    if (is_all_zeros(mask, sizeof *mask)) {
        return &divert->otherwise;
    }

    int id = find_mask(divert, mask, spare);
    if (id < 0) {
        return NULL;
    }
    key->selector = 2 * id;

    uint32_t hash = hash_bytes(key, sizeof *key, 0);
    HMAP_FOR_EACH_WITH_HASH (entry, node, hash, &divert->entries) {
        if (!memcmp(&entry->key, key, sizeof *key)) {
            return full && heap_is_empty(&entry->items) ? NULL : entry;
        }
    }
    if (full) {
        return NULL;
    }
    entry = xmalloc(sizeof *entry);
    entry->key = *key;
    heap_init(&entry->items);
    hmap_insert(&divert->entries, &entry->node, hash);
    return entry;
}

/* Like find_entry(), for a match that had no room: keeps only its protocols,
 * or failing that nothing.  The spare room covers every mask that this makes.
 */
static struct entry *
find_wider_entry(struct lazyctrl_divert *divert,
                 const struct lazyctrl_k_match *key,
                 const struct lazyctrl_k_match *mask)
{
    struct lazyctrl_k_match wide_key = {
        .eth_type = key->eth_type, .ip_proto = key->ip_proto,
    };
    struct lazyctrl_k_match wide_mask = {
        .eth_type = mask->eth_type, .ip_proto = mask->ip_proto,
    };
    struct entry *entry = find_entry(divert, &wide_key, &wide_mask, true);

    return entry ? entry : &divert->otherwise;
}

/* Gives 'item' a counter and returns true, if there is one. */
static bool
take_counter(struct lazyctrl_divert *divert, struct item *item, bool spare)
{
    uint32_t index = LAZYCTRL_K_FLOW_MISS + 1;

    if (index + divert->n_counted
        >= LAZYCTRL_K_FLOW_STATS - (spare ? 0 : SPARE_COUNTERS)) {
        return false;
    }
    while (divert->counted[index]) {
        index++;
    }
    divert->counted[index] = item->rule;
    divert->n_counted++;
    item->counter = index;
    return true;
}

/* Notes that 'entry' has just gained an item, or lost one if 'n' is -1. */
static void
count_item(struct lazyctrl_divert *divert, struct entry *entry, int n)
{
    if (entry != &divert->otherwise) {
        divert->masks[entry->key.selector / 2].n_items += n;
        divert->n_entries += heap_count(&entry->items) == (n > 0) ? n : 0;
        hmapx_add(&divert->dirty, entry);
    }
}

static void
place_item(struct lazyctrl_divert *divert, struct item *item)
{
    struct lazyctrl_k_match key, mask;
    struct rule *rule = item->rule;
    struct match match;

    memset(&key, 0, sizeof key);
    memset(&mask, 0, sizeof mask);
    minimatch_expand(&rule->cr.match, &match);
    if (!take_fields(&match, &key, &mask)) {
        return;
    }
    imply_port(&match, divert->lc->tunnel_port, &key, &mask);

    struct entry *entry = find_entry(divert, &key, &mask, false);
    item->why = NULL;
    item->crowded = false;
    if (!entry) {
        entry = find_wider_entry(divert, &key, &mask);
        item->why = "no room in the kernel, so its whole protocol";
        item->crowded = true;
    } else if (!flow_wildcards_is_catchall(&match.wc)) {
        item->why = "all that it could match";
    } else if (!is_just_normal(rule)) {
        item->why = "what it matches";
    } else if (!take_counter(divert, item, entry == &divert->otherwise)) {
        item->why = "no counter left in the kernel";
        item->crowded = true;
    }
    if (item->why) {
        ovs_list_push_back(&divert->diverting, &item->list_node);
        divert->n_diverting++;
        divert->n_crowded += item->crowded;
    }

    /* Between rules of one priority, diverting wins. */
    item->entry = entry;
    heap_insert(&entry->items, &item->heap_node,
                2 * (rule->cr.priority + 1) + (item->why != NULL));
    count_item(divert, entry, 1);
}

/* Undoes place_item(), except that 'item' keeps its counter. */
static void
unplace_item(struct lazyctrl_divert *divert, struct item *item)
{
    if (item->why) {
        ovs_list_remove(&item->list_node);
        divert->n_diverting--;
        divert->n_crowded -= item->crowded;
    }
    if (item->entry) {
        heap_remove(&item->entry->items, &item->heap_node);
        count_item(divert, item->entry, -1);
    }
}

static void
note_room(struct lazyctrl_divert *divert)
{
    if (divert->n_crowded) {
        divert->retry_at = MIN(divert->retry_at, time_msec() + RETRY_MS);
    }
}

static void
retry_crowded(struct lazyctrl_divert *divert)
{
    struct item *item;

    HMAP_FOR_EACH (item, node, &divert->items) {
        if (item->crowded) {
            unplace_item(divert, item);
            place_item(divert, item);
        }
    }
    divert->retry_at = LLONG_MAX;
}

static struct item *
find_item(const struct lazyctrl_divert *divert, const struct rule *rule)
{
    struct item *item;

    HMAP_FOR_EACH_IN_BUCKET (item, node, hash_pointer(rule, 0),
                             &divert->items) {
        if (item->rule == rule) {
            return item;
        }
    }
    return NULL;
}

static void
add_item(struct lazyctrl_divert *divert, struct rule *rule)
{
    struct item *item = xzalloc(sizeof *item);

    ofproto_rule_ref(rule);
    item->rule = rule;
    hmap_insert(&divert->items, &item->node, hash_pointer(rule, 0));
    place_item(divert, item);
}

static void
remove_item(struct lazyctrl_divert *divert, struct item *item)
{
    hmap_remove(&divert->items, &item->node);
    unplace_item(divert, item);
    if (!item->crowded) {
        note_room(divert);
    }
    if (item->counter) {
        item->retired = LLONG_MAX;
        ovs_list_push_back(&divert->retired, &item->list_node);
    } else {
        free_item(item);
    }
}

/* Following the table. */

static struct lazyctrl_divert *
find_divert(const struct ofproto *ofproto)
    OVS_REQUIRES(ofproto_mutex)
{
    struct lazyctrl_divert *divert;

    LIST_FOR_EACH (divert, list_node, &all_diverts) {
        if (&divert->lc->ofproto->up == ofproto) {
            return divert;
        }
    }
    return NULL;
}

/* Notes that 'rule' is being put in its table or taken out.  That may yet be
 * reverted before ofproto_mutex is released. */
void
lazyctrl_divert_rule_changed(struct rule *rule)
    OVS_REQUIRES(ofproto_mutex)
{
    struct lazyctrl_divert *divert = (rule->table_id ? NULL
                                      : find_divert(rule->ofproto));

    if (divert && hmapx_add(&divert->changed, rule)) {
        ofproto_rule_ref(rule);
        if (hmapx_count(&divert->changed) == 1) {
            seq_change(divert->seq);
        }
    }
}

/* Brings the summary up to date.  Returns true if it may have changed. */
static bool
take_changes(struct lazyctrl_dpif *lc)
    OVS_REQUIRES(ofproto_mutex)
{
    struct lazyctrl_divert *divert = lc->divert;
    bool changed = !divert->lc || !hmapx_is_empty(&divert->changed);
    struct hmapx_node *node;
    struct rule *rule;

    if (!divert->lc) {
        divert->lc = lc;
        ovs_list_push_back(&all_diverts, &divert->list_node);
        CLS_FOR_EACH (rule, cr, &lc->ofproto->up.tables[0].cls) {
            if (rule->state == RULE_INSERTED) {
                add_item(divert, rule);
            }
        }
    }
    divert->seqno = seq_read(divert->seq);

    /* Old rules go first, to make room. */
    HMAPX_FOR_EACH (node, &divert->changed) {
        struct item *item = find_item(divert, node->data);

        if (item && item->rule->state != RULE_INSERTED) {
            remove_item(divert, item);
        }
    }
    HMAPX_FOR_EACH (node, &divert->changed) {
        rule = node->data;
        if (rule->state == RULE_INSERTED && !find_item(divert, rule)) {
            add_item(divert, rule);
        }
        ofproto_rule_unref(rule);
    }
    hmapx_destroy(&divert->changed);
    hmapx_init(&divert->changed);
    return changed;
}

/* Writing to the kernel. */

/* 'entry' must have an item. */
static struct lazyctrl_k_flow
get_verdict(const struct entry *entry)
{
    const struct item *item = CONTAINER_OF(heap_max(&entry->items),
                                           struct item, heap_node);

    return (struct lazyctrl_k_flow) {
        .priority = item->heap_node.priority,
        .index = item->why ? LAZYCTRL_K_FLOW_DIVERT : item->counter,
    };
}

/* Writes the dirty entries to half 'side'.  Returns true if successful. */
static bool
put_entries(const struct lazyctrl_dpif *lc, int side)
{
    int map = lc->fast->maps.flows;
    const struct hmapx_node *node;

    /* Deletions go first, to make room. */
    for (int adding = 0; adding < 2; adding++) {
        HMAPX_FOR_EACH (node, &lc->divert->dirty) {
            const struct entry *entry = node->data;
            struct lazyctrl_k_match key = entry->key;
            bool empty = heap_is_empty(&entry->items);

            key.selector += side;
            if (empty && !adding) {
                bpf_map_delete_elem(map, &key);
            } else if (!empty && adding) {
                struct lazyctrl_k_flow flow = get_verdict(entry);

                if (bpf_map_update_elem(map, &key, &flow, BPF_ANY)) {
                    return false;
                }
            }
        }
    }
    return true;
}

/* Writes the masks of half 'side', and has the kernel use that half. */
static void
swap_halves(struct lazyctrl_dpif *lc, int side)
{
    const struct lazyctrl_divert *divert = lc->divert;
    struct lazyctrl_k_config *config = &lc->fast->config;
    struct lazyctrl_k_mask mask = { .otherwise.index = LAZYCTRL_K_FLOW_MISS };
    uint32_t index = side;

    if (!heap_is_empty(&divert->otherwise.items)) {
        mask.otherwise = get_verdict(&divert->otherwise);
    } else if (divert->miss == OFPUTIL_TABLE_MISS_CONTINUE) {
        mask.otherwise.index = LAZYCTRL_K_FLOW_DIVERT;
    }
    bpf_map_update_elem(lc->fast->maps.masks, &index, &mask, BPF_ANY);

    for (int id = 0; id < LAZYCTRL_K_MASKS; id++) {
        if (divert->masks[id].n_items) {
            mask.mask = divert->masks[id].bits;
            mask.mask.selector = 2 * id + side;
            bpf_map_update_elem(lc->fast->maps.masks, &index, &mask, BPF_ANY);
            index += 2;
        }
    }

    /* The kernel notices a fragment only if it has a mask to search.  No entry
     * has this one's selector. */
    if (divert->frags == OFPUTIL_FRAG_DROP && index == side) {
        mask.mask.selector = 2 * LAZYCTRL_K_MASKS;
        bpf_map_update_elem(lc->fast->maps.masks, &index, &mask, BPF_ANY);
        index += 2;
    }

    config->flow_version
        = (((config->flow_version >> 10) + 1) << 10 | index
           | (divert->frags == OFPUTIL_FRAG_NORMAL ? 0
              : divert->frags == OFPUTIL_FRAG_NX_MATCH ? LAZYCTRL_K_FRAG_PORTS
              : LAZYCTRL_K_FRAG_DROP));
    lazyctrl_fast_put_config(lc->fast);
}

/* Gives the kernel the summary.  Returns true if successful.  Otherwise, the
 * kernel must divert everything until a later call is. */
static bool
commit(struct lazyctrl_dpif *lc)
{
    struct lazyctrl_divert *divert = lc->divert;
    int side = !(lc->fast->config.flow_version & 1);
    struct hmapx_node *node;

    if (!put_entries(lc, side)) {
        return false;
    }
    swap_halves(lc, side);
    if (!put_entries(lc, !side)) {
        return false;
    }

    HMAPX_FOR_EACH (node, &divert->dirty) {
        struct entry *entry = node->data;

        if (heap_is_empty(&entry->items)) {
            free_entry(divert, entry);
        }
    }
    hmapx_destroy(&divert->dirty);
    hmapx_init(&divert->dirty);
    return true;
}

/* Counters. */

/* Credits 'rule' with what is new in counter 'index', and table 0 with it. */
static void
collect_rule(struct lazyctrl_dpif *lc, uint32_t index, struct rule *rule)
{
    struct lazyctrl_k_stats *last = &lc->divert->collected[index];
    bool miss = index == LAZYCTRL_K_FLOW_MISS;
    struct lazyctrl_k_stats sum;

    lazyctrl_fast_sum(lc->fast, lc->fast->maps.flow_stats, &index,
                      &sum, sizeof sum);

    struct dpif_flow_stats stats = {
        .n_packets = sum.packets - last->packets,
        .n_bytes = sum.bytes - last->bytes,
        .used = time_msec(),
    };
    if (stats.n_packets) {
        rule_dpif_credit_stats(CONTAINER_OF(rule, struct rule_dpif, up),
                               &stats, false);
        ofproto_dpif_credit_table_stats(lc->ofproto, 0,
                                        miss ? 0 : stats.n_packets,
                                        miss ? stats.n_packets : 0);
        *last = sum;
    }
}

/* Credits table 0 and its rules with what the kernel has forwarded. */
void
lazyctrl_divert_collect(struct lazyctrl_dpif *lc)
{
    collect_rule(lc, LAZYCTRL_K_FLOW_MISS, &lc->miss_rule->up);
    for (uint32_t i = 0; i < LAZYCTRL_K_FLOW_STATS; i++) {
        if (lc->divert->counted[i]) {
            collect_rule(lc, i, lc->divert->counted[i]);
        }
    }
}

/* Lets go of the rules that the kernel has stopped counting for.  A deleted
 * rule is reported, with its counts, once nobody holds it. */
static void
release_retired(struct lazyctrl_dpif *lc)
{
    struct lazyctrl_divert *divert = lc->divert;
    long long int now = time_msec();
    struct item *item;

    LIST_FOR_EACH_SAFE (item, list_node, &divert->retired) {
        item->retired = MIN(item->retired, now);
        if (now >= item->retired + LINGER_MS) {
            collect_rule(lc, item->counter, item->rule);
            divert->counted[item->counter] = NULL;
            divert->n_counted--;
            ovs_list_remove(&item->list_node);
            free_item(item);
            note_room(divert);
        }
    }
}

/* The main loop. */

/* Returns why the kernel must forward nothing at all, or NULL. */
static const char *
why_all(struct lazyctrl_dpif *lc)
{
    return (lazyctrl_dpif_is_plain(lc) ? "the controller is a plain one"
            : lc->diverted ? lc->diverted
            : lc->divert->failed ? "the kernel has no memory for the flows"
            : NULL);
}

void
lazyctrl_divert_run(struct lazyctrl_dpif *lc)
{
    struct lazyctrl_divert *divert = lc->divert;
    struct ofproto *ofproto = &lc->ofproto->up;
    enum ofputil_table_miss miss = ofproto_table_get_miss_config(ofproto, 0);

    ovs_mutex_lock(&ofproto_mutex);
    bool changed = take_changes(lc);
    ovs_mutex_unlock(&ofproto_mutex);

    if (time_msec() >= divert->retry_at) {
        retry_crowded(divert);
        changed = true;
    }
    if (changed || divert->failed || miss != divert->miss
        || ofproto->frag_handling != divert->frags) {
        divert->miss = miss;
        divert->frags = ofproto->frag_handling;
        divert->failed = !commit(lc);
    }
    lazyctrl_fast_set_flag(lc->fast, LAZYCTRL_K_DIVERT_ALL, why_all(lc));
    release_retired(lc);
}

/* Gives the kernel every change so far to the flow table of 'ofproto', which
 * is about to tell a controller that they are in effect. */
void
lazyctrl_divert_flush(struct ofproto *ofproto)
{
    ovs_mutex_lock(&ofproto_mutex);
    struct lazyctrl_divert *divert = find_divert(ofproto);
    ovs_mutex_unlock(&ofproto_mutex);

    if (divert) {
        lazyctrl_divert_run(divert->lc);
    }
}

void
lazyctrl_divert_wait(const struct lazyctrl_divert *divert)
{
    seq_wait(divert->seq, divert->seqno);
    poll_timer_wait_until(divert->retry_at);
    if (!ovs_list_is_empty(&divert->retired)) {
        poll_timer_wait(LINGER_MS);
    }
}

static char *
describe_item(const struct item *item)
{
    const struct rule *rule = item->rule;
    struct ds s = DS_EMPTY_INITIALIZER;

    ds_put_cstr(&s, "flow ");
    minimatch_format(&rule->cr.match, ofproto_get_tun_tab(rule->ofproto), NULL,
                     &s, rule->cr.priority);
    ds_chomp(&s, ' ');
    ds_put_format(&s, ": %s", item->why);
    return ds_steal_cstr(&s);
}

/* Adds to 'lines' what the flow table diverts, and why. */
void
lazyctrl_divert_describe(struct lazyctrl_dpif *lc, struct svec *lines)
{
    const struct lazyctrl_divert *divert = lc->divert;
    const struct item *item;
    size_t n = 0;

    if (why_all(lc)) {
        svec_add_nocopy(lines, xasprintf("everything: %s", why_all(lc)));
    }
    if (divert->miss == OFPUTIL_TABLE_MISS_CONTINUE) {
        svec_add(lines, "table 0 misses: they go on to table 1");
    }
    if (divert->frags == OFPUTIL_FRAG_DROP) {
        svec_add(lines, "IP fragments: they are dropped");
    }
    if (divert->n_crowded) {
        svec_add_nocopy(lines, xasprintf("flows that do not fit in the "
                                         "kernel: %"PRIuSIZE,
                                         divert->n_crowded));
    }
    LIST_FOR_EACH (item, list_node, &divert->diverting) {
        if (n++ == MAX_DESCRIBED) {
            svec_add_nocopy(lines,
                            xasprintf("%"PRIuSIZE" more flows",
                                      divert->n_diverting - MAX_DESCRIBED));
            break;
        }
        svec_add_nocopy(lines, describe_item(item));
    }
}

/* Returns true if the best of the rules that match every frame only sends it
 * to the controller, as one that a learning controller leaves behind does. */
bool
lazyctrl_divert_is_punting(const struct lazyctrl_divert *divert)
{
    if (heap_is_empty(&divert->otherwise.items)) {
        return false;
    }

    const struct item *item = CONTAINER_OF(heap_max(&divert->otherwise.items),
                                           struct item, heap_node);
    const struct rule_actions *actions = rule_get_actions(item->rule);

    return (cls_rule_is_catchall(&item->rule->cr) && actions->ofpacts_len
            && ofpact_last(actions->ofpacts, actions->ofpacts,
                           actions->ofpacts_len)
            && ofpacts_output_to_port(actions->ofpacts, actions->ofpacts_len,
                                      OFPP_CONTROLLER));
}
