#include "aggregator/book.h"

#include "common/base/clock.h"

enum { MOST_NAMED = 20, MOST_ORDER_BYTES = ORDERS_MAX_BYTES / ORDERS_MAX - 256 };

static void drop(struct book *book, size_t index)
{
    struct booking *booking = &book->list.items[index];
    order_clear(&booking->order);
    free(booking->source);
    memmove(booking, booking + 1, (--book->list.count - index) * sizeof *booking);
}

static bool is_same_text(const char *first, const char *second)
{
    return first && second ? strcmp(first, second) == 0 : first == second;
}

/* Whether a host that carries out the later order has no need of the earlier one. */
static bool supersedes(const struct order *later, const struct booking *booking, int64_t wall_ms)
{
    const struct order *earlier = &booking->order;
    if (later->expires &&
        (!earlier->expires || booking->expires_at_ms > wall_ms + later->expires_in_ms))
        return false;
    JSON_EACH (label, later->hosts.labels)
        if (!is_same_text(label->text, json_get_string(earlier->hosts.labels, label->key, NULL)))
            return false;
    return is_same_text(later->job, earlier->job) &&
           (order_is(earlier, later->action) ||
            !(order_acts_once(later) || order_acts_once(earlier))) &&
           (!later->hosts.host || is_same_text(later->hosts.host, earlier->hosts.host));
}

/* Lifted and expired pauses are kept for the hosts that were away, until room is needed. */
static bool make_room(struct book *book, int64_t wall_ms)
{
    for (size_t i = 0; i < book->list.count && book->list.count >= ORDERS_MAX; i++) {
        const struct booking *booking = &book->list.items[i];
        if (!order_is(&booking->order, "pause") ||
            (booking->order.expires && booking->expires_at_ms <= wall_ms))
            drop(book, i);
    }
    return book->list.count < ORDERS_MAX;
}

/* The clock keeps versions rising if the book is lost, and the hosts do if the clock is wrong. */
static int64_t next_version(const struct book *book, const struct view *fleet, int64_t wall_ms)
{
    int64_t highest = book->list.count ? book->list.items[book->list.count - 1].order.version : 0;
    for (size_t i = 0; i < fleet->count; i++) {
        const struct report *report = fleet->hosts[i]->report;
        if (report && report->control_version > highest &&
            report->control_version < INT64_C(1) << 52)
            highest = report->control_version;
    }
    return highest < wall_ms ? wall_ms : highest + 1;
}

static bool is_small_enough(struct order *order)
{
    struct buf text = {0};
    orders_encode(&(struct orders){.list = {order, 1, 1}}, &text);
    bool fits = text.length <= MOST_ORDER_BYTES;
    buf_free(&text);
    return fits;
}

const struct booking *book_add(struct book *book, struct order order, const char *source,
                               const struct view *fleet, int64_t wall_ms)
{
    order.version = next_version(book, fleet, wall_ms);
    bool fits = is_small_enough(&order);
    for (size_t i = book->list.count; fits && i-- > 0;)
        if (supersedes(&order, &book->list.items[i], wall_ms))
            drop(book, i);
    if (!fits || !make_room(book, wall_ms)) {
        order_clear(&order);
        return NULL;
    }
    ARRAY_PUSH(book->list,
               (struct booking){order, wall_ms, wall_ms + order.expires_in_ms, xstrdup(source)});
    return &book->list.items[book->list.count - 1];
}

void book_encode(const struct book *book, int64_t wall_ms, struct buf *out)
{
    struct orders borrowed = {.refresh = book->refresh};
    for (size_t i = 0; i < book->list.count; i++) {
        struct order order = book->list.items[i].order;
        /* A clock that is behind must not stretch a pause. */
        int64_t given_ms = book->list.items[i].time_ms;
        int64_t now_ms = wall_ms > given_ms ? wall_ms : given_ms;
        order.expires_in_ms = order.expires ? book->list.items[i].expires_at_ms - now_ms : 0;
        order.time = order_is(&order, "run") ? given_ms / 1000 : 0;
        ARRAY_PUSH(borrowed.list, order);
    }
    orders_encode(&borrowed, out);
    ARRAY_FREE(borrowed.list);
}

void book_free(struct book *book)
{
    while (book->list.count)
        drop(book, book->list.count - 1);
    ARRAY_FREE(book->list);
}

void booking_write(const struct booking *booking, struct json *object)
{
    const struct order *order = &booking->order;
    json_add_integer(object, "version", order->version);
    json_add_string(object, "action", order->action);
    json_add_string(object, "job", order->job);
    json_add_string(object, "host", order->hosts.host);
    if (order->hosts.labels)
        json_add_copy(object, "labels", order->hosts.labels);
    else
        json_add_object(object, "labels");
    json_add_string(object, "reason", order->reason);
    json_add_bool(object, "kill", order->kill);
    if (order->missed)
        json_add_bool(object, "missed", true);
    json_add_integer(object, "time_ms", booking->time_ms);
    if (order->expires)
        json_add_integer(object, "expires_at_ms", booking->expires_at_ms);
    json_add_string(object, "source", booking->source);
}

bool book_restore(struct book *book, const struct json *object, struct error *error)
{
    struct booking booking = {.time_ms = json_get_integer(object, "time_ms", 0),
                              .expires_at_ms = json_get_integer(object, "expires_at_ms", 0),
                              .source = xstrdup(json_get_string(object, "source", ""))};
    bool ok =
        order_from_request(&booking.order, json_get_string(object, "action", ""), object, error);
    booking.order.version = json_get_integer(object, "version", 0);
    booking.order.expires = booking.expires_at_ms > 0;
    ARRAY_PUSH(book->list, booking);
    return ok && (booking.order.version > 0 || FAIL(error, "an order has no version"));
}

static bool is_lifted_on(const struct book *book, const struct booking *pause,
                         const struct member *member)
{
    for (const struct booking *later = pause + 1; later < book->list.items + book->list.count;
         later++)
        if (order_is(&later->order, "resume") && is_same_text(later->order.job, pause->order.job) &&
            view_selects(&later->order.hosts, member))
            return true;
    return pause->order.expires && pause->expires_at_ms <= clock_wall_ms();
}

/* The version alone would not do for a pause: the host may have overridden it, or may take its
 * orders from another aggregator. */
static bool has_acknowledged(const struct book *book, const struct booking *booking,
                             const struct member *member)
{
    const struct order *order = &booking->order;
    const struct report *report = member->report;
    if (!report || report->control_version < order->version || member->duplicated)
        return false;
    for (size_t i = 0; order_is(order, "pause") && i < report->jobs.count; i++)
        if (!report->jobs.items[i].paused &&
            (!order->job || strcmp(order->job, report->jobs.items[i].name) == 0))
            return is_lifted_on(book, booking, member);
    return true;
}

void booking_write_progress(const struct book *book, const struct booking *booking,
                            const struct view *fleet, struct json *object)
{
    int64_t hosts = 0;
    int64_t acknowledged = 0;
    int64_t awaited = 0;
    int64_t unheeding = 0;
    struct json *pending = json_add_array(object, "pending");
    for (size_t i = 0; i < fleet->count; i++) {
        const struct member *member = fleet->hosts[i];
        const struct report *report = member->report;
        if (!view_selects(&booking->order.hosts, member))
            continue;
        hosts++;
        if (has_acknowledged(book, booking, member)) {
            acknowledged++;
            continue;
        }
        awaited += report && report->control && (member->state == HOST_LIVE || member->unconfirmed);
        unheeding += report && !report->control && member->state == HOST_LIVE;
        if (pending->count == MOST_NAMED)
            continue;
        struct json *entry = json_add_object(pending, NULL);
        json_add_string(entry, "name", member->name);
        json_add_string(entry, "state", host_state_names[member->state]);
        json_add_bool(entry, "control", report && report->control);
    }
    json_add_integer(object, "hosts", hosts);
    json_add_integer(object, "acknowledged", acknowledged);
    json_add_integer(object, "awaited", awaited);
    json_add_integer(object, "unheeding", unheeding);
}
