#include "common/base/log.h"

#include "common/base/clock.h"
#include "common/base/text.h"
#include "common/base/thread.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    MOST_QUEUED_BYTES = 256 << 10,
    FLUSH_MS = 1000,
    /* A reader that has taken nothing for this long is not worth a flush. */
    STALLED_AFTER_MS = 500,
};

static enum { PLAIN, WITH_TIMES, WITH_PRIORITIES } style;
static bool queues_lines;

/* O_NONBLOCK would need no thread, but it would also apply to every process that shares our stderr,
 * such as the user's shell. The lock is never held during a write. */
static struct {
    pthread_mutex_t lock;
    pthread_cond_t filled;
    struct buf lines; /* those that the thread has not taken yet */
    int64_t unwritten_lines;
    size_t unwritten_bytes;
    int64_t moved_ms; /* when the writing last began or advanced */
    bool has_thread, is_writing;
    struct log_losses losses;
} queue = {.lock = PTHREAD_MUTEX_INITIALIZER, .filled = PTHREAD_COND_INITIALIZER};

static struct buf format_line(enum log_level level, const char *message)
{
    struct buf line = {0};
    if (style == WITH_TIMES)
        buf_format(&line, "%s ", clock_format(clock_wall_ms()).text);
    else if (style == WITH_PRIORITIES)
        buf_format(&line, "<%d>", level);
    buf_add_text(&line, level == LEVEL_ERROR     ? "error: "
                        : level == LEVEL_WARNING ? "warning: "
                                                 : "");
    text_add_printable(&line, message);
    buf_add_char(&line, '\n');
    return line;
}

/* One write to a line, so that lines of the processes that share a pipe do not mix. */
static bool write_line(const char *line, size_t length)
{
    while (length) {
        ssize_t count = write(STDERR_FILENO, line, length);
        if (count > 0) {
            line += count;
            length -= (size_t)count;
        } else if (count < 0 && errno == EAGAIN) {
            poll(&(struct pollfd){STDERR_FILENO, POLLOUT, 0}, 1, -1);
        } else if (count == 0 || errno != EINTR) {
            return false;
        }
    }
    return true;
}

void log_add_losses(struct log_losses losses)
{
    pthread_mutex_lock(&queue.lock);
    queue.losses.total += losses.total;
    queue.losses.unreported += losses.unreported;
    pthread_mutex_unlock(&queue.lock);
}

struct log_losses log_losses(void)
{
    pthread_mutex_lock(&queue.lock);
    struct log_losses losses = queue.losses;
    pthread_mutex_unlock(&queue.lock);
    return losses;
}

static void report_losses(void)
{
    int64_t count = log_losses().unreported;
    if (count <= 0)
        return;
    char *message = xformat("%" PRId64 " log line%s dropped, because stderr was not taking any",
                            count, count == 1 ? " was" : "s were");
    struct buf line = format_line(LEVEL_WARNING, message);
    if (write_line(line.data, line.length))
        log_add_losses((struct log_losses){.unreported = -count});
    buf_free(&line);
    free(message);
}

static bool write_or_count(const char *line, size_t length)
{
    bool written = write_line(line, length);
    if (!written)
        log_add_losses((struct log_losses){1, 1});
    return written;
}

static struct buf await_lines(void)
{
    pthread_mutex_lock(&queue.lock);
    queue.is_writing = queue.lines.length > 0;
    while (!queue.lines.length)
        pthread_cond_wait(&queue.filled, &queue.lock);
    struct buf lines = queue.lines;
    queue.lines = (struct buf){0};
    pthread_mutex_unlock(&queue.lock);
    return lines;
}

static void *write_queue(void *unused)
{
    for (;;) {
        struct buf lines = await_lines();
        for (const char *line = lines.data; *line;) {
            size_t length = strcspn(line, "\n") + 1;
            write_or_count(line, length);
            line += length;
            pthread_mutex_lock(&queue.lock);
            queue.unwritten_lines--;
            queue.unwritten_bytes -= length;
            queue.moved_ms = clock_now_ms();
            pthread_mutex_unlock(&queue.lock);
        }
        buf_free(&lines);
        report_losses();
    }
    return NULL;
}

static void enqueue(const struct buf *line)
{
    struct error unused;
    pthread_mutex_lock(&queue.lock);
    if (queue.unwritten_bytes < MOST_QUEUED_BYTES) {
        buf_add(&queue.lines, line->data, line->length);
        queue.unwritten_lines++;
        queue.unwritten_bytes += line->length;
    } else {
        queue.losses.total++;
        queue.losses.unreported++;
    }
    if (!queue.is_writing)
        queue.moved_ms = clock_now_ms();
    queue.is_writing = true;
    /* If the host is short of threads, the next line tries again. */
    queue.has_thread = queue.has_thread || thread_start(NULL, write_queue, NULL, &unused);
    pthread_cond_signal(&queue.filled);
    pthread_mutex_unlock(&queue.lock);
}

static bool is_moving(void)
{
    pthread_mutex_lock(&queue.lock);
    bool moving = queue.is_writing && clock_now_ms() - queue.moved_ms < STALLED_AFTER_MS;
    pthread_mutex_unlock(&queue.lock);
    return moving;
}

void log_flush(void)
{
    for (int64_t deadline = clock_now_ms() + FLUSH_MS; is_moving() && clock_now_ms() < deadline;)
        poll(NULL, 0, 1);
}

struct log_losses log_losses_at_exec(void)
{
    log_flush();
    pthread_mutex_lock(&queue.lock);
    struct log_losses losses = {queue.losses.total + queue.unwritten_lines,
                                queue.losses.unreported + queue.unwritten_lines};
    pthread_mutex_unlock(&queue.lock);
    return losses;
}

void log_without_waiting(void)
{
    struct stat status;
    if (!queues_lines && fstat(STDERR_FILENO, &status) == 0 && !S_ISREG(status.st_mode))
        queues_lines = atexit(log_flush) == 0;
}

/* systemd.exec(5): JOURNAL_STREAM is inherited, so it counts only if it names our stderr. */
void log_as_daemon(void)
{
    const char *journal = getenv("JOURNAL_STREAM");
    struct stat status = {0};
    fstat(STDERR_FILENO, &status);
    char *ours = xformat("%ju:%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino);
    style = journal && strcmp(journal, ours) == 0 ? WITH_PRIORITIES : WITH_TIMES;
    free(ours);
    log_without_waiting();
}

void log_line(enum log_level level, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *message = xvformat(format, arguments);
    va_end(arguments);

    struct buf line = format_line(level, message);
    if (queues_lines)
        enqueue(&line);
    else if (write_or_count(line.data, line.length))
        report_losses();
    buf_free(&line);
    free(message);
}

bool log_allowed(struct log_limit *limit)
{
    enum { PERIOD_MS = 10000, LINES = 20 };
    int64_t now = clock_now_ms();
    if (now - limit->since_ms >= PERIOD_MS)
        *limit = (struct log_limit){.since_ms = now};
    if (++limit->count == LINES + 1)
        log_warning("more messages of this kind are left out for a few seconds");
    return limit->count <= LINES;
}

void log_standing_error(char **slot, const char *text)
{
    if (text && (!*slot || strcmp(*slot, text) != 0))
        log_error("%s", text);
    replace_string(slot, text);
}
