/* Replaces {table}, {chunk}, {scheduled} and {config.KEY} in a statement. */
#pragma once

#include "sql/range.h"
#include "sql/request.h"

struct filling {
    const struct request *request;
    struct session *session; /* NULL only checks, and then the text that results is not SQL */
    struct range range;
    int64_t period;

    bool has_chunk;  /* is set if {chunk} is met */
    uint64_t values; /* takes in a hash of each value of the config that is met */
};

bool placeholders_fill(struct filling *filling, const char *sql, struct buf *out,
                       struct error *error);
