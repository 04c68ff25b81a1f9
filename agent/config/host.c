#include "agent/config/host.h"

#include "common/base/text.h"
#include "common/os/command.h"
#include "common/os/file.h"
#include "common/os/loop.h"

#include <limits.h>
#include <netdb.h>
#include <poll.h>
#include <sched.h>
#include <sys/socket.h>
#include <sys/sysinfo.h>
#include <unistd.h>

const char *host_name(struct host *host)
{
    char name[HOST_NAME_MAX + 1] = "";
    if (!host->name)
        host->name = xstrdup(gethostname(name, sizeof name) == 0 && *name ? name : "localhost");
    return host->name;
}

struct lookup {
    char *name;
    int answer_fd;
};

/* Owns the lookup, since whoever asked may have given up waiting. */
static void *look_up(void *context)
{
    struct lookup *lookup = context;
    struct addrinfo *found;
    if (getaddrinfo(lookup->name, NULL, &(struct addrinfo){.ai_flags = AI_CANONNAME}, &found) ==
        0) {
        if (found->ai_canonname)
            send(lookup->answer_fd, found->ai_canonname, strlen(found->ai_canonname), MSG_NOSIGNAL);
        freeaddrinfo(found);
    }
    close(lookup->answer_fd);
    free(lookup->name);
    free(lookup);
    return NULL;
}

const char *host_fqdn(struct host *host)
{
    if (host->fqdn)
        return host->fqdn;
    char answer[NI_MAXHOST] = "";
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) == 0) {
        struct lookup *lookup = xcalloc(1, sizeof *lookup);
        *lookup = (struct lookup){xstrdup(host_name(host)), ends[1]};
        pthread_t thread;
        struct error error;
        if (thread_start(&thread, look_up, lookup, &error))
            pthread_detach(thread);
        else
            look_up(lookup);
        if (poll(&(struct pollfd){ends[0], POLLIN, 0}, 1, 1000) == 1)
            recv(ends[0], answer, sizeof answer - 1, 0);
        close(ends[0]);
    }
    host->fqdn = xstrdup(*answer ? answer : host_name(host));
    return host->fqdn;
}

int64_t host_cpus(void)
{
    cpu_set_t allowed;
    return sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? CPU_COUNT(&allowed) : get_nprocs();
}

int64_t host_ram_mb(void)
{
    return (int64_t)get_phys_pages() * sysconf(_SC_PAGESIZE) >> 20;
}

bool host_gpus(struct host *host, int64_t *count, struct error *error)
{
    struct command command = {(char *[]){"nvidia-smi", "-L", NULL}, true, 10000, 1 << 20, -1, NULL};
    struct buf output = {0};
    if (!host->gpus_known && command_run(&command, &output, error)) {
        host->gpus_known = true;
        char *rest = output.data;
        for (const char *line; (line = strsep(&rest, "\n"));)
            host->gpus += text_starts_with(line, "GPU ");
    }
    buf_free(&output);
    *count = host->gpus;
    return host->gpus_known;
}

void host_free(struct host *host)
{
    free(host->name);
    free(host->fqdn);
}

const char *const role_names[] = {"any", "primary", "standby", NULL};
