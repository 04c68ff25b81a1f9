/* Amounts of a resource: whole numbers of ten-thousandths, so that sums are exact. */
#pragma once

#include "common/base/error.h"

typedef int64_t amount;

#define AMOUNT_ONE ((amount)10000)

/* Reads a decimal number from 0 to 10^14 with at most four decimals. */
bool amount_parse(const char *text, amount *result, struct error *error);

struct amount_text {
    char text[32];
};

/* The shortest exact form, as in 3 or 0.25. */
struct amount_text amount_format(amount value);
