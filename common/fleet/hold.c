#include "common/fleet/hold.h"

const char *const hold_kind_names[HOLD_KINDS] = {
    [HOLD_INVALID] = "invalid",       [HOLD_DISABLED] = "disabled",
    [HOLD_PAUSED] = "paused",         [HOLD_STOPPING] = "stopping",
    [HOLD_UPGRADE] = "upgrade",       [HOLD_NODES] = "nodes",
    [HOLD_RECOVERY] = "recovery",     [HOLD_STORE] = "store",
    [HOLD_SHORTAGE] = "shortage",     [HOLD_LIMIT] = "limit",
    [HOLD_CONTROL] = "control",       [HOLD_THROTTLE] = "throttle",
    [HOLD_WINDOW] = "window",         [HOLD_ADAPTIVE] = "adaptive",
    [HOLD_DEPENDENCY] = "dependency", [HOLD_INFEASIBLE] = "infeasible",
    [HOLD_RESERVED] = "reserved",     [HOLD_SCHEDULE] = "schedule",
    [HOLD_CONFIG] = "config",         [HOLD_VANISHED] = "vanished",
    [HOLD_PENDING] = "pending",       [HOLD_ROLE] = "role",
    [HOLD_DATABASE] = "database",     [HOLD_RECORD] = "record",
    [HOLD_SHARED] = "shared",
};

void holds_take(struct holds *holds, enum hold_kind kind, char *text)
{
    ARRAY_PUSH(holds->list, (struct hold){kind, text, false});
}

void holds_add(struct holds *holds, enum hold_kind kind, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    holds_take(holds, kind, xvformat(format, arguments));
    va_end(arguments);
}

void holds_mark_fault(struct holds *holds, bool is_fault)
{
    holds->list.items[holds->list.count - 1].is_fault = is_fault;
}

void holds_free(struct holds *holds)
{
    for (size_t i = 0; i < holds->list.count; i++)
        free(holds->list.items[i].text);
    ARRAY_FREE(holds->list);
}

static char *line_of(const struct hold *hold)
{
    return xformat("%s: %s", hold_kind_names[hold->kind], hold->text);
}

void holds_to_lines(const struct holds *holds, struct strings *lines)
{
    for (size_t i = 0; i < holds->list.count; i++)
        strings_take(lines, line_of(&holds->list.items[i]));
}

void holds_faults_to_lines(const struct holds *holds, struct strings *lines)
{
    for (size_t i = 0; i < holds->list.count; i++)
        if (holds->list.items[i].is_fault)
            strings_take(lines, line_of(&holds->list.items[i]));
}

size_t hold_line_kind_length(const char *line)
{
    return strspn(line, "abcdefghijklmnopqrstuvwxyz");
}

char *hold_line_name(const char *line)
{
    const char *start = strchr(line, '"');
    const char *end = start ? strchr(start + 1, '"') : NULL;
    return end ? xstrndup(start + 1, (size_t)(end - start - 1)) : NULL;
}

bool hold_line_is(const char *line, enum hold_kind kind)
{
    size_t length = hold_line_kind_length(line);
    return length == strlen(hold_kind_names[kind]) &&
           memcmp(line, hold_kind_names[kind], length) == 0;
}

size_t hold_lines_count(const struct strings *lines, enum hold_kind kind)
{
    size_t count = 0;
    for (size_t i = 0; i < lines->count; i++)
        count += hold_line_is(lines->items[i], kind);
    return count;
}
