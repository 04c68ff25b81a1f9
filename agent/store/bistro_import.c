/* Carries the finished work in Bistro's statuses.sql3 over, once. */
#include "agent/store/statuses.h"

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/os/file.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/sendfile.h>
#include <unistd.h>

static char *bistro_path(const char *data_dir)
{
    return xformat("%s/statuses.sql3", data_dir);
}

/* A missing source is fine. */
static bool copy_file(const char *from, const char *to, const char *suffix, struct error *error)
{
    char *source = xformat("%s%s", from, suffix);
    char *target = xformat("%s%s", to, suffix);
    int in = open(source, O_RDONLY | O_CLOEXEC);
    int out = in < 0 ? -1 : open(target, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    ssize_t count = out < 0 ? -1 : 1;
    while (count > 0)
        count = sendfile(out, in, NULL, 1 << 30);
    bool ok = count == 0 || (in < 0 && errno == ENOENT) ||
              FAIL(error, "cannot copy %s to %s: %s", source, target, strerror(errno));
    fd_close(&in);
    fd_close(&out);
    free(source);
    free(target);
    return ok;
}

static char *table_name(const char *flag)
{
    char *name = xstrdup(flag);
    for (char *dot = name; (dot = strchr(dot, '.'));)
        *dot = '_';
    return name;
}

static bool check_table(struct sql *sql, const char *table, struct error *error)
{
    struct buf names = {0};
    bool found = false;
    sqlite3_stmt *rows = sql_query(sql, "SELECT name FROM sqlite_master WHERE type = 'table'", "");
    while (sql_step(sql, rows)) {
        found = found || strcasecmp(sql_text(rows, 0), table) == 0;
        buf_format(&names, "%s\"%s\"", names.length ? ", " : "", sql_text(rows, 0));
    }
    bool ok =
        sql_check(sql, error) && (found || FAIL(error,
                                                "there is no table \"%s\", so all finished work "
                                                "would run again; set --status_table to one of: %s",
                                                table, buf_text(&names)));
    buf_free(&names);
    return ok;
}

static bool visit_table(struct sql *sql, const char *table, status_visitor *visit, void *context,
                        struct error *error)
{
    enum { BISTRO_DONE = 1 };
    if (sql_finds_damage(sql))
        return FAIL(error, "it is corrupt (PRAGMA quick_check fails), so finished work could run "
                           "again; put a backup in its place, or move it aside to start afresh");
    if (!check_table(sql, table, error))
        return false;
    char *query =
        must(sqlite3_mprintf("SELECT job_id, node_id, timestamp, result FROM \"%w\" WHERE result "
                             "IN (1, 2) AND job_id IS NOT NULL AND node_id IS NOT NULL",
                             table));
    for (sqlite3_stmt *rows = sql_query(sql, query, ""); sql_step(sql, rows);) {
        bool done = sqlite3_column_int(rows, 3) == BISTRO_DONE;
        struct status status = {
            .state = done ? TASK_DONE : TASK_FAILED,
            .bits = done ? BIT_DONE : BIT_FAILED,
            .time = sqlite3_column_int64(rows, 2),
            .attempts = 1,
            .node_time = -1,
            .message = done ? NULL : "failed under Bistro",
        };
        visit(context, sql_text(rows, 0), sql_text(rows, 1), &status);
    }
    sqlite3_free(query);
    return sql_check(sql, error);
}

/* Even a read-only connection would write to the file's folder, so this reads a copy. */
bool bistro_visit(const char *data_dir, const char *table, status_visitor *visit, void *context,
                  struct error *error)
{
    const char *scratch = getenv("TMPDIR");
    char *original = bistro_path(data_dir);
    char *folder = xformat("%s/bistro-import-XXXXXX", access(data_dir, W_OK) == 0 ? data_dir
                                                      : scratch                   ? scratch
                                                                                  : "/tmp");
    bool ok = !file_exists(original);
    if (!ok && mkdtemp(folder)) {
        char *copy = xformat("%s/copy", folder);
        char *name = table_name(table);
        struct sql *sql =
            copy_file(original, copy, "", error) && copy_file(original, copy, "-wal", error)
                ? sql_open_existing(copy, true, error)
                : NULL;
        ok = sql && visit_table(sql, name, visit, context, error);
        sql_close(sql);
        sql_remove(copy);
        rmdir(folder);
        free(name);
        free(copy);
    } else if (!ok) {
        error_set(error, "%s: %s", folder, strerror(errno));
    }
    if (!ok)
        error_set(error, "cannot import %s: %s", original, error->text);
    free(folder);
    free(original);
    return ok;
}

struct import {
    struct sql *sql;
    size_t count;
};

static void import_row(void *context, const char *job, const char *node,
                       const struct status *status)
{
    struct import *import = context;
    statuses_write(import->sql, job, node, status, true);
    import->count++;
}

static bool import_table(struct sql *sql, const char *data_dir, const char *table,
                         struct error *error)
{
    if (sql_integer(sql, sql_query(sql, "SELECT 1 FROM imports WHERE source = ?", "s", table)))
        return true;
    struct import import = {sql, 0};
    sql_begin(sql);
    SQL_RUN(sql, "INSERT INTO imports VALUES (?, ?)", "si", table, clock_wall_ms() / 1000);
    if (!bistro_visit(data_dir, table, import_row, &import, error)) {
        sql->failed = true;
        sql->error = *error;
    }
    if (!sql_commit(sql, error))
        return false;
    log_info("imported %zu statuses from Bistro's table %s", import.count, table);
    return true;
}

bool bistro_import(struct sql *sql, const char *data_dir, const char *table, struct error *error)
{
    char *original = bistro_path(data_dir);
    char *name = table ? table_name(table) : NULL;
    bool ok = true;
    if (name && file_exists(original))
        ok = import_table(sql, data_dir, name, error);
    else if (file_exists(original) &&
             !sql_integer(sql, sql_query(sql, "SELECT count(*) FROM imports", "")))
        log_warning("%s is Bistro's, and its finished work will run again; to import it, give "
                    "--status_table",
                    original);
    free(name);
    free(original);
    return ok;
}
