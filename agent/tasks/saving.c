/* Takes the running tasks across an upgrade. */
#include "agent/tasks/internal.h"

static void save_task(const struct task *task, struct buf *handover)
{
    struct buf saved = {0};
    wire_begin(&saved, WIRE_HANDOVER);
    wire_put_text(&saved, TAG_JOB, task_job(task));
    wire_put_strings(&saved, TAG_NODE, &task->run->path);
    wire_put_integer(&saved, TAG_KEEPER, task->tasks->runner->number(task->execution));
    wire_put_integer(&saved, TAG_RUN_ID, task->id);
    wire_put_integer(&saved, TAG_TIME_MS, task->started_wall_ms);
    wire_put_integer(&saved, TAG_STATUS_PIPE, task->terms.status_pipe);
    wire_put_integer(&saved, TAG_NEXT_DELAY, task->terms.next_delay);
    wire_put_integer(&saved, TAG_NODE_TIME, task->terms.node_time);
    wire_put_integer(&saved, TAG_ORPHAN_DEADLINE_MS, task->orphan_deadline_ms);
    wire_put_integer(&saved, TAG_DROPPED_BYTES, task->unlogged_bytes);
    wire_put_integer(&saved, TAG_PERIOD, task->run->period);
    wire_put_integer(&saved, TAG_CHUNKED_SINCE_MS, task->is_chunked ? task->started_ms : 0);
    wire_put_integer(&saved, TAG_HASH, (int64_t)task->version);
    wire_put_integer(&saved, TAG_KILLED, task->killed);
    progress_put(&task->progress, &saved);
    for (size_t i = 0; i < task->run->holdings.count; i++) {
        const struct holding *holding = &task->run->holdings.items[i];
        struct buf held = {0};
        wire_begin(&held, WIRE_HANDOVER);
        wire_put_text(&held, TAG_RESOURCE, holding->resource_name);
        wire_put_integer(&held, TAG_DEPTH, holding->depth);
        wire_put_integer(&held, TAG_AMOUNT, holding->held);
        wire_put_strings(&held, TAG_ID, &holding->ids);
        wire_put_message(&saved, TAG_HOLDING, &held);
    }
    wire_put_message(handover, TAG_TASK, &saved);
}

static void adopt_task(struct tasks *tasks, struct wire saved)
{
    struct strings path = {0};
    wire_strings(saved, TAG_NODE, &path);
    struct task *task =
        task_new(tasks, sched_adopt(tasks->parts.sched, wire_text(saved, TAG_JOB), path));
    task->execution = tasks->runner->reclaim(tasks->runner, wire_integer(saved, TAG_KEEPER), task);
    task->id = wire_integer(saved, TAG_RUN_ID);
    task->started_wall_ms = wire_integer(saved, TAG_TIME_MS);
    task->terms =
        (struct terms){wire_integer(saved, TAG_STATUS_PIPE), wire_integer(saved, TAG_NEXT_DELAY),
                       wire_integer(saved, TAG_NODE_TIME)};
    task->orphan_deadline_ms = wire_integer(saved, TAG_ORPHAN_DEADLINE_MS);
    task->unlogged_bytes = wire_integer(saved, TAG_DROPPED_BYTES);
    task->run->period =
        task->terms.node_time > 0 ? task->terms.node_time : wire_integer(saved, TAG_PERIOD);
    task->started_ms = wire_integer(saved, TAG_CHUNKED_SINCE_MS);
    task->is_chunked = task->started_ms != 0;
    task->version = (uint64_t)wire_integer(saved, TAG_HASH);
    task->killed = wire_integer(saved, TAG_KILLED);
    task->progress = progress_get(saved);
    size_t position = 0;
    for (struct wire held; (held = wire_next(saved, TAG_HOLDING, &position)).data;) {
        struct holding holding = {.resource_name = xstrdup(wire_text(held, TAG_RESOURCE)),
                                  .depth = (unsigned)wire_integer(held, TAG_DEPTH),
                                  .held = wire_integer(held, TAG_AMOUNT)};
        wire_strings(held, TAG_ID, &holding.ids);
        ARRAY_PUSH(task->run->holdings, holding);
    }
}

void saving_adopt_tasks(struct tasks *tasks, struct wire handover)
{
    tasks->lost_a_result = wire_integer(handover, TAG_LOST_A_RESULT);
    warnings_adopt(tasks, handover);
    size_t position = 0;
    for (struct wire saved; (saved = wire_next(handover, TAG_TASK, &position)).data;)
        adopt_task(tasks, saved);
}

void tasks_save(const struct tasks *tasks, struct buf *handover, fd_list *fds)
{
    struct buf runner = {0};
    tasks->runner->save(tasks->runner, &runner, fds);
    wire_put_message(handover, TAG_RUNNER, &runner);
    wire_put_integer(handover, TAG_LOST_A_RESULT, tasks->lost_a_result);
    warnings_save(tasks, handover);
    TASKS_EACH (task, tasks)
        save_task(task, handover);
}
