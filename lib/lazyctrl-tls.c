/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-tls.h"

#include <errno.h>
#include <unistd.h>

#include "stream-ssl.h"

#ifdef HAVE_OPENSSL
#include <openssl/ssl.h>

/* Takes ownership of 'name' and 'fd'.  Returns 0 or a positive errno value. */
int
lazyctrl_tls_open(char *name, int fd, enum lazyctrl_tls_end end,
                  struct stream **streamp)
{
    return stream_ssl_open_fd(name, fd, end == LAZYCTRL_TLS_SERVER, streamp);
}

static int
accept_certificate(int valid OVS_UNUSED, X509_STORE_CTX *store OVS_UNUSED)
{
    return true;
}

/* Has the handshake, which must not have begun, prove only that the other end
 * holds its certificate's key.  The caller must then check the fingerprint. */
void
lazyctrl_tls_ignore_issuer(struct stream *stream)
{
    static const unsigned char context[] = "lazyctrl";
    SSL *ssl = stream_ssl_get_session(stream);

    if (ssl) {
        SSL_set_verify(ssl, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT,
                       accept_certificate);

        /* The daemon's other listeners must not resume this session. */
        SSL_set_session_id_context(ssl, context, sizeof context);
    }
}

/* Returns true if 'stream' holds bytes that only stream_run() will send. */
bool
lazyctrl_tls_is_sending(struct stream *stream)
{
    return stream_ssl_get_session(stream) && stream_ssl_has_backlog(stream);
}

/* Describes the other end's certificate, once something has come from it. */
struct lazyctrl_fingerprint
lazyctrl_tls_get_fingerprint(struct stream *stream)
{
    struct lazyctrl_fingerprint fingerprint = { { 0 } };
    SSL *ssl = stream_ssl_get_session(stream);
    X509 *certificate = ssl ? SSL_get_peer_certificate(ssl) : NULL;

    if (certificate) {
        X509_digest(certificate, EVP_sha256(), fingerprint.bytes, NULL);
        X509_free(certificate);
    }
    return fingerprint;
}
#else /* !HAVE_OPENSSL */
int
lazyctrl_tls_open(char *name, int fd, enum lazyctrl_tls_end end OVS_UNUSED,
                  struct stream **streamp OVS_UNUSED)
{
    free(name);
    close(fd);
    return EAFNOSUPPORT;
}

void
lazyctrl_tls_ignore_issuer(struct stream *stream OVS_UNUSED)
{
}

bool
lazyctrl_tls_is_sending(struct stream *stream OVS_UNUSED)
{
    return false;
}

struct lazyctrl_fingerprint
lazyctrl_tls_get_fingerprint(struct stream *stream OVS_UNUSED)
{
    return (struct lazyctrl_fingerprint) { { 0 } };
}
#endif
