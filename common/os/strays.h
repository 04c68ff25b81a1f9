/* The children that a program finds after an exec, and that nobody told it of. */
#pragma once

#include "common/base/array.h"

#include <sys/types.h>

typedef ARRAY(pid_t) pid_list;

/* Ends what is left of the commands of a release that ran them without a warden. Call it before
 * starting any command, so that none runs beside its earlier self. */
void strays_end_commands(void);
/* Reaps every child but the known ones, each whenever it ends. It kills none: one may be the reader
 * of our stderr, from the shell that executed us. No other thread may be starting children. */
void strays_reap(pid_list *known);
