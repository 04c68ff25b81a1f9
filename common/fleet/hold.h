/* A hold: one reason why a job is not starting tasks. Reports and the API carry each as a line,
 * "KIND: explanation". Only this module writes such lines, or finds the kind in one. */
#pragma once

#include "common/base/array.h"

enum hold_kind {
    HOLD_INVALID,
    HOLD_DISABLED,
    HOLD_PAUSED,
    HOLD_STOPPING,
    HOLD_UPGRADE,
    HOLD_NODES,
    HOLD_RECOVERY,
    HOLD_STORE,
    HOLD_SHORTAGE,
    HOLD_LIMIT,
    HOLD_CONTROL,
    HOLD_THROTTLE,
    HOLD_WINDOW,
    HOLD_ADAPTIVE,
    HOLD_DEPENDENCY,
    HOLD_INFEASIBLE,
    HOLD_RESERVED,
    HOLD_SCHEDULE,
    HOLD_ROLE,
    HOLD_DATABASE,
    HOLD_SHARED,
    /* These are doubts: a job may have more tasks than it knows of. So can HOLD_NODES and
     * HOLD_DATABASE be. */
    HOLD_RECORD,
    HOLD_CONFIG,
    HOLD_VANISHED,
    HOLD_PENDING,
    HOLD_KINDS,
};

/* "invalid", "disabled" and so on. */
extern const char *const hold_kind_names[HOLD_KINDS];

struct hold {
    enum hold_kind kind;
    char *text;    /* for people only */
    bool is_fault; /* something is broken, though holds of this kind can be in order */
};

/* Owns its texts. A zeroed list is empty. */
struct holds {
    ARRAY(struct hold) list;
};

PRINTF_LIKE(3) void holds_add(struct holds *holds, enum hold_kind kind, const char *format, ...);
/* Takes over an allocated text. */
void holds_take(struct holds *holds, enum hold_kind kind, char *text);
/* Marks the hold that was added last. */
void holds_mark_fault(struct holds *holds, bool is_fault);
void holds_free(struct holds *holds);

/* Appends a line for each hold. */
void holds_to_lines(const struct holds *holds, struct strings *lines);
/* Likewise for those that are faults. */
void holds_faults_to_lines(const struct holds *holds, struct strings *lines);
/* The length of the kind's name at the start of a line. A newer agent may send kinds that this
 * program does not know. */
size_t hold_line_kind_length(const char *line);
/* The first name in quotes, which for a throttle is its own; or NULL. To be freed. */
char *hold_line_name(const char *line);
bool hold_line_is(const char *line, enum hold_kind kind);
size_t hold_lines_count(const struct strings *lines, enum hold_kind kind);
