/* The one place where tasks are started. The other parts only ask it to wake. */
#pragma once

#include "agent/status/reporter.h"

struct dispatch;

/* All borrowed. */
struct dispatch_parts {
    struct sched *sched;
    struct gates *gates;
    struct leases *leases;
    struct tasks *tasks;
    struct reporter *reporter;
    /* Called after each turn. drained says that no other task can start now. */
    void (*turned)(void *context, bool drained);
    void *context;
};

/* The parts need its wake callback before they exist, so it gets them later, but before the loop
 * runs. */
struct dispatch *dispatch_new(struct event_base *base);
void dispatch_connect(struct dispatch *dispatch, struct dispatch_parts parts);
void dispatch_free(struct dispatch *dispatch);

/* Asks for a turn soon. Call it after anything that may have changed what can start. */
void dispatch_wake(void *context);
