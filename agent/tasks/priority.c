#include "agent/tasks/priority.h"

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/net/address.h"
#include "common/os/file.h"
#include "common/os/priority_protocol.h"
#include "common/os/spawn.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

/* So that a program that dies at once is not started over and over. */
enum { BETWEEN_STARTS_MS = 250, MOST_EARLY_ENDS = 4 };

struct priority_guard {
    struct event_base *base;
    char *socket_path, *ledger;
    int listener_fd; /* -1 until a task needs it */
    int exit_fd;     /* a pipe that ends with the program; -1 while that is not running */
    pid_t pid;
    int64_t started_ms;
    int early_ends;      /* in a row */
    struct event *event; /* on whichever of the two descriptors is awaited */
    struct timer *timer;
    struct log_limit complaints;
};

static bool has_entries(const char *ledger)
{
    struct strings names = {0};
    struct error unused;
    folder_list(ledger, &names, &unused);
    bool any = names.count > 0;
    strings_free(&names);
    return any;
}

/* The tasks that are waiting learn at once that there is no guard. The next task tries again. */
static void give_up(struct priority_guard *guard, const char *cause)
{
    if (log_allowed(&guard->complaints))
        log_warning("%s", cause);
    fd_close(&guard->listener_fd);
}

static void on_program_ended(int fd, short what, void *context)
{
    struct priority_guard *guard = context;
    loop_unwatch(&guard->event);
    fd_close(&guard->exit_fd);
    spawn_reap_later(guard->pid);
    int64_t next_ms = guard->started_ms + BETWEEN_STARTS_MS;
    guard->early_ends = clock_now_ms() < next_ms ? guard->early_ends + 1 : 0;
    if (guard->early_ends > MOST_EARLY_ENDS)
        give_up(guard, "bistro-priority keeps ending as soon as it starts");
    else
        timer_at(guard->timer, next_ms);
}

static bool spawn_program(struct priority_guard *guard, struct error *error)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0)
        return FAIL(error, "cannot make a pipe: %s", strerror(errno));
    char *argv[] = {program_beside_ours("bistro-priority"),
                    "--ledger",
                    guard->ledger,
                    "--only-below",
                    xformat("%d", getpid()),
                    NULL};
    struct spawn spawn = {.argv = argv, .search_path = true, .is_helper = true};
    spawn.fds[STDOUT_FILENO] = ends[1];
    spawn.fds[STDERR_FILENO] = STDERR_FILENO;
    spawn.fds[PRIORITY_LISTENER_FD] = guard->listener_fd;
    /* What systemd hears from this unit must come from the agent alone. */
    struct strings env = {0};
    strings_add(&env, "NOTIFY_SOCKET=");
    spawn.env = &env;
    guard->pid = spawn_start(&spawn, error);
    strings_free(&env);
    free(argv[0]);
    free(argv[4]);
    close(ends[1]);
    guard->exit_fd = ends[0];
    if (guard->pid < 0)
        fd_close(&guard->exit_fd);
    return guard->pid > 0;
}

static void start_program(int fd, short what, void *context)
{
    struct priority_guard *guard = context;
    struct error error;
    loop_unwatch(&guard->event);
    guard->started_ms = clock_now_ms();
    if (spawn_program(guard, &error))
        guard->event = loop_watch_fd(guard->base, guard->exit_fd, on_program_ended, guard);
    else
        give_up(guard, error.text);
}

static void await_need(void *context)
{
    struct priority_guard *guard = context;
    if (has_entries(guard->ledger))
        start_program(-1, 0, guard);
    else
        guard->event = loop_watch_fd(guard->base, guard->listener_fd, start_program, guard);
}

/* A job's own user must be able to connect. The program checks who does. */
static bool open_listener(struct priority_guard *guard, struct error *error)
{
    struct sockaddr_un address;
    int folder;
    if (!folder_create(guard->ledger, error) ||
        !address_of_socket(guard->socket_path, &address, &folder, error))
        return false;
    file_inherit_owner(guard->ledger);
    unlink(guard->socket_path);
    int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
    if (fd < 0 || bind(fd, (struct sockaddr *)&address, sizeof address) != 0 ||
        chmod(guard->socket_path, 0666) != 0 || listen(fd, SOMAXCONN) != 0) {
        error_set(error, "cannot listen on %s: %s", guard->socket_path, strerror(errno));
        fd_close(&fd);
    }
    fd_close(&folder);
    guard->listener_fd = fd;
    return fd >= 0;
}

static void listen_once(struct priority_guard *guard)
{
    struct error error;
    if (guard->listener_fd >= 0)
        return;
    if (open_listener(guard, &error))
        await_need(guard);
    else if (log_allowed(&guard->complaints))
        log_warning("%s", error.text);
}

struct priority_guard *priority_guard_new(struct event_base *base, const char *data_dir)
{
    struct priority_guard *guard = xcalloc(1, sizeof *guard);
    *guard = (struct priority_guard){.base = base,
                                     .socket_path = xformat("%s/priority.sock", data_dir),
                                     .ledger = xformat("%s/priority", data_dir),
                                     .listener_fd = -1,
                                     .exit_fd = -1,
                                     .timer = timer_new(base, await_need, guard)};
    /* Tasks from before an upgrade may be using it. */
    if (file_exists(guard->ledger))
        listen_once(guard);
    return guard;
}

void priority_guard_free(struct priority_guard *guard)
{
    if (!guard)
        return;
    /* At this signal it raises whatever it has lowered. */
    if (guard->exit_fd >= 0)
        kill(guard->pid, SIGTERM);
    if (guard->listener_fd >= 0)
        unlink(guard->socket_path);
    loop_unwatch(&guard->event);
    timer_free(guard->timer);
    fd_close(&guard->listener_fd);
    fd_close(&guard->exit_fd);
    free(guard->socket_path);
    free(guard->ledger);
    free(guard);
}

const char *priority_guard_socket(struct priority_guard *guard)
{
    /* Root needs nobody's help, and its jobs' users might not be let in by systemd's. */
    if (geteuid() != 0 && file_exists(PRIORITY_SYSTEM_SOCKET))
        return PRIORITY_SYSTEM_SOCKET;
    listen_once(guard);
    return guard->socket_path;
}
