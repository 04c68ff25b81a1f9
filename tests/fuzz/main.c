/* libFuzzer's entry. FUZZ_TARGET names one of targets.c, or is "api": then the input is a path, a
 * newline and a body, which go over the socket to a real agent on another thread of this process.
 */
#include "agent/agent.h"
#include "common/base/thread.h"
#include "common/os/file.h"
#include "common/os/spawn.h"
#include "tests/fuzz/targets.h"

#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Scheduling is off, so whatever job an input saves, nothing runs. */
static const char api_config[] = "{\"agent\": {\"allow_job_edits\": true, \"cgroups\": false},"
                                 " \"bistro_settings\": {\"enabled\": false, \"resources\": "
                                 "{\"db\": {\"io\": {\"limit\": 2, \"default\": 1}}},"
                                 "  \"nodes\": {\"levels\": [\"disk\", \"db\"], \"node_sources\": "
                                 "[{\"source\": \"manual\", \"prefs\": {\"d\": [\"a\", \"b\"]}}]}},"
                                 " \"bistro_job->j\": {\"owner\": \"\", \"exec\": [\"true\"]}}";

static void *run_agent(void *unused)
{
    static char *argv[] = {"fuzz", "--config", "agent.json", "--data-dir",
                           "data", "--name",   "host",       NULL};
    struct flags flags;
    struct error error;
    if (flags_parse(&flags, argv, &error) &&
        file_replace("agent.json", api_config, strlen(api_config), &error))
        agent_run(&flags);
    abort();
}

static int connect_to_agent(void)
{
    static bool started;
    pthread_t thread;
    struct error error;
    if (!started) {
        spawn_prepare_process();
        started = thread_start(&thread, run_agent, NULL, &error);
    }
    struct sockaddr_un address = {AF_UNIX, "data/agent.sock"};
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    while (connect(fd, (struct sockaddr *)&address, sizeof address) != 0)
        usleep(10000);
    return fd;
}

static void call_api(const char *bytes, size_t length)
{
    const char *newline = memchr(bytes, '\n', length);
    /* An upgrade would execute the fuzzer. */
    if (!newline || memmem(bytes, length, "upgrade", 7))
        return;
    size_t body_length = length - (size_t)(newline + 1 - bytes);
    struct buf request = {0};
    struct buf reply = {0};
    buf_format(&request, "%s /%.*s HTTP/1.0\r\nContent-Length: %zu\r\n\r\n",
               body_length ? "POST" : "GET", (int)(newline - bytes), bytes, body_length);
    buf_add(&request, newline + 1, body_length);
    /* Saved jobs would pile up, and make each input slower than the last. */
    unlink("data/job_edits.json");
    int fd = connect_to_agent();
    fd_write_all(fd, request.data, request.length);
    fd_read_all(fd, 1 << 30, &reply);
    close(fd);
    buf_free(&request);
    buf_free(&reply);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const char *name = getenv("FUZZ_TARGET");
    const struct fuzz_target *target = fuzz_targets;
    while (name && target->name && strcmp(target->name, name) != 0)
        target++;
    if (target->name)
        target->run((const char *)data, size);
    else
        call_api((const char *)data, size);
    return 0;
}
