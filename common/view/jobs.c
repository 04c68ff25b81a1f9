/* /v1/jobs: each job's totals. */
#include "common/view/scope.h"

#include "common/fleet/hold.h"

#include <math.h>

enum { MOST_GROUPS = 250 };

void write_commonest(struct json *object, const char *key, const struct map *tallies)
{
    struct json *array = json_add_array(object, key);
    struct entry *entries = entries_by_count(tallies);
    for (uint32_t i = 0; i < tallies->count && i < REPORT_MAX_MESSAGES; i++)
        json_add_string(array, NULL, ((const struct tally *)entries[i].value)->text);
    free(entries);
}

void write_pace(struct json *object, double rate, double eta)
{
    json_add_number(object, "rate", round(rate * 1e6) / 1e6);
    json_add_number(object, "eta_sec", eta < 0 ? NAN : ceil(eta));
}

void write_time(struct json *object, const char *key, int64_t time)
{
    if (time)
        json_add_integer(object, key, time);
    else
        json_add(object, key, JSON_NULL, NULL);
}

void write_job_total(struct json *object, const struct totals *totals, const char *name)
{
    static const struct job_total nowhere;
    const struct job_total *total = map_get(&totals->jobs, name);
    total = total ? total : &nowhere;
    json_add_string(object, "name", name);
    counts_write(object, total->counts);
    json_add_bool(object, "known", !total->hosts[JOB_HOSTS_UNKNOWN]);
    json_add_bool(object, "enabled", total->hosts[JOB_HOSTS_DISABLED] < total->hosts[JOB_HOSTS]);
    json_add_bool(object, "finished", total != &nowhere && total_is_finished(totals, total));
    progress_write(object, &total->progress, total->counts, total_is_finished(totals, total));
    write_pace(object, (double)total->microrate / 1e6, total_eta(total));
    for (int i = 0; i < JOB_HOST_KINDS; i++)
        json_add_integer(object, job_host_names[i], total->hosts[i]);
    json_add_integer(object, "hosts_lacking", total_hosts_lacking(totals, total));
    json_add_integer(object, "hosts_outdated", total_hosts_outdated(totals, total));
    json_add_bool(object, "empty",
                  total != &nowhere && total_is_empty(total) && total_is_settled(totals, total));
    write_time(object, "next_time", total_next_time(total));
    write_time(object, "oldest_success_time", total_oldest_success_time(total));
    json_add_integer(object, "never_succeeded", total->never_succeeded);
    write_commonest(object, "doubts", &total->doubts);
    /* While primaries count the work as left, it is no news that their standbys do too. */
    struct json *doubt = json_get(object, "doubts")->first;
    for (struct json *next; doubt && counts_total(total->counts) > total->counts[COUNT_DONE];
         doubt = next) {
        next = doubt->next;
        if (hold_line_is(doubt->text, HOLD_RECORD))
            json_free(doubt);
    }
    write_commonest(object, "errors", &total->errors);
    write_commonest(object, "holds", &total->holds);
    write_commonest(object, "faults", &total->faults);
}

static struct json *describe(struct json *reply, const struct totals *totals, const char *only_job)
{
    write_host_states(reply, totals);
    json_add_integer(reply, "hosts_unknown", totals->hosts_unknown);
    json_add_integer(reply, "hosts_with_errors", totals->hosts_with_errors);
    json_add_integer(reply, "hosts_duplicated", totals->hosts_duplicated);
    write_commonest(reply, "errors", &totals->errors);
    write_commonest(reply, "warnings", &totals->warnings);
    struct json *jobs = json_add_array(reply, "jobs");
    struct entry *entries = entries_by_key(&totals->jobs);
    for (uint32_t i = 0; i < totals->jobs.count; i++)
        if (!only_job || strcmp(only_job, entries[i].key) == 0)
            write_job_total(json_add_object(jobs, NULL), totals, entries[i].key);
    free(entries);
    return reply;
}

static void add_to_group(struct roll *roll, struct json_writer *out, const struct member *member)
{
    totals_add(&roll->totals, member, roll->job);
}

static void write_group(struct roll *roll, struct json_writer *out, const char *value)
{
    struct json *group = describe(json_new_object(), &roll->totals, roll->job);
    json_add_string(group, "value", value);
    json_put_and_free(out, NULL, group);
    totals_free(&roll->totals);
    roll->totals = (struct totals){0};
}

struct json *view_jobs(const struct view *view, struct http_request *request, struct roll *roll)
{
    static const struct roll_style style = {"groups", add_to_group, NULL, write_group};
    struct scope scope;
    int64_t periods = 0;
    if (!http_integer(request, "periods", 0, REPORT_MAX_PERIODS, &periods) ||
        !scope_open(&scope, view, request, false))
        return NULL;
    struct totals chosen = {0};
    for (size_t i = 0; !scope.is_whole && i < scope.hosts.count; i++)
        totals_add(&chosen, scope.hosts.items[i], scope.job);
    struct json *reply =
        describe(json_new_object(), scope.is_whole ? view->totals : &chosen, scope.job);
    for (struct json *job = json_get(reply, "jobs")->first; job; job = job->next)
        if (periods && json_get_integer(job, "hosts_recurring", 0))
            write_periods(job, &scope, json_get_string(job, "name", ""), (size_t)periods);
    roll->style = scope.group_by ? &style : NULL;
    if (scope.group_by && scope_add_groups(&scope, roll) > MOST_GROUPS) {
        http_fail(request, HTTP_BADREQUEST,
                  "the label \"%s\" has over %d values; choose fewer hosts", scope.group_by,
                  MOST_GROUPS);
        json_free(reply);
        reply = NULL;
    }
    totals_free(&chosen);
    scope_close(&scope);
    return reply;
}
