/* The routes that the agent shares with the aggregator, and its /metrics. */
#include "agent/api/routes.h"

#include "common/base/clock.h"
#include "common/net/metrics.h"

#include <math.h>

struct self {
    const struct api_parts *parts;
    struct member member, *hosts[1];
    struct totals totals;
    struct view view;
};

static struct self *self_new(const struct api_parts *parts)
{
    int64_t now = clock_now_ms();
    struct report *report = reporter_snapshot(parts->reporter);
    struct self *self = xcalloc(1, sizeof *self);
    *self = (struct self){.parts = parts,
                          .member = {.name = report->host,
                                     .report = report,
                                     .state = HOST_LIVE,
                                     .heard_ms = now,
                                     .made_ms = now,
                                     .as_of_ms = gates_as_of_ms(parts->gates)},
                          .hosts = {&self->member},
                          .view = {self->hosts, 1, &self->totals}};
    totals_add(&self->totals, &self->member, NULL);
    return self;
}

static struct view self_look(void *self)
{
    return ((const struct self *)self)->view;
}

static void self_free(void *context)
{
    struct self *self = context;
    totals_free(&self->totals);
    report_free(self->member.report);
    free(self);
}

/* The agent remembers more periods than a report has room for, and each task's own. */
static bool add_history(const struct api_parts *parts, struct http_request *request,
                        struct report *report)
{
    const struct job *job = api_find_job(parts, request, http_parameter(request, "job"));
    const char *node = http_parameter(request, "node");
    const struct timeline *timeline = job ? periods_timeline(parts->results, job->spec.name) : NULL;
    if (job && node && !(timeline && map_has(&timeline->tracks, node))) {
        http_fail(request, HTTP_NOTFOUND, "the job has no periods on \"%s\"%s", node,
                  job->time_level ? "; give the parent of its time nodes" : "");
        return false;
    }
    if (job)
        reporter_add_history(
            parts->reporter, job, node,
            &report->jobs.items[map_find(&job->config->jobs_by_name, job->spec.name)]);
    return job != NULL;
}

static void add_own_members(void *context, const struct http_request *request, struct json *reply)
{
    const struct api_parts *parts = ((const struct self *)context)->parts;
    const char *node = http_parameter(request, "node");
    if (node && strcmp(http_path(request), "/v1/history") == 0) {
        struct json *task = json_add_object(reply, "task");
        json_add_string(task, "node", node);
        api_add_track(task, parts, http_parameter(request, "job"), node);
    }
    /* An agent hears of other holders only while it waits. */
    struct json *pools = json_get(reply, "shared");
    for (struct json *pool = pools ? pools->first : NULL; pool; pool = pool->next)
        json_add_bool(pool, "own_only",
                      leases_failure(parts->leases) || !json_get_integer(pool, "waiter_count", 0));
}

void api_view(void *parts, struct http_request *request)
{
    if (strcmp(http_path(request), "/v1/successes") == 0) {
        api_successes(parts, request);
        return;
    }
    struct self *self = self_new(parts);
    if (strcmp(http_path(request), "/v1/shared") == 0)
        leases_describe_others(self->parts->leases, self->member.report);
    if (strcmp(http_path(request), "/v1/history") != 0 ||
        add_history(parts, request, self->member.report))
        view_answer((struct view_source){self_look, add_own_members, self_free, self}, request);
    else
        self_free(self);
}

static void add_thresholds(struct buf *out, const struct throttle_spec *spec)
{
    static const char *const kinds[] = {"hold", "resume", "stop", "target"};
    const double values[] = {spec->hold, spec->resume, spec->stop,
                             spec->adapts ? spec->target : INFINITY};
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        if (isfinite(values[i]))
            metrics_sample(out, "bistro_throttle_threshold", spec->sign * values[i], "throttle",
                           spec->name, "kind", kinds[i], NULL);
}

static void add_throttles(struct buf *out, const struct throttles *throttles)
{
    struct throttle *const *list = throttles->list.items;
    size_t count = throttles->list.count;
    metrics_family(out, "bistro_throttle_reading",
                   "A throttle's reading; absent while it has none.");
    for (size_t i = 0; i < count; i++)
        if (!list[i]->failure)
            metrics_sample(out, "bistro_throttle_reading", list[i]->value, "throttle",
                           list[i]->name, NULL);
    metrics_family(out, "bistro_throttle_holding", "Whether a throttle is holding starts.");
    for (size_t i = 0; i < count; i++)
        metrics_sample(out, "bistro_throttle_holding", throttle_holds(list[i]), "throttle",
                       list[i]->name, NULL);
    metrics_family(out, "bistro_throttle_threshold", "A throttle's thresholds and target.");
    for (size_t i = 0; i < count; i++)
        add_thresholds(out, list[i]->spec);
    metrics_family(out, "bistro_throttle_limit", "The limit that an adaptive throttle has set.");
    for (size_t i = 0; i < count; i++)
        if (list[i]->spec->adapts)
            metrics_sample(out, "bistro_throttle_limit",
                           (double)throttle_limit(list[i]) / AMOUNT_ONE, "throttle", list[i]->name,
                           NULL);
}

static void add_resources(struct buf *out, const struct api_parts *parts, const char *name,
                          const char *help, amount (*read)(const struct sched *, size_t, uint32_t))
{
    metrics_family(out, name, help);
    for (size_t i = 0; i < catalog_config(parts->catalog)->resources.count; i++)
        if (!catalog_config(parts->catalog)->resources.items[i]->spec.level)
            metrics_sample(out, name, (double)read(parts->sched, i, 0) / AMOUNT_ONE, "resource",
                           catalog_config(parts->catalog)->resources.items[i]->spec.name, NULL);
}

void api_metrics(void *context, struct http_request *request)
{
    const struct api_parts *parts = context;
    struct self *self = self_new(parts);
    struct buf text = {0};
    view_metrics(&self->view, &text);
    self_free(self);
    add_throttles(&text, gates_throttles(parts->gates));
    add_resources(&text, parts, "bistro_resource_used", "How much of a host's resource is in use.",
                  sched_used);
    add_resources(&text, parts, "bistro_resource_limit", "The limit of a host's resource.",
                  sched_limit);
    if (catalog_config(parts->catalog)->daemon.shared_store)
        metrics_single(&text, "bistro_shared_store_failing",
                       "Whether this host needs the shared store, and cannot use it.",
                       leases_failure(parts->leases) != NULL);
    notifier_add_metrics(parts->notifier, &text);
    metrics_reply(request, &text);
}
