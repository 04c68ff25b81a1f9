#include "agent/store/census.h"

#include "agent/store/rows.h"

/* The jobs are stored a line each, since a job's name holds no control character. */
void census_read(struct sql *sql, struct map *counts)
{
    for (sqlite3_stmt *rows = sql_query(
             sql,
             "SELECT coalesce(listing, ''), children, lost, coalesce(spared_jobs, '') FROM census",
             "");
         sql_step(sql, rows);) {
        struct head_count *count = map_slot(counts, sql_text(rows, 0), sizeof *count);
        count->children = sqlite3_column_int64(rows, 1);
        count->lost = sqlite3_column_int64(rows, 2);
        for (const char *at = sql_text(rows, 3), *end; (end = strchr(at, '\n')); at = end + 1)
            strings_take(&count->spared_jobs, xstrndup(at, (size_t)(end - at)));
    }
}

void census_copy(struct sql *from, struct sql *to)
{
    rows_copy(from, "SELECT * FROM census", to, "INSERT OR IGNORE INTO census VALUES (?, ?, ?, ?)");
    rows_copy(from, "SELECT * FROM facts", to, "INSERT OR IGNORE INTO facts VALUES (?, ?)");
}

void head_count_free(void *count)
{
    strings_free(&((struct head_count *)count)->spared_jobs);
    free(count);
}

void census_save(struct statuses *statuses, const char *listing, const struct head_count *count)
{
    struct buf jobs = {0};
    for (size_t i = 0; count && i < count->spared_jobs.count; i++)
        buf_format(&jobs, "%s\n", count->spared_jobs.items[i]);
    if (count)
        rows_change(statuses, "REPLACE INTO census VALUES (?, ?, ?, ?)", "siis", listing,
                    count->children, count->lost, jobs.data);
    else
        rows_change(statuses, "DELETE FROM census WHERE listing = ?", "s", listing);
    buf_free(&jobs);
}
