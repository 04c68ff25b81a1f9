#include "agent/runner/workdir.h"

#include "agent/runner/acl.h"
#include "common/os/file.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <libgen.h>
#include <sys/file.h>
#include <sys/fsuid.h>
#include <sys/stat.h>
#include <unistd.h>

static char *parent_of(const char *path)
{
    char *copy = xstrdup(path);
    char *parent = xstrdup(dirname(copy));
    free(copy);
    return parent;
}

static bool is_there_for_data_dirs_owner(const char *path)
{
    char *jobs = parent_of(path);
    char *data_dir = parent_of(jobs);
    struct stat inner;
    struct stat outer;
    bool there =
        lstat(path, &inner) == 0 && stat(data_dir, &outer) == 0 && inner.st_uid == outer.st_uid;
    free(data_dir);
    free(jobs);
    return there;
}

bool workdir_create(const char *path, const struct spawn_user *user, struct error *error)
{
    /* This runs for every task, and nearly always has nothing to do. */
    if (!user && is_there_for_data_dirs_owner(path))
        return true;
    char *jobs = parent_of(path);
    struct stat status;
    bool ok = folder_create(jobs, error) && folder_create(path, error);
    if (ok)
        file_inherit_owner(jobs);
    if (ok && !user)
        file_inherit_owner(path);
    /* The group stays the agent's, since the users of two jobs may share one. */
    if (ok && user && (stat(jobs, &status) != 0 || lchown(path, user->uid, status.st_gid) != 0))
        ok = FAIL(error, "cannot give %s to its user: %s", path, strerror(errno));
    free(jobs);
    return ok;
}

/* Asks the kernel, as that user. A keeper has one thread, so nothing else runs as them. */
static bool can_pass(const char *folder, const struct spawn_user *user)
{
    int count = getgroups(0, NULL);
    gid_t *groups = xcalloc((size_t)count + 1, sizeof *groups);
    char *inside = xformat("%s/.", folder);
    struct stat status;
    bool passes = false;
    if (getgroups(count, groups) == count &&
        setgroups((size_t)user->group_count, user->groups) == 0) {
        setfsgid(user->gid);
        setfsuid(user->uid);
        passes = stat(inside, &status) == 0;
        setfsuid(geteuid());
        setfsgid(getegid());
        setgroups((size_t)count, groups);
    }
    free(inside);
    free(groups);
    return passes;
}

static bool close_to_others(int folder, const char *name)
{
    struct stat status;
    if (fstatat(folder, name, &status, AT_SYMLINK_NOFOLLOW) != 0)
        return errno == ENOENT;
    if (!(status.st_mode & S_IRWXO) || !(S_ISREG(status.st_mode) || S_ISDIR(status.st_mode)))
        return true;
    int fd = openat(folder, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    bool ok = fd >= 0 && fstat(fd, &status) == 0 &&
              fchmod(fd, status.st_mode & ALLPERMS & ~(mode_t)S_IRWXO) == 0;
    fd_close(&fd);
    return ok;
}

/* The agent's own files are closed already. Others, such as a backup, may have relied on the
 * folder.
 */
static bool close_entries(int folder, const char *path, struct error *error)
{
    struct strings names = {0};
    bool ok = folder_list(path, &names, error);
    for (size_t i = 0; ok && i < names.count; i++)
        ok = close_to_others(folder, names.items[i]) ||
             FAIL(error, "cannot close %s/%s to other users: %s", path, names.items[i],
                  strerror(errno));
    strings_free(&names);
    return ok;
}

/* An ACL admits this user alone, and outlasts the chmod that systemd does at each reload. */
static bool admit(int folder, uid_t uid)
{
    struct stat status;
    return acl_let_search(folder, uid) ||
           (errno == EOPNOTSUPP && fstat(folder, &status) == 0 &&
            fchmod(folder, (status.st_mode & ALLPERMS) | S_IXOTH) == 0);
}

static bool let_pass(const char *path, const struct spawn_user *user, struct error *error)
{
    if (can_pass(path, user))
        return true;
    /* Other keepers may be admitting other users. */
    int folder = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    bool ok = ((folder >= 0 && flock(folder, LOCK_EX) == 0) ||
               FAIL(error, "cannot lock %s: %s", path, strerror(errno))) &&
              close_entries(folder, path, error) &&
              (admit(folder, user->uid) ||
               FAIL(error, "cannot let the user through %s: %s", path, strerror(errno)));
    fd_close(&folder);
    return ok;
}

bool workdir_open_way(const char *path, const struct spawn_user *user, struct error *error)
{
    if (can_pass(path, user))
        return true;
    char *jobs = parent_of(path);
    char *data_dir = parent_of(jobs);
    char *above = parent_of(data_dir);
    bool ok = (can_pass(above, user) ||
               FAIL(error, "the job's user may not enter %s; allow that, or give the job a \"cwd\"",
                    above)) &&
              let_pass(data_dir, user, error) && let_pass(jobs, user, error);
    free(above);
    free(data_dir);
    free(jobs);
    return ok;
}
