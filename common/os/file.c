#include "common/os/file.h"

#include "common/base/log.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

bool fd_write_all(int fd, const void *bytes, size_t length)
{
    for (size_t done = 0; done < length;) {
        ssize_t count = write(fd, (const char *)bytes + done, length - done);
        if (count < 0 && errno != EINTR)
            return false;
        done += count > 0 ? (size_t)count : 0;
    }
    return true;
}

bool fd_read_all(int fd, size_t limit, struct buf *out)
{
    char block[8192];
    for (size_t total = 0; total <= limit;) {
        ssize_t count = read(fd, block, sizeof block);
        if (count < 0 && errno == EINTR)
            continue;
        if (count <= 0)
            return count == 0;
        buf_add(out, block, (size_t)count);
        total += (size_t)count;
    }
    errno = EFBIG;
    return false;
}

void fd_close(int *fd)
{
    if (*fd >= 0)
        close(*fd);
    *fd = -1;
}

/* For a path that was not found. It leaves errno as it is. */
static bool is_broken_link(const char *path)
{
    int cause = errno;
    bool exists = file_exists(path);
    errno = cause;
    return exists;
}

bool file_read(const char *path, size_t limit, struct buf *out, struct error *error)
{
    /* Opening a FIFO that nobody writes would wait forever. */
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    bool ok = fd >= 0 && fcntl(fd, F_SETFL, 0) == 0 && fd_read_all(fd, limit, out);
    if (!ok && errno == EFBIG && limit >> 20)
        error_set(error, "%s: the file is over the limit of %zu MiB", path, limit >> 20);
    else if (!ok && errno == ENOENT && is_broken_link(path))
        error_set(error, "%s: cannot read: it is a symbolic link to nothing", path);
    else if (!ok)
        error_set(error, "%s: cannot read: %s", path, strerror(errno));
    fd_close(&fd);
    return ok;
}

void file_inherit_owner(const char *path)
{
    if (geteuid() != 0)
        return;
    char *copy = xstrdup(path);
    int folder = open(dirname(copy), O_PATH | O_DIRECTORY | O_CLOEXEC);
    const char *slash = strrchr(path, '/');
    /* The folder's owner can put links there, and must not gain what they lead to. */
    int fd = openat(folder, slash ? slash + 1 : path, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    struct stat outer;
    struct stat inner;
    if (fd >= 0 && fstat(folder, &outer) == 0 && outer.st_uid != 0 && fstat(fd, &inner) == 0 &&
        inner.st_uid == 0 && (S_ISDIR(inner.st_mode) || inner.st_nlink == 1) &&
        fchownat(fd, "", outer.st_uid, outer.st_gid, AT_EMPTY_PATH) != 0)
        log_warning("%s: cannot give it to the owner of its folder: %s", path, strerror(errno));
    fd_close(&fd);
    fd_close(&folder);
    free(copy);
}

bool file_rename(const char *from, const char *to, struct error *error)
{
    file_inherit_owner(from);
    char *copy = xstrdup(to);
    int folder = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    bool ok = folder >= 0 && rename(from, to) == 0 && fsync(folder) == 0;
    if (!ok)
        error_set(error, "%s: cannot write: %s", to, strerror(errno));
    fd_close(&folder);
    free(copy);
    return ok;
}

bool file_replace(const char *path, const void *bytes, size_t length, struct error *error)
{
    char *draft = xformat("%s.new", path);
    int fd = open(draft, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC | O_NOFOLLOW, 0600);
    bool ok = fd >= 0 && fd_write_all(fd, bytes, length) && fsync(fd) == 0;
    if (!ok)
        error_set(error, "%s: cannot write: %s", path, strerror(errno));
    fd_close(&fd);
    ok = ok && file_rename(draft, path, error);
    if (!ok)
        unlink(draft);
    free(draft);
    return ok;
}

bool file_exists(const char *path)
{
    struct stat status;
    return lstat(path, &status) == 0;
}

char *file_absolute(const char *path)
{
    char *current = *path == '/' ? NULL : getcwd(NULL, 0);
    char *absolute = current ? xformat("%s/%s", current, path) : xstrdup(path);
    free(current);
    return absolute;
}

bool folder_create(const char *path, struct error *error)
{
    if (mkdir(path, 0750) == 0 || errno == EEXIST)
        return true;
    int cause = errno;
    char *parent = xstrdup(path);
    for (char *at = parent; cause == ENOENT && *at; at++) {
        if (*at == '/' && at > parent) {
            *at = '\0';
            if (mkdir(parent, 0755) != 0 && errno != EEXIST)
                cause = errno;
            *at = '/';
        }
    }
    free(parent);
    if (cause == ENOENT)
        cause = mkdir(path, 0750) == 0 || errno == EEXIST ? 0 : errno;
    return !cause || FAIL(error, "%s: cannot create the folder: %s", path, strerror(cause));
}

bool folder_list(const char *path, struct strings *names, struct error *error)
{
    DIR *folder = opendir(path);
    int cause = errno;
    while (folder) {
        errno = 0;
        const struct dirent *entry = readdir(folder);
        cause = errno;
        if (!entry) {
            closedir(folder);
            break;
        }
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
            strings_add(names, entry->d_name);
    }
    strings_sort(names);
    if (cause)
        error_set(error, "%s: cannot list the folder: %s", path, strerror(cause));
    errno = cause;
    return !cause;
}

static bool can_be_data_dir(const char *path, struct error *error)
{
    struct stat status;
    if (stat(path, &status) == 0)
        return S_ISDIR(status.st_mode) ||
               FAIL(error, "the data directory %s is a file, not a folder", path);
    if (errno == ENAMETOOLONG)
        return FAIL(error, "the path of the data directory, or a name in it, is too long: %s",
                    path);
    return errno != ENOENT || !is_broken_link(path) ||
           FAIL(error, "the data directory %s is a symbolic link to nothing; is its disk mounted?",
                path);
}

int folder_claim(const char *path, const char *daemon, struct error *error)
{
    if (!can_be_data_dir(path, error) || !folder_create(path, error))
        return -1;
    char *lock = xformat("%s/%s.lock", path, daemon);
    int fd = open(lock, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (fd < 0 || flock(fd, LOCK_EX | LOCK_NB) != 0) {
        if (errno == EWOULDBLOCK)
            error_set(error,
                      "another %s is already running on the data directory %s; stop it, or give "
                      "this one its own --data-dir",
                      daemon, path);
        else
            error_set(error, "%s: cannot lock: %s", lock, strerror(errno));
        fd_close(&fd);
    } else {
        file_inherit_owner(lock);
    }
    free(lock);
    return fd;
}
