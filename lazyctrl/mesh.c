/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "mesh.h"

#include "openvswitch/ofpbuf.h"
#include "unaligned.h"
#include "util.h"

/* It starts like an OpenFlow header, so that a lazyctrl_link can frame it. */
struct mesh_header {
    uint8_t version;
    uint8_t type;
    ovs_be16 length;
    ovs_be16 flags;
    ovs_be16 n_values;
    ovs_be32 text_len;
    ovs_be32 id[4];
    struct in6_addr address;
};
BUILD_ASSERT_DECL(sizeof(struct mesh_header) == 44);

#define ALIGN 4

/* Appends 'msg' to 'out', or returns false if it is too long. */
bool
mesh_encode(const struct mesh_msg *msg, struct ofpbuf *out)
{
    size_t inner_len = msg->inner ? ntohs(msg->inner->length) : 0;
    size_t length = (sizeof(struct mesh_header)
                     + msg->n_values * sizeof(ovs_be64)
                     + ROUND_UP(msg->text_len, ALIGN)
                     + ROUND_UP(inner_len, ALIGN));
    struct mesh_header header = {
        .version = MESH_VERSION,
        .type = msg->type,
        .length = htons(length),
        .flags = htons(msg->flags),
        .n_values = htons(msg->n_values),
        .text_len = htonl(msg->text_len),
        .address = msg->address,
    };

    if (length > UINT16_MAX) {
        return false;
    } else if (ofpbuf_tailroom(out) < length) {
        ofpbuf_prealloc_tailroom(out, out->size + length);
    }
    for (size_t i = 0; i < ARRAY_SIZE(header.id); i++) {
        header.id[i] = htonl(msg->id.parts[i]);
    }
    ofpbuf_put(out, &header, sizeof header);
    for (size_t i = 0; i < msg->n_values; i++) {
        ovs_be64 value = htonll(msg->values[i]);

        ofpbuf_put(out, &value, sizeof value);
    }
    if (msg->text_len) {
        ofpbuf_put(out, msg->text, msg->text_len);
        ofpbuf_put_zeros(out, PAD_SIZE(msg->text_len, ALIGN));
    }
    if (inner_len) {
        ofpbuf_put(out, msg->inner, inner_len);
        ofpbuf_put_zeros(out, PAD_SIZE(inner_len, ALIGN));
    }
    return true;
}

/* Returns false if 'oh' is malformed.  'msg' refers to 'oh' and 'values'. */
bool
mesh_decode(const struct ofp_header *oh, struct mesh_msg *msg,
            uint64_t values[MESH_MAX_VALUES])
{
    struct ofpbuf b = ofpbuf_const_initializer(oh, ntohs(oh->length));
    const struct mesh_header *header = ofpbuf_try_pull(&b, sizeof *header);

    if (!header || header->version != MESH_VERSION || b.size % ALIGN) {
        return false;
    }
    *msg = (struct mesh_msg) {
        .type = header->type,
        .flags = ntohs(header->flags),
        .address = header->address,
        .values = values,
        .n_values = ntohs(header->n_values),
        .text_len = ntohl(header->text_len),
    };
    for (size_t i = 0; i < ARRAY_SIZE(header->id); i++) {
        msg->id.parts[i] = ntohl(header->id[i]);
    }

    const ovs_32aligned_be64 *wire
        = ofpbuf_try_pull(&b, msg->n_values * sizeof *wire);
    if (!wire || msg->n_values > MESH_MAX_VALUES
        || msg->text_len > MIN(b.size, MESH_MAX_TEXT)) {
        return false;
    }
    for (size_t i = 0; i < msg->n_values; i++) {
        values[i] = ntohll(get_32aligned_be64(&wire[i]));
    }
    msg->text = ofpbuf_pull(&b, ROUND_UP(msg->text_len, ALIGN));
    msg->inner = b.size ? b.data : NULL;
    return (!b.size
            || (b.size >= sizeof *msg->inner
                && ROUND_UP(ntohs(msg->inner->length), ALIGN) == b.size
                && lazyctrl_msg_is_envelope(msg->inner)));
}

/* Takes the next good message from 'queue', which mesh_encode() has filled.
 * Returns false if there is none. */
bool
mesh_pull(struct ofpbuf *queue, struct mesh_msg *msg,
          uint64_t values[MESH_MAX_VALUES])
{
    while (queue->size) {
        const struct ofp_header *oh = queue->data;

        ofpbuf_pull(queue, ntohs(oh->length));
        if (mesh_decode(oh, msg, values)) {
            return true;
        }
    }
    return false;
}

/* If this returns true, the caller must destroy 'inner'. */
bool
mesh_decode_inner(const struct mesh_msg *msg, struct lazyctrl_msg *inner)
{
    char *error = msg->inner ? lazyctrl_msg_decode(msg->inner, inner) : NULL;
    bool ok = msg->inner && !error;

    free(error);
    return ok;
}

/* Spreads 'size' bytes over as many of 'values' as they need. */
void
mesh_put_bytes(uint64_t *values, const void *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        values[i / 8] = ((i % 8 ? values[i / 8] : 0)
                         | (uint64_t) ((const uint8_t *) bytes)[i]
                           << (56 - i % 8 * 8));
    }
}

void
mesh_get_bytes(const struct mesh_msg *msg, size_t first, void *bytes,
               size_t size)
{
    for (size_t i = 0; i < size; i++) {
        ((uint8_t *) bytes)[i] = (mesh_value(msg, first + i / 8)
                                  >> (56 - i % 8 * 8));
    }
}

void
mesh_put_uuid(uint64_t values[2], const struct uuid *uuid)
{
    values[0] = (uint64_t) uuid->parts[0] << 32 | uuid->parts[1];
    values[1] = (uint64_t) uuid->parts[2] << 32 | uuid->parts[3];
}

struct uuid
mesh_get_uuid(const struct mesh_msg *msg, size_t i)
{
    uint64_t high = mesh_value(msg, i), low = mesh_value(msg, i + 1);

    return (struct uuid) { { high >> 32, high, low >> 32, low } };
}

/* Returns the text, which the caller must free, or NULL if there is none. */
char *
mesh_get_text(const struct mesh_msg *msg)
{
    return msg->text_len ? xmemdup0(msg->text, msg->text_len) : NULL;
}
