/* Reads the keys of a job that limit what its tasks' own processes may use. */
#include "agent/config/config.h"

#include "common/base/units.h"
#include "common/os/spawn.h"

#include <inttypes.h>
#include <math.h>

enum { CPU_PERIOD_US = 100000 };

#define MOST_BYTES (INT64_C(1) << 62)

/* As a size, which may end in /s. */
static bool read_rate(struct problems *problems, const struct json *value, int64_t *result)
{
    if (!json_is(value, JSON_STRING) || !text_ends_with(value->text, "/s"))
        return read_size(problems, value, 2, MOST_BYTES, result);
    char *size = xstrndup(value->text, strlen(value->text) - strlen("/s"));
    double bytes;
    bool ok = size_parse(size, &bytes) && bytes >= 2;
    free(size);
    if (!ok)
        return read_mismatch(problems, value, "a rate such as \"20M\" or \"20MB/s\"", "");
    *result = llround(bytes);
    return true;
}

static void read_ionice(struct job *job)
{
    static const char *const levels[] = {"0", "1", "2", "3", "4", "5", "6", "7", "idle", NULL};
    unsigned level;
    if (read_choice(&job->problems, json_get(job->source, "ionice"), levels, &level))
        job->io_priority = level > 7 ? IO_PRIORITY_IDLE : IO_PRIORITY_BEST_EFFORT | (int)level;
}

static void read_io_max(struct job *job)
{
    static const char *const keys[] = {"read_bps", "write_bps", "read_iops", "write_iops", NULL};
    static const char *const controls[] = {"rbps", "wbps", "riops", "wiops"};
    struct problems *problems = &job->problems;
    JSON_EACH (device, read_object(problems, json_get(job->source, "io_max"))) {
        struct buf limits = {0};
        int64_t limit = 0;
        read_strict_record(problems, device, keys);
        for (size_t i = 0; keys[i]; i++) {
            const struct json *rate = json_get(device, keys[i]);
            if (!read_rate(problems, rate, &limit))
                continue;
            buf_format(&limits, " %s=%" PRId64, controls[i], limit);
            if (text_ends_with(keys[i], "_bps") && limit < 1024)
                problem_warning(problems, rate,
                                "this is %" PRId64
                                " bytes a second; for megabytes, write \"%" PRId64 "M\"",
                                limit, limit);
        }
        if (*device->key == '/' && limits.length)
            strings_take(&job->controls, xformat("io.max%s %s", limits.data, device->key));
        else
            problem_at_key(problems, device, true,
                           "\"io_max\" maps absolute paths to limits, as in {\"/srv\": "
                           "{\"write_bps\": \"20M\"}}");
        buf_free(&limits);
    }
}

/* What the job demands of an enforced physical resource, in its physical units; or 0. */
static double enforced_demand(const struct job *job, enum enforcement enforcement)
{
    for (size_t i = 0; i < job->config->resources.count; i++) {
        const struct resource_config *resource = job->config->resources.items[i];
        if (resource->enforcement == enforcement)
            return (double)job->spec.demands[i] / AMOUNT_ONE * resource->physical_unit;
    }
    return 0;
}

void job_read_limits(struct job *job)
{
    struct problems *problems = &job->problems;
    read_integer(problems, json_get(job->source, "nice"), 0, 19, &job->nice);
    read_ionice(job);
    read_io_max(job);

    int64_t bytes = llround(fmax(0, fmin(enforced_demand(job, ENFORCE_HARD) * (1 << 20), 0x1p62)));
    read_size(problems, json_get(job->source, "memory_max"), 1 << 20, MOST_BYTES, &bytes);
    if (bytes > 0)
        strings_take(&job->controls, xformat("memory.max %" PRId64, bytes));

    double cores = enforced_demand(job, ENFORCE_SOFT);
    if (cores > 0)
        strings_take(&job->controls, xformat("cpu.weight %.0f", fmax(1, fmin(100 * cores, 10000))));
    const struct json *cpu_max = json_get(job->source, "cpu_max");
    if (!read_fraction(problems, cpu_max, &cores))
        return;
    if (cores < 0.01 || cores > 100000)
        problem_error(problems, cpu_max, "\"cpu_max\" is a number of cores, from 0.01");
    else
        strings_take(&job->controls,
                     xformat("cpu.max %.0f %d", cores * CPU_PERIOD_US, CPU_PERIOD_US));
}
