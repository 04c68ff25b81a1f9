#include "sql/mysql/address.h"

#include "common/base/text.h"

#include <ctype.h>

#define ESCAPE_HINT                                                                                \
    "in a user name or password, write @ : / ? and %% as %%40 %%3A %%2F %%3F and %%25"
#define LONGEST_CONNECT_TIMEOUT_S 3600

/* Leaves *slot alone if text is empty. */
static bool decode(char **slot, const char *text, struct error *error)
{
    struct buf out = {0};
    for (const char *at = text; *at; at++) {
        char byte = *at;
        if (byte == '%') {
            bool is_hex = isxdigit((unsigned char)at[1]) && isxdigit((unsigned char)at[2]);
            byte = (char)(is_hex ? strtol((char[]){at[1], at[2], '\0'}, NULL, 16) : 0);
            if (!byte) {
                buf_free(&out);
                return FAIL(error, "the database's URL has a bad %% escape; " ESCAPE_HINT);
            }
            at += 2;
        }
        buf_add_char(&out, byte);
    }
    if (out.length)
        replace_string(slot, out.data);
    buf_free(&out);
    return true;
}

/* Ends a string at a separator in it, and returns what followed. Given NULL, returns "". */
static char *cut(char *separator)
{
    static char nothing[1];
    if (!separator)
        return nothing;
    *separator = '\0';
    return separator + 1;
}

/* HOST, HOST:PORT or [ADDRESS]:PORT. */
static bool parse_host(struct endpoint *endpoint, char *text, struct error *error)
{
    char *bracket = *text == '[' ? strchr(text, ']') : NULL;
    char *port = cut(strchr(bracket ? bracket : text, ':'));
    int64_t number = 0;
    if ((bracket && *cut(bracket)) ||
        (*port && (!text_to_integer(port, &number) || number < 1 || number > UINT16_MAX)))
        return FAIL(error, "a port in the database's URL is not from 1 to 65535; " ESCAPE_HINT);
    endpoint->port = (unsigned)number;
    return decode(&endpoint->host, bracket ? text + 1 : text, error);
}

static bool add_replica(struct address *address, const char *value, struct error *error)
{
    ARRAY_PUSH(address->replicas, (struct endpoint){.name = xstrdup(value)});
    struct endpoint *replica = &address->replicas.items[address->replicas.count - 1];
    if (*value == '/') {
        replica->socket = xstrdup(value);
        return true;
    }
    char *text = xstrdup(value);
    bool ok = parse_host(replica, text, error);
    free(text);
    return ok;
}

static bool set_parameter(struct address *address, const char *name, const char *value,
                          struct error *error)
{
    const struct {
        const char *name;
        char **slot;
    } paths[] = {
        {"socket", &address->server.socket}, {"option_file", &address->option_file},
        {"ssl_ca", &address->ssl_ca},        {"ssl_cert", &address->ssl_cert},
        {"ssl_key", &address->ssl_key},
    };
    for (size_t i = 0; i < COUNT_OF(paths); i++)
        if (strcmp(name, paths[i].name) == 0) {
            replace_string(paths[i].slot, value);
            return true;
        }
    if (strcmp(name, "replica") == 0)
        return add_replica(address, value, error);
    if (strcmp(name, "ssl_mode") == 0) {
        address->tls = strcmp(value, "required") == 0 ? TLS_REQUIRED : TLS_VERIFIED;
        return address->tls == TLS_REQUIRED || strcmp(value, "verify_identity") == 0 ||
               FAIL(error, "ssl_mode in the database's URL must be required or verify_identity");
    }
    if (strcmp(name, "marks") == 0) {
        address->without_marks = strcmp(value, "off") == 0;
        return address->without_marks || strcmp(value, "on") == 0 ||
               FAIL(error, "marks in the database's URL must be on or off");
    }
    if (strcmp(name, "connect_timeout") == 0) {
        int64_t seconds;
        if (!text_to_integer(value, &seconds) || seconds < 1 || seconds > LONGEST_CONNECT_TIMEOUT_S)
            return FAIL(error, "connect_timeout in the database's URL must be from 1 to %d seconds",
                        LONGEST_CONNECT_TIMEOUT_S);
        address->connect_timeout_ms = seconds * 1000;
        return true;
    }
    /* Its name may be a piece of a password. */
    return FAIL(error, "the database's URL has an unknown parameter; the known ones are socket, "
                       "option_file, replica, marks, connect_timeout, ssl_mode, ssl_ca, ssl_cert "
                       "and ssl_key");
}

static bool parse_parameters(struct address *address, char *text, struct error *error)
{
    bool ok = true;
    char *rest;
    for (char *name = strtok_r(text, "&", &rest); ok && name; name = strtok_r(NULL, "&", &rest)) {
        char *value = NULL;
        ok = decode(&value, cut(strchr(name, '=')), error) &&
             (value ? set_parameter(address, name, value, error)
                    : FAIL(error, "a parameter in the database's URL has no value; " ESCAPE_HINT));
        free(value);
    }
    return ok;
}

static bool parse(struct address *address, char *text, struct error *error)
{
    char *parameters = cut(strchr(text, '?'));
    char *database = cut(strchr(text, '/'));
    /* Otherwise a piece of a password could be taken for a name, and be shown in a message. */
    if (strchr(database, '@') || strchr(parameters, '@'))
        return FAIL(error, "the database's URL has an @ after its host; " ESCAPE_HINT);
    char *host = text;
    if (strchr(text, '@')) {
        host = cut(strrchr(text, '@'));
        if (!decode(&address->password, cut(strchr(text, ':')), error) ||
            !decode(&address->user, text, error))
            return false;
    }
    return parse_host(&address->server, host, error) &&
           decode(&address->database, database, error) &&
           parse_parameters(address, parameters, error);
}

bool address_from_url(struct address *address, const char *url, struct error *error)
{
    char *text = xstrdup(strstr(url, "://") + strlen("://"));
    bool ok = parse(address, text, error);
    free(text);
    const struct endpoint *server = &address->server;
    if (ok && server->socket &&
        (server->port || (server->host && strcmp(server->host, "localhost") != 0)))
        return FAIL(error, "the database's URL has both a socket and a host or port; remove one");
    return ok;
}

static void free_endpoint(struct endpoint *endpoint)
{
    free(endpoint->host);
    free(endpoint->socket);
    free(endpoint->name);
}

void address_free(struct address *address)
{
    free_endpoint(&address->server);
    for (size_t i = 0; i < address->replicas.count; i++)
        free_endpoint(&address->replicas.items[i]);
    ARRAY_FREE(address->replicas);
    free(address->user);
    free(address->password);
    free(address->database);
    free(address->option_file);
    free(address->ssl_ca);
    free(address->ssl_cert);
    free(address->ssl_key);
}
