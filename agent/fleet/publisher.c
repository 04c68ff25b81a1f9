#include "agent/fleet/publisher.h"

#include "agent/fleet/helpers.h"
#include "agent/fleet/link.h"
#include "common/base/clock.h"
#include "common/base/hash.h"

enum {
    LEAST_GAP_MS = 500,
    HEARTBEAT_MS = 4000, /* and up to half as much again */
    GOODBYE_MS = 3000,
};

struct publisher {
    struct event_base *base;
    struct publisher_position position;
    publisher_source *source;
    void *context;
    struct keys keys;
    ARRAY(struct link *) links;
    struct buf latest;
    int64_t sent_ms;
    struct timer *timer;
};

static void make_report(struct publisher *publisher, bool goodbye)
{
    struct report *report = publisher->source(publisher->context);
    report->run_id = publisher->position.run_id;
    report->sequence = ++publisher->position.sequence;
    report->uptime_ms = clock_now_ms() - publisher->position.started_ms;
    report->goodbye = goodbye;
    buf_truncate(&publisher->latest, 0);
    report_encode(report, &publisher->latest);
    seal_close(&publisher->keys, &publisher->latest);
    report_free(report);
}

static void publish(void *context)
{
    struct publisher *publisher = context;
    if (!publisher->links.count)
        return;
    make_report(publisher, false);
    for (size_t i = 0; i < publisher->links.count; i++)
        link_offer(publisher->links.items[i]);
    publisher->sent_ms = clock_now_ms();
    timer_after(publisher->timer, HEARTBEAT_MS + (int64_t)(random_seed() % (HEARTBEAT_MS / 2)));
}

struct publisher *publisher_new(struct event_base *base, struct publisher_position position,
                                publisher_source *source, void *context)
{
    struct publisher *publisher = xcalloc(1, sizeof *publisher);
    /* The first report waits out one gap, in which the nodes usually become known. */
    *publisher = (struct publisher){.base = base,
                                    .position = position,
                                    .source = source,
                                    .context = context,
                                    .sent_ms = clock_now_ms()};
    publisher->timer = timer_new(base, publish, publisher);
    return publisher;
}

void publisher_changed(struct publisher *publisher)
{
    int64_t wait_ms = publisher->sent_ms + LEAST_GAP_MS - clock_now_ms();
    if (publisher->links.count)
        timer_within(publisher->timer, wait_ms > 20 ? wait_ms : 20);
}

static bool has_link(const struct publisher *publisher, const char *url)
{
    for (size_t i = 0; i < publisher->links.count; i++)
        if (strcmp(link_url(publisher->links.items[i]), url) == 0)
            return true;
    return false;
}

void publisher_configure(struct publisher *publisher, const struct strings *aggregators,
                         const struct keys *keys)
{
    for (size_t i = publisher->links.count; i-- > 0;) {
        struct link *link = publisher->links.items[i];
        if (strings_contain(aggregators, link_url(link)))
            continue;
        publisher->links.items[i] = publisher->links.items[--publisher->links.count];
        link_free(link);
    }
    for (size_t i = 0; i < aggregators->count; i++)
        if (!has_link(publisher, aggregators->items[i]))
            ARRAY_PUSH(
                publisher->links,
                link_new(publisher->base, aggregators->items[i],
                         (struct link_options){.role = SENDER_ROLE, .latest = &publisher->latest}));
    /* It may have been sealed with another key, or with none. */
    buf_free(&publisher->latest);
    publisher->keys = *keys;
    publisher_changed(publisher);
}

struct publisher_position publisher_position(const struct publisher *publisher)
{
    return publisher->position;
}

void publisher_say_goodbye(struct publisher *publisher)
{
    int64_t deadline = clock_now_ms() + GOODBYE_MS;
    make_report(publisher, true);
    for (size_t i = 0; i < publisher->links.count; i++)
        link_send_last(publisher->links.items[i], deadline);
    for (size_t i = 0; i < publisher->links.count; i++)
        link_await_exit(publisher->links.items[i], deadline);
}

void publisher_free(struct publisher *publisher)
{
    if (!publisher)
        return;
    publisher_configure(publisher, &(struct strings){0}, &(struct keys){0});
    ARRAY_FREE(publisher->links);
    timer_free(publisher->timer);
    free(publisher);
}
