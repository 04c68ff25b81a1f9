#include "common/notice/delivery.h"

#include "common/os/background.h"
#include "common/os/command.h"

/* The thread has the command, the notice and the outcome to itself until it ends. */
struct delivery {
    struct strings command;
    int64_t timeout_ms;
    struct buf notice;
    bool succeeded;
    struct error failure;
    struct background *background;
    delivery_done *done;
    void *context;
};

static bool discard(void *unused, struct buf *output)
{
    buf_truncate(output, 0);
    return false;
}

static void run(void *context, int cancel_fd)
{
    struct delivery *delivery = context;
    struct buf output = {0};
    struct command command = {.argv = delivery->command.items,
                              .search_path = true,
                              .timeout_ms = delivery->timeout_ms,
                              .output_limit = SIZE_MAX,
                              .cancel_fd = cancel_fd,
                              .input = &delivery->notice};
    delivery->succeeded = command_stream(&command, discard, NULL, &output, &delivery->failure);
    buf_free(&output);
}

static void on_ended(void *context)
{
    struct delivery *delivery = context;
    delivery->done(delivery->context, delivery->succeeded ? NULL : delivery->failure.text);
    strings_free(&delivery->command);
    buf_free(&delivery->notice);
    free(delivery);
}

struct delivery *delivery_start(struct event_base *base, const struct notify_settings *settings,
                                struct buf notice, delivery_done *done, void *context)
{
    struct delivery *delivery = xcalloc(1, sizeof *delivery);
    *delivery = (struct delivery){
        .timeout_ms = settings->timeout_ms, .notice = notice, .done = done, .context = context};
    strings_add_all(&delivery->command, &settings->command);
    error_set(&delivery->failure, "\"%s\" was cancelled", delivery->command.items[0]);
    delivery->background = background_start(base, run, on_ended, delivery);
    return delivery;
}

void delivery_cancel(struct delivery *delivery)
{
    if (delivery)
        background_cancel(delivery->background);
}
