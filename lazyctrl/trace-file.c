/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "trace-file.h"

#include <ctype.h>

#include "csv.h"
#include "openvswitch/shash.h"
#include "text-file.h"
#include "trace-time.h"
#include "trace.h"
#include "unicode.h"
#include "util.h"

#define SEPARATORS ",;\t|"
#define ABSENT SIZE_MAX

enum column {
    COL_TIME,
    COL_SRC_SWITCH,
    COL_SRC_HOST,
    COL_DST_SWITCH,
    COL_DST_HOST,
    COL_TENANT,                 /* The only one that may be absent. */
    N_COLUMNS
};

static const char *const column_names[N_COLUMNS] = {
    "time", "src_switch", "src_host", "dst_switch", "dst_host", "tenant",
};

/* What a line would mean as the header. */
struct header {
    size_t line;
    char separator;
    size_t fields[N_COLUMNS];   /* Each column's field, or ABSENT. */
    size_t n_required;          /* Columns found, other than the tenant. */
    const char *repeated;       /* The name of one that was found twice. */

    size_t n_fields;
    size_t n_named;             /* Fields, up to the last with a name. */
    bool ends_in_column;        /* That last one is in 'fields'. */
};

/* A value that a row had. */
struct sighting {
    size_t line;                /* 0 if none has yet. */
    long long int value;
};

struct reader {
    struct text_file *file;
    struct csv csv;
    size_t line;                /* Where the record in 'csv' starts. */
    struct header header;
    struct trace_builder *builder;
    size_t n_flows;

    /* The times so far. */
    struct sighting form, mark, earliest, latest;
    bool proved_mark;           /* It cannot be a thousands separator. */
};

/* The header. */

/* If 's' starts with 'name', ignoring case, spaces and punctuation, returns
 * the rest of it.  Otherwise returns NULL. */
static const char *
skip_name(const char *s, const char *name)
{
    for (;; s++, name++) {
        s += strspn(s, " _-.#");
        name += *name == '_';
        if (!*name) {
            return s;
        } else if (tolower((unsigned char) *s) != *name) {
            return NULL;
        }
    }
}

static bool
names_column(const char *s, enum column column)
{
    const char *rest = skip_name(s, column_names[column]);

    return rest && (!*rest || (column == COL_TIME && !strcmp(rest, "(s)")));
}

static struct header
parse_header(struct csv *csv, const char *line, char separator)
{
    struct header h = { .separator = separator };

    for (enum column c = 0; c < N_COLUMNS; c++) {
        h.fields[c] = ABSENT;
    }
    csv->separator = separator;
    h.n_fields = csv_split(csv, line) == CSV_DONE ? csv->n_fields : 0;
    for (size_t i = 0; i < h.n_fields; i++) {
        const char *field = csv_field(csv, i);

        if (*field) {
            h.n_named = i + 1;
            h.ends_in_column = false;
        }
        for (enum column c = 0; c < N_COLUMNS; c++) {
            if (!names_column(field, c)) {
                continue;
            } else if (h.fields[c] != ABSENT) {
                h.repeated = column_names[c];
            } else {
                h.fields[c] = i;
                h.n_required += c != COL_TENANT;
                h.ends_in_column = true;
            }
        }
    }
    return h;
}

/* Checks the best header that there is, whose text is 'line'. */
static bool
check_header(struct reader *r, const char *line)
{
    const struct header *h = &r->header;

    if (!h->n_required) {
        return text_file_fail(r->file, 1, "no header; expected a line like "
                              "\"time,src_switch,src_host,dst_switch,"
                              "dst_host,tenant\"");
    } else if (h->repeated) {
        return text_file_fail(r->file, h->line, "two columns are named \"%s\"",
                              h->repeated);
    }
    for (enum column c = 0; c < COL_TENANT; c++) {
        if (h->fields[c] == ABSENT) {
            return text_file_fail(r->file, h->line, "the header has no column "
                                  "\"%s\"", column_names[c]);
        }
    }

    r->csv.separator = h->separator;
    csv_split(&r->csv, line);
    for (size_t i = 0; h->fields[COL_TENANT] == ABSENT && i < h->n_named;
         i++) {
        if (strcasestr(csv_field(&r->csv, i), "tenant")) {
            return text_file_fail(r->file, h->line, "column \"%.40s\" may be "
                                  "the tenant; name it \"tenant\", or "
                                  "something unlike that",
                                  csv_field(&r->csv, i));
        }
    }
    return true;
}

static const char *
get_field(const struct reader *r, enum column column)
{
    return csv_field(&r->csv, r->header.fields[column]);
}

/* Sorting a file can sink its header.  What is above it then is no title. */
static bool
check_title(struct reader *r, const char *line, size_t number)
{
    struct trace_time time;

    if (csv_split(&r->csv, line) != CSV_DONE
        || trace_time_parse(get_field(r, COL_TIME), &time)) {
        return true;
    }
    for (enum column c = 0; c < COL_TENANT; c++) {
        if (!*get_field(r, c)) {
            return true;
        }
    }
    return text_file_fail(r->file, number, "a flow above the header, which is "
                          "in line %"PRIuSIZE, r->header.line);
}

/* Reads up to the first line that names all of the required columns. */
static bool
read_header(struct reader *r)
{
    struct {
        char *text;
        size_t number;
    } lines[TRACE_FILE_MAX_TITLE + 1];
    const char *best = NULL;
    const char *line;
    size_t n = 0;

    while (r->header.n_required < COL_TENANT && n < ARRAY_SIZE(lines)
           && (line = text_file_read(r->file)) != NULL) {
        if (!line[strspn(line, SEPARATORS " ")]) {
            continue;
        }
        lines[n].text = xstrdup(line);
        lines[n].number = text_file_line(r->file);
        for (const char *separator = SEPARATORS; *separator; separator++) {
            struct header h = parse_header(&r->csv, line, *separator);

            if (h.n_required > r->header.n_required) {
                r->header = h;
                r->header.line = lines[n].number;
                best = lines[n].text;
            }
        }
        n++;
    }

    bool ok = check_header(r, best);

    for (size_t i = 0; i < n; i++) {
        ok = ok && check_title(r, lines[i].text, lines[i].number);
        free(lines[i].text);
    }
    return ok;
}

/* Times. */

/* Returns false if 'value' differs from the first one that 's' was shown. */
static bool
agrees(const struct reader *r, struct sighting *s, long long int value)
{
    if (!s->line) {
        *s = (struct sighting) { r->line, value };
    }
    return s->value == value;
}

static bool
get_time(struct reader *r, long long int *usec)
{
    static const char *const forms[] = {
        [TRACE_TIME_SECONDS] = "a number of seconds",
        [TRACE_TIME_LOCAL] = "a date without a time zone",
        [TRACE_TIME_ZONED] = "a date with a time zone",
    };
    const char *s = get_field(r, COL_TIME);
    struct trace_time t;
    const char *problem = trace_time_parse(s, &t);

    *usec = t.usec;
    if (problem) {
        return text_file_fail(r->file, r->line, "time \"%.40s\" %s",
                              s, problem);
    } else if (!agrees(r, &r->form, t.form)) {
        return text_file_fail(r->file, r->line, "time \"%.40s\" is %s, but "
                              "line %"PRIuSIZE" has %s", s, forms[t.form],
                              r->form.line, forms[r->form.value]);
    } else if (t.mark && !agrees(r, &r->mark, t.mark)) {
        return text_file_fail(r->file, r->line, "time \"%.40s\" has \"%c\", "
                              "but line %"PRIuSIZE" has \"%c\"; use one "
                              "decimal mark and no thousands separator",
                              s, t.mark, r->mark.line, (char) r->mark.value);
    }
    r->proved_mark |= t.mark && !t.like_thousands;

    if (!r->earliest.line || t.usec < r->earliest.value) {
        r->earliest = (struct sighting) { r->line, t.usec };
    }
    if (!r->latest.line || t.usec > r->latest.value) {
        r->latest = (struct sighting) { r->line, t.usec };
    }
    if (r->latest.value - r->earliest.value
        > TRACE_FILE_MAX_DAYS * 86400LL * 1000000) {
        return text_file_fail(r->file, r->line, "time \"%.40s\" is more than "
                              "%d days from that in line %"PRIuSIZE, s,
                              TRACE_FILE_MAX_DAYS,
                              MIN(r->earliest.line, r->latest.line));
    }
    return true;
}

/* Spreadsheets separate with semicolons where the comma is the decimal mark.
 * Elsewhere, some time has to show that it is. */
static bool
check_decimal_mark(struct reader *r)
{
    if (r->mark.value == ',' && !r->proved_mark && r->csv.separator != ';') {
        return text_file_fail(r->file, r->mark.line, "the comma in the time "
                              "may mark decimals or thousands; write a point "
                              "for decimals and nothing for thousands");
    }
    return true;
}

/* Rows. */

/* Reads a record into 'r->csv', passing over comments and code fences. */
static bool
read_record(struct reader *r)
{
    enum csv_status status;
    const char *line;

    /* A row may start with "#" too, in a name or a spreadsheet's error. */
    do {
        line = text_file_read(r->file);
        if (!line) {
            return false;
        }
        status = csv_split(&r->csv, line);
    } while ((*line == '#' || !strncmp(line, "```", 3))
             && r->csv.n_fields < COL_TENANT);

    r->line = text_file_line(r->file);
    while (status == CSV_OPEN) {
        line = text_file_read(r->file);
        if (!line || r->csv.text.length > TEXT_FILE_MAX_LINE) {
            return text_file_fail(r->file, r->line, "a quote is not closed");
        }
        status = csv_continue(&r->csv, line);
    }
    return (status == CSV_DONE
            || text_file_fail(r->file, r->line, "text after the closing quote "
                              "of field %"PRIuSIZE, r->csv.n_fields));
}

static bool
is_empty_from(const struct csv *csv, size_t first)
{
    for (size_t i = first; i < csv->n_fields; i++) {
        if (*csv_field(csv, i)) {
            return false;
        }
    }
    return true;
}

/* Files that were joined repeat their header. */
static bool
is_header(const struct reader *r)
{
    for (enum column c = 0; c < N_COLUMNS; c++) {
        if (r->header.fields[c] != ABSENT
            && !names_column(get_field(r, c), c)) {
            return false;
        }
    }
    return true;
}

/* A separator too many or too few puts values in the wrong columns.  Spare
 * empty fields are harmless only after a column that cannot be empty. */
static bool
check_width(struct reader *r)
{
    const struct header *h = &r->header;
    size_t n = r->csv.n_fields;

    if (n < h->n_named
        || (n > h->n_fields
            && !(h->ends_in_column && is_empty_from(&r->csv, h->n_named)))) {
        return text_file_fail(r->file, r->line, "the header has %"PRIuSIZE" "
                              "fields, but this row has %"PRIuSIZE"%s",
                              h->n_fields, n,
                              n > h->n_fields
                              ? "; quote a value that holds the separator"
                              : "");
    }
    return true;
}

static bool
check_value(struct reader *r, enum column column)
{
    static const char *const errors[] = {
        "#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!",
    };
    const char *value = get_field(r, column);

    for (size_t i = 0; *value == '#' && i < ARRAY_SIZE(errors); i++) {
        if (!strcmp(value, errors[i])) {
            return text_file_fail(r->file, r->line, "%s is the spreadsheet "
                                  "error %s", column_names[column], value);
        }
    }
    return (*value || r->header.fields[column] == ABSENT
            || text_file_fail(r->file, r->line, "%s is empty",
                              column_names[column]));
}

static bool
add_flow(struct reader *r)
{
    for (enum column c = 0; c < N_COLUMNS; c++) {
        if (!check_value(r, c)) {
            return false;
        }
    }

    struct trace_row row = {
        .src_switch = get_field(r, COL_SRC_SWITCH),
        .src_host = get_field(r, COL_SRC_HOST),
        .dst_switch = get_field(r, COL_DST_SWITCH),
        .dst_host = get_field(r, COL_DST_HOST),
        .tenant = get_field(r, COL_TENANT),
    };

    if (!get_time(r, &row.usec)) {
        return false;
    } else if (!strcmp(row.src_host, row.dst_host)
               && strcmp(row.src_switch, row.dst_switch)) {
        return text_file_fail(r->file, r->line, "host \"%.40s\" is on both "
                              "\"%.40s\" and \"%.40s\"; within a tenant, a "
                              "name is one host", row.src_host,
                              row.src_switch, row.dst_switch);
    } else if (++r->n_flows > TRACE_FILE_MAX_FLOWS) {
        return text_file_fail(r->file, r->line, "more than %d flows",
                              TRACE_FILE_MAX_FLOWS);
    }
    trace_builder_add(r->builder, &row);
    return true;
}

static bool
read_flows(struct reader *r)
{
    while (read_record(r)) {
        if (!is_empty_from(&r->csv, 0) && !is_header(r)
            && (!check_width(r) || !add_flow(r))) {
            return false;
        }
    }
    if (!r->n_flows) {
        text_file_fail(r->file, r->header.line, "no flows below the header");
    }
    return text_file_ok(r->file);
}

/* Warnings. */

static void
warn_of_names(const struct reader *r, const char *a, const char *b,
              const char *problem)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    text_put_printable(&s, a);
    ds_put_cstr(&s, "\" and \"");
    text_put_printable(&s, b);
    ovs_error(0, "%s: warning: \"%s\" %s", text_file_name(r->file),
              ds_cstr(&s), problem);
    ds_destroy(&s);
}

/* Names are opaque, so "S1" is not "s1", but that is seldom what was meant. */
static void
warn_of_case(const struct reader *r, char **names, size_t n,
             const char *problem)
{
    struct shash seen = SHASH_INITIALIZER(&seen);

    for (size_t i = 0; i < n; i++) {
        char *folded = xstrdup(names[i]);

        for (char *p = folded; *p; p++) {
            *p = tolower((unsigned char) *p);
        }

        const char *other = shash_replace_nocopy(&seen, folded, names[i]);

        if (other) {
            warn_of_names(r, other, names[i], problem);
            break;
        }
    }
    shash_destroy(&seen);
}

/* The first name that was found in each spelling of what is not ASCII. */
struct spellings {
    const char *utf8, *other_encoding;
    const char *whole_accent, *combining_accent;
};

static void
note_spelling(struct spellings *s, const char *name)
{
    char *error = utf8_validate(name, NULL);

    if (error && !s->other_encoding) {
        s->other_encoding = name;
    }
    for (const uint8_t *p = (const uint8_t *) name; *p && !error; p++) {
        if (*p >= 0x80 && !s->utf8) {
            s->utf8 = name;
        }

        /* These bytes lead U+00C0 to U+017F, and U+0300 to U+033F. */
        if (*p >= 0xc3 && *p <= 0xc5 && !s->whole_accent) {
            s->whole_accent = name;
        } else if (*p == 0xcc && !s->combining_accent) {
            s->combining_accent = name;
        }
    }
    free(error);
}

/* A file that was joined or edited may spell one name in two ways. */
static void
warn_of_spelling(const struct reader *r, const struct trace *trace)
{
    struct spellings s = { .utf8 = NULL };

    for (size_t i = 0; i < trace->n_switches; i++) {
        note_spelling(&s, trace->switches[i]);
    }
    for (size_t i = 0; i < trace->n_hosts; i++) {
        note_spelling(&s, trace->hosts[i].name);
    }
    for (size_t i = 0; i < trace->n_tenants; i++) {
        note_spelling(&s, trace->tenants[i]);
    }

    if (s.utf8 && s.other_encoding) {
        warn_of_names(r, s.utf8, s.other_encoding,
                      "are in two encodings, so a name may count twice");
    } else if (s.whole_accent && s.combining_accent) {
        warn_of_names(r, s.whole_accent, s.combining_accent,
                      "are in two Unicode forms, so a name may count twice");
    }
}

char *
trace_read(const char *file_name, struct trace **tracep)
{
    struct reader r = {
        .file = text_file_open(file_name),
        .builder = trace_builder_create(),
    };
    struct trace *trace = NULL;

    csv_init(&r.csv);
    if (read_header(&r) && read_flows(&r) && check_decimal_mark(&r)) {
        trace = trace_builder_finish(r.builder);
        warn_of_case(&r, trace->switches, trace->n_switches,
                     "count as two switches");
        warn_of_case(&r, trace->tenants, trace->n_tenants,
                     "count as two tenants");
        warn_of_spelling(&r, trace);
    } else {
        trace_builder_destroy(r.builder);
    }
    csv_destroy(&r.csv);
    *tracep = trace;
    return text_file_close(r.file);
}
