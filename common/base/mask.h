/* Makes messages that differ only in their particulars equal, so that they can be grouped. */
#pragma once

#include "common/base/buf.h"

/* Appends text with <node> for each of the names that stands as a word, and N for each number. */
void mask_message(struct buf *out, const char *text, const char *const *names, size_t name_count);
