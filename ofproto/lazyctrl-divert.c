/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Summarizes OpenFlow table 0 for the kernel, which may forward only the
 * frames that would reach NORMAL untouched.
 *
 * Each rule becomes a masked key.  A rule whose only action is NORMAL lets its
 * frames pass, and is credited with them.  Any other rule diverts its frames
 * to the Open vSwitch datapath.  So does a rule that the kernel cannot match
 * exactly or has no room for, with its match widened as far as need be. */

#include <config.h>

#include <bpf/bpf.h>

#include "lazyctrl-dpif-private.h"
#include "lazyctrl-fast.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/poll-loop.h"
#include "timeval.h"

/* A table with more rules than this is summarized only once it has been left
 * alone for a while.  Until then, everything is diverted. */
#define EAGER_RULES 256
#define SETTLE_MS 100

/* Counters come back too slowly to keep a shorter idle timeout from firing. */
#define MIN_IDLE_TIMEOUT 3

/* Room that is kept for the widened matches of rules that do not fit. */
#define SPARE_MASKS 2
#define SPARE_ENTRIES 1024

#define MAX_DESCRIBED 8
#define HALF_STATS (LAZYCTRL_K_FLOW_STATS / 2 - 1)

struct entry {
    struct hmap_node node;
    struct lazyctrl_k_match key;
    struct lazyctrl_k_flow flow;
};

/* One half of the kernel's table. */
struct half {
    struct hmap entries;
    struct lazyctrl_k_match masks[LAZYCTRL_K_MASKS];
    size_t n_masks;
    struct lazyctrl_k_flow otherwise;
    struct rule *rules[HALF_STATS]; /* Those that the kernel counts for. */
    size_t n_rules;
};

/* Everything that decides what table 0 does. */
struct table_state {
    ovs_version_t version;
    enum ofputil_table_miss miss;
    enum ofputil_frag_handling frags;
};

struct lazyctrl_divert {
    struct half halves[2];
    struct table_state state;
    long long int rebuild_at;   /* LLONG_MAX if the summary is current. */
    bool failed;

    struct lazyctrl_k_stats collected[LAZYCTRL_K_FLOW_STATS];
    struct svec described;
    size_t n_diverting;
    bool matches_frags;
};

struct lazyctrl_divert *
lazyctrl_divert_create(void)
{
    struct lazyctrl_divert *divert = xzalloc(sizeof *divert);

    hmap_init(&divert->halves[0].entries);
    hmap_init(&divert->halves[1].entries);
    divert->state.version = OVS_VERSION_NOT_REMOVED;
    svec_init(&divert->described);
    return divert;
}

static void
release_rules(struct half *half)
{
    while (half->n_rules) {
        ofproto_rule_unref(half->rules[--half->n_rules]);
    }
}

/* Forgets the entries of 'half', and deletes them from 'map' unless that is
 * -1.  Its rules stay, for the frames that the kernel is still counting. */
static void
clear_half(struct half *half, int map)
{
    struct entry *entry;

    HMAP_FOR_EACH_POP (entry, node, &half->entries) {
        if (map >= 0) {
            bpf_map_delete_elem(map, &entry->key);
        }
        free(entry);
    }
    memset(half->masks, 0, sizeof half->masks);
    half->n_masks = 0;
}

void
lazyctrl_divert_destroy(struct lazyctrl_divert *divert)
{
    for (int i = 0; i < 2; i++) {
        clear_half(&divert->halves[i], -1);
        release_rules(&divert->halves[i]);
        hmap_destroy(&divert->halves[i].entries);
    }
    svec_destroy(&divert->described);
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
            && TAKE_ZERO(packet_type) && TAKE_ZERO(nw_frag));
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

/* Building a half. */

/* Returns the number of 'mask' in 'half', adding it if need be, or -1.  Uses
 * the spare room only if 'spare' is true. */
static int
intern_mask(struct half *half, const struct lazyctrl_k_match *mask, bool spare)
{
    for (size_t i = 0; i < half->n_masks; i++) {
        if (!memcmp(&half->masks[i], mask, sizeof *mask)) {
            return i;
        }
    }
    if (half->n_masks >= LAZYCTRL_K_MASKS - (spare ? 0 : SPARE_MASKS)) {
        return -1;
    }
    half->masks[half->n_masks] = *mask;
    return half->n_masks++;
}

/* Returns where the verdict for 'key' goes, or NULL if there is no room. */
static struct lazyctrl_k_flow *
find_verdict(struct half *half, int side, struct lazyctrl_k_match *key,
             const struct lazyctrl_k_match *mask, bool spare)
{
    struct entry *entry;

    if (is_all_zeros(mask, sizeof *mask)) {
        return &half->otherwise;
    }

    int number = intern_mask(half, mask, spare);
    if (number < 0) {
        return NULL;
    }
    key->selector = 2 * number + side;

    uint32_t hash = hash_bytes(key, sizeof *key, 0);
    HMAP_FOR_EACH_WITH_HASH (entry, node, hash, &half->entries) {
        if (!memcmp(&entry->key, key, sizeof *key)) {
            return &entry->flow;
        }
    }
    if (hmap_count(&half->entries)
        >= LAZYCTRL_FAST_MAX_FLOWS - (spare ? 0 : SPARE_ENTRIES)) {
        return NULL;
    }
    entry = xzalloc(sizeof *entry);
    entry->key = *key;
    hmap_insert(&half->entries, &entry->node, hash);
    return &entry->flow;
}

/* Like find_verdict(), for a match that had no room: keeps only its protocols,
 * or failing that nothing.  The spare room covers every mask that this makes.
 */
static struct lazyctrl_k_flow *
find_wider_verdict(struct half *half, int side,
                   const struct lazyctrl_k_match *key,
                   const struct lazyctrl_k_match *mask)
{
    struct lazyctrl_k_match wide_key = {
        .eth_type = key->eth_type, .ip_proto = key->ip_proto,
    };
    struct lazyctrl_k_match wide_mask = {
        .eth_type = mask->eth_type, .ip_proto = mask->ip_proto,
    };
    struct lazyctrl_k_flow *verdict = find_verdict(half, side, &wide_key,
                                                   &wide_mask, true);

    return verdict ? verdict : &half->otherwise;
}

static uint32_t
stats_index(int side, size_t i)
{
    return 1 + side * HALF_STATS + i;
}

static void
describe(struct lazyctrl_divert *divert, const struct rule *rule,
         const char *why)
{
    if (divert->n_diverting++ < MAX_DESCRIBED) {
        struct ds s = DS_EMPTY_INITIALIZER;

        ds_put_cstr(&s, "flow ");
        minimatch_format(&rule->cr.match, ofproto_get_tun_tab(rule->ofproto),
                         NULL, &s, rule->cr.priority);
        ds_chomp(&s, ' ');
        ds_put_format(&s, ": %s", why);
        svec_add_nocopy(&divert->described, ds_steal_cstr(&s));
    }
}

static void
add_rule(struct lazyctrl_divert *divert, int side, struct rule *rule)
{
    struct half *half = &divert->halves[side];
    struct lazyctrl_k_match key, mask;
    struct match match;

    memset(&key, 0, sizeof key);
    memset(&mask, 0, sizeof mask);
    minimatch_expand(&rule->cr.match, &match);

    /* The kernel notices a fragment only if it has a mask to search. */
    if (match.wc.masks.nw_frag) {
        intern_mask(half, &mask, false);
    }
    if (match.flow.nw_frag && !divert->matches_frags) {
        divert->matches_frags = true;
        svec_add(&divert->described, "IP fragments: a flow matches on them");
    }
    if (!take_fields(&match, &key, &mask)) {
        return;
    }

    /* The last counter is for the catch-all, which has the most to lose. */
    struct lazyctrl_k_flow *verdict = find_verdict(half, side, &key, &mask,
                                                   false);
    size_t max_rules = HALF_STATS - (verdict != &half->otherwise);
    const char *why
        = (!verdict ? "no room in the kernel, so its whole protocol"
           : !flow_wildcards_is_catchall(&match.wc)
           ? "all that it could match"
           : !is_just_normal(rule) ? "what it matches"
           : half->n_rules >= max_rules || !ofproto_rule_try_ref(rule)
           ? "no counter left in the kernel"
           : NULL);

    /* Between rules of one priority, diverting wins. */
    struct lazyctrl_k_flow flow = {
        .priority = 2 * (rule->cr.priority + 1) + (why != NULL),
        .index = (why ? LAZYCTRL_K_FLOW_DIVERT
                  : stats_index(side, half->n_rules)),
    };
    if (why) {
        describe(divert, rule, why);
    } else {
        half->rules[half->n_rules++] = rule;
    }

    verdict = verdict ? verdict : find_wider_verdict(half, side, &key, &mask);
    if (flow.priority > verdict->priority) {
        *verdict = flow;
    }
}

/* Returns true if the kernel took all of it. */
static bool
install_half(struct lazyctrl_fast *fast, const struct half *half, int side)
{
    const struct entry *entry;
    bool ok = true;

    for (size_t i = 0; i < MAX(half->n_masks, 1); i++) {
        struct lazyctrl_k_mask mask = { half->masks[i], half->otherwise };
        uint32_t selector = 2 * i + side;

        ok = ok && !bpf_map_update_elem(fast->maps.masks, &selector, &mask,
                                        BPF_ANY);
    }
    HMAP_FOR_EACH (entry, node, &half->entries) {
        ok = ok && !bpf_map_update_elem(fast->maps.flows, &entry->key,
                                        &entry->flow, BPF_ANY);
    }
    return ok;
}

/* Returns how many packets were new. */
static uint64_t
collect_rule(struct lazyctrl_dpif *lc, uint32_t index, struct rule *rule)
{
    struct lazyctrl_k_stats *last = &lc->divert->collected[index];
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
        *last = sum;
    }
    return stats.n_packets;
}

/* Credits table 0 and its rules with what the kernel has forwarded. */
void
lazyctrl_divert_collect(struct lazyctrl_dpif *lc)
{
    uint64_t n_matches = 0;

    for (int side = 0; side < 2; side++) {
        const struct half *half = &lc->divert->halves[side];

        for (size_t i = 0; i < half->n_rules; i++) {
            n_matches += collect_rule(lc, stats_index(side, i),
                                      half->rules[i]);
        }
    }
    ofproto_dpif_credit_table_stats(lc->ofproto, 0, n_matches,
                                    collect_rule(lc, LAZYCTRL_K_FLOW_MISS,
                                                 &lc->miss_rule->up));

    /* A deleted rule is reported, with its counts, once nobody holds it. */
    release_rules(&lc->divert->halves[!(lc->fast->config.flow_version & 1)]);
}

/* Gives the kernel a new summary of table 0, or if 'summarize' is false, one
 * that diverts everything. */
static void
rebuild(struct lazyctrl_dpif *lc, bool summarize)
{
    struct lazyctrl_divert *divert = lc->divert;
    struct lazyctrl_k_config *config = &lc->fast->config;
    int side = !(config->flow_version & 1);
    struct half *half = &divert->halves[side];
    struct rule *rule;

    lazyctrl_divert_collect(lc);
    svec_clear(&divert->described);
    divert->n_diverting = 0;
    divert->matches_frags = false;

    half->otherwise = (struct lazyctrl_k_flow) { 0, LAZYCTRL_K_FLOW_MISS };
    if (divert->state.miss == OFPUTIL_TABLE_MISS_CONTINUE) {
        half->otherwise.index = LAZYCTRL_K_FLOW_DIVERT;
        svec_add(&divert->described, "table 0 misses: they go on to table 1");
    }
    if (divert->state.frags == OFPUTIL_FRAG_DROP) {
        half->n_masks = 1;
        svec_add(&divert->described, "IP fragments: they are dropped");
    }
    if (summarize) {
        CLS_FOR_EACH (rule, cr, &lc->ofproto->up.tables[0].cls) {
            add_rule(divert, side, rule);
        }
    } else {
        half->otherwise.index = LAZYCTRL_K_FLOW_DIVERT;
    }

    divert->failed = !install_half(lc->fast, half, side);
    config->flow_version = (((config->flow_version >> 8) + 1) << 8
                            | half->n_masks << 1 | side);
    lazyctrl_fast_put_config(lc->fast);
    clear_half(&divert->halves[!side], lc->fast->maps.flows);
}

/* Returns why the kernel must forward nothing at all, or NULL. */
static const char *
why_all(struct lazyctrl_dpif *lc)
{
    return (lazyctrl_dpif_is_plain(lc) ? "the controller is a plain one"
            : lc->diverted ? lc->diverted
            : lc->divert->failed ? "the kernel has no memory for the flows"
            : lc->divert->rebuild_at != LLONG_MAX ? "the flows are changing"
            : NULL);
}

void
lazyctrl_divert_run(struct lazyctrl_dpif *lc)
{
    struct lazyctrl_divert *divert = lc->divert;
    struct ofproto *ofproto = &lc->ofproto->up;
    struct table_state state = {
        .version = ofproto_dpif_get_tables_version(lc->ofproto),
        .miss = ofproto_table_get_miss_config(ofproto, 0),
        .frags = ofproto->frag_handling,
    };

    if (state.version != divert->state.version
        || state.miss != divert->state.miss
        || state.frags != divert->state.frags) {
        bool large = classifier_count(&ofproto->tables[0].cls) > EAGER_RULES;

        if (large && divert->rebuild_at == LLONG_MAX) {
            rebuild(lc, false);
        }
        divert->state = state;
        divert->rebuild_at = time_msec() + (large ? SETTLE_MS : 0);
    }
    if (time_msec() >= divert->rebuild_at) {
        divert->rebuild_at = LLONG_MAX;
        rebuild(lc, true);
    }
    lazyctrl_fast_set_flag(lc->fast, LAZYCTRL_K_DIVERT_ALL, why_all(lc));
}

void
lazyctrl_divert_wait(const struct lazyctrl_divert *divert)
{
    poll_timer_wait_until(divert->rebuild_at);
}

/* Adds to 'lines' what the flow table diverts, and why. */
void
lazyctrl_divert_describe(struct lazyctrl_dpif *lc, struct svec *lines)
{
    const struct lazyctrl_divert *divert = lc->divert;

    if (why_all(lc)) {
        svec_add_nocopy(lines, xasprintf("everything: %s", why_all(lc)));
    }
    svec_append(lines, &divert->described);
    if (divert->n_diverting > MAX_DESCRIBED) {
        svec_add_nocopy(lines, xasprintf("%"PRIuSIZE" more flows",
                                         divert->n_diverting - MAX_DESCRIBED));
    }
}
