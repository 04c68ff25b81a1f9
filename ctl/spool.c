#include "ctl/spool.h"

#include <errno.h>
#include <unistd.h>

enum { MOST_IN_MEMORY = 1 << 20 };

/* Not /tmp, which is often in memory. */
static const char *folder(void)
{
    const char *chosen = getenv("TMPDIR");
    return chosen && *chosen ? chosen : "/var/tmp";
}

static FILE *open_nameless(void)
{
    char *path = xformat("%s/bistroctl-XXXXXX", folder());
    int fd = mkstemp(path);
    if (fd >= 0)
        unlink(path);
    free(path);
    return fd < 0 ? NULL : fdopen(fd, "w+");
}

bool spool_add(struct spool *spool, const char *bytes, size_t length, struct error *error)
{
    struct buf *newest = &spool->newest;
    buf_add(newest, bytes, length);
    if (newest->length < MOST_IN_MEMORY)
        return true;
    spool->file = spool->file ? spool->file : open_nameless();
    if (!spool->file || fwrite(newest->data, newest->length, 1, spool->file) != 1 ||
        fflush(spool->file) != 0)
        return FAIL(error, "cannot write a temporary file in %s: %s; set TMPDIR to another folder",
                    folder(), strerror(errno));
    buf_truncate(newest, 0);
    return true;
}

bool feed_file(FILE *file, const char *name, text_sink *take, void *context, struct error *error)
{
    char block[65536];
    for (size_t length; (length = fread(block, 1, sizeof block, file)) > 0;)
        if (!take(context, block, length, error))
            return false;
    return !ferror(file) || FAIL(error, "cannot read %s: %s", name, strerror(errno));
}

bool spool_replay(struct spool *spool, text_sink *take, void *context, struct error *error)
{
    if (spool->file)
        rewind(spool->file);
    return (!spool->file || feed_file(spool->file, "a temporary file", take, context, error)) &&
           take(context, buf_text(&spool->newest), spool->newest.length, error);
}

void spool_free(struct spool *spool)
{
    if (spool->file)
        fclose(spool->file);
    buf_free(&spool->newest);
}
