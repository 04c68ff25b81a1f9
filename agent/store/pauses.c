#include "agent/store/pauses.h"

#include "common/base/clock.h"

const char *const pause_kind_names[PAUSE_KINDS] = {
    "local", "breaker", "fleet", "forgiveness", "standing", "run", "acceptance"};

struct pause *pauses_find(const struct pauses *pauses, enum pause_kind kind, const char *job)
{
    for (size_t i = 0; i < pauses->list.count; i++)
        if (pauses->list.items[i].kind == kind && strcmp(pauses->list.items[i].job, job) == 0)
            return &pauses->list.items[i];
    return NULL;
}

static void add_copy(struct pauses *pauses, struct pause pause)
{
    pause.job = xstrdup(pause.job);
    pause.reason = xstrdup(pause.reason);
    ARRAY_PUSH(pauses->list, pause);
}

struct pause *pauses_at(struct pauses *pauses, enum pause_kind kind, const char *job)
{
    if (!pauses_find(pauses, kind, job))
        add_copy(pauses, (struct pause){.kind = kind, .job = (char *)job, .reason = ""});
    return must(pauses_find(pauses, kind, job));
}

int64_t pause_end_ms(const struct pause *pause)
{
    /* The two clocks are not read at one instant, and the answer should not waver. */
    enum { SLACK_MS = 1000 };
    int64_t at_deadline = clock_wall_ms() + pause->deadline_ms - clock_now_ms();
    bool was_set_back = at_deadline < pause->until_ms - SLACK_MS;
    bool was_set_forward = at_deadline > pause->until_ms + SLACK_MS;
    return was_set_back || (was_set_forward && !pause->was_read) ? at_deadline : pause->until_ms;
}

bool pause_begin(struct pause *pause, const char *reason, int64_t lasting_ms)
{
    int64_t now = clock_wall_ms();
    if (pause->active && lasting_ms >= 0 &&
        (!pause->until_ms || pause_end_ms(pause) > now + lasting_ms))
        return false;
    pause->active = true;
    pause->was_read = pause->dormant = false;
    pause->deadline_ms = clock_now_ms() + lasting_ms;
    pause->since_ms = now;
    pause->until_ms = lasting_ms < 0 ? 0 : now + lasting_ms;
    replace_string(&pause->reason, reason ? reason : "");
    return true;
}

static bool is_an_order(const struct pause *pause)
{
    return pause->kind >= PAUSE_FLEET;
}

int64_t pauses_version(const struct pauses *pauses)
{
    int64_t highest = 0;
    for (size_t i = 0; i < pauses->list.count; i++)
        if (is_an_order(&pauses->list.items[i]) && pauses->list.items[i].version > highest)
            highest = pauses->list.items[i].version;
    return highest;
}

struct pauses pauses_copy(const struct pauses *pauses)
{
    struct pauses copy = {0};
    for (size_t i = 0; i < pauses->list.count; i++)
        add_copy(&copy, pauses->list.items[i]);
    return copy;
}

void pauses_free(struct pauses *pauses)
{
    for (size_t i = 0; i < pauses->list.count; i++) {
        free(pauses->list.items[i].job);
        free(pauses->list.items[i].reason);
    }
    ARRAY_FREE(pauses->list);
}

static struct pause read_row(enum pause_kind kind, sqlite3_stmt *row)
{
    struct pause pause = {.kind = kind,
                          .job = (char *)sql_text(row, 0),
                          .active = sqlite3_column_int(row, 1),
                          .reason = (char *)sql_text(row, 2),
                          .since_ms = sqlite3_column_int64(row, 3),
                          .until_ms = sqlite3_column_int64(row, 4),
                          .version = sqlite3_column_int64(row, 5),
                          .was_read = true};
    pause.deadline_ms = clock_now_ms() + pause.until_ms - pause.since_ms;
    return pause;
}

bool pauses_read(struct pauses *pauses, struct sql *sql, struct error *error)
{
    for (unsigned kind = 0; kind < PAUSE_KINDS; kind++)
        for (sqlite3_stmt *rows =
                 sql_query(sql,
                           "SELECT coalesce(job, ''), active, coalesce(reason, ''), "
                           "since_ms, until_ms, version FROM pauses WHERE kind = ?",
                           "s", pause_kind_names[kind]);
             sql_step(sql, rows);)
            add_copy(pauses, read_row(kind, rows));
    return sql_check(sql, error);
}

void pauses_write(const struct pauses *pauses, struct sql *sql)
{
    SQL_RUN(sql, "DELETE FROM pauses", "");
    for (size_t i = 0; i < pauses->list.count; i++) {
        const struct pause *pause = &pauses->list.items[i];
        bool is_kept = pause->active || pause->dormant;
        if (is_kept || is_an_order(pause))
            SQL_RUN(sql, "REPLACE INTO pauses VALUES (?, ?, ?, ?, ?, ?, ?)", "ssisiii",
                    pause_kind_names[pause->kind], pause->job, (int64_t)is_kept, pause->reason,
                    pause->since_ms, pause->until_ms, pause->version);
    }
}

struct saving {
    struct operation operation;
    struct pauses pauses;
};

static void write_copy(struct operation *operation, struct sql *sql)
{
    pauses_write(&((struct saving *)operation)->pauses, sql);
}

static void free_copy(struct operation *operation, const char *failure)
{
    pauses_free(&((struct saving *)operation)->pauses);
    free(operation);
}

void pauses_save(const struct pauses *pauses, struct statuses *statuses)
{
    struct saving *saving = xcalloc(1, sizeof *saving);
    saving->operation = (struct operation){.change = write_copy, .done = free_copy};
    saving->pauses = pauses_copy(pauses);
    writer_submit(statuses->writer, &saving->operation);
}
