/* What a mysql:// URL says. Whatever it leaves out is NULL or 0, and comes from the option files.
 */
#pragma once

#include "common/base/array.h"
#include "common/base/error.h"

/* A host and port, or a socket. */
struct endpoint {
    char *host, *socket;
    unsigned port;
    char *name; /* of a replica, as the URL has it */
};

enum tls_mode { TLS_AS_CONFIGURED, TLS_REQUIRED, TLS_VERIFIED };

struct address {
    struct endpoint server;
    char *user, *password;
    char *database; /* the only one to list */
    char *option_file;
    char *ssl_ca, *ssl_cert, *ssl_key;
    enum tls_mode tls;
    int64_t connect_timeout_ms;
    bool without_marks;
    ARRAY(struct endpoint) replicas;
};

/* Fills a zeroed address, which must be freed even after a failure. No error quotes the URL. */
bool address_from_url(struct address *address, const char *url, struct error *error);
void address_free(struct address *address);
