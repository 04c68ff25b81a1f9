/* Network addresses as users write them. */
#pragma once

#include "common/base/array.h"
#include "common/base/error.h"

#include <sys/un.h>

#define REPORT_PORT 7400
#define HTTP_PORT 7401
#define CONTROL_PORT 7402

struct address {
    bool is_ipc;
    char host[256]; /* without brackets; for ipc, the path */
    int port;
};

/* HOST:PORT, [IPV6]:PORT or HOST. */
bool address_parse(const char *text, int default_port, struct address *address,
                   struct error *error);
/* nanomsg's tcp://HOST:PORT or ipc://PATH. */
bool address_parse_url(const char *text, int default_port, struct address *address,
                       struct error *error);
/* Judged from the text alone: a name other than localhost could come to mean any host. */
bool address_is_local(const struct address *address);
/* Appends each numeric address that it stands for, as a nanomsg URL, IPv4 first. May block. */
bool address_resolve(const struct address *address, struct strings *urls, struct error *error);

/* Fills in a Unix socket address, even for a path that is too long for one: that goes through a
 * descriptor of its folder, left in *folder_fd (else -1) for the caller to close after use. */
bool address_of_socket(const char *path, struct sockaddr_un *address, int *folder_fd,
                       struct error *error);
