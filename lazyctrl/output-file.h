/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_OUTPUT_FILE_H
#define LAZYCTRL_OUTPUT_FILE_H 1

/* Writing a file so that it has either all of its new content or its old.
 * These functions return 0 or a positive errno value. */

struct ds;

/* Finds out, before long work, whether 'name' can be written. */
int output_file_check(const char *name);

/* A device or a pipe is written in place, and a symbolic link is followed. */
int output_file_write(const char *name, const struct ds *content);

#endif /* output-file.h */
