/* {node}, {job}, {LEVEL}, {scheduled} and {config.KEY} in the arguments of `exec` and `cancel`.
 * Other braces are ordinary text, and what a placeholder brings in is never expanded again. */
#pragma once

#include "agent/config/job.h"
#include "agent/sched/sched.h"

/* Fails if the word has a placeholder that the job cannot fill. */
bool placeholders_check(const struct job *job, const char *word, bool *has_placeholder,
                        struct error *error);
char *placeholders_expand(const struct job *job, const char *word, const struct run *run);
