#include "common/json/options.h"

#include "common/base/text.h"

#include <errno.h>
#include <stdio.h>

static void swap_characters(char *text, char from, char to)
{
    for (char *at = text; (at = strchr(at, from));)
        *at = to;
}

static void print_help(const char *usage, const struct option_spec *table)
{
    printf("%s\nOptions:\n", usage);
    for (; table->name; table++) {
        char *flag = xformat("--%s %s", table->name, table->argument ? table->argument : "");
        if (table->help)
            printf("  %-26s %s\n", flag, table->help);
        free(flag);
    }
    printf("  %-26s %s\n  %-26s %s\n", "--help", "Print this help", "--version",
           "Print the version");
}

static const struct option_spec *find(const struct option_spec *table, const char *name)
{
    while (table->name && strcmp(table->name, name) != 0)
        table++;
    return table->name ? table : NULL;
}

static void store(struct json *flags, const struct option_spec *option, const char *text)
{
    char *key = xstrdup(option->key ? option->key : option->name);
    swap_characters(key, '-', '_');
    struct json *value = json_get(flags, key);
    if (option->kind == OPTION_LIST) {
        value = json_add_string(value ? value : json_add_array(flags, key), NULL, text);
    } else {
        json_free(value);
        value = json_add(flags, key, option->kind == OPTION_SWITCH ? JSON_BOOL : JSON_STRING, text);
    }
    value->place.file = value->key_place.file = "command line";
    free(key);
}

static const char *switch_value(const char *text)
{
    static const char *const words[] = {"false", "true", "0", "1", "no", "yes",
                                        "off",   "on",   "f", "t", "n",  "y"};
    for (size_t i = 0; i < COUNT_OF(words); i++)
        if (strcasecmp(text, words[i]) == 0)
            return words[i % 2];
    return NULL;
}

static bool refuse_unknown(const struct option_spec *table, const char *name, struct error *error)
{
    struct suggestion near = {.word = name};
    for (; table->name; table++)
        suggestion_offer(&near, table->name);
    if (near.best)
        return FAIL(error, "unknown flag --%s; did you mean --%s?", name, near.best);
    return FAIL(error, "unknown flag --%s; see --help", name);
}

/* value is what followed an = sign, or NULL. Advances *argv if the flag takes the next word. */
static bool take_flag(struct json *flags, const struct option_spec *table, const char *name,
                      const char *value, char ***argv, struct error *error)
{
    const struct option_spec *option = find(table, name);
    if (!option && !value && text_starts_with(name, "no")) {
        option = find(table, name + (name[2] == '-' ? 3 : 2));
        option = option && option->kind == OPTION_SWITCH ? option : NULL;
        value = "false";
    }
    if (!option)
        return refuse_unknown(table, name, error);
    if (option->kind == OPTION_SWITCH) {
        value = value ? switch_value(value) : "true";
        if (!value)
            return FAIL(error, "--%s takes true, false or nothing", name);
    } else if (!value) {
        if (!(*argv)[1])
            return FAIL(error, "--%s needs a value", name);
        value = *++*argv;
    }
    store(flags, option, value);
    return true;
}

struct json *options_parse(char **argv, const char *usage, const struct option_spec *table,
                           struct strings *operands, struct error *error)
{
    struct json *flags = json_new_object();
    bool flags_ended = false;
    bool ok = true;
    while (ok && *argv && *++argv) {
        const char *word = *argv;
        if (flags_ended || word[0] != '-' || !word[1]) {
            ok = operands || FAIL(error, "unexpected argument \"%s\"; see --help", word);
            if (ok)
                strings_add(operands, word);
            continue;
        }
        word += word[1] == '-' ? 2 : 1;
        size_t length = strcspn(word, "=");
        char *name = xstrndup(word, length);
        swap_characters(name, '_', '-');
        if (strcmp(name, "help") == 0 || strcmp(name, "h") == 0) {
            print_help(usage, table);
            exit(EXIT_SUCCESS);
        }
        if (strcmp(name, "version") == 0) {
            printf("%s %s\n", program_invocation_short_name, PACKAGE_VERSION);
            exit(EXIT_SUCCESS);
        }
        flags_ended = !*word;
        ok = flags_ended ||
             take_flag(flags, table, name, word[length] ? word + length + 1 : NULL, &argv, error);
        free(name);
    }
    if (ok)
        return flags;
    json_free(flags);
    return NULL;
}

struct json *options_over(const struct json *flags, const struct json *settings)
{
    struct json *merged = json_new_object();
    JSON_EACH (member, settings)
        if (!json_get(flags, member->key))
            json_add_copy(merged, member->key, member);
    JSON_EACH (member, flags)
        json_add_copy(merged, member->key, member);
    return merged;
}
