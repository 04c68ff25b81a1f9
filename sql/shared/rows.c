/* The statements on the table of claims. */
#include "sql/shared/internal.h"

#include <inttypes.h>
#include <limits.h>
#include <stdio.h>

enum row_kind {
    ROW_OWN_HELD,
    ROW_OWN,
    ROW_HELD,
    ROW_AHEAD,
    ROW_ASLEEP,
    ROW_ABSENT,
    ROW_LOWER_LIMIT
};

static void add_text(struct claims *claims, struct buf *sql, const char *before, const char *text)
{
    buf_add_text(sql, before);
    claims->store.session->engine->add_string(claims->store.session, sql, text);
}

static bool run(struct claims *claims, struct buf *sql)
{
    return store_run(&claims->store, buf_take(sql), NULL, NULL);
}

/* It follows the clock, so that it still rises when this process is replaced. */
static int64_t next_beat(struct claims *claims)
{
    int64_t least = clock_now_ms() * 1000;
    return claims->beat = claims->beat < least ? least : claims->beat + 1;
}

/* The upper bound passes over a promise that was made before the server's clock was set back. */
static void add_is_present(const struct claims *claims, struct buf *sql)
{
    buf_format(sql, "(ticket = 0 OR expires_ms - %s BETWEEN 0 AND %d)",
               claims->store.dialect->now_ms, LONGEST_PROMISE_MS);
}

static void add_ids(const struct claims *claims, struct buf *sql, enum claim_state state)
{
    buf_add_text(sql, "id IN (''");
    for (uint32_t i = 0; i < claims->by_id.count; i++) {
        const struct claim *claim = map_value(&claims->by_id, i);
        if (claim->state == state)
            buf_format(sql, ", '%s'", claim->id);
    }
    buf_add_char(sql, ')');
}

bool rows_add(struct claims *claims, const struct claim *claim, size_t first, size_t end,
              int64_t promise_ms)
{
    const struct dialect *dialect = claims->store.dialect;
    struct buf sql = {0};
    buf_format(&sql,
               "%sINSERT INTO %s (id, pool, ticket, amount, pool_limit, beat, keep_ms, expires_ms, "
               "since_ms, owner, host, job, node, resource, scope) VALUES ",
               dialect->hastily, dialect->claims);
    for (size_t i = first; i < end; i++) {
        const struct need *need = &claim->needs.items[i];
        buf_format(&sql,
                   "%s('%s', '%s', %" PRId64 ", %" PRId64 ", %" PRId64 ", 0, %" PRId64
                   ", %s + %" PRId64 ", %s",
                   i > first ? ", " : "", claim->id, need->pool, claim->ticket ? claim->ticket : 1,
                   need->demand, need->limit, claim->keep_ms, dialect->now_ms, promise_ms,
                   dialect->now_ms);
        const char *texts[] = {claims->owner,
                               claims->host,
                               json_get_string(claim->terms, "job", ""),
                               json_get_string(claim->terms, "node", ""),
                               need->resource,
                               need->scope};
        for (size_t j = 0; j < COUNT_OF(texts); j++)
            add_text(claims, &sql, ", ", texts[j]);
        buf_add_char(&sql, ')');
    }
    buf_format(&sql, " %s", dialect->engine->keep_duplicate);
    return run(claims, &sql);
}

bool rows_trim(struct claims *claims, const struct claim *claim, size_t first)
{
    struct buf sql = {0};
    buf_format(&sql, "%sDELETE FROM %s WHERE id = '%s' AND ticket > 0 AND pool IN (''",
               claims->store.dialect->hastily, claims->store.dialect->claims, claim->id);
    for (size_t i = first; i < claim->needs.count; i++)
        buf_format(&sql, ", '%s'", claim->needs.items[i].pool);
    buf_add_char(&sql, ')');
    return run(claims, &sql);
}

bool rows_promise(struct claims *claims, const struct claim *claim, int64_t promise_ms)
{
    const struct dialect *dialect = claims->store.dialect;
    struct buf sql = {0};
    buf_format(&sql, "%sUPDATE %s SET expires_ms = %s + %" PRId64 " WHERE id = '%s'",
               dialect->hastily, dialect->claims, dialect->now_ms, promise_ms, claim->id);
    return run(claims, &sql);
}

bool rows_mark(struct claims *claims, const struct claim *claim)
{
    const struct dialect *dialect = claims->store.dialect;
    int64_t beat = next_beat(claims);
    struct buf sql = {0};
    /* MySQL assigns from left to right, so since_ms must come before ticket. */
    buf_format(&sql,
               "%sUPDATE %s SET since_ms = CASE WHEN ticket = 0 THEN since_ms ELSE %s END, "
               "ticket = 0, beat = %" PRId64 ", pool_limit = CASE pool",
               dialect->durably, dialect->claims, dialect->now_ms, beat);
    for (size_t i = 0; i < claim->needs.count; i++)
        buf_format(&sql, " WHEN '%s' THEN %" PRId64, claim->needs.items[i].pool,
                   claim->needs.items[i].limit);
    add_text(claims, &sql,
             " ELSE pool_limit END, node = ", json_get_string(claim->terms, "node", ""));
    buf_format(&sql, " WHERE id = '%s' AND beat < %" PRId64, claim->id, beat);
    return run(claims, &sql);
}

bool rows_unmark(struct claims *claims, const struct claim *claim, int64_t beat)
{
    struct buf sql = {0};
    buf_format(&sql, "%sUPDATE %s SET ticket = %" PRId64 " WHERE id = '%s' AND beat = %" PRId64,
               claims->store.dialect->hastily, claims->store.dialect->claims, claim->ticket,
               claim->id, beat);
    return run(claims, &sql);
}

static void count_row(void *counts, const char *const *values, size_t count)
{
    ++*(size_t *)map_slot(counts, values[0], sizeof(size_t));
}

bool rows_renew(struct claims *claims, struct map *counts)
{
    const struct dialect *dialect = claims->store.dialect;
    int64_t beat = next_beat(claims);
    struct buf sql = {0};
    buf_format(&sql,
               "%sUPDATE %s SET beat = %" PRId64 " WHERE ticket = 0 AND beat < %" PRId64 " AND ",
               dialect->durably, dialect->claims, beat, beat);
    add_ids(claims, &sql, CLAIM_HELD);
    if (!run(claims, &sql))
        return false;
    buf_format(&sql, "SELECT id FROM %s WHERE ticket = 0 AND beat = %" PRId64 " AND ",
               dialect->claims, beat);
    add_ids(claims, &sql, CLAIM_HELD);
    return store_run(&claims->store, buf_take(&sql), count_row, counts);
}

bool rows_remove_dropped(struct claims *claims)
{
    struct buf sql = {0};
    buf_format(&sql, "%sDELETE FROM %s WHERE ", claims->store.dialect->durably,
               claims->store.dialect->claims);
    add_ids(claims, &sql, CLAIM_DROPPED);
    return run(claims, &sql);
}

bool rows_evict(struct claims *claims, const char *id, int64_t beat)
{
    struct buf sql = {0};
    buf_format(&sql, "DELETE FROM %s WHERE beat = %" PRId64, claims->store.dialect->claims, beat);
    add_text(claims, &sql, " AND id = ", id);
    return run(claims, &sql);
}

bool rows_remove_absentees(struct claims *claims, const struct need *need)
{
    struct buf sql = {0};
    buf_format(&sql, "%sDELETE FROM %s WHERE pool = '%s' AND NOT ", claims->store.dialect->hastily,
               claims->store.dialect->claims, need->pool);
    add_is_present(claims, &sql);
    return run(claims, &sql);
}

struct survey {
    int64_t rows;
    struct standing *standing;
    ARRAY(struct waiters {
        amount demand;
        int64_t count;
        bool is_asleep;
    }) ahead;
};

static void survey_row(void *context, const char *const *values, size_t columns)
{
    struct survey *survey = context;
    struct standing *standing = survey->standing;
    enum row_kind kind = (enum row_kind)strtol(values[0], NULL, 10);
    amount quantity = strtoll(values[1], NULL, 10);
    int64_t count = strtoll(values[2], NULL, 10);
    survey->rows += count;
    standing->has_row = standing->has_row || kind == ROW_OWN || kind == ROW_OWN_HELD;
    standing->is_held = standing->is_held || kind == ROW_OWN_HELD;
    standing->has_absentees = standing->has_absentees || kind == ROW_ABSENT;
    if (kind == ROW_HELD)
        standing->used += quantity * count;
    if (kind == ROW_AHEAD || kind == ROW_ASLEEP)
        ARRAY_PUSH(survey->ahead, (struct waiters){quantity, count, kind == ROW_ASLEEP});
    if (kind == ROW_LOWER_LIMIT) {
        standing->limit = quantity;
        snprintf(standing->lowered_by, sizeof standing->lowered_by, "%s", values[3]);
    }
}

bool rows_survey(struct claims *claims, const struct claim *claim, const struct need *need,
                 int64_t ticket, int most_rows, struct standing *standing)
{
    const struct dialect *dialect = claims->store.dialect;
    struct survey survey = {.standing = standing};
    struct buf sql = {0};
    *standing = (struct standing){.limit = need->limit};
    buf_format(&sql,
               "%sSELECT CASE WHEN id = '%s' THEN CASE WHEN ticket = 0 THEN %d ELSE %d END "
               "WHEN ticket = 0 THEN %d WHEN left_ms NOT BETWEEN 0 AND %d THEN %d "
               "WHEN left_ms > %d THEN %d ELSE %d END, amount, count(*), '' FROM ",
               dialect->by_index, claim->id, ROW_OWN_HELD, ROW_OWN, ROW_HELD, LONGEST_PROMISE_MS,
               ROW_ABSENT, GRACE_MS + ASLEEP_MS, ROW_ASLEEP, ROW_AHEAD);
    buf_format(&sql,
               "(SELECT id, ticket, amount, expires_ms - %s AS left_ms FROM %s WHERE pool = '%s' "
               "AND ticket <= %" PRId64 " ORDER BY ticket LIMIT %d) AS line GROUP BY 1, 2 ",
               dialect->now_ms, dialect->claims, need->pool, ticket, most_rows);
    buf_format(&sql,
               "UNION ALL SELECT %d, pool_limit, 0, host FROM (SELECT pool_limit, host FROM %s "
               "WHERE pool = '%s' AND pool_limit < %" PRId64 " AND ",
               ROW_LOWER_LIMIT, dialect->claims, need->pool, need->limit);
    add_is_present(claims, &sql);
    buf_add_text(&sql, " ORDER BY pool_limit LIMIT 1) AS lowest");
    bool ok = store_run(&claims->store, buf_take(&sql), survey_row, &survey);
    for (size_t i = 0; i < survey.ahead.count; i++) {
        struct waiters waiters = survey.ahead.items[i];
        if (waiters.demand <= standing->limit) {
            standing->wanted += waiters.demand * waiters.count;
            standing->expected += waiters.is_asleep ? 0 : waiters.demand * waiters.count;
            standing->ahead += waiters.count;
        }
    }
    standing->is_partial = survey.rows == most_rows && !standing->has_row;
    ARRAY_FREE(survey.ahead);
    return ok;
}

bool rows_fit(struct claims *claims, const struct claim *claim, bool *fit)
{
    *fit = true;
    for (size_t i = 0; *fit && i < claim->needs.count; i++) {
        const struct need *need = &claim->needs.items[i];
        struct standing standing;
        if (!rows_survey(claims, claim, need, 0, INT_MAX, &standing))
            return false;
        *fit = standing.is_held && standing.used + need->demand <= standing.limit;
    }
    return true;
}
