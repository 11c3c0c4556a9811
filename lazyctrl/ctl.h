/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_CTL_H
#define LAZYCTRL_CTL_H 1

/* The ways in which lazyctrl-ctl presents the controller's replies, which are
 * all JSON. */

#include "openvswitch/json.h"

struct svec;
struct table_style;

/* lazyctrl-ctl.c. */
struct json *ctl_query(const char *command);

/* ctl-table.c.  The getters take a missing or mistyped value for empty. */
const struct json *ctl_get(const struct json *row, const char *key);
const char *ctl_get_text(const struct json *row, const char *key);
double ctl_get_number(const struct json *row, const char *key);
const struct json_array *ctl_get_array(const struct json *row,
                                       const char *key);
void ctl_check_key(const struct json *, const struct svec *columns,
                   const char *key);
void ctl_filter(struct json *rows, const struct svec *columns,
                const char *filter);
void ctl_print_table(const struct json *, const struct svec *columns,
                     const struct table_style *);

/* ctl-status.c. */
void ctl_add_problems(struct json *status);
void ctl_print_status(const struct json *, const struct svec *columns,
                      const struct table_style *);
void ctl_print_trace(const struct json *);

/* ctl-metrics.c and ctl-graph.c. */
void ctl_print_metrics(void);
void ctl_print_graph(void);

#endif /* ctl.h */
