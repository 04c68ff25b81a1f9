/* A command of bistroctl. To add one, write its record and list it in main.c. */
#pragma once

#include "common/read.h"
#include "ctl/client.h"
#include "ctl/output.h"

struct invocation {
    struct client *client;
    const struct json *flags;
    char **arguments; /* NULL-terminated */
    bool json;
    int failure_status; /* EXIT_FAILURE unless a command finds that its usage was bad */
    struct error error;
};

struct ctl_command {
    const char *name;
    const char *arguments; /* for --help */
    const char *help;
    size_t least_arguments, most_arguments;
    const char *const *flags; /* the keys of the flags that it takes besides the general ones */
    /* On failure it sets the invocation's error. */
    bool (*run)(struct invocation *invocation);
};

extern const struct ctl_command command_status, command_hosts, command_tasks, command_resources,
    command_logs, command_kill, command_forgive, command_reload, command_upgrade, command_export,
    command_import, command_keygen;

/* A flag's value, or NULL. */
const char *flag_text(const struct invocation *invocation, const char *key);
/* Adds the flags with these keys to a path as parameters. */
void pass_flags(const struct invocation *invocation, struct buf *path, const char *const *keys);
/* Calls the API; then prints the reply with --json, and otherwise has show() print it. Frees body.
 */
bool call_and_show(struct invocation *invocation, const char *path, struct json *body,
                   void (*show)(const struct invocation *invocation, const struct json *reply));
