#include "agent/store/log_file.h"

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/os/file.h"

enum { BATCH_GAP_MS = 200, RETRY_MS = 10000 };

static const char *const migrations[] = {
    /* A row holds one or more lines. A line's ID is the row's plus its offset in the text. */
    "CREATE TABLE chunks (id INTEGER PRIMARY KEY, time_ms INTEGER NOT NULL, job TEXT NOT NULL, "
    "node TEXT NOT NULL,"
    "  run INTEGER NOT NULL, stream INTEGER NOT NULL, text BLOB NOT NULL);"
    "CREATE INDEX chunks_by_node ON chunks (node);",
    NULL,
};

const struct schema logs_schema = {
    .what = "task log",
    .application_id = 0x42466c67, /* "BFlg" */
    .migrations = migrations,
};

struct log_file {
    struct event_base *base;
    char *path, *aside_path;
    void (*opened)(void *context, struct sql *sql);
    void *context;
    struct writer *writer;
    char *failure;  /* why there is no writer */
    bool has_aside; /* a damaged file is waiting for someone to delete it */
    struct timer *timer;
    int64_t opened_ms;
};

static char *describe_aside(const struct log_file *file)
{
    return xformat(
        "the task log was damaged, and a new one has been begun; only tasks' past output "
        "is lost. Delete %s* to end this warning",
        file->aside_path);
}

static bool set_aside(struct log_file *file, struct error *error)
{
    if (!sql_rename(file->path, file->aside_path, error))
        return false;
    char *message = describe_aside(file);
    log_warning("%s", message);
    free(message);
    return true;
}

/* A disk that spoils every new file must not keep the loop busy making them. */
static void on_batch(void *context)
{
    struct log_file *file = context;
    if (writer_found_damage(file->writer))
        timer_at(file->timer, file->has_aside ? file->opened_ms + RETRY_MS : 0);
}

static struct sql *open_once(struct log_file *file, bool *damaged, struct error *error)
{
    struct sql *sql = sql_open_or_diagnose(file->path, &logs_schema, damaged, error);
    if (!sql)
        return NULL;
    file->opened(file->context, sql);
    if (sql_check(sql, error))
        return sql;
    *damaged = sql->damaged;
    sql_close(sql);
    return NULL;
}

static void open_file(struct log_file *file, bool damaged)
{
    struct error error;
    struct sql *sql = damaged ? NULL : open_once(file, &damaged, &error);
    if (damaged && set_aside(file, &error))
        sql = open_once(file, &damaged, &error);
    struct writer_options options = {BATCH_GAP_MS, true, on_batch, file};
    file->writer = sql ? writer_new(file->base, sql, options, &error) : NULL;
    file->opened_ms = clock_now_ms();
    log_standing_error(&file->failure, file->writer ? NULL : error.text);
}

/* The operations that fail meanwhile must find no writer. */
static void close_file(struct log_file *file)
{
    struct writer *writer = file->writer;
    file->writer = NULL;
    replace_string(&file->failure, "the task log is closed");
    writer_free(writer);
}

static void tend(void *context)
{
    struct log_file *file = context;
    bool damaged = file->writer && writer_found_damage(file->writer);
    if (damaged)
        close_file(file);
    if (!file->writer)
        open_file(file, damaged);
    file->has_aside = file_exists(file->aside_path);
    timer_at(file->timer,
             !file->writer || file->has_aside ? clock_now_ms() + RETRY_MS : CLOCK_NEVER);
}

struct log_file *log_file_new(struct event_base *base, const char *data_dir,
                              void (*opened)(void *context, struct sql *sql), void *context)
{
    struct log_file *file = xcalloc(1, sizeof *file);
    *file = (struct log_file){.base = base,
                              .path = xformat("%s/logs.db", data_dir),
                              .aside_path = xformat("%s/logs.db.damaged", data_dir),
                              .opened = opened,
                              .context = context,
                              .timer = timer_new(base, tend, file)};
    tend(file);
    return file;
}

struct writer *log_file_writer(const struct log_file *file)
{
    return file->writer;
}

const char *log_file_failure(const struct log_file *file)
{
    return file->writer ? writer_failure(file->writer) : file->failure;
}

void log_file_add_problems(const struct log_file *file, struct strings *errors,
                           struct strings *warnings)
{
    if (log_file_failure(file))
        strings_take(errors, xformat("task logs are being dropped: %s", log_file_failure(file)));
    if (file->has_aside)
        strings_take(warnings, describe_aside(file));
}

void log_file_free(struct log_file *file)
{
    close_file(file);
    timer_free(file->timer);
    free(file->failure);
    free(file->aside_path);
    free(file->path);
    free(file);
}
