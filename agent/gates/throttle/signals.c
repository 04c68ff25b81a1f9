#include "agent/gates/throttle/signals.h"

#include "common/base/clock.h"
#include "common/base/text.h"
#include "common/os/command.h"
#include "common/os/file.h"

#include <errno.h>
#include <math.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/sysinfo.h>

static bool parse_number(const char *line, size_t length, double *value, struct error *error)
{
    line = text_trim(line, &length);
    char *text = xstrndup(line, length);
    char *end;
    *value = strtod(text, &end);
    bool ok = (length && end == text + length && isfinite(*value)) ||
              (length ? FAIL(error, "its probe printed \"%.80s\", which is not a number", text)
                      : FAIL(error, "its probe printed no number"));
    free(text);
    return ok;
}

static bool take_lines(void *context, struct buf *output)
{
    struct signal_reader *reader = context;
    const char *line = output->data;
    for (const char *end;
         (end = memchr(line, '\n', output->length - (size_t)(line - output->data)));
         line = end + 1) {
        struct error error;
        double value;
        bool ok = parse_number(line, (size_t)(end - line), &value, &error);
        reader->emit(reader, value, ok ? NULL : error.text);
    }
    size_t taken = (size_t)(line - output->data);
    buf_consume(output, taken);
    return taken > 0;
}

static bool read_probe(struct signal_reader *reader, double *value, struct error *error)
{
    const struct signal_spec *spec = &reader->spec;
    struct command command = {.argv = spec->argv.items,
                              .search_path = true,
                              .timeout_ms = spec->timeout_ms + (spec->stream ? spec->every_ms : 0),
                              .output_limit = 1 << 20,
                              .cancel_fd = reader->cancel_fd};
    struct buf output = {0};
    bool ok = (command_stream(&command, spec->stream ? take_lines : NULL, reader, &output, error) ||
               FAIL(error, "its probe %s", error->text)) &&
              (!spec->stream || FAIL(error, "its probe has exited")) &&
              parse_number(buf_text(&output), output.length, value, error);
    buf_free(&output);
    return ok;
}

/* The share of the time since the last reading in which some process was stalled. The kernel's own
 * average takes ten seconds to show a change, so it serves for the first reading only. */
static bool read_pressure(struct signal_reader *reader, double *value, struct error *error)
{
    struct buf text = {0};
    bool ok = file_read(reader->spec.path, 4096, &text, error);
    const char *average = strstr(buf_text(&text), "some avg10=");
    const char *total = strstr(buf_text(&text), "total=");
    if (ok && average && total) {
        double stalled_us = strtod(total + strlen("total="), NULL);
        double now_us = (double)clock_now_ms() * 1000;
        *value = reader->stalled_at_us > 0 ? fmin(100, 100 * (stalled_us - reader->stalled_us) /
                                                           (now_us - reader->stalled_at_us))
                                           : strtod(average + strlen("some avg10="), NULL);
        reader->stalled_us = stalled_us;
        reader->stalled_at_us = now_us;
    } else {
        ok = FAIL(error, "%s cannot be read; the kernel may need psi=1", reader->spec.path);
    }
    buf_free(&text);
    return ok;
}

static bool read_load(struct signal_reader *reader, double *value, struct error *error)
{
    if (getloadavg(value, 1) != 1)
        return FAIL(error, "the load average cannot be read");
    *value /= get_nprocs();
    return true;
}

/* As df(1) has it: the blocks that only root may use are neither free nor part of the whole. */
static bool read_free_space(struct signal_reader *reader, double *value, struct error *error)
{
    struct statvfs space;
    if (statvfs(reader->spec.path, &space) != 0)
        return FAIL(error, "%s: %s", reader->spec.path, strerror(errno));
    double whole = (double)(space.f_blocks - space.f_bfree + space.f_bavail);
    *value = (double)space.f_bavail *
             (reader->spec.percent ? 100 / fmax(whole, 1) : (double)space.f_frsize);
    return true;
}

static bool read_file(struct signal_reader *reader, double *value, struct error *error)
{
    struct stat status;
    bool exists = lstat(reader->spec.path, &status) == 0;
    *value = exists;
    return exists || errno == ENOENT || FAIL(error, "%s: %s", reader->spec.path, strerror(errno));
}

bool signal_read(struct signal_reader *reader, double *value, struct error *error)
{
    static bool (*const readers[SIGNAL_KINDS])(struct signal_reader *, double *, struct error *) = {
        read_probe, read_pressure, read_load, read_free_space, read_file};
    return readers[reader->spec.kind](reader, value, error);
}
