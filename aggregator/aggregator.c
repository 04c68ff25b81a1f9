/* Opens the aggregator's parts, runs its loop, and closes them. */
#include "aggregator/aggregator.h"

#include "common/base/clock.h"
#include "common/os/file.h"

#include <inttypes.h>
#include <signal.h>

/* The addresses, the token and the data directory stay as they were. */
static void reload(struct aggregator *aggregator)
{
    struct settings fresh;
    struct settings *settings = &aggregator->settings;
    bool ok = settings_load(&fresh, aggregator->argv);
    /* The sockets that were bound because there was a key must not be left open without one. */
    ok = ok && (fresh.keys.count || !settings->keys.count);
    if (ok) {
        settings->keys = fresh.keys;
        settings->forget_after_ms = fresh.forget_after_ms;
        replace_string(&settings->roster, fresh.roster);
        aggregator->fleet.stale_after_ms = fresh.stale_after_ms;
        aggregator->roster_signature = 0;
        news_configure(aggregator->news, &fresh.notify);
        log_info("reloaded, with %u key%s", fresh.keys.count, fresh.keys.count == 1 ? "" : "s");
    }
    log_standing_error(&aggregator->reload_error,
                       ok ? NULL
                          : "the aggregator's last good settings are in use, because the new ones "
                            "are refused (see its log) or have no key");
    settings_free(&fresh);
}

static void on_signal(int number, short what, void *context)
{
    struct aggregator *aggregator = context;
    if (number == SIGHUP)
        reload(aggregator);
    else
        event_base_loopbreak(aggregator->base);
}

static void summarize(void *context, struct buf *line)
{
    const struct totals *totals = &((struct aggregator *)context)->fleet.totals;
    buf_format(line, "%u job%s; hosts:", totals->jobs.count, totals->jobs.count == 1 ? "" : "s");
    for (int i = 0; i < HOST_STATES; i++)
        buf_format(line, "%s %" PRId64 " %s", i ? "," : "", totals->hosts[i], host_state_names[i]);
}

static bool open_parts(struct aggregator *aggregator, struct error *error)
{
    const struct settings *settings = &aggregator->settings;
    struct event_base *base = aggregator->base;
    aggregator->lock_fd = folder_claim(settings->data_dir, "aggregator", error);
    if (aggregator->lock_fd >= 0)
        aggregator->store = store_open(base, settings->data_dir, &aggregator->fleet,
                                       &aggregator->book, &aggregator->history, error);
    if (!aggregator->store)
        return false;
    aggregator->news = news_new(base, &aggregator->fleet, store_memo(aggregator->store));
    news_configure(aggregator->news, &settings->notify);
    aggregator->receiver =
        receiver_open(base, settings, &aggregator->fleet, aggregator->store, error);
    if (!aggregator->receiver)
        return false;
    if (settings->controls.count) {
        aggregator->broadcaster = broadcaster_open(base, settings, &aggregator->book, error);
        if (!aggregator->broadcaster)
            return false;
    }
    return http_listen_on_tcp(aggregator->http, settings->listen, settings->token_file, error);
}

static void serve(struct aggregator *aggregator)
{
    static const int numbers[] = {SIGTERM, SIGINT, SIGHUP};
    const struct settings *settings = &aggregator->settings;
    struct event *signals[COUNT_OF(numbers)];
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        signals[i] = loop_watch_signal(aggregator->base, numbers[i], on_signal, aggregator);
    chores_do(aggregator);
    log_info(
        "bistro-aggregator %s started: reports on %s, control on %s, page and API on http://%s",
        PACKAGE_VERSION, settings->binds.items[0],
        settings->controls.count ? settings->controls.items[0] : "no address", settings->listen);
    aggregator->service = service_start(aggregator->base, summarize, aggregator);
    event_base_dispatch(aggregator->base);
    service_stopping(aggregator->service);
    /* Unwatching restores the default action, and a second signal must not cut the last save short.
     */
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        loop_defer_signal(numbers[i]);
        loop_unwatch(&signals[i]);
    }
}

static void close_parts(struct aggregator *aggregator)
{
    service_free(aggregator->service);
    /* These two run the loop a little longer, so the others must still be there. */
    if (aggregator->news)
        notifier_close(aggregator->news->notifier);
    broadcaster_close(&aggregator->broadcaster);
    timer_free(aggregator->chores);
    receiver_close(aggregator->receiver);
    store_close(aggregator->store);
    news_free(aggregator->news);
    http_free(aggregator->http);
    history_free(&aggregator->history);
    book_free(&aggregator->book);
    fleet_free(&aggregator->fleet);
    fd_close(&aggregator->lock_fd);
    event_base_free(aggregator->base);
    free(aggregator->roster_error);
    free(aggregator->reload_error);
    free(aggregator->descriptor_error);
}

int aggregator_run(char **argv)
{
    loop_defer_signal(SIGHUP);
    log_without_waiting();
    struct aggregator aggregator = {.argv = argv, .lock_fd = -1, .started_ms = clock_now_ms()};
    struct error error;
    int status = EXIT_USAGE;
    if (settings_load(&aggregator.settings, argv)) {
        log_as_daemon();
        aggregator.base = loop_new();
        aggregator.http = http_new(aggregator.base, api_routes, &aggregator);
        aggregator.chores = timer_new(aggregator.base, chores_do, &aggregator);
        fleet_init(&aggregator.fleet, aggregator.settings.stale_after_ms, aggregator.started_ms);
        status = open_parts(&aggregator, &error) ? EXIT_SUCCESS : EXIT_FAILURE;
        if (status == EXIT_SUCCESS)
            serve(&aggregator);
        else
            log_error("%s", error.text);
        close_parts(&aggregator);
    }
    settings_free(&aggregator.settings);
    return status;
}
