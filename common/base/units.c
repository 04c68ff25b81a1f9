#include "common/base/units.h"

#include "common/base/text.h"

#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

static const char size_units[] = "KMGT";

/* Returns what follows the number and its spaces, or NULL if there is no number. */
static const char *take_number(const char *text, double *number)
{
    char *end;
    *number = strtod(text, &end);
    return end > text && isfinite(*number) ? text_skip_spaces(end) : NULL;
}

bool size_parse(const char *text, double *bytes)
{
    static const char *const names[] = {
        "b byte bytes",
        "k kb ki kib kilobyte kilobytes",
        "m mb mi mib megabyte megabytes",
        "g gb gi gib gigabyte gigabytes",
        "t tb ti tib terabyte terabytes",
    };
    const char *unit = take_number(text, bytes);
    if (!unit)
        return false;
    size_t length = text_count_letters(unit);
    size_t power = 0;
    while (length && power < COUNT_OF(names) && !text_is_among(unit, length, names[power]))
        power++;
    *bytes = ldexp(*bytes, 10 * (int)power);
    return power < COUNT_OF(names) && !*text_skip_spaces(unit + length) && *bytes >= 0 &&
           *bytes < 0x1p62;
}

struct unit_text size_format(double bytes)
{
    struct unit_text result;
    int power = 0;
    for (; bytes >= 1000 && size_units[power]; power++)
        bytes /= 1024;
    snprintf(result.text, sizeof result.text, "%.3g%c", bytes, power ? size_units[power - 1] : 'B');
    return result;
}

bool percentage_parse(const char *text, double *percent)
{
    const char *rest = take_number(text, percent);
    return rest && *rest == '%' && !*text_skip_spaces(rest + 1);
}

/* In seconds, or 0 if there is no such unit. */
static double time_unit(const char *name, size_t length)
{
    static const struct {
        const char *names;
        double seconds;
    } units[] = {
        {"ms msec msecs millisecond milliseconds", 0.001},
        {"s sec secs second seconds", 1},
        {"m min mins minute minutes", 60},
        {"h hr hrs hour hours", 3600},
        {"d day days", 86400},
        {"w wk wks week weeks", 7 * 86400},
    };
    for (size_t i = 0; i < COUNT_OF(units); i++)
        if (text_is_among(name, length, units[i].names))
            return units[i].seconds;
    return 0;
}

/* Numbers with units, the largest unit first. In ISO 8601, an M before the T is a month. */
static bool parse_parts(const char *text, double *seconds)
{
    bool in_date = toupper((unsigned char)*text) == 'P';
    double previous = INFINITY;
    *seconds = 0;
    text += in_date;
    do {
        if (in_date && toupper((unsigned char)*text) == 'T') {
            in_date = false;
            text++;
        }
        double count;
        text = isdigit((unsigned char)*text) || *text == '.' ? take_number(text, &count) : NULL;
        if (!text)
            return false;
        size_t length = in_date && *text ? 1 : text_count_letters(text);
        double unit = time_unit(text, length);
        if (unit == 0 || unit >= previous || (in_date && unit < 86400))
            return false;
        *seconds += count * unit;
        previous = unit;
        text = text_skip_spaces(text + length + (text[length] == ','));
        if (strncasecmp(text, "and ", 4) == 0)
            text = text_skip_spaces(text + 4);
    } while (*text);
    return true;
}

/* H:MM:SS, as the databases print an interval. */
static bool parse_clock_face(const char *text, double *seconds)
{
    static const char digits[] = "0123456789";
    const char *rest = text + strspn(text, digits);
    if (rest == text || strlen(rest) != strlen(":MM:SS"))
        return false;
    *seconds = strtod(text, NULL);
    for (; *rest; rest += 3) {
        if (*rest != ':' || strspn(rest + 1, digits) != 2 || rest[1] > '5')
            return false;
        *seconds = *seconds * 60 + strtod(rest + 1, NULL);
    }
    return true;
}

bool duration_parse(const char *text, double *seconds)
{
    text = text_skip_spaces(text);
    const char *rest = take_number(text, seconds);
    return ((rest && !*rest) || parse_parts(text, seconds) || parse_clock_face(text, seconds)) &&
           *seconds >= 0 && *seconds <= 1e10;
}

const char *duration_advice(const char *text)
{
    double number;
    const char *rest = take_number(text, &number);
    if (!rest)
        return "";
    if (text_is_among(rest, text_count_letters(rest),
                      "mo mon mons month months y yr yrs year years"))
        return "; months and years vary in length, so count days, as in 30d";
    if (*rest == ':')
        return "; that could be hours or minutes, so write 1h30m or 1m30s";
    if (*rest == ',')
        return "; write decimals with a point, and thousands with no separator";
    if (time_unit(rest, text_count_letters(rest)) > 0 &&
        isdigit((unsigned char)text[strlen(text) - 1]))
        return "; each number needs its unit";
    return "";
}

struct unit_text duration_format(double seconds)
{
    struct unit_text result;
    int minutes = (int)lround(fmin(seconds, 1e10) / 60);
    if (seconds < 99.5)
        snprintf(result.text, sizeof result.text, "%.0fs", fmax(seconds, 0));
    else if (minutes < 60)
        snprintf(result.text, sizeof result.text, "%dm", minutes);
    else if (minutes < 48 * 60)
        snprintf(result.text, sizeof result.text, "%dh %dm", minutes / 60, minutes % 60);
    else
        snprintf(result.text, sizeof result.text, "%dd %dh", minutes / 1440, minutes / 60 % 24);
    return result;
}
