/* The routes that pause and resume jobs on this host. */
#include "agent/api/routes.h"

#include "common/fleet/orders.h"

static void reply_with_pauses(const struct api_parts *parts, struct http_request *request,
                              struct json *reply, bool changed)
{
    const struct pauses *pauses = gates_pauses(parts->gates);
    struct json *list = json_add_array(reply, "pauses");
    for (size_t i = 0; i < pauses->list.count; i++) {
        const struct pause *pause = &pauses->list.items[i];
        if (!pause->active)
            continue;
        struct json *entry = json_add_object(list, NULL);
        json_add_string(entry, "kind", pause_kind_names[pause->kind]);
        json_add_string(entry, "job", *pause->job ? pause->job : NULL);
        json_add_string(entry, "reason", pause->reason);
        json_add_integer(entry, "time_ms", pause->since_ms);
        if (pause->until_ms)
            json_add_integer(entry, "expires_at_ms", pause_end_ms(pause));
    }
    /* A pause must work, and say so, even on a host whose disk is full. */
    if (changed && results_write_fault(parts->results))
        json_add_string(reply, "unsaved", results_write_fault(parts->results));
    if (changed && !json_get(reply, "unsaved"))
        api_reply_when_saved(parts, request, reply);
    else
        http_reply(request, HTTP_OK, reply);
}

void api_pauses(void *parts, struct http_request *request)
{
    reply_with_pauses(parts, request, json_new_object(), false);
}

static bool has_pause(const struct api_parts *parts, const char *job)
{
    for (unsigned kind = 0; kind < PAUSE_KINDS; kind++)
        if (pauses_find(gates_pauses(parts->gates), kind, job))
            return true;
    return false;
}

/* Answers the request if it is bad. Clear the order either way. */
static bool read_order(const struct api_parts *parts, struct http_request *request,
                       const char *action, struct order *order)
{
    struct error error;
    const struct json *body = http_body_or_fail(request);
    *order = (struct order){0};
    if (!body)
        return false;
    if (!order_from_request(order, action, body, &error) ||
        !(selector_is_empty(&order->hosts) ||
          FAIL(&error, "an agent pauses only its own host; to choose hosts, ask the aggregator"))) {
        http_fail(request, HTTP_BADREQUEST, "%s", error.text);
        return false;
    }
    if (order->job && !json_get_bool(body, "force", false) && !has_pause(parts, order->job) &&
        !api_find_job(parts, request, order->job))
        return false;
    log_info("%s %s, from %s%s%s", action, order->job ? order->job : "every job",
             http_peer(request), order->reason ? ": " : "", order->reason ? order->reason : "");
    order->job = order->job ? order->job : xstrdup("");
    return true;
}

void api_pause(void *context, struct http_request *request)
{
    const struct api_parts *parts = context;
    struct order order;
    if (read_order(parts, request, "pause", &order)) {
        struct json *reply = json_new_object();
        json_add_bool(reply, "outlasted",
                      !gates_pause(parts->gates, order.job, order.reason,
                                   order.expires ? order.expires_in_ms : -1));
        json_add_integer(reply, "killed",
                         order.kill ? tasks_kill_job(parts->tasks, order.job, KILL_PAUSE) : 0);
        reply_with_pauses(parts, request, reply, true);
    }
    order_clear(&order);
}

void api_resume(void *context, struct http_request *request)
{
    const struct api_parts *parts = context;
    struct order order;
    if (read_order(parts, request, "resume", &order)) {
        int lifted = json_get_bool(http_body_or_fail(request), "fleet", false)
                         ? gates_resume(parts->gates, PAUSE_FLEET, order.job)
                         : gates_resume(parts->gates, PAUSE_LOCAL, order.job) +
                               gates_resume(parts->gates, PAUSE_BREAKER, order.job);
        struct json *reply = json_new_object();
        json_add_integer(reply, "lifted", lifted);
        reply_with_pauses(parts, request, reply, lifted);
    }
    order_clear(&order);
}
