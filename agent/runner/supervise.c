#include "agent/runner/supervise.h"

#include "agent/runner/error_line.h"
#include "common/base/clock.h"
#include "common/os/file.h"
#include "common/os/process_tree.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    PIPES = 3, /* stdout, stderr and status: descriptors 1, 2 and STATUS_FD in the task */
    STUCK_AFTER_MS = 3000,
};

struct watch {
    struct supervision *supervision;
    struct channel *channel;
    pid_t first; /* 0 once it has been reaped */
    int pipes[PIPES];
    int progress_fd; /* the writing end of the last, if the task opens it through /proc; or -1 */
    int64_t timeout_at;
    int64_t lease_at;    /* it holds even while the task is ending, and so bounds that */
    int64_t force_at;    /* when to send KILL, and then to send it again */
    int64_t force_since; /* when it was first sent */
    bool ending, stuck;
};

static struct pollfd poll_agent(const struct channel *channel)
{
    short events = outbox_is_empty(&channel->outbox) ? POLLIN : POLLIN | POLLOUT;
    return (struct pollfd){channel->agent_gone ? -1 : channel->outbox.fd, events, 0};
}

struct wire channel_receive(struct channel *channel)
{
    struct wire message = {0};
    while (!message.length && !channel->agent_gone) {
        struct pollfd agent = poll_agent(channel);
        poll(&agent, 1, -1);
        outbox_flush(&channel->outbox);
        message = wire_receive(channel->outbox.fd, channel->buffer, &channel->agent_gone);
    }
    return message;
}

/* An ordinary program expects no descriptor 3, and may put a file of its own there, which a write
 * to /dev/fd/3 would destroy. So it gets the path of ours, unless it runs as a user who may not
 * open that. */
static pid_t spawn_with_progress_path(struct watch *watch)
{
    struct supervision *supervision = watch->supervision;
    struct spawn spawn = supervision->spawn;
    struct strings env = {0};
    strings_add_all(&env, spawn.env);
    if (supervision->status_pipe || spawn.user) {
        strings_take(&env, xformat("BISTRO_PROGRESS=/dev/fd/%d", STATUS_FD));
    } else {
        watch->progress_fd = spawn.fds[STATUS_FD];
        supervision->spawn.fds[STATUS_FD] = spawn.fds[STATUS_FD] = 0;
        strings_take(&env, xformat("BISTRO_PROGRESS=/proc/%d/fd/%d", getpid(), watch->progress_fd));
    }
    spawn.env = &env;
    pid_t pid = spawn_start(&spawn, &supervision->error);
    int cause = errno;
    strings_free(&env);
    errno = cause;
    return pid;
}

static bool start(struct watch *watch)
{
    struct supervision *supervision = watch->supervision;
    const struct spawn_user *user = supervision->spawn.user;
    int *child_fds = supervision->spawn.fds;
    bool ok = true;
    for (int i = 0; ok && i < (supervision->hears_progress ? PIPES : PIPES - 1); i++) {
        int ends[2];
        ok = pipe2(ends, O_CLOEXEC) == 0;
        if (!ok)
            break;
        watch->pipes[i] = ends[0];
        child_fds[i + 1] = ends[1];
        /* Opening /dev/fd/N checks the pipe's owner. */
        ok = fcntl(ends[0], F_SETFL, O_NONBLOCK) == 0 &&
             (!user || fchown(ends[1], user->uid, user->gid) == 0);
    }
    if (ok)
        watch->first = supervision->hears_progress
                           ? spawn_with_progress_path(watch)
                           : spawn_start(&supervision->spawn, &supervision->error);
    int cause = errno;
    if (!ok)
        error_set(&supervision->error, "cannot create a pipe: %s", strerror(cause));
    for (int fd = 1; fd <= PIPES; fd++)
        if (child_fds[fd])
            close(child_fds[fd]);
    if (watch->first > 0)
        return true;
    supervision->result.ending = spawn_is_shortage(cause) ? ENDING_SHORTAGE : ENDING_NOT_STARTED;
    supervision->result.message = supervision->error.text;
    return false;
}

static void keep_ending(struct buf *ending, const char *bytes, size_t length)
{
    buf_add(ending, bytes, length);
    if (ending->length > 2 * (size_t)ERROR_SEARCH_BYTES)
        buf_consume(ending, ending->length - ERROR_SEARCH_BYTES);
}

/* Returns how many bytes it read. */
static size_t read_pipe(struct watch *watch, int index)
{
    struct supervision *supervision = watch->supervision;
    char *block = watch->channel->buffer;
    ssize_t count = watch->pipes[index] < 0 ? -1 : read(watch->pipes[index], block, 65536);
    if (count == 0)
        fd_close(&watch->pipes[index]);
    if (count <= 0)
        return 0;
    if (index + 1 == STATUS_FD)
        status_pipe_add(&supervision->status, block, (size_t)count);
    else
        capture_add(supervision->capture, STREAM_STDOUT + index, block, (size_t)count);
    if (index + 1 == STDERR_FILENO)
        keep_ending(&supervision->stderr_ending, block, (size_t)count);
    return (size_t)count;
}

/* The first call sends the signal; later ones can only bring KILL forward. */
static void end_tree(struct watch *watch, enum kill_reason reason, int signal, int64_t wait_ms)
{
    int64_t force_at = clock_now_ms() + (signal == SIGKILL ? 0 : wait_ms);
    if (force_at < watch->force_at)
        watch->force_at = force_at;
    watch->timeout_at = CLOCK_NEVER;
    if (watch->ending)
        return;
    watch->ending = true;
    if (process_tree_signal(getpid(), signal))
        watch->supervision->result.kill_reason = reason;
}

/* It is only a request, so the timeout and a real kill work afterwards as they would have. */
static void ask_to_yield(struct watch *watch, int signal)
{
    if (!watch->ending && process_tree_signal(getpid(), signal))
        watch->supervision->result.kill_reason = KILL_YIELD;
}

static void end_tree_as_launched(struct watch *watch, enum kill_reason reason)
{
    end_tree(watch, reason, watch->supervision->kill_signal, watch->supervision->kill_wait_ms);
}

/* Repeats, because a process may fork between the scan and the signal. */
static void force(struct watch *watch, int64_t now)
{
    process_tree_signal(getpid(), SIGKILL);
    if (watch->force_since == CLOCK_NEVER)
        watch->force_since = now;
    if (!watch->stuck && now - watch->force_since >= STUCK_AFTER_MS) {
        struct buf message = {0};
        wire_begin(&message, WIRE_STUCK);
        outbox_send(&watch->channel->outbox, &message);
        watch->stuck = true;
    }
    watch->force_at = now + (watch->stuck ? 2000 : 100);
}

/* As a subreaper we inherit every orphan, so having no child means that the tree is gone. */
static bool reap_and_see_if_gone(struct watch *watch)
{
    struct result *result = &watch->supervision->result;
    spawn_take_child_signal(watch->channel->child_signal_fd);
    for (;;) {
        int status;
        struct rusage usage;
        pid_t pid = wait4(-1, &status, WNOHANG | __WALL, &usage);
        if (pid <= 0)
            return pid < 0 && errno == ECHILD;
        result->cpu_ms += (usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) * 1000 +
                          (usage.ru_utime.tv_usec + usage.ru_stime.tv_usec) / 1000;
        result->peak_kb = usage.ru_maxrss > result->peak_kb ? usage.ru_maxrss : result->peak_kb;
        if (pid == watch->first) {
            result->wait_status = status;
            watch->first = 0;
        }
    }
}

static void hear_agent(struct watch *watch)
{
    struct channel *channel = watch->channel;
    outbox_flush(&channel->outbox);
    struct wire message = wire_receive(channel->outbox.fd, channel->buffer, &channel->agent_gone);
    if (!watch->supervision->killable)
        return;
    int signal = (int)wire_integer(message, TAG_SIGNAL);
    if (wire_type(message) == WIRE_KILL && wire_integer(message, TAG_KILL_REASON) == KILL_YIELD)
        ask_to_yield(watch, signal);
    else if (wire_type(message) == WIRE_KILL)
        end_tree(watch, (enum kill_reason)wire_integer(message, TAG_KILL_REASON),
                 signal ? signal : watch->supervision->kill_signal,
                 wire_integer(message, TAG_KILL_WAIT_MS));
    else if (wire_type(message) == WIRE_LEASE && watch->lease_at != CLOCK_NEVER)
        watch->lease_at = wire_integer(message, TAG_LEASE_UNTIL_MS);
    else if (channel->agent_gone)
        end_tree_as_launched(watch, KILL_STOP);
}

/* The time to KILL counts from the deadline, however late this process has woken. */
static void end_lease(struct watch *watch, int64_t now)
{
    const struct supervision *supervision = watch->supervision;
    end_tree(watch, KILL_LEASE, supervision->kill_signal,
             watch->lease_at + supervision->kill_wait_ms - now);
    watch->lease_at = CLOCK_NEVER;
}

static void watch_until_gone(struct watch *watch)
{
    for (;;) {
        int64_t wake_at = status_pipe_send(&watch->supervision->status);
        wake_at = watch->timeout_at < wake_at ? watch->timeout_at : wake_at;
        wake_at = watch->lease_at < wake_at ? watch->lease_at : wake_at;
        struct pollfd fds[PIPES + 2] = {[PIPES] = {watch->channel->child_signal_fd, POLLIN, 0},
                                        poll_agent(watch->channel)};
        for (int i = 0; i < PIPES; i++)
            fds[i] = (struct pollfd){watch->pipes[i], POLLIN, 0};
        poll(fds, COUNT_OF(fds),
             clock_timeout_ms(watch->force_at < wake_at ? watch->force_at : wake_at));
        for (int i = 0; i < PIPES; i++)
            if (fds[i].revents)
                read_pipe(watch, i);
        if (fds[PIPES].revents && reap_and_see_if_gone(watch))
            return;
        if (fds[PIPES + 1].revents)
            hear_agent(watch);
        if (!watch->first && watch->supervision->end_leftovers && !watch->ending)
            end_tree_as_launched(watch, KILL_NONE);
        int64_t now = clock_now_ms();
        if (now >= watch->timeout_at)
            end_tree_as_launched(watch, KILL_TIMEOUT);
        /* A renewal may be next in the socket. */
        if (now >= watch->lease_at && !(fds[PIPES + 1].revents & POLLIN))
            end_lease(watch, now);
        if (now >= watch->force_at)
            force(watch, now);
    }
}

void supervise(struct supervision *supervision, struct channel *channel)
{
    struct result *result = &supervision->result;
    int64_t started = clock_now_ms();
    struct watch watch = {
        .supervision = supervision,
        .channel = channel,
        .pipes = {-1, -1, -1},
        .progress_fd = -1,
        .timeout_at = supervision->timeout_ms ? started + supervision->timeout_ms : CLOCK_NEVER,
        .lease_at = supervision->lease_until_ms ? supervision->lease_until_ms : CLOCK_NEVER,
        .force_at = CLOCK_NEVER,
        .force_since = CLOCK_NEVER,
    };
    *result = (struct result){.ending = ENDING_EXITED};
    supervision->status =
        (struct status_pipe){.outbox = &channel->outbox, .takes_status = supervision->status_pipe};
    if (started >= watch.lease_at)
        *result = (struct result){.ending = ENDING_SHORTAGE,
                                  .message = "a lease ran out before its task could start"};
    else if (start(&watch))
        watch_until_gone(&watch);
    fd_close(&watch.progress_fd);
    /* A process outside the tree may have been handed a pipe, so take only what a pipe can hold. */
    for (int i = 0; i < PIPES; i++) {
        for (size_t total = 0, count = 1; count && total <= 1 << 20; total += count)
            count = read_pipe(&watch, i);
        fd_close(&watch.pipes[i]);
    }
    result->duration_ms = clock_now_ms() - started;
    struct status_pipe *status = &supervision->status;
    status_pipe_finish(status);
    result->status_line = (struct wire){buf_text(&status->status_line), status->status_line.length};
    result->bad_progress_lines = status->bad_lines;
    error_line_find(buf_text(&supervision->stderr_ending), supervision->stderr_ending.length,
                    &supervision->error_line, &supervision->error_context);
    result->error_line = buf_text(&supervision->error_line);
    result->error_context = supervision->error_context.data;
}

void supervision_free(struct supervision *supervision)
{
    status_pipe_free(&supervision->status);
    buf_free(&supervision->error_line);
    buf_free(&supervision->error_context);
    buf_free(&supervision->stderr_ending);
}
