/* An exact set of epoch seconds, kept as evenly spaced runs so that years of a regular schedule
 * take a few entries. A zeroed one is empty. */
#pragma once

#include "common/base/array.h"

struct time_run {
    int64_t first, last, step;
};

struct times {
    ARRAY(struct time_run) runs;
};

bool times_contain(const struct times *times, int64_t time);
/* Runs are longest if times come in ascending order. */
void times_add(struct times *times, int64_t time);
void times_copy(struct times *to, const struct times *from);
void times_free(struct times *times);
