/* Fleet control: the orders that an aggregator repeats to its agents. docs/protocol.md specifies
 * their wire form. */
#pragma once

#include "common/fleet/selector.h"

#define ORDERS_TOPIC "bistro.control.1 "
#define ORDERS_MAX 1000
#define ORDERS_MAX_BYTES (4 << 20)
#define ORDER_REASON_BYTES 500

struct order {
    int64_t version; /* higher than that of every earlier order */
    char *action;    /* pause, resume, forgive, run or accept; agents skip any other */
    char *job;       /* NULL for every job */
    struct host_selector hosts;
    char *reason;
    bool kill;
    bool missed;  /* of a run: it opens the last period again, for what that missed */
    int64_t time; /* of a run: its period's, in epoch seconds */
    /* How long it has left, as the message is sent: hosts' clocks may be wrong. */
    bool expires;
    int64_t expires_in_ms;
};

struct orders {
    ARRAY(struct order) list; /* oldest first */
    int64_t refresh; /* changes whenever agents are to look for changes in their config and nodes */
};

/* Fills a zeroed order from the body of a request for that action. Clear it afterwards,
 * whether or not this worked. */
bool order_from_request(struct order *order, const char *action, const struct json *body,
                        struct error *error);
bool order_is(const struct order *order, const char *action);
/* Whether it acts once on each host, and so does not stand as a pause or resume does. */
bool order_acts_once(const struct order *order);
void order_clear(struct order *order);

/* Appends the topic and the JSON. */
void orders_encode(const struct orders *orders, struct buf *out);
/* Fills zeroed orders. Clear them afterwards, whether or not this worked. */
bool orders_decode(const char *bytes, size_t length, struct orders *orders, struct error *error);
void orders_clear(struct orders *orders);
