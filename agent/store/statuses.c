#include "agent/store/statuses.h"

#include "common/os/file.h"

#include <stdio.h>

/* Under load this many milliseconds of results share one sync. */
enum { BATCH_GAP_MS = 10 };

static const char *const migrations[] = {
    "CREATE TABLE statuses ("
    "  job TEXT NOT NULL, node TEXT NOT NULL,"
    "  state TEXT NOT NULL CHECK (state IN ('waiting', 'backoff', 'failed', 'done')),"
    "  result_bits INTEGER NOT NULL, time INTEGER NOT NULL, attempts INTEGER NOT NULL,"
    "  delay_sec INTEGER NOT NULL, last_delay_sec INTEGER NOT NULL, retry_at_ms INTEGER NOT NULL,"
    "  node_time INTEGER, data TEXT, message TEXT,"
    "  PRIMARY KEY (job, node)) WITHOUT ROWID;"
    "CREATE INDEX statuses_by_node_time ON statuses (node_time) WHERE node_time IS NOT NULL;"
    "CREATE TABLE retired_times (first INTEGER NOT NULL, last INTEGER NOT NULL, step INTEGER NOT "
    "NULL CHECK (step > 0));"
    "CREATE TABLE imports (source TEXT PRIMARY KEY, time INTEGER NOT NULL);",
    /* agent/store/pauses.h explains the columns. */
    "CREATE TABLE pauses (kind TEXT NOT NULL, job TEXT NOT NULL, active INTEGER NOT NULL,"
    "  reason TEXT NOT NULL, since_ms INTEGER NOT NULL, until_ms INTEGER NOT NULL,"
    "  version INTEGER NOT NULL, PRIMARY KEY (kind, job)) WITHOUT ROWID;",
    /* agent/store/timelines.h and agent/store/census.h explain these. */
    "CREATE TABLE timelines (job TEXT PRIMARY KEY, accounted_until INTEGER NOT NULL,"
    "  schedule_hash INTEGER NOT NULL, next_time INTEGER NOT NULL) WITHOUT ROWID;"
    "CREATE TABLE periods (job TEXT NOT NULL, serial INTEGER NOT NULL, time INTEGER NOT NULL,"
    "  opened_at INTEGER NOT NULL, is_open INTEGER NOT NULL, is_manual INTEGER NOT NULL,"
    "  is_partial INTEGER NOT NULL, done INTEGER NOT NULL, missed INTEGER NOT NULL, cause TEXT,"
    "  PRIMARY KEY (job, serial)) WITHOUT ROWID;"
    "CREATE TABLE tracks (job TEXT NOT NULL, node TEXT NOT NULL, result_period INTEGER NOT NULL,"
    "  success_time INTEGER NOT NULL, success_period INTEGER NOT NULL,"
    "  missed_since INTEGER NOT NULL, cause TEXT, serial INTEGER NOT NULL,"
    "  done_bits INTEGER NOT NULL, missed_bits INTEGER NOT NULL,"
    "  PRIMARY KEY (job, node)) WITHOUT ROWID;"
    "CREATE TABLE census (listing TEXT PRIMARY KEY, children INTEGER NOT NULL,"
    "  lost INTEGER NOT NULL, spared_jobs TEXT) WITHOUT ROWID;"
    "CREATE TABLE facts (name TEXT PRIMARY KEY, value INTEGER NOT NULL) WITHOUT ROWID;"
    "ALTER TABLE statuses ADD COLUMN context TEXT;"
    "ALTER TABLE statuses ADD COLUMN progress_done INTEGER;"
    "ALTER TABLE statuses ADD COLUMN progress_total INTEGER;"
    "ALTER TABLE statuses ADD COLUMN progress_unit TEXT;"
    "ALTER TABLE statuses ADD COLUMN errors_in_a_row INTEGER;"
    /* common/notice/memo.h explains this. */
    "CREATE TABLE memos (topic TEXT NOT NULL, key TEXT NOT NULL, json TEXT NOT NULL,"
    "  PRIMARY KEY (topic, key)) WITHOUT ROWID;",
    NULL,
};

const struct schema statuses_schema = {
    .what = "status database",
    .application_id = 0x42467374, /* "BFst" */
    .migrations = migrations,
    .durable = true,
    .recovery = "To recover, put a backup in its place and delete its -wal and -shm files; or run "
                "bistro-agent once with --salvage added, which keeps every status that can still "
                "be read. Tasks whose status is lost run again.",
    /* To check its IN, SQLite would build a table of the four states for every row. */
    .breaks_constraints =
        "SELECT 1 FROM statuses WHERE state NOT IN ('waiting', 'backoff', 'failed', 'done') "
        "UNION ALL SELECT 1 FROM retired_times WHERE NOT step > 0 LIMIT 1",
};

#define COLUMNS                                                                                    \
    "job, node, state, result_bits, time, attempts, delay_sec, last_delay_sec, retry_at_ms, "      \
    "node_time, data, message, context, progress_done, progress_total, progress_unit, "            \
    "errors_in_a_row"

/* Rows are read with SELECT *, since --dry-run and --salvage read older files without migrating
 * them, and those lack the later columns. */
static const char *later_text(sqlite3_stmt *row, int column)
{
    return column < sqlite3_column_count(row) ? sql_text(row, column) : NULL;
}

static struct progress *read_progress(sqlite3_stmt *row, struct progress *progress)
{
    if (!later_text(row, 15))
        return NULL;
    progress->done = sqlite3_column_int64(row, 13);
    progress->total = sqlite3_column_int64(row, 14);
    snprintf(progress->unit, sizeof progress->unit, "%s", sql_text(row, 15));
    return progress->done >= 0 && progress->done <= PROGRESS_MAX_AMOUNT && progress->total >= 0 &&
                   progress->total <= PROGRESS_MAX_AMOUNT
               ? progress
               : NULL;
}

static void visit_row(struct sql *sql, sqlite3_stmt *row, status_visitor *visit, void *context)
{
    struct progress progress;
    struct status status = {
        .bits = sqlite3_column_int64(row, 3),
        .time = sqlite3_column_int64(row, 4),
        .attempts = sqlite3_column_int64(row, 5),
        .errors_in_a_row = sqlite3_column_count(row) > 16 ? sqlite3_column_int(row, 16) : 0,
        .delay = sqlite3_column_int64(row, 6),
        .last_delay = sqlite3_column_int64(row, 7),
        .retry_at_ms = sqlite3_column_int64(row, 8),
        .node_time = sqlite3_column_type(row, 9) == SQLITE_NULL ? -1 : sqlite3_column_int64(row, 9),
        .data = (char *)sql_text(row, 10),
        .message = (char *)sql_text(row, 11),
        .context = (char *)later_text(row, 12),
        .progress = read_progress(row, &progress),
    };
    if (sql_text(row, 0) && sql_text(row, 1) && state_from_name(sql_text(row, 2), &status.state) &&
        status.state != TASK_RUNNING) {
        visit(context, sql_text(row, 0), sql_text(row, 1), &status);
    } else {
        sql->failed = true;
        error_set(&sql->error, "%s: a row is corrupt. %s", sql->path, statuses_schema.recovery);
    }
}

static void visit_rows(struct sql *sql, sqlite3_stmt *rows, status_visitor *visit, void *context)
{
    while (sql_step(sql, rows))
        visit_row(sql, rows, visit, context);
}

void status_cursor_reset(struct status_cursor *cursor)
{
    replace_string(&cursor->job, NULL);
    replace_string(&cursor->node, NULL);
}

/* A name that is not plain text sorts elsewhere than its text, so no page may start at it. */
static bool has_plain_name(sqlite3_stmt *row, int column)
{
    return sqlite3_column_type(row, column) == SQLITE_TEXT &&
           strlen(sql_text(row, column)) == (size_t)sqlite3_column_bytes(row, column);
}

bool statuses_visit_page(struct sql *sql, const char *job, struct status_cursor *cursor,
                         size_t most_bytes, status_visitor *visit, void *context)
{
    struct status_cursor from = *cursor;
    const char *node = from.node ? from.node : "";
    sqlite3_stmt *rows =
        job ? sql_query(sql, "SELECT * FROM statuses WHERE job = ? AND node >= ? ORDER BY node",
                        "ss", job, node)
            : sql_query(sql,
                        "SELECT * FROM statuses WHERE (job, node) >= (?, ?) ORDER BY job, node",
                        "ss", from.job ? from.job : "", node);
    *cursor = (struct status_cursor){0};
    for (size_t bytes = 0; !cursor->job && !sql->failed && sql_step(sql, rows);) {
        if (bytes >= most_bytes && has_plain_name(rows, 0) && has_plain_name(rows, 1)) {
            *cursor =
                (struct status_cursor){xstrdup(sql_text(rows, 0)), xstrdup(sql_text(rows, 1))};
        } else {
            visit_row(sql, rows, visit, context);
            bytes += sizeof(struct status) + (size_t)sqlite3_column_bytes(rows, 1) +
                     (size_t)sqlite3_column_bytes(rows, 10) +
                     (size_t)sqlite3_column_bytes(rows, 11) +
                     (size_t)sqlite3_column_bytes(rows, 12);
        }
    }
    sqlite3_reset(rows);
    status_cursor_reset(&from);
    return cursor->job != NULL;
}

void statuses_visit(struct sql *sql, const char *job, status_visitor *visit, void *context)
{
    visit_rows(sql,
               job ? sql_query(sql, "SELECT * FROM statuses WHERE job = ?", "s", job)
                   : sql_query(sql, "SELECT * FROM statuses", ""),
               visit, context);
}

void statuses_skim(struct sql *sql, const char *job,
                   void (*visit_done)(void *context, const char *node), status_visitor *visit,
                   void *context)
{
    sqlite3_stmt *rows = sql_query(
        sql, "SELECT node, state = 'done' AND progress_unit IS NULL FROM statuses WHERE job = ?",
        "s", job);
    while (sql_step(sql, rows)) {
        const char *node = sql_text(rows, 0);
        if (node && sqlite3_column_int(rows, 1))
            visit_done(context, node);
        else
            visit_rows(sql,
                       sql_query(sql, "SELECT * FROM statuses WHERE job = ? AND node = ?", "ss",
                                 job, node),
                       visit, context);
    }
}

void statuses_visit_backwards(struct sql *sql, status_visitor *visit, void *context)
{
    visit_rows(sql, sql_query(sql, "SELECT * FROM statuses ORDER BY job DESC, node DESC", ""),
               visit, context);
}

void statuses_write(struct sql *sql, const char *job, const char *node, const struct status *status,
                    bool keep_done)
{
    if (keep_done &&
        sql_integer(sql,
                    sql_query(sql, "SELECT state = 'done' FROM statuses WHERE job = ? AND node = ?",
                              "ss", job, node)))
        return;
    const struct progress *progress = status->progress;
    SQL_RUN(sql,
            "REPLACE INTO statuses (" COLUMNS ") VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, nullif(?, -1), "
            "?, ?, ?, nullif(?, -1), nullif(?, -1), ?, nullif(?, 0))",
            "sssiiiiiiisssiisi", job, node, state_name(status->state), status->bits, status->time,
            status->attempts, status->delay, status->last_delay, status->retry_at_ms,
            status->node_time, status->data, status->message, status->context,
            progress ? progress->done : -1, progress ? progress->total : -1,
            progress ? progress->unit : NULL, status->errors_in_a_row);
}

struct put {
    struct operation operation;
    char *job, *node;
    struct status status;
    bool keep_done;
    statuses_done *done;
    void *context;
};

static void change_row(struct operation *operation, struct sql *sql)
{
    const struct put *put = (const struct put *)operation;
    statuses_write(sql, put->job, put->node, &put->status, put->keep_done);
}

static void finish_put(struct operation *operation, const char *failure)
{
    struct put *put = (struct put *)operation;
    if (put->done)
        put->done(put->context, failure);
    status_free(&put->status);
    free(put->job);
    free(put->node);
    free(put);
}

void statuses_put(struct statuses *statuses, const char *job, const char *node,
                  const struct status *status, bool keep_done, statuses_done *done, void *context)
{
    struct put *put = xcalloc(1, sizeof *put);
    *put = (struct put){{.change = change_row, .done = finish_put},
                        xstrdup(job),
                        xstrdup(node),
                        status_copy(status),
                        keep_done,
                        done,
                        context};
    writer_submit(statuses->writer, &put->operation);
}

void statuses_sync(struct statuses *statuses, statuses_done *done, void *context)
{
    struct put *put = xcalloc(1, sizeof *put);
    *put = (struct put){.operation.done = finish_put, .done = done, .context = context};
    writer_submit(statuses->writer, &put->operation);
}

/* A change to one row of a job, or to all but a few. */
struct sweep {
    struct operation operation;
    const char *statement; /* takes the job, and then the node or the two ends of BETWEEN_NODES */
    char *job, *node;
    struct strings kept; /* sorted */
};

/* A NULL upper end is open, since every text sorts before a blob. */
#define BETWEEN_NODES "job = ? AND node > ? AND node < coalesce(?, x'')"

static void sweep_rows(struct operation *operation, struct sql *sql)
{
    const struct sweep *sweep = (const struct sweep *)operation;
    const struct strings *kept = &sweep->kept;
    if (sweep->node)
        SQL_RUN(sql, sweep->statement, "ss", sweep->job, sweep->node);
    for (size_t i = 0; !sweep->node && i <= kept->count; i++)
        SQL_RUN(sql, sweep->statement, "sss", sweep->job, i ? kept->items[i - 1] : "",
                i < kept->count ? kept->items[i] : NULL);
}

static void free_sweep(struct operation *operation, const char *failure)
{
    struct sweep *sweep = (struct sweep *)operation;
    strings_free(&sweep->kept);
    free(sweep->job);
    free(sweep->node);
    free(sweep);
}

static void submit_sweep(struct statuses *statuses, const char *statement, const char *job,
                         const char *node, const struct strings *kept)
{
    struct sweep *sweep = xcalloc(1, sizeof *sweep);
    *sweep = (struct sweep){.operation = {.change = sweep_rows, .done = free_sweep},
                            .statement = statement,
                            .job = xstrdup(job)};
    replace_string(&sweep->node, node);
    strings_add_all(&sweep->kept, kept);
    strings_sort(&sweep->kept);
    writer_submit(statuses->writer, &sweep->operation);
}

void statuses_remove(struct statuses *statuses, const char *job, const char *node,
                     const struct strings *kept)
{
    submit_sweep(statuses,
                 node ? "DELETE FROM statuses WHERE job = ? AND node = ?"
                      : "DELETE FROM statuses WHERE " BETWEEN_NODES,
                 job, node, kept);
}

void statuses_forgive(struct statuses *statuses, const char *job, const struct strings *kept)
{
    _Static_assert(BIT_FAILED == 16 && BIT_ERROR == 32, "the statement has these numbers");
    submit_sweep(statuses,
                 "UPDATE statuses SET state = 'waiting', delay_sec = 0, last_delay_sec = 0,"
                 " errors_in_a_row = 0,"
                 " retry_at_ms = 0, result_bits = (result_bits & ~16) | ((result_bits & 16) << 1)"
                 " WHERE " BETWEEN_NODES
                 " AND state != 'done' AND (state != 'waiting' OR last_delay_sec)",
                 job, NULL, kept);
}

char *statuses_path(const char *data_dir)
{
    return xformat("%s/statuses.db", data_dir);
}

struct statuses *statuses_open(struct event_base *base, const struct statuses_options *options,
                               struct error *error)
{
    struct statuses *statuses = xcalloc(1, sizeof *statuses);
    char *path = options->scratch ? xformat("%s/scratch.db", options->data_dir)
                                  : statuses_path(options->data_dir);
    if (options->scratch) {
        statuses->scratch_path = xstrdup(path);
        if (!options->resume_scratch)
            sql_remove(path);
    }
    struct sql *sql = sql_open(path, &statuses_schema, error);
    if (sql &&
        (options->scratch || bistro_import(sql, options->data_dir, options->bistro_table, error)))
        statuses->writer = writer_new(
            base, sql,
            (struct writer_options){BATCH_GAP_MS, false, options->on_batch, options->context},
            error);
    else
        sql_close(sql);
    statuses->reader = statuses->writer ? sql_open_existing(path, false, error) : NULL;
    free(path);
    if (statuses->reader)
        return statuses;
    statuses_close(statuses);
    return NULL;
}

void statuses_close(struct statuses *statuses)
{
    if (!statuses)
        return;
    /* The last connection to close folds the WAL into the file, which a reader cannot do. */
    sql_close(statuses->reader);
    statuses->reader = NULL;
    writer_free(statuses->writer);
    if (statuses->scratch_path)
        sql_remove(statuses->scratch_path);
    free(statuses->scratch_path);
    free(statuses);
}
