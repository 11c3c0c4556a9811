/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Fuzzes a running cluster, with what another controller or a switch might
 * send.  Each input starts with a word that says who gets it from whom. */

#include <config.h>

#include "lazyctrl-cluster-world.h"
#include "lazyctrl-fuzz.h"
#include "random.h"
#include "util.h"

#define FROM_PEER 0x02

/* The last message of each type, from a switch and from a controller. */
static struct ofpbuf samples[2 * (UINT8_MAX + 1)];

static void
run_for(int ms)
{
    while (ms--) {
        world_step();
    }
}

/* It is the same every time, so the IDs in the samples mean something. */
static void
start_migration(void (*tap)(size_t, bool, size_t, const struct ofp_header *))
{
    struct lazyctrl_key key = { .tenant = 1, .mac = ETH_ADDR_C(02,0,0,0,0,1) };

    random_set_seed(1);
    world = (struct world) {
        .n_controllers = 2, .n_switches = 2, .group_size = 2, .max_delay = 1,
        .tap = tap,
    };
    cluster_settings_init(&world.settings);
    world_start();
    model_set_host(&world.switches[0], &key, true, world.now);
    run_for(250);

    for (size_t i = 0; i < world.n_controllers; i++) {
        const struct world_controller *c = &world.controllers[i];
        const struct edge *edge = switches_find_id(&c->core->switches, 1);

        ovs_assert(edge && cluster_get_master(edge));
        if (!c->core->passive) {
            cluster_migrate(c->cluster, edge, cluster_get_peer(
                c->cluster, !cluster_get_master(edge)->index));
        }
    }
}

static void
run(struct ofpbuf *input)
{
    uint8_t route = fuzz_byte(input), delay = fuzz_byte(input);
    size_t to = route & 1;

    ofpbuf_pull(input, MIN(input->size, 2));
    start_migration(NULL);
    run_for(delay % 32);
    world_inject(to, route & FROM_PEER, route & FROM_PEER ? !to : route >> 7,
                 input->data, input->size);
    run_for(120);
    world_end();
}

static void
tap(size_t to, bool from_peer, size_t from, const struct ofp_header *oh)
{
    uint8_t head[4] = { to | (from_peer ? FROM_PEER : from << 7), 6 };
    struct ofpbuf *sample = &samples[2 * oh->type + from_peer];

    ofpbuf_reinit(sample, 0);
    ofpbuf_put(sample, head, sizeof head);
    ofpbuf_put(sample, oh, ntohs(oh->length));
}

static void
give_samples(fuzz_sample_func *take)
{
    start_migration(tap);
    run_for(120);
    world_end();
    for (size_t i = 0; i < ARRAY_SIZE(samples); i++) {
        if (samples[i].size) {
            take(samples[i].data, samples[i].size);
            ofpbuf_reinit(&samples[i], 0);
        }
    }
}

const struct fuzz_target fuzz_cluster = { "cluster", run, give_samples };
