/* The routes that pause and resume jobs on this host. */
#include "agent/api/api.h"

static void reply_with_pauses(struct agent *agent, struct http_request *request, struct json *reply,
                              bool changed)
{
    struct json *list = json_add_array(reply, "pauses");
    for (size_t i = 0; i < agent->pauses.list.count; i++) {
        const struct pause *pause = &agent->pauses.list.items[i];
        if (!pause->active)
            continue;
        struct json *entry = json_add_object(list, NULL);
        json_add_string(entry, "kind", pause_kind_names[pause->kind]);
        json_add_string(entry, "job", *pause->job ? pause->job : NULL);
        json_add_string(entry, "reason", pause->reason);
        json_add_integer(entry, "time_ms", pause->since_ms);
        if (pause->until_ms)
            json_add_integer(entry, "expires_at_ms", pause->until_ms);
    }
    if (changed)
        holds_review(agent);
    /* A pause must work, and say so, even on a host whose disk is full. */
    if (changed && writer_failure(agent->statuses->writer))
        json_add_string(reply, "unsaved", writer_failure(agent->statuses->writer));
    if (changed && !json_get(reply, "unsaved"))
        api_reply_when_saved(agent, request, reply);
    else
        http_reply(request, HTTP_OK, reply);
}

void api_pauses(void *agent, struct http_request *request)
{
    reply_with_pauses(agent, request, json_new_object(), false);
}

static bool has_pause(const struct agent *agent, const char *job)
{
    for (unsigned kind = 0; kind < PAUSE_KINDS; kind++)
        if (pauses_find(&agent->pauses, kind, job))
            return true;
    return false;
}

/* Answers the request if it is bad. Clear the order either way. */
static bool read_order(const struct agent *agent, struct http_request *request, const char *action,
                       struct order *order)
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
    if (order->job && !json_get_bool(body, "force", false) && !has_pause(agent, order->job) &&
        !api_find_job(agent, request, order->job))
        return false;
    log_info("%s %s, from %s%s%s", action, order->job ? order->job : "every job",
             http_peer(request), order->reason ? ": " : "", order->reason ? order->reason : "");
    order->job = order->job ? order->job : xstrdup("");
    return true;
}

void api_pause(void *context, struct http_request *request)
{
    struct agent *agent = context;
    struct order order;
    if (read_order(agent, request, "pause", &order)) {
        struct json *reply = json_new_object();
        json_add_bool(reply, "outlasted",
                      !pause_begin(pauses_at(&agent->pauses, PAUSE_LOCAL, order.job), order.reason,
                                   order.expires ? order.expires_in_ms : -1));
        pauses_save(&agent->pauses, agent->statuses);
        json_add_integer(reply, "killed",
                         order.kill ? holds_kill(agent, order.job, KILL_PAUSE) : 0);
        reply_with_pauses(agent, request, reply, true);
    }
    order_clear(&order);
}

void api_resume(void *context, struct http_request *request)
{
    struct agent *agent = context;
    struct order order;
    if (read_order(agent, request, "resume", &order)) {
        int lifted = json_get_bool(http_body_or_fail(request), "fleet", false)
                         ? holds_lift(agent, PAUSE_FLEET, order.job)
                         : holds_lift(agent, PAUSE_LOCAL, order.job) +
                               holds_lift(agent, PAUSE_BREAKER, order.job);
        struct json *reply = json_new_object();
        json_add_integer(reply, "lifted", lifted);
        reply_with_pauses(agent, request, reply, lifted);
    }
    order_clear(&order);
}
