#include "common/os/program.h"

#include "common/base/text.h"
#include "common/os/file.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

enum { HEAD_BYTES = 256 };

/* Leaves head empty if the file cannot be read. */
static void read_head(const char *path, char head[HEAD_BYTES])
{
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    ssize_t count = fd < 0 ? 0 : read(fd, head, HEAD_BYTES - 1);
    head[count > 0 ? count : 0] = '\0';
    fd_close(&fd);
}

static bool explain_interpreter(struct buf *reason, const char *head, int cause)
{
    if (!text_starts_with(head, "#!"))
        return false;
    const char *name = head + 2 + strspn(head + 2, " \t");
    int length = (int)strcspn(name, " \t\n");
    if (length && name[length - 1] == '\r')
        buf_add_text(reason, "its lines end as on Windows; convert it with dos2unix");
    else
        buf_format(reason, "the interpreter on its first line, \"%.*s\", %s", length, name,
                   cause == ENOENT ? "does not exist" : "cannot be run");
    return true;
}

static void explain_content(struct buf *reason, const char *path, int cause)
{
    char head[HEAD_BYTES];
    read_head(path, head);
    if (explain_interpreter(reason, head, cause))
        return;
    if (cause == EACCES)
        buf_add_text(reason, strerror(cause));
    else if (cause == ENOENT)
        buf_add_text(reason, "it exists, but its loader does not; it was built for another system");
    else if (text_starts_with(head, "\177ELF"))
        buf_add_text(reason, "it was built for another processor, or is damaged");
    else if (text_starts_with(head, "\xef\xbb\xbf"))
        buf_add_text(reason, "it starts with a byte-order mark; save it as UTF-8 without one");
    else
        buf_add_text(reason, "it is not a program; a script needs a first line such as #!/bin/sh");
}

static void explain_absence(struct buf *reason, const struct spawn *spawn, const char *path,
                            int cause)
{
    buf_add_text(reason, strerror(cause));
    if (cause == ENOENT && file_exists(path))
        buf_add_text(reason, "; it is a symbolic link to nothing");
    else if (cause == EACCES)
        buf_add_text(reason, "; a folder on the way to it is closed to this user");
    else if (cause == ENOENT && !strchr(spawn->argv[0], '/'))
        buf_add_text(reason, "; it is not looked for on PATH, so give its whole path");
    else if (cause == ENOENT && *spawn->argv[0] != '/' && spawn->cwd)
        buf_format(reason, "; a relative path starts from %s", spawn->cwd);
}

static void explain_file(struct buf *reason, const struct spawn *spawn, const char *path, int cause)
{
    struct stat status;
    struct statvfs mount;
    if (stat(path, &status) != 0)
        explain_absence(reason, spawn, path, errno);
    else if (!S_ISREG(status.st_mode))
        buf_add_text(reason,
                     S_ISDIR(status.st_mode) ? "it is a folder" : "it is not a regular file");
    else if (!(status.st_mode & 0111))
        buf_format(reason, "it is not executable; run chmod +x %s", path);
    else if (cause == EACCES && statvfs(path, &mount) == 0 && mount.f_flag & ST_NOEXEC)
        buf_add_text(reason, "its file system is mounted with noexec");
    else if (cause == EACCES && (spawn->user || access(path, X_OK) != 0))
        buf_format(reason, "Permission denied to user %u; check its mode, and those of its folders",
                   spawn->user ? spawn->user->uid : geteuid());
    else
        explain_content(reason, path, cause);
}

void program_explain(struct buf *reason, const struct spawn *spawn, const char *path, int cause)
{
    if (cause == E2BIG) {
        buf_add_text(reason, "its arguments and environment are over the limit of the kernel");
    } else if (cause == ETXTBSY) {
        buf_add_text(reason, "some process still has it open for writing");
    } else if (cause != ENOENT && cause != EACCES && cause != ENOEXEC) {
        buf_add_text(reason, strerror(cause));
    } else {
        char *whole =
            *path == '/' || !spawn->cwd ? xstrdup(path) : xformat("%s/%s", spawn->cwd, path);
        explain_file(reason, spawn, whole, cause);
        free(whole);
    }
}
