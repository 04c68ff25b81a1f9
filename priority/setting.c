#include "priority/setting.h"

#include "common/os/file.h"
#include "common/os/spawn.h"
#include "priority/proc.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/utsname.h>
#include <unistd.h>

enum { IOPRIO_WHO_PROCESS = 1, IO_CLASS_SHIFT = 13, LOWEST_IO_LEVEL = 7 };
enum { HIGHEST_NICE = -20, LOWEST_NICE = 19 };

enum { PUSH_US = 1000, PUSH_PRIORITY = 1 };

bool setting_needs_pushes(void)
{
    struct utsname system;
    char *rest;
    uname(&system);
    long major = strtol(system.release, &rest, 10), minor = strtol(rest + 1, NULL, 10);
    return major < 6 || (major == 6 && minor < 6);
}

static bool set_real_time(pid_t id, int priority)
{
    return sched_setscheduler(id, SCHED_FIFO | SCHED_RESET_ON_FORK,
                              &(struct sched_param){.sched_priority = priority}) == 0;
}

bool setting_raise_own(void)
{
    /* With no room in the limit, only CAP_SYS_NICE in the host's own user namespace will do. */
    return setrlimit(RLIMIT_NICE, &(struct rlimit){0, 0}) == 0 &&
           setpriority(PRIO_PROCESS, 0, HIGHEST_NICE + 1) == 0 &&
           setpriority(PRIO_PROCESS, 0, HIGHEST_NICE) == 0;
}

static bool set_policy(pid_t id, int policy)
{
    return sched_setscheduler(id, policy, &(struct sched_param){0}) == 0;
}

bool setting_push(pid_t id, struct setting normal)
{
    /* Or the push could keep this process from ending it. */
    if (!set_real_time(0, PUSH_PRIORITY + 1) || !set_real_time(id, PUSH_PRIORITY))
        return false;
    usleep(PUSH_US);
    return set_policy(id, normal.policy);
}

static bool set_io_priority(pid_t id, int priority)
{
    return syscall(SYS_ioprio_set, IOPRIO_WHO_PROCESS, id, priority) == 0;
}

static bool set_autogroup(pid_t id, int nice)
{
    char text[16];
    int length = snprintf(text, sizeof text, "%d", nice);
    int fd = proc_open(id, "autogroup", O_WRONLY);
    bool ok = fd >= 0 && write(fd, text, (size_t)length) == length;
    fd_close(&fd);
    return ok;
}

/* Outside any cpu cgroup, the kernel shares the CPU among sessions first, and each PostgreSQL
 * backend leads its own. Without CAP_SYS_ADMIN, a second change within 100 ms is refused. */
static int read_autogroup(pid_t id)
{
    struct proc_text group = proc_read(id, "autogroup");
    const char *at = strstr(group.text, " nice ");
    int nice = at ? (int)strtol(at + strlen(" nice "), NULL, 10) : NO_AUTOGROUP;
    bool can_change = at && getsid(id) == id;
    for (int trial = 0; trial < 2; trial++)
        can_change = can_change && set_autogroup(id, nice);
    return can_change ? nice : NO_AUTOGROUP;
}

bool setting_read(pid_t id, struct setting *setting, struct error *error)
{
    setting->policy = sched_getscheduler(id);
    setting->io_priority = (int)syscall(SYS_ioprio_get, IOPRIO_WHO_PROCESS, id);
    /* Some kernels give a level with the class "none", and refuse to take that back. */
    if (setting->io_priority >> IO_CLASS_SHIFT == 0)
        setting->io_priority = 0;
    int policy = setting->policy & ~SCHED_RESET_ON_FORK;
    if (setting->policy >= 0 && policy != SCHED_OTHER && policy != SCHED_BATCH)
        return FAIL(error, "the server's worker has a scheduling policy of its own");
    if (setting->policy < 0 || !set_policy(id, setting->policy) ||
        !set_io_priority(id, setting->io_priority))
        return FAIL(error, "the priority of the server's worker cannot be set: %s",
                    strerror(errno));
    setting->autogroup_nice = read_autogroup(id);
    return true;
}

struct setting setting_for(struct setting normal, enum priority_work work)
{
    if (work == PRIORITY_NO_WORK)
        return normal;
    /* A request that has been queued as idle cannot be hurried, and may wait for seconds. So a
     * worker that writes, and thus takes turns at the log with live queries, is never given that
     * class. It must be given another, or the kernel would derive "idle" from the policy. */
    bool reads_when_idle = work == PRIORITY_READING || normal.io_priority == IO_PRIORITY_IDLE;
    return (struct setting){
        .policy = SCHED_IDLE | (normal.policy & SCHED_RESET_ON_FORK),
        .io_priority =
            reads_when_idle ? IO_PRIORITY_IDLE : IO_PRIORITY_BEST_EFFORT | LOWEST_IO_LEVEL,
        .autogroup_nice = normal.autogroup_nice == NO_AUTOGROUP ? NO_AUTOGROUP : LOWEST_NICE,
    };
}

bool setting_change(pid_t id, struct setting from, struct setting to)
{
    bool ok = from.io_priority == to.io_priority || set_io_priority(id, to.io_priority);
    ok = (from.policy == to.policy || set_policy(id, to.policy)) && ok;
    return (from.autogroup_nice == to.autogroup_nice || set_autogroup(id, to.autogroup_nice)) && ok;
}

void setting_raise_heirs(const struct process *server, long long since, struct setting normal,
                         bool (*is_spared)(const void *context, pid_t id), const void *context)
{
    id_list threads = {0};
    struct process now;
    if (process_read(server->pid, &now) && now.started == server->started)
        proc_list_threads(server->pid, &threads);
    for (size_t i = 0; i < threads.count; i++) {
        pid_t id = threads.items[i];
        if (sched_getscheduler(id) == SCHED_IDLE && !(is_spared && is_spared(context, id)) &&
            process_read(id, &now) && now.started >= since) {
            set_io_priority(id, normal.io_priority);
            set_policy(id, normal.policy);
        }
    }
    ARRAY_FREE(threads);
}
