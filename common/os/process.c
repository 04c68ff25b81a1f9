#include "common/os/process.h"

#include "common/os/file.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { PATH_BYTES = 64 };

/* proc(5): the name in field 2 may hold anything, so the count starts from its last parenthesis. */
static bool read_stat(int folder, const char *path, struct process *process)
{
    enum { STATE = 3, PARENT = 4, GROUP = 5, SESSION = 6, THREADS = 20, STARTED = 22 };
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
    *process = (struct process){
        .pid = (pid_t)strtol(text, NULL, 10),
        .parent = (pid_t)fields[PARENT],
        .group = (pid_t)fields[GROUP],
        .session = (pid_t)fields[SESSION],
        .started = fields[STARTED],
        .state = state,
        /* A process whose first thread has ended shows as a zombie while the others run. */
        .dead = (state == 'Z' || state == 'X') && fields[THREADS] <= 1,
    };
    return true;
}

bool process_read(pid_t pid, struct process *process)
{
    char path[PATH_BYTES];
    snprintf(path, sizeof path, "/proc/%d/stat", pid);
    return read_stat(AT_FDCWD, path, process);
}

/* The next entry that is a number, or 0. */
static pid_t next_pid(DIR *folder)
{
    for (const struct dirent *entry; (entry = readdir(folder));)
        if (entry->d_name[0] > '0' && entry->d_name[0] <= '9')
            return (pid_t)strtol(entry->d_name, NULL, 10);
    return 0;
}

bool process_list_all(process_list *processes)
{
    DIR *proc = opendir("/proc");
    if (!proc)
        return false;
    struct process process;
    /* With one descriptor left, the folder opens and no process can be read. */
    bool ok = process_read(getpid(), &process);
    for (pid_t pid; ok && (pid = next_pid(proc));)
        if (process_read(pid, &process))
            ARRAY_PUSH(*processes, process);
    closedir(proc);
    return ok;
}

static bool list_children_of_thread(pid_t pid, pid_t thread, process_list *children)
{
    char path[PATH_BYTES];
    snprintf(path, sizeof path, "/proc/%d/task/%d/children", pid, thread);
    struct buf text = {0};
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    bool ok = fd >= 0 && fd_read_all(fd, SIZE_MAX - 1, &text);
    fd_close(&fd);
    struct process child;
    char *at = text.data;
    for (pid_t listed; at && (listed = (pid_t)strtol(at, &at, 10)) > 0;)
        if (process_read(listed, &child) && child.parent == pid)
            ARRAY_PUSH(*children, child);
    buf_free(&text);
    return ok;
}

/* Each child is listed under the thread that started it. */
bool process_list_children(pid_t pid, process_list *children)
{
    char path[PATH_BYTES];
    snprintf(path, sizeof path, "/proc/%d/task", pid);
    DIR *threads = opendir(path);
    if (!threads)
        return false;
    bool ok = false;
    for (pid_t thread; (thread = next_pid(threads));)
        ok = list_children_of_thread(pid, thread, children) || ok;
    closedir(threads);
    return ok;
}

void process_signal(const struct process *process, int signal)
{
    char path[PATH_BYTES];
    snprintf(path, sizeof path, "/proc/%d", process->pid);
    /* The folder stands for that process for good, whoever gets its PID later. */
    int folder = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    struct process actual;
    if (folder >= 0 && read_stat(folder, "stat", &actual) && actual.started == process->started &&
        syscall(SYS_pidfd_send_signal, folder, signal, NULL, 0) != 0 && errno == ENOSYS)
        kill(process->pid, signal);
    fd_close(&folder);
}
