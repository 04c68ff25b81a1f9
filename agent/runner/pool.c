/* The life of one keeper, as the agent sees it. */
#include "agent/runner/pool.h"

#include "agent/runner/cgroup.h"
#include "agent/runner/confinement.h"
#include "agent/runner/keeper.h"
#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/os/file.h"
#include "common/os/process_tree.h"
#include "common/os/spawn.h"

#include <errno.h>
#include <signal.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

enum { IDLE_MS = 5000, POLL_MS = 20, STUCK_AFTER_MS = 3000, MESSAGES_PER_TURN = 8 };

static char *keeper_cgroup(const struct keeper *keeper)
{
    return keeper->pool->cgroup ? xformat("%s/keeper.%d", keeper->pool->cgroup, keeper->pid) : NULL;
}

/* Returns false while anything in the keeper's cgroup, or in that of its task, is left. */
static bool clear_cgroups(const struct keeper *keeper)
{
    char *group = keeper_cgroup(keeper);
    char *limited = group ? confinement_group(group) : NULL;
    bool gone = cgroup_clear(limited);
    gone = cgroup_clear(group) && gone;
    free(limited);
    free(group);
    return gone;
}

static bool has_exited(const struct keeper *keeper)
{
    siginfo_t info = {0};
    struct process process;
    if (waitid(P_PID, (id_t)keeper->pid, &info, WEXITED | WNOHANG | WNOWAIT) != 0 || info.si_pid)
        return true;
    /* A debugger keeps a dead process from its parent. */
    return keeper->state == KEEPER_CLEARING && process_read(keeper->pid, &process) && process.dead;
}

/* Returns false while the process, or anything in its cgroups, is left. */
static bool reap(struct keeper *keeper)
{
    if (!keeper->pid)
        return true;
    bool gone = has_exited(keeper) && clear_cgroups(keeper);
    if (gone) {
        spawn_reap_later(keeper->pid);
        keeper->pid = 0;
    }
    return gone;
}

void keeper_free(struct keeper *keeper)
{
    TAILQ_REMOVE(&keeper->pool->keepers, keeper, link);
    loop_unwatch(&keeper->readable);
    fd_close(&keeper->fd);
    timer_free(keeper->timer);
    timer_free(keeper->overdue.timer);
    free(keeper->record);
    free(keeper);
}

static void set_state(struct keeper *keeper, enum keeper_state state)
{
    keeper->state = state;
    TAILQ_REMOVE(&keeper->pool->keepers, keeper, link);
    if (state == KEEPER_IDLE)
        TAILQ_INSERT_HEAD(&keeper->pool->keepers, keeper, link);
    else
        TAILQ_INSERT_TAIL(&keeper->pool->keepers, keeper, link);
    timer_at(keeper->timer, state == KEEPER_BUSY
                                ? CLOCK_NEVER
                                : clock_now_ms() + (state == KEEPER_IDLE ? IDLE_MS : POLL_MS));
}

static void hang_up(struct keeper *keeper, enum keeper_state state)
{
    loop_unwatch(&keeper->readable);
    fd_close(&keeper->fd);
    keeper->hung_up_ms = clock_now_ms();
    set_state(keeper, state);
}

void keeper_retire(struct keeper *keeper)
{
    hang_up(keeper, KEEPER_RETIRED);
}

void keeper_clear(struct keeper *keeper)
{
    hang_up(keeper, KEEPER_CLEARING);
}

/* The callback may give this keeper its next task. */
static void deliver(struct keeper *keeper, struct result *result)
{
    void *task = keeper->task;
    if (result->ending == ENDING_LOST && clock_now_ms() >= keeper->overdue.at_ms)
        result->kill_reason = keeper->overdue.reason;
    timer_free(keeper->overdue.timer);
    keeper->overdue = (struct overdue){0};
    keeper->task = NULL;
    keeper->stuck = false;
    replace_string(&keeper->record, NULL);
    if (keeper->pid && !keeper->outdated)
        set_state(keeper, KEEPER_IDLE);
    else
        keeper_retire(keeper);
    if (task)
        keeper->pool->events.ended(task, result);
    else if (result->cancel_outcome)
        log_info("the cancel command of a task of the previous agent %s", result->cancel_outcome);
}

static void mark_stuck(struct keeper *keeper)
{
    if (!keeper->stuck) {
        keeper->stuck = true;
        log_warning("a process below keeper %d has survived KILL; its task keeps its resources "
                    "until it ends",
                    keeper->pid);
        callback_run(keeper->pool->events.changed);
    }
}

static void pass_on_progress(struct keeper *keeper, struct wire message)
{
    const struct runner_events *events = &keeper->pool->events;
    const char *fault = wire_text(message, TAG_MESSAGE);
    struct progress progress = progress_get(message);
    if (fault)
        events->bad_progress(keeper->task, wire_field(message, TAG_BYTES), fault);
    else
        events->progress(keeper->task, &progress);
}

/* Returns whether to go on reading. */
static bool handle(struct keeper *keeper, struct wire message)
{
    if (wire_type(message) == WIRE_RESULT) {
        struct result result = result_read(message);
        deliver(keeper, &result);
        return false;
    }
    if (wire_type(message) == WIRE_STUCK)
        mark_stuck(keeper);
    if (wire_type(message) == WIRE_PROGRESS && keeper->task)
        pass_on_progress(keeper, message);
    if (wire_type(message) == WIRE_WARNING && keeper->task)
        keeper->pool->events.warning(keeper->task, wire_text(message, TAG_WARNING));
    struct wire bytes = wire_field(message, TAG_BYTES);
    if (wire_type(message) != WIRE_OUTPUT || !keeper->task ||
        keeper->pool->events.output(keeper->task, (enum stream)wire_integer(message, TAG_STREAM),
                                    wire_integer(message, TAG_TIME_MS), bytes.data, bytes.length))
        return true;
    loop_unwatch(&keeper->readable);
    timer_after(keeper->timer, POLL_MS);
    return false;
}

static void on_readable(int fd, short what, void *context)
{
    struct keeper *keeper = context;
    bool closed = false;
    for (int i = 0; i < MESSAGES_PER_TURN; i++) {
        struct wire message = wire_receive(fd, keeper->pool->buffer, &closed);
        if (!message.length || !handle(keeper, message))
            break;
    }
    if (closed && keeper->state == KEEPER_BUSY)
        log_warning("keeper %d has died; ending what is left of its task", keeper->pid);
    if (closed)
        hang_up(keeper, keeper->state == KEEPER_BUSY ? KEEPER_CLEARING : KEEPER_RETIRED);
}

void keeper_listen(struct keeper *keeper)
{
    loop_unwatch(&keeper->readable);
    if (keeper->fd >= 0 && !keeper->pool->paused)
        keeper->readable = loop_watch_fd(keeper->pool->base, keeper->fd, on_readable, keeper);
}

static bool start_process(struct keeper *keeper, struct error *error)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) != 0)
        return FAIL(error, "cannot create a socket: %s", strerror(errno));
    for (int i = 0; i < 2; i++)
        setsockopt(ends[i], SOL_SOCKET, SO_SNDBUF, &(int){WIRE_MAX_BYTES}, sizeof(int));
    pid_t pid = spawn_helper(KEEPER_ROLE, ends[1], keeper->pool->lock_fd, error);
    close(ends[1]);
    if (pid < 0) {
        close(ends[0]);
        return false;
    }
    keeper->pid = pid;
    keeper->fd = ends[0];
    keeper_listen(keeper);
    return true;
}

bool keeper_assign(struct keeper *keeper, const struct buf *message, struct error *error)
{
    if (!keeper->pid && !start_process(keeper, error))
        return false;
    struct buf addressed = {0};
    char *group = keeper_cgroup(keeper);
    buf_add(&addressed, message->data, message->length);
    wire_put_text(&addressed, TAG_CGROUP, group);
    wire_put_text(&addressed, TAG_RECORD, keeper->record);
    bool sent =
        send(keeper->fd, addressed.data, addressed.length, MSG_DONTWAIT | MSG_NOSIGNAL) >= 0;
    if (sent)
        set_state(keeper, KEEPER_BUSY);
    else
        error_set(error, "cannot reach a keeper: %s", strerror(errno));
    buf_free(&addressed);
    free(group);
    return sent;
}

/* Returns false if no record says that a cancel command is owed. */
static bool read_cancel(const struct keeper *keeper, struct buf *message)
{
    struct buf record = {0};
    struct error unused;
    bool owed = keeper->record && file_read(keeper->record, WIRE_MAX_BYTES, &record, &unused);
    struct wire start = {record.data, record.length};
    /* The record's own path is its last field, so a record that has it is whole. */
    owed = owed && wire_type(start) == WIRE_START && wire_text(start, TAG_RECORD);
    if (owed) {
        struct launch launch = launch_read(start);
        wire_begin(message, WIRE_CANCEL);
        launch_write(&launch, message);
        launch_free(&launch);
    } else if (keeper->record) {
        unlink(keeper->record);
    }
    buf_free(&record);
    return owed;
}

static void clear(struct keeper *keeper, const struct census *census)
{
    bool gone = !keeper->pid || !census_signal_tree(census, keeper->pid, SIGKILL);
    /* A keeper that is still alive goes last, since it is what holds its tree together. */
    if (!gone)
        clear_cgroups(keeper);
    else if (keeper->pid)
        kill(keeper->pid, SIGKILL);
    if (!gone || !reap(keeper)) {
        timer_after(keeper->timer, keeper->stuck ? 2000 : POLL_MS);
        if (clock_now_ms() - keeper->hung_up_ms >= STUCK_AFTER_MS)
            mark_stuck(keeper);
        return;
    }
    struct buf message = {0};
    struct error error;
    if (!read_cancel(keeper, &message)) {
        deliver(keeper, &(struct result){.ending = ENDING_LOST});
    } else if (!keeper_assign(keeper, &message, &error)) {
        keeper_clear(keeper);
        timer_after(keeper->timer, 1000);
    }
    buf_free(&message);
}

/* All share one census, or the cost of many would grow with the square of their number. */
void pool_clear_keepers(void *context)
{
    struct pool *pool = context;
    ARRAY(struct keeper *) clearing = {0};
    struct keeper *keeper;
    if (pool->paused) {
        timer_after(pool->clearing_timer, POLL_MS);
        return;
    }
    /* Clearing one moves it in the list. */
    TAILQ_FOREACH (keeper, &pool->keepers, link)
        if (keeper->state == KEEPER_CLEARING)
            ARRAY_PUSH(clearing, keeper);
    struct census census = census_take();
    for (size_t i = 0; i < clearing.count; i++)
        clear(clearing.items[i], &census);
    census_free(&census);
    ARRAY_FREE(clearing);
}

static void await_retired(struct keeper *keeper)
{
    if (reap(keeper)) {
        keeper_free(keeper);
        return;
    }
    /* It has no task, and would hold the next agent's lock. */
    if (clock_now_ms() - keeper->hung_up_ms >= STUCK_AFTER_MS)
        kill(keeper->pid, SIGKILL);
    timer_after(keeper->timer, 250);
}

static void on_timer(void *context)
{
    struct keeper *keeper = context;
    if (keeper->pool->paused)
        timer_after(keeper->timer, POLL_MS);
    else if (keeper->state == KEEPER_IDLE)
        keeper_retire(keeper);
    else if (keeper->state == KEEPER_BUSY)
        keeper_listen(keeper);
    else if (keeper->state == KEEPER_CLEARING)
        timer_within(keeper->pool->clearing_timer, 0);
    else
        await_retired(keeper);
}

struct keeper *keeper_new(struct pool *pool)
{
    struct keeper *keeper = xcalloc(1, sizeof *keeper);
    *keeper =
        (struct keeper){.pool = pool, .fd = -1, .timer = timer_new(pool->base, on_timer, keeper)};
    TAILQ_INSERT_TAIL(&pool->keepers, keeper, link);
    keeper_retire(keeper);
    return keeper;
}

void keeper_owe_cancel(struct pool *pool, char *record)
{
    struct keeper *keeper = keeper_new(pool);
    keeper->record = record;
    keeper_clear(keeper);
}
