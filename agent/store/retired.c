#include "agent/store/retired.h"

/* Keeps one pruning short, as results wait behind it. The next takes the rest. */
enum { MOST_ROWS = 200000 };

struct pruning {
    struct operation operation;
    int64_t cutoff;
    struct times live, retired;
    struct strings removed; /* job, node, job, node... */
    struct times *owners_retired;
    retired_forget *forget;
    void *context;
};

static void read_runs(struct sql *sql, struct times *retired)
{
    retired->runs.count = 0;
    for (sqlite3_stmt *rows =
             sql_query(sql, "SELECT first, last, step FROM retired_times ORDER BY rowid", "");
         sql_step(sql, rows);)
        ARRAY_PUSH(retired->runs,
                   (struct time_run){sqlite3_column_int64(rows, 0), sqlite3_column_int64(rows, 1),
                                     sqlite3_column_int64(rows, 2)});
}

bool retired_load(struct statuses *statuses, struct times *retired, struct error *error)
{
    read_runs(statuses->reader, retired);
    return sql_check(statuses->reader, error);
}

static void remove_time(struct pruning *pruning, struct sql *sql, int64_t time)
{
    for (sqlite3_stmt *rows =
             sql_query(sql, "SELECT job, node FROM statuses WHERE node_time = ?", "i", time);
         sql_step(sql, rows);) {
        strings_add(&pruning->removed, sql_text(rows, 0));
        strings_add(&pruning->removed, sql_text(rows, 1));
    }
    SQL_RUN(sql, "DELETE FROM statuses WHERE node_time = ?", "i", time);
    times_add(&pruning->retired, time);
}

static void prune(struct operation *operation, struct sql *sql)
{
    struct pruning *pruning = (struct pruning *)operation;
    ARRAY(int64_t) times = {0};
    strings_free(&pruning->removed);
    read_runs(sql, &pruning->retired);
    size_t first_changed = pruning->retired.runs.count ? pruning->retired.runs.count - 1 : 0;
    for (sqlite3_stmt *rows = sql_query(
             sql, "SELECT DISTINCT node_time FROM statuses WHERE node_time < ? ORDER BY node_time",
             "i", pruning->cutoff);
         sql_step(sql, rows);)
        ARRAY_PUSH(times, sqlite3_column_int64(rows, 0));
    for (size_t i = 0; i < times.count && pruning->removed.count / 2 < MOST_ROWS; i++)
        if (!times_contain(&pruning->live, times.items[i]))
            remove_time(pruning, sql, times.items[i]);
    for (size_t i = first_changed; pruning->removed.count && i < pruning->retired.runs.count; i++) {
        const struct time_run *run = &pruning->retired.runs.items[i];
        SQL_RUN(sql, "REPLACE INTO retired_times (rowid, first, last, step) VALUES (?, ?, ?, ?)",
                "iiii", (int64_t)i + 1, run->first, run->last, run->step);
    }
    ARRAY_FREE(times);
}

static void finish(struct operation *operation, const char *failure)
{
    struct pruning *pruning = (struct pruning *)operation;
    if (!failure)
        times_copy(pruning->owners_retired, &pruning->retired);
    for (size_t i = 0; !failure && i < pruning->removed.count; i += 2)
        pruning->forget(pruning->context, pruning->removed.items[i], pruning->removed.items[i + 1]);
    times_free(&pruning->live);
    times_free(&pruning->retired);
    strings_free(&pruning->removed);
    free(pruning);
}

void retired_prune(struct statuses *statuses, struct times *retired, int64_t cutoff,
                   const struct times *live, retired_forget *forget, void *context)
{
    struct pruning *pruning = xcalloc(1, sizeof *pruning);
    *pruning = (struct pruning){.operation = {.change = prune, .done = finish},
                                .cutoff = cutoff,
                                .owners_retired = retired,
                                .forget = forget,
                                .context = context};
    times_copy(&pruning->live, live);
    writer_submit(statuses->writer, &pruning->operation);
}
