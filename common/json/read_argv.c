/* Reads a program and its arguments. No shell sees them, which is easy to forget. */
#include "common/json/read.h"

#include "common/base/text.h"

#include <ctype.h>

#define SPACES " \t\n"
#define SHELL_CHARACTERS "|&;<>()$`\\\"'*?~"
#define VARIABLE_CHARACTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_"

static bool is_named(const char *program, const char *names)
{
    return text_is_among(basename(program), strlen(basename(program)), names);
}

bool argv_is_shell(const char *program)
{
    return is_named(program, "sh bash dash zsh ksh ash");
}

/* These pass their arguments to a shell, or have a syntax of their own that looks like one's. */
static bool takes_shell_syntax(const char *program)
{
    return argv_is_shell(program) ||
           is_named(program, "ssh su runuser watch parallel find expr test [ rsync");
}

static bool is_operator(const char *word)
{
    const char *target = word + strspn(word, "12&");
    size_t arrows = strspn(target, "<>");
    return text_is_among(word, strlen(word), "| || && & ; < > >> 2> 2>> &> 2>&1 >&2") ||
           (arrows && target[arrows] == '/' && !strchr(target + arrows, '>'));
}

static bool has_variable(const char *word)
{
    const char *dollar = strchr(word, '$');
    if (!dollar || strpbrk(word, SPACES) || (dollar > word && !strchr("=/", dollar[-1])))
        return false;
    const char *name = dollar + 1 + (dollar[1] == '{');
    size_t length = strspn(name, VARIABLE_CHARACTERS);
    return dollar[1] == '(' ||
           (length > 2 && isupper((unsigned char)*name) && strchr("}/.", name[length]));
}

/* What a shell would have done with the word, or NULL. */
static const char *shell_meaning(const char *word)
{
    if (is_operator(word))
        return "act on it";
    if (has_variable(word) || text_starts_with(word, "$(") || text_starts_with(word, "~/"))
        return "expand it";
    if (*word == '/' && strstr(word, "/*") && !strpbrk(word, SPACES))
        return "list the files that match";
    return NULL;
}

static void check_program(struct problems *problems, const struct json *word)
{
    const char *text = word->text;
    size_t name_length = strspn(text, VARIABLE_CHARACTERS);
    if (name_length && text[name_length] == '=')
        problem_warning(problems, word,
                        "%.*s=... is taken for the program's name, since there is no shell; put "
                        "\"env\" before it",
                        (int)name_length, text);
    else if (text_is_among(text, strlen(text), "cd export source ."))
        problem_warning(problems, word,
                        "\"%s\" is a command of the shell, and there is none; use [\"sh\", \"-c\", "
                        "\"...\"]",
                        text);
    else if (strstr(text, " -") || memchr(text, ' ', strcspn(text, "/")))
        problem_warning(problems, word,
                        "this whole string is taken for the program's name, since no shell splits "
                        "it; give each argument a string of its own");
}

/* The messages quote little, since an argument may be a password. */
static void check_words(struct problems *problems, const struct json *list)
{
    check_program(problems, json_first_listed(list));
    JSON_EACH_LISTED (word, list) {
        const char *text = word->text;
        if (takes_shell_syntax(text))
            return;
        if (shell_meaning(text)) {
            problem_warning(problems, word,
                            "this argument is passed as it stands, since there is no shell to %s; "
                            "use [\"sh\", \"-c\", \"...\"]",
                            shell_meaning(text));
            return;
        }
        if (text_starts_with(text, "--") && isalpha((unsigned char)text[2]) &&
            text[strcspn(text, " =")] == ' ')
            problem_warning(problems, word,
                            "%.*s and its value are passed as one argument; make them two strings",
                            (int)strcspn(text, " "), text);
    }
}

/* Splitting it here would be a guess as soon as it had a quote, so the user is shown the list. */
static bool refuse_line(struct problems *problems, const struct json *value)
{
    struct json *list = json_add_array(NULL, NULL);
    char *line = xstrdup(value->text);
    if (strpbrk(line, SHELL_CHARACTERS) || line[strcspn(line, " =")] == '=') {
        json_add_string(list, NULL, "sh");
        json_add_string(list, NULL, "-c");
        json_add_string(list, NULL, line);
    } else {
        char *rest = line;
        for (const char *word; (word = strsep(&rest, SPACES));)
            if (*word)
                json_add_string(list, NULL, word);
    }
    char *text = json_to_text(list);
    problem_error(problems, value,
                  "a program and its arguments are a list, since no shell splits it; write %.400s",
                  text);
    free(text);
    free(line);
    json_free(list);
    return false;
}

bool read_argv(struct problems *problems, const struct json *value, struct strings *result)
{
    if (json_is(value, JSON_STRING) && strpbrk(value->text, SPACES SHELL_CHARACTERS))
        return refuse_line(problems, value);
    if (json_is(value, JSON_NUMBER))
        return read_mismatch(problems, value, "a list of a program and its arguments", "");
    if (!read_strings(problems, value, result))
        return false;
    if (!result->count || !*result->items[0]) {
        problem_error(problems, value, "this must name a program");
        return false;
    }
    check_words(problems, value);
    return true;
}
