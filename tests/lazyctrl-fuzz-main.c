/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Usage: lazyctrl-fuzz TARGET samples DIRECTORY
 *        lazyctrl-fuzz TARGET mutate N
 *
 * Writes the samples that libFuzzer starts from.  Or, in a build that has no
 * libFuzzer, runs each of them, and N copies with a few bytes changed. */

#include <config.h>

#include <errno.h>
#include <stdio.h>

#include "lazyctrl-fuzz.h"
#include "util.h"

static const char *directory;
static unsigned int n_copies;
static unsigned int n_samples;

static void
write_sample(const void *data, size_t size)
{
    char *name = xasprintf("%s/sample%u", directory, n_samples++);
    FILE *file = fopen(name, "wb");

    if (!file || fwrite(data, 1, size, file) != size || fclose(file)) {
        ovs_fatal(errno, "cannot write %s", name);
    }
    free(name);
}

/* The targets seed the library's generator, so this goes by hashes. */
static void
mutate_sample(const void *data, size_t size)
{
    uint32_t dice = ++n_samples;

    LLVMFuzzerTestOneInput(data, size);
    for (unsigned int i = 0; i < n_copies; i++) {
        uint8_t *copy = xmemdup(data, size);

        for (unsigned int n = 0; n <= i % 4; n++) {
            dice = hash_int(dice, i);
            copy[(dice >> 8) % size] = i & 4 ? dice : dice % 4;
        }
        LLVMFuzzerTestOneInput(copy, i % 16 ? size : hash_int(dice, 0) % size);
        free(copy);
    }
}

int
main(int argc, char *argv[])
{
    set_program_name(argv[0]);
    if (argc == 4 && !strcmp(argv[2], "samples")) {
        directory = argv[3];
        fuzz_select(argv[1])->give_samples(write_sample);
    } else if (argc == 4 && !strcmp(argv[2], "mutate")
               && str_to_uint(argv[3], 10, &n_copies)) {
        fuzz_select(argv[1])->give_samples(mutate_sample);
        printf("%u samples passed\n", n_samples);
    } else {
        ovs_fatal(0, "usage: %s TARGET samples DIRECTORY|mutate N",
                  program_name);
    }
    return 0;
}
