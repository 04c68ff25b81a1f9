#include "agent/store/timelines.h"

#include "agent/store/rows.h"

#define TEN_VALUES " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"

static char *copy_text(sqlite3_stmt *row, int column)
{
    return sql_text(row, column) ? xstrdup(sql_text(row, column)) : NULL;
}

static struct period read_period(sqlite3_stmt *row)
{
    return (struct period){.serial = sqlite3_column_int64(row, 1),
                           .time = sqlite3_column_int64(row, 2),
                           .opened_at = sqlite3_column_int64(row, 3),
                           .is_open = sqlite3_column_int(row, 4),
                           .is_manual = sqlite3_column_int(row, 5),
                           .is_partial = sqlite3_column_int(row, 6),
                           .done = sqlite3_column_int64(row, 7),
                           .missed = sqlite3_column_int64(row, 8),
                           .cause = copy_text(row, 9)};
}

static struct track read_track(sqlite3_stmt *row)
{
    return (struct track){.result_period = sqlite3_column_int64(row, 2),
                          .success_time = sqlite3_column_int64(row, 3),
                          .success_period = sqlite3_column_int64(row, 4),
                          .missed_since = sqlite3_column_int64(row, 5),
                          .cause = copy_text(row, 6),
                          .serial = sqlite3_column_int64(row, 7),
                          .done_bits = (uint64_t)sqlite3_column_int64(row, 8),
                          .missed_bits = (uint64_t)sqlite3_column_int64(row, 9)};
}

void timeline_read(struct sql *sql, const char *job, struct timeline *timeline)
{
    for (sqlite3_stmt *rows = sql_query(sql, "SELECT * FROM timelines WHERE job = ?", "s", job);
         sql_step(sql, rows);) {
        timeline->accounted_until = sqlite3_column_int64(rows, 1);
        timeline->schedule_hash = (uint64_t)sqlite3_column_int64(rows, 2);
        timeline->next_time = sqlite3_column_int64(rows, 3);
    }
    for (sqlite3_stmt *rows =
             sql_query(sql, "SELECT * FROM periods WHERE job = ? ORDER BY serial", "s", job);
         sql_step(sql, rows);)
        ARRAY_PUSH(timeline->periods, read_period(rows));
    for (sqlite3_stmt *rows = sql_query(sql, "SELECT * FROM tracks WHERE job = ?", "s", job);
         sql_step(sql, rows);)
        if (sql_text(rows, 1))
            *(struct track *)map_slot(&timeline->tracks, sql_text(rows, 1), sizeof(struct track)) =
                read_track(rows);
}

void timelines_copy(struct sql *from, struct sql *to)
{
    rows_copy(from, "SELECT * FROM timelines", to,
              "INSERT OR IGNORE INTO timelines VALUES (?, ?, ?, ?)");
    rows_copy(from, "SELECT * FROM periods", to, "INSERT OR IGNORE INTO periods" TEN_VALUES);
    rows_copy(from, "SELECT * FROM tracks", to, "INSERT OR IGNORE INTO tracks" TEN_VALUES);
    rows_copy(from, "SELECT * FROM tracks ORDER BY job DESC, node DESC", to,
              "INSERT OR IGNORE INTO tracks" TEN_VALUES);
}

void track_free(void *track)
{
    if (track)
        free(((struct track *)track)->cause);
    free(track);
}

void timeline_free(struct timeline *timeline)
{
    for (size_t i = 0; i < timeline->periods.count; i++)
        free(timeline->periods.items[i].cause);
    ARRAY_FREE(timeline->periods);
    map_free(&timeline->tracks, track_free);
}

void timeline_save(struct statuses *statuses, const char *job, const struct timeline *timeline)
{
    rows_change(statuses, "REPLACE INTO timelines VALUES (?, ?, ?, ?)", "siii", job,
                timeline->accounted_until, (int64_t)timeline->schedule_hash, timeline->next_time);
}

void period_save(struct statuses *statuses, const char *job, const struct period *period)
{
    rows_change(statuses, "REPLACE INTO periods" TEN_VALUES, "siiiiiiiis", job, period->serial,
                period->time, period->opened_at, (int64_t)period->is_open,
                (int64_t)period->is_manual, (int64_t)period->is_partial, period->done,
                period->missed, period->cause);
}

void period_remove(struct statuses *statuses, const char *job, const struct period *period)
{
    rows_change(statuses, "DELETE FROM periods WHERE job = ? AND serial = ?", "si", job,
                period->serial);
}

void track_save(struct statuses *statuses, const char *job, const char *node,
                const struct track *track)
{
    if (track)
        rows_change(statuses, "REPLACE INTO tracks" TEN_VALUES, "ssiiiisiii", job, node,
                    track->result_period, track->success_time, track->success_period,
                    track->missed_since, track->cause, track->serial, (int64_t)track->done_bits,
                    (int64_t)track->missed_bits);
    else
        rows_change(statuses, "DELETE FROM tracks WHERE job = ? AND node = ?", "ss", job, node);
}
