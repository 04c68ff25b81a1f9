/* --salvage: a new status database from whatever can be read of a damaged one. */
#include "agent/store/census.h"
#include "agent/store/pauses.h"
#include "agent/store/timelines.h"
#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/os/file.h"

#include <inttypes.h>
#include <unistd.h>

static void copy_row(void *to, const char *job, const char *node, const struct status *status)
{
    statuses_write(to, job, node, status, false);
}

static void copy_side_tables(struct sql *from, struct sql *to)
{
    struct error unused;
    timelines_copy(from, to);
    census_copy(from, to);
    struct pauses pauses = {0};
    pauses_read(&pauses, from, &unused);
    pauses_write(&pauses, to);
    pauses_free(&pauses);
    for (sqlite3_stmt *rows = sql_query(
             from, "SELECT first, last, step FROM retired_times WHERE step > 0 ORDER BY rowid", "");
         sql_step(from, rows);)
        SQL_RUN(to, "INSERT INTO retired_times VALUES (?, ?, ?)", "iii",
                (int64_t)sqlite3_column_int64(rows, 0), (int64_t)sqlite3_column_int64(rows, 1),
                (int64_t)sqlite3_column_int64(rows, 2));
    sql_check(from, &unused);
    for (sqlite3_stmt *rows =
             sql_query(from, "SELECT source, time FROM imports WHERE time IS NOT NULL", "");
         sql_step(from, rows);)
        SQL_RUN(to, "REPLACE INTO imports VALUES (?, ?)", "si", sql_text(rows, 0),
                (int64_t)sqlite3_column_int64(rows, 1));
}

/* A scan ends at the first bad page, so this scans from both ends. Returns whether all is sound. */
static bool copy_rows(struct sql *from, struct sql *to)
{
    struct error unused;
    /* Otherwise a file that has lost its end could not be read at all. */
    SQL_RUN(from, "PRAGMA writable_schema = ON", "");
    statuses_visit(from, NULL, copy_row, to);
    bool whole = sql_check(from, &unused);
    if (!whole)
        statuses_visit_backwards(from, copy_row, to);
    whole = whole && !sql_finds_damage(from);
    whole = sql_check(from, &unused) && whole;
    copy_side_tables(from, to);
    return whole;
}

static bool swap_in(const char *path, const char *fresh, const char *kept, struct error *error)
{
    char *wal = xformat("%s-wal", path);
    char *kept_wal = xformat("%s-wal", kept);
    /* A link, so that at no moment is there no database, which would mean "run everything". */
    bool ok = (link(path, kept) == 0 || FAIL(error, "cannot keep the damaged file as %s", kept)) &&
              (!file_exists(wal) || file_rename(wal, kept_wal, error)) &&
              file_rename(fresh, path, error);
    free(kept_wal);
    free(wal);
    return ok;
}

static bool salvage_file(const char *path, struct error *error)
{
    char *fresh = xformat("%s.salvaged", path);
    char *kept = xformat("%s.damaged-%" PRId64, path, clock_wall_ms());
    sql_remove(fresh);
    struct sql *from = sql_open_untouched(path, error);
    bool is_newer = from && sql_integer(from, sql_query(from, "PRAGMA user_version", "")) >
                                schema_version(&statuses_schema);
    struct sql *to = from && !is_newer ? sql_open(fresh, &statuses_schema, error) : NULL;
    bool ok = to || (is_newer &&
                     FAIL(error, "%s was written by a newer version; use that version", path));
    if (ok) {
        from->failed = false;
        sql_begin(to);
        bool whole = copy_rows(from, to);
        int64_t count = sql_integer(to, sql_query(to, "SELECT count(*) FROM statuses", ""));
        ok = sql_commit(to, error);
        if (ok)
            log_info("salvaged %" PRId64 " statuses, %s; the old file is kept as %s", count,
                     whole ? "which is all that it had"
                           : "but others were unreadable, and their tasks will run again",
                     kept);
    }
    sql_close(to);
    sql_close(from);
    ok = ok && swap_in(path, fresh, kept, error);
    free(kept);
    free(fresh);
    return ok;
}

bool statuses_salvage(const char *data_dir, struct error *error)
{
    char *path = statuses_path(data_dir);
    int lock_fd = file_exists(path) || FAIL(error, "there is no %s", path)
                      ? folder_claim(data_dir, "agent", error)
                      : -1;
    bool ok = lock_fd >= 0 && salvage_file(path, error);
    fd_close(&lock_fd);
    free(path);
    return ok;
}
