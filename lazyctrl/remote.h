/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_REMOTE_H
#define LAZYCTRL_REMOTE_H 1

/* A session with whichever of some ovsdb-servers has the LazyCtrl database and
 * is in touch with its majority.  It carries one transaction at a time. */

#include <stdbool.h>

struct json;
struct json_array;
struct ovsdb_schema;

struct remote_news {
    bool changed;               /* The Cluster or Controller table has. */
    bool done;                  /* The transaction is over... */
    struct json *results;       /* ...and if nonnull, has committed. */
};

struct remote *remote_create(const char *remotes, bool patient);
void remote_destroy(struct remote *);

struct remote_news remote_run(struct remote *);
void remote_wait(struct remote *);

bool remote_is_connected(const struct remote *);
bool remote_is_idle(const struct remote *);
void remote_transact(struct remote *, struct json *params);

const struct ovsdb_schema *remote_get_schema(const struct remote *);
bool remote_has_wrong_schema(const struct remote *);
char *remote_get_error(const struct remote *);
const char *remote_get_refusal(const struct remote *);

/* For building transactions. */
struct json *remote_begin(void);
struct json *remote_add_op(struct json *params, const char *op,
                           const char *table);
void remote_add_guard(struct json *params, const char *column,
                      long long int value);
struct json_array *remote_get_rows(const struct json *results, int index);

#endif /* remote.h */
