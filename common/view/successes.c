/* /v1/successes: the tasks of a recurring job whose last success is older than some age.
 *
 * A report names only a host's oldest few, so the reply also says which hosts have more. */
#include "common/view/scope.h"

#include "common/base/clock.h"

enum { MOST_HOSTS = 20 };

struct stale_task {
    const struct member *member;
    const struct report_success *task;
};

static int oldest_first(const void *left, const void *right)
{
    const struct stale_task *first = left;
    const struct stale_task *second = right;
    if (first->task->success_time != second->task->success_time)
        return first->task->success_time < second->task->success_time ? -1 : 1;
    int order = strcmp(first->member->name, second->member->name);
    return order ? order : strcmp(first->task->node, second->task->node);
}

static struct json *describe(struct stale_task stale)
{
    struct json *object = json_new_object();
    json_add_string(object, "host", stale.member->name);
    json_add_string(object, "host_state", host_state_names[stale.member->state]);
    json_add_string(object, "node", stale.task->node);
    write_time(object, "success_time", stale.task->success_time);
    json_add_bool(object, "missed", stale.task->missed);
    return object;
}

static void add_host_with_more(struct json *list, const struct member *member,
                               const struct report_job *job)
{
    struct json *object = json_add_object(list, NULL);
    json_add_string(object, "host", member->name);
    json_add_string(object, "host_state", host_state_names[member->state]);
    json_add_integer(object, "at_most", job->unnamed);
    write_time(object, "oldest_success_time", job->unnamed_success_time);
}

struct json *view_successes(const struct view *view, struct http_request *request,
                            struct roll *roll)
{
    static const struct roll_style style = {.key = "tasks"};
    struct scope scope;
    struct page page;
    int64_t age = 0;
    if (!http_integer(request, "older_than_sec", 0, INT32_MAX, &age) ||
        !http_page(request, &page) || !scope_open(&scope, view, request, true))
        return NULL;
    int64_t cutoff = successes_cutoff(age);
    struct json *reply = view_new_reply(view->totals);
    struct json *more = json_add_array(reply, "more");
    ARRAY(struct stale_task) tasks = {0};
    struct crowd unknown = {0};
    int64_t at_most = 0;
    int64_t hosts_with_more = 0;
    bool recurs = false;
    for (size_t i = 0; i < scope.hosts.count; i++) {
        const struct member *member = scope.hosts.items[i];
        const struct report_job *job = report_find_job(member->report, scope.job);
        recurs = recurs || (job && job->recurs);
        if (!member->report || (job && (!job->recurs || job->counts[COUNT_VANISHED] ||
                                        !report_job_is_known(member->report, job))))
            crowd_add(&unknown, member);
        for (size_t j = 0; job && j < job->oldest.count; j++)
            if (job->oldest.items[j].success_time <= cutoff)
                ARRAY_PUSH(tasks, (struct stale_task){member, &job->oldest.items[j]});
        if (job && job->unnamed && job->unnamed_success_time <= cutoff) {
            at_most += job->unnamed;
            if (hosts_with_more++ < MOST_HOSTS)
                add_host_with_more(more, member, job);
        }
    }
    ARRAY_SORT(tasks, oldest_first);
    roll->style = &style;
    for (size_t i = 0; i < tasks.count; i++)
        if (page_takes_next(&page))
            roll_add_value(roll, describe(tasks.items[i]));
    json_add_integer(reply, "total", page.total);
    json_add_integer(reply, "more_at_most", at_most);
    json_add_integer(reply, "hosts_with_more", hosts_with_more);
    json_add_bool(reply, "recurs", recurs);
    crowd_write(json_add_object(reply, "unknown"), &unknown);
    ARRAY_FREE(tasks);
    scope_close(&scope);
    return reply;
}

int64_t successes_cutoff(int64_t age_sec)
{
    int64_t now = clock_wall_ms() / 1000;
    return !age_sec ? INT64_MAX : now > age_sec ? now - age_sec : 0;
}
