#include "sql/names.h"

#include <ctype.h>

void name_add_escaped(struct buf *out, const char *name)
{
    for (; *name; name++)
        if (strchr("%\t\n\r ./", *name))
            buf_format(out, "%%%02X", (unsigned)*name);
        else
            buf_add_char(out, *name);
}

/* Takes the part at *at, and leaves *at on the dot or the NUL after it. */
static char *take_part(const char **at)
{
    struct buf name = {0};
    const char *next = *at;
    for (; *next && *next != '.'; next++) {
        long code = 0;
        if (*next == '%' && isxdigit((unsigned char)next[1]) && isxdigit((unsigned char)next[2]))
            code = strtol((char[]){next[1], next[2], 0}, NULL, 16);
        buf_add_char(&name, (char)(code ? code : *next));
        next += code ? 2 : 0;
    }
    *at = next;
    return buf_take(&name);
}

bool target_parse(struct target *target, const struct engine *engine, const char *node,
                  struct error *error)
{
    struct table *table = &target->table;
    const char *at = node;
    target->database = take_part(&at);
    target->within = xstrdup(*at ? at + 1 : "");
    if (!*at && *target->database)
        return true;

    struct buf quoted = {0};
    if (*at && engine->has_schemas) {
        at++;
        table->schema = take_part(&at);
        engine->add_name(&quoted, table->schema);
        buf_add_char(&quoted, '.');
    }
    if (*at) {
        at++;
        table->name = take_part(&at);
        engine->add_name(&quoted, table->name);
    }
    table->quoted = buf_take(&quoted);
    if (*at || !*target->database || !table->name || !*table->name)
        return FAIL(error, "the node \"%s\" is neither DATABASE nor DATABASE.%sTABLE", node,
                    engine->has_schemas ? "SCHEMA." : "");
    return true;
}

void target_free(struct target *target)
{
    free(target->database);
    free(target->within);
    free(target->table.schema);
    free(target->table.name);
    free(target->table.quoted);
}
