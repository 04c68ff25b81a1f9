/* Opens the agent's parts, runs its loop, and closes them. */
#include "agent/agent.h"

#include "agent/api/api.h"
#include "agent/store/retired.h"
#include "common/base/clock.h"
#include "common/base/hash.h"
#include "common/os/background.h"
#include "common/os/file.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/auxv.h>
#include <unistd.h>

static void on_signal(int number, short what, void *context)
{
    struct agent *agent = context;
    if (number == SIGHUP)
        reload_everything(agent);
    else if (number == SIGUSR2)
        upgrade_request(agent);
    else
        stop_request(agent);
}

static void watch_signals(struct agent *agent)
{
    static const int numbers[COUNT_OF(agent->stop.signals)] = {SIGTERM, SIGINT, SIGHUP, SIGUSR2};
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        agent->stop.signals[i] = loop_watch_signal(agent->base, numbers[i], on_signal, agent);
}

static void create_timers(struct agent *agent)
{
    agent->dispatch_timer = timer_new(agent->base, dispatch, agent);
    agent->holds_timer = timer_new(agent->base, holds_review, agent);
    agent->orphan_timer = timer_new(agent->base, orphans_review, agent);
    agent->load_timer = timer_new(agent->base, agent_load_statuses, agent);
    agent->pruning.timer = timer_new(agent->base, agent_prune, agent);
    agent->stop.timer = timer_new(agent->base, stop_check, agent);
    agent->upgrade.timer = timer_new(agent->base, upgrade_when_saved, agent);
}

static bool claim_data_dir(struct agent *agent, const char *data_dir, struct wire handover,
                           struct error *error)
{
    agent->lock_fd = handover.length ? (int)wire_integer(handover, TAG_FD)
                                     : folder_claim(data_dir, "agent", error);
    return agent->lock_fd >= 0 && fcntl(agent->lock_fd, F_SETFD, FD_CLOEXEC) == 0;
}

static bool open_stores(struct agent *agent, const struct daemon_settings *settings, bool upgraded,
                        struct error *error)
{
    struct statuses_options options = {settings->data_dir,
                                       settings->status_table,
                                       settings->clean_statuses,
                                       upgraded,
                                       dispatch,
                                       agent};
    agent->statuses = statuses_open(agent->base, &options, error);
    if (!agent->statuses || !retired_load(agent->statuses, &agent->pruning.retired, error) ||
        !pauses_read(&agent->pauses, agent->statuses->reader, error))
        return false;
    agent->control.saved_version = pauses_version(&agent->pauses);
    agent->logs = logs_open(agent->base, settings->data_dir, error);
    return agent->logs != NULL;
}

static bool open_api(struct agent *agent, const struct daemon_settings *settings,
                     struct error *error)
{
    char *path = xformat("%s/agent.sock", settings->data_dir);
    agent->http = http_new(agent->base, api_routes, agent);
    bool ok = (!settings->listen ||
               http_listen_on_tcp(agent->http, settings->listen, settings->token_file, error)) &&
              http_listen_on_path(agent->http, path, error);
    free(path);
    return ok;
}

static bool open_parts(struct agent *agent, const struct daemon_settings *settings,
                       struct wire handover, struct error *error)
{
    if (!claim_data_dir(agent, settings->data_dir, handover, error) ||
        !open_stores(agent, settings, handover.length, error))
        return false;
    struct runner_events events = task_events;
    events.context = agent;
    agent->runner = runner_new(agent->base, settings->data_dir, settings->cgroups, events,
                               wire_field(handover, TAG_RUNNER), error);
    struct publisher_position position = {random_seed() | 1, 0, clock_now_ms()};
    if (handover.length)
        position = (struct publisher_position){(uint64_t)wire_integer(handover, TAG_RUN_ID),
                                               wire_integer(handover, TAG_SEQUENCE),
                                               wire_integer(handover, TAG_TIME_MS)};
    agent->publisher = publisher_new(agent->base, position, snapshot_take, agent);
    agent->upgrade.count = wire_integer(handover, TAG_UPGRADES);
    wire_strings(handover, TAG_THROTTLE, &agent->throttles.were_tripped);
    /* A stop before everything is done is not what --until-done was waiting for. */
    agent->exit_status = settings->until_done ? EXIT_FAILURE : EXIT_SUCCESS;
    return agent->runner && open_api(agent, settings, error);
}

static bool start(struct agent *agent, struct config *config, struct error *error)
{
    struct buf saved = {0};
    bool ok = handover_read(&saved, error);
    struct wire handover = {saved.data, saved.length};
    ok = ok && open_parts(agent, &config->daemon, handover, error);
    if (ok) {
        reload_begin(agent, config, handover);
        watch_signals(agent);
        agent->service = service_start(agent->base, snapshot_summary, agent);
        log_info("bistro-agent %s %s as \"%s\", with its data in %s", PACKAGE_VERSION,
                 handover.length ? "upgraded in place" : "started", config->daemon.name,
                 config->daemon.data_dir);
    } else {
        config_free(config);
    }
    buf_free(&saved);
    return ok;
}

static void give_up_waiting(void *context)
{
    _exit(((struct agent *)context)->exit_status);
}

/* Threads that list nodes or fetch config have been cancelled, but one may be stuck in the kernel.
 */
static void await_threads(struct agent *agent)
{
    struct timer *timer = timer_new(agent->base, give_up_waiting, agent);
    timer_after(timer, 2000);
    while (background_count())
        event_base_loop(agent->base, EVLOOP_ONCE);
    timer_free(timer);
}

static void close_parts(struct agent *agent)
{
    agent->phase = PHASE_CLOSED;
    service_free(agent->service);
    subscription_free(agent->control.subscription);
    runner_free(agent->runner);
    agent->runner = NULL;
    /* Closing these finishes their pending writes, which completes tasks and answers requests. */
    statuses_close(agent->statuses);
    logs_close(agent->logs);
    for (struct task *task = TAILQ_FIRST(&agent->tasks); task; task = TAILQ_NEXT(task, link))
        task->keeper = NULL;
    if (agent->config)
        publisher_say_goodbye(agent->publisher);
    publisher_free(agent->publisher);
    http_free(agent->http);
    while (!TAILQ_EMPTY(&agent->tasks))
        task_free(TAILQ_FIRST(&agent->tasks));
    throttles_configure(&agent->throttles, NULL);
    sched_free(agent->sched);
    reload_end(agent);
    agent->config = NULL;
    recent_configure(agent);

    struct timer *timers[] = {agent->dispatch_timer, agent->orphan_timer, agent->load_timer,
                              agent->pruning.timer,  agent->stop.timer,   agent->upgrade.timer,
                              agent->holds_timer};
    for (size_t i = 0; i < COUNT_OF(timers); i++)
        timer_free(timers[i]);
    /* Unwatching restores the default action, and a late signal must not change the exit status. */
    for (size_t i = 0; i < COUNT_OF(agent->stop.signals) && agent->stop.signals[i]; i++) {
        loop_defer_signal(event_get_signal(agent->stop.signals[i]));
        loop_unwatch(&agent->stop.signals[i]);
    }
    fd_close(&agent->lock_fd);
    await_threads(agent);
}

static void free_rest(struct agent *agent)
{
    ledger_free(&agent->ledger);
    pauses_free(&agent->pauses);
    strings_free(&agent->throttles.were_tripped);
    times_free(&agent->pruning.retired);
    times_free(&agent->pruning.live);
    central_free(agent->central);
    host_free(&agent->host);
    buf_free(&agent->upgrade.answer);
    free(agent->upgrade.program);
    free(agent->upgrade.error);
    free(agent->config_error);
    free(agent->load_error);
    free(agent->shortage);
    event_base_free(agent->base);
}

int agent_run(const struct flags *flags)
{
    /* Their default action is to kill, and they may come before there is a handler. */
    loop_defer_signal(SIGHUP);
    loop_defer_signal(SIGUSR2);
    log_as_daemon();
    alloc_return_large_blocks();
    struct agent agent = {.flags = flags,
                          .central = central_new(),
                          .base = loop_new(),
                          .lock_fd = -1,
                          .sched = sched_new(random_seed())};
    TAILQ_INIT(&agent.tasks);
    agent.throttles = (struct throttles){.base = agent.base,
                                         .sched = agent.sched,
                                         .on_reading = holds_on_reading,
                                         .context = &agent};
    create_timers(&agent);
    /* Not /proc/self/exe: an upgrade may be the switch of a symbolic link. */
    agent.upgrade.program =
        file_absolute((const char *)getauxval(AT_EXECFN)); // NOLINT(performance-no-int-to-ptr)

    struct error error;
    struct config *config = reload_load(&agent);
    if (!config) {
        agent.exit_status = EXIT_USAGE;
    } else if (!start(&agent, config, &error)) {
        log_error("%s", error.text);
        agent.exit_status = EXIT_FAILURE;
    } else {
        event_base_dispatch(agent.base);
    }
    close_parts(&agent);
    free_rest(&agent);
    return agent.exit_status;
}
