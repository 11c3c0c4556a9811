/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-bench-samples.h"

#include "util.h"

void
samples_add(struct samples *s, double value)
{
    if (s->n >= s->allocated) {
        s->values = x2nrealloc(s->values, &s->allocated, sizeof *s->values);
    }
    s->values[s->n++] = value;
}

static int
compare_values(const void *a_, const void *b_)
{
    const double *a = a_, *b = b_;

    return *a < *b ? -1 : *a > *b;
}

double
percentile(struct samples *s, int percent)
{
    ovs_assert(s->n);
    qsort(s->values, s->n, sizeof *s->values, compare_values);
    return s->values[(s->n - 1) * percent / 100];
}

/* Prints the median and the range of 's', and frees its values. */
void
print_spread(const char *title, struct samples *s, int decimals)
{
    printf("  %-38s %8.*f  (%.*f to %.*f)\n", title,
           decimals, percentile(s, 50), decimals, percentile(s, 0),
           decimals, percentile(s, 100));
    free(s->values);
}

/* Prints 'ms', and frees its values. */
void
print_latency(const char *title, struct samples *ms)
{
    printf("  %-38s %8.2f ms median, %.2f 99th, %.2f worst of %"PRIuSIZE"\n",
           title, percentile(ms, 50), percentile(ms, 99), percentile(ms, 100),
           ms->n);
    free(ms->values);
}
