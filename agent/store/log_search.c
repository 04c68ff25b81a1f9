#include "agent/store/log_search.h"

#include "common/base/clock.h"
#include "common/base/text.h"

/* Writes wait behind a search, so a page ends at either of these too. */
enum { MOST_PAGE_BYTES = 2 << 20, MOST_PAGE_MS = 500 };

enum { COLUMN_ID, COLUMN_TIME, COLUMN_JOB, COLUMN_NODE, COLUMN_RUN, COLUMN_STREAM, COLUMN_TEXT };

#define SELECT "SELECT id, time_ms, job, node, run, stream, text FROM chunks WHERE "
#define ASCENDING "id >= coalesce((SELECT max(id) FROM chunks WHERE id <= ?1), 0) ORDER BY id"
#define DESCENDING "id <= ?1 ORDER BY id DESC"

static sqlite3_stmt *select_rows(const struct log_search *search, struct sql *sql)
{
    if (search->nodes.count == 1)
        return sql_query(sql,
                         search->descending ? SELECT "node = ?2 AND " DESCENDING
                                            : SELECT "node = ?2 AND " ASCENDING,
                         "is", search->start_id, search->nodes.items[0]);
    return sql_query(sql, search->descending ? SELECT DESCENDING : SELECT ASCENDING, "i",
                     search->start_id);
}

static bool row_matches(const struct log_search *search, sqlite3_stmt *row)
{
    int64_t time_ms = sqlite3_column_int64(row, COLUMN_TIME);
    return time_ms >= search->since_ms && time_ms <= search->until_ms &&
           (!search->stream || sqlite3_column_int(row, COLUMN_STREAM) == (int)search->stream) &&
           (!search->jobs.count || strings_contain(&search->jobs, sql_text(row, COLUMN_JOB))) &&
           (!search->nodes.count || strings_contain(&search->nodes, sql_text(row, COLUMN_NODE)));
}

static void add_line(struct log_search *search, sqlite3_stmt *row, int64_t id, const char *bytes,
                     size_t length)
{
    struct buf text = {0};
    text_add_clean(&text, bytes, length);
    search->text_bytes += text.length;
    ARRAY_PUSH(search->lines, (struct log_line){
                                  id,
                                  sqlite3_column_int64(row, COLUMN_TIME),
                                  sqlite3_column_int64(row, COLUMN_RUN),
                                  (enum stream)sqlite3_column_int(row, COLUMN_STREAM),
                                  xstrdup(sql_text(row, COLUMN_JOB)),
                                  xstrdup(sql_text(row, COLUMN_NODE)),
                                  buf_take(&text),
                              });
}

/* Takes the next line off whichever end of [*start, *end) the search comes from. */
static struct wire take_line(const char **start, const char **end, bool from_the_end)
{
    size_t length = (size_t)(*end - *start);
    const char *newline =
        from_the_end ? memrchr(*start, '\n', length - 1) : memchr(*start, '\n', length);
    const char *cut = newline ? newline + 1 : from_the_end ? *start : *end;
    struct wire line = from_the_end ? (struct wire){cut, (size_t)(*end - cut)}
                                    : (struct wire){*start, (size_t)(cut - *start)};
    *(from_the_end ? end : start) = cut;
    return line;
}

static void search_row(struct log_search *search, struct sql *sql, sqlite3_stmt *row,
                       int64_t deadline)
{
    const char *text = sqlite3_column_blob(row, COLUMN_TEXT);
    const char *start = text;
    const char *end = text + sqlite3_column_bytes(row, COLUMN_TEXT);
    while (start < end && !search->more && !sql->failed) {
        struct wire line = take_line(&start, &end, search->descending);
        int64_t id = sqlite3_column_int64(row, COLUMN_ID) + (line.data - text);
        if (search->descending ? id > search->start_id : id < search->start_id)
            continue;
        enum regex_result found =
            search->regex ? regex_search(search->regex, line.data, line.length) : REGEX_YES;
        if (found == REGEX_GAVE_UP) {
            sql->failed = true;
            error_set(&sql->error, "the regular expression reached its match limit; simplify it");
        }
        bool is_full =
            search->lines.count >= search->most_lines || search->text_bytes >= MOST_PAGE_BYTES;
        search->more = (found == REGEX_YES && is_full) ||
                       (search->regex && id != search->start_id && clock_now_ms() > deadline);
        if (search->more)
            search->next_id = id;
        else if (found == REGEX_YES)
            add_line(search, row, id, line.data, line.length);
    }
}

static void run_search(struct operation *operation, struct sql *sql)
{
    struct log_search *search = (struct log_search *)operation;
    int64_t deadline = clock_now_ms() + MOST_PAGE_MS;
    if (search->start_id < 0)
        search->start_id = search->descending ? INT64_MAX : logs_first_id_at(search->since_ms);
    search->next_id = logs_end_id(sql);
    sqlite3_stmt *rows = select_rows(search, sql);
    for (size_t count = 1; !search->more && !sql->failed && sql_step(sql, rows); count++) {
        if (row_matches(search, rows))
            search_row(search, sql, rows, deadline);
        if (!search->more && count % 256 == 0 && clock_now_ms() > deadline) {
            search->more = true;
            search->next_id = sqlite3_column_int64(rows, COLUMN_ID) +
                              (search->descending ? -1 : sqlite3_column_bytes(rows, COLUMN_TEXT));
        }
    }
    sqlite3_reset(rows);
}

static void finish(struct operation *operation, const char *failure)
{
    struct log_search *search = (struct log_search *)operation;
    search->done(search, failure);
    log_search_free(search);
}

struct log_search *log_search_new(void)
{
    struct log_search *search = xcalloc(1, sizeof *search);
    *search = (struct log_search){.operation = {.read = run_search, .done = finish},
                                  .until_ms = INT64_MAX,
                                  .start_id = -1,
                                  .most_lines = 1000};
    return search;
}

void log_search_start(struct log_search *search, struct logs *logs)
{
    logs_submit(logs, &search->operation);
    logs_hurry(logs);
}

void log_search_free(struct log_search *search)
{
    for (size_t i = 0; i < search->lines.count; i++) {
        free(search->lines.items[i].job);
        free(search->lines.items[i].node);
        free(search->lines.items[i].text);
    }
    ARRAY_FREE(search->lines);
    strings_free(&search->jobs);
    strings_free(&search->nodes);
    regex_free(search->regex);
    free(search);
}
