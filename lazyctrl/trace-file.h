/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_TRACE_FILE_H
#define LAZYCTRL_TRACE_FILE_H 1

/* Reading a trace from a table of flows.  docs/planning.md has the format. */

#include "compiler.h"

struct trace;

#define TRACE_FILE_MAX_FLOWS 1000000000
#define TRACE_FILE_MAX_DAYS 3660
#define TRACE_FILE_MAX_TITLE 100        /* Lines of text above the header. */

/* Reads 'file_name', or standard input if it is "-".  Returns NULL and stores
 * a trace of at least one flow for trace_destroy(), or returns a malloc()'d
 * message and stores NULL.  Warns on stderr of names that may be typos. */
char *trace_read(const char *file_name, struct trace **)
    OVS_WARN_UNUSED_RESULT;

#endif /* trace-file.h */
