/* Compares tasks that ought to be done with their records in the databases. */
#pragma once

#include "common/base/map.h"
#include "common/json/json.h"

struct claim {
    char *job, *node;
    int64_t period; /* 0 unless the job has a schedule */
    bool is_borne_out;
};

/* The claims on one database. */
struct claims {
    ARRAY(struct claim) list;
    char *failure; /* why its records could not be read, or NULL */
};

/* Blocks. database is as database_read() gives it, and node is that of one of its databases. */
void claims_check(struct claims *claims, const struct json *database, const char *node,
                  int cancel_fd);
void claims_free(void *context);
