/* In memory: the statuses of the unfinished and failed tasks of the jobs in use. Of a task that is
 * done only its progress is kept, and the scheduler has the rest. A zeroed ledger is empty. */
#pragma once

#include "agent/store/status.h"

struct ledger {
    struct map jobs; /* to a map from node name to struct status */
    uint64_t changes;
};

/* A job's statuses by node name, or NULL if it has not been loaded. */
struct map *ledger_job(const struct ledger *ledger, const char *job);
/* By node, the struct progress of each task that had any when it was last done; or NULL, likewise.
 */
struct map *ledger_done_progress(const struct ledger *ledger, const char *job);
void ledger_open_job(struct ledger *ledger, const char *job);
void ledger_close_job(struct ledger *ledger, const char *job);

const struct status *ledger_get(const struct ledger *ledger, const char *job, const char *node);
/* Stores a copy; NULL, or one that is done, removes the entry. A job that is not open is ignored.
 */
void ledger_set(struct ledger *ledger, const char *job, const char *node,
                const struct status *status);
void ledger_free(struct ledger *ledger);
