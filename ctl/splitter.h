/* Takes the items out of a text that starts {"statuses": [ as it comes, so that a list of any
 * length can be parsed an item at a time. It checks nothing: parse each item, and at the end the
 * rest. */
#pragma once

#include "ctl/client.h"

/* Set take and context, and zero the others. */
struct splitter {
    text_sink *take; /* gets each item, whole */
    void *context;
    struct buf rest; /* the text without those items; all of it, if it starts otherwise */

    enum { SPLIT_BEFORE_LIST, SPLIT_IN_LIST, SPLIT_AFTER_LIST } place;
    struct buf item;
    size_t depth;
    bool in_string, escaped;
};

bool splitter_add(struct splitter *splitter, const char *bytes, size_t length, struct error *error);
/* Frees what it holds, and makes it ready for another text. */
void splitter_reset(struct splitter *splitter);
