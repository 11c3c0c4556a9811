/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* The kernel fast path: tc ingress programs for a bridge's ports and for the
 * underlay.  They make the decisions of ofproto/lazyctrl-xlate.h for the
 * frames that need no learning, asking or flooding.
 *
 * Functions here return a tc verdict, where TC_ACT_UNSPEC means that the frame
 * is untouched and is Open vSwitch's to handle. */

#include <linux/errno.h>
#include <linux/if_packet.h>

#include "lazyctrl-bloom.h"
#include "lazyctrl-scrub.h"
#include "lazyctrl-shortcut.h"

/* Sends 'skb' to the local host 'local', with the tag that its port wants.
 * 'tci' is the tag that 'skb' has now. */
LAZYCTRL_INLINE int
deliver(struct __sk_buff *skb, __u16 tci, const struct lazyctrl_k_local *local)
{
    if (local->vid && !tci) {
        if (bpf_skb_vlan_push(skb, bpf_htons(ETH_P_8021Q), local->vid)) {
            return TC_ACT_SHOT;
        }
    } else if (!local->vid && tci && bpf_skb_vlan_pop(skb)) {
        return TC_ACT_SHOT;
    }
    return bpf_redirect(local->ifindex, 0);
}

/* Returns true if 'key' is in the L-FIB, and copies its entry to 'local'. */
LAZYCTRL_INLINE bool
find_local(const struct lazyctrl_k_host_key *key, __u32 tenant,
           struct lazyctrl_k_local *local)
{
    const struct lazyctrl_k_local *entry = bpf_map_lookup_elem(&lfib, key);

    if (!entry) {
        return false;
    }
    local->ifindex = READ_ONCE(entry->ifindex);
    local->vid = READ_ONCE(entry->vid);
    local->device = READ_ONCE(entry->device);
    local->no_flood = READ_ONCE(entry->no_flood);
    local->mtu = READ_ONCE(entry->mtu);
    if (READ_ONCE(entry->tenant) != tenant) {
        local->ifindex = 0;
    }
    return true;
}

/* Returns true if translation would surely send 'frame' to 'local'. */
LAZYCTRL_INLINE bool
may_deliver(const struct __sk_buff *skb, const struct frame *frame,
            const struct lazyctrl_k_local *local)
{
    return (local->ifindex && !(local->no_flood && frame->dst[0] & 1)
            && (frame->len - ETH_HLEN <= local->mtu || skb->gso_size));
}

/* Returns the local host that has address 'ip', if any. */
LAZYCTRL_INLINE const struct lazyctrl_k_host_key *
find_owner(__u32 tenant, const struct lazyctrl_k_addr *ip)
{
    struct lazyctrl_k_ip_key key = { tenant, *ip };

    return bpf_map_lookup_elem(&bindings, &key);
}

/* Returns 'remote''s entry if a frame of 'wire_len' can be sent there. */
LAZYCTRL_INLINE struct lazyctrl_k_peer *
find_peer(const struct lazyctrl_k_addr *remote, __u32 wire_len)
{
    struct lazyctrl_k_peer *peer
        = remote ? bpf_map_lookup_elem(&peers, remote) : NULL;

    return peer && peer->ifindex && wire_len <= peer->mtu ? peer : NULL;
}

LAZYCTRL_INLINE int
send_remote(struct __sk_buff *skb, const struct frame *frame, __u32 tenant,
            const struct lazyctrl_k_addr *remote,
            struct lazyctrl_k_counters *count)
{
    struct lazyctrl_k_peer *peer = find_peer(remote,
                                             frame_wire_len(frame, skb));
    if (!peer) {
        return TC_ACT_UNSPEC;
    }

    int verdict = tunnel_push(skb, frame, remote, tenant);
    if (verdict != TC_ACT_OK) {
        count->reentered += frame_proto(frame) == IPPROTO_TCP;
        return verdict;
    }
    peer->packets++;
    peer->bytes += frame->len;
    peer->flows += frame->new_flow;
    count->encap++;
    count->encap_bytes += frame->len;
    return bpf_redirect_neigh(peer->ifindex, (void *) &peer->next_hop_family,
                              sizeof(struct bpf_redir_neigh), 0);
}

/* If 'match' has 'column', then checks that the member there can be reached
 * and, if 'send' is true, sends it a copy.  Returns 0 unless that fails. */
__noinline int
visit_column(struct __sk_buff *skb, const struct gfib_match *match,
             __u32 column, __u32 wire_len, int send)
{
    if (!match || column >= LAZYCTRL_K_COLUMNS
        || !(match->planes[column / 64] >> column % 64 & 1)) {
        return 0;
    } else if (!send) {
        return !find_peer(array_get(&columns, column), wire_len);
    }

    /* Only a program's own frame can be routed by bpf_redirect_neigh(), so
     * each copy comes back through this port to be that frame. */
    skb->mark = LAZYCTRL_MARK_COPY | column;
    return bpf_clone_redirect(skb, skb->ifindex, BPF_F_INGRESS);
}

/* Sends a copy of 'skb' to each member in 'match', or to none. */
__noinline int
send_copies(struct __sk_buff *skb, const struct gfib_match *match,
            __u32 wire_len)
{
    /* A copy cannot be left to Open vSwitch, so find out now whether the frame
     * is one that tunnel_push() refuses.  This request changes nothing. */
    if (bpf_skb_adjust_room(skb, 0, BPF_ADJ_ROOM_MAC,
                            (BPF_F_ADJ_ROOM_FIXED_GSO
                             | BPF_F_ADJ_ROOM_ENCAP_L3_IPV4
                             | BPF_F_ADJ_ROOM_ENCAP_L2(ETH_HLEN)))
        == -EALREADY) {
        return TC_ACT_UNSPEC;
    }

    for (__u32 i = 0; i < LAZYCTRL_K_COLUMNS; i++) {
        if (visit_column(skb, match, i, wire_len, false)) {
            return TC_ACT_UNSPEC;
        }
    }
    for (__u32 i = 0; i < LAZYCTRL_K_COLUMNS; i++) {
        visit_column(skb, match, i, wire_len, true);
    }
    return TC_ACT_STOLEN;
}

/* Notes that unicast 'frame', if it is ARP or ND, shows its destination where
 * its sender is.  A request for that sender is then no sign of trouble. */
__noinline int
note_answer(const struct frame *frame, __u32 tenant)
{
    struct lazyctrl_k_solicit_key key = { .asker.tenant = tenant };
    struct lazyctrl_k_solicit solicit = { .answered = true };
    struct neigh neigh;

    if (frame && neigh_parse(&neigh, frame) && addr_is_set(&neigh.sender)) {
        mac_copy(key.asker.mac, frame->dst);
        key.target = neigh.sender;
        bpf_map_update_elem(&solicits, &key, &solicit, BPF_ANY);
    }
    return 0;
}

/* Forwards a frame from a known host of 'tenant'.  If 'target' is nonnull, the
 * frame is a solicitation for the host that has that address.  If the tables
 * give one switch for it, stores that in 'found'. */
__noinline int
forward(struct __sk_buff *skb, const struct frame *frame, __u32 tenant,
        const struct lazyctrl_k_addr *target, struct lazyctrl_k_addr *found)
{
    const struct lazyctrl_k_config *cfg = array_get(&config, 0);
    struct lazyctrl_k_counters *count = array_get(&counters, 0);
    if (!frame || !cfg || !count) {
        return TC_ACT_UNSPEC;
    }

    struct lazyctrl_k_host_key dst = { .tenant = tenant };
    const struct lazyctrl_k_host_key *key;
    struct lazyctrl_k_local local;

    mac_copy(dst.mac, frame->dst);
    key = target ? find_owner(tenant, target) : &dst;
    if (key && find_local(key, tenant, &local)) {
        if (!may_deliver(skb, frame, &local)
            || local.ifindex == skb->ifindex) {
            return TC_ACT_UNSPEC;
        }
        count->local++;
        if (!target && frame_may_be_neigh(frame)) {
            note_answer(frame, tenant);
        }
        return deliver(skb, frame->vlan_tci, &local);
    }

    struct lazyctrl_k_rule *rule
        = target ? NULL : bpf_map_lookup_elem(&rules, &dst);
    const struct lazyctrl_k_addr *remote;
    if (rule) {
        touch(&rule->used, clock_tick());
        remote = &rule->remote;
    } else if (cfg->flags & LAZYCTRL_K_PARTIAL) {
        return TC_ACT_UNSPEC;
    } else {
        struct gfib_match match = { { 0 } };
        int column = gfib_lookup(
            target ? lazyctrl_hash_ip(tenant, (const __u8 *) target)
                   : lazyctrl_hash_mac(tenant, dst.mac), &match);

        if (column == GFIB_MANY) {
            return send_copies(skb, &match, frame_wire_len(frame, skb));
        }
        remote = array_get(&columns, column);
    }
    if (remote && found) {
        *found = *remote;
    }
    return send_remote(skb, frame, tenant, remote, count);
}

/* Forwards an ARP or ND frame from a known host of 'tenant', unless it has
 * something to teach or has to be flooded. */
__noinline int
forward_neigh(struct __sk_buff *skb, const struct frame *frame, __u32 tenant,
              const struct neigh *neigh, __u32 now)
{
    if (!frame || !neigh) {
        return TC_ACT_UNSPEC;
    } else if (addr_is_set(&neigh->sender)) {
        const struct lazyctrl_k_host_key *owner;

        owner = find_owner(tenant, &neigh->sender);
        if (!owner || !mac_equals(owner->mac, frame->src)) {
            return TC_ACT_UNSPEC;
        }
    }

    if (!(frame->dst[0] & 1)) {
        return forward(skb, frame, tenant, NULL, NULL);
    } else if (!addr_is_set(&neigh->target)) {
        return TC_ACT_UNSPEC;
    }

    struct lazyctrl_k_solicit_key key = { .asker.tenant = tenant,
                                          .target = neigh->target };
    mac_copy(key.asker.mac, frame->src);

    const struct lazyctrl_k_solicit *last = bpf_map_lookup_elem(&solicits,
                                                                &key);
    if (last && !last->answered
        && now - last->tick < LAZYCTRL_K_REPEAT_TICKS) {
        return TC_ACT_UNSPEC;
    }

    int verdict = forward(skb, frame, tenant, &key.target, NULL);
    if (verdict != TC_ACT_UNSPEC) {
        struct lazyctrl_k_solicit solicit = { .tick = now };

        bpf_map_update_elem(&solicits, &key, &solicit, BPF_ANY);
    }
    return verdict;
}

/* Stores in 'way' the tenant and OpenFlow port of its source.  Returns false
 * if that is not a host that may send. */
__noinline int
find_source(struct shortcut *way)
{
    if (!way) {
        return false;
    }

    struct lazyctrl_k_source_key key = { .ifindex = way->port.ifindex,
                                         .vid = way->port.vid };
    mac_copy(key.mac, way->src);

    struct lazyctrl_k_source *source = bpf_map_lookup_elem(&sources, &key);
    if (!source) {
        return false;
    }
    way->tenant = READ_ONCE(source->tenant);
    way->port.ofport = READ_ONCE(source->ofport);
    touch(&source->used, way->made);
    return READ_ONCE(source->ifindex) == key.ifindex;
}

LAZYCTRL_INLINE bool
is_excluded(__u32 tenant, const __u8 *mac)
{
    struct lazyctrl_k_host_key key = { .tenant = tenant };

    mac_copy(key.mac, mac);
    return bpf_map_lookup_elem(&excluded, &key);
}

/* Returns true if 'frame', which goes by 'way', is the first of its flow in
 * this period, and is to count.  'flags' are those of "config". */
__noinline int
is_new_flow(struct shortcut *way, const struct frame *frame, __u32 flags)
{
    __u8 *recent = array_get(&recent_flows, 0);
    if (!way || !frame || !recent) {
        return false;
    }

    __u32 hash = lazyctrl_flow_hash(frame->dst, frame->len);
    if (hash == way->port.flow_hash) {
        return false;
    }
    way->port.flow_hash = hash;
    if (flags & LAZYCTRL_K_EXCLUDES
        && (is_excluded(way->tenant, way->src)
            || is_excluded(way->tenant, way->dst))) {
        return false;
    }

    __u8 period = way->made >> LAZYCTRL_K_PERIOD_SHIFT | 0x80;
    __u8 last = recent[hash % LAZYCTRL_K_RECENT_FLOWS];

    recent[hash % LAZYCTRL_K_RECENT_FLOWS] = period;
    return ((last ^ period) + 0xff) >> 8;
}

LAZYCTRL_INLINE int
from_port(struct __sk_buff *skb, const struct lazyctrl_k_config *cfg,
          struct lazyctrl_k_counters *count, __u32 mark)
{
    struct shortcuts *recent = array_get(&shortcuts, 0);
    struct frame frame = { 0 };
    __u16 vid = 0;

    if (skb->vlan_present) {
        frame.vlan_tci = skb->vlan_tci | 0x1000;
        vid = frame.vlan_tci & 0xfff;
        if (!vid || skb->vlan_tci & 0x1000
            || skb->vlan_proto != bpf_htons(ETH_P_8021Q)) {
            return TC_ACT_UNSPEC;
        }
    }
    if (!recent || !frame_load(&frame, skb, 0)) {
        return TC_ACT_UNSPEC;
    }

    struct shortcut *way = shortcut_pick(recent->from_port, &frame);
    __u32 generation = READ_ONCE(cfg->generation);
    __u32 now = clock_tick();

    if (!shortcut_holds(way, &frame, generation, now)
        || way->port.ifindex != skb->ifindex || way->port.vid != vid) {
        shortcut_start(way, &frame, now);
        way->port.ifindex = skb->ifindex;
        way->port.vid = vid;
        if (!find_source(way)) {
            return TC_ACT_UNSPEC;
        }
    }

    if ((mark & LAZYCTRL_MARK_MASK) == LAZYCTRL_MARK_COPY) {
        count->copies++;
        return send_remote(skb, &frame, way->tenant,
                           array_get(&columns, mark & ~LAZYCTRL_MARK_MASK),
                           count);
    }

    struct lazyctrl_k_stats *stats
        = (cfg->flags & LAZYCTRL_K_DIVERT_ALL ? NULL
           : flows_lookup(skb, cfg, &frame, way->port.ofport, 0));
    if (!stats) {
        count->diverted++;
        return TC_ACT_UNSPEC;
    }

    struct neigh neigh;
    int verdict;

    if (frame.dst[0] & 1 && cfg->flags & LAZYCTRL_K_FLOOD_NEIGH) {
        return TC_ACT_UNSPEC;
    }
    frame.new_flow = is_new_flow(way, &frame, cfg->flags);
    if (neigh_parse(&neigh, &frame)) {
        verdict = forward_neigh(skb, &frame, way->tenant, &neigh, now);
    } else if (way->generation) {
        verdict = send_remote(skb, &frame, way->tenant, &way->remote, count);
    } else if (frame.dst[0] & 1) {
        return TC_ACT_UNSPEC;
    } else {
        verdict = forward(skb, &frame, way->tenant, NULL, &way->remote);
        way->generation = addr_is_set(&way->remote) ? generation : 0;
    }
    if (verdict != TC_ACT_UNSPEC) {
        stats->packets++;
        stats->bytes += frame.len + (frame.vlan_tci ? 4 : 0);
    }
    return verdict;
}

SEC("tc")
int
lazyctrl_port(struct __sk_buff *skb)
{
    const struct lazyctrl_k_config *cfg = array_get(&config, 0);
    struct lazyctrl_k_counters *count = array_get(&counters, 0);
    __u32 mark = skb->mark;
    bool copy = (mark & LAZYCTRL_MARK_MASK) == LAZYCTRL_MARK_COPY;

    if (copy || mark == LAZYCTRL_MARK_MISS) {
        skb->mark = 0;
    }
    if (!cfg || !count || mark == LAZYCTRL_MARK_MISS) {
        return TC_ACT_UNSPEC;
    }

    int verdict = from_port(skb, cfg, count, mark);
    if (verdict == TC_ACT_SHOT || (verdict == TC_ACT_UNSPEC && copy)) {
        count->errors++;
        return TC_ACT_SHOT;
    } else if (verdict != TC_ACT_UNSPEC) {
        return verdict;
    }
    count->misses++;

    /* A packet socket sees a frame before we do, so it must ignore this pass
     * and take the frame on another. */
    __u32 ifindex = skb->ifindex;
    if (bpf_map_lookup_elem(&socket_ports, &ifindex)) {
        skb->mark = LAZYCTRL_MARK_MISS;
        return bpf_redirect(ifindex, BPF_F_INGRESS);
    }
    return TC_ACT_UNSPEC;
}

/* Takes 'frame' out of tunnel frame 'skb' and sends it to 'local'. */
LAZYCTRL_INLINE int
decapsulate(struct __sk_buff *skb, const struct lazyctrl_k_config *cfg,
            const struct frame *frame, __u32 tenant,
            const struct lazyctrl_k_local *local)
{
    bool hardware = local->device == LAZYCTRL_K_HARDWARE;
    bool tcp = frame_proto(frame) == IPPROTO_TCP;
    bool gso = skb->gso_size;

    /* With its marks, UDP GSO from VXLAN would be cut up as a tunnel's. */
    bool must_scrub = gso && (hardware || (!tcp && cfg->vxlan_port));

    if (gso && !frame_is_one_packet(frame)) {
        return TC_ACT_UNSPEC;   /* Tunnel frames that GRO joined as UDP. */
    } else if (must_scrub || hardware
               || (tcp && (local->device == LAZYCTRL_K_TAP
                           || cfg->flags & LAZYCTRL_K_SCRUB_ALL))) {
        __u32 entrance = scrub_entrance(skb, cfg, frame);

        if (entrance) {
            return scrub_send(skb, frame, tenant, entrance);
        } else if (must_scrub) {
            return TC_ACT_UNSPEC;
        }
    }

    int verdict = tunnel_pop(skb, cfg, frame);
    return verdict == TC_ACT_OK ? deliver(skb, 0, local) : verdict;
}

/* Stores in 'way' the local host, if any, that tunneled 'frame' is for.
 * Returns false if the frame is not from a peer. */
__noinline int
find_receiver(struct shortcut *way, const struct frame *frame)
{
    if (!way || !frame) {
        return false;
    }

    /* Linux 6.1 takes no key from a global function's argument. */
    struct lazyctrl_k_addr remote = way->remote;
    struct lazyctrl_k_peer *peer = bpf_map_lookup_elem(&peers, &remote);
    if (!peer) {
        return false;
    }
    peer->heard++;

    struct lazyctrl_k_host_key dst = { .tenant = way->tenant };
    const struct lazyctrl_k_host_key *key = &dst;
    struct neigh neigh;

    mac_copy(dst.mac, frame->dst);
    if (frame->dst[0] & 1) {
        key = (neigh_parse(&neigh, frame) && addr_is_set(&neigh.target)
               ? find_owner(way->tenant, &neigh.target) : NULL);
    }
    if (key) {
        find_local(key, way->tenant, &way->local);
    }
    return true;
}

LAZYCTRL_INLINE int
from_tunnel(struct __sk_buff *skb, const struct lazyctrl_k_config *cfg,
            struct lazyctrl_k_counters *count, __u32 tenant,
            const struct lazyctrl_k_addr *remote)
{
    __u32 offset = ETH_HLEN + outer_len(cfg->ipv6, cfg->vxlan_port);
    struct shortcuts *recent = array_get(&shortcuts, 0);
    struct frame frame = { 0 };

    if (!recent || !frame_load(&frame, skb, offset)
        || tunnel_is_remarked(skb, cfg, &frame)) {
        return TC_ACT_UNSPEC;
    } else if (frame.dst[0] & 1
               && frame.type == bpf_htons(LAZYCTRL_ETH_TYPE_ENVELOPE)) {
        return TC_ACT_PIPE;
    }

    struct shortcut *way = shortcut_pick(recent->from_tunnel, &frame);
    __u32 generation = READ_ONCE(cfg->generation);
    __u32 now = clock_tick();

    if (!shortcut_holds(way, &frame, generation, now)
        || way->tenant != tenant || addr_diff(&way->remote, remote)) {
        shortcut_start(way, &frame, now);
        way->tenant = tenant;
        way->remote = *remote;
        if (!find_receiver(way, &frame)) {
            return TC_ACT_UNSPEC;
        }
        way->generation = frame.dst[0] & 1 ? 0 : generation;
    }

    struct lazyctrl_k_stats *stats
        = (cfg->flags & LAZYCTRL_K_DIVERT_ALL ? NULL
           : flows_lookup(skb, cfg, &frame, cfg->tunnel_ofport, tenant));
    if (!stats) {
        count->diverted++;
        return TC_ACT_UNSPEC;
    } else if (!may_deliver(skb, &frame, &way->local)) {
        return TC_ACT_UNSPEC;
    }

    int verdict = decapsulate(skb, cfg, &frame, tenant, &way->local);
    if (verdict != TC_ACT_REDIRECT) {
        return verdict;
    } else if (!(frame.dst[0] & 1) && frame_may_be_neigh(&frame)) {
        note_answer(&frame, tenant);
    }
    stats->packets++;
    stats->bytes += frame.len;
    count->decap++;
    count->decap_bytes += frame.len;
    return verdict;
}

SEC("tc")
int
lazyctrl_underlay(struct __sk_buff *skb)
{
    const struct lazyctrl_k_config *cfg = array_get(&config, 0);
    struct lazyctrl_k_counters *count = array_get(&counters, 0);
    struct lazyctrl_k_addr remote = { { 0 } };

    if (!cfg || !count || skb->pkt_type != PACKET_HOST || skb->vlan_present) {
        return TC_ACT_UNSPEC;
    }

    int tenant = tunnel_parse(skb, &remote);
    if (tenant < 0) {
        return TC_ACT_UNSPEC;
    }

    int verdict = from_tunnel(skb, cfg, count, tenant, &remote);
    if (verdict == TC_ACT_PIPE) {
        return TC_ACT_UNSPEC;   /* For the switch itself, so not a miss. */
    } else if (verdict == TC_ACT_UNSPEC) {
        count->misses++;
    } else if (verdict == TC_ACT_SHOT) {
        count->errors++;
    }
    return verdict;
}

/* Delivers what comes out of the scrubber, which was counted on its way in. */
SEC("tc")
int
lazyctrl_scrubbed(struct __sk_buff *skb)
{
    struct lazyctrl_k_host_key dst = { 0 };
    struct lazyctrl_k_local local;
    struct bpf_tunnel_key key;

    if (bpf_skb_get_tunnel_key(skb, &key,
                               offsetof(struct bpf_tunnel_key, tunnel_label),
                               0)
        || bpf_skb_load_bytes(skb, 0, dst.mac, sizeof dst.mac)) {
        return TC_ACT_SHOT;
    }
    dst.tenant = key.tunnel_id;
    return (find_local(&dst, dst.tenant, &local) && local.ifindex
            ? deliver(skb, 0, &local) : TC_ACT_SHOT);
}

/* The program calls no helper that is reserved for GPL code. */
const char lazyctrl_license[] SEC("license") = "Apache-2.0";
