/* Reads the keys of a job that say what to run and how. */
#include "agent/config/config.h"
#include "agent/config/placeholders.h"

#include "common/base/text.h"

#include <signal.h>
#include <unistd.h>

/* An argv with placeholders. */
static void read_template(struct job *job, const struct json *value, struct strings *argv)
{
    if (!read_argv(&job->problems, value, argv))
        return;
    bool after_shell = false;
    bool script_is_next = false;
    JSON_EACH_LISTED (word, value) {
        struct error error;
        bool has_placeholder;
        if (!placeholders_check(job, word->text, &has_placeholder, &error))
            problem_error(&job->problems, word, "%s", error.text);
        placeholders_warn_of_slips(job, word);
        bool is_option = word->text[0] == '-';
        if (script_is_next && !is_option && has_placeholder)
            problem_warning(&job->problems, word,
                            "a placeholder in a shell script lets a name run as code; use "
                            "\"$BISTRO_NODE\" or \"$BISTRO_JOB\", or pass it as an argument");
        script_is_next = is_option && after_shell &&
                         (script_is_next || (word->text[1] != '-' && strchr(word->text, 'c')));
        after_shell = after_shell || argv_is_shell(word->text);
    }
}

static void read_program(struct job *job)
{
    const struct json *command = json_get(job->source, "command");
    const struct json *exec = json_get(job->source, "exec");
    bool has_command = command && (command->type != JSON_ARRAY || command->count);
    if (has_command)
        read_argv(&job->problems, command, &job->command);
    JSON_EACH_LISTED (word, command)
        placeholders_warn_unfilled(job, word, "command");
    read_template(job, exec, &job->exec);
    const struct json *sql = json_get(job->source, "sql");
    if (has_command && exec)
        problem_at_key(&job->problems, exec, true, "a job takes \"exec\" or \"command\", not both");
    else if (sql && (has_command || exec))
        problem_at_key(&job->problems, sql, true,
                       "a job with \"sql\" takes no \"exec\" or \"command\"");
    if (has_command || exec || sql)
        return;
    if (job->config->daemon.worker_command)
        strings_add(&job->command, job->config->daemon.worker_command);
    else
        problem_error(
            &job->problems, job->source,
            "there is nothing to run: give the job \"sql\", \"exec\" or \"command\", or the agent "
            "--worker_command");
}

/* These messages are served and reported, so they quote no value. */
static void read_env(struct job *job)
{
    const struct json *env = json_get(job->source, "env");
    if (env && env->type != JSON_OBJECT) {
        problem_error(&job->problems, env, "\"env\" must be an object of names and values");
        return;
    }
    JSON_EACH (variable, env) {
        placeholders_warn_unfilled(job, variable, "env");
        if (strcmp(variable->key, "PATH") == 0 && variable->text && strstr(variable->text, "$PATH"))
            problem_warning(&job->problems, variable,
                            "$PATH is not expanded here; list every folder");
        if (!*variable->key || strchr(variable->key, '='))
            problem_error(&job->problems, env, "a variable's name cannot be empty or hold =");
        else if (!variable->text)
            problem_error(&job->problems, variable, "the variable %s must be a string",
                          variable->key);
        else
            strings_take(&job->env, xformat("%s=%s", variable->key, variable->text));
    }
}

void job_read_process(struct job *job)
{
    struct problems *problems = &job->problems;
    job->task_config = read_object(problems, json_get(job->source, "config"));
    read_program(job);
    read_template(job, json_get(job->source, "cancel"), &job->cancel);
    read_env(job);
    job->kill_signal = job->rules.kill_method == KILL_KILL ? SIGKILL : SIGTERM;
    read_signal(problems, json_get(job->source, "kill_signal"), &job->kill_signal);
    read_seconds(problems, json_get(job->source, "timeout_sec"), 1, &job->timeout_ms);
    const struct json *cwd = json_get(job->source, "cwd");
    if (read_string(problems, cwd, &job->cwd) && *job->cwd != '/')
        problem_error(problems, cwd, "\"cwd\" must be an absolute path");
    placeholders_warn_unfilled(job, cwd, "cwd");
    const struct json *user = json_get(job->source, "user");
    if (read_string(problems, user, &job->user) && read_check_name(problems, user, job->user) &&
        geteuid() != 0)
        problem_warning(problems, user,
                        "only an agent that runs as root can run tasks as another user");
}
