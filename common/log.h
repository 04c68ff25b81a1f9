/* Messages to stderr, one line each, with control characters escaped. Safe on any thread. */
#pragma once

#include "common/alloc.h"

/* Daemons start each line with the time; until this is called, lines carry none. */
void log_with_times(void);

PRINTF_LIKE(2) void log_line(const char *prefix, const char *format, ...);

#define log_info(...) log_line("", __VA_ARGS__)
#define log_warning(...) log_line("warning: ", __VA_ARGS__)
#define log_error(...) log_line("error: ", __VA_ARGS__)

/* Keeps a message that outsiders can trigger from flooding the log. */
struct log_limit {
    int64_t since_ms;
    unsigned count;
};

/* True for the first 20 calls in any ten seconds. */
bool log_allowed(struct log_limit *limit);

/* Keeps a standing problem in *slot (NULL for none), and logs it only when it changes. */
void log_standing_error(char **slot, const char *text);
