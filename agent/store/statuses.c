#include "agent/store/statuses.h"

#include "common/os/file.h"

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
    "node_time, data, message"

static void visit_rows(struct sql *sql, sqlite3_stmt *rows, status_visitor *visit, void *context)
{
    while (sql_step(sql, rows)) {
        struct status status = {
            .bits = sqlite3_column_int64(rows, 3),
            .time = sqlite3_column_int64(rows, 4),
            .attempts = sqlite3_column_int64(rows, 5),
            .delay = sqlite3_column_int64(rows, 6),
            .last_delay = sqlite3_column_int64(rows, 7),
            .retry_at_ms = sqlite3_column_int64(rows, 8),
            .node_time =
                sqlite3_column_type(rows, 9) == SQLITE_NULL ? -1 : sqlite3_column_int64(rows, 9),
            .data = (char *)sql_text(rows, 10),
            .message = (char *)sql_text(rows, 11),
        };
        if (sql_text(rows, 0) && sql_text(rows, 1) &&
            state_from_name(sql_text(rows, 2), &status.state) && status.state != TASK_RUNNING) {
            visit(context, sql_text(rows, 0), sql_text(rows, 1), &status);
        } else {
            sql->failed = true;
            error_set(&sql->error, "%s: a row is corrupt. %s", sql->path, statuses_schema.recovery);
        }
    }
}

void statuses_visit(struct sql *sql, const char *job, status_visitor *visit, void *context)
{
    visit_rows(sql,
               job ? sql_query(sql, "SELECT " COLUMNS " FROM statuses WHERE job = ?", "s", job)
                   : sql_query(sql, "SELECT " COLUMNS " FROM statuses", ""),
               visit, context);
}

void statuses_skim(struct sql *sql, const char *job,
                   void (*visit_done)(void *context, const char *node), status_visitor *visit,
                   void *context)
{
    sqlite3_stmt *rows =
        sql_query(sql, "SELECT node, state = 'done' FROM statuses WHERE job = ?", "s", job);
    while (sql_step(sql, rows)) {
        const char *node = sql_text(rows, 0);
        if (node && sqlite3_column_int(rows, 1))
            visit_done(context, node);
        else
            visit_rows(sql,
                       sql_query(sql, "SELECT " COLUMNS " FROM statuses WHERE job = ? AND node = ?",
                                 "ss", job, node),
                       visit, context);
    }
}

void statuses_visit_backwards(struct sql *sql, status_visitor *visit, void *context)
{
    visit_rows(sql,
               sql_query(sql, "SELECT " COLUMNS " FROM statuses ORDER BY job DESC, node DESC", ""),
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
    SQL_RUN(sql,
            "REPLACE INTO statuses (" COLUMNS
            ") VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, nullif(?, -1), ?, ?)",
            "sssiiiiiiiss", job, node, state_name(status->state), status->bits, status->time,
            status->attempts, status->delay, status->last_delay, status->retry_at_ms,
            status->node_time, status->data, status->message);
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

struct removal {
    struct operation operation;
    char *job, *node;
    struct buf kept; /* the names in hexadecimal, between commas */
};

static void remove_rows(struct operation *operation, struct sql *sql)
{
    const struct removal *removal = (const struct removal *)operation;
    if (removal->node)
        SQL_RUN(sql, "DELETE FROM statuses WHERE job = ? AND node = ?", "ss", removal->job,
                removal->node);
    else
        SQL_RUN(sql, "DELETE FROM statuses WHERE job = ? AND NOT instr(?, ',' || hex(node) || ',')",
                "ss", removal->job, removal->kept.data);
}

static void free_removal(struct operation *operation, const char *failure)
{
    struct removal *removal = (struct removal *)operation;
    buf_free(&removal->kept);
    free(removal->job);
    free(removal->node);
    free(removal);
}

void statuses_remove(struct statuses *statuses, const char *job, const char *node,
                     const struct strings *kept)
{
    struct removal *removal = xcalloc(1, sizeof *removal);
    *removal = (struct removal){.operation = {.change = remove_rows, .done = free_removal},
                                .job = xstrdup(job)};
    replace_string(&removal->node, node);
    buf_add_char(&removal->kept, ',');
    for (size_t i = 0; i < kept->count; i++) {
        for (const char *at = kept->items[i]; *at; at++)
            buf_format(&removal->kept, "%02X", (unsigned char)*at);
        buf_add_char(&removal->kept, ',');
    }
    writer_submit(statuses->writer, &removal->operation);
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
