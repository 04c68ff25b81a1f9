#include "sql/engine.h"

#include "common/base/text.h"

static const struct engine *const engines[] = {
    &mysql_engine,
    &postgresql_engine,
    &sqlite_engine,
    NULL,
};

const struct engine *engine_for(const char *url, struct error *error)
{
    for (const struct engine *const *engine = engines; *engine; engine++)
        for (const char *const *scheme = (*engine)->schemes; *scheme; scheme++)
            if (text_starts_with(url, *scheme))
                return *engine;
    error_set(error, "the database's URL must start with postgresql://, mysql:// or sqlite:");
    return NULL;
}

enum likeness engine_compare(const struct engine *engine, const char *recorded, const char *current)
{
    if (strcmp(recorded ? recorded : "", current ? current : "") == 0)
        return TABLE_SAME;
    return engine->compare_identities && recorded && *recorded && current && *current
               ? engine->compare_identities(recorded, current)
               : TABLE_OTHER;
}

void reading_add_position(struct reading *reading, double written, double replayed)
{
    if (!reading->has_positions || replayed < reading->replayed)
        reading->replayed = replayed;
    reading->written = written;
    reading->has_positions = true;
}
