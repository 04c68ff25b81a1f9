#include "priority/worker.h"

#include "common/base/log.h"
#include "common/os/file.h"
#include "priority/proc.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>

/* The kernel adds to a running thread's CPU time only at its ticks, so one look could not tell. */
enum { STARVED_AFTER_LOOKS = 2 };
/* A worker that got less than a twentieth of the time between two looks has hardly run. */
enum { LEAST_RUN_NS = LOOK_EVERY_MS * 1000000 / 20 };

/* Returns -1 once it has ended. */
static int64_t read_ran_ns(const struct worker *worker)
{
    struct proc_text times;
    return proc_reread(worker->schedstat_fd, &times) ? strtoll(times.text, NULL, 10) : -1;
}

/* As in proc(5). R is a wait for a core, and D is as a rule a wait for a disk. */
static char read_state(const struct worker *worker)
{
    struct proc_text stat;
    const char *name_end = proc_reread(worker->stat_fd, &stat) ? strrchr(stat.text, ')') : NULL;
    return (char)(name_end && name_end[1] ? name_end[2] : 'X');
}

static void apply(struct worker *worker, enum priority_work work)
{
    struct setting wanted = setting_for(worker->normal, work);
    /* The open file stands for this very thread, and not for another that has its ID now. */
    worker->ran_ns = read_ran_ns(worker);
    worker->stalled_looks = 0;
    if (worker->ran_ns >= 0 &&
        !setting_change(worker->identity.worker.pid, worker->current, wanted) && errno != ESRCH &&
        errno != ENOENT)
        log_error("cannot set the priority of %d: %s", worker->identity.worker.pid,
                  strerror(errno));
    worker->current = wanted;
}

static void worker_free(struct worker *worker)
{
    ledger_remove(&worker->entry);
    fd_close(&worker->stat_fd);
    fd_close(&worker->schedstat_fd);
    free(worker);
}

struct worker *worker_adopt(const char *ledger, const struct identity *identity,
                            struct error *error)
{
    pid_t id = identity->worker.pid;
    struct worker *worker = xcalloc(1, sizeof *worker);
    *worker = (struct worker){.identity = *identity,
                              .needs_pushes = setting_needs_pushes(),
                              .entry.fd = -1,
                              .stat_fd = proc_open(id, "stat", O_RDONLY),
                              .schedstat_fd = proc_open(id, "schedstat", O_RDONLY)};
    struct process now;
    bool ok = (process_read(id, &now) && now.started == identity->worker.started) ||
              FAIL(error, "the server's worker has ended");
    ok = ok && ((worker->stat_fd >= 0 && read_ran_ns(worker) >= 0) ||
                FAIL(error, "/proc/%d/schedstat cannot be read, so starving would not show", id));
    ok = ok && setting_read(id, &worker->normal, error) &&
         ledger_add(ledger, identity, worker->normal, &worker->entry, error);
    if (ok && worker->needs_pushes && !setting_push(id, worker->normal))
        ok = FAIL(error,
                  "before Linux 6.6, rescuing a starved worker takes a moment of real-time "
                  "priority, which is refused: %s",
                  strerror(errno));
    if (ok) {
        worker->current = worker->normal;
        return worker;
    }
    worker_free(worker);
    return NULL;
}

void worker_release(struct worker *worker)
{
    if (!worker)
        return;
    apply(worker, PRIORITY_NO_WORK);
    worker_free(worker);
}

void worker_assign(struct worker *worker, enum priority_work work)
{
    /* More work in the same transaction must not lower a worker that others may be waiting for. */
    if (work == worker->work)
        return;
    worker->work = work;
    worker->is_rescued = false;
    apply(worker, work);
}

bool worker_look(struct worker *worker)
{
    pid_t id = worker->identity.worker.pid;
    int64_t ran_ns = read_ran_ns(worker);
    if (ran_ns < 0)
        return false;
    char state = (char)(ran_ns - worker->ran_ns < LEAST_RUN_NS ? read_state(worker) : 0);
    bool is_stalled = state == 'R' || state == 'D';
    worker->ran_ns = ran_ns;
    worker->stalled_looks = is_stalled ? worker->stalled_looks + 1 : 0;
    if (!worker->work)
        return true;
    if (!worker->is_rescued && worker->stalled_looks >= STARVED_AFTER_LOOKS) {
        worker->is_rescued = true;
        /* A disk may be slow on a host that has nothing else to do. */
        worker->has_starved |= state == 'R';
        apply(worker, PRIORITY_NO_WORK);
    } else if (!worker->is_rescued && sched_getscheduler(id) == worker->normal.policy) {
        /* Another guard has taken it for a thread that was born idle. */
        worker->current = worker->normal;
        apply(worker, worker->work);
    } else if (worker->is_rescued && state == 'R' && worker->needs_pushes) {
        setting_push(id, worker->normal);
        if (worker->work == PRIORITY_LOCKING)
            worker->ran_ns = read_ran_ns(worker);
    } else if (worker->is_rescued && worker->work != PRIORITY_LOCKING && !is_stalled) {
        worker->is_rescued = false;
        apply(worker, worker->work);
    }
    return true;
}
