/* The table of routes, and those that show the fleet. */
#include "aggregator/aggregator.h"

#include "common/base/clock.h"
#include "common/net/metrics.h"

enum { COMPLAINT_SHOWN_MS = 15000 };

static void add_own_state(const struct aggregator *aggregator, struct json *reply)
{
    const struct receiver *receiver = aggregator->receiver;
    struct strings errors = {0};
    if (store_failure(aggregator->store))
        strings_take(&errors, xformat("the aggregator cannot save the fleet: %s",
                                      store_failure(aggregator->store)));
    if (receiver->complaint && clock_now_ms() - receiver->complained_ms < COMPLAINT_SHOWN_MS)
        strings_take(&errors,
                     xformat("the aggregator has dropped a report: %s", receiver->complaint));
    const char *standing[] = {aggregator->roster_error, aggregator->reload_error,
                              aggregator->descriptor_error,
                              notifier_error(aggregator->news->notifier)};
    for (size_t i = 0; i < COUNT_OF(standing); i++)
        if (standing[i])
            strings_add(&errors, standing[i]);
    for (size_t i = 0; i < errors.count; i++)
        json_add_string(json_get(reply, "errors"), NULL, errors.items[i]);
    struct json *own = json_add_object(reply, "aggregator");
    json_add_string(own, "version", PACKAGE_VERSION);
    json_add_strings(own, "bind", &aggregator->settings.binds);
    json_add_strings(own, "control", &aggregator->settings.controls);
    json_add_bool(own, "sealed", aggregator->settings.keys.count);
    strings_free(&errors);
    struct json *reports = json_add_object(reply, "reports");
    json_add_integer(reports, "accepted", receiver->accepted);
    json_add_integer(reports, "repeated", receiver->repeated);
    json_add_integer(reports, "dropped", receiver->dropped);
}

static struct view look(void *aggregator)
{
    return fleet_view(&((struct aggregator *)aggregator)->fleet, clock_now_ms());
}

static void add_to_view(void *context, const struct http_request *request, struct json *reply)
{
    const struct aggregator *aggregator = context;
    if (strcmp(http_path(request), "/v1/jobs") == 0)
        add_own_state(aggregator, reply);
    if (strcmp(http_path(request), "/v1/job") == 0)
        history_write(&aggregator->history, http_parameter(request, "job"),
                      json_add_object(reply, "history"));
}

static void get_view(void *aggregator, struct http_request *request)
{
    if (strcmp(http_path(request), "/v1/history") == 0 && http_parameter(request, "node"))
        http_fail(request, HTTP_BADREQUEST,
                  "only a node's own host has its history; ask that agent");
    else
        view_answer((struct view_source){look, add_to_view, NULL, aggregator}, request);
}

static void get_metrics(void *context, struct http_request *request)
{
    struct aggregator *aggregator = context;
    const struct receiver *receiver = aggregator->receiver;
    struct view view = look(aggregator);
    struct buf text = {0};
    int64_t per_host = 0;
    if (!http_integer(request, "per_host", 0, 1, &per_host))
        return;
    view_metrics(&view, &text);
    metrics_family(&text, "bistro_reports_total", "Reports received, by what became of them.");
    metrics_sample(&text, "bistro_reports_total", (double)receiver->accepted, "result", "accepted",
                   NULL);
    metrics_sample(&text, "bistro_reports_total", (double)receiver->repeated, "result", "repeated",
                   NULL);
    metrics_sample(&text, "bistro_reports_total", (double)receiver->dropped, "result", "dropped",
                   NULL);
    metrics_single(&text, "bistro_report_connections", "Connections on which reports arrive.",
                   (double)receiver_connections(receiver));
    metrics_single(&text, "bistro_control_connections", "Connections on which orders are sent.",
                   (double)broadcaster_connections(aggregator->broadcaster));
    metrics_single(&text, "bistro_store_failing", "Whether the fleet cannot be saved.",
                   store_failure(aggregator->store) != NULL);
    notifier_add_metrics(aggregator->news->notifier, &text);
    if (per_host)
        view_send_host_metrics((struct view_source){.look = look, .context = aggregator}, request,
                               &text);
    else
        metrics_reply(request, &text);
}

static void post_forget(void *context, struct http_request *request)
{
    struct aggregator *aggregator = context;
    const struct json *body = http_body_or_fail(request);
    if (!body)
        return;
    fleet_view(&aggregator->fleet, clock_now_ms());
    const char *name = json_get_string(body, "host", "");
    struct fleet_host *host = map_get(&aggregator->fleet.hosts, name);
    if (!host) {
        http_fail(request, HTTP_NOTFOUND, "there is no host \"%s\"", name);
    } else if (host->member.state == HOST_LIVE || host->member.state == HOST_MISSING) {
        http_fail(request, HTTP_CONFLICT, "\"%s\" is %s", name,
                  host->member.report ? "live, and would be back in seconds; stop its agent first"
                                      : "only on the roster; remove it from that file");
    } else {
        bool expected = host->expected;
        char *why = xformat("as %s asked", http_peer(request));
        chores_forget(aggregator, host, why);
        free(why);
        struct json *reply = view_new_reply(&aggregator->fleet.totals);
        json_add_bool(reply, "on_roster", expected);
        store_reply_when_saved(aggregator->store, request, reply);
    }
}

static void post_test_notice(void *aggregator, struct http_request *request)
{
    notifier_test(((struct aggregator *)aggregator)->news->notifier, request);
}

const struct route api_routes[] = {
    VIEW_ROUTES(get_view),
    {EVHTTP_REQ_GET, "/v1/orders", api_orders},
    {EVHTTP_REQ_GET, "/metrics", get_metrics},
    {EVHTTP_REQ_POST, "/v1/pause", api_order},
    {EVHTTP_REQ_POST, "/v1/resume", api_order},
    {EVHTTP_REQ_POST, "/v1/forgive", api_order},
    {EVHTTP_REQ_POST, "/v1/run", api_order},
    {EVHTTP_REQ_POST, "/v1/accept", api_order},
    {EVHTTP_REQ_POST, "/v1/refresh", api_refresh},
    {EVHTTP_REQ_POST, "/v1/forget", post_forget},
    {EVHTTP_REQ_POST, "/v1/test-notice", post_test_notice},
    {EVHTTP_REQ_GET, "*", api_page},
    {0},
};
