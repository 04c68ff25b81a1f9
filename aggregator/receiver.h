/* The SUB socket: takes reports off the wire and into the fleet. */
#pragma once

#include "aggregator/settings.h"
#include "aggregator/store.h"
#include "common/base/log.h"

struct receiver {
    const struct keys *keys;
    struct fleet *fleet;
    struct store *store;
    int socket;
    struct event *readable;
    struct buf message;
    int64_t accepted, repeated, dropped;
    char *complaint; /* about the latest report that was dropped */
    int64_t complained_ms;
    struct log_limit complaints;
};

/* Open it before any socket that is not nanomsg's listens. */
struct receiver *receiver_open(struct event_base *base, const struct settings *settings,
                               struct fleet *fleet, struct store *store, struct error *error);
int64_t receiver_connections(const struct receiver *receiver);
void receiver_close(struct receiver *receiver);
