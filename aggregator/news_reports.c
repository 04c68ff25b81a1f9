/* The news in one report: whatever trouble has grown since it was last told. */
#include "aggregator/news.h"

#include "common/base/clock.h"
#include "common/base/hash.h"
#include "common/notice/batch.h"

/* The first release does not count errors in a row, so errors that last this long stand in. */
enum { VAGUE_FAILING_MS = 300000 };

struct reading {
    struct news *news;
    const struct report *report;
    struct told_host *host;
    bool is_first; /* of a host that has not been watched before */
    bool changed;  /* something that is saved has */
};

static void tell_of_tasks(const struct reading *reading, const struct report_job *job,
                          enum event_kind kind, int64_t count)
{
    struct sample samples[BATCH_MAX_SAMPLES];
    if (count > 0)
        notifier_add(reading->news->notifier, kind, job->name, count, samples,
                     troubles_samples(reading->report, job, samples, COUNT_OF(samples)));
}

static void tell_of_host(const struct reading *reading, enum event_kind kind, const char *job,
                         const char *message)
{
    notifier_add(reading->news->notifier, kind, job, 1,
                 &(struct sample){reading->report->host, NULL, message}, 1);
}

static void tell_of_misses(const struct reading *reading, const struct report_job *job,
                           const int64_t *before)
{
    int64_t count = 0;
    const char *cause = NULL;
    for (size_t i = 0; i < job->periods.count; i++) {
        const struct report_period *period = &job->periods.items[i];
        int64_t told = period->time == before[TROUBLE_MISSED_TIME] ? before[TROUBLE_MISSED] : 0;
        if (period->time >= before[TROUBLE_MISSED_TIME] && troubles_missed_in(period) > told) {
            count += troubles_missed_in(period) - told;
            cause = cause ? cause : period->cause;
        }
    }
    /* The tasks may have succeeded since, and then only the period has the cause. */
    if (job->counts[COUNT_MISSED] && job->failures.count)
        tell_of_tasks(reading, job, EVENT_PERIOD_MISSED, count);
    else if (count)
        notifier_add(reading->news->notifier, EVENT_PERIOD_MISSED, job->name, count,
                     &(struct sample){reading->report->host, NULL, cause}, 1);
}

static void tell_growth(const struct reading *reading, const struct report_job *job,
                        const int64_t *before, const int64_t *now)
{
    int64_t failed = now[TROUBLE_FAILED] - before[TROUBLE_FAILED];
    /* Between two reports, tasks can be forgiven or get a new period, and fail again. */
    if (before[TROUBLE_FAILED_TIME] && now[TROUBLE_FAILED_TIME] > before[TROUBLE_FAILED_TIME]) {
        if (now[TROUBLE_FAILED_IN] != before[TROUBLE_FAILED_IN])
            failed = now[TROUBLE_FAILED];
        failed = failed > 0 ? failed : 1;
    }
    tell_of_misses(reading, job, before);
    tell_of_tasks(reading, job, EVENT_TASK_FAILED, failed);
    tell_of_tasks(reading, job, EVENT_TASK_FAILING, now[TROUBLE_FAILING] - before[TROUBLE_FAILING]);
    if (now[TROUBLE_TRIPPED] > before[TROUBLE_TRIPPED])
        tell_of_host(reading, EVENT_JOB_PAUSED_ITSELF, job->name,
                     troubles_trip(reading->report, job));
    if (now[TROUBLE_INVALID] > before[TROUBLE_INVALID])
        tell_of_host(reading, EVENT_CONFIG_REFUSED, job->name, job->errors.items[0]);
}

/* Once told, the number stands until the errors are gone. */
static int64_t judge_vague_errors(struct told_job *told, int64_t erring)
{
    if (!erring || !told->erring_since_ms)
        told->erring_since_ms = erring ? clock_now_ms() : 0;
    if (erring && told->troubles.of[TROUBLE_FAILING])
        return told->troubles.of[TROUBLE_FAILING];
    return clock_now_ms() - told->erring_since_ms >= VAGUE_FAILING_MS ? erring : 0;
}

/* Whether what a job's first count shows may have happened while the aggregator was watching. */
static bool may_be_recent(const struct reading *reading, const struct report_job *job)
{
    if (reading->host->is_young)
        return troubles_are_vague(reading->report) || job->result_ms;
    return !reading->is_first && job->result_ms;
}

static bool is_counted(const struct report *report, const struct report_job *job)
{
    return report_job_is_known(report, job) && !job->errors.count;
}

static void keep(struct reading *reading, const char *job, const struct told_job *told)
{
    static const struct told_job nothing;
    struct map *jobs = &reading->host->jobs;
    const struct told_job *kept = map_has(jobs, job) ? map_get(jobs, job) : &nothing;
    if (told->unseen != kept->unseen ||
        memcmp(&told->troubles, &kept->troubles, sizeof told->troubles) != 0)
        reading->changed = true;
    if (told->unseen || told->erring_since_ms ||
        memcmp(&told->troubles, &nothing.troubles, sizeof told->troubles) != 0)
        *(struct told_job *)map_slot(jobs, job, sizeof *told) = *told;
    else
        free(map_remove(jobs, job));
}

static void read_job(struct reading *reading, const struct report_job *job)
{
    const struct report *report = reading->report;
    const struct told_job *kept = map_get(&reading->host->jobs, job->name);
    struct told_job told = kept ? *kept : (struct told_job){.unseen = reading->is_first};
    struct troubles now = troubles_of(report, job);
    bool is_old = told.unseen && !may_be_recent(reading, job);
    if (troubles_are_vague(report) && !is_old)
        now.of[TROUBLE_FAILING] = judge_vague_errors(&told, now.of[TROUBLE_FAILING]);
    /* An agent that has just started counts nothing yet, and that mends nothing. */
    bool missed_anew = now.of[TROUBLE_MISSED_TIME] > told.troubles.of[TROUBLE_MISSED_TIME];
    for (int i = 0; !is_counted(report, job) && i < TROUBLES; i++)
        if (now.of[i] < told.troubles.of[i] && !(i == TROUBLE_MISSED && missed_anew))
            now.of[i] = told.troubles.of[i];
    if (!is_old)
        tell_growth(reading, job, told.troubles.of, now.of);
    told.troubles = now;
    told.unseen = told.unseen && !is_counted(report, job) && !counts_total(job->counts);
    keep(reading, job->name, &told);
}

static void read_refusal(struct reading *reading)
{
    const char *refusal = troubles_refusal(reading->report);
    uint64_t hash = refusal ? hash_text(0, refusal) | 1 : 0;
    if (hash == reading->host->refusal)
        return;
    if (refusal && (!reading->is_first || reading->host->is_young))
        tell_of_host(reading, EVENT_CONFIG_REFUSED, NULL, refusal);
    reading->host->refusal = hash;
    reading->changed = true;
}

static void read_report(struct reading *reading)
{
    const struct report *report = reading->report;
    struct told_host *host = reading->host;
    for (size_t i = 0; i < report->jobs.count; i++)
        read_job(reading, &report->jobs.items[i]);
    for (uint32_t i = host->jobs.count; report_is_known(report) && i-- > 0;)
        if (!report_find_job(report, map_key(&host->jobs, i)))
            keep(reading, map_key(&host->jobs, i), &(struct told_job){0});
    read_refusal(reading);
    if (reading->changed || host->silent)
        told_changed(&reading->news->told, report->host);
    host->silent = false;
    host->missing_since_ms = 0;
    told_tidy(&reading->news->told, report->host);
}

void news_learn(struct news *news, const struct report *report)
{
    read_report(&(struct reading){news, report, told_host(&news->told, report->host), true, false});
}

/* A short job may be seen only once it is done. */
static bool has_worked(const struct reading *reading, const struct report *before, size_t index)
{
    const struct report *report = reading->report;
    const struct report_job *job = &report->jobs.items[index];
    if (is_counted(report, job) && job->counts[COUNT_DONE] < counts_total(job->counts))
        return true;
    if (!before)
        return job->counts[COUNT_DONE] && may_be_recent(reading, job);
    bool is_in_place =
        index < before->jobs.count && strcmp(before->jobs.items[index].name, job->name) == 0;
    const struct report_job *earlier =
        is_in_place ? &before->jobs.items[index] : report_find_job(before, job->name);
    if (!troubles_are_vague(report))
        return job->result_ms && (!earlier || job->result_ms != earlier->result_ms);
    return earlier ? is_counted(before, earlier) &&
                         job->counts[COUNT_DONE] > earlier->counts[COUNT_DONE]
                   : before->known && job->counts[COUNT_DONE];
}

void news_take_report(void *context, const struct report *before, const struct report *report)
{
    struct news *news = context;
    if (!news->told.is_kept)
        return;
    struct reading reading = {news, report, told_host(&news->told, report->host), !before, false};
    if (!before)
        reading.host->is_young =
            report->uptime_ms && report->uptime_ms <= clock_now_ms() - news->watching_since_ms;
    for (size_t i = 0; i < report->jobs.count; i++)
        if (has_worked(&reading, before, i))
            awaited_add(&news->awaited, report->jobs.items[i].name);
    read_report(&reading);
}
