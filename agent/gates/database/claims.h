/* Fetches the records of some tasks from their database, to be compared with what is known here. */
#pragma once

#include "common/base/map.h"
#include "common/json/json.h"

/* As `bistro-sql records` gives it. Zeroed if the task has none. */
struct record_summary {
    bool exists, is_done, is_valid, is_refilled;
    int64_t period, restart;
};

struct claim {
    char *job, *node;
    bool is_done;        /* here */
    bool writes_restart; /* into a record that lacks it */
    int64_t period;      /* the job's latest; 0 if it has had none */
    int64_t restart;     /* as results_restart() gives it */
    struct record_summary record;
};

/* The claims on one database. */
struct claims {
    ARRAY(struct claim) list;
    char *failure; /* why its records could not be read or restarted, or NULL */
};

/* Sets each claim's record, as it was before any restart was written. Blocks. database is as
 * database_read() gives it, and node is that of one of its databases. */
void claims_check(struct claims *claims, const struct json *database, const char *node,
                  int cancel_fd);
void claims_free(void *context);
