/* Time. Delays and deadlines use the monotonic clock; only time stamps use the wall clock. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define CLOCK_NEVER INT64_MAX

/* Monotonic. The same in every process until the host reboots. */
int64_t clock_now_ms(void);
/* The same clock, with fractions of a millisecond. */
double clock_precise_ms(void);
/* Since the Unix epoch. */
int64_t clock_wall_ms(void);
/* A timeout for poll(2) that ends at a monotonic deadline, or -1 for CLOCK_NEVER. */
int clock_timeout_ms(int64_t deadline_ms);

struct clock_text {
    char text[40];
};

/* As in 2030-01-31T23:59:59.250Z. */
struct clock_text clock_format(int64_t wall_ms);
/* Reads epoch seconds, or a date that may have a time and an offset, as in "2030-01-31 23:59+02".
 * Without an offset it is in UTC. */
bool clock_parse(const char *text, int64_t *wall_ms);
