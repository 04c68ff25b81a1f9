/* Serves the tasks that connect, and looks after their workers. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

struct guard_options {
    const char *ledger;
    bool is_privileged; /* if not, it refuses every request and says why */
    pid_t ancestor;     /* unless 0, it serves only the processes below this one */
};

/* Returns once it has had nothing to do for a while, or on SIGTERM, with every worker raised. */
void guard_run(int listener_fd, struct guard_options options);
