/* Runs a task to its end, with retries, and tells the agent how it goes. */
#include "common/base/hash.h"
#include "common/base/log.h"
#include "sql/modes.h"
#include "sql/task.h"

#define PROGRESS_EVERY_MS 200
#define FIRST_PAUSE_MS 50
#define LONGEST_PAUSE_MS 2000

enum result { RESULT_DONE, RESULT_INCOMPLETE, RESULT_ERROR, RESULT_FAILED };

static const char *const result_words[] = {"done", "incomplete", "error_backoff", "failed"};

static void add_progress(struct json *line, const struct record *record)
{
    struct json *progress = json_add_object(line, "progress");
    bool estimate_holds = !record->done && record->total > record->rows;
    json_add_integer(progress, "done", record->rows);
    json_add_integer(progress, "total", estimate_holds ? record->total : record->rows);
    json_add_string(progress, "unit", "rows");
}

static void print_status(const struct task *task, enum result result, const char *message)
{
    const struct record *record = &task->committed;
    struct json *line = json_new_object();
    json_add_string(line, "result", result_words[result]);
    struct json *data = json_add_object(line, "data");
    if (message)
        json_add_string(data, "error", message);
    if (record->statement) {
        json_add_integer(data, "changed", record->changed);
        if (task->request->checkpoint == CHECKPOINT_AGENT)
            record_to_json(record, json_add_object(data, "checkpoint"));
        if (task->script.chunked_steps > 0 &&
            (record->done || record->total > 0 || record->rows > 0))
            add_progress(line, record);
    }
    print_line(line);
}

void mode_run_refuse(const struct request *request, const struct error *error)
{
    struct json *line = json_new_object();
    json_add_string(line, "result", result_words[RESULT_ERROR]);
    struct json *data = json_add_object(line, "data");
    json_add_string(data, "error", error->text);
    if (json_get(request->data, "checkpoint"))
        json_add_copy(data, "checkpoint", json_get(request->data, "checkpoint"));
    print_line(line);
}

static bool is_interrupted(void)
{
    return signals_say_stop() || signals_say_yield();
}

/* The pause lets the queries that queued behind our lock request go on. */
static void pause_about(int64_t pause_ms)
{
    int64_t until_ms =
        clock_now_ms() + pause_ms / 2 + (int64_t)(random_seed() % (uint64_t)pause_ms);
    while (!is_interrupted() && clock_now_ms() < until_ms)
        session_poll(-1, 0, until_ms);
}

static enum result work(struct task *task)
{
    struct session *session = task->session;
    int64_t give_up_ms = CLOCK_NEVER, pause_ms = FIRST_PAUSE_MS, progress_ms = 0;
    /* A server that was never reached is for the agent to retry: the password may be wrong. */
    if (!session_connect(session))
        return signals_say_stop() ? RESULT_INCOMPLETE : RESULT_ERROR;

    while (!signals_say_stop()) {
        int64_t advances = task->advances;
        if (task_advance(task)) {
            if (task->committed.done)
                return RESULT_DONE;
            if (task->committed.rows > 0 && clock_now_ms() >= progress_ms) {
                struct json *line = json_new_object();
                add_progress(line, &task->committed);
                print_line(line);
                progress_ms = clock_now_ms() + PROGRESS_EVERY_MS;
            }
            if (task->advances > advances) {
                give_up_ms = CLOCK_NEVER;
                pause_ms = FIRST_PAUSE_MS;
            }
            continue;
        }
        if (session->fault == FAULT_HOPELESS)
            return RESULT_FAILED;
        if (session->fault == FAULT_ERROR || session->fault == FAULT_NEEDS_NO_TRANSACTION)
            return RESULT_ERROR;
        if (give_up_ms == CLOCK_NEVER) {
            give_up_ms = clock_now_ms() + task->request->retry_ms;
            if (session->fault != FAULT_CANCELLED)
                log_info("will try again: %s", session->error.text);
        }
        if (session->fault != FAULT_CANCELLED) {
            if (clock_now_ms() >= give_up_ms)
                return RESULT_ERROR;
            pause_about(pause_ms);
            pause_ms = 2 * pause_ms < LONGEST_PAUSE_MS ? 2 * pause_ms : LONGEST_PAUSE_MS;
        }
        if (is_interrupted())
            break;
    }
    return RESULT_INCOMPLETE;
}

bool mode_run(const struct request *request, struct error *error)
{
    struct task task = {0};
    enum result result = RESULT_FAILED;
    if (task_open(&task, request, error)) {
        result = work(&task);
        *error = task.session->error;
    }
    bool ok = result == RESULT_DONE || result == RESULT_INCOMPLETE;
    print_status(&task, result, ok ? NULL : error->text);
    if (result == RESULT_DONE && task.advances > 0 && request->checkpoint == CHECKPOINT_DATABASE) {
        task.session->deadline_ms = clock_now_ms() + 1000;
        if (!records_prune(task.session) && task.session->fault == FAULT_ERROR)
            log_warning("old records were not pruned: %s", task.session->error.text);
    }
    task_free(&task);
    return ok;
}
