#include "sql/engine.h"

#include "common/base/text.h"

static const struct engine *const engines[] = {
    &postgresql_engine,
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
