#include "agent/runner/cgroup.h"

#include "common/base/text.h"
#include "common/os/file.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

static bool is_cgroup2(const char *path)
{
    struct statfs status;
    return statfs(path, &status) == 0 && status.f_type == CGROUP2_SUPER_MAGIC;
}

bool cgroup_write(const char *group, const char *file, const char *text)
{
    char *path = xformat("%s/%s", group, file);
    int fd = open(path, O_WRONLY | O_CLOEXEC);
    bool ok = fd >= 0 && fd_write_all(fd, text, strlen(text));
    fd_close(&fd);
    free(path);
    return ok;
}

/* A copy of a data directory gets another name, so it cannot end the original's tasks. */
static char *group_name(const char *data_dir)
{
    struct stat status = {0};
    stat(data_dir, &status);
    return xformat("/bistro-tasks.%ju.%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino);
}

static char *own_group(void)
{
    const char *mount = is_cgroup2("/sys/fs/cgroup") ? "/sys/fs/cgroup" : "/sys/fs/cgroup/unified";
    struct buf list = {0};
    struct error unused;
    buf_add_char(&list, '\n');
    const char *line =
        file_read("/proc/self/cgroup", 65536, &list, &unused) ? strstr(list.data, "\n0::") : NULL;
    char *group = line ? xformat("%s%.*s", mount, (int)strcspn(line + 4, "\n"), line + 4) : NULL;
    buf_free(&list);
    return group;
}

static void read_words(const char *group, const char *file, struct strings *words)
{
    char *path = xformat("%s/%s", group, file);
    struct buf text = {0};
    struct error unused;
    file_read(path, 65536, &text, &unused);
    char *rest = text.data;
    for (const char *word; (word = strsep(&rest, " \n"));)
        if (*word)
            strings_add(words, word);
    buf_free(&text);
    free(path);
}

void cgroup_controllers(const char *group, struct strings *names)
{
    read_words(group, "cgroup.subtree_control", names);
}

/* The kernel allows this only in a group that has no process of its own. */
static void hand_controllers_down(const char *group)
{
    static const char *const wanted[] = {"+cpu", "+io", "+memory"};
    for (size_t i = 0; i < COUNT_OF(wanted); i++)
        cgroup_write(group, "cgroup.subtree_control", wanted[i]);
}

char *cgroup_settle(void)
{
    char *own = own_group();
    if (!own || !is_cgroup2(own) || strstr(own, "/..")) {
        free(own);
        return NULL;
    }
    struct strings controllers = {0};
    struct strings processes = {0};
    char *leaf = xformat("%s/agent", own);
    read_words(own, "cgroup.controllers", &controllers);
    read_words(own, "cgroup.procs", &processes);
    if (controllers.count && processes.count == 1 && cgroup_enter(leaf))
        hand_controllers_down(own);
    free(leaf);
    strings_free(&processes);
    strings_free(&controllers);
    return own;
}

char *cgroup_choose(const char *own, const char *data_dir)
{
    char *name = group_name(data_dir);
    char *group = own ? xformat("%s%s", own, name) : NULL;
    char *control = xformat("%s/cgroup.kill", group ? group : "");
    if (group && ((mkdir(group, 0755) != 0 && errno != EEXIST) || access(control, W_OK) != 0)) {
        rmdir(group);
        replace_string(&group, NULL);
    }
    if (group)
        hand_controllers_down(group);
    free(control);
    free(name);
    return group;
}

char *cgroup_previous(const char *data_dir)
{
    char *link = xformat("%s/cgroup", data_dir);
    char *name = group_name(data_dir);
    char group[PATH_MAX] = "";
    bool is_ours = readlink(link, group, sizeof group - 1) > 0 && text_ends_with(group, name) &&
                   is_cgroup2(group);
    free(name);
    free(link);
    return is_ours ? xstrdup(group) : NULL;
}

void cgroup_remember(const char *data_dir, const char *group)
{
    char *link = xformat("%s/cgroup", data_dir);
    unlink(link);
    if (group && symlink(group, link) != 0)
        unlink(link);
    free(link);
}

bool cgroup_enter(const char *group)
{
    struct error unused;
    return folder_create(group, &unused) && cgroup_write(group, "cgroup.procs", "0");
}

/* The kernel refuses while a group has processes or subgroups. */
static bool remove_groups(const char *group)
{
    if (rmdir(group) == 0 || errno != EBUSY)
        return true;
    struct strings entries = {0};
    struct error unused;
    folder_list(group, &entries, &unused);
    for (size_t i = 0; i < entries.count; i++) {
        char *entry = xformat("%s/%s", group, entries.items[i]);
        remove_groups(entry);
        free(entry);
    }
    strings_free(&entries);
    return rmdir(group) == 0 || errno != EBUSY;
}

static bool is_populated(const char *group)
{
    struct strings events = {0};
    read_words(group, "cgroup.events", &events);
    bool populated = false;
    for (size_t i = 1; i < events.count; i++)
        if (strcmp(events.items[i - 1], "populated") == 0)
            populated = strcmp(events.items[i], "1") == 0;
    strings_free(&events);
    return populated;
}

bool cgroup_clear(const char *group)
{
    if (!group)
        return true;
    /* A group that an agent left as another user can only be waited for. */
    return cgroup_write(group, "cgroup.kill", "1") ? remove_groups(group) : !is_populated(group);
}

/* The kernel refuses to take a controller from a group while a subgroup hands it further down. */
static bool take_controllers_back(const char *group, struct error *error)
{
    struct strings controllers = {0};
    struct strings entries = {0};
    cgroup_controllers(group, &controllers);
    bool ok = !controllers.count || folder_list(group, &entries, error);
    for (size_t i = 0; ok && i < entries.count; i++) {
        char *entry = xformat("%s/%s", group, entries.items[i]);
        ok = take_controllers_back(entry, error);
        free(entry);
    }
    for (size_t i = 0; ok && i < controllers.count; i++) {
        char *change = xformat("-%s", controllers.items[i]);
        ok = cgroup_write(group, "cgroup.subtree_control", change) ||
             FAIL(error, "cannot turn off the %s controller below %s: %s", controllers.items[i],
                  group, strerror(errno));
        free(change);
    }
    strings_free(&entries);
    strings_free(&controllers);
    return ok;
}

bool cgroup_release_unit(struct error *error)
{
    /* Where systemd runs the commands of a unit with Delegate=yes, other than its main one. */
    static const char control[] = "/.control";
    char *unit = own_group();
    bool ok = true;
    if (unit && text_ends_with(unit, control)) {
        unit[strlen(unit) - strlen(control)] = '\0';
        /* Without this file tasks have no cgroups, so the next agent could not wait for them. */
        char *kill = xformat("%s/cgroup.kill", unit);
        ok = !file_exists(kill) || take_controllers_back(unit, error);
        free(kill);
    }
    free(unit);
    return ok;
}
