#include "nodesrc/database.h"

#include "common/base/text.h"
#include "common/os/command.h"
#include "common/os/spawn.h"
#include "nodesrc/source.h"

#include <ctype.h>
#include <fnmatch.h>
#include <unistd.h>

#define PARENT "{parent}"

const char *const database_keys[] = {
    "url",          "password_file", "databases",   "ignore_replicas",
    "parent_level", "timeout_sec",   "refresh_sec", NULL};

static bool has_known_scheme(const char *url)
{
    static const char *const schemes[] = {"postgresql://", "postgres://", "mysql://", "mariadb://",
                                          "sqlite:"};
    for (size_t i = 0; i < COUNT_OF(schemes); i++)
        if (text_starts_with(url, schemes[i]))
            return true;
    return false;
}

struct json *database_read(const struct json *value, struct problems *problems)
{
    size_t earlier_errors = problems->error_count;
    const struct json *object = json_is(value, JSON_OBJECT) ? value : NULL;
    const struct json *url = object ? read_required(problems, object, "url") : value;
    if (url && !(json_is(url, JSON_STRING) && has_known_scheme(url->text)))
        problem_error(problems, url,
                      "a database's URL starts with postgresql://, mysql:// or sqlite:");
    const struct json *password_file = json_get(object, "password_file");
    const char *path = NULL;
    if (read_string(problems, password_file, &path) && *path != '/')
        problem_error(problems, password_file, "\"password_file\" must be an absolute path");
    static const char *const lists[] = {"databases", "ignore_replicas"};
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        struct strings globs = {0};
        if (!json_is(json_get(object, lists[i]), JSON_STRING))
            read_strings(problems, json_get(object, lists[i]), &globs);
        strings_free(&globs);
    }
    struct json *database =
        url && problems->error_count == earlier_errors ? json_new_object() : NULL;
    if (database)
        json_add_string(database, "url", url->text);
    if (database && path)
        json_add_string(database, "password_file", path);
    for (size_t i = 0; database && i < COUNT_OF(lists); i++)
        if (json_get(object, lists[i]))
            json_add_copy(database, lists[i], json_get(object, lists[i]));
    return database;
}

bool database_is_many(const struct json *database)
{
    return strstr(json_get_string(database, "url", ""), PARENT) != NULL;
}

bool database_is_sqlite(const struct json *database)
{
    return text_starts_with(json_get_string(database, "url", ""), "sqlite:");
}

char *database_program(void)
{
    return program_beside_ours("bistro-sql");
}

size_t database_prefix_length(const char *node)
{
    const char *slash = strrchr(node, '/');
    return slash ? (size_t)(slash + 1 - node) : 0;
}

/* A name must stay a name: it adds no parameter to a URL, and no wildcard to a glob. A port may
 * come with it. */
static void add_to_url(struct buf *url, const char *name, size_t length, bool is_glob)
{
    for (const char *at = name; at < name + length; at++) {
        if (is_glob && strchr("*?[\\", *at))
            buf_add_char(url, '\\');
        if (is_glob || isalnum((unsigned char)*at) || strchr("-._~:", *at))
            buf_add_char(url, *at);
        else
            buf_format(url, "%%%02X", (unsigned char)*at);
    }
}

static struct json *request_for(const struct json *database, const char *parent,
                                size_t parent_length)
{
    struct json *request = json_new_object();
    struct json *own = json_add_copy(request, "database", database);
    const char *rest = json_get_string(database, "url", "");
    struct buf url = {0};
    for (const char *found; (found = strstr(rest, PARENT)); rest = found + strlen(PARENT)) {
        buf_add(&url, rest, (size_t)(found - rest));
        add_to_url(&url, parent, parent_length, database_is_sqlite(database));
    }
    buf_add_text(&url, rest);
    json_free(json_get(own, "url"));
    json_add_string(own, "url", buf_text(&url));
    buf_free(&url);
    return request;
}

struct json *database_request(const struct json *database, const char *node)
{
    size_t prefix = node ? database_prefix_length(node) : 0;
    struct json *request = request_for(database, prefix ? node : "", prefix ? prefix - 1 : 0);
    if (node)
        json_add_string(request, "node", node + prefix);
    return request;
}

/* bistro-sql's own errors are whole sentences, and their advice comes last, where it gets cut off.
 */
static void keep_own_words(struct error *error, const char *program)
{
    char *preamble = xformat("\"%s\" exited with status 1: error: ", program);
    if (text_starts_with(error->text, preamble))
        error_set(error, "%s", error->text + strlen(preamble));
    free(preamble);
}

bool database_ask(const char *mode, struct json *request, int64_t timeout_ms, int cancel_fd,
                  struct buf *output, struct error *error)
{
    struct buf input = {0};
    json_write(&input, request, false);
    char *argv[] = {database_program(), (char *)mode, NULL};
    bool ok = command_run(&(struct command){argv, true, timeout_ms, 256 << 20, cancel_fd, &input},
                          output, error);
    if (!ok)
        keep_own_words(error, argv[0]);
    free(argv[0]);
    buf_free(&input);
    json_free(request);
    return ok;
}

static char *unescape(const char *text)
{
    struct buf plain = {0};
    for (; *text; text++) {
        bool is_escape =
            *text == '%' && isxdigit((unsigned char)text[1]) && isxdigit((unsigned char)text[2]);
        buf_add_char(&plain,
                     (char)(is_escape ? strtol((char[]){text[1], text[2], 0}, NULL, 16) : *text));
        text += is_escape ? 2 : 0;
    }
    return buf_take(&plain);
}

bool database_table_matches(const char *glob, const char *node)
{
    const char *with_schema = strchr(node + database_prefix_length(node), '.');
    if (!with_schema)
        return false;
    char *table = unescape(strrchr(node, '.') + 1);
    char *qualified = unescape(with_schema + 1);
    bool matches =
        fnmatch(glob, table, 0) == 0 || (strchr(glob, '.') && fnmatch(glob, qualified, 0) == 0);
    free(qualified);
    free(table);
    return matches;
}

static void add_names(struct buf *names, const char *prefix, struct buf *output)
{
    char *rest = output->data;
    for (char *line; (line = strsep(&rest, "\n"));) {
        if (*line) {
            buf_format(names, "%s%s", prefix, line);
            buf_add_char(names, '\0');
        }
    }
}

static bool list_databases(const struct source *source, const char *parent, int cancel_fd,
                           struct buf *names, struct error *error)
{
    struct buf output = {0};
    char *prefix = source->parent_level ? xformat("%s/", parent) : xstrdup("");
    bool ok = database_ask("databases", request_for(source->prefs, parent, strlen(parent)),
                           source->timeout_ms, cancel_fd, &output, error);
    if (ok)
        add_names(names, prefix, &output);
    free(prefix);
    buf_free(&output);
    return ok;
}

static bool list_tables(const struct source *source, const char *parent, int cancel_fd,
                        struct buf *names, struct error *error)
{
    struct buf output = {0};
    char *prefix = xstrndup(parent, database_prefix_length(parent));
    bool ok = database_ask("tables", database_request(source->prefs, parent), source->timeout_ms,
                           cancel_fd, &output, error);
    if (ok)
        add_names(names, prefix, &output);
    free(prefix);
    buf_free(&output);
    return ok;
}

static void *read_source(const struct json *prefs, struct source *source, struct plan *plan,
                         struct problems *problems)
{
    struct json *database = database_read(prefs, problems);
    if (plan->database)
        problem_error(problems, prefs,
                      "there can be only one database source; for several servers, put it under a "
                      "level of their names, with " PARENT " in its URL");
    else if (database && database_is_many(database) != (source->parent_level > 0))
        problem_error(problems, json_get(prefs, "url"),
                      "the URL must have " PARENT
                      " if, and only if, the parent level is not the instance");
    if (database && !plan->database) {
        plan->database = json_add_copy(NULL, NULL, database);
        plan->database_level = source->parent_level + 1;
    }
    return database ? database : json_new_object();
}

static void *read_again(const struct json *prefs, struct source *source, struct plan *plan,
                        struct problems *problems)
{
    return plan->database ? json_add_copy(NULL, NULL, plan->database) : json_new_object();
}

static void free_database(void *prefs)
{
    json_free(prefs);
}

static const struct source_kind source_tables = {
    .name = "tables", .read = read_again, .list = list_tables, .free = free_database};

const struct source_kind source_database = {
    .name = "database",
    .keys = database_keys,
    .has_parent_level = true,
    .read = read_source,
    .list = list_databases,
    .free = free_database,
    .below = &source_tables,
};
