#include "agent/config/central.h"

#include "common/base/clock.h"
#include "common/base/hash.h"
#include "common/base/log.h"
#include "common/base/text.h"
#include "common/os/background.h"
#include "common/os/command.h"
#include "common/os/file.h"

#include <inttypes.h>

struct supplier {
    struct central *central;
    struct config_command command;
    char *label, *cache_path;
    struct buf good;  /* empty if there has been none */
    struct buf fresh; /* an output that no load has tried yet */
    bool unsaved, run_again;
    int64_t started_ms, as_of_ms; /* of the latest run, and of the latest that has ended */
    char *error;
    struct timer *timer;

    /* While running is set, its thread owns these. */
    struct background *running;
    struct buf output;
    bool ran_ok;
    struct error run_error;
};

struct central {
    bool set_up, resumed, stopped;
    ARRAY(struct supplier *) suppliers;
    struct event_base *base;
    loop_callback *changed, *noticed;
    void *context;
};

struct central *central_new(void)
{
    return xcalloc(1, sizeof(struct central));
}

static void run_command(void *context, int cancel_fd)
{
    struct supplier *supplier = context;
    struct command command = {supplier->command.argv.items,
                              true,
                              supplier->command.timeout_ms,
                              MAX_CONFIG_BYTES,
                              cancel_fd,
                              NULL};
    buf_free(&supplier->output);
    supplier->ran_ok = command_run(&command, &supplier->output, &supplier->run_error);
    size_t length = supplier->output.length;
    text_trim(buf_text(&supplier->output), &length);
    if (supplier->ran_ok && !length)
        supplier->ran_ok =
            FAIL(&supplier->run_error, "\"%s\" printed nothing; for no settings it must print {}",
                 command.argv[0]);
    if (!supplier->ran_ok)
        error_set(&supplier->run_error, "%s: %s", supplier->label, supplier->run_error.text);
}

/* Returns whether the output is new. */
static bool take_output(struct supplier *supplier)
{
    const struct buf *output = &supplier->output;
    bool is_new = supplier->ran_ok && !buf_equal(output, &supplier->good);
    supplier->as_of_ms = supplier->started_ms;
    buf_free(&supplier->fresh);
    if (is_new)
        buf_add(&supplier->fresh, output->data, output->length);
    else
        log_standing_error(&supplier->error, supplier->ran_ok ? NULL : supplier->run_error.text);
    buf_free(&supplier->output);
    return is_new;
}

static void add_supplier(struct central *central, const struct config_command *command,
                         const char *data_dir)
{
    struct supplier *supplier = xcalloc(1, sizeof *supplier);
    ARRAY_PUSH(central->suppliers, supplier);
    supplier->central = central;
    supplier->command =
        (struct config_command){.every_ms = command->every_ms, .timeout_ms = command->timeout_ms};
    strings_add_all(&supplier->command.argv, &command->argv);
    /* The arguments may hold a password, so messages give only the number. */
    supplier->label = xformat("config command %zu", central->suppliers.count);
    uint64_t hash = 0;
    for (size_t i = 0; i < command->argv.count; i++)
        hash = hash_text(hash, command->argv.items[i]);
    supplier->cache_path = xformat("%s/central-%016" PRIx64 ".json", data_dir, hash);
    struct error unused;
    if (!file_read(supplier->cache_path, MAX_CONFIG_BYTES, &supplier->good, &unused))
        buf_free(&supplier->good);
    if (central->resumed && supplier->good.length)
        return;
    supplier->started_ms = clock_now_ms();
    run_command(supplier, -1);
    take_output(supplier);
}

static void set_up(struct central *central, const struct daemon_settings *settings)
{
    for (size_t i = 0; !central->set_up && i < settings->config_commands.count; i++)
        add_supplier(central, &settings->config_commands.items[i], settings->data_dir);
    central->set_up = true;
}

void central_resume(struct central *central, const struct daemon_settings *settings)
{
    central->resumed = true;
    set_up(central, settings);
}

bool central_add_layers(struct central *central, const struct daemon_settings *settings,
                        struct layers *layers, struct problems *problems)
{
    set_up(central, settings);
    for (size_t i = 0; i < central->suppliers.count; i++) {
        const struct supplier *supplier = central->suppliers.items[i];
        const struct buf *text = supplier->fresh.length ? &supplier->fresh : &supplier->good;
        if (!text->length) {
            problem_error(problems, NULL, "%s; and no earlier output is kept in %s",
                          supplier->error, settings->data_dir);
            return false;
        }
        if (!layers_insert(layers, i + 1, supplier->label, text, problems))
            return false;
        struct json *own_settings = json_get(layers->list.items[i + 1].document, "agent");
        if (own_settings)
            problem_at_key(problems, own_settings, false,
                           "\"agent\" is ignored here; only this host's files can set it");
        json_free(own_settings);
    }
    return true;
}

bool central_conclude(struct central *central, const char *failure)
{
    bool can_go_back = false;
    for (size_t i = 0; i < central->suppliers.count; i++) {
        struct supplier *supplier = central->suppliers.items[i];
        if (!supplier->fresh.length)
            continue;
        char *error =
            failure ? xformat("the new output of %s is not used: %s", supplier->label, failure)
                    : NULL;
        if (!failure || supplier->good.length)
            log_standing_error(&supplier->error, error);
        free(error);
        can_go_back = can_go_back || (failure && supplier->good.length);
        if (!failure) {
            buf_free(&supplier->good);
            buf_add(&supplier->good, supplier->fresh.data, supplier->fresh.length);
            supplier->unsaved = true;
        }
        if (supplier->good.length)
            buf_free(&supplier->fresh);
    }
    return can_go_back;
}

void central_save(struct central *central)
{
    for (size_t i = 0; i < central->suppliers.count; i++) {
        struct supplier *supplier = central->suppliers.items[i];
        struct error error;
        supplier->unsaved =
            supplier->unsaved &&
            !file_replace(supplier->cache_path, supplier->good.data, supplier->good.length, &error);
        if (supplier->unsaved)
            log_standing_error(&supplier->error, error.text);
    }
}

static void on_ran(void *context)
{
    struct supplier *supplier = context;
    struct central *central = supplier->central;
    supplier->running = NULL;
    if (central->stopped)
        return;
    timer_after(supplier->timer, supplier->run_again ? 0 : supplier->command.every_ms);
    supplier->run_again = false;
    bool is_new = take_output(supplier);
    central_save(central);
    (is_new ? central->changed : central->noticed)(central->context);
}

static void on_due(void *context)
{
    struct supplier *supplier = context;
    supplier->started_ms = clock_now_ms();
    supplier->running = background_start(supplier->central->base, run_command, on_ran, supplier);
}

void central_start(struct central *central, struct event_base *base, loop_callback *changed,
                   loop_callback *noticed, void *context)
{
    central->base = base;
    central->changed = changed;
    central->noticed = noticed;
    central->context = context;
    for (size_t i = 0; i < central->suppliers.count; i++) {
        struct supplier *supplier = central->suppliers.items[i];
        supplier->timer = timer_new(base, on_due, supplier);
        timer_after(supplier->timer, central->resumed ? 0 : supplier->command.every_ms);
    }
}

void central_refresh(struct central *central)
{
    for (size_t i = 0; !central->stopped && i < central->suppliers.count; i++) {
        struct supplier *supplier = central->suppliers.items[i];
        supplier->run_again = supplier->running != NULL;
        if (!supplier->running)
            timer_after(supplier->timer, 0);
    }
}

int64_t central_as_of_ms(const struct central *central)
{
    int64_t oldest = CLOCK_NEVER;
    for (size_t i = 0; i < central->suppliers.count; i++) {
        const struct supplier *supplier = central->suppliers.items[i];
        oldest = !supplier->error && supplier->as_of_ms < oldest ? supplier->as_of_ms : oldest;
    }
    return oldest;
}

void central_stop(struct central *central)
{
    central->stopped = true;
    for (size_t i = 0; i < central->suppliers.count; i++) {
        struct supplier *supplier = central->suppliers.items[i];
        timer_free(supplier->timer);
        supplier->timer = NULL;
        if (supplier->running)
            background_cancel(supplier->running);
    }
}

void central_collect_errors(const struct central *central, struct strings *errors)
{
    for (size_t i = 0; i < central->suppliers.count; i++)
        if (central->suppliers.items[i]->error)
            strings_add(errors, central->suppliers.items[i]->error);
}

void central_free(struct central *central)
{
    for (size_t i = 0; i < central->suppliers.count; i++) {
        struct supplier *supplier = central->suppliers.items[i];
        strings_free(&supplier->command.argv);
        buf_free(&supplier->good);
        buf_free(&supplier->fresh);
        buf_free(&supplier->output);
        free(supplier->label);
        free(supplier->cache_path);
        free(supplier->error);
        free(supplier);
    }
    ARRAY_FREE(central->suppliers);
    free(central);
}
