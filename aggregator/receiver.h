/* The SUB socket: takes reports off the wire and into the fleet. */
#pragma once

#include "aggregator/settings.h"
#include "aggregator/store.h"
#include "common/log.h"

struct receiver {
    const struct keys *keys;
    struct fleet *fleet;
    struct store *store;
    int socket;
    struct event *readable;
    int64_t accepted, repeated, dropped;
    struct log_limit complaints;
};

struct receiver *receiver_open(struct event_base *base, const struct settings *settings,
                               struct fleet *fleet, struct store *store, struct error *error);
void receiver_close(struct receiver *receiver);
