/* Runs another program, and keeps its sessions at idle priority in the server.
 *
 * The program's sessions are known by a random badge in their application name. */
#pragma once

#include "sql/request.h"

/* Takes a session whose variables have been exported. Returns only if the program was not started.
 * Otherwise this process ends as the program does. */
void escort_run(struct session *session, const struct request *request, char **argv,
                struct error *error);
