/* The warden's own process. */
#include "common/os/warden_protocol.h"

#include "common/base/clock.h"
#include "common/os/file.h"
#include "common/os/process_tree.h"
#include "common/os/spawn.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

enum { DAEMON_FD = 3, KILL_AGAIN_MS = 100, SLOW_DOWN_AFTER_MS = 1000 };

/* Returns false if the daemon has hung up. */
static bool receive_order(int fds[ORDER_FDS], bool *search_path)
{
    struct order_packet packet;
    order_packet_init(&packet);
    if (recvmsg(DAEMON_FD, &packet.header, MSG_CMSG_CLOEXEC) != 1)
        return false;
    const struct cmsghdr *rights = CMSG_FIRSTHDR(&packet.header);
    if (!rights || rights->cmsg_len != CMSG_LEN(ORDER_FDS * sizeof(int)))
        return false;
    memcpy(fds, CMSG_DATA(rights), ORDER_FDS * sizeof(int));
    *search_path = packet.search_path;
    return true;
}

/* Closes the descriptors. */
static pid_t start_command(int fds[ORDER_FDS], bool search_path, struct error *error)
{
    struct buf words = {0};
    struct strings argv = {0};
    pid_t pid = -1;
    if (fd_read_all(fds[ORDER_ARGUMENTS], SIZE_MAX - 1, &words)) {
        for (size_t at = 0; at < words.length; at += strlen(words.data + at) + 1)
            strings_add(&argv, words.data + at);
        struct spawn spawn = {.argv = argv.items,
                              .search_path = search_path,
                              .fds = {fds[ORDER_STDIN], fds[ORDER_STDOUT], fds[ORDER_STDERR]}};
        pid = spawn_start(&spawn, error);
    } else {
        error_set(error, "a warden cannot read its command: %s", strerror(errno));
    }
    for (int i = 0; i < ORDER_FDS; i++)
        fd_close(&fds[i]);
    strings_free(&argv);
    buf_free(&words);
    return pid;
}

/* Returns false when no child is left, and so no tree. Sets *first to 0 if it was reaped. */
static bool reap(int child_signal_fd, pid_t *first, int *first_status)
{
    spawn_take_child_signal(child_signal_fd);
    for (;;) {
        int status;
        pid_t pid = waitpid(-1, &status, WNOHANG | __WALL);
        if (pid <= 0)
            return pid == 0;
        if (pid == *first) {
            *first_status = status;
            *first = 0;
        }
    }
}

/* Returns whether it is free for another. */
static bool carry_out_order(int child_signal_fd)
{
    int fds[ORDER_FDS];
    bool search_path;
    if (!receive_order(fds, &search_path))
        return false;
    struct verdict_packet verdict = {.is_free = true};
    pid_t first = start_command(fds, search_path, &verdict.error);
    verdict.started = first > 0;
    while (first > 0) {
        struct pollfd watched[] = {{child_signal_fd, POLLIN, 0}, {DAEMON_FD, POLLIN, 0}};
        poll(watched, COUNT_OF(watched), -1);
        if (watched[1].revents)
            return false;
        verdict.is_free = !reap(child_signal_fd, &first, &verdict.status);
    }
    send(DAEMON_FD, &verdict, sizeof verdict, MSG_DONTWAIT | MSG_NOSIGNAL);
    return verdict.is_free;
}

int warden_main(void)
{
    struct error unused;
    int child_signal_fd = spawn_become_subreaper(&unused);
    if (child_signal_fd < 0)
        return EXIT_FAILURE;
    while (carry_out_order(child_signal_fd))
        continue;
    int64_t slow_from = clock_now_ms() + SLOW_DOWN_AFTER_MS;
    pid_t nobody = 0;
    for (int status; reap(child_signal_fd, &nobody, &status);) {
        process_tree_signal(getpid(), SIGKILL);
        poll(&(struct pollfd){child_signal_fd, POLLIN, 0}, 1,
             clock_now_ms() < slow_from ? KILL_AGAIN_MS : 20 * KILL_AGAIN_MS);
    }
    return EXIT_SUCCESS;
}
