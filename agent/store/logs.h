/* The task logs: output and lifecycle events, in a file of their own so that a flood of them
 * cannot endanger the statuses. Logs are the one thing that may be dropped under pressure. */
#pragma once

#include "agent/config/regex.h"
#include "agent/runner/launch.h"
#include "agent/store/log_file.h"

struct log_limits {
    int64_t total_bytes;
    int64_t retention_ms;
    int64_t prune_every_ms; /* 0 keeps logs of any age */
};

struct logs;

/* Set the limits before the loop runs. */
struct logs *logs_open(struct event_base *base, const char *data_dir);
void logs_set_limits(struct logs *logs, struct log_limits limits);
/* While there is no file, the operation fails before this returns. */
void logs_submit(struct logs *logs, struct operation *operation);
/* Has what is pending written without delay. Returns whether there is any. */
bool logs_hurry(struct logs *logs);
void logs_add_problems(const struct logs *logs, struct strings *errors, struct strings *warnings);
void logs_close(struct logs *logs);

struct log_source {
    const char *job, *node;
    int64_t run;
};

/* Stores one or more lines, of at most MAX_LINE_BYTES in all if they are output. Returns false if
 * they were dropped, because the disk is not keeping up. */
bool logs_append(struct logs *logs, struct log_source source, enum stream stream, int64_t time_ms,
                 const char *bytes, size_t length);
/* Whether output is coming faster than it is written, so that its senders should wait a moment. */
bool logs_are_congested(const struct logs *logs);

/* The least ID of any line from that second on. As in Bistro, IDs are seconds x 2^32 plus a
 * counter. */
int64_t logs_first_id_at(int64_t time_ms);
/* An ID above those of all stored lines. */
int64_t logs_end_id(struct sql *sql);
