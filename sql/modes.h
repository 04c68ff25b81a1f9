/* The modes of bistro-sql. Each prints to stdout, and returns false after setting the error. */
#pragma once

#include "sql/request.h"

bool mode_databases(const struct request *request, struct error *error);
bool mode_tables(const struct request *request, struct error *error);
bool mode_records(const struct request *request, struct error *error);
bool mode_restart(const struct request *request, struct error *error);
bool mode_fleet(const struct request *request, struct error *error);
bool mode_lease(const struct request *request, struct error *error);
bool mode_watch(const struct request *request, struct error *error);
bool mode_plan(const struct request *request, struct error *error);
/* These three return only if they fail. The second ends as the program does. */
bool mode_exec(const struct request *request, char **argv, struct error *error);
bool mode_escort(const struct request *request, char **argv, struct error *error);
bool exec_with_badge(const struct request *request, const char *badge, char **argv,
                     struct error *error);
/* Prints the lines of the task protocol. */
bool mode_run(const struct request *request, struct error *error);
/* Prints the status of a run whose request could not be read. */
void mode_run_refuse(const struct request *request, const struct error *error);

/* Prints a line of JSON at once, and frees the value. Returns whether anyone is still reading. */
bool print_line(struct json *value);
