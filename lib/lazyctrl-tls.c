/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-tls.h"

#include <errno.h>
#include <unistd.h>

#include "openvswitch/dynamic-string.h"
#include "stream-ssl.h"

/* Returns hexadecimal digits, or "" for none, for the caller to free. */
char *
lazyctrl_fingerprint_format(const struct lazyctrl_fingerprint *fingerprint)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    if (lazyctrl_fingerprint_is_set(fingerprint)) {
        for (size_t i = 0; i < sizeof *fingerprint; i++) {
            ds_put_format(&s, "%02x", fingerprint->bytes[i]);
        }
    }
    return ds_steal_cstr(&s);
}

bool
lazyctrl_fingerprint_parse(const char *s,
                           struct lazyctrl_fingerprint *fingerprint)
{
    bool ok = strlen(s) == 2 * sizeof *fingerprint;

    for (size_t i = 0; ok && i < sizeof *fingerprint; i++) {
        fingerprint->bytes[i] = hexits_value(&s[2 * i], 2, &ok);
    }
    return ok;
}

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

/* Consumes 'certificate', which may be null. */
static struct lazyctrl_fingerprint
take_fingerprint(X509 *certificate)
{
    struct lazyctrl_fingerprint fingerprint = { { 0 } };

    if (certificate) {
        X509_digest(certificate, EVP_sha256(), fingerprint.bytes, NULL);
        X509_free(certificate);
    }
    return fingerprint;
}

/* Describes the other end's certificate, once something has come from it. */
struct lazyctrl_fingerprint
lazyctrl_tls_get_fingerprint(struct stream *stream)
{
    SSL *ssl = stream_ssl_get_session(stream);

    return take_fingerprint(ssl ? SSL_get_peer_certificate(ssl) : NULL);
}

/* Describes the first certificate in the PEM file 'name', if it has one. */
struct lazyctrl_fingerprint
lazyctrl_tls_read_fingerprint(const char *name)
{
    BIO *file = BIO_new_file(name, "r");
    X509 *certificate = (file ? PEM_read_bio_X509(file, NULL, NULL, NULL)
                         : NULL);

    BIO_free(file);
    return take_fingerprint(certificate);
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

struct lazyctrl_fingerprint
lazyctrl_tls_read_fingerprint(const char *name OVS_UNUSED)
{
    return (struct lazyctrl_fingerprint) { { 0 } };
}
#endif
