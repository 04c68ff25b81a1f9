#include "tests/fuzz/targets.h"

#include "agent/config/central.h"
#include "agent/config/sieve.h"
#include "agent/runner/error_line.h"
#include "agent/runner/status_pipe.h"
#include "agent/tasks/invocation.h"
#include "agent/tasks/outcome.h"
#include "common/base/text.h"
#include "common/fleet/orders.h"
#include "common/os/file.h"
#include "common/view/view.h"
#include "nodesrc/build.h"
#include "nodesrc/cron.h"

#include <sys/mman.h>
#include <unistd.h>

static void require(bool property)
{
    if (!property)
        abort();
}

static void require_valid_json(const char *text)
{
    struct error error;
    struct json *value = json_parse(text, strlen(text), NULL, &error);
    require(value != NULL);
    json_free(value);
}

/* Schedules some tasks and builds their commands. Nothing is fetched or started. */
static void rehearse(struct config *config)
{
    struct listings listings;
    listings_init(&listings, config->plan, NULL, false);
    struct build build = {.plan = config->plan, .listings = &listings, .now = 1900000000};
    build_run(&build);
    if (build.tree) {
        struct sched *sched = sched_new(1);
        struct sieve sieve = sieve_begin(config, build.tree);
        struct model model = sieve_finish(&sieve);
        struct run *run;
        sched_configure(sched, &model);
        for (int i = 0; i < 20 && (run = sched_next(sched, i)); i++) {
            struct launch launch = invocation_build(
                config_find_job(config, sched_job_name(run->job)), run, NULL, 0, NULL);
            require(launch.argv.count > 0);
            launch_free(&launch);
            if (i % 2)
                sched_finish(sched, run, TASK_DONE, 0);
        }
        sched_free(sched);
    }
    tree_free(build.tree);
    build_clear(&build);
    listings_free(&listings);
}

static bool run_config(const char *bytes, size_t length)
{
    /* Flags win, so no input can make this run a command or take much memory. */
    static const char settings[] =
        "{\"config_commands\": [], \"max_nodes\": 2000, \"data_dir\": \"/nonexistent\"}";
    struct error error;
    int fd = memfd_create("config", MFD_CLOEXEC);
    require(fd_write_all(fd, bytes, length));
    struct flags flags = {.config_path = xformat("/proc/self/fd/%d", fd),
                          .settings = json_parse(settings, strlen(settings), NULL, &error)};
    struct host host = {.name = "host", .fqdn = "host.example", .gpus_known = true, .gpus = 2};
    struct central *central = central_new();
    struct problems problems = {0};
    struct config *config =
        config_load(&(struct config_inputs){&flags, &host, central, NULL}, &problems);
    bool accepted = !problems.error_count;
    require(config || !accepted);
    if (config)
        rehearse(config);
    config_free(config);
    problems_free(&problems);
    central_free(central);
    flags_free(&flags);
    close(fd);
    return accepted;
}

/* The input is an object with "cron" and perhaps "timezone". */
static bool run_cron(const char *bytes, size_t length)
{
    struct error error;
    struct json *item = json_parse(bytes, length, NULL, &error);
    struct problems problems = {0};
    struct cron cron = {0};
    cron_read(&cron, json_get(item, "cron"), json_get(item, "timezone"), &problems);
    bool accepted = json_get(item, "cron") && !problems.error_count;
    int64_t from = 1899000000;
    for (int i = 0; accepted && i < 5; i++) {
        int64_t next = cron_next(&cron, from);
        if (next == CRON_NEVER)
            break;
        require(next >= from && (next > CRON_LAST_TIME || cron_next(&cron, next) == next));
        from = next + 1;
    }
    cron_free(&cron);
    problems_free(&problems);
    json_free(item);
    return accepted;
}

/* As both the status path and stderr. */
static void read_as_a_keeper(const char *bytes, size_t length)
{
    struct outbox outbox = {.fd = -1};
    struct status_pipe pipe = {.outbox = &outbox, .takes_status = true};
    status_pipe_add(&pipe, bytes, length);
    status_pipe_finish(&pipe);
    require(progress_parts(&pipe.progress) >= 0 && progress_parts(&pipe.progress) < PARTS_PER_TASK);
    status_pipe_free(&pipe);
    buf_free(&outbox.queue);
    struct buf line = {0};
    struct buf context = {0};
    error_line_find(bytes, length, &line, &context);
    require(context.length <= REPORT_CONTEXT_BYTES &&
            utf8_valid_length(context.data, context.length) == context.length);
    buf_free(&line);
    buf_free(&context);
}

static bool run_status(const char *bytes, size_t length)
{
    struct buf line = {0};
    buf_add(&line, bytes, length);
    read_as_a_keeper(bytes, length);
    struct result result = {.ending = ENDING_EXITED, .status_line = {line.data, line.length}};
    int64_t reported;
    struct status status =
        outcome_status(&result, &(struct terms){true, 5, -1}, NULL, 0, &reported);
    require(status.state != TASK_RUNNING && status.state != TASK_RESTING);
    if (status.data)
        require_valid_json(status.data);
    bool accepted = !status.data || !strstr(status.data, "\"exception\"");
    status_free(&status);
    buf_free(&line);
    return accepted;
}

static bool run_orders(const char *bytes, size_t length)
{
    struct error error;
    struct orders orders = {0};
    bool accepted = orders_decode(bytes, length, &orders, &error);
    for (size_t i = 0; accepted && i < orders.list.count; i++)
        selector_takes(&orders.list.items[i].hosts, "host", NULL);
    orders_clear(&orders);
    return accepted;
}

static bool run_report(const char *bytes, size_t length)
{
    struct error error;
    if (run_orders(bytes, length))
        return true;
    struct report *report = report_decode(bytes, length, &error);
    if (!report)
        return false;
    /* The aggregator stores what it has accepted, and must be able to read that back. */
    struct buf stored = {0};
    report_encode(report, &stored);
    struct report *again = report_decode(stored.data, stored.length, &error);
    require(again != NULL);
    struct totals totals = {0};
    struct member member = {.name = report->host, .report = report};
    totals_add(&totals, &member, NULL);
    struct buf metrics = {0};
    view_metrics(&(struct view){(struct member *[]){&member}, 1, &totals}, &metrics);
    require(utf8_valid_length(metrics.data, metrics.length) == metrics.length);
    totals_subtract(&totals, &member);
    require(!totals.jobs.count && !totals.errors.count && !totals.warnings.count);
    totals_free(&totals);
    buf_free(&metrics);
    report_free(again);
    report_free(report);
    buf_free(&stored);
    return true;
}

const struct fuzz_target fuzz_targets[] = {{"config", run_config},
                                           {"cron", run_cron},
                                           {"status", run_status},
                                           {"report", run_report},
                                           {0}};
