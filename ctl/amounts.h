/* Progress in the tasks' own units, in words. */
#pragma once

#include "ctl/output.h"

/* The "progress" of a job or host, from 0 to 1. A daemon that gives none counts whole tasks. */
double share_of(const struct json *counts);
/* Rounded down, so that only 1 is 100. */
int percent_of(double share);
/* Appends a job's "units" after a prefix, if it has any, as in "4.1 of 10 million rows, 12,000 rows
 * a second". */
void add_units(struct buf *line, const char *prefix, const struct json *job);
/* Prints them on a line of their own, after the job's name and percentage. */
void print_units(const struct json *job);
/* A task's "progress", as in "41%, 4.1 of 10 million rows"; "-" for none. */
struct phrase task_progress_of(const struct json *task);
