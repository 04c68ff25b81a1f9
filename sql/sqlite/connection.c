/* Opening a file, waiting for its locks, and leaving the application its turn at them. */
#include "sql/sqlite/parts.h"
#include "sql/sqlite/shards.h"

#define STEPS_BETWEEN_CHECKS 10000
#define BUSY_POLL_MS 2
/* Writers do not queue. One that waits tries again at least every 100 ms, so it gets the lock in a
 * rest of this length. */
#define FULL_REST_MS 110
#define LONGEST_WITHOUT_REST_MS 1000
#define OTHERS_REMEMBERED_MS 10000

bool lite_fail(struct session *session)
{
    struct shard *shard = shard_of(session);
    int code = sqlite3_extended_errcode(shard->db), primary = code & 0xff;
    if (primary == SQLITE_INTERRUPT || (primary == SQLITE_BUSY && session_must_cancel(session)))
        return session_fail(session, FAULT_CANCELLED, "the query was cancelled");
    enum fault fault = FAULT_ERROR;
    const char *mend = "";
    int cause = 0;
    if (primary == SQLITE_BUSY || primary == SQLITE_PROTOCOL)
        fault = FAULT_BUSY;
    else if (code == SQLITE_READONLY_DBMOVED)
        fault = FAULT_LOST;
    else if (primary == SQLITE_READONLY)
        mend = "; " WRITE_MEND;
    else if (primary == SQLITE_NOTADB)
        mend = "; narrow the URL's glob if it is not meant to be one";
    else if (primary == SQLITE_CANTOPEN || primary == SQLITE_IOERR)
        cause = sqlite3_system_errno(shard->db);
    return session_fail(session, fault, "%s: %s%s%s (SQLite error %d)%s", shard->path,
                        sqlite3_errmsg(shard->db), cause ? ": " : "", cause ? strerror(cause) : "",
                        code, mend);
}

static int wait_for_lock(void *context, int tries)
{
    struct session *session = context;
    struct shard *shard = shard_of(session);
    int64_t now_ms = clock_now_ms();
    if (tries == 0)
        shard->busy_since_ms = shard->others_ms = now_ms;
    if (session_must_cancel(session) || now_ms - shard->busy_since_ms >= session->lock_timeout_ms)
        return 0;
    session_poll(-1, 0, now_ms + BUSY_POLL_MS);
    return 1;
}

static int must_interrupt(void *context)
{
    return session_must_cancel(context);
}

bool lite_connect(struct session *session)
{
    struct shard *shard = xcalloc(1, sizeof *shard);
    session->state = shard;
    if (!shards_check(session))
        return false;
    shard->path = session->database ? shards_path(session) : xstrdup(":memory:");
    if (!shard->path)
        return false;
    /* Without SQLITE_OPEN_CREATE, so that a shard that has moved is not made afresh. */
    if (sqlite3_open_v2(shard->path, &shard->db, SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX,
                        NULL) != SQLITE_OK ||
        !lite_add_functions(shard->db))
        return lite_fail(session);
    sqlite3_busy_handler(shard->db, wait_for_lock, session);
    sqlite3_progress_handler(shard->db, STEPS_BETWEEN_CHECKS, must_interrupt, session);
    /* Otherwise a misspelt "name" is taken for a string. */
    sqlite3_db_config(shard->db, SQLITE_DBCONFIG_DQS_DML, 0, NULL);
    sqlite3_db_config(shard->db, SQLITE_DBCONFIG_ENABLE_FKEY, 1, NULL);
    shard->rested_ms = clock_now_ms();
    return true;
}

static bool has_moved(const struct shard *shard)
{
    int moved = 0;
    sqlite3_file_control(shard->db, "main", SQLITE_FCNTL_HAS_MOVED, &moved);
    return moved;
}

void lite_disconnect(struct session *session)
{
    struct shard *shard = shard_of(session);
    if (!shard)
        return;
    sqlite3_close(shard->db);
    free(shard->path);
    free(shard);
}

bool lite_is_in_place(struct session *session)
{
    return !has_moved(shard_of(session)) ||
           session_fail(session, FAULT_LOST, "%s has been moved, replaced or deleted",
                        shard_of(session)->path);
}

static void note_data_version(void *context, const char *const *values, size_t count)
{
    (void)count;
    struct shard *shard = context;
    int64_t version = strtoll(values[0], NULL, 10);
    if (shard->data_version && version != shard->data_version)
        shard->others_ms = clock_now_ms();
    shard->data_version = version;
}

bool lite_begin(struct session *session, bool will_write)
{
    struct shard *shard = shard_of(session);
    if (!lite_is_in_place(session) ||
        !lite_query(session, will_write ? "BEGIN IMMEDIATE" : "BEGIN", NULL, NULL))
        return false;
    shard->locked_ms = clock_now_ms();
    return !will_write || lite_query(session, "PRAGMA data_version", note_data_version, shard);
}

int64_t lite_rest_ms(struct session *session)
{
    struct shard *shard = shard_of(session);
    int64_t now_ms = clock_now_ms(), held_ms = now_ms - shard->locked_ms;
    bool has_company = shard->others_ms && now_ms - shard->others_ms < OTHERS_REMEMBERED_MS;
    if (now_ms - shard->rested_ms >= LONGEST_WITHOUT_REST_MS ||
        (has_company && held_ms >= FULL_REST_MS)) {
        shard->rested_ms = now_ms + FULL_REST_MS;
        return FULL_REST_MS;
    }
    return has_company ? held_ms + 1 : 0;
}

bool lite_query(struct session *session, const char *sql, row_callback *each, void *context)
{
    /* What is committed to a file that has left its journal behind may be lost. */
    if (strcmp(sql, "COMMIT") == 0 && !lite_is_in_place(session))
        return false;
    /* Some failures roll back by themselves. */
    if (strcmp(sql, "ROLLBACK") == 0 && sqlite3_get_autocommit(shard_of(session)->db))
        return true;
    sqlite3_stmt *statement;
    if (sqlite3_prepare_v2(shard_of(session)->db, sql, -1, &statement, NULL) != SQLITE_OK)
        return lite_fail(session);
    int count = sqlite3_column_count(statement), result;
    const char **values = xcalloc((size_t)count + 1, sizeof *values);
    while ((result = sqlite3_step(statement)) == SQLITE_ROW) {
        for (int i = 0; i < count; i++)
            values[i] = (const char *)sqlite3_column_text(statement, i);
        if (each)
            each(context, values, (size_t)count);
    }
    bool ok = result == SQLITE_DONE || lite_fail(session);
    sqlite3_finalize(statement);
    free(values);
    return ok;
}

bool lite_queryf(struct session *session, row_callback *each, void *context, const char *format,
                 ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *sql = must(sqlite3_vmprintf(format, arguments));
    va_end(arguments);
    bool ok = lite_query(session, sql, each, context);
    sqlite3_free(sql);
    return ok;
}

void lite_collect(void *context, const char *const *values, size_t count)
{
    for (size_t i = 0; i < count; i++)
        strings_add(context, values[i] ? values[i] : "");
}
