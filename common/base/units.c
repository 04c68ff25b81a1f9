#include "common/base/units.h"

#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

static const char size_units[] = "KMGT";

bool size_parse(const char *text, double *bytes)
{
    char *end;
    *bytes = strtod(text, &end);
    if (end == text)
        return false;
    end += *end == ' ';
    const char *unit = *end ? strchr(size_units, toupper((unsigned char)*end)) : NULL;
    if (unit) {
        *bytes = ldexp(*bytes, 10 * (int)(unit - size_units + 1));
        end += end[1] == 'i' ? 2 : 1;
    }
    return (!*end || strcmp(end, "B") == 0) && *bytes >= 0 && *bytes < 0x1p62;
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

bool duration_parse(const char *text, double *seconds)
{
    static const char units[] = "smhd";
    static const double unit_seconds[] = {1, 60, 3600, 86400};
    char *end;
    *seconds = strtod(text, &end);
    const char *unit = *end && !end[1] ? strchr(units, *end) : NULL;
    *seconds *= unit ? unit_seconds[unit - units] : 1;
    return end > text && (unit || !*end) && *seconds >= 0 && *seconds < 1e10;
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
