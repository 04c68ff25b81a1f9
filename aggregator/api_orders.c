/* The routes of fleet control. */
#include "aggregator/aggregator.h"

#include "common/base/clock.h"

#include <inttypes.h>

enum {
    /* A host that comes back later than this must not start a run, or accept a loss of its own. */
    BRIEF_ORDER_MS = 15 * 60000,
    /* Each refresh makes every host list its nodes. */
    REFRESH_GAP_MS = 1000,
};

static void write_order(struct json *object, const struct book *book, const struct booking *booking,
                        const struct view *view)
{
    booking_write(booking, object);
    json_add_bool(object, "expired",
                  booking->order.expires && booking->expires_at_ms <= clock_wall_ms());
    booking_write_progress(book, booking, view, object);
}

void api_orders(void *context, struct http_request *request)
{
    struct aggregator *aggregator = context;
    struct page page;
    int64_t version = 0;
    if (!http_page(request, &page) || !http_integer(request, "version", 1, INT64_MAX, &version))
        return;
    struct view view = fleet_view(&aggregator->fleet, clock_now_ms());
    struct json *reply = view_new_reply(view.totals);
    struct json *list = json_add_array(reply, "orders");
    for (size_t i = aggregator->book.list.count; i-- > 0;) {
        const struct booking *booking = &aggregator->book.list.items[i];
        if ((!version || booking->order.version == version) && page_takes_next(&page))
            write_order(json_add_object(list, NULL), &aggregator->book, booking, &view);
    }
    json_add_integer(reply, "total", page.total);
    http_reply(request, HTTP_OK, reply);
}

static bool has_order_for(const struct book *book, const char *job)
{
    for (size_t i = 0; i < book->list.count; i++)
        if (book->list.items[i].order.job && strcmp(book->list.items[i].order.job, job) == 0)
            return true;
    return false;
}

/* A slip of the fingers must not look like a pause. If it would reach nothing, this answers. */
static bool check_reach(const struct aggregator *aggregator, const struct view *view,
                        const struct order *order, struct http_request *request)
{
    if (order->job && !has_order_for(&aggregator->book, order->job) &&
        !view_check_job(view, request, order->job))
        return false;
    const struct job_total *total =
        order_is(order, "run") ? map_get(&view->totals->jobs, order->job) : NULL;
    if (order_is(order, "run") && !(total && total->hosts[JOB_HOSTS_SCHEDULED])) {
        http_fail(request, HTTP_CONFLICT,
                  "no host has a schedule for \"%s\"; \"schedule\": \"manual\" gives it one with "
                  "no times",
                  order->job);
        return false;
    }
    for (size_t i = 0; i < view->count; i++)
        if (view_selects(&order->hosts, view->hosts[i]) &&
            (view->hosts[i]->report || !order->hosts.labels))
            return true;
    http_fail(request, HTTP_NOTFOUND,
              "no host matches; to order it for hosts yet to come, force it");
    return false;
}

static void log_order(const struct booking *booking)
{
    struct json *object = json_new_object();
    booking_write(booking, object);
    char *text = json_to_text(object);
    log_info("order: %s", text);
    free(text);
    json_free(object);
}

static void place_order(struct aggregator *aggregator, const struct view *view, struct order order,
                        struct http_request *request, const char *by)
{
    char *source =
        xformat("%s%s%.100s%s", http_peer(request), by ? " (" : "", by ? by : "", by ? ")" : "");
    if (order_is(&order, "run") || order_is(&order, "accept")) {
        order.expires = true;
        order.expires_in_ms = BRIEF_ORDER_MS;
    }
    const struct booking *booking =
        book_add(&aggregator->book, order, source, view, clock_wall_ms());
    free(source);
    if (!booking) {
        http_fail(request, HTTP_CONFLICT, "the limits are %d pauses in force, of about 4 KB each",
                  ORDERS_MAX);
        return;
    }
    log_order(booking);
    /* Sent before it is saved: a pause must not wait for a disk. */
    broadcaster_hurry(aggregator->broadcaster);
    store_save_book(aggregator->store);
    struct json *reply = view_new_reply(view->totals);
    write_order(json_add_object(reply, "order"), &aggregator->book, booking, view);
    store_reply_when_saved(aggregator->store, request, reply);
}

void api_order(void *context, struct http_request *request)
{
    struct aggregator *aggregator = context;
    const struct json *body = http_body_or_fail(request);
    struct view view = fleet_view(&aggregator->fleet, clock_now_ms());
    struct order order = {0};
    struct error error;
    if (!body)
        return;
    if (!aggregator->broadcaster) {
        http_fail(request, HTTP_CONFLICT,
                  "fleet control is off; start the aggregator with --control");
    } else if (!order_from_request(&order, http_path(request) + strlen("/v1/"), body, &error)) {
        http_fail(request, HTTP_BADREQUEST, "%s", error.text);
    } else if (json_get_bool(body, "fleet", false)) {
        http_fail(request, HTTP_BADREQUEST,
                  "overriding the fleet is for an agent; here, just resume");
    } else if (json_get_bool(body, "force", false) ||
               check_reach(aggregator, &view, &order, request)) {
        place_order(aggregator, &view, order, request, json_get_string(body, "by", NULL));
        return;
    }
    order_clear(&order);
}

void api_refresh(void *context, struct http_request *request)
{
    struct aggregator *aggregator = context;
    int64_t now = clock_wall_ms();
    bool asks =
        aggregator->broadcaster && imaxabs(now - aggregator->book.refresh) >= REFRESH_GAP_MS;
    if (asks) {
        aggregator->book.refresh = now;
        broadcaster_hurry(aggregator->broadcaster);
    }
    struct json *reply = json_new_object();
    json_add_bool(reply, "too_soon", aggregator->broadcaster && !asks);
    http_reply(request, HTTP_OK, reply);
}
