#include "common/net/address.h"

#include "common/base/text.h"

#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <netdb.h>
#include <stdio.h>

bool address_parse(const char *text, int default_port, struct address *address, struct error *error)
{
    bool bracketed = *text == '[';
    const char *host = text + bracketed;
    size_t length = strcspn(host, bracketed ? "]" : ":");
    const char *rest = host + length + (bracketed && host[length]);
    int64_t port = default_port;
    bool port_ok = !*rest || (*rest == ':' && text_to_integer(rest + 1, &port));
    if (!length || length >= sizeof address->host || strcspn(host, "/ ;") < length ||
        (bracketed && !host[length]) || !port_ok)
        return FAIL(error, "\"%s\" is not HOST:PORT", text);
    if (port < 1 || port > 65535)
        return FAIL(error, "the port in \"%s\" must be from 1 to 65535", text);
    *address = (struct address){.port = (int)port};
    memcpy(address->host, host, length);
    return true;
}

bool address_parse_url(const char *text, int default_port, struct address *address,
                       struct error *error)
{
    const size_t scheme_length = strlen("tcp://");
    if (text_starts_with(text, "tcp://"))
        return address_parse(text + scheme_length, default_port, address, error);
    if (!text_starts_with(text, "ipc://") || !text[scheme_length])
        return FAIL(error, "\"%s\" is not tcp://HOST:PORT or ipc://PATH", text);
    *address = (struct address){.is_ipc = true};
    int length = snprintf(address->host, sizeof address->host, "%s", text + scheme_length);
    return length < 108 ||
           FAIL(error, "the path in \"%s\" is over the limit of 107 bytes for a socket", text);
}

bool address_is_local(const struct address *address)
{
    struct in_addr v4;
    struct in6_addr v6;
    if (inet_pton(AF_INET, address->host, &v4) == 1)
        return ntohl(v4.s_addr) >> 24 == 127;
    if (inet_pton(AF_INET6, address->host, &v6) == 1)
        return IN6_IS_ADDR_LOOPBACK(&v6);
    return address->is_ipc || strcasecmp(address->host, "localhost") == 0;
}

static void add_urls(const struct addrinfo *found, int family, int port, struct strings *urls)
{
    for (; found; found = found->ai_next) {
        char host[NI_MAXHOST];
        if (found->ai_family == family && getnameinfo(found->ai_addr, found->ai_addrlen, host,
                                                      sizeof host, NULL, 0, NI_NUMERICHOST) == 0)
            strings_take(urls,
                         xformat(family == AF_INET6 ? "tcp://[%s]:%d" : "tcp://%s:%d", host, port));
    }
}

bool address_resolve(const struct address *address, struct strings *urls, struct error *error)
{
    if (address->is_ipc) {
        strings_take(urls, xformat("ipc://%s", address->host));
        return true;
    }
    const char *host = strcmp(address->host, "*") == 0 ? "0.0.0.0" : address->host;
    struct addrinfo *found;
    int cause = getaddrinfo(host, NULL, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &found);
    if (cause)
        return FAIL(error, "cannot resolve \"%s\": %s", host, gai_strerror(cause));
    add_urls(found, AF_INET, address->port, urls);
    add_urls(found, AF_INET6, address->port, urls);
    freeaddrinfo(found);
    return urls->count || FAIL(error, "\"%s\" has no IP address", host);
}

bool address_of_socket(const char *path, struct sockaddr_un *address, int *folder_fd,
                       struct error *error)
{
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    *folder_fd = -1;
    const size_t room = sizeof address->sun_path;
    size_t length = (size_t)snprintf(address->sun_path, room, "%s", path);
    const char *slash = strrchr(path, '/');
    if (length >= room && slash && strlen(slash) < room - 32) {
        char *folder = xstrndup(path, (size_t)(slash - path));
        *folder_fd = open(folder, O_PATH | O_DIRECTORY | O_CLOEXEC);
        free(folder);
        if (*folder_fd < 0)
            return FAIL(error, "%s: %s", path, strerror(errno));
        length = (size_t)snprintf(address->sun_path, room, "/proc/self/fd/%d%s", *folder_fd, slash);
    }
    return length < room || FAIL(error, "%s: the name is too long for a socket", path);
}
