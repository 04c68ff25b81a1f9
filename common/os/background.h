/* Runs blocking work on a thread of its own, and reports back on the loop. */
#pragma once

#include "common/os/loop.h"

struct background;

/* Runs on the thread. It should return soon after cancel_fd becomes readable. */
typedef void background_work(void *context, int cancel_fd);

/* done is called once, later, on the loop; the handle is gone by then. If the host is short of
 * threads or descriptors, the work waits until it is not. */
struct background *background_start(struct event_base *base, background_work *work,
                                    loop_callback *done, void *context);
/* How many have been started in this process and are not yet done. */
size_t background_count(void);
/* Asks the work to hurry. It may then never run; done is called all the same. */
void background_cancel(struct background *background);
