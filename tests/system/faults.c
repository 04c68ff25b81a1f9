/* Preloaded into an agent, to give it the faults that a test cannot arrange otherwise. In the
 * folder that FAULTS names, the files `clock` and `uptime` hold seconds to add to the wall clock
 * and to the monotonic one, and while the file `stall` exists no sync returns. */
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static int open_fault(const char *name)
{
    char path[PATH_MAX];
    const char *folder = getenv("FAULTS");
    snprintf(path, sizeof path, "%s/%s", folder ? folder : "/nonexistent", name);
    return (int)syscall(SYS_openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC);
}

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
int clock_gettime(clockid_t clock, struct timespec *time)
{
    int result = (int)syscall(SYS_clock_gettime, clock, time);
    int fd = open_fault(clock == CLOCK_REALTIME ? "clock" : "uptime");
    char text[32] = "";
    if (fd >= 0 && read(fd, text, sizeof text - 1) > 0)
        time->tv_sec += strtol(text, NULL, 10);
    if (fd >= 0)
        close(fd);
    return result;
}

int fsync(int fd)
{
    for (int stall; (stall = open_fault("stall")) >= 0; usleep(10000))
        close(stall);
    return (int)syscall(SYS_fsync, fd);
}

int fdatasync(int fd)
{
    return fsync(fd);
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
