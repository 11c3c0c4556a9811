/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_TLS_H
#define LAZYCTRL_TLS_H 1

/* The library's TLS streams, on sockets that we open, and who is at their
 * other end.  They use the key, certificate and CA that the daemon was given.
 *
 * A stream that is not TLS may be passed to any of these. */

#include "lazyctrl-msg.h"

struct stream;

enum lazyctrl_tls_end {
    LAZYCTRL_TLS_CLIENT,        /* The socket may still be connecting. */
    LAZYCTRL_TLS_SERVER,
};

int lazyctrl_tls_open(char *name, int fd, enum lazyctrl_tls_end,
                      struct stream **);
void lazyctrl_tls_ignore_issuer(struct stream *);
bool lazyctrl_tls_is_sending(struct stream *);
struct lazyctrl_fingerprint lazyctrl_tls_get_fingerprint(struct stream *);
struct lazyctrl_fingerprint lazyctrl_tls_read_fingerprint(const char *file);

char *lazyctrl_fingerprint_format(const struct lazyctrl_fingerprint *);
bool lazyctrl_fingerprint_parse(const char *, struct lazyctrl_fingerprint *);

static inline bool
lazyctrl_fingerprint_equals(const struct lazyctrl_fingerprint *a,
                            const struct lazyctrl_fingerprint *b)
{
    return !memcmp(a, b, sizeof *a);
}

static inline bool
lazyctrl_fingerprint_is_set(const struct lazyctrl_fingerprint *fingerprint)
{
    return !is_all_zeros(fingerprint, sizeof *fingerprint);
}

#endif /* lazyctrl-tls.h */
