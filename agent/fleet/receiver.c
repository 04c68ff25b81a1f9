/* The helper that takes the aggregator's orders off the wire. */
#include "agent/fleet/dial.h"

#include "common/base/clock.h"
#include "common/fleet/orders.h"

#include <nanomsg/nn.h>
#include <nanomsg/pubsub.h>
#include <poll.h>
#include <unistd.h>

/* The aggregator repeats itself every five seconds, so this much silence is a dead connection. */
enum { SILENCE_MS = 12000 };

static bool pass_message_on(int socket)
{
    void *bytes;
    int length = nn_recv(socket, &bytes, NN_MSG, NN_DONTWAIT);
    bool ok = length <= 0 || frame_write(bytes, (size_t)length);
    if (length >= 0)
        nn_freemsg(bytes);
    return ok;
}

int receiver_main(void)
{
    struct dial dial;
    struct buf frame = {0};
    struct pollfd fds[] = {{HELPER_FD, POLLIN, 0}, {-1, POLLIN, 0}};
    int socket = nn_socket(AF_SP, NN_SUB);
    nn_setsockopt(socket, NN_SUB, NN_SUB_SUBSCRIBE, "", 0);
    nn_setsockopt(socket, NN_SOL_SOCKET, NN_RCVMAXSIZE, &(int){ORDERS_MAX_BYTES}, sizeof(int));
    nn_getsockopt(socket, NN_SOL_SOCKET, NN_RCVFD, &fds[1].fd, &(size_t){sizeof(int)});
    dial_open(&dial, socket, CONTROL_PORT);
    for (int64_t heard_ms = clock_now_ms();;) {
        bool is_last;
        if (poll(fds, 2, clock_timeout_ms(heard_ms + (int64_t)(SILENCE_MS * dial.jitter))) == 0) {
            dial_renew(&dial);
            heard_ms = clock_now_ms();
        }
        if ((fds[0].revents && !frame_read(&frame, &is_last)) ||
            (fds[1].revents && !pass_message_on(socket)))
            _exit(EXIT_SUCCESS);
        heard_ms = fds[1].revents ? clock_now_ms() : heard_ms;
    }
}
