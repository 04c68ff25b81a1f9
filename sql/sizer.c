#include "sql/sizer.h"

#include <math.h>

#define FIRST_ROWS 100
/* Where a statement skips most rows, a chunk grows. This bounds it where the work starts again. */
#define MOST_ROWS 100000
#define MOST_GROWTH 3.0
#define LEAST_PATIENCE_MS 500

/* Small chunks of a statement with a high fixed cost would be no shorter, only more. */
static double aim_ms(const struct sizer *sizer)
{
    return fmax(2 * sizer->overhead_ms, sizer->target_ms);
}

static void scale(struct sizer *sizer, double factor)
{
    sizer->rows = (int64_t)fmax(1, fmin((double)sizer->rows * factor, MOST_ROWS));
}

struct sizer sizer_start(void)
{
    return (struct sizer){.rows = FIRST_ROWS};
}

void sizer_aim(struct sizer *sizer, double target_ms)
{
    if (target_ms < sizer->target_ms)
        scale(sizer, target_ms / sizer->target_ms);
    sizer->target_ms = target_ms;
}

void sizer_note(struct sizer *sizer, double took_ms)
{
    if (sizer->rows == 1 || took_ms < sizer->overhead_ms)
        sizer->overhead_ms = took_ms;
    int64_t before = sizer->rows;
    double factor = aim_ms(sizer) / fmax(took_ms, 0.05);
    scale(sizer, fmin(factor, MOST_GROWTH));
    if (factor > 1.25 && sizer->rows == before && before < MOST_ROWS)
        sizer->rows++;
}

void sizer_shrink(struct sizer *sizer, bool took_too_long)
{
    scale(sizer, took_too_long ? 0.1 : 0.5);
}

int64_t sizer_patience_ms(const struct sizer *sizer)
{
    if (sizer->rows == 1)
        return 0;
    return (int64_t)fmax(4 * aim_ms(sizer), LEAST_PATIENCE_MS);
}
