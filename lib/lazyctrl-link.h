/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_LINK_H
#define LAZYCTRL_LINK_H 1

/* OpenFlow framing over a stream, for the controller and for peer links.
 *
 * A vconn makes two reads and one write for every message.  A link reads and
 * writes as many messages at a time as there are, and keeps no buffer while it
 * is idle, so that a controller can hold thousands of them.  It does not
 * negotiate an OpenFlow version or answer echoes: its owner does. */

#include "lazyctrl-msg.h"

struct stream;

struct lazyctrl_link *lazyctrl_link_open(struct stream *);
void lazyctrl_link_close(struct lazyctrl_link *);

const char *lazyctrl_link_get_name(const struct lazyctrl_link *);
struct stream *lazyctrl_link_get_stream(const struct lazyctrl_link *);
int lazyctrl_link_get_error(const struct lazyctrl_link *);
size_t lazyctrl_link_get_backlog(const struct lazyctrl_link *);

void lazyctrl_link_read(struct lazyctrl_link *);
const struct ofp_header *lazyctrl_link_next(struct lazyctrl_link *);

void lazyctrl_link_put(struct lazyctrl_link *, const void *, size_t);
bool lazyctrl_link_put_msg(struct lazyctrl_link *, enum ofp_version,
                           const struct lazyctrl_msg *);
void lazyctrl_link_flush(struct lazyctrl_link *);

void lazyctrl_link_wait(struct lazyctrl_link *);

#endif /* lazyctrl-link.h */
