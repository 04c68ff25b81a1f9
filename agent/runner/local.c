/* The local runner as a whole: recovery from the previous agent, starts and kills, and the
 * handover. */
#include "agent/runner/local.h"

#include "agent/runner/cgroup.h"
#include "agent/runner/pool.h"
#include "agent/runner/watchdog.h"
#include "common/base/clock.h"
#include "common/base/hash.h"
#include "common/os/file.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

enum { RECOVERY_POLL_MS = 25 };

static bool previous_processes_are_gone(struct pool *pool)
{
    if (flock(pool->lock_fd, LOCK_EX | LOCK_NB) != 0) {
        watchdog_resume_previous(pool);
        return false;
    }
    /* Keepers that were killed along with their agent have left their trees here. */
    char *previous = cgroup_previous(pool->data_dir);
    bool gone = cgroup_clear(previous);
    free(previous);
    return gone;
}

static void take_over_records(struct pool *pool)
{
    struct strings names = {0};
    struct error unused;
    folder_list(pool->records, &names, &unused);
    for (size_t i = 0; i < names.count; i++)
        keeper_owe_cancel(pool, xformat("%s/%s", pool->records, names.items[i]));
    strings_free(&names);
}

static bool owes_cancel(const struct pool *pool)
{
    const struct keeper *keeper;
    TAILQ_FOREACH (keeper, &pool->keepers, link)
        if (keeper->record)
            return true;
    return false;
}

static void recover(void *context)
{
    struct pool *pool = context;
    if (!pool->cleared && previous_processes_are_gone(pool)) {
        pool->cleared = true;
        pool->cgroup = cgroup_choose(pool->own_cgroup, pool->data_dir);
        if (pool->cgroup)
            cgroup_controllers(pool->cgroup, &pool->controllers);
        cgroup_remember(pool->data_dir, pool->cgroup);
        take_over_records(pool);
    }
    pool->ready = pool->cleared && !owes_cancel(pool);
    if (pool->ready)
        callback_run(pool->events.changed);
    else
        timer_after(pool->recovery_timer, RECOVERY_POLL_MS);
}

static int reclaim_fd(struct wire message)
{
    int fd = (int)wire_integer(message, TAG_FD);
    fcntl(fd, F_SETFD, FD_CLOEXEC);
    return fd;
}

static void restore(struct pool *pool, struct wire handover)
{
    pool->lock_fd = reclaim_fd(handover);
    pool->cleared = pool->ready = true;
    replace_string(&pool->cgroup, wire_text(handover, TAG_CGROUP));
    if (pool->cgroup)
        cgroup_controllers(pool->cgroup, &pool->controllers);
    size_t position = 0;
    for (struct wire saved; (saved = wire_next(handover, TAG_KEEPER, &position)).data;) {
        struct keeper *keeper = keeper_new(pool);
        keeper->pid = (pid_t)wire_integer(saved, TAG_PID);
        keeper->fd = reclaim_fd(saved);
        keeper->state = (enum keeper_state)wire_integer(saved, TAG_STATE);
        keeper->stuck = wire_integer(saved, TAG_STUCK);
        replace_string(&keeper->record, wire_text(saved, TAG_RECORD));
        keeper->outdated = true;
        if (wire_text(saved, TAG_OVERDUE_MS))
            watchdog_expect_end(keeper, wire_integer(saved, TAG_OVERDUE_MS),
                                (enum kill_reason)wire_integer(saved, TAG_KILL_REASON));
        if (keeper->state == KEEPER_IDLE)
            keeper_retire(keeper);
        keeper_listen(keeper);
    }
}

void local_runner_list_children(struct wire handover, pid_list *children)
{
    size_t position = 0;
    for (struct wire saved; (saved = wire_next(handover, TAG_KEEPER, &position)).data;)
        ARRAY_PUSH(*children, (pid_t)wire_integer(saved, TAG_PID));
}

static bool local_is_ready(const struct runner *runner)
{
    const struct pool *pool = (const struct pool *)runner;
    return pool->ready;
}

static const char *local_cgroup(const struct runner *runner)
{
    const struct pool *pool = (const struct pool *)runner;
    return pool->cgroup;
}

static bool local_can_apply(const struct runner *runner, const char *control)
{
    const struct pool *pool = (const struct pool *)runner;
    char *controller = xstrndup(control, strcspn(control, "."));
    bool present = strings_contain(&pool->controllers, controller);
    free(controller);
    return present;
}

static const char *local_disks_ignoring(struct runner *runner, int io_priority)
{
    return io_priority_ignored_by(&((struct pool *)runner)->disks, io_priority);
}

static void local_free(struct runner *runner)
{
    struct pool *pool = (struct pool *)runner;
    bool all_idle = true;
    struct keeper *keeper;
    TAILQ_FOREACH (keeper, &pool->keepers, link) {
        all_idle = all_idle && (keeper->state == KEEPER_IDLE || keeper->state == KEEPER_RETIRED);
        loop_unwatch(&keeper->readable);
        fd_close(&keeper->fd);
    }
    int64_t deadline = clock_now_ms() + (all_idle ? 1000 : 0);
    for (struct keeper *at = TAILQ_FIRST(&pool->keepers), *next; at; at = next) {
        next = TAILQ_NEXT(at, link);
        bool is_left;
        while ((is_left = at->pid && waitpid(at->pid, NULL, WNOHANG) == 0) &&
               clock_now_ms() < deadline)
            usleep(500);
        /* It has no task, and would hold the next agent's lock. */
        if (is_left && all_idle)
            kill(at->pid, SIGKILL);
        keeper_free(at);
    }
    if (all_idle && pool->cleared && cgroup_clear(pool->cgroup))
        cgroup_remember(pool->data_dir, NULL);
    fd_close(&pool->lock_fd);
    timer_free(pool->recovery_timer);
    timer_free(pool->clearing_timer);
    free(pool->buffer);
    strings_free(&pool->controllers);
    disk_survey_free(&pool->disks);
    free(pool->own_cgroup);
    free(pool->cgroup);
    free(pool->records);
    free(pool->data_dir);
    free(pool);
}

static struct keeper *assign(struct pool *pool, const struct launch *launch,
                             const struct buf *message, struct error *error)
{
    for (bool fresh = false; !fresh;) {
        struct keeper *keeper = TAILQ_FIRST(&pool->keepers);
        fresh = !keeper || keeper->state != KEEPER_IDLE;
        keeper = fresh ? keeper_new(pool) : keeper;
        keeper->record =
            launch->cancel.count ? xformat("%s/%016" PRIx64, pool->records, random_seed()) : NULL;
        if (keeper_assign(keeper, message, error))
            return keeper;
        replace_string(&keeper->record, NULL);
        keeper_retire(keeper);
    }
    return NULL;
}

static struct execution *local_start(struct runner *runner, const struct launch *launch, void *task,
                                     struct result *failure, struct error *error)
{
    struct pool *pool = (struct pool *)runner;
    enum { ROOM_FOR_PATHS = 10000 };
    struct buf message = {0};
    wire_begin(&message, WIRE_START);
    launch_write(launch, &message);
    bool fits = message.length <= WIRE_MAX_BYTES - ROOM_FOR_PATHS ||
                FAIL(error, "its arguments and environment are over the limit of 190,000 bytes");
    struct keeper *keeper = fits ? assign(pool, launch, &message, error) : NULL;
    buf_free(&message);
    if (keeper)
        keeper->task = task;
    else
        *failure = (struct result){.ending = fits ? ENDING_SHORTAGE : ENDING_NOT_STARTED,
                                   .message = error->text};
    if (keeper && launch->timeout_ms)
        watchdog_expect_end(keeper, clock_now_ms() + launch->timeout_ms + launch->kill_wait_ms,
                            KILL_TIMEOUT);
    return (struct execution *)keeper;
}

static void local_kill(struct execution *execution, enum kill_reason reason, int signal,
                       int64_t wait_ms)
{
    struct keeper *keeper = (struct keeper *)execution;
    struct buf message = {0};
    wire_begin(&message, WIRE_KILL);
    wire_put_integer(&message, TAG_KILL_REASON, reason);
    wire_put_integer(&message, TAG_SIGNAL, signal);
    wire_put_integer(&message, TAG_KILL_WAIT_MS, wait_ms);
    /* If the keeper is dead, its tree is being ended anyway. */
    send(keeper->fd, message.data, message.length, MSG_DONTWAIT | MSG_NOSIGNAL);
    buf_free(&message);
    watchdog_expect_end(keeper, clock_now_ms() + (signal == SIGKILL ? 0 : wait_ms), reason);
}

static void local_renew(struct execution *execution, int64_t until_ms)
{
    struct buf message = {0};
    wire_begin(&message, WIRE_LEASE);
    wire_put_integer(&message, TAG_LEASE_UNTIL_MS, until_ms);
    send(((struct keeper *)execution)->fd, message.data, message.length,
         MSG_DONTWAIT | MSG_NOSIGNAL);
    buf_free(&message);
}

static bool local_is_stuck(const struct execution *execution)
{
    const struct keeper *keeper = (const struct keeper *)execution;
    return keeper->stuck;
}

static void local_pause(struct runner *runner, bool paused)
{
    struct pool *pool = (struct pool *)runner;
    pool->paused = paused;
    struct keeper *keeper;
    TAILQ_FOREACH (keeper, &pool->keepers, link)
        keeper_listen(keeper);
}

static void local_save(const struct runner *runner, struct buf *handover, fd_list *fds)
{
    const struct pool *pool = (const struct pool *)runner;
    wire_begin(handover, WIRE_HANDOVER);
    wire_put_integer(handover, TAG_FD, pool->lock_fd);
    wire_put_text(handover, TAG_CGROUP, pool->cgroup);
    ARRAY_PUSH(*fds, pool->lock_fd);
    const struct keeper *keeper;
    TAILQ_FOREACH (keeper, &pool->keepers, link) {
        struct buf saved = {0};
        wire_begin(&saved, WIRE_HANDOVER);
        wire_put_integer(&saved, TAG_PID, keeper->pid);
        wire_put_integer(&saved, TAG_FD, keeper->fd);
        wire_put_integer(&saved, TAG_STATE, keeper->state);
        wire_put_integer(&saved, TAG_STUCK, keeper->stuck);
        wire_put_text(&saved, TAG_RECORD, keeper->record);
        if (keeper->overdue.timer) {
            wire_put_integer(&saved, TAG_OVERDUE_MS, keeper->overdue.at_ms);
            wire_put_integer(&saved, TAG_KILL_REASON, keeper->overdue.reason);
        }
        wire_put_message(handover, TAG_KEEPER, &saved);
        if (keeper->fd >= 0)
            ARRAY_PUSH(*fds, keeper->fd);
    }
}

static int64_t local_number(const struct execution *execution)
{
    const struct keeper *keeper = (const struct keeper *)execution;
    int64_t number = 0;
    for (const struct keeper *at = TAILQ_FIRST(&keeper->pool->keepers); at != keeper;
         at = TAILQ_NEXT(at, link))
        number += at->task != NULL;
    return number;
}

static struct execution *local_reclaim(struct runner *runner, int64_t number, void *task)
{
    struct pool *pool = (struct pool *)runner;
    struct keeper *keeper;
    TAILQ_FOREACH (keeper, &pool->keepers, link)
        if ((keeper->state == KEEPER_BUSY || keeper->state == KEEPER_CLEARING) && !number--)
            break;
    if (keeper)
        keeper->task = task;
    return (struct execution *)keeper;
}

static const struct runner operations = {
    .is_ready = local_is_ready,
    .cgroup = local_cgroup,
    .can_apply = local_can_apply,
    .disks_ignoring = local_disks_ignoring,
    .start = local_start,
    .kill = local_kill,
    .renew = local_renew,
    .is_stuck = local_is_stuck,
    .pause = local_pause,
    .save = local_save,
    .number = local_number,
    .reclaim = local_reclaim,
    .free = local_free,
};

struct runner *local_runner_new(struct event_base *base, const char *data_dir, bool use_cgroups,
                                struct runner_events events, struct wire handover,
                                struct error *error)
{
    struct pool *pool = xcalloc(1, sizeof *pool);
    *pool = (struct pool){
        .runner = operations,
        .base = base,
        .events = events,
        .data_dir = xstrdup(data_dir),
        .records = xformat("%s/running", data_dir),
        .own_cgroup = use_cgroups && !handover.length ? cgroup_settle() : NULL,
        .lock_fd = -1,
        .recovery_timer = timer_new(base, recover, pool),
        .clearing_timer = timer_new(base, pool_clear_keepers, pool),
        .buffer = xreallocarray(NULL, WIRE_MAX_BYTES, 1),
    };
    TAILQ_INIT(&pool->keepers);
    if (handover.length) {
        restore(pool, handover);
        return &pool->runner;
    }
    char *lock = xformat("%s/keepers.lock", data_dir);
    pool->lock_fd = open(lock, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    bool ok = (pool->lock_fd >= 0 || FAIL(error, "%s: cannot open: %s", lock, strerror(errno))) &&
              folder_create(pool->records, error);
    file_inherit_owner(lock);
    file_inherit_owner(pool->records);
    free(lock);
    if (!ok) {
        local_free(&pool->runner);
        return NULL;
    }
    timer_after(pool->recovery_timer, 0);
    return &pool->runner;
}
