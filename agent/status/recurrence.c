/* What a report says of a job that recurs: its periods, and its tasks' last successes. */
#include "agent/status/internal.h"

#include "common/base/clock.h"

enum {
    /* A report names this many of the oldest successes even when nothing is wrong. */
    LEAST_NAMED = 3,
    /* And it gives the causes of this many periods. */
    MOST_CAUSES = 3,
    /* A survey reads every track, and may take this share of the time. */
    REST_PER_MS = 50,
};

static struct report_period *period_at(struct report_job *entry, int64_t time)
{
    for (size_t i = entry->periods.count; i-- > 0;)
        if (entry->periods.items[i].time == time)
            return &entry->periods.items[i];
    ARRAY_PUSH(entry->periods, (struct report_period){.time = time, .open = true});
    return &entry->periods.items[entry->periods.count - 1];
}

/* The times that still have tasks are the open periods of a job on time nodes. */
static void add_live_times(const struct reporter_parts *parts, const struct job *job,
                           const char *only_parent, struct report_job *entry)
{
    const struct tree *tree = catalog_tree(parts->catalog);
    const struct sched_job *tasks = sched_find_job(parts->sched, job->spec.name);
    struct live_time {
        int64_t done, left;
    } *moments = xcalloc(tree->moment_count, sizeof *moments);
    for (uint32_t node = tree->level_start[job->spec.level];
         node < tree->level_start[job->spec.level + 1]; node++) {
        struct task_view task = sched_task_at(parts->sched, tasks, node);
        uint32_t parent = node;
        while (only_parent && tree->nodes[parent].level >= job->time_level)
            parent = tree->nodes[parent].parent;
        if (!task.in_job || tree_time(tree, node) < 0 || tree->nodes[node].first_replica != node ||
            (only_parent && strcmp(only_parent, tree_name(tree, parent)) != 0))
            continue;
        struct live_time *live = &moments[tree->nodes[node].moment - 1];
        ++*(task.state == TASK_DONE ? &live->done : &live->left);
    }
    for (size_t i = tree->moment_count; i-- > 0 && entry->periods.count < REPORT_MAX_PERIODS;) {
        if (moments[i].done || moments[i].left) {
            struct report_period *period = period_at(entry, tree->moments[i].time);
            period->done += moments[i].done;
            period->left += moments[i].left;
        }
    }
    free(moments);
}

static struct report_period describe_period(const struct reporter_parts *parts,
                                            const struct job *job, const struct period *period)
{
    struct report_period entry = {
        .time = period->time, .open = period->is_open, .manual = period->is_manual};
    if (period->is_open) {
        const uint32_t *states = sched_counts(sched_find_job(parts->sched, job->spec.name))->states;
        for (int state = 0; state < TASK_STATES; state++)
            *(state == TASK_DONE ? &entry.done : &entry.left) += states[state];
        return entry;
    }
    entry.left = periods_overrunning(parts->results, job->spec.name, period, NULL);
    entry.done = period->done;
    entry.missed = period->missed > entry.left ? period->missed - entry.left : 0;
    entry.partial = period->is_partial;
    return entry;
}

/* Leaves every count at 0 if the task had no part in it. */
static struct report_period describe_part(const struct reporter_parts *parts, const struct job *job,
                                          const struct period *period, const char *node,
                                          const struct track *track)
{
    enum mark mark = track_mark(track, period);
    bool is_left = period->is_open
                       ? track->present && mark != MARK_DONE
                       : periods_overrunning(parts->results, job->spec.name, period, node) > 0;
    return (struct report_period){.time = period->time,
                                  .done = mark == MARK_DONE,
                                  .missed = mark == MARK_MISSED && !is_left,
                                  .left = is_left,
                                  .open = period->is_open,
                                  .manual = period->is_manual};
}

static int newest_first(const void *left, const void *right)
{
    int64_t later =
        ((const struct report_period *)right)->time - ((const struct report_period *)left)->time;
    return (later > 0) - (later < 0);
}

/* entry may have open periods already. node is NULL for the whole job. */
static void add_periods(const struct reporter_parts *parts, const struct job *job, const char *node,
                        size_t most, size_t most_causes, struct report_job *entry)
{
    const struct timeline *timeline = periods_timeline(parts->results, job->spec.name);
    const struct track *track = node ? map_get(&timeline->tracks, node) : NULL;
    size_t causes = 0;
    for (size_t i = timeline->periods.count;
         i-- > 0 && entry->periods.count < most && (track || !node);) {
        const struct period *period = &timeline->periods.items[i];
        struct report_period described = node ? describe_part(parts, job, period, node, track)
                                              : describe_period(parts, job, period);
        /* A track keeps only its latest cause. */
        const char *cause = !node ? period->cause : !causes ? track->cause : NULL;
        if ((described.missed || described.partial) && causes++ < most_causes && cause)
            described.cause = xstrdup(cause);
        if (!node || described.done || described.missed || described.left)
            ARRAY_PUSH(entry->periods, described);
    }
    ARRAY_SORT(entry->periods, newest_first);
}

/* Never comes first, as 0. */
static bool is_older(const struct map *tracks, uint32_t first, uint32_t second)
{
    int64_t later = ((const struct track *)map_value(tracks, second))->success_time -
                    ((const struct track *)map_value(tracks, first))->success_time;
    return later ? later > 0 : strcmp(map_key(tracks, first), map_key(tracks, second)) < 0;
}

static struct report_success describe_success(const struct reporter_parts *parts,
                                              const struct job *job, const struct map *tracks,
                                              uint32_t index)
{
    return (struct report_success){
        xstrdup(map_key(tracks, index)),
        ((const struct track *)map_value(tracks, index))->success_time,
        periods_is_missed(parts->results, job->spec.name, map_key(tracks, index))};
}

static bool has_failed(const struct reporter_parts *parts, const struct job *job, const char *node)
{
    const struct status *status = results_get(parts->results, job->spec.name, node);
    return status && status->bits & (BIT_ERROR | BIT_FAILED);
}

static void survey_successes(const struct reporter_parts *parts, const struct job *job,
                             struct report_job *survey)
{
    const struct map *tracks = &periods_timeline(parts->results, job->spec.name)->tracks;
    uint32_t oldest[REPORT_MAX_OLDEST + 1];
    size_t count = 0;
    for (uint32_t i = 0; i < tracks->count; i++) {
        const struct track *track = map_value(tracks, i);
        if (!track->present)
            continue;
        survey->unnamed++;
        survey->never_succeeded += !track->success_time;
        if (track->success_time &&
            (!survey->oldest_success_time || track->success_time < survey->oldest_success_time))
            survey->oldest_success_time = track->success_time;
        size_t place = count;
        count += count < COUNT_OF(oldest);
        for (; place && is_older(tracks, i, oldest[place - 1]); place--)
            if (place < COUNT_OF(oldest))
                oldest[place] = oldest[place - 1];
        if (place < COUNT_OF(oldest))
            oldest[place] = i;
    }
    size_t named = count < LEAST_NAMED ? count : LEAST_NAMED;
    for (size_t i = named; i < count && i < REPORT_MAX_OLDEST; i++)
        if (((const struct track *)map_value(tracks, oldest[i]))->missed_since ||
            has_failed(parts, job, map_key(tracks, oldest[i])))
            named = i + 1;
    for (size_t i = 0; i < named; i++)
        ARRAY_PUSH(survey->oldest, describe_success(parts, job, tracks, oldest[i]));
    survey->unnamed -= (int64_t)named;
    if (named < count)
        survey->unnamed_success_time =
            ((const struct track *)map_value(tracks, oldest[named]))->success_time;
}

static const struct report_job *survey_of(struct reporter *reporter, const struct job *job)
{
    struct recent *recent = recent_of(reporter, job->spec.name);
    uint64_t changes = periods_changes(reporter->parts.results, job->spec.name);
    int64_t started = clock_now_ms();
    if (recent->surveyed_changes == changes ||
        (started < recent->resurvey_at_ms && !reporter->is_ending))
        return &recent->survey;
    report_job_clear(&recent->survey);
    recent->survey = (struct report_job){0};
    survey_successes(&reporter->parts, job, &recent->survey);
    if (job->time_level)
        add_live_times(&reporter->parts, job, NULL, &recent->survey);
    int64_t spent_ms = clock_now_ms() - started;
    recent->surveyed_changes = changes;
    recent->resurvey_at_ms = spent_ms < 5 ? 0 : started + REST_PER_MS * spent_ms;
    return &recent->survey;
}

void recurrence_describe(struct reporter *reporter, const struct job *job, struct report_job *entry)
{
    const struct reporter_parts *parts = &reporter->parts;
    const struct timeline *timeline = periods_timeline(parts->results, job->spec.name);
    entry->scheduled = job->schedule.kind != SCHEDULE_NONE;
    entry->recurs = entry->scheduled || timeline;
    if (!timeline)
        return;
    const struct report_job *survey = survey_of(reporter, job);
    entry->counts[COUNT_MISSED] = periods_missed_count(parts->results, job->spec.name);
    if (job->schedule.kind == SCHEDULE_TIMED && job->enabled && timeline->next_time &&
        timeline->next_time != CRON_NEVER) {
        entry->next_period = timeline->next_time;
        entry->next_time = timeline->next_time + job->schedule.delay;
    }
    entry->never_succeeded = survey->never_succeeded;
    entry->oldest_success_time = survey->oldest_success_time;
    entry->unnamed = survey->unnamed;
    entry->unnamed_success_time = survey->unnamed_success_time;
    for (size_t i = 0; i < survey->oldest.count; i++) {
        struct report_success copy = survey->oldest.items[i];
        copy.missed = periods_is_missed(parts->results, job->spec.name, copy.node);
        copy.node = xstrdup(copy.node);
        ARRAY_PUSH(entry->oldest, copy);
    }
    /* Closed periods are the news, so a long lifetime must not crowd them out. */
    for (size_t i = 0;
         i < survey->periods.count &&
         (i < REPORT_MAX_PERIODS / 2 || i + timeline->periods.count < REPORT_MAX_PERIODS);
         i++)
        ARRAY_PUSH(entry->periods, survey->periods.items[i]);
    add_periods(parts, job, NULL, REPORT_MAX_PERIODS, MOST_CAUSES, entry);
}

void reporter_add_history(const struct reporter *reporter, const struct job *job, const char *node,
                          struct report_job *entry)
{
    for (size_t i = 0; i < entry->periods.count; i++)
        free(entry->periods.items[i].cause);
    entry->periods.count = 0;
    if (!periods_timeline(reporter->parts.results, job->spec.name))
        return;
    if (job->time_level)
        add_live_times(&reporter->parts, job, node, entry);
    add_periods(&reporter->parts, job, node, SIZE_MAX, SIZE_MAX, entry);
}
