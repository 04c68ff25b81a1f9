#include "priority/proof.h"

#include "priority/proc.h"

#include <netinet/in.h>
#include <poll.h>
#include <stdio.h>
#include <sys/socket.h>

union address {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
    struct sockaddr_storage storage;
};

bool proof_has_lapsed(int connection_fd)
{
    return connection_fd >= 0 && poll(&(struct pollfd){connection_fd, POLLRDHUP, 0}, 1, 0) > 0;
}

/* A pooler or a proxy has another name. What is behind one is shared, or on another host. */
static bool check_program(pid_t pid, enum priority_server kind, struct error *error)
{
    struct proc_text name = proc_read(pid, "comm");
    name.text[strcspn(name.text, "\n")] = '\0';
    if (!*name.text)
        return FAIL(error, "the server's processes cannot be seen from here, as when /proc has "
                           "hidepid or the agent is in a container");
    bool is_server = kind == PRIORITY_POSTGRESQL
                         ? !strcmp(name.text, "postgres") || !strcmp(name.text, "postmaster")
                         : !strcmp(name.text, "mariadbd") || !strcmp(name.text, "mysqld");
    return is_server ||
           FAIL(error, "the socket was opened by \"%s\", not by the server itself", name.text);
}

/* The kernel knows which process listens on a Unix socket, and gives its PID in our namespace. */
static bool find_listener(int fd, enum priority_server kind, pid_t *server, struct error *error)
{
    struct ucred peer = {0};
    getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer});
    *server = peer.pid;
    return check_program(peer.pid, kind, error);
}

static bool is_on_this_host(const union address *ours, const union address *theirs)
{
    if (ours->any.sa_family == AF_INET6)
        return IN6_ARE_ADDR_EQUAL(&ours->v6.sin6_addr, &theirs->v6.sin6_addr);
    return ours->v4.sin_addr.s_addr == theirs->v4.sin_addr.s_addr ||
           ntohl(theirs->v4.sin_addr.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
}

/* Over TCP, a PostgreSQL backend shows its client's port in its title, as in "127.0.0.1(40312)". */
static bool find_postmaster_by_title(int fd, const union address *ours, pid_t backend,
                                     pid_t *server, struct error *error)
{
    union address theirs = {0};
    if (getpeername(fd, &theirs.any, &(socklen_t){sizeof theirs}) != 0 ||
        !is_on_this_host(ours, &theirs))
        return FAIL(error, "the server is on another host");
    char port[16];
    snprintf(port, sizeof port, "(%d)",
             ntohs(ours->any.sa_family == AF_INET6 ? ours->v6.sin6_port : ours->v4.sin_port));
    struct process process;
    if (!process_read(backend, &process) || !strstr(proc_read(backend, "cmdline").text, port))
        return FAIL(error, "no process of this host shows that it serves the TCP connection; "
                           "connect through the server's own Unix socket");
    *server = process.parent;
    return check_program(backend, PRIORITY_POSTGRESQL, error);
}

static bool find_server(const struct priority_request *request, int fd, pid_t *server,
                        struct error *error)
{
    union address ours = {0};
    if (getsockname(fd, &ours.any, &(socklen_t){sizeof ours}) != 0)
        return FAIL(error, "the request came without a connection to the server");
    if (ours.any.sa_family == AF_UNIX)
        return find_listener(fd, (enum priority_server)request->server, server, error);
    if (request->server == PRIORITY_POSTGRESQL)
        return find_postmaster_by_title(fd, &ours, request->own_id, server, error);
    return FAIL(error, "over TCP there is no telling which thread serves the task; connect "
                       "through the server's own Unix socket");
}

/* A server in a container has IDs of its own, so the search is among its children or threads. */
static pid_t find_worker(enum priority_server kind, pid_t server, pid_t inner_id)
{
    id_list ids = {0};
    pid_t found = 0;
    (kind == PRIORITY_POSTGRESQL ? proc_list_children : proc_list_threads)(server, &ids);
    bool shares_namespace = proc_inner_id(server) == server;
    for (size_t i = ids.count; i-- > 0 && !found;)
        if ((!shares_namespace || ids.items[i] == inner_id) &&
            proc_inner_id(ids.items[i]) == inner_id)
            found = ids.items[i];
    ARRAY_FREE(ids);
    return found == server ? 0 : found;
}

bool proof_find(const struct priority_request *request, pid_t client, int connection_fd,
                struct identity *identity, struct error *error)
{
    pid_t server = client, worker = client;
    identity->kind = (enum priority_server)request->server;
    if (request->server == PRIORITY_POSTGRESQL || request->server == PRIORITY_MYSQL) {
        if (!find_server(request, connection_fd, &server, error))
            return false;
        worker = find_worker(identity->kind, server, request->worker_id);
    } else if (request->server != PRIORITY_SELF) {
        return FAIL(error, "this version of bistro-priority does not know that kind of server");
    }
    if (!process_read(server, &identity->server) || !process_read(worker, &identity->worker))
        return FAIL(error, "the server has no worker %d on this host", request->worker_id);
    /* While the connection lasts, its worker lives, so the ID cannot have passed to another. */
    return !proof_has_lapsed(connection_fd) || FAIL(error, "the server has closed the connection");
}
