/* The status database: one row for each task that has ever had a result. */
#pragma once

#include "agent/store/status.h"
#include "common/sqlite/writer.h"
#include "nodesrc/times.h"

extern const struct schema statuses_schema;

struct statuses {
    struct writer *writer;
    struct sql *reader; /* for the loop's thread */
    char *scratch_path; /* a file to remove on closing, or NULL */
};

/* The status is lent. */
typedef void status_visitor(void *context, const char *job, const char *node,
                            const struct status *status);
/* failure is NULL once the change is durable. */
typedef void statuses_done(void *context, const char *failure);

struct statuses_options {
    const char *data_dir;
    const char *bistro_table; /* to import from Bistro's file, if that has not been done; or NULL */
    bool scratch;             /* use a file that lasts only as long as this agent */
    bool resume_scratch;      /* after an upgrade */
    loop_callback *on_batch;
    void *context;
};

struct statuses *statuses_open(struct event_base *base, const struct statuses_options *options,
                               struct error *error);
void statuses_close(struct statuses *statuses);
char *statuses_path(const char *data_dir);

/* Visits a job's rows, or with a NULL job every row. Blocks. */
void statuses_visit(struct sql *sql, const char *job, status_visitor *visit, void *context);
/* The row at which the next page starts. A zeroed one is before the first. */
struct status_cursor {
    char *job, *node;
};

/* Frees what it holds, and zeroes it. */
void status_cursor_reset(struct status_cursor *cursor);
/* Visits about most_bytes of those rows, in order, and moves the cursor past them. Returns whether
 * there are more. No transaction stays open afterwards. */
bool statuses_visit_page(struct sql *sql, const char *job, struct status_cursor *cursor,
                         size_t most_bytes, status_visitor *visit, void *context);
/* Visits a job's rows faster, by giving only the node of each that says done and has no progress.
 */
void statuses_skim(struct sql *sql, const char *job,
                   void (*visit_done)(void *context, const char *node), status_visitor *visit,
                   void *context);
void statuses_visit_backwards(struct sql *sql, status_visitor *visit, void *context);
/* Inside a transaction. With keep_done, a row that says done is left as it is. */
void statuses_write(struct sql *sql, const char *job, const char *node, const struct status *status,
                    bool keep_done);

/* Copies its arguments, and writes them in the background. done may be NULL. */
void statuses_put(struct statuses *statuses, const char *job, const char *node,
                  const struct status *status, bool keep_done, statuses_done *done, void *context);
/* In the background, removes a task's row; or, with a NULL node, those of a job but the kept
 * nodes'. */
void statuses_remove(struct statuses *statuses, const char *job, const char *node,
                     const struct strings *kept);
/* In the background, ends the waits and failures of a job's rows but the kept nodes'. */
void statuses_forgive(struct statuses *statuses, const char *job, const struct strings *kept);
/* Calls done once everything put so far is durable. */
void statuses_sync(struct statuses *statuses, statuses_done *done, void *context);

/* salvage.c: replaces the database with what can be read of it, and keeps the old file beside it.
 */
bool statuses_salvage(const char *data_dir, struct error *error);

/* bistro_import.c. Blocks. */
bool bistro_import(struct sql *sql, const char *data_dir, const char *table, struct error *error);
/* Visits the rows of Bistro's file, if there is one, without changing it. */
bool bistro_visit(const char *data_dir, const char *table, status_visitor *visit, void *context,
                  struct error *error);
