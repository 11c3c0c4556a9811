/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-link.h"

#include <errno.h>

#include "lazyctrl-tls.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/poll-loop.h"
#include "stream.h"
#include "util.h"

/* The most that one call reads, which keeps a busy link from starving others.
 */
#define READ_SIZE 32768

struct lazyctrl_link {
    struct stream *stream;
    int error;                  /* Once nonzero, stays so. */
    struct ofpbuf in;
    struct ofpbuf out;
};

/* Takes ownership of 'stream', which may still be connecting. */
struct lazyctrl_link *
lazyctrl_link_open(struct stream *stream)
{
    struct lazyctrl_link *link = xzalloc(sizeof *link);

    link->stream = stream;
    ofpbuf_init(&link->in, 0);
    ofpbuf_init(&link->out, 0);
    return link;
}

void
lazyctrl_link_close(struct lazyctrl_link *link)
{
    if (link) {
        lazyctrl_link_flush(link);
        stream_close(link->stream);
        ofpbuf_uninit(&link->in);
        ofpbuf_uninit(&link->out);
        free(link);
    }
}

const char *
lazyctrl_link_get_name(const struct lazyctrl_link *link)
{
    return stream_get_name(link->stream);
}

struct stream *
lazyctrl_link_get_stream(const struct lazyctrl_link *link)
{
    return link->stream;
}

/* Returns 0 while 'link' works.  Otherwise returns EOF, EPROTO if its framing
 * was broken, ENOBUFS if the other end stopped reading, or another errno
 * value, and the owner should close it. */
int
lazyctrl_link_get_error(const struct lazyctrl_link *link)
{
    return link->error;
}

/* Returns the number of bytes that wait to be sent.  Those that TLS has taken
 * count as one. */
size_t
lazyctrl_link_get_backlog(const struct lazyctrl_link *link)
{
    return link->out.size + lazyctrl_tls_is_sending(link->stream);
}

/* Moves the data in 'b' to the start of its memory, which is freed if there is
 * no data. */
static void
compact(struct ofpbuf *b)
{
    if (b->size) {
        ofpbuf_shift(b, -(int) ofpbuf_headroom(b));
    } else if (b->allocated) {
        ofpbuf_reinit(b, 0);
    }
}

/* Reads once from the stream.  Call lazyctrl_link_next() afterward, until it
 * returns NULL. */
void
lazyctrl_link_read(struct lazyctrl_link *link)
{
    uint8_t chunk[READ_SIZE];

    if (link->error) {
        return;
    }
    stream_run(link->stream);

    int n = stream_recv(link->stream, chunk, sizeof chunk);
    if (n > 0) {
        ofpbuf_put(&link->in, chunk, n);
    } else if (n != -EAGAIN) {
        link->error = n ? -n : EOF;
    }
}

/* Returns the next whole message that was read, or NULL.  It is aligned for
 * 32-bit access, and valid until the next call for 'link' other than those
 * that send. */
const struct ofp_header *
lazyctrl_link_next(struct lazyctrl_link *link)
{
    struct ofpbuf *in = &link->in;

    if ((uintptr_t) in->data % 4) {
        compact(in);
    }
    if (!link->error && in->size >= sizeof(struct ofp_header)) {
        const struct ofp_header *oh = in->data;

        if (ntohs(oh->length) < sizeof *oh) {
            link->error = EPROTO;
        } else if (ntohs(oh->length) <= in->size) {
            return ofpbuf_pull(in, ntohs(oh->length));
        }
    }
    compact(in);
    return NULL;
}

/* Returns true if 'link' may queue another message, and makes room for it. */
static bool
reserve(struct lazyctrl_link *link)
{
    struct ofpbuf *out = &link->out;

    if (!link->error && out->size > LAZYCTRL_MAX_BACKLOG) {
        link->error = ENOBUFS;
    }
    if (link->error) {
        return false;
    }

    /* An ofpbuf grows by just what is asked, which would be quadratic. */
    if (ofpbuf_tailroom(out) < MIN(out->size, UINT16_MAX) + 64) {
        compact(out);
        ofpbuf_prealloc_tailroom(out, 2 * out->size + 256);
    }
    return true;
}

/* Queues the OpenFlow message of 'size' bytes at 'data'. */
void
lazyctrl_link_put(struct lazyctrl_link *link, const void *data, size_t size)
{
    if (reserve(link)) {
        ofpbuf_put(&link->out, data, size);
    }
}

/* Queues 'msg' and returns true, unless the link has failed or 'msg' is a
 * FLOOD that would delay state behind a backlog. */
bool
lazyctrl_link_put_msg(struct lazyctrl_link *link, enum ofp_version version,
                      const struct lazyctrl_msg *msg)
{
    if ((msg->type == LAZYCTRL_FLOOD
         && link->out.size > LAZYCTRL_MAX_FLOOD_BACKLOG) || !reserve(link)) {
        return false;
    }
    lazyctrl_msg_encode(msg, version, &link->out);
    return true;
}

/* Sends as much of the queue as the stream takes without blocking. */
void
lazyctrl_link_flush(struct lazyctrl_link *link)
{
    stream_run(link->stream);
    while (link->out.size && !link->error) {
        int n = stream_send(link->stream, link->out.data,
                            MIN(link->out.size, 8 * READ_SIZE));

        if (n == -EAGAIN) {
            return;
        } else if (n < 0) {
            link->error = -n;
        } else {
            ofpbuf_pull(&link->out, n);
        }
    }
    if (!link->out.size) {
        compact(&link->out);
    }
}

void
lazyctrl_link_wait(struct lazyctrl_link *link)
{
    if (link->error) {
        poll_immediate_wake();
        return;
    }
    stream_run_wait(link->stream);
    stream_recv_wait(link->stream);
    if (link->out.size) {
        stream_send_wait(link->stream);
    }
}
