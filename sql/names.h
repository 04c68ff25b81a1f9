/* The names of nodes: DATABASE, and DATABASE.SCHEMA.TABLE or DATABASE.TABLE. */
#pragma once

#include "sql/engine.h"

struct target {
    char *database;
    char *within;       /* the node's name after the database's and its dot; may be empty */
    struct table table; /* its name is NULL for a database's node */
};

/* Appends one part, with dots, slashes, white space and % written as in a URL. */
void name_add_escaped(struct buf *out, const char *name);

/* Fills a zeroed target. Free it whether or not this worked. */
bool target_parse(struct target *target, const struct engine *engine, const char *node,
                  struct error *error);
void target_free(struct target *target);
