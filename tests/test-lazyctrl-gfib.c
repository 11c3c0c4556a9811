/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#undef NDEBUG

#include "command-line.h"
#include "lazyctrl-population.h"
#include "ovstest.h"
#include "random.h"
#include "util.h"

static bool
matches(const struct lazyctrl_gfib *gfib, uint64_t hash, size_t column)
{
    struct lazyctrl_gfib_match match;

    lazyctrl_gfib_lookup(gfib, hash, &match);
    for (size_t i = 0; i < match.n; i++) {
        if (ipv6_addr_equals(&match.members[i], &gfib->columns[column])) {
            return true;
        }
    }
    return false;
}

/* Members come and go at random.  A plain list of keys is the model. */
static void
test_membership(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    enum { N_COLUMNS = 150, N_KEYS = 8 };
    static uint64_t model[N_COLUMNS][N_KEYS];
    struct lazyctrl_gfib gfib = { .words = NULL };

    random_set_seed(1);
    for (size_t i = 0; i < N_COLUMNS; i++) {
        struct in6_addr member = population_member(i);

        ovs_assert(lazyctrl_gfib_add_column(&gfib, &member) == i);
    }
    lazyctrl_gfib_fit(&gfib, N_KEYS, SIZE_MAX);
    ovs_assert(gfib.n_planes == 3);

    for (int round = 0; round < 1000; round++) {
        size_t column = random_range(N_COLUMNS - 1);
        struct in6_addr member = population_member(N_COLUMNS + round);

        lazyctrl_gfib_remove_column(&gfib, column);
        ovs_assert(lazyctrl_gfib_add_column(&gfib, &member) == column);
        for (size_t i = 0; i < N_KEYS; i++) {
            ovs_assert(!matches(&gfib, model[column][i], column));
        }
        for (size_t i = 0; i < N_KEYS; i++) {
            model[column][i] = random_uint64();
            lazyctrl_gfib_insert(&gfib, column, model[column][i]);
        }

        for (size_t c = 0; c < N_COLUMNS; c++) {
            for (size_t i = 0; i < N_KEYS && model[c][i]; i++) {
                ovs_assert(matches(&gfib, model[c][i], c));
            }
        }
    }
    lazyctrl_gfib_destroy(&gfib);
}

/* 32 hosts a switch fill their filters to the very point of growing. */
static void
test_false_positives(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    static const size_t shapes[][2] = {
        { 46, 24 }, { 46, 32 }, { 46, 1000 }, { 65, 32 }, { 256, 23 },
    };

    for (size_t i = 0; i < 2 * ARRAY_SIZE(shapes); i++) {
        struct population p = { shapes[i / 2][0], shapes[i / 2][1], i % 2 };
        struct lazyctrl_gfib gfib = { .words = NULL };

        population_fill(&p, &gfib);
        ovs_assert(population_false_positives(&p, &gfib, 500000) < 0.001);
        ovs_assert(i > 1 || lazyctrl_gfib_bytes(&gfib) <= 92160);
        lazyctrl_gfib_destroy(&gfib);
    }
}

static void
test_sizing(struct ovs_cmdl_context *ctx OVS_UNUSED)
{
    struct lazyctrl_gfib gfib = { .words = NULL };
    struct in6_addr member = population_member(0);

    ovs_assert(!lazyctrl_gfib_fit(&gfib, 0, SIZE_MAX));
    ovs_assert(!lazyctrl_gfib_lookup(&gfib, 1, NULL));

    lazyctrl_gfib_add_column(&gfib, &member);
    ovs_assert(lazyctrl_gfib_fit(&gfib, 128, SIZE_MAX));
    ovs_assert(lazyctrl_gfib_fit(&gfib, 129, SIZE_MAX));
    ovs_assert(!lazyctrl_gfib_fit(&gfib, 128, SIZE_MAX));
    ovs_assert(lazyctrl_gfib_fit(&gfib, 40, SIZE_MAX));
    ovs_assert(gfib.n_rows == 2048);

    ovs_assert(lazyctrl_gfib_fit(&gfib, 40, 1000));
    ovs_assert(lazyctrl_gfib_bytes(&gfib) == 512);

    lazyctrl_gfib_remove_column(&gfib, 0);
    ovs_assert(lazyctrl_gfib_fit(&gfib, 0, SIZE_MAX));
    ovs_assert(!lazyctrl_gfib_bytes(&gfib));
    lazyctrl_gfib_destroy(&gfib);
}

static void
test_gfib_main(int argc, char *argv[])
{
    static const struct ovs_cmdl_command commands[] = {
        { "membership", NULL, 0, 0, test_membership, OVS_RO },
        { "false-positives", NULL, 0, 0, test_false_positives, OVS_RO },
        { "sizing", NULL, 0, 0, test_sizing, OVS_RO },
        { NULL, NULL, 0, 0, NULL, OVS_RO },
    };
    struct ovs_cmdl_context ctx = { .argc = argc - 1, .argv = argv + 1 };

    set_program_name(argv[0]);
    ovs_cmdl_run_command(&ctx, commands);
}

OVSTEST_REGISTER("test-lazyctrl-gfib", test_gfib_main);
