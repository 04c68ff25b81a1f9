#include "agent/runner/progress.h"

#include "common/base/text.h"

#include <math.h>
#include <stdio.h>

/* A database's estimate of its rows may have a fraction or an exponent. */
static bool read_amount(const struct json *object, const char *key, int64_t *quantity,
                        struct error *error)
{
    double number = json_get_number(object, key, -1);
    if (!(number >= 0 && number <= (double)PROGRESS_MAX_AMOUNT))
        return FAIL(error, "\"%s\" in \"progress\" must be a number from 0 to 2^53", key);
    *quantity = (int64_t)number;
    return true;
}

static bool is_given(const struct json *object, const char *key)
{
    return json_get(object, key) && !json_is(json_get(object, key), JSON_NULL);
}

static bool is_unit(const char *text)
{
    size_t length = strlen(text);
    for (size_t i = 0; i < length; i++)
        if ((unsigned char)text[i] < ' ')
            return false;
    return length && length <= PROGRESS_UNIT_BYTES && utf8_valid_length(text, length) == length;
}

bool progress_from_json(const struct json *value, struct progress *progress, struct error *error)
{
    struct progress read = {0};
    if (!json_is(value, JSON_OBJECT))
        return FAIL(error, "\"progress\" must be an object, such as {\"done\": 4, \"total\": 10}");
    if (!read_amount(value, "done", &read.done, error) ||
        (is_given(value, "total") && !read_amount(value, "total", &read.total, error)))
        return false;
    const char *unit = is_given(value, "unit") ? json_get_string(value, "unit", "") : "items";
    if (!is_unit(unit))
        return FAIL(error, "\"unit\" in \"progress\" must be text of 1 to %d bytes",
                    PROGRESS_UNIT_BYTES);
    snprintf(read.unit, sizeof read.unit, "%s", unit);
    *progress = read;
    return true;
}

void progress_add_to(struct json *object, const struct progress *progress)
{
    if (progress)
        progress_write_task(object, progress->done, progress->total, progress->unit);
}

struct progress *progress_copy(const struct progress *progress)
{
    return progress ? memcpy(xcalloc(1, sizeof *progress), progress, sizeof *progress) : NULL;
}

/* A total is often an estimate. So the last thousandth of the task is kept for work beyond it,
 * which fills that ever more slowly, and such a task is still seen to move. */
int64_t progress_parts(const struct progress *progress)
{
    static const double kept = 0.001;
    if (!progress || progress->total <= 0 || progress->done <= 0)
        return 0;
    double share = (double)progress->done / (double)progress->total;
    if (share > 1 - kept)
        share = 1 - kept * (1 - kept) / share;
    return (int64_t)fmin(round(share * PARTS_PER_TASK), PARTS_PER_TASK - 1);
}
