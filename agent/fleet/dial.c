#include "agent/fleet/dial.h"

#include "common/base/clock.h"
#include "common/base/hash.h"
#include "common/base/log.h"
#include "common/os/file.h"

#include <nanomsg/nn.h>
#include <sys/socket.h>
#include <unistd.h>

bool frame_write(const void *bytes, size_t length)
{
    struct frame_header header = {.length = (uint32_t)length};
    return fd_write_all(HELPER_FD, &header, sizeof header) &&
           fd_write_all(HELPER_FD, bytes, length);
}

bool frame_read(struct buf *frame, bool *is_last)
{
    struct frame_header header;
    if (recv(HELPER_FD, &header, sizeof header, MSG_WAITALL) != sizeof header)
        return false;
    buf_truncate(frame, 0);
    for (char block[8192]; frame->length < header.length;) {
        size_t left = header.length - frame->length;
        ssize_t count = read(HELPER_FD, block, left < sizeof block ? left : sizeof block);
        if (count <= 0)
            return false;
        buf_add(frame, block, (size_t)count);
    }
    *is_last = header.is_last;
    return frame_write("", 0);
}

static double draw_jitter(void)
{
    return 1 + hash_fraction(random_seed());
}

bool dial_is_connected(const struct dial *dial)
{
    return dial->endpoint >= 0 && nn_get_statistic(dial->socket, NN_STAT_CURRENT_CONNECTIONS) == 1;
}

/* Resolves the name itself: nanomsg's resolver starts threads that take signals. */
void dial_renew(struct dial *dial)
{
    struct strings urls = {0};
    struct error error;
    /* A name with several addresses gets the next one whenever the present one does not work. */
    dial->renewals += dial->endpoint >= 0 && !dial_is_connected(dial);
    bool ok = address_resolve(&dial->address, &urls, &error);
    if (ok) {
        const char *url = urls.items[dial->renewals % urls.count];
        if (dial->endpoint >= 0)
            nn_shutdown(dial->socket, dial->endpoint);
        /* nanomsg adds no jitter of its own, and a fleet that retries in step overruns the
         * aggregator. */
        nn_setsockopt(dial->socket, NN_SOL_SOCKET, NN_RECONNECT_IVL,
                      &(int){(int)(1000 * draw_jitter())}, sizeof(int));
        nn_setsockopt(dial->socket, NN_SOL_SOCKET, NN_IPV4ONLY, &(int){!strchr(url, '[')},
                      sizeof(int));
        dial->endpoint = nn_connect(dial->socket, url);
        ok = dial->endpoint >= 0 ||
             FAIL(&error, "cannot connect to %s: %s", url, nn_strerror(nn_errno()));
    }
    log_standing_error(&dial->error, ok ? NULL : error.text);
    dial->renewed_ms = clock_now_ms();
    dial->jitter = draw_jitter();
    strings_free(&urls);
}

void dial_open(struct dial *dial, int socket, int default_port)
{
    struct buf url = {0};
    struct error error;
    bool is_last;
    *dial = (struct dial){.socket = socket, .endpoint = -1};
    log_as_daemon();
    if (socket < 0 || !frame_read(&url, &is_last) ||
        !address_parse_url(buf_text(&url), default_port, &dial->address, &error))
        _exit(EXIT_FAILURE);
    buf_free(&url);
    dial_renew(dial);
}
