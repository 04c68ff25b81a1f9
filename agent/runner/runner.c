/* The runner as a whole: recovery from the previous agent, starts and kills, and the handover. */
#include "agent/runner/pool.h"

#include "agent/runner/cgroup.h"
#include "common/base/clock.h"
#include "common/base/hash.h"
#include "common/os/file.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

enum { RECOVERY_POLL_MS = 25 };

static bool previous_processes_are_gone(struct runner *runner)
{
    if (flock(runner->lock_fd, LOCK_EX | LOCK_NB) != 0)
        return false;
    /* Keepers that were killed along with their agent have left their trees here. */
    char *previous = cgroup_previous(runner->data_dir);
    bool gone = cgroup_clear(previous);
    free(previous);
    return gone;
}

static void take_over_records(struct runner *runner)
{
    struct strings names = {0};
    struct error unused;
    folder_list(runner->records, &names, &unused);
    for (size_t i = 0; i < names.count; i++)
        keeper_owe_cancel(runner, xformat("%s/%s", runner->records, names.items[i]));
    strings_free(&names);
}

static bool owes_cancel(const struct runner *runner)
{
    const struct keeper *keeper;
    TAILQ_FOREACH (keeper, &runner->keepers, link)
        if (keeper->record)
            return true;
    return false;
}

static void recover(void *context)
{
    struct runner *runner = context;
    if (!runner->cleared && previous_processes_are_gone(runner)) {
        runner->cleared = true;
        runner->cgroup = cgroup_choose(runner->own_cgroup, runner->data_dir);
        if (runner->cgroup)
            cgroup_controllers(runner->cgroup, &runner->controllers);
        cgroup_remember(runner->data_dir, runner->cgroup);
        take_over_records(runner);
    }
    runner->ready = runner->cleared && !owes_cancel(runner);
    if (runner->ready)
        runner->events.changed(runner->events.context);
    else
        timer_after(runner->recovery_timer, RECOVERY_POLL_MS);
}

static int reclaim_fd(struct wire message)
{
    int fd = (int)wire_integer(message, TAG_FD);
    fcntl(fd, F_SETFD, FD_CLOEXEC);
    return fd;
}

static void restore(struct runner *runner, struct wire handover)
{
    runner->lock_fd = reclaim_fd(handover);
    runner->cleared = runner->ready = true;
    replace_string(&runner->cgroup, wire_text(handover, TAG_CGROUP));
    if (runner->cgroup)
        cgroup_controllers(runner->cgroup, &runner->controllers);
    size_t position = 0;
    for (struct wire saved; (saved = wire_next(handover, TAG_KEEPER, &position)).data;) {
        struct keeper *keeper = keeper_new(runner);
        keeper->pid = (pid_t)wire_integer(saved, TAG_PID);
        keeper->fd = reclaim_fd(saved);
        keeper->state = (enum keeper_state)wire_integer(saved, TAG_STATE);
        keeper->stuck = wire_integer(saved, TAG_STUCK);
        replace_string(&keeper->record, wire_text(saved, TAG_RECORD));
        keeper->outdated = true;
        if (keeper->state == KEEPER_IDLE)
            keeper_retire(keeper);
        keeper_listen(keeper);
    }
}

struct runner *runner_new(struct event_base *base, const char *data_dir, bool use_cgroups,
                          struct runner_events events, struct wire handover, struct error *error)
{
    struct runner *runner = xcalloc(1, sizeof *runner);
    *runner = (struct runner){
        .base = base,
        .events = events,
        .data_dir = xstrdup(data_dir),
        .records = xformat("%s/running", data_dir),
        .own_cgroup = use_cgroups && !handover.length ? cgroup_settle() : NULL,
        .lock_fd = -1,
        .recovery_timer = timer_new(base, recover, runner),
        .buffer = xreallocarray(NULL, WIRE_MAX_BYTES, 1),
    };
    TAILQ_INIT(&runner->keepers);
    if (handover.length) {
        restore(runner, handover);
        return runner;
    }
    char *lock = xformat("%s/keepers.lock", data_dir);
    runner->lock_fd = open(lock, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    bool ok = (runner->lock_fd >= 0 || FAIL(error, "%s: cannot open: %s", lock, strerror(errno))) &&
              folder_create(runner->records, error);
    free(lock);
    if (!ok) {
        runner_free(runner);
        return NULL;
    }
    timer_after(runner->recovery_timer, 0);
    return runner;
}

bool runner_is_ready(const struct runner *runner)
{
    return runner->ready;
}

const char *runner_cgroup(const struct runner *runner)
{
    return runner->cgroup;
}

bool runner_can_apply(const struct runner *runner, const char *control)
{
    char *controller = xstrndup(control, strcspn(control, "."));
    bool present = strings_contain(&runner->controllers, controller);
    free(controller);
    return present;
}

void runner_free(struct runner *runner)
{
    if (!runner)
        return;
    bool all_idle = true;
    struct keeper *keeper;
    TAILQ_FOREACH (keeper, &runner->keepers, link) {
        all_idle = all_idle && (keeper->state == KEEPER_IDLE || keeper->state == KEEPER_RETIRED);
        loop_unwatch(&keeper->readable);
        fd_close(&keeper->fd);
    }
    int64_t deadline = clock_now_ms() + (all_idle ? 1000 : 0);
    for (struct keeper *at = TAILQ_FIRST(&runner->keepers), *next; at; at = next) {
        next = TAILQ_NEXT(at, link);
        while (at->pid && waitpid(at->pid, NULL, WNOHANG) == 0 && clock_now_ms() < deadline)
            usleep(500);
        keeper_free(at);
    }
    if (all_idle && runner->cleared && cgroup_clear(runner->cgroup))
        cgroup_remember(runner->data_dir, NULL);
    fd_close(&runner->lock_fd);
    timer_free(runner->recovery_timer);
    free(runner->buffer);
    strings_free(&runner->controllers);
    free(runner->own_cgroup);
    free(runner->cgroup);
    free(runner->records);
    free(runner->data_dir);
    free(runner);
}

static struct keeper *assign(struct runner *runner, const struct launch *launch,
                             const struct buf *message, struct error *error)
{
    for (bool fresh = false; !fresh;) {
        struct keeper *keeper = TAILQ_FIRST(&runner->keepers);
        fresh = !keeper || keeper->state != KEEPER_IDLE;
        keeper = fresh ? keeper_new(runner) : keeper;
        keeper->record =
            launch->cancel.count ? xformat("%s/%016" PRIx64, runner->records, random_seed()) : NULL;
        if (keeper_assign(keeper, message, error))
            return keeper;
        replace_string(&keeper->record, NULL);
        keeper_retire(keeper);
    }
    return NULL;
}

struct keeper *runner_start(struct runner *runner, const struct launch *launch, void *task,
                            struct result *failure, struct error *error)
{
    enum { ROOM_FOR_PATHS = 10000 };
    struct buf message = {0};
    wire_begin(&message, WIRE_START);
    launch_write(launch, &message);
    bool fits = message.length <= WIRE_MAX_BYTES - ROOM_FOR_PATHS ||
                FAIL(error, "its arguments and environment are over the limit of 190,000 bytes");
    struct keeper *keeper = fits ? assign(runner, launch, &message, error) : NULL;
    buf_free(&message);
    if (keeper)
        keeper->task = task;
    else
        *failure = (struct result){.ending = fits ? ENDING_SHORTAGE : ENDING_NOT_STARTED,
                                   .message = error->text};
    return keeper;
}

void runner_kill(struct keeper *keeper, enum kill_reason reason, int signal, int64_t wait_ms)
{
    struct buf message = {0};
    wire_begin(&message, WIRE_KILL);
    wire_put_integer(&message, TAG_KILL_REASON, reason);
    wire_put_integer(&message, TAG_SIGNAL, signal);
    wire_put_integer(&message, TAG_KILL_WAIT_MS, wait_ms);
    /* If the keeper is dead, its tree is being ended anyway. */
    send(keeper->fd, message.data, message.length, MSG_DONTWAIT | MSG_NOSIGNAL);
    buf_free(&message);
}

bool runner_is_stuck(const struct keeper *keeper)
{
    return keeper->stuck;
}

void runner_pause(struct runner *runner, bool paused)
{
    runner->paused = paused;
    struct keeper *keeper;
    TAILQ_FOREACH (keeper, &runner->keepers, link)
        keeper_listen(keeper);
}

void runner_save(const struct runner *runner, struct buf *handover, fd_list *fds)
{
    wire_begin(handover, WIRE_HANDOVER);
    wire_put_integer(handover, TAG_FD, runner->lock_fd);
    wire_put_text(handover, TAG_CGROUP, runner->cgroup);
    ARRAY_PUSH(*fds, runner->lock_fd);
    const struct keeper *keeper;
    TAILQ_FOREACH (keeper, &runner->keepers, link) {
        struct buf saved = {0};
        wire_begin(&saved, WIRE_HANDOVER);
        wire_put_integer(&saved, TAG_PID, keeper->pid);
        wire_put_integer(&saved, TAG_FD, keeper->fd);
        wire_put_integer(&saved, TAG_STATE, keeper->state);
        wire_put_integer(&saved, TAG_STUCK, keeper->stuck);
        wire_put_text(&saved, TAG_RECORD, keeper->record);
        wire_put_message(handover, TAG_KEEPER, &saved);
        if (keeper->fd >= 0)
            ARRAY_PUSH(*fds, keeper->fd);
    }
}

int64_t runner_keeper_number(const struct keeper *keeper)
{
    int64_t number = 0;
    for (const struct keeper *at = TAILQ_FIRST(&keeper->runner->keepers); at != keeper;
         at = TAILQ_NEXT(at, link))
        number += at->task != NULL;
    return number;
}

struct keeper *runner_reclaim(struct runner *runner, int64_t number, void *task)
{
    struct keeper *keeper;
    TAILQ_FOREACH (keeper, &runner->keepers, link)
        if ((keeper->state == KEEPER_BUSY || keeper->state == KEEPER_CLEARING) && !number--)
            break;
    if (keeper)
        keeper->task = task;
    return keeper;
}
