/* The controller of an adaptive limit. It has no I/O and no clock.
 *
 * Its level is a number of tasks at a time. From 1 up it is whole: it rises a step after a spell of
 * good readings at the limit, and falls at the first bad one. Each rise that has to be taken back
 * lengthens the spell, since every such try costs the database. Below 1 it is the share of the time
 * for which one task runs, steered so that the signal is mostly under the target. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct adapter {
    double level;
    double running;
    int64_t read_ms;              /* the latest reading */
    int64_t good_since_ms;        /* at the limit, with no bad reading */
    int64_t patience_ms;          /* how long that must last before a rise */
    bool on_trial;                /* the latest change was a rise */
    int64_t started_ms, ended_ms; /* the latest task */
};

void adapter_init(struct adapter *adapter, int64_t now_ms);
/* Call it whenever the number of tasks that are running may have changed. */
void adapter_observe(struct adapter *adapter, double running, int64_t now_ms);
/* load is the reading divided by the target. The level never rises above most. */
void adapter_read(struct adapter *adapter, double load, double most, int64_t now_ms);
/* Below level 1: when the gap after the latest task ends. */
int64_t adapter_gap_end_ms(const struct adapter *adapter);
