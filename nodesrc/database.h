/* A database server as a source of nodes, reached through bistro-sql. The agent itself links no
 * client library.
 *
 * Nodes are named DATABASE and DATABASE.SCHEMA.TABLE, each part escaped. Under a parent level that
 * is not the instance, they start with the parent's name and a slash. */
#pragma once

#include "common/json/read.h"

extern const char *const database_keys[];

/* Reads a URL, or an object with "url" and options. Returns an object, or NULL after an error. No
 * message quotes the URL, which may hold a password. */
struct json *database_read(const struct json *value, struct problems *problems);
/* Whether the URL has {parent}, and so stands for many servers. */
bool database_is_many(const struct json *database);
bool database_is_sqlite(const struct json *database);

/* bistro-sql: the one beside this program, or else a name to look up on PATH. Allocated. */
char *database_program(void);
/* A new request with "database", and "node" unless that is NULL. */
struct json *database_request(const struct json *database, const char *node);
/* What comes before the part of a node's name that bistro-sql knows it by. */
size_t database_prefix_length(const char *node);
/* Runs one mode of bistro-sql with a request, which it frees, and appends its output. Blocks. */
bool database_ask(const char *mode, struct json *request, int64_t timeout_ms, int cancel_fd,
                  struct buf *output, struct error *error);
/* Whether a glob for TABLE or SCHEMA.TABLE matches a table's node. */
bool database_table_matches(const char *glob, const char *node);
