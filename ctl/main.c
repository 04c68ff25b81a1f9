/* bistroctl. */
#include "common/base/log.h"
#include "common/base/text.h"
#include "common/json/options.h"
#include "ctl/command.h"

#include <locale.h>
#include <stdio.h>

static const struct ctl_command *const commands[] = {
    &command_status, &command_job,       &command_hosts,       &command_failures,
    &command_why,    &command_history,   &command_wait,        &command_pause,
    &command_resume, &command_pauses,    &command_forgive,     &command_run,
    &command_accept, &command_forget,    &command_tasks,       &command_resources,
    &command_shared, &command_throttles, &command_logs,        &command_kill,
    &command_rerun,  &command_reload,    &command_upgrade,     &command_export,
    &command_import, &command_keygen,    &command_test_notice,
};

/* The first three are general; the rest belong to the commands that list them. */
enum { GENERAL_OPTIONS = 3 };

static const struct option_spec options[] = {
    {"server", OPTION_VALUE, "SOCKET|URL",
     "The daemon to ask (default: $BISTRO_SERVER, else the local agent)", NULL},
    {"token-file", OPTION_VALUE, "FILE", "Send the token in FILE (default: $BISTRO_TOKEN_FILE)",
     "token_file"},
    {"json", OPTION_SWITCH, NULL, "Print the API's reply", NULL},
    {"host", OPTION_VALUE, "GLOB",
     "status, job, hosts, failures, history, wait, pause, resume, forgive, run, accept: only these "
     "hosts",
     NULL},
    {"label", OPTION_LIST, "KEY=VALUE",
     "status, job, hosts, failures, history, wait, pause, resume, forgive, run, accept: likewise",
     NULL},
    {"watch", OPTION_SWITCH, NULL, "status: show it again every second", NULL},
    {"group-by", OPTION_VALUE, "KEY", "status: a row for each value of this label", NULL},
    {"limit", OPTION_VALUE, "N",
     "hosts, tasks, failures, history, pauses, shared: show at most N (default 100)", NULL},
    {"offset", OPTION_VALUE, "N",
     "hosts, tasks, failures, history, pauses, shared: skip the first N", NULL},
    {"state", OPTION_VALUE, "STATE",
     "hosts, tasks: only those in this state, such as stale or failed", NULL},
    {"only", OPTION_VALUE, "KIND",
     "hosts: held, failing, errors, lacking, unfinished or duplicated", NULL},
    {"sort", OPTION_VALUE, "COLUMN",
     "hosts: name, state, age, progress, running, failed, left, eta or condition", NULL},
    {"order", OPTION_VALUE, "ORDER", "hosts: asc or desc", NULL},
    {"timeout", OPTION_VALUE, "TIME",
     "wait, pause, resume, forgive, run, accept: wait at most this long, such as 2h", NULL},
    {"allow-lacking", OPTION_SWITCH, NULL, "wait: accept hosts that do not have the job", NULL},
    {"allow-empty", OPTION_SWITCH, NULL, "wait: accept a job that has no tasks", NULL},
    {"max-age", OPTION_VALUE, "TIME", "wait: accept a host's look at its nodes from this long ago",
     NULL},
    {"older-than", OPTION_VALUE, "TIME",
     "history: list the tasks with no success in this long, such as 26h", NULL},
    {"missed", OPTION_SWITCH, NULL, "run: only the tasks that the last period did not get done",
     NULL},
    {"reason", OPTION_VALUE, "TEXT", "pause: tell others why", NULL},
    {"for", OPTION_VALUE, "TIME", "pause: lift it after this long, such as 30m", NULL},
    {"kill", OPTION_SWITCH, NULL, "pause: end the running tasks too", NULL},
    {"force", OPTION_SWITCH, NULL,
     "pause, resume, forgive, run, accept: even if there is no such job or host yet", NULL},
    {"fleet", OPTION_SWITCH, NULL, "resume: on one host, override the fleet's pause", NULL},
    {"yes", OPTION_SWITCH, NULL, "rerun: do not ask first", NULL},
    {"follow", OPTION_SWITCH, NULL, "logs: keep printing new lines", NULL},
    {"regex", OPTION_VALUE, "PATTERN", "logs: only lines that match", NULL},
    {"since", OPTION_VALUE, "TIME", "logs: from an age such as 10m, a UTC time, or epoch seconds",
     NULL},
    {"until", OPTION_VALUE, "TIME", "logs: up to such a time", NULL},
    {"stream", OPTION_VALUE, "STREAM", "logs: only stdout, stderr or events", NULL},
    {"job", OPTION_LIST, "JOB", "export: only this job; repeatable", NULL},
    {0},
};

static char *make_usage(void)
{
    struct buf usage = {0};
    buf_add_text(&usage,
                 "Usage: bistroctl [--server SOCKET|URL] COMMAND [OPTION]...\n"
                 "Asks an agent or an aggregator about jobs, and acts on them.\n\nCommands:\n");
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        buf_format(&usage, "  %s %-*s %s\n", commands[i]->name, 25 - (int)strlen(commands[i]->name),
                   commands[i]->arguments, commands[i]->help);
    buf_add_text(&usage,
                 "\nExamples:\n"
                 "  bistroctl --server http://monitor:7401 status\n"
                 "  bistroctl why backfill shard7\n"
                 "  bistroctl pause backfill --label rack=r12 --reason 'replica lag' --for 2h\n"
                 "  bistroctl history dump --older-than 26h\n"
                 "  bistroctl wait backfill --timeout 8h\n"
                 "  bistroctl logs backfill shard7 --since 10m --follow\n"
                 "  bistroctl export shard7 | ssh new-host bistroctl import\n");
    return buf_take(&usage);
}

static bool takes_flag(const struct ctl_command *command, const char *key)
{
    for (size_t i = 0; i < GENERAL_OPTIONS; i++)
        if (strcmp(key, options[i].key ? options[i].key : options[i].name) == 0)
            return true;
    for (const char *const *own = command->flags; own && *own; own++)
        if (strcmp(key, *own) == 0)
            return true;
    return false;
}

static bool check_usage(const struct ctl_command *command, size_t argument_count,
                        const struct json *flags, struct error *error)
{
    if (argument_count < command->least_arguments || argument_count > command->most_arguments)
        return FAIL(error, "usage: bistroctl %s %s", command->name, command->arguments);
    JSON_EACH (flag, flags)
        if (!takes_flag(command, flag->key))
            return FAIL(error, "%s does not take --%s", command->name, flag_name(flag->key).text);
    return true;
}

static const struct ctl_command *find_command(const struct strings *words, const struct json *flags,
                                              struct error *error)
{
    if (!words->count) {
        error_set(error, "give a command, such as status; see --help");
        return NULL;
    }
    struct suggestion near = {.word = words->items[0]};
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        if (strcmp(commands[i]->name, near.word) == 0)
            return check_usage(commands[i], words->count - 1, flags, error) ? commands[i] : NULL;
        suggestion_offer(&near, commands[i]->name);
    }
    error_set(error, "unknown command \"%s\"%s", near.word, near.best ? near.hint : "; see --help");
    return NULL;
}

static const char *setting(const struct json *flags, const char *key, const char *variable,
                           const char *fallback)
{
    const char *value = getenv(variable);
    return json_get_string(flags, key, value && *value ? value : fallback);
}

int main(int argc, char **argv)
{
    /* For the widths of characters. Numbers stay as JSON has them. */
    setlocale(LC_CTYPE, "");
    char *usage = make_usage();
    struct strings words = {0};
    struct invocation invocation = {.failure_status = EXIT_FAILURE};
    struct json *flags = options_parse(argv, usage, options, &words, &invocation.error);
    const struct ctl_command *command =
        flags ? find_command(&words, flags, &invocation.error) : NULL;
    if (command)
        invocation.client = client_new(
            setting(flags, "server", "BISTRO_SERVER", LOCALSTATEDIR "/lib/bistro-agent/agent.sock"),
            setting(flags, "token_file", "BISTRO_TOKEN_FILE", NULL), &invocation.error);
    int status = EXIT_USAGE;
    if (command && invocation.client) {
        invocation.command = command;
        invocation.flags = flags;
        invocation.arguments = words.items + 1;
        invocation.json = json_get_bool(flags, "json", false);
        bool ok = command->run(&invocation) &&
                  (fflush(stdout) == 0 || FAIL(&invocation.error, "cannot write the output"));
        status = ok ? EXIT_SUCCESS : invocation.failure_status;
    }
    fflush(stdout);
    if (status != EXIT_SUCCESS)
        log_error("%s", invocation.error.text);
    client_free(invocation.client);
    json_free(flags);
    strings_free(&words);
    free(usage);
    return status;
}
