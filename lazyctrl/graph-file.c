/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "graph-file.h"

#include "graph.h"
#include "text-file.h"
#include "util.h"

#define SPACES " \t\v\f"

/* Each edge counts twice towards this. */
#define MAX_WEIGHT ((INT64_C(1) << 62) - 1)

/* One end's mention of an edge. */
struct arc {
    uint32_t to;                /* From 0. */
    int64_t weight;
};

/* A line that is neither blank nor a comment. */
struct row {
    size_t line;
    size_t vertex;              /* From 0, if each blank line is a vertex. */
    size_t first_arc, n_arcs;   /* In order of 'to'. */
};

/* Arrays grow with what is read, so that a wrong header costs no memory. */
struct reader {
    struct text_file *file;
    char *rest;                 /* What is left of the current line. */

    size_t header_line;
    int64_t n_vertices, n_edges;
    bool has_sizes, has_edge_weights;
    int64_t n_vertex_weights;

    struct row *rows;
    size_t n_rows, allocated_rows;
    size_t n_blanks;
    struct arc *arcs;
    size_t n_arcs, allocated_arcs;
    int64_t total_weight;
};

/* Moves to the next line that is not a comment, if there is one. */
static bool
next_line(struct reader *r)
{
    while ((r->rest = text_file_read(r->file)) != NULL) {
        r->rest += strspn(r->rest, SPACES);
        if (*r->rest != '%' && *r->rest != '#') {
            return true;
        }
    }
    return false;
}

static bool
at_end(const struct reader *r)
{
    return !*r->rest || *r->rest == '%';
}

static bool
get_number(struct reader *r, const char *what, int64_t min, int64_t max,
           int64_t *value)
{
    size_t line = text_file_line(r->file);
    size_t length = strcspn(r->rest, SPACES "%");
    char *end;

    /* Overflow gives a value that is beyond every 'min' and 'max'. */
    *value = strtoll(r->rest, &end, 10);
    if (!length) {
        return text_file_fail(r->file, line, "%s is missing", what);
    } else if (end != r->rest + length || *value < min || *value > max) {
        return text_file_fail(r->file, line, "%s \"%.*s\" is not a whole "
                              "number from %"PRId64" to %"PRId64, what,
                              (int) MIN(length, 40), r->rest, min, max);
    }
    r->rest = end + strspn(end, SPACES);
    return true;
}

static bool
read_header(struct reader *r)
{
    int64_t format = 0, ncon = 0;

    do {
        if (!next_line(r)) {
            return text_file_fail(r->file, 0, "no header with the numbers of "
                                  "vertices and edges");
        }
    } while (at_end(r));

    size_t line = r->header_line = text_file_line(r->file);

    if (!get_number(r, "the number of vertices", 0, GRAPH_FILE_MAX_VERTICES,
                    &r->n_vertices)
        || !get_number(r, "the number of edges", 0, GRAPH_FILE_MAX_EDGES,
                       &r->n_edges)
        || (!at_end(r) && !get_number(r, "the format", 0, 111, &format))
        || (!at_end(r) && !get_number(r, "the number of vertex weights", 0,
                                      INT32_MAX, &ncon))) {
        return false;
    } else if (!at_end(r)) {
        return text_file_fail(r->file, line,
                              "the header has more than four fields");
    } else if (format % 10 > 1 || format / 10 % 10 > 1) {
        return text_file_fail(r->file, line, "the format %"PRId64" has a "
                              "digit other than 0 and 1", format);
    }

    r->has_sizes = format / 100;
    r->n_vertex_weights = format / 10 % 10 ? MAX(ncon, 1) : 0;
    r->has_edge_weights = format % 10;
    if (ncon && !r->n_vertex_weights) {
        return text_file_fail(r->file, line, "the header counts vertex "
                              "weights, but its format has none");
    }
    return true;
}

static bool
read_arc(struct reader *r)
{
    int64_t to, weight = 1;

    if (!get_number(r, "the neighbor", 1, r->n_vertices, &to)
        || (r->has_edge_weights
            && !get_number(r, "the edge weight", 1, MAX_WEIGHT, &weight))) {
        return false;
    } else if (weight > MAX_WEIGHT - r->total_weight) {
        return text_file_fail(r->file, text_file_line(r->file),
                              "the edge weights add up to 2**61 or more");
    }
    r->total_weight += weight;

    if (r->n_arcs == r->allocated_arcs) {
        r->arcs = x2nrealloc(r->arcs, &r->allocated_arcs, sizeof *r->arcs);
    }
    r->arcs[r->n_arcs++] = (struct arc) { to - 1, weight };
    return true;
}

static int
compare_arcs(const void *a_, const void *b_)
{
    const struct arc *a = a_, *b = b_;

    return (a->to > b->to) - (a->to < b->to);
}

static bool
fail_extra_vertex(struct reader *r, size_t line)
{
    return text_file_fail(r->file, line, "more than the header's %"PRId64
                          " vertices%s", r->n_vertices,
                          r->n_blanks ? " (an empty line is a vertex)" : "");
}

static bool
read_row(struct reader *r)
{
    struct row row = {
        .line = text_file_line(r->file),
        .vertex = r->n_rows + r->n_blanks,
        .first_arc = r->n_arcs,
    };
    int64_t unused;

    if (r->n_rows == r->n_vertices) {
        return fail_extra_vertex(r, row.line);
    } else if (r->has_sizes
               && !get_number(r, "the vertex size", 0, MAX_WEIGHT, &unused)) {
        return false;
    }
    for (int64_t i = 0; i < r->n_vertex_weights; i++) {
        if (!get_number(r, "the vertex weight", 0, MAX_WEIGHT, &unused)) {
            return false;
        }
    }
    while (!at_end(r)) {
        if (!read_arc(r)) {
            return false;
        }
    }

    row.n_arcs = r->n_arcs - row.first_arc;
    if (row.n_arcs) {
        qsort(&r->arcs[row.first_arc], row.n_arcs, sizeof *r->arcs,
              compare_arcs);
    }
    if (r->n_rows == r->allocated_rows) {
        r->rows = x2nrealloc(r->rows, &r->allocated_rows, sizeof *r->rows);
    }
    r->rows[r->n_rows++] = row;
    return true;
}

/* A blank line is a vertex with no neighbors, unless it cannot be: when
 * vertices have sizes or weights, or each already has a line of its own. */
static bool
read_rows(struct reader *r)
{
    while (next_line(r)) {
        if (at_end(r)) {
            r->n_blanks += !r->has_sizes && !r->n_vertex_weights;
        } else if (!read_row(r)) {
            return false;
        }
    }

    if (r->n_rows + r->n_blanks < r->n_vertices) {
        return text_file_fail(r->file, text_file_line(r->file),
                              "the file ends after %"PRIuSIZE" of the "
                              "header's %"PRId64" vertices",
                              r->n_rows + r->n_blanks, r->n_vertices);
    }
    for (size_t i = 0; i < r->n_rows; i++) {
        if (r->n_rows == r->n_vertices) {
            r->rows[i].vertex = i;
        } else if (r->rows[i].vertex >= r->n_vertices) {
            return fail_extra_vertex(r, r->rows[i].line);
        }
    }
    return text_file_ok(r->file);
}

static int
compare_rows(const void *a_, const void *b_)
{
    const struct row *a = a_, *b = b_;

    return (a->vertex > b->vertex) - (a->vertex < b->vertex);
}

static const struct arc *
find_arc(const struct reader *r, size_t from, size_t to)
{
    const struct row row_key = { .vertex = from };
    const struct arc arc_key = { .to = to };
    const struct row *row = bsearch(&row_key, r->rows, r->n_rows,
                                    sizeof *r->rows, compare_rows);

    return row ? bsearch(&arc_key, &r->arcs[row->first_arc], row->n_arcs,
                         sizeof *r->arcs, compare_arcs)
               : NULL;
}

static bool
check_arc(struct reader *r, const struct row *row, const struct arc *arc)
{
    const struct arc *back = find_arc(r, arc->to, row->vertex);
    unsigned int from = row->vertex + 1, to = arc->to + 1;

    if (from == to) {
        return text_file_fail(r->file, row->line,
                              "vertex %u lists itself", from);
    } else if (arc > &r->arcs[row->first_arc] && (arc - 1)->to == arc->to) {
        return text_file_fail(r->file, row->line,
                              "vertex %u lists %u twice", from, to);
    } else if (!back) {
        return text_file_fail(r->file, row->line, "vertex %u lists %u, but "
                              "%u does not list %u", from, to, to, from);
    } else if (back->weight != arc->weight) {
        return text_file_fail(r->file, row->line, "the edge from %u to %u "
                              "weighs %"PRId64", but %"PRId64" the other way",
                              from, to, arc->weight, back->weight);
    }
    return true;
}

static bool
check_edges(struct reader *r)
{
    for (size_t i = 0; i < r->n_rows; i++) {
        const struct row *row = &r->rows[i];

        for (size_t j = 0; j < row->n_arcs; j++) {
            if (!check_arc(r, row, &r->arcs[row->first_arc + j])) {
                return false;
            }
        }
    }
    if (r->n_arcs / 2 != r->n_edges) {
        return text_file_fail(r->file, r->header_line, "the header counts %"
                              PRId64" edges, but the file has %"PRIuSIZE,
                              r->n_edges, r->n_arcs / 2);
    }
    return true;
}

static struct graph *
build_graph(const struct reader *r)
{
    struct graph_builder *builder = graph_builder_create(r->n_vertices);

    for (size_t i = 0; i < r->n_rows; i++) {
        const struct row *row = &r->rows[i];

        for (size_t j = 0; j < row->n_arcs; j++) {
            const struct arc *arc = &r->arcs[row->first_arc + j];

            if (arc->to > row->vertex) {
                graph_builder_add(builder, row->vertex, arc->to, arc->weight);
            }
        }
    }
    return graph_builder_finish(builder);
}

char *
graph_read(const char *file_name, struct graph **graphp)
{
    struct reader r = { .file = text_file_open(file_name) };
    bool ok = read_header(&r) && read_rows(&r) && check_edges(&r);

    *graphp = ok ? build_graph(&r) : NULL;
    free(r.rows);
    free(r.arcs);
    return text_file_close(r.file);
}
