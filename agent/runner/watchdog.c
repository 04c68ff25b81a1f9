#include "agent/runner/watchdog.h"

#include "agent/runner/keeper.h"
#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/os/process.h"

#include <linux/sockios.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/stat.h>

enum { ANSWER_WITHIN_MS = 3000, PREVIOUS_EVERY_MS = 1000 };

/* A packet counts against its sender until the peer has read it. */
static bool has_unread_message(const struct keeper *keeper)
{
    int bytes = 0;
    return ioctl(keeper->fd, SIOCOUTQ, &bytes) == 0 && bytes > 0;
}

static void ping(const struct keeper *keeper)
{
    struct buf message = {0};
    wire_begin(&message, WIRE_PING);
    send(keeper->fd, message.data, message.length, MSG_DONTWAIT | MSG_NOSIGNAL);
    buf_free(&message);
}

static bool waits_for_a_core(const struct keeper *keeper)
{
    struct process process;
    return process_read(keeper->pid, &process) && process.state == 'R';
}

/* A sound keeper can be late too: its task is stuck, or its cancel command runs. But it reads. */
static void on_overdue(void *context)
{
    struct keeper *keeper = context;
    struct overdue *overdue = &keeper->overdue;
    bool can_judge = keeper->state == KEEPER_BUSY && !keeper->pool->paused;
    timer_after(overdue->timer, ANSWER_WITHIN_MS);
    if (can_judge && !(overdue->pinged && has_unread_message(keeper))) {
        ping(keeper);
    } else if (can_judge && !waits_for_a_core(keeper)) {
        log_warning("keeper %d does not answer; ending it and its task", keeper->pid);
        keeper_clear(keeper);
    }
    overdue->pinged = can_judge && keeper->state == KEEPER_BUSY;
}

void watchdog_expect_end(struct keeper *keeper, int64_t deadline_ms, enum kill_reason reason)
{
    struct overdue *overdue = &keeper->overdue;
    if (overdue->timer && overdue->at_ms <= deadline_ms)
        return;
    if (!overdue->timer)
        overdue->timer = timer_new(keeper->pool->base, on_overdue, keeper);
    overdue->at_ms = deadline_ms;
    overdue->reason = reason;
    overdue->pinged = false;
    timer_at(overdue->timer, deadline_ms);
}

static bool holds_lock(const struct process *process, const struct stat *lock)
{
    struct stat held;
    char *path = xformat("/proc/%d/fd/%d", process->pid, KEEPER_LOCK_FD);
    bool holds =
        stat(path, &held) == 0 && held.st_dev == lock->st_dev && held.st_ino == lock->st_ino;
    free(path);
    return holds;
}

void watchdog_resume_previous(struct pool *pool)
{
    struct stat lock;
    if (clock_now_ms() < pool->next_look_ms || fstat(pool->lock_fd, &lock) != 0)
        return;
    process_list all = {0};
    process_list_all(&all);
    for (size_t i = 0; i < all.count; i++) {
        const struct process *process = &all.items[i];
        if (process->state != 'T' || process->session != process->pid ||
            !holds_lock(process, &lock))
            continue;
        process_signal(process, SIGCONT);
        log_warning("keeper %d of the previous agent was stopped by a signal, and has been resumed",
                    process->pid);
    }
    ARRAY_FREE(all);
    pool->next_look_ms = clock_now_ms() + PREVIOUS_EVERY_MS;
}
