/* What the aggregator has already told of each host, so that a restart of either daemon repeats
 * nothing. A host with no trouble has no entry. */
#pragma once

#include "aggregator/troubles.h"
#include "common/notice/memo.h"

struct told_job {
    struct troubles troubles;
    bool unseen;             /* its tasks have not been counted since its host was first watched */
    int64_t erring_since_ms; /* not saved; 0 unless a vague report has tasks with errors */
};

struct told_host {
    struct map jobs;  /* to struct told_job */
    uint64_t refusal; /* a hash, or 0 */
    bool silent;
    /* These are not saved. */
    bool is_young;            /* its agent started while the aggregator was watching */
    int64_t missing_since_ms; /* or 0 */
};

struct told {
    struct memo *memo;
    bool is_kept;     /* it has been kept up to date, which it is only while there is a command */
    struct map hosts; /* to struct told_host */
};

/* It must stay where it is. */
void told_init(struct told *told, struct memo *memo);
/* Forgets everything, and says whether it will be kept up to date from now on. */
void told_reset(struct told *told, bool is_kept);
/* Adds an entry if there is none. */
NEVER_NULL struct told_host *told_host(struct told *told, const char *host);
/* Call it after a change to what is saved of a host. */
void told_changed(struct told *told, const char *host);
/* Removes the host's entry if that says nothing. */
void told_tidy(struct told *told, const char *name);
void told_forget(struct told *told, const char *host);
void told_free(struct told *told);
