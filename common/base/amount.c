#include "common/base/amount.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>

bool amount_parse(const char *text, amount *result, struct error *error)
{
    char *end;
    long double value = strtold(text, &end);
    if (end == text || *end || isnan(value))
        return FAIL(error, "\"%s\" is not a number", text);
    if (value < 0)
        return FAIL(error, "%s is negative", text);
    if (value > 1e14L)
        return FAIL(error, "%s is over the largest amount, 10^14", text);

    /* The slack admits what programs print for a rounded double, such as 0.30000000000000004. */
    long double scaled = value * AMOUNT_ONE;
    if (fabsl(scaled - roundl(scaled)) > scaled * 1e-15L)
        return FAIL(error, "%s has more than four decimals", text);
    *result = llroundl(scaled);
    return true;
}

struct amount_text amount_format(amount value)
{
    struct amount_text result;
    int length = snprintf(result.text, sizeof result.text, "%" PRId64 ".%04d", value / AMOUNT_ONE,
                          (int)(value % AMOUNT_ONE));
    while (result.text[length - 1] == '0')
        length--;
    result.text[result.text[length - 1] == '.' ? length - 1 : length] = '\0';
    return result;
}
