#include "common/fleet/totals.h"

#include "common/base/mask.h"

#include <math.h>

#define ETA_STEP 1.05

const char *const host_state_names[] = {"live", "stale", "stopped", "missing", NULL};
const char *const job_host_names[] = {
    "hosts",        "hosts_unknown",   "hosts_disabled",    "hosts_invalid",  "hosts_held",
    "hosts_paused", "hosts_silent",    "hosts_without_eta", "hosts_in_doubt", "hosts_refusing",
    "hosts_stale",  "hosts_recurring", "hosts_scheduled"};

/* The hosts that have one version of a job. */
struct version {
    int64_t live, silent;
};

/* The hosts that give one time. */
struct instant {
    int64_t hosts, time;
};

struct number_key {
    char text[17];
};

static struct number_key key_of(uint64_t number)
{
    struct number_key key = {""};
    for (char *at = key.text; number; number >>= 4)
        *at++ = (char)('a' + (number & 15));
    return key;
}

bool job_is_unfinished(const struct member *member, const struct report_job *job)
{
    return !report_job_is_finished(member->report, job) ||
           (member->state != HOST_LIVE && job->next_time);
}

/* It is not if all the chosen hosts that are live have it too. If none is, the fleet must bear it
 * out: some live host has it, or no host has another. */
static bool is_outdated(const struct totals *totals, const struct job_total *total, const char *key)
{
    const struct job_total *whole =
        totals->fleet ? map_get(&totals->fleet->jobs, total->name) : NULL;
    whole = whole ? whole : total;
    const struct version *version = map_get(&total->versions, key);
    const struct version *anywhere = map_get(&whole->versions, key);
    return version && (total->hosts_live > version->live ||
                       (whole->versions.count > 1 && !(anywhere && anywhere->live)));
}

bool job_is_outdated(const struct totals *totals, const struct member *member,
                     const struct report_job *job)
{
    const struct job_total *total =
        member->state != HOST_LIVE && totals ? map_get(&totals->jobs, job->name) : NULL;
    return total && is_outdated(totals, total, key_of(job->config_hash).text);
}

int64_t total_hosts_outdated(const struct totals *totals, const struct job_total *total)
{
    int64_t count = 0;
    for (uint32_t i = 0; total->hosts_live < total->hosts[JOB_HOSTS] && i < total->versions.count;
         i++) {
        const struct version *version = map_value(&total->versions, i);
        count += version->silent && is_outdated(totals, total, map_key(&total->versions, i))
                     ? version->silent
                     : 0;
    }
    return count;
}

static int64_t earliest(const struct map *instants)
{
    int64_t found = 0;
    for (uint32_t i = 0; i < instants->count; i++) {
        int64_t time = ((const struct instant *)map_value(instants, i))->time;
        found = !found || time < found ? time : found;
    }
    return found;
}

int64_t total_next_time(const struct job_total *total)
{
    return earliest(&total->next_times);
}

int64_t total_oldest_success_time(const struct job_total *total)
{
    return total->never_succeeded ? 0 : earliest(&total->success_times);
}

double job_eta(const struct member *member, const struct report_job *job)
{
    int64_t left = counts_left(job->counts);
    if (!report_job_is_known(member->report, job) ||
        (left && (member->state != HOST_LIVE || job->rate < 1e-9)))
        return -1;
    if (left && job->progress.eta_sec > 0)
        return job->progress.eta_sec;
    return left ? (double)left / job->rate : 0;
}

double total_eta(const struct job_total *total)
{
    for (int bucket = ETA_BUCKETS; bucket-- > 0;)
        if (total->etas[bucket])
            return round(pow(ETA_STEP, bucket));
    return total->hosts[JOB_HOSTS_WITHOUT_ETA] ? -1 : 0;
}

bool total_is_empty(const struct job_total *total)
{
    return !counts_total(total->counts) &&
           (!total->hosts_with_periods || total->hosts[JOB_HOSTS_SCHEDULED]);
}

/* A missing or unconfirmed host, or the second agent of one name, may have any amount of work. So
 * may a stale host that lacked the job, since it may have been given it since. */
bool total_is_settled(const struct totals *totals, const struct job_total *total)
{
    return counts_total(total->counts) == total->counts[COUNT_DONE] &&
           !total->counts[COUNT_MISSED] && !total->hosts[JOB_HOSTS_UNKNOWN] &&
           !total->hosts[JOB_HOSTS_INVALID] && !total->hosts[JOB_HOSTS_IN_DOUBT] &&
           !total->hosts[JOB_HOSTS_SILENT] && !totals->hosts[HOST_MISSING] &&
           !totals->hosts_duplicated && !totals->hosts_unconfirmed &&
           totals->hosts[HOST_STALE] == total->hosts[JOB_HOSTS_STALE] &&
           !total_hosts_outdated(totals, total);
}

bool total_is_finished(const struct totals *totals, const struct job_total *total)
{
    return !total_is_empty(total) && total_is_settled(totals, total);
}

double total_progress(const struct totals *totals, const struct job_total *total)
{
    return progress_share(total->counts, total->progress.parts, total_is_finished(totals, total));
}

int64_t total_hosts_lacking(const struct totals *totals, const struct job_total *total)
{
    return totals->hosts[HOST_LIVE] + totals->hosts[HOST_STALE] + totals->hosts[HOST_STOPPED] -
           total->hosts[JOB_HOSTS];
}

/* The first name in quotes is kept, so that the throttles "disk1" and "disk2" stay apart. */
void hold_essence(struct buf *out, const char *hold)
{
    const char *quote = strchr(hold, '"');
    const char *rest = quote && (quote = strchr(quote + 1, '"')) ? quote : hold;
    buf_add(out, hold, (size_t)(rest - hold));
    mask_message(out, rest, NULL, 0);
}

static void free_tally(void *tally)
{
    free(((struct tally *)tally)->text);
    free(tally);
}

static void tally_one(struct map *tallies, const char *key, const char *text, int sign)
{
    struct tally *tally = map_slot(tallies, key, sizeof *tally);
    tally->count += sign;
    if (!tally->count)
        free_tally(map_remove(tallies, key));
    else if (sign > 0 && (!tally->text || strcmp(tally->text, text) != 0))
        replace_string(&tally->text, text);
}

static void tally_all(struct map *tallies, const struct strings *messages, int sign)
{
    for (size_t i = 0; i < messages->count; i++)
        tally_one(tallies, messages->items[i], messages->items[i], sign);
}

static void free_job(void *context)
{
    struct job_total *total = context;
    map_free(&total->errors, free_tally);
    map_free(&total->holds, free_tally);
    map_free(&total->faults, free_tally);
    map_free(&total->doubts, free_tally);
    map_free(&total->versions, free);
    map_free(&total->next_times, free);
    map_free(&total->success_times, free);
    free(total->name);
    progress_sum_free(&total->progress);
    free(total);
}

static void count_hosts(struct job_total *total, const struct member *member,
                        const struct report_job *job, int sign)
{
    double eta = job_eta(member, job);
    const bool conditions[JOB_HOST_KINDS] = {
        [JOB_HOSTS] = true,
        [JOB_HOSTS_UNKNOWN] = !report_job_is_known(member->report, job),
        [JOB_HOSTS_DISABLED] = job->disabled,
        [JOB_HOSTS_INVALID] = job->errors.count,
        [JOB_HOSTS_HELD] = job->holds.count > hold_lines_count(&job->holds, HOLD_SCHEDULE) +
                                                  hold_lines_count(&job->holds, HOLD_ROLE),
        [JOB_HOSTS_PAUSED] = job->paused,
        [JOB_HOSTS_SILENT] = member->state != HOST_LIVE && job_is_unfinished(member, job),
        [JOB_HOSTS_WITHOUT_ETA] = eta < 0,
        [JOB_HOSTS_IN_DOUBT] = job->doubts.count || job->counts[COUNT_VANISHED],
        [JOB_HOSTS_REFUSING] = member->report->refused,
        [JOB_HOSTS_STALE] = member->state == HOST_STALE,
        [JOB_HOSTS_RECURRING] = job->recurs,
        [JOB_HOSTS_SCHEDULED] = job->scheduled,
    };
    for (int i = 0; i < JOB_HOST_KINDS; i++)
        total->hosts[i] += conditions[i] ? sign : 0;
    if (eta > 0) {
        double bucket = eta > 1 ? ceil(log(eta) / log(ETA_STEP)) : 0;
        total->etas[bucket < ETA_BUCKETS ? (int)bucket : ETA_BUCKETS - 1] += sign;
        total->microrate += sign * (int64_t)(fmin(job->rate, 1e6) * 1e6);
    }
}

static void count_version(struct job_total *total, uint64_t hash, bool is_live, int sign)
{
    struct version *version = map_slot(&total->versions, key_of(hash).text, sizeof *version);
    *(is_live ? &version->live : &version->silent) += sign;
    total->hosts_live += is_live ? sign : 0;
    if (!version->live && !version->silent)
        free(map_remove(&total->versions, key_of(hash).text));
}

static void count_instant(struct map *instants, int64_t time, int sign)
{
    if (!time)
        return;
    struct instant *instant = map_slot(instants, key_of((uint64_t)time).text, sizeof *instant);
    *instant = (struct instant){instant->hosts + sign, time};
    if (!instant->hosts)
        free(map_remove(instants, key_of((uint64_t)time).text));
}

static void tally_holds(struct map *tallies, const struct strings *lines, int sign)
{
    for (size_t i = 0; i < lines->count; i++) {
        struct buf essence = {0};
        hold_essence(&essence, lines->items[i]);
        tally_one(tallies, buf_text(&essence), lines->items[i], sign);
        buf_free(&essence);
    }
}

static void count_job(struct totals *totals, const struct member *member,
                      const struct report_job *job, int sign)
{
    struct job_total *total = map_slot(&totals->jobs, job->name, sizeof *total);
    total->name = total->name ? total->name : xstrdup(job->name);
    for (int i = 0; i < COUNT_KINDS; i++)
        total->counts[i] += sign * job->counts[i];
    count_hosts(total, member, job, sign);
    progress_sum_add(&total->progress, &job->progress, member->state == HOST_LIVE, sign);
    tally_all(&total->errors, &job->errors, sign);
    tally_holds(&total->holds, &job->holds, sign);
    tally_holds(&total->faults, &job->faults, sign);
    tally_holds(&total->doubts, &job->doubts, sign);
    count_version(total, job->config_hash, member->state == HOST_LIVE, sign);
    count_instant(&total->next_times, member->state == HOST_LIVE ? job->next_time : 0, sign);
    count_instant(&total->success_times, job->oldest_success_time, sign);
    total->never_succeeded += sign * job->never_succeeded;
    total->hosts_with_periods += job->periods.count ? sign : 0;
    if (!total->hosts[JOB_HOSTS])
        free_job(map_remove(&totals->jobs, job->name));
}

static void count_member(struct totals *totals, const struct member *member, const char *only_job,
                         int sign)
{
    const struct report *report = member->report;
    totals->hosts[member->state] += sign;
    totals->fleet = member->fleet;
    if (!report)
        return;
    for (size_t i = 0; i < report->jobs.count; i++)
        if (!only_job || strcmp(only_job, report->jobs.items[i].name) == 0)
            count_job(totals, member, &report->jobs.items[i], sign);
    totals->hosts_unknown += report_is_known(report) ? 0 : sign;
    totals->hosts_with_errors += report->errors.count ? sign : 0;
    totals->hosts_duplicated += member->duplicated ? sign : 0;
    totals->hosts_unconfirmed += member->unconfirmed ? sign : 0;
    tally_all(&totals->errors, &report->errors, sign);
    tally_all(&totals->warnings, &report->warnings, sign);
}

void totals_add(struct totals *totals, const struct member *member, const char *only_job)
{
    count_member(totals, member, only_job, 1);
}

void totals_subtract(struct totals *totals, const struct member *member)
{
    count_member(totals, member, NULL, -1);
}

void totals_free(struct totals *totals)
{
    map_free(&totals->jobs, free_job);
    map_free(&totals->errors, free_tally);
    map_free(&totals->warnings, free_tally);
}
