/* Stands in for a fleet's agents: the real report encoder and seal, and one TCP connection for each
 * host, to a port on loopback.
 *
 *   simulate-hosts PORT KEY-FILE HOSTS JOBS EVERY-MS
 *
 * The last of the jobs has a schedule, and 14 periods.
 *
 * Each line on stdin is a command, and gets a line in answer. "change" fails one more task of one
 * host; "freeze" stops all progress, and prints how many tasks are done and how many there are. */
#include "common/base/clock.h"
#include "common/base/hash.h"
#include "common/base/log.h"
#include "common/fleet/report.h"
#include "common/fleet/seal.h"
#include "common/os/file.h"
#include "common/os/loop.h"
#include "common/os/spawn.h"

#include <arpa/inet.h>
#include <endian.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/uio.h>
#include <unistd.h>

enum { TASKS = 5000, LEAST_GAP_MS = 500, RUNNING_JOBS = 2, DAY_SEC = 86400 };

struct host {
    struct simulation *simulation;
    int64_t index, sequence, done, failed, sent_ms;
    int fd;
    bool greeted;
    struct event *readable;
    struct timer *timer;
};

struct simulation {
    struct event_base *base;
    struct keys keys;
    int64_t port, host_count, job_count, every_ms, started_ms;
    int64_t tonight; /* the time of the open period */
    struct host *hosts;
    uint64_t random;
    bool frozen;
};

static int64_t below(struct simulation *simulation, int64_t limit)
{
    return (int64_t)(random_next(&simulation->random) % (uint64_t)limit);
}

/* Every job is under way. Two have tasks running, and one host in twenty is held or failing. */
static struct report_job describe_job(const struct host *host, int64_t number)
{
    struct report_job job = {.name = xformat("backfill-%02" PRId64, number),
                             .config_hash = hash_bytes(0, &number, sizeof number),
                             .rate = 0.1 + (double)((host->index + number) % 97) / 100};
    job.counts[COUNT_DONE] = host->done;
    job.counts[COUNT_FAILED] = number ? 0 : host->failed;
    job.counts[COUNT_RUNNING] = number < RUNNING_JOBS ? 2 : 0;
    job.counts[COUNT_WAITING] = TASKS - counts_total(job.counts);
    for (int64_t i = 0; i < job.counts[COUNT_RUNNING]; i++)
        ARRAY_PUSH(job.longest,
                   (struct report_task){.node = xformat("shard%" PRId64, host->done + i),
                                        .running_sec = 3 + i});
    if (host->index % 20 == 0)
        strings_take(&job.holds, xformat("throttle: \"lag\" reads %" PRId64
                                         "; it holds above 5, and resumes at 2",
                                         6 + host->done % 9));
    if (host->index % 20 == 1 && number == 0) {
        struct report_failure failure = {.message = xstrdup("exited with status N: lock timeout"),
                                         .count = 1};
        ARRAY_PUSH(failure.samples,
                   (struct report_sample){xstrdup("shard7"),
                                          xstrdup("exited with status 1: lock timeout"), NULL});
        ARRAY_PUSH(job.failures, failure);
    }
    return job;
}

/* Makes it a nightly job with a period open. One host in twenty missed some tasks last night, and
 * names as many old successes as a report can. */
static void add_periods(const struct host *host, struct report_job *job)
{
    int64_t tonight = host->simulation->tonight;
    int64_t missed = host->index % 20 == 2 ? REPORT_MAX_OLDEST : 0;
    job->recurs = job->scheduled = true;
    job->next_period = tonight + DAY_SEC;
    job->next_time = job->next_period + host->index % 1800;
    job->counts[COUNT_MISSED] = missed;
    ARRAY_PUSH(job->periods, (struct report_period){.time = tonight,
                                                    .done = job->counts[COUNT_DONE],
                                                    .left = TASKS - job->counts[COUNT_DONE],
                                                    .open = true});
    for (int64_t age = 1; age < REPORT_MAX_PERIODS; age++) {
        struct report_period period = {.time = tonight - age * DAY_SEC};
        period.missed = age == 1 ? missed : 0;
        period.done = TASKS - period.missed;
        period.cause = period.missed ? xstrdup("exited with status 1: lock timeout") : NULL;
        ARRAY_PUSH(job->periods, period);
    }
    job->unnamed_success_time = tonight - DAY_SEC + host->index % 1800;
    job->oldest_success_time = job->unnamed_success_time - (missed ? DAY_SEC : 0);
    for (int64_t i = 0; i < (missed ? missed : REPORT_MAX_SAMPLES); i++)
        ARRAY_PUSH(job->oldest, (struct report_success){xformat("shard%" PRId64, TASKS - i),
                                                        job->oldest_success_time, missed > 0});
    job->unnamed = TASKS - (int64_t)job->oldest.count;
}

static void encode(struct host *host, struct buf *message)
{
    struct simulation *simulation = host->simulation;
    struct report *report = xcalloc(1, sizeof *report);
    char *rack = xformat("r%03" PRId64, host->index / 50);
    *report = (struct report){.host = xformat("db%05" PRId64 ".example", host->index),
                              .version = xstrdup(PACKAGE_VERSION),
                              .run_id = (uint64_t)host->index + 1,
                              .sequence = ++host->sequence,
                              .uptime_ms = clock_now_ms() - simulation->started_ms,
                              .config_hash = hash_text(0, "config"),
                              .known = true,
                              .labels = json_new_object()};
    json_add_string(report->labels, "rack", rack);
    for (int64_t number = 0; number < simulation->job_count; number++)
        ARRAY_PUSH(report->jobs, describe_job(host, number));
    if (report->jobs.count)
        add_periods(host, &report->jobs.items[report->jobs.count - 1]);
    report_encode(report, message);
    seal_close(&simulation->keys, message);
    report_free(report);
    free(rack);
}

/* As an agent does, it tries again after one or two seconds. */
static void hang_up(struct host *host)
{
    loop_unwatch(&host->readable);
    fd_close(&host->fd);
    host->greeted = false;
    timer_after(host->timer, 1000 + below(host->simulation, 1000));
}

static void send_report(struct host *host)
{
    struct buf message = {0};
    host->done += !host->simulation->frozen && host->done < TASKS / 2;
    encode(host, &message);
    uint64_t length = htobe64(message.length);
    struct iovec parts[] = {{&length, sizeof length}, {message.data, message.length}};
    host->sent_ms = clock_now_ms();
    if (writev(host->fd, parts, 2) == (ssize_t)(sizeof length + message.length))
        timer_after(host->timer, host->simulation->every_ms);
    else
        hang_up(host);
    buf_free(&message);
}

static void on_readable(int fd, short what, void *context)
{
    struct host *host = context;
    char header[8];
    if (host->greeted || read(fd, header, sizeof header) != sizeof header ||
        write(fd, "\0SP\0\0\x20\0\0", sizeof header) != sizeof header) {
        hang_up(host);
        return;
    }
    host->greeted = true;
    send_report(host);
}

static void on_timer(void *context)
{
    struct host *host = context;
    if (host->greeted) {
        send_report(host);
        return;
    }
    struct sockaddr_in address = {.sin_family = AF_INET,
                                  .sin_port = htons((uint16_t)host->simulation->port),
                                  .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    host->fd = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
    if (connect(host->fd, (struct sockaddr *)&address, sizeof address) == 0 || errno == EINPROGRESS)
        host->readable = loop_watch_fd(host->simulation->base, host->fd, on_readable, host);
    else
        hang_up(host);
}

static void on_command(int fd, short what, void *context)
{
    struct simulation *simulation = context;
    char command[16] = "";
    if (read(fd, command, sizeof command - 1) <= 0)
        _exit(EXIT_SUCCESS);
    int64_t done = 0;
    if (strcmp(command, "change\n") == 0) {
        struct host *host = &simulation->hosts[below(simulation, simulation->host_count)];
        int64_t wait_ms = host->sent_ms + LEAST_GAP_MS - clock_now_ms();
        host->failed++;
        timer_within(host->timer, wait_ms > 20 ? wait_ms : 20);
    } else {
        simulation->frozen = true;
    }
    for (int64_t i = 0; i < simulation->host_count; i++)
        done += simulation->hosts[i].done * simulation->job_count;
    printf("%" PRId64 " %" PRId64 "\n", done,
           simulation->host_count * simulation->job_count * TASKS);
    fflush(stdout);
}

int main(int argc, char **argv)
{
    struct simulation simulation = {.base = loop_new(), .started_ms = clock_now_ms(), .random = 1};
    struct error error = {"usage: simulate-hosts PORT KEY-FILE HOSTS JOBS EVERY-MS"};
    spawn_prepare_process();
    if (argc != 6 || !keys_load(argv[2], &simulation.keys, &error)) {
        log_error("%s", error.text);
        return EXIT_USAGE;
    }
    simulation.port = strtoll(argv[1], NULL, 10);
    simulation.host_count = strtoll(argv[3], NULL, 10);
    simulation.job_count = strtoll(argv[4], NULL, 10);
    simulation.every_ms = strtoll(argv[5], NULL, 10);
    simulation.tonight = clock_wall_ms() / 1000 / DAY_SEC * DAY_SEC;
    simulation.hosts = xcalloc((size_t)simulation.host_count, sizeof *simulation.hosts);
    for (int64_t i = 0; i < simulation.host_count; i++) {
        struct host *host = &simulation.hosts[i];
        *host = (struct host){.simulation = &simulation,
                              .index = i,
                              .done = below(&simulation, 1000),
                              .fd = -1,
                              .timer = timer_new(simulation.base, on_timer, host)};
        timer_after(host->timer, below(&simulation, simulation.every_ms));
    }
    loop_watch_fd(simulation.base, STDIN_FILENO, on_command, &simulation);
    return event_base_dispatch(simulation.base);
}
