/* The `bistro-sql lease` process, through which the agent reaches the shared store. Lines of JSON
 * go both ways; bistro-sql(1) describes them. */
#pragma once

#include "common/json/json.h"
#include "common/os/loop.h"

struct broker;

struct broker_events {
    void (*heard)(void *context, const struct json *event);
    /* It says nothing more. The callback may free it. */
    void (*ended)(void *context, const char *cause);
    void *context;
};

/* store is as database_read() gives it. */
struct broker *broker_start(struct event_base *base, const struct json *store,
                            struct broker_events events, struct error *error);
/* Sends an object, with the verb added. terms may be NULL. */
void broker_send(struct broker *broker, const char *verb, const struct json *terms);
/* It counts as ended unless it says something within that time. */
void broker_expect_word(struct broker *broker, int64_t within_ms);
/* Once the loop has ended: gives it a moment to carry out the drops that it has been sent. */
void broker_finish(struct broker *broker);
/* Kills the process. The loop then hears that it has ended. */
void broker_kill(const struct broker *broker);
void broker_free(struct broker *broker);
