/* The files that a URL sqlite:GLOB stands for. A database's name is its file's path, less the
 * folders before the first wildcard, and less the extension if the glob spells that out. */
#pragma once

#include "sql/engine.h"

bool shards_list(struct session *session, name_callback *each, void *context);
/* Whether the URL is sound, and the folder before its first wildcard can be entered. */
bool shards_check(struct session *session);
/* The path of session->database, or NULL after failing the session. The file need not exist. */
char *shards_path(struct session *session);
