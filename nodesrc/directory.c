/* The `directory` source: one node for each entry of a folder that matches a glob. */
#include "common/os/file.h"
#include "nodesrc/format.h"
#include "nodesrc/source.h"

#include <fnmatch.h>

enum { DEFAULT_REFRESH_MS = 10000 };

struct directory {
    char *path, *glob, *format;
};

static const char *const keys[] = {"parent_level", "path",        "glob", "format",
                                   "timeout_sec",  "refresh_sec", NULL};
static const char *const path_placeholders[] = {"parent", NULL};
static const char *const name_placeholders[] = {"parent", "name", NULL};

static void *read_directory(const struct json *prefs, struct source *source, struct plan *plan,
                            struct problems *problems)
{
    struct directory *directory = xcalloc(1, sizeof *directory);
    const char *glob = "*";
    if (read_string(problems, json_get(prefs, "glob"), &glob) && strchr(glob, '/'))
        problem_error(problems, json_get(prefs, "glob"),
                      "a glob matches the entries of one folder, so it cannot hold a /; give "
                      "subfolders a level of their own");
    directory->glob = xstrdup(glob);
    directory->path =
        format_read(problems, read_required(problems, prefs, "path"), "", path_placeholders);
    directory->format =
        format_read(problems, json_get(prefs, "format"), "{name}", name_placeholders);
    if (source->refresh_ms > DEFAULT_REFRESH_MS)
        source->refresh_ms = DEFAULT_REFRESH_MS;
    return directory;
}

static bool list(const struct source *source, const char *parent, int cancel_fd, struct buf *names,
                 struct error *error)
{
    const struct directory *directory = source->prefs;
    bool leaves_folder =
        strchr(parent, '/') || strcmp(parent, "..") == 0 || strcmp(parent, ".") == 0;
    if (leaves_folder && strstr(directory->path, "{parent"))
        return FAIL(error,
                    "that name is not one folder's, so it cannot stand for {parent} in a path");
    struct buf path = {0};
    struct strings entries = {0};
    bool ok = format_apply(&path, directory->path, path_placeholders, &parent, error) &&
              folder_list(buf_text(&path), &entries, error);
    for (size_t i = 0; ok && i < entries.count; i++) {
        if (fnmatch(directory->glob, entries.items[i], FNM_PERIOD) != 0)
            continue;
        format_apply(names, directory->format, name_placeholders,
                     (const char *[]){parent, entries.items[i]}, error);
        buf_add_char(names, '\0');
    }
    strings_free(&entries);
    buf_free(&path);
    return ok;
}

static void free_directory(void *prefs)
{
    struct directory *directory = prefs;
    free(directory->path);
    free(directory->glob);
    free(directory->format);
    free(directory);
}

const struct source_kind source_directory = {
    .name = "directory",
    .keys = keys,
    .has_parent_level = true,
    .read = read_directory,
    .list = list,
    .free = free_directory,
};
