#include "sql/engine.h"

#include <stdio.h>

int main(int argc, char **argv)
{
    struct error error;
    if (engine_for(argc > 1 ? argv[1] : "", &error))
        return 0;
    fprintf(stderr, "bistro-sql: %s\n", error.text);
    return 1;
}
