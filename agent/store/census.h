/* How many children each listing had, so that a sudden loss of them shows, even after a restart. */
#pragma once

#include "agent/store/statuses.h"

struct head_count {
    int64_t children;           /* before the loss, if there is one */
    int64_t lost;               /* 0 unless a sudden loss is waiting for an operator */
    struct strings spared_jobs; /* that lost no unfinished task, or whose loss has been accepted */
};

/* Fills a map from the keys of listings_take_census() to struct head_count. These two block. */
void census_read(struct sql *sql, struct map *counts);
void census_copy(struct sql *from, struct sql *to);
void head_count_free(void *count);
/* In the background. A NULL count removes the listing's. */
void census_save(struct statuses *statuses, const char *listing, const struct head_count *count);
