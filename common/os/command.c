#include "common/os/command.h"

#include "common/base/clock.h"
#include "common/base/hash.h"
#include "common/base/text.h"
#include "common/base/thread.h"
#include "common/os/file.h"
#include "common/os/spawn.h"
#include "common/os/warden.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/queue.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

enum { KEPT_STDERR_BYTES = 500, SUSPENDED_POLL_MS = 20 };

/* One run of a command, from before its warden starts until its tree is gone. */
struct run {
    char *program;
    uint64_t argv_hash;
    struct warden warden;
    int interrupt_fd; /* readable once it is to make way for an exec */
    bool survives;    /* its caller has given up waiting for its tree */
    LIST_ENTRY(run) link;
};

/* An exec is the whole process's, so this is too. */
static struct {
    pthread_mutex_t lock;
    LIST_HEAD(, run) list;
    bool suspended;
    pthread_t suspender;
} runs = {.lock = PTHREAD_MUTEX_INITIALIZER};

void command_suspend_all(bool suspended)
{
    pthread_mutex_lock(&runs.lock);
    runs.suspended = suspended;
    runs.suspender = pthread_self();
    const struct run *run;
    LIST_FOREACH (run, &runs.list, link)
        if (suspended)
            eventfd_write(run->interrupt_fd, 1);
    pthread_mutex_unlock(&runs.lock);
}

bool command_wind_up(struct error *error)
{
    pthread_mutex_lock(&runs.lock);
    bool ended = LIST_EMPTY(&runs.list) ||
                 FAIL(error, "\"%s\" has not ended", LIST_FIRST(&runs.list)->program);
    pthread_mutex_unlock(&runs.lock);
    warden_dismiss_idle();
    return ended;
}

/* Returns with the lock held, unless the command is cancelled first. */
static bool lock_when_not_suspended(const struct command *command, struct error *error)
{
    for (;;) {
        pthread_mutex_lock(&runs.lock);
        if (!runs.suspended || pthread_equal(runs.suspender, pthread_self()))
            return true;
        pthread_mutex_unlock(&runs.lock);
        if (poll(&(struct pollfd){command->cancel_fd, POLLIN, 0}, 1, SUSPENDED_POLL_MS) == 1)
            return FAIL(error, "\"%s\" was cancelled", command->argv[0]);
    }
}

static bool has_survivor(uint64_t argv_hash)
{
    const struct run *run;
    LIST_FOREACH (run, &runs.list, link)
        if (run->survives && run->argv_hash == argv_hash)
            return true;
    return false;
}

static struct run *run_new(const struct command *command, struct error *error)
{
    const char *program = command->argv[0];
    uint64_t hash = 0;
    for (char *const *word = command->argv; *word; word++)
        hash = hash_text(hash, *word);
    if (!lock_when_not_suspended(command, error))
        return NULL;
    struct run *run = NULL;
    int fd = eventfd(0, EFD_CLOEXEC);
    if (fd < 0) {
        error_set(error, "cannot run \"%s\": %s", program, strerror(errno));
    } else if (has_survivor(hash)) {
        error_set(error, "\"%s\" is not run again while a process of its last run survives KILL",
                  program);
        close(fd);
    } else {
        run = xcalloc(1, sizeof *run);
        *run = (struct run){.program = xstrdup(program), .argv_hash = hash, .interrupt_fd = fd};
        LIST_INSERT_HEAD(&runs.list, run, link);
    }
    pthread_mutex_unlock(&runs.lock);
    return run;
}

static void run_free(struct run *run)
{
    pthread_mutex_lock(&runs.lock);
    LIST_REMOVE(run, link);
    pthread_mutex_unlock(&runs.lock);
    close(run->interrupt_fd);
    free(run->program);
    free(run);
}

static void *await_survivor(void *context)
{
    struct run *run = context;
    while (waitpid(run->warden.pid, NULL, 0) < 0 && errno == EINTR)
        continue;
    run_free(run);
    return NULL;
}

/* Frees the run, now or when its tree is gone. */
static void run_end(struct run *run)
{
    /* The main thread runs commands at the start, when the agent must be alone in its cgroup. */
    bool may_keep = syscall(SYS_gettid) != getpid();
    if (!run->warden.pid || warden_end(&run->warden, may_keep)) {
        run_free(run);
        return;
    }
    struct error unused;
    pthread_mutex_lock(&runs.lock);
    run->survives = true;
    pthread_mutex_unlock(&runs.lock);
    if (!thread_start(NULL, await_survivor, run, &unused))
        await_survivor(run);
}

struct collector {
    const struct command *command;
    command_consumer *consume;
    void *context;
    struct buf *output, errors;
    int64_t deadline_ms;
    bool interrupted;
};

enum { OUT, ERR, VERDICT, CANCEL, INTERRUPT, WATCHED };

/* Returns false once there is nothing more to read for now. */
static bool read_some(struct pollfd *stream, struct buf *out)
{
    char block[8192];
    ssize_t count = stream->fd < 0 ? -1 : read(stream->fd, block, sizeof block);
    if (count > 0)
        buf_add(out, block, (size_t)count);
    else if (count == 0)
        stream->fd = -1;
    return count > 0;
}

/* Likewise. */
static bool read_streams(struct collector *collector, struct pollfd *fds)
{
    struct buf *errors = &collector->errors;
    bool more = read_some(&fds[OUT], collector->output);
    if (more && collector->consume && collector->consume(collector->context, collector->output))
        collector->deadline_ms = clock_now_ms() + collector->command->timeout_ms;
    more = read_some(&fds[ERR], errors) || more;
    if (errors->length > KEPT_STDERR_BYTES)
        buf_consume(errors, errors->length - KEPT_STDERR_BYTES);
    return more;
}

/* Returns true once the verdict has come, and all that was printed before it has been read. */
static bool collect(struct collector *collector, struct pollfd *fds, struct error *error)
{
    const struct command *command = collector->command;
    collector->deadline_ms = clock_now_ms() + command->timeout_ms;
    for (;;) {
        poll(fds, WATCHED, clock_timeout_ms(collector->deadline_ms));
        collector->interrupted = fds[INTERRUPT].revents && !fds[CANCEL].revents;
        if (fds[CANCEL].revents || collector->interrupted)
            return FAIL(error, "was cancelled");
        bool more = read_streams(collector, fds);
        if (collector->output->length > command->output_limit)
            return FAIL(error, "printed more than the limit of %zu MiB",
                        command->output_limit >> 20);
        if (fds[VERDICT].revents && !more)
            return true;
        if (clock_now_ms() >= collector->deadline_ms)
            return FAIL(error, "timed out after %g s", (double)command->timeout_ms / 1000);
    }
}

static void explain_exit(int status, const struct buf *errors, struct error *error)
{
    size_t length = errors->length;
    const char *text = text_trim(buf_text(errors), &length);
    const char *newline = memrchr(text, '\n', length);
    const char *line = newline ? newline + 1 : text;
    char *how = spawn_describe_exit(status);
    error_set(error, "%s%s%.*s", how, length ? ": " : "", (int)(text + length - line), line);
    free(how);
}

static bool watch(struct collector *collector, struct run *run, int out, int err,
                  struct error *error)
{
    fcntl(out, F_SETFL, O_NONBLOCK);
    fcntl(err, F_SETFL, O_NONBLOCK);
    struct pollfd fds[WATCHED] = {[OUT] = {out, POLLIN, 0},
                                  [ERR] = {err, POLLIN, 0},
                                  [VERDICT] = {run->warden.fd, POLLIN, 0},
                                  [CANCEL] = {collector->command->cancel_fd, POLLIN, 0},
                                  [INTERRUPT] = {run->interrupt_fd, POLLIN, 0}};
    if (collect(collector, fds, error)) {
        int status = 0;
        enum warden_verdict verdict = warden_read_verdict(&run->warden, &status, error);
        if (verdict == WARDEN_COMMAND_NOT_STARTED)
            return false;
        if (verdict == WARDEN_DIED)
            error_set(error, "was ended, because its warden died");
        else if (status)
            explain_exit(status, &collector->errors, error);
        else
            return true;
    }
    return FAIL(error, "\"%s\" %s", run->program, error->text);
}

static bool run_once(struct collector *collector, struct error *error)
{
    const struct command *command = collector->command;
    struct run *run = run_new(command, error);
    if (!run)
        return false;
    int out[2] = {-1, -1};
    int err[2] = {-1, -1};
    bool ok = ((pipe2(out, O_CLOEXEC) == 0 && pipe2(err, O_CLOEXEC) == 0) ||
               FAIL(error, "cannot run \"%s\": %s", run->program, strerror(errno))) &&
              warden_start(&run->warden, command->argv, command->search_path, command->input,
                           out[1], err[1], error);
    fd_close(&out[1]);
    fd_close(&err[1]);
    ok = ok && watch(collector, run, out[0], err[0], error);
    fd_close(&out[0]);
    fd_close(&err[0]);
    run_end(run);
    return ok;
}

bool command_run(const struct command *command, struct buf *output, struct error *error)
{
    return command_stream(command, NULL, NULL, output, error);
}

bool command_stream(const struct command *command, command_consumer *consume, void *context,
                    struct buf *output, struct error *error)
{
    size_t earlier = consume ? 0 : output->length;
    for (;;) {
        struct collector collector = {
            .command = command, .consume = consume, .context = context, .output = output};
        bool ok = run_once(&collector, error);
        buf_free(&collector.errors);
        if (!collector.interrupted)
            return ok;
        buf_truncate(output, earlier);
    }
}
