/* Hears the aggregator's orders, if agent.control is set. */
#pragma once

#include "common/fleet/orders.h"
#include "common/fleet/seal.h"
#include "common/os/loop.h"

struct subscription;

typedef void subscription_callback(void *context, const struct orders *orders);

struct subscription *subscription_new(struct event_base *base, subscription_callback *callback,
                                      void *context);
/* A NULL url hears nothing. */
void subscription_configure(struct subscription *subscription, const char *url,
                            const struct keys *keys);
/* Why the latest message was dropped, or NULL. */
const char *subscription_error(const struct subscription *subscription);
/* Gives the callback the latest orders again. Returns false if none have come. */
bool subscription_repeat(struct subscription *subscription);
void subscription_free(struct subscription *subscription);
