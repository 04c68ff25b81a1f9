#include "agent/runner/confinement.h"

#include "agent/runner/cgroup.h"
#include "common/base/text.h"
#include "common/os/file.h"
#include "common/os/spawn.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

char *confinement_group(const char *keeper_group)
{
    return xformat("%s.task", keeper_group);
}

/* Appends MAJOR:MINOR. io.max takes whole disks only, so a partition gives its disk's. */
static bool add_disk(struct buf *out, const char *path, struct error *error)
{
    struct stat status;
    if (stat(path, &status) != 0)
        return FAIL(error, "cannot apply io_max: %s: %s", path, strerror(errno));
    dev_t device = S_ISBLK(status.st_mode) ? status.st_rdev : status.st_dev;
    char *partition = xformat("/sys/dev/block/%u:%u/partition", major(device), minor(device));
    char *numbers = xformat("/sys/dev/block/%u:%u/%sdev", major(device), minor(device),
                            file_exists(partition) ? "../" : "");
    bool ok =
        file_read(numbers, 64, out, error) ||
        FAIL(error, "cannot apply io_max: %s is not on one block device; name the device", path);
    buf_truncate(out, strcspn(buf_text(out), "\n"));
    free(numbers);
    free(partition);
    return ok;
}

static bool apply(const char *group, const char *control, struct error *error)
{
    const char *value = strchr(control, ' ');
    const char *path = strchr(value, '/');
    char *file = xstrndup(control, (size_t)(value - control));
    struct buf text = {0};
    bool ok = !path || add_disk(&text, path, error);
    if (path)
        buf_add(&text, value, (size_t)(path - value) - 1);
    else
        buf_add_text(&text, value + 1);
    ok = ok && (cgroup_write(group, file, text.data) ||
                FAIL(error, "cannot set %s to %s: %s", file, text.data, strerror(errno)));
    if (strcmp(file, "memory.max") == 0) {
        /* A task at its limit must end whole, and not push the host into swapping instead. */
        cgroup_write(group, "memory.oom.group", "1");
        cgroup_write(group, "memory.swap.max", "0");
    }
    buf_free(&text);
    free(file);
    return ok;
}

/* A process's priorities rank it only within its cgroup, and each task is alone in one. So the
 * group's weights must say the same. These give the share against a task with no priority. */
static double cpu_share(int nice)
{
    return pow(1.25, -nice); /* sched(7) */
}

static double bfq_share(int io_priority)
{
    /* bfq weighs a level as 8 minus its number, and the default level is 4. */
    return io_priority == IO_PRIORITY_IDLE ? 0 : (8 - (io_priority & 7)) / 4.0;
}

static bool has_control(const char *group, const char *file)
{
    char *path = group ? xformat("%s/%s", group, file) : NULL;
    bool exists = path && file_exists(path);
    free(path);
    return exists;
}

static bool scale_weight(const char *group, const char *file, double share, struct error *error)
{
    char *path = xformat("%s/%s", group, file);
    struct buf text = {0};
    bool ok = file_read(path, 4096, &text, error);
    if (ok) {
        /* That of bfq reads "default 100". */
        const char *number = buf_text(&text) + strcspn(buf_text(&text), "0123456789");
        char *control = xformat("%s %.0f", file, fmax(1, strtod(number, NULL) * share));
        ok = apply(group, control, error);
        free(control);
    }
    buf_free(&text);
    free(path);
    return ok;
}

bool confinement_begin(struct confinement *confinement, const char *keeper_group,
                       const struct launch *launch, struct error *error)
{
    const struct strings *controls = &launch->controls;
    bool weighs_cpu = launch->nice && has_control(keeper_group, "cpu.weight");
    bool weighs_io = launch->io_priority && has_control(keeper_group, "io.bfq.weight");
    *confinement = (struct confinement){0};
    if (!controls->count && !weighs_cpu && !weighs_io) {
        replace_string(&confinement->group, keeper_group);
        return true;
    }
    char *group = confinement->group = confinement_group(keeper_group);
    char *procs = xformat("%s/cgroup.procs", group);
    rmdir(group);
    confinement->procs_fd = mkdir(group, 0755) == 0 ? open(procs, O_WRONLY | O_CLOEXEC) : -1;
    bool ok = confinement->procs_fd > 0 ||
              FAIL(error, "cannot create the cgroup %s: %s", group, strerror(errno));
    for (size_t i = 0; ok && i < controls->count; i++)
        ok = apply(group, controls->items[i], error);
    free(procs);
    return ok &&
           (!weighs_cpu || scale_weight(group, "cpu.weight", cpu_share(launch->nice), error)) &&
           (!weighs_io ||
            scale_weight(group, "io.bfq.weight", bfq_share(launch->io_priority), error));
}

static int64_t count_oom_kills(const char *group)
{
    char *path = xformat("%s/memory.events", group);
    struct buf events = {0};
    struct error unused;
    const char *line =
        file_read(path, 4096, &events, &unused) ? strstr(buf_text(&events), "\noom_kill ") : NULL;
    int64_t count = line ? strtoll(line + strlen("\noom_kill "), NULL, 10) : 0;
    buf_free(&events);
    free(path);
    return count;
}

bool confinement_end(struct confinement *confinement, bool failed)
{
    /* The keeper's own group serves one task after another, and its count only grows. */
    static int64_t earlier_kills;
    int64_t kills = failed && confinement->group ? count_oom_kills(confinement->group) : 0;
    bool out_of_memory = kills > (confinement->procs_fd ? 0 : earlier_kills);
    if (confinement->procs_fd) {
        fd_close(&confinement->procs_fd);
        cgroup_clear(confinement->group);
    } else if (out_of_memory) {
        earlier_kills = kills;
    }
    free(confinement->group);
    return out_of_memory;
}
