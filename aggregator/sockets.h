/* Binding nanomsg sockets for thousands of peers. */
#pragma once

#include "common/base/array.h"
#include "common/base/error.h"

/* socket may be the -1 of an nn_socket() that failed. */
bool sockets_bind(int socket, const struct strings *urls, int default_port, struct error *error);
