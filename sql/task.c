#include "sql/task.h"

#include "common/base/log.h"
#include "sql/mark.h"
#include "sql/placeholders.h"

#include <inttypes.h>
#include <stdio.h>

/* How far another host's clock may be ahead of ours. */
#define CLOCK_SLACK_SECONDS 300

#define CONTINUE_MEND "set \"if_changed\": \"continue\" and use `bistroctl forgive`"

static bool in_database(const struct task *task)
{
    return task->request->checkpoint == CHECKPOINT_DATABASE;
}

static const struct table *table_of(const struct task *task)
{
    return task->request->target.table.name ? &task->request->target.table : NULL;
}

static bool same_text(const char *left, const char *right)
{
    return strcmp(left ? left : "", right ? right : "") == 0;
}

bool task_open(struct task *task, const struct request *request, struct error *error)
{
    task->request = request;
    task->sizer = sizer_start();
    task->pacer = pacer_start(request);
    task->idling = idling_start(request);
    if (!in_database(task))
        record_from_json(&task->committed, json_get(request->data, "checkpoint"));
    if (!script_read(&task->script, request, error))
        return false;
    task->session = session_new(&request->server, request->target.database);
    task->session->job = request->job;
    if (request->lock_timeout_ms)
        task->session->lock_timeout_ms = request->lock_timeout_ms;
    return true;
}

static void forget_facts(struct task *task)
{
    facts_clear(&task->facts);
    task->has_facts = false;
}

void task_free(struct task *task)
{
    idling_end(&task->idling);
    pacer_end(&task->pacer);
    if (task->session)
        session_free(task->session);
    script_free(&task->script);
    record_forget(&task->record);
    record_forget(&task->committed);
    forget_facts(task);
}

static void start_afresh(struct task *task)
{
    struct record *record = &task->record;
    const struct request *request = task->request;
    int64_t period = request->period > record->period ? request->period : record->period;
    int64_t restart = request->restart > record->restart ? request->restart : record->restart;
    record_forget(record);
    record->period = period;
    record->restart = restart;
}

static bool reconcile_epoch(struct task *task)
{
    const struct request *request = task->request;
    struct record *record = &task->record;
    if (request->period > record->period || request->restart > record->restart) {
        /* A rerun also mends a period that a wrong clock left. */
        if (request->restart > record->restart && request->period > 0)
            record->period = request->period;
        start_afresh(task);
    }
    if (request->period > 0 && request->period < record->period &&
        record->period > clock_wall_ms() / 1000 + CLOCK_SLACK_SECONDS)
        return session_fail(task->session, FAULT_HOPELESS,
                            "the task's record is of a period in the future, %s; check the clocks, "
                            "then use `bistroctl rerun`",
                            clock_format(record->period * 1000).text);
    return true;
}

/* *identity becomes NULL if there is no table. */
static bool identify(struct task *task, char **identity)
{
    struct buf text = {0};
    bool ok =
        !table_of(task) || task->session->engine->identify(task->session, table_of(task), &text);
    replace_string(identity, text.length ? text.data : NULL);
    buf_free(&text);
    return ok;
}

static bool reconcile_table(struct task *task)
{
    struct session *session = task->session;
    struct record *record = &task->record;
    char *identity = NULL;
    bool ok = identify(task, &identity), refilled = false;
    /* The job's own statements may have dropped it. */
    bool expected = record->table_id || !record_has_work(record);
    if (ok && table_of(task) && !identity && expected)
        ok = session_fail(session, FAULT_ERROR, "the table %s does not exist",
                          table_of(task)->quoted);
    enum likeness likeness = engine_compare(session->engine, record->table_id, identity);
    if (ok && likeness == TABLE_UNSURE && record_has_work(record) &&
        task->request->if_changed != IF_CHANGED_RESTART) {
        if (task->request->if_changed == IF_CHANGED_FAIL)
            ok = session_fail(session, FAULT_HOPELESS,
                              "%s has lost its mark, so it has been made again or the mark was "
                              "removed; use `bistroctl rerun` to start afresh, or, if the work is "
                              "still there, " CONTINUE_MEND,
                              table_of(task)->quoted);
        replace_string(&record->table_id, identity);
        task->has_new_identity = ok;
    } else if (ok && likeness == TABLE_SAME && record->rows == 0) {
        /* An earlier step may have recorded the table before it was marked. */
        replace_string(&record->table_id, identity);
    } else if (ok && likeness != TABLE_SAME) {
        if (record_has_work(record))
            log_info("%s is not the table that the record is of, so the task starts afresh",
                     task->request->node);
        start_afresh(task);
        replace_string(&record->table_id, identity);
    }
    free(identity);
    if (ok && record->storage && record->table_id && session->engine->was_refilled)
        ok = session->engine->was_refilled(session, table_of(task), record->storage, &refilled);
    if (ok && refilled && task->request->if_changed == IF_CHANGED_FAIL)
        return session_fail(
            session, FAULT_HOPELESS,
            "every row of %s has been written anew since the task's last chunk, as "
            "by a restore or by ALTER TABLE; use `bistroctl rerun` to start afresh, "
            "or, if the work is still there, " CONTINUE_MEND,
            table_of(task)->quoted);
    if (ok && refilled && task->request->if_changed == IF_CHANGED_RESTART) {
        start_afresh(task);
        return identify(task, &record->table_id);
    }
    task->has_new_identity |= ok && refilled;
    return ok;
}

static bool reconcile_statement(struct task *task)
{
    struct record *record = &task->record;
    char fingerprint[17];
    snprintf(fingerprint, sizeof fingerprint, "%016" PRIx64, task->script.fingerprint);
    if (record_has_work(record) && !same_text(record->statement, fingerprint)) {
        if (task->request->if_changed == IF_CHANGED_FAIL)
            return session_fail(
                task->session, FAULT_HOPELESS,
                "the job's SQL has changed since %s; use `bistroctl rerun` to start "
                "afresh, or, to keep that work, " CONTINUE_MEND,
                record->done ? "this task was done" : "part of this task was done");
        if (task->request->if_changed == IF_CHANGED_RESTART)
            start_afresh(task);
    }
    replace_string(&record->statement, fingerprint);
    return true;
}

bool task_reconcile(struct task *task)
{
    struct record *record = &task->record;
    if (!reconcile_epoch(task) || !reconcile_statement(task))
        return false;
    /* A statement that has just run alone may have replaced the table itself. */
    if (task->alone != ALONE_RAN || task->alone_step != record->step || !record->table_id)
        if (!reconcile_table(task) || !reconcile_statement(task))
            return false;
    if (record->step >= (int64_t)task->script.steps.count)
        record->done = true;
    return true;
}

bool task_describe(struct task *task, const struct step *step)
{
    struct session *session = task->session;
    struct error error;
    forget_facts(task);
    if (!session->engine->describe(session, table_of(task), &task->facts))
        return false;
    if (task->facts.key.columns.count == 0)
        return session_fail(session, FAULT_HOPELESS,
                            "%s has no key for {chunk} to follow; add a primary key, or a unique "
                            "index on whole columns that are NOT NULL",
                            table_of(task)->quoted);
    if (!script_spares_key(&task->script, step, &task->facts.key, &error))
        return session_fail(session, FAULT_HOPELESS, "%s", error.text);
    task->has_facts = true;
    return true;
}

/* Fixes the end of a step as it starts, so that it ends however fast rows are added. */
static bool start_walk(struct task *task)
{
    struct record *record = &task->record;
    record->key = key_to_text(task->session, &task->facts.key);
    record->total = record->rows;
    for (size_t i = (size_t)record->step; i < task->script.steps.count; i++)
        record->total += task->script.steps.items[i].chunked ? task->facts.rows : 0;
    strings_free(&record->after);
    strings_free(&record->last);
    return range_find_last(task->session, table_of(task), &task->facts.key, &record->last);
}

bool task_find_chunk(struct task *task, int64_t *rows, struct strings *end)
{
    struct record *record = &task->record;
    const struct key *key = &task->facts.key;
    if (!record->key && !start_walk(task))
        return false;
    char *current = key_to_text(task->session, key);
    bool same = same_text(current, record->key) &&
                (record->after.count == 0 || record->after.count == key->columns.count) &&
                (record->last.count == 0 || record->last.count == key->columns.count);
    if (!same)
        session_fail(task->session, FAULT_HOPELESS,
                     "the task followed the key (%s), but the table's is now (%s); "
                     "use `bistroctl rerun` to start afresh",
                     record->key, current);
    free(current);
    *rows = task->sizer.rows;
    return same && range_find_end(task->session, table_of(task),
                                  (struct range){key, &record->after, &record->last}, rows, end);
}

bool task_write_statement(struct task *task, size_t index, const struct strings *end,
                          struct buf *sql)
{
    struct error error;
    struct filling filling = {.request = task->request,
                              .session = task->session,
                              .range = {&task->facts.key, &task->record.after, end},
                              .period = task->record.period};
    return placeholders_fill(&filling, task->request->sql.items[index], sql, &error) ||
           session_fail(task->session, FAULT_HOPELESS, "statement %zu: %s", index + 1, error.text);
}

static enum priority_work work_of(const struct task *task, const struct step *step)
{
    const struct engine *engine = task->session->engine;
    const char *sql = task->request->sql.items[step->last];
    if (step->chunked || engine->has_one_writer)
        return PRIORITY_LOCKING;
    if (statement_only_reads(engine, sql))
        return PRIORITY_READING;
    return engine->blocks_nobody && engine->blocks_nobody(lexer_start(&engine->syntax, sql))
               ? PRIORITY_UPKEEP
               : PRIORITY_LOCKING;
}

static bool execute_step(struct task *task, const struct step *step, const struct strings *end,
                         bool alone)
{
    struct session *session = task->session;
    bool ok = true;
    idling_lower(&task->idling, work_of(task, step));
    for (size_t i = 0; ok && i <= step->last; i++) {
        if (!script_step_runs(&task->script, step, i))
            continue;
        struct buf sql = {0};
        int64_t *changed = &task->record.changed;
        ok = task_write_statement(task, i, end, &sql) &&
             (alone
                  ? session->engine->execute_alone(session, buf_text(&sql), table_of(task), changed)
                  : session->engine->execute(session, buf_text(&sql), changed));
        buf_free(&sql);
    }
    return ok;
}

static void finish_step(struct task *task)
{
    struct record *record = &task->record;
    replace_string(&record->key, NULL);
    strings_free(&record->after);
    strings_free(&record->last);
    record->step++;
    record->done = record->step == (int64_t)task->script.steps.count;
}

static bool commit(struct task *task)
{
    struct session *session = task->session;
    struct record *record = &task->record;
    bool ok = true;
    replace_string(&record->storage, NULL);
    if (in_database(task) && record->rows > 0 && record->table_id &&
        session->engine->mark_storage) {
        struct buf mark = {0};
        ok = session->engine->mark_storage(session, table_of(task), &mark);
        record->storage = buf_take(&mark);
    }
    ok = ok && (!in_database(task) || record_save(session, task->request, record));
    /* Live transactions queue behind whoever is flushing the server's log. */
    idling_raise(&task->idling);
    ok = ok && session->engine->query(session, "COMMIT", NULL, NULL);
    if (ok) {
        task->advances +=
            record->step > task->committed.step || record->rows > task->committed.rows;
        record_copy(&task->committed, record);
    }
    return ok;
}

/* Where a rollback undoes nothing, a chunk that was cut short would be done partly twice. */
static bool may_cancel_chunks(const struct task *task)
{
    return task->has_facts && !task->facts.not_atomic;
}

static bool run_chunk(struct task *task, const struct step *step)
{
    struct session *session = task->session;
    struct record *record = &task->record;
    struct strings end = {0};
    sizer_aim(&task->sizer, pacer_chunk_ms(&task->pacer));
    int64_t rows = 0, patience_ms = sizer_patience_ms(&task->sizer);
    double started_ms = clock_precise_ms();
    if (patience_ms && may_cancel_chunks(task))
        session->deadline_ms = clock_now_ms() + patience_ms + session->lock_timeout_ms;
    bool ok = task_find_chunk(task, &rows, &end) && execute_step(task, step, &end, false);
    session->deadline_ms = CLOCK_NEVER;
    session->yields = false;
    double took_ms = clock_precise_ms() - started_ms;
    idling_raise(&task->idling);

    if (ok) {
        if (rows == task->sizer.rows && !task->idling.has_starved)
            sizer_note(&task->sizer, took_ms);
        record->rows += rows;
        strings_free(&record->after);
        strings_add_all(&record->after, &end);
        if (positions_equal(&end, &record->last)) {
            finish_step(task);
            task->sizer = sizer_start();
        }
    } else if (session->fault == FAULT_BUSY || session->fault == FAULT_CANCELLED) {
        sizer_shrink(&task->sizer, session->fault == FAULT_CANCELLED);
    } else if (session->fault == FAULT_NEEDS_NO_TRANSACTION) {
        session_fail(session, FAULT_HOPELESS,
                     "a statement with {chunk} must be able to run in a transaction: %s",
                     session->error.text);
    }
    strings_free(&end);
    if (!ok || !commit(task))
        return false;
    task->has_marked = false;
    double ended_ms = clock_precise_ms();
    pacer_note(&task->pacer, ended_ms - task->began_ms, ended_ms - started_ms - took_ms,
               task->idling.has_starved);
    task->idling.has_starved = false;
    if (session->engine->rest_ms && !record->done)
        session_poll(-1, 0, clock_now_ms() + session->engine->rest_ms(session));
    return true;
}

/* One that cannot run in a transaction takes three turns: one finds that out, one saves the record
 * as it is and then runs it, and one records that it ran. */
static bool run_statement(struct task *task, const struct step *step)
{
    struct session *session = task->session;
    if (task->alone_step != task->record.step)
        task->alone = ALONE_NO;
    task->alone_step = task->record.step;
    session->yields = false;
    task->idling.is_suspended = false;
    forget_facts(task);

    if (task->alone == ALONE_NEEDED) {
        if (!commit(task) || !execute_step(task, step, NULL, true))
            return false;
        task->alone = ALONE_RAN;
        return true;
    }
    if (task->alone == ALONE_NO && !execute_step(task, step, NULL, false)) {
        if (session->fault != FAULT_NEEDS_NO_TRANSACTION)
            return false;
        task->alone = ALONE_NEEDED;
        session_roll_back(session);
        return true;
    }
    finish_step(task);
    if (!identify(task, &task->record.table_id) || !commit(task))
        return false;
    task->alone = ALONE_NO;
    return true;
}

static void warn_once(struct task *task)
{
    const char *reason =
        in_database(task) ? task->facts.not_atomic : "the agent keeps the checkpoint";
    if (reason && !task->has_warned && !record_has_work(&task->record))
        log_warning("after a crash a chunk may run again, because %s", reason);
    task->has_warned = true;
}

static bool open_transaction(struct task *task)
{
    struct session *session = task->session;
    const struct engine *engine = session->engine;
    if (!session_connect(session) || (task->has_facts && !pacer_wait(&task->pacer, session)) ||
        !idling_prepare(&task->idling, session))
        return false;
    task->began_ms = clock_precise_ms();
    task->idling.is_suspended = pacer_is_starved(&task->pacer);
    idling_lower(&task->idling, engine->has_one_writer ? PRIORITY_LOCKING : PRIORITY_UPKEEP);
    if (!in_database(task)) {
        record_copy(&task->record, &task->committed);
        return engine->begin(session, true);
    }
    /* A replica need not refuse a write. */
    bool standby = false;
    if (!task->has_records && !engine->is_standby(session, &standby))
        return false;
    if (standby)
        return session_fail(session, FAULT_ERROR,
                            "the server is a standby or read-only, so it cannot keep the task's "
                            "record; run the job on the primary, or set \"checkpoint\": \"agent\"");
    if (!task->has_records && (!engine->has_records(session, &task->has_records) ||
                               (!task->has_records && !engine->create_records(session))))
        return false;
    task->has_records = true;
    return engine->begin(session, true) && record_lock(session, task->request, &task->record);
}

/* A periodic task leaves a mark as it is, so as not to alter the table each period. */
bool task_needs_mark(const struct task *task)
{
    const struct record *record = &task->record;
    return task->session->engine->mark_table && in_database(task) && !task->has_marked &&
           record->table_id && record->rows == 0 &&
           !(record->period > 0 && mark_length(record->table_id));
}

static bool take_turn(struct task *task)
{
    struct session *session = task->session;
    struct record *record = &task->record;
    if (!open_transaction(task))
        return false;
    /* This holds off DROP and TRUNCATE from before the table is checked until the commit. */
    session->yields = may_cancel_chunks(task);
    if (task->has_facts &&
        !session_do(session, xformat("SELECT 1 FROM %s WHERE 1 = 0", table_of(task)->quoted)))
        return false;
    if (!task_reconcile(task))
        return false;
    if (!same_text(record->table_id, task->committed.table_id))
        forget_facts(task);
    record_copy(&task->committed, record);
    if (task->has_new_identity) {
        task->has_new_identity = false;
        return commit(task);
    }
    if (record->done) {
        session_roll_back(session);
        return true;
    }

    const struct step *step = &task->script.steps.items[record->step];
    if (signals_say_yield() && (step->chunked || (task->advances > 0 && task->alone == ALONE_NO)))
        return session_fail(session, FAULT_CANCELLED, "asked to yield");
    if (!step->chunked)
        return run_statement(task, step);
    if (task->has_facts && task_needs_mark(task)) {
        idling_raise(&task->idling);
        session_roll_back(session);
        task->has_marked =
            session_connect(session) && session->engine->mark_table(session, table_of(task));
        return task->has_marked;
    }
    if (task->has_facts)
        return run_chunk(task, step);
    if (!task_describe(task, step))
        return false;
    warn_once(task);
    session_roll_back(session);
    return true;
}

bool task_advance(struct task *task)
{
    struct session *session = task->session;
    bool ok = take_turn(task);
    idling_raise(&task->idling);
    if (ok)
        return true;
    if (session->fault != FAULT_LOST) {
        session_roll_back(session);
        return false;
    }
    session_disconnect(session);
    session->yields = false;
    /* The next server may be one that has not got this far. */
    task->has_records = false;
    forget_facts(task);
    if (task->alone == ALONE_RAN)
        task->alone = ALONE_NEEDED;
    return false;
}
