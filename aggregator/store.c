#include "aggregator/store.h"

#include "common/base/clock.h"
#include "common/sqlite/writer.h"

enum {
    /* 10,000 hosts report far more than is worth writing, so they take turns: each in 40 s. */
    TURN_MS = 100,
    HOSTS_PER_TURN = 25,
    NEW_HOSTS_PER_TURN = 100,
    BATCH_GAP_MS = 500,
    /* Bounds what a stalled disk costs. */
    MOST_PENDING_BYTES = 8 << 20,
};

static const char *const migrations[] = {
    /* report is the unsealed wire form; runs_write() gives retired_runs. */
    "CREATE TABLE hosts (name TEXT PRIMARY KEY, heard_at_ms INTEGER NOT NULL, retired_runs TEXT "
    "NOT NULL, report TEXT NOT NULL);",
    /* Both hold JSON, as the API shows it. */
    "CREATE TABLE orders (version TEXT PRIMARY KEY, json TEXT NOT NULL);"
    "CREATE TABLE history (job TEXT PRIMARY KEY, json TEXT NOT NULL);",
    /* common/notice/memo.h explains this. */
    "CREATE TABLE memos (topic TEXT NOT NULL, key TEXT NOT NULL, json TEXT NOT NULL,"
    "  PRIMARY KEY (topic, key)) WITHOUT ROWID;",
    NULL,
};

static const struct schema schema = {
    .what = "fleet database",
    .application_id = 0x4246666c, /* "BFfl" */
    .migrations = migrations,
    .durable = true,
    .recovery = "To recover, move it and its -wal and -shm files aside. Live hosts reappear within "
                "seconds and keep their pauses; hosts that are silent are forgotten.",
};

struct store {
    struct fleet *fleet;
    struct book *book;
    struct history *history;
    struct writer *writer;
    struct timer *timer;
    struct memo *memo;
};

/* With no report, a removal. */
struct row {
    struct operation operation;
    char *name;
    int64_t heard_at_ms;
    struct buf retired_runs, report;
};

static void write_row(struct operation *operation, struct sql *sql)
{
    const struct row *row = (const struct row *)operation;
    if (row->report.length)
        SQL_RUN(sql,
                "INSERT INTO hosts VALUES (?1, ?2, ?3, ?4) ON CONFLICT (name) DO UPDATE SET "
                "heard_at_ms = ?2, retired_runs = ?3, report = ?4",
                "siss", row->name, row->heard_at_ms, buf_text(&row->retired_runs),
                row->report.data);
    else
        SQL_RUN(sql, "DELETE FROM hosts WHERE name = ?", "s", row->name);
}

static void free_row(struct operation *operation, const char *failure)
{
    struct row *row = (struct row *)operation;
    free(row->name);
    buf_free(&row->retired_runs);
    buf_free(&row->report);
    free(row);
}

static struct row *new_row(const char *name)
{
    struct row *row = xcalloc(1, sizeof *row);
    *row =
        (struct row){.operation = {.change = write_row, .done = free_row}, .name = xstrdup(name)};
    return row;
}

void store_remove_host(struct store *store, const char *name)
{
    writer_submit(store->writer, &new_row(name)->operation);
}

static bool save_next_host(struct store *store, enum urgency least)
{
    const struct fleet_host *host = fleet_next_unsaved(store->fleet, least);
    if (!host)
        return false;
    int64_t wall_offset = clock_wall_ms() - clock_now_ms();
    struct row *row = new_row(host->member.name);
    row->heard_at_ms = host->member.heard_ms + wall_offset;
    runs_write(&host->runs, wall_offset, &row->retired_runs);
    report_encode(host->member.report, &row->report);
    row->operation.bytes = row->report.length + row->retired_runs.length;
    writer_submit(store->writer, &row->operation);
    return true;
}

static void take_turn(void *context)
{
    struct store *store = context;
    for (int i = 0;
         i < NEW_HOSTS_PER_TURN && writer_pending_bytes(store->writer) < MOST_PENDING_BYTES; i++)
        if (!save_next_host(store, i < HOSTS_PER_TURN ? SAVE_IN_TURN : SAVE_SOON) &&
            i < HOSTS_PER_TURN)
            return;
    store_changed(store);
}

void store_changed(struct store *store)
{
    timer_within(store->timer, TURN_MS);
}

/* The whole of a small table. */
struct table {
    struct operation operation;
    const char *clear, *insert;
    struct strings cells; /* keys and JSON by turns */
};

static void write_table(struct operation *operation, struct sql *sql)
{
    const struct table *table = (const struct table *)operation;
    SQL_RUN(sql, table->clear, "");
    for (size_t i = 0; i < table->cells.count; i += 2)
        SQL_RUN(sql, table->insert, "ss", table->cells.items[i], table->cells.items[i + 1]);
}

static void free_table(struct operation *operation, const char *failure)
{
    strings_free(&((struct table *)operation)->cells);
    free(operation);
}

static struct table *new_table(const char *clear, const char *insert)
{
    struct table *table = xcalloc(1, sizeof *table);
    *table = (struct table){{.change = write_table, .done = free_table}, clear, insert, {0}};
    return table;
}

/* Frees the object. */
static void add_cells(struct table *table, const char *key, struct json *object)
{
    strings_add(&table->cells, key);
    strings_take(&table->cells, json_to_text(object));
    table->operation.bytes += strlen(table->cells.items[table->cells.count - 1]);
    json_free(object);
}

void store_save_book(struct store *store)
{
    struct table *table = new_table("DELETE FROM orders", "INSERT INTO orders VALUES (?, ?)");
    for (size_t i = 0; i < store->book->list.count; i++) {
        struct json *object = json_new_object();
        booking_write(&store->book->list.items[i], object);
        add_cells(table, json_get(object, "version")->text, object);
    }
    writer_submit(store->writer, &table->operation);
}

void store_save_history(struct store *store)
{
    const struct map *jobs = &store->history->jobs;
    if (!store->history->unsaved || writer_pending_bytes(store->writer) > MOST_PENDING_BYTES)
        return;
    struct table *table = new_table("DELETE FROM history", "INSERT INTO history VALUES (?, ?)");
    for (uint32_t i = 0; i < jobs->count; i++) {
        struct json *object = json_new_object();
        history_write(store->history, map_key(jobs, i), object);
        add_cells(table, map_key(jobs, i), object);
    }
    writer_submit(store->writer, &table->operation);
    store->history->unsaved = false;
}

struct answer {
    struct operation operation;
    struct http_request *request;
    struct json *reply;
};

static void send_answer(struct operation *operation, const char *failure)
{
    struct answer *answer = (struct answer *)operation;
    if (failure)
        json_add_string(answer->reply, "unsaved", failure);
    http_reply(answer->request, HTTP_OK, answer->reply);
    free(answer);
}

void store_reply_when_saved(struct store *store, struct http_request *request, struct json *reply)
{
    struct answer *answer = xcalloc(1, sizeof *answer);
    *answer = (struct answer){{.done = send_answer}, request, reply};
    if (store_failure(store)) {
        send_answer(&answer->operation, store_failure(store));
    } else {
        writer_submit(store->writer, &answer->operation);
        writer_hurry(store->writer);
    }
}

static void refuse_row(struct sql *sql, sqlite3_stmt *row)
{
    sql->failed = true;
    error_set(&sql->error, "%s: the row of \"%s\" is corrupt. %s", sql->path, sql_text(row, 0),
              schema.recovery);
}

static void restore_host(struct fleet *fleet, struct sql *sql, sqlite3_stmt *row)
{
    struct error error;
    struct report *report =
        report_decode(sql_text(row, 3), (size_t)sqlite3_column_bytes(row, 3), &error);
    if (!report || map_has(&fleet->hosts, report->host)) {
        refuse_row(sql, row);
        report_free(report);
        return;
    }
    int64_t age_ms = clock_wall_ms() - sqlite3_column_int64(row, 1);
    int64_t heard_ms = clock_now_ms() - (age_ms > 0 ? age_ms : 0);
    struct fleet_host *host = fleet_restore(fleet, report, heard_ms);
    host->stored_heard_at_ms = sqlite3_column_int64(row, 1);
    runs_read(&host->runs, sql_text(row, 2), clock_wall_ms() - clock_now_ms(),
              (struct agent_run){report->run_id, report->sequence, heard_ms - report->uptime_ms});
}

static struct json *parse_cell(sqlite3_stmt *row)
{
    struct error unused;
    return json_parse(sql_text(row, 1), (size_t)sqlite3_column_bytes(row, 1), NULL, &unused);
}

static void restore(struct store *store, struct sql *sql)
{
    struct error unused;
    for (sqlite3_stmt *rows =
             sql_query(sql, "SELECT name, heard_at_ms, retired_runs, report FROM hosts", "");
         sql_step(sql, rows);)
        restore_host(store->fleet, sql, rows);
    for (sqlite3_stmt *rows = sql_query(sql, "SELECT version, json FROM orders ORDER BY rowid", "");
         sql_step(sql, rows);) {
        struct json *object = parse_cell(rows);
        if (!book_restore(store->book, object, &unused))
            refuse_row(sql, rows);
        json_free(object);
    }
    for (sqlite3_stmt *rows =
             sql_query(sql, "SELECT job, json FROM history WHERE job NOT NULL", "");
         sql_step(sql, rows);) {
        struct json *object = parse_cell(rows);
        history_read(store->history, sql_text(rows, 0), object);
        json_free(object);
    }
}

struct store *store_open(struct event_base *base, const char *data_dir, struct fleet *fleet,
                         struct book *book, struct history *history, struct error *error)
{
    char *path = xformat("%s/fleet.db", data_dir);
    struct sql *sql = sql_open(path, &schema, error);
    struct store opened = {.fleet = fleet, .book = book, .history = history};
    free(path);
    if (!sql)
        return NULL;
    restore(&opened, sql);
    struct json *memos = memo_read(sql);
    if (sql_check(sql, error))
        opened.writer =
            writer_new(base, sql, (struct writer_options){.gap_ms = BATCH_GAP_MS}, error);
    else
        sql_close(sql);
    if (!opened.writer) {
        json_free(memos);
        return NULL;
    }
    struct store *store = xcalloc(1, sizeof *store);
    *store = opened;
    store->timer = timer_new(base, take_turn, store);
    store->memo = memo_new(base, store->writer, memos);
    return store;
}

struct memo *store_memo(const struct store *store)
{
    return store->memo;
}

const char *store_failure(const struct store *store)
{
    return writer_failure(store->writer);
}

void store_close(struct store *store)
{
    if (!store)
        return;
    store_save_history(store);
    while (save_next_host(store, SAVE_IN_TURN))
        continue;
    memo_close(store->memo);
    writer_free(store->writer);
    memo_free(store->memo);
    timer_free(store->timer);
    free(store);
}
