#include "agent/runner/error_line.h"

#include "common/base/array.h"
#include "common/base/text.h"
#include "common/fleet/report.h"

enum {
    MOST_LINES = 200,
    LINE_BYTES = 500,
    /* An error that this many ordinary lines have followed was not what ended the task. */
    MOST_LINES_SINCE = 30,
    CONTEXT_REACH = 3,
    CONTEXT_LINE_BYTES = 160,
};

/* Each list ends with NULL. */
static const char *const markers[] = {"error:",      "fatal:",        "panic:",    "[error]",
                                      "parse error", "runtime error", "got error", NULL};
/* These count only after the name of a program, as in "sh: 1: dump: not found". */
static const char *const complaints[] = {
    "error",        "not found",  "no such",           "denied",
    "cannot",       "can't",      "couldn't",          "could not",
    "unable to",    "failed",     "refused",           "no space",
    "unrecognized", "unknown",    "parameter not set", "unbound variable",
    "invalid",      "unexpected", "bad substitution",  NULL};
/* What follows from an earlier error. */
static const char *const consequences[] = {
    "current transaction is aborted", "server closed the connection unexpectedly",
    "connection to server was lost", "returned non-zero exit status", NULL};
static const char *const asides[] = {"warning:", "[warning]", "notice:", "info:", "debug:", NULL};
/* What adds to the line before. Here case counts. */
static const char *const sequel_starts[] = {"DETAIL:", "HINT:",     "CONTEXT:",   "QUERY:",
                                            "LINE ",   "LOCATION:", "STATEMENT:", "Try ",
                                            "+ ",      "++",        NULL};
static const char *const sequel_parts[] = {": detail: ", ": hint: ", ": try '", NULL};

/* Where the first of the parts is in the line, in any letter case; or NULL. */
static const char *find_any(const char *line, const char *const *parts)
{
    const char *first = NULL;
    for (; *parts; parts++) {
        const char *found = strcasestr(line, *parts);
        first = found && (!first || found < first) ? found : first;
    }
    return first;
}

static bool is_indented(const char *line)
{
    return *line == ' ' || *line == '\t';
}

static bool is_pointer(const char *line)
{
    return line[strspn(line, " \t")] == '^';
}

static bool is_sequel(const struct strings *lines, size_t index)
{
    const char *line = lines->items[index];
    for (const char *const *start = sequel_starts; *start; start++)
        if (text_starts_with(line, *start))
            return true;
    /* pg_dump gives the server's own words as a detail. */
    if (strstr(line, "Error message from server"))
        return false;
    /* After a syntax error, bash quotes the line. */
    return is_indented(line) || !line[strspn(line, "^~-=*")] || find_any(line, sequel_parts) ||
           (index && strstr(line, ": `") && strstr(lines->items[index - 1], "syntax error"));
}

/* In Python, the first line after a traceback's indented frames. */
static bool ends_traceback(const struct strings *lines, size_t index)
{
    while (index-- > 0 && is_indented(lines->items[index]))
        if (text_starts_with(lines->items[index], "  File \""))
            return true;
    return false;
}

static bool names_error(const struct strings *lines, size_t index)
{
    const char *line = lines->items[index];
    size_t word = strcspn(line, " ");
    if (find_any(line, consequences))
        return false;
    if (ends_traceback(lines, index) || text_starts_with(line, "ERROR ") ||
        text_starts_with(line, "curl: ("))
        return true;
    const char *marker = find_any(line, markers);
    const char *aside = find_any(line, asides);
    if (aside)
        return marker && marker < aside;
    return marker || (word && line[word - 1] == ':' && find_any(line, complaints));
}

/* The last line that names an error; or else the last that stands by itself. */
static size_t choose(const struct strings *lines)
{
    size_t fallback = lines->count - 1;
    for (size_t i = lines->count, since = 0; i-- > 0 && since < MOST_LINES_SINCE;) {
        if (is_sequel(lines, i))
            continue;
        if (names_error(lines, i))
            return i;
        /* In any language, what a pointer points into is a quotation. */
        if (i && i + 1 < lines->count && is_pointer(lines->items[i + 1]))
            continue;
        fallback = since++ ? fallback : i;
    }
    return fallback;
}

static void add_line(struct strings *lines, const char *start, size_t length)
{
    /* curl writes its error straight after its progress meter. */
    const char *curl = memmem(start, length, "curl: (", strlen("curl: ("));
    if (curl && memmem(start, (size_t)(curl - start), "--:--", strlen("--:--"))) {
        length -= (size_t)(curl - start);
        start = curl;
    }
    const char *text = text_trim(start, &length);
    if (!length)
        return;
    length += (size_t)(text - start);
    struct buf clean = {0};
    text_add_clean(&clean, start, text_fitting_length(start, length, LINE_BYTES));
    buf_truncate(&clean, text_fitting_length(clean.data, clean.length, LINE_BYTES));
    strings_take(lines, buf_take(&clean));
}

/* The last lines that are not blank, in order. A carriage return ends one too. */
static void split(const char *bytes, size_t length, struct strings *lines)
{
    for (size_t end = length, start; end && lines->count < MOST_LINES;
         end = start ? start - 1 : 0) {
        for (start = end; start && bytes[start - 1] != '\n' && bytes[start - 1] != '\r';)
            start--;
        add_line(lines, bytes + start, end - start);
    }
    for (size_t low = 0, high = lines->count; low + 1 < high; low++, high--) {
        char *swapped = lines->items[low];
        lines->items[low] = lines->items[high - 1];
        lines->items[high - 1] = swapped;
    }
}

static size_t shown_length(const char *line)
{
    return text_fitting_length(line, strlen(line), CONTEXT_LINE_BYTES);
}

static bool takes(const char *line, size_t *room)
{
    size_t length = shown_length(line) + 1;
    if (length > *room)
        return false;
    *room -= length;
    return true;
}

/* The very last line is always there, in case the choice was wrong. */
static void add_context(struct buf *context, const struct strings *lines, size_t chosen)
{
    static const char gap[] = "...\n";
    size_t room = REPORT_CONTEXT_BYTES - strlen(gap);
    size_t final = lines->count - 1;
    size_t first = chosen;
    size_t last = chosen;
    takes(lines->items[chosen], &room);
    if (chosen != final)
        takes(lines->items[final], &room);
    while (last + 1 < final && last < chosen + CONTEXT_REACH &&
           takes(lines->items[last + 1], &room))
        last++;
    while (first && first + CONTEXT_REACH > chosen && takes(lines->items[first - 1], &room))
        first--;
    for (size_t i = first; i <= last && i < final; i++)
        buf_format(context, "%.*s\n", (int)shown_length(lines->items[i]), lines->items[i]);
    buf_add_text(context, last + 1 < final ? gap : "");
    buf_add(context, lines->items[final], shown_length(lines->items[final]));
}

void error_line_find(const char *bytes, size_t length, struct buf *line, struct buf *context)
{
    struct strings lines = {0};
    split(bytes, length, &lines);
    if (lines.count) {
        size_t chosen = choose(&lines);
        buf_add_text(line, lines.items[chosen] + strspn(lines.items[chosen], " \t"));
        if (lines.count > 1)
            add_context(context, &lines, chosen);
    }
    strings_free(&lines);
}
