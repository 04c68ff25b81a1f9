/* /v1/job: the hosts behind one job's totals. */
#include "common/view/scope.h"

#include "common/base/clock.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>

enum { STRAGGLERS = 10, MOST_CROWDS = 20 };

struct straggler {
    double score;
    const struct member *member;
    const struct report_job *job;
    const struct report_task *task;
};

struct ranking {
    struct straggler items[STRAGGLERS]; /* the highest score first */
    size_t count;
};

struct survey {
    struct totals totals;
    struct map versions, holds, doubts; /* to struct crowd */
    struct crowd lacking, silent, outdated, unchecked;
    struct crowd missed; /* its text is the cause of one miss */
    int64_t last_missed_time;
    struct ranking hosts, tasks;
};

static void rank(struct ranking *ranking, struct straggler straggler)
{
    size_t place = ranking->count;
    ranking->count += ranking->count < STRAGGLERS;
    for (; place && ranking->items[place - 1].score < straggler.score; place--)
        if (place < STRAGGLERS)
            ranking->items[place] = ranking->items[place - 1];
    if (place < STRAGGLERS)
        ranking->items[place] = straggler;
}

static void add_to_crowds(struct map *crowds, const struct strings *holds,
                          const struct strings *faults, const struct member *member)
{
    for (size_t i = 0; i < holds->count; i++) {
        struct buf essence = {0};
        hold_essence(&essence, holds->items[i]);
        struct crowd *crowd = map_slot(crowds, buf_text(&essence), sizeof *crowd);
        crowd->text = crowd->text ? crowd->text : holds->items[i];
        crowd->is_fault = crowd->is_fault || strings_contain(faults, holds->items[i]);
        crowd_add(crowd, member);
        buf_free(&essence);
    }
}

static void survey_job(struct survey *survey, const struct member *member,
                       const struct report_job *job)
{
    char version[17];
    snprintf(version, sizeof version, "%016" PRIx64, job->config_hash);
    crowd_add(map_slot(&survey->versions, version, sizeof(struct crowd)), member);
    add_to_crowds(&survey->holds, &job->holds, &job->faults, member);
    add_to_crowds(&survey->doubts, &job->doubts, &job->faults, member);
    for (size_t i = 0; i < job->periods.count; i++) {
        const struct report_period *period = &job->periods.items[i];
        if (!period->open && (period->missed || period->partial) &&
            period->time > survey->last_missed_time)
            survey->last_missed_time = period->time;
        if (job->counts[COUNT_MISSED] && !survey->missed.text)
            survey->missed.text = period->cause;
    }
    if (job->counts[COUNT_MISSED])
        crowd_add(&survey->missed, member);
    if (!job_is_unfinished(member, job) && job_is_outdated(&survey->totals, member, job))
        crowd_add(&survey->outdated, member);
    if (member->unconfirmed || (member->state != HOST_LIVE && job_is_unfinished(member, job)))
        crowd_add(&survey->silent, member);
    /* A host that is getting nowhere is slower than any that is not. */
    double eta = job_eta(member, job);
    double left = (double)counts_left(job->counts);
    if (left > 0)
        rank(&survey->hosts, (struct straggler){eta < 0 ? 1e20 * left : eta, member, job, NULL});
    for (size_t i = 0; member->state == HOST_LIVE && i < job->longest.count; i++)
        rank(&survey->tasks, (struct straggler){(double)job->longest.items[i].running_sec, member,
                                                job, &job->longest.items[i]});
}

static void write_crowds(struct json *list, const char *key, const struct map *crowds)
{
    struct entry *entries = entries_by_count(crowds);
    for (uint32_t i = 0; i < crowds->count && i < MOST_CROWDS; i++) {
        const struct crowd *crowd = entries[i].value;
        struct json *object = json_add_object(list, NULL);
        json_add_string(object, key, crowd->text ? crowd->text : entries[i].key);
        if (crowd->is_fault)
            json_add_bool(object, "fault", true);
        crowd_write(object, crowd);
    }
    free(entries);
}

static void write_stragglers(struct json *list, const struct ranking *ranking)
{
    for (size_t i = 0; i < ranking->count; i++) {
        const struct straggler *straggler = &ranking->items[i];
        struct json *object = json_add_object(list, NULL);
        json_add_string(object, "host", straggler->member->name);
        if (straggler->task) {
            json_add_string(object, "node", straggler->task->node);
            json_add_integer(object, "running_sec",
                             straggler->task->running_sec +
                                 (clock_now_ms() - straggler->member->heard_ms) / 1000);
            progress_write_task(object, straggler->task->done, straggler->task->total,
                                straggler->task->unit);
        } else {
            json_add_string(object, "state", host_state_names[straggler->member->state]);
            json_add_integer(object, "left", counts_left(straggler->job->counts));
            write_pace(object, straggler->job->rate, job_eta(straggler->member, straggler->job));
        }
    }
}

/* The first release's `bistroctl wait` gives up on a job that has nothing left and is not finished,
 * unless this says that some host has yet to bear the counts out. */
static int64_t count_unconfirmed(const struct survey *survey, const char *job)
{
    const struct job_total *total = map_get(&survey->totals.jobs, job);
    int64_t count = survey->totals.hosts_unconfirmed;
    if (count || !total || counts_total(total->counts) != total->counts[COUNT_DONE] ||
        total->counts[COUNT_MISSED] || total->hosts[JOB_HOSTS_INVALID])
        return count;
    return total->hosts[JOB_HOSTS_IN_DOUBT] + survey->silent.count + survey->outdated.count;
}

static struct json *describe(const struct survey *survey, const char *job)
{
    struct json *reply = view_new_reply(&survey->totals);
    json_add_integer(reply, "hosts_duplicated", survey->totals.hosts_duplicated);
    json_add_integer(reply, "hosts_unconfirmed", count_unconfirmed(survey, job));
    write_commonest(reply, "errors", &survey->totals.errors);
    write_job_total(json_add_object(reply, "job"), &survey->totals, job);
    write_crowds(json_add_array(reply, "versions"), "config_hash", &survey->versions);
    json_add_integer(reply, "version_count", survey->versions.count);
    write_crowds(json_add_array(reply, "held"), "hold", &survey->holds);
    write_crowds(json_add_array(reply, "in_doubt"), "doubt", &survey->doubts);
    write_time(reply, "last_missed_time", survey->last_missed_time);
    struct json *missed = json_add_object(reply, "missed");
    crowd_write(missed, &survey->missed);
    json_add_string(missed, "cause", survey->missed.text);
    crowd_write(json_add_object(reply, "outdated"), &survey->outdated);
    crowd_write(json_add_object(reply, "unchecked"), &survey->unchecked);
    crowd_write(json_add_object(reply, "lacking"), &survey->lacking);
    crowd_write(json_add_object(reply, "silent"), &survey->silent);
    write_stragglers(json_add_array(reply, "slowest_hosts"), &survey->hosts);
    write_stragglers(json_add_array(reply, "longest_tasks"), &survey->tasks);
    return reply;
}

struct json *view_job(const struct view *view, struct http_request *request, struct roll *roll)
{
    struct scope scope;
    struct survey survey = {0};
    int64_t within_ms = -1;
    if (!http_integer(request, "checked_within_ms", 0, INT64_MAX / 2, &within_ms) ||
        !scope_open(&scope, view, request, true))
        return NULL;
    for (size_t i = 0; i < scope.hosts.count; i++)
        totals_add(&survey.totals, scope.hosts.items[i], scope.job);
    int64_t since_ms = within_ms < 0 ? INT64_MIN : clock_now_ms() - within_ms;
    for (size_t i = 0; i < scope.hosts.count; i++) {
        const struct member *member = scope.hosts.items[i];
        const struct report_job *job = report_find_job(member->report, scope.job);
        if (member->state == HOST_LIVE && member->as_of_ms < since_ms &&
            !(job && job->checked_ago_ms && member->made_ms - job->checked_ago_ms >= since_ms))
            crowd_add(&survey.unchecked, member);
        if (job)
            survey_job(&survey, member, job);
        else if (member->report)
            crowd_add(&survey.lacking, member);
        /* It may have been given the job since it was last heard. */
        if (!job && (member->state == HOST_STALE || member->state == HOST_MISSING))
            crowd_add(&survey.silent, member);
    }
    struct json *reply = describe(&survey, scope.job);
    totals_free(&survey.totals);
    map_free(&survey.versions, free);
    map_free(&survey.holds, free);
    map_free(&survey.doubts, free);
    scope_close(&scope);
    return reply;
}
