#include "agent/runner/io_priority.h"

#include "common/base/clock.h"
#include "common/os/file.h"
#include "common/os/spawn.h"

#include <sys/utsname.h>

enum { FRESH_MS = 5000 };

/* Its first line, which is empty if there is no such file. */
static char *read_attribute(const char *disk, const char *name)
{
    char *path = xformat("/sys/block/%s/%s", disk, name);
    struct buf text = {0};
    struct error unused;
    file_read(path, 4096, &text, &unused);
    char *line = xstrndup(buf_text(&text), strcspn(buf_text(&text), "\n"));
    buf_free(&text);
    free(path);
    return line;
}

/* Not an empty drive, nor a loop, RAID or LVM device, which passes its requests on to a disk. */
static bool is_disk(const char *name)
{
    char *device = xformat("/sys/block/%s/device", name);
    char *size = read_attribute(name, "size");
    bool is_one = file_exists(device) && strcmp(size, "0") != 0;
    free(size);
    free(device);
    return is_one;
}

/* The file lists those on offer, with the one in use in brackets. */
static char *scheduler_of(const char *disk)
{
    char *offered = read_attribute(disk, "queue/scheduler");
    const char *mark = strchr(offered, '[');
    char *name = mark ? xstrndup(mark + 1, strcspn(mark + 1, "]")) : xstrdup("none");
    free(offered);
    return name;
}

static bool honours(const char *scheduler, int io_priority)
{
    if (strcmp(scheduler, "bfq") == 0 || strcmp(scheduler, "cfq") == 0)
        return true;
    /* It has a queue for each class, and does not look at levels. */
    struct utsname system;
    return strcmp(scheduler, "mq-deadline") == 0 && io_priority == IO_PRIORITY_IDLE &&
           uname(&system) == 0 && strverscmp(system.release, "5.14") >= 0;
}

static char *list_ignoring_disks(int io_priority)
{
    struct strings names = {0};
    struct buf list = {0};
    struct error unused;
    folder_list("/sys/block", &names, &unused);
    for (size_t i = 0; i < names.count; i++) {
        char *scheduler = is_disk(names.items[i]) ? scheduler_of(names.items[i]) : NULL;
        if (scheduler && !honours(scheduler, io_priority))
            buf_format(&list, "%s%s (%s)", list.length ? ", " : "", names.items[i], scheduler);
        free(scheduler);
    }
    strings_free(&names);
    return list.length ? buf_take(&list) : NULL;
}

const char *io_priority_ignored_by(struct disk_survey *survey, int io_priority)
{
    if (!io_priority)
        return NULL;
    if (clock_now_ms() >= survey->fresh_until_ms) {
        disk_survey_free(survey);
        survey->ignoring_idle = list_ignoring_disks(IO_PRIORITY_IDLE);
        survey->ignoring_levels = list_ignoring_disks(IO_PRIORITY_BEST_EFFORT);
        survey->fresh_until_ms = clock_now_ms() + FRESH_MS;
    }
    return io_priority == IO_PRIORITY_IDLE ? survey->ignoring_idle : survey->ignoring_levels;
}

void disk_survey_free(struct disk_survey *survey)
{
    free(survey->ignoring_idle);
    free(survey->ignoring_levels);
}
