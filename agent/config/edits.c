#include "agent/config/edits.h"

#include "common/os/file.h"

static char *edits_path(const char *data_dir)
{
    return xformat("%s/job_edits.json", data_dir);
}

bool edits_apply(struct config *config, struct problems *problems)
{
    char *path = edits_path(config->daemon.data_dir);
    struct buf bytes = {0};
    struct error error;
    bool exists = file_exists(path);
    bool ok = !exists || file_read(path, MAX_CONFIG_BYTES, &bytes, &error);
    if (!ok)
        problem_error(problems, NULL, "%s", error.text);
    ok = ok && (!exists ||
                layers_insert(&config->layers, config->layers.list.count, path, &bytes, problems));
    JSON_EACH (edit, ok && exists
                         ? config->layers.list.items[config->layers.list.count - 1].document
                         : NULL) {
        struct json *hidden = json_get(config->merged, edit->key);
        if (hidden)
            problem_at_key(problems, hidden, false,
                           "\"%s\" was %s through the API, so this definition is unused; remove it "
                           "from %s to go back",
                           edit->key, edit->type == JSON_OBJECT ? "saved" : "deleted", path);
        json_free(hidden);
        if (edit->type == JSON_OBJECT)
            json_add_copy(config->merged, edit->key, edit);
    }
    buf_free(&bytes);
    free(path);
    return ok;
}

bool edits_store(const char *data_dir, const char *name, const struct json *job,
                 struct error *error)
{
    char *path = edits_path(data_dir);
    char *key = xformat(JOB_PREFIX "%s", name);
    struct buf text = {0};
    struct json *edits = NULL;
    if (!file_exists(path) || file_read(path, MAX_CONFIG_BYTES, &text, error))
        edits = json_parse_relaxed(buf_text(&text), text.length, path, error);
    bool ok =
        edits && (edits->type == JSON_OBJECT || FAIL(error, "%s must hold a JSON object", path));
    if (ok) {
        json_free(json_get(edits, key));
        if (job)
            json_add_copy(edits, key, job);
        else
            json_add(edits, key, JSON_NULL, NULL);
        buf_truncate(&text, 0);
        json_write(&text, edits, true);
        ok = (text.length <= MAX_CONFIG_BYTES ||
              FAIL(error, "%s would be over the limit of 16 MiB", path)) &&
             file_replace(path, text.data, text.length, error);
    }
    json_free(edits);
    buf_free(&text);
    free(key);
    free(path);
    return ok;
}
