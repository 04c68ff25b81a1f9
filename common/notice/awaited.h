/* The jobs that have done work since they were last told of as finished. Only their finish is news,
 * so a job that is finished when a daemon starts, or that was only unknown for a while, is none. */
#pragma once

#include "common/notice/notifier.h"

struct awaited {
    struct memo *memo;
    struct map jobs; /* names only */
};

/* It must stay where it is. */
void awaited_init(struct awaited *awaited, struct memo *memo);
/* Returns whether the job is newly awaited. */
bool awaited_add(struct awaited *awaited, const char *job);
void awaited_remove(struct awaited *awaited, const char *job);
/* Tells that a job has finished, and removes it. hosts is 0 from an agent. */
void awaited_tell(struct awaited *awaited, struct notifier *notifier, const char *job, bool recurs,
                  int64_t tasks, int64_t hosts);
void awaited_free(struct awaited *awaited);
