/* --dry-run: the real scheduler, with every task taken to succeed as soon as it starts. */
#include "agent/inspect/inspect.h"

#include "agent/config/sieve.h"
#include "agent/store/ledger.h"
#include "agent/store/statuses.h"
#include "agent/tasks/invocation.h"
#include "common/base/clock.h"
#include "common/base/hash.h"
#include "common/base/text.h"
#include "common/os/file.h"
#include "nodesrc/database.h"

#include <stdio.h>

enum { PLAN_TIMEOUT_MS = 60000 };

struct rehearsal {
    const struct config *config;
    struct sched *sched;
    struct ledger ledger;
};

static void restore(void *context, const char *job_name, const char *node,
                    const struct status *status)
{
    struct rehearsal *rehearsal = context;
    struct sched_job *job = sched_find_job(rehearsal->sched, job_name);
    /* A scheduled job is shown as in its next period. */
    if (job && !config_find_job(rehearsal->config, job_name)->schedule.kind &&
        sched_task(rehearsal->sched, job, node).state != TASK_DONE) {
        sched_set_state(rehearsal->sched, job, node,
                        status->state == TASK_BACKOFF ? TASK_WAITING : status->state, 0);
        ledger_set(&rehearsal->ledger, job_name, node, status);
    }
}

static bool restore_all(struct rehearsal *rehearsal, const struct daemon_settings *settings,
                        struct error *error)
{
    char *path = statuses_path(settings->data_dir);
    bool ok = true;
    if (file_exists(path)) {
        struct sql *sql = sql_open_untouched(path, error);
        if (sql)
            statuses_visit(sql, NULL, restore, rehearsal);
        ok = sql && sql_check(sql, error);
        sql_close(sql);
    } else if (settings->status_table) {
        ok = bistro_visit(settings->data_dir, settings->status_table, restore, rehearsal, error);
    }
    free(path);
    return ok;
}

static void print_command(const struct job *job, const struct run *run,
                          const struct status *previous)
{
    struct launch launch = invocation_build(job, run, previous, 0, NULL);
    struct buf line = {0};
    struct buf printable = {0};
    buf_format(&line, "%s on %s:", job->spec.name, run_node(run));
    for (size_t i = 0; i < launch.argv.count; i++) {
        buf_add_char(&line, ' ');
        text_add_quoted(&line, launch.argv.items[i]);
    }
    text_add_printable(&printable, line.data);
    puts(printable.data);
    buf_free(&printable);
    buf_free(&line);
    launch_free(&launch);
}

/* Returns whether the task could run. */
static bool print_plan(const struct job *job, const struct run *run)
{
    struct buf output = {0};
    struct buf printable = {0};
    struct error error;
    bool ok = database_ask(
        "plan", job_sql_request(job, run_node(run), job->schedule.kind ? run->period : 0),
        PLAN_TIMEOUT_MS, -1, &output, &error);
    const char *below_heading = buf_text(&output) + strcspn(buf_text(&output), "\n");
    char *text =
        xformat("%s on %s:\n%s", job->spec.name, run_node(run), ok ? below_heading : error.text);
    char *rest = text;
    for (char *line; (line = strsep(&rest, "\n"));) {
        buf_truncate(&printable, 0);
        text_add_printable(&printable, line);
        if (*line)
            printf("%s%s\n", line == text ? "" : "  ", buf_text(&printable));
    }
    free(text);
    buf_free(&printable);
    buf_free(&output);
    return ok;
}

bool dry_run(struct config *config, struct tree *tree, struct error *error)
{
    struct rehearsal rehearsal = {.config = config, .sched = sched_new(random_seed())};
    /* The server is not asked its role: each job is shown as where it runs. */
    for (size_t i = 0; i < config->jobs.count; i++)
        config->jobs.items[i]->run_on = ROLE_UNKNOWN;
    struct sieve sieve = sieve_begin(config, tree);
    struct model model = sieve_finish(&sieve);
    sched_configure(rehearsal.sched, &model);
    bool ok = true;
    for (size_t i = 0; i < config->jobs.count; i++) {
        const struct job *job = config->jobs.items[i];
        ledger_open_job(&rehearsal.ledger, job->spec.name);
        if (job_filter_failure(job))
            ok = FAIL(error, "job \"%s\": %s", job->spec.name, job_filter_failure(job));
    }
    ok = ok && (config->daemon.clean_statuses || restore_all(&rehearsal, &config->daemon, error));
    size_t unfit = 0;
    for (struct run *run; ok && config->enabled && (run = sched_next(rehearsal.sched, 0));) {
        const char *job = sched_job_name(run->job);
        int64_t now = clock_wall_ms() / 1000;
        run->period = schedule_next(&config_find_job(config, job)->schedule, now + 1);
        run->period = run->period == CRON_NEVER ? now : run->period;
        if (config_find_job(config, job)->sql.count)
            unfit += !print_plan(config_find_job(config, job), run);
        else
            print_command(config_find_job(config, job), run,
                          ledger_get(&rehearsal.ledger, job, run_node(run)));
        sched_finish(rehearsal.sched, run, TASK_DONE, 0);
    }
    ledger_free(&rehearsal.ledger);
    sched_free(rehearsal.sched);
    return ok && (!unfit || FAIL(error, "%zu of those tasks would fail", unfit));
}
