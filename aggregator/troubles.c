#include "aggregator/troubles.h"

#include "common/base/text.h"

/* The first release has no flags for these two, and its wording can no longer change. */
#define FIRST_RELEASE_TRIP "paused: by itself"
#define FIRST_RELEASE_REFUSAL "the last good config"

const char *const trouble_names[TROUBLES] = {"failed",  "failed_time", "failed_in",   "failing",
                                             "tripped", "invalid",     "missed_time", "missed"};

bool troubles_are_vague(const struct report *report)
{
    return !report->failing_after;
}

static const char *find_line(const struct strings *lines, const char *start)
{
    for (size_t i = 0; i < lines->count; i++)
        if (text_starts_with(lines->items[i], start))
            return lines->items[i];
    return NULL;
}

const char *troubles_trip(const struct report *report, const struct report_job *job)
{
    if (troubles_are_vague(report))
        return find_line(&job->holds, FIRST_RELEASE_TRIP);
    return job->streaks.tripped_by;
}

const char *troubles_refusal(const struct report *report)
{
    const char *line = find_line(&report->errors, FIRST_RELEASE_REFUSAL);
    if (troubles_are_vague(report))
        return line;
    return !report->refused ? NULL : line ? line : "`bistroctl status` on the host says why";
}

int64_t troubles_missed_in(const struct report_period *period)
{
    return period->missed ? period->missed : period->partial;
}

struct troubles troubles_of(const struct report *report, const struct report_job *job)
{
    struct troubles troubles = {{[TROUBLE_FAILED] = job->streaks.given_up,
                                 [TROUBLE_FAILED_TIME] = job->streaks.given_up_time,
                                 [TROUBLE_FAILING] = job->streaks.failing,
                                 [TROUBLE_TRIPPED] = troubles_trip(report, job) != NULL,
                                 [TROUBLE_INVALID] = job->errors.count > 0}};
    if (troubles_are_vague(report)) {
        int64_t erring = -job->counts[COUNT_FAILED];
        for (size_t i = 0; i < job->failures.count; i++)
            erring += job->failures.items[i].count;
        troubles.of[TROUBLE_FAILED] = job->counts[COUNT_FAILED];
        troubles.of[TROUBLE_FAILING] = erring > 0 ? erring : 0;
    }
    if (job->scheduled && job->periods.count && troubles.of[TROUBLE_FAILED])
        troubles.of[TROUBLE_FAILED_IN] = job->periods.items[0].time;
    for (size_t i = 0; i < job->periods.count && !troubles.of[TROUBLE_MISSED]; i++) {
        troubles.of[TROUBLE_MISSED] = troubles_missed_in(&job->periods.items[i]);
        if (troubles.of[TROUBLE_MISSED])
            troubles.of[TROUBLE_MISSED_TIME] = job->periods.items[i].time;
    }
    return troubles;
}

size_t troubles_samples(const struct report *report, const struct report_job *job,
                        struct sample *samples, size_t most)
{
    size_t count = 0;
    for (size_t round = 0; round < REPORT_MAX_SAMPLES; round++) {
        for (size_t i = 0; i < job->failures.count && count < most; i++) {
            const struct report_failure *group = &job->failures.items[i];
            if (round < group->samples.count)
                samples[count++] = (struct sample){report->host, group->samples.items[round].node,
                                                   group->samples.items[round].message};
        }
    }
    if (!count)
        samples[count++] = (struct sample){.host = report->host};
    return count;
}
