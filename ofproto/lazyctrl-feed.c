/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Keeps the kernel's maps a copy of the FIB, and brings back what the kernel
 * has seen: which entries are in use, and how much went to each peer. */

#include <config.h>

#include <bpf/bpf.h>
#include <errno.h>
#include <sys/mman.h>
#include <unistd.h>

#include "lazyctrl-dpif-private.h"
#include "lazyctrl-fast.h"
#include "netdev-lazyctrl.h"
#include "netdev-vport.h"
#include "openvswitch/vlog.h"
#include "timeval.h"

VLOG_DEFINE_THIS_MODULE(lazyctrl_feed);

static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(1, 5);

/* How long to wait before offering the kernel what it refused. */
#define RETRY_MS 5000

/* The entries in "sources" for one host: two on a port's native VLAN, which it
 * may send with or without a tag. */
struct source {
    struct hmap_node node;
    struct lazyctrl_key key;
    ofp_port_t port;
    struct lazyctrl_k_source_key keys[2];
    size_t n_keys;
};

struct lazyctrl_feed {
    struct hmap sources;

    uint64_t *words;            /* The kernel's G-FIB, mapped, or null. */
    size_t size;
    struct in6_addr columns[LAZYCTRL_K_COLUMNS];

    uint64_t n_refused;
    long long int retry_at;     /* LLONG_MAX unless something is missing. */
    struct lazyctrl_k_counters collected;
};

struct lazyctrl_feed *
lazyctrl_feed_create(void)
{
    struct lazyctrl_feed *feed = xzalloc(sizeof *feed);

    hmap_init(&feed->sources);
    feed->retry_at = LLONG_MAX;
    return feed;
}

static void
unmap_gfib(struct lazyctrl_feed *feed)
{
    if (feed->words) {
        munmap(feed->words, feed->size);
        feed->words = NULL;
    }
}

void
lazyctrl_feed_destroy(struct lazyctrl_feed *feed)
{
    struct source *source;

    HMAP_FOR_EACH_POP (source, node, &feed->sources) {
        free(source);
    }
    hmap_destroy(&feed->sources);
    unmap_gfib(feed);
    free(feed);
}

uint64_t
lazyctrl_feed_n_refused(const struct lazyctrl_feed *feed)
{
    return feed->n_refused;
}

static void
note_refusal(struct lazyctrl_dpif *lc, int error)
{
    struct lazyctrl_feed *feed = lc->feed;

    if (feed->retry_at == LLONG_MAX) {
        VLOG_WARN_RL(&rl, "%s: kernel table refused an entry (%s), so some "
                     "traffic takes the slow path", lc->ofproto->up.name,
                     error == E2BIG ? "full" : ovs_strerror(error));
        feed->retry_at = time_msec() + RETRY_MS;
    }
    feed->n_refused++;
    lazyctrl_fast_set_flag(lc->fast, LAZYCTRL_K_PARTIAL, true);
}

/* Sets 'key' in 'map' to 'value', or deletes it if 'value' is null or cannot
 * be set. */
static void
put(struct lazyctrl_dpif *lc, int map, const void *key, const void *value)
{
    int error = value ? -bpf_map_update_elem(map, key, value, BPF_ANY) : 0;

    if (error) {
        note_refusal(lc, error);
    }
    if (error || !value) {
        bpf_map_delete_elem(map, key);
    }
    lazyctrl_fast_put_config(lc->fast);
}

static struct lazyctrl_k_host_key
kernel_key(const struct lazyctrl_key *key)
{
    struct lazyctrl_k_host_key k = { .tenant = key->tenant };

    memcpy(k.mac, &key->mac, sizeof k.mac);
    return k;
}

static uint32_t
kernel_tick(void)
{
    struct timespec ts;

    xclock_gettime(CLOCK_MONOTONIC_COARSE, &ts);
    return (ts.tv_sec * UINT64_C(1000000000) + ts.tv_nsec)
           >> LAZYCTRL_K_TICK_SHIFT;
}

/* Returns how many milliseconds ago the kernel's clock read 'tick'. */
static long long int
tick_age(uint32_t tick)
{
    int32_t age = kernel_tick() - tick;

    return ((long long int) MAX(age, 0) << LAZYCTRL_K_TICK_SHIFT) / 1000000;
}

/* Returns the tick for 'used', so that writing an entry does not refresh it.
 */
static uint32_t
used_tick(const atomic_llong *used)
{
    return kernel_tick() - (MAX(lazyctrl_idle(used, time_msec()), 0) * 1000000
                            >> LAZYCTRL_K_TICK_SHIFT);
}

/* Hosts. */

static struct source *
find_source(const struct lazyctrl_feed *feed, const struct lazyctrl_key *key)
{
    struct source *source;

    HMAP_FOR_EACH_WITH_HASH (source, node, lazyctrl_key_hash(key),
                             &feed->sources) {
        if (lazyctrl_key_equals(&source->key, key)) {
            return source;
        }
    }
    return NULL;
}

static void
collect_host(struct lazyctrl_dpif *lc, const struct source *source,
             struct lazyctrl_host *host)
{
    for (size_t i = 0; source && host && i < source->n_keys; i++) {
        struct lazyctrl_k_source value;

        if (!bpf_map_lookup_elem(lc->fast->maps.sources, &source->keys[i],
                                 &value)) {
            lazyctrl_touch(&host->used, time_msec() - tick_age(value.used));
        }
    }
}

/* Brings the time when 'host' was last used up to date. */
void
lazyctrl_feed_collect_host(struct lazyctrl_dpif *lc,
                           struct lazyctrl_host *host)
{
    collect_host(lc, find_source(lc->feed, &host->key), host);
}

static void
add_source(struct lazyctrl_dpif *lc, struct source *source,
           const struct lazyctrl_host *host, int ifindex, int vid)
{
    struct lazyctrl_k_source_key *key = &source->keys[source->n_keys++];
    struct lazyctrl_k_source value = {
        .tenant = host->key.tenant,
        .ofport = ofp_to_u16(host->port),
        .ifindex = ifindex,
        .used = used_tick(&host->used),
    };

    key->ifindex = ifindex;
    key->vid = vid;
    memcpy(key->mac, &host->key.mac, sizeof key->mac);
    put(lc, lc->fast->maps.sources, key, &value);
}

static void
remove_source(struct lazyctrl_dpif *lc, struct source *source)
{
    for (size_t i = 0; i < source->n_keys; i++) {
        struct lazyctrl_k_source value;

        /* The key may have passed to the same MAC in another tenant. */
        if (!bpf_map_lookup_elem(lc->fast->maps.sources, &source->keys[i],
                                 &value)
            && value.tenant == source->key.tenant) {
            put(lc, lc->fast->maps.sources, &source->keys[i], NULL);
        }
    }
    hmap_remove(&lc->feed->sources, &source->node);
    free(source);
}

static void
feed_host(struct lazyctrl_dpif *lc, const struct lazyctrl_key *key)
{
    struct lazyctrl_host *host = lazyctrl_fib_find_host(&lc->fib, key);
    struct lazyctrl_k_local local = { .tenant = key->tenant };
    struct lazyctrl_k_host_key k = kernel_key(key);
    struct source *source = find_source(lc->feed, key);
    const struct lazyctrl_port *port
        = host ? lazyctrl_ports_find(lc, host->port) : NULL;
    int vlan = port ? lazyctrl_dpif_tenant_vlan(lc, key->tenant) : -1;

    if (source) {
        collect_host(lc, source, host);
        remove_source(lc, source);
    }

    if (port && (port->tc || port->attaching)
        && lazyctrl_port_has_vlan(port, vlan)) {
        enum port_vlan_mode mode = port->view.vlan_mode;
        bool native = mode != PORT_VLAN_TRUNK && vlan == port->view.vlan;

        source = xzalloc(sizeof *source);
        source->key = *key;
        source->port = host->port;
        hmap_insert(&lc->feed->sources, &source->node, lazyctrl_key_hash(key));

        /* Untagged frames on a port with a native VLAN are never VLAN 0. */
        if (native || (!vlan && mode == PORT_VLAN_TRUNK)) {
            add_source(lc, source, host, port->ifindex, 0);
        }
        if (vlan && mode != PORT_VLAN_ACCESS) {
            add_source(lc, source, host, port->ifindex, vlan);
        }

        local.ifindex = port->ifindex;
        local.vid = native && mode != PORT_VLAN_NATIVE_TAGGED ? 0 : vlan;
        local.device = port->device;
        local.no_flood = !port->view.floodable;
        local.mtu = port->mtu;
    }
    put(lc, lc->fast->maps.lfib, &k, host ? &local : NULL);
}

/* Rewrites the hosts on 'port', whose treatment by the kernel has changed. */
void
lazyctrl_feed_port(struct lazyctrl_dpif *lc, ofp_port_t port)
{
    const struct lazyctrl_host *host;
    struct source *source;

    HMAP_FOR_EACH_SAFE (source, node, &lc->feed->sources) {
        if (source->port == port) {
            struct lazyctrl_key key = source->key;

            host = lazyctrl_fib_find_host(&lc->fib, &key);
            if (!host) {
                feed_host(lc, &key);
            }
        }
    }
    HMAP_FOR_EACH (host, node, &lc->fib.hosts) {
        if (host->port == port) {
            feed_host(lc, &host->key);
        }
    }
}

static void
feed_binding(struct lazyctrl_dpif *lc, uint32_t tenant,
             const struct in6_addr *ip)
{
    const struct lazyctrl_host *host = lazyctrl_fib_find_owner(&lc->fib,
                                                               tenant, ip);
    struct lazyctrl_k_ip_key key = { .tenant = tenant };
    struct lazyctrl_k_host_key owner;

    memcpy(&key.ip, ip, sizeof key.ip);
    if (host) {
        owner = kernel_key(&host->key);
    }
    put(lc, lc->fast->maps.bindings, &key, host ? &owner : NULL);
}

/* Returns what the kernel saw of the last solicitation that 'frame' repeats
 * or, if it is an answer, answers.  It tells of an answer only once. */
enum lazyctrl_history
lazyctrl_feed_take_history(struct lazyctrl_dpif *lc,
                           const struct lazyctrl_frame *frame)
{
    bool answer = frame->kind == LAZYCTRL_FRAME_ANSWER;
    struct lazyctrl_key asker = (answer ? lazyctrl_frame_dst(frame)
                                 : lazyctrl_frame_src(frame));
    struct lazyctrl_k_solicit_key key = { .asker = kernel_key(&asker) };
    int map = lc->fast->maps.solicits;
    struct lazyctrl_k_solicit last;
    struct lazyctrl_neigh neigh;

    lazyctrl_neigh_from_frame(frame, &neigh);
    memcpy(&key.target, answer ? &neigh.sender : &neigh.target,
           sizeof key.target);
    if (bpf_map_lookup_elem(map, &key, &last)) {
        return LAZYCTRL_UNSEEN;
    } else if (answer || last.answered) {
        bpf_map_delete_elem(map, &key);
        return LAZYCTRL_ANSWERED;
    }
    return (kernel_tick() - last.tick < LAZYCTRL_K_REPEAT_TICKS
            ? LAZYCTRL_UNANSWERED : LAZYCTRL_UNSEEN);
}

static void
feed_exclusion(struct lazyctrl_dpif *lc, const struct lazyctrl_key *key)
{
    struct lazyctrl_k_host_key k = kernel_key(key);
    uint32_t member = true;

    put(lc, lc->fast->maps.excluded, &k,
        lazyctrl_fib_is_excluded(&lc->fib, key) ? &member : NULL);
    lazyctrl_fast_set_flag(lc->fast, LAZYCTRL_K_EXCLUDES, lc->fib.n_excluded);
}

/* Rules and peers. */

static void
collect_rule(struct lazyctrl_dpif *lc, struct lazyctrl_rule *rule)
{
    struct lazyctrl_k_host_key key = kernel_key(&rule->key);
    struct lazyctrl_k_rule value;

    if (!bpf_map_lookup_elem(lc->fast->maps.rules, &key, &value)) {
        lazyctrl_touch(&rule->used, time_msec() - tick_age(value.used));
    }
}

static void
feed_rule(struct lazyctrl_dpif *lc, const struct lazyctrl_key *key)
{
    struct lazyctrl_rule *rule = lazyctrl_fib_find_rule(&lc->fib, key);
    struct lazyctrl_k_host_key k = kernel_key(key);
    struct lazyctrl_k_rule value;

    if (rule) {
        collect_rule(lc, rule);
        memcpy(&value.remote, &rule->remote, sizeof value.remote);
        value.used = used_tick(&rule->used);
    }
    put(lc, lc->fast->maps.rules, &k, rule ? &value : NULL);
}

static void
note_counts(struct lazyctrl_peer *peer, const struct lazyctrl_k_peer *sum)
{
    peer->kernel.packets = sum->packets;
    peer->kernel.bytes = sum->bytes;
    peer->kernel.flows = sum->flows;
    peer->kernel.heard = sum->heard;
}

static void
collect_peer(struct lazyctrl_dpif *lc, struct lazyctrl_peer *peer)
{
    struct lazyctrl_k_peer sum;

    lazyctrl_fast_sum(lc->fast, lc->fast->maps.peers, &peer->address,
                      &sum, sizeof sum);

    bool heard = sum.heard > peer->kernel.heard;
    if (heard || sum.packets > peer->kernel.packets
        || sum.flows > peer->kernel.flows) {
        lazyctrl_fib_count_sent(&lc->fib, peer,
                                sum.packets - peer->kernel.packets,
                                sum.bytes - peer->kernel.bytes,
                                sum.flows - peer->kernel.flows);
        lazyctrl_touch(&peer->used, time_msec());
    }
    if (heard) {
        atomic_count_inc(&peer->n_receipts);
    }
    note_counts(peer, &sum);
}

/* Writes 'peer', which zeroes its counters. */
void
lazyctrl_feed_peer(struct lazyctrl_dpif *lc, struct lazyctrl_peer *peer)
{
    struct lazyctrl_k_peer *values = xcalloc(lc->fast->n_cpus, sizeof *values);
    bool ipv4 = IN6_IS_ADDR_V4MAPPED(&peer->next_hop);

    for (size_t i = 0; i < lc->fast->n_cpus; i++) {
        values[i].ifindex = peer->detoured ? 0 : peer->ifindex;
        values[i].mtu = peer->mtu;
        values[i].next_hop_family = ipv4 ? AF_INET : AF_INET6;
        memcpy(&values[i].next_hop, &peer->next_hop.s6_addr[ipv4 ? 12 : 0],
               ipv4 ? 4 : 16);
    }
    collect_peer(lc, peer);
    put(lc, lc->fast->maps.peers, &peer->address, values);
    memset(&peer->kernel, 0, sizeof peer->kernel);
    free(values);
}

/* Copies to the kernel the entry that 'change' names, as it is now. */
void
lazyctrl_feed_change(struct lazyctrl_dpif *lc,
                     const struct lazyctrl_fib_change *change)
{
    struct lazyctrl_peer *peer;

    switch (change->table) {
    case LAZYCTRL_CHANGE_HOST:
        feed_host(lc, &change->key);
        break;

    case LAZYCTRL_CHANGE_BINDING:
        feed_binding(lc, change->key.tenant, &change->address);
        break;

    case LAZYCTRL_CHANGE_RULE:
        feed_rule(lc, &change->key);
        break;

    case LAZYCTRL_CHANGE_EXCLUSION:
        feed_exclusion(lc, &change->key);
        break;

    case LAZYCTRL_CHANGE_PEER:
        peer = lazyctrl_fib_find_peer(&lc->fib, &change->address);
        if (peer) {
            lazyctrl_feed_peer(lc, peer);
        } else {
            put(lc, lc->fast->maps.peers, &change->address, NULL);
        }
        break;
    }
}

/* The G-FIB. */

/* Gives the kernel a new G-FIB of another size, all at once.  Returns 0 or a
 * positive errno value. */
static int
replace_gfib(struct lazyctrl_dpif *lc, uint64_t header)
{
    LIBBPF_OPTS(bpf_map_create_opts, opts,
                .map_flags = BPF_F_INNER_MAP | BPF_F_MMAPABLE);
    const struct lazyctrl_gfib *gfib = &lc->fib.gfib;
    size_t size = sizeof header + lazyctrl_gfib_bytes(gfib);
    struct lazyctrl_feed *feed = lc->feed;
    uint32_t zero = 0;
    int error = 0;

    unmap_gfib(feed);
    int fd = bpf_map_create(BPF_MAP_TYPE_ARRAY, "lazyctrl_gfib",
                            sizeof zero, sizeof header, size / sizeof header,
                            &opts);
    if (fd < 0) {
        return -fd;
    }

    void *words = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (words == MAP_FAILED) {
        error = errno;
    } else {
        feed->words = words;
        feed->size = size;
        feed->words[0] = header;
        nullable_memcpy(&feed->words[1], gfib->words, size - sizeof header);
        error = -bpf_map_update_elem(lc->fast->maps.gfib, &zero, &fd, BPF_ANY);
    }
    close(fd);
    return error;
}

/* A host that stays has its bits set before and after, and each word changes
 * in a single store, so no frame for it can miss while this runs. */
void
lazyctrl_feed_gfib(struct lazyctrl_dpif *lc)
{
    const struct lazyctrl_gfib *gfib = &lc->fib.gfib;
    uint64_t header = (uint64_t) gfib->n_planes << 32 | gfib->n_rows;
    struct lazyctrl_feed *feed = lc->feed;

    for (uint32_t i = 0; i < LAZYCTRL_K_COLUMNS; i++) {
        const struct in6_addr *member = (i < gfib->n_columns
                                         ? &gfib->columns[i] : &in6addr_any);

        if (!ipv6_addr_equals(&feed->columns[i], member)) {
            feed->columns[i] = *member;
            put(lc, lc->fast->maps.columns, &i, member);
        }
    }

    if (feed->words && feed->words[0] == header) {
        volatile uint64_t *words = &feed->words[1];

        for (size_t i = 0; i < gfib->n_rows * gfib->n_planes; i++) {
            if (words[i] != gfib->words[i]) {
                words[i] = gfib->words[i];
            }
        }
    } else if (feed->words || header) {
        int error = replace_gfib(lc, header);

        if (error) {
            unmap_gfib(feed);
            note_refusal(lc, error);
        }
    }
    lazyctrl_fast_put_config(lc->fast);
}

/* Offers the kernel the whole FIB. */
void
lazyctrl_feed_all(struct lazyctrl_dpif *lc)
{
    uint64_t n_refused = lc->feed->n_refused;
    const struct lazyctrl_host *host;
    const struct lazyctrl_rule *rule;
    struct lazyctrl_peer *peer;

    HMAP_FOR_EACH (peer, node, &lc->fib.peers) {
        lazyctrl_feed_peer(lc, peer);
    }
    HMAP_FOR_EACH (host, node, &lc->fib.hosts) {
        feed_host(lc, &host->key);
        for (size_t i = 0; i < host->n_ips; i++) {
            feed_binding(lc, host->key.tenant, &host->ips[i]);
        }
    }
    HMAP_FOR_EACH (rule, node, &lc->fib.rules) {
        feed_rule(lc, &rule->key);
    }
    for (size_t i = 0; i < lc->fib.n_excluded; i++) {
        feed_exclusion(lc, &lc->fib.excluded[i]);
    }
    lazyctrl_feed_gfib(lc);

    bool partial = lc->feed->n_refused != n_refused;
    lazyctrl_fast_set_flag(lc->fast, LAZYCTRL_K_PARTIAL, partial);
    lc->feed->retry_at = partial ? time_msec() + RETRY_MS : LLONG_MAX;
}

/* Tables from an earlier process. */

/* Readies a program whose tables are in use.  What they have counted so far is
 * not ours to report. */
void
lazyctrl_feed_adopt(struct lazyctrl_dpif *lc)
{
    struct lazyctrl_peer *peer;

    lc->feed->collected = lazyctrl_fast_get_counters(lc->fast);
    HMAP_FOR_EACH (peer, node, &lc->fib.peers) {
        struct lazyctrl_k_peer sum;

        lazyctrl_fast_sum(lc->fast, lc->fast->maps.peers, &peer->address,
                          &sum, sizeof sum);
        note_counts(peer, &sum);
    }
    lazyctrl_feed_gfib(lc);
}

union table_key {
    struct lazyctrl_k_source_key source;
    struct lazyctrl_k_host_key host;
    struct lazyctrl_k_ip_key ip;
    struct in6_addr address;
    int ifindex;
};

static bool
has_source(struct lazyctrl_dpif *lc, const union table_key *k)
{
    struct lazyctrl_k_source value;
    struct lazyctrl_key key;

    if (bpf_map_lookup_elem(lc->fast->maps.sources, k, &value)) {
        return false;
    }
    key.tenant = value.tenant;
    memcpy(&key.mac, k->source.mac, sizeof key.mac);

    const struct source *source = find_source(lc->feed, &key);
    for (size_t i = 0; source && i < source->n_keys; i++) {
        if (!memcmp(&source->keys[i], &k->source, sizeof k->source)) {
            return true;
        }
    }
    return false;
}

static bool
is_wanted(struct lazyctrl_dpif *lc, int map, const union table_key *k)
{
    const struct lazyctrl_fast *fast = lc->fast;
    struct lazyctrl_key key = { .tenant = k->host.tenant };
    const struct lazyctrl_port *port;
    struct in6_addr ip;

    memcpy(&key.mac, k->host.mac, sizeof key.mac);
    memcpy(&ip, &k->ip.ip, sizeof ip);
    if (map == fast->maps.sources) {
        return has_source(lc, k);
    } else if (map == fast->maps.lfib) {
        return lazyctrl_fib_find_host(&lc->fib, &key);
    } else if (map == fast->maps.rules) {
        return lazyctrl_fib_find_rule(&lc->fib, &key);
    } else if (map == fast->maps.bindings) {
        return lazyctrl_fib_find_owner(&lc->fib, k->ip.tenant, &ip);
    } else if (map == fast->maps.peers) {
        return lazyctrl_fib_find_peer(&lc->fib, &k->address);
    }

    HMAP_FOR_EACH (port, node, &lc->ports) {
        if (port->tc && port->ifindex == k->ifindex) {
            return netdev_lazyctrl_is(lc->tunnel);
        }
    }
    return false;
}

/* Deletes from the kernel's tables whatever we have not put there. */
void
lazyctrl_feed_prune(struct lazyctrl_dpif *lc)
{
    const struct lazyctrl_fast *fast = lc->fast;
    const int maps[] = {
        fast->maps.sources, fast->maps.lfib, fast->maps.bindings,
        fast->maps.rules, fast->maps.peers, fast->maps.socket_ports,
    };

    for (size_t i = 0; i < ARRAY_SIZE(maps); i++) {
        union table_key key, next = { .ip.tenant = 0 };
        bool more = !bpf_map_get_next_key(maps[i], NULL, &next);

        while (more) {
            key = next;
            more = !bpf_map_get_next_key(maps[i], &key, &next);
            if (!is_wanted(lc, maps[i], &key)) {
                put(lc, maps[i], &key, NULL);
            }
        }
    }
}

/* Statistics. */

/* Adds what the kernel tunneled to the tunnel port's counters, and returns
 * true if that is anything. */
static bool
collect_tunnel(struct lazyctrl_dpif *lc)
{
    struct lazyctrl_k_counters *last = &lc->feed->collected;
    struct lazyctrl_k_counters sum = lazyctrl_fast_get_counters(lc->fast);

    struct dpif_flow_stats rx = {
        .n_packets = sum.decap - last->decap,
        .n_bytes = sum.decap_bytes - last->decap_bytes,
    };
    struct dpif_flow_stats tx = {
        .n_packets = sum.encap - last->encap,
        .n_bytes = sum.encap_bytes - last->encap_bytes,
    };
    *last = sum;

    if (netdev_lazyctrl_is(lc->tunnel)) {
        struct netdev_stats stats = {
            .rx_packets = rx.n_packets, .rx_bytes = rx.n_bytes,
            .tx_packets = tx.n_packets, .tx_bytes = tx.n_bytes,
        };

        netdev_lazyctrl_add_stats(lc->tunnel, &stats);
    } else {
        netdev_vport_inc_rx(lc->tunnel, &rx);
        netdev_vport_inc_tx(lc->tunnel, &tx);
    }
    return rx.n_packets || tx.n_packets;
}

/* Call this more often than every LAZYCTRL_SWEEP_MS.  Unless 'all' is true, it
 * asks the kernel only about hosts and rules that would soon expire. */
void
lazyctrl_feed_collect(struct lazyctrl_dpif *lc, bool all)
{
    long long int soon = all ? LLONG_MAX / 2 : time_msec() + LAZYCTRL_SWEEP_MS;
    long long int host_idle = (lc->config.host_idle
                               ? lc->config.host_idle * 1000LL
                               : LAZYCTRL_HOST_IDLE_MS);
    struct lazyctrl_host *host;
    struct lazyctrl_rule *rule;

    if (collect_tunnel(lc)) {
        struct lazyctrl_peer *peer;

        HMAP_FOR_EACH (peer, node, &lc->fib.peers) {
            collect_peer(lc, peer);
        }
    }
    HMAP_FOR_EACH (host, node, &lc->fib.hosts) {
        if (lazyctrl_idle(&host->used, soon) > host_idle) {
            lazyctrl_feed_collect_host(lc, host);
        }
    }
    HMAP_FOR_EACH (rule, node, &lc->fib.rules) {
        if (lazyctrl_idle(&rule->used, soon) > lc->config.rule_idle * 1000LL) {
            collect_rule(lc, rule);
        }
    }

    if (time_msec() >= lc->feed->retry_at) {
        lazyctrl_feed_all(lc);
    }
}
