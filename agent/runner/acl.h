/* Edits a folder's POSIX access control list; see acl(5). */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

/* As `setfacl -m u:UID:x`, but keeps what else the user may do. On failure errno tells why; it is
 * EOPNOTSUPP if the file system has no such lists. */
bool acl_let_search(int folder, uid_t uid);
