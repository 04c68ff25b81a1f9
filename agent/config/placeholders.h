/* {node}, {job}, {LEVEL}, {scheduled} and {config.KEY} in the arguments of `exec` and `cancel`.
 * Other braces are ordinary text, and what a placeholder brings in is never expanded again. */
#pragma once

#include "agent/config/job.h"
#include "agent/sched/sched.h"

/* Fails if the word has a placeholder that the job cannot fill. */
bool placeholders_check(const struct job *job, const char *word, bool *has_placeholder,
                        struct error *error);
char *placeholders_expand(const struct job *job, const char *word, const struct run *run);

/* Warns of each {word} of a string that looks meant as a placeholder, and is none. */
void placeholders_warn_of_slips(struct job *job, const struct json *word);
/* Warns if a string has a placeholder, though none is filled in under that key of the job. */
void placeholders_warn_unfilled(struct job *job, const struct json *word, const char *key);
