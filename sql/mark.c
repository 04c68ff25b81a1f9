#include "sql/mark.h"

#include "common/base/hash.h"

#include <inttypes.h>

#define HEX "0123456789abcdef"
#define ROOT_DIGITS 12
#define MOST_COUNT_DIGITS 9
#define STAMP_DIGITS 4
#define MOST_STAMPS 8

struct mark {
    long count;
    const char *stamps; /* newest first */
    size_t stamp_count;
};

static bool parse(const char *text, struct mark *mark)
{
    if (strspn(text, HEX) != ROOT_DIGITS || text[ROOT_DIGITS] != '_')
        return false;
    const char *count = text + ROOT_DIGITS + 1;
    size_t digits = strspn(count, "0123456789");
    if (digits == 0 || digits > MOST_COUNT_DIGITS || count[digits] != '_')
        return false;
    *mark = (struct mark){.count = strtol(count, NULL, 10), .stamps = count + digits + 1};
    mark->stamp_count = strspn(mark->stamps, HEX) / STAMP_DIGITS;
    return mark->stamp_count > 0;
}

size_t mark_length(const char *text)
{
    struct mark mark;
    return parse(text, &mark) ? (size_t)(mark.stamps - text) + mark.stamp_count * STAMP_DIGITS : 0;
}

static void add_random(struct buf *out, int digits)
{
    buf_format(out, "%0*" PRIx64, digits, random_seed() >> (64 - 4 * digits));
}

void mark_add_next(struct buf *out, const char *current)
{
    struct mark mark;
    if (parse(current, &mark)) {
        buf_add(out, current, ROOT_DIGITS);
    } else {
        mark = (struct mark){.stamps = ""};
        add_random(out, ROOT_DIGITS);
    }
    buf_format(out, "_%ld_", mark.count + 1);
    add_random(out, STAMP_DIGITS);
    size_t kept = mark.stamp_count < MOST_STAMPS ? mark.stamp_count : MOST_STAMPS - 1;
    buf_add(out, mark.stamps, kept * STAMP_DIGITS);
}

enum likeness mark_compare(const char *recorded, const char *current)
{
    struct mark then, now;
    if (!parse(recorded, &then))
        return TABLE_SAME;
    /* A tool that manages the schema may have taken the mark off a table that has all the work. */
    if (!parse(current, &now) || strncmp(recorded, current, ROOT_DIGITS) != 0)
        return TABLE_UNSURE;
    if (now.count < then.count)
        return TABLE_OTHER;
    size_t age = (size_t)(now.count - then.count);
    return age >= now.stamp_count ||
                   strncmp(now.stamps + age * STAMP_DIGITS, then.stamps, STAMP_DIGITS) == 0
               ? TABLE_SAME
               : TABLE_OTHER;
}
