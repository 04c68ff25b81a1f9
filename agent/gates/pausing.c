/* Begins and lifts pauses, including those of the circuit breaker. */
#include "agent/gates/internal.h"

#include "common/base/clock.h"

#include <inttypes.h>

const struct pauses *gates_pauses(const struct gates *gates)
{
    return &gates->pauses;
}

void pausing_save(struct gates *gates)
{
    pauses_save(&gates->pauses, results_store(gates->parts.results));
}

bool gates_pause(struct gates *gates, const char *job, const char *reason, int64_t lasting_ms)
{
    bool begun = pause_begin(pauses_at(&gates->pauses, PAUSE_LOCAL, job), reason, lasting_ms);
    pausing_save(gates);
    gates_review(gates);
    return begun;
}

bool pausing_lift(struct gates *gates, enum pause_kind kind, const char *job)
{
    struct pause *pause = pauses_find(&gates->pauses, kind, job);
    if (!pause || !(pause->active || pause->dormant))
        return false;
    bool was_active = pause->active;
    pause->active = pause->dormant = false;
    pausing_save(gates);
    return was_active;
}

bool gates_resume(struct gates *gates, enum pause_kind kind, const char *job)
{
    bool lifted = pausing_lift(gates, kind, job);
    gates_review(gates);
    return lifted;
}

/* With the values of env, unlike the job's own hash: a mended password is a change. */
static int64_t breaker_version(const struct job *job)
{
    return job ? (int64_t)json_hash(job->source) : 0;
}

static void log_change(const struct pause *pause, const char *change)
{
    log_info("the %s pause of %s %s", pause_kind_names[pause->kind],
             *pause->job ? pause->job : "every job", change);
}

static void follow_wall_clock(struct pause *pause)
{
    bool is_past = pause->until_ms <= clock_wall_ms();
    if (is_past ? !pause->active : !pause->dormant)
        return;
    pause->active = !is_past;
    pause->dormant = is_past;
    log_change(pause, is_past ? "has lapsed" : "is in force again, since the clock was set back");
}

bool pausing_lift_lapsed(struct gates *gates)
{
    const struct config *config = catalog_config(gates->parts.catalog);
    bool ends_later = false;
    for (size_t i = 0; i < gates->pauses.list.count; i++) {
        struct pause *pause = &gates->pauses.list.items[i];
        if (pause->until_ms && pause->was_read)
            follow_wall_clock(pause);
        bool lapsed = pause->kind == PAUSE_BREAKER
                          ? pause->version != breaker_version(config_find_job(config, pause->job))
                          : pause->until_ms && pause->deadline_ms <= clock_now_ms();
        if (lapsed && pausing_lift(gates, pause->kind, pause->job))
            log_change(pause, "has lapsed");
        ends_later = ends_later || ((pause->active || pause->dormant) && pause->until_ms);
    }
    return ends_later;
}

bool gates_has_tripped(const struct gates *gates, const struct job *job)
{
    const struct pause *pause = pauses_find(&gates->pauses, PAUSE_BREAKER, job->spec.name);
    return pause && pause->active;
}

void pausing_trip(struct gates *gates, const struct job *job, const char *reason, int64_t since_ms)
{
    struct pause *pause = pauses_at(&gates->pauses, PAUSE_BREAKER, job->spec.name);
    pause_begin(pause, reason, -1);
    pause->since_ms = since_ms;
    pause->version = breaker_version(job);
    pausing_save(gates);
}

bool gates_note_result(struct gates *gates, const char *name, const struct status *status)
{
    const struct job *job = config_find_job(catalog_config(gates->parts.catalog), name);
    if (job && status->state == TASK_DONE)
        doubts_note_done(gates, job);
    if (!job || !job->pause_after_failures || gates_has_tripped(gates, job))
        return false;
    int64_t *failures = map_slot(&gates->failures_in_a_row, name, sizeof *failures);
    /* A kill, which has a message, is neither a failure nor a success. */
    if (status->bits & (BIT_ERROR | BIT_FAILED))
        ++*failures;
    else if (!status->message)
        *failures = 0;
    if (*failures < job->pause_after_failures)
        return false;
    char *reason = xformat("%" PRId64 " failures in a row, the last: %.400s", *failures,
                           status->message ? status->message : "no message");
    pausing_trip(gates, job, reason, clock_wall_ms());
    log_warning("job \"%s\" has paused itself after %s", name, reason);
    free(reason);
    *failures = 0;
    gates_review(gates);
    return true;
}
