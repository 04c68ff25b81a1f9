/* Opens the agent's parts, wires them together, runs its loop, and closes them. */
#include "agent/agent.h"

#include "agent/api/api.h"
#include "agent/dispatch.h"
#include "agent/notices/notices.h"
#include "common/base/clock.h"
#include "common/base/hash.h"
#include "common/os/background.h"
#include "common/os/file.h"
#include "common/os/reviver.h"
#include "common/os/service.h"

#include <fcntl.h>
#include <signal.h>
#include <unistd.h>

struct agent {
    const struct flags *flags;
    struct event_base *base;
    int lock_fd;
    enum phase phase;
    bool all_done;    /* --until-done has what it was waiting for */
    bool has_verdict; /* or has found that it never will */

    struct dispatch *dispatch;
    struct sched *sched;
    struct catalog *catalog;
    struct results *results;
    struct logs *logs;
    struct tasks *tasks;
    struct leases *leases;
    struct gates *gates;
    struct reporter *reporter;
    struct notices *notices;
    struct publisher *publisher;
    struct lifecycle *lifecycle;
    struct api *api;
    struct service *service;
    struct reviver *reviver;
};

static const struct daemon_settings *settings_of(const struct agent *agent)
{
    return &catalog_config(agent->catalog)->daemon;
}

static void wake(void *context)
{
    dispatch_wake(((struct agent *)context)->dispatch);
}

static void enter_phase(void *context, enum phase phase)
{
    struct agent *agent = context;
    agent->phase = phase;
    gates_set_phase(agent->gates, phase);
    if (agent->notices)
        notices_set_phase(agent->notices, phase);
    if (phase == PHASE_STOPPING)
        service_stopping(agent->service);
    wake(agent);
}

static void apply_settings(struct agent *agent)
{
    const struct daemon_settings *settings = settings_of(agent);
    publisher_configure(agent->publisher, &settings->aggregators,
                        &catalog_config(agent->catalog)->keys);
    notices_configure(agent->notices);
    logs_set_limits(agent->logs,
                    (struct log_limits){settings->log_bytes_total, settings->log_retention_ms,
                                        settings->log_prune_frequency_ms});
}

static void on_adopted(void *context, const struct adoption *adoption)
{
    struct agent *agent = context;
    results_prepare(agent->results, adoption);
    leases_prepare(agent->leases);
    sched_configure(agent->sched, adoption->model);
    if (adoption->config_is_new)
        apply_settings(agent);
    results_configure(agent->results, adoption);
    tasks_configure(agent->tasks);
    leases_configure(agent->leases);
    gates_configure(agent->gates);
    reporter_configure(agent->reporter);
    wake(agent);
}

static void on_task_ended(void *context, const char *job, const char *node,
                          const struct status *status)
{
    struct agent *agent = context;
    if (gates_note_result(agent->gates, job, status))
        notices_note_tripped(agent->notices, job, node, status->message);
    notices_note_result(agent->notices, job, node, status);
    if (status->bits & (BIT_DONE | BIT_ERROR | BIT_FAILED))
        reporter_note_result(agent->reporter, job);
}

static void on_task_gone(void *context, const struct task *task)
{
    leases_note_end(((struct agent *)context)->leases, task);
}

static void on_paused_itself(void *context, const char *job, const char *reason)
{
    notices_note_tripped(((struct agent *)context)->notices, job, NULL, reason);
}

static void on_task_advanced(void *context, const char *job, const struct advance *advance)
{
    reporter_note_advance(((struct agent *)context)->reporter, job, advance);
}

static void on_missed(void *context, const char *job, const char *node, const char *cause)
{
    notices_note_missed(((struct agent *)context)->notices, job, node, cause);
    wake(context);
}

static char *take_delay(void *context, const char *job)
{
    return gates_take_delay(((struct agent *)context)->gates, job);
}

static void on_turned(void *context, bool drained)
{
    struct agent *agent = context;
    publisher_changed(agent->publisher);
    notices_changed(agent->notices);
    if (agent->phase == PHASE_STOPPING) {
        lifecycle_check_stop(agent->lifecycle);
    } else if (drained && settings_of(agent)->until_done) {
        enum verdict verdict = reporter_verdict(agent->reporter);
        agent->all_done = verdict == VERDICT_DONE;
        agent->has_verdict = verdict != VERDICT_NOT_YET;
        if (agent->has_verdict)
            lifecycle_stop(agent->lifecycle);
    }
}

static bool claim_data_dir(struct agent *agent, struct wire handover, struct error *error)
{
    agent->lock_fd = handover.length ? handover_lock_fd(handover)
                                     : folder_claim(settings_of(agent)->data_dir, "agent", error);
    return agent->lock_fd >= 0 && fcntl(agent->lock_fd, F_SETFD, FD_CLOEXEC) == 0;
}

/* The parts that do the work, from the bottom up. */
static bool open_core(struct agent *agent, struct wire handover, struct error *error)
{
    struct callback waker = {dispatch_wake, agent->dispatch};
    sched_configure(agent->sched, &(struct model){.tree = catalog_tree(agent->catalog)});
    agent->results = results_open(
        (struct results_parts){
            agent->base, agent->catalog, agent->sched, waker, {on_missed, take_delay, agent}},
        handover.length, error);
    if (!agent->results)
        return false;
    agent->logs = logs_open(agent->base, settings_of(agent)->data_dir);
    struct task_events events = {on_task_ended, on_task_gone, on_task_advanced, agent};
    agent->tasks = tasks_open((struct tasks_parts){agent->base, agent->catalog, agent->sched,
                                                   agent->results, agent->logs, events, waker},
                              handover, error);
    if (!agent->tasks)
        return false;
    agent->leases = leases_open(
        (struct leases_parts){agent->base, agent->catalog, agent->sched, agent->tasks, waker},
        handover);
    agent->gates = gates_open((struct gates_parts){agent->base, agent->catalog, agent->sched,
                                                   agent->results, agent->tasks, agent->leases,
                                                   waker, on_paused_itself, agent},
                              handover, error);
    return agent->gates != NULL;
}

static struct report *snapshot(void *agent)
{
    return reporter_snapshot(((struct agent *)agent)->reporter);
}

/* The parts that face the outside. */
static bool open_front(struct agent *agent, struct wire handover, struct error *error)
{
    agent->notices = notices_open(
        (struct notices_parts){agent->base, agent->catalog, agent->results, snapshot, agent},
        error);
    if (!agent->notices)
        return false;
    struct notifier *notifier = notices_notifier(agent->notices);
    agent->reporter =
        reporter_new((struct reporter_parts){agent->catalog, agent->sched, agent->results,
                                             agent->tasks, agent->leases, agent->gates, notifier},
                     handover);
    struct publisher_position position =
        handover.length ? handover_position(handover)
                        : (struct publisher_position){random_seed() | 1, 0, clock_now_ms()};
    agent->publisher = publisher_new(agent->base, position, reporter_snapshot, agent->reporter);
    agent->lifecycle = lifecycle_new(
        (struct lifecycle_parts){agent->base, agent->flags, agent->lock_fd, agent->catalog,
                                 agent->results, agent->logs, agent->tasks, agent->leases,
                                 agent->gates, agent->reporter, agent->publisher, enter_phase,
                                 agent},
        handover);
    agent->api =
        api_open((struct api_parts){agent->base, agent->catalog, agent->sched, agent->results,
                                    agent->logs, agent->tasks, agent->leases, agent->gates,
                                    agent->reporter, agent->lifecycle, notifier},
                 error);
    agent->reviver = agent->api ? reviver_new(agent->base, error) : NULL;
    return agent->reviver != NULL;
}

static bool start(struct agent *agent, struct wire handover, struct error *error)
{
    bool ok = claim_data_dir(agent, handover, error) && open_core(agent, handover, error) &&
              open_front(agent, handover, error);
    if (ok) {
        dispatch_connect(agent->dispatch,
                         (struct dispatch_parts){agent->sched, agent->gates, agent->leases,
                                                 agent->tasks, agent->reporter, on_turned, agent});
        apply_settings(agent);
        catalog_start(agent->catalog, results_past(agent->results),
                      (struct catalog_events){on_adopted, wake, agent});
        gates_start(agent->gates);
        agent->service = service_start(agent->base, reporter_summary, agent->reporter);
        log_info("bistro-agent %s %s as \"%s\", with its data in %s", PACKAGE_VERSION,
                 handover.length ? "upgraded in place" : "started", settings_of(agent)->name,
                 settings_of(agent)->data_dir);
    }
    return ok;
}

/* Closing the stores finishes their pending writes, which completes tasks and answers requests. */
static void finish_work(struct agent *agent)
{
    if (agent->has_verdict)
        notices_drain(agent->notices);
    notices_close(agent->notices);
    if (agent->gates)
        enter_phase(agent, PHASE_CLOSED);
    service_free(agent->service);
    tasks_close(agent->tasks);
    leases_close(agent->leases);
    results_close(agent->results);
    logs_close(agent->logs);
}

/* A stop before everything is done is not what --until-done was waiting for. */
static bool has_succeeded(const struct agent *agent)
{
    return (agent->all_done || !settings_of(agent)->until_done) &&
           !tasks_lost_a_result(agent->tasks) && !lifecycle_left_tasks(agent->lifecycle);
}

/* Returns EXIT_SUCCESS, or the status to exit with. */
static int load_and_start(struct agent *agent)
{
    struct error error;
    struct buf saved = {0};
    bool ok = handover_read(&saved, &error);
    struct wire handover = {saved.data, saved.length};
    int status = EXIT_SUCCESS;
    if (ok && !catalog_load(agent->catalog, handover)) {
        status = EXIT_USAGE;
    } else if (!ok || !start(agent, handover, &error)) {
        log_error("%s", error.text);
        finish_work(agent);
        status = EXIT_FAILURE;
    }
    buf_free(&saved);
    return status;
}

/* Returns the exit status. */
static int run(struct agent *agent)
{
    int status = load_and_start(agent);
    if (status != EXIT_SUCCESS)
        return status;
    event_base_dispatch(agent->base);
    finish_work(agent);
    reporter_refresh(agent->reporter);
    publisher_say_goodbye(agent->publisher);
    return has_succeeded(agent) ? EXIT_SUCCESS : EXIT_FAILURE;
}

static void give_up_waiting(void *exit_status)
{
    _exit(*(const int *)exit_status);
}

/* Threads that list nodes or fetch config have been cancelled, but one may be stuck in the kernel.
 */
static void await_threads(struct event_base *base, int exit_status)
{
    struct timer *timer = timer_new(base, give_up_waiting, &exit_status);
    timer_after(timer, 2000);
    while (background_count())
        event_base_loop(base, EVLOOP_ONCE);
    timer_free(timer);
}

static void free_parts(struct agent *agent, int exit_status)
{
    reviver_free(agent->reviver);
    api_free(agent->api);
    lifecycle_close(agent->lifecycle);
    publisher_free(agent->publisher);
    notices_free(agent->notices);
    reporter_free(agent->reporter);
    gates_free(agent->gates);
    leases_free(agent->leases);
    tasks_free(agent->tasks);
    results_free(agent->results);
    sched_free(agent->sched);
    catalog_close(agent->catalog);
    dispatch_free(agent->dispatch);
    fd_close(&agent->lock_fd);
    await_threads(agent->base, exit_status);
    lifecycle_free(agent->lifecycle);
    catalog_free(agent->catalog);
    event_base_free(agent->base);
}

int agent_run(const struct flags *flags)
{
    /* Their default action is to kill, and they may come before there is a handler. */
    loop_defer_signal(SIGHUP);
    loop_defer_signal(SIGUSR2);
    log_as_daemon();
    alloc_return_large_blocks();
    struct agent agent = {
        .flags = flags, .base = loop_new(), .lock_fd = -1, .sched = sched_new(random_seed())};
    agent.dispatch = dispatch_new(agent.base);
    agent.catalog = catalog_new(agent.base, flags);
    int exit_status = run(&agent);
    free_parts(&agent, exit_status);
    return exit_status;
}
