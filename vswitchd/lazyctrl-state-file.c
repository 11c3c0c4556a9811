/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "lazyctrl-state-file.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "dirs.h"
#include "openvswitch/ofpbuf.h"
#include "openvswitch/vlog.h"
#include "socket-util.h"
#include "timeval.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(lazyctrl_state_file);

#define BOOT_ID_FILE "/proc/sys/kernel/random/boot_id"
#define MAGIC "lazyctrl state "
#define FORMAT 1
#define BOOT_ID_LEN 36

#define SLACK (256 * 1024)      /* Beyond twice its size when it was fresh. */
#define MAX_SIZE (INT64_C(4) << 30)

struct lazyctrl_state_file {
    char *name;
    char boot_id[BOOT_ID_LEN + 1];
    bool tls;

    int fd;                     /* -1 until a fresh start has been written. */
    bool fresh;                 /* 'pending' is one. */
    struct ofpbuf pending;
    size_t size, fresh_size;
    long long int retry_at;
};

static char *
file_name(const char *bridge)
{
    return xasprintf("%s/%s.lazyctrl", ovs_rundir(), bridge);
}

struct lazyctrl_state_file *
lazyctrl_state_file_create(const char *bridge)
{
    struct lazyctrl_state_file *file = xzalloc(sizeof *file);
    FILE *boot = fopen(BOOT_ID_FILE, "r");

    if (!boot || !fgets(file->boot_id, sizeof file->boot_id, boot)) {
        ovs_strlcpy(file->boot_id, "unknown", sizeof file->boot_id);
    }
    if (boot) {
        fclose(boot);
    }
    file->name = file_name(bridge);
    file->fd = -1;
    ofpbuf_init(&file->pending, 0);
    return file;
}

static void
close_fd(struct lazyctrl_state_file *file)
{
    if (file->fd >= 0) {
        close(file->fd);
        file->fd = -1;
    }
}

/* Leaves the file as it was last flushed. */
void
lazyctrl_state_file_destroy(struct lazyctrl_state_file *file)
{
    close_fd(file);
    ofpbuf_uninit(&file->pending);
    free(file->name);
    free(file);
}

void
lazyctrl_state_file_remove(const char *bridge)
{
    char *name = file_name(bridge);

    unlink(name);
    free(name);
}

/* Reading. */

static char *
parse_header(struct ofpbuf *b, const char *boot_id, bool *tls)
{
    const char *raw = ofpbuf_try_pull(b, LAZYCTRL_STATE_HEADER);
    char header[LAZYCTRL_STATE_HEADER + 1] = "";
    char id[BOOT_ID_LEN + 1], transport[4];
    int format;

    nullable_memcpy(header, raw, raw ? LAZYCTRL_STATE_HEADER : 0);
    if (!ovs_scan(header, MAGIC "%6d", &format)) {
        return xstrdup("it is not a LazyCtrl state file");
    } else if (format != FORMAT) {
        return xasprintf("its format is %d, and this version reads %d",
                         format, FORMAT);
    } else if (!ovs_scan(header, MAGIC "%*6d %36s %3s", id, transport)) {
        return xstrdup("its header is damaged");
    } else if (strcmp(id, boot_id)) {
        return xstrdup("it is from before the machine was started");
    }
    *tls = !strcmp(transport, "tls");
    return NULL;
}

/* Passes each record in the 'size' bytes at 'data', which must be aligned, to
 * 'take'.  Returns NULL, or why it stopped, which the caller must free.  A
 * last record that a crash cut short is no error: the kernel never had it. */
char *
lazyctrl_state_parse(const void *data, size_t size, const char *boot_id,
                     bool *tls, lazyctrl_record_func *take, void *aux)
{
    struct ofpbuf b = ofpbuf_const_initializer(data, size);
    char *error = parse_header(&b, boot_id, tls);

    while (!error && b.size >= sizeof(struct ofp_header)) {
        const struct ofp_header *oh = b.data;
        size_t length = ntohs(oh->length);
        struct lazyctrl_msg record;

        if (length > b.size) {
            break;
        } else if (length % 4 || !lazyctrl_msg_is_envelope(oh)) {
            return xasprintf("no record starts at byte %"PRIuSIZE,
                             size - b.size);
        }

        error = lazyctrl_msg_decode(oh, &record);
        if (!error) {
            error = nullable_xstrdup(take(&record, aux));
            lazyctrl_msg_destroy(&record);
        }
        ofpbuf_pull(&b, length);
    }
    return error;
}

/* Passes the records that an earlier process left, if any, to 'take'. */
void
lazyctrl_state_file_read(const struct lazyctrl_state_file *file, bool *tls,
                         lazyctrl_record_func *take, void *aux)
{
    int fd = open(file->name, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    char *error = NULL;
    struct stat s;

    if (fd < 0 || fstat(fd, &s)) {
        error = errno == ENOENT ? NULL : xstrdup(ovs_strerror(errno));
    } else if (!S_ISREG(s.st_mode) || s.st_size >= MAX_SIZE) {
        error = xstrdup("it is not a regular file of a possible size");
    } else {
        void *data = xmalloc(s.st_size);
        size_t size;

        ignore(read_fully(fd, data, s.st_size, &size));
        error = lazyctrl_state_parse(data, size, file->boot_id, tls, take,
                                     aux);
        free(data);
    }

    if (error) {
        VLOG_INFO("%s: not all restored (%s)", file->name, error);
        free(error);
    }
    if (fd >= 0) {
        close(fd);
    }
}

/* Writing. */

/* Returns true if it is time to start afresh.  The caller must then put the
 * whole state. */
bool
lazyctrl_state_file_restart(struct lazyctrl_state_file *file, bool tls)
{
    char header[LAZYCTRL_STATE_HEADER + 1];

    if (file->fd >= 0 ? (tls == file->tls
                         && file->size < 2 * file->fresh_size + SLACK)
        : time_msec() < file->retry_at) {
        return false;
    }
    close_fd(file);
    file->fresh = true;
    file->tls = tls;

    int n = snprintf(header, sizeof header, MAGIC "%d %s %s", FORMAT,
                     file->boot_id, tls ? "tls" : "tcp");
    memset(&header[n], ' ', LAZYCTRL_STATE_HEADER - n);
    header[LAZYCTRL_STATE_HEADER - 1] = '\n';
    ofpbuf_clear(&file->pending);
    ofpbuf_put(&file->pending, header, LAZYCTRL_STATE_HEADER);
    return true;
}

void
lazyctrl_state_file_put(struct lazyctrl_state_file *file,
                        const struct lazyctrl_msg *record)
{
    struct ofpbuf *pending = &file->pending;

    /* An ofpbuf grows by just what is asked, which would be quadratic. */
    if (ofpbuf_tailroom(pending) < 512) {
        ofpbuf_prealloc_tailroom(pending, pending->size + 1024);
    }
    lazyctrl_msg_encode(record, OFP13_VERSION, pending);
}

static int
append(struct lazyctrl_state_file *file)
{
    size_t n;

    file->size += file->pending.size;
    return write_fully(file->fd, file->pending.data, file->pending.size, &n);
}

static int
replace(struct lazyctrl_state_file *file)
{
    char *temp = xasprintf("%s.tmp", file->name);

    unlink(temp);
    file->fd = open(temp, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0640);
    file->size = 0;
    file->fresh_size = file->pending.size;

    int error = file->fd < 0 ? errno : append(file);
    if (!error && rename(temp, file->name)) {
        error = errno;
    }
    if (error) {
        unlink(temp);
    }
    free(temp);
    return error;
}

/* A file that has missed a change would mislead, so it is removed. */
void
lazyctrl_state_file_flush(struct lazyctrl_state_file *file)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(1, 1);

    if (!file->pending.size) {
        return;
    }

    int error = file->fresh ? replace(file) : file->fd < 0 ? 0 : append(file);
    if (error) {
        VLOG_WARN_RL(&rl, "%s: cannot write (%s), so a restart would "
                     "interrupt traffic", file->name, ovs_strerror(error));
        close_fd(file);
        unlink(file->name);
        file->retry_at = time_msec() + LAZYCTRL_STORE_RETRY_MS;
    }
    file->fresh = false;
    ofpbuf_reinit(&file->pending, 0);
}
