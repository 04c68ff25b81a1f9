#include "common/sqlite/writer.h"

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/os/file.h"

#include <errno.h>
#include <semaphore.h>
#include <sys/eventfd.h>

enum { RETRY_MS = 500 };

struct writer {
    struct writer_options options;
    struct operation *first, *last; /* everything unfinished */
    size_t pending_bytes;
    char *failure;
    int64_t next_batch_ms;
    bool hurried, found_damage;
    struct timer *timer;
    struct event *finished;

    /* While batch_last is set, the thread owns these and the operations from first to it. */
    struct operation *batch_last;
    struct sql *sql;
    bool batch_ok;
    struct error batch_error;

    pthread_t thread;
    sem_t batch_ready, batch_finished;
    int finished_fd;
};

static struct operation *next_in_batch(const struct writer *writer,
                                       const struct operation *operation)
{
    return operation == writer->batch_last ? NULL : operation->next;
}

static void run_batch(struct writer *writer)
{
    bool begun = false;
    for (struct operation *at = writer->first; at; at = next_in_batch(writer, at)) {
        if (at->change && !begun)
            sql_begin(writer->sql);
        begun = begun || at->change;
        if (at->change)
            at->change(at, writer->sql);
    }
    writer->batch_ok = !begun || sql_commit(writer->sql, &writer->batch_error);
    if (!writer->batch_ok && !writer->options.lossy)
        return;
    for (struct operation *at = writer->first; at; at = next_in_batch(writer, at)) {
        struct error error;
        if (at->read)
            at->read(at, writer->sql);
        if (!sql_check(writer->sql, &error))
            at->failure = xstrdup(error.text);
    }
}

static void await(sem_t *semaphore)
{
    while (sem_wait(semaphore) != 0 && errno == EINTR)
        continue;
}

static void *run(void *context)
{
    struct writer *writer = context;
    for (await(&writer->batch_ready); writer->batch_last; await(&writer->batch_ready)) {
        run_batch(writer);
        sem_post(&writer->batch_finished);
        eventfd_write(writer->finished_fd, 1);
    }
    return NULL;
}

static void start_batch(void *context)
{
    struct writer *writer = context;
    if (writer->first && !writer->batch_last) {
        writer->hurried = false;
        writer->next_batch_ms = clock_now_ms() + writer->options.gap_ms;
        writer->batch_last = writer->last;
        sem_post(&writer->batch_ready);
    }
}

static void schedule_batch(struct writer *writer)
{
    if (writer->first && !writer->batch_last)
        timer_at(writer->timer, writer->hurried ? 0 : writer->next_batch_ms);
}

static void finish_operations(struct writer *writer)
{
    for (bool more = true; more;) {
        struct operation *operation = writer->first;
        more = operation != writer->batch_last;
        writer->first = operation->next;
        writer->pending_bytes -= operation->bytes;
        char *own_failure = operation->failure;
        bool unsaved = !writer->batch_ok && (operation->change || !writer->options.lossy);
        operation->done(operation, unsaved ? writer->batch_error.text : own_failure);
        free(own_failure);
    }
}

static void end_batch(struct writer *writer, bool may_retry)
{
    await(&writer->batch_finished);
    writer->found_damage = writer->sql->damaged;
    if (writer->batch_ok && writer->failure)
        log_info("%s can be written again", writer->sql->path);
    log_standing_error(&writer->failure, writer->batch_ok ? NULL : writer->batch_error.text);
    if (!writer->batch_ok)
        writer->next_batch_ms = clock_now_ms() + RETRY_MS;
    if (writer->batch_ok || writer->options.lossy || !may_retry)
        finish_operations(writer);
    writer->batch_last = NULL;
}

static void on_finished(int fd, short what, void *context)
{
    struct writer *writer = context;
    eventfd_t count;
    eventfd_read(fd, &count);
    end_batch(writer, true);
    schedule_batch(writer);
    if (writer->options.on_batch)
        writer->options.on_batch(writer->options.context);
}

struct writer *writer_new(struct event_base *base, struct sql *sql, struct writer_options options,
                          struct error *error)
{
    struct writer *writer = xcalloc(1, sizeof *writer);
    *writer =
        (struct writer){.options = options, .sql = sql, .finished_fd = eventfd(0, EFD_CLOEXEC)};
    sem_init(&writer->batch_ready, 0, 0);
    sem_init(&writer->batch_finished, 0, 0);
    if (writer->finished_fd < 0)
        error_set(error, "cannot create an event descriptor: %s", strerror(errno));
    if (writer->finished_fd < 0 || !thread_start(&writer->thread, run, writer, error)) {
        fd_close(&writer->finished_fd);
        sql_close(sql);
        free(writer);
        return NULL;
    }
    writer->timer = timer_new(base, start_batch, writer);
    writer->finished = loop_watch_fd(base, writer->finished_fd, on_finished, writer);
    return writer;
}

void writer_submit(struct writer *writer, struct operation *operation)
{
    bool was_idle = !writer->first;
    operation->next = NULL;
    operation->failure = NULL;
    operation->submitted_ms = clock_now_ms();
    *(was_idle ? &writer->first : &writer->last->next) = operation;
    writer->last = operation;
    writer->pending_bytes += operation->bytes;
    if (was_idle)
        schedule_batch(writer);
}

void writer_hurry(struct writer *writer)
{
    writer->hurried = writer->first != NULL;
    schedule_batch(writer);
}

int64_t writer_oldest_ms(const struct writer *writer)
{
    const struct operation *oldest = writer->first;
    while (oldest && oldest->read && !oldest->change)
        oldest = oldest->next;
    return oldest ? oldest->submitted_ms : CLOCK_NEVER;
}

size_t writer_pending_bytes(const struct writer *writer)
{
    return writer->pending_bytes;
}

const char *writer_failure(const struct writer *writer)
{
    return writer->failure;
}

bool writer_found_damage(const struct writer *writer)
{
    return writer->found_damage;
}

void writer_free(struct writer *writer)
{
    if (!writer)
        return;
    if (writer->batch_last)
        end_batch(writer, true);
    while (writer->first) {
        start_batch(writer);
        end_batch(writer, false);
    }
    sem_post(&writer->batch_ready);
    pthread_join(writer->thread, NULL);
    timer_free(writer->timer);
    loop_unwatch(&writer->finished);
    fd_close(&writer->finished_fd);
    sql_close(writer->sql);
    free(writer->failure);
    free(writer);
}
