/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "lazyctrl-reader.h"

#include <errno.h>
#include <sys/socket.h>

#include "dp-packet.h"
#include "openvswitch/poll-loop.h"
#include "ovs-thread.h"
#include "util.h"

/* Where one message is read. */
struct slot {
    struct iovec iov;
    struct sockaddr_storage name;
    uint64_t control[24];
    uint8_t data[LAZYCTRL_READER_MAX_MESSAGE];
};

DEFINE_PER_THREAD_MALLOCED_DATA(struct slot *, thread_slots);

int
lazyctrl_reader_read(int fd, lazyctrl_reader_cb *cb, void *aux)
{
    struct mmsghdr msgs[LAZYCTRL_READER_BURST];
    struct slot *slots = thread_slots_get();
    int n;

    if (!slots) {
        slots = xmalloc(ARRAY_SIZE(msgs) * sizeof *slots);
        thread_slots_set(slots);
    }

    for (size_t i = 0; i < ARRAY_SIZE(msgs); i++) {
        struct slot *slot = &slots[i];

        slot->iov = (struct iovec) { slot->data, sizeof slot->data };
        msgs[i].msg_hdr = (struct msghdr) {
            .msg_name = &slot->name,
            .msg_namelen = sizeof slot->name,
            .msg_iov = &slot->iov,
            .msg_iovlen = 1,
            .msg_control = slot->control,
            .msg_controllen = sizeof slot->control,
        };
    }

    /* EINVAL stands for one frame that has no virtio_net_hdr form.  The kernel
     * has discarded it, and those behind it are still good. */
    for (size_t tries = 0; tries < ARRAY_SIZE(msgs); tries++) {
        n = recvmmsg(fd, msgs, ARRAY_SIZE(msgs), MSG_DONTWAIT, NULL);
        if (n >= 0) {
            break;
        } else if (errno == EINVAL) {
            cb(NULL, aux);
        } else if (errno != EINTR) {
            return errno == EAGAIN ? 0 : errno;
        }
    }

    for (int i = 0; i < n; i++) {
        struct lazyctrl_message message = {
            .header = &msgs[i].msg_hdr,
            .data = slots[i].data,
            .size = msgs[i].msg_len,
        };

        cb(message.header->msg_flags & MSG_TRUNC ? NULL : &message, aux);
    }
    return 0;
}

bool
lazyctrl_message_get(const struct lazyctrl_message *message, int level,
                     int type, void *value, size_t size)
{
    for (struct cmsghdr *cmsg = CMSG_FIRSTHDR(message->header); cmsg;
         cmsg = CMSG_NXTHDR(message->header, cmsg)) {
        if (cmsg->cmsg_level == level && cmsg->cmsg_type == type
            && cmsg->cmsg_len >= CMSG_LEN(size)) {
            memcpy(value, CMSG_DATA(cmsg), size);
            return true;
        }
    }
    return false;
}

void
lazyctrl_reader_set_buffer(int fd, int size)
{
    if (setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &size, sizeof size)) {
        setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &size, sizeof size);
    }
}

void
lazyctrl_backlog_clear(struct lazyctrl_backlog *backlog)
{
    for (size_t i = backlog->head; i < backlog->tail; i++) {
        dp_packet_delete(backlog->packets[i]);
    }
    free(backlog->packets);
    memset(backlog, 0, sizeof *backlog);
}

void
lazyctrl_backlog_push(struct lazyctrl_backlog *backlog,
                      struct dp_packet *packet)
{
    if (backlog->tail == backlog->allocated) {
        backlog->packets = x2nrealloc(backlog->packets, &backlog->allocated,
                                      sizeof *backlog->packets);
    }
    backlog->packets[backlog->tail++] = packet;
}

int
lazyctrl_backlog_pop(struct lazyctrl_backlog *backlog,
                     struct dp_packet_batch *batch)
{
    dp_packet_batch_init(batch);
    while (!lazyctrl_backlog_is_empty(backlog)
           && !dp_packet_batch_is_full(batch)) {
        dp_packet_batch_add(batch, backlog->packets[backlog->head++]);
    }

    if (lazyctrl_backlog_is_empty(backlog)) {
        backlog->head = backlog->tail = 0;
    } else {
        poll_immediate_wake();
    }
    return dp_packet_batch_is_empty(batch) ? EAGAIN : 0;
}
