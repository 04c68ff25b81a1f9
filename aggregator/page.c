/* Serves the page. */
#include "aggregator/page.h"

#include "aggregator/aggregator.h"
#include "common/base/text.h"

static const char *content_type(const char *name)
{
    static const char *const types[][2] = {{".html", "text/html; charset=utf-8"},
                                           {".css", "text/css; charset=utf-8"},
                                           {".js", "text/javascript; charset=utf-8"},
                                           {".svg", "image/svg+xml"}};
    for (size_t i = 0; i < COUNT_OF(types); i++)
        if (text_ends_with(name, types[i][0]))
            return types[i][1];
    return "application/octet-stream";
}

void api_page(void *context, struct http_request *request)
{
    const char *name = http_path(request)[1] ? http_path(request) + 1 : "index.html";
    const struct page_file *file = page_files;
    while (file->name && strcmp(file->name, name) != 0)
        file++;
    if (file->name)
        http_reply_bytes(request, HTTP_OK, content_type(name), file->bytes, file->length);
    else
        http_fail(request, HTTP_NOTFOUND, "there is no route /%.200s here; try / or /v1/jobs",
                  name);
}
