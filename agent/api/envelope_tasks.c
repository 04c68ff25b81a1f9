/* The envelope's handlers for running tasks, their logs, and forgiveness. */
#include "agent/api/envelope.h"

#include "agent/store/log_search.h"
#include "common/base/clock.h"
#include "common/json/read.h"

static int by_job(const void *left, const void *right)
{
    return strcmp(task_job(*(struct task *const *)left), task_job(*(struct task *const *)right));
}

/* All at once, since tasks come and go. The text costs far less than their processes do. */
static void write_running(struct call *call, struct json_writer *out,
                          struct json *(*describe)(const struct task *task))
{
    ARRAY(struct task *) tasks = {0};
    TASKS_EACH (task, call->parts->tasks)
        if (call_selects(call, "jobs", task_job(task)))
            ARRAY_PUSH(tasks, task);
    ARRAY_SORT(tasks, by_job);
    for (size_t i = 0; i < tasks.count; json_close(out)) {
        const char *job = task_job(tasks.items[i]);
        json_open(out, job, JSON_OBJECT);
        for (; i < tasks.count && strcmp(task_job(tasks.items[i]), job) == 0; i++)
            json_put_and_free(out, task_node(tasks.items[i]), describe(tasks.items[i]));
    }
    ARRAY_FREE(tasks);
}

static struct json *describe_start(const struct task *task)
{
    struct json *entry = json_new_object();
    json_add_integer(entry, "start_time", task_started_ms(task) / 1000);
    json_add_string(entry, "worker_shard", "local");
    return entry;
}

static bool write_starts(struct call *call, struct json_writer *out)
{
    write_running(call, out, describe_start);
    return false;
}

void call_running_tasks(struct call *call)
{
    call->write_more = write_starts;
}

static struct json *describe_runtime(const struct task *task)
{
    return json_add_integer(NULL, NULL, (clock_wall_ms() - task_started_ms(task)) / 1000);
}

static bool write_runtimes(struct call *call, struct json_writer *out)
{
    write_running(call, out, describe_runtime);
    return false;
}

void call_job_node_runtime(struct call *call)
{
    call->write_more = write_runtimes;
}

void call_kill_task(struct call *call)
{
    const char *job = call_string(call, "job_id");
    const char *node = call_string(call, "node_id");
    if (!job || !node)
        return;
    struct task *task = tasks_find(call->parts->tasks, job, node);
    if (!config_find_job(catalog_config(call->parts->catalog), job)) {
        call_fail(call, "Unknown job %s", job);
    } else if (!task) {
        call_fail(call, "Unknown running task %s, %s", job, node);
    } else {
        task_kill(task, KILL_OPERATOR, false);
        json_add_string(call->answer, "data", "signaled");
    }
}

static void on_forgiveness_saved(void *context, const char *failure)
{
    if (failure)
        call_fail(context, "%s", failure);
    call_finish(context);
}

void call_forgive_jobs(struct call *call)
{
    struct error error;
    size_t unused = 0;
    JSON_EACH (name, json_get(call->parameters, "jobs")) {
        if (!sched_find_job(call->parts->sched, name->text))
            call_fail(call, "Invalid job id: %s", name->text);
        else if (!results_forgive(call->parts->results, name->text, &unused, &error))
            call_fail(call, "%s", error.text);
        if (call->problems.error_count)
            return;
    }
    json_add_string(call->answer, "data", "forgiven");
    call_defer(call);
    results_sync(call->parts->results, on_forgiveness_saved, call);
}

static void on_logs_found(struct log_search *search, const char *failure)
{
    struct call *call = search->context;
    if (failure)
        call_fail(call, "%s", failure);
    struct json *data = json_add_object(call->answer, "data");
    struct json *lines = json_add_array(data, "lines");
    for (size_t i = 0; i < search->lines.count; i++) {
        const struct log_line *line = &search->lines.items[i];
        struct json *entry = json_add_array(lines, NULL);
        json_add_string(entry, NULL, line->job);
        json_add_string(entry, NULL, line->node);
        json_add_integer(entry, NULL, line->time_ms / 1000);
        json_add_string(entry, NULL, line->text);
        json_add_integer_text(entry, NULL, line->id);
    }
    json_add_integer_text(data, "next_line_id", search->more ? search->next_id : -1);
    call_finish(call);
}

static void read_log_type(struct call *call, struct log_search *search)
{
    static const char *const tables[] = {
        [STREAM_STDOUT] = "stdout", [STREAM_STDERR] = "stderr", [STREAM_EVENTS] = "statuses"};
    const char *table = call_string(call, "log_type");
    for (unsigned i = STREAM_STDOUT; table && i < COUNT_OF(tables); i++)
        search->stream = strcmp(table, tables[i]) == 0 ? i : search->stream;
    if (table && !search->stream)
        call_fail(call, "Unknown table for logs: %s", table);
}

static void read_log_order(struct call *call, struct log_search *search)
{
    const struct json *line_id = json_get(call->parameters, "line_id");
    const struct json *time = json_get(call->parameters, "time");
    const char *sort = "desc";
    read_string(&call->problems, json_get(call->parameters, "sort"), &sort);
    search->descending = strcasecmp(sort, "desc") == 0;
    if (!search->descending && strcasecmp(sort, "asc") != 0)
        call_fail(call, "Unknown sort order: %s", sort);
    if (line_id && time)
        call_fail(call, "Cannot specify both time and line_id");
    read_integer(&call->problems, line_id, -1, INT64_MAX, &search->start_id);
    int64_t seconds;
    if (read_integer(&call->problems, time, 0, INT64_MAX / 1000 - 1, &seconds))
        *(search->descending ? &search->until_ms : &search->since_ms) =
            seconds * 1000 + (search->descending ? 999 : 0);
}

void call_task_logs(struct call *call)
{
    struct log_search *search = log_search_new();
    struct error error;
    const char *pattern;
    read_log_type(call, search);
    read_log_order(call, search);
    read_strings(&call->problems, json_get(call->parameters, "jobs"), &search->jobs);
    read_strings(&call->problems, json_get(call->parameters, "nodes"), &search->nodes);
    if (json_get(call->parameters, "columns"))
        call_fail(call, "\"columns\" is not supported");
    if (read_string(&call->problems, json_get(call->parameters, "regex_filter"), &pattern)) {
        search->regex = regex_new(pattern, &error);
        if (!search->regex)
            call_fail(call, "%s", error.text);
    }
    if (call->problems.error_count) {
        log_search_free(search);
        return;
    }
    search->done = on_logs_found;
    search->context = call;
    call_defer(call);
    log_search_start(search, call->parts->logs);
}
