#include "common/base/thread.h"

#include <signal.h>

bool thread_start(pthread_t *thread, void *(*run)(void *), void *context, struct error *error)
{
    sigset_t all;
    sigset_t before;
    pthread_t unjoined;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int cause = pthread_create(thread ? thread : &unjoined, NULL, run, context);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (!cause && !thread)
        pthread_detach(unjoined);
    return !cause || FAIL(error, "cannot start a thread: %s", strerror(cause));
}
