/* Reads Bistro's cron items. */
#include "nodesrc/cron.h"

#include "common/base/clock.h"
#include "common/base/text.h"
#include "nodesrc/calendar.h"
#include "nodesrc/crontab.h"

#include <inttypes.h>

struct field {
    const char *key;
    int64_t least, most;
    int (*named)(const char *name, size_t length);
    int64_t shift; /* what Bistro adds to our numbering */
};

static bool read_value(const struct field *field, const struct json *value,
                       struct problems *problems, int64_t *result)
{
    int named = field->named && value->type == JSON_STRING
                    ? field->named(value->text, strlen(value->text))
                    : -1;
    if (named >= 0)
        *result = named + field->shift;
    if (named >= 0 || (value->text && text_to_integer(value->text, result) &&
                       *result >= field->least && *result <= field->most))
        return true;
    problem_error(problems, value, "%s takes integers from %" PRId64 " to %" PRId64 "%s%s",
                  field->key, field->least, field->most, field->shift ? " (1 is Sunday)" : "",
                  field->named ? ", or English names" : "");
    return false;
}

static void refuse_unknown_keys(const struct json *object, const char *const *keys,
                                struct problems *problems)
{
    JSON_EACH (member, object) {
        struct suggestion near = suggest(member->key, keys);
        if (!near.best || strcmp(near.best, member->key) != 0)
            problem_at_key(problems, member, true, "unknown key \"%s\" in a cron item%s",
                           member->key, near.hint);
    }
}

static void read_range(const struct field *field, const struct json *range,
                       struct problems *problems, struct selector *selector)
{
    static const char *const keys[] = {"start", "end", "period", NULL};
    size_t earlier_errors = problems->error_count;
    refuse_unknown_keys(range, keys, problems);
    struct selector read = *selector;
    if (json_get(range, "start"))
        read_value(field, json_get(range, "start"), problems, &read.start);
    if (json_get(range, "end"))
        read_value(field, json_get(range, "end"), problems, &read.end);
    bool counts_seconds = field->most == CRON_LAST_TIME;
    (counts_seconds ? read_whole_seconds : read_integer)(
        problems, json_get(range, "period"), 1, field->most - field->least - 1, &read.period);
    if (problems->error_count > earlier_errors)
        return;
    if (read.start > read.end)
        problem_error(problems, range,
                      "this range starts after it ends; ranges do not wrap, so list the values");
    else
        *selector = read;
}

static int compare_integers(const void *left, const void *right)
{
    return (*(const int64_t *)left > *(const int64_t *)right) -
           (*(const int64_t *)left < *(const int64_t *)right);
}

static struct selector read_selector(const struct field *field, const struct json *item,
                                     struct problems *problems)
{
    struct selector selector = {.start = field->least, .end = field->most, .period = 1};
    const struct json *value = json_get(item, field->key);
    int64_t number;
    if (json_is(value, JSON_OBJECT)) {
        read_range(field, value, problems, &selector);
    } else if (json_is(value, JSON_ARRAY)) {
        JSON_EACH (listed, value)
            if (read_value(field, listed, problems, &number))
                ARRAY_PUSH(selector.values, number);
        ARRAY_SORT(selector.values, compare_integers);
    } else if (value && read_value(field, value, problems, &number)) {
        selector.start = selector.end = number;
    }
    return selector;
}

static uint64_t read_set(struct field field, const struct json *item, struct problems *problems)
{
    unsigned weekdays = 0;
    if (field.named == calendar_weekday_named &&
        calendar_parse_weekdays(json_get_string(item, field.key, ""), &weekdays))
        return weekdays;
    struct selector selector = read_selector(&field, item, problems);
    uint64_t set = 0;
    for (size_t i = 0; i < selector.values.count; i++)
        set |= UINT64_C(1) << selector.values.items[i];
    for (int64_t value = selector.start; !selector.values.count && value <= selector.end;
         value += selector.period)
        set |= UINT64_C(1) << value;
    ARRAY_FREE(selector.values);
    return set >> field.shift;
}

static void read_dst_fixes(struct cron *cron, const struct json *value, struct problems *problems)
{
    static const char *const words[] = {
        "skip", "unskip", "repeat_use_only_early", "repeat_use_only_late", "repeat_use_both", NULL};
    enum { SKIP, UNSKIP, ONLY_EARLY, ONLY_LATE };
    unsigned forward = 0;
    unsigned back = 0;
    JSON_EACH (item, read_array(problems, value)) {
        unsigned word;
        if (!read_choice(problems, item, words, &word))
            return;
        if (word <= UNSKIP) {
            forward++;
            cron->gap = word == SKIP ? GAP_SKIP : GAP_JUST_BEFORE;
        } else {
            back++;
            cron->use_early = word != ONLY_LATE;
            cron->use_late = word != ONLY_EARLY;
        }
    }
    if (json_is(value, JSON_ARRAY) && (forward != 1 || back != 1))
        problem_error(problems, value,
                      "dst_fixes needs one of skip and unskip, and one of repeat_use_only_early, "
                      "repeat_use_only_late and repeat_use_both");
}

static void read_item(struct cron *cron, const struct json *item, struct problems *problems)
{
    static const char *const keys[] = {"epoch",        "minute",      "hour",
                                       "day_of_month", "day_of_week", "month",
                                       "year",         "dst_fixes",   NULL};
    refuse_unknown_keys(item, keys, problems);
    cron->is_epoch = json_get(item, "epoch") != NULL;
    if (cron->is_epoch) {
        if (item->count > 1)
            problem_error(problems, item, "a cron item with \"epoch\" takes no other key");
        cron->epoch =
            read_selector(&(struct field){"epoch", 0, CRON_LAST_TIME, NULL, 0}, item, problems);
        return;
    }
    read_required(problems, item, "minute");
    if (json_get(item, "day_of_month") && json_get(item, "day_of_week"))
        problem_error(problems, item, "a cron item cannot have both day_of_month and day_of_week");
    cron->minutes = read_set((struct field){"minute", 0, 59, NULL, 0}, item, problems);
    cron->hours = read_set((struct field){"hour", 0, 23, NULL, 0}, item, problems);
    cron->days = read_set((struct field){"day_of_month", 1, 31, NULL, 0}, item, problems);
    cron->weekdays =
        read_set((struct field){"day_of_week", 1, 7, calendar_weekday_named, 1}, item, problems);
    cron->months =
        read_set((struct field){"month", 1, 12, calendar_month_named, 0}, item, problems);
    cron->years = read_selector(&(struct field){"year", 1969, 9999, NULL, 0}, item, problems);
    read_dst_fixes(cron, read_required(problems, item, "dst_fixes"), problems);
}

static void warn_with_times(const struct cron *cron, const struct json *value, const char *doubt,
                            struct problems *problems)
{
    struct buf times = {0};
    cron_write_next(&times, cron, clock_wall_ms() / 1000);
    problem_warning(problems, value, "%s. As written, the next times are: %s", doubt, times.data);
    buf_free(&times);
}

void cron_read(struct cron *cron, const struct json *value, const struct json *timezone,
               struct problems *problems)
{
    size_t earlier_errors = problems->error_count;
    struct crontab_notes notes = {0};
    struct error error;
    if (!value)
        return;
    if (value->type == JSON_STRING) {
        if (!crontab_parse(cron, value->text, &notes, &error))
            problem_error(problems, value, "bad crontab string \"%s\": %s", value->text,
                          error.text);
    } else if (value->type == JSON_OBJECT) {
        read_item(cron, value, problems);
    } else {
        read_mismatch(problems, value, "a crontab string such as \"30 2 * * *\", or a cron item",
                      "");
    }
    if (problems->error_count == earlier_errors && !cron->is_epoch && !cron_has_a_date(cron))
        problem_error(problems, value, "this schedule names a date that does not exist");

    const char *name = notes.zone;
    const struct json *named_in = read_string(problems, timezone, &name) ? timezone : value;
    if (notes.zone && strcmp(name, notes.zone) != 0)
        problem_error(problems, timezone, "the crontab string names another zone, %s; keep one",
                      notes.zone);
    if (name || !cron->is_epoch) {
        cron->zone = name ? zone_load(name, &error) : zone_load_local(&error);
        if (!cron->zone)
            problem_error(problems, named_in, "%s", error.text);
    }
    bool is_whole = problems->error_count == earlier_errors;
    if (is_whole && notes.doubt)
        warn_with_times(cron, value, notes.doubt, problems);
    if (is_whole && name && zone_is_misleading(cron->zone, name, &error))
        warn_with_times(cron, named_in, error.text, problems);
    free(notes.zone);
    free(notes.doubt);
}
