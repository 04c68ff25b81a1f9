/* bistroctl keygen. */
#include "ctl/command.h"

#include "common/fleet/seal.h"
#include "common/os/file.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

static bool run_keygen(struct invocation *invocation)
{
    const char *path = invocation->arguments[0];
    char *key = keys_generate();
    /* Replacing a key that a fleet uses would cut every agent off. */
    int fd = path ? open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600) : dup(STDOUT_FILENO);
    bool ok = (fd >= 0 && fd_write_all(fd, key, strlen(key))) ||
              FAIL(&invocation->error, "%s: %s", path ? path : "the output", strerror(errno));
    fd_close(&fd);
    free(key);
    return ok;
}

const struct ctl_command command_keygen = {
    "keygen", "[FILE]", "Make a fleet key, in a new file or on stdout", 0, 1, NULL, run_keygen};
