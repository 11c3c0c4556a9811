/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_GRAPH_FILE_H
#define LAZYCTRL_GRAPH_FILE_H 1

/* Reading a graph in the format of METIS. */

#include "compiler.h"

struct graph;

#define GRAPH_FILE_MAX_VERTICES 10000000
#define GRAPH_FILE_MAX_EDGES 1000000000

/* Reads 'file_name', or standard input if it is "-".  Returns NULL and stores
 * a graph for graph_destroy(), or returns a malloc()'d message and stores
 * NULL.  The sizes and weights of vertices are checked and dropped. */
char *graph_read(const char *file_name, struct graph **)
    OVS_WARN_UNUSED_RESULT;

#endif /* graph-file.h */
