/* What a throttle can watch. Reading a signal may block, so a gauge does it on a thread. */
#pragma once

#include "common/base/array.h"
#include "common/base/error.h"

enum signal_kind {
    SIGNAL_PROBE,
    SIGNAL_PRESSURE,
    SIGNAL_LOAD,
    SIGNAL_FREE_SPACE,
    SIGNAL_FILE,
    SIGNAL_KINDS,
};

struct signal_spec {
    enum signal_kind kind;
    struct strings argv; /* of a probe */
    bool stream;         /* the probe keeps running, and prints a line for each reading */
    char *path;
    bool percent; /* free space as a share, not in bytes */
    int64_t every_ms, timeout_ms;
};

struct signal_reader {
    struct signal_spec spec;
    int cancel_fd;
    /* Takes each reading of a streaming probe. */
    void (*emit)(struct signal_reader *reader, double value, const char *failure);
    double stalled_us, stalled_at_us; /* the previous reading of pressure */
};

/* Takes one reading. A streaming probe returns only when it fails. */
bool signal_read(struct signal_reader *reader, double *value, struct error *error);

struct signal_spec signal_spec_copy(const struct signal_spec *spec);
void signal_spec_free(struct signal_spec *spec);
