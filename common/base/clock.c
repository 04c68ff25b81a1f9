#include "common/base/clock.h"

#include <limits.h>
#include <stdio.h>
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
