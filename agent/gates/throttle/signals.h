/* Reads what a throttle watches. That may block, so a gauge does it on a thread. */
#pragma once

#include "agent/config/throttles.h"

struct signal_reader {
    struct signal_spec spec;
    int cancel_fd;
    /* Takes each reading of a streaming probe. */
    void (*emit)(struct signal_reader *reader, double value, const char *failure);
    double stalled_us, stalled_at_us; /* the previous reading of pressure */
};

/* Takes one reading. A streaming probe returns only when it fails. */
bool signal_read(struct signal_reader *reader, double *value, struct error *error);
