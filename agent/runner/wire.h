/* Messages between the agent and its keepers, and from an agent to its upgraded self.
 *
 * After an upgrade, a new agent talks to old keepers. So numbers are never reused, readers skip
 * tags that they do not know, and WIRE_VERSION changes only if that is not enough. JSON would not
 * do, since arguments and output are any bytes.
 *
 * A message is a version byte, a type byte, and fields: a tag byte, a 32-bit length in host order,
 * the bytes, and a NUL. A tag repeats to make a list. Integers are decimal text. */
#pragma once

#include "common/base/array.h"
#include "common/base/buf.h"

#define WIRE_VERSION 1
/* A keeper's socket carries each message as one packet, and the kernel limits those. */
#define WIRE_MAX_BYTES 200000

enum wire_type {
    WIRE_INVALID = 0,
    WIRE_START = 1,
    WIRE_KILL = 2,
    WIRE_CANCEL = 3, /* the fields of a start, of which only the cancel command is run */
    WIRE_OUTPUT = 4,
    WIRE_STUCK = 5,
    WIRE_RESULT = 6,
    WIRE_HANDOVER = 7,
    WIRE_PING = 8,     /* has no answer: the sender sees whether it was read */
    WIRE_PROGRESS = 9, /* or, with a message, a line that was meant as that */
    WIRE_WARNING = 10,
    WIRE_LEASE = 11, /* moves the deadline of a task that was started with one */
};

enum wire_tag {
    /* Start and kill. */
    TAG_ARGUMENT = 1,
    TAG_SEARCH_PATH = 2,
    TAG_VARIABLE = 3,
    TAG_CWD = 4,
    TAG_OWN_CWD = 5,
    TAG_USER = 6,
    TAG_STATUS_PIPE = 7,
    TAG_TIMEOUT_MS = 8,
    TAG_SIGNAL = 9,
    TAG_KILL_WAIT_MS = 10,
    TAG_CANCEL_ARGUMENT = 11,
    TAG_END_LEFTOVERS = 12,
    TAG_LOG_BYTES = 13,
    TAG_RECORD = 14,
    TAG_CGROUP = 15,
    TAG_KILL_REASON = 16,
    TAG_NICE = 17,
    TAG_IO_PRIORITY = 18,
    TAG_CONTROL = 19,
    TAG_LEASE_UNTIL_MS = 20,
    /* Output and result. */
    TAG_STREAM = 32,
    TAG_TIME_MS = 33,
    TAG_BYTES = 34,
    TAG_ENDING = 35,
    TAG_WAIT_STATUS = 36,
    TAG_MESSAGE = 37,
    TAG_STATUS_LINE = 38,
    TAG_ERROR_LINE = 39,
    TAG_DURATION_MS = 40,
    TAG_CPU_MS = 41,
    TAG_PEAK_KB = 42,
    TAG_DROPPED_BYTES = 43,
    TAG_CANCEL_OUTCOME = 44,
    TAG_OUT_OF_MEMORY = 45,
    /* Handover. */
    TAG_FD = 64,
    TAG_PID = 65,
    TAG_STATE = 66,
    TAG_KEEPER = 67,
    TAG_TASK = 68,
    TAG_RUNNER = 69,
    TAG_JOB = 70,
    TAG_NODE = 71,
    TAG_HOLDING = 72,
    TAG_RESOURCE = 73,
    TAG_DEPTH = 74,
    TAG_AMOUNT = 75,
    TAG_ID = 76,
    TAG_RUN_ID = 77,
    TAG_SEQUENCE = 78,
    TAG_NEXT_DELAY = 79,
    TAG_NODE_TIME = 80,
    TAG_ORPHAN_DEADLINE_MS = 81,
    TAG_UPGRADES = 82,
    TAG_STUCK = 83,
    TAG_THROTTLE = 84,
    TAG_OVERDUE_MS = 85,
    TAG_COMMANDS_ENDED = 86,
    TAG_LOST_LINES = 87,
    TAG_UNREPORTED_LINES = 88,
    TAG_CATALOG = 100,
    TAG_CONFIG = 101,
    TAG_SETTINGS = 102,
    TAG_FILE = 103,
    TAG_SOURCE = 104,
    TAG_LISTING = 105,
    TAG_HASH = 106,
    TAG_NUMBER = 107,
    TAG_PAUSE = 108,
    TAG_FAILURES = 109,
    TAG_ADAPTER = 110,
    TAG_PACE = 111,
    TAG_KILLED = 112,
    TAG_AWAITED_UNTIL_MS = 113,
    TAG_KNOWN = 114,
    TAG_LOST_A_RESULT = 115,
    TAG_PERIOD = 116,
    TAG_DELAY = 117,
    TAG_FINISHING = 118,
    TAG_CHUNKED_SINCE_MS = 119,
    TAG_ROLE = 120,
    TAG_SHARED_STORE = 130,
    TAG_LEASE = 131,
    TAG_DROPPED_LEASE = 132,
    TAG_TICKET = 133,
    /* Progress and errors. */
    TAG_DONE = 140,
    TAG_TOTAL = 141,
    TAG_UNIT = 142,
    TAG_BAD_PROGRESS_LINES = 143,
    TAG_ERROR_CONTEXT = 144,
    TAG_WARNING = 145,
};

/* A borrowed message, or the bytes of a field, which may hold a message in turn. */
struct wire {
    const char *data;
    size_t length;
};

void wire_begin(struct buf *message, enum wire_type type);
void wire_put(struct buf *message, enum wire_tag tag, const void *bytes, size_t length);
/* NULL puts nothing. */
void wire_put_text(struct buf *message, enum wire_tag tag, const char *text);
void wire_put_integer(struct buf *message, enum wire_tag tag, int64_t value);
void wire_put_strings(struct buf *message, enum wire_tag tag, const struct strings *strings);
/* As a list of TAG_NUMBER, whose order must never change. */
void wire_put_numbers(struct buf *message, const int64_t *numbers, size_t count);
/* Frees inner. */
void wire_put_message(struct buf *message, enum wire_tag tag, struct buf *inner);

/* WIRE_INVALID for another version. */
enum wire_type wire_type(struct wire message);
/* The next field with that tag; start with *position at 0. Its data is NULL if there is none. */
struct wire wire_next(struct wire message, enum wire_tag tag, size_t *position);
struct wire wire_field(struct wire message, enum wire_tag tag);
/* NULL if absent. */
const char *wire_text(struct wire message, enum wire_tag tag);
/* 0 if absent. */
int64_t wire_integer(struct wire message, enum wire_tag tag);
void wire_strings(struct wire message, enum wire_tag tag, struct strings *strings);
/* Leaves alone those past the end of the message's list. */
void wire_numbers(struct wire message, int64_t *numbers, size_t count);

/* Takes one packet from a socket without waiting, into a buffer of WIRE_MAX_BYTES. Its length is 0
 * if there is none; then *closed says whether the peer is gone. */
struct wire wire_receive(int fd, char *buffer, bool *closed);
