/* Sizes and spans of time, as people write and read them. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct unit_text {
    char text[32];
};

/* A number of bytes, perhaps with a unit such as k, MB or GiB. All are powers of 1,024. */
bool size_parse(const char *text, double *bytes);
/* As in 1.5G. */
struct unit_text size_format(double bytes);

/* A number with a percent sign, as in "2.5%", which gives 2.5. */
bool percentage_parse(const char *text, double *percent);

/* Seconds, or a time such as "90s", "1h30m", "2 days", "01:30:00" or "PT90M". */
bool duration_parse(const char *text, double *seconds);
/* Why a text that is nearly a duration is none, as a clause that starts with "; ". Else "". */
const char *duration_advice(const char *text);
/* As in 45s, 12m, 3h 20m or 2d 4h. */
struct unit_text duration_format(double seconds);
