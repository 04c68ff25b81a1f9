/* Calls a daemon's API, over its Unix socket or a URL. */
#pragma once

#include "common/json/json.h"

struct client;

/* Takes the next part of a text. To give up, it sets the error and returns false. */
typedef bool text_sink(void *context, const char *bytes, size_t length, struct error *error);

/* server is a socket's path, a data directory, a URL or HOST:PORT. token_file may be NULL. */
struct client *client_new(const char *server, const char *token_file, struct error *error);
void client_free(struct client *client);

/* Appends ?name=value or &name=value to a path, escaped. A NULL value appends nothing. */
void client_add_parameter(struct buf *path, const char *name, const char *value);
/* GETs, or with a body POSTs. Any reply but 200 is an error that carries the daemon's message. */
struct json *client_call(struct client *client, const char *path, const struct json *body,
                         struct error *error);
/* The same, for a body that is JSON text already. */
struct json *client_call_text(struct client *client, const char *path, const char *body,
                              struct error *error);
/* As client_call(), but the text of a good reply goes to take() as it comes, and is never held
 * whole. */
bool client_stream(struct client *client, const char *path, const struct json *body,
                   text_sink *take, void *context, struct error *error);

/* Of the latest call: its HTTP status, or 0 if there was no reply; and whether it failed because
 * the route is the other daemon's. */
long client_status(const struct client *client);
bool client_lacks_route(const struct client *client);
/* Whether the latest call failed as calls do while the daemon restarts or upgrades, and calls have
 * not been failing so for long. An address at which nothing has ever answered is taken to be wrong.
 */
bool client_is_restarting(const struct client *client);
