#include "sql/sqlite/shards.h"

#include "common/base/text.h"

#include <errno.h>
#include <fnmatch.h>
#include <glob.h>
#include <sys/stat.h>
#include <unistd.h>

#define WILDCARDS "*?[]\\"

struct pattern {
    const char *glob;
    int folder_length; /* with its last slash */
    const char *extension;
};

static struct pattern pattern_of(const struct session *session)
{
    const char *glob = session->server->url + strlen("sqlite:");
    while (text_starts_with(glob, "//") && glob[2] == '/')
        glob += 2;
    struct pattern pattern = {.glob = glob, .extension = ""};
    const char *slash = memrchr(glob, '/', strcspn(glob, WILDCARDS));
    pattern.folder_length = slash ? (int)(slash + 1 - glob) : 0;
    const char *dot = strrchr(glob, '.');
    if (dot && dot > glob && dot[-1] != '/' && !strpbrk(dot, WILDCARDS "/"))
        pattern.extension = dot;
    return pattern;
}

bool shards_check(struct session *session)
{
    struct pattern pattern = pattern_of(session);
    /* Each task has a working folder of its own. */
    if (*pattern.glob != '/')
        return session_fail(session, FAULT_HOPELESS,
                            "the database's URL needs a whole path, as in sqlite:/srv/shards/*.db");
    char *folder = xstrndup(pattern.glob, (size_t)pattern.folder_length);
    bool ok = access(folder, X_OK) == 0 ||
              session_fail(session, FAULT_ERROR, "cannot enter the folder %s: %s", folder,
                           strerror(errno));
    free(folder);
    return ok;
}

/* glob(3) passes its callback no context. */
static struct error unreadable;

static int stop_if_unreadable(const char *path, int cause)
{
    error_set(&unreadable, "cannot read the folder %s: %s", path, strerror(cause));
    return cause != ENOENT && cause != ENOTDIR;
}

static bool is_database(const char *path)
{
    struct stat status;
    /* One that cannot be looked at is listed, so that its error is seen. */
    return !text_ends_with(path, "-wal") && !text_ends_with(path, "-shm") &&
           !text_ends_with(path, "-journal") &&
           (stat(path, &status) != 0 || S_ISREG(status.st_mode));
}

bool shards_list(struct session *session, name_callback *each, void *context)
{
    struct pattern pattern = pattern_of(session);
    glob_t found = {0};
    int result = glob(pattern.glob, 0, stop_if_unreadable, &found);
    if (result == GLOB_NOSPACE)
        must(NULL);
    for (size_t i = 0; result == 0 && i < found.gl_pathc; i++) {
        if (!is_database(found.gl_pathv[i]))
            continue;
        const char *rest = found.gl_pathv[i] + pattern.folder_length;
        char *name = xstrndup(rest, strlen(rest) - strlen(pattern.extension));
        each(context, NULL, name);
        free(name);
    }
    globfree(&found);
    if (result == GLOB_NOMATCH && !strpbrk(pattern.glob, WILDCARDS))
        return session_fail(session, FAULT_ERROR, "there is no file %s", pattern.glob);
    return result != GLOB_ABORTED || session_fail(session, FAULT_ERROR, "%s", unreadable.text);
}

char *shards_path(struct session *session)
{
    struct pattern pattern = pattern_of(session);
    char *path = xformat("%.*s%s%s", pattern.folder_length, pattern.glob, session->database,
                         pattern.extension);
    if (fnmatch(pattern.glob, path, FNM_PATHNAME | FNM_PERIOD) == 0)
        return path;
    session_fail(session, FAULT_ERROR, "%s does not match %s", path, pattern.glob);
    free(path);
    return NULL;
}
