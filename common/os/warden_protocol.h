/* What passes between warden.c and warden_main.c. Both ends are always the same program. */
#pragma once

#include "common/base/error.h"

#include <sys/socket.h>

/* An order is one byte, for search_path, with these descriptors. The last is a memory file that
 * holds each argument and its NUL, since a packet is too small for some command lines. */
enum { ORDER_STDIN, ORDER_STDOUT, ORDER_STDERR, ORDER_ARGUMENTS, ORDER_FDS };

struct order_packet {
    char search_path;
    struct iovec body;
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(ORDER_FDS * sizeof(int))];
    struct msghdr header;
};

static inline void order_packet_init(struct order_packet *packet)
{
    *packet = (struct order_packet){.body = {&packet->search_path, 1},
                                    .header = {.msg_iov = &packet->body,
                                               .msg_iovlen = 1,
                                               .msg_control = packet->control,
                                               .msg_controllen = sizeof packet->control}};
}

/* The answer to an order. */
struct verdict_packet {
    bool started;
    bool is_free; /* nothing is left of the command, and the warden waits for another order */
    int status;
    struct error error; /* why it did not start */
};

int warden_main(void);
