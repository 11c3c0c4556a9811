/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Seeded histories of a cluster of controllers.
 *
 * Always: no request is answered twice or out of order, no two coordinators
 * have one term, and no two controllers have the alias.  Through migrations,
 * drains and clean restarts, every request is answered and no switch registers
 * again.  Once crashes, pauses and partitions stop, all controllers agree with
 * the switches on masters, groups and hosts. */

#include <config.h>

#include "lazyctrl-cluster-world.h"
#include "random.h"
#include "util.h"

#define N_HOSTS 12
#define RECOVERY_MS 60000       /* At most; a duel of coordinators is slow. */
#define STEADY_MS 3000

static unsigned int seed;

#define CHECK(CONDITION)                                                \
    ((CONDITION) ? (void) 0                                             \
     : ovs_fatal(0, "seed %u, at %lld ms: %s; \"%s --trace %u 1\" repeats " \
                 "it", seed, world.now, #CONDITION, program_name, seed))

#define TRACE(...)                                                      \
    (world.trace ? (void) (printf("%lld ", world.now), printf(__VA_ARGS__), \
                           putchar('\n')) : (void) 0)

static bool lossless;
static uint32_t n_asked[WORLD_MAX_SWITCHES], n_answered[WORLD_MAX_SWITCHES];

/* Traffic. */

/* A request is a VERIFY of an address that stands for its number. */
#define FIRST_REQUEST 10000

static void
receive(struct model *m, const struct lazyctrl_msg *msg)
{
    if (msg->type == LAZYCTRL_PEER
        && model_number(&msg->address) > FIRST_REQUEST) {
        uint32_t number = model_number(&msg->address) - FIRST_REQUEST;
        uint32_t *last = &n_answered[m - world.switches];

        CHECK(number > *last);
        CHECK(!lossless || number == *last + 1);
        *last = number;
    }
}

static struct lazyctrl_key
host_key(size_t host)
{
    struct lazyctrl_key key = { .tenant = host % 3 };

    eth_addr_from_uint64(UINT64_C(6) << 40 | host, &key.mac);
    return key;
}

static void
make_traffic(void)
{
    size_t i = random_range(world.n_switches);
    struct model *m = &world.switches[i];

    n_asked[i] += model_send(m, &(struct lazyctrl_msg) {
        .type = LAZYCTRL_VERIFY,
        .address = model_address(FIRST_REQUEST + n_asked[i] + 1),
    });
    if (!random_range(50)) {
        struct lazyctrl_key key = host_key(random_range(N_HOSTS));

        model_set_host(m, &key, random_range(4), world.now);
    }
}

static void
check_always(void)
{
    for (size_t i = 0; i < world.n_controllers; i++) {
        for (size_t j = 0; j < i; j++) {
            const struct world_controller *a = &world.controllers[i];
            const struct world_controller *b = &world.controllers[j];

            CHECK(a->alias_until <= world.now || b->alias_until <= world.now);
            CHECK(!a->cluster || !b->cluster
                  || !cluster_get_own_term(a->cluster)
                  || (cluster_get_own_term(a->cluster)
                      != cluster_get_own_term(b->cluster)));
        }
    }
    for (size_t i = 0; i < world.n_switches; i++) {
        CHECK(world.switches[i].generation <= world.record.generation);
    }
}

static void
run(long long int ms, bool traffic)
{
    while (ms-- > 0) {
        if (traffic) {
            make_traffic();
        }
        world_step();
        check_always();
    }
}

/* Agreement.  These return NULL, or what is amiss. */

static const char *
compare_switch(const struct world_controller *c, const struct model *m)
{
    const struct edge *edge = switches_find(&c->core->switches,
                                            &m->identity.address);
    const struct peer *master = edge ? cluster_get_master(edge) : NULL;
    const struct lazyctrl_roster_host *host;

    if (!m->registered || !master
        || (model_number(&master->member.address) - 1000
            != m->master - m->conns)) {
        return "master";
    } else if (edge->group->number != m->group
               || !ipv6_addr_equals(&edge->group->designated->identity.address,
                                    &m->designated->identity.address)) {
        return "group";
    }
    HMAP_FOR_EACH (host, node, &m->roster.hosts) {
        const struct clib_host *known = clib_find(&c->core->clib, &host->key);

        if (!known || known->edge != edge) {
            return "host";
        }
    }
    return (edge->n_hosts == hmap_count(&m->roster.hosts)
            && hmap_count(&edge->roster.hosts) == edge->n_hosts
            ? NULL : "stale host");
}

static const char *
find_disagreement(void)
{
    size_t n_coordinators = 0, n_holders = 0;

    for (size_t i = 0; i < world.n_controllers; i++) {
        const struct world_controller *c = &world.controllers[i];

        n_coordinators += cluster_get_own_term(c->cluster) != 0;
        n_holders += cluster_get_aliases(c->cluster) != 0;
        if (!peer_is(cluster_get_peer(c->cluster, 0),
                     PEER_READY | PEER_FOLLOWS)) {
            return "readiness";
        }
        for (size_t j = 0; j < world.n_switches; j++) {
            const char *problem = compare_switch(c, &world.switches[j]);

            if (problem || !world.switches[j].conns[i].answered) {
                return problem ? problem : "connection";
            }
        }
    }
    return (n_coordinators != 1 ? "coordinator"
            : n_holders != world.settings.n_aliases ? "alias" : NULL);
}

static void
converge(void)
{
    long long int deadline = world.now + RECOVERY_MS;
    const char *problem = NULL;

    for (int steady = 0; steady < STEADY_MS; steady += 100) {
        run(100, false);
        if (find_disagreement()) {
            problem = find_disagreement();
            steady = 0;
        }
        if (world.now > deadline) {
            ovs_fatal(0, "seed %u, at %lld ms: no agreement on a %s", seed,
                      world.now, problem);
        }
    }
}

/* Events. */

static struct world_controller *
find_coordinator(void)
{
    for (size_t i = 0; i < world.n_controllers; i++) {
        struct world_controller *c = &world.controllers[i];

        if (c->cluster && !c->core->passive) {
            c->next_run = world.now;
            return c;
        }
    }
    return NULL;
}

static void
migrate(size_t sw, size_t target)
{
    struct world_controller *c = find_coordinator();
    const struct edge *edge = (!c ? NULL : switches_find(
        &c->core->switches, &world.switches[sw].identity.address));
    struct peer *peer = (!c ? NULL : cluster_find_peer(
        c->cluster, &world.controllers[target].member.instance));

    if (edge && peer) {
        char *error = cluster_check_migration(c->cluster, edge, peer);

        TRACE("migrate s%"PRIuSIZE" to c%"PRIuSIZE": %s", sw + 1, target,
              error ? error : "ok");
        if (!error) {
            cluster_migrate(c->cluster, edge, random_range(4) ? peer : NULL);
        }
        free(error);
    }
}

static void
regroup(size_t sw)
{
    struct world_controller *c = find_coordinator();
    struct edge *edge = (!c ? NULL : switches_find(
        &c->core->switches, &world.switches[sw].identity.address));

    if (edge) {
        TRACE("pin s%"PRIuSIZE, sw + 1);
        free(groups_pin(c->core, edge, random_range(4)));
        regroup_request(c->core, PLACEMENT_REPAIR);
    }
}

static void
restart_cleanly(size_t i)
{
    struct cluster *cluster = world.controllers[i].cluster;
    struct peer *self = cluster_get_peer(cluster, 0);
    long long int deadline = world.now + LAZYCTRL_RELIEF_MS;

    TRACE("drain c%"PRIuSIZE, i);
    cluster_drain(cluster, self, true);
    while (!cluster_is_drained(cluster, self)) {
        run(1, true);
        CHECK(world.now < deadline);
    }
    world_kill_controller(i, true);
    run(random_range(300), true);
    world_start_controller(i);
    run(1500, true);
}

static void
live_calmly(void)
{
    unsigned int n_registrations[WORLD_MAX_SWITCHES] = { 0 };

    lossless = true;
    for (size_t i = 0; i < world.n_switches; i++) {
        n_registrations[i] = world.switches[i].n_registrations;
        n_answered[i] = n_asked[i];
    }
    for (int i = 0; i < 20; i++) {
        size_t controller = random_range(world.n_controllers);
        size_t sw = random_range(world.n_switches);

        if (!random_range(10)) {
            restart_cleanly(controller);
        } else if (!random_range(8)) {
            regroup(sw);
        } else {
            migrate(sw, controller);
        }
        run(random_range(10 * world.max_delay + 10), true);
    }
    converge();
    for (size_t i = 0; i < world.n_switches; i++) {
        CHECK(n_asked[i] && n_answered[i] == n_asked[i]);
        CHECK(world.switches[i].n_registrations == n_registrations[i]);
    }
    lossless = false;
}

static void
heal(void)
{
    TRACE("heal");
    world.db_down = false;
    memset(world.switch_cut_off, 0, sizeof world.switch_cut_off);
    for (size_t i = 0; i < world.n_controllers; i++) {
        world.controllers[i].cut_off = false;
        if (!world.controllers[i].cluster) {
            world_start_controller(i);
        }
    }
}

/* It strikes a moment after a migration starts, and so in any phase. */
static void
cause_fault(void)
{
    size_t i = random_range(world.n_controllers);
    size_t other = random_range(world.n_controllers);
    size_t sw = random_range(world.n_switches);
    struct world_controller *c = &world.controllers[i];
    int kind = random_range(8);

    migrate(sw, other);
    run(random_range(10 * world.max_delay + 10), true);
    TRACE("fault %d: c%"PRIuSIZE" c%"PRIuSIZE" s%"PRIuSIZE, kind, i, other,
          sw + 1);
    if (kind < 2 && c->cluster) {
        world_kill_controller(i, false);
    } else if (kind == 2) {
        c->paused_until = world.now + random_range(8000);
    } else if (kind == 3) {
        c->cut_off = true;
        for (size_t j = 0; j < world.n_switches; j++) {
            world.switch_cut_off[j] = !random_range(3);
        }
    } else if (kind == 4) {
        world_break_line(i, sw);
        world_break_mesh(i, other);
    } else if (kind == 5) {
        world.db_down = true;
    } else if (kind == 6) {
        regroup(sw);
    } else {
        heal();
    }
}

/* Of two controllers that join, only the near one is given switches. */
static void
check_nearness(void)
{
    world = (struct world) {
        .n_controllers = 3,
        .n_switches = WORLD_MAX_SWITCHES,
        .group_size = 1,
        .max_delay = 1,
        .distances = { 0, 0, 30 },
    };
    cluster_settings_init(&world.settings);
    world_start();
    world_kill_controller(1, true);
    world_kill_controller(2, true);
    run(1000, false);
    world_start_controller(1);
    world_start_controller(2);
    run(5000, false);
    for (size_t i = 0; i < world.n_controllers; i++) {
        const struct cluster *cluster = world.controllers[i].cluster;

        CHECK((cluster_get_peer(cluster, 0)->n_switches > 0) == (i < 2));
    }
    world_end();
}

static void
run_seed(bool trace)
{
    random_set_seed(hash_int(seed, 0) | 1);
    if (!(seed % 10)) {
        check_nearness();
    }
    world = (struct world) {
        .n_controllers = 2 + random_range(WORLD_MAX_CONTROLLERS - 1),
        .n_switches = 2 + random_range(WORLD_MAX_SWITCHES - 1),
        .group_size = 1 + random_range(3),
        .max_delay = 1 << random_range(5),
        .trace = trace,
        .receive = receive,
    };
    cluster_settings_init(&world.settings);
    world.settings.aliases[0] = model_address(2000);
    world.settings.n_aliases = !random_range(3);
    memset(n_asked, 0, sizeof n_asked);
    memset(n_answered, 0, sizeof n_answered);

    world_start();
    converge();
    live_calmly();
    for (int n = 1 + random_range(6); n > 0; n--) {
        cause_fault();
        run(random_range(random_range(2) ? 300 : 5000), true);
    }
    heal();
    run(8000, false);
    converge();
    live_calmly();
    world_end();
}

int
main(int argc, char *argv[])
{
    bool trace = argc > 1 && !strcmp(argv[1], "--trace");
    unsigned int first, n;

    set_program_name(argv[0]);
    if (argc != 3 + trace || !str_to_uint(argv[1 + trace], 10, &first)
        || !str_to_uint(argv[2 + trace], 10, &n)) {
        ovs_fatal(0, "usage: %s [--trace] FIRST-SEED N-SEEDS", program_name);
    }
    for (seed = first; seed - first < n; seed++) {
        run_seed(trace);
    }
    printf("%u seeds passed\n", n);
    return 0;
}
