#include "agent/fleet/subscription.h"

#include "agent/fleet/helpers.h"
#include "agent/fleet/link.h"
#include "common/base/clock.h"
#include "common/base/log.h"

enum { PING_EVERY_MS = 30000 };

struct subscription {
    struct event_base *base;
    subscription_callback *callback;
    void *context;
    struct keys keys;
    struct link *link;
    struct timer *timer;
    struct buf ping; /* stays empty */
    char *error;
    struct orders latest;
    int64_t latest_ms; /* when their times were right, or 0 if none have come */
};

static void on_message(void *context, struct buf *message)
{
    struct subscription *subscription = context;
    struct orders orders = {0};
    struct error error;
    bool ok = seal_open(&subscription->keys, message, &error) &&
              orders_decode(message->data, message->length, &orders, &error);
    if (ok) {
        orders_clear(&subscription->latest);
        subscription->latest = orders;
        subscription->latest_ms = clock_now_ms();
        subscription->callback(subscription->context, &orders);
    } else {
        error_set(&error, "the aggregator's orders are being dropped: %s", error.text);
        orders_clear(&orders);
    }
    log_standing_error(&subscription->error, ok ? NULL : error.text);
}

bool subscription_repeat(struct subscription *subscription)
{
    if (!subscription->latest_ms)
        return false;
    int64_t passed_ms = clock_now_ms() - subscription->latest_ms;
    subscription->latest_ms += passed_ms;
    for (size_t i = 0; i < subscription->latest.list.count; i++) {
        int64_t *left_ms = &subscription->latest.list.items[i].expires_in_ms;
        *left_ms = *left_ms > passed_ms ? *left_ms - passed_ms : 0;
    }
    subscription->callback(subscription->context, &subscription->latest);
    return true;
}

static void ping(void *context)
{
    struct subscription *subscription = context;
    if (subscription->link) {
        link_offer(subscription->link);
        timer_after(subscription->timer, PING_EVERY_MS);
    }
}

struct subscription *subscription_new(struct event_base *base, subscription_callback *callback,
                                      void *context)
{
    struct subscription *subscription = xcalloc(1, sizeof *subscription);
    *subscription = (struct subscription){.base = base,
                                          .callback = callback,
                                          .context = context,
                                          .timer = timer_new(base, ping, subscription)};
    return subscription;
}

void subscription_configure(struct subscription *subscription, const char *url,
                            const struct keys *keys)
{
    subscription->keys = *keys;
    if (url && subscription->link && strcmp(url, link_url(subscription->link)) == 0)
        return;
    link_free(subscription->link);
    struct link_options options = {RECEIVER_ROLE, &subscription->ping, on_message, subscription};
    subscription->link = url ? link_new(subscription->base, url, options) : NULL;
    replace_string(&subscription->error, NULL);
    subscription->latest_ms = 0;
    ping(subscription);
}

const char *subscription_error(const struct subscription *subscription)
{
    return subscription->error;
}

void subscription_free(struct subscription *subscription)
{
    if (!subscription)
        return;
    link_free(subscription->link);
    timer_free(subscription->timer);
    orders_clear(&subscription->latest);
    free(subscription->error);
    free(subscription);
}
