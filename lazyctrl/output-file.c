/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "output-file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "openvswitch/dynamic-string.h"
#include "random.h"
#include "socket-util.h"
#include "util.h"

int
output_file_check(const char *name)
{
    struct stat s;

    if (!stat(name, &s)) {
        if (S_ISDIR(s.st_mode)) {
            return EISDIR;
        } else if (access(name, W_OK)) {
            return errno;
        } else if (!S_ISREG(s.st_mode)) {
            return 0;
        }
    } else if (errno != ENOENT || !*name || name[strlen(name) - 1] == '/') {
        return errno;
    }

    char *target = follow_symlinks(name);
    char *directory = dir_name(target);
    int error = access(directory, W_OK | X_OK) ? errno : 0;

    free(directory);
    free(target);
    return error;
}

static int
write_file(const char *name, int flags, mode_t mode, const struct ds *content)
{
    int fd = open(name, O_WRONLY | flags, mode);
    size_t n;

    if (fd < 0) {
        return errno;
    }

    int error = write_fully(fd, content->string, content->length, &n);

    if (!error && flags & O_CREAT && fsync(fd)) {
        error = errno;
    }
    return close(fd) && !error ? errno : error;
}

int
output_file_write(const char *name, const struct ds *content)
{
    struct stat s;
    bool exists = !stat(name, &s);

    if (exists && !S_ISREG(s.st_mode)) {
        return write_file(name, 0, 0, content);
    }

    char *target = follow_symlinks(name);
    char *directory = dir_name(target);
    char *temporary = xasprintf("%s/.lazyctrl-%016"PRIx64, directory,
                                random_uint64());
    int error = write_file(temporary, O_CREAT | O_EXCL,
                           exists ? s.st_mode & 0777 : 0666, content);

    if (!error && rename(temporary, target)) {
        error = errno;
    }
    if (error) {
        unlink(temporary);
    }
    free(temporary);
    free(directory);
    free(target);
    return error;
}
