/* bistro-agent, and the helper processes that it starts from its own program file. */
#include "agent/agent.h"
#include "agent/fleet/helpers.h"
#include "agent/inspect/inspect.h"
#include "agent/runner/cgroup.h"
#include "agent/runner/keeper.h"
#include "common/base/log.h"
#include "common/os/spawn.h"
#include "common/os/warden.h"

static int release_cgroup(void)
{
    struct error error;
    if (cgroup_release_unit(&error))
        return EXIT_SUCCESS;
    log_error("%s", error.text);
    return EXIT_FAILURE;
}

int main(int argc, char **argv)
{
    if (spawn_is_helper(argv, KEEPER_ROLE))
        return keeper_main();
    if (spawn_is_helper(argv, SENDER_ROLE))
        return sender_main();
    if (spawn_is_helper(argv, RECEIVER_ROLE))
        return receiver_main();
    warden_serve_if_asked(argv);
    spawn_prepare_process();

    struct flags flags;
    struct error error;
    int status = EXIT_USAGE;
    if (!flags_parse(&flags, argv, &error))
        log_error("%s", error.text);
    else if (flags.mode == MODE_RELEASE_CGROUP)
        status = release_cgroup();
    else
        status = flags.mode == MODE_RUN ? agent_run(&flags) : inspect(&flags);
    flags_free(&flags);
    return status;
}
