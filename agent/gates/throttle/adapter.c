#include "agent/gates/throttle/adapter.h"

#include <math.h>

enum { LEAST_PATIENCE_MS = 2000, MOST_PATIENCE_MS = 64000 };

#define LEAST_LEVEL (1.0 / 32)
/* Below level 1: the level changes by this share each second, when the reading is off the target by
 * as much as the target. */
#define GAIN 0.15
/* A reading over the target counts for this many under it. Were they equal, the signal would be
 * over its target half of the time. */
#define EXCESS_WEIGHT 3

void adapter_init(struct adapter *adapter, int64_t now_ms)
{
    *adapter = (struct adapter){
        .level = 1, .read_ms = now_ms, .good_since_ms = now_ms, .patience_ms = LEAST_PATIENCE_MS};
}

void adapter_observe(struct adapter *adapter, double running, int64_t now_ms)
{
    if (running > adapter->running)
        adapter->started_ms = adapter->ended_ms = now_ms;
    else if (running < adapter->running)
        adapter->ended_ms = now_ms;
    adapter->running = running;
}

/* From what is running, not from the level: tasks take time to drain, and the readings meanwhile
 * must not cut again for the same excess. */
static void cut(struct adapter *adapter, double load)
{
    double level = fmax(1, floor(adapter->running * fmax(0.5, 1 / load)));
    if (level >= adapter->level)
        return;
    adapter->level = level;
    if (adapter->on_trial)
        adapter->patience_ms = (int64_t)fmin((double)adapter->patience_ms * 4, MOST_PATIENCE_MS);
    adapter->on_trial = false;
}

static void consider_rise(struct adapter *adapter, double most, int64_t now_ms)
{
    int64_t good_ms = now_ms - adapter->good_since_ms;
    if (good_ms < adapter->patience_ms)
        return;
    /* The last rise has held, so there is more room than there was. */
    if (adapter->on_trial)
        adapter->patience_ms = LEAST_PATIENCE_MS;
    adapter->on_trial = adapter->level < most;
    adapter->level += fmax(1, floor(adapter->level / 4));
    adapter->good_since_ms = now_ms;
}

void adapter_read(struct adapter *adapter, double load, double most, int64_t now_ms)
{
    int64_t elapsed_ms = now_ms - adapter->read_ms;
    adapter->read_ms = now_ms;
    bool drained = adapter->running <= 1;
    if (adapter->level < 1 || (adapter->level == 1 && load > 1 && drained)) {
        double error = load > 1 ? fmin(load - 1, 1) * EXCESS_WEIGHT : fmax(load, 0) - 1;
        double excess = error * fmin((double)elapsed_ms / 1000, 5);
        adapter->level = fmin(1, fmax(LEAST_LEVEL, adapter->level * exp(-GAIN * excess)));
        adapter->good_since_ms = now_ms;
    } else if (load > 1) {
        cut(adapter, load);
        adapter->good_since_ms = now_ms;
    } else if (adapter->running * 2 <= adapter->level) {
        /* A limit that is not being used has not been shown to be safe. */
        adapter->good_since_ms += elapsed_ms;
    } else {
        consider_rise(adapter, most, now_ms);
    }
    adapter->level = fmin(adapter->level, fmax(1, ceil(most)));
}

int64_t adapter_gap_end_ms(const struct adapter *adapter)
{
    double busy_ms = (double)(adapter->ended_ms - adapter->started_ms);
    return adapter->ended_ms + (int64_t)(busy_ms * (1 / adapter->level - 1));
}
