#include "priority/proc.h"

#include "common/os/file.h"

#include <fcntl.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

enum { PATH_BYTES = 96 };

int proc_open(pid_t id, const char *name, int flags)
{
    char path[PATH_BYTES];
    /* At the top, the files of a thread would add up the figures of all its process's threads. */
    bool is_of_thread = strcmp(name, "autogroup") != 0;
    if (is_of_thread)
        snprintf(path, sizeof path, "/proc/%d/task/%d/%s", id, id, name);
    else
        snprintf(path, sizeof path, "/proc/%d/%s", id, name);
    return open(path, flags | O_CLOEXEC);
}

bool proc_reread(int fd, struct proc_text *out)
{
    ssize_t length = pread(fd, out->text, sizeof out->text - 1, 0);
    for (ssize_t i = 0; i < length; i++)
        if (!out->text[i])
            out->text[i] = ' ';
    out->text[length > 0 ? length : 0] = '\0';
    return length > 0;
}

struct proc_text proc_read(pid_t id, const char *name)
{
    struct proc_text out;
    int fd = proc_open(id, name, O_RDONLY);
    proc_reread(fd, &out);
    fd_close(&fd);
    return out;
}

pid_t proc_inner_id(pid_t id)
{
    struct proc_text status = proc_read(id, "status");
    char *at = strstr(status.text, "\nNSpid:");
    if (!at)
        return *status.text && !strstr(status.text, "\nNStgid:") ? id : 0;
    at += strlen("\nNSpid:");
    at[strcspn(at, "\n")] = '\0';
    pid_t inner = 0;
    for (pid_t next; (next = (pid_t)strtol(at, &at, 10)) > 0;)
        inner = next;
    return inner;
}

void proc_list_children(pid_t pid, id_list *ids)
{
    struct buf text = {0};
    int fd = proc_open(pid, "children", O_RDONLY);
    if (fd >= 0 && fd_read_all(fd, SIZE_MAX - 1, &text)) {
        char *at = text.data;
        for (pid_t child; at && (child = (pid_t)strtol(at, &at, 10)) > 0;)
            ARRAY_PUSH(*ids, child);
    }
    fd_close(&fd);
    buf_free(&text);
}

void proc_list_threads(pid_t pid, id_list *ids)
{
    char path[PATH_BYTES];
    struct strings names = {0};
    struct error unused;
    snprintf(path, sizeof path, "/proc/%d/task", pid);
    folder_list(path, &names, &unused);
    for (size_t i = 0; i < names.count; i++)
        ARRAY_PUSH(*ids, (pid_t)strtol(names.items[i], NULL, 10));
    strings_free(&names);
}

long proc_newest_id(void)
{
    struct proc_text load;
    int fd = open("/proc/loadavg", O_RDONLY | O_CLOEXEC);
    proc_reread(fd, &load);
    fd_close(&fd);
    const char *last = strrchr(load.text, ' ');
    return last ? strtol(last, NULL, 10) : 0;
}

long long proc_ticks(void)
{
    struct timespec now;
    clock_gettime(CLOCK_BOOTTIME, &now);
    long per_second = sysconf(_SC_CLK_TCK);
    return (long long)now.tv_sec * per_second + now.tv_nsec / (1000000000 / per_second);
}
