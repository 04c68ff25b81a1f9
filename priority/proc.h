/* The small files of /proc that the guard reads. None of them needs a privilege. */
#pragma once

#include "common/os/process.h"

typedef ARRAY(pid_t) id_list;

struct proc_text {
    char text[4096];
};

/* The start of /proc/ID/NAME with a space for each NUL, or "" if it cannot be read. */
struct proc_text proc_read(pid_t id, const char *name);
/* Reads an open file again. That fails once its thread has ended, whoever has its ID now. */
bool proc_reread(int fd, struct proc_text *out);
int proc_open(pid_t id, const char *name, int flags);

/* The ID that a process or thread has in its own PID namespace, or 0. */
pid_t proc_inner_id(pid_t id);
/* Appends the children of a process with one thread, oldest first. */
void proc_list_children(pid_t pid, id_list *ids);
void proc_list_threads(pid_t pid, id_list *ids);
/* Changes whenever a process or a thread is started. */
long proc_newest_id(void);
/* Now, in the unit of a process's `started`. */
long long proc_ticks(void);
