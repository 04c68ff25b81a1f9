/* A command of bistroctl. To add one, write its record and list it in main.c. */
#pragma once

#include "common/json/read.h"
#include "ctl/client.h"
#include "ctl/table.h"

/* For wait, and for orders that some host has not acknowledged. */
#define EXIT_TIMEOUT 3

struct invocation {
    struct client *client;
    const struct ctl_command *command;
    const struct json *flags;
    char **arguments; /* NULL-terminated */
    bool json;
    int failure_status; /* EXIT_FAILURE unless a command knows better */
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

extern const struct ctl_command command_status, command_job, command_hosts, command_failures,
    command_wait, command_pause, command_resume, command_pauses, command_forgive, command_forget,
    command_why, command_tasks, command_resources, command_throttles, command_logs, command_kill,
    command_rerun, command_reload, command_upgrade, command_export, command_import, command_history,
    command_run, command_accept, command_keygen, command_test_notice, command_shared;

typedef void show_function(const struct invocation *invocation, const struct json *reply);

struct flag_name {
    char text[32];
};

/* The flag as it is typed, such as max-age for the key max_age. */
struct flag_name flag_name(const char *key);
/* A flag's value, or NULL. */
const char *flag_text(const struct invocation *invocation, const char *key);
bool flag_is_on(const struct invocation *invocation, const char *key);
/* Reads a flag such as 90s or 2h, if it was given. */
bool flag_seconds(struct invocation *invocation, const char *key, double *seconds);
/* Adds the flags with these keys to a path as parameters. Switches are left out. */
void pass_flags(const struct invocation *invocation, struct buf *path, const char *const *keys);

/* Calls the API; then prints the reply with --json, and otherwise has show() print it. Frees body.
 */
bool call_and_show(struct invocation *invocation, const char *path, struct json *body,
                   show_function *show);
/* Likewise GETs a route, with the command's flags, and its arguments as the job and the node. */
bool get_and_show(struct invocation *invocation, const char *route, show_function *show);
/* A body with the arguments as the job and the node. */
struct json *body_of_arguments(const struct invocation *invocation);
