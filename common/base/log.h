/* Messages to stderr, one line each, with control characters escaped. Safe on any thread. */
#pragma once

#include "common/base/alloc.h"

/* From now on no caller waits for whatever reads stderr. Lines queue for a thread, and those that
 * do not fit are dropped; a line says how many once the reader is back. A regular file has no
 * reader to wait for, and is still written at once. */
void log_without_waiting(void);
/* Does the above, and starts each line with the time, or for the journal with its priority. */
void log_as_daemon(void);
/* Gives queued lines up to a second to leave. exit() does so itself; _exit() and exec do not. */
void log_flush(void);

struct log_losses {
    int64_t total;
    int64_t unreported; /* those that no line has told of yet */
};

/* The lines that could not be written. */
struct log_losses log_losses(void);
/* Before an exec: flushes, and counts the lines that are still queued as lost too. */
struct log_losses log_losses_at_exec(void);
/* After an exec: takes on the losses of the previous program. */
void log_add_losses(struct log_losses losses);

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
