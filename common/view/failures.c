/* /v1/failures: the hosts' groups of failures, merged by job and message. */
#include "common/view/scope.h"

enum { MOST_SAMPLES = 5 };

struct group {
    int64_t tasks, hosts;
    const char *job;
    struct {
        const struct member *member;
        const struct report_failure *failure;
    } sources[]; /* the first MOST_SAMPLES. Where groups are many, most have only one */
};

static struct group *group_with_room(struct map *groups, const char *key)
{
    struct group *group = map_slot(groups, key, sizeof *group + sizeof *group->sources);
    if (group->hosts == 1) {
        group = xreallocarray(group, 1, sizeof *group + MOST_SAMPLES * sizeof *group->sources);
        map_put(groups, key, group);
    }
    return group;
}

static void add_failure(struct map *groups, const struct member *member, const char *job,
                        const struct report_failure *failure, int64_t tasks)
{
    char *key = xformat("%s/%zu/%s", job, strlen(job), failure->message);
    struct group *group = group_with_room(groups, key);
    if (group->hosts < MOST_SAMPLES) {
        group->sources[group->hosts].member = member;
        group->sources[group->hosts].failure = failure;
    }
    group->job = job;
    group->tasks += tasks;
    group->hosts++;
    free(key);
}

static bool is_others(const struct report_failure *failure)
{
    return strcmp(failure->message, REPORT_OTHER_FAILURES) == 0;
}

static void add_job(struct map *groups, const struct member *member, const struct report_job *job)
{
    for (size_t i = 0; i < job->failures.count; i++) {
        const struct report_failure *failure = &job->failures.items[i];
        int64_t tasks = failure->count;
        for (size_t j = 0; is_others(failure) && j < job->rarer_failures.count; j++) {
            const struct report_failure *rarer = &job->rarer_failures.items[j];
            add_failure(groups, member, job->name, rarer, rarer->count);
            tasks -= rarer->count;
        }
        if (tasks > 0)
            add_failure(groups, member, job->name, failure, tasks);
    }
}

/* From as many hosts as there are. */
static void write_samples(struct json *list, const struct group *group)
{
    for (size_t round = 0; round < REPORT_MAX_SAMPLES; round++) {
        for (int i = 0; i < group->hosts && i < MOST_SAMPLES && list->count < MOST_SAMPLES; i++) {
            const struct report_failure *failure = group->sources[i].failure;
            if (round >= failure->samples.count)
                continue;
            struct json *sample = json_add_object(list, NULL);
            json_add_string(sample, "host", group->sources[i].member->name);
            json_add_string(sample, "node", failure->samples.items[round].node);
            json_add_string(sample, "message", failure->samples.items[round].message);
            if (failure->samples.items[round].context)
                json_add_string(sample, "context", failure->samples.items[round].context);
        }
    }
}

struct json *view_failures(const struct view *view, struct http_request *request, struct roll *roll)
{
    static const struct roll_style style = {.key = "failures"};
    struct page page;
    struct scope scope;
    if (!http_page(request, &page) || !scope_open(&scope, view, request, false))
        return NULL;
    struct map groups = {0};
    for (size_t i = 0; i < scope.hosts.count; i++) {
        const struct report *report = scope.hosts.items[i]->report;
        for (size_t j = 0; report && j < report->jobs.count; j++)
            if (report->jobs.items[j].failures.count &&
                (!scope.job || strcmp(scope.job, report->jobs.items[j].name) == 0))
                add_job(&groups, scope.hosts.items[i], &report->jobs.items[j]);
    }
    struct json *reply = view_new_reply(view->totals);
    roll->style = &style;
    struct entry *entries = entries_by_count(&groups);
    /* Two rounds, so that "other errors" never stand before a message, however many they are. */
    for (size_t i = 0; i < 2 * (size_t)groups.count; i++) {
        const struct group *group = entries[i < groups.count ? i : i - groups.count].value;
        if (is_others(group->sources[0].failure) != (i >= groups.count) || !page_takes_next(&page))
            continue;
        struct json *object = json_new_object();
        json_add_string(object, "job", group->job);
        json_add_string(object, "message", group->sources[0].failure->message);
        json_add_integer(object, "count", group->tasks);
        json_add_integer(object, "hosts", group->hosts);
        write_samples(json_add_array(object, "samples"), group);
        roll_add_value(roll, object);
    }
    json_add_integer(reply, "total", page.total);
    free(entries);
    map_free(&groups, free);
    scope_close(&scope);
    return reply;
}
