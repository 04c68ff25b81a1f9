/* A choice of hosts, by name and by labels. A zeroed one takes them all. */
#pragma once

#include "common/json/json.h"

struct host_selector {
    char *host;          /* a glob, or NULL */
    struct json *labels; /* an object of the values that a host must have, or NULL */
};

/* Adds a condition written as KEY=VALUE. */
bool selector_add_label(struct host_selector *selector, const char *condition, struct error *error);
bool selector_is_empty(const struct host_selector *selector);
/* labels may be NULL. */
bool selector_takes(const struct host_selector *selector, const char *host,
                    const struct json *labels);
void selector_free(struct host_selector *selector);
