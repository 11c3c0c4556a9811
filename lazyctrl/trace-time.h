/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_TRACE_TIME_H
#define LAZYCTRL_TRACE_TIME_H 1

/* The times in a trace: numbers of seconds, or ISO 8601 dates and times.
 *
 * The arithmetic is in integers, so every spelling of a time gives the same
 * value, in any locale and time zone. */

#include <stdbool.h>

enum trace_time_form {
    TRACE_TIME_SECONDS,
    TRACE_TIME_LOCAL,           /* A date with no time zone. */
    TRACE_TIME_ZONED
};

struct trace_time {
    long long int usec;
    enum trace_time_form form;

    /* For TRACE_TIME_SECONDS. */
    char mark;                  /* '.' or ',' before a fraction, or 0. */
    bool like_thousands;        /* Shaped like "12,345". */
};

/* Returns NULL, or what is wrong with 's' as the rest of a sentence. */
const char *trace_time_parse(const char *s, struct trace_time *);

#endif /* trace-time.h */
