/* The one routine that starts child processes.
 *
 * A child starts clean: stdin from the null device, no descriptors but those asked for, default
 * signals, the open-file limit that this program started with, and no variables of systemd's. */
#pragma once

#include "common/base/array.h"
#include "common/base/error.h"

#include <sys/types.h>

#define SPAWN_FDS 5

/* As ioprio_set(2) takes them. A best-effort priority has its level, from 0 to 7, added. */
enum { IO_PRIORITY_BEST_EFFORT = 2 << 13, IO_PRIORITY_IDLE = 3 << 13 };

struct spawn_user {
    uid_t uid;
    gid_t gid;
    gid_t *groups;
    int group_count;
};

struct spawn {
    char *const *argv;
    const char *program;           /* NULL for argv[0] */
    bool search_path;              /* for a program without a slash, on the child's PATH */
    const struct strings *env;     /* NAME=VALUE items that add to or replace ours; may be NULL */
    const char *cwd;               /* NULL for ours */
    const struct spawn_user *user; /* NULL for ours */
    int fds[SPAWN_FDS];            /* what the child gets as descriptor i; 0 for nothing */
    int cgroup_fd;                 /* the cgroup.procs of a group to join; 0 for none */
    int nice, io_priority;         /* 0 for ours */
    /* One of our own programs: it gets a session of its own, outlives us, and keeps our protection
     * from the out-of-memory killer. Any other child gets a process group of its own, and is
     * killed if the thread that started it ends. */
    bool is_helper;
};

/* Call first in main(): makes sure that descriptors 0 to 2 are taken, ignores the signals that a
 * failed write raises, and raises the open-file limit. */
void spawn_prepare_process(void);
/* Undoes the raise, before this process executes another program. */
void spawn_restore_file_limit(void);

/* Another of our programs: the one beside this program, or else a name to look up on PATH. */
NEVER_NULL char *program_beside_ours(const char *name);

/* Returns the child's PID once it has executed the program, or -1 with errno set too. */
pid_t spawn_start(const struct spawn *spawn, struct error *error);
/* Starts this very program again as a helper named role, with socket_fd as descriptor 3 and
 * extra_fd, unless 0, as 4. */
pid_t spawn_helper(const char *role, int socket_fd, int extra_fd, struct error *error);
/* In main(): whether this process was started as that helper. If so, it takes the name. */
bool spawn_is_helper(char **argv, const char *role);

/* Kills a child, and reaps it without ever waiting: even KILL does not end a process at once if it
 * is frozen, traced or stuck in the kernel. */
void spawn_dismiss(pid_t child);
/* Reaps a child whenever it ends. */
void spawn_reap_later(pid_t child);

/* Blocks SIGCHLD. Returns a descriptor that is readable while one is pending, or -1. */
int spawn_watch_children(struct error *error);
/* The same, in a process that is also to inherit every orphan below it. */
int spawn_become_subreaper(struct error *error);
/* Takes the pending signal, if any, from such a descriptor. */
void spawn_take_child_signal(int fd);

/* Whether an errno value means that the host is short of processes, memory or descriptors. */
bool spawn_is_shortage(int cause);
/* Describes a wait(2) status: "exited with status 3" or "killed by signal 9". */
char *spawn_describe_exit(int status);
