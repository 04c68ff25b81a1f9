/* GET /v1/tasks. The page is chosen at once, and each task is described at its turn to be sent. */
#include "agent/api/routes.h"

#include "common/base/clock.h"

struct listed_task {
    const char *job; /* one of the listing's */
    char *node;
    struct task_view view;
};

struct task_list {
    const struct api_parts *parts;
    const char *state; /* NULL for any */
    struct page page;
    struct strings jobs;
    ARRAY(struct listed_task) tasks;
    size_t next;
};

static const struct progress *done_progress(const struct api_parts *parts,
                                            const struct listed_task *listed)
{
    const struct map *by_node = results_done_progress(parts->results, listed->job);
    return by_node && listed->view.state == TASK_DONE ? map_get(by_node, listed->node) : NULL;
}

static struct json *describe(const struct api_parts *parts, const struct listed_task *listed)
{
    struct task_view view = listed->view;
    const struct sched_job *job = sched_find_job(parts->sched, listed->job);
    const struct status *status = results_get(parts->results, listed->job, listed->node);
    const struct task *task =
        view.state == TASK_RUNNING ? tasks_find(parts->tasks, listed->job, listed->node) : NULL;
    struct json *entry = json_new_object();
    json_add_string(entry, "job", listed->job);
    json_add_string(entry, "node", listed->node);
    json_add_string(entry, "state", state_name(view.state));
    if (view.in_job && !view.feasible && view.state != TASK_DONE && view.state != TASK_FAILED &&
        view.state != TASK_RUNNING)
        json_add_bool(entry, "infeasible", true);
    if (task)
        json_add_integer(entry, "start_time", task_started_ms(task) / 1000);
    if (task && task_is_stuck(task))
        json_add_bool(entry, "stuck", true);
    progress_add_to(entry, task     ? task_progress(task)
                           : status ? status->progress
                                    : done_progress(parts, listed));
    api_add_track(entry, parts, listed->job, listed->node);
    if (!status)
        return entry;
    json_add_integer(entry, "attempts", status->attempts);
    status_add_data(entry, status);
    if (job && view.state == TASK_BACKOFF &&
        sched_task(parts->sched, job, listed->node).state == TASK_BACKOFF)
        json_add_number(entry, "retry_in_sec",
                        (double)(sched_due(job, listed->node) - clock_now_ms()) / 1000);
    if (status->message)
        json_add_string(entry, "message", status->message);
    if (status->context)
        json_add_string(entry, "context", status->context);
    return entry;
}

static bool takes_next(struct task_list *listing, enum task_state state)
{
    return (!listing->state || strcmp(listing->state, state_name(state)) == 0) &&
           page_takes_next(&listing->page);
}

/* Running tasks come first, since those outside the job are listed too. */
static void choose_tasks(struct task_list *listing, const char *name)
{
    const struct sched *sched = listing->parts->sched;
    const struct tree *tree = catalog_tree(listing->parts->catalog);
    const struct sched_job *job = sched_find_job(sched, name);
    strings_add(&listing->jobs, name);
    name = listing->jobs.items[listing->jobs.count - 1];
    TASKS_EACH (task, listing->parts->tasks)
        if (task_run(task)->job == job && takes_next(listing, TASK_RUNNING))
            ARRAY_PUSH(listing->tasks,
                       (struct listed_task){name, xstrdup(task_node(task)),
                                            sched_task(sched, job, task_node(task))});
    for (uint32_t i = 0; i < tree->names.count; i++) {
        struct task_view view = sched_task_at(sched, job, tree->first_by_name[i]);
        if (view.in_job && view.state != TASK_RUNNING && takes_next(listing, view.state))
            ARRAY_PUSH(listing->tasks,
                       (struct listed_task){name, xstrdup(map_key(&tree->names, i)), view});
    }
}

static void start(void *state, struct json_writer *out)
{
    struct task_list *listing = state;
    listing->next = 0;
    json_open(out, NULL, JSON_OBJECT);
    json_open(out, "tasks", JSON_ARRAY);
}

static enum stream_step next(void *state, struct json_writer *out, struct http_stream *stream)
{
    struct task_list *listing = state;
    if (listing->next < listing->tasks.count) {
        json_put_and_free(out, NULL,
                          describe(listing->parts, &listing->tasks.items[listing->next++]));
        return STREAM_MORE;
    }
    json_close(out);
    json_put_and_free(out, "total", json_add_integer(NULL, NULL, listing->page.total));
    return STREAM_END;
}

static void free_listing(void *state)
{
    struct task_list *listing = state;
    for (size_t i = 0; i < listing->tasks.count; i++)
        free(listing->tasks.items[i].node);
    ARRAY_FREE(listing->tasks);
    strings_free(&listing->jobs);
    free(listing);
}

void api_tasks(void *context, struct http_request *request)
{
    static const struct stream_source source = {NULL, start, next, free_listing};
    const struct api_parts *parts = context;
    const struct config *config = catalog_config(parts->catalog);
    const char *only_job = http_parameter(request, "job");
    const char *state = http_parameter(request, "state");
    enum task_state wanted = TASK_WAITING;
    struct page page;
    if (!http_page(request, &page) || (only_job && !api_find_job(parts, request, only_job)))
        return;
    if (state && !state_from_name(state, &wanted)) {
        http_fail(request, HTTP_BADREQUEST,
                  "\"state\" must be waiting, running, backoff, failed or done");
        return;
    }
    struct task_list *listing = xcalloc(1, sizeof *listing);
    *listing = (struct task_list){
        .parts = parts, .state = state ? state_name(wanted) : NULL, .page = page};
    for (size_t i = 0; i < config->jobs.count; i++)
        if (!only_job || strcmp(only_job, config->jobs.items[i]->spec.name) == 0)
            choose_tasks(listing, config->jobs.items[i]->spec.name);
    http_stream(request, &source, listing);
}
