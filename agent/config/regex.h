/* Perl-style regular expressions, with a bound on the work that one match may take. */
#pragma once

#include "common/base/error.h"

struct regex;

enum regex_result { REGEX_NO, REGEX_YES, REGEX_GAVE_UP };

struct regex *regex_new(const char *pattern, struct error *error);
/* Looks anywhere in the text, which need not be UTF-8. One thread at a time for each regex. */
enum regex_result regex_search(struct regex *regex, const char *text, size_t length);
void regex_free(struct regex *regex);
