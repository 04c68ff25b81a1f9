/* What an agent tells its upgraded self: its lock, and what each of its parts knows and does not
 * store. The message crosses the exec in a memory file whose descriptor is named in the
 * environment. */
#include "agent/lifecycle/internal.h"

#include "agent/runner/local.h"
#include "common/base/text.h"
#include "common/os/file.h"
#include "common/os/spawn.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <unistd.h>

#define HANDOVER_VARIABLE "BISTRO_HANDOVER_FD"

static void save(const struct lifecycle *lifecycle, struct buf *handover, fd_list *fds)
{
    struct publisher_position position = publisher_position(lifecycle->parts.publisher);
    wire_begin(handover, WIRE_HANDOVER);
    wire_put_integer(handover, TAG_FD, lifecycle->parts.lock_fd);
    ARRAY_PUSH(*fds, lifecycle->parts.lock_fd);
    wire_put_integer(handover, TAG_RUN_ID, (int64_t)position.run_id);
    wire_put_integer(handover, TAG_SEQUENCE, position.sequence);
    wire_put_integer(handover, TAG_TIME_MS, position.started_ms);
    wire_put_integer(handover, TAG_UPGRADES, lifecycle->upgrade.count + 1);
    struct log_losses losses = log_losses_at_exec();
    wire_put_integer(handover, TAG_LOST_LINES, losses.total);
    wire_put_integer(handover, TAG_UNREPORTED_LINES, losses.unreported);
    wire_put_integer(handover, TAG_COMMANDS_ENDED, true);
    catalog_save(lifecycle->parts.catalog, handover);
    reporter_save(lifecycle->parts.reporter, handover);
    gates_save(lifecycle->parts.gates, handover);
    leases_save(lifecycle->parts.leases, handover);
    tasks_save(lifecycle->parts.tasks, handover, fds);
}

static void set_close_on_exec(const fd_list *fds, bool on)
{
    for (size_t i = 0; i < fds->count; i++)
        fcntl(fds->items[i], F_SETFD, on ? FD_CLOEXEC : 0);
}

static void execute(struct lifecycle *lifecycle, int handover_fd)
{
    struct strings env = {0};
    for (char **variable = environ; *variable; variable++)
        strings_add(&env, *variable);
    strings_take(&env, xformat(HANDOVER_VARIABLE "=%d", handover_fd));
    /* A signal that comes now stays pending until the new program can handle it. */
    sigset_t handled;
    sigset_t before;
    sigemptyset(&handled);
    for (size_t i = 0; i < COUNT_OF(lifecycle->signals); i++)
        sigaddset(&handled, event_get_signal(lifecycle->signals[i]));
    pthread_sigmask(SIG_BLOCK, &handled, &before);
    spawn_restore_file_limit();
    execve(lifecycle->upgrade.program, lifecycle->parts.flags->argv, env.items);

    int cause = errno;
    spawn_prepare_process();
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    strings_free(&env);
    errno = cause;
}

void handover_exec(struct lifecycle *lifecycle, struct error *error)
{
    const struct config *config = catalog_config(lifecycle->parts.catalog);
    struct buf handover = {0};
    fd_list fds = {0};
    log_info("upgrading in place to %s", lifecycle->upgrade.program);
    save(lifecycle, &handover, &fds);
    int fd = memfd_create("bistro-handover", 0);
    if (fd >= 0 && fd_write_all(fd, handover.data, handover.length) &&
        lseek(fd, 0, SEEK_SET) == 0) {
        publisher_configure(lifecycle->parts.publisher, &(struct strings){0}, &config->keys);
        set_close_on_exec(&fds, false);
        execute(lifecycle, fd);
    }
    error_set(error, "cannot execute %s: %s", lifecycle->upgrade.program, strerror(errno));
    set_close_on_exec(&fds, true);
    publisher_configure(lifecycle->parts.publisher, &config->daemon.aggregators, &config->keys);
    fd_close(&fd);
    ARRAY_FREE(fds);
    buf_free(&handover);
}

/* What belongs to the process, and to none of the agent's parts. */
static void inherit_process(struct wire handover)
{
    log_add_losses((struct log_losses){wire_integer(handover, TAG_LOST_LINES),
                                       wire_integer(handover, TAG_UNREPORTED_LINES)});
    if (!wire_integer(handover, TAG_COMMANDS_ENDED))
        strays_end_commands();
    pid_list keepers = {0};
    local_runner_list_children(wire_field(handover, TAG_RUNNER), &keepers);
    strays_reap(&keepers);
    ARRAY_FREE(keepers);
}

bool handover_read(struct buf *handover, struct error *error)
{
    const char *text = getenv(HANDOVER_VARIABLE);
    int64_t fd;
    if (!text)
        return true;
    bool ok = text_to_integer(text, &fd) && fd_read_all((int)fd, SIZE_MAX - 1, handover) &&
              close((int)fd) == 0 &&
              wire_type((struct wire){handover->data, handover->length}) == WIRE_HANDOVER;
    unsetenv(HANDOVER_VARIABLE);
    if (ok)
        inherit_process((struct wire){handover->data, handover->length});
    return ok || FAIL(error, "cannot read the state that " HANDOVER_VARIABLE " points to");
}

int handover_lock_fd(struct wire handover)
{
    return (int)wire_integer(handover, TAG_FD);
}

struct publisher_position handover_position(struct wire handover)
{
    return (struct publisher_position){(uint64_t)wire_integer(handover, TAG_RUN_ID),
                                       wire_integer(handover, TAG_SEQUENCE),
                                       wire_integer(handover, TAG_TIME_MS)};
}
