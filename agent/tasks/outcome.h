/* Turns the end of a run into the task's next status. */
#pragma once

#include "agent/runner/launch.h"
#include "agent/store/status.h"

/* What was settled when the run started. */
struct terms {
    bool status_pipe;   /* it runs under Bistro's protocol */
    int64_t next_delay; /* from backoff_next() */
    int64_t node_time;
};

/* previous may be NULL. *reported_bits gets the bits before any change to failed. */
struct status outcome_status(const struct result *result, const struct terms *terms,
                             const struct status *previous, int64_t wall_ms,
                             int64_t *reported_bits);
