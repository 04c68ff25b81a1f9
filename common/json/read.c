#include "common/json/read.h"

#include "common/base/text.h"

#include <inttypes.h>
#include <math.h>
#include <signal.h>
#include <strings.h>

bool read_mismatch(struct problems *problems, const struct json *value, const char *expected,
                   const char *advice)
{
    static const char *const kinds[] = {
        [JSON_NULL] = "null", [JSON_ARRAY] = "an array", [JSON_OBJECT] = "an object"};
    const struct json *named = value->key || !value->parent ? value : value->parent;
    const char *quote = value->type == JSON_STRING ? "\"" : "";
    struct buf subject = {0};
    if (named->key)
        buf_format(&subject, "%s\"%s\"", named == value ? "" : "an item of ", named->key);
    problem_error(problems, value, "%s must be %s, not %s%.80s%s%s",
                  named->key ? subject.data : "this", expected, quote,
                  value->text ? value->text : kinds[value->type], quote, advice);
    buf_free(&subject);
    return false;
}

static bool mismatch(struct problems *problems, const struct json *value, const char *expected)
{
    return read_mismatch(problems, value, expected, "");
}

const struct json *read_required(struct problems *problems, const struct json *object,
                                 const char *key)
{
    const struct json *member = json_get(object, key);
    if (object && !member)
        problem_missing(problems, object, key);
    return member;
}

const struct json *read_either(struct problems *problems, const struct json *object,
                               const char *key, const char *alias)
{
    const struct json *member = json_get(object, key);
    const struct json *other = json_get(object, alias);
    if (member && other)
        problem_at_key(problems, other, true, "\"%s\" is another spelling of \"%s\"; keep one",
                       alias, key);
    return member ? member : other;
}

const struct json *read_object(struct problems *problems, const struct json *value)
{
    return !value || value->type == JSON_OBJECT || mismatch(problems, value, "an object") ? value
                                                                                          : NULL;
}

const struct json *read_array(struct problems *problems, const struct json *value)
{
    return !value || value->type == JSON_ARRAY || mismatch(problems, value, "an array") ? value
                                                                                        : NULL;
}

const struct json *read_listed(struct problems *problems, const struct json *value)
{
    if (!value || value->type == JSON_ARRAY || value->type == JSON_NUMBER)
        return value;
    if (value->type != JSON_STRING || !*value->text)
        mismatch(problems, value, "a list");
    else if (strchr(value->text, ','))
        read_mismatch(problems, value, "a list",
                      "; commas do not split a string, so write it as [\"a\", \"b\"]");
    else
        return value;
    return NULL;
}

const struct json *read_objects(struct problems *problems, const struct json *value)
{
    return json_is(value, JSON_OBJECT) ? value : read_array(problems, value);
}

bool read_is_number(const struct json *value, double *result)
{
    if (!value->text || value->type == JSON_BOOL)
        return false;
    char *end;
    *result = strtod(value->text, &end);
    return end != value->text && !end[strspn(end, " \t\r\n")] && isfinite(*result);
}

bool read_bool(struct problems *problems, const struct json *value, bool *result)
{
    static const char *const words[] = {"false", "true", "no", "yes", "off",
                                        "on",    "f",    "t",  "n",   "y"};
    if (!value)
        return false;
    double number;
    if (read_is_number(value, &number)) {
        *result = number != 0;
        return true;
    }
    for (size_t i = 0; value->text && i < COUNT_OF(words); i++) {
        if (strcasecmp(value->text, words[i]) == 0) {
            *result = i % 2;
            return true;
        }
    }
    return mismatch(problems, value, "true or false");
}

bool read_string(struct problems *problems, const struct json *value, const char **result)
{
    if (!value)
        return false;
    if (value->type != JSON_STRING && value->type != JSON_NUMBER) {
        mismatch(problems, value, "a string");
        return false;
    }
    *result = value->text;
    return true;
}

bool read_strings(struct problems *problems, const struct json *value, struct strings *result)
{
    bool whole = read_listed(problems, value) != NULL;
    JSON_EACH_LISTED (item, whole ? value : NULL) {
        const char *text;
        if (read_string(problems, item, &text))
            strings_add(result, text);
        else
            whole = false;
    }
    return whole;
}

/* As in 10,000,000 or 10_000_000. */
static bool parse_grouped(const char *text, int64_t *result)
{
    static const char digits[] = "0123456789";
    size_t first = strspn(text, digits);
    if (!first || first > 3 || *text == '0' || strlen(text) > 19)
        return false;
    *result = strtol(text, NULL, 10);
    for (text += first; *text; text += 4) {
        if (!strchr(",_", *text) || strspn(text + 1, digits) != 3)
            return false;
        *result = *result * 1000 + strtol(text + 1, NULL, 10);
    }
    return true;
}

bool read_integer(struct problems *problems, const struct json *value, int64_t least, int64_t most,
                  int64_t *result)
{
    if (!value)
        return false;
    double number;
    int64_t integer;
    bool fits = value->text &&
                (text_to_integer(value->text, &integer) || parse_grouped(value->text, &integer));
    if (!fits && (!read_is_number(value, &number) || number != floor(number)))
        return mismatch(problems, value, "an integer");
    if (!fits && fabs(number) < 9e18) {
        integer = (int64_t)number;
        fits = true;
    }
    if (fits && integer >= least && integer <= most) {
        *result = integer;
        return true;
    }
    char *expected = xformat("from %" PRId64 " to %" PRId64, least, most);
    mismatch(problems, value, expected);
    free(expected);
    return false;
}

bool read_number(struct problems *problems, const struct json *value, double *result)
{
    double number;
    if (!value)
        return false;
    if (!read_is_number(value, &number))
        return mismatch(problems, value, "a number");
    *result = number;
    return true;
}

bool read_amount(struct problems *problems, const struct json *value, amount *result)
{
    double number;
    struct error error;
    if (!read_number(problems, value, &number))
        return false;
    if (amount_parse(value->text, result, &error))
        return true;
    problem_error(problems, value, "bad amount: %s", error.text);
    return false;
}

bool read_choice(struct problems *problems, const struct json *value, const char *const *words,
                 unsigned *result)
{
    const char *word;
    if (!read_string(problems, value, &word))
        return false;
    /* A hyphen is left out between words, but in -1 it is a sign. */
    const char *const *found = words;
    while (*found && (*word == '-' || !text_same_word(*found, word)))
        found++;
    if (*found) {
        *result = (unsigned)(found - words);
        return true;
    }
    struct buf list = {0};
    for (size_t i = 0; words[i]; i++)
        buf_format(&list, "%s%s", i ? ", " : "", words[i]);
    problem_error(problems, value, "\"%s\" is not one of: %s%s", word, buf_text(&list),
                  suggest(word, words).hint);
    buf_free(&list);
    return false;
}

bool read_is_never(const struct json *value)
{
    return value && value->text && text_is_among(value->text, strlen(value->text), "never false");
}

bool read_signal(struct problems *problems, const struct json *value, int *result)
{
    static const char *const names[] = {"TERM", "INT", "HUP", "QUIT", "USR1", "USR2", "KILL", NULL};
    static const int numbers[] = {SIGTERM, SIGINT, SIGHUP, SIGQUIT, SIGUSR1, SIGUSR2, SIGKILL};
    const char *word;
    if (!read_string(problems, value, &word))
        return false;
    word += *word == '-';
    word += strncasecmp(word, "SIG", 3) == 0 ? 3 : 0;
    int64_t number = 0;
    text_to_integer(word, &number);
    for (size_t i = 0; names[i]; i++) {
        if (text_same_word(word, names[i]) || number == numbers[i]) {
            *result = numbers[i];
            return true;
        }
    }
    return mismatch(problems, value, "one of TERM, INT, HUP, QUIT, USR1, USR2 and KILL");
}

bool read_check_name(struct problems *problems, const struct json *value, const char *name)
{
    if (!*name)
        problem_error(problems, value, "a name cannot be empty");
    else if (strlen(name) > MAX_NAME_BYTES)
        problem_error(problems, value, "the name \"%.40s...\" is over the limit of 1,024 bytes",
                      name);
    else
        return true;
    return false;
}
