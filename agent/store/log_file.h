/* Keeps logs.db open. The logs are expendable, so no fault of theirs stops the agent: a damaged
 * file is set aside for a new one, and one that cannot be opened is tried again later. */
#pragma once

#include "common/base/array.h"
#include "common/sqlite/writer.h"

extern const struct schema logs_schema;

struct log_file;

/* opened sees each file before its writer does, the first before this returns. */
struct log_file *log_file_new(struct event_base *base, const char *data_dir,
                              void (*opened)(void *context, struct sql *sql), void *context);
/* NULL while there is no file, and then the failure says why. */
struct writer *log_file_writer(const struct log_file *file);
/* Why logs are being dropped, or NULL. */
const char *log_file_failure(const struct log_file *file);
void log_file_add_problems(const struct log_file *file, struct strings *errors,
                           struct strings *warnings);
void log_file_free(struct log_file *file);
