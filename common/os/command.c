#include "common/os/command.h"

#include "common/base/clock.h"
#include "common/base/text.h"
#include "common/os/file.h"
#include "common/os/spawn.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

enum { KEPT_STDERR_BYTES = 500 };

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

/* Leaves it unreaped, so that its PID still names its process group and nobody else's. */
static bool has_exited(pid_t pid)
{
    siginfo_t info = {0};
    return waitid(P_PID, (id_t)pid, &info, WEXITED | WNOHANG | WNOWAIT) != 0 || info.si_pid;
}

struct sink {
    struct buf *output;
    command_consumer *consume;
    void *context;
};

static bool collect(const struct command *command, pid_t pid, struct pollfd *fds, struct sink sink,
                    struct buf *errors, struct error *error)
{
    int64_t deadline = clock_now_ms() + command->timeout_ms;
    for (;;) {
        bool exited = has_exited(pid);
        bool more = read_some(&fds[0], sink.output);
        if (more && sink.consume && sink.consume(sink.context, sink.output))
            deadline = clock_now_ms() + command->timeout_ms;
        more = read_some(&fds[1], errors) || more;
        if (errors->length > KEPT_STDERR_BYTES)
            buf_consume(errors, errors->length - KEPT_STDERR_BYTES);
        if (sink.output->length > command->output_limit)
            return FAIL(error, "printed more than the limit of %zu MiB",
                        command->output_limit >> 20);
        if (exited && !more)
            return true;
        if (clock_now_ms() >= deadline)
            return FAIL(error, "timed out after %g s", (double)command->timeout_ms / 1000);
        /* An exit alone wakes nothing here, but the end of output nearly always comes with it. */
        poll(fds, 3, more ? 0 : fds[0].fd < 0 && fds[1].fd < 0 ? 2 : 50);
        if (fds[2].revents)
            return FAIL(error, "was cancelled");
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

bool command_run(const struct command *command, struct buf *output, struct error *error)
{
    return command_stream(command, NULL, NULL, output, error);
}

bool command_stream(const struct command *command, command_consumer *consume, void *context,
                    struct buf *output, struct error *error)
{
    int out[2] = {-1, -1};
    int err[2] = {-1, -1};
    pid_t pid = -1;
    if (pipe2(out, O_CLOEXEC) == 0 && pipe2(err, O_CLOEXEC) == 0) {
        struct spawn spawn = {
            .argv = command->argv, .search_path = command->search_path, .fds = {0, out[1], err[1]}};
        pid = spawn_start(&spawn, error);
    } else {
        error_set(error, "cannot run \"%s\": %s", command->argv[0], strerror(errno));
    }
    fd_close(&out[1]);
    fd_close(&err[1]);

    bool ok = false;
    if (pid > 0) {
        fcntl(out[0], F_SETFL, O_NONBLOCK);
        fcntl(err[0], F_SETFL, O_NONBLOCK);
        struct pollfd fds[] = {
            {out[0], POLLIN, 0}, {err[0], POLLIN, 0}, {command->cancel_fd, POLLIN, 0}};
        struct buf errors = {0};
        int status = 0;
        ok = collect(command, pid, fds, (struct sink){output, consume, context}, &errors, error);
        kill(-pid, SIGKILL);
        kill(pid, SIGKILL);
        while (waitpid(pid, &status, 0) < 0 && errno == EINTR)
            continue;
        if (ok && status)
            explain_exit(status, &errors, error);
        ok = ok && !status;
        if (!ok)
            error_set(error, "\"%s\" %s", command->argv[0], error->text);
        buf_free(&errors);
    }
    fd_close(&out[0]);
    fd_close(&err[0]);
    return ok;
}
