/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Filters and tables. */

#include <config.h>
#include "ctl.h"

#include <fnmatch.h>

#include "openvswitch/dynamic-string.h"
#include "openvswitch/shash.h"
#include "svec.h"
#include "table.h"
#include "util.h"

const struct json *
ctl_get(const struct json *row, const char *key)
{
    static const struct json null = { .type = JSON_NULL };
    const struct json *value = (row->type == JSON_OBJECT
                                ? shash_find_data(row->object, key) : NULL);

    return value ? value : &null;
}

const char *
ctl_get_text(const struct json *row, const char *key)
{
    const struct json *value = ctl_get(row, key);

    return value->type == JSON_STRING ? json_string(value) : "";
}

double
ctl_get_number(const struct json *row, const char *key)
{
    const struct json *value = ctl_get(row, key);

    return (value->type == JSON_INTEGER || value->type == JSON_REAL
            ? json_real(value) : value->type == JSON_TRUE);
}

const struct json_array *
ctl_get_array(const struct json *row, const char *key)
{
    static const struct json_array empty;
    const struct json *value = ctl_get(row, key);

    return value->type == JSON_ARRAY ? json_array(value) : &empty;
}

static void
format_value(const struct json *json, struct ds *s)
{
    if (json->type == JSON_STRING) {
        ds_put_cstr(s, json_string(json));
    } else if (json->type == JSON_ARRAY) {
        for (size_t i = 0; i < json->array.n; i++) {
            const struct json *element = json->array.elems[i];

            if (i) {
                bool phrase = (element->type == JSON_OBJECT
                               || (element->type == JSON_STRING
                                   && strchr(json_string(element), ' ')));

                ds_put_cstr(s, phrase ? "; " : " ");
            }
            format_value(element, s);
        }
    } else if (json->type == JSON_OBJECT) {
        /* The only objects within a row are refused switches. */
        ds_put_cstr(s, ctl_get_text(json, "refused"));
    } else if (json->type != JSON_NULL) {
        json_to_ds(json, 0, s);
    }
}

static bool
has_key(const struct json *json, const char *key)
{
    bool found = json->type == JSON_OBJECT && shash_find(json->object, key);

    for (size_t i = 0; json->type == JSON_ARRAY && i < json->array.n; i++) {
        found = found || has_key(json->array.elems[i], key);
    }
    return found;
}

/* Exits unless 'key' is among 'columns' or is a key in 'json'. */
void
ctl_check_key(const struct json *json, const struct svec *columns,
              const char *key)
{
    if (!svec_contains_unsorted(columns, key) && !has_key(json, key)) {
        ovs_fatal(0, "there is no column \"%s\"; try one of: %s", key,
                  svec_join(columns, " ", ""));
    }
}

static bool
matches(const struct json *value, const char *pattern)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    format_value(value, &s);

    /* The brackets of an IPv6 target are not meant as a set. */
    bool match = (!strcmp(pattern, ds_cstr(&s))
                  || !fnmatch(pattern, ds_cstr(&s), FNM_CASEFOLD));
    ds_destroy(&s);

    for (size_t i = 0; value->type == JSON_ARRAY && i < value->array.n; i++) {
        match = match || matches(value->array.elems[i], pattern);
    }
    return match;
}

/* Keeps the 'rows' that pass 'filter': KEY=PATTERN or KEY!=PATTERN. */
void
ctl_filter(struct json *rows, const struct svec *columns, const char *filter)
{
    const char *equals = strchr(filter, '=');
    bool negated = equals > filter && *(equals - 1) == '!';
    char *key = xmemdup0(filter, equals - filter - negated);
    size_t n = 0;

    ctl_check_key(rows, columns, key);
    for (size_t i = 0; i < json_array(rows)->n; i++) {
        struct json *row = rows->array.elems[i];

        if (matches(ctl_get(row, key), equals + 1) != negated) {
            rows->array.elems[n++] = row;
        } else {
            json_destroy(row);
        }
    }
    rows->array.n = n;
    free(key);
}

static void
add_row(struct table *table, const struct svec *columns,
        const struct json *row, const struct table_style *style)
{
    table_add_row(table);
    for (size_t i = 0; i < columns->n; i++) {
        const struct json *value = ctl_get(row, columns->names[i]);
        struct cell *cell = table_add_cell(table);

        if (style->format == TF_JSON || style->cell_format == CF_JSON) {
            cell->json = json_deep_clone(value);
        } else {
            struct ds s = DS_EMPTY_INITIALIZER;

            format_value(value, &s);
            cell->text = ds_steal_cstr(&s);
        }
    }
}

/* 'json' is an array of rows, or just one. */
void
ctl_print_table(const struct json *json, const struct svec *columns,
                const struct table_style *style)
{
    struct table table;

    table_init(&table);
    for (size_t i = 0; i < columns->n; i++) {
        table_add_column(&table, "%s", columns->names[i]);
    }
    if (json->type == JSON_ARRAY) {
        for (size_t i = 0; i < json->array.n; i++) {
            add_row(&table, columns, json->array.elems[i], style);
        }
    } else {
        add_row(&table, columns, json, style);
    }
    table_print(&table, style);
    table_destroy(&table);
}
