/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#ifndef LAZYCTRL_READER_H
#define LAZYCTRL_READER_H 1

/* Batched reading of sockets whose messages may each become many packets.
 *
 * A message may be 64 kB long, so it is read into a buffer that belongs to the
 * thread rather than to the port, and packets are copied out at their own
 * size.  Those that do not fit the datapath's batch wait in a backlog.  A
 * caller that reads only when its backlog is empty thereby bounds it to
 * LAZYCTRL_READER_BURST * LAZYCTRL_OFFLOAD_MAX_SEGMENTS packets a socket. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct dp_packet;
struct dp_packet_batch;
struct msghdr;

#define LAZYCTRL_READER_BURST 32
#define LAZYCTRL_READER_MAX_MESSAGE (65 * 1024)
#define LAZYCTRL_SOCKET_BUFFER (4 * 1024 * 1024)

struct lazyctrl_message {
    struct msghdr *header;      /* With the sender's name and control data. */
    const uint8_t *data;        /* 32-bit aligned. */
    size_t size;
};

/* 'message' lasts only for the call.  It is null for one that was lost, being
 * too long or using an offload that the kernel cannot describe. */
typedef void lazyctrl_reader_cb(const struct lazyctrl_message *message,
                                void *aux);

/* Passes a burst of messages from 'fd' to 'cb', without blocking.  Returns 0,
 * even if there were none, or a positive errno value. */
int lazyctrl_reader_read(int fd, lazyctrl_reader_cb *cb, void *aux);

/* Copies the given control message, if it is there, to 'value'. */
bool lazyctrl_message_get(const struct lazyctrl_message *, int level, int type,
                          void *value, size_t size);

/* Sizes the receive buffer of 'fd', past the system's limit if permitted. */
void lazyctrl_reader_set_buffer(int fd, int size);

/* A queue of packets.  All-zero-bytes is an empty one. */
struct lazyctrl_backlog {
    struct dp_packet **packets;
    size_t head, tail;          /* Indexes of first and one past last. */
    size_t allocated;
};

/* Drops the packets and frees the memory, leaving the backlog empty. */
void lazyctrl_backlog_clear(struct lazyctrl_backlog *);
void lazyctrl_backlog_push(struct lazyctrl_backlog *, struct dp_packet *);

/* Initializes 'batch' with the oldest packets, and wakes the poll loop if any
 * remain.  Returns 0, or EAGAIN if there were none. */
int lazyctrl_backlog_pop(struct lazyctrl_backlog *, struct dp_packet_batch *);

static inline bool
lazyctrl_backlog_is_empty(const struct lazyctrl_backlog *backlog)
{
    return backlog->head == backlog->tail;
}

#endif /* lazyctrl-reader.h */
