#include "agent/runner/keeper.h"

#include "agent/runner/cgroup.h"
#include "agent/runner/confinement.h"
#include "agent/runner/supervise.h"
#include "agent/runner/workdir.h"
#include "common/os/file.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <pwd.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

enum { AGENT_FD = 3 };

/* One start or cancel message, being carried out. */
struct order {
    struct launch launch;
    char *record; /* the file that says that a cancel command is owed, or NULL */
    struct spawn_user user;
    struct spawn spawn; /* all but the argv */
    struct capture capture;
    struct error error;
};

static bool look_up_user(struct order *order)
{
    const char *name = order->launch.user;
    const struct passwd *entry = getpwnam(name);
    if (!entry)
        return FAIL(&order->error, "there is no user \"%s\"", name);
    if (entry->pw_uid == geteuid())
        return true;
    if (geteuid() != 0)
        return FAIL(&order->error, "cannot run as \"%s\", because the agent is not root", name);

    struct strings env = {0};
    strings_take(&env, xformat("HOME=%s", entry->pw_dir));
    strings_take(&env, xformat("USER=%s", name));
    strings_take(&env, xformat("LOGNAME=%s", name));
    strings_add_all(&env, &order->launch.env);
    strings_free(&order->launch.env);
    order->launch.env = env;

    struct spawn_user *user = &order->user;
    *user = (struct spawn_user){.uid = entry->pw_uid, .gid = entry->pw_gid, .group_count = 16};
    do
        user->groups = xreallocarray(user->groups, (size_t)user->group_count, sizeof *user->groups);
    while (getgrouplist(name, user->gid, user->groups, &user->group_count) < 0);
    order->spawn.user = user;
    return true;
}

static bool prepare_cwd(struct order *order)
{
    const struct spawn_user *user = order->spawn.user;
    const char *cwd = order->launch.cwd;
    if (!order->launch.own_cwd)
        return access(cwd, X_OK) == 0 ||
               FAIL(&order->error, "cannot enter the working directory %s: %s", cwd,
                    strerror(errno));
    if (!workdir_create(cwd, user, &order->error))
        return false;
    /* The task starts inside the folder, so relative paths work anyway. */
    struct error cause;
    if (user && !workdir_open_way(cwd, user, &cause)) {
        char *note = xformat("bistro-agent: only relative paths reach %s: %s\n", cwd, cause.text);
        capture_add(&order->capture, STREAM_STDERR, note, strlen(note));
        free(note);
    }
    return true;
}

/* Not synced: a power cut ends the queries too. */
static bool write_record(struct order *order, struct wire message)
{
    int fd = open(order->record, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    bool ok = fd >= 0 && fd_write_all(fd, message.data, message.length);
    if (!ok)
        error_set(&order->error, "%s: cannot write: %s", order->record, strerror(errno));
    else
        file_inherit_owner(order->record);
    fd_close(&fd);
    return ok;
}

/* Returns how it went, in words. */
static char *run_cancel(struct order *order, struct channel *channel)
{
    for (;; sleep(1)) {
        struct supervision cancel = {
            .spawn = order->spawn,
            .capture = &order->capture,
            .end_leftovers = true,
            .timeout_ms = CANCEL_TIMEOUT_MS,
            .kill_signal = SIGKILL,
        };
        cancel.spawn.argv = order->launch.cancel.items;
        cancel.spawn.search_path = true;
        supervise(&cancel, channel);
        supervision_free(&cancel);
        if (cancel.result.ending == ENDING_NOT_STARTED)
            return xstrdup(cancel.error.text);
        if (cancel.result.ending == ENDING_EXITED)
            return cancel.result.kill_reason ? xstrdup("timed out")
                                             : spawn_describe_exit(cancel.result.wait_status);
    }
}

static bool is_out_of_space(int cause)
{
    return cause == ENOSPC || cause == EDQUOT;
}

static void run_task(struct order *order, struct wire message, struct supervision *task,
                     struct channel *channel)
{
    const struct launch *launch = &order->launch;
    if (order->record && !write_record(order, message)) {
        task->result = (struct result){.ending = ENDING_SHORTAGE, .message = order->error.text};
        return;
    }
    *task = (struct supervision){
        .spawn = order->spawn,
        .capture = &order->capture,
        .status_pipe = launch->status_pipe,
        .end_leftovers = launch->end_leftovers,
        .hears_progress = true,
        .killable = true,
        .timeout_ms = launch->timeout_ms,
        .kill_wait_ms = launch->kill_wait_ms,
        .lease_until_ms = launch->lease_until_ms,
        .kill_signal = launch->kill_signal,
    };
    task->spawn.argv = launch->argv.items;
    task->spawn.search_path = launch->search_path;
    task->spawn.nice = launch->nice;
    task->spawn.io_priority = launch->io_priority;
    struct confinement confinement;
    if (confinement_begin(&confinement, wire_text(message, TAG_CGROUP), launch, &order->error)) {
        task->spawn.cgroup_fd = confinement.procs_fd;
        supervise(task, channel);
    } else {
        task->result = (struct result){.ending = ENDING_NOT_STARTED, .message = order->error.text};
    }
    task->result.out_of_memory = confinement_end(&confinement, task->result.wait_status != 0);
}

static void carry_out(struct wire message, struct channel *channel)
{
    bool cancel_only = wire_type(message) == WIRE_CANCEL;
    struct order order = {.launch = launch_read(message)};
    replace_string(&order.record, wire_text(message, TAG_RECORD));
    order.spawn = (struct spawn){.env = &order.launch.env, .cwd = order.launch.cwd};
    capture_init(&order.capture, &channel->outbox, order.launch.log_bytes);

    struct supervision task = {.result.ending = ENDING_LOST};
    struct result *result = &task.result;
    errno = 0;
    bool prepared = (!order.launch.user || look_up_user(&order)) && prepare_cwd(&order);
    if (cancel_only)
        result->cancel_outcome = prepared ? NULL : order.error.text;
    else if (prepared)
        run_task(&order, message, &task, channel);
    else
        *result = (struct result){.ending = spawn_is_shortage(errno) || is_out_of_space(errno)
                                                ? ENDING_SHORTAGE
                                                : ENDING_NOT_STARTED,
                                  .message = order.error.text};

    bool cut_short = cancel_only || result->kill_reason || WIFSIGNALED(result->wait_status);
    char *cancel_outcome =
        prepared && cut_short && order.launch.cancel.count ? run_cancel(&order, channel) : NULL;
    result->cancel_outcome = cancel_outcome ? cancel_outcome : result->cancel_outcome;
    if (order.record)
        unlink(order.record);
    capture_finish(&order.capture);
    result->dropped_bytes = order.capture.dropped_bytes;

    struct buf reply = {0};
    wire_begin(&reply, WIRE_RESULT);
    result_write(result, &reply);
    outbox_send(&channel->outbox, &reply);
    free(cancel_outcome);
    supervision_free(&task);
    launch_free(&order.launch);
    free(order.user.groups);
    free(order.record);
}

int keeper_main(void)
{
    struct error unused;
    struct channel channel = {.outbox.fd = AGENT_FD,
                              .child_signal_fd = spawn_become_subreaper(&unused)};
    if (channel.child_signal_fd < 0)
        return EXIT_FAILURE;
    channel.buffer = xreallocarray(NULL, WIRE_MAX_BYTES, 1);

    bool placed = false;
    for (struct wire message; (message = channel_receive(&channel)).length;) {
        /* A kill that crossed with its task's result is stale. */
        if (wire_type(message) != WIRE_START && wire_type(message) != WIRE_CANCEL)
            continue;
        if (!placed && wire_text(message, TAG_CGROUP))
            cgroup_enter(wire_text(message, TAG_CGROUP));
        placed = true;
        carry_out(message, &channel);
    }
    buf_free(&channel.outbox.queue);
    free(channel.buffer);
    return EXIT_SUCCESS;
}
