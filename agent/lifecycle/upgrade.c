/* The in-place upgrade: checks the new program, waits until everything is saved, and hands over. */
#include "agent/lifecycle/internal.h"

#include "common/base/clock.h"
#include "common/os/background.h"
#include "common/os/command.h"
#include "common/os/file.h"

#include <sys/stat.h>
#include <unistd.h>

enum { CHECK_TIMEOUT_MS = 60000, SAVE_TIMEOUT_MS = 30000 };

static const char *const formats[] = {"handover_version", "statuses_version", "logs_version"};
/* The running tasks and the handover belong to these. */
static const char *const fixed_settings[] = {"data_dir", "name", "listen", "clean_statuses"};

static int64_t modified_ns(const char *path)
{
    struct stat status = {0};
    stat(path, &status);
    return status.st_mtim.tv_sec * INT64_C(1000000000) + status.st_mtim.tv_nsec;
}

/* A reload refuses a file that has lost its bytes. The first release does not say which had any, so
 * any file that has become empty since the agent made its socket counts as one. */
bool upgrade_check_files(const struct config *config, struct error *error)
{
    char *socket = xformat("%s/agent.sock", config->daemon.data_dir);
    int64_t started_ns = modified_ns(socket);
    free(socket);
    for (size_t i = 0; started_ns && i < config->layers.list.count; i++) {
        const struct layer *layer = &config->layers.list.items[i];
        if (layer->zero_bytes && modified_ns(layer->path) >= started_ns)
            return FAIL(error, "%s: the file is empty, as if half saved; delete it or write {}",
                        layer->path);
    }
    return true;
}

/* The running agent lists its invalid jobs on stdin, each name ended by a NUL. The first release
 * gives nothing, so any of its jobs may be at work. */
bool upgrade_check_jobs(const struct config *config, struct error *error)
{
    struct stat status;
    struct buf input = {0};
    struct map invalid = {0};
    if (fstat(STDIN_FILENO, &status) == 0 && S_ISREG(status.st_mode))
        fd_read_all(STDIN_FILENO, MAX_CONFIG_BYTES, &input);
    for (size_t at = 0; at < input.length; at += strlen(input.data + at) + 1)
        map_add(&invalid, input.data + at);
    bool ok = true;
    for (size_t i = 0; ok && config->enabled && i < config->jobs.count; i++) {
        const struct job *job = config->jobs.items[i];
        if (job->enabled && job->errors.count && !map_has(&invalid, job->spec.name))
            ok =
                FAIL(error,
                     "mend or disable job \"%s\" first, since the new program would not run it: %s",
                     job->spec.name, job->errors.items[0]);
    }
    map_free(&invalid, NULL);
    buf_free(&input);
    return ok;
}

static void list_invalid_jobs(const struct config *config, struct buf *names)
{
    buf_truncate(names, 0);
    for (size_t i = 0; i < config->jobs.count; i++) {
        const struct job *job = config->jobs.items[i];
        if (job->errors.count)
            buf_add(names, job->spec.name, strlen(job->spec.name) + 1);
    }
}

struct json *upgrade_answer(const struct config *config)
{
    struct json *answer = json_new_object();
    json_add_integer(answer, "handover_version", WIRE_VERSION);
    json_add_integer(answer, "statuses_version", schema_version(&statuses_schema));
    json_add_integer(answer, "logs_version", schema_version(&logs_schema));
    json_add_string(answer, "data_dir", config->daemon.data_dir);
    json_add_string(answer, "name", config->daemon.name);
    json_add_string(answer, "listen", config->daemon.listen);
    json_add_bool(answer, "clean_statuses", config->daemon.clean_statuses);
    return answer;
}

static bool compare_answers(const struct json *ours, const struct json *theirs, struct error *error)
{
    for (size_t i = 0; i < COUNT_OF(formats); i++) {
        if (!json_get(theirs, formats[i]))
            return FAIL(error, "it does not answer as bistro-agent does");
        if (json_get_integer(theirs, formats[i], 0) < json_get_integer(ours, formats[i], 0))
            return FAIL(error, "it is too old to read this agent's data (%s)", formats[i]);
    }
    for (size_t i = 0; i < COUNT_OF(fixed_settings); i++)
        if (json_hash(json_get(ours, fixed_settings[i])) !=
            json_hash(json_get(theirs, fixed_settings[i])))
            return FAIL(error, "agent.%s has changed, which needs a restart", fixed_settings[i]);
    return true;
}

static bool accepts_answer(const struct lifecycle *lifecycle, struct error *error)
{
    struct json *mine = upgrade_answer(catalog_config(lifecycle->parts.catalog));
    /* Through text, as theirs came, so that a name which is not UTF-8 compares equal. */
    char *text = json_to_text(mine);
    struct json *ours = json_parse(text, strlen(text), NULL, error);
    struct json *theirs = json_parse(buf_text(&lifecycle->upgrade.answer),
                                     lifecycle->upgrade.answer.length, NULL, error);
    bool ok = compare_answers(ours, theirs, error);
    if (!ok)
        error_set(error, "%s cannot take over: %s", lifecycle->upgrade.program, error->text);
    json_free(theirs);
    json_free(ours);
    json_free(mine);
    free(text);
    return ok;
}

static void note_failure(struct lifecycle *lifecycle, const char *cause)
{
    replace_string(&lifecycle->upgrade.error, cause);
    log_error("not upgrading: %s", cause);
}

void upgrade_abandon(struct lifecycle *lifecycle, const char *cause)
{
    if (lifecycle->upgrade.checking)
        background_cancel(lifecycle->upgrade.checking);
    if (!lifecycle->upgrade.saving)
        return;
    note_failure(lifecycle, cause);
    lifecycle->upgrade.saving = false;
    timer_at(lifecycle->upgrade.timer, CLOCK_NEVER);
    tasks_pause(lifecycle->parts.tasks, false);
    command_suspend_all(false);
    lifecycle->parts.enter(lifecycle->parts.context, PHASE_RUNNING);
}

void upgrade_when_saved(void *context)
{
    struct lifecycle *lifecycle = context;
    const struct results *results = lifecycle->parts.results;
    bool logs_are_pending = logs_hurry(lifecycle->parts.logs);
    struct error error;
    struct error command;
    bool commands_ended = command_wind_up(&command);
    if (results_write_fault(results)) {
        error_set(&error, "results cannot be saved: %s", results_write_fault(results));
    } else if (results_unsaved_since_ms(results) == CLOCK_NEVER && !logs_are_pending &&
               !gauge_count() && commands_ended) {
        if (catalog_can_be_saved(lifecycle->parts.catalog, &error))
            handover_exec(lifecycle, &error);
    } else if (clock_now_ms() < lifecycle->upgrade.deadline_ms) {
        timer_after(lifecycle->upgrade.timer, 5);
        return;
    } else if (!commands_ended) {
        error = command;
    } else {
        error_set(&error, gauge_count() ? "a throttle's signal is hung"
                                        : "the disk is too slow to save the results");
    }
    upgrade_abandon(lifecycle, error.text);
}

/* Reads only what never changes, and writes only what the loop leaves alone meanwhile. */
static void run_check(void *context, int cancel_fd)
{
    struct lifecycle *lifecycle = context;
    struct strings argv = {0};
    strings_add(&argv, lifecycle->upgrade.program);
    strings_add(&argv, "--upgrade-check");
    for (char **word = lifecycle->parts.flags->argv + 1; *word; word++)
        strings_add(&argv, *word);
    buf_free(&lifecycle->upgrade.answer);
    lifecycle->upgrade.answered =
        command_run(&(struct command){argv.items, false, CHECK_TIMEOUT_MS, 1 << 20, cancel_fd,
                                      &lifecycle->upgrade.invalid_jobs},
                    &lifecycle->upgrade.answer, &lifecycle->upgrade.failure);
    strings_free(&argv);
}

static void on_checked(void *context)
{
    struct lifecycle *lifecycle = context;
    lifecycle->upgrade.checking = NULL;
    if (lifecycle->stop.asked)
        return;
    if (!lifecycle->upgrade.answered || !accepts_answer(lifecycle, &lifecycle->upgrade.failure)) {
        note_failure(lifecycle, lifecycle->upgrade.failure.text);
        return;
    }
    lifecycle->upgrade.saving = true;
    tasks_pause(lifecycle->parts.tasks, true);
    command_suspend_all(true);
    lifecycle->parts.enter(lifecycle->parts.context, PHASE_UPGRADING);
    lifecycle->upgrade.deadline_ms = clock_now_ms() + SAVE_TIMEOUT_MS;
    timer_after(lifecycle->upgrade.timer, 0);
}

bool lifecycle_upgrade(struct lifecycle *lifecycle)
{
    if (lifecycle->stop.asked || !tasks_can_start(lifecycle->parts.tasks)) {
        note_failure(lifecycle, lifecycle->stop.asked
                                    ? "the agent is stopping"
                                    : "the previous agent's tasks have not ended");
        return false;
    }
    if (!lifecycle->upgrade.saving && !lifecycle->upgrade.checking) {
        replace_string(&lifecycle->upgrade.error, NULL);
        list_invalid_jobs(catalog_newest(lifecycle->parts.catalog),
                          &lifecycle->upgrade.invalid_jobs);
        lifecycle->upgrade.checking =
            background_start(lifecycle->parts.base, run_check, on_checked, lifecycle);
    }
    return true;
}

struct upgrade_state lifecycle_upgrade_state(const struct lifecycle *lifecycle)
{
    return (struct upgrade_state){lifecycle->upgrade.count,
                                  lifecycle->upgrade.checking || lifecycle->upgrade.saving,
                                  lifecycle->upgrade.error};
}
