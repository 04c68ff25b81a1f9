/* Command-line flags, read by a table into a JSON object, so that flags and config keys share
 * readers.
 *
 * Bistro's spellings work for every flag: one dash or two, _ for -, and --noNAME or --NAME=false
 * for a switch. */
#pragma once

#include "common/json/json.h"

enum option_kind { OPTION_VALUE, OPTION_SWITCH, OPTION_LIST };

struct option_spec {
    const char *name; /* with dashes; NULL ends a table */
    enum option_kind kind;
    const char *argument; /* for --help */
    const char *help;     /* NULL keeps it out of --help */
    const char *key;      /* NULL for the name with underscores */
};

/* Words that are not flags go to operands; if that is NULL they are an error. Also handles --help,
 * which prints usage and the table, and --version; both exit. */
struct json *options_parse(char **argv, const char *usage, const struct option_spec *table,
                           struct strings *operands, struct error *error);

/* A new object with the members of both; where both have a key, flags wins. Either may be NULL. */
struct json *options_over(const struct json *flags, const struct json *settings);
