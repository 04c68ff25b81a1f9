/* A list in a reply that follows the number of hosts. Reports come and go while it is sent, so it
 * keeps only the hosts' names, and looks each one up at its turn. */
#pragma once

#include "common/json/writer.h"
#include "common/view/view.h"

struct roll;

/* How its entries are written. What it has no use for may be NULL. */
struct roll_style {
    const char *key; /* of the list, in the reply */
    void (*write_host)(struct roll *roll, struct json_writer *out, const struct member *member);
    void (*open_group)(struct roll *roll, struct json_writer *out, const char *value);
    void (*close_group)(struct roll *roll, struct json_writer *out, const char *value);
};

struct roll {
    const struct roll_style *style; /* NULL if the reply has no such list */
    const char *job;                /* the one that was asked about, or NULL */
    struct totals totals;           /* for the style's own use; empty between groups */
    struct buf entries;
};

void roll_add_host(struct roll *roll, const struct member *member);
/* Hosts that are added between these two belong to the group. */
void roll_open_group(struct roll *roll, const char *value);
void roll_close_group(struct roll *roll, const char *value);
/* An entry that is made already. This frees it. */
void roll_add_value(struct roll *roll, struct json *value);

/* Answers with the members of reply, and then the list. Takes over all three. */
void roll_send(struct roll roll, struct json *reply, struct view_source source,
               struct http_request *request);
