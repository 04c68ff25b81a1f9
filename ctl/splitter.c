#include "ctl/splitter.h"

#include "common/base/text.h"

static bool opens_the_list(const char *text)
{
    static const char *const tokens[] = {"{", "\"statuses\"", ":", "["};
    text += text_starts_with(text, "\ufeff") ? strlen("\ufeff") : 0;
    for (size_t i = 0; i < COUNT_OF(tokens); i++) {
        text += strspn(text, " \t\r\n");
        if (!text_starts_with(text, tokens[i]))
            return false;
        text += strlen(tokens[i]);
    }
    return true;
}

/* The length up to the comma or bracket that ends the item, or all of it if there is none. */
static size_t scan_item(struct splitter *splitter, const char *bytes, size_t length)
{
    for (size_t i = 0; i < length; i++) {
        char byte = bytes[i];
        if (splitter->in_string) {
            splitter->in_string = splitter->escaped || byte != '"';
            splitter->escaped = !splitter->escaped && byte == '\\';
        } else if (!splitter->depth && (byte == ',' || byte == ']')) {
            return i;
        } else {
            splitter->in_string = byte == '"';
            splitter->depth += byte == '{' || byte == '[';
            splitter->depth -= splitter->depth && (byte == '}' || byte == ']');
        }
    }
    return length;
}

static bool end_item(struct splitter *splitter, bool ends_the_list, struct error *error)
{
    size_t length = splitter->item.length;
    const char *text = text_trim(buf_text(&splitter->item), &length);
    bool ok = (ends_the_list && !length) || splitter->take(splitter->context, text, length, error);
    buf_truncate(&splitter->item, 0);
    if (ends_the_list) {
        splitter->place = SPLIT_AFTER_LIST;
        buf_add_char(&splitter->rest, ']');
    }
    return ok;
}

bool splitter_add(struct splitter *splitter, const char *bytes, size_t length, struct error *error)
{
    const char *end = bytes + length;
    const char *bracket = splitter->place == SPLIT_BEFORE_LIST ? memchr(bytes, '[', length) : NULL;
    if (bracket) {
        buf_add(&splitter->rest, bytes, (size_t)(bracket + 1 - bytes));
        splitter->place = opens_the_list(splitter->rest.data) ? SPLIT_IN_LIST : SPLIT_AFTER_LIST;
        bytes = bracket + 1;
    }
    while (splitter->place == SPLIT_IN_LIST && bytes < end) {
        size_t part = scan_item(splitter, bytes, (size_t)(end - bytes));
        buf_add(&splitter->item, bytes, part);
        bytes += part;
        if (bytes < end && !end_item(splitter, *bytes++ == ']', error))
            return false;
    }
    buf_add(&splitter->rest, bytes, (size_t)(end - bytes));
    return true;
}

void splitter_reset(struct splitter *splitter)
{
    buf_free(&splitter->rest);
    buf_free(&splitter->item);
    *splitter = (struct splitter){.take = splitter->take, .context = splitter->context};
}
