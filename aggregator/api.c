#include "aggregator/api.h"

#include "aggregator/receiver.h"
#include "common/clock.h"

static void get_jobs(void *context, struct http_request *request)
{
    const struct receiver *receiver = context;
    fleet_age(receiver->fleet, clock_now_ms());
    struct json *reply = totals_jobs_reply(&receiver->fleet->totals);
    if (store_failure(receiver->store)) {
        char *message =
            xformat("the aggregator cannot save the fleet: %s", store_failure(receiver->store));
        json_add_string(json_get(reply, "errors"), NULL, message);
        free(message);
    }
    struct json *reports = json_add_object(reply, "reports");
    json_add_integer(reports, "accepted", receiver->accepted);
    json_add_integer(reports, "repeated", receiver->repeated);
    json_add_integer(reports, "dropped", receiver->dropped);
    http_reply(request, HTTP_OK, reply);
}

static void get_hosts(void *context, struct http_request *request)
{
    struct fleet *fleet = ((struct receiver *)context)->fleet;
    int64_t now = clock_now_ms();
    struct page page;
    if (!http_page(request, &page))
        return;
    fleet_age(fleet, now);
    fleet_sort(fleet);
    struct json *reply = totals_new_reply(&fleet->totals);
    struct json *hosts = json_add_array(reply, "hosts");
    for (size_t i = 0; i < fleet->by_name.count; i++) {
        const struct fleet_host *host = fleet->by_name.items[i];
        if (page_takes_next(&page))
            totals_write_host(hosts, host->report, host->state, now - host->heard_ms);
    }
    json_add_integer(reply, "total", page.total);
    http_reply(request, HTTP_OK, reply);
}

const struct route api_routes[] = {
    {EVHTTP_REQ_GET, "/v1/jobs", get_jobs},
    {EVHTTP_REQ_GET, "/v1/hosts", get_hosts},
    {0},
};
