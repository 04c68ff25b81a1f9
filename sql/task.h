/* One task's work, a transaction at a time.
 *
 * Each transaction locks the task's record, does what the record says comes next, and commits the
 * work together with the new record. Nothing is carried from one to the next that matters for
 * correctness. So after any fault, and beside any other runner, it is enough to try again. */
#pragma once

#include "sql/idling.h"
#include "sql/pacer.h"
#include "sql/range.h"
#include "sql/record.h"
#include "sql/script.h"
#include "sql/sizer.h"

/* How far a statement that cannot run in a transaction has got. */
enum alone { ALONE_NO, ALONE_NEEDED, ALONE_RAN };

struct task {
    const struct request *request;
    struct script script;
    struct session *session;
    struct record record;    /* as of the open transaction */
    struct record committed; /* as last known to be committed */
    struct table_facts facts;
    bool has_facts, has_records, has_warned;
    int64_t advances; /* the chunks and steps that this process has committed */
    struct sizer sizer;
    struct pacer pacer;
    struct idling idling;
    double began_ms; /* the open transaction */
    enum alone alone;
    int64_t alone_step;
    bool has_marked;       /* the table, for the first chunk */
    bool has_new_identity; /* which the record is to be saved with */
};

/* Fills a zeroed task, and does not connect. Free it whether or not this worked. */
bool task_open(struct task *task, const struct request *request, struct error *error);
void task_free(struct task *task);

/* Takes one step or chunk towards committed.done, and leaves no transaction open. It gives way to
 * SIGUSR1 by failing with FAULT_CANCELLED. */
bool task_advance(struct task *task);

/* The parts of that which change nothing in the database, in an open transaction. */

/* Brings task->record into line with the request and with the table as it is now. */
bool task_reconcile(struct task *task);
/* Sets task->facts, and fails if the step cannot follow the table's key. */
bool task_describe(struct task *task, const struct step *step);
/* Appends the position at which the next chunk ends. */
bool task_find_chunk(struct task *task, int64_t *rows, struct strings *end);
/* Appends a statement, for the chunk that ends there. */
bool task_write_statement(struct task *task, size_t index, const struct strings *end,
                          struct buf *sql);
/* Whether the table is to get a new mark before the next chunk. */
bool task_needs_mark(const struct task *task);
