#include "common/os/reviver.h"

#include "common/base/log.h"
#include "common/os/spawn.h"

#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

/* The kernel visits every child to find the stopped ones, so many signals share one look. */
enum { LOOK_AFTER_MS = 100 };

struct reviver {
    struct event *child_signal;
    struct timer *timer;
    struct log_limit complaints;
};

static void resume_stopped(void *context)
{
    struct reviver *reviver = context;
    for (;;) {
        siginfo_t info = {0};
        if (waitid(P_ALL, 0, &info, WSTOPPED | WNOHANG) != 0 || !info.si_pid)
            return;
        /* Any other child came from the shell that executed us, and is its user's to stop. */
        if (getsid(info.si_pid) != info.si_pid)
            continue;
        kill(info.si_pid, SIGCONT);
        if (log_allowed(&reviver->complaints))
            log_warning("helper process %d was stopped by a signal, and has been resumed",
                        info.si_pid);
    }
}

static void on_child_signal(int fd, short what, void *context)
{
    struct reviver *reviver = context;
    spawn_take_child_signal(fd);
    timer_within(reviver->timer, LOOK_AFTER_MS);
}

struct reviver *reviver_new(struct event_base *base, struct error *error)
{
    int fd = spawn_watch_children(error);
    if (fd < 0)
        return NULL;
    struct reviver *reviver = xcalloc(1, sizeof *reviver);
    reviver->child_signal = loop_watch_fd(base, fd, on_child_signal, reviver);
    reviver->timer = timer_new(base, resume_stopped, reviver);
    /* One may have been stopped before an upgrade. */
    timer_after(reviver->timer, 0);
    return reviver;
}

void reviver_free(struct reviver *reviver)
{
    if (!reviver)
        return;
    int fd = event_get_fd(reviver->child_signal);
    loop_unwatch(&reviver->child_signal);
    close(fd);
    timer_free(reviver->timer);
    free(reviver);
}
