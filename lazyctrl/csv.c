/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "csv.h"

#include "util.h"

void
csv_init(struct csv *csv)
{
    *csv = (struct csv) { .separator = ',', .text = DS_EMPTY_INITIALIZER };
}

void
csv_destroy(struct csv *csv)
{
    ds_destroy(&csv->text);
    free(csv->starts);
}

static bool
is_space(const struct csv *csv, char c)
{
    return c == ' ' || (c == '\t' && csv->separator != '\t');
}

static bool
is_no_break_space(const char *p)
{
    return p[0] == '\xc2' && p[1] == '\xa0';
}

static const char *
skip_spaces(const struct csv *csv, const char *p)
{
    while (is_space(csv, *p) || is_no_break_space(p)) {
        p += is_no_break_space(p) ? 2 : 1;
    }
    return p;
}

/* Starts a field at 'p'.  Returns where its value begins. */
static const char *
start_field(struct csv *csv, const char *p, bool *quoted)
{
    if (csv->n_fields == csv->allocated) {
        csv->starts = x2nrealloc(csv->starts, &csv->allocated,
                                 sizeof *csv->starts);
    }
    csv->starts[csv->n_fields++] = csv->text.length;

    p = skip_spaces(csv, p);
    *quoted = *p == '"';
    return *quoted ? skip_spaces(csv, p + 1) : p;
}

/* Ends the field whose value runs up to 'end', and returns the next byte. */
static char *
end_field(const struct csv *csv, char *end)
{
    const char *start = &csv->text.string[csv->starts[csv->n_fields - 1]];

    for (;;) {
        if (end > start && is_space(csv, *(end - 1))) {
            end--;
        } else if (end - start >= 2 && is_no_break_space(end - 2)) {
            end -= 2;
        } else {
            *end = '\0';
            return end + 1;
        }
    }
}

/* Adds 'p', which begins inside quotes if 'quoted', to the record. */
static enum csv_status
split(struct csv *csv, const char *p, bool quoted)
{
    struct ds *text = &csv->text;
    char separator = csv->separator;

    ds_reserve(text, text->length + strlen(p) + 1);
    if (!quoted) {
        p = start_field(csv, p, &quoted);
    }
    for (;;) {
        char *out = &text->string[text->length];

        if (quoted) {
            for (; *p && (*p != '"' || p[1] == '"'); p += *p == '"' ? 2 : 1) {
                *out++ = *p;
            }
            if (!*p) {
                *out++ = '\n';
                text->length = out - text->string;
                return CSV_OPEN;
            }
            p = skip_spaces(csv, p + 1);
        } else {
            while (*p && *p != separator) {
                *out++ = *p++;
            }
        }
        text->length = end_field(csv, out) - text->string;

        if (*p != separator) {
            return *p ? CSV_STRAY : CSV_DONE;
        }
        p = start_field(csv, p + 1, &quoted);
    }
}

enum csv_status
csv_split(struct csv *csv, const char *line)
{
    csv->n_fields = 0;
    ds_clear(&csv->text);
    return split(csv, line, false);
}

enum csv_status
csv_continue(struct csv *csv, const char *line)
{
    return split(csv, line, true);
}
