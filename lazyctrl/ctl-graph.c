/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

/* Graphviz's DOT language.  The only text in it is switches' addresses and
 * names of our own, which need no escapes. */

#include <config.h>
#include "ctl.h"

#include "util.h"

/* More would make a picture that nobody could read, or lay out. */
#define SHOWN_PAIRS 200

static void
print_group(const struct json *group)
{
    const struct json_array *ring = ctl_get_array(group, "ring");
    const struct json_array *backups = ctl_get_array(group, "backups");
    double number = ctl_get_number(group, "group");

    printf("    subgraph cluster_%.0f {\n"
           "        label=\"group %.0f\";\n"
           "        \"%s\" [peripheries=2];\n",
           number, number, ctl_get_text(group, "designated"));
    for (size_t i = 0; i < backups->n; i++) {
        printf("        \"%s\" [style=bold];\n",
               json_string(backups->elems[i]));
    }

    /* Two members have one link between them, and one has none. */
    for (size_t i = 0; i + (ring->n < 3) < ring->n; i++) {
        printf("        \"%s\" -> \"%s\" [dir=none, style=dashed];\n",
               json_string(ring->elems[i]),
               json_string(ring->elems[(i + 1) % ring->n]));
    }
    puts("    }");
}

static void
print_failure(const struct json *row)
{
    const char *failure = ctl_get_text(row, "failure");
    const char *peer = ctl_get_text(row, "peer");

    printf("    \"%s\"", ctl_get_text(row, "switch"));
    if (*peer) {
        printf(" -> \"%s\"", peer);
    }
    printf(" [color=red, fontcolor=red, xlabel=\"%s\"];\n", failure);
}

static void
print_each(const char *command, void (*print)(const struct json *))
{
    struct json *rows = ctl_query(command);

    for (size_t i = 0; i < json_array(rows)->n; i++) {
        print(rows->array.elems[i]);
    }
    json_destroy(rows);
}

static int
compare_pairs(const void *a_, const void *b_)
{
    double a = ctl_get_number(*(struct json *const *) a_, "bytes");
    double b = ctl_get_number(*(struct json *const *) b_, "bytes");

    return (a < b) - (a > b);
}

static void
print_traffic(void)
{
    struct json *json = ctl_query("traffic");
    struct json_array *pairs = json_array(json);

    if (pairs->n) {
        qsort(pairs->elems, pairs->n, sizeof(struct json *), compare_pairs);
    }
    for (size_t i = 0; i < MIN(pairs->n, SHOWN_PAIRS); i++) {
        const struct json *pair = pairs->elems[i];
        double most = MAX(ctl_get_number(pairs->elems[0], "bytes"), 1);
        double bytes = ctl_get_number(pair, "bytes");

        printf("    \"%s\" -> \"%s\" [color=blue, penwidth=%.1f, "
               "tooltip=\"%.0f bytes\"];\n", ctl_get_text(pair, "from"),
               ctl_get_text(pair, "to"), 0.5 + 4.5 * bytes / most, bytes);
    }
    json_destroy(json);
}

void
ctl_print_graph(void)
{
    puts("digraph lazyctrl {\n    node [shape=box];");
    print_each("groups", print_group);
    print_each("failures", print_failure);
    print_traffic();
    puts("}");
}
