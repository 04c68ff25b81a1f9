/* Opens and closes the leases, and keeps a broker running while any claim is in the store. */
#include "agent/shared/internal.h"

#include "agent/shared/identity.h"
#include "common/base/clock.h"
#include "common/base/log.h"

enum {
    RENEWALS_PER_LEASE = 5,
    LEAST_PATIENCE_MS = 15000,
    RESTART_MS = 250,
    FAILING_RESTART_MS = 2000,
    LINGER_MS = 5000, /* a broker with nothing to do waits this long for more */
};

static bool has_claims(const struct leases *leases)
{
    for (uint32_t i = 0; i < leases->queues.count; i++)
        if (((const struct queue *)map_value(&leases->queues, i))->asks.count)
            return true;
    return leases->held.count || leases->dropped.count || leases->to_drop.count;
}

static void set_failure(struct leases *leases, const char *cause)
{
    if (cause && !leases->failure)
        log_warning("the shared store cannot be used: %s", cause);
    else if (!cause && leases->failure)
        log_info("the shared store can be used again");
    if (cause || leases->failure)
        callback_run(leases->parts.wake);
    replace_string(&leases->failure, cause);
}

static void on_heard(void *context, const struct json *event)
{
    struct leases *leases = context;
    const char *name = json_get_string(event, "event", "");
    if (strcmp(name, "failing") == 0 || strcmp(name, "working") == 0)
        set_failure(leases, json_get_string(event, "error", NULL));
    else if (strcmp(name, "waiting") == 0 || strcmp(name, "granted") == 0)
        asking_hear(leases, event);
    else if (strcmp(name, "renewed") == 0 || strcmp(name, "lost") == 0)
        holding_hear(leases, event);
    else if (strcmp(name, "dropped") == 0)
        map_remove(&leases->dropped, terms_id(event));
    if (!has_claims(leases))
        timer_after(leases->broker_timer, LINGER_MS);
}

/* The asks are made again under new IDs, since a statement of the old broker's may yet arrive. */
static void replace_broker(struct leases *leases, int64_t delay_ms)
{
    broker_free(leases->broker);
    leases->broker = NULL;
    asking_withdraw_all(leases);
    timer_after(leases->broker_timer, delay_ms);
    callback_run(leases->parts.wake);
}

static void on_ended(void *context, const char *cause)
{
    struct leases *leases = context;
    replace_broker(leases, leases->failure ? FAILING_RESTART_MS : RESTART_MS);
    set_failure(leases, cause);
}

static void send_drop(struct broker *broker, const char *id)
{
    struct json *terms = json_new_object();
    json_add_string(terms, "id", id);
    broker_send(broker, "drop", terms);
    json_free(terms);
}

static int64_t shortest_lease_ms(const struct leases *leases)
{
    int64_t shortest_ms = catalog_config(leases->parts.catalog)->daemon.lease_ms;
    for (uint32_t i = 0; i < leases->held.count; i++) {
        const struct lease *lease = map_value(&leases->held, i);
        int64_t lease_ms = json_get_integer(lease->terms, "lease_ms", 0);
        shortest_ms = lease_ms < shortest_ms ? lease_ms : shortest_ms;
    }
    return shortest_ms;
}

static void renew(void *context)
{
    struct leases *leases = context;
    int64_t lease_ms = shortest_lease_ms(leases);
    if (!leases->broker)
        return;
    broker_send(leases->broker, "renew", NULL);
    broker_expect_word(leases->broker,
                       lease_ms / 2 > LEAST_PATIENCE_MS ? lease_ms / 2 : LEAST_PATIENCE_MS);
    if (has_claims(leases))
        timer_after(leases->renewal_timer, lease_ms / RENEWALS_PER_LEASE);
}

/* It hears of the held leases first: it evicts any other that has this agent as its owner. */
static void start_broker(struct leases *leases)
{
    const struct daemon_settings *settings = &catalog_config(leases->parts.catalog)->daemon;
    struct error error;
    leases->broker = broker_start(leases->parts.base, leases->store,
                                  (struct broker_events){on_heard, on_ended, leases}, &error);
    if (!leases->broker) {
        on_ended(leases, error.text);
        return;
    }
    struct json *greeting = json_new_object();
    identity_add(greeting, settings);
    broker_send(leases->broker, "greet", greeting);
    json_free(greeting);
    for (uint32_t i = 0; i < leases->held.count; i++)
        broker_send(leases->broker, "hold", ((struct lease *)map_value(&leases->held, i))->terms);
    for (uint32_t i = 0; i < leases->queues.count; i++) {
        const struct queue *queue = map_value(&leases->queues, i);
        for (size_t j = 0; j < queue->asks.count; j++)
            broker_send(leases->broker, "want", queue->asks.items[j].terms);
    }
    for (uint32_t i = 0; i < leases->dropped.count; i++)
        send_drop(leases->broker, map_key(&leases->dropped, i));
    renew(leases);
}

static void tend_broker(void *context)
{
    struct leases *leases = context;
    if (!has_claims(leases)) {
        broker_free(leases->broker);
        leases->broker = NULL;
        replace_string(&leases->failure, NULL);
        callback_run(leases->parts.wake);
    } else if (!leases->broker) {
        start_broker(leases);
    }
}

void leases_send(struct leases *leases, const char *verb, const struct json *terms)
{
    if (leases->broker) {
        broker_send(leases->broker, verb, terms);
        timer_within(leases->renewal_timer,
                     json_get_integer(terms, "lease_ms", 0) / RENEWALS_PER_LEASE);
    } else if (!leases->failure) {
        timer_within(leases->broker_timer, 0);
    }
}

void leases_drop(struct leases *leases, struct json *terms)
{
    strings_add(&leases->to_drop, terms_id(terms));
    json_free(terms);
}

void leases_send_drops(struct leases *leases)
{
    for (size_t i = 0; i < leases->to_drop.count; i++) {
        map_add(&leases->dropped, leases->to_drop.items[i]);
        if (leases->broker)
            send_drop(leases->broker, leases->to_drop.items[i]);
    }
    strings_free(&leases->to_drop);
}

static void wake(void *context)
{
    callback_run(((struct leases *)context)->parts.wake);
}

struct leases *leases_open(struct leases_parts parts, struct wire handover)
{
    struct leases *leases = xcalloc(1, sizeof *leases);
    *leases = (struct leases){.parts = parts,
                              .renewal_timer = timer_new(parts.base, renew, leases),
                              .expiry_timer = timer_new(parts.base, holding_end_overdue, leases),
                              .earmark_timer = timer_new(parts.base, wake, leases),
                              .broker_timer = timer_new(parts.base, tend_broker, leases)};
    saving_restore_leases(leases, handover);
    if (has_claims(leases))
        timer_after(leases->broker_timer, 0);
    return leases;
}

void leases_prepare(struct leases *leases)
{
    asking_withdraw_all(leases);
}

/* Without a store in the config, the leases that are left go on in the last one. */
void leases_configure(struct leases *leases)
{
    const struct config *config = catalog_config(leases->parts.catalog);
    const struct json *store = config->daemon.shared_store;
    if (store && json_hash(store) != json_hash(leases->store)) {
        json_free(leases->store);
        leases->store = json_add_copy(NULL, NULL, store);
        replace_string(&leases->failure, NULL);
        replace_broker(leases, 0);
    }
    /* Nothing waits for a store that is out of the config, and failing, to take its drops. */
    if (!store && leases->failure && !leases->held.count) {
        strings_free(&leases->to_drop);
        map_free(&leases->dropped, NULL);
        leases->dropped = (struct map){0};
        timer_after(leases->broker_timer, 0);
    }
    config_keep_jobs(config, &leases->queues, queue_free);
    holding_configure(leases);
}

const char *leases_failure(const struct leases *leases)
{
    return leases->failure;
}

void leases_close(struct leases *leases)
{
    if (!leases)
        return;
    asking_withdraw_all(leases);
    leases_send_drops(leases);
    if (!leases->broker && leases->dropped.count && !leases->failure)
        start_broker(leases);
    if (leases->broker && leases->dropped.count && !leases->failure)
        broker_finish(leases->broker);
    broker_free(leases->broker);
    leases->broker = NULL;
}

void leases_free(struct leases *leases)
{
    if (!leases)
        return;
    map_free(&leases->queues, queue_free);
    map_free(&leases->held, lease_free);
    map_free(&leases->dropped, NULL);
    strings_free(&leases->to_drop);
    json_free(leases->store);
    free(leases->failure);
    timer_free(leases->renewal_timer);
    timer_free(leases->expiry_timer);
    timer_free(leases->earmark_timer);
    timer_free(leases->broker_timer);
    free(leases);
}
