#include "agent/catalog/loader.h"

#include "agent/catalog/saving.h"
#include "agent/config/central.h"
#include "common/base/clock.h"
#include "common/base/log.h"

enum {
    /* Waking up is most of what an idle agent costs. */
    LOOK_EVERY_MS = 500,
    /* Editors and deployment tools write in steps. */
    STILL_FOR_MS = 300,
};

struct loader {
    const struct flags *flags;
    struct host host;
    struct central *central;
    char *error;
    struct timer *timer;
    struct callback outdated, noticed;
    uint64_t loaded, seen; /* signatures of the files */
    int64_t unchanged_ms;  /* when the files were last seen to be those that were loaded */
};

struct loader *loader_new(const struct flags *flags)
{
    struct loader *loader = xcalloc(1, sizeof *loader);
    *loader = (struct loader){.flags = flags, .central = central_new()};
    return loader;
}

/* Repeats no warning that has already been logged. */
static void log_new_problems(const struct problems *problems, const struct config *previous)
{
    for (size_t i = 0; i < problems->list.count; i++) {
        const struct problem *problem = &problems->list.items[i];
        if (problem->is_error)
            log_error("%s", problem->message);
        else if (!previous || !strings_contain(&previous->warnings, problem->message))
            log_warning("%s", problem->message);
    }
}

struct config *loader_load(struct loader *loader, const struct config *previous)
{
    struct problems problems = {0};
    loader->unchanged_ms = clock_now_ms();
    loader->loaded = loader->seen = layers_signature(loader->flags->config_path);
    struct config *config = config_load(
        &(struct config_inputs){loader->flags, &loader->host, loader->central, previous},
        &problems);
    log_new_problems(&problems, previous);
    struct error error;
    if (config && !config_load_secrets(config, !previous, &error)) {
        log_error("%s", error.text);
        config_free(config);
        config = NULL;
    } else if (!config) {
        problems_summarize(&problems, &error);
    }
    replace_string(&loader->error, config ? NULL : error.text);
    problems_free(&problems);
    if (config && previous)
        central_save(loader->central);
    return config;
}

struct config *loader_recall(struct loader *loader, struct wire saved)
{
    struct problems problems = {0};
    struct error error;
    loader->host.role = (enum role)wire_integer(saved, TAG_ROLE);
    struct config *config = saving_get_config(
        saved, &(struct config_inputs){.flags = loader->flags, .host = &loader->host}, &problems);
    if (!config)
        problems_summarize(&problems, &error);
    problems_free(&problems);
    if (config && config_load_secrets(config, true, &error)) {
        central_resume(loader->central, &config->daemon);
        return config;
    }
    log_warning("starting from the config files, because: %s", error.text);
    config_free(config);
    return NULL;
}

struct config *loader_with_role(struct loader *loader, const struct config *config, enum role role)
{
    loader->host.role = role;
    struct problems problems = {0};
    struct config *again = config_read_again(
        config, &(struct config_inputs){.flags = loader->flags, .host = &loader->host}, &problems);
    problems_free(&problems);
    return again;
}

const char *loader_error(const struct loader *loader)
{
    return loader->error;
}

/* Polling, unlike inotify, follows symbolic links, replaced folders and network mounts. */
static void look_at_files(void *context)
{
    struct loader *loader = context;
    int64_t now = clock_now_ms();
    uint64_t signature = layers_signature(loader->flags->config_path);
    loader->unchanged_ms = signature == loader->loaded ? now : loader->unchanged_ms;
    bool still = signature == loader->seen;
    loader->seen = signature;
    timer_after(loader->timer, still ? LOOK_EVERY_MS : STILL_FOR_MS);
    if (still && signature != loader->loaded)
        callback_run(loader->outdated);
    else if (!still)
        callback_run(loader->noticed);
}

void loader_watch(struct loader *loader, struct event_base *base, loop_callback *outdated,
                  loop_callback *noticed, void *context)
{
    central_save(loader->central);
    central_start(loader->central, base, outdated, noticed, context);
    loader->outdated = (struct callback){outdated, context};
    loader->noticed = (struct callback){noticed, context};
    loader->timer = timer_new(base, look_at_files, loader);
    timer_after(loader->timer, LOOK_EVERY_MS);
}

void loader_refresh(struct loader *loader)
{
    if (!loader_sees_an_edit(loader))
        look_at_files(loader);
    central_refresh(loader->central);
}

int64_t loader_as_of_ms(const struct loader *loader)
{
    int64_t central_ms = central_as_of_ms(loader->central);
    return central_ms < loader->unchanged_ms ? central_ms : loader->unchanged_ms;
}

bool loader_sees_an_edit(const struct loader *loader)
{
    return loader->seen != loader->loaded;
}

void loader_add_central_errors(const struct loader *loader, struct strings *errors)
{
    central_collect_errors(loader->central, errors);
}

void loader_stop(struct loader *loader)
{
    central_stop(loader->central);
    timer_free(loader->timer);
    loader->timer = NULL;
}

void loader_free(struct loader *loader)
{
    central_free(loader->central);
    host_free(&loader->host);
    free(loader->error);
    free(loader);
}
