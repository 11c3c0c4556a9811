/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_REPORT_H
#define LAZYCTRL_REPORT_H 1

/* Comparing the modes on one trace, and saying how they did. */

#include "compiler.h"
#include "replay.h"

struct ds;
struct table;

/* Goes up when a JSON key changes its meaning, not when one is added. */
#define REPORT_VERSION 1

struct report {
    const struct trace *trace;
    struct replay_options options;
    struct replay_result results[REPLAY_N_MODES];
};

/* Fills in the results by replaying the trace in every mode, with progress on
 * stderr if that takes long.  Returns NULL or a malloc()'d message. */
char *report_run(struct report *) OVS_WARN_UNUSED_RESULT;

const char *report_mode_name(enum replay_mode);

/* Over all of the modes. */
uint64_t report_undelivered(const struct report *);
uint64_t report_misdelivered(const struct report *);

/* Appends a line about the trace and the options, without a new-line. */
void report_put_summary(const struct report *, struct ds *);

/* Initializes a table with a column for each mode. */
void report_to_table(const struct report *, struct table *);

struct json *report_to_json(const struct report *);

/* Appends a page that needs no other file.  'title' may be any bytes. */
void report_put_html(const struct report *, const char *title, struct ds *);

#endif /* report.h */
