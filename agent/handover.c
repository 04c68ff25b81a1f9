/* What an agent tells its upgraded self: its lock, its keepers and its running tasks. The message
 * crosses the exec in a memory file whose descriptor is named in the environment. */
#include "agent/agent.h"

#include "common/base/text.h"
#include "common/os/file.h"
#include "common/os/spawn.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <unistd.h>

#define HANDOVER_VARIABLE "BISTRO_HANDOVER_FD"

static void save_task(const struct task *task, struct buf *handover)
{
    struct buf saved = {0};
    wire_begin(&saved, WIRE_HANDOVER);
    wire_put_text(&saved, TAG_JOB, task_job(task));
    wire_put_strings(&saved, TAG_NODE, &task->run->path);
    wire_put_integer(&saved, TAG_KEEPER, runner_keeper_number(task->keeper));
    wire_put_integer(&saved, TAG_RUN_ID, task->id);
    wire_put_integer(&saved, TAG_TIME_MS, task->started_wall_ms);
    wire_put_integer(&saved, TAG_STATUS_PIPE, task->terms.status_pipe);
    wire_put_integer(&saved, TAG_NEXT_DELAY, task->terms.next_delay);
    wire_put_integer(&saved, TAG_NODE_TIME, task->terms.node_time);
    wire_put_integer(&saved, TAG_ORPHAN_DEADLINE_MS, task->orphan_deadline_ms);
    wire_put_integer(&saved, TAG_DROPPED_BYTES, task->unlogged_bytes);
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

static void adopt_task(struct agent *agent, struct wire saved)
{
    struct strings path = {0};
    wire_strings(saved, TAG_NODE, &path);
    struct task *task = task_new(agent, sched_adopt(agent->sched, wire_text(saved, TAG_JOB), path));
    task->keeper = runner_reclaim(agent->runner, wire_integer(saved, TAG_KEEPER), task);
    task->id = wire_integer(saved, TAG_RUN_ID);
    task->started_wall_ms = wire_integer(saved, TAG_TIME_MS);
    task->terms =
        (struct terms){wire_integer(saved, TAG_STATUS_PIPE), wire_integer(saved, TAG_NEXT_DELAY),
                       wire_integer(saved, TAG_NODE_TIME)};
    task->orphan_deadline_ms = wire_integer(saved, TAG_ORPHAN_DEADLINE_MS);
    task->unlogged_bytes = wire_integer(saved, TAG_DROPPED_BYTES);
    size_t position = 0;
    for (struct wire held; (held = wire_next(saved, TAG_HOLDING, &position)).data;) {
        struct holding holding = {.resource_name = xstrdup(wire_text(held, TAG_RESOURCE)),
                                  .depth = (unsigned)wire_integer(held, TAG_DEPTH),
                                  .held = wire_integer(held, TAG_AMOUNT)};
        wire_strings(held, TAG_ID, &holding.ids);
        ARRAY_PUSH(task->run->holdings, holding);
    }
}

void handover_adopt_tasks(struct agent *agent, struct wire handover)
{
    size_t position = 0;
    for (struct wire saved; (saved = wire_next(handover, TAG_TASK, &position)).data;)
        adopt_task(agent, saved);
}

static void save(const struct agent *agent, struct buf *handover, fd_list *fds)
{
    struct publisher_position position = publisher_position(agent->publisher);
    struct buf runner = {0};
    wire_begin(handover, WIRE_HANDOVER);
    wire_put_integer(handover, TAG_FD, agent->lock_fd);
    ARRAY_PUSH(*fds, agent->lock_fd);
    wire_put_integer(handover, TAG_RUN_ID, (int64_t)position.run_id);
    wire_put_integer(handover, TAG_SEQUENCE, position.sequence);
    wire_put_integer(handover, TAG_TIME_MS, position.started_ms);
    wire_put_integer(handover, TAG_UPGRADES, agent->upgrade.count + 1);
    wire_put_strings(handover, TAG_THROTTLE, &agent->throttles.were_tripped);
    runner_save(agent->runner, &runner, fds);
    wire_put_message(handover, TAG_RUNNER, &runner);
    const struct task *task;
    TAILQ_FOREACH (task, &agent->tasks, link)
        save_task(task, handover);
}

static void set_close_on_exec(const fd_list *fds, bool on)
{
    for (size_t i = 0; i < fds->count; i++)
        fcntl(fds->items[i], F_SETFD, on ? FD_CLOEXEC : 0);
}

static void execute(struct agent *agent, int handover_fd)
{
    struct strings env = {0};
    for (char **variable = environ; *variable; variable++)
        strings_add(&env, *variable);
    strings_take(&env, xformat(HANDOVER_VARIABLE "=%d", handover_fd));
    /* A signal that comes now stays pending until the new program can handle it. */
    sigset_t handled;
    sigset_t before;
    sigemptyset(&handled);
    for (size_t i = 0; i < COUNT_OF(agent->stop.signals); i++)
        sigaddset(&handled, event_get_signal(agent->stop.signals[i]));
    pthread_sigmask(SIG_BLOCK, &handled, &before);
    spawn_restore_file_limit();
    execve(agent->upgrade.program, agent->flags->argv, env.items);

    int cause = errno;
    spawn_prepare_process();
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    strings_free(&env);
    errno = cause;
}

void handover_exec(struct agent *agent, struct error *error)
{
    struct buf handover = {0};
    fd_list fds = {0};
    save(agent, &handover, &fds);
    int fd = memfd_create("bistro-handover", 0);
    if (fd >= 0 && fd_write_all(fd, handover.data, handover.length) &&
        lseek(fd, 0, SEEK_SET) == 0) {
        log_info("upgrading in place to %s", agent->upgrade.program);
        publisher_configure(agent->publisher, &(struct strings){0}, &agent->config->keys);
        set_close_on_exec(&fds, false);
        execute(agent, fd);
    }
    error_set(error, "cannot execute %s: %s", agent->upgrade.program, strerror(errno));
    set_close_on_exec(&fds, true);
    publisher_configure(agent->publisher, &agent->config->daemon.aggregators, &agent->config->keys);
    fd_close(&fd);
    ARRAY_FREE(fds);
    buf_free(&handover);
}

bool handover_read(struct buf *handover, struct error *error)
{
    const char *text = getenv(HANDOVER_VARIABLE);
    int64_t fd;
    if (!text)
        return true;
    bool ok = text_to_integer(text, &fd) && fd_read_all((int)fd, SIZE_MAX - 1, handover) &&
              close((int)fd) == 0 &&
              wire_type((struct wire){handover->data, handover->length}) == WIRE_HANDOVER;
    unsetenv(HANDOVER_VARIABLE);
    return ok || FAIL(error, "cannot read the state that " HANDOVER_VARIABLE " points to");
}
