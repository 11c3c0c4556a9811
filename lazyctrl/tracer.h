/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_TRACER_H
#define LAZYCTRL_TRACER_H 1

/* The "trace" command.
 *
 * It asks the source's switch what it would do with a frame, and then each
 * switch that would get a copy.  There is no model of a switch here. */

struct core;

void tracer_register(struct core *);
void tracer_run(void);
void tracer_wait(void);

#endif /* tracer.h */
