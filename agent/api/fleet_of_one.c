/* The routes that the agent shares with the aggregator, and its /metrics. */
#include "agent/api/routes.h"

#include "common/base/clock.h"
#include "common/net/metrics.h"

#include <math.h>

struct self {
    struct member member, *hosts[1];
    struct totals totals;
    struct view view;
};

static struct self *self_new(const struct api_parts *parts)
{
    struct report *report = reporter_snapshot(parts->reporter);
    struct self *self = xcalloc(1, sizeof *self);
    *self = (struct self){.member = {report->host, report, HOST_LIVE, clock_now_ms(), false, false},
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

void api_view(void *parts, struct http_request *request)
{
    view_answer((struct view_source){self_look, NULL, self_free, self_new(parts)}, request);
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
    notifier_add_metrics(parts->notifier, &text);
    metrics_reply(request, &text);
}
