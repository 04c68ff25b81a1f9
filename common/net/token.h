/* The secret that admits a client to an HTTP API over TCP. */
#pragma once

#include "common/base/error.h"

/* The file's one word, or NULL. */
char *token_load(const char *path, struct error *error);
/* Whether token_load() would work; true for a NULL path. */
bool token_check(const char *path, struct error *error);
/* Takes the same time wherever the two differ. */
bool token_matches(const char *token, const char *offered);
