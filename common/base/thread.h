/* Starting threads. None of ours takes signals, which are the loop's. */
#pragma once

#include "common/base/error.h"

#include <pthread.h>

/* With NULL for thread, it is one that nobody will join. */
bool thread_start(pthread_t *thread, void *(*run)(void *), void *context, struct error *error);
