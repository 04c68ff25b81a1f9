#include "common/os/strays.h"

#include "common/base/clock.h"
#include "common/os/file.h"
#include "common/os/process_tree.h"
#include "common/os/spawn.h"

#include <fcntl.h>
#include <signal.h>
#include <unistd.h>

enum { PATIENCE_MS = 1000, LOOK_EVERY_US = 5000 };

static process_list list_children(void)
{
    process_list children = {0};
    process_list all = {0};
    if (!process_list_children(getpid(), &children))
        process_list_all(&all);
    for (size_t i = 0; i < all.count; i++)
        if (all.items[i].parent == getpid())
            ARRAY_PUSH(children, all.items[i]);
    ARRAY_FREE(all);
    return children;
}

static bool dies_by(const struct process *child, int64_t deadline_ms)
{
    struct process now;
    while (process_read(child->pid, &now) && !now.dead && clock_now_ms() < deadline_ms)
        usleep(LOOK_EVERY_US);
    return process_read(child->pid, &now) && now.dead;
}

/* Such a command led a process group in our session. The exec ended the thread that had started it,
 * and so killed its first process, whose PID still names the group. */
static pid_list find_groups_of_commands(void)
{
    pid_list groups = {0};
    process_list children = list_children();
    int64_t deadline_ms = clock_now_ms() + PATIENCE_MS;
    for (size_t i = 0; i < children.count; i++) {
        const struct process *child = &children.items[i];
        if (child->session == getsid(0) && child->group == child->pid &&
            child->group != getpgrp() && dies_by(child, deadline_ms))
            ARRAY_PUSH(groups, child->group);
    }
    ARRAY_FREE(children);
    return groups;
}

/* As a service does. Under a terminal, a session also holds the jobs of the user's shell. */
static bool has_session_to_itself(void)
{
    int terminal = open("/dev/tty", O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    bool alone = terminal < 0 && getsid(0) == getpid();
    fd_close(&terminal);
    return alone;
}

static bool is_left_by_command(const struct process *process, const pid_list *groups,
                               bool own_session)
{
    for (size_t i = 0; i < groups->count; i++)
        if (process->group == groups->items[i])
            return true;
    /* Such as timeout(1), which moves to a group of its own. */
    return own_session && process->session == getpid() && process->group != getpid() &&
           process->parent != getpid() && getsid(process->parent) != getpid();
}

void strays_end_commands(void)
{
    pid_list groups = find_groups_of_commands();
    bool own_session = has_session_to_itself();
    int64_t deadline_ms = clock_now_ms() + PATIENCE_MS;
    for (bool left = groups.count || own_session; left && clock_now_ms() < deadline_ms;) {
        struct census census = census_take();
        process_list tops = {0};
        for (size_t i = 0; i < census.by_parent.count; i++)
            if (is_left_by_command(&census.by_parent.items[i], &groups, own_session))
                ARRAY_PUSH(tops, census.by_parent.items[i]);
        left = census_signal_from(&census, &tops, SIGKILL) > 0;
        ARRAY_FREE(tops);
        census_free(&census);
        if (left)
            usleep(LOOK_EVERY_US);
    }
    ARRAY_FREE(groups);
}

static int compare_pids(const void *left, const void *right)
{
    return *(const pid_t *)left - *(const pid_t *)right;
}

void strays_reap(pid_list *known)
{
    process_list children = list_children();
    ARRAY_SORT(*known, compare_pids);
    for (size_t i = 0; i < children.count; i++) {
        pid_t pid = children.items[i].pid;
        if (!known->count || !bsearch(&pid, known->items, known->count, sizeof pid, compare_pids))
            spawn_reap_later(pid);
    }
    ARRAY_FREE(children);
}
