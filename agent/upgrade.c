/* The in-place upgrade: checks the new program, waits until everything is saved, and hands over. */
#include "agent/agent.h"

#include "common/base/clock.h"
#include "common/os/background.h"
#include "common/os/command.h"

enum { CHECK_TIMEOUT_MS = 60000, SAVE_TIMEOUT_MS = 30000 };

static const char *const formats[] = {"handover_version", "statuses_version", "logs_version"};
/* The running tasks and the handover belong to these. */
static const char *const fixed_settings[] = {"data_dir", "name", "listen", "clean_statuses"};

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

static bool accepts_answer(const struct agent *agent, struct error *error)
{
    struct json *mine = upgrade_answer(agent->config);
    /* Through text, as theirs came, so that a name which is not UTF-8 compares equal. */
    char *text = json_to_text(mine);
    struct json *ours = json_parse(text, strlen(text), NULL, error);
    struct json *theirs =
        json_parse(buf_text(&agent->upgrade.answer), agent->upgrade.answer.length, NULL, error);
    bool ok = compare_answers(ours, theirs, error);
    if (!ok)
        error_set(error, "%s cannot take over: %s", agent->upgrade.program, error->text);
    json_free(theirs);
    json_free(ours);
    json_free(mine);
    free(text);
    return ok;
}

static void note_failure(struct agent *agent, const char *cause)
{
    replace_string(&agent->upgrade.error, cause);
    log_error("not upgrading: %s", cause);
}

void upgrade_abandon(struct agent *agent, const char *cause)
{
    if (agent->upgrade.checking)
        background_cancel(agent->upgrade.checking);
    if (agent->phase != PHASE_UPGRADING)
        return;
    note_failure(agent, cause);
    agent->phase = PHASE_RUNNING;
    timer_at(agent->upgrade.timer, CLOCK_NEVER);
    runner_pause(agent->runner, false);
    holds_configure(agent);
    control_configure(agent);
    timer_after(agent->dispatch_timer, 0);
}

void upgrade_when_saved(void *context)
{
    struct agent *agent = context;
    struct writer *statuses = agent->statuses->writer;
    struct writer *logs = logs_writer(agent->logs);
    struct error error;
    if (writer_failure(statuses)) {
        error_set(&error, "results cannot be saved: %s", writer_failure(statuses));
    } else if (writer_oldest_ms(statuses) == CLOCK_NEVER && writer_oldest_ms(logs) == CLOCK_NEVER &&
               !gauge_count()) {
        handover_exec(agent, &error);
    } else if (clock_now_ms() < agent->upgrade.deadline_ms) {
        writer_hurry(logs);
        timer_after(agent->upgrade.timer, 5);
        return;
    } else {
        error_set(&error, gauge_count() ? "a throttle's signal is hung"
                                        : "the disk is too slow to save the results");
    }
    upgrade_abandon(agent, error.text);
}

/* Reads only what never changes, and writes only what the loop leaves alone meanwhile. */
static void run_check(void *context, int cancel_fd)
{
    struct agent *agent = context;
    struct strings argv = {0};
    strings_add(&argv, agent->upgrade.program);
    strings_add(&argv, "--upgrade-check");
    for (char **word = agent->flags->argv + 1; *word; word++)
        strings_add(&argv, *word);
    buf_free(&agent->upgrade.answer);
    agent->upgrade.answered =
        command_run(&(struct command){argv.items, false, CHECK_TIMEOUT_MS, 1 << 20, cancel_fd},
                    &agent->upgrade.answer, &agent->upgrade.failure);
    strings_free(&argv);
}

static void on_checked(void *context)
{
    struct agent *agent = context;
    agent->upgrade.checking = NULL;
    if (agent->phase != PHASE_RUNNING)
        return;
    if (!agent->upgrade.answered || !accepts_answer(agent, &agent->upgrade.failure)) {
        note_failure(agent, agent->upgrade.failure.text);
        return;
    }
    /* What the keepers say from now on waits in their sockets for the new program. */
    agent->phase = PHASE_UPGRADING;
    runner_pause(agent->runner, true);
    /* Both end their processes, which the new program would know nothing of. */
    holds_configure(agent);
    control_configure(agent);
    agent->upgrade.deadline_ms = clock_now_ms() + SAVE_TIMEOUT_MS;
    timer_after(agent->upgrade.timer, 0);
}

bool upgrade_request(struct agent *agent)
{
    if (agent->phase == PHASE_STOPPING || !runner_is_ready(agent->runner)) {
        note_failure(agent, agent->phase == PHASE_STOPPING
                                ? "the agent is stopping"
                                : "the previous agent's tasks have not ended");
        return false;
    }
    if (agent->phase == PHASE_RUNNING && !agent->upgrade.checking) {
        replace_string(&agent->upgrade.error, NULL);
        agent->upgrade.checking = background_start(agent->base, run_check, on_checked, agent);
    }
    return true;
}
