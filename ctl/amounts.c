#include "ctl/amounts.h"

#include <math.h>
#include <stdio.h>

double share_of(const struct json *counts)
{
    double total = json_get_number(counts, "total", 0);
    double share = json_get_number(counts, "progress",
                                   total > 0 ? json_get_number(counts, "done", 0) / total : 0);
    return fmin(fmax(share, 0), 1);
}

int percent_of(double share)
{
    /* 0.29 * 100 is a little under 29. */
    return share >= 1 ? 100 : (int)fmin(share * 100 + 1e-9, 99);
}

static const struct scale {
    int64_t size;
    const char *word;
} scales[] = {
    {1000000000000, " trillion"}, {1000000000, " billion"}, {1000000, " million"}, {1, ""}};

static const struct scale *scale_of(int64_t quantity)
{
    const struct scale *scale = scales;
    while (scale->size > 1 && quantity < scale->size)
        scale++;
    return scale;
}

/* Rounded down to tenths of its scale. */
static void add_amount(struct buf *line, int64_t quantity, bool with_word)
{
    const struct scale *scale = scale_of(quantity);
    int tenths = (int)(quantity % scale->size * 10 / scale->size);
    buf_add_text(line, grouped(quantity / scale->size).text);
    if (tenths)
        buf_format(line, ".%d", tenths);
    buf_add_text(line, with_word ? scale->word : "");
}

static void add_done_of_total(struct buf *line, const struct json *amounts, bool total_is_whole)
{
    int64_t done = json_get_integer(amounts, "done", 0);
    int64_t total = json_get_integer(amounts, "total", 0);
    bool shows_total = total > done;
    add_amount(line, done, !shows_total || !total_is_whole || scale_of(done) != scale_of(total));
    if (shows_total) {
        buf_add_text(line, total_is_whole ? " of " : " of at least ");
        add_amount(line, total, true);
    }
    buf_format(line, " %s", json_get_string(amounts, "unit", ""));
}

static void add_rate(struct buf *line, const struct json *amounts)
{
    double rate = fmin(json_get_number(amounts, "rate", 0), 1e18);
    if (rate <= 0)
        return;
    double shown = rate * (rate >= 1 ? 1 : rate * 60 >= 1 ? 60 : 3600);
    double step = pow(10, fmax(floor(log10(shown)) - 2, 0));
    buf_add_text(line, ", ");
    if (shown < 10)
        buf_format(line, "%.1f", shown);
    else
        add_amount(line, (int64_t)(round(shown / step) * step), true);
    buf_format(line, " %s %s", json_get_string(amounts, "unit", ""),
               rate >= 1        ? "a second"
               : rate * 60 >= 1 ? "a minute"
                                : "an hour");
}

void add_units(struct buf *line, const char *prefix, const struct json *job)
{
    bool total_is_whole =
        !json_get_integer(job, "tasks_without_total", 0) && json_get_bool(job, "known", true);
    JSON_EACH (amounts, json_get(job, "units")) {
        buf_add_text(line, amounts->previous ? "; " : prefix);
        add_done_of_total(line, amounts, total_is_whole);
        add_rate(line, amounts);
    }
}

void print_units(const struct json *job)
{
    struct buf line = {0};
    add_units(&line, "", job);
    if (line.length)
        print_line("%s: %d%%, %s", json_get_string(job, "name", ""), percent_of(share_of(job)),
                   line.data);
    buf_free(&line);
}

struct phrase task_progress_of(const struct json *task)
{
    const struct json *progress = json_get(task, "progress");
    double total = json_get_number(progress, "total", 0);
    struct phrase result = {"-"};
    struct buf line = {0};
    if (!progress)
        return result;
    bool is_done = strcmp(json_get_string(task, "state", ""), "done") == 0;
    if (total > 0)
        buf_format(
            &line, "%d%%, ",
            percent_of(is_done ? 1 : fmin(json_get_number(progress, "done", 0) / total, 0.99)));
    add_done_of_total(&line, progress, true);
    snprintf(result.text, sizeof result.text, "%s", line.data);
    buf_free(&line);
    return result;
}
