#include "agent/config/regex.h"

#define PCRE2_CODE_UNIT_WIDTH 8
#include <pcre2.h>

enum { MATCH_LIMIT = 100000, HEAP_LIMIT_KB = 4096 };

struct regex {
    pcre2_code *code;
    pcre2_match_data *data;
    pcre2_match_context *limits;
};

struct regex *regex_new(const char *pattern, struct error *error)
{
    int cause;
    PCRE2_SIZE offset;
    pcre2_code *code = pcre2_compile((PCRE2_SPTR)pattern, PCRE2_ZERO_TERMINATED,
                                     PCRE2_UTF | PCRE2_MATCH_INVALID_UTF, &cause, &offset, NULL);
    if (!code) {
        PCRE2_UCHAR message[256];
        pcre2_get_error_message(cause, message, sizeof message);
        error_set(error, "bad regular expression \"%.200s\": %s, at offset %zu", pattern,
                  (const char *)message, offset);
        return NULL;
    }
    struct regex *regex = xcalloc(1, sizeof *regex);
    *regex = (struct regex){code, must(pcre2_match_data_create(1, NULL)),
                            must(pcre2_match_context_create(NULL))};
    pcre2_set_match_limit(regex->limits, MATCH_LIMIT);
    pcre2_set_heap_limit(regex->limits, HEAP_LIMIT_KB);
    return regex;
}

enum regex_result regex_search(struct regex *regex, const char *text, size_t length)
{
    int result =
        pcre2_match(regex->code, (PCRE2_SPTR)text, length, 0, 0, regex->data, regex->limits);
    return result >= 0 ? REGEX_YES : result == PCRE2_ERROR_NOMATCH ? REGEX_NO : REGEX_GAVE_UP;
}

void regex_free(struct regex *regex)
{
    if (!regex)
        return;
    pcre2_code_free(regex->code);
    pcre2_match_data_free(regex->data);
    pcre2_match_context_free(regex->limits);
    free(regex);
}
