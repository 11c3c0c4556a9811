/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_FUZZ_H
#define LAZYCTRL_FUZZ_H 1

/* Fuzz targets for everything that parses what others have written.  The
 * variable LAZYCTRL_FUZZ names the one that libFuzzer is to run. */

#include "openvswitch/ofpbuf.h"
#include "vswitchd/lazyctrl-switch.h"

/* Takes one sample of well-formed input. */
typedef void fuzz_sample_func(const void *data, size_t size);

struct fuzz_target {
    const char *name;
    void (*run)(struct ofpbuf *input); /* Aligned, and its own to consume. */
    void (*give_samples)(fuzz_sample_func *);
};

extern const struct fuzz_target fuzz_cluster, fuzz_protocol, fuzz_state;

const struct fuzz_target *fuzz_select(const char *name);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Returns the next byte of 'input', or 0 if there is none. */
uint8_t fuzz_byte(struct ofpbuf *input);

/* A switch, whose every message must decode, and messages that it takes. */
#define FUZZ_N_MEMBERS 4
struct in6_addr fuzz_address(size_t i);
struct lazyctrl_switch *fuzz_create_switch(struct lazyctrl_fib *);
void fuzz_give_messages(lazyctrl_emit_func *, void *aux);

#endif /* lazyctrl-fuzz.h */
