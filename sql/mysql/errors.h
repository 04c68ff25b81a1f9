/* What the error codes of MySQL and MariaDB mean for a task, and how people can mend them. */
#pragma once

#include "sql/session.h"

/* Fails the session, and returns false. */
bool errors_explain(struct session *session, unsigned code, const char *message, bool is_mariadb);
