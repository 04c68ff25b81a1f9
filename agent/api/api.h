/* The agent's HTTP API, on its Unix socket and, if agent.listen is set, on TCP. */
#pragma once

#include "agent/lifecycle/lifecycle.h"
#include "agent/status/reporter.h"

struct api;

/* All borrowed. */
struct api_parts {
    struct event_base *base;
    struct catalog *catalog;
    struct sched *sched;
    struct results *results;
    struct logs *logs;
    struct tasks *tasks;
    const struct leases *leases;
    struct gates *gates;
    struct reporter *reporter;
    struct lifecycle *lifecycle;
    struct notifier *notifier;
};

struct api *api_open(struct api_parts parts, struct error *error);
void api_free(struct api *api);
