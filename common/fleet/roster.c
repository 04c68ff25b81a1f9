#include "common/fleet/roster.h"

#include "common/base/text.h"
#include "common/os/file.h"

bool roster_read(const char *path, struct strings *names, struct error *error)
{
    struct buf text = {0};
    bool ok = file_read(path, 16 << 20, &text, error);
    if (ok && (strlen(buf_text(&text)) < text.length ||
               utf8_valid_length(text.data, text.length) < text.length))
        ok = FAIL(error, "%s: this is not UTF-8 text", path);
    /* An empty roster would make every missing host vanish. */
    ok = ok && (text.length || FAIL(error,
                                    "%s: the file is empty, as if half saved; for no "
                                    "hosts, write a comment",
                                    path));
    char *rest = ok ? text.data + (text_starts_with(text.data, "\xef\xbb\xbf") ? 3 : 0) : NULL;
    for (const char *line; ok && (line = strsep(&rest, "\r\n"));) {
        size_t length = strlen(line);
        line = text_trim(line, &length);
        if (length > MAX_NAME_BYTES || names->count > FLEET_MAX_HOSTS)
            ok = FAIL(error, "%s: the limits are 100,000 names, of 1,024 bytes each", path);
        else if (length && *line != '#')
            strings_take(names, xstrndup(line, length));
    }
    buf_free(&text);
    return ok;
}
