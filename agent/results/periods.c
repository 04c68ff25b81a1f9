/* Opens and closes the periods of scheduled jobs. */
#include "agent/results/internal.h"

#include "common/base/clock.h"
#include "common/base/log.h"

enum {
    /* Of the periods that came and went while the agent was away, this many are recorded. */
    MOST_BYGONE = 31,
    /* A clock that stays this far behind the last period for this long is taken to be right. */
    CLOCK_DOUBT_SEC = 3600,
};

static const char not_running[] = "the agent was not running, or did not have the job";
static const char clock_jumped[] = "the clock jumped past the period, or the agent was frozen";

static void save_period(struct recurring *recurring, const struct period *period)
{
    period_save(recurring->results->store, recurring->name, period);
}

static void find_runs(const struct recurring *recurring, struct map *runs)
{
    const struct sched_job *tasks = recurring_tasks(recurring);
    for (const struct run *run = sched_first_run(recurring->results->parts.sched); run;
         run = run_next(run))
        if (run->job == tasks)
            map_put(runs, run_node(run), (void *)run);
}

/* The caller saves the tracks that are marked as missed. */
static void close_period(struct recurring *recurring, struct period *period, const char *delay)
{
    const struct map *tracks = &recurring->timeline.tracks;
    struct map runs = {0};
    find_runs(recurring, &runs);
    period->done = period->missed = 0;
    replace_string(&period->cause, NULL);
    for (uint32_t i = 0; i < tracks->count; i++) {
        const struct track *track = map_value(tracks, i);
        const struct run *run = map_get(&runs, map_key(tracks, i));
        period->done += track_mark(track, period) == MARK_DONE;
        if (!track->present || track_mark(track, period) == MARK_DONE)
            continue;
        char *cause = run ? xstrdup("it was still running for an earlier period")
                          : recurring_explain(recurring, map_key(tracks, i), delay);
        recurring_miss(recurring, period, map_key(tracks, i), cause,
                       run && run->period == period->time);
        free(cause);
    }
    map_free(&runs, NULL);
    recurring_conclude(recurring, period);
}

static void save_missed(struct recurring *recurring)
{
    const struct map *tracks = &recurring->timeline.tracks;
    for (uint32_t i = 0; recurring->missed_count && i < tracks->count; i++) {
        const struct track *track = map_value(tracks, i);
        if (track->present && track->missed_since)
            recurring_save_track(recurring, map_key(tracks, i));
    }
}

static void close_newest(struct recurring *recurring, bool was_away)
{
    const struct period_events *events = &recurring->results->parts.events;
    char *delay = events->take_delay(events->context, recurring->name);
    close_period(recurring, must(recurring_newest(recurring)), was_away ? not_running : delay);
    free(delay);
}

static struct period *begin_period(struct recurring *recurring, int64_t time, int64_t opened_at)
{
    changes_start_afresh(recurring->results, recurring_tasks(recurring));
    struct period *period = recurring_add(recurring, time, opened_at);
    period->is_open = true;
    return period;
}

static bool has_run_out(const struct job_schedule *schedule, int64_t opened_at, int64_t now)
{
    return schedule->start_within && now >= opened_at + schedule->start_within;
}

static void account_until(struct recurring *recurring, const struct job_schedule *schedule,
                          int64_t time)
{
    struct timeline *timeline = &recurring->timeline;
    timeline->accounted_until = time;
    timeline->schedule_hash = schedule->hash;
    timeline->next_time = schedule_next(schedule, time + 1);
    timeline_save(recurring->results->store, recurring->name, timeline);
}

/* A new job waits for its first time, and so does a new schedule, unless the old one was due. */
static void follow_edit(struct recurring *recurring, const struct job_schedule *schedule,
                        int64_t local)
{
    const struct timeline *timeline = &recurring->timeline;
    if (!timeline->accounted_until || !timeline->next_time)
        account_until(recurring, schedule, local);
    else if (timeline->schedule_hash != schedule->hash)
        account_until(recurring, schedule,
                      timeline->next_time <= local        ? timeline->next_time - 1
                      : timeline->accounted_until > local ? timeline->accounted_until
                                                          : local);
}

static void forget_future(struct track *track, int64_t last_serial, int64_t now)
{
    int64_t ahead = track->serial - last_serial;
    if (ahead > 0) {
        track->done_bits = ahead < TRACK_PERIODS ? track->done_bits >> ahead : 0;
        track->missed_bits = ahead < TRACK_PERIODS ? track->missed_bits >> ahead : 0;
        track->serial = last_serial;
    }
    track->result_period = track->result_period > now ? 0 : track->result_period;
    track->missed_since = track->missed_since > now ? 0 : track->missed_since;
    track->success_time = track->success_time > now ? now - CLOCK_DOUBT_SEC : track->success_time;
}

/* The periods that a wrong clock opened must not keep the real ones from coming. */
static void follow_clock_back(struct recurring *recurring, const struct job_schedule *schedule,
                              int64_t now)
{
    struct timeline *timeline = &recurring->timeline;
    if (timeline->accounted_until - (now - schedule->delay) < CLOCK_DOUBT_SEC)
        recurring->behind_since_ms = 0;
    else if (!recurring->behind_since_ms)
        recurring->behind_since_ms = clock_now_ms();
    if (!recurring->behind_since_ms ||
        clock_now_ms() - recurring->behind_since_ms < CLOCK_DOUBT_SEC * INT64_C(1000))
        return;
    log_warning(
        "job \"%s\": the clock has been set back, so the periods that now lie ahead are dropped",
        recurring->name);
    size_t kept = 0;
    for (size_t i = 0; i < timeline->periods.count; i++) {
        struct period *period = &timeline->periods.items[i];
        if (period->time <= now) {
            timeline->periods.items[kept++] = *period;
        } else {
            period_remove(recurring->results->store, recurring->name, period);
            free(period->cause);
        }
    }
    timeline->periods.count = kept;
    const struct period *last = recurring_newest(recurring);
    for (uint32_t i = 0; i < timeline->tracks.count; i++) {
        forget_future(map_value(&timeline->tracks, i), last ? last->serial : 0, now);
        recurring_save_track(recurring, map_key(&timeline->tracks, i));
    }
    recurring_recount(recurring);
    scheduled_settle(recurring);
    account_until(recurring, schedule, last ? last->time : now - schedule->delay - CLOCK_DOUBT_SEC);
    recurring->behind_since_ms = 0;
}

/* Only the newest of the times that are due can still be open. */
static void open_due_periods(struct recurring *recurring, const struct job *job, int64_t now)
{
    const struct job_schedule *schedule = &job->schedule;
    int64_t times[MOST_BYGONE + 1];
    size_t count = cron_latest(&schedule->cron, recurring->timeline.next_time,
                               now - schedule->delay, times, COUNT_OF(times));
    for (size_t i = 0; job->enabled && i < count; i++) {
        if (recurring_find(recurring, times[i]))
            continue;
        if (periods_open(recurring->results, recurring->name))
            close_newest(recurring, !recurring->has_looked);
        struct period *period = begin_period(recurring, times[i], times[i] + schedule->delay);
        if (i + 1 < count || has_run_out(schedule, period->opened_at, now))
            close_period(recurring, period, recurring->has_looked ? clock_jumped : not_running);
        else
            save_period(recurring, period);
    }
    account_until(recurring, schedule, count ? times[count - 1] : now - schedule->delay);
}

static void advance(struct recurring *recurring, const struct job *job, int64_t now)
{
    const struct job_schedule *schedule = &job->schedule;
    follow_edit(recurring, schedule, now - schedule->delay);
    follow_clock_back(recurring, schedule, now);
    const struct period *newest = recurring_newest(recurring);
    bool is_due = recurring->timeline.next_time <= now - schedule->delay;
    /* An operator may have opened this very time already. */
    bool closes = newest && newest->is_open &&
                  ((is_due && newest->time != recurring->timeline.next_time) ||
                   has_run_out(schedule, newest->opened_at, now));
    if (closes)
        close_newest(recurring, !recurring->has_looked);
    if (is_due)
        open_due_periods(recurring, job, now);
    if (closes || is_due) {
        save_missed(recurring);
        scheduled_settle(recurring);
        callback_run(recurring->results->parts.wake);
    }
    recurring->has_looked = true;
}

static bool has_readable_schedule(const struct job *job)
{
    return job->schedule.kind == SCHEDULE_TIMED || job->schedule.kind == SCHEDULE_MANUAL;
}

void periods_advance(struct results *results)
{
    const struct config *config = catalog_config(results->parts.catalog);
    int64_t now = clock_wall_ms() / 1000;
    for (uint32_t i = 0; results->store && i < results->recurring.count; i++) {
        struct recurring *recurring = map_value(&results->recurring, i);
        const struct job *job = config_find_job(config, recurring->name);
        if (job && has_readable_schedule(job))
            advance(recurring, job, now);
    }
}

static void reopen(struct recurring *recurring, struct period *period, int64_t now)
{
    struct results *results = recurring->results;
    const struct map *tracks = &recurring->timeline.tracks;
    struct sched_job *tasks = recurring_tasks(recurring);
    period->is_open = true;
    period->opened_at = now;
    for (uint32_t i = 0; i < tracks->count; i++) {
        struct track *track = map_value(tracks, i);
        const char *node = map_key(tracks, i);
        if (track_mark(track, period) == MARK_DONE ||
            sched_task(results->parts.sched, tasks, node).state == TASK_RUNNING)
            continue;
        track->result_period = 0;
        recurring_save_track(recurring, node);
        ledger_set(&results->ledger, recurring->name, node, NULL);
        sched_set_state(results->parts.sched, tasks, node, TASK_WAITING, 0);
    }
    save_period(recurring, period);
}

static struct period *replace_newest(struct recurring *recurring, int64_t time, int64_t opened_at)
{
    if (periods_open(recurring->results, recurring->name)) {
        close_newest(recurring, false);
        save_missed(recurring);
    }
    return begin_period(recurring, time, opened_at);
}

static void open_by_hand(struct recurring *recurring, int64_t time, bool is_ordered, int64_t now)
{
    struct period *period = recurring_newest(recurring);
    /* The records may have told of this order before it came. */
    if (!is_ordered || !period || period->time != time || !period->is_open || period->is_manual) {
        while (recurring_find(recurring, time))
            time++;
        period = replace_newest(recurring, time, now);
    }
    period->is_manual = true;
    save_period(recurring, period);
}

void periods_follow(struct results *results, const struct job *job, int64_t time)
{
    struct recurring *recurring = recurring_of(results, job->spec.name);
    const struct job_schedule *schedule = &job->schedule;
    int64_t now = clock_wall_ms() / 1000;
    if (!recurring || !has_readable_schedule(job) || !job->enabled || results_fault(results))
        return;
    advance(recurring, job, now);
    const struct period *newest = recurring_newest(recurring);
    int64_t opened_at = time < now - schedule->delay ? time + schedule->delay : now;
    if (time <= (newest ? newest->time : 0) || time > now || recurring_find(recurring, time) ||
        has_run_out(schedule, opened_at, now) ||
        schedule_next(schedule, time + 1) <= now - schedule->delay)
        return;
    log_info("job \"%s\": opening the period of %.19sZ, which the database's record shows",
             recurring->name, clock_format(time * 1000).text);
    save_period(recurring, replace_newest(recurring, time, opened_at));
    callback_run(results->parts.wake);
}

bool periods_run(struct results *results, const struct job *job, int64_t time, bool only_missed,
                 struct error *error)
{
    struct recurring *recurring = recurring_of(results, job->spec.name);
    int64_t now = clock_wall_ms() / 1000;
    if (results_fault(results))
        return FAIL(error, "%s", results_fault(results));
    if (!recurring || !has_readable_schedule(job))
        return FAIL(error, "the nodes are not yet known");
    advance(recurring, job, now);
    if (only_missed && recurring_newest(recurring))
        reopen(recurring, recurring_newest(recurring), now);
    else if (!only_missed)
        open_by_hand(recurring, time ? time : now, time != 0, now);
    callback_run(results->parts.wake);
    return true;
}

const struct period *periods_newest(const struct results *results, const char *job)
{
    const struct recurring *recurring = recurring_of(results, job);
    return recurring && recurring->is_scheduled ? recurring_newest(recurring) : NULL;
}

const struct period *periods_open(const struct results *results, const char *job)
{
    const struct period *newest = periods_newest(results, job);
    return newest && newest->is_open ? newest : NULL;
}

bool periods_are_ahead_of_clock(const struct results *results, const char *job)
{
    const struct recurring *recurring = recurring_of(results, job);
    return recurring && recurring->behind_since_ms;
}
