/* Text that must be whole before any of it is used. Past a megabyte it waits in a temporary file.
 */
#pragma once

#include "ctl/client.h"

#include <stdio.h>

/* A zeroed one is empty. */
struct spool {
    FILE *file; /* the older text, or NULL */
    struct buf newest;
};

bool spool_add(struct spool *spool, const char *bytes, size_t length, struct error *error);
/* Gives all of it to take(), a block at a time. */
bool spool_replay(struct spool *spool, text_sink *take, void *context, struct error *error);
void spool_free(struct spool *spool);

/* Gives the rest of a file to take(), a block at a time. The name is for errors. */
bool feed_file(FILE *file, const char *name, text_sink *take, void *context, struct error *error);
