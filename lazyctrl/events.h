/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_EVENTS_H
#define LAZYCTRL_EVENTS_H 1

/* The latest LAZYCTRL_MAX_EVENTS things that this controller has reported,
 * whatever its logging levels, for the "events" command. */

#include "openvswitch/vlog.h"

void events_record(enum vlog_level, const char *text);
void events_register(void);

#endif /* events.h */
