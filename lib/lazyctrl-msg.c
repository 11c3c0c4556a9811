/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-msg.h"

#include "lazyctrl-tlv.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofpbuf.h"
#include "util.h"

#define OFPT_EXPERIMENTER 4     /* The same in every OpenFlow version. */
#define ENVELOPE_SUBTYPE 1

struct lazyctrl_header {
    struct ofp_header oh;
    ovs_be32 experimenter;      /* LAZYCTRL_VENDOR_ID. */
    ovs_be32 subtype;           /* ENVELOPE_SUBTYPE. */
    uint8_t version;            /* LAZYCTRL_VERSION. */
    uint8_t type;               /* One of enum lazyctrl_msg_type. */
    ovs_be16 flags;             /* LAZYCTRL_F_*. */
};
BUILD_ASSERT_DECL(sizeof(struct lazyctrl_header) == 20);

struct lazyctrl_tlv_header {
    ovs_be16 type;
    ovs_be16 length;            /* Of the value, without its padding. */
};

#define TLV_ALIGN 4

struct msg_class {
    const char *name;
    uint32_t required;          /* Bitmaps of TLV types. */
    uint32_t optional;
};

#define T(TYPE) (1u << LAZYCTRL_TLV_##TYPE)
#define TENANT_SET (T(TENANT_ADDED) | T(TENANT_REMOVED))
#define MSG(TYPE, REQUIRED, OPTIONAL) \
    [LAZYCTRL_##TYPE] = { #TYPE, REQUIRED, OPTIONAL }

static const struct msg_class classes[] = {
    MSG(HELLO,     T(VERSIONS),
        T(ADDRESS) | T(IDENTITY)),
    MSG(ERROR,     T(TEXT),                           0),
    MSG(REGISTER,  T(IDENTITY),                       T(ROLES)),
    MSG(LEAVE,     0,                                 0),
    MSG(GROUP,     T(GROUP) | T(MEMBER),              0),
    MSG(ADVERT,    T(ADDRESS) | T(SEQUENCE),
        T(CLOCK) | T(CLAIM) | T(KEY) | TENANT_SET | T(PORT)),
    MSG(RESYNC,    T(ADDRESS),                        0),
    MSG(TRAFFIC,   T(ADDRESS),                        T(COUNTER)),
    MSG(LOOKUP,    T(KEY),                            T(SOURCE) | T(TARGET)),
    MSG(LOCATION,  T(LOCATION),                       T(BINDING)),
    MSG(EVICT,     T(CLAIM),                          0),
    MSG(VERIFY,    T(ADDRESS),                        T(KEY)),
    MSG(PEER,      T(ADDRESS),                        0),
    MSG(FLOOD,     T(ADDRESS) | T(TENANT) | T(FRAME),
        T(TARGET) | T(SEQUENCE)),
    MSG(SHARED,    0,                                 TENANT_SET),
    MSG(MISS,      T(ADDRESS) | T(TARGET) | T(KEY),   T(FRAME)),
    MSG(KEEPALIVE, 0,                                 T(ROLES)),
    MSG(RING,      T(ADDRESS),                        0),
    MSG(RESOLVE,   T(TENANT) | T(IP),
        T(SOURCE) | T(TARGET) | T(LOCATION)),
    MSG(PHASE,     T(SEQUENCE),                       T(MEMBER)),
    MSG(EXCLUDE,   0,                                 T(KEY)),
    MSG(RELAY,     T(ADDRESS) | T(MESSAGE),           0),
    MSG(FAULT,     T(ADDRESS),                        T(TARGET) | T(KEY)),
    MSG(CONTROLLERS, 0,                               T(MEMBER)),
    MSG(TRACE,     T(SEQUENCE) | T(TENANT) | T(FRAME), T(ADDRESS)),
    MSG(TRACED,    T(SEQUENCE),                       T(TEXT) | T(LOCATION)),
    MSG(HEALTH,    T(ADDRESS),                        T(TEXT) | T(MTU)),
};

static const struct msg_class *
find_class(unsigned int type)
{
    return type < ARRAY_SIZE(classes) && classes[type].name
           ? &classes[type] : NULL;
}

static bool
class_has_tlv(const struct msg_class *class, unsigned int type)
{
    return (type < LAZYCTRL_N_TLVS
            && (class->required | class->optional) & (1u << type));
}

const char *
lazyctrl_msg_type_name(enum lazyctrl_msg_type type)
{
    return find_class(type) ? classes[type].name : "unknown";
}

const char *
lazyctrl_role_name(enum lazyctrl_role role)
{
    return (role == LAZYCTRL_ROLE_DESIGNATED ? "designated"
            : role == LAZYCTRL_ROLE_BACKUP ? "backup"
            : "member");
}

/* The order of the ring: by management MAC address, then by IP address. */
int
lazyctrl_member_compare(const struct lazyctrl_member *a,
                        const struct lazyctrl_member *b)
{
    int cmp = eth_addr_compare_3way(a->mac, b->mac);

    return cmp ? cmp : memcmp(&a->address, &b->address, sizeof a->address);
}

static int
compare_members(const void *a, const void *b)
{
    return lazyctrl_member_compare(a, b);
}

/* Returns true if 'oh', a whole OpenFlow message, is one of LazyCtrl's. */
bool
lazyctrl_msg_is_envelope(const struct ofp_header *oh)
{
    const struct lazyctrl_header *lh = (const struct lazyctrl_header *) oh;

    return (oh->type == OFPT_EXPERIMENTER
            && ntohs(oh->length) >= offsetof(struct lazyctrl_header, version)
            && lh->experimenter == htonl(LAZYCTRL_VENDOR_ID)
            && lh->subtype == htonl(ENVELOPE_SUBTYPE));
}

static char *
decode_tlvs(struct ofpbuf *b, const struct msg_class *class,
            struct lazyctrl_msg *msg)
{
    size_t counts[LAZYCTRL_N_TLVS] = { 0 };

    while (b->size) {
        const struct lazyctrl_tlv_header *th = ofpbuf_try_pull(b, sizeof *th);
        size_t len = th ? ntohs(th->length) : 0;

        if (!th || ROUND_UP(len, TLV_ALIGN) > b->size) {
            return xstrdup("a TLV runs past the end of the message");
        }

        struct ofpbuf value = ofpbuf_const_initializer(b->data, len);
        unsigned int type = ntohs(th->type);

        ofpbuf_pull(b, ROUND_UP(len, TLV_ALIGN));
        if (!class_has_tlv(class, type)) {
            continue;
        }

        const struct lazyctrl_tlv *tlv = &lazyctrl_tlvs[type];
        if (++counts[type] > tlv->max_count) {
            return xasprintf("more than %"PRIuSIZE" of TLV %s",
                             tlv->max_count, tlv->name);
        }

        const char *error = (len < tlv->min_len ? "too short"
                             : tlv->read(&value, msg));
        if (error) {
            return xasprintf("TLV %s: %s", tlv->name, error);
        }
    }

    for (size_t type = 0; type < LAZYCTRL_N_TLVS; type++) {
        if (class->required & (1u << type) && !counts[type]) {
            return xasprintf("TLV %s is missing", lazyctrl_tlvs[type].name);
        }
    }
    return NULL;
}

static char *
check_group(struct lazyctrl_msg *msg)
{
    size_t n_designated = 0;

    qsort(msg->members, msg->n_members, sizeof *msg->members, compare_members);
    for (size_t i = 0; i < msg->n_members; i++) {
        n_designated += msg->members[i].role == LAZYCTRL_ROLE_DESIGNATED;
        for (size_t j = 0; j < i; j++) {
            if (ipv6_addr_equals(&msg->members[i].address,
                                 &msg->members[j].address)) {
                return xstrdup("a member is listed twice");
            }
        }
    }
    return n_designated == 1 ? NULL : xstrdup("not exactly one designated");
}

/* Decodes 'oh', for which lazyctrl_msg_is_envelope() is true, into 'msg'.
 *
 * On success returns NULL, and the caller must pass 'msg' to
 * lazyctrl_msg_destroy() before it frees 'oh'.  Otherwise returns the reason,
 * which the caller must free; then only 'msg->type' is meaningful. */
char *
lazyctrl_msg_decode(const struct ofp_header *oh, struct lazyctrl_msg *msg)
{
    struct ofpbuf b = ofpbuf_const_initializer(oh, ntohs(oh->length));
    const struct lazyctrl_header *lh = ofpbuf_try_pull(&b, sizeof *lh);

    memset(msg, 0, sizeof *msg);
    if (!lh) {
        return xstrdup("message is too short for its header");
    }

    const struct msg_class *class = find_class(lh->type);
    if (!class) {
        return xasprintf("unknown message type %d", lh->type);
    }
    msg->type = lh->type;
    msg->flags = ntohs(lh->flags);

    char *error = (lh->version != LAZYCTRL_VERSION
                   ? xasprintf("unsupported version %d", lh->version)
                   : decode_tlvs(&b, class, msg));
    if (!error && msg->type == LAZYCTRL_GROUP) {
        error = check_group(msg);
    } else if (!error && msg->type == LAZYCTRL_HELLO
               && !(msg->versions & (1u << LAZYCTRL_VERSION))) {
        error = xstrdup("no version in common");
    }

    if (error) {
        char *reason = xasprintf("%s: %s", class->name, error);

        free(error);
        lazyctrl_msg_destroy(msg);
        return reason;
    }
    return NULL;
}

/* Frees what lazyctrl_msg_decode() allocated. */
void
lazyctrl_msg_destroy(struct lazyctrl_msg *msg)
{
    free(msg->members);
    free(msg->claims);
    free(msg->keys);
    free(msg->tenants_added);
    free(msg->tenants_removed);
    free(msg->locations);
    free(msg->bindings);
    free(msg->counters);
}

/* Appends 'msg' to 'out' as an OpenFlow message of the given 'version'. */
void
lazyctrl_msg_encode(const struct lazyctrl_msg *msg, enum ofp_version version,
                    struct ofpbuf *out)
{
    const struct msg_class *class = &classes[msg->type];
    size_t start = out->size;

    ofpbuf_put_uninit(out, sizeof(struct lazyctrl_header));
    for (uint32_t types = class->required | class->optional; types;
         types = zero_rightmost_1bit(types)) {
        unsigned int type = raw_ctz(types);
        const struct lazyctrl_tlv *tlv = &lazyctrl_tlvs[type];
        size_t n = tlv->count(msg);

        ovs_assert(n <= tlv->max_count);
        for (size_t i = 0; i < n; i++) {
            struct lazyctrl_tlv_header th = { .type = htons(type) };
            size_t offset = out->size;

            ofpbuf_put_uninit(out, sizeof th);
            tlv->write(msg, i, out);

            size_t len = out->size - offset - sizeof th;
            th.length = htons(len);
            memcpy(ofpbuf_at_assert(out, offset, sizeof th), &th, sizeof th);
            ofpbuf_put_zeros(out, PAD_SIZE(len, TLV_ALIGN));
        }
    }

    ovs_assert(out->size - start <= UINT16_MAX);
    struct lazyctrl_header lh = {
        .oh.version = version,
        .oh.type = OFPT_EXPERIMENTER,
        .oh.length = htons(out->size - start),
        .experimenter = htonl(LAZYCTRL_VENDOR_ID),
        .subtype = htonl(ENVELOPE_SUBTYPE),
        .version = LAZYCTRL_VERSION,
        .type = msg->type,
        .flags = htons(msg->flags),
    };
    memcpy(ofpbuf_at_assert(out, start, sizeof lh), &lh, sizeof lh);
}

/* Appends the body of 'oh' to 's', for ofp_print(). */
enum ofperr
lazyctrl_msg_format(struct ds *s, const struct ofp_header *oh)
{
    struct lazyctrl_msg msg;
    char *error = lazyctrl_msg_decode(oh, &msg);

    if (error) {
        ds_put_format(s, " %s\n", error);
        free(error);
        return OFPERR_OFPBRC_BAD_LEN;
    }

    const struct msg_class *class = &classes[msg.type];
    ds_put_format(s, " %s", class->name);
    if (msg.flags) {
        ds_put_format(s, " flags=%#x", msg.flags);
    }
    for (unsigned int type = 0; type < LAZYCTRL_N_TLVS; type++) {
        const struct lazyctrl_tlv *tlv = &lazyctrl_tlvs[type];
        size_t n = class_has_tlv(class, type) ? tlv->count(&msg) : 0;

        for (size_t i = 0; i < n; i++) {
            ds_put_format(s, " %s(", tlv->name);
            tlv->format(&msg, i, s);
            ds_put_char(s, ')');
        }
    }
    lazyctrl_msg_destroy(&msg);
    return 0;
}

/* Returns the type of 'msg' or, if that is RELAY, of what it carries. */
enum lazyctrl_msg_type
lazyctrl_msg_get_inner_type(const struct lazyctrl_msg *msg)
{
    const struct lazyctrl_header *lh = (const void *) msg->inner;

    return (msg->type == LAZYCTRL_RELAY && ntohs(lh->oh.length) >= sizeof *lh
            ? lh->type : msg->type);
}

/* Returns a RELAY that carries 'msg' from or to the switch at 'address'.  It
 * refers to 'buffer', which this initializes and the caller must free. */
struct lazyctrl_msg
lazyctrl_msg_wrap(const struct lazyctrl_msg *msg,
                  const struct in6_addr *address, struct ofpbuf *buffer)
{
    ofpbuf_init(buffer, 128);
    lazyctrl_msg_encode(msg, OFP13_VERSION, buffer);
    return (struct lazyctrl_msg) {
        .type = LAZYCTRL_RELAY,
        .address = *address,
        .inner = buffer->data,
    };
}

/* Returns an ERROR message that refers to 'text'. */
struct lazyctrl_msg
lazyctrl_msg_error(const char *text)
{
    return (struct lazyctrl_msg) {
        .type = LAZYCTRL_ERROR,
        .text = text,
        .text_len = strlen(text),
    };
}

/* Returns the text in 'msg' as a string of printable ASCII, safe for a log or
 * a database.  The caller must free it. */
char *
lazyctrl_msg_get_text(const struct lazyctrl_msg *msg)
{
    char *text = xmemdup0(msg->text, msg->text_len);

    for (size_t i = 0; i < msg->text_len; i++) {
        if (text[i] < ' ' || text[i] > '~') {
            text[i] = '?';
        }
    }
    return text;
}
