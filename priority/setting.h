/* A thread's priority for the CPU and for the disks, as the kernel keeps it. */
#pragma once

#include "priority/proof.h"

#define NO_AUTOGROUP 100

struct setting {
    int policy; /* of sched(7). A change of policy leaves the niceness as it is */
    int io_priority;
    int autogroup_nice; /* or NO_AUTOGROUP, if that is to be left alone */
};

/* Whether this process may raise priorities. It finds that out by raising its own, which a guard
 * needs anyway, since it must run when the host is busiest. */
bool setting_raise_own(void);

/* Before Linux 6.6, the time that a thread ran while idle counts several hundred times against it,
 * and still does once it has been raised. On a full core it may then wait for over a second. */
bool setting_needs_pushes(void);
/* Lets a thread run at once and for a millisecond, at real-time priority. Blocks meanwhile. */
bool setting_push(pid_t id, struct setting normal);

/* Reads a worker's setting. Fails unless that could be changed and put back. */
bool setting_read(pid_t id, struct setting *setting, struct error *error);
/* What a normal setting becomes while the worker does that work. */
struct setting setting_for(struct setting normal, enum priority_work work);
/* Changes whatever differs between the two. */
bool setting_change(pid_t id, struct setting from, struct setting to);

/* A new thread starts with the priority of the one that made it. This raises each idle thread that
 * a server has made since a time, in the unit of proc_ticks(), unless is_spared() says so. */
void setting_raise_heirs(const struct process *server, long long since, struct setting normal,
                         bool (*is_spared)(const void *context, pid_t id), const void *context);
