#include "sql/priority.h"

#include "common/net/address.h"
#include "common/os/file.h"

#include <errno.h>
#include <sys/socket.h>
#include <unistd.h>

/* The first reply may have to wait for the guard to be started. Later ones are awaited while the
 * task holds locks. */
static const struct timeval patience = {.tv_sec = 10}, later_patience = {.tv_usec = 250000};

static bool say(int guard_fd, struct priority_request request, int passed_fd)
{
    union {
        struct cmsghdr header;
        char bytes[CMSG_SPACE(sizeof(int))];
    } control = {.header = {.cmsg_len = CMSG_LEN(sizeof(int)),
                            .cmsg_level = SOL_SOCKET,
                            .cmsg_type = SCM_RIGHTS}};
    memcpy(CMSG_DATA(&control.header), &passed_fd, sizeof passed_fd);
    struct msghdr message = {.msg_iov = &(struct iovec){&request, sizeof request},
                             .msg_iovlen = 1,
                             .msg_control = passed_fd >= 0 ? &control : NULL,
                             .msg_controllen = passed_fd >= 0 ? sizeof control : 0};
    return sendmsg(guard_fd, &message, MSG_NOSIGNAL | MSG_DONTWAIT) == sizeof request;
}

static bool hear(int guard_fd, struct priority_reply *reply)
{
    ssize_t length;
    do
        length = recv(guard_fd, reply, sizeof *reply, 0);
    while (length < 0 && errno == EINTR);
    reply->refusal[sizeof reply->refusal - 1] = '\0';
    return length == sizeof *reply;
}

static int dial(const char *path, struct error *error)
{
    struct sockaddr_un address;
    int folder;
    if (!address_of_socket(path, &address, &folder, error))
        return -1;
    int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
    if (connect(fd, (struct sockaddr *)&address, sizeof address) != 0) {
        error_set(error, "bistro-priority cannot be reached at %s: %s%s", path, strerror(errno),
                  strcmp(path, PRIORITY_SYSTEM_SOCKET) == 0 && errno != EACCES
                      ? "; run `systemctl enable --now bistro-priority.socket`"
                      : "");
        fd_close(&fd);
    }
    fd_close(&folder);
    return fd;
}

int priority_attach(const char *socket_path, struct claim claim, struct error *error)
{
    int fd = dial(socket_path, error);
    if (fd < 0)
        return -1;
    struct priority_reply reply = {0};
    struct priority_request request = {PRIORITY_ATTACH, (int32_t)claim.server, claim.own_id,
                                       claim.worker_id, PRIORITY_NO_WORK};
    if (!say(fd, request, claim.connection_fd) || !hear(fd, &reply))
        error_set(error, "bistro-priority does not answer at %s", socket_path);
    else if (*reply.refusal)
        error_set(error, "%s", reply.refusal);
    else if (setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &later_patience, sizeof later_patience) != 0)
        error_set(error, "%s: %s", socket_path, strerror(errno));
    else
        return fd;
    close(fd);
    return -1;
}

bool priority_lower(int guard_fd, enum priority_work work)
{
    return say(guard_fd, (struct priority_request){.verb = PRIORITY_LOWER, .work = (int32_t)work},
               -1);
}

bool priority_raise(int guard_fd, bool *has_starved)
{
    struct priority_reply reply = {0};
    bool ok = say(guard_fd, (struct priority_request){.verb = PRIORITY_RAISE}, -1) &&
              hear(guard_fd, &reply);
    *has_starved = reply.has_starved;
    return ok;
}

struct json *priority_warning(const char *cause)
{
    struct json *line = json_new_object();
    char *text = cause ? xformat("it runs at normal priority in the server: %s", cause) : NULL;
    json_add_string(line, "warning", text ? text : "");
    free(text);
    return line;
}

void priority_explain_refusal(struct error *error)
{
    error_set(error, "\"server_priority\": \"idle\" is not possible: %s", error->text);
}
