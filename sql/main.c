/* bistro-sql: lists, watches and runs statements on a database server, for the agent. */
#include "common/base/log.h"
#include "common/json/options.h"
#include "sql/modes.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

static const char usage[] =
    "Usage: bistro-sql MODE\n"
    "       bistro-sql run NODE STATUS_PATH JSON\n"
    "       bistro-sql exec|escort PROGRAM [ARGUMENT]...\n"
    "\n"
    "Reads a JSON request from the variable BISTRO_SQL, or else from stdin.\n"
    "\n"
    "Modes:\n"
    "  databases  List the server's databases\n"
    "  tables     List a database's tables\n"
    "  watch      Print the server's role and signals at each interval\n"
    "  run        Run a job's statements on one node\n"
    "  exec       Run a program with the variables that lead to a node's database\n"
    "  escort     Likewise, and keep the program's sessions at idle priority\n"
    "  lease      Take and renew leases in a shared store, for an agent\n"
    "  fleet      Compare an agent's finished jobs with the fleet's, in a shared store\n"
    "  plan       Say what run would do, and change nothing\n"
    "  records    Print how far each task in a database has got\n"
    "  restart    Put some tasks' records back to their start\n";

static const struct mode {
    const char *name;
    bool (*run)(const struct request *request, struct error *error);
} modes[] = {
    {"databases", mode_databases}, {"tables", mode_tables},
    {"watch", mode_watch},         {"run", mode_run},
    {"plan", mode_plan},           {"records", mode_records},
    {"restart", mode_restart},     {"lease", mode_lease},
    {"fleet", mode_fleet},
};

bool print_line(struct json *value)
{
    char *text = json_to_text(value);
    bool ok = puts(text) >= 0 && fflush(stdout) == 0;
    free(text);
    json_free(value);
    return ok;
}

static bool print_to(const char *path, struct error *error)
{
    int descriptor = open(path, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0600);
    if (descriptor < 0 || dup2(descriptor, STDOUT_FILENO) < 0)
        return FAIL(error, "cannot write a status to %s: %s", path, strerror(errno));
    close(descriptor);
    return true;
}

/* task is NULL, or the three arguments of the task protocol. */
static bool run_mode(const struct mode *mode, char **task, struct error *error)
{
    if (task && !print_to(task[1], error))
        return false;
    struct request request = {0};
    bool ok = request_read(&request, task ? task[0] : NULL, task ? task[2] : NULL, error);
    if (ok) {
        signals_catch();
        ok = mode->run(&request, error);
    } else if (mode->run == mode_run) {
        mode_run_refuse(&request, error);
    }
    request_free(&request);
    /* A listing that was cut short must not pass for a whole one. */
    if (ok && mode->run != mode_watch && mode->run != mode_lease &&
        (fflush(stdout) != 0 || ferror(stdout)))
        return FAIL(error, "cannot write the output");
    return ok;
}

/* 127 is what a shell gives for a program that it cannot run. */
static int run_program(bool is_escorted, char **argv)
{
    struct request request = {0};
    struct error error;
    if (request_read(&request, NULL, NULL, &error))
        (is_escorted ? mode_escort : mode_exec)(&request, argv, &error);
    request_free(&request);
    log_error("%s", error.text);
    return 127;
}

int main(int argc, char **argv)
{
    struct error error;
    if (argc > 2 && (strcmp(argv[1], "exec") == 0 || strcmp(argv[1], "escort") == 0))
        return run_program(strcmp(argv[1], "escort") == 0, argv + 2);
    signals_catch_yield();
    for (size_t i = 0; argc > 1 && i < COUNT_OF(modes); i++) {
        bool is_task = argc == 5 && modes[i].run == mode_run;
        if (strcmp(argv[1], modes[i].name) != 0 || (argc != 2 && !is_task))
            continue;
        if (run_mode(&modes[i], is_task ? argv + 2 : NULL, &error))
            return EXIT_SUCCESS;
        log_error("%s", error.text);
        return EXIT_FAILURE;
    }
    struct strings operands = {0};
    json_free(options_parse(argv, usage, (const struct option_spec[]){{0}}, &operands, &error));
    strings_free(&operands);
    fputs(usage, stderr);
    return EXIT_USAGE;
}
