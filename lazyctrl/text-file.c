/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "text-file.h"

#include <errno.h>
#include <stdio.h>
#include <zlib.h>

#include "openvswitch/dynamic-string.h"
#include "unicode.h"
#include "util.h"

#define BLOCK_SIZE 65536

/* How far to look for damage that explains a parser's error. */
#define DAMAGE_BLOCKS 1024

#define UTF8_BOM "\xef\xbb\xbf"

struct text_file {
    char *name;
    char *error;

    /* Why the data ends early.  This becomes the error once the lines before
     * it have been read, so that it gets the right line number. */
    char *damage;

    /* From the stream to blocks of bytes. */
    FILE *stream;
    bool gzip;
    bool between_members;       /* A gzip file may end here. */
    z_stream z;                 /* Its input is in use even without gzip. */
    uint8_t input[BLOCK_SIZE];

    /* From blocks to UTF-8. */
    size_t unit;                /* Bytes in a code unit; 0 until known. */
    bool big_endian;
    uint32_t surrogate;         /* One that awaits its second half, or 0. */

    /* From UTF-8 to lines. */
    struct ds text;
    size_t start;               /* Of the next line, in 'text'. */
    bool after_cr;
    size_t line;
};

static void
set_damage(struct text_file *f, const char *cause)
{
    if (!f->damage) {
        f->damage = xstrdup(cause);
    }
}

/* Blocks. */

/* Returns true if there is input, after reading some if necessary. */
static bool
have_input(struct text_file *f)
{
    if (!f->z.avail_in && !feof(f->stream) && !f->damage) {
        f->z.next_in = f->input;
        f->z.avail_in = fread(f->input, 1, sizeof f->input, f->stream);
        if (ferror(f->stream)) {
            set_damage(f, ovs_strerror(errno));
        }
    }
    return f->z.avail_in > 0;
}

/* gzread() is of no use here, because it takes a damaged header after the
 * first member for the end of the file. */
static size_t
inflate_block(struct text_file *f, uint8_t block[BLOCK_SIZE])
{
    f->z.next_out = block;
    f->z.avail_out = BLOCK_SIZE;
    while (f->z.avail_out && !f->damage) {
        if (!have_input(f) && f->between_members) {
            break;
        }

        int status = inflate(&f->z, Z_NO_FLUSH);

        f->between_members = status == Z_STREAM_END;
        if (status == Z_STREAM_END) {
            inflateReset(&f->z);
        } else if (status == Z_BUF_ERROR) {
            set_damage(f, "the gzip data is truncated");
        } else if (status != Z_OK) {
            set_damage(f, "the gzip data is corrupt");
        }
    }
    return BLOCK_SIZE - f->z.avail_out;
}

/* Returns the number of bytes read.  Only the last block is short. */
static size_t
read_block(struct text_file *f, uint8_t block[BLOCK_SIZE])
{
    if (f->gzip) {
        return inflate_block(f, block);
    }

    size_t n = have_input(f) ? f->z.avail_in : 0;

    memcpy(block, f->input, n);
    f->z.avail_in = 0;
    return n;
}

/* Encodings. */

static uint32_t
get_unit(const uint8_t *p, size_t size, bool big_endian)
{
    uint32_t value = 0;

    for (size_t i = 0; i < size; i++) {
        value = value << 8 | p[big_endian ? i : size - 1 - i];
    }
    return value;
}

/* A wide encoding shows in the first character, which is either a byte-order
 * mark or, in the files that we read, ASCII. */
static void
detect_encoding(struct text_file *f, const uint8_t *p, size_t n)
{
    for (f->unit = 4; f->unit > 1; f->unit /= 2) {
        for (int big = 0; big < 2 && n >= f->unit; big++) {
            uint32_t c = get_unit(p, f->unit, big);

            if (c == 0xfeff || (c && c < 0x80)) {
                f->big_endian = big;
                return;
            }
        }
    }
}

static void
detect_other_formats(struct text_file *f, const uint8_t *p, size_t n)
{
    static const struct {
        const char *magic;
        const char *name;
    } formats[] = {
        { "PK\3\4", "a ZIP archive or a workbook" },
        { "\xd0\xcf\x11\xe0", "a workbook" },
        { "BZh9", "compressed with bzip2" },
        { "\xfd" "7zX", "compressed with xz" },
        { "\x28\xb5\x2f\xfd", "compressed with zstd" },
        { "\x1f\x8b\x08", "compressed twice" },
    };

    for (size_t i = 0; i < ARRAY_SIZE(formats); i++) {
        size_t length = strlen(formats[i].magic);

        if (n >= length && !memcmp(p, formats[i].magic, length)) {
            text_file_fail(f, 0, "this is %s; save it as text, plain or "
                           "with gzip", formats[i].name);
        }
    }
}

static bool
decode_unit(struct text_file *f, uint32_t c)
{
    if (c > 0x10ffff) {
        return false;
    } else if (f->surrogate) {
        if (!uc_is_trailing_surrogate(c)) {
            return false;
        }
        c = utf16_decode_surrogate_pair(f->surrogate, c);
        f->surrogate = 0;
    } else if (uc_is_surrogate(c)) {
        f->surrogate = c;
        return f->unit == 2 && uc_is_leading_surrogate(c);
    }
    ds_put_utf8(&f->text, c);
    return true;
}

/* Appends more to 'f->text'.  Returns false if there is no more. */
static bool
read_text(struct text_file *f)
{
    uint8_t block[BLOCK_SIZE];
    size_t n = f->damage ? 0 : read_block(f, block);

    if (!f->unit) {
        detect_other_formats(f, block, n);
        detect_encoding(f, block, n);
    }
    if (f->unit == 1) {
        ds_put_buffer(&f->text, (const char *) block, n);
        return n > 0;
    }

    size_t i = 0;

    while (i + f->unit <= n
           && decode_unit(f, get_unit(&block[i], f->unit, f->big_endian))) {
        i += f->unit;
    }
    if (i < n || (!n && f->surrogate)) {
        set_damage(f, f->unit == 2 ? "invalid UTF-16" : "invalid UTF-32");
    }
    return n > 0;
}

/* Lines. */

/* Returns the length of the line at 'f->start', after reading all of it. */
static size_t
find_line(struct text_file *f)
{
    struct ds *text = &f->text;
    size_t length = 0;

    do {
        char *s = ds_cstr(text);

        if (f->after_cr && f->start < text->length) {
            f->start += s[f->start] == '\n';
            f->after_cr = false;
        }
        length += strcspn(&s[f->start + length], "\r\n");
        if (f->start + length < text->length || length > TEXT_FILE_MAX_LINE) {
            break;
        } else if (f->start) {
            memmove(s, &s[f->start], length);
            ds_truncate(text, length);
            f->start = 0;
        }
    } while (read_text(f));
    return length;
}

char *
text_file_read(struct text_file *f)
{
    if (f->error) {
        return NULL;
    }

    size_t length = find_line(f);
    char *line = &f->text.string[f->start];
    bool last = f->start + length == f->text.length;

    if (length > TEXT_FILE_MAX_LINE) {
        text_file_fail(f, f->line + 1, "the line is longer than %d MiB",
                       TEXT_FILE_MAX_LINE >> 20);
    } else if (last && f->damage) {
        text_file_fail(f, f->line + 1, "%s", f->damage);
    } else if (!last && !line[length]) {
        text_file_fail(f, f->line + 1, "a null byte, which is not text");
    }
    if (f->error || (last && !length)) {
        return NULL;
    }

    f->after_cr = line[length] == '\r';
    f->start += length + !last;
    f->line++;
    line[length] = '\0';

    /* Files that were joined have a mark at the start of each. */
    while (!strncmp(line, UTF8_BOM, strlen(UTF8_BOM))) {
        line += strlen(UTF8_BOM);
    }
    return line;
}

struct text_file *
text_file_open(const char *name)
{
    struct text_file *f = xzalloc(sizeof *f);
    struct ds printable = DS_EMPTY_INITIALIZER;
    bool is_stdin = !strcmp(name, "-");

    text_put_printable(&printable, is_stdin ? "standard input" : name);
    f->name = ds_steal_cstr(&printable);
    ds_init(&f->text);

    f->stream = is_stdin ? stdin : fopen(name, "rb");
    if (!f->stream) {
        text_file_fail(f, 0, "%s", ovs_strerror(errno));
    } else if (!have_input(f)) {
        text_file_fail(f, 0, "%s",
                       f->damage ? f->damage : "the file is empty");
    } else if (f->input[0] == 0x1f && f->input[1] == 0x8b) {
        f->gzip = true;
        if (inflateInit2(&f->z, MAX_WBITS + 16) != Z_OK) {
            out_of_memory();
        }
    }
    return f;
}

/* Corrupt gzip data turns into nonsense well before its checksum fails.  This
 * blames the corruption instead of the nonsense. */
static void
blame_corruption(struct text_file *f)
{
    uint8_t block[BLOCK_SIZE];

    for (int i = 0; i < DAMAGE_BLOCKS && inflate_block(f, block); i++) {
        continue;
    }
    if (f->damage && !strstr(f->error, f->damage)) {
        char *error = xasprintf("%s (further on, %s)", f->error, f->damage);

        free(f->error);
        f->error = error;
    }
}

char *
text_file_close(struct text_file *f)
{
    if (f->gzip) {
        if (f->error) {
            blame_corruption(f);
        }
        inflateEnd(&f->z);
    }
    if (f->stream && f->stream != stdin) {
        fclose(f->stream);
    }

    char *error = f->error;

    ds_destroy(&f->text);
    free(f->damage);
    free(f->name);
    free(f);
    return error;
}

size_t
text_file_line(const struct text_file *f)
{
    return f->line;
}

const char *
text_file_name(const struct text_file *f)
{
    return f->name;
}

/* Errors. */

bool
text_file_ok(const struct text_file *f)
{
    return !f->error;
}

bool
text_file_fail(struct text_file *f, size_t line, const char *format, ...)
{
    if (!f->error) {
        struct ds s = DS_EMPTY_INITIALIZER;
        va_list args;

        va_start(args, format);
        char *cause = xvasprintf(format, args);
        va_end(args);

        ds_put_cstr(&s, f->name);
        if (line) {
            ds_put_format(&s, ":%"PRIuSIZE, line);
        }
        ds_put_cstr(&s, ": ");
        text_put_printable(&s, cause);
        f->error = ds_steal_cstr(&s);
        free(cause);
    }
    return false;
}

/* Returns the length of the printable character at 's', or 0 if there is
 * none. */
static size_t
printable_length(const char *s)
{
    uint8_t c = s[0];

    if (c < 0x80) {
        return c >= ' ' && c != 0x7f;
    } else if (c == 0xc2 && (uint8_t) s[1] < 0xa0) {
        return 0;
    }

    size_t length = c < 0xe0 ? 2 : c < 0xf0 ? 3 : 4;
    char character[5];

    ovs_strlcpy(character, s, length + 1);

    char *error = utf8_validate(character, NULL);

    length = error ? 0 : length;
    free(error);
    return length;
}

void
text_put_printable(struct ds *ds, const char *s)
{
    while (*s) {
        size_t length = printable_length(s);

        if (length) {
            ds_put_buffer(ds, s, length);
            s += length;
        } else {
            ds_put_format(ds, "\\x%02x", (uint8_t) *s++);
        }
    }
}
