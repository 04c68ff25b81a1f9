/* Chooses each chunk's number of rows, so that it takes about a given time. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct sizer {
    int64_t rows; /* for the next chunk */
    double target_ms;
    double overhead_ms; /* what the statement costs however few its rows; 0 if not known */
};

struct sizer sizer_start(void);
/* Sets the time that the next chunk should take. */
void sizer_aim(struct sizer *sizer, double target_ms);
/* The next chunk was done in this time. */
void sizer_note(struct sizer *sizer, double took_ms);
/* It was given up, after a lock wait or because it took too long. */
void sizer_shrink(struct sizer *sizer, bool took_too_long);
/* After how long the next chunk is given up; 0 if it cannot be made smaller. */
int64_t sizer_patience_ms(const struct sizer *sizer);
