/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_BENCH_SAMPLES_H
#define LAZYCTRL_BENCH_SAMPLES_H 1

/* Measurements, and their percentiles. */

#include <stddef.h>

struct samples {
    double *values;
    size_t n, allocated;
};

void samples_add(struct samples *, double);
double percentile(struct samples *, int percent);
void print_spread(const char *title, struct samples *, int decimals);
void print_latency(const char *title, struct samples *ms);

#endif /* lazyctrl-bench-samples.h */
