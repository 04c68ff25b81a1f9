#include "common/os/spawn.h"

#include "common/base/text.h"
#include "common/base/thread.h"
#include "common/os/program.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

/* Limits are the process's, so this is too. */
static struct rlimit original_file_limit;

void spawn_prepare_process(void)
{
    for (int fd = 0; fd <= 2; fd++)
        if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDWR) != fd)
            abort();
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    /* An inherited SIG_IGN would discard the exit statuses of our children. */
    signal(SIGCHLD, SIG_DFL);
    if (getrlimit(RLIMIT_NOFILE, &original_file_limit) == 0)
        setrlimit(RLIMIT_NOFILE,
                  &(struct rlimit){original_file_limit.rlim_max, original_file_limit.rlim_max});
}

void spawn_restore_file_limit(void)
{
    if (original_file_limit.rlim_max)
        setrlimit(RLIMIT_NOFILE, &original_file_limit);
}

static bool is_for_the_service_alone(const char *variable)
{
    static const char *const prefixes[] = {
        "NOTIFY_SOCKET=",
        "WATCHDOG_PID=",
        "WATCHDOG_USEC=",
        "LISTEN_PID=",
        "LISTEN_FDS=",
        "LISTEN_FDNAMES=",
        "MAINPID=",
        "MANAGERPID=",
        "INVOCATION_ID=",
        "JOURNAL_STREAM=",
        "SYSTEMD_EXEC_PID=",
        "MEMORY_PRESSURE_",
        "STATE_DIRECTORY=",
        "RUNTIME_DIRECTORY=",
        "CACHE_DIRECTORY=",
        "LOGS_DIRECTORY=",
        "CONFIGURATION_DIRECTORY=",
        "CREDENTIALS_DIRECTORY=",
        "BISTRO_HANDOVER_FD=",
    };
    for (size_t i = 0; i < COUNT_OF(prefixes); i++)
        if (text_starts_with(variable, prefixes[i]))
            return true;
    return false;
}

static bool is_set_in(const struct strings *env, size_t from, const char *variable)
{
    size_t length = strcspn(variable, "=") + 1;
    for (size_t i = from; env && i < env->count; i++)
        if (strncmp(env->items[i], variable, length) == 0)
            return true;
    return false;
}

/* The strings are borrowed. Of two items with one name, the later wins. */
static char **build_environment(const struct strings *extra, bool is_helper)
{
    ARRAY(char *) env = {0};
    for (char **variable = environ; *variable; variable++)
        if ((is_helper || !is_for_the_service_alone(*variable)) && !is_set_in(extra, 0, *variable))
            ARRAY_PUSH(env, *variable);
    for (size_t i = 0; extra && i < extra->count; i++)
        if (!is_set_in(extra, i + 1, extra->items[i]))
            ARRAY_PUSH(env, extra->items[i]);
    ARRAY_PUSH(env, NULL);
    return env.items;
}

static const char *search_path_of(char *const *env)
{
    const char *path = "/usr/local/bin:/usr/bin:/bin";
    for (; *env; env++)
        if (text_starts_with(*env, "PATH="))
            path = *env + strlen("PATH=");
    return path;
}

/* mode is as for access(2). */
static char *find_on_path(const char *program, const char *path, int mode)
{
    while (*path) {
        int length = (int)strcspn(path, ":");
        char *candidate = xformat("%.*s/%s", length, path, program);
        struct stat status;
        if (length && stat(candidate, &status) == 0 && S_ISREG(status.st_mode) &&
            access(candidate, mode) == 0)
            return candidate;
        free(candidate);
        path += path[length] ? length + 1 : length;
    }
    return NULL;
}

char *program_beside_ours(const char *name)
{
    char own[PATH_MAX] = "";
    char *slash = readlink("/proc/self/exe", own, sizeof own - 1) > 0 ? strrchr(own, '/') : NULL;
    char *beside = slash ? xformat("%.*s/%s", (int)(slash - own), own, name) : NULL;
    if (beside && access(beside, X_OK) == 0)
        return beside;
    free(beside);
    return xstrdup(name);
}

/* The step that fails if the program itself is at fault. */
static const char cannot_run[] = "cannot run";

/* Shared with the child until it executes the program. */
struct launch {
    const struct spawn *spawn;
    const char *program;
    char **env;
    pid_t parent;
    volatile int cause;
    const char *volatile step;
};

static bool arrange_descriptors(const int *wanted)
{
    int moved[SPAWN_FDS];
    int null = open("/dev/null", O_RDWR);
    for (int fd = 0; fd < SPAWN_FDS; fd++) {
        bool is_used = wanted[fd] || fd <= 2;
        moved[fd] = is_used ? fcntl(wanted[fd] ? wanted[fd] : null, F_DUPFD, SPAWN_FDS) : -1;
        if (null < 0 || (is_used && moved[fd] < 0))
            return false;
    }
    for (int fd = 0; fd < SPAWN_FDS; fd++) {
        if (moved[fd] < 0)
            close(fd);
        else if (dup2(moved[fd], fd) < 0)
            return false;
    }
    if (syscall(SYS_close_range, SPAWN_FDS, ~0U, 0) != 0)
        for (long fd = sysconf(_SC_OPEN_MAX); fd >= SPAWN_FDS; fd--)
            close((int)fd);
    return true;
}

static void drop_oom_protection(void)
{
    char sign = 0;
    int fd = open("/proc/self/oom_score_adj", O_RDWR | O_CLOEXEC);
    if (fd >= 0 && read(fd, &sign, 1) == 1 && sign == '-' && write(fd, "0", 1) != 1)
        return;
}

/* glibc's wrappers would try to change every thread of the parent, whose memory this is. */
static bool become(const struct spawn_user *user)
{
    return syscall(SYS_setgroups, user->group_count, user->groups) == 0 &&
           syscall(SYS_setresgid, user->gid, user->gid, user->gid) == 0 &&
           syscall(SYS_setresuid, user->uid, user->uid, user->uid) == 0;
}

static void reset_signals(void)
{
    /* The kernel's struct, zeroed, means SIG_DFL. glibc would refuse the signals that it reserves.
     */
    static const uint64_t default_action[8];
    for (int number = 1; number < NSIG; number++)
        syscall(SYS_rt_sigaction, number, default_action, NULL, NSIG / 8);
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
}

/* Runs in the child, on the parent's memory: system calls only. Returns the step that failed. */
__attribute__((noinline)) static const char *become_program(const struct launch *launch)
{
    const struct spawn *spawn = launch->spawn;
    enum { IOPRIO_WHO_PROCESS = 1 };
    if (spawn->cgroup_fd && write(spawn->cgroup_fd, "0", 1) != 1)
        return "cannot enter the cgroup of";
    if (spawn->nice && setpriority(PRIO_PROCESS, 0, spawn->nice) != 0)
        return "cannot set the niceness of";
    if (spawn->io_priority &&
        syscall(SYS_ioprio_set, IOPRIO_WHO_PROCESS, 0, spawn->io_priority) != 0)
        return "cannot set the I/O priority of";
    if ((spawn->is_helper ? setsid() : setpgid(0, 0)) < 0 || !arrange_descriptors(spawn->fds))
        return "cannot set up";
    if (!spawn->is_helper)
        drop_oom_protection();
    spawn_restore_file_limit();
    if (spawn->cwd && chdir(spawn->cwd) != 0)
        return "cannot enter the working directory of";
    if (spawn->user && !become(spawn->user))
        return "cannot change user for";
    /* After the change of user, which clears it. A helper that had been stopped would never see
     * that its parent has gone. */
    if (prctl(PR_SET_PDEATHSIG, spawn->is_helper ? SIGCONT : SIGKILL) != 0 ||
        getppid() != launch->parent)
        return "cannot set up";
    reset_signals();
    execve(launch->program, spawn->argv, launch->env);
    return cannot_run;
}

/* vfork, because the cost of fork grows with the parent's memory. */
__attribute__((noinline)) static pid_t start_child(struct launch *launch)
{
    // NOLINTBEGIN(clang-analyzer-security.insecureAPI.vfork,clang-analyzer-unix.Vfork)
    pid_t pid = vfork();
    if (pid == 0) {
        launch->step = become_program(launch);
        launch->cause = errno;
        _exit(127);
    }
    // NOLINTEND(clang-analyzer-security.insecureAPI.vfork,clang-analyzer-unix.Vfork)
    if (pid < 0) {
        launch->step = "cannot start a process for";
        launch->cause = errno;
    } else if (launch->step) {
        waitpid(pid, NULL, 0);
        pid = -1;
    }
    return pid;
}

static void describe_failure(const struct launch *launch, const char *name, struct error *error)
{
    struct buf reason = {0};
    if (launch->step == cannot_run)
        program_explain(&reason, launch->spawn, launch->program, launch->cause);
    else
        buf_add_text(&reason, strerror(launch->cause));
    error_set(error, "%s \"%s\": %s", launch->step, name, buf_text(&reason));
    buf_free(&reason);
}

pid_t spawn_start(const struct spawn *spawn, struct error *error)
{
    const char *name = spawn->program ? spawn->program : spawn->argv[0];
    struct launch launch = {spawn,    name,   build_environment(spawn->env, spawn->is_helper),
                            getpid(), ENOENT, NULL};
    char *found = NULL;
    if (spawn->search_path && !strchr(name, '/')) {
        found = find_on_path(name, search_path_of(launch.env), X_OK);
        /* Trying one that cannot be executed gives the reason. */
        found = found ? found : find_on_path(name, search_path_of(launch.env), F_OK);
        launch.program = found;
    }

    pid_t pid = -1;
    if (launch.program) {
        /* A handler of ours must not run in the child. */
        sigset_t all;
        sigset_t before;
        sigfillset(&all);
        pthread_sigmask(SIG_SETMASK, &all, &before);
        pid = start_child(&launch);
        pthread_sigmask(SIG_SETMASK, &before, NULL);
        if (pid < 0)
            describe_failure(&launch, name, error);
    } else {
        error_set(error, "cannot run \"%s\": not found on PATH", name);
    }
    free(found);
    free(launch.env);
    errno = launch.cause;
    return pid;
}

pid_t spawn_helper(const char *role, int socket_fd, int extra_fd, struct error *error)
{
    /* This path still gives our own version after a package upgrade has replaced the file. */
    struct spawn spawn = {
        .program = "/proc/self/exe",
        .argv = (char *[]){(char *)role, NULL},
        .fds = {[2] = STDERR_FILENO, [3] = socket_fd, [4] = extra_fd},
        .is_helper = true,
    };
    return spawn_start(&spawn, error);
}

/* LeakSanitizer stops a process that is exiting, and would wait for ever if the SIGCONT of a
 * parent's death undid that stop. */
static void stop_heeding_parent(void)
{
    prctl(PR_SET_PDEATHSIG, 0);
}

bool spawn_is_helper(char **argv, const char *role)
{
    if (!argv[0] || strcmp(argv[0], role) != 0)
        return false;
    prctl(PR_SET_NAME, role);
    atexit(stop_heeding_parent);
    /* A helper ends when its socket closes. A signal meant for the whole service is the agent's. */
    static const int ignored[] = {SIGHUP, SIGINT, SIGTERM, SIGUSR2, SIGPIPE, SIGXFSZ};
    for (size_t i = 0; i < COUNT_OF(ignored); i++)
        signal(ignored[i], SIG_IGN);
    return true;
}

static void *await_child(void *context)
{
    while (waitpid((pid_t)(intptr_t)context, NULL, 0) < 0 && errno == EINTR)
        continue;
    return NULL;
}

/* Nearly always the thread is gone within a millisecond. */
void spawn_reap_later(pid_t child)
{
    struct error unused;
    void *context = (void *)(intptr_t)child; // NOLINT(performance-no-int-to-ptr)
    if (waitpid(child, NULL, WNOHANG) != 0 || thread_start(NULL, await_child, context, &unused))
        return;
    /* Short of threads, a zombie would make the shortage worse. */
    for (int tries = 0; tries < 50 && waitpid(child, NULL, WNOHANG) == 0; tries++)
        usleep(1000);
}

void spawn_dismiss(pid_t child)
{
    kill(child, SIGKILL);
    spawn_reap_later(child);
}

int spawn_watch_children(struct error *error)
{
    sigset_t child;
    sigemptyset(&child);
    sigaddset(&child, SIGCHLD);
    pthread_sigmask(SIG_BLOCK, &child, NULL);
    int fd = signalfd(-1, &child, SFD_CLOEXEC | SFD_NONBLOCK);
    if (fd < 0)
        error_set(error, "cannot watch child processes: %s", strerror(errno));
    return fd;
}

int spawn_become_subreaper(struct error *error)
{
    if (prctl(PR_SET_CHILD_SUBREAPER, 1) == 0)
        return spawn_watch_children(error);
    error_set(error, "cannot become a subreaper: %s", strerror(errno));
    return -1;
}

void spawn_take_child_signal(int fd)
{
    struct signalfd_siginfo pending;
    while (read(fd, &pending, sizeof pending) < 0 && errno == EINTR)
        continue;
}

bool spawn_is_shortage(int cause)
{
    return cause == EAGAIN || cause == ENOMEM || cause == EMFILE || cause == ENFILE ||
           cause == ENOBUFS;
}

char *spawn_describe_exit(int status)
{
    if (WIFSIGNALED(status))
        return xformat("killed by signal %d", WTERMSIG(status));
    return xformat("exited with status %d", WEXITSTATUS(status));
}
