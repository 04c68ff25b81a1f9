/* The daemon's end of its wardens. */
#include "common/os/warden.h"

#include "common/base/clock.h"
#include "common/base/thread.h"
#include "common/os/file.h"
#include "common/os/process_tree.h"
#include "common/os/spawn.h"
#include "common/os/warden_protocol.h"

#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum { IDLE_MS = 2000, TRUSTED_FOR_MS = 500, SURVIVES_AFTER_MS = 1000 };

/* A program that cannot serve as a warden would start copies of itself without end. */
static bool can_serve;

/* Starting a warden costs more than most commands do, so a free one waits a moment for the next. */
static struct {
    pthread_mutex_t lock;
    ARRAY(struct warden) list; /* the longest idle first */
    bool has_thread;
} idle = {.lock = PTHREAD_MUTEX_INITIALIZER};

void warden_serve_if_asked(char **argv)
{
    can_serve = true;
    if (spawn_is_helper(argv, WARDEN_ROLE))
        _exit(warden_main());
}

static void dismiss(struct warden *warden)
{
    fd_close(&warden->fd);
    spawn_dismiss(warden->pid);
}

/* Under the lock. */
static void dismiss_idle_since(int64_t time_ms)
{
    size_t kept = 0;
    for (size_t i = 0; i < idle.list.count; i++) {
        if (idle.list.items[i].free_since_ms <= time_ms)
            dismiss(&idle.list.items[i]);
        else
            idle.list.items[kept++] = idle.list.items[i];
    }
    idle.list.count = kept;
}

void warden_dismiss_idle(void)
{
    pthread_mutex_lock(&idle.lock);
    dismiss_idle_since(CLOCK_NEVER);
    pthread_mutex_unlock(&idle.lock);
}

static void *expire_idle(void *unused)
{
    pthread_mutex_lock(&idle.lock);
    while (idle.list.count) {
        int64_t due_ms = idle.list.items[0].free_since_ms + IDLE_MS;
        pthread_mutex_unlock(&idle.lock);
        poll(NULL, 0, clock_timeout_ms(due_ms));
        pthread_mutex_lock(&idle.lock);
        dismiss_idle_since(clock_now_ms() - IDLE_MS);
    }
    idle.has_thread = false;
    pthread_mutex_unlock(&idle.lock);
    return NULL;
}

static bool keep_idle(struct warden *warden)
{
    struct error unused;
    pthread_mutex_lock(&idle.lock);
    warden->free_since_ms = clock_now_ms();
    bool kept = idle.has_thread = idle.has_thread || thread_start(NULL, expire_idle, NULL, &unused);
    if (kept)
        ARRAY_PUSH(idle.list, *warden);
    pthread_mutex_unlock(&idle.lock);
    return kept;
}

static bool take_idle(struct warden *warden)
{
    pthread_mutex_lock(&idle.lock);
    bool found = idle.list.count > 0;
    if (found)
        *warden = idle.list.items[--idle.list.count];
    pthread_mutex_unlock(&idle.lock);
    if (found)
        kill(warden->pid, SIGCONT);
    return found;
}

static bool start_process(struct warden *warden, struct error *error)
{
    int ends[2];
    assert(can_serve);
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) != 0)
        return FAIL(error, "%s", strerror(errno));
    *warden = (struct warden){.pid = spawn_helper(WARDEN_ROLE, ends[1], 0, error), .fd = ends[0]};
    close(ends[1]);
    if (warden->pid < 0)
        fd_close(&warden->fd);
    return warden->pid > 0;
}

/* Returns a descriptor, or -1. Unlike a pipe, a memory file needs nobody to wait for its reader. */
static int write_memory_file(const struct buf *bytes)
{
    int fd = memfd_create("bistro-command", MFD_CLOEXEC);
    if (fd >= 0 && pwrite(fd, buf_text(bytes), bytes->length, 0) != (ssize_t)bytes->length)
        fd_close(&fd);
    return fd;
}

static int write_arguments(char *const *argv)
{
    struct buf words = {0};
    for (; *argv; argv++)
        buf_add(&words, *argv, strlen(*argv) + 1);
    int fd = write_memory_file(&words);
    buf_free(&words);
    return fd;
}

static bool send_order(const struct warden *warden, const int fds[ORDER_FDS], bool search_path)
{
    struct order_packet packet;
    order_packet_init(&packet);
    packet.search_path = (char)search_path;
    struct cmsghdr *rights = CMSG_FIRSTHDR(&packet.header);
    *rights = (struct cmsghdr){.cmsg_len = CMSG_LEN(ORDER_FDS * sizeof(int)),
                               .cmsg_level = SOL_SOCKET,
                               .cmsg_type = SCM_RIGHTS};
    memcpy(CMSG_DATA(rights), fds, ORDER_FDS * sizeof(int));
    return sendmsg(warden->fd, &packet.header, MSG_DONTWAIT | MSG_NOSIGNAL) == 1;
}

/* An idle one may have died. */
static bool assign(struct warden *warden, const int fds[ORDER_FDS], bool search_path,
                   struct error *error)
{
    for (bool fresh = false; !fresh; dismiss(warden)) {
        fresh = !take_idle(warden);
        if (fresh && !start_process(warden, error))
            return false;
        warden->is_free = false;
        if (send_order(warden, fds, search_path))
            return true;
        error_set(error, "cannot reach a warden: %s", strerror(errno));
    }
    return false;
}

bool warden_start(struct warden *warden, char *const *argv, bool search_path,
                  const struct buf *input, int out, int err, struct error *error)
{
    int in = input ? write_memory_file(input) : open("/dev/null", O_RDWR | O_CLOEXEC);
    int fds[ORDER_FDS] = {in, out, err, in < 0 ? -1 : write_arguments(argv)};
    bool ok = (fds[ORDER_ARGUMENTS] >= 0 || FAIL(error, "%s", strerror(errno))) &&
              assign(warden, fds, search_path, error);
    fd_close(&fds[ORDER_ARGUMENTS]);
    fd_close(&in);
    if (!ok)
        warden->pid = 0;
    return ok || FAIL(error, "cannot run \"%s\": %s", argv[0], error->text);
}

enum warden_verdict warden_read_verdict(struct warden *warden, int *status, struct error *error)
{
    struct verdict_packet verdict;
    if (recv(warden->fd, &verdict, sizeof verdict, MSG_DONTWAIT) != sizeof verdict)
        return WARDEN_DIED;
    warden->is_free = verdict.is_free;
    *status = verdict.status;
    if (!verdict.started)
        *error = verdict.error;
    return verdict.started ? WARDEN_COMMAND_EXITED : WARDEN_COMMAND_NOT_STARTED;
}

/* For a warden that has died, or does not act. Returns whether the tree is gone. */
static bool kill_tree_ourselves(pid_t warden)
{
    struct census census = census_take();
    bool gone = !census_signal_tree(&census, warden, SIGKILL);
    census_free(&census);
    return gone;
}

/* Leaves it unreaped, so that its PID still names its session and nobody else's. */
static bool has_exited(pid_t pid, bool *cleanly)
{
    siginfo_t info = {0};
    bool exited = waitid(P_PID, (id_t)pid, &info, WEXITED | WNOHANG | WNOWAIT) != 0 || info.si_pid;
    *cleanly = exited && info.si_code == CLD_EXITED && info.si_status == 0;
    return exited;
}

bool warden_end(struct warden *warden, bool may_keep)
{
    if (warden->is_free && may_keep && keep_idle(warden))
        return true;
    int64_t began = clock_now_ms();
    kill(warden->pid, SIGCONT);
    shutdown(warden->fd, SHUT_WR);
    /* Its end of the socket closes a moment before it can be reaped. */
    poll(&(struct pollfd){warden->fd, 0, 0}, 1, TRUSTED_FOR_MS);
    fd_close(&warden->fd);
    for (unsigned pause_us = 100;; pause_us += pause_us < 50000 ? pause_us : 0) {
        bool cleanly;
        bool exited = has_exited(warden->pid, &cleanly);
        int64_t waited_ms = clock_now_ms() - began;
        if (cleanly ||
            ((exited || waited_ms >= TRUSTED_FOR_MS) && kill_tree_ourselves(warden->pid))) {
            spawn_dismiss(warden->pid);
            return true;
        }
        if (waited_ms >= TRUSTED_FOR_MS + SURVIVES_AFTER_MS)
            return false;
        usleep(pause_us);
    }
}
