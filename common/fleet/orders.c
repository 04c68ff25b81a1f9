#include "common/fleet/orders.h"

#include "common/base/text.h"
#include "common/fleet/report.h"
#include "common/json/read.h"
#include "common/json/record.h"

static const struct field order_fields[] = {
    FIELD(order, version, FIELD_INTEGER, INT64_C(1) << 53),
    FIELD(order, action, FIELD_NAME, 64, .vital = true),
    FIELD(order, job, FIELD_NAME, MAX_NAME_BYTES),
    {"host", offsetof(struct order, hosts.host), MAX_NAME_BYTES, .type = FIELD_NAME},
    {"labels", offsetof(struct order, hosts.labels), REPORT_MAX_LABELS, .type = FIELD_LABELS},
    FIELD(order, reason, FIELD_MESSAGE, ORDER_REASON_BYTES),
    FIELD(order, kill, FIELD_FLAG, 0),
    FIELD(order, missed, FIELD_FLAG, 0),
    FIELD(order, time, FIELD_INTEGER, INT64_C(1) << 40),
    FIELD(order, expires, FIELD_FLAG, 0),
    FIELD(order, expires_in_ms, FIELD_INTEGER, INT64_C(1) << 50),
    {0},
};
static const struct layout order_layout = {sizeof(struct order), order_fields};

static const struct field orders_fields[] = {
    {"orders", offsetof(struct orders, list), ORDERS_MAX, &order_layout, FIELD_RECORDS, true},
    FIELD(orders, refresh, FIELD_INTEGER, INT64_C(1) << 53),
    {0},
};
static const struct layout orders_layout = {sizeof(struct orders), orders_fields};

/* As absent as a member that is not there. */
static const struct json *given(const struct json *body, const char *key)
{
    const struct json *member = json_get(body, key);
    return json_is(member, JSON_NULL) ? NULL : member;
}

static void read_name(struct problems *problems, const struct json *value, char **name)
{
    const char *text;
    if (read_string(problems, value, &text) && read_check_name(problems, value, text))
        *name = xstrdup(text);
}

static void read_labels(struct problems *problems, const struct json *labels,
                        struct host_selector *hosts)
{
    JSON_EACH (label, read_object(problems, labels)) {
        const char *value;
        struct error error;
        if (!read_string(problems, label, &value))
            continue;
        char *condition = xformat("%s=%s", label->key, value);
        if (!selector_add_label(hosts, condition, &error))
            problem_error(problems, label, "%s", error.text);
        free(condition);
    }
}

bool order_from_request(struct order *order, const char *action, const struct json *body,
                        struct error *error)
{
    /* A misspelt "host" would pause every host. */
    struct problems problems = {.near_miss_is_error = true};
    const char *reason = "";
    order->action = xstrdup(action);
    read_record(&problems, body,
                (const char *const[]){"job", "host", "labels", "reason", "kill", "for_sec", "force",
                                      "fleet", "by", "missed", NULL});
    read_name(&problems, given(body, "job"), &order->job);
    read_name(&problems, given(body, "host"), &order->hosts.host);
    read_labels(&problems, given(body, "labels"), &order->hosts);
    read_bool(&problems, given(body, "kill"), &order->kill);
    read_bool(&problems, given(body, "missed"), &order->missed);
    order->expires = read_seconds(&problems, given(body, "for_sec"), 1, &order->expires_in_ms);
    read_string(&problems, given(body, "reason"), &reason);
    replace_string(&order->reason, *reason ? reason : NULL);
    bool ok = !problems.error_count;
    for (size_t i = problems.list.count; i-- > 0;)
        if (problems.list.items[i].is_error)
            error_set(error, "%s", problems.list.items[i].cause);
    problems_free(&problems);
    if (ok && strlen(reason) > ORDER_REASON_BYTES)
        return FAIL(error, "the reason is over the limit of %d bytes", ORDER_REASON_BYTES);
    if (ok && (order->kill || order->expires) && !order_is(order, "pause"))
        return FAIL(error, "only a pause can kill or expire");
    if (ok && order->missed && !order_is(order, "run"))
        return FAIL(error, "only a run takes \"missed\"");
    return ok && (order->job || !order_acts_once(order) || FAIL(error, "\"job\" is required"));
}

bool order_is(const struct order *order, const char *action)
{
    return strcmp(order->action, action) == 0;
}

bool order_acts_once(const struct order *order)
{
    return order_is(order, "forgive") || order_is(order, "run") || order_is(order, "accept");
}

void order_clear(struct order *order)
{
    record_clear(&order_layout, order);
}

void orders_encode(const struct orders *orders, struct buf *out)
{
    buf_add_text(out, ORDERS_TOPIC);
    record_write(out, &orders_layout, orders, false);
}

bool orders_decode(const char *bytes, size_t length, struct orders *orders, struct error *error)
{
    size_t topic = strlen(ORDERS_TOPIC);
    if (length < topic || memcmp(bytes, ORDERS_TOPIC, topic) != 0)
        return FAIL(error, "it is not a list of orders, or is one of an unknown version");
    return record_read(bytes + topic, length - topic, &orders_layout, orders, error);
}

void orders_clear(struct orders *orders)
{
    record_clear(&orders_layout, orders);
}
