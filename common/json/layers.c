#include "common/json/layers.h"

#include "common/base/hash.h"
#include "common/base/map.h"
#include "common/base/text.h"
#include "common/os/file.h"

#include <errno.h>
#include <sys/stat.h>

static char *drop_in_folder(const char *path)
{
    size_t length = strlen(path) - (text_ends_with(path, ".json") ? strlen(".json") : 0);
    return xformat("%.*s.d", (int)length, path);
}

static bool is_left_over(const char *name)
{
    static const char *const endings[] = {"~",    ".swp",    ".bak",     ".orig",   ".rej",
                                          ".tmp", ".rpmnew", ".rpmsave", ".rpmorig"};
    for (size_t i = 0; i < COUNT_OF(endings); i++)
        if (text_ends_with(name, endings[i]))
            return true;
    return *name == '.' || (*name == '#' && text_ends_with(name, "#")) || strstr(name, ".dpkg-") ||
           strstr(name, ".ucf-");
}

/* Appends the path of everything in the drop-in folder but left-overs. */
static bool list_drop_ins(const char *path, struct strings *paths, struct error *error)
{
    char *folder = drop_in_folder(path);
    struct strings names = {0};
    bool ok = folder_list(folder, &names, error) || errno == ENOENT;
    for (size_t i = 0; i < names.count; i++)
        if (!is_left_over(names.items[i]))
            strings_take(paths, xformat("%s/%s", folder, names.items[i]));
    strings_free(&names);
    free(folder);
    return ok;
}

static uint64_t hash_file(uint64_t hash, const char *path)
{
    struct stat status = {0};
    stat(path, &status);
    int64_t facts[] = {(int64_t)status.st_ino, status.st_size,        status.st_mtim.tv_sec,
                       status.st_mtim.tv_nsec, status.st_ctim.tv_sec, status.st_ctim.tv_nsec};
    return hash_bytes(hash_text(hash, path), facts, sizeof facts);
}

uint64_t layers_signature(const char *path)
{
    struct strings paths = {0};
    struct error error;
    uint64_t hash = hash_file(list_drop_ins(path, &paths, &error), path);
    for (size_t i = 0; i < paths.count; i++)
        hash = hash_file(hash, paths.items[i]);
    strings_free(&paths);
    return hash;
}

bool layers_insert(struct layers *layers, size_t position, const char *path,
                   const struct buf *bytes, struct problems *problems)
{
    struct error error;
    struct layer layer = {.path = xstrdup(path), .zero_bytes = !bytes->length};
    layer.document = json_parse_relaxed(buf_text(bytes), bytes->length, layer.path, &error);
    if (!json_is(layer.document, JSON_OBJECT)) {
        if (layer.document)
            problem_error(problems, NULL, "%s:%u:%u: a config must be one JSON object, in braces",
                          path, layer.document->place.line, layer.document->place.column);
        else
            problem_error(problems, NULL, "%s", error.text);
        json_free(layer.document);
        free(layer.path);
        return false;
    }
    ARRAY_PUSH(layers->list, layer);
    memmove(layers->list.items + position + 1, layers->list.items + position,
            (layers->list.count - 1 - position) * sizeof layer);
    layers->list.items[position] = layer;
    return true;
}

static bool had_bytes(const struct layers *previous, const char *path)
{
    for (size_t i = 0; previous && i < previous->list.count; i++)
        if (strcmp(previous->list.items[i].path, path) == 0)
            return !previous->list.items[i].zero_bytes;
    return false;
}

static void read_layer(struct layers *layers, const char *path, const struct layers *previous,
                       struct problems *problems)
{
    struct buf bytes = {0};
    struct error error;
    if (!file_read(path, MAX_CONFIG_BYTES, &bytes, &error))
        problem_error(problems, NULL, "%s", error.text);
    else if (!bytes.length && had_bytes(previous, path))
        problem_error(problems, NULL,
                      "%s: the file has become empty, as if half saved; to drop its settings, "
                      "delete it or write {}",
                      path);
    else
        layers_insert(layers, layers->list.count, path, &bytes, problems);
    buf_free(&bytes);
}

bool layers_read(struct layers *layers, const char *path, const struct layers *previous,
                 struct problems *problems)
{
    size_t earlier_errors = problems->error_count;
    read_layer(layers, path, previous, problems);
    struct strings paths = {0};
    struct error error;
    if (!list_drop_ins(path, &paths, &error))
        problem_error(problems, NULL, "%s", error.text);
    for (size_t i = 0; i < paths.count; i++) {
        if (text_ends_with(paths.items[i], ".json"))
            read_layer(layers, paths.items[i], previous, problems);
        else
            problem_warning(problems, NULL,
                            "%s: not read, because a drop-in's name must end in .json",
                            paths.items[i]);
    }
    strings_free(&paths);
    return problems->error_count == earlier_errors;
}

struct merge {
    bool (*keeps_null)(const struct json *value);
    struct problems *problems;
};

static void warn_of_lost_array(const struct json *old, const struct json *patch,
                               struct problems *problems)
{
    if (json_is(old, JSON_ARRAY) && old->count && patch->type == JSON_ARRAY &&
        json_hash(old) != json_hash(patch))
        problem_at_key(problems, patch, false,
                       "\"%s\" replaces the whole array from %s:%u; arrays do not merge",
                       patch->key, old->place.file, old->place.line);
}

static void apply_patch(const struct merge *merge, struct json *target, const struct json *patch,
                        bool null_is_data)
{
    struct map members = {0};
    for (struct json *member = target->first; member; member = member->next)
        map_put(&members, member->key, member);
    JSON_EACH (change, patch) {
        struct json *old = map_get(&members, change->key);
        if (change->type != JSON_OBJECT || !json_is(old, JSON_OBJECT)) {
            warn_of_lost_array(old, change, merge->problems);
            json_free(old);
            old = NULL;
        }
        if (change->type == JSON_OBJECT) {
            if (!old) {
                old = json_add_object(target, change->key);
                old->place = change->place;
                old->key_place = change->key_place;
            }
            apply_patch(merge, old, change,
                        null_is_data || (merge->keeps_null && merge->keeps_null(change)));
        } else if (change->type != JSON_NULL || null_is_data) {
            json_add_copy(target, change->key, change);
        }
    }
    map_free(&members, NULL);
}

struct json *layers_merge(const struct layers *layers, size_t count,
                          bool (*keeps_null)(const struct json *value), struct problems *problems)
{
    struct json *merged = json_add_copy(NULL, NULL, layers->list.items[0].document);
    for (size_t i = 1; i < count; i++)
        apply_patch(&(struct merge){keeps_null, problems}, merged, layers->list.items[i].document,
                    false);
    return merged;
}

void layers_free(struct layers *layers)
{
    for (size_t i = 0; i < layers->list.count; i++) {
        json_free(layers->list.items[i].document);
        free(layers->list.items[i].path);
    }
    ARRAY_FREE(layers->list);
}
