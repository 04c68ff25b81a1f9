/* A job's filter for the nodes of one level. */
#pragma once

#include "common/json/read.h"

struct filter;

/* Returns NULL if value is not an object. The job's name seeds fraction_of_nodes. */
struct filter *filter_read(const struct json *value, const char *job, struct problems *problems);
/* tags may be NULL. Once a regex has reached its match limit, nothing passes. */
bool filter_passes(struct filter *filter, const char *name, const struct strings *tags);
/* Says which regex reached its limit and on which name, or NULL. */
const char *filter_failure(const struct filter *filter);
void filter_free(struct filter *filter);
