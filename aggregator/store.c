#include "aggregator/store.h"

#include "common/clock.h"
#include "common/writer.h"

#include <inttypes.h>

enum { SAVE_WITHIN_MS = 1000 };

static const char *const migrations[] = {
    /* report is the unsealed wire form; retired_runs is hexadecimal run IDs, newest first. */
    "CREATE TABLE hosts (name TEXT PRIMARY KEY, heard_at_ms INTEGER NOT NULL, retired_runs TEXT "
    "NOT NULL, report TEXT NOT NULL);",
    NULL,
};

static const struct schema schema = {
    .what = "fleet database",
    .application_id = 0x4246666c, /* "BFfl" */
    .migrations = migrations,
    .durable = true,
    .recovery = "To recover, move it and its -wal and -shm files aside. Live hosts reappear within "
                "seconds; hosts that are silent are forgotten.",
};

struct store {
    struct fleet *fleet;
    struct writer *writer;
    struct timer *timer;
};

struct row {
    struct operation operation;
    char *name;
    int64_t heard_at_ms;
    struct buf retired_runs, report;
};

static void write_row(struct operation *operation, struct sql *sql)
{
    const struct row *row = (const struct row *)operation;
    SQL_RUN(sql,
            "INSERT INTO hosts VALUES (?1, ?2, ?3, ?4) ON CONFLICT (name) DO UPDATE SET "
            "heard_at_ms = ?2, retired_runs = ?3, report = ?4",
            "siss", row->name, row->heard_at_ms, buf_text(&row->retired_runs),
            buf_text(&row->report));
}

static void free_row(struct operation *operation, const char *failure)
{
    struct row *row = (struct row *)operation;
    free(row->name);
    buf_free(&row->retired_runs);
    buf_free(&row->report);
    free(row);
}

static void submit_unsaved(struct store *store)
{
    int64_t wall_offset = clock_wall_ms() - clock_now_ms();
    for (size_t i = 0; i < store->fleet->unsaved.count; i++) {
        struct fleet_host *host = store->fleet->unsaved.items[i];
        struct row *row = xcalloc(1, sizeof *row);
        *row = (struct row){.operation = {.change = write_row, .done = free_row},
                            .name = xstrdup(host->report->host),
                            .heard_at_ms = host->heard_ms + wall_offset};
        for (size_t j = 0; j < FLEET_RETIRED_RUNS && host->retired_runs[j]; j++)
            buf_format(&row->retired_runs, "%s%016" PRIx64, j ? " " : "", host->retired_runs[j]);
        report_encode(host->report, &row->report);
        writer_submit(store->writer, &row->operation);
        host->unsaved = false;
    }
    store->fleet->unsaved.count = 0;
}

/* One save at a time, so that a stalled disk costs a bounded amount of memory. */
static void save(void *context)
{
    struct store *store = context;
    if (writer_oldest_ms(store->writer) == CLOCK_NEVER)
        submit_unsaved(store);
    else
        store_changed(store);
}

void store_changed(struct store *store)
{
    timer_within(store->timer, SAVE_WITHIN_MS);
}

static void restore_row(struct fleet *fleet, struct sql *sql, sqlite3_stmt *row)
{
    struct error error;
    struct report *report =
        report_decode(sql_text(row, 3), (size_t)sqlite3_column_bytes(row, 3), &error);
    if (!report || map_has(&fleet->hosts, report->host)) {
        sql->failed = true;
        error_set(&sql->error, "%s: the row of \"%s\" is corrupt. %s", sql->path, sql_text(row, 0),
                  schema.recovery);
        report_free(report);
        return;
    }
    int64_t age_ms = clock_wall_ms() - sqlite3_column_int64(row, 1);
    struct fleet_host *host =
        fleet_restore(fleet, report, clock_now_ms() - (age_ms > 0 ? age_ms : 0));
    char *rest = (char *)sql_text(row, 2);
    for (size_t i = 0; i < FLEET_RETIRED_RUNS; i++)
        host->retired_runs[i] = strtoull(rest, &rest, 16);
}

struct store *store_open(struct event_base *base, const char *data_dir, struct fleet *fleet,
                         struct error *error)
{
    char *path = xformat("%s/fleet.db", data_dir);
    struct sql *sql = sql_open(path, &schema, error);
    free(path);
    if (!sql)
        return NULL;
    for (sqlite3_stmt *rows =
             sql_query(sql, "SELECT name, heard_at_ms, retired_runs, report FROM hosts", "");
         sql_step(sql, rows);)
        restore_row(fleet, sql, rows);
    if (!sql_check(sql, error)) {
        sql_close(sql);
        return NULL;
    }
    struct writer *writer = writer_new(base, sql, (struct writer_options){0}, error);
    if (!writer)
        return NULL;
    struct store *store = xcalloc(1, sizeof *store);
    *store = (struct store){fleet, writer, timer_new(base, save, store)};
    return store;
}

const char *store_failure(const struct store *store)
{
    return writer_failure(store->writer);
}

void store_close(struct store *store)
{
    if (!store)
        return;
    submit_unsaved(store);
    writer_free(store->writer);
    timer_free(store->timer);
    free(store);
}
