#include "agent/notices/notices.h"

#include "common/notice/awaited.h"

enum { LOOK_GAP_MS = 500 };

struct notices {
    struct notices_parts parts;
    struct memo *memo;
    struct notifier *notifier;
    struct awaited awaited;
    struct timer *timer;
    enum phase phase;
    char *refusal;           /* the latest that was told, while it stands */
    struct map invalid_jobs; /* names only */
    bool is_configured;
};

/* The first of a kind is saved at once; a flood only adds to its count, which can wait a moment.
 * An upgrade waits for nothing but what the writer has. */
static void tell(struct notices *notices, enum event_kind kind, const char *job, const char *node,
                 const char *message)
{
    struct sample sample = {catalog_config(notices->parts.catalog)->daemon.name, node, message};
    if (notifier_add(notices->notifier, kind, job, 1, &sample, 1) ||
        notices->phase == PHASE_UPGRADING)
        memo_flush(notices->memo);
}

void notices_note_result(struct notices *notices, const char *job, const char *node,
                         const struct status *status)
{
    if (!notifier_is_on(notices->notifier))
        return;
    if (status->state == TASK_FAILED)
        tell(notices, EVENT_TASK_FAILED, job, node, status->message);
    else if (status->bits & BIT_ERROR && status->errors_in_a_row == REPORT_FAILING_AFTER)
        tell(notices, EVENT_TASK_FAILING, job, node, status->message);
    else if (status->state == TASK_DONE && awaited_add(&notices->awaited, job))
        memo_flush(notices->memo);
}

void notices_note_tripped(struct notices *notices, const char *job, const char *node,
                          const char *message)
{
    tell(notices, EVENT_JOB_PAUSED_ITSELF, job, node, message);
}

void notices_note_missed(struct notices *notices, const char *job, const char *node,
                         const char *cause)
{
    tell(notices, EVENT_PERIOD_MISSED, job, node, cause);
}

static void look_at_config(struct notices *notices)
{
    const char *refusal = catalog_refusal(notices->parts.catalog);
    if (refusal && (!notices->refusal || strcmp(refusal, notices->refusal) != 0))
        tell(notices, EVENT_CONFIG_REFUSED, NULL, NULL, refusal);
    replace_string(&notices->refusal, refusal);
}

static void look_at_jobs(struct notices *notices)
{
    const struct map *jobs = &notices->awaited.jobs;
    struct report *report = notices->parts.snapshot(notices->parts.context);
    for (uint32_t i = jobs->count; i-- > 0;) {
        const struct report_job *job = report_find_job(report, map_key(jobs, i));
        if (!job || !notifier_is_on(notices->notifier))
            awaited_remove(&notices->awaited, map_key(jobs, i));
        else if (report_job_is_finished(report, job))
            awaited_tell(&notices->awaited, notices->notifier, job->name, job->recurs,
                         job->counts[COUNT_DONE], 0);
    }
    report_free(report);
}

static void look(void *context)
{
    struct notices *notices = context;
    if (notices->phase == PHASE_CLOSED)
        return;
    look_at_config(notices);
    if (notices->awaited.jobs.count)
        look_at_jobs(notices);
    if (notices->phase == PHASE_UPGRADING)
        memo_flush(notices->memo);
}

void notices_changed(struct notices *notices)
{
    if (notifier_is_on(notices->notifier) || notices->awaited.jobs.count)
        timer_within(notices->timer, LOOK_GAP_MS);
}

struct notices *notices_open(struct notices_parts parts, struct error *error)
{
    const struct statuses *store = results_store(parts.results);
    struct json *rows = memo_read(store->reader);
    if (!sql_check(store->reader, error)) {
        json_free(rows);
        return NULL;
    }
    struct notices *notices = xcalloc(1, sizeof *notices);
    *notices = (struct notices){.parts = parts,
                                .memo = memo_new(parts.base, store->writer, rows),
                                .timer = timer_new(parts.base, look, notices)};
    notices->notifier = notifier_new(parts.base, notices->memo, "agent",
                                     catalog_config(parts.catalog)->daemon.name);
    awaited_init(&notices->awaited, notices->memo);
    return notices;
}

struct notifier *notices_notifier(const struct notices *notices)
{
    return notices->notifier;
}

/* A mistake in one job stops only that job, and is the easier to overlook. */
static void look_at_invalid_jobs(struct notices *notices)
{
    const struct config *config = catalog_config(notices->parts.catalog);
    struct map invalid = {0};
    for (size_t i = 0; i < config->jobs.count; i++) {
        const struct job *job = config->jobs.items[i];
        if (!job->errors.count)
            continue;
        map_add(&invalid, job->spec.name);
        if (notices->is_configured && !map_has(&notices->invalid_jobs, job->spec.name))
            tell(notices, EVENT_CONFIG_REFUSED, job->spec.name, NULL, job->errors.items[0]);
    }
    map_free(&notices->invalid_jobs, NULL);
    notices->invalid_jobs = invalid;
}

void notices_configure(struct notices *notices)
{
    notifier_configure(notices->notifier, &catalog_config(notices->parts.catalog)->daemon.notify);
    look_at_invalid_jobs(notices);
    notices->is_configured = true;
}

void notices_set_phase(struct notices *notices, enum phase phase)
{
    notices->phase = phase;
    memo_flush(notices->memo);
}

void notices_drain(struct notices *notices)
{
    look(notices);
    notifier_drain(notices->notifier);
}

void notices_close(struct notices *notices)
{
    if (!notices)
        return;
    notifier_close(notices->notifier);
    memo_close(notices->memo);
}

void notices_free(struct notices *notices)
{
    if (!notices)
        return;
    timer_free(notices->timer);
    awaited_free(&notices->awaited);
    notifier_free(notices->notifier);
    memo_free(notices->memo);
    map_free(&notices->invalid_jobs, NULL);
    free(notices->refusal);
    free(notices);
}
