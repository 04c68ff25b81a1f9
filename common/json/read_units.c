/* Reads times, sizes and percentages. */
#include "common/json/read.h"

#include "common/base/units.h"

#include <inttypes.h>
#include <math.h>

static const struct {
    bool (*parse)(const char *text, double *number);
    double multiplier, divisor;
    const char *expected;
} measures[] = {
    [MEASURE_UNKNOWN] = {NULL, 1, 1, "a number with no unit"},
    [MEASURE_SECONDS] = {duration_parse, 1, 1, "a number of seconds, or a time such as \"1h30m\""},
    [MEASURE_MILLISECONDS] = {duration_parse, 1000, 1,
                              "a number of milliseconds, or a time such as \"2s\""},
    [MEASURE_BYTES] = {size_parse, 1, 1, "a number of bytes, or a size such as \"64M\""},
    [MEASURE_MEGABYTES] = {size_parse, 1, 1 << 20,
                           "a number of megabytes, or a size such as \"4G\""},
    [MEASURE_PERCENT] = {percentage_parse, 1, 1, "a percentage such as 20 or \"20%\""},
    [MEASURE_FRACTION] = {percentage_parse, 1, 100, "a number, or a percentage such as \"5%\""},
};

/* In "6M", someone may mean months, as systemd does. */
static void check_minutes(struct problems *problems, const struct json *value)
{
    if (strcmp(value->text + strspn(value->text, "0123456789. "), "M") == 0)
        problem_warning(
            problems, value,
            "\"%s\" is taken as minutes; write \"min\" to say so, or count days for months",
            value->text);
}

bool read_measure(struct problems *problems, const struct json *value, enum measure measure,
                  double *result)
{
    double number;
    if (!value)
        return false;
    if (read_is_number(value, &number)) {
        *result = number;
        return true;
    }
    bool is_text = value->type == JSON_STRING;
    bool is_time = measures[measure].parse == duration_parse;
    if (!is_text || !measures[measure].parse || !measures[measure].parse(value->text, &number))
        return read_mismatch(problems, value, measures[measure].expected,
                             is_text && is_time ? duration_advice(value->text) : "");
    if (is_time)
        check_minutes(problems, value);
    *result = number * measures[measure].multiplier / measures[measure].divisor;
    return true;
}

/* Frees expected. */
static bool refuse(struct problems *problems, const struct json *value, char *expected)
{
    read_mismatch(problems, value, expected, "");
    free(expected);
    return false;
}

bool read_seconds(struct problems *problems, const struct json *value, int64_t least_ms,
                  int64_t *result_ms)
{
    double seconds = 0;
    if (!read_measure(problems, value, MEASURE_SECONDS, &seconds))
        return false;
    if (seconds * 1000 < (double)least_ms || seconds > 1e10)
        return refuse(problems, value,
                      xformat("from %g to 10^10 seconds", (double)least_ms / 1000));
    *result_ms = llround(seconds * 1000);
    return true;
}

static bool read_whole(struct problems *problems, const struct json *value, enum measure measure,
                       int64_t least, int64_t most, int64_t *result)
{
    double number = 0;
    if (!read_measure(problems, value, measure, &number))
        return false;
    /* The slack is for 1.1 hours, which a double does not hold exactly. */
    if (fabs(number - round(number)) > 1e-6 || number < (double)least || number > (double)most)
        return refuse(problems, value,
                      xformat("a whole number of %s from %" PRId64 " to %" PRId64,
                              measure == MEASURE_SECONDS ? "seconds" : "milliseconds", least,
                              most));
    *result = llround(number);
    return true;
}

bool read_whole_seconds(struct problems *problems, const struct json *value, int64_t least,
                        int64_t most, int64_t *result)
{
    return read_whole(problems, value, MEASURE_SECONDS, least, most, result);
}

bool read_milliseconds(struct problems *problems, const struct json *value, int64_t least,
                       int64_t most, int64_t *result)
{
    return read_whole(problems, value, MEASURE_MILLISECONDS, least, most, result);
}

bool read_size(struct problems *problems, const struct json *value, int64_t least, int64_t most,
               int64_t *result)
{
    double bytes = 0;
    if (!read_measure(problems, value, MEASURE_BYTES, &bytes))
        return false;
    if (bytes < (double)least)
        return refuse(
            problems, value,
            xformat("at least %s (a bare number is bytes)", size_format((double)least).text));
    if (bytes > (double)most)
        return refuse(problems, value, xformat("at most %s", size_format((double)most).text));
    *result = llround(bytes);
    return true;
}

bool read_fraction(struct problems *problems, const struct json *value, double *result)
{
    return read_measure(problems, value, MEASURE_FRACTION, result);
}
