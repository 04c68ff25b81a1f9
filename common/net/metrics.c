#include "common/net/metrics.h"

#include "common/base/text.h"

void metrics_family(struct buf *out, const char *name, const char *help)
{
    buf_format(out, "# HELP %s %s\n# TYPE %s %s\n", name, help, name,
               text_ends_with(name, "_total") ? "counter" : "gauge");
}

static void add_label_value(struct buf *out, const char *value)
{
    struct buf clean = {0};
    text_add_clean(&clean, value, strlen(value));
    for (const char *at = buf_text(&clean); *at; at++) {
        if (strchr("\\\"\n", *at))
            buf_add_char(out, '\\');
        buf_add(out, *at == '\n' ? "n" : at, 1);
    }
    buf_free(&clean);
}

void metrics_sample(struct buf *out, const char *name, double value, ...)
{
    va_list labels;
    va_start(labels, value);
    buf_add_text(out, name);
    bool labelled = false;
    for (const char *label; (label = va_arg(labels, const char *)); labelled = true) {
        buf_format(out, "%c%s=\"", labelled ? ',' : '{', label);
        add_label_value(out, va_arg(labels, const char *));
        buf_add_char(out, '"');
    }
    va_end(labels);
    buf_format(out, "%s %.15g\n", labelled ? "}" : "", value);
}

void metrics_single(struct buf *out, const char *name, const char *help, double value)
{
    metrics_family(out, name, help);
    metrics_sample(out, name, value, NULL);
}

void metrics_reply(struct http_request *request, struct buf *text)
{
    http_reply_bytes(request, HTTP_OK, METRICS_TYPE, buf_text(text), text->length);
    buf_free(text);
}
