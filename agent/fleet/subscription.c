#include "agent/fleet/subscription.h"

#include "agent/fleet/helpers.h"
#include "agent/fleet/link.h"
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
};

static void on_message(void *context, struct buf *message)
{
    struct subscription *subscription = context;
    struct orders orders = {0};
    struct error error;
    bool ok = seal_open(&subscription->keys, message, &error) &&
              orders_decode(message->data, message->length, &orders, &error);
    if (ok)
        subscription->callback(subscription->context, &orders);
    else
        error_set(&error, "the aggregator's orders are being dropped: %s", error.text);
    log_standing_error(&subscription->error, ok ? NULL : error.text);
    orders_clear(&orders);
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
    free(subscription->error);
    free(subscription);
}
