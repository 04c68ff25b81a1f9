/* Other processes, as /proc shows them. */
#pragma once

#include "common/base/array.h"

#include <sys/types.h>

struct process {
    pid_t pid, parent, group, session;
    long long started; /* in clock ticks since boot; with the PID, it names one process for good */
    char state;        /* as in proc(5): R is runnable, T is stopped, and so on */
    bool dead;         /* it waits only to be reaped */
};

typedef ARRAY(struct process) process_list;

/* False if there is no such process. */
bool process_read(pid_t pid, struct process *process);
/* Appends every process of the host, which is slow. False if /proc cannot be read. */
bool process_list_all(process_list *processes);
/* Appends the children of a process, at a cost that follows their number alone. While children
 * exit, the kernel may leave out others. False if it cannot list them at all, as without
 * CONFIG_PROC_CHILDREN. */
bool process_list_children(pid_t pid, process_list *children);
/* Signals that very process, and never another that has since taken its PID. */
void process_signal(const struct process *process, int signal);
