/* bistro-aggregator. */
#include "aggregator/api.h"
#include "aggregator/receiver.h"
#include "common/file.h"
#include "common/spawn.h"

#include <signal.h>

static void on_stop_signal(int number, short what, void *base)
{
    event_base_loopbreak(base);
}

static bool serve(struct event_base *base, const struct settings *settings,
                  struct receiver *receiver, struct error *error)
{
    struct http_server *http = http_new(base, api_routes, receiver);
    bool ok = http_listen_on_tcp(http, settings->listen, settings->token_file, error);
    if (ok) {
        struct event *terminate = loop_watch_signal(base, SIGTERM, on_stop_signal, base);
        struct event *interrupt = loop_watch_signal(base, SIGINT, on_stop_signal, base);
        log_info("bistro-aggregator %s started: reports on %s, API on http://%s", PACKAGE_VERSION,
                 settings->binds.items[0], settings->listen);
        event_base_dispatch(base);
        loop_unwatch(&terminate);
        loop_unwatch(&interrupt);
    }
    http_free(http);
    return ok;
}

static bool run(const struct settings *settings, struct error *error)
{
    struct event_base *base = loop_new();
    struct fleet fleet;
    fleet_init(&fleet, settings->stale_after_ms);
    int lock_fd = folder_claim(settings->data_dir, "aggregator", error);
    struct store *store = lock_fd >= 0 ? store_open(base, settings->data_dir, &fleet, error) : NULL;
    struct receiver *receiver = store ? receiver_open(base, settings, &fleet, store, error) : NULL;
    bool ok = receiver && serve(base, settings, receiver, error);
    receiver_close(receiver);
    store_close(store);
    fleet_free(&fleet);
    fd_close(&lock_fd);
    event_base_free(base);
    return ok;
}

int main(int argc, char **argv)
{
    spawn_prepare_process();
    /* It has nothing to reload, and must not die of a reload meant for the agent beside it. */
    signal(SIGHUP, SIG_IGN);
    struct settings settings;
    struct error error;
    int status = EXIT_USAGE;
    if (settings_load(&settings, argv)) {
        log_with_times();
        status = run(&settings, &error) ? EXIT_SUCCESS : EXIT_FAILURE;
    }
    if (status == EXIT_FAILURE)
        log_error("%s", error.text);
    settings_free(&settings);
    return status;
}
