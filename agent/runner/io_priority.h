/* Which of this host's disks ignore an I/O priority. That is up to each disk's I/O scheduler; see
 * the kernel's Documentation/block/ioprio.rst. */
#pragma once

#include <stdint.h>

/* The last look at the disks, which serves for a few seconds. Start it zeroed. */
struct disk_survey {
    char *ignoring_idle, *ignoring_levels;
    int64_t fresh_until_ms;
};

/* Names the disks with their schedulers, as "nvme0n1 (none), sda (kyber)"; or returns NULL if
 * every disk honours that priority, or it is 0. The text lasts until the next call. */
const char *io_priority_ignored_by(struct disk_survey *survey, int io_priority);
void disk_survey_free(struct disk_survey *survey);
