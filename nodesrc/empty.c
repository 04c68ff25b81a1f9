/* The `empty` source adds nothing. */
#include "nodesrc/source.h"

const struct source_kind source_empty = {.name = "empty"};
