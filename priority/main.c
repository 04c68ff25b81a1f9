/* bistro-priority: runs a database server's workers at idle priority, and guards them. */
#include "common/base/log.h"
#include "common/base/text.h"
#include "common/json/options.h"
#include "common/os/spawn.h"
#include "priority/guard.h"
#include "priority/ledger.h"

#include <sys/socket.h>

static const char usage[] =
    "Usage: bistro-priority --ledger FOLDER [--only-below PID | --restore]\n"
    "\n"
    "Lowers the priority of the database server's processes that work for bistro-agent's\n"
    "tasks, and raises it again. The agent or systemd starts it, with a listening socket as\n"
    "descriptor 3.\n";

static const struct option_spec options[] = {
    {"ledger", OPTION_VALUE, "FOLDER", "Where to note the workers that may be lowered", NULL},
    {"only-below", OPTION_VALUE, "PID", "Serve only the descendants of this process", NULL},
    {"restore", OPTION_SWITCH, NULL, "Raise the workers that a killed guard left, and exit", NULL},
    {0},
};

static bool run(const struct json *flags, struct error *error)
{
    const char *ledger = json_get_string(flags, "ledger", NULL);
    int64_t ancestor;
    if (!ledger)
        return FAIL(error, "--ledger is required");
    if (!text_to_integer(json_get_string(flags, "only_below", "0"), &ancestor))
        return FAIL(error, "--only-below takes a process ID");
    bool is_privileged = setting_raise_own();
    if (json_get_bool(flags, "restore", false)) {
        if (is_privileged)
            ledger_settle(ledger);
        return is_privileged || FAIL(error, "raising a priority needs CAP_SYS_NICE");
    }
    int listens = 0;
    getsockopt(PRIORITY_LISTENER_FD, SOL_SOCKET, SO_ACCEPTCONN, &listens,
               &(socklen_t){sizeof listens});
    if (!listens)
        return FAIL(error, "descriptor 3 is not a listening socket; to use this program, run "
                           "`systemctl enable --now bistro-priority.socket`");
    log_as_daemon();
    guard_run(PRIORITY_LISTENER_FD, (struct guard_options){ledger, is_privileged, (pid_t)ancestor});
    return true;
}

int main(int argc, char **argv)
{
    struct error error;
    spawn_prepare_process();
    struct json *flags = options_parse(argv, usage, options, NULL, &error);
    bool ok = flags && run(flags, &error);
    if (!ok)
        log_error("%s", error.text);
    json_free(flags);
    return ok ? EXIT_SUCCESS : EXIT_USAGE;
}
