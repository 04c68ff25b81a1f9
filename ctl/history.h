/* What bistroctl says of jobs that recur. */
#pragma once

#include "ctl/output.h"

/* As in "2026-12-23 02:30", in the local time zone, with seconds only if there are any. */
struct phrase local_time(int64_t time);
/* Prints a job's missed tasks, oldest success and next time, if it recurs. */
void print_recurrence(const struct json *job, bool with_name);
