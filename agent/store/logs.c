#include "agent/store/logs.h"

#include "common/base/clock.h"

enum {
    CONGESTED_BYTES = 2 << 20,
    /* Congestion this old is a stalled disk, and results must not wait behind it. */
    STALLED_MS = 2000,
    MOST_PENDING_BYTES = 32 << 20,
};

struct logs {
    struct log_file *file;
    struct log_limits limits;
    struct timer *prune_timer;
    int64_t looked_at_ms; /* the wall clock at the latest pruning; before any, at the newest row */
    int64_t next_id;
    int64_t bytes_since_trim;
    int pending_trims;
};

struct chunk {
    struct operation operation;
    int64_t id, time_ms, run, stream;
    char *job, *node;
    struct buf text;
};

struct trim {
    struct operation operation;
    struct logs *logs;
    int64_t total_bytes, oldest_ms;
    bool has_shrunk;
    bool is_too_large; /* afterwards, the file is over its cap and has pages to give back */
};

static int64_t pragma(struct sql *sql, const char *text)
{
    return sql_integer(sql, sql_query(sql, text, ""));
}

static int64_t most_pages(const struct trim *trim, struct sql *sql)
{
    int64_t page_size = pragma(sql, "PRAGMA page_size");
    return page_size ? trim->total_bytes / page_size : 0;
}

static bool can_shrink(const struct trim *trim, struct sql *sql)
{
    return pragma(sql, "PRAGMA page_count") > most_pages(trim, sql) &&
           pragma(sql, "PRAGMA freelist_count") > 0;
}

static void shrink_file(struct trim *trim, struct sql *sql)
{
    trim->has_shrunk = can_shrink(trim, sql);
    /* 64 pages are half of the page cache. Any that overflowed it would be written to the WAL just
     * before they were cut off. */
    if (trim->has_shrunk)
        SQL_RUN(sql, "PRAGMA incremental_vacuum(64)", "");
    trim->is_too_large = can_shrink(trim, sql);
}

/* Only a checkpoint makes the file itself shorter. */
static void checkpoint_if_shrunk(struct operation *operation, struct sql *sql)
{
    const struct trim *trim = (const struct trim *)operation;
    if (trim->has_shrunk && !trim->is_too_large)
        SQL_RUN(sql, "PRAGMA wal_checkpoint(PASSIVE)", "");
}

static void trim_file(struct operation *operation, struct sql *sql)
{
    struct trim *trim = (struct trim *)operation;
    /* The search stops at the first row that is neither expired nor from a clock that was ahead. */
    if (trim->oldest_ms != INT64_MIN)
        SQL_RUN(
            sql,
            "DELETE FROM chunks WHERE time_ms < ?1 AND id < coalesce((SELECT id FROM chunks WHERE "
            "time_ms BETWEEN ?1 AND ?2 ORDER BY id LIMIT 1), 0x7fffffffffffffff)",
            "ii", trim->oldest_ms, clock_wall_ms());
    /* The last eighth is room for what comes before the next trim. */
    int64_t most_in_use = most_pages(trim, sql) / 8 * 7;
    while (!sql->failed &&
           pragma(sql, "PRAGMA page_count") - pragma(sql, "PRAGMA freelist_count") > most_in_use) {
        SQL_RUN(sql, "DELETE FROM chunks WHERE id IN (SELECT id FROM chunks ORDER BY id LIMIT 4)",
                "");
        if (!sqlite3_changes(sql->db))
            break;
    }
    shrink_file(trim, sql);
}

static void submit_trim(struct logs *logs, int64_t oldest_ms);

/* Shrinking goes on in one short transaction after another. */
static void finish_trim(struct operation *operation, const char *failure)
{
    struct trim *trim = (struct trim *)operation;
    struct logs *logs = trim->logs;
    if (--logs->pending_trims == 0 && trim->is_too_large && !failure) {
        submit_trim(logs, INT64_MIN);
        logs_hurry(logs);
    }
    free(trim);
}

static void submit_trim(struct logs *logs, int64_t oldest_ms)
{
    struct trim *trim = xcalloc(1, sizeof *trim);
    *trim = (struct trim){
        .operation = {.change = trim_file, .read = checkpoint_if_shrunk, .done = finish_trim},
        .logs = logs,
        .total_bytes = logs->limits.total_bytes,
        .oldest_ms = oldest_ms};
    logs->pending_trims++;
    logs_submit(logs, &trim->operation);
    logs->bytes_since_trim = 0;
}

/* A row goes only if it was too old at two looks in a row, so a clock that is ahead for less than
 * the time between them costs nothing. */
static void prune(void *context)
{
    struct logs *logs = context;
    int64_t now = clock_wall_ms();
    int64_t sure = logs->looked_at_ms < now ? logs->looked_at_ms : now;
    logs->looked_at_ms = now;
    submit_trim(logs,
                sure && logs->limits.prune_every_ms ? sure - logs->limits.retention_ms : INT64_MIN);
    if (logs->limits.prune_every_ms)
        timer_after(logs->prune_timer, logs->limits.prune_every_ms);
}

void logs_set_limits(struct logs *logs, struct log_limits limits)
{
    if (memcmp(&limits, &logs->limits, sizeof limits) != 0)
        timer_after(logs->prune_timer, 0);
    logs->limits = limits;
}

int64_t logs_end_id(struct sql *sql)
{
    return sql_integer(
        sql, sql_query(sql, "SELECT id + length(text) FROM chunks ORDER BY id DESC LIMIT 1", ""));
}

/* IDs go on rising in a new file, for the sake of clients that are following the log. */
static void on_opened(void *context, struct sql *sql)
{
    struct logs *logs = context;
    int64_t end_id = logs_end_id(sql);
    logs->next_id = end_id > logs->next_id ? end_id : logs->next_id;
    logs->looked_at_ms =
        sql_integer(sql, sql_query(sql, "SELECT time_ms FROM chunks ORDER BY id DESC LIMIT 1", ""));
}

struct logs *logs_open(struct event_base *base, const char *data_dir)
{
    struct logs *logs = xcalloc(1, sizeof *logs);
    logs->prune_timer = timer_new(base, prune, logs);
    logs->file = log_file_new(base, data_dir, on_opened, logs);
    return logs;
}

void logs_submit(struct logs *logs, struct operation *operation)
{
    if (log_file_writer(logs->file))
        writer_submit(log_file_writer(logs->file), operation);
    else
        operation->done(operation, log_file_failure(logs->file));
}

bool logs_hurry(struct logs *logs)
{
    struct writer *writer = log_file_writer(logs->file);
    if (writer)
        writer_hurry(writer);
    return writer && writer_oldest_ms(writer) != CLOCK_NEVER;
}

void logs_add_problems(const struct logs *logs, struct strings *errors, struct strings *warnings)
{
    log_file_add_problems(logs->file, errors, warnings);
}

void logs_close(struct logs *logs)
{
    if (!logs)
        return;
    log_file_free(logs->file);
    timer_free(logs->prune_timer);
    free(logs);
}

int64_t logs_first_id_at(int64_t time_ms)
{
    /* From late 2037 the seconds no longer fit, and IDs just count on. */
    const int64_t last_second = INT32_MAX - (1 << 22);
    int64_t seconds = time_ms < 0 ? 0 : time_ms / 1000;
    return (seconds < last_second ? seconds : last_second) << 32;
}

static void insert_chunk(struct operation *operation, struct sql *sql)
{
    const struct chunk *chunk = (const struct chunk *)operation;
    SQL_RUN(sql, "INSERT INTO chunks VALUES (?, ?, ?, ?, ?, ?, ?)", "iissiib", chunk->id,
            chunk->time_ms, chunk->job, chunk->node, chunk->run, chunk->stream, &chunk->text);
}

static void free_chunk(struct operation *operation, const char *failure)
{
    struct chunk *chunk = (struct chunk *)operation;
    free(chunk->job);
    free(chunk->node);
    buf_free(&chunk->text);
    free(chunk);
}

static bool is_stalled(const struct writer *writer)
{
    return writer_pending_bytes(writer) > CONGESTED_BYTES &&
           clock_now_ms() - writer_oldest_ms(writer) > STALLED_MS;
}

bool logs_are_congested(const struct logs *logs)
{
    const struct writer *writer = log_file_writer(logs->file);
    return writer && writer_pending_bytes(writer) > CONGESTED_BYTES && !is_stalled(writer);
}

bool logs_append(struct logs *logs, struct log_source source, enum stream stream, int64_t time_ms,
                 const char *bytes, size_t length)
{
    struct writer *writer = log_file_writer(logs->file);
    if (!writer || writer_pending_bytes(writer) > MOST_PENDING_BYTES ||
        (stream != STREAM_EVENTS && is_stalled(writer)))
        return false;
    if (logs->next_id < logs_first_id_at(time_ms))
        logs->next_id = logs_first_id_at(time_ms);
    struct chunk *chunk = xcalloc(1, sizeof *chunk);
    *chunk = (struct chunk){
        .operation = {.change = insert_chunk,
                      .done = free_chunk,
                      .bytes =
                          sizeof *chunk + length + strlen(source.job) + 2 * strlen(source.node)},
        .id = logs->next_id,
        .time_ms = time_ms,
        .run = source.run,
        .stream = stream,
        .job = xstrdup(source.job),
        .node = xstrdup(source.node),
    };
    buf_add(&chunk->text, bytes, length);
    logs->next_id += (int64_t)length;
    logs->bytes_since_trim += (int64_t)chunk->operation.bytes;
    writer_submit(writer, &chunk->operation);
    /* Pages may be only half full, so this much text can take up the eighth that a trim leaves. */
    if (logs->bytes_since_trim > logs->limits.total_bytes / 16)
        submit_trim(logs, INT64_MIN);
    if (logs_are_congested(logs))
        writer_hurry(writer);
    return true;
}
