/* Runs another program, and keeps its sessions at idle priority in the server. They are known by a
 * random badge in their application name. */
#include "common/base/hash.h"
#include "common/base/log.h"
#include "common/os/file.h"
#include "common/os/process.h"
#include "sql/modes.h"
#include "sql/priority.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

/* A program connects soon after it starts, as a rule, so the first looks come faster. */
enum { FIRST_LOOK_MS = 4, LOOK_EVERY_MS = 200, LOOK_AGAIN_AFTER_ERROR_MS = 2000 };
/* A shorter run may well have had all its sessions between two looks. */
enum { LONG_RUN_MS = 60000 };

struct ward {
    int32_t id;
    int guard_fd;
    enum { WARD_NEW, WARD_LOWERED, WARD_WRITES } state;
};

struct escort {
    struct session *session;
    const struct request *request;
    char badge[24];
    pid_t program;
    enum priority_work work;
    ARRAY(struct ward) wards;
    bool has_met_any; /* of the program's sessions */
    char *cause;      /* as last said */
};

static void announce(struct escort *escort, const char *cause)
{
    const char *path = getenv("BISTRO_PROGRESS");
    if (strcmp(escort->cause ? escort->cause : "", cause ? cause : "") == 0)
        return;
    replace_string(&escort->cause, cause);
    struct json *warning = priority_warning(cause);
    struct buf line = {0};
    json_write(&line, warning, false);
    buf_add_char(&line, '\n');
    int fd = path ? open(path, O_WRONLY | O_APPEND | O_CLOEXEC) : -1;
    if ((fd < 0 || !fd_write_all(fd, line.data, line.length)) && cause)
        log_warning("%s", json_get_string(warning, "warning", ""));
    fd_close(&fd);
    buf_free(&line);
    json_free(warning);
}

static bool have_same_peer(int first_fd, int second_fd)
{
    struct sockaddr_storage first = {0}, second = {0};
    socklen_t first_length = sizeof first, second_length = sizeof second;
    return getpeername(first_fd, (struct sockaddr *)&first, &first_length) == 0 &&
           getpeername(second_fd, (struct sockaddr *)&second, &second_length) == 0 &&
           first_length == second_length && memcmp(&first, &second, first_length) == 0;
}

/* Adds the name of each socket that the process has open to the server itself. */
static void find_connections(pid_t pid, int our_connection_fd, struct strings *sockets)
{
    struct strings names = {0};
    struct error unused;
    char *folder = xformat("/proc/%d/fd", pid);
    int process_fd = (int)syscall(SYS_pidfd_open, pid, 0);
    folder_list(folder, &names, &unused);
    for (size_t i = 0; i < names.count; i++) {
        char target[64] = "", *path = xformat("%s/%s", folder, names.items[i]);
        bool is_new_socket = readlink(path, target, sizeof target - 1) > 0 &&
                             strncmp(target, "socket:", strlen("socket:")) == 0 &&
                             !strings_contain(sockets, target);
        int number = (int)strtol(names.items[i], NULL, 10);
        int fd = is_new_socket ? (int)syscall(SYS_pidfd_getfd, process_fd, number, 0) : -1;
        if (fd >= 0 && have_same_peer(fd, our_connection_fd))
            strings_add(sockets, target);
        fd_close(&fd);
        free(path);
    }
    fd_close(&process_fd);
    strings_free(&names);
    free(folder);
}

static size_t count_connections(const struct escort *escort, int our_connection_fd)
{
    struct strings sockets = {0};
    process_list tree = {0};
    ARRAY_PUSH(tree, (struct process){.pid = escort->program});
    for (size_t i = 0; i < tree.count; i++) {
        find_connections(tree.items[i].pid, our_connection_fd, &sockets);
        process_list_children(tree.items[i].pid, &tree);
    }
    size_t count = sockets.count;
    strings_free(&sockets);
    ARRAY_FREE(tree);
    return count;
}

static const struct visitor *find_visitor(const visitor_list *visitors, int32_t id)
{
    for (size_t i = 0; i < visitors->count; i++)
        if (visitors->items[i].id == id)
            return &visitors->items[i];
    return NULL;
}

static bool is_ward(const struct escort *escort, int32_t id)
{
    for (size_t i = 0; i < escort->wards.count; i++)
        if (escort->wards.items[i].id == id)
            return true;
    return false;
}

/* We cannot tell when another program's transactions begin and end, nor make it rest. So a session
 * that has been seen to write keeps its normal priority for good. */
static void tend_wards(struct escort *escort, const visitor_list *visitors)
{
    size_t kept = 0;
    for (size_t i = 0; i < escort->wards.count; i++) {
        struct ward ward = escort->wards.items[i];
        const struct visitor *visitor = find_visitor(visitors, ward.id);
        bool unused, is_kept = visitor && poll(&(struct pollfd){.fd = ward.guard_fd}, 1, 0) == 0;
        if (is_kept && visitor->is_writing && ward.state != WARD_WRITES) {
            ward.state = WARD_WRITES;
            is_kept = priority_raise(ward.guard_fd, &unused);
        } else if (is_kept && ward.state == WARD_NEW) {
            ward.state = WARD_LOWERED;
            is_kept = priority_lower(ward.guard_fd, escort->work);
        }
        if (is_kept)
            escort->wards.items[kept++] = ward;
        else
            close(ward.guard_fd);
    }
    escort->wards.count = kept;
}

/* A pooler passes the badge on to a backend that it shares. So sessions count as the program's only
 * if it has as many connections of its own to the server. */
static bool take_wards(struct escort *escort, const visitor_list *visitors, struct error *error)
{
    struct claim claim;
    if (!escort->session->engine->claim_worker(escort->session, &claim))
        return FAIL(error, "%s", escort->session->error.text);
    if (count_connections(escort, claim.connection_fd) < visitors->count)
        return FAIL(error, "the program has sessions that it did not open straight to the "
                           "server's socket, as through a pooler");
    for (size_t i = 0; i < visitors->count; i++) {
        claim.worker_id = visitors->items[i].id;
        if (is_ward(escort, claim.worker_id))
            continue;
        int guard_fd = priority_attach(escort->request->priority_socket, claim, error);
        if (guard_fd < 0)
            return false;
        ARRAY_PUSH(escort->wards, (struct ward){claim.worker_id, guard_fd, WARD_NEW});
    }
    return true;
}

static bool list_visitors(struct escort *escort, visitor_list *visitors)
{
    struct session *session = escort->session;
    session->deadline_ms = clock_now_ms() + CONNECT_TIMEOUT_MS;
    visitors->count = 0;
    if (session_connect(session) &&
        session->engine->list_visitors(session, escort->badge, visitors))
        return true;
    visitors->count = 0;
    session_disconnect(session);
    return false;
}

/* Returns whether the server answered. */
static bool look(struct escort *escort, bool *was_refused)
{
    visitor_list visitors = {0};
    struct error error;
    bool ok = list_visitors(escort, &visitors), is_refused = false;
    escort->has_met_any |= visitors.count > 0;
    tend_wards(escort, &visitors);
    if (visitors.count > escort->wards.count) {
        is_refused = !take_wards(escort, &visitors, &error);
        /* A session that is still listed was the same one all the while that it was attached. */
        ok = list_visitors(escort, &visitors);
        tend_wards(escort, &visitors);
    }
    /* One refusal may be of a session that was just ending. */
    if (is_refused && *was_refused)
        announce(escort, error.text);
    else if (!is_refused && escort->wards.count)
        announce(escort, NULL);
    *was_refused = is_refused;
    ARRAY_FREE(visitors);
    return ok;
}

/* Tries the guard on our own session, before the program starts. */
static bool check_guard(struct escort *escort, struct error *error)
{
    struct session *session = escort->session;
    struct claim claim;
    if (!session->engine->list_visitors)
        return FAIL(error, "only on PostgreSQL can another program's sessions be recognised");
    if (!session_connect(session) || !session->engine->claim_worker(session, &claim))
        return FAIL(error, "%s", session->error.text);
    int guard_fd = priority_attach(escort->request->priority_socket, claim, error);
    return guard_fd >= 0 && close(guard_fd) == 0;
}

/* A task's signals go to its whole tree, so the program gets them itself, and decides. */
static pid_t start_program(const struct escort *escort, char **argv)
{
    sigset_t all, before;
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, &before);
    pid_t child = fork();
    if (child == 0) {
        sigprocmask(SIG_SETMASK, &before, NULL);
        struct error error;
        exec_with_badge(escort->request, escort->badge, argv, &error);
        log_error("%s", error.text);
        _exit(127);
    }
    return child;
}

static _Noreturn void end_as(int status)
{
    if (WIFSIGNALED(status)) {
        sigset_t fatal;
        sigemptyset(&fatal);
        sigaddset(&fatal, WTERMSIG(status));
        prctl(PR_SET_DUMPABLE, 0);
        signal(WTERMSIG(status), SIG_DFL);
        sigprocmask(SIG_UNBLOCK, &fatal, NULL);
        raise(WTERMSIG(status));
    }
    _exit(WIFEXITED(status) ? WEXITSTATUS(status) : EXIT_FAILURE);
}

static _Noreturn void follow(struct escort *escort)
{
    sigset_t child_signal;
    sigemptyset(&child_signal);
    sigaddset(&child_signal, SIGCHLD);
    bool was_refused = false;
    int status = 0;
    int64_t started_ms = clock_now_ms();
    for (long wait_ms = FIRST_LOOK_MS; waitpid(escort->program, &status, WNOHANG) == 0;) {
        struct timespec wait = {wait_ms / 1000, wait_ms % 1000 * 1000000};
        if (sigtimedwait(&child_signal, NULL, &wait) == SIGCHLD)
            continue;
        if (!look(escort, &was_refused))
            wait_ms = LOOK_AGAIN_AFTER_ERROR_MS;
        else
            wait_ms = wait_ms < LOOK_EVERY_MS ? wait_ms + wait_ms / 2 : LOOK_EVERY_MS;
    }
    if (!escort->has_met_any && clock_now_ms() > started_ms + LONG_RUN_MS)
        announce(escort, "no session of the program was seen; it must keep the name in PGAPPNAME, "
                         "and a short one is missed");
    tend_wards(escort, &(visitor_list){0});
    session_disconnect(escort->session);
    end_as(status);
}

bool mode_escort(const struct request *request, char **argv, struct error *error)
{
    const char *name = strrchr(argv[0], '/') ? strrchr(argv[0], '/') + 1 : argv[0];
    bool only_reads = strcmp(name, "pg_dump") == 0 || strcmp(name, "pg_dumpall") == 0;
    /* Not in the task's database, which the program may need to have to itself. */
    struct escort escort = {.session = session_new(&request->server, NULL),
                            .request = request,
                            .work = only_reads ? PRIORITY_READING : PRIORITY_UPKEEP};
    snprintf(escort.badge, sizeof escort.badge, " #%016" PRIx64, random_seed());
    if (check_guard(&escort, error)) {
        escort.program = start_program(&escort, argv);
        if (escort.program > 0)
            follow(&escort);
        error_set(error, "cannot run \"%s\": %s", argv[0], strerror(errno));
    } else {
        priority_explain_refusal(error);
    }
    session_free(escort.session);
    return false;
}
