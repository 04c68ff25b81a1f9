/* Time zones as people name them. */
#include "nodesrc/zone.h"

#include "common/base/text.h"
#include "common/os/file.h"

#include <strings.h>

/* Appends the entry of a folder that is named so in any letter case, or else the name itself. */
static void add_entry(struct buf *path, const char *name)
{
    struct strings entries = {0};
    struct error unused;
    folder_list(buf_text(path), &entries, &unused);
    /* "New York" is New_York, but in GMT-2 the hyphen counts. */
    bool has_number = strpbrk(name, "0123456789") != NULL;
    for (size_t i = 0; i < entries.count; i++)
        if (has_number ? strcasecmp(entries.items[i], name) == 0
                       : text_same_word(entries.items[i], name))
            name = entries.items[i];
    buf_format(path, "/%s", name);
    strings_free(&entries);
}

char *zone_find_file(const char *name, bool is_rule)
{
    const char *folder = getenv("TZDIR");
    folder = folder ? folder : "/usr/share/zoneinfo";
    char *exact = *name == '/' ? xstrdup(name) : xformat("%s/%s", folder, name);
    if (is_rule || *name == '/' || file_exists(exact))
        return exact;
    free(exact);
    struct buf path = {0};
    char *parts = xstrdup(name);
    char *rest = parts;
    buf_add_text(&path, folder);
    for (const char *part; (part = strsep(&rest, "/"));)
        add_entry(&path, part);
    free(parts);
    return buf_take(&path);
}

bool zone_parse_offset(const char *name, int64_t *offset)
{
    static const char digits[] = "0123456789";
    *offset = 0;
    if (*name != '+' && *name != '-')
        return text_is_among(name, strlen(name), "UTC Z");
    size_t length = strspn(name + 1, digits);
    const char *rest = name + 1 + length;
    long clock = length == 1 || length == 2 || length == 4 ? strtol(name + 1, NULL, 10) : -1;
    if (length <= 2)
        clock *= 100;
    if (length <= 2 && *rest == ':' && strspn(rest + 1, digits) == 2) {
        clock += strtol(rest + 1, NULL, 10);
        rest += strlen(":00");
    }
    *offset = (*name == '-' ? -60 : 60) * (clock / 100 * 60 + clock % 100);
    return !*rest && clock >= 0 && clock <= 1400 && clock % 100 < 60;
}

bool zone_is_misleading(const struct zone *zone, const char *name, struct error *doubt)
{
    static const char western[] = "EST EDT CDT MST MDT PST PDT AKST HST BRT ART";
    static const char eastern[] =
        "CET CEST EET EEST MSK BST IST PKT ICT SGT HKT JST KST AEST AEDT NZST";
    const char *word = basename(name);
    size_t length = text_count_letters(word);
    const char *number = word + length;
    int64_t offset = zone_span(zone, 0).offset;
    int minutes = abs((int)offset) / 60;
    bool is_reversed = text_is_among(word, length, "UTC GMT") ||
                       text_is_among(word, length, offset < 0 ? eastern : western);
    if (offset && *number && !number[strspn(number, "+-0123456789:")] && is_reversed) {
        error_set(doubt,
                  "\"%s\" is %s UTC, because POSIX reverses the sign; write \"%c%02d:%02d\" to be "
                  "%s it, or a name such as Europe/Paris",
                  name, offset < 0 ? "behind" : "ahead of", offset < 0 ? '+' : '-', minutes / 60,
                  minutes % 60, offset < 0 ? "ahead of" : "behind");
        return true;
    }
    if (strcasecmp(name, "EST") != 0)
        return false;
    error_set(doubt,
              "\"%s\" has no summer time; write America/New_York to have it, or \"-05:00\" not to",
              name);
    return true;
}
