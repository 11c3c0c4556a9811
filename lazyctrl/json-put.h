/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_JSON_PUT_H
#define LAZYCTRL_JSON_PUT_H 1

/* What the library has only for strings, as json_object_put_string(). */

#include <stdbool.h>

#include "openvswitch/json.h"

static inline void
json_put_int(struct json *object, const char *name, long long int value)
{
    json_object_put(object, name, json_integer_create(value));
}

static inline void
json_put_bool(struct json *object, const char *name, bool value)
{
    json_object_put(object, name, json_boolean_create(value));
}

#endif /* json-put.h */
