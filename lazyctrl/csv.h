/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_CSV_H
#define LAZYCTRL_CSV_H 1

/* Splitting lines into fields, which may be quoted as in RFC 4180.  Spaces
 * around a value are dropped, inside its quotes as well as outside. */

#include "openvswitch/dynamic-string.h"

struct csv {
    char separator;
    size_t n_fields;

    /* Private. */
    struct ds text;             /* The fields, each with a null terminator. */
    size_t *starts;             /* Offsets in 'text'. */
    size_t allocated;
};

enum csv_status {
    CSV_DONE,
    CSV_OPEN,                   /* A quoted field goes on in the next line. */
    CSV_STRAY                   /* There is text after a closing quote. */
};

void csv_init(struct csv *);
void csv_destroy(struct csv *);

/* Starts a record with 'line'. */
enum csv_status csv_split(struct csv *, const char *line);

/* After CSV_OPEN, adds 'line' to the record. */
enum csv_status csv_continue(struct csv *, const char *line);

/* After CSV_DONE, returns field 'i', or "" if there are not that many. */
static inline const char *
csv_field(const struct csv *csv, size_t i)
{
    return i < csv->n_fields ? &csv->text.string[csv->starts[i]] : "";
}

#endif /* csv.h */
