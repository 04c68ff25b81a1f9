#include "agent/runner/process_tree.h"

#include "common/base/array.h"
#include "common/os/file.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

struct process {
    pid_t pid, parent, session;
    long long started; /* in clock ticks since boot */
    bool dead, member;
};

typedef ARRAY(struct process) process_list;

/* proc(5): the name in field 2 may hold anything, so the count starts from its last parenthesis. */
static bool read_stat(int folder, const char *path, struct process *process)
{
    enum { STATE = 3, PARENT = 4, SESSION = 6, THREADS = 20, STARTED = 22 };
    char text[1024] = "";
    int fd = openat(folder, path, O_RDONLY | O_CLOEXEC);
    bool ok = fd >= 0 && read(fd, text, sizeof text - 1) > 0;
    fd_close(&fd);
    char *at = strrchr(text, ')');
    if (!ok || !at || strlen(at) < 4)
        return false;
    char state = at[2];
    long long fields[STARTED + 1] = {0};
    at += 3;
    for (int field = STATE + 1; field <= STARTED; field++)
        fields[field] = strtoll(at, &at, 10);
    /* A process whose first thread has ended shows as a zombie while the others run. */
    bool dead = (state == 'Z' || state == 'X') && fields[THREADS] <= 1;
    *process = (struct process){(pid_t)strtol(text, NULL, 10),
                                (pid_t)fields[PARENT],
                                (pid_t)fields[SESSION],
                                fields[STARTED],
                                dead,
                                false};
    return true;
}

static int compare_pids(const void *left, const void *right)
{
    return ((const struct process *)left)->pid - ((const struct process *)right)->pid;
}

static void list_processes(DIR *proc, process_list *processes)
{
    for (const struct dirent *entry; (entry = readdir(proc));) {
        char path[sizeof entry->d_name + 8];
        struct process process;
        snprintf(path, sizeof path, "%s/stat", entry->d_name);
        if (entry->d_name[0] > '0' && entry->d_name[0] <= '9' &&
            read_stat(dirfd(proc), path, &process))
            ARRAY_PUSH(*processes, process);
    }
    ARRAY_SORT(*processes, compare_pids);
}

static void mark_members(process_list *processes, pid_t root)
{
    for (bool grew = true; grew;) {
        grew = false;
        for (size_t i = 0; i < processes->count; i++) {
            struct process *process = &processes->items[i];
            if (process->member)
                continue;
            const struct process *parent =
                bsearch(&(struct process){.pid = process->parent}, processes->items,
                        processes->count, sizeof *process, compare_pids);
            /* A parent younger than its child is a stranger who took the PID during the scan. */
            process->member = process->session == root ||
                              (parent && parent->member && parent->started <= process->started);
            grew = grew || process->member;
        }
    }
}

static void send_signal(int pidfd, pid_t pid, int signal)
{
    if (syscall(SYS_pidfd_send_signal, pidfd, signal, NULL, 0) != 0 && errno == ENOSYS)
        kill(pid, signal);
}

static void signal_if_same(int proc, const struct process *expected, int signal)
{
    char name[16];
    snprintf(name, sizeof name, "%d", expected->pid);
    /* The folder stands for that process for good, whoever gets its PID later. */
    int folder = openat(proc, name, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    struct process actual;
    if (folder >= 0 && read_stat(folder, "stat", &actual) && actual.started == expected->started) {
        send_signal(folder, expected->pid, signal);
        /* A stopped process would act on nothing but KILL. */
        if (signal != SIGKILL)
            send_signal(folder, expected->pid, SIGCONT);
    }
    fd_close(&folder);
}

size_t process_tree_signal(pid_t root, int signal)
{
    DIR *proc = opendir("/proc");
    if (!proc)
        return 1; /* unknown is not gone */
    process_list processes = {0};
    list_processes(proc, &processes);
    mark_members(&processes, root);
    size_t count = 0;
    for (size_t i = 0; i < processes.count; i++) {
        const struct process *process = &processes.items[i];
        if (process->member && !process->dead && process->pid != root) {
            signal_if_same(dirfd(proc), process, signal);
            count++;
        }
    }
    ARRAY_FREE(processes);
    closedir(proc);
    return count;
}
