/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_STATE_FILE_H
#define LAZYCTRL_STATE_FILE_H 1

/* BRIDGE.lazyctrl in the run directory: a switch's saved state.
 *
 * It has to outlive the process but not the machine, whose kernel state it
 * describes, so it is never synced.  Records are appended before the kernel
 * hears of their changes, and the file is replaced when it has doubled.
 *
 * A header of LAZYCTRL_STATE_HEADER bytes comes first: "lazyctrl state", the
 * format's version, the boot ID and "tcp" or "tls", separated and padded by
 * spaces, and a new-line.  lazyctrl-save.c describes the records. */

#include "lazyctrl-msg.h"

#define LAZYCTRL_STATE_HEADER 64

struct lazyctrl_state_file;

struct lazyctrl_state_file *lazyctrl_state_file_create(const char *bridge);
void lazyctrl_state_file_destroy(struct lazyctrl_state_file *);
void lazyctrl_state_file_remove(const char *bridge);

/* Returns NULL, or a static string that says why it refuses 'record'. */
typedef const char *lazyctrl_record_func(const struct lazyctrl_msg *record,
                                         void *aux);

void lazyctrl_state_file_read(const struct lazyctrl_state_file *, bool *tls,
                              lazyctrl_record_func *, void *aux);
char *lazyctrl_state_parse(const void *data, size_t size, const char *boot_id,
                           bool *tls, lazyctrl_record_func *, void *aux)
    OVS_WARN_UNUSED_RESULT;

bool lazyctrl_state_file_restart(struct lazyctrl_state_file *, bool tls);
void lazyctrl_state_file_put(struct lazyctrl_state_file *,
                             const struct lazyctrl_msg *);
void lazyctrl_state_file_flush(struct lazyctrl_state_file *);

#endif /* lazyctrl-state-file.h */
