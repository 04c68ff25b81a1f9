/* /v1/jobs: each job's totals. */
#include "common/view/scope.h"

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
    write_pace(object, (double)total->microrate / 1e6, total_eta(total));
    for (int i = 0; i < JOB_HOST_KINDS; i++)
        json_add_integer(object, job_host_names[i], total->hosts[i]);
    json_add_integer(object, "hosts_lacking", total_hosts_lacking(totals, total));
    write_commonest(object, "errors", &total->errors);
    write_commonest(object, "holds", &total->holds);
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

static void free_totals(void *totals)
{
    totals_free(totals);
    free(totals);
}

static bool write_groups(struct json *reply, const struct scope *scope)
{
    struct map groups = {0};
    for (size_t i = 0; i < scope->hosts.count && groups.count <= MOST_GROUPS; i++)
        totals_add(
            map_slot(&groups, scope_group(scope, scope->hosts.items[i]), sizeof(struct totals)),
            scope->hosts.items[i], scope->job);
    bool fits = groups.count <= MOST_GROUPS;
    struct json *list = json_add_array(reply, "groups");
    struct entry *entries = entries_by_key(&groups);
    for (uint32_t i = 0; fits && i < groups.count; i++) {
        struct json *group = describe(json_add_object(list, NULL), entries[i].value, scope->job);
        json_add_string(group, "value", entries[i].key);
    }
    free(entries);
    map_free(&groups, free_totals);
    return fits;
}

struct json *view_jobs(const struct view *view, struct http_request *request)
{
    struct scope scope;
    if (!scope_open(&scope, view, request, false))
        return NULL;
    struct totals chosen = {0};
    for (size_t i = 0; !scope.is_whole && i < scope.hosts.count; i++)
        totals_add(&chosen, scope.hosts.items[i], scope.job);
    struct json *reply =
        describe(json_new_object(), scope.is_whole ? view->totals : &chosen, scope.job);
    if (scope.group_by && !write_groups(reply, &scope)) {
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
