#include "common/base/clock.h"

#include "common/base/alloc.h"

#include <limits.h>
#include <math.h>
#include <stdio.h>
#include <strings.h>
#include <time.h>

static int64_t read_ms(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

int64_t clock_now_ms(void)
{
    return read_ms(CLOCK_MONOTONIC);
}

double clock_precise_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec * 1e3 + (double)now.tv_nsec / 1e6;
}

int64_t clock_wall_ms(void)
{
    return read_ms(CLOCK_REALTIME);
}

int clock_timeout_ms(int64_t deadline_ms)
{
    if (deadline_ms == CLOCK_NEVER)
        return -1;
    int64_t left = deadline_ms - clock_now_ms();
    return left < 0 ? 0 : left > INT_MAX ? INT_MAX : (int)left;
}

struct clock_text clock_format(int64_t wall_ms)
{
    struct clock_text result = {""};
    time_t seconds = (time_t)(wall_ms / 1000);
    struct tm fields;
    if (gmtime_r(&seconds, &fields)) {
        size_t length = strftime(result.text, sizeof result.text, "%Y-%m-%dT%H:%M:%S", &fields);
        snprintf(result.text + length, sizeof result.text - length, ".%03dZ",
                 (int)(wall_ms % 1000));
    }
    return result;
}

static bool parse_offset(const char *text, int64_t *seconds)
{
    struct tm fields = {0};
    text += strspn(text, " ");
    bool is_utc = !*text || strcasecmp(text, "Z") == 0 || strcasecmp(text, "UTC") == 0;
    const char *end = is_utc ? "" : strptime(text, "%z", &fields);
    *seconds = fields.tm_gmtoff;
    return end && !*end;
}

bool clock_parse(const char *text, int64_t *wall_ms)
{
    static const char *const layouts[] = {"%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M:%S",
                                          "%Y-%m-%dT%H:%M", "%Y-%m-%d %H:%M", "%Y-%m-%d"};
    char *end;
    double seconds = strtod(text, &end);
    if (end > text && !*end && seconds >= 0 && seconds < 0x1p38) {
        *wall_ms = (int64_t)(seconds * 1000);
        return true;
    }
    for (size_t i = 0; i < COUNT_OF(layouts); i++) {
        struct tm fields = {0};
        int64_t offset;
        end = strptime(text, layouts[i], &fields);
        double fraction = end && *end == '.' ? strtod(end, &end) : 0;
        if (!end || fraction >= 1 || !parse_offset(end, &offset))
            continue;
        /* timegm() turns 31 February into a day in March. */
        int month = fields.tm_mon;
        *wall_ms = ((int64_t)timegm(&fields) - offset) * 1000 + llround(fraction * 1000);
        return fields.tm_mon == month;
    }
    return false;
}
