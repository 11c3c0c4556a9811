/* Copyright (c) 2026 The LazyCtrl Authors.
 * SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "trace-time.h"

#include <strings.h>
#include <time.h>

#define USEC_PER_SEC 1000000LL
#define USEC_DIGITS 6

/* Seconds since 1970 stay under this, and milliseconds passed it in 1973. */
#define MAX_USEC (100000000000LL * USEC_PER_SEC)

#define NOT_A_TIME \
    "is neither a number of seconds nor a date like 2024-01-31T12:00:00Z"

static size_t
count_digits(const char *s)
{
    size_t n = 0;

    while (s[n] >= '0' && s[n] <= '9') {
        n++;
    }
    return n;
}

/* Moves '*s' past one of the characters in 'set', and returns it or 0. */
static char
skip_one(const char **s, const char *set)
{
    for (; *set; set++) {
        if (**s == *set) {
            return *(*s)++;
        }
    }
    return 0;
}

/* Reads exactly 'n' digits. */
static bool
get_digits(const char **s, size_t n, int *value)
{
    if (count_digits(*s) < n) {
        return false;
    }
    *value = 0;
    for (size_t i = 0; i < n; i++) {
        *value = *value * 10 + ((*s)[i] - '0');
    }
    *s += n;
    return true;
}

/* Returns the number that the first 'n' digits from 's' to 'end' make, rounded
 * by the next one and padded with zeros, or at least MAX_USEC if it is that
 * large.  Skips a decimal mark. */
static long long int
leading_digits(const char *s, const char *end, long long int n)
{
    long long int value = 0;

    for (; n >= 0 && value < MAX_USEC; n--) {
        s += s < end && (*s == '.' || *s == ',');

        int digit = s < end ? *s++ - '0' : 0;

        value = n ? value * 10 + digit : value + (digit >= 5);
    }
    return value;
}

static const char *
parse_seconds(const char *s, struct trace_time *t)
{
    bool negative = skip_one(&s, "+-") == '-';
    const char *start = s;
    size_t n_whole = count_digits(s);
    int exponent = 0;

    s += n_whole;
    t->mark = skip_one(&s, ".,");

    size_t n_fraction = count_digits(s);
    const char *end = s + n_fraction;

    s = end;
    if (skip_one(&s, "eE")) {
        int sign = skip_one(&s, "+-") == '-' ? -1 : 1;
        size_t n = count_digits(s);

        if (!n || n > 3 || !get_digits(&s, n, &exponent)) {
            return NOT_A_TIME;
        }
        exponent *= sign;
    }
    if (t->mark && (*s == '.' || *s == ',') && n_fraction == 3) {
        return "seems to have a thousands separator; remove it";
    } else if (*s || (!n_whole && !n_fraction)) {
        return NOT_A_TIME;
    }

    t->like_thousands = (n_whole >= 1 && n_whole <= 3 && *start != '0'
                         && n_fraction == 3 && s == end);
    t->usec = leading_digits(start, end, (long long int) n_whole + exponent
                                         + USEC_DIGITS);
    if (t->usec >= MAX_USEC) {
        return "is too large for a number of seconds";
    }
    t->usec *= negative ? -1 : 1;
    return NULL;
}

/* Reads "2024-01-31", "2024/01/31" or "20240131". */
static bool
get_date(const char **s, struct tm *tm)
{
    if (!get_digits(s, 4, &tm->tm_year)) {
        return false;
    }

    char separator = skip_one(s, "-/");

    return (get_digits(s, 2, &tm->tm_mon) && skip_one(s, "-/") == separator
            && get_digits(s, 2, &tm->tm_mday));
}

/* Reads "12:34" or "12:34:56.789", in which the colons are optional. */
static bool
get_time_of_day(const char **s, long long int *usec)
{
    int hour, minute, second = 0;

    if (!get_digits(s, count_digits(*s) == 1 ? 1 : 2, &hour)) {
        return false;
    }
    skip_one(s, ":");
    if (!get_digits(s, 2, &minute)) {
        return false;
    }

    *usec = 0;
    if (skip_one(s, ":") || count_digits(*s)) {
        if (!get_digits(s, 2, &second)) {
            return false;
        } else if (skip_one(s, ".,")) {
            const char *fraction = *s;

            *s += count_digits(*s);
            *usec = leading_digits(fraction, *s, USEC_DIGITS);
        }
    }
    *usec += ((hour * 60 + minute) * 60 + second) * USEC_PER_SEC;
    return (hour < 24 ? minute < 60 && second <= 60
            : *usec == 24 * 3600 * USEC_PER_SEC);
}

/* Parses "Z", "UTC", "+05:30", "+0530" or "+05" into minutes east. */
static bool
parse_zone(const char *s, int *east)
{
    int hours, minutes = 0;

    *east = 0;
    if (!strcasecmp(s, "Z") || !strcasecmp(s, "UTC")) {
        return true;
    }

    char sign = skip_one(&s, "+-");

    if (!sign || !get_digits(&s, 2, &hours)
        || ((skip_one(&s, ":") || *s) && !get_digits(&s, 2, &minutes))) {
        return false;
    }
    *east = (hours * 60 + minutes) * (sign == '-' ? -1 : 1);
    return !*s && hours < 24 && minutes < 60;
}

static const char *
parse_date(const char *s, struct trace_time *t)
{
    struct tm tm = { .tm_isdst = 0 };
    long long int usec = 0;
    int east = 0;

    if (!get_date(&s, &tm)
        || (*s && (!skip_one(&s, "Tt ") || !get_time_of_day(&s, &usec)))) {
        return NOT_A_TIME;
    }
    skip_one(&s, " ");
    if (*s && !parse_zone(s, &east)) {
        return NOT_A_TIME;
    }

    tm.tm_year -= 1900;
    tm.tm_mon--;

    /* timegm() carries a day that does not exist into another month. */
    int month = tm.tm_mon;
    time_t midnight = timegm(&tm);

    *t = (struct trace_time) {
        .usec = (midnight - east * 60) * USEC_PER_SEC + usec,
        .form = *s ? TRACE_TIME_ZONED : TRACE_TIME_LOCAL,
    };
    return tm.tm_mon == month ? NULL : "is on a day that does not exist";
}

const char *
trace_time_parse(const char *s, struct trace_time *t)
{
    size_t n = count_digits(s);

    *t = (struct trace_time) { .form = TRACE_TIME_SECONDS };
    return ((n == 4 && (s[n] == '-' || s[n] == '/')) || (n == 8 && s[n] == 'T')
            ? parse_date(s, t) : parse_seconds(s, t));
}
