/* Sizes and spans of time, as people write and read them. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct unit_text {
    char text[32];
};

/* A number of bytes, perhaps with K, M, G or T, which are powers of 1,024. */
bool size_parse(const char *text, double *bytes);
/* As in 1.5G. */
struct unit_text size_format(double bytes);

/* Seconds, or a number with s, m, h or d. */
bool duration_parse(const char *text, double *seconds);
/* As in 45s, 12m, 3h 20m or 2d 4h. */
struct unit_text duration_format(double seconds);
