/* The running aggregator: the state that ties its parts together. */
#pragma once

#include "aggregator/broadcaster.h"
#include "aggregator/news.h"
#include "aggregator/receiver.h"
#include "common/os/service.h"

struct aggregator {
    char **argv;
    struct settings settings;
    struct event_base *base;
    int lock_fd;
    int64_t started_ms, history_saved_ms;

    struct fleet fleet;
    struct book book;
    struct history history;

    struct store *store;
    struct news *news;
    struct receiver *receiver;
    struct broadcaster *broadcaster; /* NULL without a control address */
    struct http_server *http;
    struct service *service;
    struct timer *chores;

    uint64_t roster_signature;
    char *roster_error, *reload_error, *descriptor_error;
};

/* Runs until told to stop, and returns the exit status. */
int aggregator_run(char **argv);

/* chores.c */
/* What is done every second: history, retention, the roster, news, and a look at the descriptors.
 */
void chores_do(void *context);
void chores_forget(struct aggregator *aggregator, struct fleet_host *host, const char *why);

/* api.c. Each handler's context is the aggregator. */
extern const struct route api_routes[];

/* api_orders.c */
void api_orders(void *context, struct http_request *request);
void api_refresh(void *context, struct http_request *request);
void api_order(void *context, struct http_request *request);

/* page.c */
void api_page(void *context, struct http_request *request);
