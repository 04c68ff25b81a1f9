/* {node}, {job}, {LEVEL} and {config.KEY} in the arguments of `exec` and `cancel`. Other braces are
 * ordinary text, and what a placeholder brings in is never expanded again. */
#pragma once

#include "agent/config/job.h"

/* Fails if the word has a placeholder that the job cannot fill. */
bool placeholders_check(const struct job *job, const char *word, bool *has_placeholder,
                        struct error *error);
/* path holds the task's node names by level. */
char *placeholders_expand(const struct job *job, const char *word, const struct strings *path);
