#include "agent/runner/wire.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/socket.h>

enum { HEADER_BYTES = 2, FIELD_HEADER_BYTES = 1 + sizeof(uint32_t) };

void wire_begin(struct buf *message, enum wire_type type)
{
    buf_truncate(message, 0);
    buf_add(message, (char[]){WIRE_VERSION, (char)type}, HEADER_BYTES);
}

void wire_put(struct buf *message, enum wire_tag tag, const void *bytes, size_t length)
{
    buf_add_char(message, (char)tag);
    buf_add(message, &(uint32_t){(uint32_t)length}, sizeof(uint32_t));
    buf_add(message, bytes, length);
    buf_add_char(message, '\0');
}

void wire_put_text(struct buf *message, enum wire_tag tag, const char *text)
{
    if (text)
        wire_put(message, tag, text, strlen(text));
}

void wire_put_integer(struct buf *message, enum wire_tag tag, int64_t value)
{
    char text[24];
    snprintf(text, sizeof text, "%" PRId64, value);
    wire_put_text(message, tag, text);
}

void wire_put_strings(struct buf *message, enum wire_tag tag, const struct strings *strings)
{
    for (size_t i = 0; i < strings->count; i++)
        wire_put_text(message, tag, strings->items[i]);
}

void wire_put_numbers(struct buf *message, const int64_t *numbers, size_t count)
{
    for (size_t i = 0; i < count; i++)
        wire_put_integer(message, TAG_NUMBER, numbers[i]);
}

void wire_put_message(struct buf *message, enum wire_tag tag, struct buf *inner)
{
    wire_put(message, tag, inner->data, inner->length);
    buf_free(inner);
}

enum wire_type wire_type(struct wire message)
{
    return message.length >= HEADER_BYTES && message.data[0] == WIRE_VERSION
               ? (enum wire_type)message.data[1]
               : WIRE_INVALID;
}

struct wire wire_next(struct wire message, enum wire_tag tag, size_t *position)
{
    for (size_t at = *position ? *position : HEADER_BYTES;
         at + FIELD_HEADER_BYTES < message.length;) {
        uint32_t length;
        memcpy(&length, message.data + at + 1, sizeof length);
        size_t start = at + FIELD_HEADER_BYTES;
        if (length >= message.length - start || message.data[start + length] != '\0')
            break;
        *position = start + length + 1;
        if ((unsigned char)message.data[at] == tag)
            return (struct wire){message.data + start, length};
        at = *position;
    }
    return (struct wire){0};
}

struct wire wire_field(struct wire message, enum wire_tag tag)
{
    size_t position = 0;
    return wire_next(message, tag, &position);
}

const char *wire_text(struct wire message, enum wire_tag tag)
{
    return wire_field(message, tag).data;
}

int64_t wire_integer(struct wire message, enum wire_tag tag)
{
    const char *text = wire_text(message, tag);
    return text ? strtoll(text, NULL, 10) : 0;
}

void wire_strings(struct wire message, enum wire_tag tag, struct strings *strings)
{
    size_t position = 0;
    for (struct wire field; (field = wire_next(message, tag, &position)).data;)
        strings_add(strings, field.data);
}

void wire_numbers(struct wire message, int64_t *numbers, size_t count)
{
    size_t position = 0;
    for (struct wire field; count-- && (field = wire_next(message, TAG_NUMBER, &position)).data;)
        *numbers++ = strtoll(field.data, NULL, 10);
}

struct wire wire_receive(int fd, char *buffer, bool *closed)
{
    ssize_t length = recv(fd, buffer, WIRE_MAX_BYTES, MSG_DONTWAIT);
    /* A peer that died with unread input gives one ECONNRESET, ahead of what it had sent. */
    if (length < 0 && errno == ECONNRESET)
        length = recv(fd, buffer, WIRE_MAX_BYTES, MSG_DONTWAIT);
    *closed = length == 0 || (length < 0 && errno != EAGAIN && errno != EINTR);
    return (struct wire){buffer, length > 0 ? (size_t)length : 0};
}
