/* Messages to stderr, one line each, with control characters escaped. Safe on any thread. */
#pragma once

#include "common/base/alloc.h"

/* Daemons start each line with the time, or for the journal with its priority. Until this is
 * called, lines carry neither. */
void log_as_daemon(void);

/* As syslog(3) numbers them. */
enum log_level { LEVEL_ERROR = 3, LEVEL_WARNING = 4, LEVEL_INFO = 6 };

PRINTF_LIKE(2) void log_line(enum log_level level, const char *format, ...);

#define log_info(...) log_line(LEVEL_INFO, __VA_ARGS__)
#define log_warning(...) log_line(LEVEL_WARNING, __VA_ARGS__)
#define log_error(...) log_line(LEVEL_ERROR, __VA_ARGS__)

/* Keeps a message that outsiders can trigger from flooding the log. */
struct log_limit {
    int64_t since_ms;
    unsigned count;
};

/* True for the first 20 calls in any ten seconds. */
bool log_allowed(struct log_limit *limit);

/* Keeps a standing problem in *slot (NULL for none), and logs it only when it changes. */
void log_standing_error(char **slot, const char *text);
