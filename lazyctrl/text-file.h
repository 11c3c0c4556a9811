/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_TEXT_FILE_H
#define LAZYCTRL_TEXT_FILE_H 1

/* Reading lines from a text file, however it was saved.
 *
 * The content, never the name, tells whether a file is compressed with gzip
 * and whether it is in UTF-16 or UTF-32, which become UTF-8.  Any other file's
 * bytes pass through as they are.  LF, CRLF and CR each end a line.
 *
 * A file remembers the first error, whether its own or one that its parser
 * reports with text_file_fail().  From then on it has no more lines, and
 * text_file_close() returns the message. */

#include <stdbool.h>
#include <stddef.h>

#include "compiler.h"

struct ds;

#define TEXT_FILE_MAX_LINE (64 * 1024 * 1024)

/* Opens 'name', or standard input if it is "-".  Never returns null. */
struct text_file *text_file_open(const char *name);

/* Frees the file.  Returns NULL, or a malloc()'d "FILE:LINE: cause". */
char *text_file_close(struct text_file *) OVS_WARN_UNUSED_RESULT;

/* Returns the next line without its ending, or NULL at the end of the file or
 * after an error.  The caller may modify it, until the next call. */
char *text_file_read(struct text_file *);

/* Returns the number, from 1, of the line that was read last. */
size_t text_file_line(const struct text_file *);

/* Returns the name to call the file by in a message. */
const char *text_file_name(const struct text_file *);

/* Reports an error in 'line', or in the whole file if that is 0.  The message
 * may quote the input: it goes through text_put_printable().  Returns
 * false. */
bool text_file_fail(struct text_file *, size_t line, const char *format, ...)
    OVS_PRINTF_FORMAT(3, 4);
bool text_file_ok(const struct text_file *);

/* Appends 's', with "\xNN" for each byte of a control character and each one
 * that is not valid UTF-8. */
void text_put_printable(struct ds *, const char *s);

#endif /* text-file.h */
